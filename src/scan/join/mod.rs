//! Joins the lines of an indented envelope when each is in a JSON record of its own.
//!
//! ```text
//! {"host":"a","message":"{"}                  opens an object of writer a
//! {"host":"b","message":"starting"}           is passed on as it is
//! {"host":"a","message":"  \"ok\": false,"}   continues the object
//! ```
//!
//! The joiner sees every result of the other layers before the caller does. It *takes* a record's text only if
//! that is a piece of an object, and tells the caller to skip it. Any other text stays in its record, so an
//! ordinary log costs nothing while no writer has an object open.
//!
//! | Module | Job |
//! | --- | --- |
//! | `records` | Lists the records inside a batch or an export |
//! | `writer` | Joins the texts of one writer |
//! | `reversed` | Holds the lines of an object that comes last line first |
//! | `carry` | Carries unfinished writers from one request's batch to the next |
//! | `pieces` | Tells whether a text is a piece of an object |

mod carry;
mod pieces;
mod records;
mod reversed;
mod writer;

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use indexmap::IndexMap;

use carry::CarriedWriters;
pub use carry::{BatchEnd, OpenWriter};
pub use pieces::CLOSING_LITERALS;
use records::InnerRecord;
use writer::{JoinedWriter, RecordText};

use super::limits::{JOINED_WRITERS, NESTED_RECORDS};
use super::sink::Sink;
use super::wrapper::{KeyRoles, RecordScope, ShippedRecord, decode_text};
use super::{Found, Location, Part, PartBody, PartPlace, ResumePoint, TakenValues, export};
use crate::json::{Document, JsonKind, Value};
use crate::model::{FaultKind, Stream};

/// What the joiner and the other layers tell each other while the input is read. It has cells because both
/// sides hold it during one call.
#[derive(Debug, Default)]
pub struct JoinStatus {
    /// Some writer has something unfinished, so any record may continue it and none may be skipped.
    is_joining: Cell<bool>,
    /// The offset of the latest resume point.
    offset: Cell<u64>,
    /// A point from which a replay sees all of every object that is unfinished or begins next.
    replay_from: RefCell<ResumePoint>,
}

impl JoinStatus {
    pub fn is_joining(&self) -> bool {
        self.is_joining.get()
    }

    /// Whether the joiner must see this compact JSON, even if the prefilter rules it out.
    pub fn wants(&self, json: &[u8]) -> bool {
        self.is_joining() || pieces::may_hold_opening_line(json)
    }

    pub fn set_position(&self, offset: u64, replay_from: &ResumePoint) {
        self.offset.set(offset);
        self.replay_from.borrow_mut().clone_from(replay_from);
    }
}

/// The record in which an object began. The object's results get their context from it.
#[derive(Clone, Debug, Default)]
struct RecordStart {
    location: Location,
    /// About where the record is in the input.
    offset: u64,
    replay_from: ResumePoint,
}

impl RecordStart {
    /// False if either has no time.
    fn is_earlier_than(&self, other: &Self) -> bool {
        self.location.time.zip(other.location.time).is_some_and(|(own, other)| own < other)
    }
}

/// The hash of a writer's keys, and its stream.
type WriterKey = (u64, Option<u8>);

/// The writers that have something unfinished, in the order in which they began it.
#[derive(Default)]
pub struct Joiner {
    writers: IndexMap<WriterKey, Box<JoinedWriter>, foldhash::fast::FixedState>,
    /// Present if the input is one of a sender's batches.
    carried: Option<CarriedWriters>,
}

impl Joiner {
    fn is_joining(&self) -> bool {
        !self.writers.is_empty() || self.carried.as_ref().is_some_and(|it| it.waiting().next().is_some())
    }

    fn knows(&self, key: WriterKey) -> bool {
        self.writers.contains_key(&key) || self.carried.as_ref().is_some_and(|it| it.is_waiting(key))
    }

    /// The writer with this key, which is added if it has nothing unfinished yet.
    fn writer(&mut self, key: WriterKey, now: &RecordStart, sink: &Sink) -> &mut JoinedWriter {
        self.writers.entry(key).or_insert_with(|| match &mut self.carried {
            Some(carried) => Box::new(carried.restore(key, now, sink.prefilter)),
            None => Box::default(),
        })
    }

    pub fn begin_batch(&mut self, earlier: Vec<Arc<OpenWriter>>, status: &JoinStatus) {
        self.carried = Some(CarriedWriters::new(earlier));
        status.is_joining.set(self.is_joining());
    }

    /// Gives up the writers that can be carried to the next batch. The others are still to be closed.
    pub fn end_batch(&mut self) -> BatchEnd {
        let mut open = Vec::new();
        self.writers.retain(|_, writer| {
            let Some(carried) = writer.carried.take() else { return true };
            open.push(carried);
            false
        });
        BatchEnd { continued: self.carried.take().unwrap_or_default().continued, open }
    }

