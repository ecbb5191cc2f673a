//! The event loop around the tailer and the pipes: when to poll, when to commit, when to sleep and when to end.
//!
//! Each round retries a failed commit, checks for changes, reads up to one batch, and sends that to the
//! writer if it is due. The thread sleeps when there is nothing more to read. While the store refuses
//! writes, nothing is read, so files wait on disk and a pipe's writer blocks.
//!
//! A full batch is sent at once, and so is the first record after a quiet spell. Otherwise records are
//! gathered for [`limits::MIN_COMMIT_INTERVAL`]. Busy files are polled at that same interval, so one round
//! reads and commits all that was written in between. A record that has waited for later lines is sent at once.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::bail;
use rustix::process::{Resource, getrlimit};

use super::checkpoint::Checkpoints;
use super::content::{FileStat, may_pass};
use super::context::ReadContext;
use super::discover::listing::{ExcludedFiles, Listing};
use super::discover::pattern::SourcePattern;
use super::pipe::Pipe;
use super::state::TailedLog;
use super::status::DiscoveryStatus;
use super::tailer::Tailer;
use super::watch::schedule::Schedule;
use super::watch::wakeup::Wakeup;
use super::watch::watcher::Watcher;
use super::{FileSource, Settings, Until, limits};
use crate::model::{FaultKind, Table, time};
use crate::source::{SourceContext, SourceOptions};
use crate::writer::BatchSender;

/// The most rescans during shutdown, so that files that keep being rotated cannot keep errd from exiting.
const FINAL_RESCANS: usize = 32;

pub struct TailLoop {
    source_context: SourceContext,
    until: Until,
    context: ReadContext,
    tailer: Tailer,
    pipes: Vec<Pipe>,
    sender: BatchSender,
    wakeup: Wakeup,
    watcher: Watcher,
    schedule: Schedule,
    discovery_status: DiscoveryStatus,
    /// When the current round began. All waits count from this, so those of equal length end together.
    round_start: Instant,
    /// A batch that is not full waits until this time.
    next_commit: Instant,
    /// When the first record that waits for later lines is due.
    next_release: Option<Instant>,
    has_sent_batch: bool,
    /// Whether some of the input that existed at the start may not be stored yet.
    has_backlog: bool,
    /// When there was first nothing more to read.
    first_idle: Option<Instant>,
}

impl TailLoop {
    pub fn for_files(
        sources: &[FileSource],
        settings: &Settings,
        until: Until,
        source_context: &SourceContext,
    ) -> anyhow::Result<Self> {
        let mut patterns = Vec::new();
        for (index, source) in sources.iter().enumerate() {
            patterns.extend(source.patterns.iter().map(|pattern| SourcePattern::new(pattern.clone(), index)));
        }
        let excluded = ExcludedFiles {
            data_dir: source_context.data_dir.canonicalize().ok(),
            own_log: stderr_stat().ok(),
        };
        let saved = Checkpoints::decode(&source_context.reader.entries(Table::Checkpoints)?)?;
        let tailer = Tailer::new(patterns, excluded, saved, time::now());
        let options = sources.iter().map(|source| source.options.clone());
        let mut tail_loop = Self::new(options, tailer, settings, until, source_context)?;
        if settings.notifications && until == Until::Stopped {
            tail_loop.watcher = Watcher::start(tail_loop.wakeup.waker());
        }
        Ok(tail_loop)
    }

    /// A loop with one pipe and no patterns.
    pub fn for_stdin(
        options: &SourceOptions,
        until: Until,
        source_context: &SourceContext,
    ) -> anyhow::Result<Self> {
        let tailer = Tailer::new(Vec::new(), ExcludedFiles::default(), Checkpoints::default(), time::now());
        let mut tail_loop =
            Self::new([options.clone()], tailer, &Settings::default(), until, source_context)?;
        tail_loop.pipes.push(Pipe::stdin(Path::new("stdin"), 0, &tail_loop.context)?);
        Ok(tail_loop)
    }

