//! What to tell someone whose query found nothing: what was searched, and what they may have meant.
//!
//! A suggestion is only a help, so a failure to find one is ignored.

use std::collections::BTreeSet;

use super::backend::Backend;
use super::show;
use crate::drift::StoreArguments;
use crate::limits;
use crate::model::text::{closest, counted, shell_word, shorten};
use crate::model::{Comparison, FieldCondition, Filter, Query};

/// Similar ids are searched for in a whole store up to this size, which takes well under a second. In a larger
/// one, only the newest records are compared.
const SEARCHED_RECORDS: u64 = 300_000;
/// An id that is shorter than this resembles too many others.
const SHORTEST_COMPARED_ID: usize = 6;
/// How many characters may be wrong, missing or extra in an id that is suggested.
const TYPOS_IN_AN_ID: usize = 2;
const SUGGESTIONS: usize = 5;

/// An id without the quotes, brackets and punctuation that were copied with it, as in `` `req_8f2a`. ``
pub fn bare_id(pasted: &str) -> &str {
    pasted.trim_matches(|character: char| {
        character.is_whitespace() || "\"'`“”‘’«»()[]<>.,;:!?。，*".contains(character)
    })
}

pub async fn has_match(backend: &Backend, filter: &Filter) -> bool {
    backend.query(Query::new(filter.clone(), 1)).await.is_ok_and(|page| !page.records.is_empty())
}

pub async fn explain_empty_result(
    backend: &Backend,
    filter: &Filter,
    fleet: bool,
    store: &StoreArguments,
) -> String {
    let id_only = Filter { request_id: filter.request_id.clone(), ..Filter::default() };
    if filter.request_id.is_some() && id_only != *filter && has_match(backend, &id_only).await {
        return "A record has this id, but it does not match the other filters; leave them out.".into();
    }
    let what = if filter.request_id.is_some() { "No record has this id" } else { "No record matches" };
    let status = if fleet { None } else { backend.status().await.ok() };
    let mut lines = Vec::new();
    match &status {
        None => lines.push(format!("{what}.")),
        Some(status) => match status.store.oldest {
            Some(oldest) if status.store.records > 0 => lines.push(format!(
                "{what} among the {} in {}, which errd has received since {}.{}",
                counted(status.store.records, "record"),
                status.data_dir,
                show::instant(oldest),
                if status.fleet { " Try --fleet." } else { "" },
            )),
            _ => {
                return format!(
                    "The store in {} is empty; `errd status{store}` shows what errd reads.",
                    status.data_dir
                );
            }
        },
    }
    if let Some(id) = &filter.request_id {
        let is_small = status.is_some_and(|status| status.store.records <= SEARCHED_RECORDS);
        lines.extend(suggest_ids(backend, id, is_small).await);
        let fleet = if fleet { " --fleet" } else { "" };
        let id = shell_word(id);
        lines.push(format!("To search the errors' text for it: errd query{fleet} --grep {id}{store}"));
    }
    for condition in &filter.conditions {
        lines.extend(suggest_value(backend, condition).await);
    }
    lines.join("\n")
}

async fn suggest_ids(backend: &Backend, typed: &str, searches_all: bool) -> Option<String> {
    if typed.len() < SHORTEST_COMPARED_ID {
        return None;
    }
    let mut filters = vec![Filter::default()];
    if searches_all {
        // One typo leaves at least one half of the id as it should be.
        let (start, end) = typed.split_at(typed.floor_char_boundary(typed.len() / 2));
        filters.extend([start, end].map(|half| Filter { grep: Some(half.into()), ..Filter::default() }));
    }
    let mut similar = BTreeSet::new();
    for filter in filters {
        for record in backend.query(Query::new(filter, limits::PAGE_RECORDS)).await.ok()?.records {
            similar.extend(record.lookup_ids().filter_map(|id| Some((distance(typed, id)?, shell_word(id)))));
        }
    }
    let nearest: Vec<_> = similar.into_iter().take(SUGGESTIONS).map(|(_, id)| id).collect();
    if nearest.is_empty() { None } else { Some(format!("Did you mean {}?", nearest.join(" or "))) }
}

/// How far a stored id is from the typed one, or `None` if they are not alike. Case does not count, and an id
/// that was copied only in part, or with a word before it, is alike too.
fn distance(typed: &str, stored: &str) -> Option<usize> {
    let typed = shorten(typed, limits::NAME_BYTES).to_lowercase();
    let stored = stored.to_lowercase();
    if stored.len() >= SHORTEST_COMPARED_ID && (stored.contains(&typed) || typed.contains(&stored)) {
        return Some(typed.len().abs_diff(stored.len()).min(1));
    }
    if typed.len().abs_diff(stored.len()) > TYPOS_IN_AN_ID {
        return None;
    }
    Some(strsim::osa_distance(&typed, &stored)).filter(|&typos| typos <= TYPOS_IN_AN_ID)
}

/// If no record at all has the value that this condition asks for, names the closest or the commonest ones.
async fn suggest_value(
    backend: &Backend,
    FieldCondition { field, comparison }: &FieldCondition,
) -> Option<String> {
    let Comparison::Equals(typed) = comparison else { return None };
    let counts = backend.count_by(Filter::default(), field.clone()).await.ok()?;
    let known: Vec<&str> = counts.iter().filter_map(|count| count.value.as_deref()).collect();
    if typed.is_empty() || known.contains(&typed.as_str()) {
        return None;
    }
    if known.is_empty() {
        return Some(format!("No record has any {field}."));
    }
    let missing = format!("No record has the {field} {}", shell_word(typed));
    let in_other_case = known.iter().copied().find(|value| value.eq_ignore_ascii_case(typed));
    Some(match in_other_case.or_else(|| closest(typed, known.iter().copied())) {
        Some(value) => format!("{missing}; did you mean {}?", shell_word(value)),
        None => {
            let commonest: Vec<_> = known.into_iter().take(SUGGESTIONS).map(shell_word).collect();
            format!("{missing}; the commonest are {}.", commonest.join(", "))
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_copied_around_an_id_is_removed() {
        for pasted in
            ["req_8f-2a", "\"req_8f-2a\",", "`req_8f-2a`.", " “req_8f-2a”。", "(req_8f-2a)", "**req_8f-2a**"]
        {
            assert_eq!(bare_id(pasted), "req_8f-2a");
        }
    }

    #[test]
    fn a_typo_another_case_and_a_part_are_alike() {
        for typed in ["REQ_8F2A41C9", "req_8f2a4", "req_8f2a14c9", "id=req_8f2a41c9", "req_8f2a41d"] {
            assert!(distance(typed, "req_8f2a41c9").is_some(), "{typed}");
        }
        assert_eq!(distance("req_77b0e3d5", "req_8f2a41c9"), None);
    }
}
