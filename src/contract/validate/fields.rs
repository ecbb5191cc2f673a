//! Validates an envelope's fields in one walk of its shape's field tree, and then runs the shape's `checks`.

use std::borrow::Cow;

use super::{RoleValue, Validator, quoted};
use crate::contract::shape::ShapeField;
use crate::contract::{Check, Condition, Path, Role, Spec, Types};
use crate::json::{JsonKind, Value};
use crate::model::Rule;

impl<'a> Validator<'a> {
    /// Validates each member of an object, and reports those that are undeclared or missing.
    pub(super) fn check_members(&mut self, field: &'a ShapeField, object: Value<'a>) {
        // Bit N is set once declared member N has been found. Members past the 64th have no bit, so the
        // second loop falls back to a lookup for them.
        let mut found = 0_u64;
        for (key, value) in object.members() {
            match field.position(key.as_str().unwrap_or_default()) {
                Some(index) => {
                    found |= 1_u64.unbounded_shl(index as u32);
                    self.check_value(&field.members[index], value);
                }
                None if field.lists_members => self.report_undeclared_member(field, key),
                None => {}
            }
        }
        for (index, member) in field.members.iter().take_while(|member| member.spec.required).enumerate() {
            if found & 1_u64.unbounded_shl(index as u32) == 0 && object.get(&member.key).is_none() {
                self.report_violation(Rule::MissingField, &member.path, &member.spec, None, "");
            }
        }
    }

    /// Validates one value, remembers it if its field has a role, and descends into it.
    fn check_value(&mut self, field: &'a ShapeField, value: Value<'a>) {
        if let Some(rule) = field.spec.violation(Some(value), &self.shape.code_sets) {
            self.report_violation(rule, &field.path, &field.spec, Some(value), "");
        }
        if value.kind() == JsonKind::Null {
            return;
        }
        for &(role, rank) in &field.roles {
            if !self.shape.paths(role)[rank].chooses(self.root, value) {
                continue;
            }
            let candidate = RoleValue { value, field, rank };
            if role == Role::RequestId {
                self.ids.push(candidate);
            } else if self.role_value(role).is_none_or(|other| rank < other.rank) {
                self.role_values[role as usize] = Some(candidate);
            }
        }
        match (value.kind(), &field.items) {
            (JsonKind::Object, _) if !field.members.is_empty() => self.check_members(field, value),
            (JsonKind::Array, Some(items)) => value.items().for_each(|item| self.check_value(items, item)),
            _ => {}
        }
    }

    #[cold]
    fn report_undeclared_member(&mut self, parent: &ShapeField, key: Value<'a>) {
        let name = self.masks.text(key).unwrap_or_default();
        let path = Path::join_input(&parent.path, name);
        let (rule, policy) = if parent.path.is_empty() && self.contract.closed_top_level {
            (Rule::UnknownTopLevelField, "allows no new top-level fields")
        } else {
            (Rule::UnknownField, "does not list it")
        };
        let shown = quoted(name);
        let problem = format_args!("The field {shown} is new, and the contract {policy}");
        self.raise(rule, &path, Some(name), problem);
    }

    /// Reports a value that violates its spec, or that is missing if `value` is `None`.
    ///
    /// `scope` ends the message if the spec applies only sometimes, as in " when `kind` is string".
    #[cold]
    fn report_violation(
        &mut self,
        rule: Rule,
        path: &str,
        spec: &Spec,
        value: Option<Value<'a>>,
        scope: &str,
    ) {
        let (finding_value, actual) = match value {
            None => (path.rsplit('.').next().map(Cow::Borrowed), "missing".into()),
            Some(value) if !spec.types.allows(value) => {
                let types = Types::of(value).to_string();
                (Some(types.clone().into()), format!("of type {types}"))
            }
            Some(value) => {
                let text = self.display_text(value);
                let actual = text.map_or("not allowed".into(), |text| quoted(text).to_string());
                (text.map(Cow::Borrowed), actual)
            }
        };
        let expected = if spec.types == Types::ANY && !spec.constrains_value() {
            "a value".into()
        } else {
            spec.expectation()
        };
        let problem = format_args!("`{path}` is {actual}, but the contract expects {expected}{scope}");
        self.raise(rule, path, finding_value.as_deref(), problem);
    }

    /// A string, number or boolean as a finding may quote it, with secrets masked.
    pub(super) fn display_text(&self, value: Value<'a>) -> Option<&'a str> {
        self.masks.text(value).or_else(|| value.as_bool().map(|_| value.raw()))
    }

    /// Runs each of the shape's checks whose `when` and `unless` say that it applies to this envelope.
    pub(super) fn run_checks(&mut self) {
        let root = self.root;
        let code_sets = &self.shape.code_sets;
        let holds = |condition: &Condition| condition.holds(root, code_sets);
        for check in self.shape.checks.values() {
            let reason = check.when.iter().find(|condition| holds(condition));
            let applies = reason.is_some() || check.when.is_empty();
            if applies && !check.unless.iter().any(holds) {
                self.run_check(check, reason);
            }
        }
    }

    /// `reason` is the `when` condition that held, which the finding's message quotes.
    fn run_check(&mut self, check: &'a Check, reason: Option<&Condition>) {
        for (path, spec) in &check.require.0 {
            let value = path.get(self.root);
            let Some(violated) = spec.violation(value, &self.shape.code_sets) else { continue };
            if self.has_finding_at(path.as_str()) && check.raise.is_none() {
                continue;
            }
            let rule = check.raise.unwrap_or(violated);
            match &check.message {
                Some(message) => self.raise_with_template(rule, Some(path), message),
                None => {
                    let scope = reason.map(|reason| format!(" when {reason}")).unwrap_or_default();
                    self.report_violation(rule, path.as_str(), spec, value, &scope);
                }
            }
        }
        // A check that requires nothing raises its rule whenever it applies.
        if let Some(rule) = check.raise
            && check.require.0.is_empty()
        {
            let message: Cow<str> = match (&check.message, reason) {
                (Some(message), _) => message.into(),
                (None, Some(reason)) => format!("In this error {reason}").into(),
                (None, None) => rule.summary().into(),
            };
            self.raise_with_template(rule, check.path.as_ref(), &message);
        }
    }

    /// Raises a rule with a check's own message, in which `{value}` is replaced by the value at `path`.
    fn raise_with_template(&mut self, rule: Rule, path: Option<&Path>, template: &str) {
        let value = path.and_then(|path| self.display_text(path.get(self.root)?));
        let shown = quoted(value.unwrap_or("none")).to_string();
        let mut problem = template.trim_end_matches('.').replace("{value}", &shown);
        // The producer did not know this code, but the contract does, so an upgrade would fix it.
        if rule == Rule::UnknownApiCode
            && let Some(entry) = value.and_then(|code| self.shape.code_sets.codes.entry(code))
            && entry.subtype.is_some()
            && entry.subtype.as_deref() != self.text(Role::Subtype)
        {
            problem += &format!("; newer releases call it {}", entry.pair());
        }
        let finding_value = if rule.groups_by_value() || rule == Rule::BadValue { value } else { None };
        self.raise(rule, path.map_or("", Path::as_str), finding_value, format_args!("{problem}"));
    }
}
