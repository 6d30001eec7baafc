//! Where in a segment a query of regular expressions can match.

use std::ops::Range;

use super::cover::Cover;
use crate::error::Halt;
use crate::positions::Needles;
use crate::text::Text;
use crate::{DocId, Hit, Searcher};

/// By default, everywhere.
#[derive(Default)]
pub(super) struct Candidates {
    /// In order, each with a bound on its count; `None` for all documents. The scope's globs are not
    /// tested yet.
    pub documents: Option<Vec<Hit>>,
    /// `None` if documents must be read whole.
    regions: Option<Regions>,
}

/// Offsets of a document at which `count` strings of a cover start.
pub(super) struct Region {
    pub doc: DocId,
    pub offsets: Range<u32>,
    pub count: u32,
}

/// The fields of all [`Region`]s, by document and start.
struct Regions {
    documents: Vec<DocId>,
    offsets: Vec<Range<usize>>,
    counts: Vec<u32>,
    strings: Option<Needles>,
}

/// The regions of one document.
#[derive(Clone, Copy)]
pub(super) struct DocumentRegions<'a> {
    pub offsets: &'a [Range<usize>],
    pub counts: &'a [u32],
    /// The strings that were counted, if it pays to read each region only up to the last of them.
    pub strings: Option<&'a Needles>,
}

impl Candidates {
    pub fn none() -> Self {
        Self { documents: Some(Vec::new()), regions: None }
    }

    /// Every match touches one of `regions`. If all are of one cover, that is `sole_cover`.
    pub fn set_regions(
        &mut self,
        searcher: Searcher<'_>,
        mut regions: Vec<Region>,
        sole_cover: Option<&Cover>,
    ) {
        regions.sort_by_key(|region| (region.doc, region.offsets.start));
        let offsets = |it: &Region| it.offsets.start as usize..it.offsets.end as usize;
        let needles = |cover: &Cover| {
            let mut variants = Vec::from_iter(cover.variants());
            variants.sort_unstable();
            Needles::new(&variants)
        };
        // A self-index keeps nothing that it has decoded, and would decode the text twice.
        let has_blocks = matches!(searcher.structures.text, Text::Blocks(_));
        self.regions = Some(Regions {
            documents: regions.iter().map(|region| region.doc).collect(),
            offsets: regions.iter().map(offsets).collect(),
            counts: regions.iter().map(|region| region.count).collect(),
            strings: sole_cover.filter(|cover| has_blocks && cover.rows > 0).map(needles),
        });
    }

    pub fn has_regions(&self) -> bool {
        self.regions.is_some()
    }

    /// `None` if `doc` must be read whole.
    pub fn regions_of(&self, doc: DocId) -> Option<DocumentRegions<'_>> {
        let Regions { documents, offsets, counts, strings } = self.regions.as_ref()?;
        let start = documents.partition_point(|&other| other < doc);
        let end = start + documents[start..].iter().take_while(|&&other| other == doc).count();
        Some(DocumentRegions {
            offsets: &offsets[start..end],
            counts: &counts[start..end],
            strings: strings.as_ref(),
        })
    }

    /// About how much text verifying `doc` reads.
    pub fn bytes_of(&self, searcher: Searcher<'_>, doc: DocId) -> Result<u64, Halt> {
        match self.regions_of(doc) {
            Some(regions) => Ok(regions.offsets.iter().map(|region| region.len() as u64).sum()),
            None => Ok(searcher.structures.fm.document_len(doc)?.into()),
        }
    }

    /// Keeps the documents that are among `hits`, and makes each bound from its old one and the hit's.
    pub fn intersect(&mut self, hits: Vec<Hit>, bound: impl Fn(u32, u32) -> u32) {
        let Some(documents) = &mut self.documents else {
            self.documents = Some(hits);
            return;
        };
        documents.retain_mut(|kept| {
            let found = hits.binary_search_by_key(&kept.doc, |hit| hit.doc);
            found.map(|index| kept.count = bound(kept.count, hits[index].count)).is_ok()
        });
    }
}

/// Each document of the ordered `regions`, with its occurrences.
pub(super) fn by_document(regions: &[Region]) -> Vec<Hit> {
    let hit = |regions: &[Region]| Hit {
        doc: regions[0].doc,
        count: regions.iter().fold(0, |sum, region| region.count.saturating_add(sum)),
    };
    regions.chunk_by(|a, b| a.doc == b.doc).map(hit).collect()
}
