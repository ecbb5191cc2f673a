//! Translates a LogQL selector to errd's filter, in the form that is cheapest to answer.
//!
//! | Matcher | Becomes |
//! | --- | --- |
//! | `service=~".*"`, `id=""`, or an empty line filter | Nothing |
//! | `service=~"sync"`, `service=~".+"` | A plain comparison |
//! | `request_id="a"`, `id="a"` | The filter's id, which uses the index |
//! | `request_id=~"(a\|b)"` | One such filter for each id |
//! | `level="error"` | Conditions on the verdict |
//! | `job="x"`, where no record has `job` | No filter at all, so nothing is read |
//! | A line filter | A condition on the record's JSON |

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::labels::{self, LabelMeaning};
use super::limits;
use super::logql::{LabelMatcher, LineFilter, LogSelector, MatchOperator};
use crate::model::text::{printable, shorten};
use crate::model::{Comparison, ContextKey, Field, FieldCondition, Filter, Name, Re2Regex};

#[derive(Debug, Default)]
pub struct RecordSelection {
    conditions: Vec<FieldCondition>,
    /// An id of any kind that the records must have.
    id: Option<String>,
    /// Request or trace ids, of which the conditions require one. They only make the search faster.
    listed_ids: Option<BTreeSet<String>>,
    matches_nothing: bool,
    /// How many regular expressions were compiled.
    pub regexes: usize,
}

impl RecordSelection {
    /// `tags` are the names of the tags that the records have.
    pub fn new(selector: &LogSelector, tags: &BTreeSet<Name>) -> Result<Self, String> {
        let mut selection = Self::default();
        let (searches, matchers): (Vec<_>, Vec<_>) =
            selector.matchers.iter().partition(|matcher| matcher.name == labels::SEARCH_ID);
        for search in searches {
            selection.add_search(search)?;
        }
        for matcher in matchers {
            selection.add_matcher(matcher, meaning_in(selector, &matcher.name, tags)?)?;
        }
        // These come last because they cost the most, and conditions are tested in order.
        for filter in &selector.line_filters {
            selection.add_line_filter(filter)?;
        }
        Ok(selection)
    }

    /// Filters that together match the selected records. No record matches more than one.
    pub fn into_filters(self) -> Vec<Filter> {
        if self.matches_nothing {
            return Vec::new();
        }
        let mut base = Filter { request_id: self.id, ..Filter::from(self.conditions) };
        let (None, Some(ids)) = (&base.request_id, self.listed_ids) else { return vec![base] };
        let mut filters = Vec::new();
        for id in ids {
            let mut filter = Filter { request_id: Some(id.clone()), ..base.clone() };
            // The filter's id alone would also match a record's own id.
            filter.conditions.push(FieldCondition::equals(Field::RequestId, &id));
            filters.push(filter);
            // A record can have several of the ids, so the later filters leave out what this one finds.
            let comparison = Comparison::NotEquals(id);
            base.conditions.push(FieldCondition { field: Field::RequestId, comparison });
        }
        filters
    }

    fn add_search(&mut self, matcher: &LabelMatcher) -> Result<(), String> {
        if matcher.operator != MatchOperator::EQUAL {
            return Err("`id` takes only `=`; use `request_id` for the other operators".into());
        }
        let id = matcher.value.trim();
        if !id.is_empty() {
            self.add_id(id);
        }
        Ok(())
    }

    fn add_id(&mut self, id: &str) {
        match &self.id {
            None => self.id = Some(id.into()),
            Some(first) if first == id => {}
            Some(_) => self.conditions.push(FieldCondition::equals(Field::RequestId, id)),
        }
    }

    fn add_matcher(&mut self, matcher: &LabelMatcher, meaning: LabelMeaning) -> Result<(), String> {
        if matcher.operator.is_regex && unwrapped(&matcher.value) == ".*" {
            self.matches_nothing |= matcher.operator.is_negated;
            return Ok(());
        }
        let comparison = self.comparison(matcher)?;
        let accepts = |value: &str| comparison.accepts(&[Some(Cow::Borrowed(value))]);
        match meaning {
            LabelMeaning::Missing => self.matches_nothing |= !accepts(""),
            LabelMeaning::Level => {
                for (verdict, _) in labels::verdicts_with_levels().filter(|(_, level)| !accepts(level)) {
                    let comparison = Comparison::NotEquals(verdict.to_string());
                    self.conditions.push(FieldCondition { field: Field::Verdict, comparison });
                }
            }
            LabelMeaning::Field(field) => match &comparison {
                Comparison::Equals(id) if field == Field::RequestId && !id.is_empty() => self.add_id(id),
                _ => {
                    if is_indexed(&field) && self.listed_ids.is_none() {
                        self.listed_ids = listed_ids(matcher);
                    }
                    self.conditions.push(FieldCondition { field, comparison });
                }
            },
        }
        Ok(())
    }

