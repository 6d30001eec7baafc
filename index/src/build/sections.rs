//! The steps of a build, from the indexed text to the sections of its file.

use libsais::IsValidOutputFor;
use topkd_succinct::{WaveletForest, Writer};

use super::space::Space;
use super::suffixes::{self, Symbol};
use super::{IndexedText, RowTables, rows};
use crate::buffer::Buffer;
use crate::fm::{Alphabet, FmIndex, LONGEST_SHORTCUT, Lines, Rows, SEPARATOR, Shortcuts};
use crate::format::Kind;
use crate::hit::ByCount;
use crate::listing::Listing;
use crate::scoring::ByScore;
use crate::text::TextBlocks;
use crate::{Error, Format, Layout, grid};

pub(super) type Sections = Vec<(Kind, Writer)>;

/// The bytes that `sections` take.
pub(super) fn size_of_all(sections: &[(Kind, Writer)]) -> u64 {
    sections.iter().map(|(_, section)| section.data().len() as u64).sum()
}

pub(super) fn section(kind: Kind, write: impl FnOnce(&mut Writer)) -> (Kind, Writer) {
    let mut out = Writer::default();
    write(&mut out);
    (kind, out)
}

/// All sections of a segment of `text`, of which `ids` and `scores` are ready.
pub(super) fn build(
    space: &Space,
    text: IndexedText,
    by_score: Option<&ByScore>,
    [ids, scores]: [(Kind, Writer); 2],
) -> Result<Sections, Error> {
    let documents = text.documents().len() as u32;
    let starts = text.starts().to_vec();
    let frequencies = text.byte_frequencies();
    if !WaveletForest::can_hold(&[&frequencies[..], &[documents]].concat()) {
        return Err(Error::Incompressible { len: text.len() - documents as usize });
    }
    let alphabet = Alphabet::new(|byte| frequencies[usize::from(byte)] > 0);
    let sorted = if alphabet.len() <= 256 {
        sort::<u8>(space, text, &alphabet)?
    } else {
        sort::<u16>(space, text, &alphabet)?
    };
    let Sorted { mut positions, mut lcp, transform, text, shortcuts } = sorted;
    let mut sections = vec![transform, ids, text, scores];
    sections.extend(shortcuts);

    let samples = space.samples(size_of_all(&sections));
    sections.extend(rows::sample(space, samples, &mut positions, lcp.as_deref_mut(), &starts));
    drop(starts);
    let Some(lcp) = lcp else { return Ok(sections) };

    // The rows that start with each byte. The separators' rows come before them all.
    let mut end = documents;
    let buckets = frequencies.map(|frequency| {
        end += frequency;
        Rows { start: end - frequency, end }
    });
    // `sample` has replaced each position by its document.
    let tables = RowTables { documents, docs: positions, lcp, buckets: buckets.to_vec() };
    let spent = size_of_all(&sections);
    if space.layout == Layout::Paper {
        let (points, listing) = rayon::join(
            || section(Kind::Grid, |out| grid::write(out, &tables)),
            || section(Kind::Listing, |out| Listing::write(out, &tables)),
        );
        sections.extend([points, listing]);
        sections.extend(space.counts_alone(&tables));
    } else {
        sections.extend(match by_score {
            None => space.top_lists(&tables, &ByCount, spent),
            Some(order) => space.top_lists(&tables, order, spent),
        });
    }
    Ok(sections)
}

/// All that needs the text itself.
struct Sorted {
    /// The suffix array.
    positions: Buffer<u32>,
    /// `None` if nothing is ranked.
    lcp: Option<Buffer<u32>>,
    transform: (Kind, Writer),
    /// The text blocks, or a self-index's line numbers.
    text: (Kind, Writer),
    shortcuts: Option<(Kind, Writer)>,
}

fn sort<S: Symbol>(space: &Space, text: IndexedText, alphabet: &Alphabet) -> Result<Sorted, Error>
where
    i32: IsValidOutputFor<S>,
{
    let documents = text.documents().len();
    let rows = text.len();
    let write_text = |text: &IndexedText| match space.has_text_blocks() {
        true => Buffer::sparse(rows)
            .map(|scratch| section(Kind::TextBlocks, |out| TextBlocks::write(out, text, scratch))),
        false => Ok(section(Kind::Lines, |out| Lines::write(out, text.documents()))),
    };
    // A lone document may be huge, and is built one step at a time to need less memory.
    let written = (!space.has_ranker()).then(|| write_text(&text)).transpose()?;
    let symbols = text.symbols::<S>(alphabet)?;
    // The text's section or, if that has yet to be written, the text. Otherwise the text is freed here.
    let section_or_text = written.ok_or(text);
    // Sorting takes one thread. The others meanwhile compress the text, and have the kernel clear the
    // pages of the next arrays.
    let (positions, meanwhile) = rayon::join(
        || suffixes::sort(&symbols),
        || {
            let section = section_or_text.or_else(|text| write_text(&text))?;
            let lcp = space.has_ranker().then(|| Buffer::resident(rows + 1)).transpose()?;
            Ok::<_, Error>((section, Buffer::<S>::resident(rows)?, lcp))
        },
    );
    let positions = positions?;
    let (text, mut bwt, mut lcp) = meanwhile?;

    let prefix = |row: u32| {
        let suffix = symbols[positions[row as usize] as usize..].iter().map(|&it| it.into());
        let mut bytes = [0; LONGEST_SHORTCUT];
        let in_document = bytes.iter_mut().zip(suffix.take_while(|&symbol| symbol != SEPARATOR));
        let len = in_document.map(|(byte, symbol)| *byte = alphabet.byte(symbol)).count();
        (bytes, len)
    };
    let write_shortcuts =
        || section(Kind::Shortcuts, |out| Shortcuts::write(out, rows as u32, prefix));
    let ((), shortcuts) = rayon::join(
        || {
            suffixes::fill_rows(&symbols, &positions, &mut bwt, lcp.as_deref_mut(), |len| {
                space.least_rows_past(len)
            })
        },
        || (space.format > Format::V1).then(write_shortcuts),
    );
    drop(symbols);
    let transform = section(Kind::Text, |out| FmIndex::write(out, documents, alphabet, &bwt));
    Ok(Sorted { positions, lcp, transform, text, shortcuts })
}
