//! Searches a value about which the scanner knows more than its text, such as a log shipper's record.
//!
//! A shipper either keeps the program's line as the record's body, or makes the line's members its own:
//!
//! ```text
//! {"date":1797760800.5,"log":"{\"ok\":false,\"error\":{...}}"}    the body is read as a line of a plain file
//! {"date":1797760800.5,"ok":false,"error":{...}}                  the envelope is the record without `date`
//! ```

use super::log_entry::LogEntry;
use super::matcher::{Classification, ObjectPosition};
use super::search::EnvelopeSearch;
use crate::json::{Document, Value};
use crate::model::Verdict;
use crate::scan::{Part, PartBody, PartPlace};

impl EnvelopeSearch<'_> {
    pub(super) fn search_part(&mut self, part: Part) {
        let before = self.output.records.len();
        self.search_body_or_members(part);
        // The scanner knows these to be log records, even if their keys do not show it.
        if part.body.is_some() || !part.added_keys.is_empty() || part.place == PartPlace::LogFields {
            self.builder.add_context(part.value, &mut self.output.records[before..]);
        }
    }

    /// Searches a shipper's record whose text is one line of its writer's `entry`. It adds no context from the
    /// record, since what it appends may also come from earlier ones.
    pub(super) fn search_line_of_entry(&mut self, part: Part, text: &str, entry: &mut LogEntry) {
        let first = self.output.records.len();
        let number = self.location.line;
        self.search_text(text, ObjectPosition::Outermost, entry, number - 1);
        let mut has_error = entry.has_error_on(number);
        for record in self.output.records[first..].iter_mut().filter(|record| record.line == Some(number)) {
            has_error |= record.verdict != Verdict::Damaged;
            if !text.starts_with('{') {
                self.builder.add_logfmt_context(text, std::slice::from_mut(record));
            }
        }
        if !has_error && self.matcher.prefilter.passes(part.value.raw().as_bytes()) {
            self.search_other_members(part);
        }
    }

    fn search_body_or_members(&mut self, part: Part) {
        let before = self.output.records.len();
        match part.body {
            Some(PartBody::Text(text)) => self.search_escaped_json(text, ObjectPosition::Outermost),
            // A parsed line has lost the keys that show it to be a log record, so it is never a lookalike.
            Some(PartBody::Object(object)) => self.search_object(object, ObjectPosition::Quoted),
            None => {}
        }
        // The other members can only repeat the body, as the fields that a shipper has parsed from it do.
        if self.output.records[before..].iter().any(|record| record.verdict != Verdict::Damaged) {
            return;
        }
        self.search_other_members(part);
    }

    fn search_other_members(&mut self, part: Part) {
        if let Some(envelope) = self.envelope_without(part.value, part.added_keys) {
            return self.search_object(envelope.root(), ObjectPosition::Outermost);
        }
        let position = match part.place {
            PartPlace::Outermost => ObjectPosition::Outermost,
            PartPlace::Item => ObjectPosition::InData,
            PartPlace::LogFields => ObjectPosition::LogFields,
            PartPlace::LogMessage => ObjectPosition::Quoted,
        };
        let mut search = EnvelopeSearch { taken: part.taken, output: &mut *self.output, ..*self };
        search.search_value(part.value, position);
    }

    /// The envelope that is left of a record without the keys that its shipper added, if it is one.
    fn envelope_without(&self, record: Value, added_keys: &[&str]) -> Option<Document<'static>> {
        if added_keys.is_empty() {
            return None;
        }
        let rest = without_keys(record, |key| added_keys.contains(&key))?;
        let is_envelope =
            |object, position| matches!(self.matcher.identify(object, position), Classification::Envelope(_));
        let Classification::Envelope(found) = self.matcher.identify(rest.root(), ObjectPosition::Outermost)
        else {
            return None;
        };
        // Without its time, an application's own log record can look like an envelope by accident.
        if !is_envelope(record, ObjectPosition::Outermost)
            && !is_envelope(rest.root(), ObjectPosition::LogFields)
        {
            return None;
        }
        let is_declared = |key: &str| found.shape.fields.values().any(|(path, _)| path.first_key() == key);
        without_keys(record, |key| added_keys.contains(&key) && !is_declared(key))
    }
}

fn without_keys(object: Value, is_dropped: impl Fn(&str) -> bool) -> Option<Document<'static>> {
    let kept = object.members().filter(|(key, _)| !key.as_str().is_some_and(&is_dropped));
    let members: Vec<_> = kept.map(|(key, value)| format!("{}:{}", key.raw(), value.raw())).collect();
    Document::parse(&format!("{{{}}}", members.join(",")))
}
