//! Tells the user what is being read and what is not, in errd's own log and through [`Health`], which
//! feeds `errd status` and the metrics.
//!
//! A log reports its own status. [`DiscoveryStatus`] reports what has no log: a pattern that matches
//! nothing, or a path that cannot be searched. A problem is logged when it begins, not at every rescan.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use super::checkpoint::ReadProgress;
use super::content::describe_read_error;
use super::context::ReadContext;
use super::discover::listing::{Listing, NoMatchReason};
use super::state::{Generation, Presence, TailedLog};
use super::tailer::Tailer;
use crate::health::{Health, SourceState, SourceStatus};
use crate::model::Origin;
use crate::model::text::counted;

/// How many names one log line lists.
const NAMES_PER_LINE: usize = 3;

impl TailedLog {
    /// Why one of its files cannot be read, and what the user can do about it.
    pub fn problem(&self) -> Option<String> {
        if let Some((path, error)) = self.open_error() {
            return Some(describe_read_error(path, error));
        }
        self.generations()
            .iter()
            .find_map(|generation| Some(describe_read_error(generation.path(), generation.error()?)))
    }

    /// `--once` calls this at its end, since it does not wait for the rest of an envelope.
    pub fn warn_if_mid_object(&self, health: &Health) {
        if self.generations().iter().any(Generation::is_mid_object) {
            tracing::warn!(
                "{} ends inside a JSON object, which a later run stores once the rest is written; `errd check` shows it now",
                health.shown(&self.saved().name.to_string_lossy())
            );
        }
    }

    /// Whether it appears in the status. A log that only has gone or preexisting generations does not.
    fn is_shown(&self) -> bool {
        let is_current = |generation: &Generation| {
            generation.presence() != Presence::Gone && !generation.saved().is_preexisting
        };
        self.has_live_file() || self.open_error().is_some() || self.generations().iter().any(is_current)
    }

    /// Publishes its status, with `read_bytes` and `records` added to its totals.
    pub fn report_status(&mut self, context: &ReadContext, read_bytes: u64, records: u64) {
        let source = match self.source() {
            Some(source) if self.is_shown() => source,
            _ => return self.withdraw_status(&context.health),
        };
        let previous = self.published_status();
        let problem = self.problem();
        let had_problem = previous.is_some_and(|status| status.detail.is_some());
        if !had_problem && let Some(problem) = &problem {
            tracing::warn!("{}", context.health.shown(problem));
        }

        let present = || self.generations().iter().filter(|generation| generation.is_present());
        let is_finished_archive = |generation: &Generation| {
            self.is_live(generation) && generation.saved().progress == ReadProgress::Complete
        };
        let state = if problem.is_some() {
            SourceState::Unreadable
        } else if present().any(Generation::is_behind) {
            SourceState::Reading
        } else if present().any(is_finished_archive) {
            SourceState::Finished
        } else {
            SourceState::Following
        };
        let last_read =
            if read_bytes > 0 { Some(context.now) } else { previous.and_then(|status| status.last_read) };
        let Origin { source: name, service, .. } = self.origin(source, context);
        let status = SourceStatus {
            name,
            service,
            state,
            detail: problem,
            read_bytes: read_bytes + previous.map_or(0, |status| status.read_bytes),
            lag_bytes: present().map(Generation::lag).sum(),
            records: records + previous.map_or(0, |status| status.records),
            last_read,
        };
        self.publish_status(status, &context.health);
    }
}

/// What the user has been told about the results of discovery.
#[derive(Debug, Default)]
pub struct DiscoveryStatus {
    /// The paths and patterns that currently give nothing to read, each with the reason.
    problems: BTreeMap<String, PatternProblem>,
    /// The current files and pipes, all of which have had their "following" line.
    announced: HashSet<PathBuf>,
    is_past_first_rescan: bool,
}

#[derive(Clone, Debug, PartialEq)]
struct PatternProblem {
    state: SourceState,
    detail: String,
}

