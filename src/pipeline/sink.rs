//! Makes records from what the scanner finds.

use std::sync::Arc;

use super::build::Builder;
use super::log_entry::LogEntry;
use super::search::EnvelopeSearch;
use super::{Checker, Output, is_log_record};
use crate::model::{Origin, Stream};
use crate::scan::{Found, Location, Part, Prefilter};

#[derive(Debug)]
pub struct RecordSink {
    pub builder: Builder,
    /// The scanner's prefilter. While a log entry is open, it asks for every line.
    prefilter: Arc<Prefilter>,
    entry: LogEntry,
    /// The number and stream of the last line on which a JSON object gave an envelope that has been passed on.
    ///
    /// The scanner reports `Error: {"ok":false,...}` twice: as an object, then as a line of text. This keeps
    /// the line from giving a second record.
    last_envelope_line: Option<(u64, Option<Stream>)>,
    /// The line whose quoted values have just given records, and how many. The scanner reports the line next, and
    /// its other pairs are their context.
    quoted: Option<(Location, usize)>,
    /// During a replay, the line at which the entry began that the earlier pipeline held. The replay may start
    /// in the middle of an older entry, which must not take in that one.
    pub replay_from_line: Option<u64>,
}

impl RecordSink {
    pub fn new(builder: Builder) -> Self {
        Self {
            prefilter: Arc::new(builder.checker.matcher.prefilter.unshared()),
            builder,
            entry: LogEntry::default(),
            last_envelope_line: None,
            quoted: None,
            replay_from_line: None,
        }
    }

    pub fn prefilter(&self) -> Arc<Prefilter> {
        self.prefilter.clone()
    }

    pub fn set_checker(&mut self, checker: Checker) {
        self.prefilter = Arc::new(checker.matcher.prefilter.unshared());
        self.builder.checker = checker;
        // The new redactor may have new patterns, so the origin is redacted again.
        self.builder.set_origin(Origin::clone(&self.builder.origin));
        self.update_prefilter();
    }

    pub fn take(&mut self, found: Found, location: Location, output: &mut Output) {
        if self.replay_from_line.take_if(|line| *line == location.line).is_some() {
            self.entry.close(&mut output.records, &self.builder);
        }
        let line = Some((location.line, location.stream));
        let quoted = self.quoted.take();
        if let Found::Line(text) = found {
            if let Some((quoted_at, count)) = quoted
                && quoted_at == location
                && let Some(first) = output.records.len().checked_sub(count)
            {
                self.builder.add_logfmt_context(text, &mut output.records[first..]);
            }
            let is_taken = self.last_envelope_line == line
                || self.entry.take_line(text, location, &mut output.records, &self.builder);
            if !is_taken {
                self.search(found, location, output);
            }
        } else if self.search(found, location, output) {
            self.last_envelope_line = line;
        }
        self.update_prefilter();
    }

    /// Returns whether it found an envelope and passed it on at once.
    fn search(&mut self, found: Found, location: Location, output: &mut Output) -> bool {
        let before = output.records.len();
        let object = match found {
            Found::Object(object) | Found::Part(Part { value: object, .. }) => Some(object),
            _ => None,
        };
        let is_quoted = matches!(found, Found::Quoted(_));
        EnvelopeSearch::new(&self.builder, location, output).search(found);
        let count = output.records.len() - before;
        // A lookalike does not count: it may be only an upstream response that the line's own error quotes.
        let found_envelope = output.records[before..].iter().any(|record| record.contract.is_some());
        let is_log = || object.is_some_and(is_log_record);
        let is_held = self.entry.take_object(&mut output.records, before, is_log, location, &self.builder);
        if is_quoted && found_envelope && !is_held {
            self.quoted = Some((location, count));
        }
        found_envelope && !is_held
    }

    fn update_prefilter(&self) {
        let reads_lines = self.builder.checker.matcher.reads_lines;
        self.prefilter.set_wants_lines(reads_lines || self.entry.is_open() || self.quoted.is_some());
    }

    pub fn is_holding(&self) -> bool {
        self.entry.is_open() || self.entry.has_earlier_id()
    }

    pub fn first_held_line(&self) -> Option<u64> {
        self.entry.first_line()
    }

    /// The first line that a replay must see in order to hold the same.
    pub fn oldest_needed_line(&self) -> Option<u64> {
        self.entry.oldest_needed_line()
    }

    /// See [`LogEntry::pass_lines`].
    pub fn pass_lines(&mut self, lines: u64, output: &mut Output) {
        self.entry.pass_lines(lines, &mut output.records, &self.builder);
        self.update_prefilter();
    }

    /// Passes on the records that are held.
    pub fn close_entry(&mut self, output: &mut Output) {
        self.last_envelope_line = self.entry.pending_envelope_line().or(self.last_envelope_line);
        self.entry.close(&mut output.records, &self.builder);
        self.update_prefilter();
    }

    /// Passes on the records that are held, and forgets an id that waits for its error.
    pub fn release(&mut self, output: &mut Output) {
        self.close_entry(output);
        self.entry.forget_earlier_id();
    }

    pub fn end_file(&mut self, output: &mut Output) {
        self.release(output);
        self.last_envelope_line = None;
    }
}
