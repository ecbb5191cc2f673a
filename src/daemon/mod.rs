//! Starts the parts of a running errd, connects them, and stops them.
//!
//! Shutdown goes in the order in which records flow, so that nothing is lost:
//!
//! 1. `stop` is cancelled. The sources read to the end and commit, and the server finishes its requests.
//! 2. `drain` is cancelled. The exports send what is left, until `shutdown_deadline`.
//! 3. The writer commits what is in its queue, such as the exports' cursors, and exits.

mod reload;
mod signals;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use crate::authoring;
use crate::clock::Clock;
use crate::config::{EngineSources, Setup};
use crate::export::metrics::Metrics;
use crate::export::{ExportContext, alert};
use crate::health::Health;
use crate::limits;
use crate::lookup::Lookup;
use crate::model::text::counted;
use crate::pipeline::Engine;
use crate::server::Api;
use crate::source::file::Until;
use crate::source::{SourceContext, file, spool, stdin};
use crate::store::Store;
use crate::writer::Writer;
use reload::Reloader;
use signals::Signals;

pub fn run(setup: Setup, until: Until, health: Health) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(limits::RUNTIME_THREADS)
        .max_blocking_threads(limits::BLOCKING_THREADS)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(async {
        let signals = Signals::listen()?;
        Daemon::start(setup, until, health)?.serve(until, signals).await
    });
    // Do not wait for blocking work that was still running at the deadline.
    runtime.shutdown_background();
    outcome
}

/// Keeps a copy of the contracts in the data directory, from now on and after each reload. Only
/// `errd contract learn --extend` reads it, so the daemon goes on if it cannot be written.
fn keep_contracts_saved(data_dir: PathBuf, mut engine: watch::Receiver<Arc<Engine>>) {
    let save = move |engine: Arc<Engine>| {
        if let Err(error) = authoring::save_contracts(&data_dir, &engine.contracts) {
            tracing::warn!("cannot keep a copy of the contracts in {}: {error}", data_dir.display());
        }
    };
    save(engine.borrow_and_update().clone());
    tokio::spawn(async move {
        while engine.changed().await.is_ok() {
            let reloaded = engine.borrow_and_update().clone();
            tokio::task::block_in_place(|| save(reloaded));
        }
    });
}

struct Daemon {
    context: SourceContext,
    drain: CancellationToken,
    deadline: Duration,
    /// The sequence number of the last record that was stored before this run.
    sequence_at_start: u64,
    sources: JoinSet<Result<()>>,
    server: JoinHandle<()>,
    exports: JoinSet<()>,
    writer: JoinHandle<std::thread::Result<()>>,
}

