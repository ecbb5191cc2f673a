//! The task that watches for new issues. It runs only if a receiver has `new_issue` in its `notify`.
//!
//! Every few seconds it reads the issues of the latest records from the rollups, so it costs the writer nothing
//! for each record. [`known_issues`] decides which of them are new.
//!
//! | The store has | The task |
//! | --- | --- |
//! | No [`WatchPosition`] | Waits until the sources have read what existed at the start, and takes the *baseline*: every stored issue becomes known, with no notification |
//! | A position | Checks the records after it. An issue becomes known in the commit that holds its notification, so it is neither lost nor repeated |

use super::known_issues::{self, CheckKind, WatchPosition};
use super::{limits, read_with_retry};
use crate::export::{ExportContext, delivery};
use crate::store::Reader;

/// Returns once the export is draining and the last records are checked.
pub async fn watch(context: ExportContext) {
    let position = match read_with_retry(&context, WatchPosition::read).await {
        Some(position) => Some(position),
        None => take_baseline(&context).await,
    };
    let Some(mut position) = position else { return };
    let mut commits = context.writer.commits();
    loop {
        // Both come before the store is read, so that a commit in between is not missed.
        let is_last_round = context.is_draining();
        commits.mark_unchanged();

        let last_sequence = context.reader.stats().last_sequence;
        if last_sequence > position.checked_through {
            let Some(next) = check(&context, position, last_sequence, CheckKind::Regular).await else {
                return;
            };
            position = next;
        }
        if is_last_round {
            return;
        }
        delivery::wait_for_commit(&context, &mut commits).await;
        context.sleep_unless_draining(limits::ISSUE_CHECK_INTERVAL).await;
    }
}

/// Makes the next [`watch`] begin with a baseline, so that it is silent about what arrives until then.
pub async fn stop_watching(context: ExportContext) {
    if read_with_retry(&context, WatchPosition::read).await.is_none() {
        return;
    }
    while context.writer.save(vec![WatchPosition::removal()]).await.is_err() && !context.is_draining() {
        context.sleep_unless_draining(limits::STORE_RETRY).await;
    }
}

/// Returns `None` if errd stops first. The next start then takes the baseline.
async fn take_baseline(context: &ExportContext) -> Option<WatchPosition> {
    let start = WatchPosition { checked_through: 0, since: context.clock.wall() };
    let backlog_end = loop {
        let is_last_round = context.is_draining();
        if let Some(sequence) = context.health.backlog_end() {
            break sequence;
        }
        if is_last_round {
            return None;
        }
        context.sleep_unless_draining(limits::POLL_INTERVAL).await;
    };
    let position = check(context, start, backlog_end, CheckKind::Baseline).await?;
    tracing::info!("watching for new issues; those that are stored so far count as known");
    Some(position)
}

/// Checks the records after `position`, up to the sequence number `through`, and commits the result. Returns the
/// new position, or `None` if errd stops while the store refuses writes.
async fn check(
    context: &ExportContext,
    position: WatchPosition,
    through: u64,
    kind: CheckKind,
) -> Option<WatchPosition> {
    loop {
        let now = context.clock.wall();
        let compare = move |reader: &Reader| known_issues::check(reader, position, through, kind, now);
        let outcome = read_with_retry(context, compare).await;
        if outcome.changes.is_empty()
            || context.writer.announce(outcome.new_issues, outcome.changes).await.is_ok()
        {
            return Some(outcome.position);
        }
        if context.is_draining() {
            return None;
        }
        context.sleep_unless_draining(limits::STORE_RETRY).await;
    }
}
