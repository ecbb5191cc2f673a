//! Remembers the latest text bodies of each stream in one request, for a source that keeps the lines before an error.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::item::{LogRecord, StreamKey};
use super::limits;
use super::lines::OpenStreams;
use super::value::OtlpValue;
use super::wire::Malformed;
use crate::model::Record;
use crate::pipeline::Checker;
use crate::scan::{LOOK_BACK_BYTES, as_shown};

#[derive(Default)]
pub struct RecentBodies<'a> {
    streams: HashMap<StreamKey, StreamBodies<'a>>,
}

#[derive(Default)]
struct StreamBodies<'a> {
    /// Oldest first.
    finished: VecDeque<&'a [u8]>,
    /// The lines of an object that is still open. They do not come before that object's own record.
    unfinished: VecDeque<&'a [u8]>,
}

impl<'a> RecentBodies<'a> {
    /// Takes a `LogRecord` message that has just been searched, and gives the lines before it to its `records`.
    pub fn take(
        &mut self,
        message: &'a [u8],
        scope_key: StreamKey,
        open: &OpenStreams<'_>,
        checker: &Checker,
        records: &mut [Record],
    ) -> Result<(), Malformed> {
        let count = checker.lines_to_look_back();
        if count == 0 {
            return Ok(());
        }
        let LogRecord { body, key, .. } = LogRecord::read(message, scope_key)?;
        if self.streams.len() >= limits::REMEMBERED_STREAMS && !self.streams.contains_key(&key) {
            self.streams.clear();
        }
        let stream = self.streams.entry(key).or_default();
        if !records.is_empty() {
            checker.add_lines_before(&stream.lines(), records);
        }
        if let OtlpValue::Text(text) | OtlpValue::Bytes(text) = body
            && !text.trim_ascii().is_empty()
        {
            stream.unfinished.push_back(text);
        }
        if !open.is_open(key) {
            stream.finished.append(&mut stream.unfinished);
        }
        for bodies in [&mut stream.finished, &mut stream.unfinished] {
            bodies.drain(..bodies.len().saturating_sub(count));
        }
        Ok(())
    }
}

impl StreamBodies<'_> {
    /// The lines of the finished bodies that are within reach, oldest first.
    fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let mut bytes = 0;
        for body in self.finished.iter().rev() {
            bytes += body.len();
            if bytes > LOOK_BACK_BYTES {
                break;
            }
            let shown = body.rsplit(|&byte| byte == b'\n').map(|line| as_shown(line, None));
            lines.extend(shown.filter(|line| !line.is_empty()));
        }
        lines.reverse();
        lines
    }
}
