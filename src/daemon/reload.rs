//! Reloads the contracts when their files change, and on SIGHUP. If a file is invalid, the old engine stays
//! in use.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::Signal;
use tokio::sync::watch;

use crate::config::EngineSources;
use crate::export::metrics::Metrics;
use crate::health::Health;
use crate::pipeline::{Checker, Engine};
use crate::source::SourceOptions;

/// The files are polled, because Kubernetes updates a mounted ConfigMap by swapping a symlink, and a watcher
/// on the file would miss that.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub struct Reloader {
    sources: EngineSources,
    source_options: Vec<SourceOptions>,
    engine: watch::Sender<Arc<Engine>>,
    metrics: Metrics,
    health: Health,
    /// The files as they were at the last load.
    loaded_versions: Vec<FileVersion>,
}

/// What is compared to find out whether a contract file has changed.
#[derive(PartialEq)]
struct FileVersion {
    path: PathBuf,
    /// The inode, the size, and the change time in seconds and nanoseconds. `None` for a missing file or a
    /// directory.
    stat: Option<(u64, u64, i64, i64)>,
}

impl Reloader {
    pub fn new(
        sources: EngineSources,
        source_options: Vec<SourceOptions>,
        engine: watch::Sender<Arc<Engine>>,
        metrics: Metrics,
        health: Health,
    ) -> Self {
        // The names of sources are masked as they are in records, by whichever engine is current.
        let current_engine = engine.subscribe();
        health.set_mask(move |text| current_engine.borrow().redactor.mask(text).into_owned());
        let mut reloader =
            Self { sources, source_options, engine, metrics, health, loaded_versions: Vec::new() };
        reloader.loaded_versions = reloader.versions();
        reloader.declare_metrics();
        reloader
    }

    pub async fn run(mut self, mut hangups: Signal) {
        loop {
            let is_hangup = tokio::select! {
                _ = hangups.recv() => true,
                () = tokio::time::sleep(POLL_INTERVAL), if !self.sources.paths.is_empty() => false,
            };
            let versions = self.versions();
            if is_hangup || versions != self.loaded_versions {
                self.loaded_versions = versions;
                tokio::task::block_in_place(|| self.reload());
            }
        }
    }

    fn reload(&self) {
        match self.load() {
            Ok(engine) => {
                self.engine.send_replace(engine);
                self.declare_metrics();
                self.health.note_contract_reload(None);
                tracing::info!("reloaded the contracts");
            }
            Err(error) => {
                tracing::warn!("keeping the old contracts until you fix this:\n{error}");
                self.health.note_contract_reload(Some(error.to_string()));
            }
        }
    }

    /// Builds a new engine, and checks that it has every contract that a source names.
    fn load(&self) -> anyhow::Result<Arc<Engine>> {
        let engine = self.sources.load()?;
        for options in &self.source_options {
            Checker::new(&engine, &options.contracts)?;
        }
        Ok(engine)
    }

    /// Starts the metrics at 0 for the contracts that the sources name.
    fn declare_metrics(&self) {
        for options in &self.source_options {
            for contract in &options.contracts {
                self.metrics.declare(options.service.as_deref(), contract);
            }
        }
    }

    fn versions(&self) -> Vec<FileVersion> {
        let mut paths = self.engine.borrow().contracts.files();
        for path in &self.sources.paths {
            paths.push(path.clone());
            if let Ok(entries) = path.read_dir() {
                paths.extend(entries.flatten().map(|entry| entry.path()));
            }
        }
        paths.sort();
        paths.dedup();
        // A directory may also hold logs or the store, whose changes are no reason to reload.
        paths.retain(|path| {
            self.sources.paths.contains(path) || path.extension().is_some_and(|extension| extension == "toml")
        });
        let version = |path: PathBuf| {
            let file = path.metadata().ok().filter(|file| !file.is_dir());
            let stat = file.map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec()));
            FileVersion { path, stat }
        };
        paths.into_iter().map(version).collect()
    }
}
