//! The tap: traffic passes unchanged, and errors are copied.

use std::io::Write;
use std::net::TcpListener;

use axum::response::IntoResponse;
use serde_json::json;

use super::client::{LOGS_SERVICE, MIB, RawConnection, grpc, logged_url, problem};
use crate::support::mock::Mock;
use crate::support::{Daemon, Sandbox, free_address, gzip, http, line, log_ids, wait_until};

const ID: &str = "6d1f0c52-93b7-4a08-8e41-5c7a2b9d3f60";

pub fn tap(sandbox: &Sandbox, upstream: &str) -> (Daemon, String) {
    let daemon = sandbox.run(&["--tap", &format!("127.0.0.1:0={upstream}"), "--service", "api"]);
    let url = logged_url(&daemon, "tapping at ");
    (daemon, url)
}

/// An upstream that echoes the request's body. The request's `x-answer-` headers set the response's status
/// and headers, as in `x-answer-status: 404`.
fn echo_server() -> Mock {
    Mock::start(|_, request| {
        let mut response = request.body.clone().into_response();
        for (name, value) in &request.headers {
            match name.as_str().strip_prefix("x-answer-") {
                Some("status") => *response.status_mut() = value.as_bytes().try_into().unwrap(),
                Some(name) => {
                    let name: hyper::header::HeaderName = name.parse().unwrap();
                    response.headers_mut().insert(name, value.clone());
                }
                None => {}
            }
        }
        Some(response)
    })
}

/// Makes the echo server send this response through the tap, and asserts that it arrives unchanged.
#[track_caller]
fn assert_passes_through(url: &str, status: u16, headers: &[(&str, &str)], body: impl Into<Vec<u8>>) {
    let body = body.into();
    let request = http().post(url).header("x-answer-status", status).body(body.clone());
    let request = headers
        .iter()
        .fold(request, |request, (name, value)| request.header(format!("x-answer-{name}"), *value));
    let response = request.send().unwrap();
    assert_eq!(response.status(), status);
    assert!(headers.iter().all(|&(name, value)| response.headers()[name] == value));
    assert!(response.bytes().unwrap() == body);
}

const JSON: (&str, &str) = ("content-type", "application/json; charset=utf-8");

/// A tap between a raw client and a raw upstream, both of which the test controls.
struct RawTap {
    sandbox: Sandbox,
    daemon: Daemon,
    client: RawConnection,
    upstream: TcpListener,
}

impl RawTap {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        let upstream = TcpListener::bind("127.0.0.1:0").unwrap();
        let (daemon, url) = tap(&sandbox, &format!("http://{}", upstream.local_addr().unwrap()));
        Self { sandbox, daemon, client: RawConnection::connect(&url), upstream }
    }

    /// Sends the request from the client, and returns the upstream's end of the connection that the tap
    /// opens.
    fn send_request(&mut self, request: &str) -> RawConnection {
        self.client.send(request);
        RawConnection::new(self.upstream.accept().unwrap().0)
    }
}

#[test]
fn an_error_is_stored_with_its_status_method_path_and_id_and_nothing_else() {
    let sandbox = Sandbox::new();
    let upstream = echo_server();
    let (daemon, url) = tap(&sandbox, &upstream.url);
    let body = json!({"requestId": ID, "error": {"code": "FORBIDDEN", "message": "Not yours."}}).to_string();
    assert_passes_through(
        &format!("{url}/v1/jobs/7?key=marker"),
        403,
        &[JSON, ("x-request-id", ID), ("set-cookie", "s=marker")],
        &*body,
    );
    assert_passes_through(&url, 404, &[JSON, ("x-request-id", "other")], &*body);

    let records = sandbox.wait_for_records(2);
    assert_eq!(
        records[1]["context"],
        json!({"line": 1, "status": 403, "method": "POST", "path": "/v1/jobs/7"})
    );
    assert_eq!(
        [&records[1]["source"], &records[1]["service"], &records[1]["verdict"]],
        ["tap", "api", "valid"]
    );
    let mut rules: Vec<_> =
        records[0]["findings"].as_array().unwrap().iter().map(|it| it["rule"].as_str().unwrap()).collect();
    rules.sort_unstable();
    assert_eq!(rules, ["request_id_mismatch", "status_mismatch"]);
    assert_eq!(upstream.requests()[0].uri, "/v1/jobs/7?key=marker");
    assert!(!(json!(records).to_string() + &daemon.stop()).contains("marker"));
}

