//! Counts of all that was skipped, replaced or converted, so that none of it is silent.

use super::Sink;

/// Notices of one kind after which the summary's count has to do.
const NOTICES_OF_A_KIND: u64 = 5;

/// What reading the inputs came to.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Summary {
    /// Documents handed to the sink, repeats included.
    pub records: u64,
    /// Their size.
    pub text_bytes: u64,
    /// Records whose id an earlier record had. Only the first ids are remembered.
    pub repeated_ids: u64,
    /// Documents that had no weight, where weights were wanted.
    pub without_weight: u64,
    /// What walks left out.
    pub ignored: Ignored,
    /// Records passed over under `--skip-errors`.
    pub bad_records: u64,
    /// Files not read to their end under `--skip-errors`.
    pub abandoned_files: u64,
    /// Titles, repeated headers and comments.
    pub other_lines: u64,
    /// Files of a record format with nothing in them.
    pub files_without_records: u64,
    /// Files converted to UTF-8.
    pub converted_files: u64,
    /// Documents that lost a UTF-8 byte-order mark.
    pub removed_marks: u64,
    /// Documents with invalid UTF-8 and no NUL.
    pub invalid_documents: u64,
    /// Documents with invalid UTF-8 and NUL.
    pub binary_documents: u64,
    /// File names that are not UTF-8.
    pub escaped_names: u64,
}

/// What a walk left out. An ignored folder is not entered, so its files are not counted.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Ignored {
    /// Files that ignore files or globs exclude.
    pub files: u64,
    /// Such folders, those of version control, and indexes.
    pub folders: u64,
    /// Symbolic links, sockets, pipes and devices.
    pub links_and_special_files: u64,
}

impl Ignored {
    pub(super) fn add(&mut self, other: Self) {
        self.files += other.files;
        self.folders += other.folders;
        self.links_and_special_files += other.links_and_special_files;
    }
}

impl Summary {
    /// One line for each count that is not zero.
    pub fn remarks(&self) -> Vec<String> {
        let Ignored { files, folders, links_and_special_files: links } = self.ignored;
        let lines = [
            (files, "ignored ", "file", " (.gitignore, .ignore, --include, --exclude)"),
            (folders, "ignored ", "folder", " (the same, version control, or an index)"),
            (links, "ignored ", "symbolic link or special file", " (see --follow-links)"),
            (self.repeated_ids, "found ", "repeated id", ": the last record of each is kept"),
            (
                self.without_weight,
                "gave weight 1 to ",
                "document",
                " with none (see --weight-field)",
            ),
            (self.bad_records, "skipped ", "bad record", ""),
            (self.abandoned_files, "skipped all or the rest of ", "file", ""),
            (self.other_lines, "passed over ", "title, header or comment line", ""),
            (self.files_without_records, "found no records in ", "file", ""),
            (self.converted_files, "converted ", "file", " to UTF-8"),
            (self.removed_marks, "removed the byte-order mark of ", "file", ""),
            (self.invalid_documents, "kept the invalid UTF-8 of ", "document", ""),
            (self.binary_documents, "stored ", "binary document", " unchanged"),
            (self.escaped_names, "escaped bytes as \\xNN in ", "file name", ""),
        ];
        lines
            .into_iter()
            .filter(|&(count, ..)| count > 0)
            .map(|(count, before, noun, after)| format!("{before}{}{after}", counted(count, noun)))
            .collect()
    }
}

/// `1 file`, `2,048 files`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}

/// Counts an event, and tells the user of the first few.
pub(super) fn tally(count: &mut u64, sink: &mut dyn Sink, message: impl FnOnce() -> String) {
    *count += 1;
    if *count <= NOTICES_OF_A_KIND {
        sink.notice(&message());
    }
}
