//! Reads an export that is too large to parse whole, one element at a time.
//!
//! An *element* is an item of an array or a member of an object. One that outgrows the size limit is *entered*:
//! it becomes a level of its own, and its elements are read in turn. Here the levels are `{`, `[`, `{` and `[`:
//!
//! ```text
//! {"result":[{"stream":{"app":"sync"},"values":[["1797760800000000000","up"], ...
//! ```
//!
//! | Event | Result |
//! | --- | --- |
//! | An element ends | It is parsed and reported as a [`Part`] |
//! | An element outgrows the limit, and has a list of objects or arrays | It is entered |
//! | Any other element outgrows the limit | It is skipped, and a fault is counted |
//! | The outermost level ends | The export is over |
//! | A byte cannot be JSON | The export was cut short there. The whole items before it are reported |
//!
//! # Resuming
//!
//! An export may be far longer than a replay, so each resume point inside one has an [`ExportPosition`]. A
//! scanner that starts there skips the rest of the current element, which the first scanner has reported.

mod handover;
mod tokens;

use serde::{Deserialize, Serialize};

pub use handover::OpenExport;
use tokens::{TokenByte, TokenState, head_of_export, is_answer};
pub use tokens::{may_have_non_number, parse_with_non_numbers};

use super::limits::{EXPORT_ELEMENT_BYTES, EXPORT_LEVELS};
use super::sink::Sink;
use super::wrapper::{RecordScope, is_log_like};
use super::{Found, Location, Part, PartPlace, ResumePoint};
use crate::json::{Document, JsonKind};
use crate::model::FaultKind;

/// An array or an object that has been entered.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
struct ExportLevel {
    is_array: bool,
    scope: RecordScope,
}

/// A position in an export's structure. It is stored in checkpoints, and holds none of the input.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ExportPosition {
    /// Outermost first.
    levels: Vec<ExportLevel>,
    token: TokenState,
    /// How many brackets are open inside the current element.
    depth: u64,
    /// The current element is read only to find its end.
    is_skipping: bool,
}

/// Whether the start of an object that has outgrown the size limit looks like an export.
///
/// ```text
/// {"events":[{"message":"up"},...          it does
/// {"ok":false,"details":[{"id":1},...      it does not: it is an answer, and may be an envelope
/// {"dump":"AAAA...                         it does not: it has no list
/// ```
fn is_export(start: &[u8]) -> bool {
    parse_head(start).is_some_and(|head| !is_answer(head.root()))
}

fn parse_head(start: &[u8]) -> Option<Document<'static>> {
    Document::parse(&String::from_utf8_lossy(&head_of_export(start)?))
}

/// Reports the whole items of a broken object, if it looks like an export. A log record is left alone, because
/// the caller searches its intact members.
pub fn split_torn(text: &[u8], sink: &mut Sink) {
    if parse_head(text).is_some_and(|head| !is_answer(head.root()) && !is_log_like(head.root())) {
        let mut splitter = ExportSplitter::enter(text, &ResumePoint::default(), 0, sink);
        splitter.salvage(sink);
    }
}

#[derive(Debug, Default)]
struct ExportSplitter {
    position: ExportPosition,
    /// The current element so far, without white space.
    element: Vec<u8>,
    /// A point from which a replay sees all of the current element.
    replay_from: ResumePoint,
    /// No resume point up to this offset may be used for a later element. It lies inside an element that has
    /// changed the levels, which a scanner that skips that element would miss.
    stale_until: u64,
    /// The offset of the latest resume point.
    offset: u64,
}

impl ExportSplitter {
    /// Takes over an object whose text so far is `start`, and which a replay sees from `replay_from` on.
    fn enter(start: &[u8], replay_from: &ResumePoint, offset: u64, sink: &mut Sink) -> Self {
        let mut splitter =
            Self { element: start.to_vec(), replay_from: replay_from.clone(), offset, ..Self::default() };
        splitter.enter_element(sink);
        splitter
    }

    fn resume(position: &ExportPosition, resume_point: &ResumePoint) -> Self {
        Self { position: position.clone(), replay_from: resume_point.clone(), ..Self::default() }
    }

    fn position(&self) -> ExportPosition {
        let is_skipping = self.position.is_skipping || !self.element.is_empty();
        ExportPosition { is_skipping, ..self.position.clone() }
    }

    fn replay_from(&self) -> &ResumePoint {
        &self.replay_from
    }

    fn is_over(&self) -> bool {
        self.position.levels.is_empty()
    }

    /// Reads bytes that follow `resume_point`. Returns how many belong to the export.
    fn push(&mut self, bytes: &[u8], resume_point: &ResumePoint, sink: &mut Sink) -> usize {
        self.offset = resume_point.offset;
        let mut at = 0;
        while at < bytes.len() && !self.is_over() {
            let is_newer = self.offset > self.replay_from.offset.max(self.stale_until);
            if self.element.is_empty() && is_newer {
                self.replay_from.clone_from(resume_point);
            }
            match self.read(&bytes[at..], sink) {
                Some(consumed) => at += consumed,
                None => self.abandon(sink),
            }
        }
        at
    }

    /// Ends an export that is cut short.
    fn abandon(&mut self, sink: &mut Sink) {
        self.salvage(sink);
        sink.fault(FaultKind::Framing, self.location());
    }

