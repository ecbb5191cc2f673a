//! An overlay in the making, and how each kind of finding is declared in it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::Drift;
use crate::authoring::write;
use crate::contract::{Contract, Literal, Path, Role, Set, Shape, Spec, Types};
use crate::json::{Document, Value};
use crate::model::text::{OTHER, printable};
use crate::model::{Name, Rule};
use crate::redact::MASK;

pub struct OverlayDraft<'a> {
    contract: &'a Contract,
    /// By the table's heading, each new name and what it was seen tied to.
    sets: BTreeMap<String, BTreeMap<Name, BTreeSet<Name>>>,
    /// By the table's heading, each new or loosened field.
    fields: BTreeMap<String, BTreeMap<Name, Spec>>,
    accepted: BTreeMap<Rule, BTreeSet<Name>>,
    /// Leaks are to be mended, so they are only named.
    leaks: BTreeMap<Rule, BTreeSet<Name>>,
}

/// Ties an entry to nothing.
const ANY: &str = "*";

impl<'a> OverlayDraft<'a> {
    pub fn new(contract: &'a Contract) -> Self {
        let (sets, fields, accepted, leaks) = Default::default();
        Self { contract, sets, fields, accepted, leaks }
    }

    /// Declares it as narrowly as the format can, and accepts it where that cannot be done.
    pub fn declare(&mut self, drift: &Drift) {
        let declared = match drift.rule {
            Rule::UnknownCategory
            | Rule::UndeclaredSubtype
            | Rule::AdHocSubtype
            | Rule::AdHocOverdue
            | Rule::UnlistedCode => self.list(drift),
            Rule::UnknownField | Rule::UnknownTopLevelField => self.add_field(drift),
            Rule::MissingField | Rule::WrongType | Rule::BadValue => self.loosen_field(drift),
            _ => None,
        };
        if declared.is_none() {
            self.accept(drift);
        }
    }

    pub fn accept(&mut self, drift: &Drift) {
        let by_value = drift.rule.groups_by_value() && drift.rule != Rule::MissingField;
        let entry = if by_value { drift.value.clone().unwrap_or_default() } else { drift.path.clone() };
        let is_leak = matches!(drift.rule, Rule::SecretLeak | Rule::ExposureLeak);
        let list = if is_leak { &mut self.leaks } else { &mut self.accepted };
        list.entry(drift.rule).or_default().insert(entry);
    }

