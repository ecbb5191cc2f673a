//! Random writers, rotators and restarts. Whatever they do, each envelope must be stored exactly once.
//!
//! `ERRD_MODEL_SEEDS=1000..9000` picks other seeds, and `ERRD_MODEL_TRACE=1` prints each step.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use fastrand::Rng;
use rustix::fs::{Timespec, Timestamps, UTIME_NOW, futimens};

use super::{SUFFIXES, TailerHarness, compress, envelope, limits, line};

const STEPS: usize = 120;

#[test]
fn every_envelope_is_stored_exactly_once() {
    let seeds = std::env::var("ERRD_MODEL_SEEDS").unwrap_or("0..20".into());
    let (first, end) = seeds.split_once("..").unwrap();
    let failures: Vec<_> =
        (first.parse().unwrap()..end.parse().unwrap()).filter_map(|seed| run(seed).err()).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn run(seed: u64) -> Result<(), String> {
    let mut world = World::new(seed);
    world.harness.catch_up();
    for _ in 0..STEPS {
        world.step();
    }
    for index in 0..world.apps.len() {
        world.app(index).complete();
    }
    world.harness.wait(limits::IDLE_TIMEOUT);
    world.harness.finish();
    world.harness.finish();

    // Each written id cancels one stored id. What is left was stored twice, or is damaged.
    let mut surplus = world.harness.ids();
    let mut missing = Vec::new();
    for id in world.apps.iter().flat_map(|app| &app.written) {
        match surplus.iter().position(|stored| stored == id) {
            Some(index) => _ = surplus.remove(index),
            None => missing.push(id),
        }
    }
    let faults = Vec::from_iter(world.harness.faults.seen());
    // An id starts with the name of its log, so `a7` must have `a.log` as its source.
    let is_misplaced = |record: &&crate::model::Record| {
        record.request_ids().any(|id| !record.origin.source.contains(&format!("/{}.log", &id[..1])))
    };
    let misplaced = world.harness.records.iter().filter(is_misplaced).count();
    if missing.is_empty() && surplus.is_empty() && faults.is_empty() && misplaced == 0 {
        return Ok(());
    }
    Err(format!("seed {seed}: missing {missing:?}, surplus {surplus:?}, {faults:?}, {misplaced} misplaced"))
}

struct World {
    rng: Rng,
    harness: TailerHarness,
    apps: Vec<App>,
}

/// A program that writes a log, and the state of whatever rotates it.
struct App {
    live: String,
    /// The file that it writes to, which may have been renamed since it was opened.
    file: File,
    has_to_reopen: bool,
    banner: String,
    /// The rest of what it has begun to write.
    unwritten: Vec<u8>,
    /// The ids of the envelopes that it has begun to write.
    written: Vec<String>,
    /// The names of its rotated files, oldest first.
    rotated: Vec<String>,
    /// Rotated names have dates rather than counters.
    is_dated: bool,
    /// The suffix of the format that its rotated files are compressed with.
    suffix: &'static str,
    rotations: usize,
    copy: Option<PendingCopy>,
}

/// A copy or an archive that is being written.
struct PendingCopy {
    from: String,
    to: String,
    unwritten: Vec<u8>,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let patterns: [&[&str]; 5] = [
            &["logs/*.log"],
            &["logs/*.log*"],
            &["logs"],
            &["links/*.log"],
            &["links/*.log", "logs/*", "logs/a.log"],
        ];
        let patterns = patterns[rng.usize(..patterns.len())];
        let mut harness = TailerHarness::new(patterns);
        // With a limit of 1, a file is closed after each turn.
        harness.open_files = if rng.bool() { 1 } else { limits::OPEN_FILES };
        let banner = "starting up with the usual settings\n".repeat([0, 0, 2, 150][rng.usize(..4)]);
        trace(format_args!("{patterns:?}, {} open files, a banner of {}", harness.open_files, banner.len()));
        fs::create_dir(harness.path("links")).unwrap();
        let mut app = |name: &str| {
            let live = format!("logs/{name}.log");
            harness.append(&live, "");
            std::os::unix::fs::symlink(harness.path(&live), harness.path(&format!("links/{name}.log")))
                .unwrap();
            App {
                file: File::options().append(true).open(harness.path(&live)).unwrap(),
                live,
                has_to_reopen: false,
                banner: banner.clone(),
                unwritten: Vec::new(),
                written: Vec::new(),
                rotated: Vec::new(),
                is_dated: rng.bool(),
                suffix: SUFFIXES[rng.usize(..SUFFIXES.len())],
                rotations: 0,
                copy: None,
            }
        };
        Self { apps: vec![app("a"), app("b")], rng, harness }
    }

    fn app(&mut self, index: usize) -> Actor<'_> {
        Actor { app: &mut self.apps[index], harness: &mut self.harness, rng: &mut self.rng }
    }

    fn step(&mut self) {
        let choice = self.rng.u32(..100);
        // The second app gets a quarter of the steps.
        let index = usize::from(self.rng.u8(..4) == 0);
        match choice {
            0..35 => self.app(index).write(),
            35..62 => self.app(index).rotate(),
            _ => self.step_errd(choice),
        }
    }

    fn step_errd(&mut self, choice: u32) {
        let harness = &mut self.harness;
        if harness.running.is_none() && choice < 90 {
            return;
        }
        let (tailer, context) = harness.errd();
        let names = [
            (68, "poll"),
            (74, "rescan"),
            (81, "read"),
            (85, "commit"),
            (88, "kill"),
            (91, "finish"),
            (96, "catch up"),
        ];
        let name = names.iter().find(|(below, _)| choice < *below).map_or("wait", |(_, name)| name);
        match name {
            "poll" => _ = tailer.poll(context),
            "rescan" => _ = tailer.rescan(context),
            "read" => _ = tailer.read(context),
            "commit" => harness.commit(),
            "kill" => harness.kill(),
            "finish" => harness.finish(),
            "catch up" => harness.catch_up(),
            _ => harness.wait(Duration::from_millis(self.rng.u64(..5000))),
        }
        trace(format_args!(
            "errd: {name} {:?}; stored {:?}",
            Vec::from_iter(harness.faults.seen()),
            harness.ids()
        ));
    }
}

