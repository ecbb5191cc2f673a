//! Bytes in, records out: scan, match, check, redact. No I/O and no clock.
//!
//! `search` decides what in the scanner's finds is an error, with `binding` to say whose, from its
//! `precedents` where it can; `build` makes its record.

mod binding;
mod build;
mod damaged;
pub mod limits;
mod log_record;
mod lookalike;
mod precedents;
mod recheck;
mod search;

use std::sync::Arc;

use binding::{Matcher, Matchers};
use build::Builder;
pub use log_record::is_log_record;
use search::EnvelopeSearch;

use crate::contract::{Contracts, UnknownContract};
use crate::model::{Faults, Name, Origin, Record, Stream, Verdict};
use crate::redact::Redactor;
use crate::scan::{self, Found, Location, ResumePoint, Scanner};

/// Everything that a reload replaces.
#[derive(Debug)]
pub struct Engine {
    pub contracts: Contracts,
    pub redactor: Redactor,
    bindings: Matchers,
}

impl Engine {
    pub fn new(contracts: Contracts, redactor: Redactor) -> Self {
        Self { contracts, redactor, bindings: Matchers::default() }
    }
}

/// The rules in force, as the daemon hands them to its parts.
pub type LiveEngine = tokio::sync::watch::Receiver<Arc<Engine>>;

/// The rules as they apply to one binding. Cheap to make and to clone.
#[derive(Clone, Debug)]
pub struct Checker {
    engine: Arc<Engine>,
    binding: Arc<Matcher>,
}

impl Checker {
    /// No names means an unbound source.
    pub fn new(engine: &Arc<Engine>, bound: &[Name]) -> Result<Self, UnknownContract> {
        Ok(Self { engine: engine.clone(), binding: engine.bindings.get(&engine.contracts, bound)? })
    }

    /// Gives records the exit code of the command that printed them, and checks the last envelope
    /// against it when the command is its producer. `Origin::exit_code` alone is never checked.
    pub fn note_exit(&self, records: &mut [Record], exit_code: i32) {
        for record in records.iter_mut().filter(|record| record.origin.exit_code != Some(exit_code)) {
            record.origin = Arc::new(Origin { exit_code: Some(exit_code), ..Origin::clone(&record.origin) });
        }
        // If the last one is damaged, the exit code was not about the one before it.
        let is_envelope =
            |record: &&mut Record| record.contract.is_some() || record.verdict == Verdict::Damaged;
        let Some(last) = records.iter_mut().rfind(is_envelope) else { return };
        let Some(contract) = last.contract.as_deref().and_then(|name| self.engine.contracts.get(name)) else {
            return;
        };
        // A sender that names no command is saying that the exit code is the envelope's.
        let is_listed = last.origin.command.as_deref().is_none_or(|command| contract.is_produced_by(command));
        if let Some(finding) =
            contract.judge_exit(last, exit_code).filter(|_| self.binding.bound || is_listed)
        {
            last.findings.push(finding);
            last.verdict = Verdict::of(&last.findings);
        }
    }
}

#[derive(Debug, Default)]
pub struct Output {
    pub records: Vec<Record>,
    pub faults: Faults,
}

/// One stream of bytes on its way to records.
#[derive(Debug)]
pub struct Pipeline {
    scanner: Scanner,
    receiver: RecordSink,
}

/// Takes what the scanner finds.
#[derive(Debug)]
struct RecordSink {
    builder: Builder,
    /// The last line on which an object gave a record, so that the same line gives no second one as text.
    answered: Option<(u64, Option<Stream>)>,
}

impl RecordSink {
    fn take(&mut self, found: Found, place: Location, output: &mut Output) {
        let (line, is_text) = (Some((place.line, place.stream)), matches!(found, Found::Line(_)));
        if !is_text || self.answered != line {
            let before = output.records.len();
            EnvelopeSearch::new(&self.builder, place, output).found(found);
            // A lookalike may be only what the line's own error quotes.
            let is_answered = output.records[before..].iter().any(|record| record.contract.is_some());
            self.answered = line.filter(|_| !is_text && is_answered).or(self.answered);
        }
    }
}

impl Pipeline {
    /// The origin is redacted here; its `status` is checked against each envelope.
    pub fn new(checker: Checker, origin: Origin, options: scan::Options) -> Self {
        let scanner = Scanner::new(options, checker.binding.interest.clone());
        Self::with_scanner(checker, origin, scanner)
    }

    pub fn resume(checker: Checker, origin: Origin, options: scan::Options, mark: &ResumePoint) -> Self {
        let scanner = Scanner::resume(options, checker.binding.interest.clone(), mark);
        Self::with_scanner(checker, origin, scanner)
    }

    fn with_scanner(checker: Checker, origin: Origin, scanner: Scanner) -> Self {
        Self { scanner, receiver: RecordSink { builder: Builder::new(checker, origin), answered: None } }
    }

    /// The id header that came with these bytes. It joins each record's ids, and is checked against the body's.
    pub fn with_header_id(mut self, id: Option<&str>) -> Self {
        self.receiver.builder.set_header_id(id);
        self
    }

    /// Takes up reloaded rules without losing an unfinished envelope.
    pub fn set_checker(&mut self, checker: Checker) {
        self.scanner.set_interest(checker.binding.interest.clone());
        let builder = &mut self.receiver.builder;
        builder.checker = checker;
        builder.set_origin(Origin::clone(&builder.origin));
    }

    pub fn set_origin(&mut self, origin: Origin) {
        self.receiver.builder.set_origin(origin);
    }

    pub fn feed(&mut self, bytes: &[u8], output: &mut Output) {
        self.scanner.feed(bytes, &mut |found, place| self.receiver.take(found, place, output));
    }

    /// See [`scan::Scanner::next_file`].
    pub fn next_file(&mut self, output: &mut Output) {
        self.scanner.next_file(&mut |found, place| self.receiver.take(found, place, output));
        self.receiver.answered = None;
    }

    /// See [`scan::Scanner::close`]. The pipeline can be fed again, as if it were new.
    pub fn close(&mut self, output: &mut Output) {
        self.scanner.close(&mut |found, place| self.receiver.take(found, place, output));
        self.receiver.answered = None;
    }

    /// See [`scan::Scanner::replay_from`].
    pub fn replay_from(&self) -> ResumePoint {
        self.scanner.replay_from()
    }

    pub fn is_mid_object(&self) -> bool {
        self.scanner.is_mid_object()
    }
}

#[cfg(test)]
mod tests;
