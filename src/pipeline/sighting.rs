//! One place where a log entry shows an error, while the entry is still being read.

use std::sync::Arc;

use super::build::Builder;
use super::limits;
use crate::contract::Contract;
use crate::model::{Name, Record};
use crate::scan::Location;

pub struct Sighting {
    pub content: SightingContent,
    pub shape: Option<Name>,
    pub location: Location,
    /// Its own line, or that of the id which it took from an earlier line.
    pub needs_line: u64,
    pub section: u32,
    /// Sightings that were found together share this number. They are different errors, such as a list's items.
    pub group: usize,
    /// Whether it is on the line of the sighting before it, or hangs on that one's stack trace.
    pub is_attached: bool,
}

pub enum SightingContent {
    Object(Box<Record>),
    /// The line that has a text shape, and then the lines that `nearby` patterns matched. Not yet redacted.
    Text {
        contract: Arc<Contract>,
        lines: String,
        earlier_id: Option<String>,
    },
}

impl Sighting {
    pub fn contract(&self) -> Option<&str> {
        match &self.content {
            SightingContent::Object(record) => record.contract.as_deref(),
            SightingContent::Text { contract, .. } => Some(contract.name()),
        }
    }

    pub fn is_object(&self) -> bool {
        matches!(self.content, SightingContent::Object(_))
    }

    /// Takes the parts that the contract's `nearby` patterns find on a line. Returns whether there were any.
    pub fn read_nearby(&mut self, line: &str, number: u64, contract: &Contract, builder: &Builder) -> bool {
        let distance = number.saturating_sub(self.location.line);
        let mut in_reach = contract.nearby.values().filter(|nearby| distance <= nearby.lines_after);
        match &mut self.content {
            SightingContent::Object(record) => {
                let Some(id) = in_reach.find_map(|nearby| nearby.request_id_in(line)) else { return false };
                if record.request_ids.is_empty() {
                    builder.add_id(record, id);
                }
            }
            SightingContent::Text { lines, .. } => {
                if !in_reach.any(|nearby| nearby.matches(line)) {
                    return false;
                }
                if distance > 0 && lines.len() + line.len() < limits::ENTRY_TEXT_BYTES {
                    lines.extend(["\n", line]);
                }
            }
        }
        true
    }

    pub fn into_record(self, builder: &Builder) -> Option<Record> {
        match self.content {
            SightingContent::Object(record) => Some(*record),
            SightingContent::Text { contract, lines, earlier_id } => {
                let mut record = builder.line(&contract, &lines)?;
                if let Some(id) = earlier_id
                    && record.request_ids.is_empty()
                {
                    builder.add_id(&mut record, &id);
                }
                super::place(&mut record, self.location);
                Some(record)
            }
        }
    }
}
