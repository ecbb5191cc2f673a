//! Joins the log records of each stream, so that an envelope that was sent as one record per line is read as
//! one object.
//!
//! A stream is open while its pipeline is in the middle of an object. Each line changes its state:
//!
//! | State | Line | Result |
//! | --- | --- | --- |
//! | Closed | Ends outside any object | Its records are added. The stream stays closed |
//! | Closed | Ends inside an object | The stream opens |
//! | Open | A complete envelope by itself | It is added separately. The stream stays open |
//! | Open | Continues the object | The stream stays open |
//! | Open | Ends the object | Its records are added. The stream closes |
//! | Either | Ends inside an object, over a limit | The object ends as damaged, or as a fault. The stream closes |
//!
//! At the end of a request, each open stream is saved in the fragment table for the next request.

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;

use super::fragments::{Fragment, FragmentEdits, FragmentTable, SenderContext};
use super::item::{ItemContext, StreamKey};
use super::limits;
use crate::model::{Envelope, FaultKind, Record};
use crate::pipeline::{Output, Pipeline};
use crate::source::http::{self, BudgetError, Lease};

/// Scans the strings of one resource, and reuses one pipeline for them.
pub struct TextReader {
    sender: Arc<SenderContext>,
    /// Created on first use. It is never left in the middle of an object: a stream that opens takes it over.
    idle: Option<Pipeline>,
}

impl TextReader {
    pub fn new(sender: SenderContext) -> Self {
        Self { sender: Arc::new(sender), idle: None }
    }

    /// Scans a self-contained string, which no later line continues.
    pub fn read_whole(
        &mut self,
        text: &[u8],
        output: &mut Output,
        lease: &mut Lease,
    ) -> Result<(), BudgetError> {
        http::feed(self.pipeline(), text, output, lease)?;
        http::close(self.pipeline(), output, lease)
    }

    pub fn pipeline(&mut self) -> &mut Pipeline {
        self.idle.get_or_insert_with(|| self.sender.pipeline())
    }
}

/// A stream that is in the middle of an object.
struct OpenStream {
    pipeline: Pipeline,
    /// The lines that `pipeline` has read since the stream opened, from which it can be rebuilt.
    fragment: Fragment,
}

impl OpenStream {
    /// What an open stream with this many bytes of lines is charged to the request.
    fn memory_for(line_bytes: usize) -> usize {
        limits::OPEN_STREAM_BYTES + limits::OPEN_STREAM_GROWTH * line_bytes
    }

    fn memory(&self) -> usize {
        Self::memory_for(self.fragment.lines.len())
    }

    /// Closes the stream because it is over a limit. Its first lines may be too few to be recognised as an
    /// envelope, and its other lines will be skipped as text. That gives no record, so it is a fault.
    fn abandon(mut self, output: &mut Output, lease: &mut Lease) -> Result<(), BudgetError> {
        lease.release(self.memory());
        let before = output.records.len();
        close(&mut self.pipeline, self.fragment.context, output, lease)?;
        if output.records.len() == before {
            output.faults.add(FaultKind::Abandoned, 1);
        }
        Ok(())
    }
}

/// The open streams of the request that is being read.
pub struct OpenStreams<'a> {
    /// The fragments that earlier requests saved.
    saved: &'a mut FragmentTable,
    edits: &'a mut FragmentEdits,
    open: HashMap<StreamKey, OpenStream>,
}

/// The text body of one log record.
pub struct StreamLine<'a> {
    pub text: &'a [u8],
    pub key: StreamKey,
    pub context: ItemContext,
}

impl<'a> OpenStreams<'a> {
    pub fn new(saved: &'a mut FragmentTable, edits: &'a mut FragmentEdits) -> Self {
        Self { saved, edits, open: HashMap::default() }
    }

    pub fn read(
        &mut self,
        line: &StreamLine<'_>,
        reader: &mut TextReader,
        output: &mut Output,
        lease: &mut Lease,
    ) -> Result<(), BudgetError> {
        let Some(mut open) = self.take_stream(line.key, lease)? else {
            return self.read_first_line(line, reader, output, lease);
        };
        if read_if_self_contained(line, reader, output, lease)? {
            self.open.insert(line.key, open);
            return Ok(());
        }
        let before = output.records.len();
        feed_line(&mut open.pipeline, line.text, output, lease)?;
        if output.records.len() > before {
            // The finished records get the context of the line on which they began. Any object that is
            // still open began on this line.
            open.fragment.context.apply(&mut output.records[before..]);
            open.fragment.context = line.context;
        }
        if open.pipeline.is_mid_object() {
            return self.keep_open(open, line, output, lease);
        }
        lease.release(open.memory());
        close(&mut open.pipeline, line.context, output, lease)?;
        // The pipeline can be reused, unless it was built for the resource of another reader.
        if Arc::ptr_eq(&open.fragment.sender, &reader.sender) {
            reader.idle = Some(open.pipeline);
        }
        Ok(())
    }

