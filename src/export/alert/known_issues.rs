//! The table of the issues that errd has seen, and the check that finds new ones. Every read here blocks.
//!
//! The table outlives the records, so an issue that returns after retention has removed them is not new.
//! These are the entries of `Table::KnownIssues`, whose values are JSON:
//!
//! | Key | Value |
//! | --- | --- |
//! | An issue's key | When errd last received a record of it, to within a day |
//! | `_other` | When receivers were last told that the table is full |
//! | `position` | The [`WatchPosition`] |

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::limits;
use crate::drift::saturating_add;
use crate::model::text::OTHER;
use crate::model::{Change, Issue, IssueIdentity, Table};
use crate::store::{Error, Reader};

const POSITION_KEY: &str = "position";

/// Stored as JSON, so the field names must not change.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct WatchPosition {
    /// The sequence number of the last record that was checked. It is saved only along with other changes,
    /// since checking a record twice does no harm.
    pub checked_through: u64,
    /// When errd began to watch. An issue with an earlier record is not new, however late that is read.
    pub since: Timestamp,
}

impl WatchPosition {
    pub fn read(reader: &Reader) -> Result<Option<Self>, Error> {
        read_entry(reader, POSITION_KEY)
    }

    pub fn removal() -> Change {
        Change::remove(Table::KnownIssues, POSITION_KEY)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CheckKind {
    /// No issue is new.
    Baseline,
    Regular,
}

#[derive(Debug)]
pub struct CheckOutcome {
    pub new_issues: Vec<Issue>,
    /// To be committed with the notifications of `new_issues`.
    pub changes: Vec<Change>,
    pub position: WatchPosition,
}

/// Compares the issues of the records after `position`, up to the sequence number `through`, with the table.
pub fn check(
    reader: &Reader,
    position: WatchPosition,
    through: u64,
    kind: CheckKind,
    now: Timestamp,
) -> Result<CheckOutcome, Error> {
    // A baseline must end exactly, or it would hide an issue that arrived just after it. A regular check may take
    // in later records too, which lets it use the active segment's rollup.
    let end = if kind == CheckKind::Baseline { through + 1 } else { u64::MAX };
    let found = reader.issues_among(position.checked_through + 1..end, now)?;
    // If the clock was ahead when errd began to watch, nothing would be new until it had caught up.
    let position = WatchPosition { checked_through: through, since: position.since.min(now) };

    let mut changes = Vec::new();
    let mut unknown = Vec::new();
    // The issues that cannot become known, because there are too many.
    let mut unlisted = Vec::new();
    for issue in found {
        if issue.key == OTHER {
            unlisted.push(issue);
            continue;
        }
        match read_entry(reader, &issue.key)? {
            None => unknown.push(issue),
            Some(date) if is_outdated(date, now) => changes.push(put(&issue.key, &now)),
            Some(_) => {}
        }
    }
    let room = make_room(reader, unknown.len(), now, &mut changes)?;
    unlisted.extend(unknown.drain(room.min(unknown.len())..));
    changes.extend(unknown.iter().map(|issue| put(&issue.key, &now)));

    let is_new = |issue: &Issue| {
        let is_recent = saturating_add(issue.first_seen, limits::PRODUCER_CLOCK_MARGIN) >= position.since;
        kind == CheckKind::Regular && is_recent
    };
    let mut new_issues: Vec<_> = unknown.into_iter().filter(is_new).collect();
    if let Some(example) = unlisted.into_iter().find(is_new)
        && read_entry(reader, OTHER)?.is_none_or(|date| is_outdated(date, now))
    {
        changes.push(put(OTHER, &now));
        new_issues.push(Issue { key: OTHER.into(), identity: IssueIdentity::default(), ..example });
    }
    if kind == CheckKind::Baseline || !changes.is_empty() {
        changes.push(put(POSITION_KEY, &position));
    }
    Ok(CheckOutcome { new_issues, changes, position })
}

/// Returns how many issues can be added. If that is fewer than `wanted`, it first removes those that have been
/// absent the longest, as far as they have been absent for long enough.
fn make_room(
    reader: &Reader,
    wanted: usize,
    now: Timestamp,
    changes: &mut Vec<Change>,
) -> Result<usize, Error> {
    if wanted == 0 {
        return Ok(0);
    }
    let mut entries = reader.entries(Table::KnownIssues)?;
    entries.retain(|(key, _)| key != POSITION_KEY.as_bytes() && key != OTHER.as_bytes());
    let free = limits::KNOWN_ISSUES.saturating_sub(entries.len());
    if free >= wanted {
        return Ok(free);
    }
    let just_seen: foldhash::HashSet<_> = changes.iter().map(|change| change.key.clone()).collect();
    let mut absent = Vec::new();
    for (key, value) in entries {
        let date = serde_json::from_slice(&value).unwrap_or(Timestamp::MIN);
        if saturating_add(date, limits::KNOWN_ISSUE_ABSENCE) < now && !just_seen.contains(&key) {
            absent.push((date, key));
        }
    }
    absent.sort_unstable();
    absent.truncate(wanted - free);
    let room = free + absent.len();
    changes.extend(absent.into_iter().map(|(_, key)| Change::remove(Table::KnownIssues, key)));
    Ok(room)
}

/// A date in the future is outdated too, since it was written before the clock was set back.
fn is_outdated(date: Timestamp, now: Timestamp) -> bool {
    now.duration_since(date).unsigned_abs() >= limits::KNOWN_ISSUE_PRECISION
}

fn read_entry<T: DeserializeOwned>(reader: &Reader, key: &str) -> Result<Option<T>, Error> {
    let value = reader.entry(Table::KnownIssues, key.as_bytes())?;
    Ok(value.and_then(|value| serde_json::from_slice(&value).ok()))
}

fn put(key: &str, value: &impl Serialize) -> Change {
    Change::put(Table::KnownIssues, key, serde_json::to_vec(value).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use jiff::SignedDuration;

    use super::*;
    use crate::model::{Envelope, Origin, Record};
    use crate::store::{Retention, Store};

    const DAY: SignedDuration = SignedDuration::from_hours(24);

    struct TestWatch {
        store: Store,
        position: WatchPosition,
        now: Timestamp,
        _dir: tempfile::TempDir,
    }

    impl TestWatch {
        fn new() -> Self {
            let dir = tempfile::tempdir().unwrap();
            let store = Store::open(dir.path(), Retention::default()).unwrap();
            let now = "2026-12-20T10:00:00Z".parse().unwrap();
            Self { store, position: WatchPosition { checked_through: 0, since: now }, now, _dir: dir }
        }

        fn store_at(&mut self, time: Timestamp, subtypes: &[impl AsRef<str>]) {
            let origin = Arc::new(Origin::new("a.log", None));
            let mut records = Vec::new();
            for (index, subtype) in (0..).zip(subtypes) {
                let mut record = Record::new(origin.clone(), Envelope::Json("{}".into()));
                record.subtype = Some(subtype.as_ref().into());
                record.event_time = Some(time);
                record.stamp(self.store.next_id().plus(index), self.now);
                records.push(record);
            }
            self.store.commit(&[&records], &[]).unwrap();
        }

        /// The subtype of each new issue, or else its key.
        fn check(&mut self, through: u64, kind: CheckKind) -> Vec<String> {
            let outcome = check(&self.store.reader(), self.position, through, kind, self.now).unwrap();
            self.store.commit(&[], &outcome.changes).unwrap();
            self.position = outcome.position;
            let name = |issue: Issue| issue.identity.subtype.map_or(issue.key, String::from);
            outcome.new_issues.into_iter().map(name).collect()
        }

        fn receive(&mut self, subtypes: &[impl AsRef<str>]) -> Vec<String> {
            self.store_at(self.now, subtypes);
            self.check(self.store.reader().stats().last_sequence, CheckKind::Regular)
        }
    }

    #[test]
    fn a_baseline_ends_exactly_and_each_later_issue_is_new_once() {
        let mut test = TestWatch::new();
        test.store_at(test.now, &["old", "just_after"]);
        assert_eq!(test.check(1, CheckKind::Baseline), [""; 0]);
        assert_eq!(test.receive(&["old", "later", "later"]), ["later", "just_after"]);
        assert_eq!(test.receive(&["old", "later", "just_after"]), [""; 0]);
    }

    #[test]
    fn an_issue_from_an_old_log_is_not_new_even_when_it_happens_again() {
        let mut test = TestWatch::new();
        test.store_at(test.now - DAY, &["old"]);
        test.store_at(test.now - SignedDuration::from_secs(2), &["slow_clock"]);
        assert_eq!(test.check(2, CheckKind::Regular), ["slow_clock"]);
        assert_eq!(test.receive(&["old"]), [""; 0]);
    }

    #[test]
    fn a_full_table_is_reported_once_a_day_until_absent_issues_make_room() {
        let mut test = TestWatch::new();
        let many: Vec<_> = (1..limits::KNOWN_ISSUES).map(|number| format!("kind_{number}")).collect();
        assert_eq!(test.receive(&many).len(), many.len());
        assert_eq!(test.receive(&["last", "last", "too_many"]), ["last", OTHER]);
        assert_eq!(test.receive(&["one_more"]), [""; 0]);
        test.now += DAY;
        assert_eq!(test.receive(&["one_more", "last"]), [OTHER]);

        test.now += 31 * DAY;
        assert_eq!(test.receive(&["kind_1", "one_more"]), ["one_more"]);
        assert_eq!(test.receive(&["kind_1", "last"]), [""; 0]);
        let entries = test.store.reader().entries(Table::KnownIssues).unwrap();
        assert_eq!(entries.len(), limits::KNOWN_ISSUES + [OTHER, POSITION_KEY].len());
    }
}
