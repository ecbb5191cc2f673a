//! Takes a record's context, such as its version and its route, from the attributes of its item and its resource.

use super::Signal;
use super::schema::{event, log, resource, span};
use super::value::{self, Attribute, OtlpValue};
use super::wire::{self, Malformed};
use crate::json::Document;
use crate::model::{Origin, Record, Verdict};
use crate::pipeline::{Checker, Pipeline};

pub fn add_resource_context(message: &[u8], checker: &Checker, origin: &mut Origin) {
    if let Some(object) = context_object(value::attributes(message, resource::ATTRIBUTES), checker) {
        checker.add_context_to_origin(object.root(), origin);
    }
}

/// Adds the context of a log record or a span to the records that it gave.
pub fn add_item_context(
    signal: Signal,
    message: &[u8],
    checker: &Checker,
    pipeline: &Pipeline,
    records: &mut [Record],
) {
    let object = match signal {
        Signal::Logs => context_object(value::attributes(message, log::ATTRIBUTES), checker),
        Signal::Traces => {
            let events = wire::repeated(message, span::EVENTS).flatten();
            let of_events = events.flat_map(|event| value::attributes(event, event::ATTRIBUTES));
            context_object(value::attributes(message, span::ATTRIBUTES).chain(of_events), checker)
        }
    };
    let Some(object) = object else { return };
    // A torn envelope is reported only at a later line, whose attributes may be about another request.
    let is_own = |record: &Record| signal == Signal::Traces || record.verdict != Verdict::Damaged;
    for run in records.split_mut(|record| !is_own(record)) {
        pipeline.add_context(object.root(), run);
    }
}

/// The attributes that could give context, as the members of a log record. `None` if there are none.
fn context_object<'a>(
    attributes: impl Iterator<Item = Result<Attribute<'a>, Malformed>>,
    checker: &Checker,
) -> Option<Document<'static>> {
    let is_useful = |(name, value): &Attribute| {
        matches!(value, OtlpValue::Map(_))
            || str::from_utf8(name).is_ok_and(|name| checker.is_context_key(name))
    };
    let mut useful = attributes.map_while(Result::ok).filter(is_useful).peekable();
    useful.peek()?;
    let mut json = Vec::new();
    value::write_object(useful.map(Ok), &mut json, 0).ok()?;
    Document::parse(str::from_utf8(&json).ok()?)
}
