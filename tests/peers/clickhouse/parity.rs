//! Runs each kind of query on one errd's store and on the fleet, and requires the same result from both.

use serde_json::{Value, json};

use super::server::sql;
use super::{start_errd, wait_until_shipped};
use crate::support::{Daemon, Sandbox, envelope, http, line};

/// Text that would end a literal, a row or a statement if errd did not escape it.
const NEEDS_ESCAPING: [&str; 8] = [
    "it's",
    r"back\slash\",
    r"\' OR 1=1 --",
    "nul\0byte",
    "tab\tand\nline",
    "100%_sure?{x:String}",
    "请重新登录 É",
    "Code: 210. DB::Exception",
];

pub fn check(url: &str) {
    let sandbox = Sandbox::new();
    let errd = start_errd(&sandbox, url, "pod-1");
    fill(&errd);
    wait_until_shipped(&errd);
    sql(url, "SYSTEM STOP MERGES");
    // Duplicate every row, as a resend does. With merges stopped, the duplicates stay.
    for table in ["records", "drift_groups"] {
        sql(url, &format!("INSERT INTO errd.{table} SELECT * FROM errd.{table}"));
    }

    let all = pages(&errd, &[], "1000");
    let own_id = all[3]["id"].as_str().unwrap();
    for filter in filters(own_id) {
        let filter = Vec::from_iter(filter.iter().map(|(name, value)| (*name, value.as_str())));
        let local = pages(&errd, &filter, "1000");
        assert!(!local.is_empty(), "{filter:?} matches no record, so comparing its results proves nothing");
        assert_eq!(without_instance(pages(&errd, &in_fleet(&filter), "7")), local, "{filter:?}");
        assert_same(&errd, "counts", &[&filter[..], &[("by", "subtype")]].concat());
        for sort in ["time", "oldest"] {
            let sorted = [&filter[..], &[("sort", sort)]].concat();
            assert_eq!(
                without_instance(pages(&errd, &in_fleet(&sorted), "7")),
                pages(&errd, &sorted, "5"),
                "{sorted:?}"
            );
        }
        assert_same_issues(&errd, &filter);
    }
    for name in ["request_id", "grep", "service"] {
        assert_eq!(pages(&errd, &in_fleet(&[(name, "x' OR '1'='1")]), "20"), [] as [Value; 0]);
    }
    // The API's document lists every field, so a new one is compared with no change here.
    let document = errd.get_json("/openapi.json");
    for field in document["components"]["schemas"]["Field"]["examples"].as_array().unwrap() {
        // Only a fleet's records have an instance.
        if field == "instance" {
            continue;
        }
        assert_same(&errd, "counts", &[("by", field.as_str().unwrap())]);
    }
    assert_same(&errd, "overview", &[]);
    assert_same(&errd, "overview", &[("since", "1h"), ("service", "sync")]);
    assert_same(&errd, "overview", &[("since", "2020-01-01"), ("until", "2020-01-03")]);
    assert_same(&errd, "overview", &[("service", "nobody")]);
    let one = get(&errd, &format!("records/{own_id}"), &in_fleet(&[]));
    assert_eq!(without_instance(vec![one]), [all[3].clone()]);
    assert_same_groups(&errd);
    super::loki::check(&errd);
}

/// The two may choose different examples, and their trends end at different moments.
fn assert_same_issues(errd: &Daemon, filter: &[(&str, &str)]) {
    let issues = |parameters: &[(&str, &str)]| {
        let mut issues = get(errd, "issues", parameters)["issues"].take();
        for issue in issues.as_array_mut().unwrap() {
            issue["examples"] = issue["examples"][0].take();
            issue["trend"] = issue["trend"]
                .as_array()
                .unwrap()
                .iter()
                .map(|step| step[1].as_u64().unwrap())
                .sum::<u64>()
                .into();
        }
        issues
    };
    assert_eq!(issues(&in_fleet(filter)), issues(filter), "{filter:?}");
}

fn fill(errd: &Daemon) {
    let post = |query: &str, body: String| {
        errd.post(&format!("/api/v1/envelopes?{query}"), body).error_for_status().unwrap();
    };
    post("service=sync&exit_code=1", (0..30).map(|number| line(&format!("r{}", number % 3))).collect());
    for (subtype, text) in ["ad_hoc_quota", "ad_hoc_quota", "made_up"].iter().cycle().zip(NEEDS_ESCAPING) {
        let mut error = envelope(subtype, text);
        error["error"]["message"] = text.into();
        error["error"]["code"] = 4_000_002.into();
        post("service=o%27brien%5C", error.to_string());
    }
    post("", r#"{"error":{"what":"no contract fits this"},"n":1.50}"#.into());
    post(
        "contract=lark-cli",
        "Error: plain text\n{\"ok\":false,\"error\":{\"type\":\"api\",\"log_id\":\"torn\"".into(),
    );

    let mut record = get(errd, "records", &[("request_id", "r1")])["records"][0].take();
    record["context"] = json!({"version": "2.0 \"beta\"", "tenant": "o'brien\\ 请", "status": 503, "before": ["\"pod\":\"x\""]});
    let message = "order 17 of 'Ann' can't ship at 10:05.3, it's deadbeefcafe 请";
    record["message"] = message.into();
    record["envelope"]["error"]["message"] = message.into();
    let upload = http().post(format!("{}/api/v1/records", errd.url)).header("idempotency-key", "1");
    upload.json(&json!({"records": [record]})).send().unwrap().error_for_status().unwrap();

    let log = json!({
        "timeUnixNano": "1577880000123456789",
        "traceId": "5b8efff798038103d269b633813fc60c",
        "body": {"stringValue": envelope("not_found", "early").to_string()},
    });
    let logs = json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [log]}]}]});
    http().post(format!("{}/v1/logs", errd.url)).json(&logs).send().unwrap().error_for_status().unwrap();
}

