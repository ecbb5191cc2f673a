//! Diagnostics: the problems found in contract files, each with its location and a suggested fix.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::Serialize;

use super::limits;
use crate::model::text::{closest, printable};

/// The text of one contract file.
#[derive(Debug)]
pub struct ContractFile {
    /// The path, as messages show it.
    pub label: String,
    pub text: Cow<'static, str>,
    pub built_in: bool,
}

/// A byte range of a contract file.
#[derive(Clone, Debug)]
pub struct SourceSpan {
    pub source: Arc<ContractFile>,
    pub span: Range<usize>,
}

/// One problem in a contract file. `help` says how to fix it.
#[derive(Debug)]
pub struct Diagnostic {
    pub at: SourceSpan,
    pub problem: String,
    pub help: String,
}

impl Diagnostic {
    pub fn new(at: &SourceSpan, problem: impl Into<String>, help: impl Into<String>) -> Self {
        Self { at: at.clone(), problem: problem.into(), help: help.into() }
    }

    fn render(&self) -> RenderedDiagnostic {
        let SourceSpan { source, span } = &self.at;
        let span = source.text.floor_char_boundary(span.start)..source.text.ceil_char_boundary(span.end);
        let line = 1 + source.text[..span.start].matches('\n').count();
        let snippet = Snippet::source(source.text.as_ref())
            .path(source.label.as_str())
            .annotation(AnnotationKind::Primary.span(span));
        let group = Level::ERROR
            .primary_title(printable(&self.problem))
            .element(snippet)
            .element(Level::HELP.message(printable(&self.help)));
        RenderedDiagnostic {
            file: source.label.clone(),
            line: Some(line),
            problem: self.problem.clone(),
            help: Some(self.help.clone()),
            rendered: Renderer::plain().render(&[group]),
        }
    }
}

/// A diagnostic that is ready to print, as text or as JSON.
#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct RenderedDiagnostic {
    pub file: String,
    pub line: Option<usize>,
    pub problem: String,
    pub help: Option<String>,
    /// The text form, which quotes the source line and marks the span with carets.
    #[serde(skip)]
    pub rendered: String,
}

impl RenderedDiagnostic {
    pub(super) fn unreadable(file: String, error: impl fmt::Display) -> Self {
        let problem = format!("cannot read this contract: {error}");
        let rendered = format!("error: {}: {problem}", printable(&file));
        Self { file, line: None, problem, help: None, rendered }
    }
}

/// All the diagnostics of one load, sorted by file and position.
#[derive(Debug, thiserror::Error)]
pub struct LoadError(pub(super) Vec<RenderedDiagnostic>);

impl LoadError {
    pub fn diagnostics(&self) -> &[RenderedDiagnostic] {
        &self.0
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(|report| report.rendered.as_str()).collect::<Vec<_>>().join("\n\n"))
    }
}

impl From<Vec<Diagnostic>> for LoadError {
    fn from(mut diagnostics: Vec<Diagnostic>) -> Self {
        diagnostics
            .sort_by_cached_key(|it| (it.at.source.label.clone(), it.at.span.start, it.problem.clone()));
        // Keys that all shapes share are read once for each shape, so their problems would be repeated.
        diagnostics.dedup_by_key(|it| (it.at.source.label.clone(), it.at.span.start, it.problem.clone()));
        Self(diagnostics.iter().take(limits::DIAGNOSTICS).map(Diagnostic::render).collect())
    }
}

/// Help text for an unknown word: the known word that is closest to it, or else a list of the choices.
pub fn suggest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str> + Clone) -> String {
    const SHOWN: usize = 32;
    if let Some(word) = closest(typed, known.clone()) {
        return format!("did you mean `{word}`?");
    }
    let mut words: Vec<_> = known.into_iter().take(SHOWN + 1).collect();
    if let Some(last) = words.get_mut(SHOWN) {
        *last = "...";
    }
    if words.is_empty() { "declare it first".into() } else { format!("use one of: {}", words.join(", ")) }
}
