//! Chooses a shape for a contract with `closest_shape = true`, whose shapes may overlap.
//!
//! The error schemas of an API often cannot be told apart by one field, and an error is right if it fits any
//! of them. So the envelope is compared with every shape. If `short` requires `message`, and `long` requires
//! `message` and `errors`:
//!
//! ```text
//! {"message":"m"}               `short`: it fits only that one
//! {"message":"m","errors":[]}   `long`: it fits both, but `short` does not declare `errors`
//! {"message":7,"errors":[]}     `long`: it fits neither, and differs less from that one
//! ```

use super::shape::ShapeField;
use super::{Contract, Role, Shape, StatusPattern};
use crate::json::{JsonKind, Value};

/// How an envelope differs from a shape.
#[derive(Default)]
struct Differences {
    /// Fields that are missing or that break their spec.
    violations: usize,
    /// Fields that the shape does not declare.
    undeclared: usize,
}

/// How well a shape suits an envelope, best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Closeness {
    Fits,
    /// The fields fit, and validation will report that the subtype does not come with this status.
    FitsWithStatusMismatch,
    BreaksFields,
    /// The response's status is not in the shape's `for_statuses`.
    ForAnotherStatus,
    /// The subtype is in another shape's `for_subtypes`, and not in this one's.
    ForAnotherSubtype,
}

impl Contract {
    /// The shape that the object differs least from, among those whose `when` holds. Of those that fit alike,
    /// one that is preferred for its subtype wins, or else the first. `status` is that of the response that
    /// carried it. `None` if the contract has no `closest_shape`.
    pub fn closest_shape_to(&self, object: Value, status: Option<u16>) -> Option<&Shape> {
        if !self.closest_shape {
            return None;
        }
        let rules_out_status = |allowed: &[StatusPattern]| {
            let Some(status) = status else { return false };
            let matching = [StatusPattern::One(status), StatusPattern::Class(status / 100)];
            !allowed.is_empty() && !allowed.iter().any(|pattern| matching.contains(pattern))
        };
        let candidates = self.json_shapes().filter(|shape| shape.is_selected_by(object));
        candidates.min_by_key(|shape| {
            let mut differences = Differences::default();
            differences.count_members(shape, &shape.tree, object, self.closed_top_level);
            let subtype = subtype_of(shape, object);
            let declared = &shape.code_sets.subtypes;
            let entry = subtype.and_then(|subtype| declared.entry(subtype));
            if subtype.is_some() && entry.is_none() && !declared.open && !declared.is_empty() {
                differences.violations += 1;
            }
            let fits = differences.violations == 0;
            let closeness = if subtype.is_some_and(|subtype| self.is_for_another_shape(subtype, shape)) {
                Closeness::ForAnotherSubtype
            } else if fits && entry.is_some_and(|entry| rules_out_status(&entry.statuses)) {
                Closeness::FitsWithStatusMismatch
            } else if rules_out_status(&shape.for_statuses) {
                Closeness::ForAnotherStatus
            } else if fits {
                Closeness::Fits
            } else {
                Closeness::BreaksFields
            };
            let is_preferred = shape.preferred_for.iter().any(|name| Some(name.as_str()) == subtype);
            (closeness, !fits, !is_preferred, differences.violations + differences.undeclared)
        })
    }

    fn is_for_another_shape(&self, subtype: &str, shape: &Shape) -> bool {
        let lists_it =
            |shape: &Shape| shape.for_subtypes.iter().chain(&shape.preferred_for).any(|name| name == subtype);
        !shape.for_subtypes.is_empty() && !lists_it(shape) && self.json_shapes().any(lists_it)
    }
}

fn subtype_of<'v>(shape: &Shape, object: Value<'v>) -> Option<&'v str> {
    let value = shape.value_of(Role::Subtype, object)?;
    if value.kind() == JsonKind::Number { Some(value.raw()) } else { value.as_str() }
}

impl Differences {
    /// If the object `is_closed`, an undeclared member is a violation.
    fn count_members(&mut self, shape: &Shape, field: &ShapeField, object: Value, is_closed: bool) {
        for (key, value) in object.members() {
            match field.position(key.as_str().unwrap_or_default()) {
                Some(index) => self.count_value(shape, &field.members[index], value),
                None if !field.lists_members => {}
                None if is_closed => self.violations += 1,
                None => self.undeclared += 1,
            }
        }
        let required = field.members.iter().filter(|member| member.spec.required);
        self.violations += required.filter(|member| object.get(&member.key).is_none()).count();
    }

    fn count_value(&mut self, shape: &Shape, field: &ShapeField, value: Value) {
        if field.spec.violation(Some(value), &shape.code_sets).is_some() {
            self.violations += 1;
        }
        match (value.kind(), &field.items) {
            (JsonKind::Object, _) => self.count_members(shape, field, value, false),
            (JsonKind::Array, Some(items)) => {
                value.items().for_each(|item| self.count_value(shape, items, item));
            }
            _ => {}
        }
    }
}
