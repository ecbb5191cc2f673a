//! A file that is written a line at a time, too often for errd to handle each line by itself.

use std::time::Instant;

use super::*;

#[test]
fn lines_share_their_commits_and_none_is_lost_when_the_file_is_rotated() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", "");
    let start = Instant::now();
    let daemon = sandbox.run(&["app.log"]);
    let commits = || daemon.metric("errd_store_commits_total", &[r#"result="success""#]).unwrap();
    let mut count = 0;
    for rotation in 1..=3 {
        let commits_before = commits();
        while commits() < commits_before + 2.0 {
            assert!(count < 100_000, "the lines were never committed");
            sandbox.append("app.log", line(&id(count)));
            count += 1;
        }
        rename(&sandbox, "app.log", &format!("app.log.{rotation}"));
    }
    sandbox.append("app.log", line(&id(count)));
    sandbox.wait_for_records(count + 1);

    // A slow machine only makes commits rarer. The start and the first batch add a few.
    let committed = commits();
    assert!(committed <= 4.0 + 2.0 * start.elapsed().as_secs_f64(), "{committed} commits");
    stop_and_assert_stored(&sandbox, daemon, count + 1);
}
