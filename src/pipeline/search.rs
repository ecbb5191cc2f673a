//! Finds the errors in one thing that the scanner found: the thing itself, or those inside it.

use super::binding::{Classification, Matcher, ObjectPosition};
use super::build::Builder;
use super::log_record::{self, Marks};
use super::{Output, damaged, limits, lookalike};
use crate::json::{self, JsonKind, Value};
use crate::model::{FaultKind, Record, Verdict};
use crate::scan::{Found, Framing, Location, Options, Scanner};

pub struct EnvelopeSearch<'a> {
    builder: &'a Builder,
    binding: &'a Matcher,
    place: Location,
    output: &'a mut Output,
    /// How many strings deep the search has gone.
    layer: usize,
}

impl<'a> EnvelopeSearch<'a> {
    pub fn new(builder: &'a Builder, place: Location, output: &'a mut Output) -> Self {
        Self { builder, binding: &builder.checker.binding, place, output, layer: 0 }
    }

    pub fn found(&mut self, found: Found) {
        match found {
            Found::Object(object) => self.object(object, ObjectPosition::Outermost),
            Found::Broken(text) => self.broken(text),
            Found::Quoted(values) => self.quoted(values, ObjectPosition::Quoted),
            Found::Line(line) => self.line(line),
            Found::Fault(kind) => self.output.faults.add(kind, 1),
        }
    }

    fn emit(&mut self, mut record: Record) {
        (record.line, record.stream, record.event_time) =
            (Some(self.place.line), self.place.stream, self.place.time);
        self.output.records.push(record);
    }

    fn object(&mut self, object: Value, position: ObjectPosition) {
        match &*self.binding.rule_on(object, position, self.builder.origin.status) {
            Classification::Envelope(ruling) => {
                let judgement = Some(&ruling.judgement);
                self.emit(self.builder.envelope(&ruling.contract, ruling.shape(), object, judgement));
            }
            Classification::NoError => {}
            Classification::Unknown => self.unknown(object, position),
        }
    }

    fn unknown(&mut self, object: Value, position: ObjectPosition) {
        let is_log = Marks::of(object, |_| false).any();
        let is_lookalike = position == ObjectPosition::Outermost && !is_log && lookalike::has_error(object);
        let inner = match position {
            _ if is_log => ObjectPosition::InLogRecord,
            _ if is_lookalike => ObjectPosition::InLookalike,
            ObjectPosition::Outermost => ObjectPosition::InData,
            ObjectPosition::Quoted | ObjectPosition::LogFields => ObjectPosition::InLogRecord,
            inner => inner,
        };
        let (before, outer_time) = (self.output.records.len(), self.place.time);
        if is_log {
            self.place.time = log_record::time_of(object).or(outer_time);
        }
        if inner == ObjectPosition::InLogRecord {
            self.fields(object.members());
            self.text_in(object, before);
        } else {
            object.members().for_each(|(_, member)| self.member(member, inner));
        }
        self.place.time = outer_time;
        if position != ObjectPosition::Outermost || is_log || self.output.records.len() > before {
            return;
        }
        if let Some((contract, shape)) = self.binding.identify_renamed(object) {
            self.emit(self.builder.envelope(contract, shape, object, None));
        } else if is_lookalike {
            self.emit(self.builder.lookalike(object));
        }
    }

