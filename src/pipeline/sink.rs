//! Makes records from what the scanner finds.

use std::sync::Arc;

use super::build::Builder;
use super::log_entry::LogEntry;
use super::search::EnvelopeSearch;
use super::shipped_entries::{ShippedEntries, WriterResult, WriterResultKind};
use super::{Checker, Output, is_log_record};
use crate::model::{Origin, Stream};
use crate::scan::{Found, HeldResults, Location, Part, PartBody, Prefilter, ResumePoint};

#[derive(Debug)]
pub struct RecordSink {
    pub builder: Builder,
    /// The scanner's prefilter. While a log entry is open, it asks for every line.
    prefilter: Arc<Prefilter>,
    entry: LogEntry,
    /// The entries of the writers in a log shipper's records.
    shipped: ShippedEntries,
    latest: LatestResults,
    /// During a replay, the line at which the entry began that the earlier pipeline held. The replay may start
    /// in the middle of an older entry, which must not take in that one.
    replay_from_line: Option<u64>,
}

impl RecordSink {
    pub fn new(builder: Builder) -> Self {
        Self {
            prefilter: Arc::new(builder.checker.matcher.prefilter.unshared()),
            builder,
            entry: LogEntry::default(),
            shipped: ShippedEntries::default(),
            latest: LatestResults::default(),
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
        match (location.writer, &found) {
            (Some(writer), &Found::Part(part @ Part { body: Some(PartBody::Text(text)), .. })) => {
                let result =
                    WriterResult { writer, location, text, kind: WriterResultKind::Body(part.value) };
                self.take_body(part, result, output);
            }
            (Some(writer), _) if let Some((text, kind)) = joined_text(&found) => {
                let Self { shipped, latest, builder, .. } = self;
                let result = WriterResult { writer, location, text, kind };
                shipped.with_entry(result, output, builder, |entry, numbered, output| {
                    latest.take(found, location, numbered, entry, builder, output);
                });
            }
            _ => {
                if self.replay_from_line.take_if(|line| *line == location.line).is_some() {
                    self.entry.close(&mut output.records, &self.builder);
                }
                self.latest.take(found, location, location, &mut self.entry, &self.builder, output);
            }
        }
        self.update_prefilter();
    }

    /// Takes a shipper's record that has a text.
    fn take_body(&mut self, part: Part, result: WriterResult, output: &mut Output) {
        let Self { shipped, builder, prefilter, .. } = self;
        let is_unfiltered = shipped.is_holding();
        shipped.count_body(result.location.line, output, builder);
        if is_unfiltered
            && !shipped.is_holding_for(result.writer)
            && !prefilter.passes(part.value.raw().as_bytes())
        {
            return;
        }
        // A text of several lines is a whole log entry, which the shipper or the program has kept together.
        if result.text.trim_end().contains('\n') {
            shipped.close_writer(result.writer, output, builder);
            return EnvelopeSearch::new(builder, result.location, output).search_part(part);
        }
        shipped.with_entry(result, output, builder, |entry, numbered, output| {
            EnvelopeSearch::new(builder, numbered, output).search_line_of_entry(part, result.text, entry);
        });
    }

    fn update_prefilter(&self) {
        let reads_lines = self.builder.checker.matcher.reads_lines;
        let is_open = self.entry.is_open() || self.shipped.is_holding();
        self.prefilter.set_wants_lines(reads_lines || is_open || self.latest.quoted.is_some());
        self.prefilter.set_wants_records(self.shipped.is_holding());
    }

    pub fn is_holding(&self) -> bool {
        self.entry.is_open() || self.entry.has_earlier_id() || self.shipped.is_holding()
    }

    /// What a replay that ends at the offset `replay_end` must know in order to hold the same.
    pub fn held_results(&self, replay_end: u64) -> HeldResults {
        HeldResults {
            replay_end,
            first_line: self.entry.first_line(),
            shipped: self.shipped.first_held_hashes(),
        }
    }

    pub fn begin_replay(&mut self, held: &HeldResults) {
        self.replay_from_line = held.first_line;
        self.shipped.replayed_hashes.clone_from(&held.shipped);
    }

    /// Passes on what the earlier pipeline did not hold, perhaps because it had waited long enough.
    pub fn end_replay(&mut self, held: &HeldResults, output: &mut Output) {
        self.replay_from_line = None;
        self.shipped.end_replay(output, &self.builder);
        if held.first_line.is_none() {
            self.close_entry(output);
        }
        self.update_prefilter();
    }

    pub fn shipped(&self) -> &ShippedEntries {
        &self.shipped
    }

    /// The first line that a replay must see in order to hold the same, apart from [`Self::shipped`].
    pub fn oldest_needed_line(&self) -> Option<u64> {
        self.entry.oldest_needed_line()
    }

    /// Ends a chunk that began after `start`. See [`LogEntry::pass_lines`] for `lines`.
    pub fn end_chunk(&mut self, start: &ResumePoint, lines: u64, output: &mut Output) {
        self.shipped.close_quiet_writers(lines + 1, output, &self.builder);
        self.shipped.note_chunk_start(start);
        self.entry.pass_lines(lines, &mut output.records, &self.builder);
        self.update_prefilter();
    }

    /// Passes on the records that the entry of the plain lines holds.
    fn close_entry(&mut self, output: &mut Output) {
        self.latest.last_envelope_line =
            self.entry.pending_envelope_line().or(self.latest.last_envelope_line);
        self.entry.close(&mut output.records, &self.builder);
        self.update_prefilter();
    }

    /// Passes on the records that are held, and forgets an id that waits for its error.
    pub fn release(&mut self, output: &mut Output) {
        self.shipped.close_all(output, &self.builder);
        self.close_entry(output);
        self.entry.forget_earlier_id();
    }

    pub fn end_file(&mut self, output: &mut Output) {
        self.release(output);
        self.latest.last_envelope_line = None;
    }
}

/// The text and the kind of a result that the scanner has joined from a writer's records. A fault has none.
fn joined_text<'a>(found: &Found<'a>) -> Option<(&'a str, WriterResultKind<'a>)> {
    match *found {
        Found::Line(text) => Some((text, WriterResultKind::JoinedLine)),
        Found::Broken(text) | Found::Quoted(text) => Some((text, WriterResultKind::JoinedObject)),
        Found::Object(value) | Found::Part(Part { value, .. }) => {
            Some((value.raw(), WriterResultKind::JoinedObject))
        }
        Found::Fault(_) => None,
    }
}