    pub fn is_mid_object(&self) -> bool {
        self.writers.values().any(|writer| writer.is_mid_object())
    }

    /// The points from which a replay must start in order to see what is unfinished.
    pub fn unfinished(&self) -> impl Iterator<Item = &ResumePoint> {
        self.writers.values().flat_map(|writer| writer.oldest_starts()).map(|start| &start.replay_from)
    }

    /// Takes a result of the other layers, and reports what follows from it.
    pub fn take(&mut self, found: Found<'_>, location: Location, status: &JoinStatus, sink: &mut Sink) {
        match found {
            Found::Object(object) => self.take_object(object, location, status, sink),
            Found::Part(Part { value, scope: Some(scope), .. }) => {
                self.take_item(value, scope, location, status, sink);
            }
            Found::Broken(text) if let Some(document) = records::with_non_numbers(text) => {
                self.take_object(document.root(), location, status, sink);
            }
            Found::Broken(text) => {
                self.take_torn_export(text, location, status, sink);
                self.with_each(sink, JoinedWriter::note_loss);
                (sink.report)(found, location);
            }
            Found::Fault(FaultKind::Framing | FaultKind::Oversize) => {
                self.with_each(sink, JoinedWriter::note_loss);
                (sink.report)(found, location);
            }
            _ => (sink.report)(found, location),
        }
        status.is_joining.set(self.is_joining());
    }

    /// Abandons whatever began before the input's byte at `offset`.
    pub fn abandon_before(&mut self, offset: u64, status: &JoinStatus, sink: &mut Sink) {
        self.with_each(sink, |writer, sink| writer.abandon_before(offset, sink));
        status.is_joining.set(self.is_joining());
    }

    pub fn close(&mut self, status: &JoinStatus, sink: &mut Sink) {
        let waiting: Vec<_> = self.carried.iter().flat_map(CarriedWriters::waiting).collect();
        for key in waiting {
            self.writer(key, &RecordStart::default(), sink);
        }
        self.with_each(sink, JoinedWriter::close);
        status.is_joining.set(false);
    }

    fn with_each(&mut self, sink: &mut Sink, step: impl Fn(&mut JoinedWriter, &mut Sink)) {
        self.writers.retain(|_, writer| {
            step(writer, sink);
            !writer.is_idle()
        });
    }

    fn take_object(&mut self, object: Value, location: Location, status: &JoinStatus, sink: &mut Sink) {
        let keys = KeyRoles::of(object);
        let record = ShippedRecord::read(object, keys);
        // This is the way of an ordinary envelope.
        if record.is_none() && keys.is_outcome && !status.is_joining() {
            return (sink.report)(Found::Object(object), location);
        }
        let mut taken = TakenValues::default();
        if !keys.is_outcome && record.is_none_or(|record| record.body.is_none()) {
            for inner in records::in_members(object, record.is_some(), &RecordScope::default()) {
                self.take_inner(&inner, &mut taken, location, status, sink);
            }
        }
        if let Some(record) = &record {
            self.take_text(record, 0, &mut taken, location, status, sink);
        }
        report_rest(Part::new(object, PartPlace::Outermost), record, 0, &mut taken, location, sink);
    }

    fn take_item(
        &mut self,
        item: Value,
        scope: &RecordScope,
        location: Location,
        status: &JoinStatus,
        sink: &mut Sink,
    ) {
        let mut taken = TakenValues::default();
        for inner in records::in_item(item, scope) {
            self.take_inner(&inner, &mut taken, location, status, sink);
        }
        if !taken.contains(item) {
            report_rest(Part::new(item, PartPlace::Item), None, 0, &mut taken, location, sink);
        }
    }