#[test]
fn an_error_gets_the_id_header_of_its_own_contract() {
    let sandbox = Sandbox::new();
    let upstream = echo_server();
    let (_daemon, url) = tap(&sandbox, &upstream.url);
    let headers =
        [("content-type", "application/x-amz-json-1.0"), ("x-amzn-requestid", "A1"), ("audit-id", "B2")];
    assert_passes_through(&url, 400, &headers, r#"{"__type":"com.amazonaws.sqs#QueueDoesNotExist"}"#);

    let record = sandbox.wait_for_records(1).remove(0);
    assert_eq!((&record["subtype"], &record["request_ids"]), (&json!("QueueDoesNotExist"), &json!(["A1"])));
}

#[test]
fn only_json_errors_within_the_limit_are_searched_however_they_are_compressed() {
    let sandbox = Sandbox::new();
    let upstream = echo_server();
    let (daemon, url) = tap(&sandbox, &upstream.url);
    let mut deflate = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    deflate.write_all(line("DEFLATE").as_bytes()).unwrap();
    // One stored block behind its 3-byte header, then an empty last block.
    let brotli =
        [&(((line("BR").len() as u32 - 1) << 4) | 1 << 20).to_le_bytes()[..3], line("BR").as_bytes(), &[3]]
            .concat();
    for (coding, body) in [
        ("gzip", gzip(line("GZIP"))),
        ("deflate", deflate.finish().unwrap()),
        ("br", brotli),
        ("zstd", zstd::encode_all(line("ZSTD").as_bytes(), 1).unwrap()),
        ("gzip", gzip(line("BOMB") + &" ".repeat(2 * MIB))),
        ("identity", (line("LARGE") + &" ".repeat(2 * MIB)).into()),
    ] {
        assert_passes_through(&url, 500, &[JSON, ("content-encoding", coding)], body);
    }
    assert_passes_through(&url, 200, &[JSON], line("SUCCESS"));
    assert_passes_through(&url, 500, &[("content-type", "text/html")], line("HTML"));
    assert_passes_through(&url, 500, &[("content-type", "text/plain")], format!("see {}", line("PROSE")));
    assert_passes_through(&url, 500, &[("content-type", "text/plain")], line("UNLABELLED"));
    assert_passes_through(&url, 400, &[("content-type", "application/problem+json")], line("PROBLEM"));
    wait_until("the count", || daemon.metric("errd_input_faults_total", &["kind=\"oversize\""]) == Some(2.0));
    daemon.stop();
    let (envelopes, others): (Vec<_>, Vec<_>) =
        sandbox.records(&[]).into_iter().partition(|it| it["contract"].is_string());
    assert_eq!(log_ids(&envelopes), ["BR", "DEFLATE", "GZIP", "PROBLEM", "UNLABELLED", "ZSTD"]);
    assert_eq!(others.len(), 4, "the other 500s are stored too, but not searched for envelopes");
}

#[test]
fn the_apis_limits_and_checks_do_not_touch_the_traffic() {
    let sandbox = Sandbox::new();
    let upstream = echo_server();
    let (_daemon, url) = tap(&sandbox, &format!("{}/base/", upstream.url));
    assert_passes_through(&url, 200, &[], vec![7; 25 * MIB]);
    let request = http()
        .get(format!("{url}/healthz"))
        .header("host", "shop.test")
        .header("origin", "http://other.test");
    assert_eq!(request.send().unwrap().status(), 200);
    let seen = &upstream.requests()[1];
    assert_eq!((seen.uri.path(), seen.headers["host"].to_str().unwrap()), ("/base/healthz", "shop.test"));
}

#[test]
fn only_hop_by_hop_headers_are_removed_and_the_upstream_connection_is_reused() {
    let mut tap = RawTap::new();
    let kept = "Host: shop.test\r\nX-oddCase: 1\r\n";
    let mut upstream = tap.send_request(&format!(
        "HEAD /a/../%7e?q=%zz HTTP/1.1\r\n{kept}Connection: x-hop\r\nX-Hop: 1\r\nKeep-Alive: 5\r\n\r\n"
    ));
    assert_eq!(upstream.head(), format!("HEAD /a/../%7e?q=%zz HTTP/1.1\r\n{kept}\r\n"));
    let response = "HTTP/1.1 404 No Such Thing\r\nContent-Length: 90\r\nSet-Cookie: a\r\nSet-Cookie: b\r\n";
    upstream.send(format!("{response}Keep-Alive: timeout=5\r\n\r\n"));
    assert_eq!(tap.client.head(), format!("{response}\r\n"));

    let request = "GET / HTTP/1.1\r\nHost: shop.test\r\n\r\n";
    tap.client.send(request);
    assert_eq!(upstream.head(), request);
}

#[test]
fn bodies_stream_both_ways_with_their_trailers() {
    let mut tap = RawTap::new();
    let chunked = "Transfer-Encoding: chunked\r\nTrailer: x-sum\r\n\r\n";
    let mut upstream =
        tap.send_request(&format!("POST / HTTP/1.1\r\nHost: a\r\nTE: trailers\r\n{chunked}5\r\nfirst\r\n"));
    upstream.read_through("first");
    tap.client.send("0\r\nx-sum: 1\r\n\r\n");
    upstream.read_through("x-sum: 1\r\n\r\n");
    upstream.send(format!("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n{chunked}"));
    tap.client.head();
    for event in ["data: 1\n\n", "data: 2\n\n"] {
        upstream.send(format!("9\r\n{event}\r\n"));
        tap.client.read_through(event);
    }
    upstream.send("0\r\nx-sum: 2\r\n\r\n");
    tap.client.read_through("x-sum: 2\r\n\r\n");
}

#[test]
fn a_websocket_upgrade_becomes_a_tunnel() {
    let mut tap = RawTap::new();
    let upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\n";
    let mut upstream = tap.send_request(&format!("GET /ws HTTP/1.1\r\nHost: a\r\n{upgrade}\r\n"));
    assert!(upstream.head().contains(upgrade));
    upstream.send(format!("HTTP/1.1 101 Switching Protocols\r\n{upgrade}\r\nhello"));
    assert!(tap.client.head().contains(upgrade));
    assert_eq!(tap.client.read_through("hello"), "hello");
    tap.client.send("ping");
    assert_eq!(upstream.read_through("ping"), "ping");
    drop(upstream);
    assert_eq!(tap.client.rest(), "");
}

#[test]
fn an_error_is_copied_whole_when_its_client_leaves_early() {
    let mut tap = RawTap::new();
    let body = line("A");
    let mut upstream = tap.send_request("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    upstream.head();
    upstream.send(format!("HTTP/1.1 500 Oops\r\nContent-Length: {}\r\n\r\n{}", body.len(), &body[..9]));
    tap.client.head();
    drop(tap.client);
    assert_eq!(tap.daemon.get("/healthz").status(), 200);
    upstream.send(&body[9..]);
    assert_eq!(tap.sandbox.wait_for_records(1)[0]["verdict"], "valid");
}

#[test]
fn grpc_passes_over_http2() {
    let sandbox = Sandbox::new();
    let upstream_sandbox = Sandbox::new();
    let upstream = upstream_sandbox.run(&[]);
    let (_daemon, url) = tap(&sandbox, &upstream.url);
    assert_eq!(
        grpc(&url, LOGS_SERVICE, &[("te", "trailers")], &super::otlp::logs(&super::otlp::lines("A"))).code,
        0
    );
    assert_eq!(grpc(&url, LOGS_SERVICE, &[], b"\xff").code, 3);
    assert_eq!(log_ids(&upstream_sandbox.records(&[])), ["A"]);
}

#[test]
fn an_https_upstream_is_checked_against_the_trusted_certificates() {
    let sandbox = Sandbox::new();
    let upstream_sandbox = Sandbox::new();
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    upstream_sandbox.write("own.pem", own.cert.pem());
    upstream_sandbox.write("other.pem", other.cert.pem());
    upstream_sandbox.write("key.pem", own.signing_key.serialize_pem());
    upstream_sandbox.write("errd.toml", "access = { tls_cert_file = 'own.pem', tls_key_file = 'key.pem' }");
    let upstream = upstream_sandbox.run(&["--config", "errd.toml"]);
    for (trusted, status) in [("own.pem", 200), ("other.pem", 502)] {
        let mut command = sandbox.command(&["run", "--tap", &format!("127.0.0.1:0={}", upstream.url)]);
        let daemon = Daemon::start(command.env("SSL_CERT_FILE", upstream_sandbox.path(trusted)));
        let url = logged_url(&daemon, "tapping at ");
        assert_eq!(http().get(format!("{url}/healthz")).send().unwrap().status(), status);
    }
}

#[test]
fn nothing_is_forwarded_to_any_other_server() {
    let sandbox = Sandbox::new();
    let upstream = Mock::accepting();
    let other = Mock::accepting();
    let (_daemon, url) = tap(&sandbox, &upstream.url);
    let elsewhere = other.url.trim_start_matches("http://");
    let send_request = |target: String| {
        RawConnection::connect(&url).send(format!("{target} HTTP/1.1\r\nHost: {elsewhere}\r\n\r\n")).head()
    };
    assert!(send_request(format!("GET http://{elsewhere}/a")).starts_with("HTTP/1.1 200"));
    assert!(send_request(format!("GET //{elsewhere}/b")).starts_with("HTTP/1.1 200"));
    assert!(send_request(format!("CONNECT {elsewhere}")).starts_with("HTTP/1.1 400"));
    assert_eq!((upstream.requests().len(), other.requests().len()), (2, 0));
}

#[test]
fn an_upstream_that_is_down_is_a_502_with_a_record_and_shows_in_the_status() {
    let sandbox = Sandbox::new();
    let upstream = format!("http://{}", free_address());
    let (daemon, url) = tap(&sandbox, &upstream);
    sandbox
        .errd(&["status"])
        .exits(0)
        .prints(&format!("tap {}={upstream}", url.trim_start_matches("http://")));
    let response = http().get(format!("{url}/jobs")).send().unwrap();
    assert!(problem(response, 502).contains("check that the service is running"));
    let record = &sandbox.wait_for_records(1)[0];
    assert_eq!(record["context"], json!({"status": 502, "method": "GET", "path": "/jobs"}));
    assert_eq!(record["findings"][0]["rule"], "no_contract");
    wait_until("the count", || daemon.get_json("/api/v1/status")["sources"][0]["records"] == 1);
    sandbox.errd(&["status"]).exits(0).prints("got no answer from its upstream");
}

#[test]
fn errors_with_no_envelope_are_stored_at_level_info_even_on_a_bound_tap() {
    let sandbox = Sandbox::new();
    let upstream = echo_server();
    let daemon = sandbox.run(&["--tap", &format!("127.0.0.1:0={}", upstream.url), "--contract", "so1"]);
    let url = logged_url(&daemon, "tapping at ") + "/jobs/7";
    let text = ("content-type", "text/plain");
    let html = ("content-type", "text/html");
    assert_passes_through(&url, 404, &[text], "Not Found");
    assert_passes_through(&url, 404, &[text], "[not JSON]");
    assert_passes_through(&url, 404, &[html], "<h1>Not Found</h1>");
    assert_passes_through(&url, 404, &[JSON], "");
    assert_passes_through(&url, 404, &[JSON, ("x-request-id", ID)], r#"{"detail":"Not Found"}"#);
    assert_passes_through(&url, 422, &[JSON], r#"[{"password":"hunter2marker"}]"#);
    assert_passes_through(&url, 500, &[text], "Internal Server Error\npostgres://app:hunter2marker@db/app");
    assert_passes_through(&url, 502, &[html], "<h1>Bad Gateway</h1>".repeat(100_000));
    assert_passes_through(&url, 503, &[], "");
    assert_passes_through(&url, 504, &[JSON, ("content-encoding", "compress")], "?");
    daemon.stop();

    let mut records = sandbox.records(&[]);
    records.sort_by_key(|record| record["context"]["status"].as_u64());
    let statuses: Vec<_> = records.iter().map(|record| record["context"]["status"].clone()).collect();
    assert_eq!(statuses, [404, 422, 500, 502, 503, 504]);
    for record in &records {
        let findings = record["findings"].as_array().unwrap();
        assert_eq!([&record["verdict"], &findings[0]["rule"]], ["valid", "no_contract"], "{record}");
        assert!(findings.iter().all(|finding| finding["level"] == "info"), "{record}");
        assert_eq!([&record["context"]["method"], &record["context"]["path"]], ["POST", "/jobs/7"]);
        assert!(record.to_string().len() < 16_000 && !record.to_string().contains("marker"), "{record}");
    }
    assert_eq!([&records[0]["message"], &records[2]["message"]], ["Not Found", "Internal Server Error"]);
    assert_eq!(sandbox.records(&["--request-id", ID]), records[..1]);
}

#[test]
fn a_half_closed_client_gets_its_answer_and_the_upstream_learns_of_the_close() {
    let mut tap = RawTap::new();
    let mut upstream = tap.send_request("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    tap.client.half_close();
    upstream.head();
    assert_eq!(upstream.rest(), "");
    let response = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
    upstream.send(response);
    assert_eq!(tap.client.rest(), response);
}

#[test]
fn a_client_that_leaves_before_its_answer_is_not_an_error_of_the_service() {
    let mut tap = RawTap::new();
    let mut upstream = tap.send_request("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    tap.client.half_close();
    upstream.rest();
    drop(upstream);
    tap.client.rest();
    tap.daemon.stop();
    assert!(tap.sandbox.records(&[]).is_empty());
}

#[test]
fn only_the_upstream_answers_an_expectation() {
    let request = "POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n";
    let done = "HTTP/1.1 204 No Content\r\n\r\n";
    let mut tap = RawTap::new();
    let mut upstream = tap.send_request(request);
    assert_eq!(upstream.head(), request);
    for interim in ["HTTP/1.1 103 Early Hints\r\nlink: </a>\r\n\r\n", "HTTP/1.1 100 Continue\r\n\r\n"] {
        upstream.send(interim);
        assert_eq!(tap.client.head(), interim);
    }
    tap.client.send("body");
    upstream.read_through("body");
    upstream.send(done);
    assert_eq!(tap.client.head(), done);

    // The upstream ignores the expectation, and the client sends its body without waiting.
    let mut tap = RawTap::new();
    let mut upstream = tap.send_request(request);
    upstream.head();
    tap.client.send("body");
    upstream.read_through("body");
    upstream.send(done);
    assert_eq!(tap.client.head(), done);

    let mut tap = RawTap::new();
    let mut upstream = tap.send_request(request);
    upstream.head();
    upstream.send("HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n");
    assert!(tap.client.head().starts_with("HTTP/1.1 401"));
}

#[test]
fn a_failing_store_drops_and_counts_copies_while_responses_still_pass() {
    let sandbox = Sandbox::new();
    let upstream = echo_server();
    let (daemon, url) = tap(&sandbox, &upstream.url);
    daemon.limit_file_size(Some(1));
    for _ in 0..3 {
        assert_passes_through(&url, 500, &[JSON], line("A"));
    }
    wait_until("the count", || daemon.metric("errd_input_faults_total", &["kind=\"dropped\""]) == Some(3.0));
}
