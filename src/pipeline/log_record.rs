//! Recognises an application's JSON log record by its keys, and reads its timestamp.
//!
//! ```text
//! {"level":"error","msg":"denied","error":"forbidden"}   a log record: it has a level and `msg`
//! {"time":1797760800,"error":"forbidden"}                perhaps one: it has only a time
//! {"message":"denied","error":"forbidden"}               not one: errors have a `message` too
//! ```

use jiff::Timestamp;

use crate::json::Value;
use crate::scan::time;

/// Which of a log record's usual keys an object has.
#[derive(Clone, Copy, Debug, Default)]
pub struct LogKeys {
    /// A key such as `level` or `severity`.
    level: bool,
    /// A key that only loggers write, such as `msg`, `logger` or `caller`.
    text: bool,
    time: bool,
    /// The key `message`. Errors have it too, so it counts only together with a level.
    message: bool,
}

impl LogKeys {
    pub fn of(object: Value) -> Self {
        Self::excluding(object, |_| false)
    }

    /// Like [`Self::of`], but ignores the keys for which `is_excluded` is true. `message` is never ignored.
    pub fn excluding(object: Value, is_excluded: impl Fn(&str) -> bool) -> Self {
        let mut keys = Self::default();
        for (key, _) in object.members() {
            let key = name(key);
            let is_present = match key {
                "level" | "Level" | "lvl" | "levelname" | "level_name" | "loglevel" | "logLevel"
                | "LogLevel" | "log_level" | "log.level" | "severity" | "severityText" | "severity_text"
                | "@level" | "@l" | "LEVEL" | "L" | "Severity" | "SeverityText" | "levelno" | "PRIORITY"
                | "ecs" | "ecs.version" => &mut keys.level,
                "msg" | "@message" | "@m" | "@mt" | "logger" | "logger_name" | "caller" | "Msg" | "MSG"
                | "M" | "_msg" | "MESSAGE" | "loggerName" | "MessageTemplate" => &mut keys.text,
                "message" => &mut keys.message,
                _ if is_time_key(key) => &mut keys.time,
                _ => continue,
            };
            *is_present |= key == "message" || !is_excluded(key);
        }
        keys
    }

    /// Whether the object may be a log record.
    pub fn any(self) -> bool {
        self.level || self.text || self.time
    }

    pub fn is_only_time(self) -> bool {
        self.time && !self.level && !self.text
    }

    /// Whether the object has two kinds of log key. One alone could be a field that was added to an envelope.
    pub fn is_certainly_log(self) -> bool {
        (self.level && (self.text || self.message || self.time)) || (self.text && self.time)
    }
}

/// Whether an object has enough of a log record's keys to be certainly one.
pub fn is_log_record(object: Value) -> bool {
    LogKeys::of(object).is_certainly_log()
}

fn name(key: Value<'_>) -> &str {
    key.as_str().unwrap_or_default()
}

pub fn is_time_key(key: &str) -> bool {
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
            | "timeUnixNano"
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

/// The log record's timestamp. One with no UTC offset is ignored, because its time zone is unknown.
pub fn time_of(record: Value) -> Option<Timestamp> {
    record.members().filter(|(key, _)| is_time_key(name(*key))).find_map(|(_, value)| time::of_value(value))
}
