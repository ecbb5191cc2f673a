//! Keeps a [`LogEntry`] for each writer whose lines are in a log shipper's records.
//!
//! The records of writer `a` here give one error, as their texts would in a plain file:
//!
//! ```text
//! {"host":"a","message":"09:00:00 ERROR An error occurred (Denied) when calling...", ...}
//! {"host":"b","message":"09:00:00 INFO started", ...}
//! {"host":"a","message":"Traceback (most recent call last):", ...}
//! {"host":"a","message":"storage.errors.Denied: An error occurred (Denied) when calling...", ...}
//! ```
//!
//! An entry counts only its writer's lines, so it is given their *numbers* in place of lines of the file. A record
//! gets its line of the file, and the context in its shipper's record, when it leaves the entry.
//!
//! A checkpoint has a hash of the line at which each open entry began. A replay starts the entry afresh at that
//! line. Any other entry that is open at the end of the replay had been passed on already.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::build::Builder;
use super::log_entry::LogEntry;
use super::{Output, limits};
use crate::json::{Document, Value};
use crate::model::Record;
use crate::scan::{Location, ResumePoint};

/// One result of the scanner that belongs to a writer.
#[derive(Clone, Copy)]
pub struct WriterResult<'a> {
    pub writer: u64,
    pub location: Location,
    pub text: &'a str,
    pub kind: WriterResultKind<'a>,
}

#[derive(Clone, Copy)]
pub enum WriterResultKind<'a> {
    /// The text is the whole line in this shipper's record.
    Body(Value<'a>),
    /// The scanner has joined several records to get this line, or this object.
    JoinedLine,
    JoinedObject,
}

impl<'a> WriterResult<'a> {
    fn shippers_record(&self) -> Option<Value<'a>> {
        match self.kind {
            WriterResultKind::Body(record) => Some(record),
            WriterResultKind::JoinedLine | WriterResultKind::JoinedObject => None,
        }
    }

    /// The line of the file is not enough to find it again, because an export has many records on one.
    fn hash(&self) -> u64 {
        let text = self.shippers_record().map_or(self.text, Value::raw);
        xxh3_64_with_seed(text.as_bytes(), self.writer.wrapping_add(self.location.line))
    }
}

/// A line on which an entry found something that it still holds.
struct HeldLine {
    number: u64,
    location: Location,
    hash: u64,
    /// Not yet redacted.
    shippers_record: Option<String>,
    /// A point before the line. It is set when the chunk that had the line has been read.
    replay_from: Option<ResumePoint>,
    /// If the line has given only one of a joined line and a joined object, whether that was the line.
    is_joined_line: Option<bool>,
}

#[derive(Default)]
struct WriterEntry {
    writer: u64,
    entry: LogEntry,
    held: Vec<HeldLine>,
    /// The number and the location of its latest line.
    number: u64,
    latest: Location,
    /// What [`ShippedEntries::bodies`] was at that line.
    latest_body: u64,
    /// During a replay: the earlier pipeline held this entry.
    was_held: bool,
}

impl WriterEntry {
    /// The scanner reports a joined line and the object in it separately. They share a number.
    fn number_of(&mut self, result: &WriterResult) -> u64 {
        let is_other_half = |line: &mut HeldLine| {
            let is_other_kind = matches!(
                (line.is_joined_line.take(), result.kind),
                (Some(true), WriterResultKind::JoinedObject) | (Some(false), WriterResultKind::JoinedLine)
            );
            is_other_kind && line.location == result.location
        };
        if !self.held.last_mut().is_some_and(is_other_half) {
            self.number += 1;
        }
        self.number
    }

    fn hold(&mut self, result: &WriterResult) {
        if !self.entry.needs_line(self.number) || self.held.last().is_some_and(|it| it.number == self.number)
        {
            return;
        }
        self.held.push(HeldLine {
            number: self.number,
            location: result.location,
            hash: result.hash(),
            shippers_record: result.shippers_record().map(|record| record.raw().to_owned()),
            replay_from: None,
            is_joined_line: match result.kind {
                WriterResultKind::Body(_) => None,
                WriterResultKind::JoinedLine => Some(true),
                WriterResultKind::JoinedObject => Some(false),
            },
        });
    }

    /// Gives each record that has left the entry its line of the file and its context. `latest_record` is the
    /// shipper's record of the latest line.
    fn finish(&mut self, records: &mut [Record], latest_record: Option<Value>, builder: &Builder) {
        for record in records {
            let held = self.held.iter().find(|line| Some(line.number) == record.line);
            record.line = Some(held.map_or(self.latest.line, |line| line.location.line));
            let document = held.and_then(|line| Document::parse(line.shippers_record.as_ref()?));
            let context = if held.is_some() { document.as_ref().map(Document::root) } else { latest_record };
            if let Some(context) = context {
                builder.add_context(context, std::slice::from_mut(record));
            }
        }
        self.held.retain(|line| self.entry.needs_line(line.number));
    }

    fn close(&mut self, records: &mut Vec<Record>, builder: &Builder) {
        let first = records.len();
        self.entry.close(records, builder);
        self.finish(&mut records[first..], None, builder);
    }

    /// The line of the first error that is held.
    fn first_held(&self) -> Option<&HeldLine> {
        let number = self.entry.first_line()?;
        self.held.iter().find(|line| line.number == number)
    }
}

