//! Retention keeps a running store within `max_size` and `max_age`.

use super::{bytes_on_disk, log_id, padded_line, sequence, setting, with_retention};
use crate::support::{Sandbox, line, wait_until};

/// `ERRD_TEST_CAP_MIB=50 ERRD_TEST_SENT_MIB=1024` runs the long form.
#[test]
fn under_load_the_store_stays_near_its_cap_and_lookups_keep_answering() {
    let cap = setting("ERRD_TEST_CAP_MIB", 4) << 20;
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&with_retention(&sandbox, &format!("max_size = {cap}")));
    let mut sent = Vec::new();
    for request in 0..setting("ERRD_TEST_SENT_MIB", 12) * 8 {
        let ids: Vec<_> = (0..8).map(|number| format!("id-{request}-{number}")).collect();
        let body: String = ids.iter().map(|id| padded_line(id, 16 * 1024)).collect();
        assert_eq!(daemon.post("/api/v1/envelopes", body).status(), 200);
        sent.extend(ids);

        let recent = &sent[sent.len().saturating_sub(100)];
        let page = daemon.get_json(&format!("/api/v1/records?request_id={recent}"));
        assert_eq!(&log_id(&page["records"][0]), recent);
        let bytes = bytes_on_disk(&sandbox, "");
        assert!(bytes < cap * 5 / 4, "{bytes} bytes");
    }
    daemon.stop();
    let kept: Vec<_> = sandbox.records(&[]).iter().rev().map(log_id).collect();
    assert!(kept.len() < sent.len() && sent.ends_with(&kept));
    assert!(bytes_on_disk(&sandbox, "") > cap * 3 / 4);
}

#[test]
fn expired_records_leave_a_quiet_store_and_are_not_read_again() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", line("old"));
    let daemon = sandbox.run(&[&with_retention(&sandbox, r#"max_age = "1s""#)[..], &["app.log"]].concat());
    wait_until("the record to come and go", || {
        let store = &daemon.get_json("/api/v1/status")["store"];
        store["last_sequence"] == 1 && store["records"] == 0
    });
    let log = daemon.stop();
    assert!(
        log.contains("retention deleted 1 record, received from") && log.contains("`max_age` is 1s"),
        "{log}"
    );

    let config = with_retention(&sandbox, r#"max_age = "14d""#);
    sandbox.append("app.log", line("new"));
    sandbox.errd(&[&["run", "--once", "app.log"], &config[..]].concat()).exits(0);
    let stored: Vec<_> =
        sandbox.records(&[]).iter().map(|record| (sequence(record), log_id(record))).collect();
    assert_eq!(stored, [(2, "new".into())]);
}

#[test]
fn a_start_without_the_config_keeps_the_retention_and_every_checkpoint() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", line("a"));
    sandbox.write("other.log", line("b"));
    let configured =
        [&["run", "--once", "app.log"], &with_retention(&sandbox, r#"max_age = "90d""#)[..]].concat();
    sandbox.errd(&configured).exits(0);
    for args in [&["run", "--once"][..], &["run", "--once", "other.log"]] {
        sandbox.errd(args).exits(0).warns("keeping records for 90d");
    }
    sandbox.errd(&configured).exits(0);
    assert_eq!(Vec::from_iter(sandbox.records(&[]).iter().map(log_id)), ["b", "a"]);
}
