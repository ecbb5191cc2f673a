//! Joins the log records of one request into streams, so that an indented envelope is whole again.

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;

use super::fragments::{Edits, Fragment, Fragments, SenderContext};
use super::item::{ItemContext, StreamKey};
use super::limits;
use crate::model::{Envelope, Record};
use crate::pipeline::{Output, Pipeline};
use crate::source::http::{self, Lease, Shortage};

/// Reads one resource's texts. Its pipeline is opened on first use, and is idle between texts.
pub struct TextReader {
    sender: Arc<SenderContext>,
    idle: Option<Pipeline>,
}

impl TextReader {
    pub fn new(sender: SenderContext) -> Self {
        Self { sender: Arc::new(sender), idle: None }
    }

    /// Reads a text that nothing continues.
    pub fn read_whole(
        &mut self,
        text: &[u8],
        output: &mut Output,
        lease: &mut Lease,
    ) -> Result<(), Shortage> {
        http::feed(self.pipeline(), text, output, lease)?;
        http::close(self.pipeline(), output, lease)
    }

    fn pipeline(&mut self) -> &mut Pipeline {
        self.idle.get_or_insert_with(|| self.sender.pipeline())
    }
}

/// A stream in the middle of an object.
struct Open {
    pipeline: Pipeline,
    fragment: Fragment,
}

pub struct OpenStreams<'a> {
    held: &'a mut Fragments,
    edits: &'a mut Edits,
    open: HashMap<StreamKey, Open>,
}

pub struct StreamLine<'a> {
    pub text: &'a [u8],
    pub key: StreamKey,
    pub stamp: ItemContext,
}

impl<'a> OpenStreams<'a> {
    pub fn new(held: &'a mut Fragments, edits: &'a mut Edits) -> Self {
        Self { held, edits, open: HashMap::default() }
    }

    pub fn read(
        &mut self,
        line: &StreamLine<'_>,
        reader: &mut TextReader,
        output: &mut Output,
        lease: &mut Lease,
    ) -> Result<(), Shortage> {
        let Some(mut open) = self.take(line.key, lease)? else {
            return self.begin(line, reader, output, lease);
        };
        if stands_alone(line, reader, output, lease)? {
            self.open.insert(line.key, open);
            return Ok(());
        }
        let before = output.records.len();
        feed_line(&mut open.pipeline, line.text, output, lease)?;
        if output.records.len() > before {
            std::mem::replace(&mut open.fragment.stamp, line.stamp).apply(&mut output.records[before..]);
        }
        if open.pipeline.is_mid_object() {
            return self.keep(open, line, output, lease);
        }
        close(&mut open.pipeline, line.stamp, output, lease)?;
        if Arc::ptr_eq(&open.fragment.sender, &reader.sender) {
            reader.idle = Some(open.pipeline);
        }
        Ok(())
    }

    /// Leaves the open streams for the next request. Those that find no room end here.
    pub fn finish(self, now: Instant, output: &mut Output, lease: &mut Lease) -> Result<(), Shortage> {
        for (key, Open { mut pipeline, fragment }) in self.open {
            if self.held.has_room_for(fragment.lines.len()) {
                self.held.leave(key, fragment, now, self.edits);
            } else {
                close(&mut pipeline, fragment.stamp, output, lease)?;
            }
        }
        Ok(())
    }

    fn begin(
        &mut self,
        line: &StreamLine<'_>,
        reader: &mut TextReader,
        output: &mut Output,
        lease: &mut Lease,
    ) -> Result<(), Shortage> {
        let before = output.records.len();
        feed_line(reader.pipeline(), line.text, output, lease)?;
        line.stamp.apply(&mut output.records[before..]);
        match reader.idle.take_if(|pipeline| pipeline.is_mid_object()) {
            Some(pipeline) => {
                let fragment = Fragment::new(reader.sender.clone(), Vec::new(), line.stamp);
                self.keep(Open { pipeline, fragment }, line, output, lease)
            }
            None => close(reader.pipeline(), line.stamp, output, lease),
        }
    }

    fn keep(
        &mut self,
        mut open: Open,
        line: &StreamLine<'_>,
        output: &mut Output,
        lease: &mut Lease,
    ) -> Result<(), Shortage> {
        let is_too_long = open.fragment.lines.len() + line.text.len() > limits::FRAGMENT_BYTES;
        if is_too_long || self.open.len() >= limits::FRAGMENTS {
            return close(&mut open.pipeline, open.fragment.stamp, output, lease);
        }
        // Once here and once in the pipeline.
        lease.grow(2 * line.text.len())?;
        open.fragment.lines.extend_from_slice(line.text);
        open.fragment.lines.extend(ending(line.text));
        self.open.insert(line.key, open);
        Ok(())
    }

    fn take(&mut self, key: StreamKey, lease: &mut Lease) -> Result<Option<Open>, Shortage> {
        if let Some(open) = self.open.remove(&key) {
            return Ok(Some(open));
        }
        let Some(held) = self.held.take(key, self.edits) else { return Ok(None) };
        lease.grow(2 * held.lines.len())?;
        let fragment = Fragment::new(held.sender.clone(), held.lines.clone(), held.stamp);
        Ok(Some(Open { pipeline: held.resume(), fragment }))
    }
}

/// Stores a line that is a whole envelope by itself, and says whether it was. Such a line is no part of
/// the open object, which may be a log line that was cut short, and must not wait behind it.
fn stands_alone(
    line: &StreamLine<'_>,
    reader: &mut TextReader,
    output: &mut Output,
    lease: &mut Lease,
) -> Result<bool, Shortage> {
    let is_member = matches!(line.text, [b' ' | b'\t' | b'"', ..]);
    if is_member || !line.text.contains(&b'{') || !line.text.contains(&b'}') {
        return Ok(false);
    }
    let mut alone = Output::default();
    reader.read_whole(line.text, &mut alone, lease)?;
    let is_whole = alone.records.iter().any(is_json);
    if is_whole {
        line.stamp.apply(&mut alone.records);
        output.records.append(&mut alone.records);
        output.faults.merge(&alone.faults);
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
) -> Result<(), Shortage> {
    http::feed(pipeline, text, output, lease)?;
    http::feed(pipeline, ending(text), output, lease)
}

/// Most collectors strip a line's ending, and some leave it.
fn ending(text: &[u8]) -> &'static [u8] {
    if text.ends_with(b"\n") { b"" } else { b"\n" }
}

fn close(
    pipeline: &mut Pipeline,
    stamp: ItemContext,
    output: &mut Output,
    lease: &mut Lease,
) -> Result<(), Shortage> {
    let before = output.records.len();
    http::close(pipeline, output, lease)?;
    stamp.apply(&mut output.records[before..]);
    Ok(())
}
