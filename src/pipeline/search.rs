//! Searches one object or line from the scanner for errors.
//!
//! An envelope may be the object itself, a member at any depth, or JSON escaped inside a string:
//!
//! ```text
//! {"ok":false,"error":{...}}
//! {"level":"error","result":{"ok":false,"error":{...}}}
//! {"level":"error","stderr":"{\"ok\":false,\"error\":{...}}"}
//! ```
//!
//! The search stops at an envelope, so nothing inside one gives a second record.

use std::sync::Arc;

use super::build::Builder;
use super::log_entry::LogEntry;
use super::log_record::{self, LogKeys};
use super::matcher::{Classification, Matcher, ObjectPosition};
use super::{Output, damaged, id_header, limits, lookalike, repeats};
use crate::contract::{Contract, Path};
use crate::json::{self, JsonKind, Value};
use crate::model::{FaultKind, Record};
use crate::scan::{Found, Framing, Location, Options, Scanner, TakenValues};

pub struct EnvelopeSearch<'a> {
    pub(super) builder: &'a Builder,
    pub(super) matcher: &'a Matcher,
    /// The line, stream and time that new records get. Inside a log record, the time is that record's.
    pub(super) location: Location,
    pub(super) output: &'a mut Output,
    /// How many levels of JSON inside strings the search has entered.
    pub(super) layer: usize,
    /// The values of the current document that the scanner has dealt with.
    pub(super) taken: Option<&'a TakenValues>,
    pub(super) seen: SeenSoFar,
}

/// Counts of where records have been found. A change in one tells what kind of value has just been searched.
#[derive(Clone, Copy, Default)]
pub(super) struct SeenSoFar {
    /// Strings that gave records.
    quotes: usize,
    /// Items of a list that gave records and are log records of their own.
    batch_items: usize,
}

impl<'a> EnvelopeSearch<'a> {
    pub fn new(builder: &'a Builder, location: Location, output: &'a mut Output) -> Self {
        Self {
            builder,
            matcher: &builder.checker.matcher,
            location,
            output,
            layer: 0,
            taken: None,
            seen: SeenSoFar::default(),
        }
    }

    pub fn search(&mut self, found: Found) {
        match found {
            Found::Object(object) => self.search_object(object, ObjectPosition::Outermost),
            Found::Part(part) => self.search_part(part),
            Found::Broken(text) => self.search_damaged(text),
            Found::Quoted(values) => self.search_quoted_values(values, ObjectPosition::Quoted),
            Found::Line(line) => self.search_line(line),
            Found::Fault(kind) => self.output.faults.add(kind, 1),
        }
    }

    fn emit(&mut self, mut record: Record) {
        super::place(&mut record, self.location);
        self.output.records.push(record);
    }

    pub(super) fn search_object(&mut self, object: Value, position: ObjectPosition) {
        let before = self.output.records.len();
        let is_log_record = match &*self.matcher.classify(object, position, self.builder.origin.status) {
            Classification::Envelope(result) => {
                if let Some(path) = &result.shape().each {
                    self.emit_items(&result.contract, path, object);
                } else {
                    let validation = Some(&result.validation);
                    self.emit(self.builder.envelope(&result.contract, result.shape(), object, validation));
                }
                if result.is_log_record {
                    let time = log_record::time_of(object).or(self.location.time);
                    self.output.records[before..].iter_mut().for_each(|record| record.event_time = time);
                }
                result.is_log_record
            }
            Classification::NoError => false,
            Classification::Unknown => self.search_unknown_object(object, position),
        };
        let found = &mut self.output.records[before..];
        id_header::add_ids(object, found, self.builder);
        if is_log_record {
            self.builder.add_context(object, found);
        }
    }

    /// Makes a record of each object at `path`, for a shape that is a list of errors.
    fn emit_items(&mut self, contract: &Contract, path: &Path, list: Value) {
        path.for_each(list, |item| {
            if item.kind() == JsonKind::Object
                && let Some(shape) = contract.shape_of_item(item)
            {
                self.emit(self.builder.envelope(contract, shape, item, None));
            }
        });
    }

