//! What checking an envelope concluded.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, IntoStaticStr, VariantArray};

use super::{Name, Rule};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[derive(Display, EnumString, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Level {
    Info,
    Warning,
    Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[derive(Display, EnumString, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Verdict {
    Valid,
    Drift,
    Invalid,
    /// Began as an envelope and did not end as JSON. Never drift, and never has findings.
    Damaged,
}

impl Verdict {
    /// The verdict on an intact envelope with these findings.
    pub fn of(findings: &[Finding]) -> Self {
        match findings.iter().map(|finding| finding.level).max() {
            None | Some(Level::Info) => Self::Valid,
            Some(Level::Warning) => Self::Drift,
            Some(Level::Error) => Self::Invalid,
        }
    }
}

/// One way in which an envelope departs from its contract.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub rule: Rule,
    pub level: Level,
    /// The field, such as `error.code` or `error.params[].name`; empty for the whole envelope.
    pub path: Name,
    /// The subtype, code, field name or value that was seen.
    pub value: Option<Name>,
    /// What was seen, what the contract expects and what to do next.
    pub message: String,
}

impl Finding {
    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + self.message.len()
    }
}
