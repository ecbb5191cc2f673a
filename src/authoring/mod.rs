//! Tools for people who write contracts.
//!
//! - `lint` runs a contract's examples.
//! - `diff` lists the changes between two contracts.
//! - `learn` drafts a new contract from a log.
//! - `overlay` drafts the file that declares an existing contract's drift.
//! - `coverage` counts how much of a contract an input exercised.
//! - `write` formats values as TOML for the others.

mod coverage;
mod diff;
mod learn;
mod limits;
mod lint;
mod overlay;
mod write;

use std::sync::Arc;

pub use coverage::Coverage;
pub use diff::{Impact, diff};
pub use learn::Learner;
pub use lint::failed_examples;
pub use overlay::Overlay;

use crate::contract::{Contracts, UnknownContract};
use crate::pipeline::{Checker, Engine};
use crate::redact::Redactor;

/// A checker bound to one contract. It has none of the user's redaction patterns, so that results do not
/// depend on the configuration.
fn bound_to(contracts: Contracts, name: &str) -> Result<Checker, UnknownContract> {
    Checker::new(&Arc::new(Engine::new(contracts, Redactor::default())), &[name.into()])
}

#[cfg(test)]
mod tests;
