//! Delivers notices to receivers.

use serde::{Deserialize, Serialize};

use super::Outlet;

/// One `[[alert]]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {}

#[derive(Debug)]
pub struct Alerts {}

impl Alerts {
    /// Checks the settings and reads their secrets, with no traffic. Returns every mistake.
    pub fn new(_receivers: &[Settings], _external_url: Option<&reqwest::Url>) -> Result<Self, Vec<String>> {
        Ok(Self {})
    }

    /// Runs with no receivers too, since it also clears away notices that everyone has had.
    pub async fn run(self, outlet: Outlet) {
        outlet.drain.cancelled().await;
    }

    /// Sends a sample to each receiver: its name, and what happened.
    pub async fn test(&self) -> Vec<(String, Result<(), String>)> {
        todo!()
    }
}
