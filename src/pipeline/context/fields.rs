//! Finds the usual keys and a source's tags in a log record, in one pass over its members.

use smallvec::SmallVec;

use super::keys::{self, KeyMeaning};
use super::limits;
use super::options::WantedTag;
use crate::contract::limits::{REQUEST_ID_BYTES, REQUEST_IDS};
use crate::json::{JsonKind, Value};
use crate::model::ContextKey;
use crate::pipeline::log_record;

/// What loggers write in place of a value that they do not have.
const NO_VALUE: [&str; 8] = ["", "-", "null", "none", "nil", "<nil>", "undefined", "unknown"];

type FoldedKey = SmallVec<[u8; 64]>;

/// The values that one log record has. They are not yet redacted.
pub struct ContextFields<'a> {
    pub wanted: &'a [WantedTag],
    pub request_ids: SmallVec<[&'a str; 2]>,
    pub values: SmallVec<[FoundValue<'a>; 6]>,
    /// The keys from the log record to the member that is being read.
    path: FoldedKey,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueTarget {
    BuiltIn(ContextKey),
    /// An index into the source's tags.
    Tag(usize),
}

#[derive(Clone, Copy)]
pub struct FoundValue<'a> {
    pub target: ValueTarget,
    pub text: &'a str,
    /// The text is a JSON object or array. Only a tag may have one.
    pub is_json: bool,
    /// Of two values for one target, the one with the lower rank is kept.
    rank: usize,
}

impl<'a> ContextFields<'a> {
    pub fn new(wanted: &'a [WantedTag]) -> Self {
        Self { wanted, request_ids: SmallVec::new(), values: SmallVec::new(), path: SmallVec::new() }
    }

    pub fn of_object(record: Value<'a>, wanted: &'a [WantedTag]) -> Self {
        let mut fields = Self::new(wanted);
        fields.read_members(record, 0);
        // In GELF, `version` is that of the format.
        let is_gelf_version = |value: &FoundValue| {
            value.target == ValueTarget::BuiltIn(ContextKey::Version)
                && matches!(value.text, "1.0" | "1.1")
                && record.get("short_message").is_some()
        };
        fields.values.retain(|value| !is_gelf_version(value));
        fields
    }

    /// Whether a member with this key could give anything, if its value is not an object.
    pub fn is_wanted(key: &str, wanted: &[WantedTag]) -> bool {
        let folded: FoldedKey = keys::fold(key).collect();
        keys::look_up(&folded).meaning.is_some() || wanted.iter().any(|tag| *tag.folded == *folded)
    }

    /// Reads one pair that is not in any object.
    pub fn read_pair(&mut self, key: &str, text: &'a str) {
        let folded: FoldedKey = keys::fold(key).collect();
        let usual = keys::look_up(&folded);
        if let Some(meaning) = usual.meaning
            && meaning != KeyMeaning::TagList
        {
            self.add_usual(meaning, usual.rank, text);
        }
        for (index, tag) in self.wanted.iter().enumerate() {
            if *tag.folded == *folded {
                self.add_tag(index, 0, text, false);
            }
        }
    }

    /// `start` is where in `path` the keys begin that come after the last object of a logger's own fields.
    fn read_members(&mut self, object: Value<'a>, start: usize) {
        let outer_length = self.path.len();
        for (key, value) in object.members() {
            let name = key.as_str().unwrap_or_default();
            if name.len() <= limits::KEY_BYTES {
                self.path.extend(keys::fold(name));
                self.read_member(key, value, start);
                self.path.truncate(outer_length);
            }
        }
    }

    fn read_member(&mut self, key: Value<'a>, value: Value<'a>, start: usize) {
        let usual = keys::look_up(&self.path[start..]);
        if let Some(meaning) = usual.meaning
            && let Some(text) = scalar_text(value)
        {
            self.add_usual(meaning, usual.rank, text);
        }
        let may_hold_tag = self.read_tags(key, value, start);
        if value.kind() != JsonKind::Object {
            return;
        }
        if usual.meaning == Some(KeyMeaning::Fields) || (!usual.has_members && log_record::holds_fields(key))
        {
            self.read_members(value, self.path.len());
        } else if usual.has_members || may_hold_tag {
            self.read_members(value, start);
        }
    }

    /// Gives the value to each tag that names this member. Returns whether a tag may name something inside it.
    fn read_tags(&mut self, key: Value<'a>, value: Value<'a>, start: usize) -> bool {
        let mut may_hold_tag = false;
        for (index, tag) in self.wanted.iter().enumerate() {
            let paths = [&self.path[..], &self.path[start..]];
            may_hold_tag |= paths.iter().any(|path| tag.folded.starts_with(path));
            if !paths.contains(&tag.folded.as_slice()) {
                continue;
            }
            // The log record's own member goes before one in its fields, and `id` before `_id`.
            let rank = 2 * start + usize::from(!key.equals_str(&tag.name));
            match value.kind() {
                JsonKind::Null => {}
                JsonKind::Object | JsonKind::Array => self.add_tag(index, rank, value.raw(), true),
                _ => self.add_tag(index, rank, value.as_str().unwrap_or(value.raw()), false),
            }
        }
        may_hold_tag
    }

    fn add_tag(&mut self, index: usize, rank: usize, text: &'a str, is_json: bool) {
        match self.wanted[index].built_in {
            // Rank 0 puts the key that the user named before those of the table.
            Some(key) if !is_json => self.add_usual(KeyMeaning::Value(key), 0, text),
            None if !text.is_empty() => {
                self.add(FoundValue { target: ValueTarget::Tag(index), text, is_json, rank })
            }
            _ => {}
        }
    }

    fn add_usual(&mut self, meaning: KeyMeaning, rank: usize, text: &'a str) {
        let text = text.trim_ascii();
        if NO_VALUE.iter().any(|word| text.eq_ignore_ascii_case(word)) {
            return;
        }
        match meaning {
            KeyMeaning::RequestId | KeyMeaning::Value(ContextKey::TraceId) if !is_id(text) => {}
            KeyMeaning::RequestId if self.request_ids.len() < REQUEST_IDS => self.request_ids.push(text),
            KeyMeaning::Value(key) => {
                self.add(FoundValue { target: ValueTarget::BuiltIn(key), text, is_json: false, rank });
            }
            KeyMeaning::TraceLink => {
                if let Some(id) = trace_id_in(text) {
                    self.add_usual(KeyMeaning::Value(ContextKey::TraceId), rank, id);
                }
            }
            KeyMeaning::TagList => {
                for (key, text) in text.split(',').filter_map(|tag| tag.split_once(':')) {
                    self.read_pair(key.trim_ascii(), text);
                }
            }
            KeyMeaning::RequestId | KeyMeaning::Fields => {}
        }
    }

    fn add(&mut self, new: FoundValue<'a>) {
        match self.values.iter_mut().find(|old| old.target == new.target) {
            Some(old) if new.rank < old.rank => *old = new,
            Some(_) => {}
            None => self.values.push(new),
        }
    }
}

/// A string or a number, or the first of a list of them. Go and OpenTelemetry keep a list for each header.
fn scalar_text(value: Value<'_>) -> Option<&str> {
    let value = value.items().next().unwrap_or(value);
    if value.kind() == JsonKind::Number { Some(value.raw()) } else { value.as_str() }
}

/// An id is one word. Tracing libraries write zeros when there is no trace.
fn is_id(text: &str) -> bool {
    text.len() <= REQUEST_ID_BYTES
        && !text.bytes().any(|byte| byte <= b' ')
        && !text.bytes().all(|byte| matches!(byte, b'0' | b'-'))
}

/// The 32 hexadecimal digits of a W3C trace id. Requiring them keeps out a stack trace under the key `trace`.
fn trace_id_in(link: &str) -> Option<&str> {
    let id = match link.strip_prefix("00-") {
        Some(rest) => rest.split('-').next()?,
        None => link.rsplit("/traces/").next()?,
    };
    (id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(id)
}
