//! The Prometheus metrics. Records move counters in memory; all else is read at the time of a scrape.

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
    /// Series whose labels come from input, in all. Further values fold into `_other`.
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

    /// Starts a bound contract's declared pairs at 0.
    pub fn declare(&self, service: Option<&str>, contract: &Name) {
        self.counts().declare(service.unwrap_or_default(), contract);
    }

    /// RecordCounters committed records.
    pub fn observe(&self, records: &[Record]) {
        let mut counts = self.counts();
        records.iter().for_each(|record| counts.observe(record));
    }

    /// Every family that has a series. May block on the store.
    pub fn gather(&self) -> Vec<MetricFamily> {
        let health = self.health.snapshot();
        let mut families = Vec::from(self.counts().families());
        // Zeros from a store that cannot be read would pass for "no drift", so the gauges go missing instead.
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
        counts.follow(&self.engine.borrow());
        counts
    }
}
