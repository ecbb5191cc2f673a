//! The result of checking an envelope against its contract: its findings, their levels and the verdict.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, IntoStaticStr, VariantArray};

use super::{Name, Rule};

/// How serious a finding is. The variants are ordered from least to most serious.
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
    /// The record has no finding above the level `info`.
    Valid,
    /// The record's worst finding is a warning.
    Drift,
    /// The record has a finding at the level `error`.
    Invalid,
    /// The text began as an envelope but was not valid JSON to its end. It is not checked, so it has no
    /// findings and never counts as drift.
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
    /// The field, such as `error.code` or `error.params[].name`. It is empty when the finding is about
    /// the whole envelope.
    pub path: Name,
    /// The subtype, code, field name or value that was seen.
    pub value: Option<Name>,
    /// What was seen, what the contract expects and what to do next.
    pub message: String,
}

impl Finding {
    /// The approximate size in memory, which counts towards the limits on buffers.
    pub fn estimated_bytes(&self) -> usize {
        size_of::<Self>() + self.message.len()
    }
}
