//! Finds the objects in one stream's lines, and joins the lines that belong to one object.
//!
//! Several objects can be unfinished at once, because writers may be interleaved. Each new line is compared
//! with all of them, and goes to the one that it fits best:
//!
//! ```text
//! web-1 | {                     opens the first object
//! web-2 | {                     opens a second, because its prefix differs
//! web-1 |   "ok": false,        continues the first
//! web-2 | retrying in 2 s       interrupts the second, which goes on waiting
//! web-1 | {"ok": true}          is whole and has the same first key, so the first object was torn
//! ```
//!
//! | Module | Job |
//! | --- | --- |
//! | `partial` | Parses one unfinished object |
//! | `layout` | Decides how a line fits an object, by its `prefix` and indentation |
//! | `resync` | Finds the end of an object that is no longer valid JSON |
//! | `escaped` | Collects the objects that are inside quoted values, or have `rsyslog`'s escapes |
//! | `braces` | Finds the braces that may open an object |
//! | `other_syntax` | Reads Python and Node literals, and JSON in their strings or in CSV cells |
//! | `held_line` | Holds back the rest of a line for `other_syntax` |

mod braces;
mod escaped;
mod held_line;
mod layout;
mod other_syntax;
mod partial;
pub mod prefix;
mod resync;
pub mod rsyslog;

use smallvec::SmallVec;

use braces::BraceFinder;
use escaped::EscapedObjects;
use layout::{LineFit, LineRole};
use other_syntax::{Nesting, StackTrace};
use partial::{PartialObject, Progress};

use super::ResumePoint;
use super::limits::{LIKELY_STRAY_BRACES, OPEN_OBJECTS};
use super::sink::{LineContext, Sink};
use crate::json::Parser;
use crate::limits::ENVELOPE_BYTES;

/// The line that is being read.
pub struct CurrentLine<'a> {
    /// The first bytes of the line, as `lines` defines them.
    pub head: &'a [u8],
    pub start: &'a LineContext,
    /// Where a replay must start in order to see the bytes that are being pushed.
    pub resume_point: &'a ResumePoint,
    pub is_oversize: bool,
}

/// The unfinished objects of one stream.
#[derive(Debug, Default)]
#[expect(clippy::vec_box, reason = "an object moves in and out of the list with every line")]
pub struct Reassembler {
    /// The object that receives the bytes being pushed. It is `None` between lines.
    current: Option<Box<PartialObject>>,
    /// The objects that wait for their next line. The one that has waited longest is first.
    waiting: Vec<Box<PartialObject>>,
    /// A finished object, which is kept so that the next one can reuse its buffers.
    spare: Option<Box<PartialObject>>,
    /// An object with a key has ended on the current line.
    line_had_object: bool,
    /// The current line continues an object.
    line_continues_object: bool,
    pub escaped: EscapedObjects,
    braces: BraceFinder,
    /// The current line from a brace that is not JSON's, until the line ends. It is at most `LINE_BYTES` long.
    held: Vec<u8>,
    /// A Node stack trace that an error's members may yet follow.
    stack_trace: Option<Box<StackTrace>>,
    pub nesting: Nesting,
}

impl Reassembler {
    pub fn is_empty(&self) -> bool {
        !self.is_mid_object() && self.stack_trace.is_none()
    }

    pub fn is_mid_object(&self) -> bool {
        self.current.is_some() || !self.waiting.is_empty() || self.escaped.is_open() || !self.held.is_empty()
    }

    /// Whether the current line so far holds an object with a key, whole or in part, and none of it is held back.
    pub fn line_has_object(&self) -> bool {
        if self.is_holding() {
            return false;
        }
        self.line_had_object || self.current.as_ref().is_some_and(|object| object.has_key())
    }

    pub fn oldest_unfinished(&self) -> Option<&ResumePoint> {
        let objects = self.waiting.iter().chain(&self.current);
        let stack_trace = self.stack_trace.as_ref().map(|trace| trace.resume_point());
        objects.map(|object| &object.resume_point).chain(stack_trace).min_by_key(|start| start.offset)
    }

    /// How many more bytes the current object is sure to take before it is too large.
    pub fn room(&mut self) -> usize {
        match &mut self.current {
            Some(object) if !object.is_skipped() => ENVELOPE_BYTES - object.parser().text().len(),
            _ => ENVELOPE_BYTES,
        }
    }

    /// Gives up the current object if it has no room left and `should_take` accepts its text. Returns that text,
    /// and the point from which a replay sees it.
    pub fn take_full_object(&mut self, should_take: fn(&[u8]) -> bool) -> Option<(Vec<u8>, ResumePoint)> {
        if self.room() > 0 {
            return None;
        }
        let mut object = self.current.take_if(|object| should_take(object.parser().text()))?;
        self.line_had_object = true;
        self.braces = BraceFinder::default();
        Some((object.parser().text().to_vec(), object.resume_point))
    }

