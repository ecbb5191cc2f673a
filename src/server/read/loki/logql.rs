//! Parses the part of LogQL that errd supports.
//!
//! ```text
//! query    = logs | count | sum | vector ("+" vector)*
//! logs     = "{" matcher ("," matcher)* "}" stage*
//! matcher  = NAME ("=" | "!=" | "=~" | "!~") STRING
//! stage    = ("|=" | "!=" | "|~" | "!~") STRING ("or" STRING)*
//!          | "|" matcher (("," | "and") matcher)*
//!          | "|" "json"
//!          | "|" "drop" NAME ("," NAME)*
//! count    = ("count_over_time" | "rate") "(" logs "[" DURATION "]" stage* ")"
//! sum      = "sum" by? "(" count ")" by?
//! by       = "by" "(" NAME ("," NAME)* ")"
//! vector   = "vector" "(" NUMBER ")"
//! ```
//!
//! No rule contains itself, so the parser has no recursion that a long query could exhaust.

use super::tokens::{LogqlTokens, SyntaxError};
use super::{limits, time};
use crate::limits::FILTER_CONDITIONS;

/// Every error of syntax ends with this, because valid LogQL that errd lacks looks like a mistake to it.
const SUPPORTED: &str = "errd supports selectors with =, !=, =~ and !~; the line filters |=, !=, |~ and !~; \
    label filters such as | code=\"429\"; | json; | drop __error__; and count_over_time or rate, alone or \
    inside sum or sum by (...)";

#[derive(Debug, PartialEq)]
pub enum LogqlQuery {
    Logs(LogSelector),
    Count(CountExpression),
    /// A sum of `vector(n)`, with which Grafana tests a data source.
    Constant(f64),
}

/// A selector with its stages. No supported stage changes a line or a label, so their order does not matter.
#[derive(Debug, Default, PartialEq)]
pub struct LogSelector {
    pub matchers: Vec<LabelMatcher>,
    pub line_filters: Vec<LineFilter>,
    pub has_json_stage: bool,
}

#[derive(Debug, PartialEq)]
pub struct LabelMatcher {
    pub name: String,
    pub operator: MatchOperator,
    pub value: String,
}

#[derive(Debug, PartialEq)]
pub struct LineFilter {
    pub operator: MatchOperator,
    /// The texts that `or` joins. A negated filter keeps the lines that have none of them.
    pub alternatives: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MatchOperator {
    pub is_regex: bool,
    pub is_negated: bool,
}

impl MatchOperator {
    pub const EQUAL: Self = Self { is_regex: false, is_negated: false };
    const NOT_EQUAL: Self = Self { is_regex: false, is_negated: true };
    const REGEX: Self = Self { is_regex: true, is_negated: false };
    const NOT_REGEX: Self = Self { is_regex: true, is_negated: true };

