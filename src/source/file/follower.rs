//! The loop around the tailer and the pipes: when to look, when to commit, when to sleep and when to end.

use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::bail;
use rustix::process::{Resource, getrlimit};

use super::alarm::{Wakeup, wait_for_input};
use super::census::{Census, Excluded, Wanted};
use super::checkpoint::Checkpoints;
use super::content::FileStat;
use super::desk::ReadContext;
use super::hints::Watcher;
use super::log::TailedLog;
use super::notices::Notices;
use super::pipe::Pipe;
use super::schedule::Schedule;
use super::tailer::Tailer;
use super::{FileSource, Settings, Until, limits};
use crate::model::{Table, time};
use crate::source::{SourceContext, SourceOptions};
use crate::writer::BatchSender;

/// Files that keep being rotated must not keep errd from ending.
const FINAL_SURVEYS: usize = 32;

pub struct TailLoop {
    context: SourceContext,
    until: Until,
    desk: ReadContext,
    tailer: Tailer,
    pipes: Vec<Pipe>,
    sender: BatchSender,
    alarm: Wakeup,
    hints: Watcher,
    schedule: Schedule,
    notices: Notices,
    sent_at: Option<Instant>,
}

impl TailLoop {
    pub fn of_files(
        sources: &[FileSource],
        settings: &Settings,
        until: Until,
        context: &SourceContext,
    ) -> anyhow::Result<Self> {
        let patterns = sources
            .iter()
            .enumerate()
            .flat_map(|(index, source)| source.patterns.iter().map(move |it| (it, index)));
        let wanted = patterns.map(|(pattern, source)| Wanted::new(pattern.clone(), source)).collect();
        let own_log =
            std::io::stderr().as_fd().try_clone_to_owned().and_then(|it| std::fs::File::from(it).metadata());
        let excluded = Excluded {
            data_dir: context.data_dir.canonicalize().ok(),
            own_log: own_log.ok().as_ref().map(FileStat::of),
        };
        let saved = Checkpoints::decode(&context.reader.entries(Table::Checkpoints)?)?;
        let tailer = Tailer::new(wanted, excluded, saved, time::now());
        let bindings = sources.iter().map(|source| source.binding.clone());
        let mut follower = Self::new(bindings, tailer, settings, until, context)?;
        if settings.notifications && until == Until::Stopped {
            follower.hints = Watcher::start(follower.alarm.waker());
        }
        Ok(follower)
    }

    pub fn of_stdin(binding: &SourceOptions, until: Until, context: &SourceContext) -> anyhow::Result<Self> {
        let tailer = Tailer::new(Vec::new(), Excluded::default(), Checkpoints::default(), time::now());
        let mut follower = Self::new([binding.clone()], tailer, &Settings::default(), until, context)?;
        follower.pipes.push(Pipe::stdin(Path::new("stdin"), 0, &follower.desk)?);
        Ok(follower)
    }

    fn new(
        bindings: impl IntoIterator<Item = SourceOptions>,
        tailer: Tailer,
        settings: &Settings,
        until: Until,
        context: &SourceContext,
    ) -> anyhow::Result<Self> {
        let mut context = context.clone();
        let half_of_limit =
            getrlimit(Resource::Nofile).current.map_or(usize::MAX, |limit| limit as usize / 2);
        let engine = context.engine.borrow_and_update().clone();
        Ok(Self {
            desk: ReadContext::new(
                bindings,
                &engine,
                context.health.clone(),
                half_of_limit.min(limits::OPEN_FILES),
            )?,
            sender: BatchSender::new(context.writer.clone(), limits::RETRY_PAUSE),
            alarm: Wakeup::new(&context.stop)?,
            schedule: Schedule::new(settings.poll_interval.0, Instant::now()),
            hints: Watcher::none(),
            notices: Notices::default(),
            pipes: Vec::new(),
            sent_at: None,
            tailer,
            until,
            context,
        })
    }

