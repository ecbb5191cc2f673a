//! Reads a request's query parameters strictly. An unknown parameter is an error, because a misspelt filter
//! that was ignored would return unfiltered results.

use std::fmt::Display;
use std::str::FromStr;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use strum::VariantArray;

use crate::model::text::{closest, shorten};
use crate::server::problem::Problem;

/// The query string. A route takes each parameter that it supports, and then calls [`Params::finish`].
pub struct Params {
    /// The parameters that the route has not taken yet.
    pairs: Vec<(String, String)>,
    /// The names that the route has asked for, which an error message suggests.
    known: Vec<&'static str>,
}

impl<S: Sync> FromRequestParts<S> for Params {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let pairs = serde_urlencoded::from_str(parts.uri.query().unwrap_or_default())
            .map_err(Problem::bad_request)?;
        Ok(Self { pairs, known: Vec::new() })
    }
}

impl Params {
    /// Takes the first value of this parameter. Calling it again takes the next one.
    pub fn text(&mut self, name: &'static str) -> Option<String> {
        if !self.known.contains(&name) {
            self.known.push(name);
        }
        let index = self.pairs.iter().position(|(key, _)| key == name)?;
        Some(self.pairs.remove(index).1)
    }

    /// Takes and parses a parameter. An empty value counts as absent.
    pub fn parsed<T, E: Display>(
        &mut self,
        name: &'static str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Problem> {
        let text = self.text(name).filter(|text| !text.is_empty());
        let parsed = text.map(|text| parse(&text)).transpose();
        parsed.map_err(|error| Problem::bad_request(format!("`{name}`: {error}")))
    }

    pub fn number<T: FromStr>(&mut self, name: &'static str) -> Result<Option<T>, Problem> {
        self.parsed(name, |text| text.parse().map_err(|_| "write a whole number, 0 or more"))
    }

    pub fn choice<T: FromStr + VariantArray + Display>(
        &mut self,
        name: &'static str,
    ) -> Result<Option<T>, Problem> {
        let choices = || T::VARIANTS.iter().map(T::to_string).collect::<Vec<_>>().join(", ");
        self.parsed(name, |text| text.parse().map_err(|_| format!("write one of {}", choices())))
    }

    /// Fails if any parameter was not taken, which means that it is unknown or repeated.
    pub fn finish(self) -> Result<(), Problem> {
        let Some((name, _)) = self.pairs.first() else { return Ok(()) };
        let name = shorten(name, 100);
        Err(Problem::bad_request(match closest(&name, self.known.iter().copied()) {
            Some(suggestion) if suggestion == name => format!("`{name}` is given twice; keep one"),
            Some(suggestion) => format!("unknown parameter `{name}`; did you mean `{suggestion}`?"),
            None => format!("unknown parameter `{name}`; this route takes {}", self.known.join(", ")),
        }))
    }
}
