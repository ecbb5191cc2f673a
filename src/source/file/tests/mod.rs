//! Runs the tailer on a real directory, with a clock that the test steps and a map in place of the store.

mod archives;
mod cases;
mod copies;
mod encoding;
mod fixture;
mod holes;
mod model;
mod rewrites;
mod upgrade;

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
use super::checkpoint::Checkpoints;
use super::context::ReadContext;
use super::discover::listing::ExcludedFiles;
use super::discover::pattern::SourcePattern;
use super::limits;
use super::tailer::Tailer;
use crate::contract::Contracts;
use crate::health::Health;
use crate::model::{FaultKind, Faults, Record, Verdict};
use crate::pipeline::Engine;
use crate::redact::{self, Redactor};
use crate::source::SourceOptions;

static ENGINE: LazyLock<Arc<Engine>> = LazyLock::new(|| {
    Arc::new(Engine::new(Contracts::load(&[]).unwrap(), Redactor::new(&redact::Settings::default()).unwrap()))
});

/// A temporary directory, and an errd that can be started, stepped and killed in it.
struct TailerHarness {
    root: tempfile::TempDir,
    patterns: Vec<String>,
    open_files: usize,
    now: Timestamp,
    /// `None` while errd is not running.
    running: Option<(Tailer, ReadContext)>,
    health: Health,
    /// This field and the next two are what has been committed. They survive a kill.
    checkpoints: BTreeMap<Vec<u8>, Vec<u8>>,
    records: Vec<Record>,
    faults: Faults,
}

impl TailerHarness {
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
            let pattern =
                |text: &String| SourcePattern::new(PathPattern::from_path(&self.path(text)).unwrap(), 0);
            let saved = Checkpoints::decode(&Vec::from_iter(self.checkpoints.clone())).unwrap();
            let tailer = Tailer::new(
                self.patterns.iter().map(pattern).collect(),
                ExcludedFiles::default(),
                saved,
                self.now,
            );
            self.health = Health::default();
            let context =
                ReadContext::new([SourceOptions::default()], &ENGINE, self.health.clone(), self.open_files)
                    .unwrap();
            self.running = Some((tailer, context));
            let (tailer, context) = self.errd();
            tailer.rescan(context);
        }
        let (tailer, context) = self.running.as_mut().unwrap();
        context.now = self.now;
        (tailer, context)
    }

    fn commit(&mut self) {
        let (tailer, context) = self.errd();
        let changes = tailer.take_checkpoints(context).unwrap();
        let batch = context.batch.take();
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
        let (tailer, context) = self.errd();
        tailer.poll(context);
        tailer.request_rescan();
        for _ in 0..1000 {
            let (tailer, context) = self.errd();
            if tailer.needs_rescan() {
                tailer.rescan(context);
            }
            let has_more = tailer.read(context) || tailer.needs_rescan();
            self.commit();
            if !has_more && !self.errd().0.has_checkpoints_due() {
                return;
            }
        }
        panic!("the tailer never became idle");
    }

    /// Catches up, moves the clock forward and catches up again.
    fn wait(&mut self, time: Duration) {
        self.catch_up();
        self.now += time;
        self.catch_up();
    }

    /// Ends errd as SIGTERM does. If errd was not running, this is a whole `--once` run.
    fn finish(&mut self) {
        self.errd().1.is_finishing = true;
        self.catch_up();
        let (tailer, context) = self.errd();
        tailer.request_full_flush(context);
        self.catch_up();
        self.kill();
    }

    fn kill(&mut self) {
        self.running = None;
    }

    /// The stored request ids in order, with `damaged` for a record that is not valid.
    fn ids(&self) -> Vec<&str> {
        fn id(record: &Record) -> &str {
            match record.request_ids().next() {
                Some(id) if record.verdict == Verdict::Valid => id,
                _ => "damaged",
            }
        }
        self.records.iter().map(id).collect()
    }

    #[track_caller]
    fn expect(&self, ids: &[&str], faults: &[(FaultKind, u64)]) {
        assert_eq!((self.ids().as_slice(), Vec::from_iter(self.faults.seen()).as_slice()), (ids, faults));
    }
}

/// Runs a case with errd running throughout, and again with errd stopped between its steps.
/// The case calls its second argument wherever errd should read what is there.
fn running_and_stopped(patterns: &[&str], case: impl Fn(&mut TailerHarness, fn(&mut TailerHarness))) {
    case(&mut TailerHarness::new(patterns), |harness| harness.wait(limits::IDLE_TIMEOUT));
    case(&mut TailerHarness::new(patterns), TailerHarness::finish);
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

/// The suffix of each compression format.
pub const SUFFIXES: [&str; 4] = [".gz", ".zst", ".xz", ".bz2"];

pub fn compress(suffix: &str, bytes: &[u8]) -> Vec<u8> {
    match suffix {
        ".gz" => gzip(bytes),
        ".zst" => {
            let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
            encoder.include_checksum(true).unwrap();
            encoder.write_all(bytes).unwrap();
            encoder.finish().unwrap()
        }
        ".xz" => {
            let options = lzma_rust2::XzOptions::with_preset(0);
            let mut encoder = lzma_rust2::XzWriter::new(Vec::new(), options).unwrap();
            encoder.write_all(bytes).unwrap();
            encoder.finish().unwrap()
        }
        ".bz2" => {
            let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
            encoder.write_all(bytes).unwrap();
            encoder.finish().unwrap()
        }
        _ => panic!("no format has the suffix {suffix}"),
    }
}
