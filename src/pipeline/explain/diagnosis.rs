//! Words the reason why one object or line matched no contract.
//!
//! Nothing from the input is shown before it is masked. An excerpt is masked whole and then shortened, and a
//! single value is quoted only if it is still in that masked text.

use std::sync::Arc;

use serde::de::IgnoredAny;

use super::closest::{ClosestContract, closest_condition, closest_contract};
use super::limits::{EXCERPT_BYTES, QUOTE_BYTES};
use super::suspect::SuspectObject;
use super::{Explanation, FailedField, Reason};
use crate::contract::{Condition, Contract, Spec, Types};
use crate::json::{JsonKind, Value};
use crate::model::text::shorten;
use crate::model::{Name, Origin};
use crate::pipeline::Checker;
use crate::pipeline::build::Builder;
use crate::pipeline::log_record::LogKeys;
use crate::pipeline::matcher::{Classification, ObjectPosition};
use crate::scan::PartPlace;

const UNJOINED: &str = "This is a line of an indented object, and errd could not join it with the others. \
    Export the log as JSON or as CSV that starts with its header, or print only its lines, oldest first.";

pub struct Diagnosis {
    pub builder: Builder,
    /// The contracts that are compared with an object: those that are tried, and then the others.
    contracts: Vec<Arc<Contract>>,
}

impl Diagnosis {
    pub fn new(checker: Checker) -> Self {
        let mut contracts = checker.matcher.contracts.clone();
        let all = &checker.engine.contracts;
        for contract in all.iter().filter(|contract| !is_tried(&checker, contract)) {
            contracts.extend(all.named(contract.name()).ok().cloned());
        }
        Self { builder: Builder::new(checker, Origin::new("", None)), contracts }
    }

    fn checker(&self) -> &Checker {
        &self.builder.checker
    }

    /// A damaged record's contract is unknown too, so its text has the secret fields of every contract masked.
    pub fn mask_text(&self, text: &str) -> String {
        self.builder.damaged(text).envelope.as_str().to_owned()
    }

    pub fn mask_json(&self, value: Value) -> String {
        let (masks, _) = self.checker().engine.redactor.mask_json(value, &mut []);
        self.mask_text(&masks.apply(value))
    }

    /// For a lookalike, which is a record with no contract. `object` is its masked envelope.
    pub fn of_lookalike(&self, object: Value) -> Explanation {
        let message = "This error is a record, but it fits no contract, so it is not checked.";
        let mut explanation = Explanation::new(Reason::NoContract, message, object.raw());
        if let Some(closest) = self.closest(object) {
            self.add_closest(&mut explanation, &closest, object, object.raw());
        }
        explanation
    }

    /// For an object that gave no record. `outer` is the whole of what the scanner found, if that is JSON, and
    /// `masked` is its masked text.
    pub fn of_object(&self, suspect: &SuspectObject, outer: Option<Value>, masked: &str) -> Explanation {
        let object = suspect.document.root();
        let subject = subject(suspect, masked);
        let ignored = outer.into_iter().chain([object]).find_map(|it| self.ignoring_condition(it));
        if let Some((contract, condition)) = ignored {
            let name = contract.name();
            let message =
                format!("{subject} is passed over, since {name} has an `ignore` where {condition}.");
            let contract = Some(contract.name.clone());
            return Explanation { contract, ..Explanation::new(Reason::Ignored, message, masked) };
        }

        let log_keys = LogKeys::of(object);
        let is_console_fields = suspect.keys.is_empty() && suspect.place == PartPlace::LogFields;
        let is_outermost = suspect.keys.is_empty() && suspect.place == PartPlace::Outermost;
        let (reason, problem) = if is_console_fields {
            (
                Reason::LogRecord,
                "ends a logger's console line, so it is that log record's fields and no envelope",
            )
        } else if log_keys.any() {
            (
                Reason::LogRecord,
                "has a key of a log record, such as `time`, `level` or `msg`, and holds no envelope",
            )
        } else if is_outermost {
            (Reason::NoMatch, "is like an error, but fits no contract and has no `error` to be stored by")
        } else {
            (
                Reason::NoMatch,
                "is like an error, but is inside something else, where only a contract's envelope counts",
            )
        };
        let mut explanation = Explanation::new(reason, format!("{subject} {problem}."), masked);
        // Nearly every log record has a `message`, and that alone is no likeness to a contract.
        let is_log_record = is_console_fields || log_keys.is_certainly_log();
        let is_worth_naming = |closest: &ClosestContract| {
            !is_log_record || (closest.has_right_field && object.get("error").is_some())
        };
        if let Some(closest) = self.closest(object).filter(is_worth_naming) {
            self.add_closest(&mut explanation, &closest, object, masked);
        }
        // Binding is tested on the object alone, which says nothing about it inside another.
        if !is_outermost {
            explanation.found_with_contract = None;
        }
        explanation
    }

