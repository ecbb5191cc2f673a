//! Prometheus's families as OpenTelemetry's metrics. Each family is an observable instrument that reads
//! the latest gathering, so the two can never count differently.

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

/// A family's series, from being gathered until its instrument has read them.
type GatheredSeries = Arc<Mutex<Vec<Metric>>>;

pub struct Snapshots {
    reader: SharedReader,
    meter: Meter,
    slots: HashMap<String, GatheredSeries>,
    _provider: SdkMeterProvider,
}

impl Snapshots {
    pub fn new(resource: &Resource, temporality: Temporality) -> Self {
        let reader = SharedReader(Arc::new(ManualReader::builder().with_temporality(temporality).build()));
        let roomy_counters = |instrument: &Instrument| {
            let stream = Stream::builder().with_cardinality_limit(limits::COUNTER_SERIES);
            stream.build().ok().filter(|_| instrument.kind() == InstrumentKind::ObservableCounter)
        };
        let provider = SdkMeterProvider::builder().with_resource(resource.clone()).with_view(roomy_counters);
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
        self.reader.collect(&mut snapshot).map(|()| snapshot)
    }
}

/// errd has only counters and gauges. Both stay doubles, since some collectors drop a metric whose integers
/// are quoted, as OTLP's JSON wants them.
fn register(meter: &Meter, family: &MetricFamily) -> GatheredSeries {
    let (name, help, slot) = (family.name().to_owned(), family.help().to_owned(), GatheredSeries::default());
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

/// The provider takes its reader for good, so it gets a share of one.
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
