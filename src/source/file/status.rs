//! What a log tells the health board, and through it `errd status` and the metrics.

use std::io;
use std::path::Path;

use super::checkpoint::ReadProgress;
use super::desk::ReadContext;
use super::generation::{Generation, Presence};
use super::log::TailedLog;
use crate::health::{SourceState, SourceStatus};
use crate::model::Origin;
use crate::model::text::printable;

impl TailedLog {
    /// Why it is not being read, with the next step.
    pub fn trouble(&self) -> Option<String> {
        let failed =
            |generation: &Generation| Some(unreadable(&generation.saved.path, generation.error.as_ref()?));
        self.obstacle.clone().or_else(|| self.generations.iter().find_map(failed))
    }

    /// For a run that ends where the file does.
    pub fn warn_if_cut_off(&self) {
        if self.generations.iter().filter_map(|it| it.pipeline.as_ref()).any(|it| it.is_mid_object()) {
            tracing::warn!(
                "{} ends inside a JSON object, which a later run stores once the rest is written; `errd check` shows it now",
                printable(&self.saved.name.to_string_lossy())
            );
        }
    }

    pub fn is_shown(&self) -> bool {
        let is_current =
            |generation: &Generation| generation.place != Presence::Gone && !generation.saved.is_history;
        self.live.is_some() || self.obstacle.is_some() || self.generations.iter().any(is_current)
    }

    /// Tells the health board how it stands, with these added to its totals.
    pub fn report(&mut self, desk: &ReadContext, read_bytes: u64, records: u64) {
        let present = || self.generations.iter().filter(|generation| generation.is_present());
        let Some(source) = self.source.filter(|_| self.is_shown()) else { return self.withdraw(desk) };
        let (detail, before) = (self.trouble(), self.status.as_ref());
        if let Some(detail) = detail.as_ref().filter(|_| before.is_none_or(|status| status.detail.is_none()))
        {
            tracing::warn!("{}", printable(detail));
        }
        let state = if detail.is_some() {
            SourceState::Unreadable
        } else if present().any(Generation::is_behind) {
            SourceState::Reading
        } else if present().any(|it| self.is_live(it) && it.saved.progress == ReadProgress::Complete) {
            SourceState::Finished
        } else {
            SourceState::Following
        };
        let Origin { source: name, service, .. } = self.origin(source, desk);
        let status = SourceStatus {
            name,
            service,
            state,
            detail,
            read_bytes: read_bytes + before.map_or(0, |status| status.read_bytes),
            lag_bytes: present().map(Generation::lag).sum(),
            records: records + before.map_or(0, |status| status.records),
            last_read: if read_bytes > 0 {
                Some(desk.now)
            } else {
                before.and_then(|status| status.last_read)
            },
        };
        if before != Some(&status) {
            desk.health.set_source(status.clone());
            self.status = Some(status);
        }
    }

    pub fn withdraw(&mut self, desk: &ReadContext) {
        if let Some(status) = self.status.take() {
            desk.health.remove_source(&status.name);
        }
    }
}

pub fn unreadable(path: &Path, error: &io::Error) -> String {
    let advice = match error.kind() {
        io::ErrorKind::PermissionDenied => {
            "give errd's user or group read access, and it is read from where it was"
        }
        _ => "errd keeps trying",
    };
    format!("cannot read {}: {error}; {advice}", path.display())
}
