//! A writer, a merge, a reader and a clean-up are paused at each of their steps, while others
//! commit, merge and clean up.

use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use topkd_store::{Collection, Committed, ErrorKind, Result, Settings, Step, Verb, WriteOptions};

use crate::support::{
    Model, NewPlace, Operation, Place, Tripwire, at_every_step, count_ending, cut_at, delete,
    impatient, seeded, upsert, write, write_with,
};

in_every_place!(
    a_paused_writer_commits_after_all,
    a_paused_merge_carries_over_deletes,
    a_paused_merge_yields_to_another,
    a_paused_reader_sees_one_commit,
    a_paused_drop_spares_the_next_collection_of_that_name,
    a_paused_clean_up_spares_what_was_committed_meanwhile,
    clean_up_spares_the_files_of_a_write_in_flight,
    a_writer_that_creates_a_removed_name_again_is_not_fooled,
    a_reader_does_not_believe_a_manifest_under_a_reused_name,
);

fn others() -> [Operation; 3] {
    [upsert("b", "ababab"), delete("c"), upsert("o", "aa")]
}

/// Commits one by one, merges, and removes every file that it can.
fn overtake(collection: &Collection) {
    for operation in others() {
        write(collection, &[operation]);
    }
    collection.compact(&impatient()).unwrap();
}

/// A handle that stops at step `target` to let `meanwhile` work on another handle. The returned
/// function ends the test's run, and does that work if the step never came.
pub fn paused_at(
    place: &Place,
    target: usize,
    wire: &Tripwire,
    meanwhile: impl FnOnce(&Collection) + Send + 'static,
) -> (Collection, impl FnOnce()) {
    let other = place.open();
    let once = Arc::new(Mutex::new(Some(meanwhile)));
    let run = move || {
        if let Some(meanwhile) = once.lock().unwrap().take() {
            meanwhile(&other);
        }
    };
    let (at_end, end_wire) = (run.clone(), wire.clone());
    let location = wire.on(place, move |number| {
        if number == target {
            run();
        }
        Ok(())
    });
    let collection = Collection::open(&location).unwrap();
    wire.arm(true);
    (collection, move || {
        end_wire.arm(false);
        at_end();
    })
}

fn a_paused_writer_commits_after_all(new_place: NewPlace) {
    let ours = [upsert("a", "bbbbab"), delete("d"), upsert("n", "ababa")];
    for options in [WriteOptions::default(), cut_at(6)] {
        at_every_step(|step, wire| {
            let place = new_place();
            let model = seeded(&place).after(&ours).after(&others());
            let (collection, end) = paused_at(&place, step, wire, overtake);
            let committed = write_with(&collection, &ours, &options).unwrap();
            end();
            assert_eq!((committed.added, committed.replaced, committed.deleted), (1, 1, 1));
            place.check_and_clean(&model);
        });
    }
}

fn a_paused_merge_carries_over_deletes(new_place: NewPlace) {
    // One input loses some of its documents, and the other all.
    let changes = [delete("a"), upsert("b", "aaa"), delete("d"), delete("e")];
    at_every_step(|step, wire| {
        let place = new_place();
        let model = seeded(&place).after(&changes);
        let changes = changes.clone();
        let (collection, end) = paused_at(&place, step, wire, move |other| {
            write(other, &changes);
            other.shard(0).unwrap().clean_up(&impatient()).unwrap();
        });
        collection.shard(0).unwrap().merge(&WriteOptions::default()).unwrap();
        end();
        place.check_and_clean(&model);
    });
}

fn a_paused_merge_yields_to_another(new_place: NewPlace) {
    at_every_step(|step, wire| {
        let place = new_place();
        let model = seeded(&place).after(&others());
        let (collection, end) = paused_at(&place, step, wire, overtake);
        collection.shard(0).unwrap().merge(&WriteOptions::default()).unwrap();
        end();
        place.check_and_clean(&model);
    });
}

fn a_paused_reader_sees_one_commit(new_place: NewPlace) {
    at_every_step(|step, wire| {
        let place = new_place();
        let before = seeded(&place);
        let (collection, end) = paused_at(&place, step, wire, overtake);
        let snapshot = collection.snapshot().unwrap();
        collection.verify().unwrap();
        end();
        if snapshot.versions() == [(0, 2)] { before } else { before.after(&others()) }
            .check(&snapshot);
    });
}

fn a_paused_drop_spares_the_next_collection_of_that_name(new_place: NewPlace) {
    at_every_step(|step, wire| {
        let place = new_place();
        write(&place.create(1), &[upsert("old", "ab")]);
        let location = place.location.clone();
        let (collection, end) = paused_at(&place, step, wire, move |other| {
            assert_dropped(other.destroy());
            write(&Collection::create(&location, &Settings::default()).unwrap(), &others());
        });
        assert_dropped(collection.destroy());
        end();
        place.check_and_clean(&Model::default().after(&others()));
    });
}

/// Of two drops, the later may find nothing to do.
#[track_caller]
fn assert_dropped(result: Result<()>) {
    if let Err(error) = result {
        assert_eq!(error.kind(), ErrorKind::NotFound, "{error:#}");
    }
}

fn a_paused_clean_up_spares_what_was_committed_meanwhile(new_place: NewPlace) {
    at_every_step(|step, wire| {
        let place = new_place();
        let model = seeded(&place).after(&[upsert("p", "aaa"), upsert("q", "bbb")]);
        // The clean-up finds this writer's first segment, and takes it for abandoned.
        let (writer, uploaded) = writer_in_flight(&place);
        uploaded.recv().unwrap();
        let (collection, end) = paused_at(&place, step, wire, |_| drop(writer.commit().unwrap()));
        collection.shard(0).unwrap().clean_up(&impatient()).unwrap();
        end();
        place.check_and_clean(&model);
    });
}