impl DiscoveryStatus {
    /// Reports what has changed since the previous rescan. `will_wait` is false for `--once`.
    pub fn update(
        &mut self,
        listing: &Listing,
        tailer: &Tailer,
        pipe_errors: &[(PathBuf, io::Error)],
        will_wait: bool,
        health: &Health,
    ) {
        if !listing.is_incomplete {
            self.announce_new_files(listing, will_wait, health);
        }
        let mut problems = BTreeMap::new();
        for (path, error) in listing.errors.iter().chain(pipe_errors) {
            problems.insert(path.display().to_string(), PatternProblem::unreadable(path, error));
        }
        problems.extend(pattern_problems(listing, tailer, will_wait));
        let shown_logs = tailer.logs().iter().filter_map(TailedLog::published_status);
        let log_names: HashSet<_> = shown_logs.map(|status| status.name.as_str()).collect();
        // The link of a log that is being read dangles between a rotation and the next write, which is no problem.
        problems
            .extend(dangling_link_problems(listing).filter(|(name, _)| !log_names.contains(name.as_str())));

        for name in self.problems.keys().filter(|&name| !problems.contains_key(name)) {
            // If a file has appeared under exactly this name, the status entry is now that file's.
            let is_now_a_file = self.announced.iter().any(|path| path.as_os_str() == name.as_str());
            if !is_now_a_file && !log_names.contains(name.as_str()) {
                health.remove_source(name);
            }
        }
        for (name, problem) in &problems {
            if self.problems.get(name) == Some(problem) {
                continue;
            }
            // `--once` reports problems in its final error. Files that disappear later need no warning.
            if will_wait && (!self.is_past_first_rescan || problem.state == SourceState::Unreadable) {
                tracing::warn!("{}", health.shown(&problem.detail));
            }
            health.set_source(problem.status(name));
        }
        self.problems = problems;
        self.is_past_first_rescan = true;
    }

    pub fn problems(&self) -> impl Iterator<Item = String> {
        self.problems.values().map(|problem| problem.detail.clone())
    }

    fn announce_new_files(&mut self, listing: &Listing, will_wait: bool, health: &Health) {
        // The name and the real path of each live file and pipe.
        let mut current: Vec<(&PathBuf, &PathBuf)> = Vec::new();
        for file in listing.files.iter().filter(|file| file.live_of.is_some()) {
            if let Some(matched) = file.matches.first() {
                current.push((&matched.name, &file.path));
            }
        }
        current.extend(listing.pipes.iter().map(|(found, _)| (&found.name, &found.real)));

        let new: Vec<_> =
            current.iter().copied().filter(|&(name, _)| !self.announced.contains(name)).collect();
        if !new.is_empty() {
            let verb = if will_wait { "following" } else { "reading" };
            let names = list_names(&new, health);
            // Where many files come and go, a line for each would flood errd's own log.
            if self.announced.len() < NAMES_PER_LINE {
                tracing::info!("{verb} {names}");
            } else {
                tracing::debug!("{verb} {names}");
            }
            if will_wait {
                warn_of_single_file_mounts(&new, health);
            }
        }
        self.announced = current.into_iter().map(|(name, _)| name.clone()).collect();
    }
}

impl PatternProblem {
    fn unreadable(path: &Path, error: &io::Error) -> Self {
        Self { state: SourceState::Unreadable, detail: describe_read_error(path, error) }
    }

    fn no_match(pattern: &Path, will_wait: bool) -> Self {
        let location = match std::env::current_dir() {
            Ok(directory) if pattern.is_relative() => format!(" in {}", directory.display()),
            _ => String::new(),
        };
        let outlook = if will_wait { "; errd reads a match as soon as one appears" } else { "" };
        let detail = format!("no file matches `{}`{location}; check the path{outlook}", pattern.display());
        Self { state: SourceState::Waiting, detail }
    }

    fn excluded(pattern: &Path) -> Self {
        let detail = format!(
            "`{}` matches only errd's own log or files in its data directory, which it never reads; keep those apart from your logs",
            pattern.display()
        );
        Self { state: SourceState::Waiting, detail }
    }

