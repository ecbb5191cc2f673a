//! errd's own log, on stderr.

use std::io::{self, Write};

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::time::FormatTime;
use tracing_subscriber::fmt::{self, format::Writer};
use tracing_subscriber::prelude::*;

use super::progress;
use crate::config::{LogConfig, LogFormat, LogLevel};
use crate::model::time;

pub fn start(settings: LogConfig) {
    let level = match settings.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let layer = fmt::layer()
        .with_writer(|| Stderr)
        .with_timer(LogTimer)
        .with_target(false)
        .log_internal_errors(false);
    let is_coloured = anstream::AutoStream::choice(&io::stderr()) != anstream::ColorChoice::Never;
    let layer = match settings.format {
        LogFormat::Text => layer.with_ansi(is_coloured).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    // Only errd's own lines are logged. The HTTP libraries would log receivers' URLs, which can be secrets.
    tracing_subscriber::registry().with(layer).with(Targets::new().with_target("errd", level)).init();
}

/// Formats a log line's time the way errd formats every other time.
struct LogTimer;

impl FormatTime for LogTimer {
    fn format_time(&self, writer: &mut Writer<'_>) -> std::fmt::Result {
        write!(writer, "{}", time::rfc3339(time::now()))
    }
}

/// Writes to stderr without garbling the progress line.
struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        progress::around(|| io::stderr().write_all(line)).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
