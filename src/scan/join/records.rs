//! Lists the records inside one JSON value, which may be a batch or an export with any structure.
//!
//! ```text
//! {"events":[RECORD,RECORD]}                      CloudWatch
//! {"hits":{"hits":[{"_source":RECORD}]}}          Elasticsearch
//! {"preview":false,"result":RECORD}               Splunk
//! {"ok":true,"data":{"items":[NO_RECORD]}}        a program's answer is not looked into
//! ```

use crate::json::{Document, JsonKind, Value};
use crate::scan::export::parse_with_non_numbers;
use crate::scan::wrapper::{KeyRoles, RecordScope, ShippedRecord, reshape, with_resource};

/// One record inside the value.
pub struct InnerRecord<'a> {
    /// The record as it is in the value.
    pub source: Value<'a>,
    /// The record as a plain object, if it had another form.
    pub reshaped: Option<Document<'static>>,
    /// The hash of the writer keys of the objects around it.
    pub outer_writer: u64,
    /// Whether it is a log record of its own. If not, it is a member of one, and only its text may be taken.
    pub is_separate: bool,
    /// The attributes of the OTLP resource that it is in.
    pub resource: Option<Value<'a>>,
}

impl InnerRecord<'_> {
    pub fn object(&self) -> Value<'_> {
        self.reshaped.as_ref().map_or(self.source, Document::root)
    }

    /// The same record, with its resource's attributes as a last member. Its other values stay where they are.
    pub fn with_resource(&self) -> Option<Self> {
        let reshaped = with_resource(self.reshaped.as_ref()?.root(), self.resource?)?;
        Some(Self { reshaped: Some(reshaped), ..*self })
    }

    pub fn read(&self) -> Option<ShippedRecord<'_>> {
        ShippedRecord::read(self.object(), KeyRoles::of(self.object()))
    }
}

/// What is around a value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum RecordNesting {
    /// Only objects that are no records.
    Wrapped,
    /// A record, with no list between it and the value.
    InRecord,
    /// A list, with no record between it and the value.
    InList,
}

/// The records in the members of an outermost object. Each comes after those inside it.
pub fn in_members<'a>(object: Value<'a>, is_record: bool, scope: &RecordScope) -> Vec<InnerRecord<'a>> {
    let mut found = Vec::new();
    let nesting = if is_record { RecordNesting::InRecord } else { RecordNesting::Wrapped };
    list_members(object, nesting, scope, &mut found);
    sort_if_needed(&mut found);
    found
}

/// A shipper's record or an export whose only mistake is `NaN` or `Infinity`, which Python writes into JSON.
/// Anything else stays broken, so that such an envelope is reported as damaged.
pub fn with_non_numbers(text: &str) -> Option<Document<'static>> {
    let document = parse_with_non_numbers(text)?;
    let object = document.root();
    let keys = KeyRoles::of(object);
    let record = ShippedRecord::read(object, keys);
    let has_body = record.is_some_and(|record| record.body.is_some());
    let is_export =
        || in_members(object, record.is_some(), &RecordScope::default()).iter().any(|it| it.is_separate);
    let is_shipped = has_body || (!keys.is_outcome && is_export());
    is_shipped.then_some(document)
}

/// The records in an item of a large export, which may be one itself.
pub fn in_item<'a>(item: Value<'a>, scope: &RecordScope) -> Vec<InnerRecord<'a>> {
    let mut found = Vec::new();
    list_item(item, scope, &mut found);
    found
}

fn list_item<'a>(item: Value<'a>, scope: &RecordScope, found: &mut Vec<InnerRecord<'a>>) {
    match reshape(item, &scope.columns) {
        None => list_value(item, RecordNesting::InList, scope, found),
        reshaped => {
            found.push(InnerRecord {
                source: item,
                reshaped,
                outer_writer: scope.writer,
                is_separate: true,
                resource: None,
            });
        }
    }
}

fn list_value<'a>(
    value: Value<'a>,
    nesting: RecordNesting,
    scope: &RecordScope,
    found: &mut Vec<InnerRecord<'a>>,
) {
    if value.kind() != JsonKind::Object {
        return value.items().for_each(|item| list_item(item, scope, found));
    }
    let keys = KeyRoles::of(value);
    let record = ShippedRecord::read(value, keys);
    if !keys.is_outcome && record.is_none_or(|record| record.body.is_none()) {
        list_members(value, if record.is_some() { RecordNesting::InRecord } else { nesting }, scope, found);
    }
    let Some(record) = record else { return };
    let is_separate = match nesting {
        RecordNesting::Wrapped => record.body.is_some(),
        RecordNesting::InRecord => false,
        RecordNesting::InList => record.shipper.is_some() || record.time().is_some(),
    };
    found.push(InnerRecord {
        source: value,
        reshaped: None,
        outer_writer: scope.writer,
        is_separate,
        resource: None,
    });
}

fn list_members<'a>(
    object: Value<'a>,
    nesting: RecordNesting,
    scope: &RecordScope,
    found: &mut Vec<InnerRecord<'a>>,
) {
    let first = found.len();
    let mut inner_scope = None;
    for (_, member) in object.members() {
        if matches!(member.kind(), JsonKind::Object | JsonKind::Array) {
            list_value(member, nesting, inner_scope.get_or_insert_with(|| scope.inside(object)), found);
        }
    }
    if found.len() > first
        && let Some(attributes) = object.get("resource").and_then(|resource| resource.get("attributes"))
    {
        found[first..].iter_mut().for_each(|record| record.resource = Some(attributes));
    }
}

/// Merges the lists of a tool that splits one writer's lines among them, and orders the numbered records that a
/// store has sorted only by time. The direction of the results is kept, because other records with the same time
/// are already in that order.
fn sort_if_needed(records: &mut [InnerRecord]) {
    let needs_sorting = |record: &InnerRecord| {
        let Some(record) = record.read() else { return false };
        record.sequence().is_some() || record.shipper.is_some_and(|row| row.needs_sorting)
    };
    if records.len() < 2 || !records.iter().all(needs_sorting) {
        return;
    }
    let time = |record: &InnerRecord| Some(record.read()?.time()?.as_nanosecond());
    let of_one_writer = records.windows(2).filter(|pair| pair[0].outer_writer == pair[1].outer_writer);
    let steps_forward: i64 = of_one_writer.map(|pair| time(&pair[1]).cmp(&time(&pair[0])) as i64).sum();
    let direction = if steps_forward < 0 { -1 } else { 1 };
    let sequence = |record: &InnerRecord| Some(i128::from(record.read()?.sequence()?));
    records.sort_by_cached_key(|record| [time(record), sequence(record)].map(|key| Some(direction * key?)));
}