    fn status(&self, name: &str) -> SourceStatus {
        SourceStatus {
            name: name.to_owned(),
            service: None,
            state: self.state,
            detail: Some(self.detail.clone()),
            read_bytes: 0,
            lag_bytes: 0,
            records: 0,
            last_read: None,
        }
    }
}

/// The problem of each pattern that matches nothing, with the pattern as its name.
fn pattern_problems(listing: &Listing, tailer: &Tailer, will_wait: bool) -> Vec<(String, PatternProblem)> {
    let mut problems = Vec::new();
    for (index, reason) in &listing.unmatched_patterns {
        let pattern = &tailer.patterns()[*index];
        let text = pattern.pattern.as_path();
        let has_shown_log =
            || tailer.logs().iter().any(|log| log.saved().pattern_hash == pattern.hash && log.is_shown());
        let problem = match reason {
            NoMatchReason::Unreadable(path, error) => PatternProblem::unreadable(path, error),
            NoMatchReason::Excluded => PatternProblem::excluded(text),
            // Between a rotation and the next write, a log exists without its live file.
            NoMatchReason::NoSuchFile if has_shown_log() => continue,
            NoMatchReason::NoSuchFile => PatternProblem::no_match(text, will_wait),
        };
        problems.push((text.display().to_string(), problem));
    }
    problems
}

fn dangling_link_problems(listing: &Listing) -> impl Iterator<Item = (String, PatternProblem)> {
    listing.dangling_links.iter().map(|link| {
        let problem = PatternProblem { state: SourceState::Unreadable, detail: link.describe() };
        (link.name.display().to_string(), problem)
    })
}

/// For example, `a.log, b.log, c.log and 2 more files`.
fn list_names(files: &[(&PathBuf, &PathBuf)], health: &Health) -> String {
    let names: Vec<_> =
        files.iter().take(NAMES_PER_LINE).map(|(name, _)| health.shown(&name.to_string_lossy())).collect();
    let list = names.join(", ");
    match files.len() - names.len() {
        0 => list,
        rest => format!("{list} and {}", counted(rest as u64, "more file")),
    }
}

fn warn_of_single_file_mounts(files: &[(&PathBuf, &PathBuf)], health: &Health) {
    let mounts = mount_points(&std::fs::read("/proc/self/mountinfo").unwrap_or_default());
    for &(name, real) in files {
        if mounts.contains(real) {
            tracing::warn!(
                "{} is mounted as a single file, so errd will not see it replaced or rotated by renaming; mount its directory instead",
                health.shown(&name.to_string_lossy())
            );
        }
    }
}

/// The fifth field of each line of Linux's `mountinfo`. This line gives `/my logs/app.log`:
///
/// ```text
/// 61 22 254:0 /srv/app.log /my\040logs/app.log ro - ext4 /dev/vda rw
/// ```
fn mount_points(mountinfo: &[u8]) -> HashSet<PathBuf> {
    mountinfo
        .split(|&byte| byte == b'\n')
        .filter_map(|line| line.split(|&byte| byte == b' ').nth(4))
        .filter_map(unescape_octal)
        .collect()
}

/// Replaces each backslash and the three octal digits after it by the byte that they stand for.
fn unescape_octal(field: &[u8]) -> Option<PathBuf> {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut path = parts.next()?.to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        let digits = str::from_utf8(digits).ok()?;
        path.push(u8::from_str_radix(digits, 8).ok()?);
        path.extend(rest);
    }
    Some(OsString::from_vec(path).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_a_mount_point_is_listed() {
        let mountinfo = b"22 1 254:0 / / rw - ext4 /dev/vda rw\n\
                          61 22 254:0 /srv/app.log /my\\040logs/app.log ro - ext4 /dev/vda rw\n";
        assert_eq!(mount_points(mountinfo), ["/", "/my logs/app.log"].map(PathBuf::from).into());
    }
}
