//! Reports results to the scanner's caller, each with its location in the input.

use std::borrow::Cow;

use jiff::Timestamp;

use super::join::JoinStatus;
use super::multiline::prefix;
use super::{Found, Location, Part, Prefilter, ResumePoint, console, export, time};
use crate::json::{Document, Parser};
use crate::model::{FaultKind, Stream};

/// A wrapper's time as it was written. It is parsed only if something on its line is reported.
#[derive(Clone, Copy, Debug)]
pub struct RawTimestamp {
    text: [u8; Self::BYTES],
    len: u8,
}

impl RawTimestamp {
    /// An RFC 3339 time with nanoseconds and an offset takes 35 bytes.
    const BYTES: usize = 39;

    /// Returns `None` if the text is too long to be a time.
    pub fn new(written: &[u8]) -> Option<Self> {
        let mut text = [0; Self::BYTES];
        text.get_mut(..written.len())?.copy_from_slice(written);
        Some(Self { text, len: written.len() as u8 })
    }

    fn parse(&self) -> Option<Timestamp> {
        prefix::parse_time(&self.text[..usize::from(self.len)])
    }
}

/// Where a line of the raw input is, and what its wrapper said.
#[derive(Clone, Debug, Default)]
pub struct LineContext {
    /// The start of the line. In a line that is too long to replay, it is a recent point inside the line.
    pub resume_point: ResumePoint,
    pub stream: Option<Stream>,
    pub timestamp: Option<RawTimestamp>,
}

impl LineContext {
    /// The location of a result on this line. If no wrapper gives a time, it is taken from `line_prefix`.
    pub fn location(&self, line_prefix: &[u8]) -> Location {
        let wrapper_time = self.timestamp.as_ref().and_then(RawTimestamp::parse);
        let time = wrapper_time.or_else(|| time_in_prefix(line_prefix));
        Location { line: self.resume_point.lines + 1, stream: self.stream, time, writer: None }
    }
}

fn time_in_prefix(line_prefix: &[u8]) -> Option<Timestamp> {
    if line_prefix.is_empty() {
        return None;
    }
    prefix::time(line_prefix)
        .or_else(|| time::leading(line_prefix))
        .or_else(|| time::leading(&line_prefix[prefix::known(line_prefix).len()..]))
}

/// The caller's callback, with the prefilter that says what the caller wants.
pub struct Sink<'a> {
    pub prefilter: &'a Prefilter,
    pub report: &'a mut dyn FnMut(Found<'_>, Location),
    /// Present if the results go through the joiner, which needs some objects that the prefilter rules out.
    pub join: Option<&'a JoinStatus>,
}

impl<'a> Sink<'a> {
    pub fn new(prefilter: &'a Prefilter, report: &'a mut dyn FnMut(Found<'_>, Location)) -> Self {
        Self { prefilter, report, join: None }
    }

    pub fn is_joining(&self) -> bool {
        self.join.is_some_and(JoinStatus::is_joining)
    }

    /// Whether the joiner must see every object, because it may be a shipper's record.
    pub fn wants_every_record(&self) -> bool {
        self.join.is_some_and(|join| join.is_joining() || self.prefilter.wants_records())
    }

    pub fn wants_object(&self, json: &[u8]) -> bool {
        self.prefilter.passes(json)
            || self.join.is_some_and(|join| self.prefilter.wants_records() || join.wants(json))
    }

    /// Reports the object that `parser` has finished, if it passes the prefilter.
    pub fn parsed(&mut self, parser: &Parser, context: &LineContext, line_prefix: &[u8]) {
        if !self.wants_object(parser.text()) {
            return;
        }
        let location = context.location(line_prefix);
        let Some(document) = parser.document() else { return self.object(parser.text(), location) };
        match console::place_after(line_prefix) {
            None => (self.report)(Found::Object(document.root()), location),
            Some(place) if self.prefilter.passes(parser.text()) => {
                (self.report)(Found::Part(Part::new(document.root(), place)), location);
            }
            Some(_) => {}
        }
    }

    /// Parses and reports an object whose syntax is known to be valid, but which may not be UTF-8.
    pub fn object(&mut self, json: &[u8], location: Location) {
        match Document::parse(&self.decode(json, location)) {
            Some(document) => (self.report)(Found::Object(document.root()), location),
            // Replacement characters are longer than the bytes that they replace, and may exceed the size limit.
            None => self.fault(FaultKind::Oversize, location),
        }
    }

    pub fn broken(&mut self, text: &[u8], location: Location) {
        let text = text.trim_ascii_end();
        // A torn object may have lost the very keys that the prefilter looks for, so it always passes.
        let is_torn = !text.ends_with(b"}");
        // In Shift-JIS, GBK and Big5 a character may end in a backslash, so the encoding can be what broke it.
        // A cut inside the last character is no sign of that.
        let has_bad_bytes = str::from_utf8(text).is_err_and(|error| error.error_len().is_some());
        if has_bad_bytes && self.prefilter.passes(text) {
            self.fault(FaultKind::Encoding, location);
        }
        // The joiner reads a shipper's record whose only mistake is a `NaN`.
        if is_torn
            || self.prefilter.passes(text)
            || (self.wants_object(text) && export::may_have_non_number(text))
        {
            (self.report)(Found::Broken(&String::from_utf8_lossy(text)), location);
        }
    }

    pub fn quoted(&mut self, values: &[u8], location: Location) {
        let values = self.decode(values, location);
        (self.report)(Found::Quoted(&values), location);
    }

    pub fn line(&mut self, text: &[u8], location: Location) {
        let text = self.decode(text, location);
        (self.report)(Found::Line(&text), location);
    }

    pub fn fault(&mut self, kind: FaultKind, location: Location) {
        (self.report)(Found::Fault(kind), location);
    }

    /// Replaces any bytes that are not UTF-8, and reports a fault if there were some.
    pub fn decode<'t>(&mut self, bytes: &'t [u8], location: Location) -> Cow<'t, str> {
        if let Ok(text) = str::from_utf8(bytes) {
            return Cow::Borrowed(text);
        }
        self.fault(FaultKind::Encoding, location);
        String::from_utf8_lossy(bytes)
    }
}
