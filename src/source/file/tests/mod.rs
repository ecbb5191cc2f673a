//! The tailer against a real directory, with a clock that is stepped and a store that is a map.

mod cases;
mod copies;
mod fixture;
mod model;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;
use jiff::Timestamp;

use super::PathPattern;
use super::census::{Excluded, Wanted};
use super::checkpoint::Checkpoints;
use super::desk::ReadContext;
use super::limits;
use super::tailer::Tailer;
use crate::contract::Contracts;
use crate::health::Health;
use crate::model::{FaultKind, Faults, Record, Verdict};
use crate::pipeline::Engine;
use crate::redact::{self, Redactor};
use crate::source::SourceOptions;

static RULES: LazyLock<Arc<Engine>> = LazyLock::new(|| {
    Arc::new(Engine::new(Contracts::load(&[]).unwrap(), Redactor::new(&redact::Settings::default()).unwrap()))
});

struct Rig {
    root: tempfile::TempDir,
    patterns: Vec<String>,
    open_files: usize,
    now: Timestamp,
    running: Option<(Tailer, ReadContext)>,
    health: Health,
    checkpoints: BTreeMap<Vec<u8>, Vec<u8>>,
    records: Vec<Record>,
    faults: Faults,
}

impl Rig {
    fn new(patterns: &[&str]) -> Self {
        Self {
            root: tempfile::tempdir().unwrap(),
            patterns: patterns.iter().map(|&pattern| pattern.to_owned()).collect(),
            open_files: limits::OPEN_FILES,
            now: Timestamp::now(),
            running: None,
            health: Health::default(),
            checkpoints: BTreeMap::new(),
            records: Vec::new(),
            faults: Faults::default(),
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    fn append(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        let mut file = File::options().create(true).append(true).open(self.path(name)).unwrap();
        file.write_all(bytes.as_ref()).unwrap();
    }

    /// Truncates the file if it exists.
    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn rename(&self, from: &str, to: &str) {
        fs::create_dir_all(self.path(to).parent().unwrap()).unwrap();
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    fn make_old(&self, name: &str) {
        let time = std::time::SystemTime::now() - Duration::from_hours(1);
        File::open(self.path(name)).unwrap().set_modified(time).unwrap();
    }

    fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    /// Starts errd if it is not running.
    fn errd(&mut self) -> (&mut Tailer, &mut ReadContext) {
        if self.running.is_none() {
            let pattern = |text: &String| Wanted::new(PathPattern::from_path(&self.path(text)).unwrap(), 0);
            let saved = Checkpoints::decode(&Vec::from_iter(self.checkpoints.clone())).unwrap();
            let tailer = Tailer::new(
                self.patterns.iter().map(pattern).collect(),
                Excluded::default(),
                saved,
                self.now,
            );
            self.health = Health::default();
            let desk =
                ReadContext::new([SourceOptions::default()], &RULES, self.health.clone(), self.open_files)
                    .unwrap();
            self.running = Some((tailer, desk));
            let (tailer, desk) = self.errd();
            tailer.survey(desk);
        }
        let (tailer, desk) = self.running.as_mut().unwrap();
        desk.now = self.now;
        (tailer, desk)
    }

    fn commit(&mut self) {
        let (tailer, desk) = self.errd();
        let (changes, batch) = (tailer.checkpoints(desk).unwrap(), desk.take_batch());
        for change in changes {
            match change.value {
                Some(value) => self.checkpoints.insert(change.key, value),
                None => self.checkpoints.remove(&change.key),
            };
        }
        self.records.extend(batch.output.records);
        self.faults.merge(&batch.output.faults);
    }

    /// Reads and commits all that can be read without waiting.
    fn catch_up(&mut self) {
        let (tailer, desk) = self.errd();
        tailer.poll(desk);
        tailer.request_survey();
        for _ in 0..1000 {
            let (tailer, desk) = self.errd();
            if tailer.needs_survey() {
                tailer.survey(desk);
            }
            let has_more = tailer.read(desk) || tailer.needs_survey();
            self.commit();
            if !has_more && !self.errd().0.has_checkpoints_due() {
                return;
            }
        }
        panic!("the tailer never came to rest");
    }

    fn wait(&mut self, time: Duration) {
        self.catch_up();
        self.now += time;
        self.catch_up();
    }

    /// SIGTERM, or a whole `--once` run.
    fn finish(&mut self) {
        self.errd().1.is_finishing = true;
        self.catch_up();
        let (tailer, desk) = self.errd();
        tailer.save_all(desk);
        self.catch_up();
        self.kill();
    }

    fn kill(&mut self) {
        self.running = None;
    }

    /// The stored ids in order, a damaged record as `damaged`.
    fn ids(&self) -> Vec<&str> {
        fn id(record: &Record) -> &str {
            record.request_ids().next().filter(|_| record.verdict == Verdict::Valid).unwrap_or("damaged")
        }
        self.records.iter().map(id).collect()
    }

    #[track_caller]
    fn expect(&self, ids: &[&str], faults: &[(FaultKind, u64)]) {
        assert_eq!((self.ids().as_slice(), Vec::from_iter(self.faults.seen()).as_slice()), (ids, faults));
    }
}

/// Runs a case with errd running throughout, and again with errd stopped between its steps.
fn running_and_stopped(patterns: &[&str], case: impl Fn(&mut Rig, fn(&mut Rig))) {
    case(&mut Rig::new(patterns), |rig| rig.wait(limits::LINGER));
    case(&mut Rig::new(patterns), Rig::finish);
}

fn envelope(id: &str) -> serde_json::Value {
    serde_json::json!({"ok": false, "identity": "bot",
        "error": {"type": "api", "subtype": "not_found", "message": "the request failed", "log_id": id}})
}

fn line(id: &str) -> String {
    format!("{}\n", envelope(id))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
