//! Masks secrets.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

/// The `[redact]` table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Regular expressions for further credentials.
    pub patterns: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadPattern(String);

#[derive(Debug)]
pub struct Redactor {}

impl Redactor {
    pub fn new(_settings: &Settings) -> Result<Self, BadPattern> {
        todo!()
    }

    pub fn mask<'a>(&self, _text: &'a str) -> Cow<'a, str> {
        todo!()
    }
}
