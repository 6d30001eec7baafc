//! Finds the first occurrences of a pattern in given documents of a self-index.
//!
//! The index stores no position for a row, so there are two ways:
//!
//! - **Scanning** decodes a document from its start (`scan.rs`). It costs the offset of the last
//!   occurrence that is wanted, which nothing tells in advance.
//! - **Walking** resolves all of the pattern's rows to find those in the document, and walks each of
//!   them back to an anchor (`anchors.rs`). It costs the number of occurrences.
//!
//! Before each stage of walking, the scan gets as much time as that stage would take. So the total
//! is at most about twice that of the cheaper way.
//!
//! Whatever the documents and the pattern, this takes under 32 MiB besides its arguments and its
//! answer: up to 24 for anchors or about 12 for decoded text, and 2 for rows. The constants below
//! see to that. Only the anchors of one document over 256 MiB take more: a fourteenth of its size.

use super::anchors::Anchors;
use super::scan::{DocumentSearch, Scanner};
use super::{ANCHOR_DISTANCE, FmIndex, Row, Rows};
use crate::error::Halt;
use crate::{DocId, WorkBudget};

// Costs, in the time that decoding one byte takes.
const RESOLVE_COST: u64 = 1;
const WALK_COST: u64 = 3 * ANCHOR_DISTANCE as u64 / 4;

/// Documents are searched in groups, which overlaps their cache misses and resolves the pattern's
/// rows once for all of them. A group has at most this many.
const MAX_GROUP_DOCUMENTS: usize = 32;

/// The most text in a group's documents, which bounds their anchors. A longer document is alone.
const MAX_GROUP_BYTES: u64 = 256 << 20;

/// A window of the scan holds the pattern twice. So for a long pattern, a group has only as many
/// documents as copies of the pattern fit in this, and at least one.
const MAX_GROUP_PATTERN_BYTES: u64 = 1 << 19;

/// The most leads that are kept for a document, and that are walked at a time. If a document with
/// more has to be walked, the rows are resolved again.
const MAX_LEADS: usize = 4096;

/// One string that a query stands for, and its rows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Variant<'p> {
    pub text: &'p [u8],
    pub rows: Rows,
}

/// Where a variant is in a document.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Occurrence {
    pub offset: u64,
    pub len: usize,
}

/// An occurrence whose offset is not known yet.
#[derive(Clone, Copy)]
struct Lead {
    /// The index of its document's search in the group.
    search: u8,
    /// The occurrence starts this many bytes after the suffix of `row`.
    distance: u8,
    row: Row,
    len: u32,
}

/// The number of a document's occurrences, and the leads of up to [`MAX_LEADS`] of them.
#[derive(Clone, Default)]
struct Census {
    occurrences: u64,
    leads: Vec<Lead>,
}

impl FmIndex<'_> {
    /// Whether `locate` would find the `occurrences` in a document of `len` bytes, of a query with so
    /// many `rows`, in less time than decoding the document takes.
    pub fn is_walking_cheaper(rows: u64, occurrences: u32, len: u32) -> bool {
        let anchors = u64::from(len / ANCHOR_DISTANCE);
        // Twice, since each stage is first given its time for scanning.
        2 * (RESOLVE_COST * rows + WALK_COST * u64::from(occurrences) + anchors) < len.into()
    }

    /// For each of `docs`, its first `limit` occurrences of any of `variants`, which must all differ.
    pub fn locate(
        &self,
        variants: &[Variant<'_>],
        docs: &[DocId],
        limit: usize,
        budget: &WorkBudget,
    ) -> Result<Vec<Vec<Occurrence>>, Halt> {
        let mut distinct = docs.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        let mut searches = Vec::with_capacity(distinct.len());
        for &doc in &distinct {
            searches.push(DocumentSearch::new(self, doc, limit)?);
        }

        let scanner = Scanner::new(self, variants, budget);
        let locator = Locator { fm: self, variants, limit, budget, scanner };
        let mut rest = searches.as_mut_slice();
        while !rest.is_empty() {
            let (group, later) = rest.split_at_mut(locator.group_len(rest));
            locator.search_group(group)?;
            rest = later;
        }
        let found = |doc| searches[distinct.partition_point(|other| other < doc)].found.clone();
        Ok(docs.iter().map(found).collect())
    }
}

struct Locator<'a> {
    fm: &'a FmIndex<'a>,
    variants: &'a [Variant<'a>],
    limit: usize,
    budget: &'a WorkBudget,
    scanner: Scanner<'a>,
}

