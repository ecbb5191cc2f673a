//! Exports metrics and records to an OpenTelemetry collector.
//!
//! OTLP calls each kind of data a *signal*. errd sends two, each with its own endpoint and its own entry in
//! the status: [`push`] sends the metrics at an interval, and [`logs`] sends each record as a log.

mod http;
mod limits;
mod logs;
mod push;
mod settings;
mod snapshot;
#[cfg(test)]
mod tests;
mod transport;

use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::OptionFuture;
use opentelemetry::{InstrumentationScope, KeyValue};
use opentelemetry_sdk::Resource;

pub use settings::Settings;

use super::ExportContext;
use super::metrics::Metrics;
use settings::{ExportSignal, Resolver};
use transport::CollectorConnection;

const KIND: &str = "otlp";

#[derive(Debug)]
pub struct Exporter {
    /// The connection for metrics, and the time between two pushes.
    metrics: Option<(CollectorConnection, Duration)>,
    records: Option<CollectorConnection>,
    resource_attributes: Vec<(String, String)>,
}

impl Exporter {
    /// Returns `None` if neither signal is on. It sends nothing, needs no runtime, and returns every error.
    pub fn new(settings: &Settings, own_listeners: &[SocketAddr]) -> Result<Option<Self>, Vec<String>> {
        Self::resolve(settings, own_listeners, &|name| std::env::var(name).ok())
    }

    fn resolve(
        settings: &Settings,
        own_listeners: &[SocketAddr],
        environment: &dyn Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, Vec<String>> {
        let mut resolver = Resolver { settings, environment, errors: Vec::new() };
        let metrics = connection_for(&mut resolver, ExportSignal::Metrics, own_listeners);
        // An `interval` in the config is validated even when metrics are off.
        let needs_interval = metrics.is_some() || settings.interval.is_some();
        let interval = needs_interval.then(|| resolver.interval());
        let metrics = metrics.zip(interval);
        let records = connection_for(&mut resolver, ExportSignal::Logs, own_listeners);
        if !resolver.errors.is_empty() {
            // An error in a setting that both signals share is found twice.
            let distinct: indexmap::IndexSet<_> = resolver.errors.into_iter().collect();
            return Err(distinct.iter().map(|error| format!("[otlp_export] {error}")).collect());
        }
        if records.is_none() && resolver.expects_logs() {
            tracing::info!("records are not sent as OTLP logs; ERRD_OTLP_EXPORT_RECORDS=true turns that on");
        }
        if metrics.is_none() && records.is_none() {
            return Ok(None);
        }
        Ok(Some(Self { metrics, records, resource_attributes: resolver.resource_attributes() }))
    }

    pub async fn run(self, context: ExportContext, metrics: Metrics) {
        let resource = resource(&context.instance, self.resource_attributes);
        let pushes = self
            .metrics
            .map(|(connection, interval)| push::run(connection, interval, &resource, &context, metrics));
        let logs = self.records.map(|connection| logs::run(connection, &resource, &context));
        let (pushes, logs) = tokio::join!(OptionFuture::from(pushes), OptionFuture::from(logs));
        for error in [pushes, logs].into_iter().flatten().filter_map(Result::err) {
            tracing::error!("the OTLP export could not start: {error}");
        }
    }
}

/// Returns `None` if the signal is off, or if its settings have an error.
fn connection_for(
    resolver: &mut Resolver,
    signal: ExportSignal,
    own_listeners: &[SocketAddr],
) -> Option<CollectorConnection> {
    let target = resolver.target(signal)?;
    if let Some(listener) = crate::endpoint::listener_at(&target.url, own_listeners) {
        resolver.errors.push(format!(
            "{} is errd's own listener, {listener}, and exporting there would loop; name a collector instead, or \
             set OTEL_SDK_DISABLED=true for errd if the address is meant for the application",
            target.setting_name,
        ));
    }
    resolver.collect_error(CollectorConnection::new(&target))
}

fn resource(instance: &str, configured: Vec<(String, String)>) -> Resource {
    let defaults = [
        KeyValue::new("service.name", "errd"),
        KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
        KeyValue::new("service.instance.id", instance.to_owned()),
    ];
    let configured = configured.into_iter().map(|(name, value)| KeyValue::new(name, value));
    Resource::builder_empty().with_attributes(defaults).with_attributes(configured).build()
}

fn scope() -> InstrumentationScope {
    InstrumentationScope::builder("errd").with_version(env!("CARGO_PKG_VERSION")).build()
}
