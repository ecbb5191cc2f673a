//! Gathers the errors of one log entry that runs over several lines, such as a message with its traceback.
//!
//! An SDK's error may be spread over those lines, and may be shown on several. This entry gives one record:
//!
//! ```text
//! 09:00:00 ERROR upload failed: An error occurred (Denied) when calling...    a sighting, in section 0
//! Traceback (most recent call last):                                          starts section 1
//!   File "app.py", line 8, in upload
//! storage.errors.Denied: An error occurred (Denied) when calling...           a sighting of the same error
//! 09:00:02 ERROR upload failed: An error occurred (Denied) when calling...    the next entry
//! ```
//!
//! An entry opens at an error whose contract has distinctive text shapes or `nearby` patterns. Its records are
//! held until it closes. Errors of other contracts are never held.
//!
//! | The next line or object | What it does to an open entry |
//! | --- | --- |
//! | Begins with a time or a level, is a JSON log record, or is too far away | Closes it |
//! | A traceback or an exception, if the entry has no exception yet; or a cause | Starts a section |
//! | Goes on from a message to a second copy of it, as in Laravel | Starts a section after that line |
//! | A traceback after an exception, with no cause between them | Closes it |
//! | An error of a shape that the section has already, as when a call is retried | Closes it and opens the next |
//! | Any other error | Joins it |
//! | Matches a `nearby` pattern | Adds its parts to the errors of that contract |

use super::build::Builder;
use super::entry_line::EntryLine;
use super::sighting::{Sighting, SightingContent};
use super::{limits, repeats};
use crate::model::{Name, Record, Stream, Verdict};
use crate::scan::Location;

/// An id that a `nearby` pattern found before any error that it could belong to.
struct EarlierId {
    contract: Name,
    id: String,
    stream: Option<Stream>,
    line: u64,
    /// The last line on which an error may take it.
    last_line: u64,
}

#[derive(Default)]
pub struct LogEntry {
    /// The entry is open while this is not empty.
    sightings: Vec<Sighting>,
    /// The records of objects whose line has not been seen yet. The scanner reports a line after its objects.
    pending: Vec<Record>,
    pending_location: Location,
    earlier_id: Option<EarlierId>,
    /// The lines of the sightings that may be logfmt, with their numbers. Their ids are added after the merging,
    /// since copies of an error that have different ids are not merged.
    logfmt_lines: Vec<(u64, String)>,
    /// The furthest line that was seen, and its kind. An object with no text on its line has no kind.
    last_line: u64,
    last_kind: Option<EntryLine>,
    section: u32,
    has_exception: bool,
    groups: usize,
}

/// Leaves out the contents, which are not yet redacted.
impl std::fmt::Debug for LogEntry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("LogEntry").field("first_line", &self.first_line()).finish_non_exhaustive()
    }
}

impl LogEntry {
    /// The line of the first error that is held, if one is.
    pub fn first_line(&self) -> Option<u64> {
        let first = self.sightings.first().map(|sighting| sighting.location.line);
        first.or_else(|| self.pending.first().map(|_| self.pending_location.line))
    }

    /// The first line on which it found anything that it holds.
    pub fn oldest_needed_line(&self) -> Option<u64> {
        let sightings = self.sightings.iter().map(|sighting| sighting.needs_line);
        let earlier_id = self.earlier_id.as_ref().map(|earlier| earlier.line);
        sightings.chain(earlier_id).chain(self.first_line()).min()
    }

    /// Whether it holds anything that it found on this line.
    pub fn needs_line(&self, line: u64) -> bool {
        self.has_error_on(line)
            || self.sightings.iter().any(|sighting| sighting.needs_line == line)
            || self.earlier_id.as_ref().is_some_and(|earlier| earlier.line == line)
    }

    /// Whether it holds an error that it found on this line.
    pub fn has_error_on(&self, line: u64) -> bool {
        self.sightings.iter().any(|sighting| sighting.location.line == line)
            || (!self.pending.is_empty() && self.pending_location.line == line)
    }

    /// The line and stream of an envelope whose line has not ended yet.
    pub fn pending_envelope_line(&self) -> Option<(u64, Option<Stream>)> {
        let has_envelope = self.pending.iter().any(|record| record.contract.is_some());
        has_envelope.then_some((self.pending_location.line, self.pending_location.stream))
    }

