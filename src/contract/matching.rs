//! Whether an object is a contract's envelope, and in which shape.

use std::sync::Arc;

use super::{Condition, Contract, Role, Set, Shape};
use crate::json::{JsonKind, Value};

#[derive(Clone, Copy, Debug)]
pub struct Match<'c> {
    pub contract: &'c Arc<Contract>,
    pub shape: &'c Shape,
    /// Recognised by so little that it could be chance: by one field, or only because the source is bound.
    pub weak: bool,
}

impl Contract {
    /// Whether the contract says that this object is no error.
    pub fn ignores(&self, object: Value) -> bool {
        self.ignore.iter().any(|condition| condition.holds(object, &self.catalogs))
    }

    /// By `match`.
    pub fn fit<'c>(self: &'c Arc<Self>, object: Value) -> Option<Match<'c>> {
        let mut holding = self.matches.iter().filter(|condition| condition.holds(object, &self.catalogs));
        let is_weak = |condition: &Condition| condition.0.len() == 1;
        let weak = is_weak(holding.next()?) && holding.all(is_weak);
        Some(Match { contract: self, shape: self.shape_of(object)?, weak })
    }

    /// By `bound_match`.
    pub fn bound_fit<'c>(self: &'c Arc<Self>, object: Value) -> Option<Match<'c>> {
        self.bound_matches.iter().find(|condition| condition.holds(object, &self.catalogs))?;
        Some(Match { contract: self, shape: self.shape_of(object)?, weak: true })
    }

    /// The shape of an object that has a listed subtype and a message, but under another key at the top.
    pub fn shape_if_renamed(&self, object: Value) -> Option<&Shape> {
        let shape = self.shape_of(object)?;
        let subtype =
            shape.paths(Role::Subtype).first().filter(|path| object.get(path.first_key()).is_none())?;
        let message = shape.paths(Role::Message).first()?;
        let is_renamed = |(key, member): (Value, Value)| {
            let name = subtype.get_below(member).and_then(Value::as_str);
            let moved_along = message.first_key() == subtype.first_key();
            let text = if moved_along { message.get_below(member) } else { message.get(object) };
            name.is_some_and(|name| shape.catalogs.subtypes.entry(name).is_some())
                && text.is_some_and(|text| text.kind() == JsonKind::String)
                && !self.has_key(key.as_str().unwrap_or_default())
        };
        object.members().any(is_renamed).then_some(shape)
    }

    /// For each shape, a key that such an object still has.
    pub fn lasting_keys(&self) -> impl Iterator<Item = &str> {
        self.json_shapes().filter_map(|shape| {
            let (subtype, message) =
                (shape.paths(Role::Subtype).first()?, shape.paths(Role::Message).first()?);
            Some(if subtype.first_key() == subtype.last_key() { message } else { subtype }.last_key())
        })
    }

    pub fn shape_of(&self, object: Value) -> Option<&Shape> {
        self.json_shapes().find(|shape| shape.is_picked_by(object))
    }

    /// The conditions that a source tries.
    pub fn conditions(&self, bound: bool) -> impl Iterator<Item = &Condition> {
        self.matches.iter().chain(self.bound_matches.iter().filter(move |_| bound))
    }

    /// Whether the readable start of a torn object was going to be this producer's error.
    pub fn is_begun_by(&self, start: Value, bound: bool) -> bool {
        self.conditions(bound).any(|condition| condition.is_begun_by(start, &self.catalogs))
    }

    /// Whether the contract speaks of this top-level key.
    pub fn has_key(&self, key: &str) -> bool {
        self.shapes.iter().any(|shape| shape.tree.position(key).is_some())
            || self.conditions(true).flat_map(Condition::needed_paths).any(|path| path.first_key() == key)
    }
}

impl Shape {
    pub(super) fn is_picked_by(&self, object: Value) -> bool {
        self.when.is_empty() || self.when.iter().any(|condition| condition.holds(object, &self.catalogs))
    }

    /// The value that plays this role.
    pub fn value_of<'v>(&self, role: Role, object: Value<'v>) -> Option<Value<'v>> {
        self.paths(role)
            .iter()
            .filter_map(|path| path.get(object))
            .find(|value| value.kind() != JsonKind::Null)
    }

    /// Whether the object has a category or a subtype that the contract lists.
    pub fn names_itself(&self, object: Value) -> bool {
        self.listed_names(object) > 0
    }

    /// Whether it has both, which is past chance.
    pub fn is_unmistakable(&self, object: Value) -> bool {
        self.listed_names(object) == 2
    }

    /// Whether it has neither a category nor a subtype, though the shape requires one.
    pub fn misses_its_name(&self, object: Value) -> bool {
        let mut paths = [Role::Category, Role::Subtype].into_iter().flat_map(|role| self.paths(role));
        paths.clone().all(|path| path.get(object).is_none())
            && paths.any(|path| self.spec_at(path.as_str()).is_some_and(|spec| spec.required))
    }

    fn listed_names(&self, object: Value) -> usize {
        let is_listed = |&(role, set): &(Role, Set)| {
            let name = self.value_of(role, object).and_then(Value::as_str);
            name.is_some_and(|name| self.catalogs.get(set).entry(name).is_some())
        };
        [(Role::Category, Set::Categories), (Role::Subtype, Set::Subtypes)]
            .into_iter()
            .filter(is_listed)
            .count()
    }
}
