//! A mock collector that takes OTLP over HTTP and gRPC.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::sync::{Arc, Mutex};

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, HeaderValue};
use axum::response::{IntoResponse, Response};
use http_body_util::{BodyExt, Full};
use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value::Value as Any};
use opentelemetry_proto::tonic::logs::v1::LogRecord;
use opentelemetry_proto::tonic::metrics::v1::{Metric, metric::Data, number_data_point::Value as Number};
use opentelemetry_proto::tonic::resource::v1::Resource;
use prost::Message;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::mock::{Mock, Reply, Request};

pub struct Collector {
    pub mock: Mock,
    received: Arc<Mutex<Received>>,
}

/// A refusal, or `None` to accept. Metrics come with no logs.
type Refusal = Option<Reply>;

impl Collector {
    pub fn accepting() -> Self {
        Self::start(|_| None)
    }

    pub fn start(script: impl Fn(Option<&[LogRecord]>) -> Refusal + Send + Sync + 'static) -> Self {
        let received = Arc::new(Mutex::new(Received::default()));
        let kept = received.clone();
        let mock = Mock::start(move |_, request| {
            let new = Received::of(request);
            if let Some(refusal) = script(new.pushes.is_empty().then_some(&new.logs)) {
                return refusal;
            }
            kept.lock().unwrap().add(new);
            Some(if is_grpc(request) { grpc_reply(0) } else { ().into_response() })
        });
        Self { mock, received }
    }

    /// All that it has accepted.
    pub fn received(&self) -> Received {
        self.received.lock().unwrap().clone()
    }
}

pub fn grpc_reply(code: u16) -> Response {
    let status = HeaderMap::from_iter([("grpc-status".parse().unwrap(), HeaderValue::from(code))]);
    let empty_message = Full::new(Bytes::from_static(&[0; 5]));
    let body = Body::new(empty_message.with_trailers(async { Some(Ok(status)) }));
    ([("content-type", "application/grpc")], body).into_response()
}

/// What came in one request or in several.
#[derive(Clone, Debug, Default)]
pub struct Received {
    pub logs: Vec<LogRecord>,
    pub pushes: Vec<Vec<Metric>>,
    pub resources: Vec<Resource>,
}

impl Received {
    fn of(request: &Request) -> Self {
        let mut received = Self::default();
        if request.uri.path().contains("logs") {
            for logs in decode::<ExportLogsServiceRequest>(request).resource_logs {
                received.resources.extend(logs.resource);
                received.logs.extend(logs.scope_logs.into_iter().flat_map(|scope| scope.log_records));
            }
        } else {
            for push in decode::<ExportMetricsServiceRequest>(request).resource_metrics {
                received.resources.extend(push.resource);
                received
                    .pushes
                    .push(push.scope_metrics.into_iter().flat_map(|scope| scope.metrics).collect());
            }
        }
        received
    }

    fn add(&mut self, other: Self) {
        self.logs.extend(other.logs);
        self.pushes.extend(other.pushes);
        self.resources.extend(other.resources);
    }

    pub fn log_ids(&self) -> Vec<String> {
        self.logs.iter().map(log_id).collect()
    }
}

pub fn log_id(log: &LogRecord) -> String {
    attributes(&log.attributes)["errd.request_ids"][0].as_str().unwrap().into()
}

/// Each series of a push, under its name and labels as `/metrics` would write them, with no empty label.
pub fn series(push: &[Metric]) -> BTreeMap<String, f64> {
    let mut all = BTreeMap::new();
    for metric in push {
        let points = match metric.data.as_ref().unwrap() {
            Data::Sum(sum) => &sum.data_points,
            Data::Gauge(gauge) => &gauge.data_points,
            other => panic!("{other:?}"),
        };
        for point in points {
            let labels =
                point.attributes.iter().map(|it| format!("{}={}", it.key, plain(it.value.as_ref().unwrap())));
            let value = match point.value.unwrap() {
                Number::AsInt(value) => value as f64,
                Number::AsDouble(value) => value,
            };
            all.insert(series_name(&metric.name, labels), value);
        }
    }
    all
}

pub fn series_name(metric: &str, labels: impl Iterator<Item = String>) -> String {
    format!("{metric}{{{}}}", Vec::from_iter(BTreeSet::from_iter(labels)).join(","))
}

pub fn attributes(pairs: &[KeyValue]) -> Value {
    pairs.iter().map(|pair| (pair.key.clone(), plain(pair.value.as_ref().unwrap()))).collect()
}

pub fn plain(value: &AnyValue) -> Value {
    match value.value.as_ref().unwrap() {
        Any::StringValue(text) => text.as_str().into(),
        Any::IntValue(number) => (*number).into(),
        Any::BoolValue(truth) => (*truth).into(),
        Any::ArrayValue(list) => list.values.iter().map(plain).collect(),
        Any::KvlistValue(map) => attributes(&map.values),
        other => panic!("{other:?}"),
    }
}

fn is_grpc(request: &Request) -> bool {
    request.headers["content-type"] == "application/grpc"
}

pub fn is_gzipped(request: &Request) -> bool {
    ["content-encoding", "grpc-encoding"]
        .iter()
        .any(|name| request.headers.get(*name).is_some_and(|it| it == "gzip"))
}

fn decode<T: Message + Default + DeserializeOwned>(request: &Request) -> T {
    let mut body = request.body[if is_grpc(request) { 5 } else { 0 }..].to_vec();
    if is_gzipped(request) {
        flate2::read::GzDecoder::new(&std::mem::take(&mut body)[..]).read_to_end(&mut body).unwrap();
    }
    match request.headers["content-type"].as_bytes() {
        b"application/json" => serde_json::from_slice(&body).unwrap(),
        _ => T::decode(&body[..]).unwrap(),
    }
}
