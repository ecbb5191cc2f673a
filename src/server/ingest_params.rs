//! What a sender says about its envelopes in the query and the headers.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use axum::http::HeaderMap;

use super::problem::Problem;
use super::query_string::Params;
use crate::model::{Name, Origin};
use crate::source::SourceOptions;
use crate::source::http::limits;

/// `binding` with what `contract` and `service` put in its place. A contract is a name, never a file.
pub fn binding(params: &mut Params, mut binding: SourceOptions) -> Result<SourceOptions, Problem> {
    let lists = std::iter::from_fn(|| params.text("contract")).collect::<Vec<_>>();
    let names = lists.iter().flat_map(|list| list.split(',')).map(str::trim).filter(|name| !name.is_empty());
    let names = names.map(|name| within(name, limits::LABEL_BYTES).map(Name::from));
    let names: Vec<_> = names.collect::<Result<_, _>>().map_err(|error| named("contract", error))?;
    if !names.is_empty() {
        binding.contracts = names;
    }
    binding.service = params.parsed("service", |text| within(text, limits::LABEL_BYTES))?.or(binding.service);
    Ok(binding)
}

/// `origin` with the context that the parameters give.
pub fn context(params: &mut Params, origin: Origin) -> Result<Origin, Problem> {
    Ok(Origin {
        command: params.parsed("command", |text| within(text, limits::CONTEXT_BYTES))?,
        exit_code: params.parsed("exit_code", |text| number(text, i32::MIN..=i32::MAX))?,
        status: params.parsed("status", |text| number(text, 100..=599))?,
        ..origin
    })
}

/// An id or a key. An empty header counts as none.
pub fn label_header(headers: &HeaderMap, name: &str) -> Result<Option<String>, Problem> {
    let value = headers.get(name).filter(|value| !value.is_empty());
    let text = value.map(|value| within(&String::from_utf8_lossy(value.as_bytes()), limits::LABEL_BYTES));
    text.transpose().map_err(|error| named(name, error))
}

fn number<T: FromStr + PartialOrd + Display>(text: &str, range: RangeInclusive<T>) -> Result<T, String> {
    let number = text.parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("write a whole number from {} to {}", range.start(), range.end()))
}

fn within(text: &str, limit: usize) -> Result<String, String> {
    if text.len() > limit { Err(format!("it is over {limit} bytes; shorten it")) } else { Ok(text.into()) }
}

fn named(name: &str, error: String) -> Problem {
    Problem::bad_request(format!("`{name}`: {error}"))
}
