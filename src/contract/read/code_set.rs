//! Reads the code sets: `categories`, `subtypes`, `codes` and `open`.

use std::ops::RangeInclusive;

use super::ContractReader;
use crate::contract::diagnostic::{SourceSpan, suggest};
use crate::contract::tree::{Data, TomlNode};
use crate::contract::{CodeConstraints, CodeSet, CodeSets, SetKind, StatusPattern};
use crate::model::Name;
use crate::model::text::printable;

impl ContractReader<'_> {
    pub(super) fn code_sets(&mut self, root: &TomlNode) -> CodeSets {
        let mut code_sets = CodeSets::default();
        code_sets.categories = self.code_set(root, SetKind::Categories, &code_sets);
        code_sets.subtypes = self.code_set(root, SetKind::Subtypes, &code_sets);
        code_sets.codes = self.code_set(root, SetKind::Codes, &code_sets);
        self.open_sets(root, &mut code_sets);
        code_sets
    }

    /// Applies the `open` key of `owner`, which is the contract or one of its shapes.
    pub(super) fn open_sets(&mut self, owner: &TomlNode, code_sets: &mut CodeSets) {
        let Some(node) = owner.get("open") else { return };
        let open: Vec<SetKind> = self.each(Some(node), |reader, item| reader.word(item, "set"));
        code_sets.categories.open = open.contains(&SetKind::Categories);
        code_sets.subtypes.open = open.contains(&SetKind::Subtypes);
        code_sets.codes.open = open.contains(&SetKind::Codes);
    }

    /// Reads one code set. Its constraints may refer to the names in `known`.
    pub(super) fn code_set(&mut self, owner: &TomlNode, set: SetKind, known: &CodeSets) -> CodeSet {
        let Some(node) = owner.get(&set.to_string()) else { return CodeSet::default() };
        let written =
            self.expected(node.as_set(), node, "a table or a list of names", "[\"first\", \"second\"]");
        let kept = written.iter().flatten().filter(|(_, node)| !node.is_removal());
        let entries = kept.map(|(name, node)| {
            let entry = CodeConstraints { range: range(name, node), ..self.entry(node, set, known) };
            (name.clone(), entry)
        });
        CodeSet::new(entries.collect())
    }

    /// Reads one entry's constraints, which are a table or one of two short forms:
    ///
    /// ```toml
    /// subtypes.timeout = ["input", "system"]   # its categories
    /// codes.1213 = "system/busy"               # its category and subtype
    /// ```
    fn entry(&mut self, node: &TomlNode, set: SetKind, known: &CodeSets) -> CodeConstraints {
        let mut entry = match (&node.data, set) {
            (Data::Text(_) | Data::List(_), SetKind::Subtypes) => {
                CodeConstraints { categories: self.names(Some(node)), ..CodeConstraints::default() }
            }
            (Data::Text(pair), SetKind::Codes) => {
                let (category, subtype) = match pair.split_once('/') {
                    Some((category, subtype)) => (category, Some(subtype)),
                    None => (pair.as_str(), None),
                };
                CodeConstraints {
                    categories: vec![category.into()],
                    subtype: subtype.map(Name::from),
                    ..CodeConstraints::default()
                }
            }
            _ => self.entry_table(node, set),
        };
        entry.categories.retain(|category| category != "*");
        for category in &entry.categories {
            self.check_listed(category, &known.categories, "category", &node.at);
        }
        if let Some(subtype) = &entry.subtype {
            self.check_listed(subtype, &known.subtypes, "subtype", &node.at);
        }
        entry
    }

    fn entry_table(&mut self, node: &TomlNode, set: SetKind) -> CodeConstraints {
        if node.is_dotted() {
            self.report(&node.key_at, "a name with dots needs quotes", "write it like \"sys.timeout\" = ...");
            return CodeConstraints::default();
        }
        let keys: &[&str] = match set {
            SetKind::Categories => &["exit_code", "status", "expect", "retryable"],
            SetKind::Subtypes => &["category", "status", "expect", "retryable"],
            SetKind::Codes => &["category", "subtype", "status", "expect", "retryable", "name"],
        };
        self.check_keys(node, keys);
        CodeConstraints {
            categories: self.names(node.get("category")),
            subtype: self.text(node.get("subtype")).map(Name::from),
            exit_code: self.integer(node.get("exit_code")),
            statuses: self.statuses(node.get("status")),
            expect: self.condition(node.get("expect")),
            retryable: self.flag(node.get("retryable")),
            name: self.text(node.get("name")).map(Name::from),
            range: None,
        }
    }

    pub(super) fn statuses(&mut self, node: Option<&TomlNode>) -> Vec<StatusPattern> {
        self.each(node, |reader, item| {
            let status = item.as_name().and_then(|text| StatusPattern::parse(&text));
            reader.expected(status, item, "an HTTP status", "404 or \"4xx\"")
        })
    }

    fn check_listed(&mut self, name: &str, code_set: &CodeSet, what: &str, at: &SourceSpan) {
        if !code_set.is_empty() && code_set.entry(name).is_none() {
            self.report(at, format!("the {what} `{name}` is not declared"), suggest(name, code_set.names()));
        }
    }
}

/// Reads a name such as `-32099..-32000`. A malformed range is only a warning, and stays an ordinary name,
/// because contracts that have one must go on loading.
fn range(name: &str, node: &TomlNode) -> Option<RangeInclusive<i64>> {
    let (low, high) = name.split_once("..")?;
    let low = low.trim().parse::<i64>().ok();
    let high = high.trim().parse::<i64>().ok();
    match (low, high) {
        (Some(low), Some(high)) if low <= high => Some(low..=high),
        (None, None) => None,
        _ => {
            let file = printable(&node.at.source.label);
            let name = printable(name);
            tracing::warn!(
                "{file}: `{name}` matches no number; write a range from low to high, like \"100..199\""
            );
            None
        }
    }
}
