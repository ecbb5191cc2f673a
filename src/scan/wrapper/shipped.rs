//! Reads a JSON record that may hold a program's line: its text, time, stream and writer.
//!
//! All the keys come from the table in `shippers`.

use std::borrow::Cow;
use std::sync::LazyLock;

use indexmap::IndexMap;
use jiff::Timestamp;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::shippers::{
    FRAGMENT_FLAGS, OUTCOME_KEYS, SHIPPERS, STREAM_KEYS, Shipper, TEXT_KEYS, TIME_KEYS, VARYING_KEYS,
    WRITER_KEYS, WRITER_PATHS,
};
use crate::json::{self, JsonKind, KeyTable, Value};
use crate::model::Stream;
use crate::scan::time;

/// What the table says about one key, or about all the keys of an object together.
#[derive(Clone, Copy, Debug, Default)]
pub struct KeyRoles {
    /// One bit for each row of [`SHIPPERS`] that has such a mark.
    marked_rows: u64,
    is_text: bool,
    is_fragment_flag: bool,
    /// See [`OUTCOME_KEYS`].
    pub is_outcome: bool,
}

const _: () = assert!(SHIPPERS.len() <= u64::BITS as usize);

/// Every key of the table with its roles, so that an object's keys are each looked up once.
static KNOWN_KEYS: LazyLock<(KeyTable, Vec<KeyRoles>)> = LazyLock::new(|| {
    let mut roles: IndexMap<&str, KeyRoles> = IndexMap::new();
    for (index, row) in SHIPPERS.iter().enumerate() {
        for key in row.marks {
            roles.entry(key).or_default().marked_rows |= 1 << index;
        }
        let paths = row.body_keys.iter().chain(row.time_keys).chain(row.writer_keys);
        for key in paths {
            roles.entry(key).or_default();
        }
    }
    for key in TIME_KEYS.iter().chain(STREAM_KEYS).chain(WRITER_KEYS) {
        roles.entry(key).or_default();
    }
    for key in TEXT_KEYS {
        roles.entry(key).or_default().is_text = true;
    }
    for (key, _) in FRAGMENT_FLAGS {
        roles.entry(key).or_default().is_fragment_flag = true;
    }
    for key in OUTCOME_KEYS {
        roles.entry(key).or_default().is_outcome = true;
    }
    (roles.keys().copied().collect(), roles.into_values().collect())
});

pub fn is_known_key(key: &str) -> bool {
    KNOWN_KEYS.0.position(key).is_some()
}

/// Whether a CSV column with this name tells writers apart.
pub fn is_writer_column(name: &str) -> bool {
    let of_rows = SHIPPERS.iter().flat_map(|row| row.writer_keys);
    let mut keys = of_rows.chain(WRITER_KEYS).chain(WRITER_PATHS).chain(STREAM_KEYS);
    keys.any(|key| key.eq_ignore_ascii_case(name))
}

impl KeyRoles {
    pub fn of(object: Value) -> Self {
        let (keys, roles) = &*KNOWN_KEYS;
        let mut all = Self::default();
        for (key, value) in object.members() {
            let Some(position) = key.as_escaped_str().and_then(|key| keys.position(key)) else { continue };
            let role = roles[position];
            all.marked_rows |= role.marked_rows;
            all.is_text |= role.is_text;
            all.is_fragment_flag |= role.is_fragment_flag;
            all.is_outcome |= role.is_outcome && value.kind() != JsonKind::Null;
        }
        all
    }

    fn marked_rows(self) -> impl Iterator<Item = &'static Shipper> {
        let rows = SHIPPERS.iter().enumerate();
        rows.filter(move |(index, _)| self.marked_rows & (1 << index) != 0).map(|(_, row)| row)
    }
}

/// A JSON record that has a text, or that a tool of the table has written.
#[derive(Clone, Copy, Debug)]
pub struct ShippedRecord<'a> {
    pub object: Value<'a>,
    pub shipper: Option<&'static Shipper>,
    /// The program's line, if the record has a row: a string, an array of bytes, or the object that it was.
    pub body: Option<Value<'a>>,
    /// The string or the array of bytes that may be one line of an indented envelope.
    pub text: Option<Value<'a>>,
    has_fragment_flag: bool,
}

impl<'a> ShippedRecord<'a> {
    /// `keys` must be those of `object`.
    pub fn read(object: Value<'a>, keys: KeyRoles) -> Option<Self> {
        if keys.marked_rows == 0 && !keys.is_text {
            return None;
        }
        let with_body = keys.marked_rows().find_map(|row| Some((row, body_of(object, row)?)));
        let (shipper, body) = match with_body {
            Some((row, body)) => (Some(row), Some(body)),
            None => (keys.marked_rows().find(|row| !row.added_keys.is_empty()), None),
        };
        let text = match body {
            Some(body) if body.kind() == JsonKind::Object => common_text(body),
            Some(body) => Some(body),
            None => common_text(object),
        };
        if shipper.is_none() && text.is_none() {
            return None;
        }
        Some(Self { object, shipper, body, text, has_fragment_flag: keys.is_fragment_flag })
    }

