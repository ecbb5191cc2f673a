//! The filter that selects records, and what it means.
//!
//! [`Filter::matches`] is the definition. The store and the fleet evaluate the same filter in faster ways
//! (`store::read::matcher`, `store::labels` and `fleet::filter`), and tests compare their results with it.
//!
//! To filter by one more value of a record, add a [`Field`]. To compare values in a new way, add a
//! [`Comparison`]. Only a filter that is neither needs a new member of [`Filter`]. Code that evaluates or
//! translates a filter destructures it without `..`, so that the compiler finds that code too.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use jiff::{RoundMode, Timestamp, TimestampRound, Unit};

use super::{Field, Re2Regex, Record};

/// A record matches when it meets every part that is set. The default filter matches every record.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Filter {
    pub conditions: Vec<FieldCondition>,
    /// A request id, a trace id or a record's own id.
    pub request_id: Option<String>,
    /// The earliest event time, inclusive.
    pub since: Option<Timestamp>,
    /// The latest event time, exclusive.
    pub until: Option<Timestamp>,
    /// Literal text in the message or the envelope, ignoring ASCII case.
    pub grep: Option<String>,
}

/// A test of one field, such as `service = "billing"`.
#[derive(Clone, Debug, PartialEq)]
pub struct FieldCondition {
    pub field: Field,
    pub comparison: Comparison,
}

/// How a condition tests its field's values. A missing value is compared as the empty string.
#[derive(Clone, Debug, PartialEq)]
pub enum Comparison {
    /// One of the values is exactly this text.
    Equals(String),
    /// None of the values is exactly this text.
    NotEquals(String),
    /// One of the values matches. Only Loki's queries use regular expressions.
    Matches(Re2Regex),
    /// None of the values matches.
    NotMatches(Re2Regex),
}

impl Filter {
    pub fn matches(&self, record: &Record) -> bool {
        let Self { conditions, request_id, since, until, grep } = self;
        conditions.iter().all(|condition| condition.matches(record))
            && since.is_none_or(|since| since <= record.time())
            && until.is_none_or(|until| record.time() < until)
            && request_id.as_deref().is_none_or(|id| has_id(record, id))
            && grep.as_deref().is_none_or(|needle| has_text(record, needle))
    }

    /// The part of this filter that an overview applies, in a store and in a fleet alike.
    ///
    /// A store answers an overview from its rollups, which hold no ids and no text and count by the second.
    /// So the id and the text are left out, and the time range is widened to whole seconds.
    pub fn for_overview(&self) -> Self {
        let Self { conditions, request_id: _, since, until, grep: _ } = self;
        let round =
            |time: Timestamp, mode| time.round(TimestampRound::new().smallest(Unit::Second).mode(mode));
        Self {
            conditions: conditions.clone(),
            request_id: None,
            since: since.map(|since| round(since, RoundMode::Floor).unwrap_or(Timestamp::MIN)),
            until: until.map(|until| round(until, RoundMode::Ceil).unwrap_or(Timestamp::MAX)),
            grep: None,
        }
    }
}

impl From<Vec<FieldCondition>> for Filter {
    fn from(conditions: Vec<FieldCondition>) -> Self {
        Self { conditions, ..Self::default() }
    }
}

impl FieldCondition {
    pub fn equals(field: Field, value: impl ToString) -> Self {
        Self { field, comparison: Comparison::Equals(value.to_string()) }
    }

    pub fn matches(&self, record: &Record) -> bool {
        self.comparison.accepts(&self.field.values(record))
    }
}

impl Comparison {
    /// `values` are all the values that one record has for the field.
    pub fn accepts(&self, values: &[Option<Cow<str>>]) -> bool {
        let mut values = values.iter().map(|value| value.as_deref().unwrap_or(""));
        match self {
            Self::Equals(wanted) => values.any(|value| value == wanted),
            Self::NotEquals(unwanted) => values.all(|value| value != unwanted),
            Self::Matches(regex) => values.any(|value| regex.is_match(value)),
            Self::NotMatches(regex) => !values.any(|value| regex.is_match(value)),
        }
    }
}

