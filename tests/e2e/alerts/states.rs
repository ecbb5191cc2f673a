//! What receivers are sent as a group changes its state.

use serde_json::json;

use super::*;

#[test]
fn a_notification_says_what_drifted_and_its_command_shows_the_example() {
    let hook = Mock::accepting();
    let top = "service = 'sync'\nexternal_url = 'https://errd.test/sync'\n";
    let sandbox = sandbox(&format!(
        "{top}{}headers = {{ X-Key = {{ value_file = 'key' }} }}",
        receiver("webhook", &hook)
    ));
    sandbox.write("key", "open sesame\n");
    sandbox.append("app.log", drift("quota").repeat(3));
    let log = run_once(&sandbox);

    let [request] = &hook.requests()[..] else { panic!("{:?}", hook.requests()) };
    let body = request.json();
    let group = &sandbox.errd(&["drift", "--format", "json"]).json_lines()[0];
    let alert = &body["alerts"][0];
    let key = group["key"].as_str().unwrap();
    assert_eq!(request.headers["x-key"], "open sesame");
    assert_eq!([&body["version"], &body["status"], &alert["annotations"]["count"]], ["4", "firing", "3"]);
    assert_eq!(
        alert["labels"],
        json!({"alertname": "ErrdDrift", "severity": "warning", "drift_key": key, "service": "sync",
               "contract": "lark-cli", "rule": "ad_hoc_subtype", "path": "error.subtype", "value": "ad_hoc_quota"})
    );
    assert_eq!(alert["generatorURL"], format!("https://errd.test/sync/?drift={key}"));
    let command = alert["annotations"]["example"].as_str().unwrap();
    sandbox.errd(&command.split(' ').skip(1).collect::<Vec<_>>()).exits(0).prints("ad_hoc_quota");

    let lines: Vec<_> = log.lines().filter(|line| line.contains(key)).collect();
    assert!(
        matches!(lines[..], [line] if ["ad_hoc_quota", "sync", command].iter().all(|it| line.contains(it))),
        "{log}"
    );
}

#[test]
fn a_quiet_group_resolves_and_fires_when_it_returns() {
    let hook = Mock::accepting();
    let sandbox = sandbox(&format!("drift.resolve_after = '1s'\n{}", receiver("webhook", &hook)));
    let _daemon = sandbox.run(RUN);
    sandbox.append("app.log", drift("a"));
    assert_eq!(wait_for_alerts(&hook, 2), ["firing ad_hoc_a", "resolved ad_hoc_a"]);
    let requests = hook.requests();
    assert_eq!(requests[0].json()["groupKey"], requests[1].json()["groupKey"]);
    sandbox.append("app.log", drift("a"));
    assert_eq!(wait_for_alerts(&hook, 3)[2], "firing ad_hoc_a");
}

#[test]
fn a_mute_ends_the_alert_and_holds_across_a_restart() {
    let hook = Mock::accepting();
    let sandbox = sandbox(&receiver("webhook", &hook));
    sandbox.append("app.log", drift("a"));
    let daemon = sandbox.run(RUN);
    wait_for_alerts(&hook, 1);
    let key = alerts(&hook)[0]["fingerprint"].as_str().unwrap().to_owned();
    sandbox.errd(&["drift", "mute", &key, "--for", "7d"]).exits(0);
    daemon.stop();

    sandbox.append("app.log", drift("a"));
    run_once(&sandbox);
    assert_eq!(received(&hook), ["firing ad_hoc_a", "resolved ad_hoc_a"]);
    let _daemon = sandbox.run(RUN);
    sandbox.errd(&["drift", "unmute", &key]).exits(0);
    assert_eq!(wait_for_alerts(&hook, 3)[2], "firing ad_hoc_a");
    assert_eq!(alerts(&hook)[2]["annotations"]["count"], "2");
}

