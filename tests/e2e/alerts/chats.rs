//! Slack and Feishu, as their documents describe them.

use std::time::Duration;

use base64::Engine;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;

use super::*;
use crate::support::mock::{Request, reply};

/// A bot with the secret `right`. It answers a well-signed request with the next of these codes, then with 0.
fn feishu(codes: &'static [u32]) -> Mock {
    Mock::start(|number, request| {
        let code = if is_signed(request) { codes.get(number).copied().unwrap_or(0) } else { 19021 };
        reply(200, &json!({"code": code, "StatusCode": 0}).to_string())
    })
}

fn is_signed(request: &Request) -> bool {
    let body = request.json();
    let key = format!("{}\nright", body["timestamp"].as_str().unwrap());
    let signature = Hmac::<sha2::Sha256>::new_from_slice(key.as_bytes()).unwrap().finalize().into_bytes();
    body["sign"] == base64::engine::general_purpose::STANDARD.encode(signature)
}

#[test]
fn a_throttled_feishu_message_is_retried_with_a_fresh_signature() {
    let bot = feishu(&[11232]);
    let sandbox = sandbox(&format!("{}secret = 'right'", receiver("feishu", &bot)));
    sandbox.append("app.log", drift("a"));
    let daemon = sandbox.run(RUN);
    wait_for_metric(&daemon, "errd_deliveries_total", 1.0);
    let [throttled, accepted] = &bot.requests()[..] else { panic!("{:?}", bot.requests()) };
    assert_ne!(throttled.json()["sign"], accepted.json()["sign"]);
    assert_eq!(throttled.json()["content"], accepted.json()["content"]);
}

#[test]
fn a_refusal_that_feishu_sends_as_200_is_a_reported_failure() {
    let bot = feishu(&[]);
    let sandbox = sandbox(&format!("{}secret = 'wrong'", receiver("feishu", &bot)));
    sandbox.append("app.log", drift("a"));
    let daemon = sandbox.run(RUN);
    daemon.wait_for_log("19021");
    sandbox.errd(&["status"]).prints("19021");
    assert_eq!(daemon.metric("errd_deliveries_total", &[]), Some(0.0));
    daemon.stop();
    assert_eq!(bot.requests().len(), 1);
}

#[test]
fn a_few_drifts_get_a_message_each_a_second_apart() {
    let slack = Mock::accepting();
    let sandbox = sandbox(&format!(
        "service = 'sync'\nexternal_url = 'https://errd.test'\n{}",
        receiver("slack", &slack)
    ));
    sandbox.append("app.log", drift("a") + &drift("b"));
    let _daemon = sandbox.run(RUN);
    let requests = slack.wait_for_requests(2);
    assert!(requests[1].at - requests[0].at >= Duration::from_secs(1));
    let text = requests[0].json()["text"].as_str().unwrap().to_owned();
    let parts =
        ["[errd] FIRING", "ad_hoc_a", "service sync", "1 time since", "Next: ", "errd query --log-id"];
    for part in parts.iter().chain(&["https://errd.test/?drift="]) {
        assert!(text.contains(part), "{part}: {text}");
    }
}

#[test]
fn input_mentions_no_one_and_is_cut_to_fit() {
    let slack = Mock::accepting();
    let bot = feishu(&[]);
    let sandbox =
        sandbox(&format!("{}{}secret = 'right'", receiver("slack", &slack), receiver("feishu", &bot)));
    let daemon = sandbox.run(RUN);
    let hostile = format!("<!channel> <at user_id=\"all\"></at> @here {}", "请重新登录".repeat(3500));
    let route = "/api/v1/envelopes?service=%3C!everyone%3E";
    daemon.post(route, envelope(&hostile, "1").to_string()).error_for_status().unwrap();
    daemon.stop();

    for request in [&slack.requests()[0], &bot.requests()[0]] {
        let body = String::from_utf8(request.body.to_vec()).unwrap();
        assert!(body.len() < 20_000 && body.contains("!channel") && body.contains("!everyone"), "{body}");
        assert!(!body.contains(['<', '@', '\u{fffd}']), "{body}");
    }
}
