//! The bytes of a folder's files in a sync record.

use std::collections::BTreeSet;

use topkd_store::DocumentKey;

use super::folder::{File, FileDocument, Folder, State};
use super::listing::Stamp;
use super::paths::RelativePath;

#[derive(Default)]
pub struct Encoder {
    pub bytes: Vec<u8>,
}

impl Encoder {
    /// Writes the folder's deletions, and what it has at each of `paths`: a file or none.
    pub fn folder<'a>(
        &mut self,
        folder: &Folder,
        paths: impl ExactSizeIterator<Item = &'a RelativePath>,
    ) {
        self.number(folder.deletions.len() as u64);
        for id in &folder.deletions {
            self.string(id.as_bytes());
        }
        self.number(paths.len() as u64);
        for path in paths {
            self.string(&path.0);
            let file = folder.files.get(path);
            self.number(file.is_some().into());
            file.inspect(|file| self.file(path, file));
        }
    }

    fn file(&mut self, path: &RelativePath, file: &File) {
        self.number(file.stamp.portable.into());
        self.hash(file.stamp.exact);
        self.number(file.documents.len() as u64);
        for document in &file.documents {
            let is_named_by_path = document.id.bytes().eq(path.with_slashes());
            self.number(is_named_by_path.into());
            if !is_named_by_path {
                self.string(document.id.as_bytes());
            }
            self.hash(document.hash);
            match document.state {
                State::Pending => self.number(0),
                State::Shadowed => self.number(1),
                State::Stored(key) => {
                    self.number(2);
                    self.hash(key.segment);
                    self.number(key.number.into());
                }
            }
        }
    }

    /// LEB128.
    fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }

    fn hash(&mut self, hash: u64) {
        self.bytes.extend_from_slice(&hash.to_le_bytes());
    }

    fn string(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.bytes.extend_from_slice(bytes);
    }
}

/// What [`Encoder::folder`] wrote.
pub struct DecodedFolder {
    pub deletions: BTreeSet<String>,
    pub files: Vec<(RelativePath, Option<File>)>,
}

/// Each method gives `None` if the bytes are not what an [`Encoder`] writes.
pub struct Decoder<'a>(pub &'a [u8]);

impl<'a> Decoder<'a> {
    pub fn folder(&mut self) -> Option<DecodedFolder> {
        let deletions = self.list(Self::id)?.into_iter().collect();
        let files = self.list(|decoder| {
            let path = decoder.path()?;
            let file = if decoder.number()? == 0 { None } else { Some(decoder.file(&path)?) };
            Some((path, file))
        })?;
        Some(DecodedFolder { deletions, files })
    }

    fn file(&mut self, path: &RelativePath) -> Option<File> {
        let portable = self.number()?.try_into().ok()?;
        let exact = self.hash()?;
        let documents = self.list(|decoder| decoder.document(path))?;
        Some(File { stamp: Stamp { portable, exact }, documents })
    }

    fn document(&mut self, path: &RelativePath) -> Option<FileDocument> {
        let id = match self.number()? {
            0 => self.id()?,
            _ => String::from_utf8(path.with_slashes().collect()).ok()?,
        };
        let hash = self.hash()?;
        let state = match self.number()? {
            0 => State::Pending,
            1 => State::Shadowed,
            2 => {
                let segment = self.hash()?;
                let number = self.number()?.try_into().ok()?;
                State::Stored(DocumentKey { segment, number })
            }
            _ => return None,
        };
        Some(FileDocument { id, hash, state })
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let len = self.number()?;
        // The length is not trusted until that many items have been read.
        let mut items = Vec::with_capacity(len.min(1024) as usize);
        for _ in 0..len {
            items.push(item(self)?);
        }
        Some(items)
    }

    fn path(&mut self) -> Option<RelativePath> {
        Some(RelativePath(self.string()?.to_vec()))
    }

    fn id(&mut self) -> Option<String> {
        str::from_utf8(self.string()?).ok().map(str::to_owned)
    }

    fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for group in 0..10 {
            let byte = *self.0.split_off_first()?;
            number |= u64::from(byte & 0x7f) << (7 * group);
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    fn hash(&mut self) -> Option<u64> {
        Some(u64::from_le_bytes(self.0.split_off(..8)?.try_into().ok()?))
    }

    fn string(&mut self) -> Option<&'a [u8]> {
        let len: usize = self.number()?.try_into().ok()?;
        self.0.split_off(..len)
    }
}