    pub fn is_open(&self) -> bool {
        !self.sightings.is_empty() || !self.pending.is_empty()
    }

    pub fn has_earlier_id(&self) -> bool {
        self.earlier_id.is_some()
    }

    /// Takes over the records from index `first` on, which one object gave, if they may be part of an entry.
    /// Returns whether it did.
    pub fn take_object(
        &mut self,
        records: &mut Vec<Record>,
        first: usize,
        is_log_record: impl FnOnce() -> bool,
        location: Location,
        builder: &Builder,
    ) -> bool {
        let matcher = &builder.checker.matcher;
        // A lookalike waits for the rest of its line, which may say whose error it is.
        let may_wait = |record: &Record| match record.contract {
            Some(_) => matcher.may_span_lines(record),
            None => matcher.reads_phrases && record.verdict != Verdict::Damaged,
        };
        let new = &records[first..];
        let is_only_damaged = new.iter().all(|record| record.verdict == Verdict::Damaged);
        let waits = new.iter().all(may_wait);
        if is_only_damaged || (!waits && !self.is_open()) {
            return false;
        }
        let mut new = records.split_off(first);
        if !waits || is_log_record() {
            self.close(records, builder);
            records.append(&mut new);
            return false;
        }
        if !self.is_pending_on(location) || self.pending.len() >= limits::ENTRY_ERRORS {
            self.settle_pending(records, builder);
        }
        self.pending_location = location;
        self.pending.append(&mut new);
        true
    }

    /// Reads a line of text. Returns whether it holds an error of a contract that may span lines.
    pub fn take_line(
        &mut self,
        line: &str,
        location: Location,
        records: &mut Vec<Record>,
        builder: &Builder,
    ) -> bool {
        if !self.is_pending_on(location) {
            self.settle_pending(records, builder);
        }
        let matcher = &builder.checker.matcher;
        let has_phrase = matcher.prefilter.find_phrase(line.as_bytes()).is_some();
        let objects = std::mem::take(&mut self.pending);
        let mut owner = objects.iter().find_map(|record| record.contract.clone());
        let mut sightings: Vec<_> =
            objects.into_iter().map(|it| self.object_sighting(it, location)).collect();
        self.groups += 1;
        if has_phrase && let Some(sighting) = self.text_sighting(line, owner.as_deref(), location, builder) {
            owner = sighting.contract().map(Name::from);
            sightings.push(Sighting { is_attached: !sightings.is_empty(), ..sighting });
        }
        if owner.is_some() || !self.sightings.is_empty() {
            self.add_line(sightings, Some(EntryLine::of(line)), location, records, builder);
            self.section += u32::from(EntryLine::starts_second_copy(line));
            let has_sighting = self.sightings.last().is_some_and(|last| last.location == location);
            if has_sighting && line.contains('=') && self.logfmt_lines.len() < limits::ENTRY_ERRORS {
                self.logfmt_lines.push((location.line, line.into()));
            }
        } else {
            let first = records.len();
            records.extend(sightings.into_iter().filter_map(|sighting| sighting.into_record(builder)));
            builder.add_logfmt_context(line, &mut records[first..]);
        }
        if has_phrase || !self.sightings.is_empty() {
            self.read_nearby(line, has_phrase, location, builder);
        }
        owner.is_some()
    }

    /// Tells the entry that the scanner has nothing more to report on its first `lines` lines.
    pub fn pass_lines(&mut self, lines: u64, records: &mut Vec<Record>, builder: &Builder) {
        if self.pending_location.line <= lines {
            self.settle_pending(records, builder);
        }
        if self.is_too_far(lines + 1) {
            self.close_sightings(records, builder);
        }
        self.earlier_id.take_if(|earlier| earlier.last_line <= lines);
    }

    /// Passes on all records that are held.
    pub fn close(&mut self, records: &mut Vec<Record>, builder: &Builder) {
        self.settle_pending(records, builder);
        self.close_sightings(records, builder);
    }

    pub fn forget_earlier_id(&mut self) {
        self.earlier_id = None;
    }