    fn comparison(&mut self, matcher: &LabelMatcher) -> Result<Comparison, String> {
        let LabelMatcher { operator: MatchOperator { is_regex, is_negated }, value, .. } = matcher;
        let plain = |value: &str, is_negated: bool| {
            if is_negated { Comparison::NotEquals(value.into()) } else { Comparison::Equals(value.into()) }
        };
        if !is_regex {
            return Ok(plain(value, *is_negated));
        }
        if unwrapped(value) == ".+" {
            return Ok(plain("", !is_negated));
        }
        if let Some([only]) = literal_alternatives(value).as_deref() {
            return Ok(plain(only, *is_negated));
        }
        self.compile(value, Re2Regex::anchored, *is_negated)
    }

    fn add_line_filter(&mut self, filter: &LineFilter) -> Result<(), String> {
        let MatchOperator { is_regex, is_negated } = filter.operator;
        // Every line has the empty text. Grafana's query builder starts each query with such a filter.
        if filter.alternatives.iter().any(|text| text.is_empty() || (is_regex && text == ".*")) {
            self.matches_nothing |= is_negated;
            return Ok(());
        }
        let expression = match &filter.alternatives[..] {
            [only] if is_regex => only.clone(),
            // The groups keep a flag such as `(?i)` to its own alternative.
            all if is_regex => Vec::from_iter(all.iter().map(|text| format!("(?:{text})"))).join("|"),
            all => Vec::from_iter(all.iter().map(|text| regex::escape(text))).join("|"),
        };
        let comparison = self.compile(&expression, Re2Regex::unanchored, is_negated)?;
        self.conditions.push(FieldCondition { field: Field::Json, comparison });
        Ok(())
    }

    fn compile(
        &mut self,
        expression: &str,
        build: fn(&str) -> Result<Re2Regex, String>,
        is_negated: bool,
    ) -> Result<Comparison, String> {
        self.regexes += 1;
        if self.regexes > limits::REGEXES {
            let limit = limits::REGEXES;
            return Err(format!(
                "a query may have {limit} line filters and regular expressions; leave some out"
            ));
        }
        let regex = build(expression).map_err(|cause| {
            format!("cannot use the regular expression `{}`: {cause}", printable(&shorten(expression, 100)))
        })?;
        Ok(if is_negated { Comparison::NotMatches(regex) } else { Comparison::Matches(regex) })
    }
}

/// What a name means in a query with this selector. A label that only `| json` would make is refused, because
/// taking it for an empty one would give a wrong answer in silence.
pub fn meaning_in(selector: &LogSelector, name: &str, tags: &BTreeSet<Name>) -> Result<LabelMeaning, String> {
    let meaning = LabelMeaning::of(name, tags);
    if selector.has_json_stage && meaning == LabelMeaning::Missing && labels::is_only_in_json(name) {
        return Err(format!(
            "errd's `| json` extracts no labels, so there is no `{name}`; use a line filter such as |= \"text\", \
             or a label such as `subtype` or `pattern`"
        ));
    }
    Ok(meaning)
}

fn is_indexed(field: &Field) -> bool {
    matches!(field, Field::RequestId | Field::Context(ContextKey::TraceId))
}

/// The ids that a matcher lists, if the index can find all the records that it accepts.
fn listed_ids(matcher: &LabelMatcher) -> Option<BTreeSet<String>> {
    let ids = match matcher.operator {
        MatchOperator { is_negated: true, .. } => return None,
        MatchOperator { is_regex: true, .. } => literal_alternatives(&matcher.value)?,
        MatchOperator { is_regex: false, .. } => vec![matcher.value.clone()],
    };
    let is_usable = ids.len() <= limits::INDEXED_IDS && !ids.iter().any(String::is_empty);
    is_usable.then(|| ids.into_iter().collect())
}

/// An expression without the anchors and the group around it: `^(a|b)$` gives `a|b`. The result of `(a)|(b)` is
/// no valid expression, so use it only to recognise simple forms.
fn unwrapped(expression: &str) -> &str {
    let expression = expression.strip_prefix('^').unwrap_or(expression);
    let expression = expression.strip_suffix('$').unwrap_or(expression);
    let inside = expression.strip_prefix("(?:").or_else(|| expression.strip_prefix('('));
    inside.and_then(|inside| inside.strip_suffix(')')).unwrap_or(expression)
}

/// The values that an expression lists, if that is all it does: `(a|b\.c)` gives `a` and `b.c`. A dashboard's
/// variable with several values takes this form.
fn literal_alternatives(expression: &str) -> Option<Vec<String>> {
    let mut values = Vec::new();
    let mut value = String::new();
    let mut characters = unwrapped(expression).chars();
    while let Some(character) = characters.next() {
        match character {
            '|' => values.push(std::mem::take(&mut value)),
            '\\' => value.push(characters.next().filter(char::is_ascii_punctuation)?),
            '.' | '*' | '+' | '?' | '(' | ')' | '[' | ']' | '{' | '}' | '^' | '$' => return None,
            plain => value.push(plain),
        }
    }
    values.push(value);
    Some(values)
}
