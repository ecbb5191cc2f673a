//! The spool: a directory where `errd exec` leaves its batches while the daemon is down or slow.
//!
//! `errd exec` calls [`put`] and [`hold`], and the daemon runs [`follow`]. The files in `DATA_DIR/spool` are:
//!
//! | File | Meaning |
//! | --- | --- |
//! | `KEY.ID.part` | A batch that is still being written |
//! | `KEY.json` | A complete batch. The daemon stores it under the idempotency key KEY, and then deletes it |
//! | `KEY.held` | A copy of a batch that waits for its exit code. `errd exec` locks it, so the daemon stores it only if `exec` has died |
//! | `KEY.sent` | The same, sent over the network. No lock can show that its sender lives, so it is stored when it is too old |
//! | `KEY.unreadable` | A batch that the daemon could not read, and has quarantined |
//! | `dropped` | One byte for each record that was dropped because the spool was full |

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{anyhow, bail};
use tokio::task::block_in_place;

use super::SourceContext;
use super::exec_batch::{self, ExecBatch};
use super::file::Until;
use crate::limits;
use crate::model::{FaultKind, InstanceId};
use crate::writer::Refusal;

const DIRECTORY: &str = "spool";
const COMPLETE_EXTENSION: &str = "json";
const HELD_EXTENSION: &str = "held";
const SENT_EXTENSION: &str = "sent";
const PARTIAL_EXTENSION: &str = "part";
/// This file's length is the count. Unlike rewriting a number, appending is safe for many processes at once.
const DROPPED_FILE: &str = "dropped";
const SAME_USER_ADVICE: &str = "run `errd exec` as the daemon's user";
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// A living `errd exec` sends the final batch at most 7 s after a copy of it.
const SENT_COPY_WAIT: Duration = Duration::from_secs(8);
/// A partial file this old was left by a process that died.
const ABANDONED_AFTER: Duration = Duration::from_hours(1);

/// Writes a batch of `records` records to the spool. If the spool is full, it only counts them as dropped.
pub fn put(data_dir: &Path, batch: &ExecBatch, records: usize) -> io::Result<()> {
    let directory = data_dir.join(DIRECTORY);
    if write_unless_full(&directory, batch, COMPLETE_EXTENSION)?.is_none() {
        open_for_append(&directory.join(DROPPED_FILE))?.write_all(&vec![b'.'; records])?;
    }
    Ok(())
}

/// Writes or replaces the held copy of a batch. The daemon leaves it alone while the returned file is open.
/// Returns `None` if the spool is full.
pub fn hold(data_dir: &Path, batch: &ExecBatch) -> io::Result<Option<File>> {
    write_unless_full(&data_dir.join(DIRECTORY), batch, HELD_EXTENSION)
}

/// Writes or replaces a held copy that came over the network.
pub fn hold_for_sender(data_dir: &Path, batch: &ExecBatch) -> io::Result<()> {
    if !is_file_name(&batch.key) {
        return Err(io::Error::new(ErrorKind::InvalidInput, "the key must be letters, digits and dashes"));
    }
    let written = write_unless_full(&data_dir.join(DIRECTORY), batch, SENT_EXTENSION)?;
    written.map(drop).ok_or_else(|| io::Error::new(ErrorKind::StorageFull, "the spool is full"))
}

/// Deletes the copy that [`hold`] wrote, once the batch is safe elsewhere. If that fails, the key still prevents
/// the copy from being stored too.
pub fn release_local(data_dir: &Path, key: &str) {
    let _ = fs::remove_file(data_dir.join(DIRECTORY).join(key).with_extension(HELD_EXTENSION));
}

/// The same for the copy that [`hold_for_sender`] wrote.
pub fn release_for_sender(data_dir: &Path, key: &str) {
    if is_file_name(key) {
        let _ = fs::remove_file(data_dir.join(DIRECTORY).join(key).with_extension(SENT_EXTENSION));
    }
}

/// A key from the network must not be able to name a path.
fn is_file_name(key: &str) -> bool {
    (1..=128).contains(&key.len()) && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

/// Writes a batch durably, and returns its file, which is locked while it is open.
fn write_unless_full(directory: &Path, batch: &ExecBatch, extension: &str) -> io::Result<Option<File>> {
    DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
    let waiting = list_files(directory)?;
    let bytes: u64 = waiting.iter().filter_map(|path| path.metadata().ok()).map(|file| file.len()).sum();
    if waiting.len() >= limits::SPOOL_FILES || bytes >= limits::SPOOL_BYTES {
        return Ok(None);
    }
    // The daemon and `exec` may write copies of one batch at the same time, so each write has a file of its own.
    let partial = directory.join(format!("{}.{}.{PARTIAL_EXTENSION}", batch.key, InstanceId::random()));
    let write = || {
        let mut file = open_for_append(&partial)?;
        if extension == HELD_EXTENSION {
            file.lock()?;
        }
        file.write_all(&batch.body)?;
        file.sync_data()?;
        fs::rename(&partial, directory.join(&batch.key).with_extension(extension))?;
        File::open(directory)?.sync_all()?;
        Ok(Some(file))
    };
    write().inspect_err(|_| drop(fs::remove_file(&partial)))
}

fn open_for_append(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).mode(0o600).open(path)
}

/// The number of batches that the daemon would store now.
pub fn waiting(data_dir: &Path) -> usize {
    let paths = list_files(&data_dir.join(DIRECTORY)).unwrap_or_default();
    paths.iter().filter(|path| is_ready(path)).count()
}

/// Whether a file is a complete batch, or the best copy of one whose sender has died. A later form of a batch may
/// have more records than an earlier one, so an earlier one waits until the later one is stored and deleted.
fn is_ready(path: &Path) -> bool {
    let has_form = |extension| path.with_extension(extension).exists();
    if has_extension(path, HELD_EXTENSION) {
        // A file that was replaced or deleted since it was opened is unlocked too, but has no links.
        let is_abandoned =
            |file: File| file.try_lock().is_ok() && file.metadata().is_ok_and(|it| it.nlink() > 0);
        let is_abandoned = match File::open(path) {
            Ok(file) => is_abandoned(file),
            // Another user's copy cannot be tested. It is quarantined once no living sender could still hold it.
            Err(_) => is_older_than(path, ABANDONED_AFTER),
        };
        is_abandoned && !has_form(COMPLETE_EXTENSION)
    } else if has_extension(path, SENT_EXTENSION) {
        is_older_than(path, SENT_COPY_WAIT) && !has_form(HELD_EXTENSION) && !has_form(COMPLETE_EXTENSION)
    } else {
        has_extension(path, COMPLETE_EXTENSION)
    }
}

/// A time that is as far in the future counts too, so that a clock that was set back delays nothing.
fn is_older_than(path: &Path, age: Duration) -> bool {
    let modified = path.metadata().and_then(|file| file.modified());
    modified.is_ok_and(|time| time.elapsed().unwrap_or_else(|ahead| ahead.duration()) > age)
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
        let is_old = is_older_than(&path, ABANDONED_AFTER);
        if is_ready(&path) {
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
        // The final batch has just arrived, and this copy was released.
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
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
