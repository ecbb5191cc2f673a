//! The result of validating an envelope, and how a record is filled from that result and the envelope's text.

use smallvec::SmallVec;

use super::{finding, quoted};
use crate::contract::{Contract, Masks, Role, Shape, limits};
use crate::json::{JsonKind, Slot, Value};
use crate::model::text::MASK;
use crate::model::{Envelope, Excerpt, Finding, Name, Record, Rule};

/// The result of validating one envelope.
///
/// It holds no message, hint or request id, only their positions (slots) in the envelope. So the pipeline can
/// cache it, and reuse it for every envelope that differs only in that text.
#[derive(Debug)]
pub struct Validation {
    pub(super) category: Option<Name>,
    pub(super) subtype: Option<Name>,
    pub(super) code: Option<Name>,
    pub(super) retryable: Option<bool>,
    pub(super) message: Option<Slot>,
    pub(super) hint: Option<Slot>,
    /// The request ids, best first. Each comes with its rank: the index of its path in the shape's
    /// `request_id`.
    pub(super) ids: SmallVec<[(Slot, usize); 2]>,
    pub(super) findings: Vec<Finding>,
}

/// The envelope to fill a record from, with its masks and the request id that came in a header.
#[derive(Clone, Copy, Debug)]
pub struct ValidationInput<'a> {
    /// The original envelope, not redacted. Its text must be read through `masks`.
    pub root: Value<'a>,
    pub masks: &'a Masks,
    /// The id header, already redacted.
    pub header_id: Option<&'a str>,
}

impl ValidationInput<'_> {
    /// A string or number of the envelope, masked, in the form that a record stores.
    ///
    /// If the text appears unchanged in the record's envelope, this is a byte range of it, which saves a
    /// copy.
    #[inline]
    pub fn excerpt(&self, value: Value, record: &Record) -> Option<Excerpt> {
        let text = self.masks.text(value).filter(|text| !text.is_empty())?;
        let quote = usize::from(value.kind() == JsonKind::String);
        let start = self.masks.moved(value.span().start) - self.root.span().start + quote;
        let end = start + text.len();
        let is_verbatim = match &record.envelope {
            Envelope::Json(_) if self.masks.is_empty() => !value.has_escapes(),
            Envelope::Json(masked) => masked.get(start..end) == Some(text),
            Envelope::Text(_) => false,
        };
        Some(if is_verbatim { Excerpt::Within(start as u32..end as u32) } else { Excerpt::Own(text.into()) })
    }

    /// The message or hint at this slot. A list of strings is joined into one.
    #[inline]
    fn free_text(&self, slot: Option<Slot>, record: &Record) -> Option<Excerpt> {
        let value = self.root.at(slot?);
        if value.kind() == JsonKind::Array { self.joined(value) } else { self.excerpt(value, record) }
    }

    #[cold]
    fn joined(&self, list: Value) -> Option<Excerpt> {
        let parts: Vec<_> = list.items().filter_map(|item| self.masks.text(item)).collect();
        (!parts.is_empty()).then(|| Excerpt::Own(parts.join("; ").into()))
    }
}

impl Validation {
    /// Copies the envelope's role values and findings into the record. The caller sets the verdict.
    pub fn fill(&self, contract: &Contract, shape: &Shape, input: ValidationInput, record: &mut Record) {
        record.contract = Some(contract.name.clone());
        record.shape = Some(shape.name.clone());
        record.category = self.category.clone();
        record.subtype = self.subtype.clone();
        record.code = self.code.clone();
        record.retryable = self.retryable;
        record.message = input.free_text(self.message, record);
        record.hint = input.free_text(self.hint, record);
        record.findings = self.findings.clone();
        self.add_ids(contract, shape, input, record);
    }

    /// Roughly how many bytes of memory this takes, for the cache's size limit.
    pub fn weight(&self) -> usize {
        let findings = self.findings.iter().map(Finding::estimated_bytes);
        size_of::<Self>() + size_of_val(&self.ids[..]) + findings.sum::<usize>()
    }

    /// Adds the ids from the envelope's id fields, or else one found inside its text. Then adds the id from
    /// the header, and raises `request_id_mismatch` if the envelope has a different one.
    fn add_ids(&self, contract: &Contract, shape: &Shape, input: ValidationInput, record: &mut Record) {
        let is_real = |id: &str| !id.is_empty() && !contract.placeholder_ids.iter().any(|known| known == id);
        let mut field_ids = self.ids.iter().filter_map(|&(slot, rank)| {
            let value = input.root.at(slot);
            let id = input.masks.text(value).filter(|id| is_real(id))?;
            Some((value, id, rank))
        });
        for (value, ..) in field_ids.clone() {
            if let Some(id) = input.excerpt(value, record) {
                add_request_id(record, id);
            }
        }
        if record.request_ids.is_empty()
            && let Some(id) = embedded_id(shape, input)
        {
            add_request_id(record, Excerpt::Own(id.into()));
        }

        let Some(header) = input.header_id.filter(|header| is_real(header)) else { return };
        let path_of = |rank: usize| &shape.paths(Role::RequestId)[rank];
        // A trace id identifies a whole trace and not one request, so the header need not equal it.
        let is_trace_id = |rank| path_of(rank).last_key().to_ascii_lowercase().contains("trace");
        if !record.request_ids().any(|id| id == header)
            && let Some((_, id, rank)) = field_ids.find(|&(.., rank)| !is_trace_id(rank))
        {
            let path = path_of(rank);
            let in_body = quoted(id);
            let in_header = quoted(header);
            let problem = format_args!("`{path}` is {in_body}, but the id header is {in_header}");
            let mut finding = finding(Rule::RequestIdMismatch, path.as_str(), Some(id), problem);
            if contract.apply_overrides(&mut finding) {
                record.findings.push(finding);
            }
        }
        add_request_id(record, Excerpt::Own(header.into()));
    }
}

/// The first id that a `request_id_in` pattern finds, such as `2026A1` in `failed (log_id: 2026A1)`.
fn embedded_id<'a>(shape: &Shape, input: ValidationInput<'a>) -> Option<&'a str> {
    shape.embedded_ids.iter().find_map(|(path, pattern)| {
        let text = input.masks.text(path.get(input.root)?)?;
        pattern.find_part(text)
    })
}

/// Adds an id, unless the record has it, it is blank or masked, or a limit is reached.
pub fn add_request_id(record: &mut Record, id: Excerpt) {
    let text = id.text(&record.envelope);
    let fits = record.request_ids.len() < limits::REQUEST_IDS
        && text.len() <= limits::REQUEST_ID_BYTES
        && !text.trim_ascii_start().is_empty()
        && !text.starts_with(MASK)
        && !record.request_ids().any(|known| known == text);
    if fits {
        record.request_ids.push(id);
    }
}
