//! Fields, in one walk of the envelope against its shape's tree; then the conditional checks.

use std::borrow::Cow;

use super::{Judge, Player, quoted};
use crate::contract::shape::ShapeField;
use crate::contract::{Check, Condition, Path, Role, Spec, Types};
use crate::json::{JsonKind, Value};
use crate::model::Rule;

impl<'a> Judge<'a> {
    pub(super) fn members(&mut self, field: &'a ShapeField, object: Value<'a>) {
        let mut seen = 0_u64;
        for (key, value) in object.members() {
            match field.position(key.as_str().unwrap_or_default()) {
                Some(index) => {
                    seen |= 1_u64.unbounded_shl(index as u32);
                    self.value(&field.members[index], value);
                }
                None if field.lists_members => self.new_member(field, key),
                None => {}
            }
        }
        for (index, member) in field.members.iter().take_while(|member| member.spec.required).enumerate() {
            if seen & 1_u64.unbounded_shl(index as u32) == 0 && object.get(&member.key).is_none() {
                self.breach(Rule::MissingField, &member.path, &member.spec, None, "");
            }
        }
    }

    fn value(&mut self, field: &'a ShapeField, value: Value<'a>) {
        if let Some(rule) = field.spec.broken_by(Some(value), &self.shape.catalogs) {
            self.breach(rule, &field.path, &field.spec, Some(value), "");
        }
        for &(role, rank) in field.roles.iter().filter(|_| value.kind() != JsonKind::Null) {
            let player = Player { value, field, rank };
            if role == Role::RequestId {
                self.ids.push(player);
            } else if self.player(role).is_none_or(|other| rank < other.rank) {
                self.players[role as usize] = Some(player);
            }
        }
        match (value.kind(), &field.items) {
            (JsonKind::Object, _) if !field.members.is_empty() => self.members(field, value),
            (JsonKind::Array, Some(items)) => value.items().for_each(|item| self.value(items, item)),
            _ => {}
        }
    }

    #[cold]
    fn new_member(&mut self, parent: &ShapeField, key: Value<'a>) {
        let name = self.masks.text(key).unwrap_or_default();
        let path = Path::join_input(&parent.path, name);
        let (rule, stance) = if parent.path.is_empty() && self.contract.closed_top_level {
            (Rule::UnknownTopLevelField, "allows no new top-level fields")
        } else {
            (Rule::UnknownField, "does not list it")
        };
        self.raise(
            rule,
            &path,
            Some(name),
            format_args!("The field {} is new, and the contract {stance}", quoted(name)),
        );
    }

    /// Reports a value that breaks its spec. `scope` says when the spec holds, if not always.
    #[cold]
    fn breach(&mut self, rule: Rule, path: &str, spec: &Spec, value: Option<Value<'a>>, scope: &str) {
        let (shown, seen) = match value {
            None => (path.rsplit('.').next().map(Cow::Borrowed), "missing".into()),
            Some(value) if !spec.types.allows(value) => {
                let types = Types::of(value).to_string();
                (Some(types.clone().into()), format!("of type {types}"))
            }
            Some(value) => {
                let shown = self.shown(value);
                let seen = shown.map_or("not allowed".into(), |text| quoted(text).to_string());
                (shown.map(Cow::Borrowed), seen)
            }
        };
        let expected =
            if spec.types == Types::ANY && !spec.narrows() { "a value".into() } else { spec.expectation() };
        self.raise(
            rule,
            path,
            shown.as_deref(),
            format_args!("`{path}` is {seen}, but the contract expects {expected}{scope}"),
        );
    }

    pub(super) fn shown(&self, value: Value<'a>) -> Option<&'a str> {
        self.masks.text(value).or_else(|| value.as_bool().map(|_| value.raw()))
    }

    pub(super) fn checks(&mut self) {
        let (root, catalogs) = (self.root, &self.shape.catalogs);
        let holds = |condition: &&Condition| condition.holds(root, catalogs);
        for check in self.shape.checks.values() {
            let reason = check.when.iter().find(holds);
            if (reason.is_some() || check.when.is_empty()) && !check.unless.iter().any(|it| holds(&it)) {
                self.check(check, reason);
            }
        }
    }

    fn check(&mut self, check: &'a Check, reason: Option<&Condition>) {
        let root = self.root;
        for (path, spec) in &check.require.0 {
            let value = path.get(root);
            let Some(broken) = spec.broken_by(value, &self.shape.catalogs) else { continue };
            if self.has_finding_at(path.as_str()) && check.raise.is_none() {
                continue;
            }
            let rule = check.raise.unwrap_or(broken);
            match &check.message {
                Some(message) => self.raise_as_worded(rule, Some(path), message),
                None => {
                    let scope = reason.map(|reason| format!(" when {reason}")).unwrap_or_default();
                    self.breach(rule, path.as_str(), spec, value, &scope);
                }
            }
        }
        if let Some(rule) = check.raise.filter(|_| check.require.0.is_empty()) {
            let derived = || reason.map_or(rule.summary().into(), |reason| format!("In this error {reason}"));
            let message = check.message.as_deref().map_or_else(|| Cow::Owned(derived()), Cow::Borrowed);
            self.raise_as_worded(rule, check.path.as_ref(), &message);
        }
    }

    /// `{value}` in the message stands for the value at the path.
    fn raise_as_worded(&mut self, rule: Rule, path: Option<&Path>, message: &str) {
        let value = path.and_then(|path| self.shown(path.get(self.root)?));
        let mut seen =
            message.trim_end_matches('.').replace("{value}", &quoted(value.unwrap_or("none")).to_string());
        if rule == Rule::UnknownApiCode
            && let Some(entry) = value.and_then(|code| self.shape.catalogs.codes.entry(code))
            && entry.subtype.is_some()
            && entry.subtype.as_deref() != self.text(Role::Subtype)
        {
            seen += &format!("; newer releases call it {}", entry.pair());
        }
        let value = value.filter(|_| rule.groups_by_value() || rule == Rule::BadValue);
        self.raise(rule, path.map_or("", Path::as_str), value, format_args!("{seen}"));
    }
}
