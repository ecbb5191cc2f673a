//! Redacts the values of an enclosing log record, and adds them to the records that were found in it.

use std::sync::Arc;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::fields::{ContextFields, FoundValue, ValueTarget};
use super::keys::fold;
use super::{limits, logfmt};
use crate::json::{Document, Value};
use crate::model::text::shorten;
use crate::model::{ContextKey, Origin, Record};
use crate::pipeline::Checker;
use crate::pipeline::build::Builder;
use crate::pipeline::log_record::is_time_key;
use crate::redact::{MASK, is_only_a_secrets_name};
use crate::scan::time;

const TRACE_ID: ValueTarget = ValueTarget::BuiltIn(ContextKey::TraceId);

/// The origins that recent log records gave. A program repeats a few versions and routes, so most of its records
/// share an origin, which is redacted and stored once.
#[derive(Debug, Default)]
pub struct OriginCache {
    /// By the address of the origin that was added to, and a hash of the values that were added. The entry holds
    /// both origins, so that the address is not used again.
    entries: HashMap<(usize, u128), [Arc<Origin>; 2]>,
}

impl Builder {
    /// Adds the context in `log_record` to the records that were found inside it.
    pub fn add_context(&self, log_record: Value, records: &mut [Record]) {
        if !records.is_empty() {
            self.add_fields(&ContextFields::of_object(log_record, &self.checker.context.tags), records);
        }
    }

    /// Like [`Self::add_context`], for the records that were found on a line of logfmt. Those that have no
    /// event time get the line's.
    pub fn add_logfmt_context(&self, line: &str, records: &mut [Record]) {
        if records.is_empty() {
            return;
        }
        let pairs = logfmt::pairs(line);
        let mut fields = ContextFields::new(&self.checker.context.tags);
        for (key, text) in &pairs {
            fields.read_pair(key, text);
        }
        self.add_fields(&fields, records);
        let logged =
            pairs.iter().filter(|(key, _)| is_time_key(key)).find_map(|(_, text)| time::of_text(text));
        for record in records {
            record.event_time = record.event_time.or(logged);
        }
    }

    fn add_fields(&self, fields: &ContextFields, records: &mut [Record]) {
        let trace_id = fields.values.iter().find(|value| value.target == TRACE_ID);
        let has_origin_values = fields.values.iter().any(|value| value.target != TRACE_ID);
        for record in records {
            for &id in &fields.request_ids {
                let contract = self.checker.matcher.contract_of(record);
                if contract.is_none_or(|contract| contract.placeholder_ids.iter().all(|known| known != id)) {
                    self.add_id(record, id);
                }
            }
            if record.trace_id.is_none()
                && let Some(id) = trace_id
            {
                let masked = self.checker.engine.redactor.mask(id.text);
                if !masked.contains(MASK) {
                    record.trace_id = Some(masked.into());
                }
            }
            if has_origin_values {
                record.origin = self.origin_with(&record.origin, fields);
            }
        }
    }

    fn origin_with(&self, base: &Arc<Origin>, fields: &ContextFields) -> Arc<Origin> {
        let key = (Arc::as_ptr(base).addr(), hash_of_origin_values(fields));
        let entries = &mut self.origins.borrow_mut().entries;
        if let Some([_, known]) = entries.get(&key) {
            return known.clone();
        }
        if entries.len() >= limits::CACHED_ORIGINS {
            entries.clear();
        }
        let mut origin = Origin::clone(base);
        self.checker.fill_origin(&mut origin, fields);
        let origin = Arc::new(origin);
        entries.insert(key, [base.clone(), origin.clone()]);
        origin
    }
}

fn hash_of_origin_values(fields: &ContextFields) -> u128 {
    let hash = |value: &FoundValue| {
        let target = match value.target {
            ValueTarget::BuiltIn(key) => limits::TAGS + key as usize,
            ValueTarget::Tag(index) => index,
        };
        xxh3_128_with_seed(value.text.as_bytes(), 2 * target as u64 + u64::from(value.is_json))
    };
    fields.values.iter().filter(|value| value.target != TRACE_ID).map(hash).fold(0, u128::wrapping_add)
}