/// One app, with what it needs to take a step.
struct Actor<'a> {
    app: &'a mut App,
    harness: &'a mut TailerHarness,
    rng: &'a mut Rng,
}

impl Actor<'_> {
    fn write(&mut self) {
        // What is written between a copy and its truncation is lost, unless errd reads it in time.
        if self.app.copy.as_ref().is_some_and(|copy| copy.from == self.app.live) {
            if self.app.unwritten.is_empty() && self.harness.running.is_some() && !self.is_empty() {
                let text = line(&self.next_id());
                self.put(text.as_bytes());
                self.harness.wait(limits::IDLE_TIMEOUT);
            }
            return;
        }
        if self.app.has_to_reopen && self.rng.bool() {
            self.reopen();
        }
        if self.app.unwritten.is_empty() {
            self.app.unwritten = match self.rng.u8(..5) {
                _ if self.is_empty() && !self.app.banner.is_empty() => self.app.banner.clone(),
                0 => format!("retrying in {} ms\n", self.rng.u32(..)),
                1 | 2 => line(&self.next_id()),
                _ => format!("{:#}\n", envelope(&self.next_id())),
            }
            .into();
        }
        let length = self.app.unwritten.len();
        let length = if self.rng.u8(..3) == 0 { self.rng.usize(1..=length) } else { length };
        let bytes: Vec<_> = self.app.unwritten.drain(..length).collect();
        match self.rng.u8(..12) {
            0 if !self.app.has_to_reopen => self.put_late(&bytes),
            1 => {
                self.put(&bytes);
                trace(format_args!("{}: touch", self.app.live));
                // This takes the time from the file system's own clock, as a write does.
                let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
                futimens(&self.app.file, &Timestamps { last_access: now, last_modification: now }).unwrap();
            }
            _ => self.put(&bytes),
        }
    }

    /// Writes as NFS may: the file grows first, and errd finds NULs where the bytes then arrive.
    fn put_late(&mut self, bytes: &[u8]) {
        trace(format_args!("{}: a hole of {} bytes, which is then filled", self.app.live, bytes.len()));
        let file = File::options().write(true).open(self.harness.path(&self.app.live)).unwrap();
        let start = file.metadata().unwrap().len();
        file.set_len(start + bytes.len() as u64).unwrap();
        if self.harness.running.is_some() {
            self.harness.wait(limits::HOLE_WAIT);
        } else if self.rng.bool() {
            self.harness.finish();
        }
        file.write_all_at(bytes, start).unwrap();
    }

    fn is_empty(&self) -> bool {
        self.app.file.metadata().unwrap().len() == 0
    }

    fn next_id(&mut self) -> String {
        let id = format!("{}{}", &self.app.live["logs/".len()..][..1], self.app.written.len());
        self.app.written.push(id.clone());
        id
    }

    fn put(&mut self, bytes: &[u8]) {
        trace(format_args!(
            "{}: {} bytes, up to {:?}, {} to go",
            self.app.live,
            bytes.len(),
            self.app.written.last(),
            self.app.unwritten.len()
        ));
        self.app.file.write_all(bytes).unwrap();
    }

    fn reopen(&mut self) {
        trace(format_args!("{}: reopen", self.app.live));
        self.app.file =
            File::options().create(true).append(true).open(self.harness.path(&self.app.live)).unwrap();
        self.app.has_to_reopen = false;
    }

    fn rotate(&mut self) {
        if self.app.copy.is_some() {
            return self.continue_copy();
        }
        if self.app.has_to_reopen {
            return self.reopen();
        }
        let plain = self.app.rotated.iter().find(|name| !name.ends_with(self.app.suffix)).cloned();
        match (self.rng.u8(..10), plain) {
            (0..3, _) => {
                let to = self.next_rotated_name("");
                trace(format_args!("rename to {to}"));
                self.harness.rename(&self.app.live, &to);
                self.app.has_to_reopen = true;
                if self.rng.bool() {
                    self.harness.write(&self.app.live, "");
                }
            }
            (3..6, _) => {
                let suffix = if self.rng.u8(..4) == 0 { self.app.suffix } else { "" };
                let to = self.next_rotated_name(suffix);
                self.start_copy(self.app.live.clone(), to);
            }
            (6..9, Some(plain)) => self.start_copy(plain.clone(), format!("{plain}{}", self.app.suffix)),
            (9, _) if self.app.rotated.len() > 2 && self.app.unwritten.is_empty() => {
                self.harness.wait(limits::IDLE_TIMEOUT);
                trace(format_args!("remove {}", self.app.rotated[0]));
                self.harness.remove(&self.app.rotated.remove(0));
            }
            _ => {}
        }
    }

    /// Shifts the counters of the rotated files, as logrotate does. Returns the name for the newest rotated file.
    fn next_rotated_name(&mut self, suffix: &str) -> String {
        let App { live, rotated, rotations, is_dated, suffix: compressed, .. } = &mut *self.app;
        *rotations += 1;
        let count = rotated.len();
        if !*is_dated {
            for (counter, name) in (2..count + 2).rev().zip(rotated.iter_mut()) {
                let suffix = if name.ends_with(*compressed) { *compressed } else { "" };
                let shifted = format!("{live}.{counter}{suffix}");
                self.harness.rename(name, &shifted);
                *name = shifted;
            }
        }
        let marker = if *is_dated { format!("20261220-{rotations:06}") } else { "1".into() };
        rotated.push(format!("{live}.{marker}{suffix}"));
        rotated[count].clone()
    }

    fn start_copy(&mut self, from: String, to: String) {
        let bytes = self.harness.bytes(&from);
        let unwritten = if to.ends_with(self.app.suffix) { compress(self.app.suffix, &bytes) } else { bytes };
        self.app.copy = Some(PendingCopy { unwritten, from, to });
        self.continue_copy();
    }

    fn continue_copy(&mut self) {
        let Some(mut copy) = self.app.copy.take() else { return };
        let length = copy.unwritten.len();
        let length = if self.rng.bool() { self.rng.usize(..=length) } else { length };
        trace(format_args!("{length} of {} bytes from {} to {}", copy.unwritten.len(), copy.from, copy.to));
        self.harness.append(&copy.to, copy.unwritten.drain(..length));
        if !copy.unwritten.is_empty() || self.rng.bool() {
            self.app.copy = Some(copy);
        } else if copy.from == self.app.live {
            trace(format_args!("truncate {}", copy.from));
            self.harness.write(&copy.from, "");
        } else {
            trace(format_args!("remove {}", copy.from));
            self.harness.remove(&copy.from);
            *self.app.rotated.iter_mut().find(|name| **name == copy.from).unwrap() = copy.to;
        }
    }

    fn complete(&mut self) {
        while self.app.copy.is_some() {
            self.continue_copy();
        }
        let rest = std::mem::take(&mut self.app.unwritten);
        self.put(&rest);
    }
}

fn trace(step: std::fmt::Arguments<'_>) {
    if std::env::var_os("ERRD_MODEL_TRACE").is_some() {
        println!("{step}");
    }
}
