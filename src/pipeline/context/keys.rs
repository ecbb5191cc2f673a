//! The keys under which loggers, log shippers and OpenTelemetry's conventions keep a record's context.
//!
//! Keys are compared after *folding*, which drops `_`, `-` and `.` and ignores case. A nested key is the keys on
//! its path, one after another. So the row `request.id` matches all of these:
//!
//! ```text
//! {"request_id":"r1"}    {"RequestId":"r1"}    {"request.id":"r1"}    {"request":{"id":"r1"}}
//! ```

use std::sync::LazyLock;

use foldhash::HashMap;

use crate::model::ContextKey;

/// What the value of a key is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyMeaning {
    RequestId,
    Value(ContextKey),
    /// A text that has a trace id in it: `00-ID-SPAN-01` or `projects/shop/traces/ID`.
    TraceLink,
    /// Datadog's list of tags: `env:prod,version:1.4`.
    TagList,
    /// An object whose members count as the log record's own, like those of `log_record::holds_fields`.
    Fields,
}

/// If a log record has several keys for one value, the one that is listed first wins. All request ids are kept.
const USUAL_KEYS: &[(KeyMeaning, &[&str])] = &[
    (
        KeyMeaning::RequestId,
        &[
            "request.id",
            "req.id",
            "http.request.id",
            "correlation_id",
            "x_request_id",
            "x_correlation_id",
            "http_x_request_id",
            "aws_request_id",
            "function_request_id",
            "faas.invocation_id",
            "req.headers.x-request-id",
            "request.headers.x-request-id",
            "http.request.header.x-request-id",
        ],
    ),
    (
        KeyMeaning::Value(ContextKey::TraceId),
        &["trace.id", "otel.trace_id", "@tr", "dd.trace_id", "xray_trace_id"],
    ),
    (KeyMeaning::TraceLink, &["traceparent", "logging.googleapis.com/trace", "trace"]),
    (
        KeyMeaning::Value(ContextKey::Version),
        &[
            "service.version",
            "resource.service.version",
            "serviceContext.version",
            "dd.version",
            "app.version",
            "application.version",
            "build.version",
            "version",
            "release",
            "kubernetes.labels.app.kubernetes.io/version",
            "kubernetes.pod_labels.app.kubernetes.io/version",
        ],
    ),
    (
        KeyMeaning::Value(ContextKey::Environment),
        &[
            "deployment.environment.name",
            "deployment.environment",
            "resource.deployment.environment.name",
            "resource.deployment.environment",
            "service.environment",
            "dd.env",
            "app.env",
            "environment",
            "EnvironmentName",
            "env",
        ],
    ),
    (
        KeyMeaning::Value(ContextKey::Route),
        &[
            "http.route",
            "route",
            "route.path",
            "req.route",
            "req.route.path",
            "request.route",
            "RouteTemplate",
        ],
    ),
    (
        KeyMeaning::Value(ContextKey::Namespace),
        &[
            "k8s.namespace.name",
            "kubernetes.namespace_name",
            "kubernetes.namespace",
            "kubernetes.pod_namespace",
            "resource.labels.namespace_name",
            "PodNamespace",
        ],
    ),
    (
        KeyMeaning::Value(ContextKey::Pod),
        &["k8s.pod.name", "kubernetes.pod.name", "resource.labels.pod_name", "pod.name", "pod"],
    ),
    (
        KeyMeaning::Value(ContextKey::Container),
        &[
            "k8s.container.name",
            "kubernetes.container.name",
            "resource.labels.container_name",
            "container.name",
        ],
    ),
    (KeyMeaning::TagList, &["ddtags"]),
    // Google Cloud Logging, Log4j, loguru, Fluent Bit's parsed copy of a line, and the resource in an OTLP file.
    (KeyMeaning::Fields, &["jsonPayload", "contextMap", "record", "log_processed", "resourceAttributes"]),
];

/// What the table says about one folded key.
#[derive(Clone, Copy, Debug, Default)]
pub struct UsualKey {
    pub meaning: Option<KeyMeaning>,
    /// Its place in the table, counted from 1.
    pub rank: usize,
    /// Whether a longer key begins with it, so that an object under it must be read.
    pub has_members: bool,
}

static BY_FOLDED_KEY: LazyLock<HashMap<Vec<u8>, UsualKey>> = LazyLock::new(|| {
    let mut table: HashMap<Vec<u8>, UsualKey> = HashMap::default();
    let rows = USUAL_KEYS.iter().flat_map(|(meaning, keys)| keys.iter().map(move |key| (*meaning, *key)));
    for (rank, (meaning, key)) in (1..).zip(rows) {
        for (dot, _) in key.match_indices('.') {
            table.entry(fold(&key[..dot]).collect()).or_default().has_members = true;
        }
        let entry = table.entry(fold(key).collect()).or_default();
        entry.meaning = Some(meaning);
        entry.rank = rank;
    }
    table
});

pub fn look_up(folded: &[u8]) -> UsualKey {
    BY_FOLDED_KEY.get(folded).copied().unwrap_or_default()
}

pub fn fold(key: &str) -> impl Iterator<Item = u8> {
    key.bytes().filter(|byte| !matches!(byte, b'_' | b'-' | b'.')).map(|byte| byte.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_row_is_another_spelling_of_an_earlier_one() {
        let keys = USUAL_KEYS.iter().flat_map(|(_, keys)| keys.iter());
        for (rank, key) in (1..).zip(keys) {
            assert_eq!(look_up(&fold(key).collect::<Vec<_>>()).rank, rank, "{key}");
        }
    }
}
