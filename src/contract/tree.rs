//! A contract file as a TOML tree in which every node knows its location, and the merging that `extends`
//! does.
//!
//! Merged nodes keep their locations, so a diagnostic points into the file that has the problem.

use std::ops::Range;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use toml::de::{DeTable, DeValue};

use super::OrderedMap;
use super::diagnostic::{ContractFile, Diagnostic, SourceSpan};
use crate::model::Name;

#[derive(Clone, Debug)]
pub struct TomlNode {
    pub data: Data,
    pub at: SourceSpan,
    /// The location of the node's key. A list item has no key, so there this equals `at`.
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

/// The code sets. An extending file adds entries to them. Each may be a table, or a list of names.
const SETS: [&str; 3] = ["categories", "subtypes", "codes"];
/// The other tables to which an extending file adds entries, instead of replacing the whole table.
const COLLECTIONS: [&str; 8] =
    ["nearby", "extract", "fields", "checks", "rules", "ad_hoc", "request_id_in", "accept"];

impl TomlNode {
    /// Parses as much as possible, so that one syntax error does not hide the other problems. Only the first
    /// syntax error of each line is reported.
    pub fn parse(source: &Arc<ContractFile>, diagnostics: &mut Vec<Diagnostic>) -> Self {
        let (table, errors) = DeTable::parse_recoverable(&source.text);
        let at = |span| SourceSpan { source: source.clone(), span };
        let mut lines = Vec::new();
        for error in errors {
            let span = error.span().unwrap_or_default();
            let line = source.text.as_bytes().get(..span.start).and_then(|text| memchr::memrchr(b'\n', text));
            if !lines.contains(&line) {
                lines.push(line);
                let help = "contracts are TOML: quote text and paths, and give each key once";
                diagnostics.push(Diagnostic::new(&at(span), error.message(), help));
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

    /// Whether this table was created by an unquoted dotted key, such as `error.type = "string"`.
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

    /// Merges `top`, the tree of an extending file, into this tree of its base.
    pub fn extended_by(mut self, top: Self) -> Self {
        let renamed =
            top.get("name").is_some_and(|name| name.as_text() != self.get("name").and_then(Self::as_text));
        if let Data::Table(table) = &mut self.data {
            table.shift_remove("examples");
            if renamed {
                // A renamed copy is not tried by default, or it and its base would match the same envelopes.
                table.insert("default".into(), Self { data: Data::Flag(false), ..top.bare() });
            }
        }
        self.merge(top, Self::merge_key);
        self
    }

    /// A node with this one's location and no data.
    fn bare(&self) -> Self {
        Self { data: Data::Other, at: self.at.clone(), key_at: self.key_at.clone() }
    }

    /// Merges two tables, and calls `on_conflict` for each key that both have. If either node is not a table,
    /// `top` replaces this one.
    fn merge(&mut self, top: Self, on_conflict: fn(&str, &mut Self, Self)) {
        match (&mut self.data, top.data) {
            (Data::Table(below), Data::Table(above)) => {
                for (key, node) in above {
                    match below.get_mut(&key) {
                        Some(old) => on_conflict(&key, old, node),
                        None => drop(below.insert(key, node)),
                    }
                }
            }
            (_, data) => self.data = data,
        }
        self.at = top.at;
        self.key_at = top.key_at;
    }

    /// Merges the value of a key that both files have, at the top level or in a shape.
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
