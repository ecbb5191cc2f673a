//! What a file's name says about the live file that it was rotated from.

use std::cmp::Reverse;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

/// An archive that is being written, and archives that errd cannot unpack.
const UNREADABLE_ENDINGS: [&str; 5] = [".tmp", ".xz", ".bz2", ".zst", ".lz4"];
/// A date has at least this many digits; a counter or a process id has fewer.
const DATE_DIGITS: usize = 8;

/// How strongly a name suggests a former generation of `app.log`. Content has the last word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kinship {
    /// `app-1.log`: as likely a log of its own.
    Similar,
    /// `app.log.backup`, `app.1.log`: a copy if it repeats the live file.
    Derived,
    /// `app.log.1`, `app.log.gz`, `app.log-20261220`, `app-2026-12-20.log.gz`.
    Rotated,
}

impl Kinship {
    pub fn is_likely(self) -> bool {
        self >= Self::Derived
    }
}

/// The live files in the same directory that `path` could have come from, the shortest name first.
pub fn live_paths(path: &Path) -> Vec<(PathBuf, Kinship)> {
    let name = path.file_name().unwrap_or_default().as_bytes();
    let sibling = |(live, kinship)| (path.with_file_name(OsString::from_vec(live)), kinship);
    live_names(name).into_iter().map(sibling).collect()
}

fn live_names(name: &[u8]) -> Vec<(Vec<u8>, Kinship)> {
    let base = without_packing(name);
    let extension = base.iter().rposition(|&byte| byte == b'.').unwrap_or(base.len());
    let mut names = Vec::new();
    for at in (1..base.len()).filter(|&at| b".-_~".contains(&base[at])) {
        let (live, suffix) = base.split_at(at);
        let kinship = match digits(suffix) {
            Some(count) if count >= DATE_DIGITS || suffix[0] == b'.' => Kinship::Rotated,
            _ if suffix == b".old" => Kinship::Rotated,
            _ if live.contains(&b'.') => Kinship::Derived,
            _ => Kinship::Similar,
        };
        names.push((live.to_vec(), kinship));
        if at < extension && extension < base.len() && digits(&base[extension..]).is_none() {
            let kinship = match digits(&base[at..extension]) {
                Some(count) if count >= DATE_DIGITS => Kinship::Rotated,
                Some(_) if base[at] == b'.' => Kinship::Derived,
                _ => Kinship::Similar,
            };
            names.push(([live, &base[extension..]].concat(), kinship));
        }
    }
    if base.len() < name.len() {
        names.push((base.to_vec(), Kinship::Rotated));
    }
    names
}

/// The live file that a counted name comes from: `app.log` for `app.log.2`.
pub fn counted_from(path: &Path) -> Option<PathBuf> {
    Some(path.with_file_name(OsStr::from_bytes(counter(path.file_name()?)?.0)))
}

/// Whether two rotated names of one log show that `path` was rotated later than `other`.
pub fn is_younger(path: &Path, other: &Path) -> bool {
    is_same_scheme(path, other) && age_order(path, 0).cmp(&age_order(other, 0)).is_gt()
}

/// `app.log.1` for `app.log.1.gz`.
pub fn unpacked_path(archive: &Path) -> Option<&Path> {
    archive.as_os_str().as_bytes().strip_suffix(b".gz").map(|plain| Path::new(OsStr::from_bytes(plain)))
}

pub fn is_unreadable_kind(path: &Path) -> bool {
    UNREADABLE_ENDINGS.iter().any(|ending| path.as_os_str().as_bytes().ends_with(ending.as_bytes()))
}

/// Whether two names differ only in their numbers and their packing.
pub fn is_same_scheme(a: &Path, b: &Path) -> bool {
    fn letters(path: &Path) -> impl Iterator<Item = &u8> {
        without_packing(path.as_os_str().as_bytes()).iter().filter(|byte| !byte.is_ascii_digit())
    }
    letters(a).eq(letters(b))
}