    fn new(
        options: impl IntoIterator<Item = SourceOptions>,
        tailer: Tailer,
        settings: &Settings,
        until: Until,
        source_context: &SourceContext,
    ) -> anyhow::Result<Self> {
        let mut source_context = source_context.clone();
        let half_of_ulimit =
            getrlimit(Resource::Nofile).current.map_or(usize::MAX, |limit| limit as usize / 2);
        let max_open_files = half_of_ulimit.min(limits::OPEN_FILES);
        let engine = source_context.engine.borrow_and_update().clone();
        Ok(Self {
            context: ReadContext::new(options, &engine, source_context.health.clone(), max_open_files)?,
            sender: BatchSender::new(source_context.writer.clone(), limits::RETRY_DELAY),
            wakeup: Wakeup::new(&source_context.stop)?,
            schedule: Schedule::new(settings.poll_interval.0, Instant::now()),
            watcher: Watcher::disabled(),
            discovery_status: DiscoveryStatus::default(),
            pipes: Vec::new(),
            round_start: Instant::now(),
            next_commit: Instant::now(),
            next_release: None,
            has_sent_batch: false,
            has_backlog: true,
            first_idle: None,
            tailer,
            until,
            source_context,
        })
    }

    pub fn run(mut self) -> anyhow::Result<()> {
        while self.until == Until::Stopped && !self.is_stop_requested() && !self.has_input_ended() {
            self.begin_round();
            self.check_for_changes();
            let has_more = self.read_and_send()?;
            if !has_more {
                let next_check = self.schedule.next_check(self.tailer.needs_rescan());
                let backlog_check = self.check_backlog();
                self.sleep(backlog_check.map_or(next_check, |time| time.min(next_check)));
            }
        }
        self.finish()?;
        self.finish_backlog();
        self.report_unread_input()
    }

    /// Call it when there is nothing more to read. It reports the end of the backlog once that is stored, and
    /// returns a time if it must be called again then.
    fn check_backlog(&mut self) -> Option<Instant> {
        if !self.has_backlog {
            return None;
        }
        let wait_end = *self.first_idle.get_or_insert(self.round_start) + limits::BACKLOG_WAIT;
        let may_have_more = self.has_open_pipes() || self.next_release.is_some();
        if may_have_more && self.round_start < wait_end {
            return Some(wait_end);
        }
        if !self.context.batch.has_output() && !self.tailer.needs_rescan() {
            self.sender.flush();
            if !self.is_store_refusing() {
                self.finish_backlog();
            }
        }
        None
    }

    fn finish_backlog(&mut self) {
        if std::mem::take(&mut self.has_backlog) {
            self.context.health.finish_backlog(self.source_context.reader.stats().last_sequence);
        }
    }

    /// Fails if a pipe could not be read or, with `--once`, if a pattern or a file could not.
    fn report_unread_input(&self) -> anyhow::Result<()> {
        let mut problems: Vec<_> =
            self.pipes.iter().filter_map(|pipe| pipe.status().detail.clone()).collect();
        if self.until == Until::End {
            let logs = self.tailer.logs();
            problems.extend(self.discovery_status.problems());
            problems.extend(logs.iter().filter(|log| log.source().is_some()).filter_map(TailedLog::problem));
            logs.iter().for_each(|log| log.warn_if_mid_object(&self.context.health));
        }
        let problems: Vec<_> = problems.iter().map(|problem| self.context.health.shown(problem)).collect();
        match problems.as_slice() {
            [] => Ok(()),
            [problem] => bail!("{problem}"),
            [problem, rest @ ..] => bail!("{problem} (and {} more like it)", rest.len()),
        }
    }

    fn is_stop_requested(&self) -> bool {
        self.source_context.stop.is_cancelled()
    }

    fn is_store_refusing(&self) -> bool {
        self.sender.refusal().is_some()
    }

    fn is_stdin_loop(&self) -> bool {
        self.tailer.patterns().is_empty()
    }

    /// Whether standard input has ended and all of it has been sent. Patterns can always match more files.
    fn has_input_ended(&self) -> bool {
        self.is_stdin_loop()
            && !self.has_open_pipes()
            && !self.context.batch.has_output()
            && !self.is_store_refusing()
    }

    fn has_open_pipes(&self) -> bool {
        self.pipes.iter().any(|pipe| pipe.input().is_some())
    }

