//! One merge: extracting the live documents of some segments, building them, and the commit.

use std::collections::HashMap;
use std::sync::Arc;

use roaring::RoaringBitmap;
use topkd_model::Compacted;

use super::policy::live_amount;
use crate::budget::{Amount, Budget};
use crate::error::Result;
use crate::options::WriteOptions;
use crate::segment::{OpenSegment, Part};
use crate::shard::{Edit, Shard, View};
use crate::snapshot::{Allowance, Export};
use crate::write::Pipeline;

/// Replaces `inputs` by as few new segments as the budget allows.
pub(super) fn rebuild(
    shard: &Shard,
    inputs: &[Arc<Part>],
    options: &WriteOptions,
) -> Result<Compacted> {
    let mut pipeline = Pipeline::uploading(vec![shard.clone()], shard.settings(), options)?;
    for input in inputs {
        check_longest_document(input, &pipeline.budget)?;
    }
    // Until the build starts, most of the budget is free. If the inputs make more than one segment, a
    // build starts while they are being read.
    let is_one_build = pipeline
        .budget
        .fits(inputs.iter().fold(Amount::default(), |sum, input| sum + live_amount(&input.entry)));
    let allowance = Allowance::Bytes(if is_one_build { options.memory / 2 } else { 0 });
    for document in Export::new(inputs, pipeline.cores.clone(), allowance) {
        pipeline.upsert(0, document?)?;
    }
    let uploads = pipeline.finish_one()?.kept;
    let outputs: Vec<_> = uploads.iter().map(|upload| Arc::clone(&upload.segment)).collect();
    let (_, merged_segments) = shard.commit(uploads, |view| {
        pipeline.budget.check_format_is_allowed()?;
        replace(view, inputs, &outputs)
    })?;
    Ok(Compacted::new(u64::from(merged_segments > 0), merged_segments, 0))
}

/// Refuses a document that is too big for the memory or the format, before it is extracted.
fn check_longest_document(input: &Part, budget: &Budget) -> Result<()> {
    let text_bytes = input.entry.text_bytes;
    if budget.fits(Amount::of_document("", text_bytes))
        && budget.blueprint.holds_document(text_bytes)
    {
        return Ok(());
    }
    let mut longest = None;
    for doc in (0..input.entry.documents).filter(|&doc| !input.deleted.contains(doc)) {
        longest = longest.max(Some((input.segment.document_len(doc)?, doc)));
    }
    let Some((text_bytes, doc)) = longest else { return Ok(()) };
    budget.permit_document(&input.segment.id(doc)?, text_bytes).map(drop)
}

/// Swaps `inputs` for `outputs` in `view`, and counts the inputs that were still there.
///
/// A document is live in the outputs only if it is still live in its input. That carries over the
/// deletes that arrived during the merge. It also covers an input that is gone: its documents were
/// all deleted, or live on in another process's merge.
fn replace(view: &View, inputs: &[Arc<Part>], outputs: &[Arc<OpenSegment>]) -> Result<(Edit, u64)> {
    let names = view.manifest.segments.iter().map(|entry| entry.file.name.as_str());
    let index_by_name: HashMap<&str, usize> = names.zip(0..).collect();
    let mut edit = Edit::nothing(view);
    edit.superseded = vec![RoaringBitmap::new(); outputs.len()];
    let mut still_there = 0;
    for input in inputs {
        let mut all = RoaringBitmap::new();
        all.insert_range(0..input.entry.documents);
        let index = index_by_name.get(input.entry.file.name.as_str()).copied();
        let deleted_now = index.map_or(&all, |index| &view.parts()[index].deleted);
        for doc in deleted_now - &input.deleted {
            let id = input.segment.id(doc)?;
            for (output, superseded) in outputs.iter().zip(&mut edit.superseded) {
                superseded.extend(output.find(&id)?);
            }
        }
        if let Some(index) = index {
            edit.deleted[index] = all;
            still_there += 1;
        }
    }
    Ok((edit, still_there))
}
