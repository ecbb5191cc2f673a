//! Turns bytes into records: scan, match, validate, redact. It does no I/O and reads no clock.
//!
//! - An [`Engine`] is the loaded contracts and the redactor. All sources share one.
//! - A [`Checker`] is the engine, narrowed to the contracts that one source tries.
//! - A [`Pipeline`] is a checker and a scanner. Each stream of bytes has its own.
//!
//! For each object or line that the scanner finds, `search` looks for errors in it, `matcher` decides which
//! contract each belongs to, and `build` makes the record. `match_cache` remembers the matcher's results.
//!
//! An error is an *envelope* if it matches a contract, a *lookalike* if it has an `error` member but matches
//! none, and *damaged* if it starts like one of those but is not valid JSON.

mod build;
mod damaged;
pub mod limits;
mod log_record;
mod lookalike;
mod match_cache;
mod matcher;
mod recheck;
mod search;

use std::sync::Arc;

use build::Builder;
pub use log_record::is_log_record;
use matcher::{Matcher, Matchers};
use search::EnvelopeSearch;

use crate::contract::{Contracts, UnknownContract};
use crate::model::{Faults, Name, Origin, Record, Stream, Verdict};
use crate::redact::Redactor;
use crate::scan::{self, Found, Location, ResumePoint, Scanner};

/// The loaded contracts and the redactor. A reload replaces the whole engine, and with it every cached
/// result.
#[derive(Debug)]
pub struct Engine {
    pub contracts: Contracts,
    pub redactor: Redactor,
    matchers: Matchers,
}

impl Engine {
    pub fn new(contracts: Contracts, redactor: Redactor) -> Self {
        Self { contracts, redactor, matchers: Matchers::default() }
    }
}

/// The current engine. The daemon publishes a new one on each reload.
pub type LiveEngine = tokio::sync::watch::Receiver<Arc<Engine>>;

/// The engine, with the matcher for one list of contracts. It is cheap to create and to clone.
#[derive(Clone, Debug)]
pub struct Checker {
    engine: Arc<Engine>,
    matcher: Arc<Matcher>,
}

impl Checker {
    /// `bound` names the contracts that the source is bound to. It is empty for an unbound source.
    pub fn new(engine: &Arc<Engine>, bound: &[Name]) -> Result<Self, UnknownContract> {
        Ok(Self { engine: engine.clone(), matcher: engine.matchers.get(&engine.contracts, bound)? })
    }

    /// Adds a command's exit code to the records that it printed. If the command is the producer of the last
    /// envelope, the exit code is also checked against that envelope's category.
    ///
    /// This is the only place that checks an exit code: setting `Origin::exit_code` does not.
    pub fn note_exit(&self, records: &mut [Record], exit_code: i32) {
        for record in records.iter_mut().filter(|record| record.origin.exit_code != Some(exit_code)) {
            record.origin = Arc::new(Origin { exit_code: Some(exit_code), ..Origin::clone(&record.origin) });
        }
        // Damaged records count here, because the exit code is not about the envelope that came before one.
        let is_envelope =
            |record: &&mut Record| record.contract.is_some() || record.verdict == Verdict::Damaged;
        let Some(last) = records.iter_mut().rfind(is_envelope) else { return };
        let Some(contract) = last.contract.as_deref().and_then(|name| self.engine.contracts.get(name)) else {
            return;
        };
        // A client that sends an exit code with no command name implies that it is the producer's.
        let is_producer = self.matcher.bound
            || last.origin.command.as_deref().is_none_or(|command| contract.is_produced_by(command));
        if is_producer && let Some(finding) = contract.validate_exit_code(last, exit_code) {
            last.findings.push(finding);
            last.verdict = Verdict::of(&last.findings);
        }
    }
}

/// What a pipeline has produced. The pipeline only appends to it.
#[derive(Debug, Default)]
pub struct Output {
    pub records: Vec<Record>,
    pub faults: Faults,
}