    /// `=~` comes before `=`, which it starts with.
    const FOR_LABELS: [(&str, Self); 4] =
        [("=~", Self::REGEX), ("=", Self::EQUAL), ("!=", Self::NOT_EQUAL), ("!~", Self::NOT_REGEX)];
    const FOR_LINES: [(&str, Self); 4] =
        [("|~", Self::REGEX), ("|=", Self::EQUAL), ("!=", Self::NOT_EQUAL), ("!~", Self::NOT_REGEX)];
}

#[derive(Debug, PartialEq)]
pub struct CountExpression {
    pub selector: LogSelector,
    /// The length of the window that each point counts, in nanoseconds.
    pub range: i128,
    /// Whether each count is divided by the window's seconds.
    pub is_rate: bool,
    /// The labels of `sum by`. `None` if there is no `sum`, so that each stream is a series.
    pub grouping: Option<Vec<String>>,
}

pub fn parse(text: &str) -> Result<LogqlQuery, String> {
    if text.len() > limits::QUERY_BYTES {
        return Err(format!("the query is over {} KiB; select fewer values", limits::QUERY_BYTES >> 10));
    }
    let query = whole_query(&mut LogqlTokens::new(text)).map_err(|error| format!("{error}. {SUPPORTED}"))?;
    match &query {
        LogqlQuery::Logs(selector) => check_size(selector, &[])?,
        LogqlQuery::Count(count) => {
            check_size(&count.selector, count.grouping.as_deref().unwrap_or_default())?
        }
        LogqlQuery::Constant(_) => {}
    }
    Ok(query)
}

fn check_size(selector: &LogSelector, grouping: &[String]) -> Result<(), String> {
    if selector.matchers.len() > FILTER_CONDITIONS {
        return Err(format!("a query may have {FILTER_CONDITIONS} matchers; leave some out"));
    }
    if grouping.len() > limits::GROUPED_LABELS {
        return Err(format!("a query may sum by {} labels; leave some out", limits::GROUPED_LABELS));
    }
    Ok(())
}

fn whole_query(tokens: &mut LogqlTokens) -> Result<LogqlQuery, SyntaxError> {
    let query = tokens.in_any_parentheses(|tokens| match tokens.peek_word() {
        "" => log_selector(tokens).map(LogqlQuery::Logs),
        "vector" => vector_sum(tokens).map(LogqlQuery::Constant),
        "sum" => sum(tokens).map(LogqlQuery::Count),
        _ => count(tokens).map(LogqlQuery::Count),
    })?;
    tokens.expect_end()?;
    Ok(query)
}

fn vector_sum(tokens: &mut LogqlTokens) -> Result<f64, SyntaxError> {
    let mut total = 0.0;
    loop {
        if !tokens.take_word("vector") {
            return Err(tokens.expected("`vector`"));
        }
        tokens.expect("(")?;
        total += tokens
            .quantity("a number", |text| text.parse::<f64>().ok().filter(|number| number.is_finite()))?;
        tokens.expect(")")?;
        if !tokens.take("+") {
            return Ok(total);
        }
    }
}

fn sum(tokens: &mut LogqlTokens) -> Result<CountExpression, SyntaxError> {
    tokens.take_word("sum");
    let mut labels = by_clause(tokens)?;
    tokens.expect("(")?;
    let inner = tokens.in_any_parentheses(count)?;
    tokens.expect(")")?;
    if labels.is_none() {
        labels = by_clause(tokens)?;
    }
    Ok(CountExpression { grouping: Some(labels.unwrap_or_default()), ..inner })
}

fn by_clause(tokens: &mut LogqlTokens) -> Result<Option<Vec<String>>, SyntaxError> {
    if !tokens.take_word("by") {
        return Ok(None);
    }
    tokens.expect("(")?;
    list_until(tokens, ")", LogqlTokens::name).map(Some)
}

fn count(tokens: &mut LogqlTokens) -> Result<CountExpression, SyntaxError> {
    let is_rate = tokens.take_word("rate");
    if !is_rate && !tokens.take_word("count_over_time") {
        return Err(tokens.expected("a supported function"));
    }
    tokens.expect("(")?;
    let mut selector = tokens.in_any_parentheses(log_selector)?;
    tokens.expect("[")?;
    let range =
        tokens.quantity("a duration such as 5m", |text| time::duration(text).filter(|&range| range > 0))?;
    tokens.expect("]")?;
    stages(tokens, &mut selector)?;
    tokens.expect(")")?;
    Ok(CountExpression { selector, range, is_rate, grouping: None })
}

fn log_selector(tokens: &mut LogqlTokens) -> Result<LogSelector, SyntaxError> {
    tokens.expect("{")?;
    let mut selector = LogSelector { matchers: list_until(tokens, "}", matcher)?, ..LogSelector::default() };
    stages(tokens, &mut selector)?;
    Ok(selector)
}

/// Reads items with commas between them, and then `end`.
fn list_until<'a, T>(
    tokens: &mut LogqlTokens<'a>,
    end: &str,
    item: impl Fn(&mut LogqlTokens<'a>) -> Result<T, SyntaxError>,
) -> Result<Vec<T>, SyntaxError> {
    let mut items = Vec::new();
    while !tokens.take(end) {
        if !items.is_empty() && !tokens.take(",") {
            return Err(tokens.expected(&format!("`,` or `{end}`")));
        }
        items.push(item(tokens)?);
    }
    Ok(items)
}

fn matcher(tokens: &mut LogqlTokens) -> Result<LabelMatcher, SyntaxError> {
    let name = tokens.name()?;
    let Some(operator) = tokens.take_one_of(&MatchOperator::FOR_LABELS) else {
        return Err(tokens.expected(&format!("=, !=, =~ or !~ after `{name}`")));
    };
    Ok(LabelMatcher { name, operator, value: tokens.string()? })
}

fn stages(tokens: &mut LogqlTokens, selector: &mut LogSelector) -> Result<(), SyntaxError> {
    loop {
        if let Some(operator) = tokens.take_one_of(&MatchOperator::FOR_LINES) {
            let mut alternatives = vec![tokens.string()?];
            while tokens.take_word("or") {
                alternatives.push(tokens.string()?);
            }
            selector.line_filters.push(LineFilter { operator, alternatives });
        } else if !tokens.take("|") {
            return Ok(());
        } else if tokens.take_word("json") {
            selector.has_json_stage = true;
        } else if tokens.take_word("drop") {
            dropped_labels(tokens)?;
        } else if is_other_stage(tokens.peek_word()) {
            return Err(tokens.expected("a supported stage"));
        } else {
            selector.matchers.push(matcher(tokens)?);
            while tokens.take(",") || tokens.take_word("and") {
                selector.matchers.push(matcher(tokens)?);
            }
        }
    }
}

/// Without this, `| label_format a="b"` would be reported as a label filter that lacks its operator. `pattern`
/// is not here, because it is also one of errd's labels.
fn is_other_stage(word: &str) -> bool {
    ["logfmt", "regexp", "unpack", "line_format", "label_format", "decolorize", "keep", "unwrap"]
        .contains(&word)
}

/// Only Loki's own labels may be dropped. No record has them, so there is nothing to do.
fn dropped_labels(tokens: &mut LogqlTokens) -> Result<(), SyntaxError> {
    loop {
        if !tokens.peek_word().starts_with("__") {
            return Err(tokens.expected("one of Loki's own labels, such as `__error__`"));
        }
        tokens.name()?;
        if !tokens.take(",") {
            return Ok(());
        }
    }
}
