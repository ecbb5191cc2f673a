//! Random writers, rotators and restarts. Whatever they do, each envelope must be stored exactly once.
//!
//! `ERRD_MODEL_SEEDS=1000..9000` picks other seeds, and `ERRD_MODEL_TRACE=1` prints each step.

use std::fs::{self, File};
use std::io::Write;
use std::time::Duration;

use fastrand::Rng;

use super::{Rig, envelope, gzip, limits, line};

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
    world.rig.catch_up();
    for _ in 0..STEPS {
        world.step();
    }
    for index in 0..world.apps.len() {
        world.app(index).complete();
    }
    world.rig.wait(limits::LINGER);
    world.rig.finish();
    world.rig.finish();

    let mut surplus = world.rig.ids();
    let mut take = |id: &&String| surplus.iter().position(|stored| stored == id).map(|at| surplus.remove(at));
    let missing: Vec<_> =
        world.apps.iter().flat_map(|app| &app.written).filter(|id| take(id).is_none()).collect();
    let faults = Vec::from_iter(world.rig.faults.seen());
    let is_misplaced = |record: &&crate::model::Record| {
        record.request_ids().any(|id| !record.origin.source.contains(&format!("/{}.log", &id[..1])))
    };
    let misplaced = world.rig.records.iter().filter(is_misplaced).count();
    match missing.is_empty() && surplus.is_empty() && faults.is_empty() && misplaced == 0 {
        true => Ok(()),
        false => Err(format!(
            "seed {seed}: missing {missing:?}, surplus {surplus:?}, {faults:?}, {misplaced} misplaced"
        )),
    }
}

struct World {
    rng: Rng,
    rig: Rig,
    apps: Vec<App>,
}

/// A program that writes a log, and the state of whatever rotates it.
struct App {
    live: String,
    /// It may have been renamed since it was opened.
    file: File,
    has_to_reopen: bool,
    banner: String,
    /// The rest of what it has begun to write.
    unwritten: Vec<u8>,
    written: Vec<String>,
    /// Oldest first.
    rotated: Vec<String>,
    is_dated: bool,
    rotations: usize,
    job: Option<PendingCopy>,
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
        let mut rig = Rig::new(patterns);
        // With so few, a file is closed after each turn.
        rig.open_files = if rng.bool() { 1 } else { limits::OPEN_FILES };
        let banner = "starting up with the usual settings\n".repeat([0, 0, 2, 150][rng.usize(..4)]);
        trace(format_args!("{patterns:?}, {} open files, a banner of {}", rig.open_files, banner.len()));
        fs::create_dir(rig.path("links")).unwrap();
        let mut app = |name: &str| {
            let live = format!("logs/{name}.log");
            rig.append(&live, "");
            std::os::unix::fs::symlink(rig.path(&live), rig.path(&format!("links/{name}.log"))).unwrap();
            App {
                file: File::options().append(true).open(rig.path(&live)).unwrap(),
                live,
                has_to_reopen: false,
                banner: banner.clone(),
                unwritten: Vec::new(),
                written: Vec::new(),
                rotated: Vec::new(),
                is_dated: rng.bool(),
                rotations: 0,
                job: None,
            }
        };
        Self { apps: vec![app("a"), app("b")], rng, rig }
    }

    fn app(&mut self, index: usize) -> Actor<'_> {
        Actor { app: &mut self.apps[index], rig: &mut self.rig, rng: &mut self.rng }
    }

    fn step(&mut self) {
        let (choice, index) = (self.rng.u32(..100), usize::from(self.rng.u8(..4) == 0));
        match choice {
            0..35 => self.app(index).write(),
            35..62 => self.app(index).rotate(),
            _ => self.step_errd(choice),
        }
    }

    fn step_errd(&mut self, choice: u32) {
        let rig = &mut self.rig;
        if rig.running.is_none() && choice < 90 {
            return;
        }
        let (tailer, desk) = rig.errd();
        let names = [
            (68, "poll"),
            (74, "survey"),
            (81, "read"),
            (85, "commit"),
            (88, "kill"),
            (91, "finish"),
            (96, "catch up"),
        ];
        let name = names.iter().find(|(below, _)| choice < *below).map_or("wait", |(_, name)| name);
        match name {
            "poll" => _ = tailer.poll(desk),
            "survey" => _ = tailer.survey(desk),
            "read" => _ = tailer.read(desk),
            "commit" => rig.commit(),
            "kill" => rig.kill(),
            "finish" => rig.finish(),
            "catch up" => rig.catch_up(),
            _ => rig.wait(Duration::from_millis(self.rng.u64(..5000))),
        }
        trace(format_args!("errd: {name} {:?}; stored {:?}", Vec::from_iter(rig.faults.seen()), rig.ids()));
    }
}

