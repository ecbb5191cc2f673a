//! A limit on file size fails writes as a full disk does, and any user can set one.

use super::disk::{Disk, loses_nothing_and_resumes};
use crate::support::sandbox::ERRD;
use crate::support::{Daemon, Sandbox};

/// Less than the store's files hold, and more than errd's log will.
const BYTES: u64 = 32 * 1024;

struct SizeLimit;

impl Disk for SizeLimit {
    fn fill(&self, daemon: &Daemon) {
        daemon.limit_file_size(Some(BYTES));
    }

    fn start(&self, sandbox: &Sandbox) -> Daemon {
        let script = format!(r#"ulimit -S -f {} && exec "$0" run app.log"#, BYTES / 512);
        Daemon::start(sandbox.program("sh").args(["-c", &script, ERRD]))
    }

    fn free(&self, daemon: &Daemon) {
        daemon.limit_file_size(None);
    }

    fn next_step(&self) -> &'static str {
        "raise the file size limit"
    }
}

#[test]
fn with_no_space_nothing_is_acknowledged_lookups_go_on_and_ingest_resumes_by_itself() {
    loses_nothing_and_resumes(&Sandbox::new(), &SizeLimit);
}