impl Checker {
    /// Whether a log record's member with this key could give any context, if its value is not an object.
    pub fn is_context_key(&self, key: &str) -> bool {
        ContextFields::is_wanted(key, &self.context.tags)
    }

    /// Adds the context in an object that describes all the records of a stream, as an OTLP resource does.
    pub fn add_context_to_origin(&self, object: Value, origin: &mut Origin) {
        self.fill_origin(origin, &ContextFields::of_object(object, &self.context.tags));
    }

    fn fill_origin(&self, origin: &mut Origin, fields: &ContextFields) {
        for value in &fields.values {
            match value.target {
                ValueTarget::BuiltIn(key) => self.fill_built_in(origin, key, value.text),
                ValueTarget::Tag(index) => {
                    let name = &fields.wanted[index].name;
                    origin.tags.entry(name.clone()).or_insert_with(|| {
                        let masked = self.masked_tag(name, value).unwrap_or_else(|| MASK.into());
                        shorten(&masked, limits::VALUE_BYTES).into_owned()
                    });
                }
            }
        }
    }

    fn fill_built_in(&self, origin: &mut Origin, key: ContextKey, text: &str) {
        let slot = match key {
            ContextKey::Version => &mut origin.version,
            ContextKey::Environment => &mut origin.environment,
            ContextKey::Route => &mut origin.route,
            ContextKey::Namespace => &mut origin.namespace,
            ContextKey::Pod => &mut origin.pod,
            ContextKey::Container => &mut origin.container,
            ContextKey::Method => &mut origin.method,
            ContextKey::Path => &mut origin.path,
            ContextKey::Command => &mut origin.command,
            ContextKey::Status => {
                // Datadog, for one, has a level under `status`.
                let status = text.parse().ok().filter(|status| (100..=599).contains(status));
                origin.status = origin.status.or(status);
                return;
            }
            ContextKey::ExitCode => {
                origin.exit_code = origin.exit_code.or(text.parse().ok());
                return;
            }
            // These are not part of an origin.
            ContextKey::TraceId | ContextKey::Stream | ContextKey::Line => return,
        };
        slot.get_or_insert_with(|| {
            shorten(&self.engine.redactor.mask(text), limits::VALUE_BYTES).into_owned()
        });
    }

    /// Masks a tag's value as it would be masked in an envelope, where its key may show it to be a secret. Returns
    /// `None` if none of it may be kept, which is so for any value of a tag such as `password`.
    fn masked_tag(&self, name: &str, value: &FoundValue) -> Option<String> {
        let folded_name: Vec<u8> = fold(name).collect();
        let is_declared_secret =
            |key: &str| folded_name.ends_with(&fold(key).collect::<Vec<_>>()) || value.text.contains(key);
        if is_only_a_secrets_name(name) || self.declared_secret_keys().any(is_declared_secret) {
            return None;
        }
        let json =
            if value.is_json { value.text.to_owned() } else { serde_json::to_string(value.text).ok()? };
        let masked = |object: String| {
            let document = Document::parse(&object)?;
            let (masks, _) = self.engine.redactor.mask_json(document.root(), &mut []);
            Some((masks.apply(document.root()), !masks.is_empty()))
        };
        let (flat, has_secret) = masked(format!(r#"{{"{name}":{json}}}"#))?;
        // In `credentials.github`, it is the outer key that shows the secret.
        if !has_secret && name.contains('.') {
            let nested = name.rsplit('.').fold(json, |inner, key| format!(r#"{{"{key}":{inner}}}"#));
            let (_, has_secret) = masked(nested)?;
            if has_secret {
                return None;
            }
        }
        let document = Document::parse(&flat)?;
        let (_, kept) = document.root().members().next()?;
        Some(kept.as_str().unwrap_or(kept.raw()).to_owned())
    }
}
