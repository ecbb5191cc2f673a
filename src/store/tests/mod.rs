//! Tests the store against a model of what it should hold: a list of records and a map of state entries.

mod answers;
mod crash;
mod damage;
mod issues;
mod lifecycle;
mod retention;
mod windows;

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
    Change, Envelope, Excerpt, Filter, Finding, Level, Name, Origin, Query, Record, Rule, Sort, Stream,
    Table, Verdict,
};

type Entries = BTreeMap<(Table, Vec<u8>), Vec<u8>>;

const DAY: Duration = Duration::from_hours(24);

/// A store in a temporary directory, with a clock that the test steps and the model of its content.
struct TestStore {
    /// `None` while closed. Declared first, so that it is dropped before its directory.
    store: Option<Store>,
    dir: TempDir,
    retention: Retention,
    now: Timestamp,
    random: Rng,
    /// The records that the store should hold, oldest first.
    records: Vec<Record>,
    /// The state that the store should hold.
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
        let now = "2020-03-01T10:00:00Z".parse().unwrap();
        let random = Rng::with_seed(7);
        Self { store, dir, retention, now, random, records: Vec::new(), entries: Entries::new() }
    }

    fn store(&mut self) -> &mut Store {
        self.store.as_mut().unwrap()
    }

    /// The open store's reader, or while it is closed, one that reads the files as a command with no daemon
    /// does.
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
        for (index, record) in (0..).zip(&mut records) {
            record.stamp(first.plus(index), self.now);
        }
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
            let table = self.random.choice(tables).unwrap();
            let key = [self.random.u8(..6)];
            let value = self.random.u64(..).to_string();
            changes.push(if self.random.u8(..4) == 0 {
                Change::remove(table, key)
            } else {
                Change::put(table, key, value)
            });
        }
        self.commit(records, changes);
    }

    /// Steps the clock, and waits for the maintenance that becomes due.
    fn advance(&mut self, time: Duration) {
        self.now += time;
        let now = self.now;
        self.store().maintain(now).unwrap();
        self.store().wait_for_compaction(now);
    }

    /// Seals the active segment, by stepping the clock until its oldest record is a sixteenth of `max_age`
    /// old.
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

fn varied_message(random: &mut Rng) -> String {
    if random.bool() { "Sheet \"请\" Locked".into() } else { format!("row {} is gone", random.u16(..)) }
}

fn with_varied_context(origin: Origin, random: &mut Rng) -> Origin {
    if random.u8(..3) > 0 {
        return origin;
    }
    let text = |text: &str| Some(text.to_owned());
    Origin {
        version: text(if random.bool() { "1.0" } else { "2.0" }),
        environment: text("prod"),
        route: text("/orders/{id}"),
        namespace: text("shop"),
        pod: text("web-1"),
        container: text("app"),
        command: text("sync"),
        exit_code: random.bool().then_some(-1),
        status: Some(503),
        method: text("GET"),
        path: text("/orders/7"),
        instance: text("node-1"),
        tags: [("tenant".into(), "acme".into())].into(),
        before: vec!["connecting".into()],
        ..origin
    }
}

fn varied_record(random: &mut Rng, now: Timestamp) -> Record {
    let mut name = |names: &[&str]| names.get(random.usize(..=names.len())).copied().map(Name::from);
    let contract = name(&["lark-cli", "so1"]);
    let shape = name(&["typed"]);
    let category = name(&["api", "network"]);
    let subtype = name(&["timeout", "not_found"]);
    let code = name(&["404"]);
    let service = name(&["sync"]);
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
    let is_text = random.u8(..10) == 0;
    Record {
        event_time: random.bool().then(|| now - SignedDuration::from_nanos(random.i64(0..3_600_000_000_000))),
        origin: Arc::new(with_varied_context(origin, random)),
        line: random.bool().then(|| *random.choice(&[0, 7, u64::MAX]).unwrap()),
        stream: *random.choice(&[None, Some(Stream::Stdout), Some(Stream::Stderr)]).unwrap(),
        trace_id: (random.u8(..5) == 0).then(|| format!("trace-{}", random.u8(..3)).into()),
        contract,
        shape,
        category,
        subtype,
        code,
        message: random.bool().then(|| Excerpt::Own(varied_message(random).into())),
        hint: random.bool().then_some(Excerpt::Within(2..8)),
        retryable: random.bool().then(|| random.bool()),
        verdict: Verdict::of(&findings),
        findings,
        envelope: if is_text {
            Envelope::Text(record.envelope.as_str().into())
        } else {
            record.envelope.clone()
        },
        ..record
    }
}

/// Every match, newest first, read a page at a time.
fn query_all(reader: &Reader, filter: &Filter, limit: usize) -> Vec<Record> {
    query_sorted(reader, filter, Sort::Received, limit)
}

fn query_sorted(reader: &Reader, filter: &Filter, sort: Sort, limit: usize) -> Vec<Record> {
    let mut query = Query { sort, ..Query::new(filter.clone(), limit) };
    let mut records = Vec::new();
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
    let mut entries = Entries::new();
    // The store writes its metadata by itself, so the model does not have it.
    for &table in Table::VARIANTS.iter().filter(|&&table| table != Table::Metadata) {
        for (key, value) in reader.entries(table).unwrap() {
            entries.insert((table, key), value);
        }
    }
    entries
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
