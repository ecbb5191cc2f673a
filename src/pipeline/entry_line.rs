//! Says what part a line of text plays in a log entry that runs over several lines.
//!
//! ```text
//! 2026-03-01 09:00:00 ERROR upload failed              Start
//! Traceback (most recent call last):                   Traceback
//!   File "app.py", line 8, in upload                   Frame
//! storage.errors.Denied: no access                     Exception
//! Reason: Forbidden                                    Other
//! During handling of the above exception, another...   Cause
//! ```

use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryLine {
    /// It begins with a time or a level, so it starts a new log entry.
    Start,
    /// Python's line before the frames.
    Traceback,
    /// One call in a stack trace.
    Frame,
    /// It begins with the qualified name of a class, as exceptions do in Python, Java, .NET, PHP and Ruby.
    Exception,
    /// It says that the next exception caused the last one, or was caused by it.
    Cause,
    Other,
}

/// Each kind with the text that its lines begin with, after any indentation. The first that fits counts.
const BEGINNINGS: [(EntryLine, &str); 5] = [
    (EntryLine::Frame, r#"at\ \S | File\ " | \#\d+\ | from\ \S+:\d+:in\ | \.\.\.\ \d+\ "#),
    (EntryLine::Traceback, r"Traceback\ \(most\ recent"),
    (
        EntryLine::Cause,
        r"Caused\ by: | Suppressed: | --->\ | During\ handling\ of | The\ above\ exception | Next\ \w+\\
          | \[previous\ exception\] | \[cause\]",
    ),
    (
        EntryLine::Start,
        r"\[? (?: \d{4}[-/]\d\d[-/]\d\d | \d\d:\d\d:\d\d | \d\d[-/]\w{2,3}[-/]\d{4} )  # a date or a time
          | [IWEF]\d{4}\ | [DIWEF],\ \[                                               # klog; Ruby's Logger
          | (?:time|ts|level)=                                                        # logfmt
          | \[? (?:TRACE|DEBUG|INFO|WARN|WARNING|ERROR|SEVERE|FATAL|CRITICAL)\b
          | (?:dbug|info|warn|fail|crit):\                                            # .NET's console
        ",
    ),
    (EntryLine::Exception, r"(?: \w+ (?:\.|\\|::) )+ [A-Z][\w$]* (?: : | \ \( | $ )"),
];

impl EntryLine {
    /// Whether the logger's message ends on this line, and its exception, which has that message too, begins.
    /// Monolog writes both with their line breaks:
    ///
    /// ```text
    /// [2026-03-01 09:00:00] app.ERROR: upload failed:
    /// no access {"exception":"[object] (Denied(code: 0): upload failed:
    /// no access at /srv/upload.php:8)
    /// ```
    pub fn starts_second_copy(line: &str) -> bool {
        // Where the entry starts on this line, the later lines are the only copy.
        line.contains(r#""exception":"[object] ("#) && Self::of(line) != Self::Start
    }

    pub fn of(line: &str) -> Self {
        static PATTERNS: LazyLock<[(EntryLine, Regex); 5]> = LazyLock::new(|| {
            BEGINNINGS.map(|(kind, beginning)| {
                let mut builder = RegexBuilder::new(&format!("^(?:{beginning})"));
                let regex = builder.ignore_whitespace(true).unicode(false).build();
                (kind, regex.expect("the pattern is a constant"))
            })
        });
        let text = line.trim_start().as_bytes();
        PATTERNS.iter().find(|(_, regex)| regex.is_match(text)).map_or(Self::Other, |&(kind, _)| kind)
    }
}

#[cfg(test)]
mod tests {
    use super::EntryLine::{self, *};

    #[test]
    fn the_lines_of_each_runtime_have_their_kind() {
        let lines = [
            ("2026/03/01 09:00:00 upload failed", Start),
            ("[01-Mar-2026 09:00:00 UTC] PHP Fatal error", Start),
            ("E0301 09:00:00.000001 1 sync.go:4] failed", Start),
            ("WARNING:root:retrying", Start),
            ("fail: Shop.Checkout[0]", Start),
            ("Traceback (most recent call last):", Traceback),
            ("  File \"app.py\", line 8, in upload", Frame),
            ("\tat shop.Checkout.pay(Checkout.java:40)", Frame),
            ("#3 /srv/pay.php(12): charge()", Frame),
            ("shop.errors.Declined: no funds", Exception),
            ("      Shop.DeclinedException (0x80131500): no funds", Exception),
            ("Caused by: shop.Declined: no funds", Cause),
            (" ---> Shop.DeclinedException: no funds", Cause),
            ("Error: no funds", Other),
            ("Error summary:", Other),
        ];
        for (line, kind) in lines {
            assert_eq!(EntryLine::of(line), kind, "{line}");
        }
    }
}
