//! What changed between two contracts.
//!
//! A change is additive when every error that the old contract accepted is still accepted, and nothing that
//! a consumer could rely on is taken away. Any other is breaking.

use std::collections::BTreeSet;
use std::fmt::Display;

use serde::Serialize;
use strum::VariantArray;

use super::write;
use crate::contract::{
    Check, CodeConstraints, CodeSet, Contract, Guard, Nearby, OrderedMap, Path, Role, SetKind, Shape, Spec,
};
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
    /// The shapes that have this change. It is empty for a change to the whole contract.
    pub shapes: Vec<String>,
}

/// Lists every change from `old` to `new`, with the breaking ones first.
pub fn diff(old: &Contract, new: &Contract) -> Vec<ContractChange> {
    let mut diff = Diff::default();
    diff.compare_matching(old, new);
    diff.compare_strictness(old, new);
    for &set in SetKind::VARIANTS {
        diff.compare_code_sets(set, old.code_sets.get(set), new.code_sets.get(set));
    }
    let names =
        |contract: &Contract| contract.shapes.iter().map(|shape| shape.name.clone()).collect::<Vec<_>>();
    diff.compare_lists("shape", names(old), names(new), Additive);
    for (before, after) in old.shapes.iter().filter_map(|shape| Some((shape, new.shape(&shape.name)?))) {
        diff.shape = (old.shapes.len().max(new.shapes.len()) > 1).then(|| before.name.to_string());
        diff.compare_shapes(before, after);
        for &set in SetKind::VARIANTS {
            let old_set = before.code_sets.get(set);
            let new_set = after.code_sets.get(set);
            // A shape's set is compared only where it differs from the contract's, which was compared above.
            if set == SetKind::Categories && (before.own_categories || after.own_categories) {
                diff.compare_code_sets(set, old_set, new_set);
            } else if old_set.open != old.code_sets.get(set).open
                || new_set.open != new.code_sets.get(set).open
            {
                diff.compare_openness(set, old_set, new_set);
            }
        }
    }
    diff.changes.sort_by_key(|change| change.impact);
    diff.changes
}

#[derive(Default)]
struct Diff {
    changes: Vec<ContractChange>,
    /// The name of the shape that is being compared, if the contracts have more than one.
    shape: Option<String>,
}

fn additive_if(harmless: bool) -> Impact {
    if harmless { Additive } else { Breaking }
}

