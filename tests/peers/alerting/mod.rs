//! Real Alertmanager, Prometheus and promtool.

use std::time::Duration;

use serde_json::{Value, json};

use crate::support::mock::Mock;
use crate::support::peer::{Server, peer, wait_until_ready};
use crate::support::{
    Daemon, Outcome, Sandbox, WAIT_TIMEOUT, envelope, free_address, http, line, project_file, wait_for,
    wait_until, wait_with_timeout,
};

/// An Alertmanager that passes each change on to a webhook at once.
struct Alertmanager {
    url: String,
    hook: Mock,
    _server: Server,
    _home: Sandbox,
}

impl Alertmanager {
    fn start() -> Self {
        Self::start_at(free_address())
    }

    fn start_at(address: std::net::SocketAddr) -> Self {
        let home = Sandbox::new();
        let hook = Mock::accepting();
        let config = json!({
            "route": {"receiver": "hook", "group_by": ["drift_key"], "group_wait": "0s", "group_interval": "1s"},
            "receivers": [{"name": "hook", "webhook_configs": [{"url": hook.url}]}],
        });
        home.write("alertmanager.yml", config.to_string());
        let server = Server::start(peer("prometheus-alertmanager").current_dir(home.root()).args([
            "--config.file=alertmanager.yml",
            "--storage.path=data",
            "--cluster.listen-address=",
            &format!("--web.listen-address={address}"),
        ]));
        let url = format!("http://{address}");
        wait_until_ready(&format!("{url}/-/ready"));
        Self { url, hook, _server: server, _home: home }
    }

    /// An errd that follows `app.log` and alerts here.
    fn errd(&self, name: &str, resolve_after: &str) -> (Sandbox, Daemon) {
        let sandbox = Sandbox::new();
        let top = format!("instance = '{name}'\nservice = 'sync'\ndrift.resolve_after = '{resolve_after}'");
        sandbox.write("errd.toml", format!("{top}\n[[alert]]\nkind = 'alertmanager'\nurl = '{}'", self.url));
        sandbox.write("app.log", format!("{}\n", envelope("ad_hoc_quota", "1")));
        let daemon = sandbox.run(&["--config", "errd.toml", "app.log"]);
        (sandbox, daemon)
    }

    fn active(&self) -> Vec<Value> {
        http().get(format!("{}/api/v2/alerts", self.url)).send().unwrap().json().unwrap()
    }

    fn statuses(&self) -> Vec<Value> {
        self.hook.requests().iter().map(|request| request.json()["status"].clone()).collect()
    }
}

fn wait_for_deliveries(daemon: &Daemon, count: f64) {
    wait_until("deliveries", || daemon.metric("errd_deliveries_total", &[]) == Some(count));
}

#[test]
fn a_drift_in_a_log_file_fires_in_alertmanager_and_then_resolves() {
    let alertmanager = Alertmanager::start();
    let _errd = alertmanager.errd("pod-a", "5s");
    let requests = alertmanager.hook.wait_for_requests(2);
    assert_eq!(alertmanager.statuses(), ["firing", "resolved"]);
    let alert = &requests[0].json()["alerts"][0];
    assert_eq!([&alert["labels"]["value"], &alert["annotations"]["instance"]], ["ad_hoc_quota", "pod-a"]);
    assert_eq!(alertmanager.active(), [] as [Value; 0]);
}

#[test]
fn one_drift_on_three_pods_is_one_alert_that_outlives_a_quiet_pod_and_a_dead_one() {
    let alertmanager = Alertmanager::start();
    let (_job_home, job) = alertmanager.errd("job", "1h");
    wait_for_deliveries(&job, 1.0);
    job.stop();
    let pods = ["pod-a", "pod-b"].map(|name| alertmanager.errd(name, "1s"));
    for (_, pod) in &pods {
        wait_for_deliveries(pod, 2.0);
    }
    assert_eq!(alertmanager.active().len(), 1);
    alertmanager.hook.wait_for_requests(1);
    assert_eq!(alertmanager.statuses(), ["firing"]);
}

#[test]
fn an_alertmanager_that_lost_its_state_gets_the_alert_back_with_the_next_refresh() {
    let address = free_address();
    let alertmanager = Alertmanager::start_at(address);
    let (_sandbox, daemon) = alertmanager.errd("pod-a", "1h");
    wait_for_deliveries(&daemon, 1.0);
    drop(alertmanager);
    let alertmanager = Alertmanager::start_at(address);
    // errd sends its firing alerts again every minute.
    let timeout = Duration::from_mins(1) + WAIT_TIMEOUT;
    wait_with_timeout("the alert's return", timeout, || alertmanager.active().pop());
    assert_eq!(alertmanager.active().len(), 1);
}

#[test]
fn a_mute_ends_the_alert_and_an_unmute_brings_it_back() {
    let alertmanager = Alertmanager::start();
    let (sandbox, _daemon) = alertmanager.errd("pod-a", "1h");
    let alert = wait_for("the alert", || alertmanager.active().pop());
    let key = alert["labels"]["drift_key"].as_str().unwrap();
    sandbox.errd(&["drift", "mute", key]).exits(0);
    wait_until("its end", || alertmanager.active().is_empty());
    sandbox.errd(&["drift", "unmute", key]).exits(0);
    assert_eq!(wait_for("its return", || alertmanager.active().pop())["fingerprint"], alert["fingerprint"]);
}