#[test]
fn a_group_that_is_resolved_by_hand_fires_when_it_returns_with_or_without_a_daemon() {
    let hook = Mock::accepting();
    let sandbox = sandbox(&receiver("webhook", &hook));
    let undeclared = format!("{}\n", envelope("brand_new", "20261220AB"));
    sandbox.append("app.log", &undeclared);
    let daemon = sandbox.run(RUN);
    wait_for_alerts(&hook, 1);
    let key = alerts(&hook)[0]["fingerprint"].as_str().unwrap().to_owned();
    let shown = || sandbox.errd(&["drift", "show", &key, "--format", "json"]).exits(0).json_lines().remove(0);

    sandbox.errd(&["drift", "resolve", &key]).exits(0).warns("fires again");
    assert_eq!(wait_for_alerts(&hook, 2)[1], "resolved brand_new");
    assert_eq!([&shown()["state"], &shown()["resolution"]], ["resolved", "by_hand"]);
    assert!(shown()["overlay"].as_str().unwrap().contains("brand_new"));
    sandbox.append("app.log", &undeclared);
    assert_eq!(wait_for_alerts(&hook, 3)[2], "firing brand_new");
    assert!(shown()["resolution"].is_null());
    daemon.stop();

    sandbox.errd(&["drift", "resolve", &key]).exits(0);
    sandbox.errd(&["drift", "show", &key]).exits(0).prints("by hand").prints("extends");
    run_once(&sandbox);
    assert_eq!(received(&hook)[3..], ["resolved brand_new"]);
    for command in ["show", "resolve"] {
        sandbox.errd(&["drift", command, "000000000000"]).exits(2).warns("no drift group has this key");
    }
}

#[test]
fn a_reloaded_contract_resolves_what_it_declares() {
    let hook = Mock::accepting();
    let sandbox = sandbox(&format!("contract = 'own.toml'\n{}", receiver("webhook", &hook)));
    let contract = "name = 'own'\nextends = 'lark-cli'\n";
    sandbox.write("own.toml", contract);
    sandbox.append("app.log", format!("{}\n", envelope("seat_limit", "1")));
    let _daemon = sandbox.run(RUN);
    wait_for_alerts(&hook, 1);
    sandbox.write("own.toml", format!("{contract}[subtypes]\nseat_limit = {{ category = 'api' }}\n"));
    assert_eq!(wait_for_alerts(&hook, 2), ["firing seat_limit", "resolved seat_limit"]);
    assert_eq!(alerts(&hook)[1]["annotations"]["reason"], "the contract now allows it");
}

#[test]
fn an_overdue_subtype_is_dated_from_before_the_restart() {
    let hook = Mock::accepting();
    let sandbox = sandbox(&format!("{}min_level = 'error'", receiver("webhook", &hook)));
    for (day, want) in [("01", 0), ("07", 0), ("09", 1)] {
        sandbox.append("app.log", format!("2026-03-{day}T10:00:00Z stderr F {}", drift("a")));
        run_once(&sandbox);
        assert_eq!(alerts(&hook).len(), want, "day {day}");
    }
    assert_eq!(alerts(&hook)[0]["labels"]["rule"], "ad_hoc_overdue");
    assert_eq!(sandbox.records(&[])[0]["verdict"], "invalid");
}

#[test]
fn each_receiver_gets_only_its_services_and_rules() {
    let by_service = Mock::accepting();
    let by_rule = Mock::accepting();
    let sandbox = sandbox(&format!(
        "{}services = ['billing']\n{}rules = ['undeclared_subtype']",
        receiver("webhook", &by_service),
        receiver("webhook", &by_rule)
    ));
    let daemon = sandbox.run(RUN);
    daemon.post("/api/v1/envelopes?service=billing", drift("a")).error_for_status().unwrap();
    daemon
        .post("/api/v1/envelopes?service=sync", envelope("odd", "1").to_string())
        .error_for_status()
        .unwrap();
    daemon.stop();
    assert_eq!([received(&by_service), received(&by_rule)], [["firing ad_hoc_a"], ["firing odd"]]);
}

#[test]
fn every_alertmanager_gets_the_alert_and_gets_it_again_after_a_restart() {
    let instances = [Mock::accepting(), Mock::accepting()];
    let urls = instances.each_ref().map(|mock| &mock.url);
    let sandbox = sandbox(&format!("[[alert]]\nkind = 'alertmanager'\nurl = {urls:?}"));
    sandbox.append("app.log", drift("a"));
    run_once(&sandbox);
    run_once(&sandbox);
    for mock in &instances {
        let [first, again] = &mock.requests()[..] else { panic!("{:?}", mock.requests()) };
        assert_eq!((first.uri.path(), first.json()), ("/api/v2/alerts", again.json()));
        let time = |field| first.json()[0][field].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
        assert_eq!(time("startsAt").duration_until(time("endsAt")).as_mins(), 24 * 60 + 4);
    }
}
