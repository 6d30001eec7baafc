//! Sizes and formats.

use topkd_index::Format;
use topkd_model::Stats;

use super::Snapshot;

fn add_component(stats: &mut Stats, name: &str, bytes: u64) {
    if bytes > 0 {
        *stats.components.entry(name.to_owned()).or_default() += bytes;
        stats.index_bytes += bytes;
    }
}

impl Snapshot {
    /// What a reader must understand to open it; `None` if it has no segments.
    pub fn newest_format(&self) -> Option<Format> {
        self.parts().iter().map(|part| part.segment.index.format()).max()
    }

    /// Its sizes, by component too, and the number of segments in each format.
    pub fn stats(&self) -> Stats {
        let mut stats = Stats::default();
        add_component(&mut stats, "manifests", self.contents.manifest_bytes);
        for part in self.parts() {
            let entry = &part.entry;
            stats.segments += 1;
            *stats.segment_formats.entry(part.segment.index.format().version()).or_default() += 1;
            stats.documents += u64::from(entry.documents - entry.deleted_documents());
            stats.text_bytes += entry.text_bytes - entry.deleted_text_bytes();
            stats.deleted_documents += u64::from(entry.deleted_documents());
            stats.deleted_text_bytes += entry.deleted_text_bytes();
            add_component(
                &mut stats,
                "deletes",
                entry.deletes.as_ref().map_or(0, |it| it.file.bytes),
            );
            for (name, bytes) in part.segment.index.components() {
                add_component(&mut stats, name, bytes);
            }
        }
        stats
    }
}