/// The form of `--where`, such as `version=1.4.2` or `pod!=web-1`.
impl fmt::Display for FieldCondition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.comparison {
            Comparison::Equals(value) => write!(f, "{}={value}", self.field),
            Comparison::NotEquals(value) => write!(f, "{}!={value}", self.field),
            Comparison::Matches(regex) => write!(f, "{} matches {}", self.field, regex.as_str()),
            Comparison::NotMatches(regex) => write!(f, "{} does not match {}", self.field, regex.as_str()),
        }
    }
}

impl FromStr for FieldCondition {
    type Err = String;

    /// The value is all that follows the first `=`, so it may hold any text.
    fn from_str(text: &str) -> Result<Self, String> {
        let Some((key, value)) = text.split_once('=') else {
            return Err("write KEY=VALUE or KEY!=VALUE, such as version=1.4.2".into());
        };
        let (key, comparison) = match key.strip_suffix('!') {
            Some(key) => (key, Comparison::NotEquals(value.into())),
            None => (key, Comparison::Equals(value.into())),
        };
        Ok(Self { field: key.trim().parse()?, comparison })
    }
}

fn has_id(record: &Record, id: &str) -> bool {
    record.lookup_ids().any(|known| known == id) || id.parse().is_ok_and(|own| record.id == own)
}

fn has_text(record: &Record, needle: &str) -> bool {
    let needle = needle.to_ascii_lowercase();
    let contains_needle = |text: &str| text.to_ascii_lowercase().contains(&needle);
    record.message().is_some_and(contains_needle) || contains_needle(record.envelope.as_str())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::model::{Envelope, Finding, Level, Origin, Rule};

    fn record_with_rules(rules: &[Rule]) -> Record {
        let finding = |&rule| Finding {
            rule,
            level: Level::Info,
            path: "".into(),
            value: None,
            message: String::new(),
        };
        let record = Record::new(Arc::new(Origin::new("a.log", None)), Envelope::Json("{}".into()));
        Record { findings: rules.iter().map(finding).collect(), ..record }
    }

    #[test]
    fn the_empty_string_matches_a_missing_value() {
        let record = record_with_rules(&[]);
        assert!(FieldCondition::equals(Field::Service, "").matches(&record));
        assert!(FieldCondition::equals(Field::Rule, "").matches(&record));
        assert!(!FieldCondition::equals(Field::Source, "").matches(&record));
    }

    #[test]
    fn a_field_with_several_values_matches_any_of_them() {
        let record = record_with_rules(&[Rule::WrongType, Rule::BadValue]);
        assert!(FieldCondition::equals(Field::Rule, Rule::WrongType).matches(&record));
        assert!(FieldCondition::equals(Field::Rule, Rule::BadValue).matches(&record));
        assert!(!FieldCondition::equals(Field::Rule, Rule::MissingField).matches(&record));
        assert!(!FieldCondition::equals(Field::Rule, "").matches(&record));
    }

    #[test]
    fn not_equals_holds_when_no_value_is_the_text_and_for_a_missing_value() {
        let record = record_with_rules(&[Rule::WrongType, Rule::BadValue]);
        let holds = |text: &str| text.parse::<FieldCondition>().unwrap().matches(&record);
        assert!(holds("rule!=missing_field") && holds("pod!=web-1") && holds("source!="));
        assert!(!holds("rule!=bad_value") && !holds("pod!="));
    }

    #[test]
    fn a_condition_reads_back_as_written() {
        for text in ["version=1.4.2", "pod!=web-1", "path=/a?b!=c=d", "tenant="] {
            assert_eq!(text.parse::<FieldCondition>().unwrap().to_string(), text);
        }
        for text in ["version", "=1", "!=1"] {
            assert!(text.parse::<FieldCondition>().is_err(), "{text}");
        }
    }

    #[test]
    fn an_overview_widens_the_time_range_to_whole_seconds() {
        for (time, since, until) in [(1500, 1000, 2000), (-1500, -2000, -1000), (3000, 3000, 3000)] {
            let at = |millis| Some(Timestamp::from_millisecond(millis).unwrap());
            let widened = Filter { since: at(time), until: at(time), ..Filter::default() }.for_overview();
            assert_eq!((widened.since, widened.until), (at(since), at(until)));
        }
    }
}
