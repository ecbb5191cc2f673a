//! Receivers that opt in to hear of new issues.

use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use super::*;
use crate::support::mock::reply;
use crate::support::{project_file, wait_until};

const WATCHING: &str = "watching for new issues";

fn opted_in(kind: &str, mock: &Mock) -> String {
    format!("{}notify = ['drift', 'new_issue']\n", receiver(kind, mock))
}

/// A valid envelope with this message.
fn error(message: &str) -> String {
    let mut error = envelope("not_found", "20261220AB");
    error["error"]["message"] = message.into();
    format!("{error}\n")
}

/// The pattern of each new issue that a webhook got, sorted.
fn patterns(mock: &Mock) -> Vec<String> {
    let alerts = alerts(mock);
    let mut patterns: Vec<_> = alerts
        .iter()
        .filter_map(|alert| alert["annotations"]["pattern"].as_str().map(String::from))
        .collect();
    patterns.sort();
    patterns
}

#[test]
fn existing_logs_are_silent_and_a_later_issue_is_sent_once_across_restarts() {
    let hook = Mock::accepting();
    let drift_only = Mock::accepting();
    let sandbox = sandbox(&(opted_in("webhook", &hook) + &receiver("webhook", &drift_only)));
    // The last issue comes several batches after the first.
    sandbox.append("app.log", error("order 17 not found").repeat(30_000) + &error("the disk is full"));
    let daemon = sandbox.run(RUN);
    daemon.wait_for_log(WATCHING);
    sandbox.append("app.log", error("order 18 not found") + &error("no cart") + &error("no cart"));
    wait_until("the delivery", || daemon.metric("errd_deliveries_total", &[]) == Some(1.0));
    assert_eq!(alerts(&hook)[0]["annotations"]["count"], "2");
    daemon.stop();

    sandbox.append("app.log", error("no cart") + &error("the disk is full") + &error("while stopped"));
    run_once(&sandbox);
    run_once(&sandbox);
    assert_eq!(patterns(&hook), ["no cart", "while stopped"]);
    assert_eq!(drift_only.requests().len(), 0);
}

#[test]
fn what_a_pipe_has_at_the_start_is_silent() {
    let hook = Mock::accepting();
    let sandbox = sandbox(&opted_in("webhook", &hook));
    let mut command = sandbox.command(&["run", "--config", "errd.toml", "-"]);
    let mut daemon = Daemon::start(command.stdin(Stdio::piped()));
    let mut pipe = daemon.child.stdin.take().unwrap();
    pipe.write_all(error("from the start").as_bytes()).unwrap();
    daemon.wait_for_log(WATCHING);
    pipe.write_all(error("later").as_bytes()).unwrap();
    hook.wait_for_requests(1);
    assert_eq!(patterns(&hook), ["later"]);
}

#[test]
fn turning_the_option_on_is_silent_each_time() {
    let hook = Mock::accepting();
    let sandbox = sandbox("");
    let on = opted_in("webhook", &hook);
    let off = receiver("webhook", &hook);
    for (config, message) in [
        (&off, "before"),
        (&on, "at the first start"),
        (&on, "first"),
        (&off, "while off"),
        (&on, "at the second start"),
        (&on, "second"),
    ] {
        sandbox.write("errd.toml", config);
        sandbox.append("app.log", error(message) + &error("before"));
        run_once(&sandbox);
    }
    assert_eq!(patterns(&hook), ["first", "second"]);
}

#[test]
fn the_issues_of_a_store_from_the_last_release_are_known() {
    let hook = Mock::accepting();
    let sandbox = sandbox(&format!("{}[retention]\nmax_age = '36500d'\n", opted_in("webhook", &hook)));
    let mut copy = sandbox.program("cp");
    copy.args(["-r", &project_file("tests/fixtures/format-1/store"), "old"]);
    assert!(copy.status().unwrap().success());
    let daemon = sandbox.run(&["--config", "errd.toml", "--data-dir", "old"]);

    let stored =
        daemon.get_json("/api/v1/records?verdict=valid&contract=lark-cli&limit=1")["records"][0].take();
    let route = format!("/api/v1/envelopes?service={}", stored["service"].as_str().unwrap_or_default());
    daemon.post(&route, format!("{}\n{}", stored["envelope"], error("no cart"))).error_for_status().unwrap();
    daemon.stop();
    assert_eq!(patterns(&hook), ["no cart"]);
}

