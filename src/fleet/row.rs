//! Converts a record to a row of the table `records`, and back.

use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;

use crate::model::{Envelope, Excerpt, Origin, Record, RecordId, Verdict};

#[derive(Serialize)]
pub struct RecordRow<'a> {
    received_ms: i64,
    store: u64,
    sequence: u64,
    id: RecordId,
    instance: &'a str,
    time_ns: i64,
    source: &'a str,
    service: Option<&'a str>,
    contract: Option<&'a str>,
    shape: Option<&'a str>,
    category: Option<&'a str>,
    subtype: Option<&'a str>,
    code: Option<&'a str>,
    verdict: Verdict,
    rules: Vec<&'a str>,
    lookup_ids: Vec<&'a str>,
    message: &'a str,
    envelope: &'a str,
    /// The record's JSON, so that a new field needs no new column. The message and the envelope are left
    /// empty in it, because they have columns of their own.
    details: String,
}

impl<'a> RecordRow<'a> {
    pub fn new(record: &'a Record, instance: &'a str) -> serde_json::Result<Self> {
        Ok(Self {
            received_ms: record.received.as_millisecond(),
            store: record.id.instance.0,
            sequence: record.id.sequence,
            id: record.id,
            instance,
            time_ns: nanoseconds(record.time()),
            source: &record.origin.source,
            service: record.service(),
            contract: record.contract.as_deref(),
            shape: record.shape.as_deref(),
            category: record.category.as_deref(),
            subtype: record.subtype.as_deref(),
            code: record.code.as_deref(),
            verdict: record.verdict,
            rules: record.rule_names().into_vec(),
            lookup_ids: record.lookup_ids().collect(),
            message: record.message().unwrap_or_default(),
            envelope: record.envelope.as_str(),
            details: serde_json::to_string(&without_bodies(record))?,
        })
    }
}

/// The record with an empty message and envelope. The other excerpts are copied out of the envelope first.
fn without_bodies(record: &Record) -> Record {
    let own = |text: &str| Excerpt::Own(text.into());
    Record {
        message: record.message().map(|_| own("")),
        hint: record.hint().map(own),
        request_ids: record.request_ids().map(own).collect(),
        envelope: match record.envelope {
            Envelope::Json(_) => Envelope::Json("{}".into()),
            Envelope::Text(_) => Envelope::Text(String::new()),
        },
        ..record.clone()
    }
}

/// The columns that [`restore`] takes.
pub const STORED_COLUMNS: &str = "instance, message, envelope, details";

/// Rebuilds a record from its row, and sets the instance that stored it.
pub fn restore([instance, message, envelope, details]: [String; 4]) -> serde_json::Result<Record> {
    let mut record: Record = serde_json::from_str(&details)?;
    record.origin = Arc::new(Origin { instance: Some(instance), ..Arc::unwrap_or_clone(record.origin) });
    record.message = record.message.map(|_| Excerpt::Own(message.into()));
    let (Envelope::Json(text) | Envelope::Text(text)) = &mut record.envelope;
    *text = envelope;
    Ok(record)
}

/// A time as the column `time_ns` holds it. A time outside the years 1678 to 2262 is clamped to that range.
pub fn nanoseconds(time: Timestamp) -> i64 {
    time.as_nanosecond().clamp(-i128::from(i64::MAX), i64::MAX.into()) as i64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_is_restored_unchanged_and_gains_its_instance() {
        let json = r#"{"z":1.50,"m":"boom","h":"retry","id":"r1"}"#;
        for envelope in [Envelope::Json(json.into()), Envelope::Text(json.into())] {
            for message in [None, Some(Excerpt::Within(0..0)), Some(Excerpt::Within(15..19))] {
                let mut record = Record::new(Arc::new(Origin::new("a.log", None)), envelope.clone());
                record.message = message;
                record.hint = Some(Excerpt::Within(26..31));
                record.request_ids.push(Excerpt::Within(39..41));

                let row = RecordRow::new(&record, "pod-1").unwrap();
                assert!(!row.details.contains("boom"), "{}", row.details);
                let restored =
                    restore([row.instance, row.message, row.envelope, &row.details].map(String::from));

                Arc::make_mut(&mut record.origin).instance = Some("pod-1".into());
                let text = |record: &Record| serde_json::to_string(record).unwrap();
                assert_eq!(text(&restored.unwrap()), text(&record));
            }
        }
    }
}
