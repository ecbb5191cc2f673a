//! What errd does on a full disk, however the disk is made full. The peer tests run this on a real one.

use crate::support::{Daemon, Sandbox, line, log_ids, wait_until};

pub trait Disk {
    /// Makes this running daemon's writes fail.
    fn fill(&self, daemon: &Daemon);
    /// Starts a daemon on the full disk.
    fn start(&self, sandbox: &Sandbox) -> Daemon;
    /// Makes writes work again.
    fn free(&self, daemon: &Daemon);
    /// What the message must tell the user to do.
    fn next_step(&self) -> &'static str;
}

pub fn loses_nothing_and_resumes(sandbox: &Sandbox, disk: &impl Disk) {
    let mut sent: Vec<_> = (0..3000).map(|_| format!("{:032x}", fastrand::u128(..))).collect();
    sandbox.write("app.log", sent.iter().map(|id| line(id)).collect::<String>());
    let mut daemon = sandbox.run(&["app.log"]);
    wait_for_id(&daemon, sent.last().unwrap());

    disk.fill(&daemon);
    // A few requests may still succeed, because a file's last page can have space left.
    let refusal = loop {
        let id = format!("post-{}", sent.len());
        let answer = daemon.post("/api/v1/envelopes", line(&id));
        if answer.status() != 200 {
            break answer;
        }
        sent.push(id);
    };
    assert_eq!(refusal.status(), 503);
    assert!(refusal.text().unwrap().contains(disk.next_step()));
    sent.push("waiting".into());
    sandbox.append("app.log", line("waiting"));

    for is_restarted in [false, true, true] {
        if is_restarted {
            daemon.kill();
            assert_eq!(sandbox.records(&["--log-id", &sent[0]]).len(), 1);
            daemon = disk.start(sandbox);
        }
        let large: String = (0..2000).map(|_| line(&format!("refused-{:x}", fastrand::u128(..)))).collect();
        assert_eq!(daemon.post("/api/v1/envelopes", large).status(), 503);
        daemon.wait_for_log(disk.next_step());
        assert_eq!(daemon.metric("errd_store_writable", &[]), Some(0.0));
        wait_for_id(&daemon, &sent[0]);
        daemon.get_json("/api/v1/drift");
    }

    disk.free(&daemon);
    wait_for_id(&daemon, "waiting");
    wait_until("writes to resume", || daemon.metric("errd_store_writable", &[]) == Some(1.0));
    assert_eq!(daemon.post("/api/v1/envelopes", line("after")).status(), 200);
    sent.push("after".into());
    assert!(!daemon.stop().contains("damaged"));
    sent.sort();
    assert_eq!(log_ids(&sandbox.records(&[])), sent);
    sandbox.errd(&["store", "verify"]).exits(0);
}

fn wait_for_id(daemon: &Daemon, id: &str) {
    wait_until(id, || daemon.get_json(&format!("/api/v1/records?request_id={id}"))["records"][0].is_object());
}