    fn ignoring_condition(&self, object: Value) -> Option<(&Contract, &Condition)> {
        let matcher = &self.checker().matcher;
        if !matches!(matcher.identify(object, ObjectPosition::Outermost), Classification::NoError) {
            return None;
        }
        matcher.contracts.iter().find_map(|contract| {
            let condition = contract.ignore.iter().find(|it| it.holds(object, &contract.code_sets))?;
            Some((&**contract, condition))
        })
    }

    /// A user who named contracts wants to hear about those, unless the object fits another one entirely.
    fn closest(&self, object: Value) -> Option<ClosestContract<'_>> {
        let matcher = &self.checker().matcher;
        let closest = closest_contract(&self.contracts, object)?;
        if !matcher.bound || closest.condition.holds(object, &closest.contract.code_sets) {
            return Some(closest);
        }
        closest_contract(&matcher.contracts, object)
    }

    fn add_closest(&self, to: &mut Explanation, closest: &ClosestContract, object: Value, masked: &str) {
        let ClosestContract { contract, condition, .. } = *closest;
        let name = contract.name();
        to.contract = Some(contract.name.clone());
        to.failed = failed_fields(contract, condition, object, masked);
        let sentence = if !to.failed.is_empty() {
            format!("The closest contract is {name}, which matches where {}.", describe_condition(condition))
        } else if !is_tried(self.checker(), contract) {
            format!("It fits {name}, which is not among the contracts that are tried.")
        } else if let Some(shape) = contract.shape_of(object) {
            let needs_evidence = !self.checker().matcher.bound && !contract.has_evidence(shape, object);
            match closest_condition(contract, contract.evidence.iter(), object) {
                Some((evidence, _)) if needs_evidence => {
                    to.failed = failed_fields(contract, evidence, object, masked);
                    format!(
                        "It has the outline of {name}, which also asks for a listed category or subtype, \
                         or for evidence such as that {}.",
                        describe_condition(evidence)
                    )
                }
                _ => format!(
                    "It meets the `match` of {name}, as other data may by accident. In a log record or inside \
                     another object, that is not enough without a category and a subtype that {name} lists."
                ),
            }
        } else {
            format!("It meets the `match` of {name}, but the `when` of none of its shapes.")
        };
        to.message = format!("{} {sentence}", to.message);
        if self.matches_when_bound(&contract.name, object) {
            to.found_with_contract = Some(contract.name.clone());
        }
    }

    fn matches_when_bound(&self, name: &Name, object: Value) -> bool {
        Checker::new(&self.checker().engine, std::slice::from_ref(name)).is_ok_and(|bound| {
            matches!(bound.matcher.identify(object, ObjectPosition::Outermost), Classification::Envelope(_))
        })
    }

    /// Whether the line starts an error that is text, which `log_entry` makes a record of.
    pub fn has_distinctive_shape(&self, line: &str) -> bool {
        let matcher = &self.checker().matcher;
        matcher.prefilter.find_phrase(line.as_bytes()).is_some()
            && matcher.contracts.iter().any(|contract| contract.distinctive_shape_of(line).is_some())
    }

    /// The first contract that would read the line if the source were bound to it.
    pub fn contract_for_line(&self, line: &str) -> Option<&Arc<Contract>> {
        self.contracts.iter().find(|contract| {
            let is_untried = !self.checker().matcher.bound || !is_tried(self.checker(), contract);
            is_untried && contract.shapes.iter().any(|shape| contract.read_text(shape, line).is_some())
        })
    }

    pub fn of_line(&self, line: &str) -> Explanation {
        let masked = self.mask_text(line);
        let has_phrase = |contract: &&Arc<Contract>| contract.phrases().any(|phrase| line.contains(phrase));
        let reader = self.contract_for_line(line);
        let message = match (reader, self.checker().matcher.contracts.iter().find(has_phrase)) {
            (Some(contract), _) => format!(
                "This line fits a text shape of {}, which is tried only if that contract is named.",
                contract.name()
            ),
            (None, Some(contract)) => format!(
                "This line has a phrase of the errors of {}, but fits none of its text shapes.",
                contract.name()
            ),
            (None, None) => {
                "This line is like an error, but has no object and fits no text shape.".to_owned()
            }
        };
        let contract = reader.map(|contract| contract.name.clone());
        Explanation {
            found_with_contract: contract.clone(),
            contract,
            ..Explanation::new(Reason::Text, message, &masked)
        }
    }
}

