//! Notifications from the file system. They make errd look sooner; only looking tells it anything.

use std::collections::{BTreeMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Waker;

use notify::event::ModifyKind;
use notify::{Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _};

use super::limits;

/// What was announced since the last time.
#[derive(Debug, Default)]
pub struct WatchEvents {
    pub written: HashSet<PathBuf>,
    /// Something was created, renamed or deleted, or notifications were lost.
    pub needs_survey: bool,
    pub events: usize,
}

#[derive(Debug)]
pub struct Watcher {
    watcher: Option<RecommendedWatcher>,
    /// The device and the inode that each path had when its watch was set.
    directories: BTreeMap<PathBuf, Option<(u64, u64)>>,
    news: Arc<Mutex<WatchEvents>>,
    is_complete: bool,
    has_warned: bool,
}

impl Watcher {
    pub fn none() -> Self {
        Self {
            watcher: None,
            directories: BTreeMap::new(),
            news: Arc::default(),
            is_complete: false,
            has_warned: false,
        }
    }

    pub fn start(waker: Waker) -> Self {
        let mut hints = Self::none();
        let news = hints.news.clone();
        let handler = move |event: notify::Result<Event>| {
            let mut news = news.lock().unwrap_or_else(PoisonError::into_inner);
            match event {
                Ok(Event { kind: EventKind::Modify(ModifyKind::Data(_)), paths, .. })
                    if news.written.len() < limits::HINTS =>
                {
                    news.written.extend(paths);
                }
                _ => news.needs_survey = true,
            }
            news.events += 1;
            if news.events == 1 {
                waker.wake_by_ref();
            }
        };
        match RecommendedWatcher::new(handler, Config::default().with_event_kinds(EventKindMask::CORE)) {
            Ok(watcher) => hints.watcher = Some(watcher),
            Err(error) => hints.warn(&error),
        }
        hints
    }

    /// Whether every directory is watched.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Watches these directories and no others. Returns whether any is new.
    pub fn watch<'a>(&mut self, wanted: impl IntoIterator<Item = &'a PathBuf>) -> bool {
        let Some(watcher) = &mut self.watcher else { return false };
        let identity = |path: &PathBuf| path.metadata().ok().map(|found| (found.dev(), found.ino()));
        let wanted: BTreeMap<_, _> = wanted.into_iter().map(|path| (path.clone(), identity(path))).collect();
        // A directory that was deleted has lost its watch, and one that was renamed has taken it along,
        // even if another of the same name is there now.
        let watched = watcher.watched_paths().unwrap_or_default().into_iter().map(|watched| watched.path);
        let (kept, stale): (HashSet<_>, _) = watched
            .partition(|path| wanted.get(path).is_some_and(|now| self.directories.get(path) == Some(now)));
        for directory in stale {
            let _ = watcher.unwatch(&directory);
        }
        let new = wanted.keys().filter(|path| !kept.contains(*path));
        let results: Vec<_> = new.map(|path| watcher.watch(path, RecursiveMode::NonRecursive)).collect();
        self.is_complete = !wanted.is_empty() && results.iter().all(Result::is_ok);
        self.directories = wanted;
        let mut errors = results.iter().filter_map(|result| result.as_ref().err());
        if let Some(error) = errors.find(|error| matches!(error.kind, notify::ErrorKind::MaxFilesWatch)) {
            self.warn(error);
        }
        results.iter().any(Result::is_ok)
    }

    pub fn take(&self) -> WatchEvents {
        std::mem::take(&mut self.news.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn warn(&mut self, error: &notify::Error) {
        if !std::mem::replace(&mut self.has_warned, true) {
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

    #[test]
    fn a_directory_that_takes_the_place_of_a_renamed_one_is_watched_afresh() {
        let root = tempfile::tempdir().unwrap();
        let logs = root.path().join("logs");
        let mut hints = Watcher::start(Waker::noop().clone());
        fs::create_dir(&logs).unwrap();
        assert!(hints.watch([&logs]) && !hints.watch([&logs]));

        fs::rename(&logs, root.path().join("old")).and_then(|()| fs::create_dir(&logs)).unwrap();
        assert!(hints.watch([&logs]));
        fs::write(logs.join("a.log"), "text").unwrap();
        let deadline = Instant::now() + Duration::from_secs(30);
        while !hints.take().written.contains(&logs.join("a.log")) {
            assert!(Instant::now() < deadline, "the write was never announced");
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}
