//! Collects file system notifications (inotify on Linux) for the directories that matter.
//!
//! An event only says where to check. What happened is always learned from the files themselves.

use std::collections::{BTreeMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Waker;

use notify::event::ModifyKind;
use notify::{Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _};

use crate::source::file::limits;

/// The notifications since the last call of [`Watcher::take_events`].
#[derive(Debug, Default)]
pub struct WatchEvents {
    /// The files that were written to.
    pub written: HashSet<PathBuf>,
    /// Something was created, renamed or deleted, or notifications were lost.
    pub needs_rescan: bool,
    /// How many notifications of writes arrived.
    pub writes: usize,
    /// How many other notifications arrived.
    pub others: usize,
}

impl WatchEvents {
    fn add(&mut self, event: notify::Result<Event>) {
        if let Ok(Event { kind: EventKind::Modify(ModifyKind::Data(_)), paths, .. }) = event {
            self.writes += 1;
            if self.written.len() < limits::WRITTEN_PATHS {
                self.written.extend(paths);
                return;
            }
        } else {
            self.others += 1;
        }
        self.needs_rescan = true;
    }
}

#[derive(Debug)]
pub struct Watcher {
    /// `None` if notifications are turned off or unavailable.
    backend: Option<RecommendedWatcher>,
    /// The device and the inode that each path had when its watch was set.
    directories: BTreeMap<PathBuf, Option<(u64, u64)>>,
    /// Shared with the thread that receives the notifications.
    events: Arc<Mutex<WatchEvents>>,
    waker: Waker,
    reports_writes: bool,
    is_watching_all: bool,
    has_warned: bool,
}

impl Watcher {
    /// A watcher that never reports anything.
    pub fn disabled() -> Self {
        Self {
            backend: None,
            directories: BTreeMap::new(),
            events: Arc::default(),
            waker: Waker::noop().clone(),
            reports_writes: true,
            is_watching_all: false,
            has_warned: false,
        }
    }

    /// `waker` is woken by the first notification after each [`Self::take_events`].
    pub fn start(waker: Waker) -> Self {
        let mut watcher = Self { waker, ..Self::disabled() };
        match watcher.new_backend() {
            Ok(backend) => watcher.backend = Some(backend),
            Err(error) => watcher.warn_once(&error),
        }
        watcher
    }

    fn new_backend(&self) -> notify::Result<RecommendedWatcher> {
        let events = self.events.clone();
        let waker = self.waker.clone();
        let handler = move |event: notify::Result<Event>| {
            let mut events = events.lock().unwrap_or_else(PoisonError::into_inner);
            events.add(event);
            if events.writes + events.others == 1 {
                waker.wake_by_ref();
            }
        };
        let mut kinds = EventKindMask::CORE;
        kinds.set(EventKindMask::MODIFY_DATA, self.reports_writes);
        RecommendedWatcher::new(handler, Config::default().with_event_kinds(kinds))
    }

    /// Turns the notifications of writes on or off. Files that are created, renamed or deleted are reported
    /// either way. Returns whether it set the watches again, in which case it may have missed a change.
    pub fn report_writes(&mut self, is_wanted: bool) -> bool {
        if self.reports_writes == is_wanted {
            return false;
        }
        self.reports_writes = is_wanted;
        // The kinds of events are fixed when a backend is created, so it has to be replaced.
        self.backend = match self.new_backend() {
            Ok(backend) => Some(backend),
            Err(error) => {
                self.warn_once(&error);
                self.is_watching_all = false;
                None
            }
        };
        let directories = std::mem::take(&mut self.directories);
        self.watch_only(directories.keys());
        true
    }

    /// Whether every directory is watched.
    pub fn is_watching_all(&self) -> bool {
        self.is_watching_all
    }

    /// Watches these directories and no others. Returns whether it added a watch.
    pub fn watch_only<'a>(&mut self, directories: impl IntoIterator<Item = &'a PathBuf>) -> bool {
        let Some(backend) = &mut self.backend else { return false };
        let identity = |path: &PathBuf| path.metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()));
        let directories: BTreeMap<_, _> =
            directories.into_iter().map(|path| (path.clone(), identity(path))).collect();

        // A watch belongs to an inode. If a directory was deleted or renamed, another directory that has
        // taken its name needs a new watch.
        let mut kept = HashSet::new();
        for watched in backend.watched_paths().unwrap_or_default() {
            let path = watched.path;
            let is_current =
                directories.get(&path).is_some_and(|identity| self.directories.get(&path) == Some(identity));
            if is_current {
                kept.insert(path);
            } else {
                let _ = backend.unwatch(&path);
            }
        }

        let mut has_added = false;
        let mut errors = Vec::new();
        for path in directories.keys().filter(|path| !kept.contains(*path)) {
            match backend.watch(path, RecursiveMode::NonRecursive) {
                Ok(()) => has_added = true,
                Err(error) => errors.push(error),
            }
        }
        self.is_watching_all = !directories.is_empty() && errors.is_empty();
        self.directories = directories;
        if let Some(error) =
            errors.iter().find(|error| matches!(error.kind, notify::ErrorKind::MaxFilesWatch))
        {
            self.warn_once(error);
        }
        has_added
    }

    pub fn take_events(&self) -> WatchEvents {
        std::mem::take(&mut self.events.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn warn_once(&mut self, error: &notify::Error) {
        if !self.has_warned {
            self.has_warned = true;
            // The error's own text lists paths, which may hold secrets.
            let error = error.to_string();
            let error = error.split(" about [").next().unwrap_or_default();
            tracing::warn!(
                "cannot get file notifications ({error}), so errd polls and loses nothing; \
                 to have them, raise fs.inotify.max_user_instances and fs.inotify.max_user_watches"
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::time::{Duration, Instant};

    use super::*;

    /// Collects notifications until one arrives that is not a write, and returns how many writes came first.
    fn writes_before_other_event(watcher: &Watcher) -> usize {
        let deadline = Instant::now() + Duration::from_secs(30);
        let mut writes = 0;
        loop {
            let events = watcher.take_events();
            writes += events.writes;
            if events.others > 0 {
                return writes;
            }
            assert!(Instant::now() < deadline, "the new directory was never reported");
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    #[test]
    fn new_names_are_reported_whether_or_not_writes_are() {
        for is_wanted in [false, true] {
            let root = tempfile::tempdir().unwrap();
            let log = root.path().join("a.log");
            fs::write(&log, "").unwrap();
            let mut watcher = Watcher::start(Waker::noop().clone());
            watcher.report_writes(!is_wanted);
            watcher.watch_only([&root.path().to_owned()]);
            assert!(watcher.report_writes(is_wanted) && watcher.is_watching_all());
            // The backend that was replaced ends on its own thread, and may report a little more until then.
            while Arc::strong_count(&watcher.events) > 2 {
                std::thread::yield_now();
            }

            fs::write(&log, "text").unwrap();
            fs::create_dir(root.path().join("new")).unwrap();
            assert_eq!(writes_before_other_event(&watcher) > 0, is_wanted);
        }
    }

    #[test]
    fn a_directory_that_replaces_a_renamed_one_gets_a_new_watch() {
        let root = tempfile::tempdir().unwrap();
        let logs = root.path().join("logs");
        let mut watcher = Watcher::start(Waker::noop().clone());
        fs::create_dir(&logs).unwrap();
        assert!(watcher.watch_only([&logs]) && !watcher.watch_only([&logs]));

        fs::rename(&logs, root.path().join("old")).and_then(|()| fs::create_dir(&logs)).unwrap();
        assert!(watcher.watch_only([&logs]));
        fs::write(logs.join("a.log"), "text").unwrap();
        let deadline = Instant::now() + Duration::from_secs(30);
        while !watcher.take_events().written.contains(&logs.join("a.log")) {
            assert!(Instant::now() < deadline, "the write was never reported");
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}