    /// Reads each file to its current end and commits everything. Pipes are read until their writers close
    /// them, unless errd has been asked to stop.
    fn finish(&mut self) -> anyhow::Result<()> {
        self.context.is_finishing = true;
        self.tailer.request_rescan();
        let mut rescans_left = FINAL_RESCANS;
        let mut refused_since = None;
        loop {
            self.begin_round();
            if self.tailer.needs_rescan() && rescans_left > 0 {
                rescans_left -= 1;
                self.rescan();
            }
            if self.is_stop_requested() && !self.is_store_refusing() {
                self.drain_pipes()?;
            }
            let has_more = self.read_and_send()? || (self.tailer.needs_rescan() && rescans_left > 0);
            if !has_more {
                self.tailer.request_full_flush(&self.context);
                self.sender.flush();
            }

            if let Some(refusal) = self.sender.refusal() {
                let since = refused_since.get_or_insert_with(Instant::now);
                if since.elapsed() >= limits::GIVE_UP_AFTER {
                    bail!(
                        "not everything was stored; the next run resumes each file at its last commit: {refusal}"
                    );
                }
                std::thread::sleep(limits::RETRY_DELAY);
            } else if has_more {
                refused_since = None;
            } else if self.has_open_pipes() {
                self.sleep(Instant::now() + limits::IDLE_TIMEOUT);
            } else if !self.has_unsent_work() {
                return Ok(());
            }
        }
    }

    /// Reads what is buffered in each pipe, and closes it.
    fn drain_pipes(&mut self) -> anyhow::Result<()> {
        for index in 0..self.pipes.len() {
            self.pipes[index].limit_remaining_input();
            while self.pipes[index].read_turn(&mut self.context) {
                self.send_batch()?;
                if self.is_store_refusing() {
                    return Ok(());
                }
            }
            self.pipes[index].close(&mut self.context);
        }
        Ok(())
    }

    fn begin_round(&mut self) {
        self.context.now = time::now();
        self.round_start = Instant::now();
        self.sender.retry_if_due();
        if self.source_context.engine.has_changed().unwrap_or(false) {
            let engine = self.source_context.engine.borrow_and_update().clone();
            self.context.set_engine(&engine);
            self.tailer.reload_engine(&self.context);
            for pipe in &mut self.pipes {
                pipe.reload_engine(&self.context);
            }
        }
    }

    /// Handles the watcher's events, and polls and rescans if the schedule says so.
    fn check_for_changes(&mut self) {
        let events = self.watcher.take_events();
        let now = self.round_start;
        for path in &events.written {
            self.tailer.poll_path(path, &self.context);
        }
        let has_flood_begun = self.schedule.record_events(events.others, now);
        if has_flood_begun {
            self.watcher.watch_only([]);
        }
        self.schedule.record_writes(events.writes, now);
        let is_busy = self.schedule.is_busy(now);
        let may_have_missed_change = self.watcher.report_writes(!is_busy);
        if may_have_missed_change {
            self.tailer.poll(&self.context);
        }
        if events.needs_rescan
            || self.schedule.is_rescan_overdue(now)
            || self.tailer.is_retry_due(&self.context)
        {
            self.tailer.request_rescan();
        }
        let is_release_due = self.next_release.is_some_and(|due| now >= due);
        if is_release_due {
            self.next_commit = now;
        }
        // Polling just before a commit brings the polls of busy files into step with the commits.
        let will_commit = self.is_commit_due() && self.has_unsent_work();
        if self.schedule.is_poll_due(now) || (is_busy && will_commit) || is_release_due {
            let was_change_known = self.tailer.needs_rescan();
            let has_changed = self.tailer.poll(&self.context);
            let is_watched = self.watcher.is_watching_all() || self.is_stdin_loop();
            self.schedule.record_poll(is_watched, has_changed && !was_change_known, now);
        }
        if self.tailer.needs_rescan() && self.schedule.may_rescan(now) {
            let listing = self.rescan();
            if !self.schedule.is_flooded(now) && !listing.is_incomplete {
                let has_new_watches = self.watcher.watch_only(listing.directories.keys());
                // A change between the rescan and the start of a watch causes no notification.
                if has_new_watches {
                    self.tailer.poll(&self.context);
                }
            }
            self.schedule.record_rescan(now, Instant::now());
        }
    }

    fn rescan(&mut self) -> Listing {
        let listing = self.tailer.rescan(&mut self.context);
        if !self.is_stdin_loop() && !listing.is_incomplete {
            self.close_unlisted_pipes(&listing);
        }
        let pipe_errors = self.open_new_pipes(&listing);
        if pipe_errors.iter().any(|(_, error)| may_pass(error)) {
            self.tailer.retry_later(&self.context);
        }
        let will_wait = self.until == Until::Stopped;
        self.discovery_status.update(&listing, &self.tailer, &pipe_errors, will_wait, &self.context.health);
        listing
    }

