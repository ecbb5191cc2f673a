//! Lint, diff and learn, built on the pipeline.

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

/// A checker bound to one contract, with no patterns of the user's: results must not depend on a config.
fn bound_to(contracts: Contracts, name: &str) -> Result<Checker, UnknownContract> {
    Checker::new(&Arc::new(Engine::new(contracts, Redactor::default())), &[name.into()])
}

#[cfg(test)]
mod tests;
