//! Pushes the metrics: at the start, at each interval, and once more at shutdown.

use std::time::Duration;

use opentelemetry_otlp::{ExporterBuildError, MetricExporter};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::Temporality;
use opentelemetry_sdk::metrics::data::ResourceMetrics;
use opentelemetry_sdk::metrics::exporter::PushMetricExporter;

use super::snapshot::Snapshots;
use super::transport::CollectorConnection;
use super::{KIND, limits};
use crate::export::ExportContext;
use crate::export::delivery::{DeliveryStats, Outage, Retrier, SendError};
use crate::export::metrics::Metrics;

pub async fn run(
    (transport, interval): (CollectorConnection, Duration),
    resource: &Resource,
    context: &ExportContext,
    metrics: Metrics,
) -> Result<(), ExporterBuildError> {
    let exporter = transport.metric_exporter()?;
    let snapshots = Snapshots::new(resource, exporter.temporality());
    let courier =
        Retrier::new(DeliveryStats::open(&context.health, "otlp-metrics", KIND), context.drain.clone());
    let mut pusher = Pusher { transport, exporter, metrics, snapshots, courier, owed: None };

    let mut last_tries = 0;
    while last_tries < limits::LAST_PUSH_TRIES {
        let draining = context.drain.is_cancelled();
        last_tries += u32::from(draining);
        match pusher.push().await {
            Err(outage) => pusher.courier.wait_out(outage).await,
            Ok(()) if draining => break,
            Ok(()) => drop(context.drain.run_until_cancelled(tokio::time::sleep(interval)).await),
        }
    }
    Ok(())
}

struct Pusher {
    transport: CollectorConnection,
    exporter: MetricExporter,
    metrics: Metrics,
    snapshots: Snapshots,
    courier: Retrier,
    /// Deltas that an outage kept back. Totals need no keeping, since the next ones include them.
    owed: Option<ResourceMetrics>,
}

impl Pusher {
    async fn push(&mut self) -> Result<(), Outage> {
        if let Some(owed) = self.owed.take() {
            self.send(owed).await?;
        }
        let metrics = self.metrics.clone();
        let families = tokio::task::spawn_blocking(move || metrics.gather()).await.map_err(Outage::new)?;
        let snapshot = self.snapshots.take(families).map_err(Outage::new)?;
        self.send(snapshot).await
    }

    async fn send(&mut self, snapshot: ResourceMetrics) -> Result<(), Outage> {
        match self.transport.attempt(self.exporter.export(&snapshot), false).await {
            Ok(()) => self.courier.note_delivered(1),
            Err(SendError::Partial { refused, reason }) => {
                self.courier.note_failed(format!("{refused} data points were lost: {reason}"));
            }
            Err(SendError::Rejected(reason)) => self.courier.note_failed(reason),
            Err(SendError::Outage(outage)) => {
                self.owed = (self.exporter.temporality() == Temporality::Delta).then_some(snapshot);
                return Err(outage);
            }
        }
        Ok(())
    }
}
