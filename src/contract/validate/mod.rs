//! Validates one envelope against its shape, and produces its findings.
//!
//! `fields` checks types and values, and runs the contract's conditional `checks`. `codes` checks the
//! category, subtype and code. `validation` holds the result, and copies it into a record.

mod codes;
mod fields;
mod validation;

use std::fmt::{self, Write};

use smallvec::SmallVec;
use strum::EnumCount;
pub use validation::{Validation, ValidationInput, add_request_id};

use super::shape::ShapeField;
use super::{Contract, Masks, Path, Role, Shape, limits};
use crate::json::Value;
use crate::limits::NAME_BYTES;
use crate::model::text::shorten;
use crate::model::{Finding, Name, Record, Rule};

/// A value whose field has a role, such as the envelope's subtype.
#[derive(Clone, Copy)]
struct RoleValue<'a> {
    value: Value<'a>,
    field: &'a ShapeField,
    /// The index of its path among the role's paths. The lowest rank wins.
    rank: usize,
}

/// The working state while one envelope is validated.
struct Validator<'a> {
    contract: &'a Contract,
    shape: &'a Shape,
    root: Value<'a>,
    masks: &'a Masks,
    /// The best value found so far for each role, indexed by `Role`. Request ids go to `ids`, since all
    /// count.
    role_values: [Option<RoleValue<'a>>; Role::COUNT],
    ids: SmallVec<[RoleValue<'a>; 2]>,
    /// The findings at their default levels. The contract's overrides are applied only at the end, so that a
    /// finding whose rule is off still suppresses the findings that would follow from it.
    findings: Vec<Finding>,
}

impl Contract {
    /// Validates an envelope. `status` is that of the HTTP response that carried it, if any.
    ///
    /// The pipeline caches the result. So this may depend on the text of a string or number only if its key
    /// is among [`Self::inspected_keys`]; a new check that reads other text must add its keys there.
    pub fn validate(&self, shape: &Shape, root: Value, masks: &Masks, status: Option<u16>) -> Validation {
        let mut validator = Validator {
            contract: self,
            shape,
            root,
            masks,
            role_values: [None; Role::COUNT],
            ids: SmallVec::new(),
            findings: Vec::new(),
        };
        validator.check_members(&shape.tree, root);
        let mut validation = validator.collect_roles();
        validator.run_checks();
        validator.check_code_sets(&mut validation, status);
        if validation.category.is_none() {
            validation.category.clone_from(&self.default_category);
        }
        if let Some(rule) = shape.raise {
            let problem = format_args!("This error has the `{}` shape of {}", shape.name, self.name);
            validator.raise(rule, "", None, problem);
        }
        validation.findings = validator.findings;
        validation.findings.retain_mut(|finding| self.apply_overrides(finding));
        validation
    }

    /// The JSON keys whose string or number values can affect matching or validation. For any other key, only
    /// the value's type matters.
    pub fn inspected_keys(&self) -> impl Iterator<Item = &str> {
        let shapes = || self.json_shapes();
        let checks = || shapes().flat_map(|shape| shape.checks.values());

        let conditions = (self.conditions(true).chain(&self.ignore).chain(&self.evidence))
            .chain(shapes().flat_map(|shape| &shape.when))
            .chain(checks().flat_map(|check| check.when.iter().chain(&check.unless).chain([&check.require])));
        let fields = shapes().flat_map(|shape| shape.fields.values());
        let specs = conditions.flat_map(|condition| &condition.0).chain(fields);
        let tested_paths = specs.clone().map(|(path, _)| path);
        let all_paths = shapes().flat_map(|shape| shape.roles.iter().flatten()).chain(tested_paths);
        let choosing_keys = all_paths.flat_map(Path::choosing_keys);
        let constrained = specs.filter(|(_, spec)| spec.constrains_value()).map(|(path, _)| path);

        // A finding's message may quote these values, even if only their type is checked.
        let in_templates =
            checks().filter(|check| check.message.is_some()).flat_map(|check| &check.require.0);
        let expected = shapes().flat_map(|shape| shape.code_sets.entries()).flat_map(|entry| &entry.expect.0);
        let check_paths = checks().flat_map(|check| &check.path);
        let quoted = in_templates.chain(expected).map(|(path, _)| path).chain(check_paths);

        let roles = [Role::Category, Role::Subtype, Role::Code, Role::Status];
        let role_paths = shapes().flat_map(move |shape| roles.into_iter().flat_map(|role| shape.paths(role)));
        constrained.chain(quoted).chain(role_paths).map(|path| path.last_key()).chain(choosing_keys)
    }

    /// Checks a command's exit code against the category of the last envelope that it printed.
    pub fn validate_exit_code(&self, record: &Record, exit_code: i32) -> Option<Finding> {
        let shape = self.shape(record.shape.as_deref()?)?;
        let category = record.category.as_deref()?;
        let expected = shape.code_sets.categories.entry(category)?.exit_code?;
        if exit_code == expected {
            return None;
        }
        let problem =
            format_args!("The command exited with {exit_code}, but `{category}` errors exit with {expected}");
        let mut finding =
            finding(Rule::ExitCodeMismatch, shape.path(Role::Category), Some(category), problem);
        self.apply_overrides(&mut finding).then_some(finding)
    }
}

/// A finding at its rule's default level. Its message is `problem`, followed by the rule's next step.
fn finding(rule: Rule, path: &str, value: Option<&str>, problem: fmt::Arguments) -> Finding {
    /// Room for most problems, so that the message is allocated once.
    const PROBLEM_BYTES: usize = 96;
    let mut message = String::with_capacity(PROBLEM_BYTES + rule.next_step().len());
    // Writing to a string cannot fail.
    let _ = message.write_fmt(problem);
    message.extend([". ", rule.next_step()]);
    Finding { rule, level: rule.default_level(), path: path.into(), value: value.map(name), message }
}

/// Shortens input to the length that a category, subtype or code may have.
fn name(text: &str) -> Name {
    shorten(text, NAME_BYTES).into()
}

/// Shortens input and puts it in backticks, for a finding's message.
fn quoted(text: &str) -> impl fmt::Display {
    fmt::from_fn(|f| write!(f, "`{}`", shorten(text, limits::QUOTE_BYTES)))
}

impl<'a> Validator<'a> {
    /// Adds a finding. A rule is raised only once for a path, however many items of an array violate it.
    fn raise(&mut self, rule: Rule, path: &str, value: Option<&str>, problem: fmt::Arguments) {
        let mut same_rule = self.findings.iter().filter(|finding| finding.rule == rule);
        if same_rule.clone().count() < limits::FINDINGS_PER_RULE
            && !same_rule.any(|finding| finding.path == path)
        {
            self.findings.push(finding(rule, path, value, problem));
        }
    }

    fn has_finding_at(&self, path: &str) -> bool {
        self.findings.iter().any(|finding| finding.path == path)
    }

    fn role_value(&self, role: Role) -> Option<RoleValue<'a>> {
        self.role_values[role as usize]
    }

    /// The path at which the role's value was found, or else the path at which it was expected.
    fn path(&self, role: Role) -> &'a str {
        self.role_value(role).map_or_else(|| self.shape.path(role), |role_value| &role_value.field.path)
    }

    fn text(&self, role: Role) -> Option<&'a str> {
        self.masks.text(self.role_value(role)?.value)
    }

    /// The role's text, or the part of it that the shape's `extract` finds.
    fn name_text(&self, role: Role) -> Option<&'a str> {
        let text = self.text(role)?;
        match self.shape.extracts.iter().find(|(own, _)| *own == role) {
            Some((_, pattern)) => pattern.find_part(text).filter(|part| !part.is_empty()),
            None => Some(text),
        }
    }

    /// Starts the result with the role values that the field walk found.
    fn collect_roles(&mut self) -> Validation {
        self.ids.sort_by_key(|role_value| role_value.rank);
        let named = |role| self.name_text(role).map(name);
        let default_subtype = self.shape.default_subtype.as_ref().or(self.contract.default_subtype.as_ref());
        let slot = |role_value: RoleValue| role_value.value.slot_in(self.root);
        Validation {
            category: named(Role::Category),
            subtype: named(Role::Subtype).or_else(|| default_subtype.cloned()),
            code: named(Role::Code),
            retryable: self.role_value(Role::Retryable).and_then(|role_value| role_value.value.as_bool()),
            message: self.role_value(Role::Message).map(slot),
            hint: self.role_value(Role::Hint).map(slot),
            ids: self.ids.iter().map(|&role_value| (slot(role_value), role_value.rank)).collect(),
            findings: Vec::new(),
        }
    }
}
