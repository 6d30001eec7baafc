//! The values of flags: times and sizes. Every binary reads them here.

use std::time::Duration;

use bytesize::ByteSize;

/// No flag has a use for less, so a smaller size most likely lacks its unit.
const LEAST_SIZE: u64 = 1_000_000;

/// Reads a flag such as `500ms`, `30s` or `5m`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let wrong = || "expected a time such as 500ms, 30s or 5m".to_owned();
    let unit_start = text.find(|c: char| !c.is_ascii_digit()).ok_or_else(wrong)?;
    let (digits, unit) = text.split_at(unit_start);
    let unit = match unit {
        "ms" => Duration::from_millis(1),
        "s" => Duration::from_secs(1),
        "m" => Duration::from_secs(60),
        "h" => Duration::from_secs(3600),
        _ => return Err(wrong()),
    };
    let count: u32 = digits.parse().map_err(|_| wrong())?;
    Ok(count * unit)
}

/// Reads a flag such as `512MiB`, `1.5GiB` or `2GB`, as bytes.
pub fn parse_size(text: &str) -> Result<u64, String> {
    match text.parse() {
        Ok(ByteSize(bytes)) if bytes == 0 || bytes >= LEAST_SIZE => Ok(bytes),
        _ => Err("expected a size of 1MB or more, such as 512MiB or 2GiB".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_need_a_number_and_a_unit() {
        assert_eq!(parse_duration("250ms"), Ok(Duration::from_millis(250)));
        assert_eq!(parse_duration("2m"), Ok(Duration::from_secs(120)));
        assert_eq!(parse_size("2GiB"), Ok(2 << 30));
        assert_eq!(parse_size("1.5GiB"), Ok(3 << 29));
        assert_eq!(parse_size("1MB"), Ok(1_000_000));
        assert_eq!(parse_size("0MiB"), Ok(0));
        for nonsense in ["", "5", "s", "-1s", "1.5s", "99999999999s", "5é", "-1GiB", "GiB"] {
            assert!(parse_duration(nonsense).is_err() && parse_size(nonsense).is_err());
        }
    }
}
