//! Judges one envelope against its shape.

mod catalog;
mod fields;
mod judgement;

use std::fmt;

pub use judgement::{Validation, ValidationInput, add_request_id};
use smallvec::SmallVec;
use strum::EnumCount;

use super::shape::ShapeField;
use super::{Contract, Masks, Role, Shape, limits};
use crate::json::Value;
use crate::limits::NAME_BYTES;
use crate::model::text::shorten;
use crate::model::{Finding, Name, Record, Rule};

/// A value that plays a role.
#[derive(Clone, Copy)]
struct Player<'a> {
    value: Value<'a>,
    field: &'a ShapeField,
    /// Its path's place among the role's.
    rank: usize,
}

struct Judge<'a> {
    contract: &'a Contract,
    shape: &'a Shape,
    root: Value<'a>,
    masks: &'a Masks,
    players: [Option<Player<'a>>; Role::COUNT],
    ids: SmallVec<[Player<'a>; 2]>,
    /// At their default levels, with none left out yet: one that is off still keeps others from being raised.
    findings: Vec<Finding>,
}

impl Contract {
    /// Reads no value's text but that under [`Self::judged_keys`].
    /// `status` is that of the response that bore the envelope.
    pub fn judge(&self, shape: &Shape, root: Value, masks: &Masks, status: Option<u16>) -> Validation {
        let (players, ids, findings) = ([None; Role::COUNT], SmallVec::new(), Vec::new());
        let mut judge = Judge { contract: self, shape, root, masks, players, ids, findings };
        judge.members(&shape.tree, root);
        let mut judgement = judge.describe();
        judge.checks();
        judge.catalogs(&mut judgement, status);
        if let Some(rule) = shape.raise {
            let seen = format_args!("This error has the `{}` shape of {}", shape.name, self.name);
            judge.raise(rule, "", None, seen);
        }
        judgement.findings = judge.findings;
        judgement.findings.retain_mut(|finding| self.weigh(finding));
        judgement
    }

    /// The keys under which matching or judging JSON may read a string's or a number's text. Under any other,
    /// only its type counts.
    pub fn judged_keys(&self) -> impl Iterator<Item = &str> {
        let shapes = || self.json_shapes();
        let checks = || shapes().flat_map(|shape| shape.checks.values());

        let conditions = (self.conditions(true).chain(&self.ignore))
            .chain(shapes().flat_map(|shape| &shape.when))
            .chain(checks().flat_map(|check| check.when.iter().chain(&check.unless).chain([&check.require])));
        let fields = shapes().flat_map(|shape| shape.fields.values());
        let specs = conditions.flat_map(|condition| &condition.0).chain(fields);
        let narrowed = specs.filter(|(_, spec)| spec.narrows()).map(|(path, _)| path);

        // A finding may quote these, whatever is asked of them.
        let worded = checks().filter(|check| check.message.is_some()).flat_map(|check| &check.require.0);
        let tied = shapes().flat_map(|shape| shape.catalogs.entries()).flat_map(|entry| &entry.expect.0);
        let quoted = worded.chain(tied).map(|(path, _)| path).chain(checks().flat_map(|check| &check.path));

        let roles = [Role::Category, Role::Subtype, Role::Code, Role::Status];
        let labels = shapes().flat_map(move |shape| roles.into_iter().flat_map(|role| shape.paths(role)));
        narrowed.chain(quoted).chain(labels).map(|path| path.last_key())
    }

    /// The finding, if any, for a process that printed this record last and then exited so.
    pub fn judge_exit(&self, record: &Record, exit_code: i32) -> Option<Finding> {
        let (shape, category) = (self.shape(record.shape.as_deref()?)?, record.category.as_deref()?);
        let expected =
            shape.catalogs.categories.entry(category)?.exit_code.filter(|&code| code != exit_code)?;
        let seen =
            format_args!("The command exited with {exit_code}, but `{category}` errors exit with {expected}");
        let mut finding = finding(Rule::ExitCodeMismatch, shape.path(Role::Category), Some(category), seen);
        self.weigh(&mut finding).then_some(finding)
    }
}

fn finding(rule: Rule, path: &str, value: Option<&str>, seen: fmt::Arguments) -> Finding {
    Finding {
        rule,
        level: rule.default_level(),
        path: path.into(),
        value: value.map(name),
        message: format!("{seen}. {}", rule.next_step()),
    }
}

fn name(text: &str) -> Name {
    shorten(text, NAME_BYTES).into()
}

fn quoted(text: &str) -> impl fmt::Display {
    fmt::from_fn(|f| write!(f, "`{}`", shorten(text, limits::QUOTE_BYTES)))
}

impl<'a> Judge<'a> {
    /// Raises a rule once for a path, however many items of an array break it.
    fn raise(&mut self, rule: Rule, path: &str, value: Option<&str>, seen: fmt::Arguments) {
        let mut same_rule = self.findings.iter().filter(|finding| finding.rule == rule);
        if same_rule.clone().count() < limits::FINDINGS_PER_RULE
            && !same_rule.any(|finding| finding.path == path)
        {
            self.findings.push(finding(rule, path, value, seen));
        }
    }

    fn has_finding_at(&self, path: &str) -> bool {
        self.findings.iter().any(|finding| finding.path == path)
    }

    fn player(&self, role: Role) -> Option<Player<'a>> {
        self.players[role as usize]
    }

    fn path(&self, role: Role) -> &'a str {
        self.player(role).map_or_else(|| self.shape.path(role), |player| &player.field.path)
    }

    fn text(&self, role: Role) -> Option<&'a str> {
        self.masks.text(self.player(role)?.value)
    }

    fn describe(&mut self) -> Validation {
        self.ids.sort_by_key(|player| player.rank);
        let named = |role| self.text(role).map(name);
        let slot = |player: Player| player.value.slot_in(self.root);
        Validation {
            category: named(Role::Category),
            subtype: named(Role::Subtype).or_else(|| self.contract.default_subtype.clone()),
            code: named(Role::Code),
            retryable: self.player(Role::Retryable).and_then(|player| player.value.as_bool()),
            message: self.player(Role::Message).map(slot),
            hint: self.player(Role::Hint).map(slot),
            ids: self.ids.iter().map(|&player| (slot(player), player.rank)).collect(),
            findings: Vec::new(),
        }
    }
}
