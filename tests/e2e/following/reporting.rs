//! What the status, the metrics and errd's own log say about files.

use std::os::unix::fs::symlink;

use super::*;

#[test]
fn secrets_in_the_names_of_files_are_masked_everywhere() {
    let secrets =
        ["robin@example.org", "kay@example.org", "ghp_Zx81LmQw47RtYu20PoAs93DfGh65JkVb12Nc", "acct-4471"];
    let sandbox = Sandbox::new();
    sandbox.write("errd.toml", "[redact]\npatterns = ['acct-\\d+']\n");
    for (number, secret) in secrets.iter().enumerate() {
        sandbox.write(&format!("logs/{secret}/app.log"), lines(number..number + 1));
    }
    symlink("robin@example.org/absent", sandbox.path("logs/acct-4471.log")).unwrap();
    let daemon = sandbox.run(&["--config", "errd.toml", "logs", "absent/robin@example.org/*"]);
    sandbox.wait_for_records(4);
    sandbox.write("logs/robin@example.org/app.log", lines(4..5));
    daemon.wait_for_log("input fault");

    // Files whose masked names are the same keep their own entries, and share one series.
    let status = daemon.get_json("/api/v1/status");
    let is_masked_log = |source: &&Value| source["name"] == "logs/[REDACTED]/app.log";
    assert_eq!(status["sources"].as_array().unwrap().iter().filter(is_masked_log).count(), 4);
    let metrics = daemon.get("/metrics").text().unwrap();
    let series = metrics.lines().filter(|line| line.starts_with("errd_source_lag_bytes"));
    assert_eq!(series.filter(|line| line.contains("logs/[REDACTED]/app.log")).count(), 1);

    let log = daemon.stop();
    let once = sandbox.errd(&["run", "--once", "--config", "errd.toml", "logs"]).exits(2);
    for text in [status.to_string(), metrics, log, once.stderr] {
        assert!(text.contains("[REDACTED]") && !secrets.iter().any(|secret| text.contains(secret)), "{text}");
    }
}

#[test]
fn a_dangling_link_is_unreadable_until_its_target_appears() {
    for (pattern, link, target, name) in [
        ("pods/*.log", "pods/0.log", "../docker/0.log", "pods/0.log"),
        ("pods/0.log", "pods/0.log", "../docker/0.log", "pods/0.log"),
        ("pods/*/*.log", "pods/worker", "../docker", "pods/worker/0.log"),
    ] {
        let sandbox = Sandbox::new();
        fs::create_dir(sandbox.path("pods")).unwrap();
        symlink(target, sandbox.path(link)).unwrap();
        let cause = format!("{link}: it is a link to {target}, which does not exist");
        sandbox.errd(&["check", pattern]).exits(2).warns(&cause);
        sandbox.errd(&["run", "--once", pattern]).exits(2).warns(&cause);

        let daemon = sandbox.run(&[pattern]);
        let status = wait_for_source(&daemon, link, |source| source["state"] == "unreadable");
        assert!(status["detail"].as_str().unwrap().contains(&cause));
        sandbox.write("docker/0.log", lines(0..1));
        wait_for_source(&daemon, name, |source| source["records"] == 1);
        assert_eq!(daemon.get_json("/api/v1/status")["sources"].as_array().unwrap().len(), 1);
        stop_and_assert_stored(&sandbox, daemon, 1);
    }
}

#[test]
fn the_status_shows_the_bytes_read_and_the_records_found_for_each_source() {
    let sandbox = Sandbox::new();
    sandbox.write("errors.log", lines(0..2));
    sandbox.write("quiet.log", "all is well\n");
    let daemon = sandbox.run(&["*.log"]);
    wait_until_read(&sandbox, &daemon, "errors.log");
    wait_until_read(&sandbox, &daemon, "quiet.log");
    let status = sandbox.errd(&["status"]).exits(0).stdout;
    let words = status.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.contains("RECORDS READ"), "{status}");
    assert!(words.contains(&format!("errors.log following - 2 {} B", lines(0..2).len())), "{status}");
    assert!(words.contains("quiet.log following - 0 12 B"), "{status}");
}
