//! CSV and TSV: finds the header and the separator, then reads a record from each row.

use std::cmp::Reverse;

use super::Options;
use super::delimited::{Dialect, Row, Rows};
use super::error::Fault;
use super::fields::{Best, Field};
use super::lines::Lines;
use super::lookahead::Lookahead;
use super::records::{Record, Records};

/// The header is looked for in this many rows that are not blank, within this many bytes.
const HEADER_ROWS: usize = 50;
const HEADER_BYTES: usize = 1 << 20;

pub(super) struct Table<'a> {
    rows: Rows<'a>,
    row: Row,
    header: Header,
    id_column: Option<usize>,
    text_column: usize,
    weight_column: Option<usize>,
    other_lines: u64,
}

/// A row that may be the header.
struct Header {
    dialect: Dialect,
    line: u64,
    names: Vec<Vec<u8>>,
    /// How many of the wanted fields, the id and the text, it does not name.
    lacking_fields: usize,
}

impl<'a> Table<'a> {
    /// Returns `None` for a file with no rows.
    pub fn open(
        mut input: Lookahead<'a>,
        usual_separator: u8,
        options: &Options,
    ) -> Result<Option<Self>, Fault> {
        let start = input.peek(HEADER_BYTES)?;
        let Some(header) = find_header(start, usual_separator, options) else {
            if start.len() < HEADER_BYTES && start.iter().all(|byte| b" \t\r\n,;|\"".contains(byte))
            {
                return input.take_error().map_or(Ok(None), |error| Err(error.into()));
            }
            return Err(Fault::from_line(1, "found no header row"));
        };
        let column =
            |field| header.column(field).map_err(|cause| Fault::from_line(header.line, cause));
        let columns = column(Field::text(options))
            .and_then(|text| Ok((Field::id(options).map(column).transpose()?, text)));
        let (id_column, text_column) =
            columns.map_err(|fault| input.take_error().map_or(fault, Fault::from))?;
        let is_named =
            |field: &Field| header.names.iter().any(|name| field.likeness(name).is_some());
        let weight_column = Field::weight(options).filter(is_named).map(column).transpose()?;

        // Titles are passed over as lines, since a quote in one need not be closed.
        let mut lines = Lines::new(input);
        let mut title = Vec::new();
        let mut other_lines = 0;
        while lines.number() + 1 < header.line && lines.read(&mut title, usize::MAX)? {
            let is_filler =
                |byte: &u8| byte.is_ascii_whitespace() || *byte == header.dialect.separator;
            other_lines += u64::from(!title.iter().all(is_filler));
        }
        let mut rows = Rows::new(lines, header.dialect);
        let mut row = Row::default();
        rows.read(&mut row)?;
        Ok(Some(Self { rows, row, header, id_column, text_column, weight_column, other_lines }))
    }

    /// Files joined with `cat` repeat the header, perhaps after a byte-order mark.
    fn row_is_header(&self) -> bool {
        let names = &self.header.names;
        let mut pairs = names.iter().zip(self.row.cells());
        names.len() > 1
            && self.row.width() == names.len()
            && pairs.all(|(name, cell)| bare_name(cell) == name)
    }

    fn cell(&self, column: usize) -> Result<&[u8], Fault> {
        self.row.cell(column).ok_or_else(|| {
            let name = String::from_utf8_lossy(&self.header.names[column]);
            Fault::record(self.row.line, format!("the row ends before the column \"{name}\""))
        })
    }
}

