//! Decides whether a JSON object is one of a contract's envelopes, and which shape it has.
//!
//! This module looks at one contract and one object. `pipeline::matcher` chooses between contracts, and
//! rejects matches that are probably accidental.

use std::sync::Arc;

use super::{Condition, Contract, Role, SetKind, Shape};
use crate::json::{JsonKind, Value};

/// A contract and a shape that an object matched.
#[derive(Clone, Copy, Debug)]
pub struct Match<'c> {
    pub contract: &'c Arc<Contract>,
    pub shape: &'c Shape,
    /// Whether the match could be a coincidence, because it rests on a single field or on `bound_match`.
    pub weak: bool,
}

impl Contract {
    /// Whether the contract says that this object is no error.
    pub fn ignores(&self, object: Value) -> bool {
        self.ignore.iter().any(|condition| condition.holds(object, &self.code_sets))
    }

    /// Tries the contract's `match` conditions.
    pub fn try_match<'c>(self: &'c Arc<Self>, object: Value) -> Option<Match<'c>> {
        let mut satisfied = self.matches.iter().filter(|condition| condition.holds(object, &self.code_sets));
        let tests_one_field = |condition: &Condition| condition.0.len() == 1;
        let first = satisfied.next()?;
        let weak = tests_one_field(first) && satisfied.all(tests_one_field);
        Some(Match { contract: self, shape: self.shape_of(object)?, weak })
    }

    /// Tries the contract's `distinctive_match` conditions.
    pub fn try_distinctive_match<'c>(self: &'c Arc<Self>, object: Value) -> Option<Match<'c>> {
        self.distinctive_matches.iter().find(|condition| condition.holds(object, &self.code_sets))?;
        Some(Match { contract: self, shape: self.shape_of(object)?, weak: false })
    }

    /// Whether an object that matches also has something of this producer's own, and not only its outline.
    pub fn has_evidence(&self, shape: &Shape, object: Value) -> bool {
        self.evidence.is_empty()
            || shape.has_known_code(object)
            || self.evidence.iter().any(|condition| condition.holds(object, &self.code_sets))
    }

    /// The shape of one item of a list of errors.
    pub fn shape_of_item(&self, item: Value) -> Option<&Shape> {
        self.json_shapes().find(|shape| shape.each.is_none() && shape.is_selected_by(item))
    }

    /// Tries the contract's `bound_match` conditions.
    pub fn try_bound_match<'c>(self: &'c Arc<Self>, object: Value) -> Option<Match<'c>> {
        self.bound_matches.iter().find(|condition| condition.holds(object, &self.code_sets))?;
        Some(Match { contract: self, shape: self.shape_of(object)?, weak: true })
    }

    /// Recognises an envelope that fails `match` only because the top-level key above its subtype was
    /// renamed.
    ///
    /// The object must have a declared subtype and a message where they would be after such a rename. With
    /// `subtype = "error.code"` and `message = "error.message"`:
    ///
    /// ```text
    /// {"fault": {"code": "NOT_FOUND", "message": "No."}}    recognised
    /// {"data": {"code": "NOT_FOUND", "count": 3}}           not: it has no message
    /// {"data": {"code": "SPRING_SALE", "message": "Hi"}}    not: the code is undeclared
    /// ```
    pub fn shape_if_renamed(&self, object: Value) -> Option<&Shape> {
        let shape = self.shape_of(object)?;
        let subtype =
            shape.paths(Role::Subtype).first().filter(|path| object.get(path.first_key()).is_none())?;
        let message = shape.paths(Role::Message).first()?;
        let is_renamed = |(key, member): (Value, Value)| {
            let name = subtype.get_below(member).and_then(Value::as_str);
            let moved_along = message.first_key() == subtype.first_key();
            let text = if moved_along { message.get_below(member) } else { message.get(object) };
            name.is_some_and(|name| shape.code_sets.subtypes.entry(name).is_some())
                && text.is_some_and(|text| text.kind() == JsonKind::String)
                && !self.has_key(key.as_str().unwrap_or_default())
        };
        object.members().any(is_renamed).then_some(shape)
    }

    /// For each shape, a key that is still present after the rename that [`Self::shape_if_renamed`]
    /// recognises. The prefilter needs these keys, or it would skip such an envelope.
    pub fn keys_surviving_rename(&self) -> impl Iterator<Item = &str> {
        self.json_shapes().filter_map(|shape| {
            let subtype = shape.paths(Role::Subtype).first()?;
            let message = shape.paths(Role::Message).first()?;
            // If the subtype is at the top level, its own key is the one that was renamed.
            let surviving = if subtype.first_key() == subtype.last_key() { message } else { subtype };
            Some(surviving.last_key())
        })
    }

    /// The first JSON shape whose `when` holds for the object, or with `closest_shape` the closest of those.
    pub fn shape_of(&self, object: Value) -> Option<&Shape> {
        if self.closest_shape {
            return self.closest_shape_to(object, None);
        }
        self.json_shapes().find(|shape| shape.is_selected_by(object))
    }

    /// The conditions that a source tries: both kinds of match, and also `bound_match` if the source is bound.
    pub fn conditions(&self, bound: bool) -> impl Iterator<Item = &Condition> + Clone {
        let bound_matches: &[Condition] = if bound { &self.bound_matches } else { &[] };
        self.matches.iter().chain(&self.distinctive_matches).chain(bound_matches)
    }

    /// Whether the readable start of a damaged object looks like the start of one of this contract's
    /// envelopes.
    pub fn matches_partial(&self, start: Value, bound: bool) -> bool {
        self.conditions(bound).any(|condition| condition.matches_partial(start, &self.code_sets))
    }

    /// Whether any of the contract's fields, roles or match conditions uses this top-level key.
    pub fn has_key(&self, key: &str) -> bool {
        self.shapes.iter().any(|shape| shape.tree.position(key).is_some())
            || self.conditions(true).flat_map(Condition::needed_paths).any(|path| path.first_key() == key)
    }
}

