//! Contract files: load, match, check.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::{Level, Name, Rule};

/// Every mistake in the files, rendered with its line.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct LoadError(String);

#[derive(Debug, thiserror::Error)]
#[error("no contract is named `{0}`")]
pub struct UnknownContract(String);

/// The built-in contracts and the user's.
#[derive(Debug)]
pub struct Contracts {}

impl Contracts {
    /// Loads the built-in contracts, then each path: a contract file, or a directory of them.
    pub fn load(_paths: &[PathBuf]) -> Result<Self, LoadError> {
        todo!()
    }

    /// The file that `NAME|FILE`, as typed after `--contract`, stands for; `None` for a name.
    pub fn file_of(_name_or_file: &str) -> Option<PathBuf> {
        todo!()
    }

    /// The contract's name for `NAME|FILE`; the file is one that was loaded.
    pub fn name_of(&self, _name_or_file: &str) -> Result<Name, UnknownContract> {
        todo!()
    }

    /// Every file that was read, those reached by `extends` too. A change to one calls for a reload.
    pub fn files(&self) -> Vec<PathBuf> {
        todo!()
    }

    pub fn get(&self, _name: &str) -> Option<&Contract> {
        todo!()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Contract> {
        std::iter::empty()
    }
}

#[derive(Debug)]
pub struct Contract {}

#[derive(Debug, Serialize, Deserialize)]
pub struct Summary {
    pub name: Name,
    pub description: String,
    /// Whether unbound sources try it.
    pub default: bool,
}

impl Contract {
    pub fn name(&self) -> &str {
        todo!()
    }

    pub fn summary(&self) -> Summary {
        todo!()
    }

    /// Every declared category and subtype, as records carry them.
    pub fn declared_pairs(&self) -> Vec<(Option<Name>, Option<Name>)> {
        todo!()
    }

    /// `None` when the rule is off.
    pub fn level(&self, _rule: Rule) -> Option<Level> {
        todo!()
    }

    /// How long a temporary subtype may live.
    pub fn ad_hoc_deadline(&self) -> Option<Duration> {
        todo!()
    }

    /// Whether the contract now allows what this drift group is about.
    pub fn declares(&self, _rule: Rule, _path: &str, _value: Option<&str>) -> bool {
        todo!()
    }

    /// Whether the contract lists this command name as its producer.
    pub fn is_produced_by(&self, _command: &str) -> bool {
        todo!()
    }
}
