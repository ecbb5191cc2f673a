//! Reloads contracts when their files change and on SIGHUP. A bad file keeps the old rules.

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

/// Polling sees through the symlink swaps of a mounted ConfigMap, which notifications on a file miss.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub struct Reloader {
    sources: EngineSources,
    bindings: Vec<SourceOptions>,
    engine: watch::Sender<Arc<Engine>>,
    metrics: Metrics,
    health: Health,
    seen: Vec<Version>,
}

/// A path, with its inode, size and change time if it exists.
type Version = (PathBuf, Option<(u64, u64, i64, i64)>);

impl Reloader {
    pub fn new(
        sources: EngineSources,
        bindings: Vec<SourceOptions>,
        engine: watch::Sender<Arc<Engine>>,
        metrics: Metrics,
        health: Health,
    ) -> Self {
        let mut reloader = Self { sources, bindings, engine, metrics, health, seen: Vec::new() };
        reloader.seen = reloader.versions();
        reloader.declare_bound();
        reloader
    }

    pub async fn run(mut self, mut hangups: Signal) {
        loop {
            let asked = tokio::select! {
                _ = hangups.recv() => true,
                () = tokio::time::sleep(POLL_INTERVAL), if !self.sources.paths.is_empty() => false,
            };
            let versions = self.versions();
            if asked || versions != self.seen {
                self.seen = versions;
                tokio::task::block_in_place(|| self.reload());
            }
        }
    }

    fn reload(&self) {
        match self.load() {
            Ok(engine) => {
                self.engine.send_replace(engine);
                self.declare_bound();
                self.health.note_contract_reload(None);
                tracing::info!("reloaded the contracts");
            }
            Err(error) => {
                tracing::warn!("keeping the old contracts until this is mended:\n{error}");
                self.health.note_contract_reload(Some(error.to_string()));
            }
        }
    }

    fn load(&self) -> anyhow::Result<Arc<Engine>> {
        let engine = self.sources.load()?;
        for binding in &self.bindings {
            Checker::new(&engine, &binding.contracts)?;
        }
        Ok(engine)
    }

    fn declare_bound(&self) {
        for binding in &self.bindings {
            for contract in &binding.contracts {
                self.metrics.declare(binding.service.as_deref(), contract);
            }
        }
    }

    fn versions(&self) -> Vec<Version> {
        let mut paths = self.engine.borrow().contracts.files();
        for path in &self.sources.paths {
            paths.push(path.clone());
            paths.extend(path.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()));
        }
        paths.sort();
        paths.dedup();
        // A directory may also hold logs or the store, whose changes are no reason to reload.
        paths.retain(|path| {
            self.sources.paths.contains(path) || path.extension().is_some_and(|end| end == "toml")
        });
        let version = |path: PathBuf| {
            let file = path.metadata().ok().filter(|file| !file.is_dir());
            (path, file.map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec())))
        };
        paths.into_iter().map(version).collect()
    }
}
