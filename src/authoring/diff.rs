//! What changed between two contracts.
//!
//! A change is additive when every error that the old contract accepted is still accepted, and nothing that
//! a consumer could rely on is taken away. Any other is breaking.

use std::collections::BTreeSet;
use std::fmt::Display;

use serde::Serialize;
use strum::VariantArray;

use super::write;
use crate::contract::{Check, CodeConstraints, CodeSet, Contract, Guard, OrderedMap, Role, Set, Shape, Spec};
use crate::model::{Level, Rule};
use Impact::{Additive, Breaking};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Impact {
    Breaking,
    Additive,
}

#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct ContractChange {
    pub impact: Impact,
    /// Such as `subtype` or `field`.
    pub kind: String,
    pub name: String,
    pub change: String,
    /// The shapes that it is in, unless it is the whole contract's.
    pub shapes: Vec<String>,
}

/// The breaking ones come first.
pub fn diff(old: &Contract, new: &Contract) -> Vec<ContractChange> {
    let mut diff = Diff::default();
    diff.recognition(old, new);
    diff.strictness(old, new);
    for &set in Set::VARIANTS {
        diff.catalog(set, old.catalogs.get(set), new.catalogs.get(set));
    }
    let names =
        |contract: &Contract| contract.shapes.iter().map(|shape| shape.name.clone()).collect::<Vec<_>>();
    diff.list("shape", names(old), names(new), Additive);
    for (before, after) in old.shapes.iter().filter_map(|shape| Some((shape, new.shape(&shape.name)?))) {
        diff.shape = (old.shapes.len().max(new.shapes.len()) > 1).then(|| before.name.to_string());
        diff.shapes(before, after);
        for &set in Set::VARIANTS {
            let (ours, theirs) = (before.catalogs.get(set), after.catalogs.get(set));
            if set == Set::Categories && (before.own_categories || after.own_categories) {
                diff.catalog(set, ours, theirs);
            } else if (ours.open, theirs.open) != (old.catalogs.get(set).open, new.catalogs.get(set).open) {
                diff.openness(set, ours, theirs);
            }
        }
    }
    diff.changes.sort_by_key(|change| change.impact);
    diff.changes
}

#[derive(Default)]
struct Diff {
    changes: Vec<ContractChange>,
    /// The shape that is being compared.
    shape: Option<String>,
}

fn additive_if(harmless: bool) -> Impact {
    if harmless { Additive } else { Breaking }
}

impl Diff {
    fn note(&mut self, impact: Impact, kind: impl Display, name: impl Display, change: impl Display) {
        let (kind, name, change) = (kind.to_string(), name.to_string(), change.to_string());
        let mut in_shapes = self.changes.iter_mut().rev().take_while(|other| !other.shapes.is_empty());
        match in_shapes.find(|other| (&other.kind, &other.name, &other.change) == (&kind, &name, &change)) {
            Some(same) => same.shapes.extend(self.shape.clone()),
            None => self.changes.push(ContractChange {
                impact,
                kind,
                name,
                change,
                shapes: self.shape.iter().cloned().collect(),
            }),
        }
    }

    fn changed(&mut self, impact: Impact, kind: impl Display, name: impl Display, old: String, new: String) {
        if old != new {
            self.note(impact, kind, name, format_args!("was {old}, now {new}"));
        }
    }

    /// Items without parts. To add one has this impact, and to remove one the other.
    fn list<T: Display>(
        &mut self,
        kind: &str,
        old: impl IntoIterator<Item = T>,
        new: impl IntoIterator<Item = T>,
        added: Impact,
    ) {
        let old: BTreeSet<_> = old.into_iter().map(|item| item.to_string()).collect();
        let new: BTreeSet<_> = new.into_iter().map(|item| item.to_string()).collect();
        old.difference(&new)
            .for_each(|item| self.note(additive_if(added == Breaking), kind, item, "removed"));
        new.difference(&old).for_each(|item| self.note(added, kind, item, "added"));
    }

    fn recognition(&mut self, old: &Contract, new: &Contract) {
        self.list("match", &old.matches, &new.matches, Additive);
        self.list("bound_match", &old.bound_matches, &new.bound_matches, Additive);
        self.list("ignore", &old.ignore, &new.ignore, Breaking);
        self.list("command", &old.commands, &new.commands, Additive);
        self.list("placeholder id", &old.placeholder_ids, &new.placeholder_ids, Breaking);
        let subtype = |contract: &Contract| contract.default_subtype.as_deref().unwrap_or("none").to_owned();
        self.changed(Breaking, "setting", "default_subtype", subtype(old), subtype(new));
    }

    fn strictness(&mut self, old: &Contract, new: &Contract) {
        let (before, after) = (old.closed_top_level.to_string(), new.closed_top_level.to_string());
        self.changed(
            additive_if(old.closed_top_level),
            "setting",
            "forbid_new_top_level_fields",
            before,
            after,
        );
        let ad_hoc = |contract: &Contract| match &contract.ad_hoc {
            Some(it) => format!(
                "{}* {}",
                it.prefix,
                it.deadline.map_or("for ever".into(), |time| format!("for {time}"))
            ),
            None => "none".into(),
        };
        let is_longer = old.ad_hoc.as_ref().zip(new.ad_hoc.as_ref()).is_some_and(|(old, new)| {
            old.prefix == new.prefix
                && new.deadline.is_none_or(|new| old.deadline.is_some_and(|old| old <= new))
        });
        self.changed(
            additive_if(old.ad_hoc.is_none() || is_longer),
            "setting",
            "ad_hoc",
            ad_hoc(old),
            ad_hoc(new),
        );
        for &rule in Rule::VARIANTS {
            let (before, after) = (old.level(rule), new.level(rule));
            let word = |level: Option<Level>| level.map_or("off".into(), |level| level.to_string());
            self.changed(
                additive_if(after <= before.max(Some(Level::Info))),
                "rule",
                rule,
                word(before),
                word(after),
            );
            let accepted = |contract: &Contract| contract.accepted.get(&rule).cloned().unwrap_or_default();
            self.list(&format!("accepted {rule}"), accepted(old), accepted(new), Additive);
        }
    }