impl Diff {
    /// Records a change. The same change in several shapes becomes one entry that lists them all.
    fn record(&mut self, impact: Impact, kind: impl Display, name: impl Display, change: impl Display) {
        let kind = kind.to_string();
        let name = name.to_string();
        let change = change.to_string();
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

    fn compare_values(
        &mut self,
        impact: Impact,
        kind: impl Display,
        name: impl Display,
        old: String,
        new: String,
    ) {
        if old != new {
            self.record(impact, kind, name, format_args!("was {old}, now {new}"));
        }
    }

    /// Compares two lists of plain items. An addition has the impact `added`, and a removal has the opposite.
    fn compare_lists<T: Display>(
        &mut self,
        kind: &str,
        old: impl IntoIterator<Item = T>,
        new: impl IntoIterator<Item = T>,
        added: Impact,
    ) {
        let old: BTreeSet<_> = old.into_iter().map(|item| item.to_string()).collect();
        let new: BTreeSet<_> = new.into_iter().map(|item| item.to_string()).collect();
        old.difference(&new)
            .for_each(|item| self.record(additive_if(added == Breaking), kind, item, "removed"));
        new.difference(&old).for_each(|item| self.record(added, kind, item, "added"));
    }

    /// Compares two lists of which any item must hold, and which allow everything while they are empty. So the
    /// first item is breaking and a further one is additive.
    fn compare_restrictions<T: Display>(&mut self, kind: &str, old: &[T], new: &[T]) {
        self.compare_lists(kind, old, new, additive_if(!old.is_empty() && !new.is_empty()));
    }

    /// Compares a setting of which any change gives other records.
    fn compare_settings<T: Display>(&mut self, key: &str, old: &Option<T>, new: &Option<T>) {
        let text = |value: &Option<T>| value.as_ref().map_or("none".into(), T::to_string);
        self.compare_values(Breaking, "setting", key, text(old), text(new));
    }

    /// Compares a setting that allows more when it is true.
    fn compare_flags(&mut self, key: &str, old: bool, new: bool) {
        self.compare_values(additive_if(new), "setting", key, old.to_string(), new.to_string());
    }

    /// Compares the keys that decide which objects are envelopes, and how they are read.
    fn compare_matching(&mut self, old: &Contract, new: &Contract) {
        self.compare_lists("match", &old.matches, &new.matches, Additive);
        self.compare_lists("distinctive_match", &old.distinctive_matches, &new.distinctive_matches, Additive);
        self.compare_restrictions("evidence", &old.evidence, &new.evidence);
        self.compare_lists("id header", &old.id_headers, &new.id_headers, Additive);
        self.compare_tables("nearby", &old.nearby, &new.nearby, describe_nearby, |old, new| {
            additive_if(old.is_none_or(|old| only_reaches_further(old, new)))
        });
        self.compare_lists("bound_match", &old.bound_matches, &new.bound_matches, Additive);
        self.compare_lists("ignore", &old.ignore, &new.ignore, Breaking);
        self.compare_lists("command", &old.commands, &new.commands, Additive);
        self.compare_lists("placeholder id", &old.placeholder_ids, &new.placeholder_ids, Breaking);
        self.compare_settings("default_category", &old.default_category, &new.default_category);
        self.compare_settings("default_subtype", &old.default_subtype, &new.default_subtype);
        self.compare_flags("default", old.default, new.default);
        self.compare_flags("closest_shape", old.closest_shape, new.closest_shape);
    }

    /// Compares the keys that decide which findings are raised, and at what level.
    fn compare_strictness(&mut self, old: &Contract, new: &Contract) {
        self.compare_flags("lenient", old.lenient, new.lenient);
        let before = old.closed_top_level.to_string();
        let after = new.closed_top_level.to_string();
        self.compare_values(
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
        self.compare_values(
            additive_if(old.ad_hoc.is_none() || is_longer),
            "setting",
            "ad_hoc",
            ad_hoc(old),
            ad_hoc(new),
        );
        for &rule in Rule::VARIANTS {
            let before = old.level(rule);
            let after = new.level(rule);
            let word = |level: Option<Level>| level.map_or("off".into(), |level| level.to_string());
            self.compare_values(
                additive_if(after <= before.max(Some(Level::Info))),
                "rule",
                rule,
                word(before),
                word(after),
            );
            let accepted = |contract: &Contract| contract.accepted.get(&rule).cloned().unwrap_or_default();
            self.compare_lists(&format!("accepted {rule}"), accepted(old), accepted(new), Additive);
        }
    }

    fn compare_code_sets(&mut self, set: SetKind, old: &CodeSet, new: &CodeSet) {
        let kind = match set {
            SetKind::Categories => Role::Category,
            SetKind::Subtypes => Role::Subtype,
            SetKind::Codes => Role::Code,
        };
        self.compare_openness(set, old, new);
        self.compare_tables(kind, &old.entries, &new.entries, describe_entry, |old, new| match old {
            None => Additive,
            Some(old) => additive_if(is_widened(old, new)),
        });
    }

    fn compare_openness(&mut self, set: SetKind, old: &CodeSet, new: &CodeSet) {
        let word = |code_set: &CodeSet| if code_set.open || code_set.is_empty() { "open" } else { "closed" };
        if !new.is_empty() {
            self.compare_values(additive_if(new.open), "set", set, word(old).into(), word(new).into());
        }
    }

    /// Compares two tables of named entries. A removal is always breaking. `impact_of` rates a new or changed
    /// entry, given the old one if there was one.
    fn compare_tables<T: PartialEq>(
        &mut self,
        kind: impl Display,
        old: &OrderedMap<T>,
        new: &OrderedMap<T>,
        describe: fn(&T) -> String,
        impact_of: impl Fn(Option<&T>, &T) -> Impact,
    ) {
        old.keys()
            .filter(|name| !new.contains_key(*name))
            .for_each(|name| self.record(Breaking, &kind, name, "removed"));
        for (name, entry) in new {
            match old.get(name) {
                None => self.record(
                    impact_of(None, entry),
                    &kind,
                    name,
                    format_args!("added: {}", describe(entry)),
                ),
                Some(before) if before == entry => {}
                Some(before) => self.compare_values(
                    impact_of(Some(before), entry),
                    &kind,
                    name,
                    describe(before),
                    describe(entry),
                ),
            }
        }
    }

    fn compare_shapes(&mut self, old: &Shape, new: &Shape) {
        self.compare_restrictions("when", &old.when, &new.when);
        self.compare_restrictions("subtype of a shape", &old.for_subtypes, &new.for_subtypes);
        self.compare_restrictions("status of a shape", &old.for_statuses, &new.for_statuses);
        self.compare_lists("preferred_for", &old.preferred_for, &new.preferred_for, Additive);
        self.compare_settings("each", &old.each, &new.each);
        self.compare_settings("default_subtype", &old.default_subtype, &new.default_subtype);
        let phrases =
            |shape: &Shape| shape.text.as_ref().map(|text| text.phrases.clone()).unwrap_or_default();
        self.compare_lists("distinctive phrase", phrases(old), phrases(new), Additive);
        let pattern = |shape: &Shape| match &shape.text {
            Some(text) => format!("{}{}", text.written, if text.logfmt { " (logfmt)" } else { "" }),
            None => "JSON".into(),
        };
        self.compare_values(Breaking, "setting", "pattern", pattern(old), pattern(new));
        self.compare_lists("raised rule", old.raise, new.raise, Breaking);
        for &role in Role::VARIANTS {
            self.compare_lists(&format!("{role} path"), old.paths(role), new.paths(role), Additive);
            // The first path that is present counts, except for ids, which all do.
            if role != Role::RequestId {
                let before = shared_paths(old.paths(role), new.paths(role));
                let after = shared_paths(new.paths(role), old.paths(role));
                self.compare_values(Breaking, "order of paths", role, before, after);
            }
            let extract = |shape: &Shape| {
                shape.extracts.iter().find(|(own, _)| *own == role).map(|(_, pattern)| pattern.text.clone())
            };
            self.compare_settings(&format!("extract.{role}"), &extract(old), &extract(new));
        }
        let embedded = |shape: &Shape| {
            shape.embedded_ids.iter().map(|(path, it)| format!("{path}: {}", it.text)).collect::<Vec<_>>()
        };
        self.compare_lists("request_id_in", embedded(old), embedded(new), Additive);
        // No old error has a new parent, so what that parent requires breaks none.
        let has_new_parent = |path: &Path| {
            let parent = path.parent().trim_end_matches("[]");
            new.fields.contains_key(parent) && old.spec_at(parent).is_none()
        };
        self.compare_tables(
            "field",
            &old.fields,
            &new.fields,
            |(_, spec)| write::spec(spec),
            |old, (path, new)| match old {
                None => additive_if(!new.required || has_new_parent(path)),
                Some((_, old)) => additive_if(only_gains_values(old, new)),
            },
        );
        self.compare_tables("check", &old.checks, &new.checks, describe_check, |old, new| {
            additive_if(old.is_some_and(|old| *old == Check { message: old.message.clone(), ..new.clone() }))
        });
    }
}

/// Whether the entry allows at least the categories and statuses that it did, and nothing else changed.
fn is_widened(old: &CodeConstraints, new: &CodeConstraints) -> bool {
    fn keeps<T: PartialEq>(old: &[T], new: &[T]) -> bool {
        old.is_empty() == new.is_empty() && old.iter().all(|item| new.contains(item))
    }
    keeps(&old.categories, &new.categories)
        && keeps(&old.statuses, &new.statuses)
        && (&old.subtype, old.exit_code, &old.expect) == (&new.subtype, new.exit_code, &new.expect)
        && (old.retryable.is_none() || old.retryable == new.retryable)
        && (old.name.is_none() || old.name == new.name)
}

/// The paths that `others` has too, in their own order.
fn shared_paths(paths: &[Path], others: &[Path]) -> String {
    let shared = paths.iter().filter(|path| others.contains(path));
    shared.map(Path::as_str).collect::<Vec<_>>().join(", ")
}

/// Whether the pattern is the same, and is tried on at least the lines that it was.
fn only_reaches_further(old: &Nearby, new: &Nearby) -> bool {
    let keeps_phrases = !old.phrases.is_empty() && old.phrases.iter().all(|it| new.phrases.contains(it));
    old.pattern == new.pattern
        && (new.phrases.is_empty() || keeps_phrases)
        && old.lines_before <= new.lines_before
        && old.lines_after <= new.lines_after
}

fn describe_nearby(nearby: &Nearby) -> String {
    let Nearby { pattern, phrases, lines_before, lines_after } = nearby;
    let place = format!("`{}` from {lines_before} lines before to {lines_after} after", pattern.text);
    if phrases.is_empty() { place } else { format!("{place}, on lines with `{}`", phrases.join("` or `")) }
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
        entry.retryable.map(|retryable| format!("retryable {retryable}")).unwrap_or_default(),
        entry.name.as_ref().map(|name| format!("named {name}")).unwrap_or_default(),
    ];
    let parts: Vec<_> = parts.into_iter().filter(|part| !part.is_empty()).collect();
    if parts.is_empty() { "no constraints".into() } else { parts.join(", ") }
}

fn describe_check(check: &Check) -> String {
    let when = check.when.iter().map(|condition| format!("when {condition}"));
    let unless = check.unless.iter().map(|condition| format!("unless {condition}"));
    let require = (!check.require.0.is_empty()).then(|| format!("requires that {}", check.require));
    let raise = check.raise.map(|rule| format!("raises {rule}"));
    let path = check.path.as_ref().map(|path| format!("at `{path}`"));
    when.chain(unless).chain(require).chain(raise).chain(path).collect::<Vec<_>>().join(", ")
}
