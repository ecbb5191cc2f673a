//! Reads a [`Filter`] from a request's query string. `client::filter_parameters` is the inverse.

use jiff::Timestamp;
use strum::VariantArray;

use crate::model::{Field, FieldCondition, Filter, Rule, Verdict, time};
use crate::server::problem::Problem;
use crate::server::query_string::Params;

pub fn from_params(params: &mut Params) -> Result<Filter, Problem> {
    let request_id = params.text("request_id").or_else(|| params.text("log_id"));
    let mut conditions = Vec::new();
    for &field in Field::VARIANTS {
        if let Some(value) = field_parameter(params, field)? {
            conditions.push(FieldCondition::equals(field, value));
        }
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
fn field_parameter(params: &mut Params, field: Field) -> Result<Option<String>, Problem> {
    let name = field.into();
    Ok(match field {
        Field::Contract | Field::Category | Field::Subtype | Field::Code | Field::Service => {
            params.text(name)
        }
        Field::Verdict => params.choice::<Verdict>(name)?.map(|verdict| verdict.to_string()),
        Field::Rule => params.choice::<Rule>(name)?.map(|rule| rule.to_string()),
        // These can be counted by, but have no parameter.
        Field::Shape | Field::Source => None,
    })
}

fn time_parameter(params: &mut Params, name: &'static str) -> Result<Option<Timestamp>, Problem> {
    params.parsed(name, |text| time::parse_time(text, time::now()))
}

/// Rejects a filter that the overview does not support, so that no part of it is silently ignored.
pub fn check_for_overview(filter: &Filter) -> Result<(), Problem> {
    let Filter { conditions, request_id, since: _, until: _, grep } = filter;
    let is_supported = |condition: &FieldCondition| match condition.field {
        Field::Contract | Field::Category | Field::Subtype | Field::Service | Field::Verdict => true,
        Field::Code | Field::Rule | Field::Shape | Field::Source => false,
    };
    if request_id.is_some() || grep.is_some() || !conditions.iter().all(is_supported) {
        return Err(Problem::bad_request(
            "the overview cannot filter by id, code, rule or text; use /api/v1/counts",
        ));
    }
    Ok(())
}
