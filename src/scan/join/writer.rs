//! Joins the texts of one writer's records.
//!
//! | The writer has | The text | Result |
//! | --- | --- | --- |
//! | Lines held in reverse | Is a piece of that object | Taken by the hold |
//! | Nothing open | Is a lone closing brace | Taken; it starts a hold |
//! | An open object | Is a lone closing brace with an earlier time | The object is broken, and a hold starts |
//! | Anything | Leaves an object open, or is a fragment | Taken by the assembler |
//! | An open object | Continues it | Taken by the assembler |
//! | An open object | Is anything else | Left in its record. The assembler sees it, as it may end the object |

use super::RecordStart;
use super::carry::OpenWriter;
use super::pieces::{PieceKind, leaves_object_open, piece_kind, without_colours};
use super::reversed::{HoldStep, ReversedLines};
use crate::scan::lines::LineAssembler;
use crate::scan::sink::{LineContext, Sink};
use crate::scan::{Found, Location, ResumePoint};

/// The text of one record.
pub struct RecordText<'a> {
    pub text: &'a str,
    /// The program's line goes on in the next record.
    pub is_fragment: bool,
    pub start: RecordStart,
}

#[derive(Default)]
pub struct JoinedWriter {
    /// It is told that each record is on a line of its own, so the line of a result is a record's number.
    assembler: LineAssembler,
    /// The number of the latest record, counted from 1.
    records: u64,
    /// The records in which something unfinished may have begun, with their numbers. The oldest is first.
    starts: Vec<(u64, RecordStart)>,
    /// The latest record was a fragment.
    is_mid_line: bool,
    reversed: Option<ReversedLines>,
    /// Its texts so far, if it may be carried to the next batch and a replay of them would give this state.
    pub carried: Option<OpenWriter>,
}

impl JoinedWriter {
    pub fn is_idle(&self) -> bool {
        self.starts.is_empty() && self.reversed.is_none()
    }

    pub fn is_mid_object(&self) -> bool {
        self.assembler.is_mid_object() || self.reversed.is_some()
    }

    /// The records that a replay must see again.
    pub fn oldest_starts(&self) -> impl Iterator<Item = &RecordStart> {
        let forward = self.starts.first().map(|(_, start)| start);
        forward.into_iter().chain(self.reversed.as_ref().map(|hold| &hold.start))
    }

    /// Returns whether it took the text. If not, the text is to be searched as a member of its record.
    pub fn offer(&mut self, record: RecordText, sink: &mut Sink) -> bool {
        self.carried = self.carried.take().and_then(|carried| carried.with_text(&record));
        let plain = without_colours(record.text);
        if let Some(mut hold) = self.reversed.take() {
            match hold.offer(&plain, &record.start) {
                HoldStep::Held => {
                    self.reversed = Some(hold);
                    return true;
                }
                HoldStep::Passed => {
                    self.reversed = Some(hold);
                    return false;
                }
                HoldStep::Complete => {
                    read_reversed(&hold, record.start.location, sink);
                    return true;
                }
                HoldStep::GivenUp => {}
            }
        }
        if !self.is_mid_line && piece_kind(&plain) == Some(PieceKind::Closing) {
            // Newest-first results that start inside an envelope leave its first lines open.
            if self.starts.last().is_some_and(|(_, open)| record.start.is_earlier_than(open)) {
                self.close(sink);
            }
            if self.starts.is_empty() {
                self.reversed = Some(ReversedLines::new(&plain, record.start));
                return true;
            }
        }
        let is_open_fragment = record.is_fragment && (plain.contains(&b'{') || !self.starts.is_empty());
        let is_piece = self.is_mid_line || is_open_fragment || leaves_object_open(&plain);
        if !is_piece && self.starts.is_empty() {
            return false;
        }
        self.assemble(record, is_piece, sink)
    }

    /// Gives the text to the assembler, and returns whether it belongs there.
    fn assemble(&mut self, record: RecordText, is_piece: bool, sink: &mut Sink) -> bool {
        self.records += 1;
        let number = self.records;
        self.starts.push((number, record.start));
        let continued_before = self.assembler.continued_lines;

        let mut has_results = false;
        let mut has_own_results = false;
        let is_fragment = record.is_fragment;
        let should_report = |began_in: u64| {
            has_results = true;
            has_own_results |= began_in == number;
            // What lies wholly in a text that is not taken is found when its record is searched.
            is_piece || began_in != number
        };
        self.with_assembler(sink, should_report, |assembler, context, sink| {
            let whole_text = record.text.strip_suffix('\n');
            for (index, line) in whole_text.unwrap_or(record.text).split('\n').enumerate() {
                if index > 0 {
                    assembler.end_line(context, sink);
                }
                assembler.push_utf8(line.as_bytes(), context, sink);
            }
            if whole_text.is_some() || !is_fragment {
                assembler.end_line(context, sink);
            }
        });
        self.is_mid_line = is_fragment && !record.text.ends_with('\n');

        let is_continuation = self.assembler.continued_lines > continued_before;
        let only_continues = is_continuation && !record.text.trim_end().contains('\n');
        let may_have_begun_something = has_results || (is_piece && !only_continues) || self.is_mid_line;
        if !may_have_begun_something {
            self.starts.pop();
        }
        self.forget_finished();
        is_piece || (is_continuation && !has_own_results)
    }

