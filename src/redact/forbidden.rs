//! Text that is no credential, but that a contract may forbid. Apart from names it is reported and kept.

use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};

use super::{Hit, SecretKind};
use crate::contract::Forbidden;

static STACK_TRACE: LazyLock<Regex> = LazyLock::new(|| {
    any_of(&[
        r"(?m)^[ \t]+at \S.*(\)|:\d+)\r?$",
        r"\bat [\w$.<>\[\] ]+ ?\([^\s()]+:\d+(:\d+)?\)",
        r"Traceback \(most recent call last\)",
        r#"File "[^"]+", line \d+"#,
        r"\bgoroutine \d+ \[",
        r"\bstack backtrace:",
    ])
});

static FILE_PATH: LazyLock<Regex> = LazyLock::new(|| {
    any_of(&[
        r"\b[A-Za-z]:\\+[\w$.]",
        r"\b[A-Z]:/[A-Za-z]",
        r"(^|[^\w/.-])/root/\S",
        // Not after `//`, where it would be a host and its port.
        r"(^|[^/\w.@-]|[^/]/|^/)[\w.-]+\.([cm]?[jt]sx?|py|go|rs|java|kt|rb|php|cs|c|cc|cpp|h|swift|scala|exs?):\d+",
    ])
});

static DATABASE_ERROR: LazyLock<Regex> = LazyLock::new(|| {
    any_of(&[
        r"SQLSTATE|\bORA-\d{5}|\bER_[A-Z]+_[A-Z_]+|\bSQLITE_[A-Z]+|\bE11000 |\bpq: |Postgres(ql)?Error",
        r"PrismaClient\w+Error|Invalid `prisma\.|Sequelize\w+Error|QueryFailedError|Mongo(Server)?Error",
        r"violates [a-z -]+ constraint|(?i:unique|foreign key|not null) constraint failed|Duplicate entry '",
        r#"(relation|column) "[^"]+" (of relation "[^"]+" )?does not exist|no such (table|column): |Unknown column '"#,
        r"syntax error at or near|error in your SQL syntax|deadlock detected|invalid input syntax for ",
        r"\bSELECT .+ FROM \S|\bINSERT INTO \S|\bUPDATE \S+ SET \S|\bDELETE FROM \S",
    ])
});

fn any_of(patterns: &[&str]) -> Regex {
    let regex = RegexBuilder::new(&format!("(?:{})", patterns.join(")|(?:"))).unicode(false).build();
    regex.expect("the tests compile each of these")
}

/// What the text holds of this kind, as a phrase. `hits` are those of the same text.
pub fn found(kind: Forbidden, text: &str, hits: &[Hit]) -> Option<&'static str> {
    let bytes = text.as_bytes();
    // `/home/settings` could as well be a route, so a home directory needs something inside it.
    let in_home =
        |hit: &Hit| hit.kind == SecretKind::UserName && text[hit.range.end..].starts_with(['/', '\\']);
    match kind {
        Forbidden::StackTrace => STACK_TRACE.is_match(bytes).then_some("a stack trace"),
        Forbidden::FilePath => {
            (hits.iter().any(in_home) || FILE_PATH.is_match(bytes)).then_some("a file path")
        }
        Forbidden::DatabaseError => DATABASE_ERROR.is_match(bytes).then_some("a database error"),
        Forbidden::Email => {
            hits.iter().any(|hit| hit.kind == SecretKind::Email).then_some("an e-mail address")
        }
    }
}
