//! Tokens, origins, TLS, the metrics port and the commands' socket.

use std::os::unix::fs::{FileTypeExt, PermissionsExt};

use reqwest::Method;

use super::client::{LOGS_SERVICE, grpc, logged_url, problem};
use crate::support::{Daemon, Outcome, Sandbox, http, line};

fn status(method: Method, url: String, headers: &[(&str, &str)]) -> u16 {
    let request = http().request(method, url).header("content-type", "application/json").body("{}");
    let request = headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
    request.send().unwrap().status().as_u16()
}

#[test]
fn the_full_token_does_everything_and_the_ingest_token_only_sends() {
    let sandbox = Sandbox::new();
    sandbox.write("send.token", "send-marker\n");
    sandbox.write("errd.toml", "[access]\ningest_token_file = \"send.token\"\n");
    let daemon =
        Daemon::start(sandbox.command(&["run", "--config", "errd.toml"]).env("ERRD_TOKEN", "full-marker"));
    let tokens = ["", "Bearer full-marke", "Basic full-marker", "Bearer send-marker", "bearer full-marker"];
    for (method, route, want) in [
        (Method::POST, "/api/v1/envelopes", [401, 401, 401, 200, 200]),
        (Method::POST, "/v1/logs", [401, 401, 401, 200, 200]),
        (Method::POST, "/v1/traces", [401, 401, 401, 200, 200]),
        (Method::GET, "/api/v1/records", [401, 401, 401, 403, 200]),
        (Method::HEAD, "/api/v1/records", [401, 401, 401, 403, 200]),
        (Method::POST, "/api/v1/drift/k/mute", [401, 401, 401, 403, 404]),
        (Method::GET, "/metrics", [401, 401, 401, 403, 200]),
        (Method::GET, "/healthz", [200; 5]),
        (Method::GET, "/readyz", [200; 5]),
        (Method::GET, "/openapi.json", [200; 5]),
    ] {
        let ask =
            |token| status(method.clone(), format!("{}{route}", daemon.url), &[("authorization", token)]);
        assert_eq!(tokens.map(ask), want, "{method} {route}");
    }
    let call = |token| grpc(&daemon.url, LOGS_SERVICE, &[("authorization", token)], b"").code;
    assert_eq!(tokens.map(call), [16, 16, 16, 0, 0]);
    assert!(daemon.get("/metrics").headers()["www-authenticate"].as_bytes().starts_with(b"Bearer"));
    assert!(!daemon.stop().contains("marker"));
}

#[test]
fn a_page_on_another_origin_can_neither_read_nor_post() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&["--external-url", "https://errd.example.test"]);
    for (header, want) in [
        (("origin", "http://other.test"), 403),
        (("origin", "null"), 403),
        (("host", "rebound.test:3773"), 403),
        (("origin", daemon.url.as_str()), 200),
        (("origin", "https://errd.example.test"), 200),
        (("host", "errd.example.test"), 200),
        (("host", "localhost:9999"), 200),
    ] {
        for (method, route) in [
            (Method::GET, "/api/v1/records"),
            (Method::GET, "/metrics"),
            (Method::POST, "/api/v1/envelopes"),
            (Method::POST, "/v1/logs"),
        ] {
            assert_eq!(
                status(method, format!("{}{route}", daemon.url), &[header]),
                want,
                "{header:?} {route}"
            );
        }
    }
    assert_eq!(status(Method::GET, format!("{}/readyz", daemon.url), &[("host", "pod.test")]), 200);
}

