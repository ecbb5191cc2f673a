//! Reads a [`Filter`] from a request's query string. `client::filter_parameters` is the inverse.

use jiff::Timestamp;

use crate::limits;
use crate::model::{Field, FieldCondition, Filter, Rule, Verdict, time};
use crate::server::problem::Problem;
use crate::server::query_string::Params;

pub fn from_params(params: &mut Params) -> Result<Filter, Problem> {
    let request_id = params.text("request_id").or_else(|| params.text("log_id"));
    let mut conditions = Vec::new();
    for field in Field::built_in() {
        if let Some(value) = field_parameter(params, &field)? {
            conditions.push(FieldCondition::equals(field, value));
        }
    }
    while let Some(text) = params.text("where") {
        let condition = text.parse().map_err(|error| Problem::bad_request(format!("`where`: {error}")))?;
        conditions.push(condition);
    }
    if conditions.len() > limits::FILTER_CONDITIONS {
        let limit = limits::FILTER_CONDITIONS;
        return Err(Problem::bad_request(format!("a filter may have {limit} conditions; leave some out")));
    }
    Ok(Filter {
        conditions,
        request_id: request_id.map(|id| id.trim().to_owned()),
        since: time_parameter(params, "since")?,
        until: time_parameter(params, "until")?,
        grep: params.text("grep"),
    })
}

/// Reads the parameter that is named after the field, as in `?service=billing`, if the field has one.
fn field_parameter(params: &mut Params, field: &Field) -> Result<Option<String>, Problem> {
    Ok(match field {
        Field::Contract | Field::Category | Field::Subtype | Field::Code | Field::Service => {
            params.text(field.into())
        }
        Field::Verdict => params.choice::<Verdict>(field.into())?.map(|verdict| verdict.to_string()),
        Field::Rule => params.choice::<Rule>(field.into())?.map(|rule| rule.to_string()),
        // These are reached through `where`.
        Field::Shape
        | Field::Source
        | Field::Retryable
        | Field::Instance
        | Field::Pattern
        | Field::Issue
        | Field::Context(_)
        | Field::Tag(_) => None,
    })
}

fn time_parameter(params: &mut Params, name: &'static str) -> Result<Option<Timestamp>, Problem> {
    params.parsed(name, |text| time::parse_time(text, time::now()))
}

/// Rejects a filter that the overview does not support, so that no part of it is silently ignored.
pub fn check_for_overview(filter: &Filter) -> Result<(), Problem> {
    let Filter { conditions: _, request_id, since: _, until: _, grep } = filter;
    if request_id.is_some() || grep.is_some() {
        return Err(Problem::bad_request("the overview cannot filter by id or text; use /api/v1/counts"));
    }
    Ok(())
}
