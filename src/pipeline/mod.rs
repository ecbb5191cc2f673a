//! Turns bytes into records: scan, match, validate, redact. It does no I/O and reads no clock.
//!
//! - An [`Engine`] is the loaded contracts and the redactor. All sources share one.
//! - A [`Checker`] is the engine, narrowed to the contracts that one source tries.
//! - A [`Pipeline`] is a checker and a scanner. Each stream of bytes has its own.
//!
//! For each object or line that the scanner finds, `search` looks for errors in it, `matcher` decides which
//! contract each belongs to, and `build` makes the record. `match_cache` remembers the matcher's results.
//! `log_entry` joins the lines of an error that has several, and `repeats` merges the copies of one error.
//! `shipped_entries` does that for each writer whose lines are in a log shipper's records.
//! `explain` reads input a second time for `errd check`, and says what gave no record.
//! `context` adds what stands around the error.
//!
//! An error is an *envelope* if it matches a contract, a *lookalike* if it has an `error` member but matches
//! none, and *damaged* if it starts like one of those but is not valid JSON.

mod build;
mod context;
mod damaged;
mod entry_line;
mod explain;
mod id_header;
pub mod limits;
mod log_entry;
mod log_record;
mod lookalike;
mod match_cache;
mod matcher;
mod part;
mod recheck;
mod repeats;
mod search;
mod shipped_entries;
mod sighting;
mod sink;

use std::sync::Arc;

use build::Builder;
pub use context::ContextOptions;
pub use explain::{Explainer, Explanation, FailedField, PassedOver, Reason};
pub use log_record::is_log_record;
use matcher::{Matcher, Matchers};
use sink::RecordSink;

use crate::contract::{Contract, Contracts, UnknownContract};
use crate::model::{Faults, Level, Name, Origin, Record, Rule, Verdict};
use crate::redact::Redactor;
use crate::scan::{self, HeldResults, Location, ResumePoint, Scanner};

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
    context: ContextOptions,
}

impl Checker {
    /// `bound` names the contracts that the source is bound to. It is empty for an unbound source.
    pub fn new(engine: &Arc<Engine>, bound: &[Name]) -> Result<Self, UnknownContract> {
        let matcher = engine.matchers.get(&engine.contracts, bound)?;
        Ok(Self { engine: engine.clone(), matcher, context: ContextOptions::default() })
    }

    pub fn with_context(self, context: ContextOptions) -> Self {
        Self { context, ..self }
    }

    /// The keys of the fields that the source's contracts declare secret.
    fn declared_secret_keys(&self) -> impl Iterator<Item = &str> {
        let shapes = self.matcher.contracts.iter().flat_map(|contract| &contract.shapes);
        let fields = shapes.flat_map(|shape| shape.fields.values());
        fields.filter(|(_, spec)| spec.guard.secret).map(|(path, _)| path.last_key())
    }

    /// On an unbound source, lowers the findings of a lenient contract to info. A leaked secret keeps its level.
    fn soften(&self, contract: &Contract, record: &mut Record) {
        if contract.lenient && !self.matcher.bound {
            for finding in record.findings.iter_mut().filter(|finding| finding.rule != Rule::SecretLeak) {
                finding.level = Level::Info;
            }
        }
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
    /// How many bytes of the stream have been fed, counted as a resume point's offset is.
    fed_bytes: u64,
    /// Where a replay must start in order to find again what the sink holds back.
    held_since: Option<ResumePoint>,
    /// During a replay: where it ends, and what the earlier pipeline held there.
    replay: Option<HeldResults>,
    /// What `fed_bytes` was when the current file began.
    file_start: u64,
}

/// Sets where in the input a record's error is.
fn place(record: &mut Record, location: Location) {
    record.line = Some(location.line);
    record.stream = location.stream;
    record.event_time = location.time.or(record.event_time);
}

impl Pipeline {
    /// Every record gets a redacted copy of `origin`. Its `status`, if set, is checked against each envelope.
    pub fn new(checker: Checker, origin: Origin, options: scan::Options) -> Self {
        Self::resume(checker, origin, options, &ResumePoint::default())
    }