#[derive(Default)]
pub struct ShippedEntries {
    /// Only the writers whose entries hold something.
    writers: Vec<WriterEntry>,
    /// How many shippers' records have been seen. While anything is held, the scanner reports them all.
    bodies: u64,
    /// During a replay, what [`Self::first_held_hashes`] was in the earlier pipeline.
    pub replayed_hashes: Vec<u64>,
}

/// Leaves out the contents, which are not yet redacted.
impl std::fmt::Debug for ShippedEntries {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ShippedEntries").field("writers", &self.writers.len()).finish_non_exhaustive()
    }
}

impl ShippedEntries {
    pub fn is_holding(&self) -> bool {
        !self.writers.is_empty()
    }

    pub fn is_holding_for(&self, writer: u64) -> bool {
        self.writers.iter().any(|it| it.writer == writer)
    }

    /// Notes that a shipper's record on this line of the file has a text, whether or not that is read.
    pub fn count_body(&mut self, line: u64, output: &mut Output, builder: &Builder) {
        self.bodies += 1;
        self.close_quiet_writers(line, output, builder);
    }

    /// Closes the entries whose writers have been quiet for too long before this line of the file.
    pub fn close_quiet_writers(&mut self, line: u64, output: &mut Output, builder: &Builder) {
        let bodies = self.bodies;
        self.close_where(output, builder, |writer| {
            line > writer.latest.line + limits::WRITER_GAP_RECORDS
                || bodies > writer.latest_body + limits::WRITER_GAP_RECORDS
        });
    }

    /// Calls `read` with the writer's entry, and with a location that has the line's number. `read` must only
    /// append to the output.
    pub fn with_entry(
        &mut self,
        result: WriterResult,
        output: &mut Output,
        builder: &Builder,
        read: impl FnOnce(&mut LogEntry, Location, &mut Output),
    ) {
        self.close_quiet_writers(result.location.line, output, builder);
        let index = self.writers.iter().position(|it| it.writer == result.writer);
        let mut writer = index.map(|index| self.writers.remove(index)).unwrap_or_default();
        let was_held = !self.replayed_hashes.is_empty() && self.replayed_hashes.contains(&result.hash());
        // In a newest-first log, the lines that follow an error are those of earlier ones.
        let is_earlier = result.location.time.zip(writer.latest.time).is_some_and(|(own, last)| own < last);
        if was_held || is_earlier {
            writer.close(&mut output.records, builder);
        }
        writer.writer = result.writer;
        writer.was_held |= was_held;
        writer.latest = result.location;
        writer.latest_body = self.bodies;

        let first = output.records.len();
        let number = writer.number_of(&result);
        read(&mut writer.entry, Location { line: number, ..result.location }, output);
        if result.shippers_record().is_some() {
            writer.entry.pass_lines(number, &mut output.records, builder);
        }
        writer.hold(&result);
        writer.finish(&mut output.records[first..], result.shippers_record(), builder);

        let is_full = index.is_none() && !was_held && self.writers.len() >= limits::HELD_WRITERS;
        if is_full {
            writer.close(&mut output.records, builder);
        } else if !writer.held.is_empty() {
            self.writers.insert(index.unwrap_or(self.writers.len()), writer);
        }
    }

    pub fn close_writer(&mut self, writer: u64, output: &mut Output, builder: &Builder) {
        self.close_where(output, builder, |it| it.writer == writer);
    }

    pub fn close_all(&mut self, output: &mut Output, builder: &Builder) {
        self.close_where(output, builder, |_| true);
    }

    /// Passes on the records that the earlier pipeline did not hold. The caller drops them with the rest of the replay.
    pub fn end_replay(&mut self, output: &mut Output, builder: &Builder) {
        self.replayed_hashes = Vec::new();
        self.close_where(output, builder, |writer| !writer.was_held && writer.entry.is_open());
    }

    fn close_where(&mut self, output: &mut Output, builder: &Builder, test: impl Fn(&WriterEntry) -> bool) {
        for mut writer in self.writers.extract_if(.., |writer| test(writer)) {
            writer.close(&mut output.records, builder);
        }
    }

    /// Takes the scanner's resume point from before the chunk that has just been read.
    pub fn note_chunk_start(&mut self, start: &ResumePoint) {
        for line in self.writers.iter_mut().flat_map(|writer| &mut writer.held) {
            line.replay_from.get_or_insert_with(|| start.clone());
        }
    }

    /// Where a replay must start in order to hold the same.
    pub fn replay_from(&self) -> Option<&ResumePoint> {
        self.oldest_held().filter_map(|line| line.replay_from.as_ref()).min_by_key(|point| point.offset)
    }

    /// The first line of the file on which it found anything that it holds.
    pub fn oldest_needed_line(&self) -> Option<u64> {
        self.oldest_held().map(|line| line.location.line).min()
    }

    /// For each open entry, the hash of the line that has its first error.
    pub fn first_held_hashes(&self) -> Vec<u64> {
        self.writers.iter().filter_map(WriterEntry::first_held).map(|line| line.hash).collect()
    }

    fn oldest_held(&self) -> impl Iterator<Item = &HeldLine> {
        self.writers.iter().filter_map(|writer| writer.held.first())
    }
}