impl Shape {
    pub(super) fn is_selected_by(&self, object: Value) -> bool {
        self.when.is_empty() || self.when.iter().any(|condition| condition.holds(object, &self.code_sets))
    }

    /// The value for this role: the first of the role's paths that is present and not null.
    pub fn value_of<'v>(&self, role: Role, object: Value<'v>) -> Option<Value<'v>> {
        self.paths(role)
            .iter()
            .filter_map(|path| path.get(object))
            .find(|value| value.kind() != JsonKind::Null)
    }

    /// Whether the object has a category or a subtype that the contract lists.
    pub fn has_known_code(&self, object: Value) -> bool {
        self.count_known_codes(object) > 0
    }

    /// Whether the object has both a listed category and a listed subtype, which is unlikely to be a
    /// coincidence.
    pub fn has_known_category_and_subtype(&self, object: Value) -> bool {
        self.count_known_codes(object) == 2
    }

    /// Whether the object has neither a category nor a subtype, though the shape requires one.
    pub fn lacks_required_code(&self, object: Value) -> bool {
        let mut paths = [Role::Category, Role::Subtype].into_iter().flat_map(|role| self.paths(role));
        paths.clone().all(|path| path.get(object).is_none())
            && paths.any(|path| self.spec_at(path.as_str()).is_some_and(|spec| spec.required))
    }

    fn count_known_codes(&self, object: Value) -> usize {
        let is_listed = |&(role, set): &(Role, SetKind)| {
            let name = self.value_of(role, object).and_then(Value::as_str);
            name.is_some_and(|name| self.code_sets.get(set).entry(name).is_some())
        };
        [(Role::Category, SetKind::Categories), (Role::Subtype, SetKind::Subtypes)]
            .into_iter()
            .filter(is_listed)
            .count()
    }
}
