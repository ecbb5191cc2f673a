//! Tells an application's JSON log record from other objects, and reads its time.

use jiff::Timestamp;

use crate::json::{JsonKind, Value};

/// Which of a log record's usual keys an object has.
#[derive(Clone, Copy, Debug, Default)]
pub struct Marks {
    level: bool,
    text: bool,
    time: bool,
    /// Errors have a `message` too, so it counts only beside a level.
    message: bool,
}

impl Marks {
    pub fn of(object: Value, is_exempt: impl Fn(&str) -> bool) -> Self {
        let mut marks = Self::default();
        for (key, _) in object.members() {
            let key = name(key);
            let mark = match key {
                "level" | "Level" | "lvl" | "levelname" | "level_name" | "loglevel" | "logLevel"
                | "LogLevel" | "log_level" | "log.level" | "severity" | "severityText" | "severity_text"
                | "@level" | "@l" | "LEVEL" | "L" | "Severity" | "SeverityText" | "levelno" | "PRIORITY"
                | "ecs" | "ecs.version" => &mut marks.level,
                "msg" | "@message" | "@m" | "@mt" | "logger" | "logger_name" | "caller" | "Msg" | "MSG"
                | "M" | "_msg" | "MESSAGE" | "loggerName" | "MessageTemplate" => &mut marks.text,
                "message" => &mut marks.message,
                _ if is_time_key(key) => &mut marks.time,
                _ => continue,
            };
            *mark |= key == "message" || !is_exempt(key);
        }
        marks
    }

    pub fn any(self) -> bool {
        self.level || self.text || self.time
    }

    pub fn is_only_time(self) -> bool {
        self.time && !self.level && !self.text
    }

    /// One mark alone may be a field that an envelope has gained.
    pub fn surely_a_log(self) -> bool {
        (self.level && (self.text || self.message || self.time)) || (self.text && self.time)
    }
}

/// Whether an object has the marks of a log record, and not just a field that one might have.
pub fn is_log_record(object: Value) -> bool {
    Marks::of(object, |_| false).surely_a_log()
}

fn name(key: Value<'_>) -> &str {
    key.as_str().unwrap_or_default()
}

fn is_time_key(key: &str) -> bool {
    matches!(
        key,
        "time"
            | "ts"
            | "timestamp"
            | "Timestamp"
            | "@timestamp"
            | "@t"
            | "asctime"
            | "datetime"
            | "Time"
            | "T"
            | "_time"
            | "timeMillis"
            | "eventTime"
            | "time_local"
            | "time_iso8601"
            | "__REALTIME_TIMESTAMP"
    )
}

/// Whether loggers gather a record's own fields under this key.
pub fn holds_fields(key: Value) -> bool {
    matches!(
        name(key),
        "fields"
            | "context"
            | "ctx"
            | "extra"
            | "meta"
            | "metadata"
            | "attr"
            | "attrs"
            | "attributes"
            | "Attributes"
            | "properties"
            | "Properties"
            | "labels"
            | "mdc"
            | "span"
            | "State"
    )
}

/// A time with no offset is left out: its zone is anyone's guess.
pub fn time_of(record: Value) -> Option<Timestamp> {
    record.members().filter(|(key, _)| is_time_key(name(*key))).find_map(|(_, value)| match value.kind() {
        JsonKind::Number => since_epoch(value.raw()),
        _ => value.as_str().and_then(|text| text.parse().ok().or_else(|| since_epoch(text))),
    })
}

/// Seconds, or milli-, micro- or nanoseconds: between 2001 and 2286 the count of digits tells which.
fn since_epoch(number: &str) -> Option<Timestamp> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if number.contains(['e', 'E']) {
        return since_epoch(&format!("{:.6}", number.parse::<f64>().ok().filter(|it| it.is_finite())?));
    }
    let digits = whole.chars().chain(fraction.chars()).chain(std::iter::repeat('0')).take(19);
    let nanoseconds: u64 =
        digits.collect::<String>().parse().ok().filter(|_| matches!(whole.len(), 10 | 13 | 16 | 19))?;
    Timestamp::from_nanosecond(nanoseconds.into()).ok()
}