#[test]
fn an_alert_fires_and_ends_however_wrong_errds_clock_is() {
    for offset in ["+2", "+1h", "+5d", "-5d"] {
        let alertmanager = Alertmanager::start();
        let sandbox = Sandbox::new();
        sandbox.write("errd.toml", format!("[[alert]]\nkind = 'alertmanager'\nurl = '{}'", alertmanager.url));
        sandbox.write("app.log", format!("{}\n", envelope("ad_hoc_quota", "1")));
        let run = |args: &[&str]| Outcome::of(&mut sandbox.command_with_clock(offset, args)).exits(0);
        let deliver = || run(&["run", "--once", "--config", "errd.toml", "app.log"]);
        deliver();
        let alert = alertmanager.active().pop().expect(offset);
        run(&["drift", "mute", alert["labels"]["drift_key"].as_str().unwrap()]);
        deliver();
        assert_eq!(alertmanager.active(), [] as [Value; 0], "{offset}");
    }
}

#[test]
fn errds_webhook_has_the_members_of_alertmanagers_own() {
    let alertmanager = Alertmanager::start();
    let hook = Mock::accepting();
    let sandbox = Sandbox::new();
    let table = |kind, url: &str| format!("[[alert]]\nkind = '{kind}'\nurl = '{url}'\n");
    sandbox.write("errd.toml", table("alertmanager", &alertmanager.url) + &table("webhook", &hook.url));
    sandbox.errd(&["alert", "test", "--config", "errd.toml"]).exits(0);
    let members = |mock: &Mock| {
        let body = mock.wait_for_requests(1)[0].json();
        [&body, &body["alerts"][0]].map(|object| {
            object.as_object().unwrap().keys().cloned().collect::<std::collections::BTreeSet<_>>()
        })
    };
    assert_eq!(members(&hook), members(&alertmanager.hook));
}

#[test]
fn the_rules_pass_their_own_tests() {
    let tests = project_file("deploy/prometheus/rules_test.yml");
    Outcome::of(peer("promtool").args(["test", "rules", &tests])).exits(0);
}

#[test]
fn prometheus_scrapes_errd_and_its_rules_fire_on_first_occurrences() {
    let sandbox = Sandbox::new();
    let hook = Mock::accepting();
    let address = free_address();
    let mut unknown = envelope("unknown", "1");
    unknown["error"]["code"] = json!(4000002);
    sandbox.write("app.log", format!("{unknown}\n"));
    sandbox.write("errd.toml", format!("[[alert]]\nkind = 'webhook'\nurl = '{}'", hook.url));
    let daemon = sandbox.run(&["--config", "errd.toml", "--service", "a \"quoted\" \\ 服务", "app.log"]);
    sandbox.wait_for_records(1);

    let config = json!({
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [project_file("deploy/prometheus/rules.yml")],
        "scrape_configs": [{"job_name": "errd", "static_configs": [{"targets": [&daemon.url["http://".len()..]]}]}],
    });
    sandbox.write("prometheus.yml", config.to_string());
    let _prometheus = Server::start(peer("prometheus").current_dir(sandbox.root()).args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=tsdb",
        &format!("--web.listen-address={address}"),
    ]));
    wait_until_ready(&format!("http://{address}/-/ready"));
    let wait_for_alerts = |wanted: &[&str]| {
        wait_until(&format!("{wanted:?}"), || {
            let answer: Value =
                http().get(format!("http://{address}/api/v1/alerts")).send().unwrap().json().unwrap();
            let alerts = answer["data"]["alerts"].as_array().unwrap().iter();
            let firing = alerts.filter(|alert| alert["state"] == "firing");
            let mut names: Vec<_> =
                firing.map(|alert| alert["labels"]["alertname"].as_str().unwrap()).collect();
            names.sort_unstable();
            names == wanted
        });
    };
    // This one was counted before the first scrape.
    wait_for_alerts(&["ErrdUnknownApiCode"]);
    let mut leak = envelope("ad_hoc_quota", "2");
    leak["error"]["message"] = json!("refused Bearer 8f14e45fceea167a5a36dedd4bea2543");
    sandbox.append(
        "app.log",
        format!(
            "{}{leak}\n{}\n",
            line("3"),
            json!({"ok": false, "error": {"type": "odd", "subtype": "s", "message": "m"}})
        ),
    );
    wait_for_alerts(&["ErrdAdHocSubtype", "ErrdContractViolation", "ErrdSecretLeak", "ErrdUnknownApiCode"]);

    sandbox.write("metrics.txt", daemon.get("/metrics").text().unwrap());
    let scrape = std::fs::File::open(sandbox.path("metrics.txt")).unwrap();
    let lint = Outcome::of(peer("promtool").args(["check", "metrics"]).stdin(scrape)).exits(0);
    assert_eq!(lint.stdout + &lint.stderr, "");
}
