//! A request over a limit is refused quickly, with an error that the client can read, and errd keeps serving.

use serde_json::{Value, json};

use super::client::{LOGS_SERVICE, MIB, RawConnection, grpc, gzip_bomb, peak_memory, problem};
use super::otlp;
use crate::support::{Sandbox, envelope, gzip, http, line, log_ids, wait_for, wait_until};

const ROUTE: &str = "/api/v1/envelopes";

fn head(route: &str, framing: &str) -> String {
    format!("POST {route} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n{framing}\r\n\r\n")
}

#[test]
fn a_client_that_sends_all_of_a_large_body_first_still_reads_its_refusal() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let blanks = vec![b'\n'; MIB];
    let chunk = [format!("{MIB:x}\r\n").as_bytes(), &blanks, b"\r\n"].concat();
    for (framing, part) in
        [(format!("Content-Length: {}", 40 * MIB), &blanks), ("Transfer-Encoding: chunked".into(), &chunk)]
    {
        let mut client = RawConnection::connect(&daemon.url);
        let response = client.send(head(ROUTE, &framing)).send(part.repeat(40)).rest();
        assert!(response.starts_with("HTTP/1.1 413") && response.contains("over 20 MiB"), "{response}");
    }
    let expect_continue = head(ROUTE, &format!("Expect: 100-continue\r\nContent-Length: {}", 20 * MIB + 1));
    assert!(RawConnection::connect(&daemon.url).send(expect_continue).head().starts_with("HTTP/1.1 413"));
    assert_eq!(grpc(&daemon.url, LOGS_SERVICE, &[], &blanks.repeat(21)).code, 8);

    let client = reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]).http2_prior_knowledge();
    let request = client.build().unwrap().post(format!("{}{ROUTE}", daemon.url));
    assert!(problem(request.body(blanks.repeat(21)).send().unwrap(), 413).contains("over 20 MiB"));

    let huge_head = head(ROUTE, &format!("Cookie: {}", "c".repeat(MIB)));
    assert!(RawConnection::connect(&daemon.url).send(huge_head).head().starts_with("HTTP/1.1 431"));
}

#[test]
fn a_small_body_is_not_decompressed_past_the_limit() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let bomb = gzip_bomb();
    assert!(problem(daemon.post(ROUTE, bomb.clone()), 413).contains("once decompressed"));
    let refusal = otlp::post(&daemon, "/v1/logs", "application/x-protobuf", Some("gzip"), bomb.clone());
    assert_eq!(refusal.status(), 413);
    assert_eq!(grpc(&daemon.url, LOGS_SERVICE, &[("grpc-encoding", "gzip")], &bomb).code, 8);
    assert!(peak_memory(&daemon) < 400 * MIB, "it held the gigabyte");
}

#[test]
fn an_envelope_past_a_limit_is_reported_and_the_others_are_stored() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let with = |detail: Value| {
        let mut envelope = envelope("not_found", "SKIPPED");
        envelope["error"]["detail"] = detail;
        format!("{envelope}\n")
    };
    let deep = with((0..100).fold(json!(1), |inner, _| json!([inner])));
    assert!(problem(daemon.post(ROUTE, deep.clone()), 400).contains("64 levels"));
    assert!(problem(daemon.post(ROUTE, with("x".repeat(2 * MIB).into())), 413).contains("1 MiB"));
    let response: Value = daemon.post(ROUTE, deep + &line("A")).json().unwrap();
    assert_eq!((&response["accepted"], &response["faults"][0]["kind"]), (&json!(1), &json!("too_deep")));
    assert_eq!(daemon.metric("errd_input_faults_total", &["kind=\"too_deep\""]), Some(2.0));

    let brackets = format!("{{\"future\":{}{}}}", "[".repeat(100_000), "]".repeat(100_000));
    assert_eq!(otlp::post(&daemon, "/v1/logs", "application/json", None, brackets).status(), 200);
}

