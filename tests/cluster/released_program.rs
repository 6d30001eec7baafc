//! A program written against `topkd-client` 0.1.0. It names each public item, field and trait of
//! that release with its exact type, and uses nothing else but `std`.
//!
//! Never edit it to follow the client: if it stops compiling or passing, so do users' programs.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use topkd_client::{
    Client, ClientBuilder, ClusterStatus, Collection, CollectionInfo, CollectionStatus, Compacted,
    Count, Description, Document, Documents, Error, ErrorKind, Found, Hit, Hits, MAX_HITS, Member,
    MemberState, QueryOptions, Result, Settings, ShardStatus, Snippet, Stats, Upserted, Verified,
    Writer,
};

/// Compiles only if each of the types has all the traits.
macro_rules! have_traits {
    ([$($type:ty),+]: $($traits:tt)+) => {
        const _: () = {
            const fn check<T: $($traits)+>() {}
            $(check::<$type>();)+
        };
    };
}

have_traits!([Client, Collection]: Clone + Debug + Send + Sync + Unpin + 'static);
have_traits!([Writer]: Debug + Send + Sync + Unpin + 'static);
have_traits!([Hits, Documents]: Send + Sync + Unpin + 'static);
have_traits!(
    [
        ClientBuilder, ClusterStatus, CollectionInfo, CollectionStatus, Compacted, Count,
        Description, Document, Error, ErrorKind, Found, Hit, Member, MemberState, QueryOptions,
        Settings, ShardStatus, Snippet, Stats, Upserted, Verified
    ]: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static
);
have_traits!(
    [ClusterStatus, CollectionInfo, CollectionStatus, Description, Document, Found, Hit]: PartialEq
);
have_traits!([Compacted, Count, Member, ShardStatus, Snippet, Stats, Upserted, Verified]: Eq);
have_traits!([ErrorKind, MemberState]: Copy + Eq);
have_traits!(
    [ClusterStatus, Compacted, Count, Found, QueryOptions, Settings, Stats, Upserted, Verified]:
    Default
);
have_traits!([Error, MemberState]: Display);
have_traits!([Error]: std::error::Error);

const _: () = assert!(MAX_HITS >= 10_000_usize);
const NO_SHARDS: &[u32] = &[];

/// Needs a cluster with two shard servers and no collection. `authority` is any certificate in PEM.
/// The future is `Send`, so each of the client's is too.
pub fn run(url: String, authority: Vec<u8>) -> impl Future<Output = Result<()>> + Send {
    let builder: ClientBuilder = Client::builder([url.as_str()])
        .timeout(Duration::from_secs(90))
        .write_timeout(Duration::from_secs(90))
        .retry_for(Duration::from_secs(30))
        .token("ignored-by-a-server-without-tokens")
        .certificate_authority(authority);
    async move {
        let client: Client = builder.build()?;
        let fruit = create_and_write(&client).await?;
        query(&fruit).await?;
        stream(&fruit).await?;
        look_after(&client, &fruit).await?;
        rank_otherwise(&client).await?;
        fail(&Client::new(vec![url])?).await;
        let dropped: std::result::Result<(), Error> = client.drop_collection("fruit").await;
        dropped
    }
}

async fn create_and_write(client: &Client) -> Result<Collection> {
    let settings: Settings = Settings::new().layout("small").ranking("count").shards(2).replicas(1);
    let info: CollectionInfo = client.create_collection("fruit", &settings).await?;
    let CollectionInfo { name, layout, ranking, average_length, shards, replicas, .. } =
        info.clone();
    assert_eq!([name, layout, ranking], ["fruit", "small", "count"].map(String::from));
    assert_eq!((average_length, shards, replicas), (None::<f64>, 2_u32, 1_u32));
    assert_eq!(client.ensure_collection("fruit", &Settings::default()).await?, info);
    let all: Vec<CollectionInfo> = client.collections().await?;
    assert_eq!(all, [info]);

    let fruit: Collection = client.collection(String::from("fruit"));
    let name: &str = fruit.name();
    assert_eq!(name, "fruit");
    let documents = [("a", "old"), ("a", "old"), ("b", "Bandana"), ("gone", "ana")];
    let Upserted { added, replaced, repeated, .. } = fruit.upsert(documents).await?;
    assert_eq!([added, replaced, repeated], [3_u64, 0, 1]);

    let mut writer: Writer = fruit.writer().batch_bytes(1_usize << 20);
    let () = writer.upsert(String::from("a"), b"one\nbanana".to_vec()).await?;
    writer.upsert("dna", "AACC").await?;
    let committed: &Upserted = writer.committed();
    assert_eq!(committed, &Upserted::default());
    let written: Upserted = writer.finish().await?;
    assert_eq!([written.added, written.replaced, written.text_bytes], [1_u64, 1, 14]);
    assert_eq!(fruit.delete(["gone", "absent"]).await?, 1_u64);
    Ok(fruit)
}

async fn query(fruit: &Collection) -> Result<()> {
    let plain: QueryOptions = QueryOptions::new();
    let found: Found = fruit.search("ana", 10_usize, &plain.clone().snippets(1_usize)).await?;
    let (hits, missing_shards): (Vec<Hit>, Vec<u32>) = (found.hits, found.missing_shards);
    assert_eq!((hits.len(), missing_shards.as_slice()), (2, NO_SHARDS));
    let Hit { id, count, score, snippets, .. } = hits[0].clone();
    assert_eq!((id, count, score), (String::from("a"), 2_u64, 2.0_f64));
    let snippets: Vec<Snippet> = snippets;
    let Snippet { offset, line, text, mark, .. } = snippets[0].clone();
    let snippet: (u64, u64, Vec<u8>, Range<usize>) = (offset, line, text, mark);
    assert_eq!(snippet, (5, 2, b"banana".to_vec(), 1..4));

    for (pattern, options, expected) in [
        ("ana", plain.clone().offset(1_usize), vec!["b"]),
        ("one", plain.clone().or(b"AACC"), vec!["a", "dna"]),
        ("ana", plain.clone().and("one"), vec!["a"]),
        ("ana", plain.clone().not(String::from("one")), vec!["b"]),
        ("ana", plain.clone().id_prefix("b"), vec!["b"]),
        ("BAND", plain.clone().ignore_case(true), vec!["b"]),
        ("GGTT", plain.clone().both_strands(true), vec!["dna"]),
        ("ana", plain.clone().allow_partial(true), vec!["a", "b"]),
    ] {
        let found = fruit.search(pattern, 10, &options).await?;
        assert_eq!(Vec::from_iter(found.hits.iter().map(|hit| &hit.id)), expected, "{options:?}");
    }

    let batch: Vec<Found> = fruit.search_batch(&["ana", "kiwi"], 1_usize, &plain).await?;
    assert_eq!((batch[0].hits.len(), &batch[1]), (1, &Found::default()));
    let count: Count = fruit.count(b"ana", &plain).await?;
    let totals: (u64, u64, &Vec<u32>) = (count.occurrences, count.documents, &count.missing_shards);
    assert_eq!(totals, (3, 2, &vec![]));
    let counts: Vec<Count> =
        fruit.count_batch(&[b"ana".to_vec(), b"kiwi".to_vec()], &plain).await?;
    assert_eq!(counts, [count, Count::default()]);

    let text: Option<Vec<u8>> = fruit.get("b").await?;
    assert_eq!(text, Some(b"Bandana".to_vec()));
    assert_eq!(fruit.get("gone").await?, None);
    Ok(())
}

async fn stream(fruit: &Collection) -> Result<()> {
    let mut hits: Hits = fruit.list("ana", 2_u64, &QueryOptions::default()).await?;
    let first: Option<Hit> = hits.next().await?;
    assert_eq!(first.unwrap().id, "a");
    assert_eq!(hits.next().await?, None);
    let missing_shards: &[u32] = hits.missing_shards();
    assert_eq!(missing_shards, NO_SHARDS);

    let mut documents: Documents = fruit.export().await?;
    let Document { id, text, weight, .. } = documents.next().await?.unwrap();
    let document: (String, Vec<u8>, Option<f64>) = (id, text, weight);
    assert_eq!(document, ("a".into(), b"one\nbanana".to_vec(), None));
    Ok(())
}

async fn look_after(client: &Client, fruit: &Collection) -> Result<()> {
    let Compacted { merges, merged_segments, removed_files, .. } = fruit.compact().await?;
    let [merges, merged_segments, _]: [u64; 3] = [merges, merged_segments, removed_files];
    assert!(merged_segments >= merges);
    let Verified { files, bytes, .. } = fruit.verify().await?;
    assert!(files > 0_u64 && bytes > 0_u64);

    let Description { info, stats, .. } = fruit.describe().await?;
    let stats: Stats = stats;
    assert_eq!([stats.documents, stats.text_bytes], [3_u64, 21]);
    assert!(stats.index_bytes > 0_u64 && stats.segments > 0_u64);
    assert!(stats.deleted_documents <= 3_u64 && stats.deleted_text_bytes <= 9_u64);
    let components: BTreeMap<String, u64> = stats.components;
    assert!(!components.is_empty());

    let ClusterStatus { members, collections, current, .. } = client.status().await?;
    let (members, collections): (Vec<Member>, Vec<CollectionStatus>) = (members, collections);
    assert!(current && members.len() == 2);
    let Member { address, state, ready_shards, .. } = members[0].clone();
    let address: String = address;
    assert!(address.starts_with("http://") && ready_shards <= 2_u32);
    assert_eq!(state, MemberState::Active);
    let others = [MemberState::Draining, MemberState::Lost, MemberState::Unknown];
    assert_eq!(others.map(|state| state.to_string()), ["draining", "lost", "unknown"]);

    assert_eq!(collections[0].info, info);
    let shards: &Vec<ShardStatus> = &collections[0].shards;
    let ShardStatus { shard, ready, loading, .. } = shards[1].clone();
    let servers: [Vec<String>; 2] = [ready, loading];
    assert_eq!(shard, 1_u32);
    assert!(servers.concat().iter().all(|it| members.iter().any(|member| &member.address == it)));
    Ok(())
}

async fn rank_otherwise(client: &Client) -> Result<()> {
    let settings = Settings::new().ranking("bm25").average_length(40.0_f64);
    assert_eq!(client.create_collection("bm25", &settings).await?.average_length, Some(40.0));

    client.create_collection("weighted", &Settings::new().ranking("weight")).await?;
    let weighted = client.collection("weighted");
    let mut writer = weighted.writer();
    let () = writer.upsert_weighted("a", "banana", 1.5_f64).await?;
    writer.finish().await?;
    assert_eq!(weighted.search("ana", 1, &QueryOptions::new()).await?.hits[0].score, 3.0);
    assert_eq!(weighted.export().await?.next().await?.unwrap().weight, Some(1.5));
    Ok(())
}

async fn fail(client: &Client) {
    let options = QueryOptions::new();
    let absent: Error = client.collection("absent").count("a", &options).await.unwrap_err();
    let taken = client.create_collection("fruit", &Settings::new()).await.unwrap_err();
    let empty = client.collection("fruit").count("", &options).await.unwrap_err();
    assert!(absent.to_string().contains("absent") && !absent.is_transient());
    let kinds = [absent, taken, empty].map(|error| error.kind());
    assert_eq!(kinds, [ErrorKind::NotFound, ErrorKind::AlreadyExists, ErrorKind::BadInput]);

    let other_kinds = [
        ErrorKind::Denied,
        ErrorKind::Unavailable,
        ErrorKind::Overloaded,
        ErrorKind::TimedOut,
        ErrorKind::Damage,
        ErrorKind::Other,
    ];
    assert!(other_kinds.iter().all(|kind| !kinds.contains(kind)));
}
