//! Metrics and records out over OTLP.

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
    /// With the time between two pushes.
    metrics: Option<(CollectorConnection, Duration)>,
    records: Option<CollectorConnection>,
    resource_attributes: Vec<(String, String)>,
}

impl Exporter {
    /// `None` unless configured. Makes no traffic, needs no runtime, and returns every mistake.
    pub fn new(settings: &Settings, own_listeners: &[SocketAddr]) -> Result<Option<Self>, Vec<String>> {
        Self::resolve(settings, own_listeners, &|name| std::env::var(name).ok())
    }

    fn resolve(
        settings: &Settings,
        own_listeners: &[SocketAddr],
        environment: &dyn Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, Vec<String>> {
        let mut resolver = Resolver { settings, environment, mistakes: Vec::new() };
        let metrics = transport(&mut resolver, ExportSignal::Metrics, own_listeners);
        let is_in_use = metrics.is_some() || settings.interval.is_some();
        let metrics = metrics.zip(is_in_use.then(|| resolver.interval()));
        let records = transport(&mut resolver, ExportSignal::Logs, own_listeners);
        if !resolver.mistakes.is_empty() {
            // Both signals stumble over a setting that they share.
            let distinct: indexmap::IndexSet<_> = resolver.mistakes.into_iter().collect();
            return Err(distinct.iter().map(|mistake| format!("[otlp_export] {mistake}")).collect());
        }
        if records.is_none() && resolver.expects_logs() {
            tracing::info!("records are not sent as OTLP logs; ERRD_OTLP_EXPORT_RECORDS=true turns that on");
        }
        let is_on = metrics.is_some() || records.is_some();
        Ok(is_on.then(|| Self { metrics, records, resource_attributes: resolver.resource_attributes() }))
    }

    pub async fn run(self, context: ExportContext, metrics: Metrics) {
        let resource = resource(&context.instance, self.resource_attributes);
        let pushes = self.metrics.map(|plan| push::run(plan, &resource, &context, metrics));
        let logs = self.records.map(|transport| logs::run(transport, &resource, &context));
        let (pushes, logs) = tokio::join!(OptionFuture::from(pushes), OptionFuture::from(logs));
        for error in [pushes, logs].into_iter().flatten().filter_map(Result::err) {
            tracing::error!("the OTLP export could not start: {error}");
        }
    }
}

fn transport(
    resolver: &mut Resolver,
    signal: ExportSignal,
    own_listeners: &[SocketAddr],
) -> Option<CollectorConnection> {
    let target = resolver.target(signal)?;
    if let Some(listener) = crate::endpoint::listener_at(&target.url, own_listeners) {
        resolver.mistakes.push(format!(
            "{} is errd's own listener, {listener}, and exporting there would loop; name a collector instead, or \
             set OTEL_SDK_DISABLED=true for errd if the address is meant for the application",
            target.named_by,
        ));
    }
    resolver.check(CollectorConnection::new(&target))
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
