//! Notifications arrive once, whatever happens to errd or to a receiver.

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::http::StatusCode;
use axum::response::IntoResponse;

use super::*;
use crate::support::mock::reply;

#[test]
fn a_drift_in_the_last_millisecond_is_delivered_before_the_exit() {
    let hook = Mock::accepting();
    let sandbox = sandbox(&receiver("webhook", &hook));
    let daemon = sandbox.run(RUN);
    sandbox.append("app.log", drift("last"));
    daemon.stop();
    assert_eq!(received(&hook), ["firing ad_hoc_last"]);
}

#[test]
fn an_alert_that_hung_is_sent_after_a_stop_or_a_kill() {
    for is_killed in [false, true] {
        let hook = Mock::start(|number, _| if number == 0 { None } else { reply(200, "") });
        let sandbox = sandbox(&format!("shutdown_deadline = '200ms'\n{}", receiver("webhook", &hook)));
        sandbox.append("app.log", drift("a"));
        let daemon = sandbox.run(RUN);
        hook.wait_for_requests(1);
        if is_killed {
            daemon.kill();
        } else {
            assert!(daemon.stop().contains("deliveries pending"));
        }
        sandbox.write("errd.toml", receiver("webhook", &hook));
        run_once(&sandbox);
        run_once(&sandbox);
        assert_eq!(received(&hook), ["firing ad_hoc_a"; 2]);
    }
}

#[test]
fn a_storm_is_one_alert_for_each_drift_and_a_digest_and_a_restart_repeats_nothing() {
    let hook = Mock::accepting();
    let slack = Mock::accepting();
    let receivers = [receiver("webhook", &hook), receiver("slack", &slack)];
    let sandbox = sandbox(&receivers.concat());
    let daemon = sandbox.run(RUN);
    let storm = drift("loud").repeat(10_000) + &(0..500).map(|it| drift(&it.to_string())).collect::<String>();
    daemon.post("/api/v1/envelopes", storm).error_for_status().unwrap();
    wait_for_metric(&daemon, "errd_deliveries_total", 2.0 * 501.0);
    daemon.stop();
    sandbox.write("errd.toml", receivers[1].clone() + &receivers[0]);
    sandbox.append("app.log", drift("loud"));
    run_once(&sandbox);

    let alerts = alerts(&hook);
    let keys: std::collections::HashSet<_> = alerts.iter().map(|alert| &alert["fingerprint"]).collect();
    assert_eq!((alerts.len(), keys.len(), hook.requests().len()), (501, 501, 3));
    assert_eq!(alerts[0]["annotations"]["count"], "10000");
    let [digest] = &slack.requests()[..] else { panic!("{} messages", slack.requests().len()) };
    for part in ["501 drift groups: 501 firing", "ad_hoc_loud", "10000 times", "and 491 more"] {
        assert!(digest.text().contains(part), "{part}: {}", digest.text());
    }
}

#[test]
fn retry_after_is_honoured_and_delays_no_other_receiver() {
    let limited = Mock::start(|number, _| match number {
        0 => Some((StatusCode::TOO_MANY_REQUESTS, [("retry-after", "3")]).into_response()),
        _ => reply(200, "ok"),
    });
    let dead = Mock::start(|_, _| None);
    let healthy = Mock::accepting();
    let sandbox = sandbox(
        &[("slack", &limited), ("webhook", &dead), ("webhook", &healthy)]
            .map(|(kind, mock)| receiver(kind, mock))
            .concat(),
    );
    sandbox.append("app.log", drift("a"));
    let daemon = sandbox.run(RUN);
    wait_for_metric(&daemon, "errd_deliveries_total", 2.0);

    let [refused, accepted] = &limited.requests()[..] else { panic!("{:?}", limited.requests()) };
    assert!(accepted.at - refused.at >= Duration::from_secs(3));
    assert!(healthy.requests()[0].at < accepted.at);
    assert_eq!(daemon.metric("errd_delivery_failures_total", &["kind=\"slack\""]), Some(1.0));
    assert_eq!(daemon.metric("errd_delivery_pending", &["kind=\"webhook\""]), Some(1.0));
}

#[test]
fn a_message_that_is_always_refused_blocks_no_later_one() {
    let hook = Mock::start(|_, request| reply(if request.text().contains("poison") { 400 } else { 200 }, ""));
    let sandbox = sandbox(&receiver("webhook", &hook));
    sandbox.append("app.log", drift("poison"));
    let daemon = sandbox.run(RUN);
    daemon.wait_for_log("400 Bad Request");
    sandbox.append("app.log", drift("later"));
    wait_for_metric(&daemon, "errd_deliveries_total", 1.0);
    assert_eq!(received(&hook)[..2], ["firing ad_hoc_poison", "firing ad_hoc_later"]);
}

#[test]
fn a_refused_alert_arrives_once_the_credential_is_fixed() {
    let hook =
        Mock::start(|_, request| reply(if request.headers["x-key"] == "right" { 200 } else { 401 }, ""));
    let config = |key| format!("{}headers.X-Key = '{key}'", receiver("webhook", &hook));
    let sandbox = sandbox(&config("wrong"));
    sandbox.append("app.log", drift("a"));
    assert!(run_once(&sandbox).contains("check the credentials"));
    sandbox.write("errd.toml", config("right"));
    run_once(&sandbox);
    run_once(&sandbox);
    assert_eq!(received(&hook), ["firing ad_hoc_a"; 2]);
}

