//! errd's peak memory under each kind of heavy client, and under all of them at once.
//!
//! `ERRD_BENCH_SECONDS` changes how long each kind runs. All kinds together run three times as long. With
//! `ERRD_BENCH_ONLY_ALL` set, the kinds are not run by themselves.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::body::{Body, Bytes};
use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, ResourceLogs, ScopeLogs};
use prost::Message;
use reqwest::{Client, RequestBuilder};
use serde_json::json;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::support::{Sandbox, envelope, gzip, line, wait_for};

const MIB: usize = 1024 * 1024;
const PEAK_LIMIT_MIB: u64 = 256;
const FULL_PAGE: &str = "/api/v1/records?limit=1000&service=large";
const GRPC_LOGS: &str = "/opentelemetry.proto.collector.logs.v1.LogsService/Export";
/// A refused client waits for this long, as `Retry-After` asks.
const RETRY_DELAY: Duration = Duration::from_secs(1);
/// How long a client that does not read keeps its response open, before it asks again.
const UNREAD_TIME: Duration = Duration::from_secs(12);

#[derive(Clone, Copy, Debug)]
enum Load {
    /// Bodies of 2 to 19 MiB.
    Uploads,
    /// The same sizes, of short envelopes with findings, which take far more memory as records.
    DriftingUploads,
    /// Small bodies that are 19 MiB once decompressed.
    GzipUploads,
    OtlpJson,
    OtlpGrpc,
    /// Requests that leave a thousand envelopes unfinished.
    OtlpFragments,
    UnreadPages,
    UnreadHttp2Pages,
    /// Searches whose clients leave after 50 ms.
    AbandonedSearches,
    /// Clients of a tap whose service fails with large bodies.
    TapErrors,
    /// Clients of a tap that stop reading a download.
    TapPauses,
}

/// Each load, with its number of clients.
const LOADS: [(Load, usize); 11] = [
    (Load::Uploads, 32),
    (Load::DriftingUploads, 32),
    (Load::GzipUploads, 32),
    (Load::OtlpJson, 32),
    (Load::OtlpGrpc, 100),
    (Load::OtlpFragments, 16),
    (Load::UnreadPages, 60),
    (Load::UnreadHttp2Pages, 60),
    (Load::AbandonedSearches, 20),
    (Load::TapErrors, 32),
    (Load::TapPauses, 60),
];

/// What the clients of one run share.
struct Target {
    api: String,
    tap: String,
    bodies: Arc<Bodies>,
    served: AtomicU64,
    refused: AtomicU64,
}

pub fn run() {
    let seconds = std::env::var("ERRD_BENCH_SECONDS").map_or(10, |seconds| seconds.parse().unwrap());
    let duration = Duration::from_secs(seconds);
    let bodies = Arc::new(Bodies::new());
    println!("Peak memory with heavy clients, for {duration:?} each");
    println!("{:<20} {:>8} {:>8} {:>8} {:>9}", "load", "clients", "served", "refused", "peak MiB");
    let mut peak = 0;
    if std::env::var_os("ERRD_BENCH_ONLY_ALL").is_none() {
        for load in LOADS {
            peak = peak.max(measure(&format!("{:?}", load.0), &[load], duration, &bodies));
        }
    }
    peak = peak.max(measure("All at once", &LOADS, 3 * duration, &bodies));
    assert!(peak < PEAK_LIMIT_MIB, "the peak of {peak} MiB is over the limit");
}

/// Runs the loads against a new errd, prints a row, and returns the peak in MiB.
fn measure(name: &str, loads: &[(Load, usize)], duration: Duration, bodies: &Arc<Bodies>) -> u64 {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let sandbox = Sandbox::new();
    let upstream = runtime.block_on(start_upstream(bodies.large_envelope.clone()));
    let daemon = crate::start(&sandbox, &["--tap", &format!("127.0.0.1:0={upstream}")]);
    let tap =
        wait_for("the tap", || Some(daemon.log().split_once("tapping at ")?.1.split_once(' ')?.0.to_owned()));
    assert_eq!(
        daemon.post("/api/v1/envelopes?service=large", bodies.large_envelope.repeat(45)).status(),
        200
    );

    let api = daemon.url.clone();
    let target = Arc::new(Target { api, tap, bodies: bodies.clone(), served: 0.into(), refused: 0.into() });
    runtime.block_on(async {
        let mut clients = JoinSet::new();
        for &(load, count) in loads {
            for number in 0..count {
                clients.spawn(run_client(load, number, target.clone()));
            }
        }
        sleep(duration).await;
        assert!(clients.try_join_next().is_none(), "a client failed");
        assert_eq!(client(false).get(format!("{}/healthz", target.api)).send().await.unwrap().status(), 200);
    });
    let peak = crate::peak_mib(&daemon);
    let clients: usize = loads.iter().map(|(_, count)| count).sum();
    let [served, refused] = [&target.served, &target.refused].map(|count| count.load(Relaxed));
    println!("{name:<20} {clients:>8} {served:>8} {refused:>8} {peak:>9}");
    peak
}

fn client(is_http2: bool) -> Client {
    let builder = Client::builder().no_proxy().tls_certs_only([]).http2_initial_stream_window_size(65_535);
    if is_http2 { builder.http2_prior_knowledge() } else { builder }.build().unwrap()
}

