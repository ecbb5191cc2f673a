//! The streams inside a wrapper. Their fragments may be interleaved, so each has its own line assembler.

use super::lines::LineAssembler;
use super::sink::{LineContext, RawTimestamp, Sink};
use super::wrapper::{RecordEntry, Wrappers};
use super::{Encoding, Found, Location};
use crate::json;
use crate::model::{FaultKind, Stream};

pub struct WrappedStreams {
    encoding: Option<Encoding>,
    /// For stdout and stderr. They are allocated at the first entry, because most files have no wrapper.
    assemblers: Option<Box<[LineAssembler; 2]>>,
    /// A buffer for the text of one record. It is empty between calls.
    unescaped: String,
}

impl WrappedStreams {
    pub fn new(encoding: Option<Encoding>) -> Self {
        Self { encoding, assemblers: None, unescaped: String::new() }
    }

    pub fn assembler(&mut self, stream: Stream) -> &mut LineAssembler {
        let new = || LineAssembler::new(self.encoding);
        let [stdout, stderr] = &mut **self.assemblers.get_or_insert_with(|| Box::new([new(), new()]));
        match stream {
            Stream::Stdout => stdout,
            Stream::Stderr => stderr,
        }
    }

    /// The assemblers of stdout and stderr, in that order, or none if no entry has been seen.
    pub fn assemblers(&self) -> &[LineAssembler] {
        self.assemblers.as_deref().map_or(&[], |pair| pair)
    }

    pub fn assemblers_mut(&mut self) -> &mut [LineAssembler] {
        self.assemblers.as_deref_mut().map_or(&mut [], |pair| pair)
    }

    /// Takes a result of the plain stream. If it is an entry of a record wrapper, the text inside is scanned.
    /// Anything else is passed on to `sink`, unless the source allows only entries.
    pub fn unwrap_record(
        &mut self,
        wrappers: &Wrappers,
        found: Found<'_>,
        location: Location,
        context: &LineContext,
        sink: &mut Sink,
    ) {
        match found {
            Found::Object(object) if let Some(entry) = wrappers.read_record(object) => {
                self.push_entry(&entry, context, sink);
            }
            Found::Broken(text) if wrappers.is_torn_record(text) => {
                sink.fault(FaultKind::Framing, location);
                // The entry's stream is unknown, so either of them may have lost text.
                for assembler in self.assemblers_mut() {
                    assembler.note_loss(context, sink);
                }
            }
            Found::Object(_) | Found::Line(_) if wrappers.requires_record() => {
                sink.fault(FaultKind::Framing, location);
            }
            // The line that holds these values is reported next, and is counted then.
            Found::Quoted(_) if wrappers.requires_record() => {}
            _ => (sink.report)(found, location),
        }
    }

    fn push_entry(&mut self, entry: &RecordEntry, outer: &LineContext, sink: &mut Sink) {
        let context = LineContext {
            resume_point: outer.resume_point.clone(),
            stream: entry.stream,
            timestamp: entry.time.and_then(|time| RawTimestamp::new(time.as_bytes())),
        };
        let mut text = std::mem::take(&mut self.unescaped);
        json::unescape_into(entry.text, &mut text);
        // A wrapper that names no stream has only one, so either assembler will do.
        let assembler = self.assembler(entry.stream.unwrap_or(Stream::Stdout));
        for piece in text.split_inclusive('\n') {
            let whole_line = piece.strip_suffix('\n');
            assembler.push_utf8(whole_line.unwrap_or(piece).as_bytes(), &context, sink);
            if whole_line.is_some() {
                assembler.end_line(&context, sink);
            }
        }
        text.clear();
        self.unescaped = text;
    }

    pub fn release_memory(&mut self) {
        self.unescaped = String::new();
        for assembler in self.assemblers_mut() {
            assembler.objects.release_memory();
        }
    }
}
