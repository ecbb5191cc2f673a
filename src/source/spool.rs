//! The spool: a directory where `errd exec` leaves its batches while the daemon is down or slow.
//!
//! `errd exec` calls [`put`], and the daemon runs [`follow`]. The files in `DATA_DIR/spool` are:
//!
//! | File | Meaning |
//! | --- | --- |
//! | `KEY.part` | A batch that is still being written |
//! | `KEY.json` | A complete batch. The daemon stores it under the idempotency key KEY, and then deletes it |
//! | `KEY.unreadable` | A batch that the daemon could not read, and has quarantined |
//! | `dropped` | One byte for each record that was dropped because the spool was full |

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{anyhow, bail};
use tokio::task::block_in_place;

use super::SourceContext;
use super::exec_batch::{self, ExecBatch};
use super::file::Until;
use crate::limits;
use crate::model::FaultKind;
use crate::writer::Refusal;

const DIRECTORY: &str = "spool";
const COMPLETE_EXTENSION: &str = "json";
const PARTIAL_EXTENSION: &str = "part";
/// This file's length is the count. Unlike rewriting a number, appending is safe for many processes at once.
const DROPPED_FILE: &str = "dropped";
const SAME_USER_ADVICE: &str = "run `errd exec` as the daemon's user";
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// A partial file this old was left by a process that died.
const ABANDONED_AFTER: Duration = Duration::from_hours(1);

/// Writes a batch of `records` records to the spool. If the spool is full, it only counts them as dropped.
pub fn put(data_dir: &Path, batch: &ExecBatch, records: usize) -> io::Result<()> {
    let directory = data_dir.join(DIRECTORY);
    DirBuilder::new().recursive(true).mode(0o700).create(&directory)?;
    let open = |path: &Path| File::options().create(true).append(true).mode(0o600).open(path);
    let waiting = list_files(&directory)?;
    let bytes: u64 = waiting.iter().filter_map(|path| path.metadata().ok()).map(|file| file.len()).sum();
    if waiting.len() >= limits::SPOOL_FILES || bytes >= limits::SPOOL_BYTES {
        return open(&directory.join(DROPPED_FILE))?.write_all(&vec![b'.'; records]);
    }
    let partial = directory.join(&batch.key).with_extension(PARTIAL_EXTENSION);
    let mut file = open(&partial)?;
    file.write_all(&batch.body)?;
    file.sync_data()?;
    fs::rename(&partial, partial.with_extension(COMPLETE_EXTENSION))?;
    File::open(&directory)?.sync_all()
}

/// The number of complete batches in the spool.
pub fn waiting(data_dir: &Path) -> usize {
    let paths = list_files(&data_dir.join(DIRECTORY)).unwrap_or_default();
    paths.iter().filter(|path| has_extension(path, COMPLETE_EXTENSION)).count()
}

/// Polls the spool and stores its batches. It polls once more after it is asked to stop.
pub async fn follow(context: SourceContext, until: Until) -> anyhow::Result<()> {
    let directory = context.data_dir.join(DIRECTORY);
    let mut was_failing = false;
    loop {
        let is_last = until == Until::End || context.stop.is_cancelled();
        let outcome = ingest_all(&directory, &context).await;
        if let Err(error) = &outcome
            && !was_failing
        {
            tracing::warn!("the records of `errd exec` wait in {}: {error}", directory.display());
        }
        was_failing = outcome.is_err();
        if is_last {
            return Ok(());
        }
        context.stop.run_until_cancelled(tokio::time::sleep(POLL_INTERVAL)).await;
    }
}

/// Processes each file in the spool. It stops at the first failure, and leaves the rest for the next poll.
async fn ingest_all(directory: &Path, context: &SourceContext) -> anyhow::Result<()> {
    let with_advice = |error| anyhow!("{error}; {SAME_USER_ADVICE}");
    for path in list_files(directory).map_err(with_advice)? {
        let Ok(file) = path.metadata() else { continue };
        let is_old = file.modified().is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED_AFTER));
        if has_extension(&path, COMPLETE_EXTENSION) {
            ingest_file(&path, context).await?;
        } else if path.ends_with(DROPPED_FILE) && fs::remove_file(&path).is_ok() {
            report(FaultKind::Dropped, file.len(), &path, context);
        } else if has_extension(&path, PARTIAL_EXTENSION) && is_old && fs::remove_file(&path).is_ok() {
            report(FaultKind::Abandoned, 1, &path, context);
        }
    }
    Ok(())
}

/// Stores one batch and deletes its file. An error means that it should be tried again later.
async fn ingest_file(path: &Path, context: &SourceContext) -> anyhow::Result<()> {
    let key = path.file_stem().unwrap_or_default().as_encoded_bytes();
    let engine = context.engine.borrow().clone();
    let body = match block_in_place(|| fs::read(path)) {
        Ok(body) => body,
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            quarantine(path, &format!("{error}; {SAME_USER_ADVICE}"), context);
            return Ok(());
        }
        // Other errors, such as running out of file descriptors, may be temporary.
        Err(error) => bail!(error),
    };
    let batch = match block_in_place(|| exec_batch::decode(key, &body, &engine)) {
        Ok(batch) => batch,
        Err(error) => {
            quarantine(path, &format!("it is not in the format of `errd exec` ({error})"), context);
            return Ok(());
        }
    };
    drop(body);
    match context.writer.commit(batch).await {
        Ok(_) | Err(Refusal::KeyReused) => {
            // If this fails the file is read again, but its key prevents it from being stored twice.
            let _ = fs::remove_file(path);
            Ok(())
        }
        Err(refusal) => bail!(refusal),
    }
}

/// Renames a file that will never be readable, so that it does not block the batches after it.
fn quarantine(path: &Path, reason: &str, context: &SourceContext) {
    let quarantined = path.with_extension("unreadable");
    if fs::rename(path, &quarantined).is_ok() {
        tracing::warn!("quarantined {}: {reason}", quarantined.display());
        report(FaultKind::Abandoned, 1, path, context);
    }
}

fn report(kind: FaultKind, count: u64, path: &Path, context: &SourceContext) {
    context.health.report_fault(kind, count, &path.display().to_string());
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|ending| ending == extension)
}

/// The spool's files, oldest first: a key starts with a timestamp, so sorting by name sorts by age.
fn list_files(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths: Vec<_> = match directory.read_dir() {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        entries => entries?.flatten().map(|entry| entry.path()).collect(),
    };
    paths.sort();
    Ok(paths)
}