    fn catalog(&mut self, set: Set, old: &CodeSet, new: &CodeSet) {
        let kind = match set {
            Set::Categories => Role::Category,
            Set::Subtypes => Role::Subtype,
            Set::Codes => Role::Code,
        };
        self.openness(set, old, new);
        self.table(kind, &old.entries, &new.entries, describe_entry, |old, new| match old {
            None => Additive,
            Some(old) => additive_if(is_widened(old, new)),
        });
    }

    fn openness(&mut self, set: Set, old: &CodeSet, new: &CodeSet) {
        let word = |catalog: &CodeSet| if catalog.open || catalog.is_empty() { "open" } else { "closed" };
        if !new.is_empty() {
            self.changed(additive_if(new.open), "set", set, word(old).into(), word(new).into());
        }
    }

    /// Entries with parts. To remove one always breaks; `weigh` judges a new or a changed one.
    fn table<T: PartialEq>(
        &mut self,
        kind: impl Display,
        old: &OrderedMap<T>,
        new: &OrderedMap<T>,
        describe: fn(&T) -> String,
        weigh: fn(Option<&T>, &T) -> Impact,
    ) {
        old.keys()
            .filter(|name| !new.contains_key(*name))
            .for_each(|name| self.note(Breaking, &kind, name, "removed"));
        for (name, entry) in new {
            match old.get(name) {
                None => {
                    self.note(weigh(None, entry), &kind, name, format_args!("added: {}", describe(entry)))
                }
                Some(before) if before == entry => {}
                Some(before) => {
                    self.changed(weigh(Some(before), entry), &kind, name, describe(before), describe(entry))
                }
            }
        }
    }

    fn shapes(&mut self, old: &Shape, new: &Shape) {
        self.list("when", &old.when, &new.when, additive_if(!old.when.is_empty()));
        let pattern = |shape: &Shape| match &shape.text {
            Some(text) => format!("{}{}", text.written, if text.logfmt { " (logfmt)" } else { "" }),
            None => "JSON".into(),
        };
        self.changed(Breaking, "setting", "pattern", pattern(old), pattern(new));
        self.list("raised rule", old.raise, new.raise, Breaking);
        for &role in Role::VARIANTS {
            self.list(&format!("{role} path"), old.paths(role), new.paths(role), Additive);
        }
        let embedded = |shape: &Shape| {
            shape.embedded_ids.iter().map(|(path, it)| format!("{path}: {}", it.text)).collect::<Vec<_>>()
        };
        self.list("request_id_in", embedded(old), embedded(new), Additive);
        self.table(
            "field",
            &old.fields,
            &new.fields,
            |(_, spec)| write::spec(spec),
            |old, (_, new)| match old {
                None => additive_if(!new.required),
                Some((_, old)) => additive_if(only_gains_values(old, new)),
            },
        );
        self.table("check", &old.checks, &new.checks, describe_check, |old, new| {
            additive_if(old.is_some_and(|old| *old == Check { message: old.message.clone(), ..new.clone() }))
        });
    }
}

/// Whether a subtype or code may now also stand under more categories or statuses, and nothing else changed.
fn is_widened(old: &CodeConstraints, new: &CodeConstraints) -> bool {
    fn keeps<T: PartialEq>(old: &[T], new: &[T]) -> bool {
        old.is_empty() == new.is_empty() && old.iter().all(|item| new.contains(item))
    }
    keeps(&old.categories, &new.categories)
        && keeps(&old.statuses, &new.statuses)
        && (&old.subtype, old.exit_code, &old.expect) == (&new.subtype, new.exit_code, &new.expect)
}

/// A wider type breaks consumers and a narrower one breaks old errors, so only a set of values may grow.
fn only_gains_values(old: &Spec, new: &Spec) -> bool {
    let rest = |spec: &Spec| Spec { values: Vec::new(), guard: Guard::default(), ..spec.clone() };
    rest(old) == rest(new)
        && old.values.is_empty() == new.values.is_empty()
        && old.values.iter().all(|value| new.values.contains(value))
        && new.guard.forbid.iter().all(|kind| old.guard.forbid.contains(kind))
        && (new.guard.secret || !old.guard.secret)
}

fn describe_entry(entry: &CodeConstraints) -> String {
    let statuses: Vec<_> = entry.statuses.iter().map(ToString::to_string).collect();
    let parts = [
        entry.pair(),
        entry.exit_code.map(|code| format!("exit code {code}")).unwrap_or_default(),
        if statuses.is_empty() { String::new() } else { format!("status {}", statuses.join(" or ")) },
        entry.expect.to_string(),
    ];
    let parts: Vec<_> = parts.into_iter().filter(|part| !part.is_empty()).collect();
    if parts.is_empty() { "tied to nothing".into() } else { parts.join(", ") }
}

fn describe_check(check: &Check) -> String {
    let when = check.when.iter().map(|condition| format!("when {condition}"));
    let unless = check.unless.iter().map(|condition| format!("unless {condition}"));
    let require = (!check.require.0.is_empty()).then(|| format!("requires that {}", check.require));
    let raise = check.raise.map(|rule| format!("raises {rule}"));
    let path = check.path.as_ref().map(|path| format!("at `{path}`"));
    when.chain(unless).chain(require).chain(raise).chain(path).collect::<Vec<_>>().join(", ")
}
