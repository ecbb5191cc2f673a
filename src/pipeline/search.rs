//! Finds the errors in one thing that the scanner found: the thing itself, or those inside it.

use super::binding::{Binding, Identity, Position};
use super::build::Builder;
use super::log_record::{self, Marks};
use super::{Output, damaged, limits, lookalike};
use crate::json::{self, Kind, Value};
use crate::model::{FaultKind, Record, Verdict};
use crate::scan::{Found, Framing, Options, Place, Scanner};

pub struct Search<'a> {
    builder: &'a Builder,
    binding: &'a Binding,
    place: Place,
    output: &'a mut Output,
    /// How many strings deep the search has gone.
    layer: usize,
}

impl<'a> Search<'a> {
    pub fn new(builder: &'a Builder, place: Place, output: &'a mut Output) -> Self {
        Self { builder, binding: &builder.checker.binding, place, output, layer: 0 }
    }

    pub fn found(&mut self, found: Found) {
        match found {
            Found::Object(object) => self.object(object, Position::Outermost),
            Found::Broken(text) => self.broken(text),
            Found::Quoted(values) => self.quoted(values, Position::Quoted),
            Found::Line(line) => self.line(line),
            Found::Fault(kind) => self.output.faults.add(kind, 1),
        }
    }

    fn emit(&mut self, mut record: Record) {
        (record.line, record.stream, record.event_time) =
            (Some(self.place.line), self.place.stream, self.place.time);
        self.output.records.push(record);
    }

    fn object(&mut self, object: Value, position: Position) {
        match &*self.binding.rule_on(object, position, self.builder.origin.status) {
            Identity::Envelope(ruling) => {
                let judgement = Some(&ruling.judgement);
                self.emit(self.builder.envelope(&ruling.contract, ruling.shape(), object, judgement));
            }
            Identity::NoError => {}
            Identity::Unknown => self.unknown(object, position),
        }
    }

    fn unknown(&mut self, object: Value, position: Position) {
        let is_log = Marks::of(object, |_| false).any();
        let is_lookalike = position == Position::Outermost && !is_log && lookalike::has_error(object);
        let inner = match position {
            _ if is_log => Position::InLogRecord,
            _ if is_lookalike => Position::InLookalike,
            Position::Outermost => Position::InData,
            Position::Quoted | Position::LogFields => Position::InLogRecord,
            inner => inner,
        };
        let (before, outer_time) = (self.output.records.len(), self.place.time);
        if is_log {
            self.place.time = log_record::time_of(object).or(outer_time);
        }
        if inner == Position::InLogRecord {
            self.fields(object.members());
            self.text_in(object, before);
        } else {
            object.members().for_each(|(_, member)| self.member(member, inner));
        }
        self.place.time = outer_time;
        if position != Position::Outermost || is_log || self.output.records.len() > before {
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
            if member.kind() == Kind::Object && log_record::holds_fields(key) {
                self.object(member, Position::LogFields);
            } else {
                self.member(member, Position::InLogRecord);
            }
            self.drop_repeats(first, before);
        }
    }

    /// The quoted values of a line of text, which are searched as the strings of a log record are.
    fn quoted(&mut self, values: &str, position: Position) {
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

    fn member(&mut self, value: Value, position: Position) {
        match value.kind() {
            Kind::Object => self.object(value, position),
            Kind::Array => value.items().for_each(|item| self.member(item, position)),
            // The quotes of an object's keys need escapes.
            Kind::String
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

    fn escaped_json(&mut self, text: &str, position: Position) {
        let options = Options { framing: Framing::Plain, ..Options::default() };
        let mut scanner = Scanner::new(options, self.binding.interest.clone());
        self.layer += 1;
        let position = if position == Position::InLogRecord { Position::Quoted } else { position };
        let mut take = |found: Found, _| match found {
            Found::Object(object) => self.object(object, position),
            Found::Broken(text) if position == Position::Quoted => self.broken(text),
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
        let was_envelope = match self.binding.identify(start, Position::Outermost) {
            Identity::Envelope(_) => true,
            Identity::NoError => false,
            Identity::Unknown if Marks::of(start, |_| false).any() => {
                self.torn_log_record(start, is_last_torn)
            }
            Identity::Unknown => {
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
            matches!(self.binding.identify(it, Position::InLogRecord), Identity::Envelope(_))
        })
    }
}