/// A writer of `p` and `q`, and word that the segment with `p` is uploaded.
fn writer_in_flight(place: &Place) -> (topkd_store::Writer, Receiver<()>) {
    let (sender, uploaded) = channel();
    let location = place.location.clone().observed(move |step| {
        if step.done && step.verb == Verb::Write && step.key.ends_with(".seg") {
            _ = sender.send(());
        }
        Ok(())
    });
    let mut writer = Collection::open(&location).unwrap().writer(&cut_at(3)).unwrap();
    writer.upsert("p", b"aaa").unwrap();
    writer.upsert("q", b"bbb").unwrap();
    (writer, uploaded)
}

fn clean_up_spares_the_files_of_a_write_in_flight(new_place: NewPlace) {
    let place = new_place();
    let collection = place.create(1);
    let (writer, uploaded) = writer_in_flight(&place);
    uploaded.recv().unwrap();
    assert_eq!(collection.maintain(&WriteOptions::default()).unwrap().removed_files, 0);
    assert_eq!(count_ending(&place.files(), ".seg"), 1);
    assert_eq!(collection.snapshot().unwrap().stats().documents, 0);

    collection.maintain(&impatient()).unwrap();
    assert_eq!(count_ending(&place.files(), ".seg"), 0);
    assert_eq!(writer.commit().unwrap().added, 2);
    place.check_and_clean(&Model::default().after(&[upsert("p", "aaa"), upsert("q", "bbb")]));
}

/// A write on a thread that stops before and after its first create.
struct HeldWrite {
    stopped: Receiver<()>,
    go: std::sync::mpsc::Sender<()>,
    thread: JoinHandle<Result<Committed>>,
}

impl HeldWrite {
    fn start(place: &Place, operation: Operation) -> Self {
        let ((stop, stopped), (go, wait)) = (channel(), channel());
        let wait = Mutex::new(wait);
        let location = place.location.clone().observed(move |step| {
            if step.verb == Verb::Create && stop.send(()).is_ok() {
                let _ = wait.lock().unwrap().recv();
            }
            Ok(())
        });
        let thread = std::thread::spawn(move || {
            write_with(&Collection::open(&location)?, &[operation], &WriteOptions::default())
        });
        stopped.recv().unwrap();
        Self { stopped, go, thread }
    }

    fn create(&self) {
        self.go.send(()).unwrap();
        self.stopped.recv().unwrap();
    }

    fn finish(self) -> Result<Committed> {
        drop((self.go, self.stopped));
        self.thread.join().unwrap()
    }
}

fn a_writer_that_creates_a_removed_name_again_is_not_fooled(new_place: NewPlace) {
    let place = new_place();
    let model = seeded(&place).after(&others());
    let held = HeldWrite::start(&place, delete("a"));
    overtake(&place.open());
    assert_eq!(count_ending(&place.files(), "03.manifest"), 0);
    held.create();
    assert_eq!(count_ending(&place.files(), "03.manifest"), 1, "the name was created again");
    model.check(&place.open().snapshot().unwrap());

    assert!(held.finish().unwrap().versions[0].1 > 6);
    place.check_and_clean(&model.after(&[delete("a")]));
}

fn a_reader_does_not_believe_a_manifest_under_a_reused_name(new_place: NewPlace) {
    let place = new_place();
    let model = seeded(&place).after(&[upsert("o", "a"), upsert("p", "b")]);
    let other = place.open();
    let held = Arc::new(Mutex::new(HeldWrite::start(&place, upsert("uncommitted", "ab"))));
    write(&other, &[upsert("o", "a")]);

    // The reader lists version 3. Before it reads that, it is removed and created again.
    let writer = Arc::downgrade(&held);
    let is_read = |step: &Step<'_>| step.verb == Verb::Read && step.key.ends_with("03.manifest");
    let reader = place.location.clone().observed(move |step| {
        if is_read(step) && !step.done {
            write(&other, &[upsert("p", "b")]);
            other.shard(0).unwrap().clean_up(&WriteOptions::default()).unwrap();
            writer.upgrade().unwrap().lock().unwrap().create();
        }
        Ok(())
    });
    model.check(&Collection::open(&reader).unwrap().snapshot().unwrap());
    Arc::into_inner(held).unwrap().into_inner().unwrap().finish().unwrap();
}

#[test]
fn a_writer_overtaken_by_too_many_others_says_that_it_cannot_tell() {
    let place = Place::directory();
    place.create(1);
    let held = HeldWrite::start(&place, upsert("late", "ab"));
    let others: Vec<_> = (0..70).map(|number| upsert(number, "a")).collect();
    for operation in others.chunks(1) {
        write(&place.open(), operation);
    }
    place.open().compact(&impatient()).unwrap();
    let error = held.finish().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Transient);
    assert!(error.to_string().contains("repeating it is safe"), "{error}");
    place.check_and_clean(&Model::default().after(&others));
}

#[test]
fn a_writer_paused_across_a_drop_fails_and_leaves_nothing() {
    let place = Place::directory();
    seeded(&place);
    let held = HeldWrite::start(&place, upsert("late", "ab"));
    place.open().destroy().unwrap();
    place.create(1);
    assert_eq!(held.finish().unwrap_err().kind(), ErrorKind::NotFound);
    place.check_and_clean(&Model::default());
}
