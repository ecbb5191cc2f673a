//! Where the layers report what they find, and where in the input that was.

use std::borrow::Cow;

use jiff::Timestamp;

use super::{Found, Location, Prefilter, ResumePoint, prefix};
use crate::json::{Document, Parser};
use crate::model::{FaultKind, Stream};

/// A wrapper's time as written. Parsing waits until something on its line is reported.
#[derive(Clone, Copy, Debug)]
pub struct RawTimestamp {
    text: [u8; Self::BYTES],
    len: u8,
}

impl RawTimestamp {
    /// RFC 3339 with nanoseconds and an offset takes 35.
    const BYTES: usize = 39;

    pub fn new(written: &[u8]) -> Option<Self> {
        let mut text = [0; Self::BYTES];
        text.get_mut(..written.len())?.copy_from_slice(written);
        Some(Self { text, len: written.len() as u8 })
    }

    fn parse(&self) -> Option<Timestamp> {
        prefix::parse_time(&self.text[..usize::from(self.len)])
    }
}

/// A line of the raw input, and what its wrapper said.
#[derive(Clone, Debug, Default)]
pub struct Spot {
    pub mark: ResumePoint,
    pub stream: Option<Stream>,
    pub stamp: Option<RawTimestamp>,
}

impl Spot {
    /// `lead` is the text with which the line starts; it gives the time when no wrapper does.
    pub fn place(&self, lead: &[u8]) -> Location {
        let time = self.stamp.as_ref().and_then(RawTimestamp::parse).or_else(|| prefix::time(lead));
        Location { line: self.mark.lines + 1, stream: self.stream, time }
    }
}

pub struct Sink<'a> {
    pub interest: &'a Prefilter,
    pub found: &'a mut dyn FnMut(Found<'_>, Location),
}

impl Sink<'_> {
    /// Reports the object that `parser` has finished.
    pub fn parsed(&mut self, parser: &Parser, spot: &Spot, lead: &[u8]) {
        if self.interest.is_in(parser.text()) {
            match parser.document() {
                Some(document) => (self.found)(Found::Object(document.root()), spot.place(lead)),
                None => self.object(parser.text(), spot.place(lead)),
            }
        }
    }

    /// Reports an object from text that is JSON, though perhaps not UTF-8.
    pub fn object(&mut self, json: &[u8], place: Location) {
        match Document::parse(&self.decode(json, place)) {
            Some(document) => (self.found)(Found::Object(document.root()), place),
            // Replacement characters are longer than the bytes that they stand for.
            None => self.fault(FaultKind::Oversize, place),
        }
    }

    pub fn broken(&mut self, text: &[u8], place: Location) {
        let text = text.trim_ascii_end();
        // Text that was cut short may have lost the very keys that would make it interesting.
        if !text.ends_with(b"}") || self.interest.is_in(text) {
            (self.found)(Found::Broken(&String::from_utf8_lossy(text)), place);
        }
    }

    pub fn quoted(&mut self, values: &[u8], place: Location) {
        let values = self.decode(values, place);
        (self.found)(Found::Quoted(&values), place);
    }

    pub fn line(&mut self, text: &[u8], place: Location) {
        let text = self.decode(text, place);
        (self.found)(Found::Line(&text), place);
    }

    pub fn fault(&mut self, kind: FaultKind, place: Location) {
        (self.found)(Found::Fault(kind), place);
    }

    fn decode<'t>(&mut self, bytes: &'t [u8], place: Location) -> Cow<'t, str> {
        str::from_utf8(bytes).map(Cow::Borrowed).unwrap_or_else(|_| {
            self.fault(FaultKind::Encoding, place);
            String::from_utf8_lossy(bytes)
        })
    }
}
