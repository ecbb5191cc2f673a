//! Handovers that wait in the data directory while the daemon is down or slow.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{anyhow, bail};
use tokio::task::block_in_place;

use super::SourceContext;
use super::exec_batch::{self, Handover};
use super::file::Until;
use crate::limits;
use crate::model::FaultKind;
use crate::writer::Refusal;

const DIRECTORY: &str = "spool";
const WHOLE: &str = "json";
const PARTIAL: &str = "part";
/// Grows by a byte for each record that found the spool full, which many processes can do at once.
const DROPPED: &str = "dropped";
const SAME_USER: &str = "run `errd exec` as the daemon's user";
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// A partial file this old was left by a process that died.
const ABANDONED_AFTER: Duration = Duration::from_hours(1);

/// Leaves a exec_batch of this many records for the daemon; when the spool is full, leaves only their count.
pub fn put(data_dir: &Path, exec_batch: &Handover, records: usize) -> io::Result<()> {
    let directory = data_dir.join(DIRECTORY);
    DirBuilder::new().recursive(true).mode(0o700).create(&directory)?;
    let open = |path: &Path| File::options().create(true).append(true).mode(0o600).open(path);
    let waiting = listing(&directory)?;
    let bytes: u64 = waiting.iter().filter_map(|path| path.metadata().ok()).map(|file| file.len()).sum();
    if waiting.len() >= limits::SPOOL_FILES || bytes >= limits::SPOOL_BYTES {
        return open(&directory.join(DROPPED))?.write_all(&vec![b'.'; records]);
    }
    let partial = directory.join(&exec_batch.key).with_extension(PARTIAL);
    let mut file = open(&partial)?;
    file.write_all(&exec_batch.body)?;
    file.sync_data()?;
    fs::rename(&partial, partial.with_extension(WHOLE))?;
    File::open(&directory)?.sync_all()
}

/// How many handovers wait.
pub fn waiting(data_dir: &Path) -> usize {
    let paths = listing(&data_dir.join(DIRECTORY)).unwrap_or_default();
    paths.iter().filter(|path| ends_in(path, WHOLE)).count()
}

/// Takes in what is spooled, now and then, and a last time when stopped.
pub async fn follow(context: SourceContext, until: Until) -> anyhow::Result<()> {
    let directory = context.data_dir.join(DIRECTORY);
    let mut was_failing = false;
    loop {
        let is_last = until == Until::End || context.stop.is_cancelled();
        let outcome = take_all(&directory, &context).await;
        if let (Err(error), false) = (&outcome, was_failing) {
            tracing::warn!("the records of `errd exec` wait in {}: {error}", directory.display());
        }
        was_failing = outcome.is_err();
        if is_last {
            return Ok(());
        }
        context.stop.run_until_cancelled(tokio::time::sleep(POLL_INTERVAL)).await;
    }
}

/// What follows a failure stays for the next round.
async fn take_all(directory: &Path, context: &SourceContext) -> anyhow::Result<()> {
    let advice = |error| anyhow!("{error}; {SAME_USER}");
    for path in listing(directory).map_err(advice)? {
        let Ok(file) = path.metadata() else { continue };
        let is_old = file.modified().is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED_AFTER));
        if ends_in(&path, WHOLE) {
            take(&path, context).await?;
        } else if path.ends_with(DROPPED) && fs::remove_file(&path).is_ok() {
            report(FaultKind::Dropped, file.len(), &path, context);
        } else if ends_in(&path, PARTIAL) && is_old && fs::remove_file(&path).is_ok() {
            report(FaultKind::Abandoned, 1, &path, context);
        }
    }
    Ok(())
}

async fn take(path: &Path, context: &SourceContext) -> anyhow::Result<()> {
    let key = path.file_stem().unwrap_or_default().as_encoded_bytes();
    let engine = context.engine.borrow().clone();
    match block_in_place(|| fs::read(path).map(|body| exec_batch::batch(key, &body, &engine))) {
        Ok(Ok(batch)) => match context.writer.commit(batch).await {
            // A file that cannot be removed is read again, and its key keeps it from being stored again.
            Ok(_) | Err(Refusal::KeyReused) => drop(fs::remove_file(path)),
            Err(refusal) => bail!(refusal),
        },
        Ok(Err(error)) => set_aside(path, &format!("it is not as `errd exec` writes it ({error})"), context),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            set_aside(path, &format!("{error}; {SAME_USER}"), context);
        }
        // Such as having no descriptor to spare, which passes.
        Err(error) => bail!(error),
    }
    Ok(())
}

fn set_aside(path: &Path, reason: &str, context: &SourceContext) {
    let aside = path.with_extension("unreadable");
    if fs::rename(path, &aside).is_ok() {
        tracing::warn!("set {} aside: {reason}", aside.display());
        report(FaultKind::Abandoned, 1, path, context);
    }
}

fn report(kind: FaultKind, count: u64, path: &Path, context: &SourceContext) {
    context.health.report_fault(kind, count, &path.display().to_string());
}

fn ends_in(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|ending| ending == extension)
}

/// Keys start with their time, so this is oldest first.
fn listing(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths: Vec<_> = match directory.read_dir() {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        entries => entries?.flatten().map(|entry| entry.path()).collect(),
    };
    paths.sort();
    Ok(paths)
}