    pub fn run(mut self) -> anyhow::Result<()> {
        while self.until == Until::Stopped && !self.context.stop.is_cancelled() && !self.has_no_more_input() {
            self.begin_round();
            self.look();
            if !self.work()? {
                self.sleep(self.schedule.next_look(self.tailer.needs_survey()));
            }
        }
        self.finish()?;
        let logs = self.tailer.logs.iter().filter(|log| log.source.is_some()).filter_map(TailedLog::trouble);
        let mut problems: Vec<_> = self.pipes.iter().filter_map(|pipe| pipe.status.detail.clone()).collect();
        if self.until == Until::End {
            problems.extend(self.notices.problems().chain(logs));
            self.tailer.logs.iter().for_each(TailedLog::warn_if_cut_off);
        }
        match problems.as_slice() {
            [] => Ok(()),
            [problem] => bail!("{problem}"),
            [problem, rest @ ..] => bail!("{problem} (and {} more like it)", rest.len()),
        }
    }

    /// True of standard input once it has ended and is stored.
    fn has_no_more_input(&self) -> bool {
        self.tailer.wanted.is_empty()
            && !self.has_open_pipes()
            && !self.desk.has_output()
            && self.sender.refusal().is_none()
    }

    fn has_open_pipes(&self) -> bool {
        self.pipes.iter().any(|pipe| pipe.input().is_some())
    }

    /// Reads to the end of what exists now, and of each pipe unless errd is told to stop.
    fn finish(&mut self) -> anyhow::Result<()> {
        self.desk.is_finishing = true;
        self.tailer.request_survey();
        let (mut surveys, mut refused_since) = (0, None);
        loop {
            self.begin_round();
            if self.tailer.needs_survey() && surveys < FINAL_SURVEYS {
                surveys += 1;
                self.survey();
            }
            if self.context.stop.is_cancelled() && self.sender.refusal().is_none() {
                self.drain_pipes()?;
            }
            let has_more = self.work()? || (self.tailer.needs_survey() && surveys < FINAL_SURVEYS);
            if !has_more {
                self.tailer.save_all(&self.desk);
                self.sender.flush();
            }
            let is_stored = !self.desk.has_output() && !self.tailer.has_checkpoints_due();
            match self.sender.refusal() {
                Some(refusal)
                    if refused_since.get_or_insert_with(Instant::now).elapsed() >= limits::GIVE_UP_AFTER =>
                {
                    bail!("not everything was stored, and the next run reads files on from there: {refusal}")
                }
                Some(_) => std::thread::sleep(limits::RETRY_PAUSE),
                None if has_more => refused_since = None,
                None if self.has_open_pipes() => self.sleep(Instant::now() + limits::LINGER),
                None if is_stored => return Ok(()),
                None => {}
            }
        }
    }

    /// Takes what the pipes hold, which is at most a turn's worth, and closes them.
    fn drain_pipes(&mut self) -> anyhow::Result<()> {
        for index in 0..self.pipes.len() {
            let limit = self.pipes[index].status.read_bytes + limits::TURN_BYTES as u64;
            while self.pipes[index].status.read_bytes < limit && self.pipes[index].turn(&mut self.desk) {
                self.send()?;
                if self.sender.refusal().is_some() {
                    return Ok(());
                }
            }
            self.pipes[index].close(&mut self.desk);
        }
        Ok(())
    }

    fn begin_round(&mut self) {
        self.desk.now = time::now();
        self.sender.retry_if_due();
        if self.context.engine.has_changed().unwrap_or(false) {
            self.desk.set_rules(&self.context.engine.borrow_and_update().clone());
            self.tailer.take_up_rules(&self.desk);
            self.pipes.iter_mut().for_each(|pipe| pipe.take_up_rules(&self.desk));
        }
    }

    /// Finds out what has changed, as far as the schedule allows.
    fn look(&mut self) {
        let (news, now) = (self.hints.take(), Instant::now());
        news.written.iter().for_each(|path| self.tailer.look_at(path, &self.desk));
        if self.schedule.is_flood(news.events, now) {
            self.hints.watch([]);
        }
        if news.needs_survey || self.schedule.is_survey_overdue(now) {
            self.tailer.request_survey();
        }
        if self.schedule.is_poll_due(now) {
            let was_announced = self.tailer.needs_survey();
            let is_unannounced = self.tailer.poll(&self.desk) && !was_announced;
            let is_watched = self.hints.is_complete() || self.tailer.wanted.is_empty();
            self.schedule.note_poll(is_watched, is_unannounced, now);
        }
        if self.tailer.needs_survey() && self.schedule.may_survey(now) {
            let census = self.survey();
            // What happened between the survey and a new watch is announced by nobody.
            if !self.schedule.is_flooded(now) && self.hints.watch(census.directories.keys()) {
                self.tailer.poll(&self.desk);
            }
            self.schedule.note_survey(now, Instant::now());
        }
    }