    /// Lends a parser to the fast path.
    pub fn spare_parser(&mut self) -> &mut Parser {
        self.spare.get_or_insert_default().parser()
    }

    pub fn release_memory(&mut self) {
        self.spare.take_if(|object| !object.is_small());
    }

    /// Gives a new line to the object that it continues, and returns the length of the line's prefix.
    /// Returns `None` if it continues no object.
    pub fn assign_line(&mut self, line: &CurrentLine, sink: &mut Sink) -> Option<usize> {
        let fit = match self.waiting.as_slice() {
            [] => return None,
            // This is a shortcut for the usual case of a single writer.
            [only] => match only.fit(line.head)? {
                fit @ LineFit { role: LineRole::Continues, .. } => {
                    self.current = self.waiting.pop();
                    fit
                }
                _ => self.choose_object(line.head, sink)?,
            },
            _ => self.choose_object(line.head, sink)?,
        };
        let object = self.current.as_mut()?;
        if fit.role != LineRole::Blank {
            object.accept_line(fit, line.head, line.start);
        }
        if fit.role == LineRole::Damages && object.mark_damaged(sink) == Progress::Ended {
            self.spare = self.current.take();
            return None;
        }
        self.line_continues_object = true;
        Some(fit.text_start)
    }

    /// Makes the object that the line fits best the current one, unless the line only interrupts it.
    /// Abandons the objects that the line shows to be torn.
    fn choose_object(&mut self, head: &[u8], sink: &mut Sink) -> Option<LineFit> {
        let fits: SmallVec<[_; 8]> = self.waiting.iter().map(|object| object.fit(head)).collect();
        let (best_index, best) = best_fit(&fits)?;
        let objects = std::mem::take(&mut self.waiting);
        for (index, (mut object, fit)) in objects.into_iter().zip(fits).enumerate() {
            if index == best_index && best.role != LineRole::Interrupts {
                self.current = Some(object);
                continue;
            }
            let keeps_waiting = match fit {
                None | Some(LineFit { role: LineRole::Blank, .. }) => true,
                // The prefix fits another object better, so the line is probably another writer's.
                Some(fit) if fit.prefix_rank() != best.prefix_rank() => object.layout.count_interruption(),
                Some(LineFit { role: LineRole::Interrupts, .. }) => {
                    object.can_be_interrupted() && object.layout.count_interruption()
                }
                // The object's own writer has gone on to another object.
                Some(_) => false,
            };
            if keeps_waiting {
                self.waiting.push(object);
            } else {
                object.abandon(sink);
            }
        }
        Some(best)
    }

    /// Reads more of the current line.
    pub fn push(&mut self, mut bytes: &[u8], line: &CurrentLine, sink: &mut Sink) {
        if line.is_oversize && self.is_holding() {
            self.release_held(line, sink);
        }
        let may_hold = !line.is_oversize && self.nesting.reads_other_syntax();
        while !bytes.is_empty() {
            if self.is_holding() {
                return self.held.extend_from_slice(bytes);
            }
            bytes = &bytes[self.step(bytes, may_hold, line, sink)..];
        }
    }

    /// Reads up to the start or the end of a JSON object, and returns how many bytes that was.
    fn step(&mut self, bytes: &[u8], may_hold: bool, line: &CurrentLine, sink: &mut Sink) -> usize {
        let Some(object) = &mut self.current else { return self.seek_object(bytes, may_hold, line, sink) };
        let (consumed, progress) = object.push(bytes, sink);
        if progress == Progress::Open {
            // A skipped object will never be reported, so a replay need not see its start.
            if object.is_skipped() {
                object.resume_point.clone_from(line.resume_point);
            }
            return bytes.len();
        }
        let rest = &bytes[consumed..];
        if may_hold
            && progress == Progress::Ended
            && let Some(opening) = object.opening_to_hold(rest)
        {
            self.held = opening;
        } else if object.is_only_a_brace() && !line.is_oversize {
            self.escaped.begin(rest);
        }
        self.finish_current(progress, sink);
        if let Progress::Superseded(opening) = progress {
            self.open(line).push(opening, sink);
        }
        consumed
    }

    /// Reads up to the next object and opens it, or else up to the end of the escaped object that is open.
    /// Returns how many bytes that was.
    fn seek_object(&mut self, bytes: &[u8], may_hold: bool, line: &CurrentLine, sink: &mut Sink) -> usize {
        if self.escaped.is_open() {
            let (consumed, ends_in_brace) = self.escaped.push(bytes);
            if ends_in_brace {
                self.open(line).push(b"{", sink);
            }
            return consumed;
        }
        let Some(brace) = self.braces.find(bytes) else { return bytes.len() };
        if may_hold && self.braces.is_in_single_quotes {
            self.held.push(b'{');
            return brace + 1;
        }
        self.open(line);
        brace
    }

