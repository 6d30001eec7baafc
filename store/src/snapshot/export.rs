//! Reads every live document back out of its segment.

use std::sync::Arc;

use rayon::prelude::*;
use topkd_index::DocId;
use topkd_model::Document;

use super::inverted::{Allowance, Inverted};
use crate::error::Result;
use crate::id_order::{IdOrder, Located};
use crate::segment::Part;
use crate::threads::Cores;

/// The text of one extraction, which interleaves the walks of its documents.
const TASK_BYTES: u64 = 1 << 20;
/// The most extractions at once, which bounds the memory of an export.
const MAX_TASKS: usize = 8;
/// What a document counts for besides its id and text, so that empty ones end a round too.
const DOCUMENT_BYTES: u64 = 128;

/// Every document, in id order. All segments are verified before the first. It ends after an error.
pub struct Export<'a> {
    parts: &'a [Arc<Part>],
    cores: Cores,
    allowance: Allowance,
    /// `None` until the second round, so that the first documents come at once.
    inverted: Option<Inverted<'a>>,
    after: Option<String>,
    order: Option<IdOrder<'a>>,
    ready: std::vec::IntoIter<Document>,
    /// Whether the last round took all documents that were left.
    is_past_last: bool,
    ended: bool,
}

/// Documents of one segment that are extracted together.
#[derive(Default)]
struct Task {
    source: usize,
    docs: Vec<DocId>,
    /// For each of `docs`, its index among the round's documents.
    indexes: Vec<usize>,
    bytes: u64,
}

impl<'a> Export<'a> {
    pub(crate) fn new(parts: &'a [Arc<Part>], cores: Cores, allowance: Allowance) -> Self {
        Self {
            parts,
            cores,
            allowance,
            inverted: None,
            after: None,
            order: None,
            ready: Vec::new().into_iter(),
            is_past_last: false,
            ended: false,
        }
    }

    /// Starts after this id, without extracting the documents before.
    pub fn after(mut self, id: Option<String>) -> Self {
        self.after = id;
        self
    }

    /// The next documents, as many as keep the cores busy; none at the end.
    fn next_round(&mut self) -> Result<Vec<Document>> {
        let parts = self.parts;
        if self.order.is_some() && self.inverted.is_none() && !self.is_past_last {
            self.inverted = Some(Inverted::new(parts, &self.cores, self.allowance)?);
        }
        let order = match &mut self.order {
            Some(order) => order,
            None => {
                // Damage must not be copied on as if it were the document.
                parts.iter().try_for_each(|part| part.segment.verify())?;
                let mut order = IdOrder::of_parts(parts)?;
                self.after.iter().try_for_each(|last| order.skip_through(last))?;
                self.order.insert(order)
            }
        };
        let mut documents = Vec::new();
        let mut tasks: Vec<Task> = Vec::new();
        // For each part, the task that its next document joins, unless that is full.
        let mut open = vec![None; parts.len()];
        let mut room = TASK_BYTES * self.cores.count().min(MAX_TASKS) as u64;
        while room > 0
            && let Some(Located { id, source, doc }) = order.pop()?
        {
            let bytes = parts[source].segment.document_len(doc)? + id.len() as u64 + DOCUMENT_BYTES;
            let task = open[source].filter(|&task: &usize| tasks[task].bytes < TASK_BYTES);
            let task = *open[source].insert(task.unwrap_or_else(|| {
                tasks.push(Task { source, ..Task::default() });
                tasks.len() - 1
            }));
            tasks[task].docs.push(DocId(doc));
            tasks[task].indexes.push(documents.len());
            tasks[task].bytes += bytes;
            documents.push(parts[source].segment.index.document(DocId(doc), id, Vec::new()));
            room = room.saturating_sub(bytes);
        }

        self.is_past_last = room > 0;

        let extract = |task: &Task| {
            let segment = &parts[task.source].segment;
            let texts = match self.inverted.as_ref().and_then(|inverted| inverted.of(task.source)) {
                Some(texts) => task.docs.iter().map(|&doc| Ok(texts.get(doc)?.to_vec())).collect(),
                None => segment.index.extract_many(&task.docs),
            };
            texts.map_err(|error| segment.blame(error))
        };
        let texts: Vec<_> =
            self.cores.run(|| tasks.par_iter().map(extract).collect::<Result<_>>())?;
        for (task, texts) in tasks.iter().zip(texts) {
            for (&index, text) in task.indexes.iter().zip(texts) {
                documents[index].text = text;
            }
        }
        Ok(documents)
    }
}

impl Iterator for Export<'_> {
    type Item = Result<Document>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.len() == 0 && !self.ended {
            let round = self.next_round();
            self.ended = !round.as_ref().is_ok_and(|documents| !documents.is_empty());
            if self.ended {
                self.inverted = None;
                self.parts.iter().for_each(|part| part.segment.release());
            }
            match round {
                Ok(documents) => self.ready = documents.into_iter(),
                Err(error) => return Some(Err(error)),
            }
        }
        self.ready.next().map(Ok)
    }
}
