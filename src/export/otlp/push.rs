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
use crate::export::delivery::{DestinationRole, Outage, Retrier, SendError};
use crate::export::metrics::Metrics;

const NOT_REPEATED: &str = "this push is not repeated";

pub async fn run(
    connection: CollectorConnection,
    interval: Duration,
    resource: &Resource,
    context: &ExportContext,
    metrics: Metrics,
) -> Result<(), ExporterBuildError> {
    let exporter = connection.metric_exporter()?;
    let snapshots = Snapshots::new(resource, exporter.temporality());
    let retrier = Retrier::register(context, DestinationRole::Export, "otlp-metrics", KIND);
    let mut pusher = Pusher { connection, exporter, metrics, snapshots, retrier, unsent_deltas: None };

    let mut attempts_while_draining = 0;
    while attempts_while_draining < limits::LAST_PUSH_ATTEMPTS {
        let is_draining = context.is_draining();
        if is_draining {
            attempts_while_draining += 1;
        }
        match pusher.push().await {
            Err(outage) => pusher.retrier.back_off(outage).await,
            Ok(()) if is_draining => break,
            Ok(()) => context.sleep_unless_draining(interval).await,
        }
    }
    Ok(())
}

struct Pusher {
    connection: CollectorConnection,
    exporter: MetricExporter,
    metrics: Metrics,
    snapshots: Snapshots,
    retrier: Retrier,
    /// A push of deltas that met an outage. Cumulative values are not kept, since the next push includes them.
    unsent_deltas: Option<ResourceMetrics>,
}

impl Pusher {
    async fn push(&mut self) -> Result<(), Outage> {
        if let Some(unsent_deltas) = self.unsent_deltas.take() {
            self.send(unsent_deltas).await?;
        }
        let metrics = self.metrics.clone();
        let families = tokio::task::spawn_blocking(move || metrics.gather()).await.map_err(Outage::new)?;
        let snapshot = self.snapshots.take(families).map_err(Outage::new)?;
        self.send(snapshot).await
    }

    async fn send(&mut self, snapshot: ResourceMetrics) -> Result<(), Outage> {
        let can_split = false;
        match self.connection.attempt(self.exporter.export(&snapshot), can_split).await {
            Ok(()) => self.retrier.record_success(1),
            Err(SendError::Partial { refused, reason }) => {
                self.retrier
                    .record_failure(&format!("{refused} data points were lost: {reason}"), NOT_REPEATED);
            }
            Err(SendError::Rejected(reason)) => self.retrier.record_failure(&reason, NOT_REPEATED),
            Err(SendError::Outage(outage)) => {
                if self.exporter.temporality() == Temporality::Delta {
                    self.unsent_deltas = Some(snapshot);
                }
                return Err(outage);
            }
        }
        Ok(())
    }
}