struct Actor<'a> {
    app: &'a mut App,
    rig: &'a mut Rig,
    rng: &'a mut Rng,
}

impl Actor<'_> {
    fn write(&mut self) {
        // What is written between a copy and its truncation is lost, unless errd reads it in time.
        if self.app.job.as_ref().is_some_and(|job| job.from == self.app.live) {
            if self.app.unwritten.is_empty() && self.rig.running.is_some() && !self.is_empty() {
                let text = line(&self.next_id());
                self.put(text.as_bytes());
                self.rig.wait(limits::LINGER);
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
        self.put(&bytes);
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
            File::options().create(true).append(true).open(self.rig.path(&self.app.live)).unwrap();
        self.app.has_to_reopen = false;
    }

    fn rotate(&mut self) {
        if self.app.job.is_some() {
            return self.go_on_with_job();
        }
        if self.app.has_to_reopen {
            return self.reopen();
        }
        let plain = self.app.rotated.iter().find(|name| !name.ends_with(".gz")).cloned();
        match (self.rng.u8(..10), plain) {
            (0..3, _) => {
                let to = self.make_room("");
                trace(format_args!("rename to {to}"));
                self.rig.rename(&self.app.live, &to);
                self.app.has_to_reopen = true;
                if self.rng.bool() {
                    self.rig.write(&self.app.live, "");
                }
            }
            (3..6, _) => {
                let ending = if self.rng.u8(..4) == 0 { ".gz" } else { "" };
                let to = self.make_room(ending);
                self.start_job(self.app.live.clone(), to);
            }
            (6..9, Some(plain)) => self.start_job(plain.clone(), format!("{plain}.gz")),
            (9, _) if self.app.rotated.len() > 2 && self.app.unwritten.is_empty() => {
                self.rig.wait(limits::LINGER);
                trace(format_args!("remove {}", self.app.rotated[0]));
                self.rig.remove(&self.app.rotated.remove(0));
            }
            _ => {}
        }
    }

    /// Returns the name for the newest rotated file.
    fn make_room(&mut self, ending: &str) -> String {
        let App { live, rotated, rotations, is_dated, .. } = &mut *self.app;
        *rotations += 1;
        let count = rotated.len();
        for (age, name) in (2..count + 2).rev().zip(rotated.iter_mut()).filter(|_| !*is_dated) {
            let older = format!("{live}.{age}{}", if name.ends_with(".gz") { ".gz" } else { "" });
            self.rig.rename(&std::mem::replace(name, older.clone()), &older);
        }
        let marker = if *is_dated { format!("20261220-{rotations:06}") } else { "1".into() };
        rotated.push(format!("{live}.{marker}{ending}"));
        rotated[count].clone()
    }

    fn start_job(&mut self, from: String, to: String) {
        let bytes = self.rig.bytes(&from);
        self.app.job =
            Some(PendingCopy { unwritten: if to.ends_with(".gz") { gzip(&bytes) } else { bytes }, from, to });
        self.go_on_with_job();
    }

    fn go_on_with_job(&mut self) {
        let Some(mut job) = self.app.job.take() else { return };
        let length = job.unwritten.len();
        let length = if self.rng.bool() { self.rng.usize(..=length) } else { length };
        trace(format_args!("{length} of {} bytes from {} to {}", job.unwritten.len(), job.from, job.to));
        self.rig.append(&job.to, job.unwritten.drain(..length));
        if !job.unwritten.is_empty() || self.rng.bool() {
            self.app.job = Some(job);
        } else if job.from == self.app.live {
            trace(format_args!("truncate {}", job.from));
            self.rig.write(&job.from, "");
        } else {
            trace(format_args!("remove {}", job.from));
            self.rig.remove(&job.from);
            *self.app.rotated.iter_mut().find(|name| **name == job.from).unwrap() = job.to;
        }
    }

    fn complete(&mut self) {
        while self.app.job.is_some() {
            self.go_on_with_job();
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