    /// Takes the whole items of an export that was cut short, as by an interrupted download.
    fn take_torn_export(&mut self, text: &str, location: Location, status: &JoinStatus, sink: &mut Sink) {
        let prefilter = sink.prefilter;
        let report = &mut |found: Found<'_>, _| match found {
            Found::Part(Part { value, scope: Some(scope), .. }) => {
                self.take_item(value, scope, location, status, sink);
                status.is_joining.set(self.is_joining());
            }
            _ => (sink.report)(found, location),
        };
        export::split_torn(text.as_bytes(), &mut Sink { prefilter, report, join: Some(status) });
    }

    /// Takes the text of a record that is inside another value, and reports the record if it is a separate one.
    fn take_inner(
        &mut self,
        inner: &InnerRecord,
        outer_taken: &mut TakenValues,
        location: Location,
        status: &JoinStatus,
        sink: &mut Sink,
    ) {
        let mut own_taken = TakenValues::default();
        let taken = if inner.reshaped.is_some() { &mut own_taken } else { &mut *outer_taken };
        let record = inner.read();
        if let Some(record) = &record {
            self.take_text(record, inner.outer_writer, taken, location, status, sink);
        }
        if inner.is_separate {
            // Few records pass, so only those get a copy of their resource.
            let passes = inner.resource.is_some() && sink.prefilter.passes(inner.object().raw().as_bytes());
            let extended = if passes { inner.with_resource() } else { None };
            let inner = extended.as_ref().unwrap_or(inner);
            let record = if passes { inner.read() } else { record };
            report_rest(
                Part::new(inner.object(), PartPlace::Item),
                record,
                inner.outer_writer,
                taken,
                location,
                sink,
            );
            outer_taken.insert(inner.source);
        }
    }

    fn take_text(
        &mut self,
        record: &ShippedRecord,
        outer_writer: u64,
        taken: &mut TakenValues,
        location: Location,
        status: &JoinStatus,
        sink: &mut Sink,
    ) {
        let outer = OuterRecords { writer: outer_writer, location, count: 0 };
        if let Some(text) = record.text
            && self.offer(record, outer, status, sink)
        {
            taken.insert_with_copies(text, record.object);
        }
    }

    /// Offers a record's text to its writer, and returns whether that took it.
    fn offer(
        &mut self,
        record: &ShippedRecord,
        outer: OuterRecords,
        status: &JoinStatus,
        sink: &mut Sink,
    ) -> bool {
        let Some(value) = record.text else { return false };
        let is_fragment = record.is_fragment();
        let may_start =
            is_fragment || value.kind() == JsonKind::Array || pieces::may_start_joining(value.raw());
        if !may_start && !self.is_joining() {
            return false;
        }
        let text = decode_text(value);
        let writer = outer.writer.wrapping_add(record.writer());
        let location = location_of(record, outer.location);

        // A store keeps a shipper's whole record as its own text, as CloudWatch does with Fluent Bit's.
        if outer.count < NESTED_RECORDS
            && !is_fragment
            && text.starts_with("{\"")
            && let Some(document) = Document::parse(&text)
            && let keys = KeyRoles::of(document.root())
            && let Some(inner) = ShippedRecord::read(document.root(), keys)
            && !keys.is_outcome
        {
            return self.offer(
                &inner,
                OuterRecords { writer, location, count: outer.count + 1 },
                status,
                sink,
            );
        }

        let key = (writer, location.stream.map(|stream: Stream| stream as u8));
        if !may_start && !self.knows(key) {
            return false;
        }
        let start = RecordStart {
            location: with_writer(location, writer),
            offset: status.offset.get(),
            replay_from: status.replay_from.borrow().clone(),
        };
        let joined = self.writer(key, &start, sink);
        let is_taken = joined.offer(RecordText { text: &text, is_fragment, start }, sink);
        if joined.is_idle() {
            self.writers.shift_remove(&key);
        }
        if self.writers.len() > JOINED_WRITERS
            && let Some((_, mut oldest)) = self.writers.shift_remove_index(0)
        {
            oldest.close(sink);
        }
        is_taken
    }
}

/// What the objects and the records around a record say about it.
#[derive(Clone, Copy)]
struct OuterRecords {
    writer: u64,
    location: Location,
    /// How many records it is the text of.
    count: usize,
}

fn location_of(record: &ShippedRecord, outer: Location) -> Location {
    Location { time: record.time().or(outer.time), stream: record.stream().or(outer.stream), ..outer }
}

fn with_writer(location: Location, writer: u64) -> Location {
    let stream = location.stream.map_or(0, |stream| 1 + stream as u64);
    Location { writer: Some(writer.wrapping_add(stream)), ..location }
}

/// Reports a value without what has been taken from it, if the prefilter wants it.
fn report_rest(
    part: Part,
    record: Option<ShippedRecord>,
    outer_writer: u64,
    taken: &mut TakenValues,
    mut location: Location,
    sink: &mut Sink,
) {
    let is_free_text = |body: Value| body.kind() != JsonKind::Object && !taken.contains(body);
    let has_text = record.and_then(|record| record.body).is_some_and(is_free_text);
    let is_wanted = has_text && sink.prefilter.wants_records();
    if !is_wanted && !sink.prefilter.passes(part.value.raw().as_bytes()) {
        return;
    }
    let shipper = record.and_then(|record| record.shipper);
    if part.place == PartPlace::Outermost && shipper.is_none() && taken.is_empty() {
        return (sink.report)(Found::Object(part.value), location);
    }
    if let Some(record) = &record {
        location = location_of(record, location);
        if has_text {
            location = with_writer(location, outer_writer.wrapping_add(record.writer()));
        }
    }
    let mut text = None;
    let mut body = None;
    if let Some(value) = record.and_then(|record| record.body)
        && !taken.contains(value)
    {
        taken.insert_with_copies(value, part.value);
        body = Some(match value.kind() {
            JsonKind::Object => PartBody::Object(value),
            _ => PartBody::Text(text.insert(decode_text(value))),
        });
    }
    let added_keys = record.map_or(&[][..], |record| record.added_keys());
    (sink.report)(Found::Part(Part { taken: Some(taken), body, added_keys, ..part }), location);
}
