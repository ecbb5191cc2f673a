//! Finds the contract that an object came closest to matching, and the fields that kept it from matching.
//!
//! Each condition gets points for the fields that it tests, and each contract for the names that it shares with
//! the object. The names decide between `lark-cli` and `slack` here, whose conditions both lack `error`:
//!
//! ```text
//! {"ok":false,"problem":{"type":"api","subtype":"rate_limit"}}
//! ```

use std::cmp::Reverse;
use std::sync::Arc;

use foldhash::HashSet;
use strum::VariantArray;

use super::limits::COMPARED_MEMBERS;
use crate::contract::{Condition, Contract, Path, Role, Spec};
use crate::json::Value;

/// More than any other points add up to.
const POINTS_FOR_HOLDING: i64 = 1000;
const POINTS_FOR_A_LISTED_NAME: i64 = 3;

pub struct ClosestContract<'c> {
    pub contract: &'c Arc<Contract>,
    pub condition: &'c Condition,
    /// Whether a field that the condition needs has a right value.
    pub has_right_field: bool,
}

/// The first contract wins a tie. Returns `None` if the object has no field that any condition tests.
pub fn closest_contract<'c>(contracts: &'c [Arc<Contract>], object: Value) -> Option<ClosestContract<'c>> {
    let candidates = contracts.iter().filter_map(|contract| {
        let tests_object =
            |condition: &&Condition| condition.needed_paths().any(|it| it.get(object).is_some());
        let conditions = contract.conditions(false).filter(tests_object);
        let (condition, points) = closest_condition(contract, conditions, object)?;
        Some((contract, condition, points + points_for_names(contract, object)))
    });
    let (contract, condition, _) = candidates.min_by_key(|&(_, _, points)| Reverse(points))?;
    let has_right_field =
        condition.0.iter().any(|(path, spec)| points_for_field(contract, path, spec, object) > 1);
    Some(ClosestContract { contract, condition, has_right_field })
}

pub fn closest_condition<'c>(
    contract: &Contract,
    conditions: impl Iterator<Item = &'c Condition>,
    object: Value,
) -> Option<(&'c Condition, i64)> {
    let points = |condition: &Condition| {
        let fields = condition.0.iter().map(|(path, spec)| points_for_field(contract, path, spec, object));
        let bonus = if condition.holds(object, &contract.code_sets) { POINTS_FOR_HOLDING } else { 0 };
        fields.sum::<i64>() + bonus
    };
    conditions.map(|condition| (condition, points(condition))).min_by_key(|&(_, points)| Reverse(points))
}

fn points_for_field(contract: &Contract, path: &Path, spec: &Spec, object: Value) -> i64 {
    let value = path.get(object);
    let is_right = spec.violation(value, &contract.code_sets).is_none();
    match (value, is_right) {
        (Some(_), true) if spec.constrains_value() => 4,
        (Some(_), true) => 2,
        (Some(_), false) => 1,
        (None, true) => 0,
        (None, false) => -2,
    }
}

/// Points for the keys and the subtypes in the object's first two levels that the contract has anywhere.
fn points_for_names(contract: &Contract, object: Value) -> i64 {
    let mut keys = HashSet::default();
    for shape in contract.json_shapes() {
        let of_roles = Role::VARIANTS.iter().flat_map(|&role| shape.paths(role));
        for path in shape.fields.values().map(|(path, _)| path).chain(of_roles) {
            keys.extend([path.first_key(), path.last_key()]);
        }
    }
    let inner = object.members().flat_map(|(_, value)| value.members());
    let mut points = 0;
    for (key, value) in object.members().chain(inner).take(COMPARED_MEMBERS) {
        points += i64::from(key.as_str().is_some_and(|key| keys.contains(key)));
        if value.as_str().is_some_and(|name| contract.code_sets.subtypes.entry(name).is_some()) {
            points += POINTS_FOR_A_LISTED_NAME;
        }
    }
    points
}