impl Records for Table<'_> {
    fn next(&mut self, record: &mut Record) -> Result<bool, Fault> {
        loop {
            if !self.rows.read(&mut self.row)? {
                return Ok(false);
            }
            if self.row_is_header() {
                self.other_lines += 1;
            } else if self.row.width() > 0 {
                break;
            }
        }
        record.line = self.row.line;
        let cells = self.row.width();
        let columns = self.header.names.len();
        if cells > columns {
            let separator = char::from(self.header.dialect.separator);
            return Err(Fault::record(
                record.line,
                format!(
                    "the row has {cells} cells but the header has {columns}; a cell that holds \
                     {separator:?} needs quotes around it"
                ),
            ));
        }
        self.cell(self.text_column)?.clone_into(&mut record.text);
        if let Some(column) = self.weight_column {
            record.set_weight(self.row.cell(column).unwrap_or_default())?;
        }
        if let Some(column) = self.id_column {
            match self.cell(column)?.trim_ascii() {
                [] => return Err(Fault::record(record.line, "the id is empty")),
                id => record.set_id(id)?,
            }
        }
        Ok(true)
    }

    fn free_buffers(&mut self) {
        self.rows.free_buffer();
        self.row = Row::default();
    }

    fn other_lines(&self) -> u64 {
        self.other_lines
    }
}

impl Header {
    fn new(row: &Row, dialect: Dialect, options: &Options) -> Self {
        let cells = || row.cells().take(row.width());
        let is_spaced = row.width() > 1
            && cells().skip(1).all(|cell| cell.starts_with(b" "))
            && !cells().take(1).any(|cell| cell.starts_with(b" "));
        let names: Vec<_> = cells().map(|cell| bare_name(cell).to_vec()).collect();
        let wanted = Field::id(options).into_iter().chain([Field::text(options)]);
        let lacking_fields =
            wanted.filter(|field| names.iter().all(|name| field.likeness(name).is_none())).count();
        Self { dialect: Dialect { is_spaced, ..dialect }, line: row.line, names, lacking_fields }
    }

    fn column(&self, field: Field) -> Result<usize, String> {
        let mut best = Best::new();
        for (column, name) in self.names.iter().enumerate() {
            if let Some(likeness) = field.likeness(name) {
                best.offer(likeness, column);
            }
        }
        match best.found {
            Some(_) if best.is_ambiguous => Err(field.ambiguous()),
            Some((_, column)) => Ok(column),
            None => Err(field.missing(self.names.iter().map(Vec::as_slice))),
        }
    }
}

fn bare_name(cell: &[u8]) -> &[u8] {
    cell.strip_prefix(super::encoding::UTF8_MARK).unwrap_or(cell).trim_ascii()
}

/// Whether these first bytes hold a header with several columns, the wanted ones among them.
pub(super) fn has_header(start: &[u8], options: &Options) -> bool {
    find_header(start, b',', options)
        .is_some_and(|header| header.lacking_fields == 0 && header.names.len() > 1)
}

/// The first row that names the wanted fields under some separator. Failing that, the row most like
/// a header, so that the error can list its names.
fn find_header(start: &[u8], usual_separator: u8, options: &Options) -> Option<Header> {
    let mut separators = vec![usual_separator, b',', b';', b'\t', b'|'];
    if let [b's', b'e', b'p', b'=', declared, b'\r' | b'\n', ..] = start {
        separators = vec![*declared];
    }
    let mut candidates = Vec::new();
    for separator in separators {
        let dialect = Dialect { separator, has_quotes: !options.no_quotes, is_spaced: false };
        let mut rows = Rows::new(Lines::new(Lookahead::new(start)), dialect);
        let mut row = Row::default();
        let mut rows_left = HEADER_ROWS;
        while rows_left > 0 {
            match rows.read(&mut row) {
                Ok(false) => break,
                Ok(true) if row.width() == 0 => continue,
                Ok(true) => candidates.push(Header::new(&row, dialect, options)),
                Err(_) => {}
            }
            let is_found = candidates.last().is_some_and(|last| {
                last.lacking_fields == 0 && last.dialect.separator == separator
            });
            rows_left = if is_found { 0 } else { rows_left - 1 };
        }
    }
    candidates.into_iter().min_by_key(|header| {
        let is_title = header.lacking_fields > 0 && header.names.len() == 1;
        (header.lacking_fields, is_title, header.line, Reverse(header.names.len()))
    })
}
