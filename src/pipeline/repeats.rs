//! Makes one record of an error that a log record or a traceback shows several times.
//!
//! Each copy may hold another part of the error. These two give one record, with the code and the id:
//!
//! ```text
//! "message": "Card declined; code: expired_card"
//! "err":     {"requestId": "req_1", "statusCode": 402}
//! ```

use super::limits;
use super::matcher::Matcher;
use crate::contract::add_request_id;
use crate::model::{Envelope, Excerpt, Record, Rule, Verdict};

/// Merges each record from index `new` on into one in `first..new` that is the same error.
///
/// The new records came from one field or one line. Two equal ones among them are two errors, so each earlier
/// record takes in at most one.
pub fn merge_repeats(records: &mut Vec<Record>, first: usize, new: usize, matcher: &Matcher) {
    if first == new || new == records.len() {
        return;
    }
    let mut unmatched: Vec<_> = (first..new).take(limits::REPEATED_ENVELOPES).collect();
    let mut matched: Vec<usize> = Vec::new();
    for record in records.split_off(new) {
        if let Some(position) = unmatched.iter().position(|&old| repeats(&records[old], &record, matcher)) {
            let old = unmatched.remove(position);
            merge(&mut records[old], record, matcher);
            matched.push(old);
        } else if !matched.iter().any(|&old| is_exact_copy(&records[old], &record)) {
            records.push(record);
        }
    }
}

fn is_exact_copy(old: &Record, new: &Record) -> bool {
    if new.verdict == Verdict::Damaged || old.contract != new.contract || old.message() != new.message() {
        return false;
    }
    // A logger that has parsed one copy may have changed the order of its keys, or its escapes.
    let parsed = |record: &Record| serde_json::from_str::<serde_json::Value>(record.envelope.as_str()).ok();
    old.envelope == new.envelope
        || (old.request_ids().eq(new.request_ids())
            && parsed(old).is_some_and(|old| Some(old) == parsed(new)))
}

fn repeats(old: &Record, new: &Record, matcher: &Matcher) -> bool {
    is_exact_copy(old, new) || (matcher.may_span_lines(new) && may_be_same_error(old, new))
}

/// Whether two records are of one contract, and nothing in them says that they are different errors.
pub fn may_be_same_error(old: &Record, new: &Record) -> bool {
    if old.contract != new.contract {
        return false;
    }
    let has_all_names_of = |one: &Record, other| names(other).all(|name| names(one).any(|own| own == name));
    let names_agree = has_all_names_of(old, new) || has_all_names_of(new, old);
    let ids_agree = old.request_ids.is_empty() || new.request_ids.is_empty() || share_an_id(old, new);
    // Different shapes word one message differently, and a line of text has the logger's words in its message.
    let messages_compare = old.shape == new.shape && matches!(new.envelope, Envelope::Json(_));
    let messages_agree = match (old.message(), new.message()) {
        (Some(old), Some(new)) if messages_compare => old.contains(new) || new.contains(old),
        _ => true,
    };
    names_agree && ids_agree && messages_agree
}

pub fn share_an_id(old: &Record, new: &Record) -> bool {
    old.request_ids().any(|id| new.request_ids().any(|other| other == id))
}

pub fn share_a_name(old: &Record, new: &Record) -> bool {
    names(old).any(|name| names(new).any(|other| other == name))
}

fn names(record: &Record) -> impl Iterator<Item = &str> {
    record.subtype.as_deref().into_iter().chain(record.code.as_deref())
}

/// Keeps the more useful of the two records, at the place of the earlier one, and adds what only the other has.
pub fn merge(kept: &mut Record, mut other: Record, matcher: &Matcher) {
    let usefulness = |record: &Record| {
        (record.contract.is_some(), names(record).count(), matches!(record.envelope, Envelope::Json(_)))
    };
    if usefulness(&other) > usefulness(kept) {
        std::mem::swap(kept, &mut other);
        kept.line = other.line;
        kept.event_time = other.event_time.or(kept.event_time);
    }
    absorb(kept, other, matcher);
}

/// Adds to a record what only another copy of its error has.
pub fn absorb(kept: &mut Record, other: Record, matcher: &Matcher) {
    // A body may lack the status, which the sentence before it has and from which the category follows.
    if kept.contract == other.contract && has_only_default_category(kept, matcher) {
        kept.category.clone_from(&other.category);
    }
    fill_gaps(kept, &other);
    for id in other.request_ids() {
        add_request_id(kept, Excerpt::Own(id.into()));
    }
    // The log holds the secret, whichever copy of the error errd keeps.
    let is_leak = |rule| rule == Rule::SecretLeak;
    if !kept.findings.iter().any(|finding| is_leak(finding.rule)) {
        kept.findings.splice(..0, other.findings.into_iter().filter(|finding| is_leak(finding.rule)));
        kept.verdict = Verdict::of(&kept.findings);
    }
}

/// Whether the record has its contract's default category, and no listed name that gave it that.
fn has_only_default_category(record: &Record, matcher: &Matcher) -> bool {
    let Some(contract) = matcher.contract_of(record) else { return false };
    let sets = &contract.code_sets;
    let is_listed = |name| sets.subtypes.entry(name).or_else(|| sets.codes.entry(name)).is_some();
    record.category == contract.default_category && !names(record).any(is_listed)
}

fn fill_gaps(kept: &mut Record, other: &Record) {
    if names(kept).next().is_none() {
        kept.subtype.clone_from(&other.subtype);
    }
    // A line of text may have the logger's words before the message.
    let is_text = matches!(kept.envelope, Envelope::Text(_));
    let has_better_message = match (kept.message(), other.message()) {
        (Some(own), Some(shorter)) => is_text && own.ends_with(shorter),
        (own, _) => own.is_none(),
    };
    if has_better_message {
        kept.message = other.message().map(|message| Excerpt::Own(message.into()));
    }
    kept.retryable = kept.retryable.or(other.retryable);
}
