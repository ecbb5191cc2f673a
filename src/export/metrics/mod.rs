//! The Prometheus metrics.
//!
//! [`family`] lists them all. The counters in [`counts`] are incremented as records are committed. The rest,
//! in [`state`], are read from the store and from `Health` at each scrape.

mod counts;
mod family;
mod limits;
mod state;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use prometheus::TextEncoder;
use prometheus::proto::MetricFamily;
use serde::{Deserialize, Serialize};

use self::counts::RecordCounters;
use crate::drift;
use crate::health::Health;
use crate::model::{Name, Record, Table, time};
use crate::pipeline::LiveEngine;
use crate::store::Reader;

/// The `[metrics]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The total number of series whose labels come from input. Further values are counted as `_other`.
    pub max_series: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { max_series: 2000 }
    }
}

#[derive(Clone, Debug)]
pub struct Metrics {
    counts: Arc<Mutex<RecordCounters>>,
    engine: LiveEngine,
    reader: Reader,
    health: Health,
    started: Timestamp,
}

impl Metrics {
    pub fn new(settings: &Settings, engine: LiveEngine, reader: Reader, health: Health) -> Self {
        let counts = RecordCounters::new(settings.max_series, &engine.borrow());
        Self { counts: Arc::new(Mutex::new(counts)), engine, reader, health, started: time::now() }
    }

    /// Starts at 0 the series for each category and subtype that a source's contract declares.
    pub fn declare(&self, service: Option<&str>, contract: &Name) {
        self.counts().declare(service.unwrap_or_default(), contract);
    }

    /// Counts committed records.
    pub fn observe(&self, records: &[Record]) {
        let mut counts = self.counts();
        for record in records {
            counts.observe(record);
        }
    }

    /// Every family that has a series. May block on the store.
    pub fn gather(&self) -> Vec<MetricFamily> {
        let health = self.health.snapshot();
        let mut families = Vec::from(self.counts().families());
        // If the store cannot be read, these gauges are left out, because zeros would look like "no drift".
        if let Ok(entries) = self.reader.entries(Table::DriftGroups) {
            families.extend(state::drift(&drift::decode_tracked(&entries).collect::<Vec<_>>()));
        }
        families.extend(state::input(&health));
        families.extend(state::store(&self.reader.stats(), &health.commits));
        families.extend(state::deliveries(&health));
        families.extend(state::process(&health.contract_reloads, self.started));
        families.retain(|family| !family.get_metric().is_empty());
        families
    }

    /// [`Metrics::gather`] in Prometheus's text format, version 0.0.4.
    pub fn render(&self) -> String {
        // The encoder refuses only a family with no name or no series.
        TextEncoder::new().encode_to_string(&self.gather()).unwrap_or_default()
    }

    fn counts(&self) -> MutexGuard<'_, RecordCounters> {
        // Plain counters stay usable whatever a panicking holder was doing.
        let mut counts = self.counts.lock().unwrap_or_else(PoisonError::into_inner);
        counts.set_engine(&self.engine.borrow());
        counts
    }
}
