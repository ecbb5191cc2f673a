//! Bytes in, records out: scan, match, check, redact. No I/O and no clock.

use std::sync::Arc;

use crate::contract::{Contracts, UnknownContract};
use crate::model::{Faults, Name, Origin, Record};
use crate::redact::Redactor;
use crate::scan::{self, Mark};

/// Everything that a reload replaces.
#[derive(Debug)]
pub struct Rules {
    pub contracts: Contracts,
    pub redactor: Redactor,
}

/// The rules in force, as the daemon hands them to its parts.
pub type LiveRules = tokio::sync::watch::Receiver<Arc<Rules>>;

/// The rules as they apply to one binding. Cheap to make and to clone.
#[derive(Clone, Debug)]
pub struct Checker {}

impl Checker {
    /// No names means an unbound source.
    pub fn new(_rules: &Arc<Rules>, _bound: &[Name]) -> Result<Self, UnknownContract> {
        todo!()
    }

    /// Gives records the exit code of the command that printed them, and checks the last envelope
    /// against it when the command is its producer. `Origin::exit_code` alone is never checked.
    pub fn note_exit(&self, _records: &mut [Record], _exit_code: i32) {
        todo!()
    }
}

#[derive(Debug, Default)]
pub struct Output {
    pub records: Vec<Record>,
    pub faults: Faults,
}

/// One stream of bytes on its way to records.
#[derive(Debug)]
pub struct Pipeline {}

impl Pipeline {
    /// The origin is redacted here; its `status` is checked against each envelope.
    pub fn new(checker: Checker, origin: Origin, options: scan::Options) -> Self {
        Self::resume(checker, origin, options, &Mark::default())
    }

    pub fn resume(_checker: Checker, _origin: Origin, _options: scan::Options, _mark: &Mark) -> Self {
        todo!()
    }

    /// The id header that came with these bytes. It joins each record's ids, and is checked against the body's.
    pub fn with_header_id(self, _id: Option<&str>) -> Self {
        todo!()
    }

    /// Takes up reloaded rules without losing an unfinished envelope.
    pub fn set_checker(&mut self, _checker: Checker) {
        todo!()
    }

    pub fn set_origin(&mut self, _origin: Origin) {
        todo!()
    }

    pub fn feed(&mut self, _bytes: &[u8], _output: &mut Output) {
        todo!()
    }

    /// See [`scan::Scanner::next_file`].
    pub fn next_file(&mut self, _output: &mut Output) {
        todo!()
    }

    /// See [`scan::Scanner::close`]. The pipeline can be fed again, as if it were new.
    pub fn close(&mut self, _output: &mut Output) {
        todo!()
    }

    /// See [`scan::Scanner::replay_from`].
    pub fn replay_from(&self) -> Mark {
        todo!()
    }

    pub fn is_mid_object(&self) -> bool {
        todo!()
    }
}
