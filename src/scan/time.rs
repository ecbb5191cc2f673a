//! Reads the times that logs carry. A time that names no zone is ignored, unless its tool is known to use UTC.
//!
//! ```text
//! 2026-12-20T10:00:00.25Z          2026-12-20 18:00:00,250+08:00
//! 2026-12-20 18:00:00 +0800 CST    2026-12-20 10:00:00.250 UTC
//! ```

use std::sync::LazyLock;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::TimeZone;
use regex::bytes::Regex;

use crate::json::{JsonKind, Value};

/// A time at the start of a text, perhaps in brackets or after a level.
static LEADING_TIME: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r"(?x-u)
        ^ (?: \[?[A-Z]{1,8}\]? [,:]? \s+ )? \[?
        ( \d{4}-\d\d-\d\d [T\ ] \d\d:\d\d:\d\d (?:[.,]\d{1,9})? )
        (?: \ ?([+-]\d\d:?\d\d) | ([+-]\d\d) | \ ?(?:Z|UTC|GMT)([+-]\d\d:?\d\d)? ) \b";
    Regex::new(pattern).expect("the pattern is a constant")
});

const SHORTEST_TIME: usize = "2026-12-20T10:00:00Z".len();

/// The time with which a text starts, if it names its zone.
pub fn leading(text: &[u8]) -> Option<Timestamp> {
    if text.len() < SHORTEST_TIME {
        return None;
    }
    let parts = LEADING_TIME.captures(text)?;
    let offset = parts.iter().skip(2).flatten().next().map_or(&b"Z"[..], |offset| offset.as_bytes());
    DateTimeParser::new().parse_timestamp([&parts[1], offset].concat()).ok()
}

/// The time in a JSON string or number.
pub fn of_value(value: Value) -> Option<Timestamp> {
    if value.kind() == JsonKind::Number {
        return since_epoch(value.raw());
    }
    of_text(value.as_str()?)
}

/// A time that names its zone, or a Unix time.
pub fn of_text(text: &str) -> Option<Timestamp> {
    text.parse().ok().or_else(|| since_epoch(text)).or_else(|| leading(text.as_bytes()))
}

pub fn assuming_utc(text: &str) -> Option<Timestamp> {
    // A date alone would parse too, but is not the time of an event.
    if !text.contains(':') {
        return None;
    }
    TimeZone::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok()
}

/// Parses a Unix time in seconds, milliseconds, microseconds or nanoseconds. For dates from 2001 to 2286, the
/// number of digits shows the unit: `1797760800.25` is seconds, and `1797760800250` is milliseconds.
fn since_epoch(number: &str) -> Option<Timestamp> {
    if number.contains(['e', 'E']) {
        let float = number.parse::<f64>().ok().filter(|float| float.is_finite())?;
        return since_epoch(&format!("{float:.6}"));
    }
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if !matches!(whole.len(), 10 | 13 | 16 | 19) {
        return None;
    }
    // In every unit, the first 19 digits are the nanoseconds.
    let digits: String =
        whole.chars().chain(fraction.chars()).chain(std::iter::repeat('0')).take(19).collect();
    let nanoseconds: u64 = digits.parse().ok()?;
    Timestamp::from_nanosecond(nanoseconds.into()).ok()
}