#[test]
fn memory_for_requests_in_flight_is_limited_and_released() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let almost_all = vec![b'\n'; 15 * MIB];
    let upload = |_| {
        let mut client = RawConnection::connect(&daemon.url);
        client.send(head(ROUTE, &format!("Content-Length: {}", 16 * MIB))).send(&almost_all);
        client
    };
    let mut unfinished: Vec<_> = (0..7).map(upload).collect();
    let response = unfinished[6].rest();
    assert!(response.starts_with("HTTP/1.1 503") && response.contains("retry-after: 1"), "{response}");
    assert_eq!(daemon.get("/healthz").status(), 200);
    drop(unfinished);
    let large = gzip(line("A") + &" ".repeat(6 * MIB));
    wait_until("room for a large request", || daemon.post(ROUTE, large.clone()).status() == 200);
}

#[test]
fn a_connection_past_the_limit_gets_a_503_and_probes_and_commands_still_work() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let connections: Vec<_> = (0..512).map(|_| RawConnection::connect(&daemon.url)).collect();
    assert!(problem(daemon.post(ROUTE, line("A")), 503).contains("512 connections"));
    assert_eq!(grpc(&daemon.url, LOGS_SERVICE, &[], b"").code, 14);
    assert_eq!(daemon.get("/healthz").status(), 200);
    sandbox.errd(&["status"]).exits(0);
    drop(connections);
    wait_until("a free connection", || daemon.post(ROUTE, line("A")).status() == 200);
}

#[test]
fn slow_clients_time_out_and_do_not_block_others() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let [mut silent, mut half_head, mut half_body, mut half_export] =
        [(); 4].map(|()| RawConnection::connect(&daemon.url));
    half_head.send("POST /api/v1/env");
    half_body.send(head(ROUTE, "Content-Length: 1000")).send(line("SLOW"));
    half_export.send(head("/v1/logs", "Content-Length: 1000"));
    assert_eq!(daemon.post(ROUTE, line("A")).status(), 200);

    assert!(half_body.rest().starts_with("HTTP/1.1 408"));
    assert!(half_export.rest().starts_with("HTTP/1.1 503"), "an OTLP sender would not retry a 408");
    assert_eq!([silent.rest(), half_head.rest()], ["", ""]);
    assert_eq!(log_ids(&sandbox.records(&[])), ["A"]);
}

#[test]
fn a_full_disk_gives_only_retryable_errors_and_ingest_resumes_by_itself() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let lines = otlp::lines("SPLIT");
    let start = otlp::logs(&lines[..4]);
    let end = otlp::logs(&lines[4..]);
    assert_eq!(daemon.post(ROUTE, line("BEFORE")).status(), 200);
    assert_eq!(otlp::post_protobuf(&daemon, &start).status(), 200);

    daemon.limit_file_size(Some(1));
    problem(daemon.post(ROUTE, line("REFUSED")), 503);
    let refusal = otlp::post_protobuf(&daemon, &end);
    assert_eq!((refusal.status().as_u16(), refusal.headers()["retry-after"].as_bytes()), (503, &b"1"[..]));
    assert_eq!(grpc(&daemon.url, LOGS_SERVICE, &[], &end).code, 14);
    problem(daemon.get("/readyz"), 503);
    assert_eq!(daemon.get("/healthz").status(), 200);
    assert_eq!(daemon.metric("errd_records_total", &[]), Some(1.0));
    assert_eq!(daemon.get_json("/api/v1/records?request_id=BEFORE")["records"][0]["verdict"], "valid");

    daemon.limit_file_size(None);
    wait_for("readiness", || {
        http().get(format!("{}/readyz", daemon.url)).send().ok()?.error_for_status().ok()
    });
    assert_eq!(otlp::post_protobuf(&daemon, &end).status(), 200);
    daemon.stop();
    assert_eq!(log_ids(&sandbox.records(&[])), ["BEFORE", "SPLIT"]);
}
