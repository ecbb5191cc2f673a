//! Reads the sets of categories, subtypes and codes.

use std::sync::Arc;

use super::ContractReader;
use crate::contract::mistake::{SourceSpan, suggest};
use crate::contract::tree::{Data, TomlNode};
use crate::contract::{CodeConstraints, CodeSet, CodeSets, Set, StatusPattern};
use crate::model::Name;

impl ContractReader<'_> {
    pub(super) fn catalogs(&mut self, root: &TomlNode) -> CodeSets {
        let mut catalogs = CodeSets::default();
        catalogs.categories = self.catalog(root, Set::Categories, &catalogs);
        catalogs.subtypes = self.catalog(root, Set::Subtypes, &catalogs);
        catalogs.codes = self.catalog(root, Set::Codes, &catalogs);
        self.open_sets(root, &mut catalogs);
        catalogs
    }

    pub(super) fn open_sets(&mut self, owner: &TomlNode, catalogs: &mut CodeSets) {
        let Some(node) = owner.get("open") else { return };
        let open: Vec<Set> = self.each(Some(node), |reader, item| reader.word(item, "set"));
        catalogs.categories.open = open.contains(&Set::Categories);
        catalogs.subtypes.open = open.contains(&Set::Subtypes);
        catalogs.codes.open = open.contains(&Set::Codes);
    }

    /// Entries may refer to the sets in `known`.
    pub(super) fn catalog(&mut self, owner: &TomlNode, set: Set, known: &CodeSets) -> CodeSet {
        let Some(node) = owner.get(&set.to_string()) else { return CodeSet::default() };
        let written =
            self.expected(node.as_set(), node, "a table or a list of names", "[\"first\", \"second\"]");
        let kept = written.iter().flatten().filter(|(_, node)| !node.is_removal());
        let entries = kept.map(|(name, node)| (name.clone(), self.entry(node, set, known))).collect();
        CodeSet { entries: Arc::new(entries), open: false }
    }

    fn entry(&mut self, node: &TomlNode, set: Set, known: &CodeSets) -> CodeConstraints {
        let mut entry = match (&node.data, set) {
            (Data::Text(_) | Data::List(_), Set::Subtypes) => {
                CodeConstraints { categories: self.names(Some(node)), ..CodeConstraints::default() }
            }
            (Data::Text(pair), Set::Codes) => {
                let (category, subtype) = pair.split_once('/').map_or((&**pair, None), |(a, b)| (a, Some(b)));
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
            self.must_be_listed(category, &known.categories, "category", &node.at);
        }
        if let Some(subtype) = &entry.subtype {
            self.must_be_listed(subtype, &known.subtypes, "subtype", &node.at);
        }
        entry
    }

    fn entry_table(&mut self, node: &TomlNode, set: Set) -> CodeConstraints {
        if node.is_dotted() {
            self.fault(&node.key_at, "a name with dots needs quotes", "write it like \"sys.timeout\" = ...");
            return CodeConstraints::default();
        }
        let keys: &[&str] = match set {
            Set::Categories => &["exit_code", "status", "expect"],
            Set::Subtypes => &["category", "status", "expect"],
            Set::Codes => &["category", "subtype", "status", "expect"],
        };
        self.known_keys(node, keys);
        CodeConstraints {
            categories: self.names(node.get("category")),
            subtype: self.text(node.get("subtype")).map(Name::from),
            exit_code: self.integer(node.get("exit_code")),
            statuses: self.each(node.get("status"), |reader, item| {
                let status = item.as_name().and_then(|text| StatusPattern::parse(&text));
                reader.expected(status, item, "an HTTP status", "404 or \"4xx\"")
            }),
            expect: self.condition(node.get("expect")),
        }
    }

    fn must_be_listed(&mut self, name: &str, catalog: &CodeSet, what: &str, at: &SourceSpan) {
        if !catalog.is_empty() && catalog.entry(name).is_none() {
            self.fault(at, format!("the {what} `{name}` is not declared"), suggest(name, catalog.names()));
        }
    }
}
