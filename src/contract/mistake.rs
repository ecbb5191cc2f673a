//! Mistakes in contract files, and where they are.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use crate::model::text::{closest, counted, printable};

/// The text of one contract file.
#[derive(Debug)]
pub struct Source {
    /// The path, as messages show it.
    pub label: String,
    pub text: Cow<'static, str>,
    pub built_in: bool,
}

/// A stretch of a contract file.
#[derive(Clone, Debug)]
pub struct At {
    pub source: Arc<Source>,
    pub span: Range<usize>,
}

#[derive(Debug)]
pub struct Mistake {
    pub at: At,
    pub problem: String,
    pub help: String,
}

impl Mistake {
    pub fn new(at: &At, problem: impl Into<String>, help: impl Into<String>) -> Self {
        Self { at: at.clone(), problem: problem.into(), help: help.into() }
    }

    fn render(&self) -> String {
        let At { source, span } = &self.at;
        let span = source.text.floor_char_boundary(span.start)..source.text.ceil_char_boundary(span.end);
        let snippet = Snippet::source(source.text.as_ref())
            .path(source.label.as_str())
            .annotation(AnnotationKind::Primary.span(span));
        let report = Level::ERROR
            .primary_title(printable(&self.problem))
            .element(snippet)
            .element(Level::HELP.message(printable(&self.help)));
        Renderer::plain().render(&[report])
    }
}

/// Every mistake in the files, rendered with its line.
#[derive(Debug, thiserror::Error)]
#[error("{} in contract files\n\n{}", counted(.0.len() as u64, "mistake"), .0.join("\n\n"))]
pub struct LoadError(pub(super) Vec<String>);

impl LoadError {
    /// A mistake that is not on any one line.
    pub(super) fn of_file(label: &str, problem: impl std::fmt::Display) -> Self {
        Self(vec![format!("error: {}: {problem}", printable(label))])
    }

    /// Each mistake, rendered.
    pub fn mistakes(&self) -> &[String] {
        &self.0
    }
}

impl From<Vec<Mistake>> for LoadError {
    fn from(mut mistakes: Vec<Mistake>) -> Self {
        mistakes.sort_by_key(|mistake| (mistake.at.source.label.clone(), mistake.at.span.start));
        let mut rendered: Vec<_> = mistakes.iter().map(Mistake::render).collect();
        // What all shapes share is read once for each.
        rendered.dedup();
        Self(rendered)
    }
}

/// Names the word that was probably meant, or else the choices.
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