#[test]
fn a_drift_that_came_and_went_during_an_outage_is_still_reported() {
    let is_up = Arc::new(AtomicBool::new(false));
    let switch = is_up.clone();
    let hook = Mock::start(move |_, _| reply(if is_up.load(Ordering::SeqCst) { 200 } else { 503 }, ""));
    let sandbox = sandbox(&format!("drift.resolve_after = '1s'\n{}", receiver("webhook", &hook)));
    sandbox.append("app.log", drift("a"));
    let daemon = sandbox.run(RUN);
    daemon.wait_for_log("drift resolved");
    wait_for_metric(&daemon, "errd_delivery_failing", 1.0);
    switch.store(true, Ordering::SeqCst);
    wait_for_metric(&daemon, "errd_deliveries_total", 2.0);
    assert!(received(&hook).ends_with(&["firing ad_hoc_a", "resolved ad_hoc_a"].map(String::from)));
    wait_for_metric(&daemon, "errd_delivery_pending", 0.0);
}

#[test]
fn a_new_receiver_gets_what_is_firing_and_no_history() {
    let sandbox = sandbox("");
    sandbox.append("app.log", drift("firing") + &drift("muted"));
    let daemon = sandbox.run(RUN);
    sandbox.wait_for_records(2);
    let groups = sandbox.errd(&["drift", "--format", "json"]).json_lines();
    let muted = groups.iter().find(|group| group["value"] == "ad_hoc_muted").unwrap();
    sandbox.errd(&["drift", "mute", muted["key"].as_str().unwrap()]).exits(0);
    daemon.stop();

    let hook = Mock::accepting();
    sandbox.write("errd.toml", receiver("webhook", &hook));
    run_once(&sandbox);
    run_once(&sandbox);
    assert_eq!(received(&hook), ["firing ad_hoc_firing"]);
}

#[test]
fn a_receivers_url_shows_nowhere() {
    const MARKER: &str = "t0ken-in-the-path";
    let dropping = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = dropping.local_addr().unwrap();
    std::thread::spawn(move || dropping.incoming().for_each(drop));
    let echoing = Mock::start(|_, request| reply(404, &format!("no route for {}", request.uri)));
    let table = |kind, host| format!("[[alert]]\nkind = '{kind}'\nurl = '{host}/{MARKER}?key={MARKER}'\n");
    let hosts = [format!("http://user:{MARKER}@{address}"), echoing.url.clone()];
    let tables =
        ["alertmanager", "webhook", "slack", "feishu"].map(|kind| hosts.each_ref().map(|it| table(kind, it)));
    let sandbox =
        sandbox(&format!("shutdown_deadline = '200ms'\nlog.level = 'debug'\n{}", tables.concat().concat()));
    sandbox.append("app.log", drift("a"));
    let daemon = sandbox.run(RUN);
    wait_for_metric(&daemon, "errd_delivery_failing", 8.0);

    let mut outputs =
        ["/metrics", "/api/v1/status", "/api/v1/drift"].map(|it| daemon.get(it).text().unwrap()).to_vec();
    for (command, code) in [(&["status"][..], 0), (&["config", "print"], 0), (&["alert", "test"], 2)] {
        outputs.push(format!("{:?}", sandbox.errd(&[command, &RUN[..2]].concat()).exits(code)));
    }
    outputs.push(daemon.stop());
    let files = walkdir::WalkDir::new(sandbox.data_dir()).into_iter().map(Result::unwrap);
    let files = files.filter(|entry| entry.file_type().is_file());
    outputs
        .extend(files.map(|file| String::from_utf8_lossy(&std::fs::read(file.path()).unwrap()).into_owned()));
    for output in outputs {
        assert!(!output.contains(MARKER), "{output:.2000}");
    }
}

#[test]
fn alert_test_reports_on_each_receiver() {
    let good = Mock::accepting();
    let bad = Mock::start(|_, _| reply(410, "channel_is_archived"));
    let config = format!(
        "{}name = 'good'\nmin_level = 'error'\n{}",
        receiver("slack", &good),
        receiver("slack", &bad)
    );
    let outcome = sandbox(&config).errd(&["alert", "test", "--config", "errd.toml"]);
    outcome.exits(2).prints("good").prints("delivered").prints("channel_is_archived");
    assert!(good.requests()[0].text().contains("This is a test"));
}

#[test]
fn a_receiver_behind_tls_is_trusted_by_its_ca_file_only() {
    // Another errd is the server: it takes any text at this route.
    let server = sandbox("access = { tls_cert_file = 'own.pem', tls_key_file = 'key.pem' }");
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    server.write("own.pem", own.cert.pem());
    server.write("other.pem", other.cert.pem());
    server.write("key.pem", own.signing_key.serialize_pem());
    let daemon = server.run(RUN);
    for (ca_file, code, word) in [("own.pem", 0, "delivered"), ("other.pem", 2, "certificate")] {
        let url = format!("{}/api/v1/envelopes", daemon.url);
        server.write(
            "client.toml",
            format!("[[alert]]\nkind = 'webhook'\nurl = '{url}'\nca_file = '{ca_file}'"),
        );
        server.errd(&["alert", "test", "--config", "client.toml"]).exits(code).prints(word);
    }
}

#[test]
fn a_start_without_the_config_makes_a_receiver_miss_nothing_and_get_nothing_twice() {
    let hook = Mock::accepting();
    let sandbox = sandbox(&receiver("webhook", &hook));
    sandbox.append("app.log", drift("a"));
    run_once(&sandbox);

    let key = sandbox.errd(&["drift", "--format", "json"]).json_lines()[0]["key"].clone();
    sandbox.errd(&["run", "--once"]).exits(0);
    run_once(&sandbox);
    sandbox.errd(&["drift", "mute", key.as_str().unwrap()]).exits(0);
    sandbox.errd_with_input(&["run", "--once", "-"], drift("b")).exits(0);
    run_once(&sandbox);
    assert_eq!(received(&hook), ["firing ad_hoc_a", "resolved ad_hoc_a", "firing ad_hoc_b"]);
}