    /// Whether the program's line goes on in the writer's next record.
    pub fn is_fragment(&self) -> bool {
        if self.shipper.is_some_and(|row| row.keeps_line_feeds) {
            return self.text.is_some_and(|text| !text.raw().ends_with("\\n\""));
        }
        self.has_fragment_flag
            && FRAGMENT_FLAGS
                .iter()
                .any(|(key, flag)| self.object.get(key).is_some_and(|it| it.raw().trim_matches('"') == *flag))
    }

    /// The keys that are the shipper's, if the rest of the record turns out to be an envelope.
    pub fn added_keys(&self) -> &'static [&'static str] {
        let has_own_time = |row: &Shipper| {
            row.time_keys.iter().any(|key| self.object.get(key).and_then(time::of_value).is_some())
        };
        match self.shipper {
            Some(row) if has_own_time(row) => row.added_keys,
            _ => &[],
        }
    }

    pub fn time(&self) -> Option<Timestamp> {
        let own_keys = self.shipper.map_or(&[][..], |row| row.time_keys);
        let is_utc = self.shipper.is_some_and(|row| row.is_utc);
        let mut values = own_keys.iter().chain(TIME_KEYS).filter_map(|path| follow(self.object, path));
        values.find_map(|value| match time::of_value(value) {
            None if is_utc => time::assuming_utc(value.as_escaped_str()?),
            time => time,
        })
    }

    /// The record's place among those of its writer, if its tool numbers them.
    pub fn sequence(&self) -> Option<i64> {
        self.shipper?.sequence_keys.iter().find_map(|path| follow(self.object, path)?.as_i64())
    }

    pub fn stream(&self) -> Option<Stream> {
        STREAM_KEYS.iter().find_map(|path| match follow(self.object, path)?.as_escaped_str()? {
            "stdout" => Some(Stream::Stdout),
            "stderr" => Some(Stream::Stderr),
            _ => None,
        })
    }

    /// A hash that is the same for all the records of one writer. The stream is not part of it.
    pub fn writer(&self) -> u64 {
        let own_keys = self.shipper.map_or(&[][..], |row| row.writer_keys);
        let values = own_keys
            .iter()
            .chain(WRITER_PATHS)
            .filter_map(|path| Some(hash_member(path, follow(self.object, path)?)));
        values.fold(writer_of(self.object), u64::wrapping_add)
    }
}

fn body_of<'a>(object: Value<'a>, row: &Shipper) -> Option<Value<'a>> {
    let mut values = row.body_keys.iter().filter_map(|key| object.get(key));
    values.find(|value| match value.kind() {
        JsonKind::String => true,
        JsonKind::Array => value.items().all(|item| byte_of(item).is_some()),
        JsonKind::Object => row.parses_body,
        _ => false,
    })
}

fn common_text(object: Value<'_>) -> Option<Value<'_>> {
    TEXT_KEYS.iter().filter_map(|key| object.get(key)).find(|value| value.kind() == JsonKind::String)
}

fn byte_of(item: Value) -> Option<u8> {
    item.as_i64()?.try_into().ok()
}

/// The content of a string or of an array of bytes.
pub fn decode_text(text: Value<'_>) -> Cow<'_, str> {
    match text.as_escaped_str() {
        Some(escaped) if text.has_escapes() => Cow::Owned(json::unescape(escaped)),
        Some(plain) => Cow::Borrowed(plain),
        None => {
            let bytes: Vec<u8> = text.items().filter_map(byte_of).collect();
            Cow::Owned(String::from_utf8_lossy(&bytes).into_owned())
        }
    }
}

fn follow<'a>(object: Value<'a>, path: &str) -> Option<Value<'a>> {
    path.split('/').try_fold(object, Value::get)
}

/// The hash of an object's common writer keys. Hashes are added, so the order of keys does not matter.
pub fn writer_of(object: Value) -> u64 {
    let members = object.members().filter_map(|(key, value)| Some((key.as_escaped_str()?, value)));
    let hashes =
        members.filter(|(key, _)| WRITER_KEYS.contains(key)).map(|(key, value)| hash_member(key, value));
    hashes.fold(0, u64::wrapping_add)
}

fn hash_member(key: &str, value: Value) -> u64 {
    let seed = xxh3_64(key.as_bytes());
    if value.kind() != JsonKind::Object {
        return xxh3_64_with_seed(value.raw().as_bytes(), seed);
    }
    let members = value.members().filter_map(|(key, value)| Some((key.as_escaped_str()?, value)));
    let hashes =
        members.filter(|(key, _)| !VARYING_KEYS.contains(key)).map(|(key, value)| hash_member(key, value));
    xxh3_64_with_seed(&hashes.fold(0, u64::wrapping_add).to_le_bytes(), seed)
}

/// Whether an object has a text, a time or a level, as a log record does and an export does not.
pub fn is_log_like(object: Value) -> bool {
    let has_scalar = |key: &&str| object.get(key).is_some_and(|value| value.kind() != JsonKind::Array);
    TEXT_KEYS.iter().chain(TIME_KEYS).chain(&["level", "severity"]).any(has_scalar)
}