/// Sends one request after another until its task is dropped.
async fn run_client(load: Load, number: usize, target: Arc<Target>) {
    let client = client(matches!(load, Load::OtlpGrpc | Load::UnreadHttp2Pages));
    loop {
        let response = match request(load, number, &client, &target).send().await {
            Ok(response)
                if !matches!(response.status().as_u16(), 408 | 503)
                    && !response.headers().contains_key("grpc-status") =>
            {
                response
            }
            _ => {
                target.refused.fetch_add(1, Relaxed);
                sleep(RETRY_DELAY).await;
                continue;
            }
        };
        // The drifting envelopes may need more than any one request gets.
        assert!(matches!(response.status().as_u16(), 200 | 413 | 500), "{load:?}: {}", response.status());
        let count = if response.status() == 413 { &target.refused } else { &target.served };
        count.fetch_add(1, Relaxed);
        if matches!(load, Load::UnreadPages | Load::UnreadHttp2Pages | Load::TapPauses) {
            sleep(UNREAD_TIME).await;
        } else {
            let _ = response.bytes().await;
        }
    }
}

fn request(load: Load, number: usize, client: &Client, target: &Target) -> RequestBuilder {
    let Target { api, tap, bodies, .. } = target;
    let of_some_size = |body: &Bytes| body.slice(..(2 + number % 18) * MIB);
    let envelopes = || client.post(format!("{api}/api/v1/envelopes"));
    let otlp = |route: &str, media_type: &str| {
        client.post(format!("{api}{route}")).header("content-type", media_type)
    };
    match load {
        Load::Uploads => envelopes().body(of_some_size(&bodies.valid)),
        Load::DriftingUploads => envelopes().body(of_some_size(&bodies.drifting)),
        Load::GzipUploads => envelopes().body(bodies.gzip.clone()),
        Load::OtlpJson => otlp("/v1/logs", "application/json").body(bodies.otlp_json.clone()),
        Load::OtlpGrpc => otlp(GRPC_LOGS, "application/grpc").body(bodies.otlp_grpc.clone()),
        Load::OtlpFragments => {
            let route = format!("/v1/logs?service=sender-{}", fastrand::u32(..));
            otlp(&route, "application/x-protobuf").body(bodies.fragments.clone())
        }
        Load::UnreadPages | Load::UnreadHttp2Pages => client.get(format!("{api}{FULL_PAGE}")),
        Load::AbandonedSearches => {
            client.get(format!("{api}/api/v1/records?grep=absent")).timeout(Duration::from_millis(50))
        }
        Load::TapErrors => client.get(format!("{tap}/error")),
        Load::TapPauses => client.get(format!("{tap}/download")),
    }
}

/// The service behind the tap. Returns its URL.
async fn start_upstream(error: Bytes) -> String {
    let download = async || {
        let chunk = Ok::<_, Infallible>(Bytes::from_static(&[7; 65_536]));
        Body::from_stream(futures_util::stream::repeat(chunk))
    };
    let error = (hyper::StatusCode::INTERNAL_SERVER_ERROR, [("content-type", "application/json")], error);
    let routes = axum::Router::new().route("/download", axum::routing::get(download));
    let routes = routes.route("/error", axum::routing::get(error));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, routes).await });
    url
}

/// The request bodies, which are built once.
struct Bodies {
    valid: Bytes,
    drifting: Bytes,
    gzip: Bytes,
    otlp_json: Bytes,
    otlp_grpc: Bytes,
    fragments: Bytes,
    /// About 100 KB.
    large_envelope: Bytes,
}

impl Bodies {
    fn new() -> Self {
        let fill = |text: &str, bytes: usize| text.repeat(bytes / text.len() + 1);
        let valid = line("20261220100000000000AB12CD34EF5678");
        let drifting =
            json!({"ok": false, "identity": "bot", "error": {"type": "api", "subtype": "new", "more": 1}});
        let mut large = envelope("not_found", "LARGE");
        large["error"]["message"] = "no such file ".repeat(8000).into();

        let records = fill(&format!("{},", json!({"body": {"stringValue": valid}})), 19 * MIB);
        let otlp_json = format!(r#"{{"resourceLogs":[{{"scopeLogs":[{{"logRecords":[{records}{{}}]}}]}}]}}"#);
        let message = protobuf(vec![log_record(&valid, "app.log"); 20_000]);
        let otlp_grpc = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
        let unfinished = format!(r#"{{"ok": false, "error": {{"message": "{}","#, "word ".repeat(400));
        let fragments = (0..1000).map(|file| log_record(&unfinished, &format!("{file}.log")));
        Self {
            valid: fill(&valid, 19 * MIB).into(),
            drifting: fill(&format!("{drifting}\n"), 19 * MIB).into(),
            gzip: gzip(fill(&valid, MIB)).repeat(19).into(),
            otlp_json: otlp_json.into(),
            otlp_grpc: otlp_grpc.into(),
            fragments: protobuf(fragments.collect()).into(),
            large_envelope: format!("{large}\n").into(),
        }
    }
}

fn log_record(body: &str, file: &str) -> LogRecord {
    let text = |text: &str| Some(AnyValue { value: Some(any_value::Value::StringValue(text.into())) });
    let file = KeyValue { key: "log.file.name".into(), value: text(file), ..Default::default() };
    LogRecord { body: text(body), attributes: vec![file], ..Default::default() }
}

fn protobuf(log_records: Vec<LogRecord>) -> Vec<u8> {
    let scope_logs = vec![ScopeLogs { log_records, ..Default::default() }];
    let resource_logs = vec![ResourceLogs { scope_logs, ..Default::default() }];
    ExportLogsServiceRequest { resource_logs }.encode_to_vec()
}
