//! What `--explain` says, on standard error.

use std::io;

use topkd_input::counted;
use topkd_model::Explanation;

use crate::output::{Output, harmless, size};

/// No more strings are named.
const SHOWN_STRINGS: usize = 12;

pub fn write(explanation: &Explanation, out: &mut Output) -> io::Result<()> {
    let Explanation { strings, segments, scanned_segments, .. } = explanation;
    let named = strings.iter().take(SHOWN_STRINGS);
    let mut named =
        Vec::from_iter(named.map(|(text, count)| format!("\"{}\" {count}", harmless(text))));
    if strings.len() > SHOWN_STRINGS {
        named.push("and rarer ones".into());
    }
    let named = if named.is_empty() { "none".into() } else { named.join(", ") };
    out.remark(&format!("strings and their occurrences: {named}"))?;
    out.remark(&format!("scanned whole: {scanned_segments} of {}", counted(*segments, "segment")))?;
    out.remark(&format!(
        "candidates: {}; verified: {}, {}",
        explanation.candidates,
        counted(explanation.verified_documents, "document"),
        size(explanation.verified_bytes),
    ))
}