    /// The record's shape; without a record, each JSON shape.
    fn shapes(&self, drift: &Drift) -> Vec<&'a Shape> {
        let name = drift.record.as_ref().and_then(|record| record.shape.as_ref());
        let fits = |shape: &&Shape| name.map_or(shape.text.is_none(), |name| shape.name == name);
        self.contract.shapes.iter().filter(fits).collect()
    }

    fn list(&mut self, drift: &Drift) -> Option<()> {
        let name = drift.value.as_ref()?;
        let roles =
            [(Role::Category, Set::Categories), (Role::Subtype, Set::Subtypes), (Role::Code, Set::Codes)];
        let mut places =
            self.shapes(drift).into_iter().flat_map(|shape| roles.map(|(role, set)| (shape, role, set)));
        let (shape, _, set) = places.find(|&(shape, role, set)| {
            let catalog = shape.catalogs.get(set);
            // A first entry would close a set that judges nothing now.
            let is_judged = !catalog.is_empty() && (drift.rule != Rule::UnlistedCode || catalog.open);
            is_judged && shape.paths(role).iter().any(|path| path.as_str() == drift.path)
        })?;
        let heading = match set {
            Set::Categories if shape.own_categories => {
                format!("shapes.{}.categories", write::key(&shape.name))
            }
            _ => set.to_string(),
        };
        let tie = self.tie(drift, shape, set).unwrap_or(ANY.into());
        self.sets.entry(heading).or_default().entry(name.clone()).or_default().insert(tie);
        Some(())
    }

    /// The category of a new subtype, or the category and subtype of a new code, if they are declared.
    fn tie(&self, drift: &Drift, shape: &Shape, set: Set) -> Option<Name> {
        let record = drift
            .record
            .as_ref()
            .filter(|_| !shape.own_categories && !shape.paths(Role::Category).is_empty())?;
        let declared = |set, name: &Option<Name>| {
            let is_new =
                |name: &Name| self.sets.get(&format!("{set}")).is_some_and(|new| new.contains_key(name));
            name.clone().filter(|name| shape.catalogs.get(set).entry(name).is_some() || is_new(name))
        };
        let category = declared(Set::Categories, &record.category)?;
        match set {
            Set::Categories => None,
            Set::Subtypes => Some(category),
            Set::Codes => Some(category + "/" + &declared(Set::Subtypes, &record.subtype)?),
        }
    }

    fn add_field(&mut self, drift: &Drift) -> Option<()> {
        let path = drift.path.parse::<Path>().ok().filter(|path| path.last_key() != OTHER)?;
        let document = drift.record.as_ref().and_then(|record| Document::parse(record.envelope.as_str()));
        let types = document.map_or(Types::ANY, |document| types_at(&drift.path, document.root()));
        // Near the top, a field is likely to come with every shape.
        let shape = self.shapes(drift).into_iter().find(|shape| {
            shape.text.is_some() || (path.steps().len() > 2 && shape.spec_at(path.parent()).is_some())
        });
        let heading = shape.map_or("fields".into(), |shape| self.fields_of(shape));
        let spec = self.fields.entry(heading).or_default().entry(drift.path.clone()).or_default();
        spec.types = spec.types.union(types);
        Some(())
    }

    fn fields_of(&self, shape: &Shape) -> String {
        match &self.contract.shapes[..] {
            [only] if only.name == "json" => "fields".into(),
            _ => format!("shapes.{}.fields", write::key(&shape.name)),
        }
    }

    fn loosen_field(&mut self, drift: &Drift) -> Option<()> {
        let document = drift.record.as_ref().and_then(|record| Document::parse(record.envelope.as_str()));
        let mut values = Vec::new();
        if let Some(document) = &document {
            drift.path.parse::<Path>().ok()?.for_each(document.root(), |value| values.push(value));
        }
        let mut loosened = None;
        for shape in self.shapes(drift) {
            let Some(original) = shape.spec_at(&drift.path) else { continue };
            let heading = self.fields_of(shape);
            let mut spec =
                self.fields.get(&heading).and_then(|it| it.get(&drift.path)).unwrap_or(original).clone();
            spec.required &= drift.rule != Rule::MissingField;
            for &value in
                values.iter().filter(|value| drift.rule != Rule::MissingField && !value.raw().contains(MASK))
            {
                make_room(&mut spec, value, shape);
            }
            if spec != *original {
                self.fields.entry(heading).or_default().insert(drift.path.clone(), spec);
                loosened = Some(());
            }
        }
        loosened
    }

    pub fn text(&self, base: &str) -> String {
        let name = &self.contract.name;
        let mut text = format!(
            "# Declares drift from {name}. Loaded by --contract or from contracts_dir, it takes its place.\n"
        );
        let _ = writeln!(text, "extends = {}", write::string(base));
        for (heading, entries) in &self.sets {
            let entries = entries.iter().map(|(name, ties)| (name.as_str(), entry(heading, ties)));
            section(&mut text, "", heading, entries);
        }
        for (heading, fields) in &self.fields {
            let shown = |spec: &Spec| {
                write::spec(&if spec.types == Types::NULL { Spec::of(Types::ANY) } else { spec.clone() })
            };
            section(&mut text, "", heading, fields.iter().map(|(path, spec)| (path.as_str(), shown(spec))));
        }
        let entries = |(rule, names): (&Rule, &BTreeSet<Name>)| {
            (<&str>::from(*rule), write::list(names.iter().map(|name| write::string(name))))
        };
        section(
            &mut text,
            "# Known and let pass: each rule stays on for every other value.\n",
            "accept",
            self.accepted.iter().map(entries),
        );
        if !self.leaks.is_empty() {
            text.push_str(
                "\n# Leaks are not declared: mend the producer. \
                 If one is a false alarm, add its line to [accept].\n",
            );
        }
        for (rule, names) in self.leaks.iter().map(entries) {
            let _ = writeln!(text, "# {rule} = {}", printable(&names));
        }
        text
    }
}

/// The types of every value at a path.
pub fn types_at(path: &str, root: Value) -> Types {
    let mut types = None;
    if let Ok(path) = path.parse::<Path>() {
        path.for_each(root, |value| types = Some(Types::of(value).union(types.unwrap_or_default())));
    }
    types.unwrap_or(Types::ANY)
}

/// Widens a spec until the value fits.
fn make_room(spec: &mut Spec, value: Value, shape: &Shape) {
    if !spec.types.allows(value) {
        spec.types = spec.types.union(Types::of(value));
    }
    if spec.broken_by(Some(value), &shape.catalogs).is_some() && !spec.values.is_empty() {
        let text = || value.as_str().map(|text| Literal::Text(text.into()));
        spec.values.extend(
            value.as_bool().map(Literal::Flag).or(value.as_i64().map(Literal::Integer)).or_else(text),
        );
    }
    if spec.broken_by(Some(value), &shape.catalogs).is_some() {
        *spec = Spec { required: spec.required, guard: spec.guard.clone(), ..Spec::of(spec.types) };
    }
}

fn entry(heading: &str, ties: &BTreeSet<Name>) -> String {
    match heading {
        _ if heading.ends_with("categories") => "{}".into(),
        _ if ties.contains(ANY) || (heading == "codes" && ties.len() > 1) => write::string(ANY),
        _ => write::one_or_list(ties.iter().map(|tie| write::string(tie))),
    }
}

fn section<'a>(
    text: &mut String,
    comment: &str,
    heading: &str,
    entries: impl ExactSizeIterator<Item = (&'a str, String)>,
) {
    if entries.len() > 0 {
        let _ = write!(text, "\n{comment}[{heading}]\n");
    }
    for (name, value) in entries {
        let _ = writeln!(text, "{} = {value}", write::key(name));
    }
}