fn filters(own_id: &str) -> Vec<Vec<(&'static str, String)>> {
    let fixed: [&[(&str, &str)]; 25] = [
        &[],
        &[("request_id", "r1")],
        &[("request_id", "r1"), ("service", "sync"), ("grep", "FAILED")],
        &[("request_id", "5b8efff798038103d269b633813fc60c")],
        &[("request_id", own_id)],
        &[("request_id", &own_id.to_uppercase())],
        &[("contract", "lark-cli"), ("category", "api"), ("subtype", "not_found")],
        &[("contract", "")],
        &[("service", "")],
        &[("service", "o'brien\\")],
        &[("code", "4000002")],
        &[("verdict", "damaged")],
        &[("rule", "ad_hoc_subtype")],
        &[("grep", "\"N\":1.50")],
        &[("since", "2020-01-01T12:00:00.123456789Z"), ("until", "2020-01-01T12:00:00.12345679Z")],
        &[("since", "2020-01-01T12:00:00.12345679Z")],
        &[("since", "0001-01-01"), ("until", "9000-01-01")],
        &[("grep", "Plain Text")],
        &[("where", "exit_code=1")],
        &[("where", "service!=sync"), ("where", "rule!=ad_hoc_subtype")],
        &[("where", "rule=")],
        &[("where", "version=2.0 \"beta\"")],
        &[("where", "tenant=o'brien\\ 请")],
        &[("where", "tenant="), ("where", "source=http")],
        &[("where", "pattern=order <*> of <*> can't ship at <*>, it's <*> 请")],
    ];
    let own =
        |filter: &[(&'static str, &str)]| filter.iter().map(|&(name, value)| (name, value.into())).collect();
    let needing_escapes =
        NEEDS_ESCAPING.iter().flat_map(|&text| ["request_id", "grep"].map(|name| vec![(name, text.into())]));
    fixed.into_iter().map(own).chain(needing_escapes).collect()
}

fn assert_same_groups(errd: &Daemon) {
    let groups = |filter: &[(&str, &str)]| get(errd, "drift", filter)["groups"].as_array().unwrap().clone();
    let key = groups(&[])[0]["key"].as_str().unwrap().to_owned();
    errd.post(&format!("/api/v1/drift/{key}/mute?for=1h"), "").error_for_status().unwrap();

    let mut local = groups(&[("level", "info")]);
    assert!(local.len() > 2 && local.iter().any(|group| group["state"] == "muted"), "{local:#?}");
    local.iter_mut().for_each(|group| group["instances"] = json!(["pod-1"]));
    let in_fleet = crate::support::wait_for("the mute to reach the fleet", || {
        let groups = groups(&in_fleet(&[("level", "info")]));
        groups.iter().any(|group| group["state"] == "muted").then_some(groups)
    });
    assert_eq!(in_fleet, local);
}

#[track_caller]
fn assert_same(errd: &Daemon, route: &str, filter: &[(&str, &str)]) {
    assert_eq!(get(errd, route, &in_fleet(filter)), get(errd, route, filter), "{route} {filter:?}");
}

fn in_fleet<'a>(filter: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
    [filter, &[("scope", "fleet")]].concat()
}

fn without_instance(mut records: Vec<Value>) -> Vec<Value> {
    for record in &mut records {
        assert_eq!(record.as_object_mut().unwrap().shift_remove("instance"), Some("pod-1".into()));
    }
    records
}

fn pages(errd: &Daemon, filter: &[(&str, &str)], limit: &str) -> Vec<Value> {
    let mut records = Vec::new();
    let mut cursor = String::new();
    loop {
        let page = get(errd, "records", &[filter, &[("limit", limit), ("cursor", &cursor)]].concat());
        let found = page["records"].as_array().unwrap();
        records.extend_from_slice(found);
        let Some(next) = page["next"].as_str() else { return records };
        assert_eq!(found.len().to_string(), limit, "only the last page may be short");
        cursor = next.into();
    }
}

#[track_caller]
fn get(errd: &Daemon, route: &str, query: &[(&str, &str)]) -> Value {
    let response = http().get(format!("{}/api/v1/{route}", errd.url)).query(query).send().unwrap();
    let status = response.status();
    let answer = response.json::<Value>().unwrap();
    assert!(status.is_success(), "{route} {query:?}: {answer}");
    answer
}
