//! Searches documents on all cores, and gives their lines in order, in bounded memory.
//!
//! The documents are taken in *rounds*. While the caller receives the lines of one round, the pool
//! searches the next, in *tasks* of neighbouring documents. A task keeps only so much output. What it
//! then leaves is searched by the calling thread, straight into the caller. So no thread of the pool
//! ever waits for a slow reader.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;
use topkd_model::DocumentLines;

/// A task has about this much text to search.
const TASK_BYTES: u64 = 256 << 10;
/// What a document costs besides its text.
const DOCUMENT_BYTES: u64 = 256;
/// The most output that a task keeps.
const TASK_OUTPUT_BYTES: usize = 2 << 20;
/// The most output that a round keeps. After one with half of that, the next has fewer tasks.
const ROUND_OUTPUT_BYTES: usize = 16 << 20;
/// The most tasks of a round, for each thread and in all. A round ends with its slowest task.
const TASKS_PER_THREAD: usize = 24;
const MOST_TASKS: usize = 64;
/// The caller gets lines in batches of about this size, and at the end of each round.
const BATCH_BYTES: usize = 256 << 10;

/// One document to search.
pub struct Job<D> {
    /// Whatever names it.
    pub document: D,
    /// About how much of its text will be read.
    pub bytes: u64,
}

/// Takes the pieces of a document, and returns whether it wants more.
type Each<'a> = &'a mut dyn FnMut(DocumentLines) -> bool;

struct Task<D, E> {
    documents: Vec<D>,
    /// How many of them have been searched, and their output.
    searched: usize,
    output: Vec<DocumentLines>,
    /// What went wrong after that output.
    failure: Option<E>,
}

/// Gives `receive` the lines of all `jobs`, in their order, until it breaks.
///
/// `searcher` makes a function that searches one document after another. `is_stopped` is set when
/// the rest is not wanted; such a function should then end soon, and may fail.
pub fn stream_in_order<D: Send, E: Send, S>(
    mut jobs: impl Iterator<Item = Result<Job<D>, E>>,
    is_stopped: &AtomicBool,
    searcher: impl Fn() -> S + Sync,
    receive: &mut dyn FnMut(Vec<DocumentLines>) -> ControlFlow<()>,
) -> Result<(), E>
where
    S: FnMut(&D, Each<'_>) -> Result<(), E>,
{
    let mut batches = Batches { receive, is_stopped, batch: Vec::new(), bytes: 0 };
    let mut search_here = searcher();
    let mut deliver = |round: Vec<Task<D, E>>| {
        let delivered =
            round.into_iter().try_for_each(|task| task.deliver(&mut search_here, &mut batches));
        batches.flush();
        // A failure after the caller has stopped is only the stop itself.
        if is_stopped.load(Relaxed) {
            return Ok(());
        }
        delivered.inspect_err(|_| is_stopped.store(true, Relaxed))
    };

    // The first task is left to this thread, so that its lines come at once.
    deliver(next_round(&mut jobs, 1))?;
    let mut searched = Vec::new();
    let mut tasks = 4;
    while !is_stopped.load(Relaxed) {
        let mut round = next_round(&mut jobs, tasks);
        if round.is_empty() {
            return deliver(searched);
        }
        let round_bytes = AtomicUsize::new(0);
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| {
                let tasks = round.par_iter_mut().with_max_len(1);
                tasks.for_each_init(&searcher, |search, task| {
                    task.run(search, &round_bytes, is_stopped)
                });
            });
            deliver(searched)
        })?;
        searched = round;
        tasks =
            if round_bytes.into_inner() > ROUND_OUTPUT_BYTES / 2 { tasks / 2 } else { 2 * tasks };
        tasks = tasks.clamp(2, MOST_TASKS.min(TASKS_PER_THREAD * rayon::current_num_threads()));
    }
    Ok(())
}

/// Up to so many `tasks`. If the jobs fail, the last task carries the failure.
fn next_round<D, E>(
    jobs: &mut impl Iterator<Item = Result<Job<D>, E>>,
    tasks: usize,
) -> Vec<Task<D, E>> {
    let new_task =
        |documents, failure| Task { documents, searched: 0, output: Vec::new(), failure };
    let mut round = Vec::new();
    let mut documents = Vec::new();
    let mut bytes = 0;
    let mut failure = None;
    while round.len() < tasks && failure.is_none() {
        match jobs.next() {
            Some(Ok(job)) => {
                documents.push(job.document);
                bytes += job.bytes + DOCUMENT_BYTES;
            }
            Some(Err(error)) => failure = Some(error),
            None => break,
        }
        if bytes >= TASK_BYTES {
            round.push(new_task(std::mem::take(&mut documents), None));
            bytes = 0;
        }
    }
    if !documents.is_empty() {
        round.push(new_task(documents, None));
    }
    round.extend(failure.map(|error| new_task(Vec::new(), Some(error))));
    round
}

impl<D, E> Task<D, E> {
    /// Searches its documents for as long as their output fits.
    fn run(
        &mut self,
        search: &mut impl FnMut(&D, Each<'_>) -> Result<(), E>,
        round_bytes: &AtomicUsize,
        is_stopped: &AtomicBool,
    ) {
        let mut task_bytes = 0;
        let mut fits = true;
        for document in self.documents.iter().take_while(|_| !is_stopped.load(Relaxed)) {
            let pieces_before = self.output.len();
            let searched = search(document, &mut |piece| {
                let bytes = piece.bytes();
                task_bytes += bytes;
                fits = task_bytes <= TASK_OUTPUT_BYTES
                    && round_bytes.fetch_add(bytes, Relaxed) <= ROUND_OUTPUT_BYTES;
                self.output.push(piece);
                fits
            });
            if !fits {
                self.output.truncate(pieces_before);
                return;
            }
            if let Err(error) = searched {
                self.failure = Some(error);
                return;
            }
            self.searched += 1;
        }
    }

    /// Hands on its output, and searches the documents that it has left.
    fn deliver(
        self,
        search: &mut impl FnMut(&D, Each<'_>) -> Result<(), E>,
        batches: &mut Batches<'_>,
    ) -> Result<(), E> {
        for piece in self.output {
            batches.add(piece);
        }
        self.failure.map_or(Ok(()), Err)?;
        for document in &self.documents[self.searched..] {
            if batches.is_stopped.load(Relaxed) {
                break;
            }
            search(document, &mut |piece| batches.add(piece))?;
        }
        Ok(())
    }
}

struct Batches<'a> {
    receive: &'a mut dyn FnMut(Vec<DocumentLines>) -> ControlFlow<()>,
    is_stopped: &'a AtomicBool,
    batch: Vec<DocumentLines>,
    bytes: usize,
}

impl Batches<'_> {
    /// Returns whether the caller wants more.
    fn add(&mut self, piece: DocumentLines) -> bool {
        self.bytes += piece.bytes();
        self.batch.push(piece);
        if self.bytes >= BATCH_BYTES {
            self.flush();
        }
        !self.is_stopped.load(Relaxed)
    }

    fn flush(&mut self) {
        let batch = std::mem::take(&mut self.batch);
        self.bytes = 0;
        if !batch.is_empty() && !self.is_stopped.load(Relaxed) && (self.receive)(batch).is_break() {
            self.is_stopped.store(true, Relaxed);
        }
    }
}
