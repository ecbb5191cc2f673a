//! Decides which of a source's contracts a JSON object belongs to, if any.
//!
//! A contract's `match` is loose on purpose, so that an envelope that has drifted is still recognised.
//! Ordinary logs therefore match by accident at times. [`Matcher::is_plausible`] rejects those matches, using
//! the object's own keys and where the object was found.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::log_record::LogKeys;
use super::match_cache::MatchCache;
use super::{limits, lookalike};
use crate::contract::{Contract, Contracts, Masks, Match, Role, Shape, UnknownContract, Validation};
use crate::json::Value;
use crate::model::{Name, Record};
use crate::scan::Prefilter;

/// The matchers built so far, by the list of contract names. Sources with the same list share one matcher.
#[derive(Debug, Default)]
pub struct Matchers(Mutex<HashMap<Vec<Name>, Arc<Matcher>>>);

impl Matchers {
    pub fn get(&self, contracts: &Contracts, names: &[Name]) -> Result<Arc<Matcher>, UnknownContract> {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(matcher) = known.get(names) {
            return Ok(matcher.clone());
        }
        let is_early = known.len() < limits::LARGE_MATCH_CACHES;
        let cache_bytes = if is_early { limits::MATCH_CACHE_BYTES } else { limits::SMALL_MATCH_CACHE_BYTES };
        let matcher = Arc::new(Matcher::new(contracts, names, cache_bytes)?);
        if known.len() < limits::CACHED_MATCHERS {
            known.insert(names.to_vec(), matcher.clone());
        }
        Ok(matcher)
    }
}

/// The contracts that one source tries, with the prefilter and the cache that are derived from them.
#[derive(Debug)]
pub struct Matcher {
    /// In the order in which they are tried.
    pub contracts: Vec<Arc<Contract>>,
    /// Whether the user named these contracts. If not, they are the default ones.
    pub bound: bool,
    /// Whether a text shape is tried on every line.
    pub reads_lines: bool,
    /// Whether a distinctive text shape is tried, on the lines that have one of its phrases.
    pub reads_phrases: bool,
    /// Lets the scanner skip input that none of these contracts can match.
    pub prefilter: Arc<Prefilter>,
    cache: MatchCache<Classification<MatchResult>>,
}

/// Where an object was found. It determines how much evidence a match needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectPosition {
    /// Not inside any other object.
    Outermost,
    /// A member of a log record, at any depth: `{"level":"error","result":HERE}`.
    InLogRecord,
    /// Inside a string of a log record, which is usually another program's output:
    /// `{"level":"error","stderr":"HERE"}`.
    Quoted,
    /// The member in which a logger puts the record's own fields: `{"level":"error","fields":HERE}`.
    LogFields,
    /// Inside an object that looks like an error itself: `{"error":HERE,"request_id":"r1"}`.
    InLookalike,
    /// Inside any other object, such as a page of results: `{"items":[HERE]}`.
    InData,
}

/// What an object turned out to be.
pub enum Classification<T> {
    Envelope(T),
    /// A contract's `ignore` says that it is not an error, so its members are not searched either.
    NoError,
    /// No contract matched. It may still contain envelopes, or be a lookalike.
    Unknown,
}

/// A match with its validation, as the cache stores it.
pub struct MatchResult {
    pub contract: Arc<Contract>,
    /// An index into the contract's shapes.
    shape: usize,
    /// Computed without masks, so its findings may quote secrets. Use it only if the envelope has nothing to
    /// mask.
    pub validation: Validation,
    /// Whether the envelope is itself a log record, into which a logger has merged an exception or an envelope.
    pub is_log_record: bool,
}

impl MatchResult {
    pub fn shape(&self) -> &Shape {
        &self.contract.shapes[self.shape]
    }
}

impl Matcher {
    fn new(all: &Contracts, names: &[Name], cache_bytes: usize) -> Result<Self, UnknownContract> {
        let bound = !names.is_empty();
        let named: Result<Vec<_>, _> = names.iter().map(|name| all.named(name).cloned()).collect();
        let contracts = if bound { named? } else { all.defaults() };
        let reads_lines = bound && contracts.iter().any(|contract| contract.has_plain_text_shape());
        let mut phrases: Vec<_> = contracts.iter().flat_map(|contract| contract.phrases()).collect();
        phrases.sort_unstable();
        phrases.dedup();
        let reads_phrases = !phrases.is_empty();

        // The prefilter needs only one required key of each condition. It gets the first, because a truncated
        // envelope is most likely to still have that one.
        let mut keys = vec![lookalike::KEY];
        for condition in contracts.iter().flat_map(|contract| contract.conditions(bound)) {
            let first = condition.needed_paths().next().map(|path| path.first_key());
            keys.extend(first.filter(|key| !keys.contains(key)));
        }
        let mut surviving_keys = Vec::new();
        if bound {
            surviving_keys.extend(contracts.iter().flat_map(|contract| contract.keys_surviving_rename()));
        }
        // Text that matches a text shape can be on any line or in any log record, so nothing can be skipped.
        let prefilter = if reads_lines {
            Prefilter::new(None, true)
        } else {
            Prefilter::with_weak_keys(&keys, &surviving_keys)
        };
        let prefilter = Arc::new(prefilter.with_phrases(&phrases));
        let cache =
            MatchCache::new(contracts.iter().flat_map(|contract| contract.inspected_keys()), cache_bytes);
        Ok(Self { contracts, bound, reads_lines, reads_phrases, prefilter, cache })
    }

    /// The record's contract, if it is one of this matcher's.
    pub fn contract_of(&self, record: &Record) -> Option<&Arc<Contract>> {
        let name = record.contract.as_ref()?;
        self.contracts.iter().find(|contract| contract.name == *name)
    }

