//! Finds text that is not a credential, but that a contract may forbid. It is reported, and stays readable
//! except for user names and e-mail addresses.

use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};

use super::{SecretKind, SecretSpan};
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
        // A source file and a line, as in `db.rs:41`. After `//` that is a host and a port, as in `//docs.rs:443`.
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

/// If `text` holds something of this kind, returns a phrase that describes it. `spans` are its secrets.
pub fn find(kind: Forbidden, text: &str, spans: &[SecretSpan]) -> Option<&'static str> {
    let bytes = text.as_bytes();
    // `/home/settings` could as well be a route, so a home directory needs something inside it.
    let in_home = |span: &SecretSpan| {
        span.kind == SecretKind::UserName && text[span.range.end..].starts_with(['/', '\\'])
    };
    match kind {
        Forbidden::StackTrace => STACK_TRACE.is_match(bytes).then_some("a stack trace"),
        Forbidden::FilePath => {
            (spans.iter().any(in_home) || FILE_PATH.is_match(bytes)).then_some("a file path")
        }
        Forbidden::DatabaseError => DATABASE_ERROR.is_match(bytes).then_some("a database error"),
        Forbidden::Email => {
            spans.iter().any(|span| span.kind == SecretKind::Email).then_some("an e-mail address")
        }
    }
}
