//! One entry of Docker's json-file log.

use super::sink::RawTimestamp;
use crate::json::{JsonKind, Value};
use crate::model::Stream;

pub struct DockerEntry<'a> {
    /// Still escaped.
    pub log: &'a str,
    pub stream: Stream,
    pub time: Option<RawTimestamp>,
}

impl<'a> DockerEntry<'a> {
    /// Unless the framing is forced, any other key marks an application's own log record.
    pub fn read(object: Value<'a>, is_forced: bool) -> Option<Self> {
        let inside = |value: Value<'a>| {
            (value.kind() == JsonKind::String).then(|| &value.raw()[1..value.raw().len() - 1])
        };
        let (mut log, mut stream, mut time) = (None, None, None);
        for (key, value) in object.members() {
            match inside(key)? {
                "log" => log = inside(value),
                "stream" => stream = inside(value),
                "time" => time = inside(value),
                "attrs" => {}
                _ if is_forced => {}
                _ => return None,
            }
        }
        let stream = match stream? {
            "stdout" => Stream::Stdout,
            "stderr" => Stream::Stderr,
            _ => return None,
        };
        (time.is_some() || is_forced).then_some(Self {
            log: log?,
            stream,
            time: time.and_then(|time| RawTimestamp::new(time.as_bytes())),
        })
    }
}