impl Locator<'_> {
    /// How many of `searches` make the next group.
    fn group_len(&self, searches: &[DocumentSearch]) -> usize {
        let most = (MAX_GROUP_PATTERN_BYTES / self.scanner.longest) as usize;
        let mut bytes = 0;
        let fitting = searches.iter().take(most.min(MAX_GROUP_DOCUMENTS)).take_while(|search| {
            bytes += search.len;
            bytes <= MAX_GROUP_BYTES
        });
        fitting.count().max(1)
    }

    /// Completes the searches of `group`, which are in document order.
    fn search_group(&self, group: &mut [DocumentSearch]) -> Result<(), Halt> {
        // Scan for as long as resolving the rows would take.
        let rows: u64 = self.variants.iter().map(|variant| u64::from(variant.rows.len())).sum();
        self.scanner.scan(group, self.scanner.bytes_for(RESOLVE_COST * rows))?;
        let open = unfinished(group);
        if open.is_empty() {
            return Ok(());
        }

        // Resolve the rows, which tells what walking would cost in each document.
        let mut censuses = vec![Census::default(); group.len()];
        self.for_each_lead(&open, |lead| {
            let census = &mut censuses[usize::from(lead.search)];
            census.occurrences += 1;
            if census.leads.len() < MAX_LEADS {
                census.leads.push(lead);
            }
            Ok(())
        })?;

        // Scan for that long too, where that is likely to be enough.
        for (search, census) in group.iter_mut().zip(&censuses) {
            search.scan_end = self.scan_end(search, census.occurrences);
        }
        self.scanner.scan(group, u64::MAX)?;

        self.walk_unfinished(group, &censuses)
    }

    /// The offset at which scanning a document with so many `occurrences` gives way to walking.
    fn scan_end(&self, search: &DocumentSearch, occurrences: u64) -> u64 {
        let anchors = search.len / u64::from(ANCHOR_DISTANCE);
        let affordable = self.scanner.bytes_for(WALK_COST * occurrences + anchors);
        // What the scan needs if the occurrences are spread evenly. If they cluster, it needs more.
        let wanted = (self.limit as u64).min(occurrences + 1);
        let expected = (search.len - search.scanned) * wanted / (occurrences + 1);
        if expected < affordable { search.scanned + affordable } else { search.scanned }
    }

    /// Completes the searches that the scan has not, by walking from all their occurrences.
    fn walk_unfinished(
        &self,
        group: &mut [DocumentSearch],
        censuses: &[Census],
    ) -> Result<(), Halt> {
        let open = unfinished(group);
        let docs = Vec::from_iter(open.iter().map(|&(doc, _)| doc));
        let anchors = Anchors::new(self.fm, &docs)?;
        for &(_, index) in &open {
            // The walks find these again.
            group[index].found.clear();
        }

        let mut batch = Vec::new();
        let mut walk = |lead: Lead| -> Result<(), Halt> {
            batch.push(lead);
            if batch.len() == MAX_LEADS {
                self.walk_batch(&anchors, &mut batch, group)?;
            }
            Ok(())
        };
        let mut with_more_leads = Vec::new();
        for (doc, index) in open {
            let census = &censuses[index];
            if census.occurrences == census.leads.len() as u64 {
                census.leads.iter().copied().try_for_each(&mut walk)?;
            } else {
                with_more_leads.push((doc, index));
            }
        }
        if !with_more_leads.is_empty() {
            self.for_each_lead(&with_more_leads, &mut walk)?;
        }
        self.walk_batch(&anchors, &mut batch, group)
    }

    /// Gives the occurrence of each lead in `batch` to its search, and empties `batch`.
    fn walk_batch(
        &self,
        anchors: &Anchors,
        batch: &mut Vec<Lead>,
        group: &mut [DocumentSearch],
    ) -> Result<(), Halt> {
        self.budget.spend(WALK_COST * batch.len() as u64)?;
        batch.sort_unstable_by_key(|lead| lead.search);
        let mut offsets =
            self.fm.offsets_of(anchors, batch.iter().map(|lead| lead.row))?.into_iter();
        for leads in batch.chunk_by(|a, b| a.search == b.search) {
            let occurrences = leads.iter().zip(&mut offsets).map(|(lead, row_offset)| Occurrence {
                offset: u64::from(row_offset) + u64::from(lead.distance),
                len: lead.len as usize,
            });
            group[usize::from(leads[0].search)].add(occurrences);
        }
        batch.clear();
        Ok(())
    }

    /// Resolves the rows of all variants, and calls `visit` for each occurrence in the `wanted`
    /// documents. Those are in order, each with the index of its search.
    fn for_each_lead(
        &self,
        wanted: &[(DocId, usize)],
        mut visit: impl FnMut(Lead) -> Result<(), Halt>,
    ) -> Result<(), Halt> {
        // Most rows are of other documents, and this filter spares them the binary search.
        const FILTER_LEN: usize = 1024;
        let mut filter = [false; FILTER_LEN];
        for (doc, _) in wanted {
            filter[doc.index() % FILTER_LEN] = true;
        }
        let search_of = |doc: DocId| {
            if !filter[doc.index() % FILTER_LEN] {
                return None;
            }
            let index = wanted.binary_search_by_key(&doc, |&(doc, _)| doc).ok()?;
            Some(wanted[index].1 as u8)
        };

        let mut leads = Vec::new();
        for variant in self.variants {
            let len = variant.text.len() as u32;
            self.fm.resolve(&[variant.rows], self.budget, |run| {
                let distance = run.steps() as u8;
                self.fm.sampled_rows(run, search_of, |search, row| {
                    leads.push(Lead { search, distance, row, len });
                })?;
                leads.drain(..).try_for_each(&mut visit)
            })?;
        }
        Ok(())
    }
}

/// The document and the index of each search of `group` that is not done.
fn unfinished(group: &[DocumentSearch]) -> Vec<(DocId, usize)> {
    let open = group.iter().enumerate().filter(|(_, search)| !search.is_done());
    open.map(|(index, search)| (search.doc, index)).collect()
}