    /// Whether the record's error may be spread over several lines or fields, in different shapes.
    pub fn may_span_lines(&self, record: &Record) -> bool {
        self.contract_of(record).is_some_and(|contract| contract.spans_lines)
    }

    /// Matches and validates an object, or returns the cached result for an equivalent one. `status` is that
    /// of the HTTP response that carried it.
    pub fn classify(
        &self,
        object: Value,
        position: ObjectPosition,
        status: Option<u16>,
    ) -> Arc<Classification<MatchResult>> {
        // The result also depends on the position and the status, so they are part of the cache key.
        let [high, low] = status.unwrap_or_default().to_be_bytes();
        let key_suffix = [position as u8, status.is_some().into(), high, low];
        self.cache.get_or_insert_with(object, &key_suffix, || match self.identify(object, position) {
            Classification::Envelope(Match { contract, shape, .. }) => {
                // Matching does not know the status, which may tell overlapping shapes apart.
                let shape = contract.closest_shape_to(object, status).unwrap_or(shape);
                let validation = contract.validate(shape, object, &Masks::default(), status);
                let weight = validation.weight();
                let shape = contract.shapes.element_offset(shape).unwrap_or_default();
                let is_log_record = LogKeys::of(object).is_certainly_log();
                let result = MatchResult { contract: contract.clone(), shape, validation, is_log_record };
                (Classification::Envelope(result), weight)
            }
            Classification::NoError => (Classification::NoError, 0),
            Classification::Unknown => (Classification::Unknown, 0),
        })
    }

    /// Finds the contract that an object belongs to, with no validation and no caching. Every contract's
    /// `match` is tried before any `bound_match`.
    pub fn identify(&self, object: Value, position: ObjectPosition) -> Classification<Match<'_>> {
        let log_keys = LogKeys::of(object);
        for contract in &self.contracts {
            // A log record may have `"ok": true` among its own fields, and still contain an envelope.
            if contract.ignores(object) && !log_keys.is_certainly_log() {
                return Classification::NoError;
            }
            if let Some(candidate) = contract.try_distinctive_match(object) {
                return Classification::Envelope(candidate);
            }
            if let Some(candidate) = contract.try_match(object)
                && (self.bound || contract.has_evidence(candidate.shape, object))
                && self.is_plausible(&candidate, object, log_keys, position)
            {
                return Classification::Envelope(candidate);
            }
        }
        if !self.bound {
            return Classification::Unknown;
        }
        for contract in &self.contracts {
            let Some(candidate) = contract.try_bound_match(object) else { continue };
            // A nested object needs a subtype: inside something else, `{"status": 500}` is only data.
            let may_be_error = position == ObjectPosition::Outermost
                || candidate.shape.value_of(Role::Subtype, object).is_some();
            if may_be_error && self.is_plausible(&candidate, object, log_keys, position) {
                return Classification::Envelope(candidate);
            }
        }
        Classification::Unknown
    }

    /// Finds the contract that an unknown object would match if one of its keys had not been renamed. The
    /// evidence is weak, so only bound sources try this.
    ///
    /// The result must not be cached: it depends on text under a key that no contract knows, which the cache
    /// key leaves out.
    pub fn identify_renamed(&self, object: Value) -> Option<(&Contract, &Shape)> {
        if !self.bound {
            return None;
        }
        self.contracts.iter().find_map(|contract| Some((&**contract, contract.shape_if_renamed(object)?)))
    }

    /// Rejects matches that are probably accidental. Log records have fields such as `error` and `requestId`
    /// too, and ordinary logs must give no records.
    ///
    /// Each of these contains a match for a built-in contract, which the numbered step below rejects:
    ///
    /// ```text
    /// 1  {"items":[{"error":"forbidden"}]}
    /// 2  {"level":"error","context":{"requestId":"r1","error":{"code":"EPIPE"}}}
    /// 3  {"level":"info","db":{"ok":false,"error":{"errno":111}}}
    /// 4  {"level":"error","error":"forbidden"}
    /// 5  {"level":50,"time":1797760000,"requestId":"r1","error":{"code":"NOT_FOUND"}}
    /// ```
    fn is_plausible(
        &self,
        candidate: &Match,
        object: Value,
        mut log_keys: LogKeys,
        position: ObjectPosition,
    ) -> bool {
        use ObjectPosition::{InData, InLogRecord, InLookalike, LogFields};

        // A key that the contract itself declares is not evidence of a log record.
        if log_keys.any() {
            log_keys = LogKeys::excluding(object, |key| candidate.contract.has_key(key));
        }
        // 1. A weak match counts only at the top level or in a log record.
        if candidate.weak && matches!(position, InData | InLookalike | LogFields) {
            return false;
        }
        // 2. Without a declared category or subtype, a logger's fields are just fields. Likewise, the
        //    enclosing lookalike makes the better record, because it has the request ids.
        if matches!(position, InLookalike | LogFields) && !candidate.shape.has_known_code(object) {
            return false;
        }
        // 3. A missing category or subtype is normally drift. In these places it means that the object is
        //    something else, such as the result of a health check.
        let is_doubtful = log_keys.any() || (!self.bound && matches!(position, InLogRecord | InData));
        if is_doubtful && candidate.shape.lacks_required_code(object) {
            return false;
        }
        // 4. One log key rules out a weak match, except for a timestamp on a bound source.
        if candidate.weak {
            return !log_keys.any() || (self.bound && log_keys.is_only_time());
        }
        // 5. Two log keys rule out any match, unless both its category and its subtype are declared.
        !log_keys.is_certainly_log() || candidate.shape.has_known_category_and_subtype(object)
    }
}