    /// Closes the pipes that have been deleted, once they are idle.
    fn close_unlisted_pipes(&mut self, listing: &Listing) {
        let is_listed =
            |pipe: &Pipe| listing.pipes.iter().any(|(found, _)| pipe.is_same_file(&found.metadata));
        for mut pipe in self.pipes.extract_if(.., |pipe| !is_listed(pipe) && pipe.is_idle()) {
            pipe.close(&mut self.context);
            self.context.health.remove_source(&pipe.status().name);
        }
    }

    /// Returns the pipes that could not be opened.
    fn open_new_pipes(&mut self, listing: &Listing) -> Vec<(PathBuf, io::Error)> {
        let mut errors = Vec::new();
        for (found, pattern) in &listing.pipes {
            if self.pipes.iter().any(|pipe| pipe.is_same_file(&found.metadata)) {
                continue;
            }
            match Pipe::open(found, self.tailer.patterns()[*pattern].source, &self.context) {
                Ok(pipe) => self.pipes.push(pipe),
                Err(error) => errors.push((found.name.clone(), error)),
            }
        }
        errors
    }

    /// Reads up to one batch, and sends it if it is due. Returns whether there may be more to read.
    fn read_and_send(&mut self) -> anyhow::Result<bool> {
        if self.is_store_refusing() {
            self.tailer.abandon_deleted(&self.context);
            return Ok(false);
        }
        if !self.pipes.is_empty() {
            // The first pipe may fill the batch, so a different one goes first each round.
            self.pipes.rotate_left(1);
        }
        let mut has_more = false;
        for pipe in &mut self.pipes {
            has_more |= pipe.read_turn(&mut self.context);
        }
        has_more |= self.tailer.read(&mut self.context);
        self.next_release = self.context.next_release.take().map(|wait| self.round_start + wait);
        if self.context.batch.output.faults.count(FaultKind::Truncation) > 0 {
            self.schedule.record_truncation(self.round_start);
        }

        let is_ending = self.context.is_finishing || self.is_stdin_loop();
        let is_last_batch = !has_more && is_ending && !self.has_open_pipes();
        if self.context.batch.is_full() || !self.has_sent_batch || is_last_batch {
            self.send_batch()?;
        } else if !has_more && self.is_commit_due() {
            let was_sent = self.send_batch()?;
            if was_sent {
                self.next_commit = self.round_start + limits::MIN_COMMIT_INTERVAL;
            }
        }
        Ok(has_more)
    }

    fn is_commit_due(&self) -> bool {
        self.round_start >= self.next_commit
    }

    fn has_unsent_work(&self) -> bool {
        self.context.batch.has_output() || self.tailer.has_checkpoints_due()
    }

    /// Ends the current batch, and sends it with its checkpoints unless there is nothing to store. Returns
    /// whether it sent one.
    fn send_batch(&mut self) -> anyhow::Result<bool> {
        let checkpoints = self.tailer.take_checkpoints(&self.context)?;
        let has_work = self.context.batch.has_output() || !checkpoints.is_empty();
        let mut batch = self.context.batch.take();
        if has_work {
            batch.changes = checkpoints;
            self.sender.send(batch);
            self.has_sent_batch = true;
        }
        Ok(has_work)
    }

    /// Sleeps until `deadline`, a notification, input on a pipe, a pending commit or a held record. While a retry
    /// is pending, it sleeps for that instead.
    fn sleep(&mut self, mut deadline: Instant) {
        if self.is_store_refusing() {
            // Notifications are ignored here, because a busy file would wake the loop constantly.
            std::thread::sleep(limits::RETRY_DELAY / 4);
            return;
        }
        if let Some(release) = self.next_release {
            deadline = deadline.min(release);
        }
        if self.has_unsent_work() {
            deadline = deadline.min(self.next_commit);
        } else {
            // No later batch may come for a long time, so learn now whether the last one has to be sent again.
            self.sender.flush();
        }
        if !self.is_store_refusing() {
            let pipes: Vec<_> = self.pipes.iter().filter_map(Pipe::input).collect();
            self.wakeup.wait(&pipes, deadline.saturating_duration_since(Instant::now()));
        }
    }
}

fn stderr_stat() -> io::Result<FileStat> {
    let stderr = File::from(io::stderr().as_fd().try_clone_to_owned()?);
    Ok(FileStat::of(&stderr.metadata()?))
}
