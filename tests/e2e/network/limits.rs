//! Each limit refuses quickly, in words that the client gets to read, and errd goes on serving.

use serde_json::{Value, json};

use super::client::{LOGS_SERVICE, MIB, Raw, grpc, gzip_bomb, peak_memory, problem};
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
        let mut client = Raw::connect(&daemon.url);
        let answer = client.send(head(ROUTE, &framing)).send(part.repeat(40)).rest();
        assert!(answer.starts_with("HTTP/1.1 413") && answer.contains("over 20 MiB"), "{answer}");
    }
    let asking_first = head(ROUTE, &format!("Expect: 100-continue\r\nContent-Length: {}", 20 * MIB + 1));
    assert!(Raw::connect(&daemon.url).send(asking_first).head().starts_with("HTTP/1.1 413"));
    assert_eq!(grpc(&daemon.url, LOGS_SERVICE, &[], &blanks.repeat(21)).code, 8);

    let client = reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]).http2_prior_knowledge();
    let request = client.build().unwrap().post(format!("{}{ROUTE}", daemon.url));
    assert!(problem(request.body(blanks.repeat(21)).send().unwrap(), 413).contains("over 20 MiB"));

    let huge_head = head(ROUTE, &format!("Cookie: {}", "c".repeat(MIB)));
    assert!(Raw::connect(&daemon.url).send(huge_head).head().starts_with("HTTP/1.1 431"));
}

#[test]
fn a_small_body_is_not_inflated_past_the_limit() {
    let sandbox = Sandbox::new();
    let (daemon, bomb) = (sandbox.run(&[]), gzip_bomb());
    assert!(problem(daemon.post(ROUTE, bomb.clone()), 413).contains("once decompressed"));
    let refusal = otlp::post(&daemon, "/v1/logs", "application/x-protobuf", Some("gzip"), bomb.clone());
    assert_eq!(refusal.status(), 413);
    assert_eq!(grpc(&daemon.url, LOGS_SERVICE, &[("grpc-encoding", "gzip")], &bomb).code, 8);
    assert!(peak_memory(&daemon) < 400 * MIB, "it held the gigabyte");
}

#[test]
fn an_envelope_past_a_limit_is_reported_and_costs_no_other() {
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
    let answer: Value = daemon.post(ROUTE, deep + &line("A")).json().unwrap();
    assert_eq!((&answer["accepted"], &answer["faults"][0]["kind"]), (&json!(1), &json!("too_deep")));
    assert_eq!(daemon.metric("errd_input_faults_total", &["kind=\"too_deep\""]), Some(2.0));

    let brackets = format!("{{\"future\":{}{}}}", "[".repeat(100_000), "]".repeat(100_000));
    assert_eq!(otlp::post(&daemon, "/v1/logs", "application/json", None, brackets).status(), 200);
}

#[test]
fn bytes_in_flight_are_bounded_and_given_back() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let almost_all = vec![b'\n'; 15 * MIB];
    let upload = |_| {
        let mut client = Raw::connect(&daemon.url);
        client.send(head(ROUTE, &format!("Content-Length: {}", 16 * MIB))).send(&almost_all);
        client
    };
    let mut unfinished: Vec<_> = (0..7).map(upload).collect();
    let answer = unfinished[6].rest();
    assert!(answer.starts_with("HTTP/1.1 503") && answer.contains("retry-after: 1"), "{answer}");
    assert_eq!(daemon.get("/healthz").status(), 200);
    drop(unfinished);
    let large = gzip(line("A") + &" ".repeat(6 * MIB));
    wait_until("room for a large request", || daemon.post(ROUTE, large.clone()).status() == 200);
}

#[test]
fn a_connection_past_the_limit_is_told_so_and_probes_and_commands_still_pass() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let crowd: Vec<_> = (0..512).map(|_| Raw::connect(&daemon.url)).collect();
    assert!(problem(daemon.post(ROUTE, line("A")), 503).contains("512 connections"));
    assert_eq!(grpc(&daemon.url, LOGS_SERVICE, &[], b"").code, 14);
    assert_eq!(daemon.get("/healthz").status(), 200);
    sandbox.errd(&["status"]).exits(0);
    drop(crowd);
    wait_until("a free connection", || daemon.post(ROUTE, line("A")).status() == 200);
}

#[test]
fn slow_clients_are_cut_off_and_hold_nobody_up() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let [mut silent, mut half_head, mut half_body, mut half_export] =
        [(); 4].map(|()| Raw::connect(&daemon.url));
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
fn a_full_disk_gets_only_answers_that_senders_retry_and_ingest_resumes_unaided() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let lines = otlp::lines("SPLIT");
    let (start, end) = (otlp::logs(&lines[..4]), otlp::logs(&lines[4..]));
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
