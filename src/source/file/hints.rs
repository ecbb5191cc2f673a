//! Notifications from the file system. They make errd look sooner; only looking tells it anything.

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Waker;

use notify::event::ModifyKind;
use notify::{Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};

use super::limits;

/// What was announced since the last time.
#[derive(Debug, Default)]
pub struct News {
    pub written: HashSet<PathBuf>,
    /// Something was created, renamed or deleted, or notifications were lost.
    pub needs_survey: bool,
    pub events: usize,
}

#[derive(Debug)]
pub struct Hints {
    watcher: Option<RecommendedWatcher>,
    directories: BTreeSet<PathBuf>,
    news: Arc<Mutex<News>>,
    is_complete: bool,
    has_warned: bool,
}

impl Hints {
    pub fn none() -> Self {
        Self {
            watcher: None,
            directories: BTreeSet::new(),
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
        let wanted: BTreeSet<_> = wanted.into_iter().cloned().collect();
        // A directory that was deleted has lost its watch, even if one of the same name is there now.
        let watched = watcher.watched_paths().unwrap_or_default();
        self.directories = watched.into_iter().map(|watched| watched.path).collect();
        for directory in self.directories.difference(&wanted) {
            let _ = watcher.unwatch(directory);
        }
        let results: Vec<_> = wanted
            .difference(&self.directories)
            .map(|new| watcher.watch(new, RecursiveMode::NonRecursive))
            .collect();
        self.is_complete = !wanted.is_empty() && results.iter().all(Result::is_ok);
        let mut errors = results.iter().filter_map(|result| result.as_ref().err());
        if let Some(error) = errors.find(|error| matches!(error.kind, notify::ErrorKind::MaxFilesWatch)) {
            self.warn(error);
        }
        results.iter().any(Result::is_ok)
    }

    pub fn take(&self) -> News {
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
