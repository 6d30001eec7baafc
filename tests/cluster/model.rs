//! What a collection should hold, and its answers by brute force.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use topkd_client::{Collection, Hit, QueryOptions};

pub type Ranking = Vec<(String, u64)>;

pub fn pairs(hits: Vec<Hit>) -> Ranking {
    hits.into_iter().map(|hit| (hit.id, hit.count)).collect()
}

pub async fn list(collection: &Collection, pattern: &[u8], min_count: u64) -> Ranking {
    let mut stream = collection.list(pattern, min_count, &QueryOptions::new()).await.unwrap();
    let mut hits = Vec::new();
    while let Some(hit) = stream.next().await.unwrap() {
        hits.push(hit);
    }
    pairs(hits)
}

pub async fn export(collection: &Collection) -> Vec<(String, Vec<u8>)> {
    let mut stream = collection.export().await.unwrap();
    let mut documents = Vec::new();
    while let Some(document) = stream.next().await.unwrap() {
        documents.push((document.id, document.text));
    }
    documents
}

/// Few letters, so that patterns repeat and counts tie.
pub fn random_text(random: &mut Rng, length: std::ops::Range<usize>) -> Vec<u8> {
    (0..random.usize(length)).map(|_| b"aaabbc\0\xff"[random.usize(..8)]).collect()
}

#[derive(Clone)]
pub struct Model {
    pub documents: BTreeMap<String, Vec<u8>>,
    random: Rng,
}

impl Model {
    pub fn new(seed: u64) -> Self {
        Self { documents: BTreeMap::new(), random: Rng::with_seed(seed) }
    }

    /// Puts about this many random documents into an empty collection.
    pub async fn fill(collection: &Collection, documents: usize) -> Self {
        let mut model = Self::new(documents as u64);
        model.upsert(collection, documents).await;
        model
    }

    fn random_id(&mut self) -> String {
        format!("{}{}", ["d", "é/", "D ", "東"][self.random.usize(..4)], self.random.u8(..100))
    }

    /// Adds and replaces random documents, and checks the counts.
    pub async fn upsert(&mut self, collection: &Collection, count: usize) {
        let batch: Vec<_> =
            (0..count).map(|_| (self.random_id(), random_text(&mut self.random, 0..300))).collect();
        let distinct = batch.iter().map(|(id, _)| id).collect::<BTreeSet<_>>().len();
        let before = self.documents.len();
        self.documents.extend(batch.clone());
        let added = self.documents.len() - before;
        let bytes: usize = batch.iter().map(|(_, text)| text.len()).sum();

        let done = collection.upsert(batch).await.unwrap();
        let told = [done.added, done.replaced, done.repeated, done.text_bytes].map(|n| n as usize);
        assert_eq!(told, [added, distinct - added, count - distinct, bytes]);
    }

    pub async fn delete(&mut self, collection: &Collection, count: usize) {
        let ids: Vec<_> = (0..count).map(|_| self.random_id()).collect();
        let deleted = ids.iter().filter(|id| self.documents.remove(*id).is_some()).count();
        assert_eq!(collection.delete(ids).await.unwrap(), deleted as u64);
    }

    pub fn ranking(&self, pattern: &[u8]) -> Ranking {
        let count = |text: &[u8]| text.windows(pattern.len()).filter(|it| *it == pattern).count();
        let mut all: Ranking =
            self.documents.iter().map(|(id, text)| (id.clone(), count(text) as u64)).collect();
        all.retain(|(_, count)| *count > 0);
        all.sort_by_key(|(_, count)| Reverse(*count));
        all
    }

    /// Checks one random search.
    pub async fn check_search(&mut self, collection: &Collection) {
        let pattern = random_text(&mut self.random, 1..6);
        let k = self.random.usize(..30);
        let offset = self.random.usize(..4).pow(2);
        let found =
            collection.search(&pattern, k, &QueryOptions::new().offset(offset)).await.unwrap();
        let expected: Ranking = self.ranking(&pattern).into_iter().skip(offset).take(k).collect();
        assert_eq!(pairs(found.hits), expected, "{pattern:?}, k {k}, offset {offset}");
    }

    /// Checks every kind of read.
    pub async fn check(&mut self, collection: &Collection) {
        for _ in 0..15 {
            self.check_search(collection).await;
        }
        let options = QueryOptions::new();
        // More than one slice of a batch.
        let patterns: Vec<_> = (0..300).map(|_| random_text(&mut self.random, 1..9)).collect();
        let found =
            collection.search_batch(&patterns, 7, &options.clone().offset(2)).await.unwrap();
        let counts = collection.count_batch(&patterns, &options).await.unwrap();
        assert_eq!((found.len(), counts.len()), (patterns.len(), patterns.len()));
        for (index, (found, count)) in found.into_iter().zip(counts).enumerate().step_by(7) {
            let mut ranking = self.ranking(&patterns[index]);
            assert_eq!(pairs(found.hits), Vec::from_iter(ranking.iter().skip(2).take(7).cloned()));
            let occurrences: u64 = ranking.iter().map(|(_, count)| count).sum();
            assert_eq!((count.occurrences, count.documents), (occurrences, ranking.len() as u64));
            if index < 40 {
                assert_eq!(collection.count(&patterns[index], &options).await.unwrap(), count);
                let least = self.random.u64(..4);
                ranking.retain(|(_, count)| *count >= least);
                assert_eq!(list(collection, &patterns[index], least).await, ranking);
            }
        }

        assert_eq!(export(collection).await, Vec::from_iter(self.documents.clone()));
        for _ in 0..8 {
            let id = self.random_id();
            assert_eq!(collection.get(&id).await.unwrap().as_ref(), self.documents.get(&id));
        }
        let stats = collection.describe().await.unwrap().stats;
        let bytes: usize = self.documents.values().map(Vec::len).sum();
        assert_eq!(
            (stats.documents, stats.text_bytes),
            (self.documents.len() as u64, bytes as u64)
        );
    }

    /// Writes, deletes and compacts, checking everything after each.
    pub async fn exercise(&mut self, collection: &Collection) {
        self.check(collection).await;
        for count in [200, 30, 1] {
            self.upsert(collection, count).await;
            self.delete(collection, 25).await;
            self.check(collection).await;
        }
        collection.compact().await.unwrap();
        assert_eq!(collection.describe().await.unwrap().stats.deleted_documents, 0);
        self.check(collection).await;
    }
}