/// What the latest results mean for their line of text, which the scanner reports after them.
#[derive(Debug, Default)]
struct LatestResults {
    /// The number and stream of the last line on which a JSON object gave an envelope that has been passed on.
    ///
    /// The scanner reports `Error: {"ok":false,...}` twice: as an object, then as a line of text. This keeps
    /// the line from giving a second record.
    last_envelope_line: Option<(u64, Option<Stream>)>,
    /// The line whose quoted values have just given records, and how many. The scanner reports the line next, and
    /// its other pairs are their context.
    quoted: Option<(Location, usize)>,
}

impl LatestResults {
    /// `in_entry` is `location` as `entry` counts its lines.
    fn take(
        &mut self,
        found: Found,
        location: Location,
        in_entry: Location,
        entry: &mut LogEntry,
        builder: &Builder,
        output: &mut Output,
    ) {
        let line = Some((location.line, location.stream));
        let quoted = self.quoted.take();
        if let Found::Line(text) = found {
            if let Some((quoted_at, count)) = quoted
                && quoted_at == location
                && let Some(first) = output.records.len().checked_sub(count)
            {
                builder.add_logfmt_context(text, &mut output.records[first..]);
            }
            let is_taken = self.last_envelope_line == line
                || entry.take_line(text, in_entry, &mut output.records, builder);
            if !is_taken {
                search(found, in_entry, entry, builder, output);
            }
            return;
        }
        let is_quoted = matches!(found, Found::Quoted(_));
        if let Some(count) = search(found, in_entry, entry, builder, output) {
            self.last_envelope_line = line;
            self.quoted = is_quoted.then_some((location, count));
        }
    }
}

/// If it finds an envelope and passes it on at once, returns how many records it found.
fn search(
    found: Found,
    location: Location,
    entry: &mut LogEntry,
    builder: &Builder,
    output: &mut Output,
) -> Option<usize> {
    let before = output.records.len();
    let object = match found {
        Found::Object(object) | Found::Part(Part { value: object, .. }) => Some(object),
        _ => None,
    };
    EnvelopeSearch::new(builder, location, output).search(found);
    let count = output.records.len() - before;
    // A lookalike does not count: it may be only an upstream response that the line's own error quotes.
    let found_envelope = output.records[before..].iter().any(|record| record.contract.is_some());
    let is_log = || object.is_some_and(is_log_record);
    let is_held = entry.take_object(&mut output.records, before, is_log, location, builder);
    (found_envelope && !is_held).then_some(count)
}
