//! The flags that select records, and how they become a [`Filter`].

use jiff::Timestamp;

use super::flags::choice;
use crate::model::{Field, FieldCondition, Filter, Rule, Verdict, time};

#[derive(clap::Args)]
#[command(next_help_heading = "Filters")]
pub struct FilterFlags {
    /// A log, request or trace id, or a record's own id
    #[arg(long, visible_alias = "request-id", value_name = "ID", allow_hyphen_values = true)]
    log_id: Option<String>,
    /// The contract that the envelope matched
    #[arg(long, value_name = "NAME")]
    contract: Option<String>,
    /// Such as authentication or api
    #[arg(long, value_name = "NAME")]
    category: Option<String>,
    /// Such as token_expired
    #[arg(long, value_name = "NAME")]
    subtype: Option<String>,
    /// The upstream code, such as 99991679
    #[arg(long, allow_hyphen_values = true)]
    code: Option<String>,
    /// The service; '' for records that have none
    #[arg(long, value_name = "NAME")]
    service: Option<String>,
    #[arg(long, value_parser = choice::<Verdict>())]
    verdict: Option<Verdict>,
    /// Records with a finding of this rule
    #[arg(long, value_parser = choice::<Rule>())]
    rule: Option<Rule>,
    /// KEY=VALUE or KEY!=VALUE, on a label or a key of the context, such as version, pod or status; repeatable
    #[arg(long = "where", value_name = "CONDITION")]
    conditions: Vec<FieldCondition>,
    /// From this time on: 15m, 7d, today, yesterday, 2026-12-20 or 2026-12-20T10:00:00Z; days are in UTC
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Timestamp>,
    /// Literal text in the message or the envelope, in either case
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    grep: Option<String>,
}

fn parse_time(text: &str) -> Result<Timestamp, String> {
    time::parse_time(text, time::now())
}

impl FilterFlags {
    /// The value of the flag that is named after the field, if the field has a flag and it was given.
    fn value_of(&self, field: &Field) -> Option<String> {
        match field {
            Field::Contract => self.contract.clone(),
            Field::Category => self.category.clone(),
            Field::Subtype => self.subtype.clone(),
            Field::Code => self.code.clone(),
            Field::Service => self.service.clone(),
            Field::Verdict => self.verdict.map(|verdict| verdict.to_string()),
            Field::Rule => self.rule.map(|rule| rule.to_string()),
            // These are reached through `--where`.
            Field::Shape
            | Field::Source
            | Field::Retryable
            | Field::Instance
            | Field::Pattern
            | Field::Issue
            | Field::Context(_)
            | Field::Tag(_) => None,
        }
    }
}

impl From<FilterFlags> for Filter {
    fn from(flags: FilterFlags) -> Self {
        let mut conditions = Vec::new();
        for field in Field::built_in() {
            if let Some(value) = flags.value_of(&field) {
                conditions.push(FieldCondition::equals(field, value));
            }
        }
        conditions.extend(flags.conditions);
        Self {
            conditions,
            request_id: flags.log_id.map(|id| id.trim().to_owned()),
            since: flags.since,
            until: flags.until,
            grep: flags.grep,
        }
    }
}
