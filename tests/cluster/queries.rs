//! Snippets, conditions and rankings give on a cluster what the store gives on the same files,
//! which the command's tests compare with brute force.

use topkd_client::{ErrorKind, QueryOptions, Settings};
use topkd_store::{Location, Query};
use topkd_tests::Cluster;

#[tokio::test]
async fn conditions_rankings_and_snippets_equal_the_local_ones() {
    let cluster = Cluster::start(3).await;
    let client = cluster.client();
    let mut rng = fastrand::Rng::with_seed(1);
    let word = |rng: &mut fastrand::Rng, most: usize| -> Vec<u8> {
        (0..rng.usize(1..=most))
            .map(|_| b"AAaTtC\n"[rng.usize(..if most > 9 { 7 } else { 6 })])
            .collect()
    };
    for ranking in ["count", "bm25", "weight"] {
        let settings = Settings::new().shards(5).ranking(ranking).average_length(40.3);
        assert_eq!(client.create_collection(ranking, &settings).await.unwrap().ranking, ranking);
        let collection = client.collection(ranking);
        let mut writer = collection.writer();
        for number in 0..300 {
            writer
                .upsert_weighted(
                    format!("{number}"),
                    word(&mut rng, 80),
                    f64::from(number % 7) / 3.0,
                )
                .await
                .unwrap();
        }
        writer.finish().await.unwrap();
        collection.delete(["7", "19"]).await.unwrap();
        let local =
            topkd_store::Collection::open(&Location::directory(cluster.store().join(ranking)));
        let local = local.unwrap().snapshot().unwrap();

        for _ in 0..25 {
            let [or, and, not] =
                [(); 3].map(|()| Vec::from_iter(rng.bool().then(|| word(&mut rng, 4))));
            let id_prefix = ["", "1"][rng.usize(..2)].to_owned();
            let mut query =
                Query::new().id_prefix(id_prefix).ignore_case(rng.bool()).both_strands(rng.bool());
            (query.conditions.or, query.conditions.and, query.conditions.not) = (or, and, not);
            let pattern = word(&mut rng, 3);
            let offset = rng.usize(..5);
            let snippets = rng.usize(..3);
            let query = query.k(12).offset(offset).snippets(snippets);
            let conditions = &query.conditions;
            let mut options = QueryOptions::new()
                .offset(offset)
                .snippets(snippets)
                .id_prefix(&conditions.id_prefix);
            options =
                options.ignore_case(conditions.ignore_case).both_strands(conditions.both_strands);
            options = conditions.or.iter().fold(options, QueryOptions::or);
            options = conditions.and.iter().fold(options, QueryOptions::and);
            options = conditions.not.iter().fold(options, QueryOptions::not);

            let found = collection.search(&pattern, 12, &options).await.unwrap();
            assert_eq!(found.hits, local.search(&pattern, &query).unwrap());
            assert_eq!(
                collection.search_batch(&[b"A", &pattern[..]], 12, &options).await.unwrap()[1],
                found
            );
            assert_eq!(
                collection.count(&pattern, &options).await.unwrap().occurrences,
                local.count(&pattern, &query).unwrap().occurrences
            );
            let mut listed = collection.list(&pattern, 1, &options).await.unwrap();
            for expected in local.list(&pattern, &query).unwrap().skip(offset) {
                assert_eq!(
                    format!("{:?}", listed.next().await.unwrap().unwrap()),
                    format!("{:?}", expected.unwrap())
                );
            }
            assert_eq!(listed.next().await.unwrap(), None);
        }
        let first = collection.export().await.unwrap().next().await.unwrap().unwrap();
        assert_eq!(first.weight, (ranking == "weight").then_some(0.0));
    }

    let collection = client.collection("weight");
    for options in [
        QueryOptions::new().not(""),
        QueryOptions::new().snippets(1001),
        QueryOptions::new().or("X").both_strands(true),
    ] {
        assert_eq!(
            collection.search("A", 10, &options).await.unwrap_err().kind(),
            ErrorKind::BadInput
        );
    }
    let mut writer = collection.writer();
    writer.upsert_weighted("bad", "A", f64::NAN).await.unwrap();
    assert_eq!(writer.finish().await.unwrap_err().kind(), ErrorKind::BadInput);
}

#[tokio::test]
async fn ten_thousand_hits_with_snippets_reach_a_default_client() {
    let cluster = Cluster::start(2).await;
    let collection = cluster.create("many", 3, 1).await;
    let text = format!("{0}pin{0}", ".".repeat(60)).repeat(4);
    collection
        .upsert((0..10_000).map(|number| (format!("{number:0200}"), text.clone())))
        .await
        .unwrap();
    let found = collection.search("pin", 10_000, &QueryOptions::new().snippets(4)).await.unwrap();
    assert_eq!(found.hits.len(), 10_000);
    for hit in found.hits {
        assert!(hit.snippets.iter().map(|snippet| snippet.offset).eq([60, 183, 306, 429]));
    }
}

#[tokio::test]
async fn pages_of_the_paper_layout_agree_whichever_replicas_answer() {
    let cluster = Cluster::start(3).await;
    let settings = Settings::new().layout("paper").shards(6).replicas(2);
    cluster.client().create_collection("c", &settings).await.unwrap();
    cluster.settled(3).await;
    let collection = cluster.client().collection("c");
    let mut rng = fastrand::Rng::with_seed(2);
    let text = |number: usize| format!("{0}{1}{0}", rng.u32(..), "q".repeat(1 + number / 90));
    let ids = (0..100).map(|number| number.to_string());
    collection.upsert(ids.zip((0..100).map(text))).await.unwrap();

    let mut paged = Vec::new();
    for offset in (0..100).step_by(3) {
        let options = QueryOptions::new().offset(offset);
        paged.extend(collection.search("q", 3, &options).await.unwrap().hits);
    }
    let local = topkd_store::Collection::open(&Location::directory(cluster.store().join("c")));
    let whole = local.unwrap().snapshot().unwrap().search(b"q", &Query::new().k(100)).unwrap();
    assert_eq!((whole.len(), format!("{paged:?}")), (100, format!("{whole:?}")));
}