/// Sorts one log's rotated files oldest first: counters fall and dates rise. Names come before times,
/// because an archive's time is often that of its packing.
pub fn age_order(path: &Path, modified: i64) -> impl Ord + use<> {
    let name = path.file_name().unwrap_or_default();
    let numbers: Vec<u8> = name.as_bytes().iter().copied().filter(u8::is_ascii_digit).collect();
    let count = counter(name).map(|(_, count)| count);
    let date = (count.is_none() && numbers.len() >= DATE_DIGITS).then_some(numbers);
    (Reverse(count), date, modified)
}

/// `app.log` and 2, for `app.log.2.gz`.
fn counter(name: &OsStr) -> Option<(&[u8], u32)> {
    let base = without_packing(name.as_bytes());
    let (live, suffix) = base.split_at(base.iter().rposition(|&byte| byte == b'.')?);
    let count = str::from_utf8(&suffix[1..]).ok()?.parse().ok()?;
    (suffix.len() <= DATE_DIGITS).then_some((live, count))
}

fn without_packing(name: &[u8]) -> &[u8] {
    let finished = UNREADABLE_ENDINGS.iter().find_map(|ending| name.strip_suffix(ending.as_bytes()));
    let name = finished.unwrap_or(name);
    name.strip_suffix(b".gz").unwrap_or(name)
}

/// How many digits a counter, a date or a time has; `None` for other text.
fn digits(marker: &[u8]) -> Option<usize> {
    let count = marker.iter().filter(|byte| byte.is_ascii_digit()).count();
    let is_numeric = marker.iter().all(|byte| byte.is_ascii_digit() || b".-_~:+TZ".contains(byte));
    (count > 0 && is_numeric).then_some(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_ranked_by_how_sure_a_rotation_is() {
        use Kinship::*;
        for (live, name, want) in [
            ("app.log", "app.log.1", Some(Rotated)),
            ("app.log", "app.log.12.gz", Some(Rotated)),
            ("app.log", "app.log.gz", Some(Rotated)),
            ("app.log", "app.log-20261220.gz", Some(Rotated)),
            ("0.log", "0.log.20261220-101500.gz.tmp", Some(Rotated)),
            ("app.log", "app-2026-12-20T10-15-00.000.log", Some(Rotated)),
            ("stderr", "stderr.1", Some(Rotated)),
            ("app.log", "app.log.backup", Some(Derived)),
            ("app.log", "app.1.log", Some(Derived)),
            ("worker.log", "worker-1.log", Some(Similar)),
            ("node", "node-1", Some(Similar)),
            ("app.log", "app.log", None),
            ("app.log", "app2.log", None),
            ("0.log", "1.log", None),
        ] {
            let kin = live_paths(Path::new(name)).into_iter().find(|(path, _)| path == Path::new(live));
            assert_eq!(kin.map(|(_, kinship)| kinship), want, "{name} of {live}");
        }
    }

    #[test]
    fn counters_fall_and_dates_rise_whatever_the_times_say() {
        for oldest_first in [
            ["a.log.10.gz", "a.log.2.gz", "a.log.1"],
            ["0.log.20261219-235959.gz", "0.log.20261220-000001.gz", "0.log.20261220-000002"],
        ] {
            let keys =
                oldest_first.iter().zip([3, 2, 1]).map(|(name, time)| age_order(Path::new(name), time));
            assert!(keys.is_sorted(), "{oldest_first:?}");
        }
    }

    #[test]
    fn packing_does_not_make_a_name_younger() {
        let is_younger = |path, other| is_younger(Path::new(path), Path::new(other));
        assert!(is_younger("a.log.1.gz", "a.log.5") && is_younger("a.log-20261220", "a.log-20261219"));
        assert!(!is_younger("a.log.5.gz", "a.log.5") && !is_younger("a.log.6", "a.log.5"));
        assert!(!is_younger("a.log-20261220.gz", "a.log-20261220") && !is_younger("a.log.1", "a.log"));
    }
}
