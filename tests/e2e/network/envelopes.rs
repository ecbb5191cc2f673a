//! `POST /api/v1/envelopes`.

use serde_json::{Value, json};

use super::client::{RawConnection, problem};
use crate::support::{Daemon, Sandbox, envelope, gzip, http, indented, line, log_ids};

const ROUTE: &str = "/api/v1/envelopes";

fn post(
    daemon: &Daemon,
    query: &str,
    headers: &[(&str, &str)],
    body: impl Into<Vec<u8>>,
) -> reqwest::blocking::Response {
    let request = http().post(format!("{}{ROUTE}{query}", daemon.url)).body(body.into());
    headers.iter().fold(request, |request, &(name, value)| request.header(name, value)).send().unwrap()
}

#[track_caller]
fn accepted(response: reqwest::blocking::Response) -> Value {
    assert_eq!(response.status(), 200, "{:?}", response.text());
    response.json().unwrap()
}

#[test]
fn every_form_of_body_is_on_disk_when_it_is_answered() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let form = ("content-type", "application/x-www-form-urlencoded");
    let bodies: [(_, Vec<u8>, _); 8] = [
        (form, line("A").trim().into(), 1),
        (form, json!([envelope("not_found", "B"), envelope("not_found", "C")]).to_string().into(), 2),
        (("content-type", "application/x-ndjson"), (line("D") + &line("E")).into(), 2),
        (("content-type", "text/plain"), format!("starting {{\n{}done\n", indented("F")).into(), 1),
        (("content-encoding", "gzip"), [gzip(line("G")), gzip(line("H"))].concat(), 2),
        (form, gzip(line("I")), 1),
        (("content-encoding", "zstd"), zstd::encode_all(line("J").as_bytes(), 1).unwrap(), 1),
        (form, Vec::new(), 0),
    ];
    for (header, body, count) in bodies {
        assert_eq!(accepted(post(&daemon, "", &[header], body))["accepted"], count, "{header:?}");
    }
    daemon.kill();
    assert_eq!(log_ids(&sandbox.records(&[])), ["A", "B", "C", "D", "E", "F", "G", "H", "I", "J"]);
}

#[test]
fn the_response_gives_each_verdict_in_order_and_a_truncated_envelope_is_damaged() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let body = format!("{}{}\n{}", line("A"), envelope("ad_hoc_new", "B"), &line("C")[..70]);
    let response = accepted(daemon.post(ROUTE, body));
    let records = response["records"].as_array().unwrap();
    assert_eq!(records.iter().map(|it| &it["verdict"]).collect::<Vec<_>>(), ["valid", "drift", "damaged"]);
    assert_eq!(records[1]["findings"][0]["rule"], "ad_hoc_subtype");
    assert_eq!(response["faults"][0]["kind"], "damaged");
    let stored = daemon.get_json(&format!("/api/v1/records/{}", records[1]["id"].as_str().unwrap()));
    assert_eq!((&stored["source"], &stored["request_ids"]), (&json!("http"), &json!(["B"])));
}

#[test]
fn parameters_and_the_id_header_fill_the_record() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&["--service", "fallback"]);
    let query = "?contract=lark-cli&contract=so1&service=sync&exit_code=9&command=lark-cli+im+send";
    let response = accepted(post(&daemon, query, &[], line("A")));
    assert_eq!(response["records"][0]["findings"][0]["rule"], "exit_code_mismatch");
    let record = &sandbox.records(&["--service", "sync"])[0];
    assert_eq!(
        (&record["context"]["exit_code"], &record["context"]["command"]),
        (&json!(9), &json!("lark-cli im send"))
    );

    let body = r#"{"error":"invalid_session"}"#;
    accepted(post(&daemon, "?contract=accounts&service=&status=401", &[("x-request-id", "HEADER")], body));
    let record = &sandbox.records(&["--request-id", "HEADER"])[0];
    assert_eq!((&record["service"], &record["context"]["status"]), (&json!("fallback"), &json!(401)));
}

