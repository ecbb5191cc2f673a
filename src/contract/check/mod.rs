//! Judges one envelope against its shape, and fills in its record.

mod catalog;
mod fields;
mod ids;

use std::borrow::Cow;
use std::fmt;

pub use ids::add_request_id;
use smallvec::SmallVec;
use strum::EnumCount;

use super::shape::Field;
use super::{Contract, Masks, Role, Shape, limits};
use crate::json::{Kind, Value};
use crate::limits::NAME_BYTES;
use crate::model::text::shorten;
use crate::model::{Envelope, Excerpt, Finding, Name, Record, Rule};

/// An envelope, and what is known about it from outside.
#[derive(Clone, Copy, Debug)]
pub struct Evidence<'a> {
    /// Unredacted.
    pub root: Value<'a>,
    pub masks: &'a Masks,
    /// The id header, already redacted.
    pub header_id: Option<&'a str>,
}

impl Evidence<'_> {
    /// A string or number of the envelope, as `record` may keep it.
    pub fn excerpt(&self, value: Value, record: &Record) -> Option<Excerpt> {
        let text = self.masks.text(value).filter(|text| !text.is_empty())?;
        let in_place = self.masks.is_empty() && matches!(record.envelope, Envelope::Json(_));
        Some(match text {
            Cow::Borrowed(text) if in_place => {
                let start =
                    value.span().start - self.root.span().start + usize::from(value.kind() == Kind::String);
                Excerpt::Within(start as u32..(start + text.len()) as u32)
            }
            _ => Excerpt::Own(text.into()),
        })
    }
}

/// A value that plays a role.
#[derive(Clone, Copy)]
struct Player<'a> {
    value: Value<'a>,
    field: &'a Field,
    /// Its path's place among the role's.
    rank: usize,
}

struct Judge<'a> {
    contract: &'a Contract,
    shape: &'a Shape,
    evidence: Evidence<'a>,
    players: [Option<Player<'a>>; Role::COUNT],
    ids: SmallVec<[Player<'a>; 2]>,
    /// At their default levels, with none left out yet: one that is off still keeps others from being raised.
    findings: Vec<Finding>,
}

impl Contract {
    /// Fills in everything that the envelope says, and its findings. The verdict is left to the caller.
    pub fn judge(&self, shape: &Shape, evidence: Evidence, record: &mut Record) {
        let (players, ids, findings) = ([None; Role::COUNT], SmallVec::new(), Vec::new());
        let mut judge = Judge { contract: self, shape, evidence, players, ids, findings };
        record.contract = Some(self.name.clone());
        record.shape = Some(shape.name.clone());

        judge.members(&shape.tree, evidence.root);
        judge.describe(record);
        judge.checks();
        judge.catalogs(record);
        judge.request_ids(record);
        if let Some(rule) = shape.raise {
            judge.raise(
                rule,
                "",
                None,
                format_args!("This error has the `{}` shape of {}", shape.name, self.name),
            );
        }
        record.findings = judge.findings;
        record.findings.retain_mut(|finding| self.weigh(finding));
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

    fn text(&self, role: Role) -> Option<Cow<'a, str>> {
        self.evidence.masks.text(self.player(role)?.value)
    }

    fn describe(&self, record: &mut Record) {
        let named = |role| self.text(role).map(|text| name(&text));
        record.category = named(Role::Category);
        record.subtype = named(Role::Subtype).or_else(|| self.contract.default_subtype.clone());
        record.code = named(Role::Code);
        record.message = self.prose(Role::Message, record);
        record.hint = self.prose(Role::Hint, record);
        record.retryable = self.player(Role::Retryable).and_then(|player| player.value.as_bool());
    }

    /// A string, or a list of them joined.
    fn prose(&self, role: Role, record: &Record) -> Option<Excerpt> {
        let value = self.player(role)?.value;
        if value.kind() != Kind::Array {
            return self.evidence.excerpt(value, record);
        }
        let parts: Vec<_> = value.items().filter_map(|item| self.evidence.masks.text(item)).collect();
        (!parts.is_empty()).then(|| Excerpt::Own(parts.join("; ").into()))
    }
}
