//! The query parameters and headers in which a sender describes the envelopes that it posts.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use axum::http::HeaderMap;

use super::problem::Problem;
use super::query_string::Params;
use crate::model::{Name, Origin};
use crate::source::SourceOptions;
use crate::source::http::limits;

/// Applies the `contract`, `service`, `tag` and `lines_before` parameters on top of `options`.
///
/// `contract` may be repeated or comma-separated, as in `?contract=lark-cli,so1&contract=accounts`. Each is
/// a name and never a path, so that a request cannot make errd read a file.
pub fn source_options(params: &mut Params, mut options: SourceOptions) -> Result<SourceOptions, Problem> {
    let mut contracts = Vec::new();
    while let Some(list) = params.text("contract") {
        for name in list.split(',').map(str::trim).filter(|name| !name.is_empty()) {
            let name =
                check_length(name, limits::LABEL_BYTES).map_err(|error| invalid_value("contract", error))?;
            contracts.push(Name::from(name));
        }
    }
    if !contracts.is_empty() {
        options.contracts = contracts;
    }
    if let Some(service) = params.parsed("service", |text| check_length(text, limits::LABEL_BYTES))? {
        options.service = Some(service);
    }
    let mut tags = Vec::new();
    while let Some(list) = params.text("tag") {
        tags.extend(list.split(',').map(str::to_owned));
    }
    options.context.set_tags(&tags).map_err(|error| invalid_value("tag", error))?;
    if let Some(count) = params.number("lines_before")? {
        options.context.set_lines_before(count).map_err(|error| invalid_value("lines_before", error))?;
    }
    Ok(options)
}

/// Adds the `command`, `exit_code` and `status` parameters to `origin`.
pub fn origin(params: &mut Params, origin: Origin) -> Result<Origin, Problem> {
    Ok(Origin {
        command: params.parsed("command", |text| check_length(text, limits::CONTEXT_BYTES))?,
        exit_code: params.parsed("exit_code", |text| number(text, i32::MIN..=i32::MAX))?,
        status: params.parsed("status", |text| number(text, 100..=599))?,
        ..origin
    })
}

/// Reads a header that holds a request id or an idempotency key. An empty header counts as absent.
pub fn label_header(headers: &HeaderMap, name: &str) -> Result<Option<String>, Problem> {
    let Some(value) = headers.get(name).filter(|value| !value.is_empty()) else { return Ok(None) };
    let text = String::from_utf8_lossy(value.as_bytes());
    let text = check_length(&text, limits::LABEL_BYTES).map_err(|error| invalid_value(name, error))?;
    Ok(Some(text))
}

fn number<T: FromStr + PartialOrd + Display>(text: &str, range: RangeInclusive<T>) -> Result<T, String> {
    let number = text.parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("write a whole number from {} to {}", range.start(), range.end()))
}

fn check_length(text: &str, limit: usize) -> Result<String, String> {
    if text.len() > limit { Err(format!("it is over {limit} bytes; shorten it")) } else { Ok(text.into()) }
}

fn invalid_value(name: &str, error: String) -> Problem {
    Problem::bad_request(format!("`{name}`: {error}"))
}
