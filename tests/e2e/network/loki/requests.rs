//! The health query, tokens, forms, and the requests that are refused.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use serde_json::{Value, json};

use super::{LokiFixture, at};
use crate::support::{Daemon, Sandbox, http};

#[test]
fn the_health_query_gives_two_and_needs_the_token_that_reads() {
    let sandbox = Sandbox::new();
    let tokens = [("ERRD_TOKEN", "full"), ("ERRD_INGEST_TOKEN", "send")];
    let daemon = Daemon::start(sandbox.command(&["run"]).envs(tokens));
    let route = "/loki/api/v1/query?direction=backward&query=vector%281%29%2Bvector%281%29&time=4000000000";
    let ask = |base: &str, token| {
        http().get(format!("{}{base}{route}", daemon.url)).bearer_auth(token).send().unwrap()
    };
    let expected =
        json!({"resultType": "vector", "result": [{"metric": {}, "value": [4_000_000_000_u64, "2"]}]});
    assert_eq!(ask("", "full").json::<Value>().unwrap()["data"], expected);
    for base in ["", "/fleet"] {
        assert_eq!(ask(base, "send").status(), 403);
        assert_eq!(ask(base, "wrong").status(), 401);
        assert_eq!(daemon.post(&format!("{base}{route}"), "").status(), 401);
    }
    assert!(ask("/fleet", "full").text().unwrap().starts_with("no fleet is configured"));
}

#[test]
fn a_form_gets_the_same_answer_as_a_query_string() {
    let fixture = LokiFixture::start();
    let query = r#"{service="sync"} |= "请""#;
    let route = format!("/loki/api/v1/query_range?start={}&limit=none", at(0));
    let answer: Value = fixture.daemon.post(&route, format!("query={query}&limit=5")).json().unwrap();
    assert_eq!(answer["data"], fixture.data("query_range", &[("query", query)]));
    assert_eq!(answer["data"]["result"][0]["values"][0][0], at(60).to_string());
    assert!(fixture.daemon.post(&route, "x".repeat(51_000)).text().unwrap().contains("shorter query"));
}

#[test]
fn other_logql_is_refused_with_what_is_supported() {
    let fixture = LokiFixture::empty();
    for query in [
        r#"{a="b"} | logfmt"#,
        r#"{a="b"} | line_format "{{.a}}""#,
        r#"{a="b"} | json first="a.b""#,
        r#"{a="b"} | pattern "<a>""#,
        r#"{a="b"} | drop pod"#,
        r#"{a="b"} | status > 400"#,
        r#"{a="b"} | a="b" or a="c""#,
        r#"{a="b"} |= ip("10.0.0.1")"#,
        r#"{a="b"} |> "<_>""#,
        r#"topk(3, rate({a="b"}[1m]))"#,
        r#"bytes_over_time({a="b"}[1m])"#,
        r#"sum without (a) (rate({a="b"}[1m]))"#,
        r#"rate({a="b"}[1m] offset 1h)"#,
        r#"rate({a="b"}[1m]) * 60"#,
        r#"rate({a="b"}[0s])"#,
        r#"{a="b""#,
    ] {
        let refusal = fixture.refusal("query_range", &[("query", query)]);
        assert!(refusal.contains("at character") && refusal.contains("errd supports selectors"), "{refusal}");
    }
}

#[test]
fn a_mistake_or_an_excess_is_named() {
    let fixture = LokiFixture::empty();
    let chart = ("query", "rate({}[1m])");
    for (parameters, cause) in [
        (&[][..], "`query` is missing"),
        (&[("query", "{pod=~`(`}")], "unclosed group"),
        (&[("query", "{id=~`a`}")], "use `request_id`"),
        (&[("query", "{} | json | message=`a`")], "use a line filter"),
        (&[("query", &format!("{{pod=`{}`}}", "a".repeat(17_000)))], "16 KiB"),
        (&[("query", &format!("{{}}{}", " |= `a`".repeat(17)))], "16 line filters"),
        (&[("query", &format!("{{}}{}", " | pod=`a`".repeat(101)))], "100 matchers"),
        (&[("query", "{}"), ("limit", "5001")], "5000"),
        (&[("query", "{}"), ("interval", "10s")], "leave `interval` out"),
        (&[("query", "{}"), ("end", "1")], "before `start`"),
        (&[chart, ("step", "0")], "1ms or more"),
        (&[chart, ("step", "10ms")], "11000 steps"),
        (&[("query", "rate({}[500y])")], "292 years"),
    ] {
        let refusal = fixture.refusal("query_range", parameters);
        assert!(refusal.contains(cause), "{refusal}");
    }
    assert!(fixture.refusal("query", &[("query", "{}")]).contains("query_range"));
}

#[test]
fn a_posted_query_stops_when_its_client_leaves() {
    let sandbox = Sandbox::new();
    // A ClickHouse that never answers makes the query last for as long as errd lets it.
    let clickhouse = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", clickhouse.local_addr().unwrap());
    let daemon = Daemon::start(sandbox.command(&["run"]).env("ERRD_CLICKHOUSE_URL", url));
    let mut client = TcpStream::connect(daemon.url.trim_start_matches("http://")).unwrap();
    let head = "POST /fleet/loki/api/v1/query_range HTTP/1.1\r\nHost: localhost\r\nContent-Length: 8";
    write!(client, "{head}\r\n\r\nquery={{}}").unwrap();
    client.shutdown(Shutdown::Write).unwrap();
    let mut response = String::new();
    client.read_to_string(&mut response).unwrap();
    assert!(response.starts_with("HTTP/1.1 408") && response.contains("stopped the query"), "{response}");
}
