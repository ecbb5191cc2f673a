//! Makes the record for an HTTP error response that holds no envelope. Such errors escaped the service's own
//! error handling, so they come from its framework, from a crash or from a proxy:
//!
//! ```text
//! 404 {"detail":"Not Found"}
//! 500 Internal Server Error
//! ```

use super::super::Checker;
use super::super::build::Builder;
use crate::json::Document;
use crate::limits::KIB;
use crate::model::text::shorten;
use crate::model::{Envelope, Excerpt, Finding, Level, Origin, Record, Rule, Verdict};

/// How much of a body that is not JSON is stored. An error page says what happened at its start.
const TEXT_BYTES: usize = 8 * KIB;
/// How much of it is masked first. This is more, so that the cut cannot leave the first half of a secret.
const MASKED_BYTES: usize = 64 * KIB;
/// The length of a message that is taken from such a body's first line.
const MESSAGE_BYTES: usize = 200;
/// The keys under which frameworks put their message.
const MESSAGE_KEYS: [&str; 4] = ["detail", "message", "title", "msg"];

impl Checker {
    /// The record for a response whose `body` gave no other. `origin` has its status, method and path.
    ///
    /// Every finding is at the level `info`, even on a bound source. No contract was broken, and a scanner
    /// that asks for missing pages must not page anyone.
    pub fn http_error(&self, origin: Origin, header_id: Option<&str>, body: &[u8]) -> Record {
        let status = origin.status.unwrap_or_default();
        let mut builder = Builder::new(self.clone(), origin);
        builder.set_header_id(header_id);
        let text = String::from_utf8_lossy(body);
        let mut record = match Document::parse(text.trim()) {
            Some(document) => json_record(&builder, &document),
            None => text_record(&builder, &text),
        };
        record.findings.retain(|finding| finding.rule != Rule::NoContract);
        for finding in &mut record.findings {
            finding.level = Level::Info;
        }
        record.findings.insert(0, no_contract_finding(status));
        record.verdict = Verdict::of(&record.findings);
        record
    }
}

fn json_record(builder: &Builder, document: &Document) -> Record {
    let mut record = builder.lookalike(document.root());
    // The message is read from the record's envelope, because that is already masked.
    if record.message.is_none()
        && let Some(masked) = Document::parse(record.envelope.as_str())
    {
        let message = MESSAGE_KEYS.into_iter().find_map(|key| masked.root().get(key)?.as_str());
        let message = message.map(|message| Excerpt::Own(message.into()));
        drop(masked);
        record.message = message;
    }
    record
}

fn text_record(builder: &Builder, text: &str) -> Record {
    let mut record = builder.damaged(&shorten(text.trim_start(), MASKED_BYTES));
    let masked = shorten(record.envelope.as_str(), TEXT_BYTES).into_owned();
    record.message = masked.lines().next().map(|line| Excerpt::Own(shorten(line, MESSAGE_BYTES).into()));
    record.envelope = Envelope::Text(masked);
    record
}

/// The status is the finding's value, so these records are not counted in the drift group of a bound source's
/// lookalikes, which they would keep firing.
fn no_contract_finding(status: u16) -> Finding {
    Finding {
        rule: Rule::NoContract,
        level: Level::Info,
        path: "".into(),
        value: Some(status.to_string().into()),
        message: format!(
            "A response with the status {status} held no error envelope. Have the service answer with its \
             envelope on this path too."
        ),
    }
}