    fn is_pending_on(&self, location: Location) -> bool {
        self.pending_location.line == location.line && self.pending_location.stream == location.stream
    }

    fn is_too_far(&self, line: u64) -> bool {
        let Some(first) = self.sightings.first() else { return false };
        line > self.last_line + limits::ENTRY_GAP_LINES || line > first.location.line + limits::ENTRY_LINES
    }

    /// Adds the pending objects, for which no line of text was reported.
    fn settle_pending(&mut self, records: &mut Vec<Record>, builder: &Builder) {
        if self.pending.is_empty() {
            return;
        }
        if self.sightings.is_empty() && self.pending.iter().all(|record| record.contract.is_none()) {
            return records.append(&mut self.pending);
        }
        let location = self.pending_location;
        let objects = std::mem::take(&mut self.pending);
        let sightings = objects.into_iter().map(|record| self.object_sighting(record, location)).collect();
        self.groups += 1;
        self.add_line(sightings, None, location, records, builder);
    }

    fn object_sighting(&self, record: Record, location: Location) -> Sighting {
        // Node prints an error's members after its stack. The scanner gives them the line of its message, unless
        // it did not see that.
        let follows_stack = self.last_kind == Some(EntryLine::Frame) && location.line > self.last_line;
        let is_attached = follows_stack || self.has_text_on(location.line);
        let shape = record.shape.clone();
        let content = SightingContent::Object(Box::new(record));
        Sighting {
            content,
            shape,
            location,
            needs_line: location.line,
            section: 0,
            group: self.groups,
            is_attached,
        }
    }

    /// If an object on the line has a contract, that one is the `owner`, and no other is tried.
    fn text_sighting(
        &mut self,
        line: &str,
        owner: Option<&str>,
        location: Location,
        builder: &Builder,
    ) -> Option<Sighting> {
        let contracts = builder.checker.matcher.contracts.iter();
        let candidates = contracts.filter(|contract| owner.is_none_or(|owner| contract.name == owner));
        let matches = candidates.filter_map(|it| Some((it, it.distinctive_shape_of(line)?)));
        // A shape with a `when` may yet turn out not to fit, so one without goes first.
        let (contract, shape) = matches.min_by_key(|(_, shape)| !shape.when.is_empty())?;
        let content =
            SightingContent::Text { contract: contract.clone(), lines: line.into(), earlier_id: None };
        let group = self.groups;
        self.groups += 1;
        Some(Sighting {
            content,
            shape: Some(shape.name.clone()),
            location,
            needs_line: location.line,
            section: 0,
            group,
            is_attached: false,
        })
    }

    /// Applies the module's table to one line and its sightings. `kind` is `None` if the line has no text.
    fn add_line(
        &mut self,
        sightings: Vec<Sighting>,
        kind: Option<EntryLine>,
        location: Location,
        records: &mut Vec<Record>,
        builder: &Builder,
    ) {
        let follows_cause = self.last_kind == Some(EntryLine::Cause);
        let ends_entry = match kind {
            Some(EntryLine::Start) => true,
            Some(EntryLine::Traceback) => self.has_exception && !follows_cause,
            _ => false,
        };
        let is_other_stream = self.sightings.first().is_some_and(|it| it.location.stream != location.stream);
        if is_other_stream && sightings.is_empty() {
            return;
        }
        let is_full = self.sightings.len() >= limits::ENTRY_ERRORS;
        if ends_entry || is_other_stream || is_full || self.is_too_far(location.line) {
            self.close_sightings(records, builder);
        }
        let starts_section = match kind {
            Some(EntryLine::Traceback | EntryLine::Cause) => true,
            Some(EntryLine::Exception) => !self.has_exception,
            _ => false,
        };
        self.section += u32::from(starts_section);
        if sightings.iter().any(|new| self.is_next_error(new)) {
            self.close_sightings(records, builder);
        }
        for mut sighting in sightings {
            sighting.section = self.section;
            self.give_earlier_id(&mut sighting, builder);
            self.sightings.push(sighting);
        }
        self.has_exception |= kind == Some(EntryLine::Exception);
        self.last_line = self.last_line.max(location.line);
        self.last_kind = kind;
        if self.sightings.iter().all(|sighting| sighting.contract().is_none()) {
            self.close_sightings(records, builder);
        }
    }