    fn survey(&mut self) -> Census {
        let census = self.tailer.survey(&mut self.desk);
        let is_listed = |pipe: &Pipe| {
            census.streams.iter().any(|(it, _)| FileStat::of(&it.metadata).is_same_file(&pipe.stamp))
        };
        if !self.tailer.wanted.is_empty() {
            for mut pipe in self.pipes.extract_if(.., |pipe| !is_listed(pipe) && pipe.is_deserted()) {
                pipe.close(&mut self.desk);
                self.desk.health.remove_source(&pipe.status.name);
            }
        }
        let mut unopened = Vec::new();
        for (found, wanted) in &census.streams {
            if !self.pipes.iter().any(|pipe| pipe.stamp.is_same_file(&FileStat::of(&found.metadata))) {
                match Pipe::open(found, self.tailer.wanted[*wanted].source, &self.desk) {
                    Ok(pipe) => self.pipes.push(pipe),
                    Err(error) => unopened.push((found.name.clone(), error)),
                }
            }
        }
        self.notices.update(
            &census,
            &self.tailer,
            &unopened,
            self.until == Until::Stopped,
            &self.desk.health,
        );
        census
    }

    /// Reads up to a batch, and sends it when it is due. Returns whether there may be more to read.
    fn work(&mut self) -> anyhow::Result<bool> {
        if self.sender.refusal().is_some() {
            self.tailer.abandon_deleted(&self.desk);
            return Ok(false);
        }
        let mut has_more = false;
        if !self.pipes.is_empty() {
            // Whoever goes first may fill the batch, so they take it in turns.
            self.pipes.rotate_left(1);
        }
        for pipe in &mut self.pipes {
            has_more |= pipe.turn(&mut self.desk);
        }
        has_more |= self.tailer.read(&mut self.desk);
        let is_last = self.desk.is_finishing && !self.has_open_pipes();
        if self.desk.is_full()
            || (is_last && !has_more)
            || self.commit_due_at().is_none_or(|due| due <= Instant::now() && !has_more)
        {
            self.send()?;
        }
        Ok(has_more)
    }

    fn commit_due_at(&self) -> Option<Instant> {
        self.sent_at.map(|sent| sent + limits::COMMIT_GAP)
    }

    fn send(&mut self) -> anyhow::Result<()> {
        let changes = self.tailer.checkpoints(&self.desk)?;
        let (has_output, was_read) = (self.desk.has_output(), self.desk.bytes_read > 0);
        let mut batch = self.desk.take_batch();
        if has_output || was_read || !changes.is_empty() {
            self.sent_at = Some(Instant::now());
        }
        if has_output || !changes.is_empty() {
            batch.changes = changes;
            self.sender.send(batch);
        }
        Ok(())
    }

    fn sleep(&mut self, until: Instant) {
        let is_refused = self.sender.refusal().is_some();
        let has_unsent = self.desk.has_output() || self.tailer.has_checkpoints_due();
        let gap =
            self.commit_due_at().map_or(Duration::ZERO, |due| due.saturating_duration_since(Instant::now()));
        let inputs: Vec<_> = self.pipes.iter().filter_map(Pipe::input).collect();
        if is_refused {
            // Deaf to notifications, of which a busy file sends no end.
            std::thread::sleep(limits::RETRY_PAUSE / 4);
        } else if !gap.is_zero() || has_unsent {
            // Files can wait for the next commit. A pipe's writer would be held up.
            wait_for_input(&inputs, gap);
        } else {
            self.sender.flush();
            if self.sender.refusal().is_none() {
                self.alarm.wait(&inputs, until.saturating_duration_since(Instant::now()));
            }
        }
    }
}