    pub fn is_open(&self, key: StreamKey) -> bool {
        self.open.contains_key(&key)
    }

    /// Saves the open streams for the next request. A stream that does not fit in the table is closed now.
    pub fn finish(self, now: Instant, output: &mut Output, lease: &mut Lease) -> Result<(), BudgetError> {
        for (key, open) in self.open {
            if self.saved.has_room_for(open.fragment.lines.len()) {
                lease.release(open.memory());
                self.saved.save(key, open.fragment, now, self.edits, lease)?;
            } else {
                open.abandon(output, lease)?;
            }
        }
        Ok(())
    }

    /// Reads a line of a closed stream.
    fn read_first_line(
        &mut self,
        line: &StreamLine<'_>,
        reader: &mut TextReader,
        output: &mut Output,
        lease: &mut Lease,
    ) -> Result<(), BudgetError> {
        let before = output.records.len();
        feed_line(reader.pipeline(), line.text, output, lease)?;
        line.context.apply(&mut output.records[before..]);
        match reader.idle.take_if(|pipeline| pipeline.is_mid_object()) {
            Some(pipeline) => {
                lease.grow(OpenStream::memory_for(0))?;
                let fragment = Fragment::new(reader.sender.clone(), Vec::new(), line.context);
                self.keep_open(OpenStream { pipeline, fragment }, line, output, lease)
            }
            None => close(reader.pipeline(), line.context, output, lease),
        }
    }

    /// Adds the line to the stream's fragment and leaves the stream open, unless that exceeds a limit.
    fn keep_open(
        &mut self,
        mut open: OpenStream,
        line: &StreamLine<'_>,
        output: &mut Output,
        lease: &mut Lease,
    ) -> Result<(), BudgetError> {
        let is_too_long = open.fragment.lines.len() + line.text.len() > limits::FRAGMENT_BYTES;
        if is_too_long || self.open.len() >= limits::FRAGMENTS {
            return open.abandon(output, lease);
        }
        let memory_before = open.memory();
        open.fragment.lines.extend_from_slice(line.text);
        open.fragment.lines.extend(missing_newline(line.text));
        lease.grow(open.memory() - memory_before)?;
        self.open.insert(line.key, open);
        Ok(())
    }

    /// Removes and returns the stream if it is open, whether this request or an earlier one opened it.
    fn take_stream(&mut self, key: StreamKey, lease: &mut Lease) -> Result<Option<OpenStream>, BudgetError> {
        if let Some(open) = self.open.remove(&key) {
            return Ok(Some(open));
        }
        let Some(saved) = self.saved.take(key, self.edits) else { return Ok(None) };
        lease.grow(OpenStream::memory_for(saved.lines.len()))?;
        let fragment = Fragment::new(saved.sender.clone(), saved.lines.clone(), saved.context);
        Ok(Some(OpenStream { pipeline: saved.resume(), fragment }))
    }
}

/// If the line is a complete envelope by itself, adds its records to `output` and returns true.
///
/// The open object may be a truncated line that will never be completed. A complete envelope after it must
/// not become its member, or wait for it to expire:
///
/// ```text
/// {"ok":false,"error":{"type":"api","detail":
/// {"ok":false,"error":{"type":"auth"}}
/// ```
///
/// A line that starts with indentation or a quote is taken to be a member of the open object.
fn read_if_self_contained(
    line: &StreamLine<'_>,
    reader: &mut TextReader,
    output: &mut Output,
    lease: &mut Lease,
) -> Result<bool, BudgetError> {
    let is_member = matches!(line.text, [b' ' | b'\t' | b'"', ..]);
    if is_member || !line.text.contains(&b'{') || !line.text.contains(&b'}') {
        return Ok(false);
    }
    let mut found = Output::default();
    reader.read_whole(line.text, &mut found, lease)?;
    let is_whole = found.records.iter().any(is_json);
    if is_whole {
        line.context.apply(&mut found.records);
        output.records.append(&mut found.records);
        output.faults.merge(&found.faults);
    }
    Ok(is_whole)
}

pub fn is_json(record: &Record) -> bool {
    matches!(record.envelope, Envelope::Json(_))
}

fn feed_line(
    pipeline: &mut Pipeline,
    text: &[u8],
    output: &mut Output,
    lease: &mut Lease,
) -> Result<(), BudgetError> {
    http::feed(pipeline, text, output, lease)?;
    http::feed(pipeline, missing_newline(text), output, lease)
}

/// The newline to add after `text`, if any. Most collectors strip a line's newline, but some leave it.
fn missing_newline(text: &[u8]) -> &'static [u8] {
    if text.ends_with(b"\n") { b"" } else { b"\n" }
}

fn close(
    pipeline: &mut Pipeline,
    context: ItemContext,
    output: &mut Output,
    lease: &mut Lease,
) -> Result<(), BudgetError> {
    let before = output.records.len();
    http::close(pipeline, output, lease)?;
    context.apply(&mut output.records[before..]);
    Ok(())
}