#[test]
fn every_kind_of_receiver_gets_a_new_issue_as_text_and_the_filters_apply() {
    let [alertmanager, slack, other_service] = [(); 3].map(|()| Mock::accepting());
    let feishu = Mock::start(|_, _| reply(200, r#"{"code":0}"#));
    let sandbox = sandbox(&format!(
        "service = 'shop'\nexternal_url = 'https://errd.test'\n{}{}{}notify = ['new_issue']\n{}services = ['mail']",
        opted_in("alertmanager", &alertmanager),
        opted_in("feishu", &feishu),
        receiver("slack", &slack),
        opted_in("webhook", &other_service),
    ));
    run_once(&sandbox);
    sandbox.append("app.log", error("<!channel> cart 7 is gone"));
    run_once(&sandbox);

    let issue = sandbox.errd(&["issues", "--format", "json"]).json_lines().remove(0);
    let key = issue["key"].as_str().unwrap();
    let headline = "api/not_found: ‹!channel› cart ‹∗› is gone (lark-cli, service shop)";
    for text in [&slack.requests()[0].json()["text"], &feishu.requests()[0].json()["content"]["text"]] {
        let text = text.as_str().unwrap();
        assert!(text.starts_with(&format!("[errd] NEW ISSUE: {headline}\nSeen 1 time since")), "{text}");
        assert!(text.ends_with(&format!("Open: https://errd.test/?issue={key}")), "{text}");
    }
    let alert = alertmanager.requests()[0].json()[0].take();
    let labels = json!({"alertname": "ErrdNewIssue", "severity": "warning", "issue_key": key, "service": "shop",
                        "contract": "lark-cli", "category": "api", "subtype": "not_found"});
    assert_eq!(alert["labels"], labels);
    let time = |name: &str| alert[name].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    assert!(time("endsAt") > time("startsAt") + jiff::SignedDuration::from_mins(59));
    assert_eq!(other_service.requests().len(), 0);

    // A drift is a new issue too, and each receiver gets only what it asked for.
    sandbox.append("app.log", drift("a"));
    run_once(&sandbox);
    let chat = |mock: &Mock| mock.requests()[1..].iter().map(|request| request.text()).collect::<String>();
    assert!(chat(&slack).contains("NEW ISSUE") && !chat(&slack).contains("FIRING"));
    assert!(chat(&feishu).contains("NEW ISSUE") && chat(&feishu).contains("FIRING"));
}

#[test]
fn many_new_issues_share_a_digest() {
    let slack = Mock::accepting();
    let sandbox = sandbox(&opted_in("slack", &slack));
    run_once(&sandbox);
    sandbox.append("app.log", ('a'..='z').map(|letter| error(&format!("no {letter}"))).collect::<String>());
    run_once(&sandbox);
    let [digest] = &slack.requests()[..] else { panic!("{:?}", slack.requests()) };
    let text = digest.json()["text"].as_str().unwrap().to_owned();
    assert!(text.starts_with("[errd] 26 new issues"), "{text}");
    let (_, command) = text.split_once("and 16 more; list them with: errd ").unwrap();
    let arguments: Vec<_> = command.split(' ').chain(["--format", "json"]).collect();
    assert_eq!(sandbox.errd(&arguments).json_lines().len(), 26);
}

#[test]
fn an_empty_or_mistyped_notify_is_refused() {
    for (list, advice) in [("[]", "`notify` is empty"), ("['new_issues']", "one of drift, new_issue")] {
        let sandbox =
            sandbox(&format!("[[alert]]\nkind = 'slack'\nurl = 'http://127.0.0.1/'\nnotify = {list}"));
        let outcome = sandbox.errd(&["config", "check", "errd.toml"]);
        assert!(
            outcome.code != 0 && (outcome.stdout.clone() + &outcome.stderr).contains(advice),
            "{outcome:?}"
        );
    }
}
