//! A limit on file size fails writes as a full disk does, and any user can set one.

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::disk::{Disk, loses_nothing_and_resumes};
use crate::support::sandbox::ERRD;
use crate::support::{Daemon, Sandbox};

/// Less than the store's files hold, and more than errd's log will.
const BYTES: u64 = 32 * 1024;

struct SizeLimit;

fn limit(daemon: &Daemon, current: Option<u64>) {
    let limit = Rlimit { current, ..getrlimit(Resource::Fsize) };
    prlimit(Some(Pid::from_child(&daemon.child)), Resource::Fsize, limit).unwrap();
}

impl Disk for SizeLimit {
    fn fill(&self, daemon: &Daemon) {
        limit(daemon, Some(BYTES));
    }

    fn start(&self, sandbox: &Sandbox) -> Daemon {
        let script = format!(r#"ulimit -S -f {} && exec "$0" run app.log"#, BYTES / 512);
        Daemon::start(sandbox.program("sh").args(["-c", &script, ERRD]))
    }

    fn free(&self, daemon: &Daemon) {
        limit(daemon, getrlimit(Resource::Fsize).current);
    }

    fn next_step(&self) -> &'static str {
        "raise the file size limit"
    }
}

#[test]
fn with_no_room_nothing_is_acknowledged_lookups_go_on_and_ingest_resumes_unaided() {
    loses_nothing_and_resumes(&Sandbox::new(), &SizeLimit);
}
