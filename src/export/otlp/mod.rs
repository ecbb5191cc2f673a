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
mod variables;

use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::OptionFuture;
use indexmap::IndexSet;
use opentelemetry::{InstrumentationScope, KeyValue};
use opentelemetry_sdk::Resource;

pub use settings::Settings;

use super::ExportContext;
use super::metrics::Metrics;
use settings::{ExportSignal, Resolver, SignalEndpoint};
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
    /// Returns `None` if neither signal is on. It sends nothing, needs no runtime, and returns every error in the
    /// settings. A fault in a variable is only logged.
    pub fn new(settings: &Settings, own_listeners: &[SocketAddr]) -> Result<Option<Self>, Vec<String>> {
        let environment = |name: &str| Some(std::env::var_os(name)?.to_string_lossy().into_owned());
        let mut resolver = Resolver::new(settings, &environment);
        let exporter = Self::resolve(&mut resolver, own_listeners);
        // A fault in a variable or a setting that both signals share is found twice.
        for warning in IndexSet::<String>::from_iter(resolver.variables.warnings) {
            tracing::warn!("{warning}");
        }
        exporter
    }

    fn resolve(resolver: &mut Resolver, own_listeners: &[SocketAddr]) -> Result<Option<Self>, Vec<String>> {
        let metrics = connection_for(resolver, ExportSignal::Metrics, own_listeners);
        // An `interval` in the config is validated even when metrics are off.
        let needs_interval = metrics.is_some() || resolver.settings.interval.is_some();
        let interval = needs_interval.then(|| resolver.interval());
        let metrics = metrics.zip(interval);
        let records = connection_for(resolver, ExportSignal::Logs, own_listeners);
        if !resolver.errors.is_empty() {
            let distinct: IndexSet<_> = resolver.errors.iter().collect();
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
    let mut target = resolver.target(signal)?;
    let name = target.setting_name.clone();
    if let Some(listener) = crate::endpoint::listener_at(&target.url, own_listeners) {
        let problem = format!("{name} is errd's own listener, {listener}, and exporting there would loop");
        if target.is_from_variable() {
            let advice = "set OTEL_SDK_DISABLED=true for errd if the address is meant for the application";
            resolver.variables.warnings.push(format!("{problem}, so errd ignores it; {advice}"));
            return None;
        }
        resolver.errors.push(format!("{problem}; name a collector instead"));
    }
    drop_unusable_certificates(&mut target, resolver);
    match CollectorConnection::new(&target) {
        Err(error) if target.is_from_variable() && resolver.settings.ca_file.is_none() => {
            resolver.variables.warnings.push(format!("{name} is ignored: {error}"));
            None
        }
        connection => resolver.collect_error(connection),
    }
}

/// Leaves out the certificates that variables name and errd cannot use. They are often mounted only in the
/// application's container.
fn drop_unusable_certificates(target: &mut SignalEndpoint, resolver: &mut Resolver) {
    let identity = target.identity.take();
    let has_ca_variable = target.ca_file.is_some() && resolver.settings.ca_file.is_none();
    if has_ca_variable && let Err(error) = CollectorConnection::new(target) {
        resolver.variables.warnings.push(format!("OTEL_EXPORTER_OTLP_CERTIFICATE is ignored: {error}"));
        target.ca_file = None;
    }
    target.identity = identity;
    if target.identity.is_some()
        && let Err(error) = CollectorConnection::new(target)
    {
        let names = "OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE and OTEL_EXPORTER_OTLP_CLIENT_KEY";
        resolver.variables.warnings.push(format!("{names} are ignored: {error}"));
        target.identity = None;
    }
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