    /// Runs `step` on the assembler, and gives each result the location of the record in which it began.
    fn with_assembler(
        &mut self,
        sink: &mut Sink,
        mut should_report: impl FnMut(u64) -> bool,
        step: impl FnOnce(&mut LineAssembler, &LineContext, &mut Sink),
    ) {
        let position = ResumePoint {
            offset: self.records,
            lines: self.records.saturating_sub(1),
            ..ResumePoint::default()
        };
        let context = LineContext { resume_point: position, ..LineContext::default() };
        let starts = &self.starts;
        let prefilter = sink.prefilter;
        let report = &mut |found: Found<'_>, inner: Location| {
            if let Some((_, start)) = starts.get(index_of(starts, inner.line))
                && should_report(inner.line)
            {
                (sink.report)(found, locate(inner, start.location));
            }
        };
        step(&mut self.assembler, &context, &mut Sink::new(prefilter, report));
    }

    fn forget_finished(&mut self) {
        let finished = match self.assembler.oldest_unfinished() {
            Some(oldest) => index_of(&self.starts, oldest.offset),
            // The rest of an oversize line is still searched, but needs only its latest record.
            None if self.is_mid_line => self.starts.len().saturating_sub(1),
            None => self.starts.len(),
        };
        self.starts.drain(..finished);
    }

    /// Notes that a record is missing here, so that no unfinished object is reported as whole.
    pub fn note_loss(&mut self, sink: &mut Sink) {
        self.with_assembler(sink, |_| true, LineAssembler::note_loss);
        self.is_mid_line = false;
        self.carried = None;
        self.forget_finished();
        if let Some(hold) = &mut self.reversed {
            hold.has_lost_a_line = true;
        }
    }

    /// Reports each unfinished object as broken. Lines held in reverse lack their start, and give nothing.
    pub fn close(&mut self, sink: &mut Sink) {
        self.with_assembler(sink, |_| true, LineAssembler::close);
        *self = Self { carried: self.carried.take(), ..Self::default() };
    }

    /// Abandons whatever began before the input's byte at `offset`.
    pub fn abandon_before(&mut self, offset: u64, sink: &mut Sink) {
        self.reversed.take_if(|hold| hold.start.offset < offset);
        let too_old = self.starts.partition_point(|(_, start)| start.offset < offset);
        if too_old == 0 {
            return;
        }
        let Some(&(first_kept, _)) = self.starts.get(too_old) else { return self.close(sink) };
        let step = |assembler: &mut LineAssembler, context: &LineContext, sink: &mut Sink| {
            assembler.abandon_before(first_kept, context, sink);
        };
        self.with_assembler(sink, |_| true, step);
        self.starts.drain(..too_old);
        self.carried = None;
        self.forget_finished();
    }
}

/// The index of the record with this number, or else of the last one before it.
fn index_of(starts: &[(u64, RecordStart)], number: u64) -> usize {
    starts.partition_point(|(other, _)| *other <= number).saturating_sub(1)
}

/// The record's location. If the record has no time, the prefix of its text may have given one.
fn locate(inner: Location, record: Location) -> Location {
    Location { time: record.time.or(inner.time), ..record }
}

/// Scans a complete hold. `location` is that of the object's first line, which came last.
fn read_reversed(hold: &ReversedLines, location: Location, sink: &mut Sink) {
    let prefilter = sink.prefilter;
    let report = &mut |found: Found<'_>, inner| match found {
        Found::Object(object) if hold.has_lost_a_line => {
            (sink.report)(Found::Broken(object.raw()), locate(inner, location));
        }
        _ => (sink.report)(found, locate(inner, location)),
    };
    let sink = &mut Sink::new(prefilter, report);
    let context = &LineContext::default();
    let mut assembler = LineAssembler::default();
    for line in hold.lines() {
        assembler.push_utf8(line, context, sink);
        assembler.end_line(context, sink);
    }
    assembler.close(context, sink);
}
