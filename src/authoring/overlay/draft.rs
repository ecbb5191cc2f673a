//! An overlay under construction, and how each kind of finding is declared in it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::Drift;
use crate::authoring::write;
use crate::contract::{Contract, Literal, Path, Role, SetKind, Shape, Spec, Types};
use crate::json::{Document, Value};
use crate::model::text::{OTHER, printable};
use crate::model::{Name, Rule};
use crate::redact::MASK;

pub struct OverlayDraft<'a> {
    contract: &'a Contract,
    /// New code set entries: by TOML table heading, then by name, the constraints that the name was seen
    /// with. A constraint is a category, a `category/subtype` pair, or [`ANY`].
    sets: BTreeMap<String, BTreeMap<Name, BTreeSet<Name>>>,
    /// New or loosened fields: by TOML table heading, then by path.
    fields: BTreeMap<String, BTreeMap<Name, Spec>>,
    /// The `[accept]` table.
    accepted: BTreeMap<Rule, BTreeSet<Name>>,
    /// Leaks should be fixed in the producer, so the overlay only lists them in a comment.
    leaks: BTreeMap<Rule, BTreeSet<Name>>,
}

/// The constraint that allows everything.
const ANY: &str = "*";

impl<'a> OverlayDraft<'a> {
    pub fn new(contract: &'a Contract) -> Self {
        Self {
            contract,
            sets: BTreeMap::new(),
            fields: BTreeMap::new(),
            accepted: BTreeMap::new(),
            leaks: BTreeMap::new(),
        }
    }

    /// Declares a finding as narrowly as the format allows, and falls back to `[accept]` if there is no way
    /// to.
    pub fn declare(&mut self, drift: &Drift) {
        let declared = match drift.rule {
            Rule::UnknownCategory
            | Rule::UndeclaredSubtype
            | Rule::AdHocSubtype
            | Rule::AdHocOverdue
            | Rule::UnlistedCode => self.add_to_set(drift),
            Rule::UnknownField | Rule::UnknownTopLevelField => self.add_field(drift),
            Rule::MissingField | Rule::WrongType | Rule::BadValue => self.loosen_field(drift),
            _ => None,
        };
        if declared.is_none() {
            self.accept(drift);
        }
    }

    /// Adds a finding to `[accept]`, or to the comment about leaks.
    pub fn accept(&mut self, drift: &Drift) {
        let by_value = drift.rule.groups_by_value() && drift.rule != Rule::MissingField;
        let entry = if by_value { drift.value.clone().unwrap_or_default() } else { drift.path.clone() };
        let is_leak = matches!(drift.rule, Rule::SecretLeak | Rule::ExposureLeak);
        let list = if is_leak { &mut self.leaks } else { &mut self.accepted };
        list.entry(drift.rule).or_default().insert(entry);
    }

