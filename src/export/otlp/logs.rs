//! Sends records as OTLP logs.
//!
//! They go straight to the exporter, because the SDK's batch processor silently drops what it cannot send.

use std::time::UNIX_EPOCH;

use opentelemetry::logs::{AnyValue, LogRecord, Logger, LoggerProvider, Severity};
use opentelemetry::{InstrumentationScope, Key, SpanId, TraceId};
use opentelemetry_otlp::{ExporterBuildError, LogExporter};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::logs::{LogBatch, LogExporter as _, SdkLogRecord, SdkLogger, SdkLoggerProvider};

use super::transport::CollectorConnection;
use super::{KIND, limits, scope};
use crate::export::ExportContext;
use crate::export::delivery::{self, Batching, Destination, DestinationRole, Retrier, SendError};
use crate::model::text::{is_name, shorten};
use crate::model::{Finding, Record};

pub async fn run(
    connection: CollectorConnection,
    resource: &Resource,
    context: &ExportContext,
) -> Result<(), ExporterBuildError> {
    let mut exporter = connection.log_exporter()?;
    exporter.set_resource(resource);
    let logger = SdkLoggerProvider::builder().build().logger_with_scope(scope());
    let collector = Collector { connection, exporter, logger, scope: scope() };
    let batching = Batching { batch_records: limits::BATCH_RECORDS, interval: limits::RECORDS_INTERVAL };
    let retrier = Retrier::register(context, DestinationRole::Export, "otlp-records", KIND);
    delivery::export_records(context, retrier, batching, &collector).await;
    Ok(())
}

struct Collector {
    connection: CollectorConnection,
    exporter: LogExporter,
    /// Used only to create empty log records, for which the SDK has no other constructor.
    logger: SdkLogger,
    scope: InstrumentationScope,
}

impl Destination<Record> for Collector {
    async fn send(&self, records: &[Record]) -> Result<(), SendError> {
        let envelope_bytes: usize = records.iter().map(|record| record.envelope.as_str().len()).sum();
        let before_bytes: usize =
            records.iter().flat_map(|record| &record.origin.before).map(String::len).sum();
        let bytes = envelope_bytes + before_bytes;
        if records.len() > 1 && bytes > limits::BATCH_BYTES {
            return Err(SendError::Rejected("too large for one request".into()));
        }
        let logs: Vec<_> =
            records.iter().map(|record| fill_log(self.logger.create_log_record(), record)).collect();
        let scoped: Vec<_> = logs.iter().map(|log| (log, &self.scope)).collect();
        let can_split = records.len() > 1;
        self.connection.attempt(self.exporter.export(LogBatch::new(&scoped)), can_split).await
    }
}

fn fill_log(mut log: SdkLogRecord, record: &Record) -> SdkLogRecord {
    log.set_timestamp(record.time().try_into().unwrap_or(UNIX_EPOCH));
    log.set_observed_timestamp(record.received.try_into().unwrap_or(UNIX_EPOCH));
    log.set_severity_number(Severity::Error);
    log.set_severity_text(Severity::Error.name());
    log.set_body(record.envelope.as_str().to_owned().into());
    if let Some(trace) = w3c_trace_id(record) {
        log.set_trace_context(trace, SpanId::INVALID, None);
    }
    log.add_attributes(attributes(record));
    let tags = record.origin.tags.iter();
    log.add_attributes(tags.map(|(key, value)| (format!("errd.context.{key}"), text(value))));
    log
}

/// A log record's trace id may have another form, such as Datadog's decimal number, which OTLP cannot hold.
fn w3c_trace_id(record: &Record) -> Option<TraceId> {
    let id = record.trace_id.as_deref().filter(|id| id.len() == 32)?;
    TraceId::from_hex(id).ok()
}

/// The record's fields, under the names from OpenTelemetry's semantic conventions where those have one.
fn attributes(record: &Record) -> impl Iterator<Item = (&'static str, AnyValue)> {
    let origin = &*record.origin;
    let names = [record.subtype.as_deref(), record.category.as_deref()];
    let error_type = names.into_iter().flatten().find(|name| !name.is_empty() && is_name(name));
    let other_trace_id = if w3c_trace_id(record).is_none() { record.trace_id.as_deref() } else { None };
    let all = [
        ("error.type", Some(text(error_type.unwrap_or("_OTHER")))),
        ("log.record.uid", Some(record.id.to_string().into())),
        ("errd.verdict", Some(text(record.verdict.into()))),
        ("errd.source", Some(text(&origin.source))),
        ("errd.service", record.service().map(text)),
        ("errd.contract", record.contract.as_deref().map(text)),
        ("errd.shape", record.shape.as_deref().map(text)),
        ("errd.category", record.category.as_deref().map(text)),
        ("errd.subtype", record.subtype.as_deref().map(text)),
        ("errd.code", record.code.as_deref().map(text)),
        ("errd.message", record.message().map(text)),
        ("errd.hint", record.hint().map(text)),
        ("errd.retryable", record.retryable.map(AnyValue::from)),
        ("errd.request_ids", list(record.request_ids().map(text))),
        ("errd.findings", list(record.findings.iter().map(finding))),
        ("errd.line", record.line.map(|line| line.cast_signed().into())),
        ("errd.trace_id", other_trace_id.map(text)),
        ("errd.before", list(origin.before.iter().map(|line| text(line)))),
        ("service.version", origin.version.as_deref().map(text)),
        ("deployment.environment.name", origin.environment.as_deref().map(text)),
        ("http.route", origin.route.as_deref().map(text)),
        ("log.iostream", record.stream.map(|stream| text(stream.into()))),
        ("process.command_line", origin.command.as_deref().map(text)),
        ("process.exit.code", origin.exit_code.map(AnyValue::from)),
        ("http.request.method", origin.method.as_deref().map(text)),
        ("http.response.status_code", origin.status.map(AnyValue::from)),
        ("url.path", origin.path.as_deref().map(text)),
        ("k8s.namespace.name", origin.namespace.as_deref().map(text)),
        ("k8s.pod.name", origin.pod.as_deref().map(text)),
        ("k8s.container.name", origin.container.as_deref().map(text)),
    ];
    all.into_iter().filter_map(|(name, value)| Some((name, value?)))
}

fn finding(finding: &Finding) -> AnyValue {
    let members = [
        ("rule", Some(finding.rule.into())),
        ("level", Some(finding.level.into())),
        ("path", Some(finding.path.as_str())),
        ("value", finding.value.as_deref()),
        ("message", Some(finding.message.as_str())),
    ];
    let members = members.into_iter().filter_map(|(name, value)| Some((Key::from(name), text(value?))));
    AnyValue::Map(Box::new(members.collect()))
}

fn text(text: &str) -> AnyValue {
    shorten(text, limits::ATTRIBUTE_BYTES).into_owned().into()
}

fn list(values: impl Iterator<Item = AnyValue>) -> Option<AnyValue> {
    let values: Vec<_> = values.collect();
    (!values.is_empty()).then(|| AnyValue::ListAny(Box::new(values)))
}