    /// Like [`Self::new`], but continues a stream from a point that [`Self::resume_point`] returned.
    pub fn resume(
        checker: Checker,
        origin: Origin,
        options: scan::Options,
        resume_point: &ResumePoint,
    ) -> Self {
        let keeps_lines = checker.lines_to_look_back() > 0;
        let mut sink = RecordSink::new(Builder::new(checker, origin));
        let held = &resume_point.held;
        sink.begin_replay(held);
        let mut scanner = Scanner::resume(options, sink.prefilter(), resume_point);
        if keeps_lines {
            scanner.remember_lines(options);
        }
        Self {
            scanner,
            file_start: 0,
            sink,
            fed_bytes: resume_point.offset,
            held_since: None,
            replay: (held.replay_end > resume_point.offset).then(|| held.clone()),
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
        self.sink.set_checker(checker);
        self.scanner.set_prefilter(self.sink.prefilter());
    }

    pub fn set_origin(&mut self, origin: Origin) {
        self.sink.builder.set_origin(origin);
    }

    /// Adds the context in a log record that was not part of the input, such as the attributes of OTLP's.
    pub fn add_context(&self, log_record: crate::json::Value, records: &mut [Record]) {
        self.sink.builder.add_context(log_record, records);
    }

    /// Whether its records get the lines before them.
    pub fn keeps_lines(&self) -> bool {
        self.sink.builder.checker.lines_to_look_back() > 0
    }

    /// See [`scan::Scanner::remember_earlier_bytes`].
    pub fn remember_earlier_bytes(&mut self, bytes: &[u8], is_file_start: bool) {
        self.scanner.remember_earlier_bytes(bytes, is_file_start);
    }

    pub fn feed(&mut self, mut bytes: &[u8], output: &mut Output) {
        let first = output.records.len();
        if let Some(replay) = &self.replay
            && let Ok(left) = usize::try_from(replay.replay_end.saturating_sub(self.fed_bytes))
            && let Some((replayed, rest)) = bytes.split_at_checked(left)
        {
            let held = self.replay.take().unwrap_or_default();
            self.scan(replayed, output);
            self.sink.end_replay(&held, output);
            bytes = rest;
        }
        self.scan(bytes, output);
        if self.keeps_lines() {
            self.add_lines_before(&mut output.records[first..]);
            self.forget_finished_lines();
        }
    }

    fn add_lines_before(&mut self, records: &mut [Record]) {
        let Some(history) = self.scanner.history() else { return };
        let checker = &self.sink.builder.checker;
        for same_line in records.chunk_by_mut(|one, next| one.line == next.line) {
            let lines =
                history.lines_before(same_line[0].line.unwrap_or_default(), checker.lines_to_look_back());
            checker.add_lines_before(&lines, same_line);
        }
    }

    fn forget_finished_lines(&mut self) {
        let point = self.resume_point();
        // A point in the previous file has that file's line number.
        if point.offset >= self.file_start
            && let Some(history) = self.scanner.history()
        {
            history.forget_previous_file();
            history.forget_before(point.lines());
        }
    }

    /// Passes on what the sink holds at the end of a file. `first` is the first record that has no lines yet.
    fn end_file(&mut self, first: usize, output: &mut Output) {
        self.sink.end_file(output);
        self.held_since = None;
        self.add_lines_before(&mut output.records[first..]);
        self.file_start = self.fed_bytes;
        let point = self.scanner.resume_point();
        if let Some(history) = self.scanner.history() {
            history.next_file((point.offset < self.file_start).then_some(point.lines()));
        }
    }

    fn scan(&mut self, bytes: &[u8], output: &mut Output) {
        let start = self.scanner.resume_point();
        self.scanner.feed(bytes, &mut |found, location| self.sink.take(found, location, output));
        self.fed_bytes += bytes.len() as u64;
        if !self.is_holding() {
            self.held_since = None;
            return;
        }
        self.sink.end_chunk(&start, self.scanner.resume_point().lines(), output);
        match self.sink.oldest_needed_line() {
            None => self.held_since = None,
            Some(line) if line > start.lines() || self.held_since.is_none() => self.held_since = Some(start),
            Some(_) => {}
        }
    }

    /// Whether it holds back a record, or an id for one, because a later line may belong to the same error.
    pub fn is_holding(&self) -> bool {
        self.sink.is_holding()
    }

    /// The first line of what it holds back. It changes when one log entry ends and the next is held.
    pub fn oldest_held_line(&self) -> Option<u64> {
        self.sink.oldest_needed_line().into_iter().chain(self.sink.shipped().oldest_needed_line()).min()
    }

    /// Stops waiting for later lines. A source that stays open calls this after [`limits::LATER_LINE_WAIT`].
    pub fn release(&mut self, output: &mut Output) {
        let first = output.records.len();
        self.sink.release(output);
        self.held_since = None;
        self.add_lines_before(&mut output.records[first..]);
    }

    /// See [`scan::Scanner::next_file`].
    pub fn next_file(&mut self, output: &mut Output) {
        let first = output.records.len();
        self.scanner.next_file(&mut |found, location| self.sink.take(found, location, output));
        self.end_file(first, output);
    }

    /// See [`scan::Scanner::close`]. The pipeline can be fed again, as if it were new.
    pub fn close(&mut self, output: &mut Output) {
        let first = output.records.len();
        self.scanner.close(&mut |found, location| self.sink.take(found, location, output));
        self.end_file(first, output);
    }

    /// See [`scan::Scanner::begin_batch`].
    pub fn begin_batch(&mut self, earlier: Vec<Arc<scan::OpenWriter>>) {
        self.scanner.begin_batch(earlier);
    }

    /// See [`scan::Scanner::end_batch`].
    pub fn end_batch(&mut self, output: &mut Output) -> scan::BatchEnd {
        let first = output.records.len();
        let end = self.scanner.end_batch(&mut |found, location| self.sink.take(found, location, output));
        self.add_lines_before(&mut output.records[first..]);
        self.close(output);
        end
    }

    /// See [`scan::Scanner::resume_point`]. The point is also before every record that is held back.
    pub fn resume_point(&self) -> ResumePoint {
        let mut point = self.scanner.resume_point();
        for held_since in self.held_since.iter().chain(self.sink.shipped().replay_from()) {
            if held_since.offset < point.offset {
                point = held_since.clone();
            }
        }
        point.held = HeldResults::default();
        if point.offset < self.fed_bytes {
            point.held = self.sink.held_results(self.fed_bytes);
        }
        point
    }

    pub fn is_mid_object(&self) -> bool {
        self.scanner.is_mid_object()
    }
}

#[cfg(test)]
mod tests;