    /// Searches the members of an object that matched no contract. If they hold no envelope, an outermost
    /// object may itself be an envelope with a renamed key, or a lookalike.
    ///
    /// Returns whether the object is a log record around what was found. Some have no level and no time, so any
    /// object that is a line or a string by itself counts, unless it is a batch of log records.
    fn search_unknown_object(&mut self, object: Value, position: ObjectPosition) -> bool {
        let is_log = LogKeys::of(object).any();
        let is_lookalike = position == ObjectPosition::Outermost && !is_log && lookalike::has_error(object);
        let inner = match position {
            _ if is_log => ObjectPosition::InLogRecord,
            _ if is_lookalike => ObjectPosition::InLookalike,
            ObjectPosition::Outermost => ObjectPosition::InData,
            ObjectPosition::Quoted | ObjectPosition::LogFields => ObjectPosition::InLogRecord,
            inner => inner,
        };
        let before = self.output.records.len();
        let batch_items = self.seen.batch_items;
        let outer_time = self.location.time;
        if is_log {
            self.location.time = log_record::time_of(object).or(outer_time);
        }
        if inner == ObjectPosition::InLogRecord {
            self.search_log_fields(object.members());
            self.search_log_text(object, before);
        } else {
            self.search_members(object, inner);
        }
        self.location.time = outer_time;
        if position != ObjectPosition::Outermost || is_log || self.output.records.len() > before {
            let stands_alone = matches!(position, ObjectPosition::Outermost | ObjectPosition::Quoted);
            return is_log || (stands_alone && self.seen.batch_items == batch_items);
        }
        if let Some((contract, shape)) = self.matcher.identify_renamed(object) {
            self.emit(self.builder.envelope(contract, shape, object, None));
        } else if is_lookalike {
            self.emit(self.builder.lookalike(object));
        }
        false
    }

