//! A JSON value about which the scanner knows more than its text.

use std::collections::BTreeSet;

use super::wrapper::RecordScope;
use crate::json::Value;

/// The content of [`Found::Part`](super::Found::Part).
#[derive(Clone, Copy, Debug)]
pub struct Part<'a> {
    pub value: Value<'a>,
    pub place: PartPlace,
    /// The values inside it that have been reported by themselves, or joined with other lines.
    pub taken: Option<&'a TakenValues>,
    /// The program's line, if this is a log shipper's record and that line was not joined with others.
    pub body: Option<PartBody<'a>>,
    /// The keys that a log shipper adds. If the value is an envelope, these are not the producer's.
    pub added_keys: &'static [&'static str],
    /// Present for an item of a large export, until its records have been looked for.
    pub(super) scope: Option<&'a RecordScope>,
}

impl<'a> Part<'a> {
    pub fn new(value: Value<'a>, place: PartPlace) -> Self {
        Self { value, place, taken: None, body: None, added_keys: &[], scope: None }
    }
}

/// Where a part was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PartPlace {
    /// Not inside any other object.
    Outermost,
    /// Inside an export or a batch.
    Item,
    /// At the end of a logger's console line, as the fields of that log record.
    LogFields,
    /// In the message of a logger's console line.
    LogMessage,
}

/// A program's line in a log shipper's record.
#[derive(Clone, Copy, Debug)]
pub enum PartBody<'a> {
    Text(&'a str),
    /// The shipper has parsed the line.
    Object(Value<'a>),
}

/// A set of values of one document, which a search must skip.
#[derive(Debug, Default)]
pub struct TakenValues {
    /// Where each starts in the document's text.
    starts: BTreeSet<usize>,
}

impl TakenValues {
    pub fn contains(&self, value: Value) -> bool {
        self.starts.contains(&value.span().start)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.starts.is_empty()
    }

    pub(super) fn insert(&mut self, value: Value) {
        self.starts.insert(value.span().start);
    }

    /// Adds `text`, and every copy of it in `record`. Logstash, for one, repeats a line in `event.original`.
    pub(super) fn insert_with_copies(&mut self, text: Value, record: Value) {
        if record.raw() == text.raw() {
            self.insert(record);
        }
        for (_, member) in record.members() {
            self.insert_with_copies(text, member);
        }
    }
}