#[test]
fn a_bad_request_gets_a_specific_error_and_stores_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("own.toml", "name = \"own\"\nextends = \"lark-cli\"\n");
    let daemon = sandbox.run(&[]);
    for (query, expected) in [
        ("?servce=a", "did you mean `service`"),
        ("?contract=lark", "lark"),
        ("?contract=./own.toml", "own.toml"),
        ("?status=4xx", "100 to 599"),
        ("?exit_code=1&exit_code=2", "twice"),
        (&format!("?service={}", "s".repeat(300)), "over 256 bytes"),
    ] {
        let detail = problem(post(&daemon, query, &[], line("A")), 400);
        assert!(detail.contains(expected), "{query}: {detail}");
    }
    assert!(
        problem(post(&daemon, "", &[("x-request-id", &"x".repeat(300))], line("A")), 400)
            .contains("X-Request-Id")
    );
    assert!(problem(post(&daemon, "", &[("content-encoding", "lzma")], line("A")), 415).contains("gzip"));
    let truncated = gzip(line("A").repeat(9));
    assert!(
        problem(post(&daemon, "", &[("content-encoding", "gzip")], &truncated[..truncated.len() - 6]), 400)
            .contains("gzip")
    );
    assert!(problem(daemon.get(ROUTE), 405).contains("use POST"));
    assert!(problem(daemon.get("/api/v2/records"), 404).contains("/openapi.json"));
    assert_eq!(sandbox.records(&[]), [Value::Null; 0]);
}

#[test]
fn a_retry_with_the_same_key_stores_nothing_twice_even_after_a_crash() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let key = [("idempotency-key", "job-7")];
    let body = line("A") + &line("B");
    let responses: Vec<_> = std::thread::scope(|scope| {
        let tries: Vec<_> =
            (0..4).map(|_| scope.spawn(|| accepted(post(&daemon, "", &key, body.clone())))).collect();
        tries.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert!(responses.iter().all(|response| *response == responses[0]));
    daemon.kill();

    let daemon = sandbox.run(&[]);
    let retry = post(&daemon, "", &[key[0], ("content-encoding", "gzip")], gzip(&body));
    assert_eq!(retry.headers()["idempotent-replayed"], "true");
    assert_eq!(accepted(retry), responses[0]);
    assert!(problem(post(&daemon, "", &key, line("C")), 422).contains("key"));
    problem(post(&daemon, "?service=other", &key, body), 422);
    assert_eq!(log_ids(&sandbox.records(&[])), ["A", "B"]);
}

#[test]
fn a_request_in_flight_at_shutdown_is_finished() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let body = line("A");
    let mut client = RawConnection::connect(&daemon.url);
    let head = format!(
        "POST {ROUTE} HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    assert!(client.send(head).head().starts_with("HTTP/1.1 100"));
    daemon.signal(rustix::process::Signal::TERM);
    let address = daemon.url.trim_start_matches("http://");
    crate::support::wait_until("the port to close", || std::net::TcpStream::connect(address).is_err());
    assert!(client.send(body).rest().starts_with("HTTP/1.1 200"));
}

#[test]
fn errds_own_problems_pass_its_rfc9457_contract() {
    let sandbox = Sandbox::new();
    let daemon =
        Daemon::start(sandbox.command(&["run"]).env("ERRD_TOKEN", "full").env("ERRD_INGEST_TOKEN", "send"));
    let full = ("authorization", "Bearer full");
    let key = ("idempotency-key", "k");
    accepted(post(&daemon, "", &[full, key], line("A")));
    let get = |route, token| http().get(format!("{}{route}", daemon.url)).bearer_auth(token).send().unwrap();
    let refusals = [
        post(&daemon, "", &[], ""),
        post(&daemon, "", &[("authorization", "Bearer wrong")], ""),
        post(&daemon, "", &[("origin", "http://other.test")], ""),
        post(&daemon, "?contract=none", &[full], ""),
        post(&daemon, "", &[full, key], line("B")),
        post(&daemon, "", &[full, ("content-encoding", "lzma")], ""),
        get("/api/v1/records", "send"),
        get("/api/v1/records/%ff", "full"),
        get("/nothing", "full"),
        get(ROUTE, "full"),
    ];
    for refusal in refusals {
        let query = format!("?status={}", refusal.status().as_u16());
        let document = refusal.text().unwrap();
        let response = accepted(post(&daemon, &query, &[full], document.clone()));
        assert_eq!(
            (&response["accepted"], &response["records"][0]["findings"]),
            (&json!(1), &json!([])),
            "{document}"
        );
    }
    assert_eq!(sandbox.records(&["--contract", "rfc9457"]).len(), 10);
}

/// The lines of a text as Fluent Bit's records.
fn shipped(text: &str, pod: &str) -> Vec<Value> {
    let record = |line| json!({"date": 1772355600.25, "log": line, "kubernetes": {"pod_name": pod}});
    text.lines().map(record).collect()
}

fn post_batch(daemon: &Daemon, query: &str, headers: &[(&str, &str)], records: &[Value]) -> Value {
    accepted(post(daemon, query, headers, json!(records).to_string()))["accepted"].clone()
}

#[test]
fn a_shippers_lines_are_joined_across_requests_for_each_sender_and_writer() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let [a, b, c] = [("A", "one"), ("B", "two"), ("C", "one")].map(|(id, pod)| shipped(&indented(id), pod));
    for line in 0..a.len() {
        let is_last = u64::from(line + 1 == a.len());
        assert_eq!(post_batch(&daemon, "", &[], &[a[line].clone(), b[line].clone()]), 2 * is_last);
        assert_eq!(post_batch(&daemon, "?service=other", &[], &c[line..=line]), is_last);
    }
    let stored = sandbox.records(&[]);
    assert_eq!(log_ids(&stored), ["A", "B", "C"]);
    assert!(stored.iter().all(|it| it["verdict"] == "valid" && it["time"] == "2026-03-01T09:00:00.250Z"));
}