pub fn of_member(masked: &str) -> Explanation {
    Explanation::new(Reason::NotJoined, UNJOINED, masked)
}

/// For text that began as an object and is not valid JSON.
pub fn of_broken(reason: Reason, masked: &str) -> Explanation {
    let start = match reason {
        Reason::Damaged => "This envelope is damaged",
        _ => "This object is not valid JSON, and its start is like no contract's envelope",
    };
    let problem = match serde_json::from_str::<IgnoredAny>(masked) {
        Ok(_) => "input near it was lost, so it may lack a line".to_owned(),
        Err(error) if error.is_eof() => format!(
            "it stops after `{}`. It was cut short, or its lines are out of order or mixed with another writer's",
            end_of(masked)
        ),
        Err(error) => {
            let lines = masked.split_inclusive('\n').take(error.line().saturating_sub(1));
            let at = masked.ceil_char_boundary(lines.map(str::len).sum::<usize>() + error.column());
            format!("it has a syntax error at the end of `{}`", end_of(&masked[..at]))
        }
    };
    Explanation::new(reason, format!("{start}: {problem}."), masked)
}

pub fn excerpt(masked: &str) -> String {
    shorten(masked.trim(), EXCERPT_BYTES).into_owned()
}

fn end_of(text: &str) -> &str {
    &text[text.ceil_char_boundary(text.len().saturating_sub(QUOTE_BYTES))..]
}

fn is_tried(checker: &Checker, contract: &Contract) -> bool {
    checker.matcher.contracts.iter().any(|tried| tried.name == contract.name)
}

fn subject(suspect: &SuspectObject, masked: &str) -> String {
    if suspect.keys.is_empty() {
        return "This object".to_owned();
    }
    let keys = suspect.keys.iter().rev().map(|key| if masked.contains(key) { key.as_str() } else { "…" });
    let path = keys.collect::<Vec<_>>().join(".");
    let owner = if suspect.is_in_log_record { "log record" } else { "object" };
    format!("The object at `{}` in this {owner}", shorten(&path, QUOTE_BYTES))
}

fn failed_fields(
    contract: &Contract,
    condition: &Condition,
    object: Value,
    masked: &str,
) -> Vec<FailedField> {
    let mut failed = Vec::new();
    for (path, spec) in &condition.0 {
        let value = path.get(object);
        if spec.violation(value, &contract.code_sets).is_some() {
            let found = value.map(|value| describe(value, masked));
            failed.push(FailedField { path: path.to_string(), expected: expectation(spec), found });
        }
    }
    failed
}

fn describe_condition(condition: &Condition) -> String {
    let tests = condition.0.iter().map(|(path, spec)| format!("`{path}` is {}", expectation(spec)));
    tests.collect::<Vec<_>>().join(" and ")
}

fn expectation(spec: &Spec) -> String {
    if spec.types == Types::ANY && !spec.constrains_value() {
        "present".to_owned()
    } else {
        spec.expectation()
    }
}

/// The value, or only its type if it is large or was masked.
fn describe(value: Value, masked: &str) -> String {
    let is_scalar = !matches!(value.kind(), JsonKind::Object | JsonKind::Array);
    if is_scalar && masked.contains(value.raw().trim_matches('"')) {
        return shorten(value.raw(), QUOTE_BYTES).into_owned();
    }
    format!("of the type {}", Types::of(value))
}
