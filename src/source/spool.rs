//! Handovers that wait in the data directory while the daemon is down or slow.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Intake;
use super::file::Until;
use super::handover::{self, Handover};
use crate::limits;
use crate::model::FaultKind;
use crate::writer::Refusal;

const DIRECTORY: &str = "spool";
const WHOLE: &str = "json";
const PARTIAL: &str = "part";
/// Grows by a byte for each record that found the spool full, which many processes can do at once.
const DROPPED: &str = "dropped";
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// A partial file this old was left by a process that died.
const ABANDONED_AFTER: Duration = Duration::from_hours(1);

/// Leaves a handover of this many records for the daemon; when the spool is full, leaves only their count.
pub fn put(data_dir: &Path, handover: &Handover, records: usize) -> io::Result<()> {
    let directory = data_dir.join(DIRECTORY);
    DirBuilder::new().recursive(true).mode(0o700).create(&directory)?;
    let open = |path: &Path| File::options().create(true).append(true).mode(0o600).open(path);
    let waiting = listing(&directory);
    let bytes: u64 = waiting.iter().filter_map(|path| path.metadata().ok()).map(|file| file.len()).sum();
    if waiting.len() >= limits::SPOOL_FILES || bytes >= limits::SPOOL_BYTES {
        return open(&directory.join(DROPPED))?.write_all(&vec![b'.'; records]);
    }
    let partial = directory.join(&handover.key).with_extension(PARTIAL);
    let mut file = open(&partial)?;
    file.write_all(&handover.body)?;
    file.sync_data()?;
    fs::rename(&partial, partial.with_extension(WHOLE))?;
    File::open(&directory)?.sync_all()
}

/// Takes in what is spooled, now and then, and a last time when stopped.
pub async fn follow(intake: Intake, until: Until) -> anyhow::Result<()> {
    let directory = intake.data_dir.join(DIRECTORY);
    loop {
        let is_last = until == Until::End || intake.stop.is_cancelled();
        for path in listing(&directory) {
            // What the store refuses now stays for the next round.
            if take_in(&path, &intake).await.is_err() {
                break;
            }
        }
        if is_last {
            return Ok(());
        }
        intake.stop.run_until_cancelled(tokio::time::sleep(POLL_INTERVAL)).await;
    }
}

async fn take_in(path: &Path, intake: &Intake) -> Result<(), Refusal> {
    let report = |kind, count| intake.health.report_fault(kind, count, &path.display().to_string());
    let Ok(file) = path.metadata() else { return Ok(()) };
    if path.ends_with(DROPPED) {
        if fs::remove_file(path).is_ok() {
            report(FaultKind::Dropped, file.len());
        }
    } else if path.extension().is_some_and(|ending| ending == WHOLE) {
        let key = path.file_stem().unwrap_or_default().as_encoded_bytes();
        let rules = intake.rules.borrow().clone();
        let read = || anyhow::Ok(handover::batch(key, &fs::read(path)?, &rules)?);
        match tokio::task::block_in_place(read) {
            Ok(batch) => match intake.writer.commit(batch).await {
                // A file that cannot be removed is read again, and its key keeps it from being stored again.
                Ok(_) | Err(Refusal::KeyReused) => drop(fs::remove_file(path)),
                Err(refusal) => return Err(refusal),
            },
            Err(error) => {
                let aside = path.with_extension("unreadable");
                if fs::rename(path, &aside).is_ok() {
                    tracing::warn!(
                        "set {} aside: {error}; run `errd exec` as the daemon's user",
                        aside.display()
                    );
                    report(FaultKind::Abandoned, 1);
                }
            }
        }
    } else if path.extension().is_some_and(|ending| ending == PARTIAL)
        && file.modified().is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED_AFTER))
        && fs::remove_file(path).is_ok()
    {
        report(FaultKind::Abandoned, 1);
    }
    Ok(())
}

/// Keys start with their time, so this is oldest first.
fn listing(directory: &Path) -> Vec<PathBuf> {
    let entries = directory.read_dir().into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}