#[test]
fn a_repeated_batch_adds_no_lines_to_a_waiting_envelope() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let records = shipped(&indented("A"), "one");
    for (key, batch) in [("1", &records[..2]), ("2", &records[2..4])] {
        assert_eq!(post_batch(&daemon, "", &[("idempotency-key", key)], batch), 0);
    }
    for (key, batch) in [("2", &records[2..4]), ("1", &records[..2])] {
        let response = post(&daemon, "", &[("idempotency-key", key)], json!(batch).to_string());
        assert_eq!(response.headers()["idempotent-replayed"], "true");
        assert_eq!(accepted(response), json!({"accepted": 0, "records": []}));
    }
    assert_eq!(post_batch(&daemon, "", &[], &records[4..]), 1);
    let [stored] = sandbox.records(&[]).try_into().unwrap();
    assert_eq!(stored["envelope"], serde_json::from_str::<Value>(&indented("A")).unwrap());
}

#[test]
fn a_shipped_envelope_that_is_never_finished_is_stored_as_damaged_at_shutdown() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let records = shipped(&indented("A"), "one");
    assert_eq!(post_batch(&daemon, "", &[], &records[..records.len() - 1]), 0);
    daemon.stop();
    let stored = sandbox.records(&[]);
    assert_eq!(log_ids(&stored), ["A"]);
    assert_eq!((&stored[0]["verdict"], &stored[0]["source"]), (&json!("damaged"), &json!("http")));
}

#[test]
fn a_repeated_batch_with_a_part_of_an_envelope_gets_its_first_answer() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let records = shipped(&(indented("A") + &line("B") + &indented("C") + &line("D")), "one");
    let batches: Vec<_> = records.chunks(records.len() / 3 - 1).collect();
    let send = |daemon: &Daemon, index: usize| {
        let key = index.to_string();
        accepted(post(daemon, "", &[("idempotency-key", &key)], json!(batches[index]).to_string()))
    };
    let mut answers = Vec::new();
    for index in 0..batches.len() {
        answers.push(send(&daemon, index));
        for (earlier, answer) in answers.iter().enumerate() {
            assert_eq!(send(&daemon, earlier), *answer, "batch {earlier} after batch {index}");
        }
    }
    daemon.kill();

    let daemon = sandbox.run(&[]);
    for (index, answer) in answers.iter().enumerate() {
        assert_eq!(send(&daemon, index), *answer, "batch {index} after a crash");
    }
    let stored = sandbox.records(&[]);
    assert_eq!(log_ids(&stored), ["A", "B", "C", "D"]);
    let answered = answers.iter().flat_map(|answer| answer["records"].as_array().unwrap());
    assert!(answered.map(|it| &it["id"]).eq(stored.iter().rev().map(|it| &it["id"])));
}
