//! What queries take from a [`WorkBudget`], and how they end when it is gone.

use topkd_model::Query;

use super::totals::Excluded;
use super::*;
use crate::CompiledQuery;

fn drain<T>(mut items: impl Iterator<Item = Result<T, Error>>) -> Result<(), Error> {
    items.try_for_each(|item| item.map(drop))
}

#[test]
fn every_kind_of_query_stops_partway_when_its_budget_ends() {
    let mut rng = Rng::with_seed(1);
    let mut texts = Vec::from_iter(
        (0..3000)
            .map(|_| Vec::from_iter(std::iter::repeat_with(|| b"aAbc"[rng.usize(..4)]).take(40))),
    );
    texts.push([vec![b'x'; 50_000], vec![b'y'; 300]].concat());
    let long = &texts[3000];
    let conditions = Query::new().or("b").not("ccc").ignore_case(true).conditions;
    let compound = CompiledQuery::new(b"a", &conditions).unwrap();
    let many_spellings = CompiledQuery::new(&[b'a'; 12], &conditions).unwrap();

    let last = Excluded::new(&texts, |doc| doc == 3000);
    let most = Excluded::new(&texts, |doc| doc % 8 > 0);

    type Operation<'a> = &'a dyn Fn(Searcher<'_>) -> Result<(), Error>;
    let operations: [(&str, Operation<'_>); 18] = [
        ("long pattern", &|it| it.search(long).map(drop)),
        ("spellings", &|it| it.search_query(&many_spellings).map(drop)),
        ("count", &|it| it.search(b"a")?.counts().map(drop)),
        ("compound count", &|it| it.search_query(&compound)?.counts().map(drop)),
        ("ranked", &|it| drain(it.search(b"a")?.ranked(10))),
        ("compound ranked", &|it| drain(it.search_query(&compound)?.ranked(10))),
        ("listed", &|it| drain(it.search(b"ab")?.listed(1, None, 10))),
        ("batch", &|it| it.ranked_batch(&[long, b"a"], 10).map(drop)),
        ("scanned snippets", &|it| it.search(b"x")?.snippets(&[DocId(3000)], 1000).map(drop)),
        ("walked snippets", &|it| it.search(b"y")?.snippets(&[DocId(3000)], 1).map(drop)),
        ("each", &|it| Searcher::search_each(&[it, it], long).map(drop).map_err(|it| it.1)),
        ("count from inside", &|it| it.search(b"aAb")?.counts().map(drop)),
        ("compound totals", &|it| it.search_query(&compound)?.totals().map(drop)),
        ("totals without one", &|it| it.search(b"x")?.totals_without(&last).map(drop)),
        ("totals without most", &|it| it.search(b"ab")?.totals_without(&most).map(drop)),
        ("scanned positions", &|it| drain(it.search(b"x")?.positions(|_| true)?)),
        ("resolved positions", &|it| drain(it.search(b"aAbc")?.positions(|_| true)?)),
        ("compound positions", &|it| drain(it.search_query(&compound)?.positions(|_| true)?)),
    ];
    for kind in KINDS {
        let segment = build_as(kind, &texts);
        for (name, operation) in operations {
            let needed = work_of(&segment, operation);
            assert!(needed > 200, "{kind:?} {name}: {needed}");
            for units in [0, needed / 2, needed - 1] {
                let outcome = operation(segment.within(&WorkBudget::new(units)));
                assert_eq!(outcome, Err(Error::Cancelled), "{kind:?} {name} with {units}");
            }
            // The halted queries have left nothing behind in the thread's queues.
            assert_eq!(operation(segment.within(&WorkBudget::new(needed))), Ok(()), "{name}");
        }
    }
}

#[test]
fn a_count_pays_batch_by_batch_and_a_top_ten_pays_little() {
    let segment = build(Layout::Compact, &vec![[b'a'; 1000]; 100]);
    let budget = WorkBudget::new(50_000);
    assert_eq!(segment.within(&budget).search(b"a").unwrap().counts(), Err(Error::Cancelled));
    assert!(budget.left() < 4096);

    let top_ten = work_of(&segment, |it| {
        it.search(b"aaa")?.ranked(10).take(10).try_for_each(|hit| hit.map(drop))
    });
    assert!(top_ten < 20, "{top_ten}");
}

#[test]
fn cancelling_a_clone_of_its_budget_ends_a_query_that_has_begun() {
    let segment = build(Layout::Compact, &vec![[b'a'; 10]; 1000]);
    let budget = WorkBudget::until_cancelled();
    let mut hits = segment.within(&budget).search(b"a").unwrap().ranked(1);
    hits.next().unwrap().unwrap();
    budget.clone().cancel();
    assert_eq!(Vec::from_iter(hits), [Err(Error::Cancelled)]);
}

#[test]
fn a_list_that_starts_far_down_costs_about_one_count() {
    let texts = Vec::from_iter((0..9000).map(|doc| "a".repeat(1 + doc % 3)));
    for kind in KINDS {
        let segment = build_as(kind, &texts);
        let count = work_of(&segment, |it| it.search(b"a")?.counts().map(drop));
        for (start, first, left) in [((2, 4500), 4501, 4500), ((1, 8995), 8997, 1)] {
            let budget = WorkBudget::new(count + 2000);
            let start = Hit { count: start.0, doc: DocId(start.1) };
            let hits = segment.within(&budget).search(b"a").unwrap().listed(1, Some(start), 64);
            let hits = Vec::from_iter(hits.map(Result::unwrap));
            assert_eq!((hits[0].doc, hits.len()), (DocId(first), left), "{kind:?}");
        }
    }
}

#[test]
fn positions_pay_as_they_are_drawn_and_end_after_the_error() {
    for kind in KINDS {
        let segment = build_as(kind, &vec![[b'a'; 1000]; 100]);
        let budget = WorkBudget::until_cancelled();
        let matches = segment.within(&budget).search(b"a").unwrap();
        let mut positions = matches.positions(|_| true).unwrap();
        positions.next().unwrap().unwrap();
        budget.cancel();
        let rest = Vec::from_iter(positions);
        assert!(rest.len() <= 1000, "{kind:?}");
        assert_eq!(rest.iter().position(Result::is_err), Some(rest.len() - 1));
        assert_eq!(rest.last(), Some(&Err(Error::Cancelled)));
    }
}

#[test]
fn scanning_all_documents_pays_for_the_empty_ones_too() {
    let mut texts = vec![vec![]; 5000];
    texts.push(vec![b'a'; 1000]);
    let segment = build_as(WITH_BLOCKS, &texts);
    assert!(work_of(&segment, |it| drain(it.search(b"a")?.positions(|_| true)?)) > 5000);
}
