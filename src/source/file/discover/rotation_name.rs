//! What a file's name suggests about the live file that it was rotated from.
//!
//! A rotated name is a live name with a marker added, either at the end or before the extension, and
//! perhaps a compression suffix. The marker starts with `.`, `-`, `_` or `~`.
//!
//! | Name | Live name | Marker | Match |
//! | --- | --- | --- | --- |
//! | `app.log.2.gz` | `app.log` | `.2` | `Rotated` |
//! | `app-2026-12-20.log` | `app.log` | `-2026-12-20` | `Rotated` |
//! | `app.log.backup` | `app.log` | `.backup` | `Derived` |
//! | `app.1.log` | `app.log` | `.1` | `Derived` |
//! | `worker-1.log` | `worker.log` | `-1` | `Similar` |

use std::cmp::Reverse;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

/// The suffixes that compressors add to a name.
const COMPRESSION_SUFFIXES: [&str; 4] = [".gz", ".zst", ".xz", ".bz2"];
/// The suffix of an archive that is being written, and that of a format that errd cannot decompress.
const UNSUPPORTED_SUFFIXES: [&str; 2] = [".tmp", ".lz4"];
/// The bytes with which a marker can start.
const SEPARATORS: &[u8] = b".-_~";
/// A date has at least this many digits. A counter or a process id has fewer.
const DATE_DIGITS: usize = 8;

/// How strongly a name suggests a rotated file of `app.log`, weakest first. The file's content decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NameMatch {
    /// `app-1.log`, which is just as likely to be a log of its own.
    Similar,
    /// `app.log.backup` or `app.1.log`, which is taken for a copy if it repeats the live file's bytes.
    Derived,
    /// `app.log.1`, `app.log.gz`, `app.log-20261220` or `app-2026-12-20.log.gz`.
    Rotated,
}

impl NameMatch {
    pub fn is_likely(self) -> bool {
        self >= Self::Derived
    }
}

/// Every path in the same directory that `path` could have been rotated from, whether or not it exists.
/// They are ordered by where the marker would start, from the left.
pub fn possible_live_paths(path: &Path) -> Vec<(PathBuf, NameMatch)> {
    let name = path.file_name().unwrap_or_default().as_bytes();
    possible_live_names(name)
        .into_iter()
        .map(|(live, name_match)| (path.with_file_name(OsString::from_vec(live)), name_match))
        .collect()
}

fn possible_live_names(name: &[u8]) -> Vec<(Vec<u8>, NameMatch)> {
    let base = without_compression_suffix(name);
    let extension_start = base.iter().rposition(|&byte| byte == b'.').unwrap_or(base.len());
    let extension = &base[extension_start..];
    // The `.1` of `app.log.1` is a marker and not an extension.
    let has_extension = !extension.is_empty() && count_digits(extension).is_none();

    let mut names = Vec::new();
    for marker_start in (1..base.len()).filter(|&index| SEPARATORS.contains(&base[index])) {
        let (stem, marker) = base.split_at(marker_start);
        names.push((stem.to_vec(), classify_marker_at_end(stem, marker)));
        if has_extension && marker_start < extension_start {
            let marker = &base[marker_start..extension_start];
            names.push(([stem, extension].concat(), classify_marker_before_extension(marker)));
        }
    }
    // `app.log.gz` has no marker.
    if base.len() < name.len() {
        names.push((base.to_vec(), NameMatch::Rotated));
    }
    names
}

fn classify_marker_at_end(live_name: &[u8], marker: &[u8]) -> NameMatch {
    match count_digits(marker) {
        Some(digits) if digits >= DATE_DIGITS || marker.starts_with(b".") => NameMatch::Rotated,
        _ if marker == b".old" => NameMatch::Rotated,
        _ if live_name.contains(&b'.') => NameMatch::Derived,
        _ => NameMatch::Similar,
    }
}

fn classify_marker_before_extension(marker: &[u8]) -> NameMatch {
    match count_digits(marker) {
        Some(digits) if digits >= DATE_DIGITS => NameMatch::Rotated,
        Some(_) if marker.starts_with(b".") => NameMatch::Derived,
        _ => NameMatch::Similar,
    }
}

/// Gives `app.log` for `app.log.2` or `app.log.2.gz`, and `None` for a name without a counter.
pub fn without_counter(path: &Path) -> Option<PathBuf> {
    let (live, _) = split_counter(path.file_name()?)?;
    Some(path.with_file_name(OsStr::from_bytes(live)))
}

