//! Envelopes a second that are acknowledged, and so on disk, over each transport.

use std::time::{Duration, Instant};

use axum::body::Bytes;
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, any_value};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, ResourceLogs, ScopeLogs};
use prost::Message;
use serde_json::json;

use crate::support::{Daemon, Sandbox};

const BATCH: usize = 512;
const SENDERS: usize = 4;
const DURATION: Duration = Duration::from_secs(10);
const TIME: u64 = 1_797_760_800_000_000_000;
/// Each stretch of these in a request is overwritten with fresh hex digits before it is sent.
const BLANK: &str = "~~~~~~~~~~~~~~~~";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Transport {
    Grpc,
    Protobuf,
    Json,
}

pub fn run() {
    println!("OTLP logs in batches of {BATCH}, {SENDERS} requests in flight, for {DURATION:?} each");
    println!("{:<10} {:>12} {:>22} {:>10}", "transport", "envelopes/s", "errd CPU s per million", "peak MiB");
    for transport in [Transport::Grpc, Transport::Protobuf, Transport::Json] {
        let sandbox = Sandbox::new();
        let daemon = crate::start(&sandbox, &[]);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let start = Instant::now();
        let acknowledged = runtime.block_on(async {
            let senders = (0..SENDERS).map(|_| send_until(start + DURATION, transport, daemon.url.clone()));
            senders.collect::<tokio::task::JoinSet<_>>().join_all().await.into_iter().sum::<u64>()
        });
        let rate = acknowledged as f64 / start.elapsed().as_secs_f64();
        let cpu = cpu_seconds(&daemon) / acknowledged as f64 * 1e6;
        let peak = crate::peak_mib(&daemon);
        assert_eq!(crate::records_after_a_crash(&sandbox, daemon), acknowledged);
        println!("{:<10} {rate:>12.0} {cpu:>22.2} {peak:>10}", format!("{transport:?}"));
    }
}

async fn send_until(end: Instant, transport: Transport, url: String) -> u64 {
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    let client =
        Client::builder(TokioExecutor::new()).http2_only(transport == Transport::Grpc).build(connector);
    let (path, media_type, mut body) = request(transport);
    let blanks: Vec<_> = memchr::memmem::find_iter(&body, BLANK).collect();
    let mut acknowledged = 0;
    while Instant::now() < end {
        for &blank in &blanks {
            body[blank..][..BLANK.len()].copy_from_slice(format!("{:016X}", fastrand::u64(..)).as_bytes());
        }
        let request = hyper::Request::post(format!("{url}{path}")).header("content-type", media_type);
        let response =
            client.request(request.body(Full::new(Bytes::from(body.clone()))).unwrap()).await.unwrap();
        assert_eq!(response.status(), 200);
        let answer = response.into_body().collect().await.unwrap();
        assert!(transport != Transport::Grpc || answer.trailers().is_some_and(|it| it["grpc-status"] == "0"));
        acknowledged += BATCH as u64;
    }
    acknowledged
}

/// About 330 bytes, with an id and a message of its own. One in 32 drifts.
fn envelope(number: usize) -> String {
    let (category, subtype, code) = match number % 32 {
        0 => ("api", "unknown", 1_254_777),
        1..12 => ("api", "rate_limit", 99_991_400),
        12..22 => ("authorization", "missing_scope", 99_991_679),
        _ => ("authentication", "token_expired", 99_991_677),
    };
    let message =
        format!("the call to /open-apis/drive/v1/files was turned down while syncing folder {BLANK}");
    let error = json!({"type": category, "subtype": subtype, "code": code, "message": message,
        "hint": "check the app's permissions, then run the job again", "log_id": format!("202612201000000000{BLANK}")});
    json!({"ok": false, "identity": "bot", "error": error}).to_string()
}

fn request(transport: Transport) -> (&'static str, &'static str, Vec<u8>) {
    let record = |text| {
        let body = Some(AnyValue { value: Some(any_value::Value::StringValue(text)) });
        LogRecord { time_unix_nano: TIME, body, ..Default::default() }
    };
    let log_records = (0..BATCH).map(envelope).map(record).collect();
    let scope_logs = vec![ScopeLogs { log_records, ..Default::default() }];
    let resource_logs = vec![ResourceLogs { scope_logs, ..Default::default() }];
    let message = ExportLogsServiceRequest { resource_logs }.encode_to_vec();
    match transport {
        Transport::Protobuf => ("/v1/logs", "application/x-protobuf", message),
        Transport::Grpc => {
            let frame = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
            ("/opentelemetry.proto.collector.logs.v1.LogsService/Export", "application/grpc", frame)
        }
        Transport::Json => {
            let record = |text| json!({"timeUnixNano": TIME.to_string(), "body": {"stringValue": text}});
            let records: Vec<_> = (0..BATCH).map(envelope).map(record).collect();
            let request = json!({"resourceLogs": [{"scopeLogs": [{"logRecords": records}]}]});
            ("/v1/logs", "application/json", request.to_string().into())
        }
    }
}

fn cpu_seconds(daemon: &Daemon) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", daemon.child.id())).unwrap();
    let user_and_system = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
    // Linux counts these in hundredths of a second.
    user_and_system.map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum()
}