#[test]
fn unsafe_or_broken_settings_are_refused_with_advice() {
    let sandbox = Sandbox::new();
    sandbox.write("token", "same");
    sandbox.write("two-lines", "one\ntwo");
    let check = |config: &str| {
        sandbox.write("errd.toml", config);
        Outcome::of(sandbox.command(&["config", "check", "--config", "errd.toml"]).env_remove("ERRD_LISTEN"))
    };
    for (config, expected) in [
        ("listen = '0.0.0.0:3773'", "allow_anyone_on_the_network"),
        ("listen = '[::]:3773'", "ERRD_TOKEN"),
        ("access = { token_file = 'missing' }", "cannot read"),
        ("access = { token_file = 'two-lines' }", "one line"),
        ("access = { token_file = 'token', ingest_token_file = 'token' }", "same as the full token"),
        ("access = { tls_cert_file = 'token' }", "tls_key_file"),
        ("access = { tls_cert_file = 'token', tls_key_file = 'token' }", "holds no certificate"),
        ("metrics_listen = '0.0.0.0:3773'", "both use port 3773"),
        ("tap = [{ listen = '127.0.0.1:8081', upstream = 'http://localhost:8081' }]", "forward to itself"),
        ("tap = [{ listen = '127.0.0.1:8081', upstream = 'http://0.0.0.0:8081' }]", "forward to itself"),
    ] {
        check(config).exits(2).warns(expected);
    }
    check("listen = '0.0.0.0:3773'\naccess = { allow_anyone_on_the_network = true }").exits(0);
    check("listen = '0.0.0.0:3773'\naccess = { token_file = 'token' }").exits(0);
    check("metrics_listen = '0.0.0.0:9773'\ntap = [{ listen = '0.0.0.0:8081', upstream = 'http://localhost:8080' }]").exits(0);
    Outcome::of(sandbox.command(&["run", "--once"]).env("ERRD_TOKEN", " ")).exits(2).warns("ERRD_TOKEN");
}

#[test]
fn a_taken_port_says_what_to_do() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    for flag in ["--listen", "--metrics-listen"] {
        Sandbox::new().errd(&["run", flag, &address]).exits(2).warns("in use").warns(&format!("with {flag}"));
    }
}

#[test]
fn the_metrics_port_serves_only_metrics_and_probes_and_needs_no_token() {
    let sandbox = Sandbox::new();
    let daemon =
        Daemon::start(sandbox.command(&["run", "--metrics-listen", "127.0.0.1:0"]).env("ERRD_TOKEN", "t"));
    let url = logged_url(&daemon, "metrics and probes at ");
    let get = |route| http().get(format!("{url}{route}")).send().unwrap();
    let metrics = get("/metrics");
    assert!(metrics.headers()["content-type"].as_bytes().starts_with(b"text/plain; version=0.0.4"));
    assert!(metrics.text().unwrap().contains("errd_records_total"));
    assert_eq!([get("/healthz").status(), get("/readyz").status()], [200, 200]);
    for route in ["/", "/api/v1/records", "/api/v1/envelopes", "/openapi.json"] {
        assert!(problem(get(route), 404).contains("only /metrics"));
    }
}

#[test]
fn tls_serves_both_http_versions() {
    let sandbox = Sandbox::new();
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    sandbox.write("cert.pem", own.cert.pem());
    sandbox.write("key.pem", own.signing_key.serialize_pem());
    sandbox.write("errd.toml", "access = { tls_cert_file = 'cert.pem', tls_key_file = 'key.pem' }");
    let daemon = sandbox.run(&["--config", "errd.toml"]);
    assert!(http().get(daemon.url.replace("https:", "http:") + "/healthz").send().is_err());

    let root = reqwest::Certificate::from_der(own.cert.der()).unwrap();
    let builder = || reqwest::blocking::Client::builder().no_proxy().tls_certs_only([root.clone()]);
    for (builder, version) in
        [(builder(), reqwest::Version::HTTP_2), (builder().http1_only(), reqwest::Version::HTTP_11)]
    {
        let request = builder.build().unwrap().post(format!("{}/api/v1/envelopes", daemon.url));
        let response = request.body(line("A")).send().unwrap();
        assert_eq!((response.status().as_u16(), response.version()), (200, version));
    }
    assert_eq!(sandbox.records(&[]).len(), 2);
}

#[test]
fn commands_reach_the_daemon_by_a_private_socket_however_long_its_path() {
    let sandbox = Sandbox::new();
    let data_dir = sandbox.path(&"deep/".repeat(30));
    let flag = ["--data-dir", data_dir.to_str().unwrap()];
    let start = || Daemon::start(sandbox.command(&["run"]).args(flag).env("ERRD_TOKEN", "t"));
    let socket = || {
        let mut entries =
            std::fs::read_dir(&data_dir).unwrap().map(|entry| entry.unwrap().metadata().unwrap());
        entries.find(|entry| entry.file_type().is_socket())
    };
    start().kill();
    let daemon = start();
    http().post(format!("{}/api/v1/envelopes", daemon.url)).bearer_auth("t").body(line("A")).send().unwrap();
    assert_eq!(sandbox.records(&flag).len(), 1);
    assert_eq!(socket().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(data_dir.metadata().unwrap().permissions().mode() & 0o777, 0o700);
    daemon.stop();
    assert!(socket().is_none());
}
