//! Metrics and records out over OTLP.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::Outlet;
use super::metrics::Metrics;

/// The `[otlp_export]` table. `OTEL_*` variables fill in what it leaves out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {}

#[derive(Debug)]
pub struct Exporter {}

impl Exporter {
    /// `None` unless configured. Makes no traffic, needs no runtime, and returns every mistake.
    pub fn new(_settings: &Settings, _own_listeners: &[SocketAddr]) -> Result<Option<Self>, Vec<String>> {
        Ok(None)
    }

    pub async fn run(self, _outlet: Outlet, _metrics: Metrics) {
        todo!()
    }
}
