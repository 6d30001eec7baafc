//! Where `topkd index` puts its documents: a collection that is opened or created as late as can be,
//! so that a mistaken call leaves nothing behind.

use anyhow::{Result, bail};
use topkd_input::{self as input, InputDocument};
use topkd_model::{Document, NamedSettings, Ranking, Settings};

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
    /// The documents that came before the collection was opened, and their size.
    held: Vec<Document>,
    held_bytes: usize,
    opened: Option<Opened>,
}

/// The input flags, with weights read exactly if the collection ranks by them.
pub fn input_options(address: &Address, args: &args::Index) -> Result<input::Options> {
    let Creation { ranking, average_length, .. } = &args.creation;
    if average_length.is_some() && ranking.as_deref() != Some("bm25") {
        bail!(Usage("--average-length goes with --ranking bm25".into()));
    }
    args.creation.settings().resolve(&Settings::new()).map_err(|error| Usage(error.to_string()))?;

    // Whatever keeps it from opening now is reported when it is opened for writing.
    let stored = || Some(address.open().and_then(|target| target.settings()).ok()?.ranking);
    let mut options = args.input.clone();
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
        Self { address, args, reads_weights, held: Vec::new(), held_bytes: 0, opened: None }
    }

    pub fn upsert(&mut self, document: InputDocument<'_>) -> Result<()> {
        if self.opened.is_none() {
            self.held_bytes += document.id.len() + document.text.len() + DOCUMENT_BYTES;
            if self.needs_average() && self.held_bytes <= SAMPLE_BYTES {
                self.held.push(document.into_owned());
                return Ok(());
            }
            self.opened = Some(self.open(Some(document.text.len()))?);
        }
        self.opened.as_mut().map_or(Ok(()), |(_, writer)| writer.upsert(document))
    }

    /// Documents that stay even if this is dropped now.
    pub fn committed(&self) -> u64 {
        self.opened.as_ref().map_or(0, |(_, writer)| writer.committed())
    }

    /// The collection, and a writer that has been given every document.
    pub fn finish(mut self) -> Result<Opened> {
        self.opened.take().map_or_else(|| self.open(None), Ok)
    }

    fn needs_average(&self) -> bool {
        let Creation { ranking, average_length, .. } = &self.args.creation;
        ranking.as_deref() == Some("bm25") && average_length.is_none()
    }

    fn open(&mut self, next_len: Option<usize>) -> Result<Opened> {
        let address = self.address;
        let mut asked = self.args.creation.settings();
        if self.needs_average() {
            let lens: Vec<usize> =
                self.held.iter().map(|document| document.text.len()).chain(next_len).collect();
            if lens.is_empty() && address.open().and_then(|target| target.settings()).is_err() {
                bail!(Usage("there are no documents to average; give --average-length".into()));
            }
            let average = lens.iter().sum::<usize>() as f64 / lens.len().max(1) as f64;
            asked.average_length = Some(average.max(1.0));
        }
        let target = address.open_or_create(&asked)?;
        let own = target.settings()?;
        let ranks_by_weight = own.ranking == Ranking::Weight.name();
        check_settings(own, address, &self.args.creation)?;
        if ranks_by_weight && !self.reads_weights {
            bail!("{address} turns out to rank by weight; run again with --ranking weight");
        }
        let mut writer = target.writer(&self.args.resources)?;
        for document in std::mem::take(&mut self.held) {
            writer.upsert(document.borrowed().map_text(Into::into))?;
        }
        Ok((target, writer))
    }
}

fn check_settings(own: NamedSettings, address: &Address, asked: &Creation) -> Result<()> {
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
    Ok(())
}
