//! Converts Prometheus's metric families into OpenTelemetry's metrics.
//!
//! Each family is an observable instrument, whose callback reports the series that were last gathered for
//! Prometheus. Nothing is counted twice, so the two formats cannot disagree.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{AsyncInstrument, Meter, MeterProvider};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use opentelemetry_sdk::metrics::data::ResourceMetrics;
use opentelemetry_sdk::metrics::reader::MetricReader;
use opentelemetry_sdk::metrics::{
    Instrument, InstrumentKind, ManualReader, Pipeline, SdkMeterProvider, Stream, Temporality,
};
use prometheus::proto::{LabelPair, Metric, MetricFamily, MetricType};

use super::{limits, scope};

/// Holds a family's series from when they are gathered until its instrument's callback takes them.
type GatheredSeries = Arc<Mutex<Vec<Metric>>>;

pub struct Snapshots {
    reader: SharedReader,
    meter: Meter,
    /// By the name of the family.
    slots: HashMap<String, GatheredSeries>,
    /// Dropping the provider would shut the reader down.
    _provider: SdkMeterProvider,
}

impl Snapshots {
    pub fn new(resource: &Resource, temporality: Temporality) -> Self {
        let reader = SharedReader(Arc::new(ManualReader::builder().with_temporality(temporality).build()));
        let raise_counter_limit = |instrument: &Instrument| {
            if instrument.kind() != InstrumentKind::ObservableCounter {
                return None;
            }
            Stream::builder().with_cardinality_limit(limits::COUNTER_SERIES).build().ok()
        };
        let provider =
            SdkMeterProvider::builder().with_resource(resource.clone()).with_view(raise_counter_limit);
        let provider = provider.with_reader(reader.clone()).build();
        Self { reader, meter: provider.meter_with_scope(scope()), slots: HashMap::new(), _provider: provider }
    }

    pub fn take(&mut self, families: Vec<MetricFamily>) -> Result<ResourceMetrics, OTelSdkError> {
        for mut family in families {
            let slot =
                self.slots.entry(family.name().into()).or_insert_with(|| register(&self.meter, &family));
            *lock(slot) = family.take_metric();
        }
        let mut snapshot = ResourceMetrics::default();
        self.reader.collect(&mut snapshot)?;
        Ok(snapshot)
    }
}

/// Creates the instrument for a family. errd has only counters and gauges. Both are sent as doubles, because
/// OTLP's JSON writes integers as strings, and some collectors drop a metric that has those.
fn register(meter: &Meter, family: &MetricFamily) -> GatheredSeries {
    let name = family.name().to_owned();
    let help = family.help().to_owned();
    let slot = GatheredSeries::default();
    if family.get_field_type() == MetricType::COUNTER {
        let observe = observer(&slot, |series| series.get_counter().get_value());
        meter.f64_observable_counter(name).with_description(help).with_callback(observe).build();
    } else {
        let observe = observer(&slot, |series| series.get_gauge().get_value());
        meter.f64_observable_gauge(name).with_description(help).with_callback(observe).build();
    }
    slot
}

fn observer(slot: &GatheredSeries, value: fn(&Metric) -> f64) -> impl Fn(&dyn AsyncInstrument<f64>) + use<> {
    let slot = slot.clone();
    move |instrument| {
        for series in std::mem::take(&mut *lock(&slot)) {
            // To Prometheus, an empty label is no label.
            let labels = series.get_label().iter().filter(|label| !label.value().is_empty());
            let attribute =
                |label: &LabelPair| KeyValue::new(label.name().to_owned(), label.value().to_owned());
            instrument.observe(value(&series), &Vec::from_iter(labels.map(attribute)));
        }
    }
}

fn lock(slot: &GatheredSeries) -> MutexGuard<'_, Vec<Metric>> {
    slot.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The provider takes ownership of its reader, and errd must still call `collect`, so the two share one.
#[derive(Clone, Debug)]
struct SharedReader(Arc<ManualReader>);

impl MetricReader for SharedReader {
    fn register_pipeline(&self, pipeline: Weak<Pipeline>) {
        self.0.register_pipeline(pipeline);
    }

    fn collect(&self, metrics: &mut ResourceMetrics) -> OTelSdkResult {
        self.0.collect(metrics)
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }

    fn temporality(&self, kind: InstrumentKind) -> Temporality {
        self.0.temporality(kind)
    }
}