    /// The members of a log record. One envelope counts once, though `message`, `stack` and `stderr` all quote it.
    fn fields<'v>(&mut self, members: impl Iterator<Item = (Value<'v>, Value<'v>)>) {
        let first = self.output.records.len();
        for (key, member) in members {
            let before = self.output.records.len();
            if member.kind() == JsonKind::Object && log_record::holds_fields(key) {
                self.object(member, ObjectPosition::LogFields);
            } else {
                self.member(member, ObjectPosition::InLogRecord);
            }
            self.drop_repeats(first, before);
        }
    }

    /// The quoted values of a line of text, which are searched as the strings of a log record are.
    fn quoted(&mut self, values: &str, position: ObjectPosition) {
        let first = self.output.records.len();
        for value in values.lines() {
            let before = self.output.records.len();
            self.escaped_json(&json::unescape(value), position);
            self.drop_repeats(first, before);
        }
    }

    /// Drops the records from `before` on that repeat one in `first..before`.
    fn drop_repeats(&mut self, first: usize, before: usize) {
        if first < before && before < self.output.records.len() {
            let mut found = self.output.records.split_off(before);
            let known = self.output.records[first..].iter().take(limits::REPEATED_ENVELOPES);
            found.retain(|new| {
                new.verdict == Verdict::Damaged || known.clone().all(|old| old.envelope != new.envelope)
            });
            self.output.records.append(&mut found);
        }
    }

    fn member(&mut self, value: Value, position: ObjectPosition) {
        match value.kind() {
            JsonKind::Object => self.object(value, position),
            JsonKind::Array => value.items().for_each(|item| self.member(item, position)),
            // The quotes of an object's keys need escapes.
            JsonKind::String
                if self.layer < limits::ESCAPED_LAYERS
                    && value.raw().contains('\\')
                    && value.raw().contains('{') =>
            {
                self.escaped_json(value.as_str().unwrap_or_default(), position);
            }
            _ => {}
        }
    }

    /// A logger often repeats an error in several fields, so text counts only until something is found.
    fn text_in(&mut self, record: Value, found_before: usize) {
        if !self.binding.reads_lines {
            return;
        }
        for text in record.members().filter_map(|(_, member)| member.as_str()) {
            if self.output.records.len() == found_before {
                text.lines().for_each(|line| self.line(line));
            }
        }
    }

    fn escaped_json(&mut self, text: &str, position: ObjectPosition) {
        let options = Options { framing: Framing::Plain, ..Options::default() };
        let mut scanner = Scanner::new(options, self.binding.interest.clone());
        self.layer += 1;
        let position =
            if position == ObjectPosition::InLogRecord { ObjectPosition::Quoted } else { position };
        let mut take = |found: Found, _| match found {
            Found::Object(object) => self.object(object, position),
            Found::Broken(text) if position == ObjectPosition::Quoted => self.broken(text),
            Found::Quoted(values) if self.layer < limits::ESCAPED_LAYERS => self.quoted(values, position),
            _ => {}
        };
        scanner.feed(text.as_bytes(), &mut take);
        scanner.close(&mut take);
        self.layer -= 1;
    }

    fn line(&mut self, line: &str) {
        let mut contracts = self.binding.contracts.iter().filter(|_| self.binding.reads_lines);
        if let Some(record) = contracts.find_map(|contract| self.builder.line(contract, line)) {
            self.emit(record);
        }
    }

    fn broken(&mut self, text: &str) {
        let Some(damaged::Start { document, is_last_torn }) = damaged::readable_start(text) else { return };
        let start = document.root();
        let was_envelope = match self.binding.identify(start, ObjectPosition::Outermost) {
            Classification::Envelope(_) => true,
            Classification::NoError => false,
            Classification::Unknown if Marks::of(start, |_| false).any() => {
                self.torn_log_record(start, is_last_torn)
            }
            Classification::Unknown => {
                let is_begun =
                    self.binding.contracts.iter().any(|it| it.is_begun_by(start, self.binding.bound));
                is_begun || (self.layer == 0 && lookalike::has_error(start))
            }
        };
        if was_envelope {
            self.output.faults.add(FaultKind::Damaged, 1);
            self.emit(self.builder.damaged(text));
        }
    }

    /// Searches the members before the damage, and returns whether it fell inside an envelope.
    fn torn_log_record(&mut self, start: Value, is_last_torn: bool) -> bool {
        let mut members: Vec<_> = start.members().collect();
        let torn = members.pop_if(|_| is_last_torn);
        let outer_time = self.place.time;
        self.place.time = log_record::time_of(start).or(outer_time);
        self.fields(members.into_iter());
        self.place.time = outer_time;
        torn.is_some_and(|(_, it)| {
            matches!(self.binding.identify(it, ObjectPosition::InLogRecord), Classification::Envelope(_))
        })
    }
}
