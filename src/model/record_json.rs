//! A record as JSON: the form that the CLI prints, the API returns and a fleet stores.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::value::{RawValue, to_raw_value};

use super::{Envelope, Excerpt, Finding, Name, Origin, Record, RecordId, Stream, Verdict, time};

type Text<'a> = Option<Cow<'a, str>>;

/// The fields are written in this order. Text is borrowed when writing and owned when reading.
#[derive(Serialize, Deserialize)]
struct RecordJson<'a> {
    id: RecordId,
    #[serde(skip_serializing_if = "Option::is_none")]
    instance: Text<'a>,
    #[serde(serialize_with = "time::serialize")]
    time: Timestamp,
    #[serde(serialize_with = "time::serialize")]
    received: Timestamp,
    source: Cow<'a, str>,
    service: Text<'a>,
    contract: Option<Name>,
    shape: Option<Name>,
    category: Option<Name>,
    subtype: Option<Name>,
    code: Option<Name>,
    message: Text<'a>,
    hint: Text<'a>,
    retryable: Option<bool>,
    request_ids: Vec<Cow<'a, str>>,
    verdict: Verdict,
    findings: Cow<'a, [Finding]>,
    context: RecordContext<'a>,
    envelope: Cow<'a, RawValue>,
}

/// The JSON object `context`. Unlike the record's own fields, a member with no value is left out.
#[derive(Serialize, Deserialize)]
struct RecordContext<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stream: Option<Stream>,
    #[serde(skip_serializing_if = "Option::is_none")]
    exit_code: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    command: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    status: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    method: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trace_id: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    namespace: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pod: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    container: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    version: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    environment: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    route: Text<'a>,
    #[serde(flatten)]
    tags: Cow<'a, BTreeMap<Name, String>>,
    #[serde(default, skip_serializing_if = "<[String]>::is_empty")]
    before: Cow<'a, [String]>,
}

fn borrowed(text: &Option<String>) -> Text<'_> {
    text.as_deref().map(Cow::Borrowed)
}

impl Record {
    /// What is known about where the envelope came from, as the JSON object `context`.
    pub fn context(&self) -> impl Serialize {
        RecordContext::of(self)
    }
}

impl<'a> RecordContext<'a> {
    fn of(record: &'a Record) -> Self {
        let origin = &*record.origin;
        Self {
            line: record.line,
            stream: record.stream,
            exit_code: origin.exit_code,
            command: borrowed(&origin.command),
            status: origin.status,
            method: borrowed(&origin.method),
            path: borrowed(&origin.path),
            trace_id: record.trace_id.as_deref().map(Cow::Borrowed),
            namespace: borrowed(&origin.namespace),
            pod: borrowed(&origin.pod),
            container: borrowed(&origin.container),
            version: borrowed(&origin.version),
            environment: borrowed(&origin.environment),
            route: borrowed(&origin.route),
            tags: Cow::Borrowed(&origin.tags),
            before: Cow::Borrowed(&origin.before),
        }
    }
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let envelope = match &self.envelope {
            Envelope::Json(json) => serde_json::from_str(json).map(Cow::Borrowed),
            Envelope::Text(text) => to_raw_value(text).map(Cow::Owned),
        };
        let json = RecordJson {
            id: self.id,
            instance: borrowed(&self.origin.instance),
            time: self.time(),
            received: self.received,
            source: Cow::Borrowed(&self.origin.source),
            service: borrowed(&self.origin.service),
            contract: self.contract.clone(),
            shape: self.shape.clone(),
            category: self.category.clone(),
            subtype: self.subtype.clone(),
            code: self.code.clone(),
            message: self.message().map(Cow::Borrowed),
            hint: self.hint().map(Cow::Borrowed),
            retryable: self.retryable,
            request_ids: self.request_ids().map(Cow::Borrowed).collect(),
            verdict: self.verdict,
            findings: Cow::Borrowed(&self.findings),
            context: RecordContext::of(self),
            envelope: envelope.map_err(ser::Error::custom)?,
        };
        json.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = RecordJson::deserialize(deserializer)?;
        let context = json.context;
        let owned = |text: Text| text.map(Cow::into_owned);
        let excerpt = |text: Cow<str>| Excerpt::Own(text.into());
        let envelope = match json.envelope.get() {
            quoted if quoted.starts_with('"') => {
                Envelope::Text(serde_json::from_str(quoted).map_err(de::Error::custom)?)
            }
            object => Envelope::Json(object.to_owned()),
        };
        let origin = Origin {
            source: json.source.into_owned(),
            service: owned(json.service),
            namespace: owned(context.namespace),
            pod: owned(context.pod),
            container: owned(context.container),
            command: owned(context.command),
            exit_code: context.exit_code,
            status: context.status,
            method: owned(context.method),
            path: owned(context.path),
            version: owned(context.version),
            environment: owned(context.environment),
            route: owned(context.route),
            tags: context.tags.into_owned(),
            before: context.before.into_owned(),
            instance: owned(json.instance),
        };
        // The JSON has no event time of its own: `time` equals `received` when the record had none.
        let event_time = if json.time == json.received { None } else { Some(json.time) };
        Ok(Self {
            id: json.id,
            received: json.received,
            event_time,
            origin: Arc::new(origin),
            line: context.line,
            stream: context.stream,
            trace_id: context.trace_id.map(Into::into),
            contract: json.contract,
            shape: json.shape,
            category: json.category,
            subtype: json.subtype,
            code: json.code,
            message: json.message.map(excerpt),
            hint: json.hint.map(excerpt),
            retryable: json.retryable,
            request_ids: json.request_ids.into_iter().map(excerpt).collect(),
            verdict: json.verdict,
            findings: json.findings.into_owned(),
            envelope,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_reads_back_as_written_with_key_order_and_numbers_intact() {
        let envelope = r#"{"z":1.50,"a":123456789012345678901234567890,"m":"boom"}"#;
        let origin = Origin { exit_code: Some(1), ..Origin::new("a.log", None) };
        let mut record = Record::new(Arc::new(origin), Envelope::Json(envelope.into()));
        record.message = Some(Excerpt::Within(50..54));

        let json = serde_json::to_string(&record).unwrap();
        assert!(json.ends_with(&format!(r#""context":{{"exit_code":1}},"envelope":{envelope}}}"#)));
        assert!(json.contains(r#""message":"boom","hint":null"#), "{json}");
        let read: Record = serde_json::from_str(&json).unwrap();
        assert_eq!(serde_json::to_string(&read).unwrap(), json);
    }

    #[test]
    fn tags_and_earlier_lines_are_members_of_the_context() {
        let origin = Origin {
            version: Some("1.4".into()),
            tags: [("tenant".into(), "acme".into())].into(),
            before: vec!["connecting".into()],
            ..Origin::new("a.log", None)
        };
        let record = Record::new(Arc::new(origin), Envelope::Json("{}".into()));
        let json = serde_json::to_string(&record).unwrap();
        assert!(
            json.contains(r#""context":{"version":"1.4","tenant":"acme","before":["connecting"]}"#),
            "{json}"
        );
        assert_eq!(serde_json::from_str::<Record>(&json).unwrap(), record);
    }
}
