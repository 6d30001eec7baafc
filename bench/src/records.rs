//! The benchmark's files: byte strings, each after its length as a little-endian `u32`.
//!
//! A corpus alternates ids and texts. A cell has its k in decimal, and then its patterns.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};

pub fn read(path: &Path) -> Result<impl Iterator<Item = Result<Vec<u8>>>> {
    let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    let mut input = BufReader::new(file);
    let mut next = move || {
        if input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut len = [0; 4];
        input.read_exact(&mut len)?;
        let mut record = vec![0; u32::from_le_bytes(len) as usize];
        input.read_exact(&mut record)?;
        Ok(Some(record))
    };
    Ok(std::iter::from_fn(move || next().transpose()))
}

pub fn each_document(
    path: &Path,
    mut visit: impl FnMut(&str, Vec<u8>) -> Result<()>,
) -> Result<()> {
    let mut records = read(path)?;
    while let Some(id) = records.next() {
        let Some(text) = records.next() else { bail!("{} ends with an id", path.display()) };
        visit(str::from_utf8(&id?)?, text?)?;
    }
    Ok(())
}

pub struct Cell {
    pub k: usize,
    pub patterns: Vec<Vec<u8>>,
}

pub fn cell(path: &Path) -> Result<Cell> {
    let mut records = read(path)?;
    let k = records.next().with_context(|| format!("{} is empty", path.display()))??;
    Ok(Cell { k: str::from_utf8(&k)?.parse()?, patterns: records.collect::<Result<_>>()? })
}
