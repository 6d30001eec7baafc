//! Where `topkd index` puts its documents: a collection that is opened or created as late as can be,
//! so that a mistaken call leaves nothing behind.

use anyhow::{Result, bail};
use topkd_input::{self as input, InputDocument};
use topkd_model::{Document, Ranking, Settings};

use crate::Usage;
use crate::args::{self, Creation};
use crate::target::{Address, Target, Writer};

/// How much input a new collection's average length is taken from.
const SAMPLE_BYTES: usize = 16 << 20;
/// What a held document counts for beside its id and text.
const DOCUMENT_BYTES: usize = 128;

type Opened = (Box<dyn Target>, Box<dyn Writer>);

pub struct Intake<'a> {
    address: &'a Address,
    args: &'a args::Index,
    reads_weights: bool,
    /// The documents that came before the collection was opened.
    held: Vec<Document>,
    sample: LengthSample,
    opened: Option<Opened>,
}

/// The lengths of the first documents.
#[derive(Default)]
pub struct LengthSample {
    documents: usize,
    text_bytes: usize,
    /// What it takes to hold them.
    memory: usize,
}

impl LengthSample {
    pub fn add(&mut self, document: &InputDocument<'_>) {
        if !self.is_full() {
            self.documents += 1;
            self.text_bytes += document.text.len();
            self.memory += document.id.len() + document.text.len() + DOCUMENT_BYTES;
        }
    }

    fn is_full(&self) -> bool {
        self.memory > SAMPLE_BYTES
    }
}

/// The input flags, with weights read exactly if the collection ranks by them.
pub fn input_options(
    address: &Address,
    creation: &Creation,
    flags: &input::Options,
) -> Result<input::Options> {
    let Creation { ranking, average_length, .. } = creation;
    if average_length.is_some() && ranking.as_deref() != Some("bm25") {
        bail!(Usage("--average-length goes with --ranking bm25".into()));
    }
    creation.settings().resolve(&Settings::new()).map_err(|error| Usage(error.to_string()))?;

    // Whatever keeps it from opening now is reported when it is opened for writing.
    let stored = || Some(address.open().and_then(|target| target.settings()).ok()?.ranking);
    let mut options = flags.clone();
    if ranking.clone().or_else(stored).as_deref() == Some(Ranking::Weight.name()) {
        options.weight_field.get_or_insert_with(|| "weight".into());
    } else if options.weight_field.is_some() {
        bail!(Usage("--weight-field needs a collection created with --ranking weight".into()));
    }
    Ok(options)
}

impl<'a> Intake<'a> {
    pub fn new(address: &'a Address, args: &'a args::Index, options: &input::Options) -> Self {
        let reads_weights = options.weight_field.is_some();
        Self {
            address,
            args,
            reads_weights,
            held: Vec::new(),
            sample: LengthSample::default(),
            opened: None,
        }
    }

    pub fn upsert(&mut self, document: InputDocument<'_>) -> Result<()> {
        if self.opened.is_none() {
            self.sample.add(&document);
            if needs_average(&self.args.creation) && !self.sample.is_full() {
                self.held.push(document.into_owned());
                return Ok(());
            }
            self.opened = Some(self.open()?);
        }
        self.opened.as_mut().map_or(Ok(()), |(_, writer)| writer.upsert(document))
    }

    /// Documents that stay even if this is dropped now.
    pub fn committed(&self) -> u64 {
        self.opened.as_ref().map_or(0, |(_, writer)| writer.committed())
    }

    /// The collection, and a writer that has been given every document.
    pub fn finish(mut self) -> Result<Opened> {
        self.opened.take().map_or_else(|| self.open(), Ok)
    }

    fn open(&mut self) -> Result<Opened> {
        let creation = &self.args.creation;
        let target = open_or_create(self.address, creation, &self.sample)?;
        check_settings(&*target, self.address, creation, self.reads_weights)?;
        let mut writer = target.writer(&self.args.resources)?;
        for document in std::mem::take(&mut self.held) {
            writer.upsert(document.borrowed().map_text(Into::into))?;
        }
        Ok((target, writer))
    }
}

fn needs_average(creation: &Creation) -> bool {
    creation.ranking.as_deref() == Some("bm25") && creation.average_length.is_none()
}

/// A collection that exists keeps its own settings, which are for [`check_settings`] to judge.
pub fn open_or_create(
    address: &Address,
    creation: &Creation,
    sample: &LengthSample,
) -> Result<Box<dyn Target>> {
    let mut asked = creation.settings();
    if needs_average(creation) {
        if sample.documents == 0 && address.open().and_then(|target| target.settings()).is_err() {
            bail!(Usage("there are no documents to average; give --average-length".into()));
        }
        let average = sample.text_bytes as f64 / sample.documents.max(1) as f64;
        asked.average_length = Some(average.max(1.0));
    }
    address.open_or_create(&asked)
}

/// Fails unless the collection is as the flags ask.
pub fn check_settings(
    target: &dyn Target,
    address: &Address,
    asked: &Creation,
    reads_weights: bool,
) -> Result<()> {
    let own = target.settings()?;
    let ranks_by_weight = own.ranking == Ranking::Weight.name();
    for (flag, own, asked) in [
        ("--layout", own.layout, asked.layout.map(|layout| layout.to_string())),
        ("--ranking", own.ranking, asked.ranking.clone()),
        (
            "--average-length",
            own.average_length.unwrap_or(0.0).to_string(),
            asked.average_length.map(|n| n.to_string()),
        ),
        ("--shards", own.shards.to_string(), asked.shards.map(|n| n.to_string())),
        ("--replicas", own.replicas.to_string(), asked.replicas.map(|n| n.to_string())),
    ] {
        if let Some(asked) = asked.filter(|asked| *asked != own) {
            bail!(Usage(format!(
                "{address} was created with {flag} {own}, which cannot change; for a copy, run \
                 `topkd export {address} | topkd index NEW - {flag} {asked}`"
            )));
        }
    }
    if ranks_by_weight && !reads_weights {
        bail!("{address} turns out to rank by weight; run again with --ranking weight");
    }
    Ok(())
}
