//! Redacts the lines that came before an error, and adds them to its record.

use std::sync::Arc;

use super::limits;
use crate::model::text::shorten;
use crate::model::{Origin, Record};
use crate::pipeline::Checker;
use crate::redact::MASK;

impl Checker {
    /// How many earlier lines [`Self::add_lines_before`] needs, or 0 if the source keeps none.
    pub fn lines_to_look_back(&self) -> usize {
        match self.context.lines_before {
            0 => 0,
            kept => kept + limits::LINES_FOR_REDACTION,
        }
    }

    /// Gives the last of `lines`, which are oldest first, to each record that has no lines yet.
    pub fn add_lines_before(&self, lines: &[String], records: &mut [Record]) {
        if lines.is_empty() {
            return;
        }
        let before = self.redacted_lines(lines);
        for same_origin in records.chunk_by_mut(|one, next| Arc::ptr_eq(&one.origin, &next.origin)) {
            let base = &same_origin[0].origin;
            if base.before.is_empty() {
                let origin = Arc::new(Origin { before: before.clone(), ..Origin::clone(base) });
                same_origin.iter_mut().for_each(|record| record.origin = origin.clone());
            }
        }
    }

    fn redacted_lines(&self, lines: &[String]) -> Vec<String> {
        let masked = self.engine.redactor.mask_lines(&lines.join("\n"));
        let secret_keys: Vec<_> = self.declared_secret_keys().collect();
        let mut kept = Vec::new();
        let mut bytes = 0;
        for line in masked.rsplit('\n').take(self.context.lines_before) {
            // The line may hold an earlier envelope in any syntax, so all that follows such a key is masked.
            let key_end = secret_keys.iter().filter_map(|key| Some(line.find(key)? + key.len())).min();
            let line = match key_end {
                Some(end) => format!("{} {MASK}", &line[..end]),
                None => line.to_owned(),
            };
            let line = shorten(&line, limits::BEFORE_LINE_BYTES).into_owned();
            bytes += line.len();
            if bytes > limits::BEFORE_BYTES {
                break;
            }
            kept.push(line);
        }
        kept.reverse();
        kept
    }
}
