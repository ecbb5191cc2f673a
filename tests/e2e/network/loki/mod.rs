//! Loki's query API, called as Grafana's data source calls it.

mod counts;
mod lines;
mod requests;

use reqwest::blocking::Response;
use serde_json::{Value, json};

use crate::support::{Daemon, Sandbox, envelope, http};

const SECOND: u64 = 1_000_000_000;
/// A whole hour, in seconds since the epoch. The records' times count from it.
const BASE: u64 = 1_700_002_800;

/// A time this many seconds after [`BASE`], in nanoseconds.
fn at(seconds: u64) -> u64 {
    (BASE + seconds) * SECOND
}

struct LokiFixture {
    daemon: Daemon,
    _sandbox: Sandbox,
}

impl LokiFixture {
    fn empty() -> Self {
        let sandbox = Sandbox::new();
        Self { daemon: sandbox.run(&[]), _sandbox: sandbox }
    }

    /// | Id | Seconds | Service | Verdict | Also |
    /// | --- | --- | --- | --- | --- |
    /// | A | 0 | sync | valid | |
    /// | B | 30 | sync-eu | drift | |
    /// | C | 60 | sync | valid | A message with quotes |
    /// | D | 60, and a nanosecond | billing | invalid | |
    /// | E | 150 | sync | valid | A second id, A; a pod and a tag |
    fn start() -> Self {
        let fixture = Self::empty();
        let mut quoting = envelope("not_found", "C");
        quoting["error"]["message"] = "No \"Report\" in 请".into();
        let mut invalid = envelope("not_found", "D");
        invalid["error"]["type"] = "made_up".into();
        // They are stored in another order than that of their times.
        fixture.send("billing", [(at(60) + 1, invalid)]);
        fixture.send("sync", [(at(60), quoting), (at(0), envelope("not_found", "A"))]);
        fixture.send("sync-eu", [(at(30), envelope("ad_hoc_quota", "B"))]);

        let mut record = fixture.daemon.get_json("/api/v1/records?request_id=A")["records"][0].take();
        record["time"] = jiff::Timestamp::from_nanosecond(at(150).into()).unwrap().to_string().into();
        record["envelope"] = envelope("not_found", "E");
        record["request_ids"] = json!(["E", "A"]);
        record["context"] = json!({"pod": "web-1", "http.client": "curl"});
        let upload =
            http().post(format!("{}/api/v1/records", fixture.daemon.url)).header("idempotency-key", "1");
        upload.json(&json!({"records": [record]})).send().unwrap().error_for_status().unwrap();
        fixture
    }

    /// Stores each envelope with its event time.
    fn send(&self, service: &str, envelopes: impl IntoIterator<Item = (u64, Value)>) {
        let log = |(time, envelope): (u64, Value)| json!({"timeUnixNano": time.to_string(), "body": {"stringValue": envelope.to_string()}});
        let logs = json!({"resourceLogs": [{
            "resource": {"attributes": [{"key": "service.name", "value": {"stringValue": service}}]},
            "scopeLogs": [{"logRecords": Vec::from_iter(envelopes.into_iter().map(log))}],
        }]});
        http()
            .post(format!("{}/v1/logs", self.daemon.url))
            .json(&logs)
            .send()
            .unwrap()
            .error_for_status()
            .unwrap();
    }

    /// The range is the five minutes from [`BASE`], unless `parameters` has its own.
    fn call(&self, route: &str, parameters: &[(&str, &str)]) -> Response {
        let mut request = http().get(format!("{}/loki/api/v1/{route}", self.daemon.url)).query(parameters);
        for (name, time) in [("start", at(0)), ("end", at(300))] {
            if !parameters.iter().any(|(given, _)| *given == name) {
                request = request.query(&[(name, time)]);
            }
        }
        request.send().unwrap()
    }

    #[track_caller]
    fn data(&self, route: &str, parameters: &[(&str, &str)]) -> Value {
        let response = self.call(route, parameters);
        assert_eq!(response.status(), 200, "{parameters:?}: {:?}", response.text());
        let mut answer: Value = response.json().unwrap();
        assert_eq!(answer["status"], "success");
        answer["data"].take()
    }

    /// The text of a 400.
    #[track_caller]
    fn refusal(&self, route: &str, parameters: &[(&str, &str)]) -> String {
        let response = self.call(route, parameters);
        assert_eq!(response.status(), 400, "{parameters:?}");
        assert_eq!(response.headers()["content-type"], "text/plain; charset=utf-8");
        response.text().unwrap()
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}