    /// Reports the whole items inside the unfinished element, and then the rest of it as broken.
    fn salvage(&mut self, sink: &mut Sink) {
        while !self.is_over() && self.can_enter_element() {
            self.enter_element(sink);
        }
        if self.element.starts_with(b"{\"") {
            sink.broken(&self.element, self.location());
        }
        self.element.clear();
        self.position.levels.clear();
    }

    /// Reads one byte, or a run of text in a string. Returns how many bytes that was, or `None` if the first
    /// cannot be JSON.
    fn read(&mut self, bytes: &[u8], sink: &mut Sink) -> Option<usize> {
        if self.position.token == TokenState::InString {
            let text_len = memchr::memchr3(b'"', b'\\', b'\n', bytes).unwrap_or(bytes.len());
            let len = text_len.min(EXPORT_ELEMENT_BYTES.saturating_sub(self.element.len()));
            if len > 0 {
                if !self.position.is_skipping {
                    self.element.extend_from_slice(&bytes[..len]);
                }
                return Some(len);
            }
        }
        self.step(bytes[0], sink).then_some(1)
    }

    /// Returns false if the byte cannot be JSON.
    fn step(&mut self, byte: u8, sink: &mut Sink) -> bool {
        let kind = self.position.token.step(byte);
        let is_between_elements = self.position.depth == 0;
        match kind {
            TokenByte::Invalid => return false,
            TokenByte::Space => return true,
            TokenByte::Comma if is_between_elements => self.end_element(sink),
            TokenByte::Close if is_between_elements => {
                self.end_element(sink);
                self.position.levels.pop();
            }
            TokenByte::Open | TokenByte::Close | TokenByte::Comma | TokenByte::Content => {
                self.position.depth += u64::from(kind == TokenByte::Open);
                self.position.depth -= u64::from(kind == TokenByte::Close);
                if !self.position.is_skipping {
                    self.element.push(byte);
                }
                if kind == TokenByte::Close && self.position.depth == 0 {
                    self.end_element(sink);
                }
            }
        }
        if self.element.len() > EXPORT_ELEMENT_BYTES {
            self.enter_or_skip_element(sink);
        }
        true
    }

    fn enter_or_skip_element(&mut self, sink: &mut Sink) {
        if self.can_enter_element() {
            return self.enter_element(sink);
        }
        sink.fault(FaultKind::Oversize, self.location());
        self.element = Vec::new();
        self.position.is_skipping = true;
    }

    fn can_enter_element(&self) -> bool {
        self.position.levels.len() < EXPORT_LEVELS
            && self.container_start().is_some_and(|start| is_export(&self.element[start..]))
    }

    /// Where the array or the object in the current element starts. A member's key comes before it.
    fn container_start(&self) -> Option<usize> {
        let mut state = TokenState::default();
        self.element.iter().position(|&byte| state.step(byte) == TokenByte::Open)
    }

    /// Makes the current element a level, and reads what there is of it again.
    fn enter_element(&mut self, sink: &mut Sink) {
        let Some(start) = self.container_start() else { return };
        let element = std::mem::take(&mut self.element);
        let scope = self.position.levels.last().map(|level| level.scope.clone()).unwrap_or_default();
        self.position.levels.push(ExportLevel { is_array: element[start] == b'[', scope });
        self.position.token = TokenState::BeforeValue;
        self.position.depth = 0;
        self.stale_until = self.offset;
        let mut rest = &element[start + 1..];
        while !rest.is_empty()
            && !self.is_over()
            && let Some(consumed) = self.read(rest, sink)
        {
            rest = &rest[consumed..];
        }
    }

    fn end_element(&mut self, sink: &mut Sink) {
        self.position.is_skipping = false;
        let mut element = std::mem::take(&mut self.element);
        if !element.is_empty() {
            self.report(&element, sink);
        }
        element.clear();
        self.element = element;
    }

    fn report(&mut self, element: &[u8], sink: &mut Sink) {
        let location = self.location();
        let is_outermost = self.position.levels.len() == 1;
        let Some(level) = self.position.levels.last_mut() else { return };
        if level.is_array && !sink.wants_object(element) {
            return;
        }
        // With its level's brackets around it, any element is a document.
        let [open, close] = if level.is_array { [b"[", b"]"] } else { [b"{", b"}"] };
        let json = [open, element, close].concat();
        let json = sink.decode(&json, location);
        let Some(document) = Document::parse(&json).or_else(|| parse_with_non_numbers(&json)) else {
            return sink.broken(element, location);
        };
        let root = document.root();
        if root.kind() == JsonKind::Object {
            // The object was an answer after all, and is too large to be checked.
            if is_outermost && is_answer(root) {
                sink.fault(FaultKind::Oversize, location);
            }
            let scope = level.scope.inside(root);
            if scope != level.scope {
                level.scope = scope;
                self.stale_until = self.offset;
            }
        }
        for value in root.items().chain(root.members().map(|(_, value)| value)) {
            if sink.wants_object(element) {
                let part = Part { scope: Some(&level.scope), ..Part::new(value, PartPlace::Item) };
                (sink.report)(Found::Part(part), location);
            }
        }
    }

    /// The line on which the current element began. Inside one that was entered, it is that one's line at first.
    fn location(&self) -> Location {
        Location { line: self.replay_from.lines + 1, ..Location::default() }
    }
}
