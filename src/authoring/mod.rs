//! Tools for people who write contracts.
//!
//! - `lint` runs a contract's examples.
//! - `diff` lists the changes between two contracts.
//! - `learn` drafts a new contract from a log.
//! - `import` makes one from an OpenAPI document or a JSON Schema.
//! - `overlay` drafts the file that declares an existing contract's drift.
//! - `saved` keeps a copy of a daemon's contracts, for `overlay`.
//! - `coverage` counts how much of a contract an input exercised.
//!
//! The other modules serve `learn` and `import`. `stats` summarises fields, `roles` guesses what each means,
//! `recognition` drafts `match`, `layout` arranges the shapes, and `write` formats values as TOML.

mod coverage;
mod diff;
mod import;
mod layout;
mod learn;
pub mod limits;
mod lint;
mod overlay;
mod recognition;
mod roles;
mod saved;
mod stats;
mod write;

use std::sync::Arc;

pub use coverage::Coverage;
pub use diff::{Impact, diff};
pub use import::ApiDocument;
pub use learn::Learner;
pub use lint::failed_examples;
pub use overlay::Overlay;
pub use saved::{save_contracts, saved_contract};

use crate::contract::{Contract, Contracts, UnknownContract};
use crate::model::{Origin, Record};
use crate::pipeline::{Checker, Engine, Output, Pipeline};
use crate::redact::Redactor;
use crate::scan;

/// A checker bound to one contract. It has none of the user's redaction patterns, so that results do not
/// depend on the configuration.
fn bound_to(contracts: Contracts, name: &str) -> Result<Checker, UnknownContract> {
    Checker::new(&Arc::new(Engine::new(contracts, Redactor::default())), &[name.into()])
}

/// The records in one input, which came in a response with this status if there is one.
fn records_in(input: &str, checker: &Checker, status: Option<u16>) -> Vec<Record> {
    let origin = Origin { status, ..Origin::new("example", None) };
    let mut pipeline = Pipeline::new(checker.clone(), origin, scan::Options::default());
    let mut output = Output::default();
    pipeline.feed(input.as_bytes(), &mut output);
    pipeline.close(&mut output);
    output.records
}

/// A contract as one file that extends no other, so that another process can load it without its files.
pub fn standalone_text(contract: &Contract) -> String {
    let merged = serde_json::to_value(contract.resolved()).unwrap_or_default();
    let keys = merged.as_object().into_iter().flatten().filter(|(key, _)| *key != "extends");
    keys.map(|(key, value)| format!("{} = {}\n", write::key(key), write::json(value))).collect()
}

#[cfg(test)]
mod tests;
