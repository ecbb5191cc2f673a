//! What judging concluded, and how it joins an envelope's free text and request ids in a record.

use smallvec::SmallVec;

use super::{finding, quoted};
use crate::contract::{Contract, Masks, Role, Shape, limits};
use crate::json::{JsonKind, Slot, Value};
use crate::model::{Envelope, Excerpt, Finding, Name, Record, Rule};

/// It names free text by its slot, so it holds for every envelope that differs in nothing else.
#[derive(Debug)]
pub struct Validation {
    pub(super) category: Option<Name>,
    pub(super) subtype: Option<Name>,
    pub(super) code: Option<Name>,
    pub(super) retryable: Option<bool>,
    pub(super) message: Option<Slot>,
    pub(super) hint: Option<Slot>,
    /// Best first, each with its path's place among the role's.
    pub(super) ids: SmallVec<[(Slot, usize); 2]>,
    pub(super) findings: Vec<Finding>,
}

/// An envelope, and what is known about it from outside.
#[derive(Clone, Copy, Debug)]
pub struct ValidationInput<'a> {
    /// Unredacted.
    pub root: Value<'a>,
    pub masks: &'a Masks,
    /// The id header, already redacted.
    pub header_id: Option<&'a str>,
}

impl ValidationInput<'_> {
    /// A string or number of the envelope, as `record` may keep it.
    #[inline]
    pub fn excerpt(&self, value: Value, record: &Record) -> Option<Excerpt> {
        let text = self.masks.text(value).filter(|text| !text.is_empty())?;
        if !self.masks.is_empty() || value.has_escapes() || !matches!(record.envelope, Envelope::Json(_)) {
            return Some(Excerpt::Own(text.into()));
        }
        let start =
            value.span().start - self.root.span().start + usize::from(value.kind() == JsonKind::String);
        Some(Excerpt::Within(start as u32..(start + text.len()) as u32))
    }

    /// A string, or a list of them joined.
    #[inline]
    fn prose(&self, slot: Option<Slot>, record: &Record) -> Option<Excerpt> {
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
    /// Fills in everything that the envelope says, and its findings. The verdict is left to the caller.
    pub fn fill(&self, contract: &Contract, shape: &Shape, evidence: ValidationInput, record: &mut Record) {
        record.contract = Some(contract.name.clone());
        record.shape = Some(shape.name.clone());
        record.category = self.category.clone();
        record.subtype = self.subtype.clone();
        record.code = self.code.clone();
        record.retryable = self.retryable;
        record.message = evidence.prose(self.message, record);
        record.hint = evidence.prose(self.hint, record);
        record.findings = self.findings.clone();
        self.add_ids(contract, shape, evidence, record);
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        let findings = self.findings.iter().map(Finding::weight);
        size_of::<Self>() + size_of_val(&self.ids[..]) + findings.sum::<usize>()
    }

    /// The envelope's own ids, or else one inside its text; then the header's.
    fn add_ids(&self, contract: &Contract, shape: &Shape, evidence: ValidationInput, record: &mut Record) {
        let is_real = |id: &str| !id.is_empty() && !contract.placeholder_ids.iter().any(|known| known == id);
        let mut own = self.ids.iter().filter_map(|&(slot, rank)| {
            let value = evidence.root.at(slot);
            Some((value, evidence.masks.text(value).filter(|id| is_real(id))?, rank))
        });
        for (value, ..) in own.clone() {
            if let Some(id) = evidence.excerpt(value, record) {
                add_request_id(record, id);
            }
        }
        if record.request_ids.is_empty() {
            let embedded = shape.embedded_ids.iter().find_map(|(path, pattern)| {
                let text = evidence.masks.text(path.get(evidence.root)?)?;
                let captures = pattern.regex().filter(|regex| regex.is_match(text))?.captures(text)?;
                captures.iter().skip(1).flatten().next().or(captures.get(0))
            });
            embedded.into_iter().for_each(|id| add_request_id(record, Excerpt::Own(id.as_str().into())));
        }
        let Some(header) = evidence.header_id.filter(|header| is_real(header)) else { return };
        // A trace id names something else than the request, so the header is not meant to repeat it.
        let path = |rank: usize| &shape.paths(Role::RequestId)[rank];
        if !record.request_ids().any(|id| id == header)
            && let Some((_, id, rank)) =
                own.find(|&(.., rank)| !path(rank).last_key().to_ascii_lowercase().contains("trace"))
        {
            let (path, shown, header) = (path(rank), quoted(id), quoted(header));
            let seen = format_args!("`{path}` is {shown}, but the id header is {header}");
            let mut finding = finding(Rule::RequestIdMismatch, path.as_str(), Some(id), seen);
            if contract.weigh(&mut finding) {
                record.findings.push(finding);
            }
        }
        add_request_id(record, Excerpt::Own(header.into()));
    }
}

/// Adds an id, unless the record has it, it is blank or masked, or a limit is reached.
pub fn add_request_id(record: &mut Record, id: Excerpt) {
    let text = id.text(&record.envelope);
    let fits = record.request_ids.len() < limits::REQUEST_IDS
        && text.len() <= limits::REQUEST_ID_BYTES
        && !text.trim_ascii_start().is_empty()
        && !text.starts_with('[')
        && !record.request_ids().any(|known| known == text);
    if fits {
        record.request_ids.push(id);
    }
}
