//! `topkd index`.

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use topkd_input::{self as input, InputDocument, Reader, Sink, Summary, counted};
use topkd_model::json::CommandIndexed;

use super::intake::{Intake, input_options};
use crate::args::{self, Resources};
use crate::output::{Output, size};
use crate::progress::Progress;
use crate::target::{Address, Target, is_collection};

/// Takes the documents that are read, one by one.
type EachDocument<'a> = dyn FnMut(InputDocument<'_>) -> Result<()> + 'a;

/// Who builds the index of what is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Builder {
    Here,
    Server,
}

pub fn index(args: &args::Index, out: &mut Output) -> Result<()> {
    let address = Address::parse(&args.collection.target)?;
    input::check_paths(&args.inputs, &args.input)?;
    if let Some(collection) =
        args.inputs.iter().find(|input| input.is_dir() && is_collection(input))
    {
        let path = collection.display();
        bail!("{path} is a collection; copy it with `topkd export {path} | topkd index TARGET -`");
    }
    let options = input_options(&address, &args.creation, &args.input)?;
    let progress = Progress::start("looking for files");
    let builder = match address {
        Address::Local(_) => Builder::Here,
        Address::Remote { .. } => Builder::Server,
    };
    if builder == Builder::Server {
        rehearse(&args.inputs, &options, &progress)?;
    }

    let mut intake = Intake::new(&address, args, &options);
    let summary =
        read(&args.inputs, &options, builder, &progress, &mut |document| intake.upsert(document));
    let mut summary = summary.map_err(|error| explain_failure(error, intake.committed()))?;
    if summary.records == 0 {
        for folder in args.inputs.iter().filter(|input| input.is_dir()) {
            input::check_not_all_ignored(folder, &options, is_collection)?;
        }
    }
    let (target, writer) = intake.finish()?;
    progress.spin("building the index");
    let written = writer.commit()?;
    maintain(&*target, &args.resources, &progress);
    drop(progress);

    // A server counts repeats within a batch, the reader those among the first ids.
    summary.repeated_ids = summary.repeated_ids.max(written.repeated);
    for remark in summary.remarks().iter().chain(&written.warnings) {
        out.remark(remark)?;
    }
    let added = summary.records.saturating_sub(summary.repeated_ids);
    let replaced = added.saturating_sub(written.new);
    let json = CommandIndexed {
        added,
        replaced,
        repeated_ids: summary.repeated_ids,
        ignored_files: summary.ignored.files + summary.ignored.links_and_special_files,
        ignored_folders: summary.ignored.folders,
        skipped_records: summary.bad_records,
        skipped_files: summary.abandoned_files,
        converted_files: summary.converted_files,
    };
    let mut sentence =
        format!("added {} ({})", counted(added, "document"), size(summary.text_bytes));
    if replaced > 0 {
        sentence += &format!(", replacing {}", counted(replaced, "older one"));
    }
    Ok(out.report(&json, &sentence)?)
}

/// The write is safe by now, so a merge that fails is no reason to fail the command.
pub fn maintain(target: &dyn Target, resources: &Resources, progress: &Progress) {
    progress.spin("merging segments");
    if let Err(error) = target.maintain(resources) {
        progress.say(&format!("warning: the write is saved, but merging failed: {error:#}"));
    }
}

/// Reads inputs into `each`, with notices and progress on standard error.
pub fn read(
    inputs: &[PathBuf],
    options: &input::Options,
    builder: Builder,
    progress: &Progress,
    each: &mut EachDocument<'_>,
) -> Result<Summary, input::Error> {
    let total = progress.is_watched().then(|| input::total_bytes(inputs, options, is_collection));
    progress.measure("indexing", total.flatten());
    let mut sink = Forward { each, progress, has_notices: true };
    Reader::new(options, &mut sink)
        .guarded(&memory_guard(builder))
        .read_paths(inputs, is_collection)
}

/// Stops at a document that cannot even be read into memory. Whether there is enough to build it
/// is for the writer to say, once its length is known.
pub fn memory_guard(builder: Builder) -> impl Fn(input::Pending) -> std::io::Result<()> {
    // Parsing takes up to two more copies. A build takes far more, so that refuses nothing that
    // could be built here. A client may get by with less.
    let copies = if builder == Builder::Here { 2 } else { 1 };
    input::within_memory(copies, topkd_store::available_memory)
}

/// Hands documents to a closure, and shows notices and progress on standard error.
pub struct Forward<'a, 'e> {
    pub each: &'a mut EachDocument<'e>,
    pub progress: &'a Progress,
    pub has_notices: bool,
}

impl Sink for Forward<'_, '_> {
    fn document(&mut self, document: InputDocument<'_>) -> Result<()> {
        (self.each)(document)
    }

    fn notice(&mut self, message: &str) {
        if self.has_notices {
            self.progress.say(message);
        }
    }

    fn progress(&mut self, bytes: u64) {
        self.progress.set_bytes(bytes);
    }
}

/// A server commits batch by batch, so a bad record has to be found before the first is sent.
/// Reading twice costs a few percent of the indexing. A pipe cannot be read twice.
fn rehearse(inputs: &[PathBuf], options: &input::Options, progress: &Progress) -> Result<()> {
    let Some(total) = input::total_bytes(inputs, options, is_collection) else {
        return Ok(());
    };
    progress.measure("checking the input", Some(total));
    let mut sink = Forward { each: &mut |_| Ok(()), progress, has_notices: false };
    let guard = memory_guard(Builder::Server);
    let checked = Reader::new(options, &mut sink).guarded(&guard).read_paths(inputs, is_collection);
    checked.map(drop).map_err(|error| explain_failure(error, 0))
}

/// Says what state the collection is left in, and the way forward.
fn explain_failure(error: input::Error, committed: u64) -> anyhow::Error {
    let state = match committed {
        0 => "nothing was added".to_owned(),
        _ => format!("{} had been added; a second run is safe", counted(committed, "document")),
    };
    match error {
        input::Error::Sink(error) if committed == 0 => error,
        input::Error::Usage(_) => error.into(),
        input::Error::Input { .. } => {
            anyhow!("{error} ({state}; --skip-errors goes on without it)")
        }
        _ => anyhow!("{error} ({state})"),
    }
}

/// Adds the way forward to the error of a file or a record that could not be read.
pub fn with_way_forward(error: input::Error) -> anyhow::Error {
    match error {
        input::Error::Input { .. } => anyhow!("{error} (--skip-errors goes on without it)"),
        _ => error.into(),
    }
}