    /// Whether the entry has an error on this line, and has read text since.
    fn has_text_on(&self, line: u64) -> bool {
        self.last_kind.is_some() && self.sightings.iter().any(|sighting| sighting.location.line == line)
    }

    /// Whether a sighting cannot be another view of an error in the current section.
    fn is_next_error(&self, new: &Sighting) -> bool {
        if new.is_object() && self.has_text_on(new.location.line) {
            return false;
        }
        self.sightings.iter().filter(|old| old.section == self.section).any(|old| {
            let has_same_shape = old.contract() == new.contract() && old.shape == new.shape;
            let are_separate_objects = old.is_object() && new.is_object() && !new.is_attached;
            has_same_shape || are_separate_objects
        })
    }

    fn give_earlier_id(&mut self, sighting: &mut Sighting, builder: &Builder) {
        let belongs = |earlier: &mut EarlierId| {
            sighting.contract() == Some(&earlier.contract)
                && sighting.location.stream == earlier.stream
                && sighting.location.line <= earlier.last_line
        };
        let Some(EarlierId { id, line, .. }) = self.earlier_id.take_if(belongs) else { return };
        sighting.needs_line = line;
        match &mut sighting.content {
            SightingContent::Object(record) if record.request_ids.is_empty() => builder.add_id(record, &id),
            SightingContent::Object(_) => {}
            SightingContent::Text { earlier_id, .. } => *earlier_id = Some(id),
        }
    }

    /// Tries the `nearby` patterns on a line: for the entry's errors, or else for the next one.
    fn read_nearby(&mut self, line: &str, has_phrase: bool, location: Location, builder: &Builder) {
        for contract in &builder.checker.matcher.contracts {
            let mut is_used = false;
            for sighting in &mut self.sightings {
                if sighting.contract() == Some(contract.name()) && sighting.location.stream == location.stream
                {
                    is_used |= sighting.read_nearby(line, location.line, contract, builder);
                }
            }
            if is_used || !has_phrase {
                continue;
            }
            for nearby in contract.nearby.values().filter(|nearby| nearby.lines_before > 0) {
                let Some(id) = nearby.request_id_in(line) else { continue };
                self.earlier_id = Some(EarlierId {
                    contract: contract.name.clone(),
                    id: id.into(),
                    stream: location.stream,
                    line: location.line,
                    last_line: location.line + nearby.lines_before,
                });
            }
        }
    }

    /// Makes the sightings into records, merges those that are one error, and starts afresh.
    fn close_sightings(&mut self, records: &mut Vec<Record>, builder: &Builder) {
        let first = records.len();
        // For each of the entry's records, the last group of sightings that it came from.
        let mut groups: Vec<usize> = Vec::new();
        for sighting in self.sightings.drain(..) {
            let Sighting { group, is_attached, .. } = sighting;
            let is_text_beside_object = is_attached && !sighting.is_object();
            let Some(new) = sighting.into_record(builder) else { continue };
            let is_same = |old: &Record| {
                if old.contract.is_some() == new.contract.is_some() {
                    return repeats::may_be_same_error(old, &new);
                }
                // One of them is a lookalike, which could be anyone's error.
                is_attached || repeats::share_a_name(old, &new) || repeats::share_an_id(old, &new)
            };
            let mut earlier = records[first..].iter().zip(&groups);
            match earlier.position(|(old, &old_group)| old_group != group && is_same(old)) {
                Some(index) => {
                    repeats::merge(&mut records[first + index], new, &builder.checker.matcher);
                    groups[index] = group;
                }
                None if is_text_beside_object && let Some(object) = records[first..].last_mut() => {
                    repeats::absorb(object, new, &builder.checker.matcher);
                }
                None => {
                    records.push(new);
                    groups.push(group);
                }
            }
        }
        for (number, line) in self.logfmt_lines.drain(..) {
            for record in records[first..].iter_mut().filter(|record| record.line == Some(number)) {
                builder.add_logfmt_context(&line, std::slice::from_mut(record));
            }
        }
        self.last_line = 0;
        self.last_kind = None;
        self.has_exception = false;
    }
}
