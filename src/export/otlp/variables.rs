//! Reads `OTEL_*` variables as the OpenTelemetry specification says.
//!
//! A sidecar inherits these from its application, whose SDK may accept values that errd does not. So a bad value
//! never stops errd: it gives a warning, and the variable counts as unset.

use std::time::Duration;

use super::settings::ExportSignal;
use crate::model::text::printable;

/// A timeout of 0 means no limit. The specification lets the largest 32-bit number of milliseconds stand for that.
const NO_TIMEOUT: Duration = Duration::from_millis(i32::MAX as u64);

pub struct OtelVariables<'a> {
    environment: &'a dyn Fn(&str) -> Option<String>,
    pub warnings: Vec<String>,
}

impl<'a> OtelVariables<'a> {
    pub fn new(environment: &'a dyn Fn(&str) -> Option<String>) -> Self {
        Self { environment, warnings: Vec::new() }
    }

    /// The variable's value. An empty variable is an unset one.
    pub fn text(&self, name: &str) -> Option<String> {
        let value = (self.environment)(name)?.trim().to_owned();
        (!value.is_empty()).then_some(value)
    }

    /// The variable's value after `parse`, whose error says what to write. The warning quotes a bad value, so this
    /// is not for a variable that can hold a credential.
    pub fn parsed<T>(&mut self, name: &str, parse: impl Fn(&str) -> Result<T, &'static str>) -> Option<T> {
        let value = self.text(name)?;
        let warning = |advice| format!("{name} is ignored, since it is `{}`; {advice}", printable(&value));
        parse(&value).map_err(|advice| self.warnings.push(warning(advice))).ok()
    }

    /// An exporter's option: the signal's own variable, or else the general one.
    pub fn parsed_option<T>(
        &mut self,
        signal: ExportSignal,
        option: &str,
        parse: impl Fn(&str) -> Result<T, &'static str>,
    ) -> Option<T> {
        option_names(signal, option).iter().find_map(|name| self.parsed(name, &parse))
    }

    /// The name and the value of the variable that gives an exporter's option.
    pub fn option(&self, signal: ExportSignal, option: &str) -> Option<(String, String)> {
        option_names(signal, option).into_iter().find_map(|name| {
            let value = self.text(&name)?;
            Some((name, value))
        })
    }

    /// Only `true` is true, in any case. A bad value is false, and so hides a later name.
    pub fn is_true(&mut self, names: &[&str]) -> bool {
        let Some(name) = names.iter().find(|name| self.text(name).is_some()) else { return false };
        let value =
            self.parsed(name, |value| value.to_ascii_lowercase().parse().or(Err("write true or false")));
        value.unwrap_or(false)
    }
}

/// The variables that give an exporter's option, with the one that wins first.
pub fn option_names(signal: ExportSignal, option: &str) -> [String; 2] {
    [format!("OTEL_EXPORTER_OTLP_{signal}_{option}"), format!("OTEL_EXPORTER_OTLP_{option}")]
}

pub fn parse_timeout(value: &str) -> Result<Duration, &'static str> {
    match value.parse::<u32>() {
        Ok(0) => Ok(NO_TIMEOUT),
        Ok(milliseconds) => Ok(Duration::from_millis(milliseconds.into())),
        Err(_) => Err("write a whole number of milliseconds"),
    }
}

pub fn parse_interval(value: &str) -> Result<Duration, &'static str> {
    match value.parse::<u32>() {
        Ok(milliseconds @ 1..) => Ok(Duration::from_millis(milliseconds.into())),
        _ => Err("write a whole number of milliseconds above 0"),
    }
}

pub fn parse_is_gzip(value: &str) -> Result<bool, &'static str> {
    match value.to_ascii_lowercase().as_str() {
        "gzip" => Ok(true),
        "none" => Ok(false),
        _ => Err("use gzip or none"),
    }
}

/// `opentelemetry-otlp` reads the temporality itself, and ignores a bad value in silence.
pub fn check_temporality(value: &str) -> Result<(), &'static str> {
    match value.to_ascii_lowercase().as_str() {
        "cumulative" | "delta" | "lowmemory" => Ok(()),
        _ => Err("use cumulative, delta or lowmemory"),
    }
}

/// Whether a list of exporters has `otlp`. The other exporters of the specification are valid, and not errd's.
pub fn parse_lists_otlp(value: &str) -> Result<bool, &'static str> {
    const OTHERS: [&str; 5] = ["none", "prometheus", "console", "logging", "otlp/stdout"];
    let value = value.to_ascii_lowercase();
    let names = || value.split(',').map(str::trim);
    if names().any(|name| name == "otlp") {
        Ok(true)
    } else if names().any(|name| OTHERS.contains(&name)) {
        Ok(false)
    } else {
        Err("use otlp or none")
    }
}
