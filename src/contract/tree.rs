//! A contract file as a tree that remembers where each part was written, and how one tree extends another.

use std::ops::Range;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use toml::de::{DeTable, DeValue};

use super::OrderedMap;
use super::mistake::{ContractFile, Diagnostic, SourceSpan};
use crate::model::Name;

#[derive(Clone, Debug)]
pub struct TomlNode {
    pub data: Data,
    pub at: SourceSpan,
    /// The key that it stands under; its own place when it has none.
    pub key_at: SourceSpan,
}

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Data {
    Flag(bool),
    Integer(i64),
    Text(Name),
    List(Vec<TomlNode>),
    Table(OrderedMap<TomlNode>),
    /// A float or a date, which no key takes.
    Other,
}

impl Serialize for TomlNode {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.data.serialize(serializer)
    }
}

/// Tables to which an extending file adds entries. A set may be written as a list of its names.
const SETS: [&str; 3] = ["categories", "subtypes", "codes"];
const COLLECTIONS: [&str; 6] = ["fields", "checks", "rules", "ad_hoc", "request_id_in", "accept"];

impl TomlNode {
    /// Reads as much as it can, so that a slip of syntax does not hide the other mistakes.
    pub fn parse(source: &Arc<ContractFile>, mistakes: &mut Vec<Diagnostic>) -> Self {
        let (table, errors) = DeTable::parse_recoverable(&source.text);
        let at = |span| SourceSpan { source: source.clone(), span };
        let mut lines = Vec::new();
        for error in errors {
            let span = error.span().unwrap_or_default();
            let line = source.text.as_bytes().get(..span.start).and_then(|text| memchr::memrchr(b'\n', text));
            if !lines.contains(&line) {
                lines.push(line);
                let help = "contracts are TOML: quote text and paths, and give each key once";
                mistakes.push(Diagnostic::new(&at(span), error.message(), help));
            }
        }
        Self::convert(&DeValue::Table(table.into_inner()), 0..0, 0..0, &at)
    }

    fn convert(
        value: &DeValue,
        span: Range<usize>,
        key: Range<usize>,
        at: &impl Fn(Range<usize>) -> SourceSpan,
    ) -> Self {
        let data = match value {
            DeValue::Boolean(flag) => Data::Flag(*flag),
            DeValue::Integer(integer) => {
                i64::from_str_radix(integer.as_str(), integer.radix()).map_or(Data::Other, Data::Integer)
            }
            DeValue::String(text) => Data::Text(text.as_ref().into()),
            DeValue::Array(items) => Data::List(
                items
                    .iter()
                    .map(|item| Self::convert(item.get_ref(), item.span(), item.span(), at))
                    .collect(),
            ),
            DeValue::Table(table) => {
                let entries = table.iter().map(|(key, value)| {
                    (
                        key.get_ref().as_ref().into(),
                        Self::convert(value.get_ref(), value.span(), key.span(), at),
                    )
                });
                Data::Table(entries.collect())
            }
            DeValue::Float(_) | DeValue::Datetime(_) => Data::Other,
        };
        Self { data, at: at(span), key_at: at(key) }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        if let Data::Table(table) = &self.data { table.get(key) } else { None }
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Data::Text(text) = &self.data { Some(text) } else { None }
    }

    /// Text, or a number as text: codes may be written either way.
    pub fn as_name(&self) -> Option<Name> {
        match &self.data {
            Data::Text(text) => Some(text.clone()),
            Data::Integer(number) => Some(number.to_string().into()),
            _ => None,
        }
    }

    /// A list's items. Anything else is a list of one.
    pub fn one_or_many(&self) -> &[Self] {
        if let Data::List(items) = &self.data { items } else { std::slice::from_ref(self) }
    }

    /// Whether this is `false`, with which a file removes an entry that it inherited.
    pub fn is_removal(&self) -> bool {
        matches!(self.data, Data::Flag(false))
    }

    /// Whether this table came of an unquoted dotted key, such as `error.type = "string"`.
    pub fn is_dotted(&self) -> bool {
        let written = self.at.source.text.get(self.at.span.start..).unwrap_or_default();
        matches!(&self.data, Data::Table(table) if !table.is_empty()) && !written.starts_with(['{', '['])
    }

    /// A set's entries, whether it was written as a table or as a list of names.
    pub fn as_set(&self) -> Option<OrderedMap<Self>> {
        let bare = |item: &Self| {
            Some((item.as_name()?, Self { data: Data::Table(OrderedMap::default()), ..item.clone() }))
        };
        match &self.data {
            Data::Table(table) => Some(table.clone()),
            Data::List(items) => items.iter().map(bare).collect(),
            _ => None,
        }
    }

    /// Lays a file's tree over that of the contract that it extends.
    pub fn extended_by(mut self, top: Self) -> Self {
        let renamed =
            top.get("name").is_some_and(|name| name.as_text() != self.get("name").and_then(Self::as_text));
        if let Data::Table(table) = &mut self.data {
            table.shift_remove("examples");
            if renamed {
                // Otherwise both would claim the same envelopes.
                table.insert("default".into(), Self { data: Data::Flag(false), ..top.bare() });
            }
        }
        self.merge(top, Self::merge_key);
        self
    }

    fn bare(&self) -> Self {
        Self { data: Data::Other, at: self.at.clone(), key_at: self.key_at.clone() }
    }

    /// Merges two tables, leaving the keys that both have to `both`. Anything else is replaced.
    fn merge(&mut self, top: Self, both: fn(&str, &mut Self, Self)) {
        match (&mut self.data, top.data) {
            (Data::Table(below), Data::Table(above)) => {
                for (key, node) in above {
                    match below.get_mut(&key) {
                        Some(old) => both(&key, old, node),
                        None => drop(below.insert(key, node)),
                    }
                }
            }
            (_, data) => self.data = data,
        }
        (self.at, self.key_at) = (top.at, top.key_at);
    }

    /// One key of a contract or of a shape.
    fn merge_key(key: &str, old: &mut Self, mut new: Self) {
        match key {
            "shapes" => old.merge(new, |_, old, new| old.merge(new, Self::merge_key)),
            "accept" => old.merge(new, |_, old, new| {
                old.data = Data::List([old.one_or_many(), new.one_or_many()].concat());
            }),
            _ if SETS.contains(&key) => {
                for node in [&mut *old, &mut new] {
                    if let Some(set) = node.as_set() {
                        node.data = Data::Table(set);
                    }
                }
                old.merge(new, |_, old, new| *old = new);
            }
            _ if COLLECTIONS.contains(&key) => old.merge(new, |_, old, new| *old = new),
            _ => *old = new,
        }
    }
}
