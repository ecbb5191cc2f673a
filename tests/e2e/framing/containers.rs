use super::{check, cri, docker, verdicts};
use crate::support::{Sandbox, envelope, line};

#[test]
fn streams_are_joined_separately_and_give_their_time() {
    let text = line("A");
    let (first, second) = text.split_at(40);
    for log in [
        cri("stderr", 'P', first) + &cri("stdout", 'F', "{\"noise") + &cri("stderr", 'F', second.trim_end()),
        docker("stderr", first) + &docker("stdout", "{\"noise\n") + &docker("stderr", second),
    ] {
        let records = check(&[], log);
        assert_eq!(verdicts(&records), ["A valid"]);
        assert_eq!(records[0]["time"], "2026-03-01T09:00:00.250Z");
        assert_eq!(records[0]["context"]["stream"], "stderr");
    }
}

#[test]
fn cri_fragments_may_have_any_size() {
    let mut long = envelope("not_found", "A");
    long["error"]["message"] = "no such page ".repeat(1000).into();
    for size in [1, 100, 8192] {
        let fragment = |bytes| cri("stderr", 'P', str::from_utf8(bytes).unwrap());
        let text = long.to_string();
        let records = check(
            &[],
            text.as_bytes().chunks(size).map(fragment).collect::<String>() + &cri("stderr", 'F', ""),
        );
        assert_eq!(verdicts(&records), ["A valid"]);
        assert_eq!(records[0]["envelope"], long);
    }
}

#[test]
fn a_torn_entry_is_an_input_fault_and_not_drift() {
    let sandbox = Sandbox::new();
    let entry = |id| docker("stderr", &line(id));
    sandbox.write(
        "c-json.log",
        entry("A") + &entry("LOST")[..70] + &"\0".repeat(4096) + &entry("B") + &entry("C"),
    );
    let daemon = sandbox.run(&["c-json.log"]);
    assert_eq!(verdicts(&sandbox.wait_for_records(3)), ["C valid", "B valid", "A valid"]);
    daemon.wait_for_log("was cut short");
    assert_eq!(daemon.metric("errd_input_faults_total", &[r#"kind="framing""#]), Some(1.0));
    assert_eq!(daemon.get_json("/api/v1/drift")["groups"], serde_json::json!([]));
}

#[test]
fn a_forced_framing_reports_lines_of_another() {
    let log = cri("stderr", 'F', line("A").trim_end()) + &line("B");
    let outcome = Sandbox::new()
        .errd_with_input(&["check", "--format", "json", "--framing", "cri"], log)
        .warns("framing");
    assert_eq!(verdicts(&outcome.json_lines()), ["A valid"]);
}