    /// Searches the members of a log record. An envelope counts once, even if `message`, `stack` and `stderr`
    /// all quote it.
    fn search_log_fields<'v>(&mut self, members: impl Iterator<Item = (Value<'v>, Value<'v>)>) {
        let first = self.output.records.len();
        for (key, member) in members {
            let before = self.output.records.len();
            let batch_items = self.seen.batch_items;
            if member.kind() == JsonKind::Object && log_record::holds_fields(key) {
                self.search_value(member, ObjectPosition::LogFields);
            } else {
                self.search_value(member, ObjectPosition::InLogRecord);
            }
            if self.seen.batch_items == batch_items {
                self.drop_repeats(first, before);
            }
        }
    }

    /// Searches the quoted values of a line of text, such as `stderr="{\"ok\":false,...}"` in logfmt, in the
    /// same way as the strings of a log record.
    fn search_quoted_values(&mut self, values: &str, position: ObjectPosition) {
        let first = self.output.records.len();
        for value in values.lines() {
            let before = self.output.records.len();
            self.search_escaped_json(&json::unescape(value), position);
            self.drop_repeats(first, before);
        }
    }

    /// Merges each record from index `before` on that repeats one in `first..before`, which came from the
    /// earlier fields.
    fn drop_repeats(&mut self, first: usize, before: usize) {
        repeats::merge_repeats(&mut self.output.records, first, before, self.matcher);
    }

    /// Searches the members of an object that is not a log record. Equal envelopes in two of them are two
    /// errors, unless one is quoted in a string, or is an SDK's exception, which shows its one error in several.
    fn search_members(&mut self, object: Value, position: ObjectPosition) {
        let first = self.output.records.len();
        let quotes = self.seen.quotes;
        // So far the object is a batch, with a log record under each key.
        let mut is_batch = true;
        for (_, member) in object.members() {
            let before = self.output.records.len();
            let batch_items = self.seen.batch_items;
            self.search_value(member, position);
            let found = &self.output.records[before..];
            if found.is_empty() {
                continue;
            }
            is_batch &= LogKeys::of(member).any();
            let may_repeat =
                self.seen.quotes > quotes || found.iter().all(|record| self.matcher.may_span_lines(record));
            if may_repeat && !is_batch && self.seen.batch_items == batch_items {
                self.drop_repeats(first, before);
            }
        }
    }

    /// Searches the items of a list. They are different errors, unless a log record quotes one output in several,
    /// as in the causes of an exception. An item that is a log record itself always counts.
    fn search_items(&mut self, list: Value, position: ObjectPosition) {
        let first = self.output.records.len();
        for item in list.items() {
            let before = self.output.records.len();
            let seen = self.seen;
            self.search_value(item, position);
            if self.output.records.len() == before {
                continue;
            }
            self.seen.batch_items += usize::from(LogKeys::of(item).any());
            let is_quote = self.seen.quotes > seen.quotes && self.seen.batch_items == seen.batch_items;
            if is_quote && position == ObjectPosition::InLogRecord {
                self.drop_repeats(first, before);
            }
        }
    }

    fn is_taken(&self, value: Value) -> bool {
        self.taken.is_some_and(|taken| taken.contains(value))
    }

    pub(super) fn search_value(&mut self, value: Value, position: ObjectPosition) {
        if self.is_taken(value) {
            return;
        }
        match value.kind() {
            JsonKind::Object => self.search_object(value, position),
            JsonKind::Array => self.search_items(value, position),
            JsonKind::String if self.layer < limits::ESCAPED_LAYERS && self.may_hold_error(value) => {
                self.search_escaped_json(value.as_str().unwrap_or_default(), position);
            }
            _ => {}
        }
    }

    /// Whether a string has a brace and what could follow a key, or else the phrase of a text shape.
    fn may_hold_error(&self, string: Value) -> bool {
        let raw = string.raw().as_bytes();
        let has_object = memchr::memchr(b'{', raw)
            .is_some_and(|brace| memchr::memchr3(b'\\', b'\'', b':', &raw[brace..]).is_some());
        // A writer may escape a character of the phrase, as PHP does with `/`.
        let text = if string.has_escapes() { string.as_str().unwrap_or_default().as_bytes() } else { raw };
        has_object || self.matcher.prefilter.find_phrase(text).is_some()
    }

    /// Tries the text shapes on a log record's strings. A logger often repeats an error in several fields, so
    /// this stops as soon as the log record has given any record. `found_before` is the count before it.
    fn search_log_text(&mut self, record: Value, found_before: usize) {
        if !self.matcher.reads_lines {
            return;
        }
        for (_, member) in record.members() {
            if self.output.records.len() == found_before
                && !self.is_taken(member)
                && let Some(text) = member.as_str()
            {
                text.lines().for_each(|line| self.search_line(line));
            }
        }
    }

    /// Runs a new scanner over the unescaped content of a string. At the position `Outermost`, the string is a
    /// program's own output, and is read as the lines of a plain file are.
    pub(super) fn search_escaped_json(&mut self, text: &str, position: ObjectPosition) {
        let first = self.output.records.len();
        let mut entry = LogEntry::default();
        self.search_text(text, position, &mut entry, 0);
        entry.close(&mut self.output.records, self.builder);
        for record in &mut self.output.records[first..] {
            record.line = Some(self.location.line);
        }
        let is_output = position == ObjectPosition::Outermost;
        if is_output && !text.starts_with('{') && !text.trim_end().contains('\n') {
            self.builder.add_logfmt_context(text, &mut self.output.records[first..]);
        }
        self.seen.quotes += usize::from(self.output.records.len() > first);
    }

    /// Scans a text whose lines come after `earlier_lines` others of `entry`, and leaves that entry open.
    pub(super) fn search_text(
        &mut self,
        text: &str,
        position: ObjectPosition,
        entry: &mut LogEntry,
        earlier_lines: u64,
    ) {
        let options = Options { framing: Framing::Plain, ..Options::default() };
        // Every line of the string is wanted, in case it is a traceback.
        let prefilter = self.matcher.prefilter.unshared();
        let is_output = position == ObjectPosition::Outermost;
        prefilter.set_wants_lines(self.matcher.reads_phrases || (is_output && self.matcher.reads_lines));
        let mut scanner = Scanner::new(options, Arc::new(prefilter));
        self.layer += 1;
        let taken = self.taken.take();
        let position =
            if position == ObjectPosition::InLogRecord { ObjectPosition::Quoted } else { position };
        let mut last_envelope_line = None;
        let mut take = |found: Found, inner: Location| {
            let inner = Location { line: earlier_lines + inner.line, ..self.location };
            let before = self.output.records.len();
            let mut is_log = false;
            match found {
                Found::Object(object) => {
                    is_log = log_record::is_log_record(object);
                    self.search_object(object, position);
                }
                Found::Part(part) => self.search_part(part),
                Found::Broken(text) if is_output || position == ObjectPosition::Quoted => {
                    self.search_damaged(text)
                }
                Found::Quoted(values) if self.layer < limits::ESCAPED_LAYERS => self
                    .search_quoted_values(values, if is_output { ObjectPosition::Quoted } else { position }),
                Found::Line(line) => {
                    let is_taken = entry.take_line(line, inner, &mut self.output.records, self.builder);
                    if is_output && !is_taken && last_envelope_line != Some(inner.line) {
                        self.search_line(line);
                    }
                    return;
                }
                _ => return,
            }
            if self.output.records[before..].iter().any(|record| record.contract.is_some()) {
                last_envelope_line = Some(inner.line);
            }
            entry.take_object(&mut self.output.records, before, || is_log, inner, self.builder);
        };
        scanner.feed(text.as_bytes(), &mut take);
        scanner.close(&mut take);
        self.layer -= 1;
        self.taken = taken;
    }

    fn search_line(&mut self, line: &str) {
        if !self.matcher.reads_lines {
            return;
        }
        // Distinctive shapes are left to `log_entry`, which also reads the lines near them.
        let mut contracts = self.matcher.contracts.iter().filter(|contract| contract.has_plain_text_shape());
        if let Some(mut record) = contracts.find_map(|contract| self.builder.line(contract, line)) {
            self.builder.add_logfmt_context(line, std::slice::from_mut(&mut record));
            self.emit(record);
        }
    }

    /// Handles text that began as an object but is not valid JSON. It gives a damaged record only if its
    /// readable start looks like an error, so that truncated ordinary logs give none.
    fn search_damaged(&mut self, text: &str) {
        let Some(damaged::ReadableStart { document, is_last_torn }) = damaged::readable_start(text) else {
            return;
        };
        let start = document.root();
        let was_envelope = match self.matcher.identify(start, ObjectPosition::Outermost) {
            Classification::Envelope(_) => true,
            Classification::NoError => false,
            Classification::Unknown if LogKeys::of(start).any() => {
                self.search_damaged_log_record(start, is_last_torn)
            }
            Classification::Unknown => {
                // A lenient contract's successes start as its errors do, as in `{"jsonrpc":"2.0","id":1,`.
                let bound = self.matcher.bound;
                let mut strict = self.matcher.contracts.iter().filter(|it| bound || !it.lenient);
                let starts_like_envelope = strict.any(|it| it.matches_partial(start, bound));
                starts_like_envelope || (self.layer == 0 && lookalike::has_error(start))
            }
        };
        if was_envelope {
            self.output.faults.add(FaultKind::Damaged, 1);
            self.emit(self.builder.damaged(text));
        }
    }

    /// Searches a damaged log record's intact members, and returns whether the damage is inside an envelope.
    fn search_damaged_log_record(&mut self, start: Value, is_last_torn: bool) -> bool {
        let mut members: Vec<_> = start.members().collect();
        let torn = if is_last_torn { members.pop() } else { None };
        let outer_time = self.location.time;
        self.location.time = log_record::time_of(start).or(outer_time);
        let before = self.output.records.len();
        self.search_log_fields(members.into_iter());
        self.builder.add_context(start, &mut self.output.records[before..]);
        self.location.time = outer_time;
        torn.is_some_and(|(_, it)| {
            matches!(self.matcher.identify(it, ObjectPosition::InLogRecord), Classification::Envelope(_))
        })
    }
}
