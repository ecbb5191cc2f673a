//! Times and durations as Loki's API writes them. Both are held in nanoseconds.

use jiff::Timestamp;

use super::limits;
use crate::model::{Filter, TimeWindows, time};
use crate::server::problem::Problem;
use crate::server::query_string::Params;

pub const MILLISECOND: i128 = 1_000_000;
pub const SECOND: i128 = 1000 * MILLISECOND;
pub const HOUR: i128 = 3600 * SECOND;

const UNITS: [(&str, i128); 10] = [
    ("ns", 1),
    ("us", 1000),
    ("µs", 1000),
    ("ms", MILLISECOND),
    ("s", SECOND),
    ("m", 60 * SECOND),
    ("h", HOUR),
    ("d", 24 * HOUR),
    ("w", 7 * 24 * HOUR),
    ("y", 365 * 24 * HOUR),
];

/// A request's `start`, which is included, and its `end`, which is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RequestRange {
    pub start: i128,
    pub end: i128,
}

impl RequestRange {
    /// With no `start`, the range begins `since` before its end, or before now if the end is in the future.
    pub fn from_params(params: &mut Params, default_since: i128) -> Result<Self, Problem> {
        let now = time::now().as_nanosecond();
        let end = params.parsed("end", instant)?.unwrap_or(now + MILLISECOND);
        let since = params.parsed("since", seconds_or_duration)?.unwrap_or(default_since);
        let start = params.parsed("start", instant)?.unwrap_or(end.min(now) - since);
        if end < start {
            return Err(Problem::bad_request("`end` is before `start`; swap them"));
        }
        Ok(Self { start, end })
    }

    pub fn as_filter(self) -> Filter {
        Filter { since: Some(timestamp(self.start)), until: Some(timestamp(self.end)), ..Filter::default() }
    }

    /// The range as one window, cut to the years 1970 to 2262. Returns `None` if nothing is left of it.
    pub fn as_window(self) -> Option<TimeWindows> {
        let start = self.start.max(0);
        let end = self.end.min(i128::from(i64::MAX) - 1);
        TimeWindows::new(start, 1, end - start, 1)
    }
}

/// The times of a chart's points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PointTimes {
    first: i128,
    step: i128,
    pub count: usize,
}

impl PointTimes {
    pub fn only(time: i128) -> Self {
        Self { first: time, step: 1, count: 1 }
    }

    /// The points are at multiples of the step, from the last that is not after the start to the first that is
    /// not before the end. Loki rounds in this way, and Grafana relies on it when it splits a query by days.
    pub fn covering(range: RequestRange, step: Option<i128>) -> Result<Self, Problem> {
        const DEFAULT_STEPS: i128 = 250;
        let RequestRange { start, end } = range;
        let step = step.unwrap_or(((end - start) / DEFAULT_STEPS / SECOND).max(1) * SECOND);
        if step < MILLISECOND {
            return Err(Problem::bad_request("`step` must be 1ms or more"));
        }
        if (end - start) / step > limits::STEPS {
            let detail =
                format!("a chart may have {} steps; raise `step` or shorten the range", limits::STEPS);
            return Err(Problem::bad_request(detail));
        }
        let first = start.div_euclid(step);
        let last = (end + step - 1).div_euclid(step);
        Ok(Self { first: first * step, step, count: (last - first + 1) as usize })
    }

    pub fn time(&self, index: usize) -> i128 {
        self.first + index as i128 * self.step
    }

    /// A point at time `t` counts the records after `t - range`, up to and including `t`. In whole nanoseconds,
    /// that is a window which starts one nanosecond later and excludes its end.
    pub fn windows(&self, range: i128) -> Result<TimeWindows, Problem> {
        TimeWindows::new(self.first - range + 1, self.step, range, self.count).ok_or_else(|| {
            Problem::bad_request(
                "errd counts over at most 292 years, between 1678 and 2262; shorten the range",
            )
        })
    }
}

/// | Text | Meaning |
/// | --- | --- |
/// | `1797760800`, with ten digits at most | Seconds since the epoch |
/// | `1797760800.25` | The same |
/// | `1797760800250000000` | Nanoseconds since the epoch |
/// | `2026-12-20T10:00:00.25Z` | RFC 3339 |
pub fn instant(text: &str) -> Result<i128, &'static str> {
    let is_in_seconds = text.len() <= 10 || text.contains('.');
    let unit = if is_in_seconds { SECOND } else { 1 };
    let number = match text.strip_prefix('-') {
        Some(digits) => decimal(digits, unit).map(|nanoseconds| -nanoseconds),
        None => decimal(text, unit),
    };
    let time = number.or_else(|| text.parse::<Timestamp>().ok().map(Timestamp::as_nanosecond));
    time.ok_or("write nanoseconds or seconds since the epoch, or a time such as 2026-12-20T10:00:00Z")
}

pub fn seconds_or_duration(text: &str) -> Result<i128, &'static str> {
    decimal(text, SECOND)
        .or_else(|| duration(text))
        .ok_or("write seconds, or a duration such as 500ms or 1h30m")
}

/// Reads `5m`, `1.5s` or `1h30m`.
pub fn duration(mut text: &str) -> Option<i128> {
    let mut total: i128 = 0;
    loop {
        let (number, rest) = text.split_at(text.find(char::is_alphabetic)?);
        // `ms` comes before `m` in the table.
        let (name, unit) = UNITS.into_iter().find(|(name, _)| rest.starts_with(name))?;
        total += decimal(number, unit)?;
        // This keeps every sum and product of durations far from overflowing.
        if total > i128::from(u64::MAX) {
            return None;
        }
        text = &rest[name.len()..];
        if text.is_empty() {
            return Some(total);
        }
    }
}

/// Multiplies a number such as `12` or `0.25` by `unit`, with none of the rounding of a float.
fn decimal(text: &str, unit: i128) -> Option<i128> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    if !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let mut total = i128::from(whole.parse::<u64>().ok()?) * unit;
    let mut place = unit;
    for digit in fraction.bytes() {
        place /= 10;
        total += i128::from(digit - b'0') * place;
    }
    Some(total)
}

/// A time outside the range of `Timestamp` gives the nearest end of that range.
fn timestamp(nanoseconds: i128) -> Timestamp {
    let clamped = nanoseconds.clamp(Timestamp::MIN.as_nanosecond(), Timestamp::MAX.as_nanosecond());
    Timestamp::from_nanosecond(clamped).unwrap_or(Timestamp::MAX)
}