impl Daemon {
    fn start(setup: Setup, until: Until, health: Health) -> Result<Self> {
        let Setup { config, instance, engine, source_options, files, stdin, server, alerts, otlp, fleet } =
            setup;
        let store_arguments = config.store_arguments();
        let store = Store::open(&config.data_dir, config.retention.clone())?;
        let listeners = server.bind(&config.socket())?;
        let reader = store.reader();
        let stats = reader.stats();
        tracing::info!("storing in {} ({})", config.data_dir.display(), counted(stats.records, "record"));
        store.log_unexpected_retention(&config.retention);

        let (engine_sender, engine) = watch::channel(engine);
        let metrics = Metrics::new(&config.metrics, engine.clone(), reader.clone(), health.clone());
        let reloader = Reloader::new(
            EngineSources::of(&config),
            source_options,
            engine_sender,
            metrics.clone(),
            health.clone(),
        );
        tokio::spawn(reloader.run(signals::hangups()?));
        keep_contracts_saved(config.data_dir.clone(), engine.clone());

        let clock = Clock::System;
        let last_notification = alert::last_sequence(&reader)?;
        let counters = metrics.clone();
        let observer = Box::new(move |records: &[_]| counters.observe(records));
        let (writer, thread) =
            Writer::start(store, config.drift, engine.clone(), health.clone(), observer, clock.clone())?;
        let stop = CancellationToken::new();
        let drain = CancellationToken::new();
        let export_context = ExportContext {
            reader: reader.clone(),
            writer: writer.clone(),
            health: health.clone(),
            clock,
            instance: instance.clone(),
            drain: drain.clone(),
        };
        let lookup = Lookup::new(reader.clone(), fleet.clone(), health.clone(), &config.data_dir, instance);
        let context =
            SourceContext { engine, writer, reader, health, data_dir: config.data_dir, stop: stop.clone() };

        tracing::info!("listening on {}", listeners.url());
        let api = Api { context: context.clone(), lookup, metrics: metrics.clone(), store_arguments };
        // A stream through the tap may never end, so connections get only half of the shutdown deadline.
        let deadline = config.shutdown_deadline.0;
        let server = tokio::spawn(listeners.serve(api, stop, deadline / 2));

        let readers = usize::from(!files.is_empty()) + usize::from(stdin.is_some());
        context.health.expect_backlogs(readers, stats.last_sequence);

        let mut exports = JoinSet::new();
        exports.spawn(alerts.run(export_context.clone(), last_notification));
        if let Some(otlp) = otlp {
            exports.spawn(otlp.run(export_context.clone(), metrics));
        }
        if let Some(fleet) = fleet {
            exports.spawn(fleet.ship(export_context));
        }

        let mut sources = JoinSet::new();

        if files.is_empty() && stdin.is_none() {
            tracing::info!("following no files; name some after `errd run`, or `-` for standard input");
        }
        if !files.is_empty() {
            let context = context.clone();
            sources.spawn_blocking(move || file::follow(&files, &config.follow, until, &context));
        }
        if let Some(options) = stdin {
            let context = context.clone();
            sources.spawn_blocking(move || stdin::follow(&options, until, &context));
        }
        sources.spawn(spool::follow(context.clone(), until));

        Ok(Self {
            context,
            drain,
            deadline,
            sequence_at_start: stats.last_sequence,
            sources,
            server,
            exports,
            writer: tokio::task::spawn_blocking(|| thread.join()),
        })
    }

    async fn serve(mut self, until: Until, mut signals: Signals) -> Result<()> {
        let outcome = self.read_sources(until, &mut signals).await;
        if self.writer.is_finished() {
            return outcome;
        }
        tokio::select! {
            () = self.drain_exports() => {}
            _ = signals.next() => tracing::warn!("stopping at once; what is pending goes out after the next start"),
        }
        let writer = self.context.writer.clone();
        tokio::task::spawn_blocking(move || writer.stop());
        self.writer.await?.map_err(|_| panic_error("the writer"))?;
        let stored = self.context.reader.stats().last_sequence.saturating_sub(self.sequence_at_start);
        tracing::info!("stopped after storing {}", counted(stored, "record"));
        outcome
    }

    /// Returns when every source has committed its last batch. The first to fail stops the others.
    async fn read_sources(&mut self, until: Until, signals: &mut Signals) -> Result<()> {
        let stop = &self.context.stop;
        let mut outcome = Ok(());
        loop {
            tokio::select! {
                ended = self.sources.join_next() => match ended {
                    None => return outcome,
                    Some(ended) => {
                        outcome = outcome.and(ended.context("a source failed").flatten());
                        // With `--once` the other sources end by themselves, so let them finish.
                        if outcome.is_err() && until == Until::Stopped {
                            stop.cancel();
                        }
                    }
                },
                signal = signals.next() => {
                    if stop.is_cancelled() {
                        return Err(anyhow!("stopped by a second {signal}; the next start reads the rest"));
                    }
                    tracing::info!("{signal}: reading to the end, then stopping");
                    stop.cancel();
                }
                Some(Err(_)) = self.exports.join_next() => {
                    outcome = outcome.and(Err(panic_error("an export")));
                    stop.cancel();
                }
                _ = &mut self.writer => return Err(panic_error("the writer")),
            }
        }
    }

    /// Lets requests in flight finish, then the exports, all within the deadline.
    async fn drain_exports(&mut self) {
        let start = Instant::now();
        self.context.stop.cancel();
        // The server's last step stores what it held in memory, so it must not be aborted.
        let _ = (&mut self.server).await;
        self.drain.cancel();
        let all_sent = async { while self.exports.join_next().await.is_some() {} };
        if timeout_at(start + self.deadline, all_sent).await.is_err() {
            tracing::warn!(
                "`shutdown_deadline` passed with deliveries pending; they go out after the next start"
            );
            self.exports.abort_all();
        }
    }
}

fn panic_error(part: &str) -> anyhow::Error {
    anyhow!("{part} ended on a bug in errd; committed records are safe, so start it again and report the log")
}