/// Gives `app.log.1` for `app.log.1.gz`, and `None` for a name without a compression suffix.
pub fn without_compression(archive: &Path) -> Option<&Path> {
    let plain = strip_any_suffix(archive.as_os_str().as_bytes(), &COMPRESSION_SUFFIXES)?;
    Some(Path::new(OsStr::from_bytes(plain)))
}

pub fn has_unsupported_suffix(path: &Path) -> bool {
    strip_any_suffix(path.as_os_str().as_bytes(), &UNSUPPORTED_SUFFIXES).is_some()
}

/// Whether the names alone show that `path` was rotated later than `other`, as with `app.log.1` and `app.log.2`.
pub fn is_newer(path: &Path, other: &Path) -> bool {
    is_same_scheme(path, other) && age_order(path, 0).cmp(&age_order(other, 0)).is_gt()
}

/// Whether two paths differ only in their digits and their compression suffixes.
pub fn is_same_scheme(a: &Path, b: &Path) -> bool {
    fn non_digits(path: &Path) -> impl Iterator<Item = &u8> {
        without_compression_suffix(path.as_os_str().as_bytes()).iter().filter(|byte| !byte.is_ascii_digit())
    }
    non_digits(a).eq(non_digits(b))
}

/// A key that sorts one log's rotated files oldest first: the highest counter, or the earliest date.
/// The modification time only breaks ties, because an archive often has the time at which it was compressed.
pub fn age_order(path: &Path, modified: i64) -> impl Ord + use<> {
    let name = path.file_name().unwrap_or_default();
    // The digit in `.bz2` is no part of a date.
    let base = without_compression_suffix(name.as_bytes());
    let digits: Vec<u8> = base.iter().copied().filter(u8::is_ascii_digit).collect();
    let counter = split_counter(name).map(|(_, counter)| counter);
    let is_dated = counter.is_none() && digits.len() >= DATE_DIGITS;
    let date = is_dated.then_some(digits);
    (Reverse(counter), date, modified)
}

/// Gives `app.log` and 2 for `app.log.2.gz`. A number that is as long as a date is not a counter.
fn split_counter(name: &OsStr) -> Option<(&[u8], u32)> {
    let base = without_compression_suffix(name.as_bytes());
    let dot = base.iter().rposition(|&byte| byte == b'.')?;
    let number = str::from_utf8(&base[dot + 1..]).ok()?;
    let counter = number.parse().ok()?;
    (number.len() < DATE_DIGITS).then_some((&base[..dot], counter))
}

/// Gives `app.log.1` for `app.log.1.gz`, `app.log.1.gz.tmp` and `app.log.1.xz`.
fn without_compression_suffix(name: &[u8]) -> &[u8] {
    let name = strip_any_suffix(name, &UNSUPPORTED_SUFFIXES).unwrap_or(name);
    strip_any_suffix(name, &COMPRESSION_SUFFIXES).unwrap_or(name)
}

fn strip_any_suffix<'a>(name: &'a [u8], suffixes: &[&str]) -> Option<&'a [u8]> {
    suffixes.iter().find_map(|suffix| name.strip_suffix(suffix.as_bytes()))
}

/// How many digits a marker has if it is a counter, a date or a time, such as `.1` or `-2026-12-20T10:15Z`.
/// `None` for other text.
fn count_digits(marker: &[u8]) -> Option<usize> {
    let count = marker.iter().filter(|byte| byte.is_ascii_digit()).count();
    let is_numeric = marker.iter().all(|byte| byte.is_ascii_digit() || b".-_~:+TZ".contains(byte));
    (count > 0 && is_numeric).then_some(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_ranked_by_how_strongly_they_suggest_a_rotation() {
        use NameMatch::*;
        for (live, name, expected) in [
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
            let found =
                possible_live_paths(Path::new(name)).into_iter().find(|(path, _)| path == Path::new(live));
            assert_eq!(found.map(|(_, name_match)| name_match), expected, "{name} of {live}");
        }
    }

    #[test]
    fn counters_and_dates_order_files_whatever_their_modification_times() {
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
    fn compression_does_not_make_a_name_newer() {
        let is_newer = |path, other| is_newer(Path::new(path), Path::new(other));
        assert!(is_newer("a.log.1.gz", "a.log.5") && is_newer("a.log-20261220", "a.log-20261219"));
        assert!(!is_newer("a.log.5.gz", "a.log.5") && !is_newer("a.log.6", "a.log.5"));
        assert!(!is_newer("a.log-20261220.bz2", "a.log-20261220"));
        assert!(!is_newer("a.log-20261220.gz", "a.log-20261220") && !is_newer("a.log.1", "a.log"));
    }
}
