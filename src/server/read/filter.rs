//! Reads a [`Filter`] from a request's query string. `client::filter_parameters` is the inverse.

use jiff::Timestamp;

use crate::limits;
use crate::model::{FieldCondition, Filter, OWN_PARAMETERS, time};
use crate::server::problem::Problem;
use crate::server::query_string::Params;

pub fn from_params(params: &mut Params) -> Result<Filter, Problem> {
    let request_id = params.text("request_id").or_else(|| params.text("log_id"));
    let mut conditions = Vec::new();
    for parameter in &OWN_PARAMETERS {
        let value = match parameter.choices() {
            None => params.text(parameter.name()),
            Some(choices) => params.parsed(parameter.name(), |text| {
                if !parameter.takes(text) {
                    return Err(format!("write one of {}", choices.join(", ")));
                }
                Ok(text.to_owned())
            })?,
        };
        conditions.extend(value.map(|value| FieldCondition::equals(parameter.field.clone(), value)));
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