    fn open(&mut self, line: &CurrentLine) -> &mut PartialObject {
        let object = self.spare.take().unwrap_or_default();
        let object = self.current.insert(object);
        object.begin(line.start, line.resume_point, line.head);
        object
    }

    /// Reports the current object if it is complete, and keeps its buffers for the next one.
    fn finish_current(&mut self, progress: Progress, sink: &mut Sink) {
        let Some(object) = self.current.take() else { return };
        if progress == Progress::Complete {
            // A writer does not print one envelope in the middle of another of the same kind. If this object
            // interrupted such a one, that one was torn.
            self.abandon_if(sink, |other| {
                other.layout.was_interrupted()
                    && object.has_key()
                    && other.first_key() == object.first_key()
                    && other.layout.has_same_prefix(&object.layout)
            });
            object.report(sink);
        }
        self.line_had_object |= object.has_key();
        self.spare = Some(object);
    }

    /// Ends the current line, and returns whether an object that runs through it is still open.
    pub fn end_line(&mut self, line: &CurrentLine, sink: &mut Sink) -> bool {
        if self.is_holding() {
            self.read_held(line, sink);
        }
        if !self.is_holding() && (self.current.is_some() || self.escaped.is_open()) {
            self.read_as_json(b"\n", line, sink);
        }
        self.note_line_context(line);
        self.line_had_object = false;
        self.line_continues_object = false;
        self.braces = BraceFinder::default();
        let Some(mut object) = self.current.take() else { return false };
        let keeps_waiting = object.end_line();
        if !keeps_waiting {
            object.abandon(sink);
            self.spare = Some(object);
            return false;
        }
        if !object.has_key() {
            self.forget_stray_braces(&object);
        }
        if self.waiting.len() == OPEN_OBJECTS {
            self.waiting.remove(0).abandon(sink);
        }
        self.waiting.push(object);
        true
    }

    /// Makes room for `new`, which has no key yet. It replaces an earlier brace of the same writer.
    fn forget_stray_braces(&mut self, new: &PartialObject) {
        self.waiting.retain(|old| old.has_key() || !old.layout.has_same_prefix(&new.layout));
        let is_likely_stray = |object: &PartialObject| !object.has_key() && object.layout.was_interrupted();
        let likely_stray = self.waiting.iter().filter(|object| is_likely_stray(object)).count();
        if likely_stray >= LIKELY_STRAY_BRACES
            && let Some(oldest) = self.waiting.iter().position(|object| is_likely_stray(object))
        {
            self.waiting.remove(oldest);
        }
    }

    /// Marks every unfinished object as damaged, because input was lost and any of them may lack a piece.
    pub fn mark_all_damaged(&mut self, sink: &mut Sink) {
        self.waiting.retain_mut(|object| object.mark_damaged(sink) == Progress::Open);
        self.current.take_if(|object| object.mark_damaged(sink) == Progress::Ended);
    }

    /// Reports the unfinished objects that `should_abandon` picks as broken, and forgets them.
    pub fn abandon_if(&mut self, sink: &mut Sink, should_abandon: impl Fn(&PartialObject) -> bool) {
        for object in self.waiting.extract_if(.., |object| should_abandon(object)) {
            object.abandon(sink);
        }
        if let Some(object) = self.current.take_if(|object| should_abandon(object)) {
            object.abandon(sink);
        }
    }
}

/// The best of a line's fits to the waiting objects, with its index.
fn best_fit(fits: &[Option<LineFit>]) -> Option<(usize, LineFit)> {
    let exact_fits = fits.iter().flatten().filter(|fit| fit.prefix.is_exact);
    let longest_exact = exact_fits.map(|fit| fit.prefix.len_in_line).max();
    let rank = |fit: &LineFit| (fit.role == LineRole::Continues, fit.prefix_rank());

    let mut best = None;
    for (index, fit) in fits.iter().enumerate() {
        let Some(fit) = fit else { continue };
        // A line behind `[2] ` may continue an object behind `[1] `, since the number could be a counter.
        // It may not if another object has that very prefix.
        if !fit.prefix.is_exact && Some(fit.prefix.len_in_line) <= longest_exact {
            continue;
        }
        // Of two equal fits the later wins. Its writer has moved on from the earlier object, which was torn.
        if best.is_none_or(|(_, best)| rank(fit) >= rank(&best)) {
            best = Some((index, *fit));
        }
    }
    best
}
