//! The memory that snippets and positions take, measured by an allocator that counts for each thread.
#![allow(unsafe_code)]

use std::alloc::{self, GlobalAlloc, System};
use std::cell::Cell;

use super::*;

thread_local! {
    static IN_USE: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
}

struct CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

// SAFETY: every call goes to the system's allocator unchanged, and counting allocates nothing.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: alloc::Layout) -> *mut u8 {
        IN_USE.set(IN_USE.get() + layout.size() as isize);
        PEAK.set(PEAK.get().max(IN_USE.get()));
        // SAFETY: the caller's promises are those that `System` asks for.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: alloc::Layout) {
        IN_USE.set(IN_USE.get() - layout.size() as isize);
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Checks the snippets of `pattern` in all of `texts`. Returns the most bytes that were in use for
/// them at any time, beyond those of the answer, with text blocks or without.
fn scratch_bytes(texts: &[Vec<u8>], pattern: &[u8], limit: usize) -> isize {
    // The others are self-indexes like these, and `paper` is slow to build.
    let kinds = [WITH_BLOCKS, (Format::V2, Layout::Small), (Format::V1, Layout::Compact)];
    let each = kinds.map(|kind| scratch_bytes_in(&build_as(kind, texts), texts, pattern, limit));
    each.into_iter().max().unwrap()
}

fn scratch_bytes_in(segment: &Segment, texts: &[Vec<u8>], pattern: &[u8], limit: usize) -> isize {
    let docs = Vec::from_iter((0..segment.documents()).map(DocId));
    let matches = segment.search(pattern).unwrap();
    PEAK.set(IN_USE.get());
    let snippets = matches.snippets(&docs, limit).unwrap();
    let scratch = PEAK.get() - IN_USE.get();

    assert_eq!(snippets.len(), texts.len());
    for (text, snippets) in texts.iter().zip(snippets) {
        let mut expected = naive_offsets(text, pattern);
        expected.truncate(limit);
        assert_eq!(Vec::from_iter(snippets.iter().map(|snippet| snippet.offset)), expected);
    }
    scratch
}

fn runs(runs: &[(u8, usize)]) -> Vec<u8> {
    runs.iter().flat_map(|&(byte, len)| std::iter::repeat_n(byte, len)).collect()
}

#[test]
fn a_snippet_takes_no_memory_for_each_occurrence() {
    let text = runs(&[(b'x', 600_000), (b'a', 400_000)]);
    let bytes = scratch_bytes(&[text], b"a", 1);
    assert!(bytes < 1 << 20, "{bytes}");
}

#[test]
fn walking_from_many_late_occurrences_takes_little_memory() {
    // So late that the scan gives up, and every occurrence is walked to an anchor.
    let text = runs(&[(b'x', 2_100_000), (b'a', 20_000)]);
    let bytes = scratch_bytes(&[text, b"xa".to_vec()], b"a", 3);
    assert!(bytes < 1 << 20, "{bytes}");
}

#[test]
fn a_long_pattern_is_not_decoded_for_all_documents_at_once() {
    let text = runs(&[(b'b', 1), (b'a', 100_000)]);
    let bytes = scratch_bytes(&vec![text.clone(); 32], &text, 1);
    assert!(bytes < 4 << 20, "{bytes}");
}

#[test]
fn the_context_of_many_snippets_is_not_decoded_at_once() {
    let bytes = scratch_bytes(&vec![runs(&[(b'a', 2000)]); 16], b"a", 1000);
    assert!(bytes < 2 << 20, "{bytes}");
}

#[test]
fn positions_take_no_memory_for_each_occurrence() {
    let texts = [runs(&[(b'a', 400_000)]), b"xa".to_vec()];
    for kind in KINDS {
        let segment = build_as(kind, &texts);
        let matches = segment.search(b"a").unwrap();
        PEAK.set(IN_USE.get());
        assert_eq!(matches.positions(|_| true).unwrap().map(Result::unwrap).count(), 400_001);
        let bytes = PEAK.get() - IN_USE.get();
        assert!(bytes < 2 << 20, "{kind:?}: {bytes}");
    }
}
