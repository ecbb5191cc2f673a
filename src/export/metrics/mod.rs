//! The Prometheus metrics.

use serde::{Deserialize, Serialize};

use crate::health::Health;
use crate::model::{Name, Record};
use crate::pipeline::LiveRules;
use crate::store::Reader;

/// The `[metrics]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub max_series: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { max_series: 2000 }
    }
}

#[derive(Clone, Debug)]
pub struct Metrics {}

impl Metrics {
    pub fn new(_settings: &Settings, _rules: LiveRules, _reader: Reader, _health: Health) -> Self {
        todo!()
    }

    /// Starts a bound contract's declared pairs at 0.
    pub fn declare(&self, _service: Option<&str>, _contract: &Name) {
        todo!()
    }

    /// Counts committed records.
    pub fn observe(&self, _records: &[Record]) {
        todo!()
    }

    /// May block on the store.
    pub fn gather(&self) -> Vec<prometheus::proto::MetricFamily> {
        todo!()
    }

    /// [`Metrics::gather`] in Prometheus's text format, version 0.0.4.
    pub fn render(&self) -> String {
        todo!()
    }
}
