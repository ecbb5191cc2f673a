//! The store against a model: a list of records and a map of entries.

mod answers;
mod damage;
mod lifecycle;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};
use strum::VariantArray;
use tempfile::TempDir;

use super::{Reader, Retention, Store};
use crate::model::{
    Change, Envelope, Excerpt, Filter, Finding, Level, Name, Origin, Query, Record, Rule, Stream, Table,
    Verdict,
};

type Entries = BTreeMap<(Table, Vec<u8>), Vec<u8>>;

const DAY: Duration = Duration::from_hours(24);

struct TestStore {
    // First, so that it is dropped before its directory.
    store: Option<Store>,
    dir: TempDir,
    retention: Retention,
    now: Timestamp,
    random: Rng,
    /// Oldest first.
    records: Vec<Record>,
    entries: Entries,
}

impl TestStore {
    fn new() -> Self {
        Self::with(Retention::default())
    }

    fn capped(max_size: ByteSize) -> Self {
        Self::with(Retention { max_size, ..Retention::default() })
    }

    fn with(retention: Retention) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let store = Some(Store::open(dir.path(), retention.clone()).unwrap());
        let (now, random) = ("2020-03-01T10:00:00Z".parse().unwrap(), Rng::with_seed(7));
        Self { store, dir, retention, now, random, records: Vec::new(), entries: Entries::new() }
    }

    fn store(&mut self) -> &mut Store {
        self.store.as_mut().unwrap()
    }

    /// The running store's, or else one that reads the files.
    fn reader(&self) -> Reader {
        self.store.as_ref().map_or_else(|| Reader::open(self.dir.path()).unwrap(), Store::reader)
    }

    fn close(&mut self) {
        self.store = None;
    }

    fn reopen(&mut self) {
        self.close();
        self.store = Some(Store::open(self.dir.path(), self.retention.clone()).unwrap());
    }

    fn commit(&mut self, mut records: Vec<Record>, changes: Vec<Change>) {
        let first = self.store().next_id();
        (0..).zip(&mut records).for_each(|(place, record)| record.stamp(first.plus(place), self.now));
        self.store().commit(&[&records], &changes).unwrap();
        self.records.extend(records);
        for Change { table, key, value } in changes {
            match value {
                Some(value) => self.entries.insert((table, key), value),
                None => self.entries.remove(&(table, key)),
            };
        }
        self.advance(Duration::from_millis(7));
    }

    /// Commits varied records and a few changes.
    fn commit_some(&mut self, count: usize) {
        let records = (0..count).map(|_| varied_record(&mut self.random, self.now)).collect();
        let mut changes =
            vec![Change::put(Table::Checkpoints, "a.log", (self.records.len() + count).to_string())];
        for _ in 0..3 {
            let tables = [Table::Checkpoints, Table::DriftGroups, Table::Notifications, Table::Cursors];
            let (table, key) = (self.random.choice(tables).unwrap(), [self.random.u8(..6)]);
            let value = self.random.u64(..).to_string();
            changes.push(if self.random.u8(..4) == 0 {
                Change::remove(table, key)
            } else {
                Change::put(table, key, value)
            });
        }
        self.commit(records, changes);
    }

    /// Moves the clock, and lets the work that falls due finish.
    fn advance(&mut self, time: Duration) {
        self.now += time;
        let now = self.now;
        self.store().maintain(now).unwrap();
        self.store().wait_for_compaction(now);
    }

    /// The open segment is sealed once its oldest record is a sixteenth of `max_age` old.
    fn seal(&mut self) {
        self.advance(DAY);
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    #[track_caller]
    fn assert_matches_model(&self) {
        let reader = self.reader();
        assert!(
            query_all(&reader, &Filter::default(), 500).iter().rev().eq(&self.records),
            "the records differ"
        );
        assert_eq!(entries(&reader), self.entries);
    }
}

fn plain_record(id: &str) -> Record {
    let envelope = Envelope::Json(format!(r#"{{"log_id":"{id}"}}"#));
    let mut record = Record::new(Arc::new(Origin::new("a.log", None)), envelope);
    record.request_ids.push(Excerpt::Within(11..11 + id.len() as u32));
    record
}

fn varied_record(random: &mut Rng, now: Timestamp) -> Record {
    let mut name = |names: &[&str]| names.get(random.usize(..=names.len())).copied().map(Name::from);
    let (contract, shape, category) =
        (name(&["lark-cli", "so1"]), name(&["typed"]), name(&["api", "network"]));
    let (subtype, code, service) = (name(&["timeout", "not_found"]), name(&["404"]), name(&["sync"]));
    let id = if random.u8(..10) == 0 { "shared".into() } else { format!("{:016x}", random.u64(..)) };
    let origin = Origin::new(*random.choice(&["a.log", "日志.log"]).unwrap(), service.map(Into::into));
    let findings: Vec<_> = (0..random.usize(..6).saturating_sub(3))
        .map(|_| Finding {
            rule: *random.choice(&[Rule::AdHocSubtype, Rule::WrongType]).unwrap(),
            level: *random.choice(Level::VARIANTS).unwrap(),
            path: "error.code".into(),
            value: random.bool().then(|| "seen".into()),
            message: "Only In A Finding".into(),
        })
        .collect();
    let record = plain_record(&id);
    let text = random.u8(..10) == 0;
    Record {
        event_time: random.bool().then(|| now - SignedDuration::from_nanos(random.i64(0..3_600_000_000_000))),
        origin: Arc::new(Origin { exit_code: random.bool().then_some(-1), ..origin }),
        line: random.bool().then(|| random.u64(..)),
        stream: *random.choice(&[None, Some(Stream::Stdout), Some(Stream::Stderr)]).unwrap(),
        trace_id: (random.u8(..5) == 0).then(|| format!("trace-{}", random.u8(..3)).into()),
        contract,
        shape,
        category,
        subtype,
        code,
        message: random.bool().then(|| Excerpt::Own("Sheet \"请\" Locked".into())),
        hint: random.bool().then_some(Excerpt::Within(2..8)),
        retryable: random.bool().then(|| random.bool()),
        verdict: Verdict::of(&findings),
        findings,
        envelope: if text {
            Envelope::Text(record.envelope.as_str().into())
        } else {
            record.envelope.clone()
        },
        ..record
    }
}

/// Every match, newest first, read a page at a time.
fn query_all(reader: &Reader, filter: &Filter, limit: usize) -> Vec<Record> {
    let (mut query, mut records) = (Query { filter: filter.clone(), limit, cursor: None }, Vec::new());
    loop {
        let page = reader.query(&query).unwrap();
        assert!(page.records.len() <= limit);
        records.extend(page.records);
        query.cursor = page.next;
        if query.cursor.is_none() {
            return records;
        }
    }
}

fn entries(reader: &Reader) -> Entries {
    let of = |&table: &Table| {
        reader.entries(table).unwrap().into_iter().map(move |(key, value)| ((table, key), value))
    };
    Table::VARIANTS.iter().flat_map(of).collect()
}

fn with_id(id: impl ToString) -> Filter {
    Filter { request_id: Some(id.to_string()), ..Filter::default() }
}

/// Every file below a directory, with its content.
fn files(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries =
        walkdir::WalkDir::new(dir).into_iter().map(Result::unwrap).filter(|entry| entry.path().is_file());
    entries.map(|entry| (entry.path().to_owned(), fs::read(entry.path()).unwrap())).collect()
}

fn rewrite(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}
