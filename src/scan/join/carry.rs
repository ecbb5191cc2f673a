//! Carries unfinished writers from one batch of records to the next, when each batch has a scanner of its own.
//!
//! A writer is carried as the texts that it has been offered. The next scanner replays them, and discards the
//! results, once it meets a record of that writer. So a batch that is refused and sent again changes nothing.

use std::fmt;
use std::sync::Arc;

use foldhash::HashMap;

use super::writer::{JoinedWriter, RecordText};
use super::{RecordStart, WriterKey};
use crate::limits::ENVELOPE_BYTES;
use crate::scan::sink::Sink;
use crate::scan::{Found, Location, Prefilter};

/// The texts of one writer that may wait for the next batch: the largest envelope, with its indentation.
const CARRIED_WRITER_BYTES: usize = 2 * ENVELOPE_BYTES;

/// A writer that was in the middle of an object when its batch ended.
#[derive(Clone)]
pub struct OpenWriter {
    key: WriterKey,
    texts: Vec<CarriedText>,
    bytes: usize,
}

#[derive(Clone)]
struct CarriedText {
    text: Box<str>,
    is_fragment: bool,
    location: Location,
}

/// What a batch has done with the writers.
#[derive(Debug, Default)]
pub struct BatchEnd {
    /// The writers from earlier batches that it had records of.
    pub continued: Vec<Arc<OpenWriter>>,
    /// The writers that it had records of, and that are unfinished at its end.
    pub open: Vec<OpenWriter>,
}

impl OpenWriter {
    /// Tells the writer from the others of its sender.
    pub fn id(&self) -> [u8; 9] {
        let (hash, stream) = self.key;
        let mut id = [stream.unwrap_or(u8::MAX); 9];
        id[..8].copy_from_slice(&hash.to_le_bytes());
        id
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn last_line(&self) -> &[u8] {
        self.texts.last().map_or(&[], |last| last.text.as_bytes())
    }

    /// Adds a text. Returns `None` if the writer has become too large to carry.
    pub(super) fn with_text(mut self, record: &RecordText) -> Option<Self> {
        self.bytes += record.text.len() + size_of::<CarriedText>();
        let RecordText { text, is_fragment, start } = record;
        self.texts.push(CarriedText {
            text: (*text).into(),
            is_fragment: *is_fragment,
            location: start.location,
        });
        (self.bytes <= CARRIED_WRITER_BYTES).then_some(self)
    }
}

/// Prints none of the texts, because they are not yet redacted.
impl fmt::Debug for OpenWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenWriter").field("bytes", &self.bytes).finish_non_exhaustive()
    }
}

/// The writers that earlier batches left unfinished.
#[derive(Default)]
pub struct CarriedWriters {
    /// Those that this batch has had no record of so far.
    waiting: HashMap<WriterKey, Arc<OpenWriter>>,
    pub continued: Vec<Arc<OpenWriter>>,
}

impl CarriedWriters {
    pub fn new(writers: impl IntoIterator<Item = Arc<OpenWriter>>) -> Self {
        Self {
            waiting: writers.into_iter().map(|writer| (writer.key, writer)).collect(),
            continued: Vec::new(),
        }
    }

    pub fn waiting(&self) -> impl Iterator<Item = WriterKey> {
        self.waiting.keys().copied()
    }

    pub fn is_waiting(&self, key: WriterKey) -> bool {
        self.waiting.contains_key(&key)
    }

    /// The writer as the earlier batches left it, or a new one. It keeps its texts, so that it can be carried on.
    /// `now` is the record that is being read.
    pub fn restore(&mut self, key: WriterKey, now: &RecordStart, prefilter: &Prefilter) -> JoinedWriter {
        let mut writer = JoinedWriter::default();
        writer.carried = Some(OpenWriter { key, texts: Vec::new(), bytes: 0 });
        let Some(earlier) = self.waiting.remove(&key) else { return writer };
        let discard = &mut |_: Found<'_>, _: Location| {};
        for CarriedText { text, is_fragment, location } in &earlier.texts {
            let start = RecordStart { location: *location, ..now.clone() };
            writer.offer(
                RecordText { text, is_fragment: *is_fragment, start },
                &mut Sink::new(prefilter, discard),
            );
        }
        self.continued.push(earlier);
        writer
    }
}