/// Turns one stream of bytes into records. The bytes may be fed in chunks of any size.
#[derive(Debug)]
pub struct Pipeline {
    scanner: Scanner,
    sink: RecordSink,
}

/// Makes records from what the scanner finds.
#[derive(Debug)]
struct RecordSink {
    builder: Builder,
    /// The number and stream of the last line on which a JSON object gave an envelope.
    ///
    /// The scanner reports `Error: {"ok":false,...}` twice: as an object, then as a line of text. This keeps
    /// the line from giving a second record.
    last_envelope_line: Option<(u64, Option<Stream>)>,
}

impl RecordSink {
    fn take(&mut self, found: Found, location: Location, output: &mut Output) {
        let line = Some((location.line, location.stream));
        let is_text = matches!(found, Found::Line(_));
        if is_text && self.last_envelope_line == line {
            return;
        }
        let before = output.records.len();
        EnvelopeSearch::new(&self.builder, location, output).search(found);
        // A lookalike does not count: it may be only an upstream response that the line's own error quotes.
        let found_envelope = output.records[before..].iter().any(|record| record.contract.is_some());
        if !is_text && found_envelope {
            self.last_envelope_line = line;
        }
    }
}

impl Pipeline {
    /// Every record gets a redacted copy of `origin`. Its `status`, if set, is checked against each envelope.
    pub fn new(checker: Checker, origin: Origin, options: scan::Options) -> Self {
        let scanner = Scanner::new(options, checker.matcher.prefilter.clone());
        Self::with_scanner(checker, origin, scanner)
    }

    /// Like [`Self::new`], but continues a stream from a point that [`Self::resume_point`] returned.
    pub fn resume(
        checker: Checker,
        origin: Origin,
        options: scan::Options,
        resume_point: &ResumePoint,
    ) -> Self {
        let scanner = Scanner::resume(options, checker.matcher.prefilter.clone(), resume_point);
        Self::with_scanner(checker, origin, scanner)
    }

    fn with_scanner(checker: Checker, origin: Origin, scanner: Scanner) -> Self {
        Self {
            scanner,
            sink: RecordSink { builder: Builder::new(checker, origin), last_envelope_line: None },
        }
    }

    /// Sets the request id from the HTTP header that came with these bytes. It is added to each record's ids,
    /// and compared with the id in the envelope.
    pub fn with_header_id(mut self, id: Option<&str>) -> Self {
        self.sink.builder.set_header_id(id);
        self
    }

    /// Switches to a reloaded engine, without losing an envelope that is partly read.
    pub fn set_checker(&mut self, checker: Checker) {
        self.scanner.set_prefilter(checker.matcher.prefilter.clone());
        let builder = &mut self.sink.builder;
        builder.checker = checker;
        // The new redactor may have new patterns, so the origin is redacted again.
        builder.set_origin(Origin::clone(&builder.origin));
    }

    pub fn set_origin(&mut self, origin: Origin) {
        self.sink.builder.set_origin(origin);
    }

    pub fn feed(&mut self, bytes: &[u8], output: &mut Output) {
        self.scanner.feed(bytes, &mut |found, location| self.sink.take(found, location, output));
    }

    /// See [`scan::Scanner::next_file`].
    pub fn next_file(&mut self, output: &mut Output) {
        self.scanner.next_file(&mut |found, location| self.sink.take(found, location, output));
        self.sink.last_envelope_line = None;
    }

    /// See [`scan::Scanner::close`]. The pipeline can be fed again, as if it were new.
    pub fn close(&mut self, output: &mut Output) {
        self.scanner.close(&mut |found, location| self.sink.take(found, location, output));
        self.sink.last_envelope_line = None;
    }

    /// See [`scan::Scanner::resume_point`].
    pub fn resume_point(&self) -> ResumePoint {
        self.scanner.resume_point()
    }

    pub fn is_mid_object(&self) -> bool {
        self.scanner.is_mid_object()
    }
}

#[cfg(test)]
mod tests;
