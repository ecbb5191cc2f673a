//! Tells the user what is followed and what is not, once each.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use super::census::{Absence, Census};
use super::status::unreadable;
use super::tailer::Tailer;
use crate::health::{Health, SourceState, SourceStatus};
use crate::model::text::{counted, printable};

/// How many names one log line lists.
const NAMES_IN_A_LINE: usize = 3;

#[derive(Debug, Default)]
pub struct Notices {
    /// The paths and patterns that give nothing to read at present, each with the reason.
    problems: BTreeMap<String, PatternProblem>,
    /// The files and pipes that have been named.
    announced: HashSet<PathBuf>,
    has_started: bool,
}

#[derive(Clone, Debug, PartialEq)]
struct PatternProblem {
    state: SourceState,
    detail: String,
}

impl Notices {
    /// `unopened` are the pipes that could not be opened. `will_wait` is false for `--once`.
    pub fn update(
        &mut self,
        census: &Census,
        tailer: &Tailer,
        unopened: &[(PathBuf, std::io::Error)],
        will_wait: bool,
        health: &Health,
    ) {
        self.announce(census, will_wait);
        let blocked = |path: &Path, error| PatternProblem {
            state: SourceState::Unreadable,
            detail: unreadable(path, error),
        };
        let obstacles = census.obstacles.iter().chain(unopened);
        let mut problems: BTreeMap<_, _> =
            obstacles.map(|(path, error)| (path.display().to_string(), blocked(path, error))).collect();
        for (wanted, absence) in &census.unmatched {
            let wanted = &tailer.wanted[*wanted];
            let pattern = wanted.pattern.as_path();
            let problem = match absence {
                Some(Absence::Obstacle(path, error)) => blocked(path, error),
                Some(Absence::Excluded) => {
                    PatternProblem { state: SourceState::Waiting, detail: excluded(pattern) }
                }
                // Between a rotation and the next write, the log is there without its live file.
                None if tailer.logs.iter().any(|log| log.saved.pattern == wanted.hash && log.is_shown()) => {
                    continue;
                }
                None => PatternProblem { state: SourceState::Waiting, detail: unmatched(pattern, will_wait) },
            };
            problems.insert(pattern.display().to_string(), problem);
        }
        for name in self.problems.keys().filter(|&name| !problems.contains_key(name)) {
            // A file that has appeared under this very name has taken the entry over.
            let is_taken = |path: &PathBuf| path.as_os_str() == name.as_str();
            if !self.announced.iter().any(is_taken) {
                health.remove_source(name);
            }
        }
        for (name, problem) in
            problems.iter().filter(|&(name, problem)| self.problems.get(name) != Some(problem))
        {
            // With `--once` these end up in the error, and a file that goes is no news.
            if will_wait && (!self.has_started || problem.state == SourceState::Unreadable) {
                tracing::warn!("{}", printable(&problem.detail));
            }
            health.set_source(problem.status(name));
        }
        (self.problems, self.has_started) = (problems, true);
    }

    pub fn problems(&self) -> impl Iterator<Item = String> {
        self.problems.values().map(|problem| problem.detail.clone())
    }

    fn announce(&mut self, census: &Census, will_wait: bool) {
        let files = census.files.iter().filter(|file| file.live_of.is_some());
        let files = files.filter_map(|file| Some((&file.names.first()?.name, &file.path)));
        let all: Vec<_> =
            files.chain(census.streams.iter().map(|(found, _)| (&found.name, &found.real))).collect();
        let new: Vec<_> = all.iter().filter(|(name, _)| !self.announced.contains(*name)).collect();
        if !new.is_empty() {
            let listed: Vec<_> =
                new.iter().take(NAMES_IN_A_LINE).map(|(name, _)| name.to_string_lossy()).collect();
            let rest = (new.len() - listed.len()) as u64;
            let rest = if rest > 0 { format!(" and {}", counted(rest, "more file")) } else { String::new() };
            let line = format!(
                "{} {}{rest}",
                if will_wait { "following" } else { "reading" },
                printable(&listed.join(", "))
            );
            match self.announced.len() < NAMES_IN_A_LINE {
                true => tracing::info!("{line}"),
                false => tracing::debug!("{line}"),
            }
            let mounts = mount_points(&std::fs::read("/proc/self/mountinfo").unwrap_or_default());
            for (name, _) in new.iter().filter(|(_, real)| will_wait && mounts.contains(*real)) {
                tracing::warn!(
                    "{} is mounted as a single file, so errd will not see it replaced or rotated by renaming; mount its directory instead",
                    printable(&name.to_string_lossy())
                );
            }
        }
        self.announced = all.into_iter().map(|(name, _)| name.clone()).collect();
    }
}

impl PatternProblem {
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

fn unmatched(pattern: &Path, will_wait: bool) -> String {
    let here = std::env::current_dir().ok().filter(|_| pattern.is_relative());
    let here = here.map(|directory| format!(" in {}", directory.display())).unwrap_or_default();
    let meanwhile = if will_wait { "; errd reads a match as soon as one appears" } else { "" };
    format!("no file matches `{}`{here}; check the path{meanwhile}", pattern.display())
}

fn excluded(pattern: &Path) -> String {
    format!(
        "`{}` matches only errd's own log or files in its data directory, which it never reads; keep those apart from your logs",
        pattern.display()
    )
}

/// The fifth field of each line of Linux's `mountinfo`, in which a space is written `\040`.
fn mount_points(mountinfo: &[u8]) -> HashSet<PathBuf> {
    let unescape = |field: &[u8]| {
        let mut parts = field.split(|&byte| byte == b'\\');
        let mut path = parts.next()?.to_vec();
        for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
            path.push(u8::from_str_radix(str::from_utf8(digits).ok()?, 8).ok()?);
            path.extend(rest);
        }
        Some(OsString::from_vec(path).into())
    };
    let lines = mountinfo.split(|&byte| byte == b'\n');
    lines.filter_map(|line| unescape(line.split(|&byte| byte == b' ').nth(4)?)).collect()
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
