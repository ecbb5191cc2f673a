//! Instants and durations as people type and read them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{Span, SpanRelativeTo, Timestamp};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The current time, truncated to the millisecond because finer digits would only take up disk space.
pub fn now() -> Timestamp {
    let now = Timestamp::now();
    Timestamp::from_millisecond(now.as_millisecond()).unwrap_or(now)
}

/// RFC 3339 with three decimals, or with nine when the instant has them.
pub fn rfc3339(time: Timestamp) -> impl fmt::Display {
    let decimals = if time.subsec_nanosecond() % 1_000_000 == 0 { 3 } else { 9 };
    fmt::from_fn(move |f| write!(f, "{time:.decimals$}"))
}

/// Writes a timestamp as [`rfc3339`] does. Use it with `#[serde(serialize_with)]`.
pub fn serialize<S: Serializer>(time: &Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&rfc3339(*time))
}

/// For `#[serde(serialize_with)]`, on a list of times with a count for each.
pub fn serialize_trend<S: Serializer>(trend: &[(Timestamp, u64)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(trend.iter().map(|&(time, count)| (rfc3339(time).to_string(), count)))
}

/// Reads `now`, or the start of `today` or `yesterday`. Days are in UTC, as every date that errd reads is.
fn parse_time_word(text: &str, now: Timestamp) -> Option<Timestamp> {
    let today = TimeZone::UTC.to_datetime(now).date();
    let day = match text.to_ascii_lowercase().as_str() {
        "now" => return Some(now),
        "today" => today,
        "yesterday" => today.yesterday().ok()?,
        _ => return None,
    };
    TimeZone::UTC.to_timestamp(day.into()).ok()
}

/// Parses a time as a user types it for `--since` or `--until`.
///
/// | Text | Meaning |
/// | --- | --- |
/// | `2026-12-20T10:00:00+03:00` | That instant |
/// | `2026-12-20`, `2026-12-20 10:00` | That date or time in UTC |
/// | `15m`, `2d ago` | That long before `now` |
pub fn parse_time(text: &str, now: Timestamp) -> Result<Timestamp, String> {
    if let Some(time) = parse_time_word(text, now) {
        return Ok(time);
    }
    if let Ok(instant) = text.parse::<Timestamp>() {
        return Ok(instant);
    }
    if let Ok(civil) = text.parse::<DateTime>()
        && let Ok(instant) = TimeZone::UTC.to_timestamp(civil)
    {
        return Ok(instant);
    }
    if let Ok(Period(ago)) = text.trim_end_matches(" ago").parse() {
        return Ok(now.checked_sub(ago).unwrap_or(Timestamp::MIN));
    }
    Err(format!("`{text}` is not a time; write 15m, 7d, today, 2026-12-20 or 2026-12-20T10:00:00Z"))
}

/// A duration written as `250ms`, `15m` or `14d`. A day is 24 hours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period(pub Duration);

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let invalid = || format!("`{text}` is not a duration; write 30s, 15m, 24h or 14d");
        let span = text.parse::<Span>().map_err(|_| invalid())?;
        let signed = span.to_duration(SpanRelativeTo::days_are_24_hours()).map_err(|_| invalid())?;
        // This fails for a negative duration.
        let duration = Duration::try_from(signed).map_err(|_| invalid())?;
        Ok(Self(duration))
    }
}

/// Uses the largest unit that divides the duration, so 36 hours is `36h` and 48 hours is `2d`.
impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const UNITS: [(u128, &str); 4] = [(86_400_000, "d"), (3_600_000, "h"), (60_000, "m"), (1_000, "s")];
        let millis = self.0.as_millis();
        let whole = UNITS.into_iter().find(|&(size, _)| millis >= size && millis.is_multiple_of(size));
        let (size, unit) = whole.unwrap_or((1, "ms"));
        write!(f, "{}{unit}", millis / size)
    }
}

impl Serialize for Period {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_absolute_or_relative_to_now() {
        let now = "2026-12-20T10:00:00Z".parse().unwrap();
        for (text, want) in [
            ("90m", "2026-12-20T08:30:00.000Z"),
            ("today", "2026-12-20T00:00:00.000Z"),
            ("Yesterday", "2026-12-19T00:00:00.000Z"),
            ("2d ago", "2026-12-18T10:00:00.000Z"),
            ("2026-12-01", "2026-12-01T00:00:00.000Z"),
            ("2026-12-01 08:00", "2026-12-01T08:00:00.000Z"),
            ("2026-12-01T08:00:00.000000001+03:00", "2026-12-01T05:00:00.000000001Z"),
        ] {
            assert_eq!(rfc3339(parse_time(text, now).unwrap()).to_string(), want);
        }
        assert!(parse_time("last week", now).unwrap_err().contains("write 15m"));
    }

    #[test]
    fn periods_print_as_they_are_typed() {
        for text in ["14d", "36h", "90s", "250ms"] {
            assert_eq!(text.parse::<Period>().unwrap().to_string(), text);
        }
        assert!("-1h".parse::<Period>().is_err());
        assert!("14".parse::<Period>().is_err());
    }
}
