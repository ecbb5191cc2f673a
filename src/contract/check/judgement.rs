//! Request ids: the envelope's own, those inside its text, and the header's.

use super::{Judge, quoted};
use crate::contract::limits;
use crate::model::{Excerpt, Record, Rule};

/// Adds an id, unless the record has it, it is blank or masked, or a limit is reached.
pub fn add_request_id(record: &mut Record, id: Excerpt) {
    record.request_ids.push(id);
    let count = record.request_ids.len();
    let fit = record.request_ids().last().is_some_and(|id| {
        count <= limits::REQUEST_IDS
            && id.len() <= limits::REQUEST_ID_BYTES
            && !id.trim_ascii().is_empty()
            && !id.starts_with('[')
            && !record.request_ids().take(count - 1).any(|known| known == id)
    });
    if !fit {
        record.request_ids.pop();
    }
}

impl Judge<'_> {
    pub(super) fn request_ids(&mut self, record: &mut Record) {
        let (evidence, placeholders) = (self.evidence, &self.contract.placeholder_ids);
        let is_real = |id: &str| !placeholders.iter().any(|placeholder| placeholder == id);
        self.ids.sort_by_key(|player| player.rank);
        self.ids.retain(|player| {
            evidence.masks.text(player.value).is_some_and(|id| !id.is_empty() && is_real(&id))
        });
        for player in &self.ids {
            if let Some(id) = evidence.excerpt(player.value, record) {
                add_request_id(record, id);
            }
        }
        if let Some(id) = record.request_ids.is_empty().then(|| self.embedded_id()).flatten() {
            add_request_id(record, Excerpt::Own(id.into()));
        }
        if let Some(header) = evidence.header_id.filter(|header| is_real(header)) {
            if !record.request_ids().any(|id| id == header) {
                self.header_differs(header);
            }
            add_request_id(record, Excerpt::Own(header.into()));
        }
    }

    fn embedded_id(&self) -> Option<String> {
        self.shape.embedded_ids.iter().find_map(|(path, pattern)| {
            let text = self.evidence.masks.text(path.get(self.evidence.root)?)?;
            let regex = pattern.regex().filter(|regex| regex.is_match(&text))?;
            let captures = regex.captures(&text)?;
            Some(captures.iter().skip(1).flatten().next().or(captures.get(0))?.as_str().to_owned())
        })
    }

    fn header_differs(&mut self, header: &str) {
        // A trace id names something else than the request, so the header is not meant to repeat it.
        let own = self.ids.iter().find(|player| !player.field.key.to_ascii_lowercase().contains("trace"));
        let Some(&own) = own else { return };
        let id = self.evidence.masks.text(own.value).unwrap_or_default();
        let (path, shown, header) = (&own.field.path, quoted(&id), quoted(header));
        let seen = format_args!("`{path}` is {shown}, but the id header is {header}");
        self.raise(Rule::RequestIdMismatch, path, Some(&id), seen);
    }
}