    /// The shapes that a finding applies to: its record's shape, or every JSON shape if there is no record.
    fn shapes(&self, drift: &Drift) -> Vec<&'a Shape> {
        let name = drift.record.as_ref().and_then(|record| record.shape.as_ref());
        let fits = |shape: &&Shape| name.map_or(shape.text.is_none(), |name| shape.name == name);
        self.contract.shapes.iter().filter(fits).collect()
    }

    /// Adds an undeclared name to its code set. Like the next two kinds of declaration, it returns `None` if
    /// it cannot declare the finding.
    fn add_to_set(&mut self, drift: &Drift) -> Option<()> {
        let name = drift.value.as_ref()?;
        let roles = [
            (Role::Category, SetKind::Categories),
            (Role::Subtype, SetKind::Subtypes),
            (Role::Code, SetKind::Codes),
        ];
        let mut candidates =
            self.shapes(drift).into_iter().flat_map(|shape| roles.map(|(role, set)| (shape, role, set)));
        let (shape, _, set) = candidates.find(|&(shape, role, set)| {
            let code_set = shape.code_sets.get(set);
            // An empty set allows every name, so adding a first entry would turn all other names into drift.
            let is_checked = !code_set.is_empty() && (drift.rule != Rule::UnlistedCode || code_set.open);
            is_checked && shape.paths(role).iter().any(|path| path.as_str() == drift.path)
        })?;
        let heading = match set {
            SetKind::Categories if shape.own_categories => {
                format!("shapes.{}.categories", write::key(&shape.name))
            }
            _ => set.to_string(),
        };
        let constraint = self.constraint(drift, shape, set).unwrap_or(ANY.into());
        self.sets.entry(heading).or_default().entry(name.clone()).or_default().insert(constraint);
        Some(())
    }

    /// The category of a new subtype, or the category and subtype of a new code, if they are declared.
    fn constraint(&self, drift: &Drift, shape: &Shape, set: SetKind) -> Option<Name> {
        if shape.own_categories || shape.paths(Role::Category).is_empty() {
            return None;
        }
        let record = drift.record.as_ref()?;
        let declared = |set, name: &Option<Name>| {
            let is_new =
                |name: &Name| self.sets.get(&format!("{set}")).is_some_and(|new| new.contains_key(name));
            name.clone().filter(|name| shape.code_sets.get(set).entry(name).is_some() || is_new(name))
        };
        let category = declared(SetKind::Categories, &record.category)?;
        match set {
            SetKind::Categories => None,
            SetKind::Subtypes => Some(category),
            SetKind::Codes => Some(category + "/" + &declared(SetKind::Subtypes, &record.subtype)?),
        }
    }

    /// Declares a new field, with the types that it was seen to have.
    fn add_field(&mut self, drift: &Drift) -> Option<()> {
        let path = drift.path.parse::<Path>().ok().filter(|path| path.last_key() != OTHER)?;
        let document = drift.record.as_ref().and_then(|record| Document::parse(record.envelope.as_str()));
        let types = document.map_or(Types::ANY, |document| types_at(&drift.path, document.root()));
        // A field in the top two levels is likely to appear in every JSON shape, so it is declared for all.
        let shape = self.shapes(drift).into_iter().find(|shape| {
            shape.text.is_some() || (path.steps().len() > 2 && shape.spec_at(path.parent()).is_some())
        });
        let heading = shape.map_or("fields".into(), |shape| self.fields_of(shape));
        let spec = self.fields.entry(heading).or_default().entry(drift.path.clone()).or_default();
        spec.types = spec.types.union(types);
        Some(())
    }

    /// The heading of the table in which this shape's fields are declared.
    fn fields_of(&self, shape: &Shape) -> String {
        match &self.contract.shapes[..] {
            [only] if only.name == "json" => "fields".into(),
            _ => format!("shapes.{}.fields", write::key(&shape.name)),
        }
    }

    /// Makes a declared field optional, or widens it to allow the values that were seen.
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
            if drift.rule == Rule::MissingField {
                spec.required = false;
            } else {
                for &value in values.iter().filter(|value| !value.raw().contains(MASK)) {
                    widen_spec(&mut spec, value, shape);
                }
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
            "# Declares drift from {name}. Save it under a new name in your contracts directory: the one that\n\
             # --contracts-dir or `contracts_dir` gives errd.\n"
        );
        let _ = writeln!(text, "extends = {}", write::string(base));
        for (heading, entries) in &self.sets {
            let entries =
                entries.iter().map(|(name, constraints)| (name.as_str(), entry(heading, constraints)));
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
            "# Accepted findings: each rule stays on for every other value.\n",
            "accept",
            self.accepted.iter().map(entries),
        );
        if !self.leaks.is_empty() {
            text.push_str(
                "\n# Leaks are not declared: fix the producer. \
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

/// Widens a spec until it allows the value: first its types, then its list of values, and as a last resort by
/// dropping every constraint but the type.
fn widen_spec(spec: &mut Spec, value: Value, shape: &Shape) {
    if !spec.types.allows(value) {
        spec.types = spec.types.union(Types::of(value));
    }
    if spec.violation(Some(value), &shape.code_sets).is_some() && !spec.values.is_empty() {
        let text = || value.as_str().map(|text| Literal::Text(text.into()));
        spec.values.extend(
            value.as_bool().map(Literal::Flag).or(value.as_i64().map(Literal::Integer)).or_else(text),
        );
    }
    if spec.violation(Some(value), &shape.code_sets).is_some() {
        *spec = Spec { required: spec.required, guard: spec.guard.clone(), ..Spec::of(spec.types) };
    }
}

/// The TOML value of a code set entry that was seen with these constraints.
fn entry(heading: &str, constraints: &BTreeSet<Name>) -> String {
    match heading {
        _ if heading.ends_with("categories") => "{}".into(),
        _ if constraints.contains(ANY) || (heading == "codes" && constraints.len() > 1) => write::string(ANY),
        _ => write::one_or_list(constraints.iter().map(|constraint| write::string(constraint))),
    }
}

/// Appends a TOML table, unless it has no entries.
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
