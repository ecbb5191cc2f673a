//! Output as a page shows it.

use std::fmt;

use regex::Regex;

/// What a page may write for a value that differs in every run, and what that value must look like.
const PLACEHOLDERS: [(&str, &str); 2] =
    [("<time>", r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z"), ("<id>", "[0-9a-f]{12}-[0-9a-f]+")];

pub struct Expected {
    shown: String,
    line_patterns: Vec<Regex>,
}

impl Expected {
    pub fn new(lines: &[&str]) -> Self {
        Self { shown: lines.join("\n"), line_patterns: lines.iter().copied().map(line_pattern).collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.line_patterns.is_empty()
    }

    /// Whether `printed` is these lines and no others.
    pub fn is_all_of(&self, printed: &str) -> bool {
        printed.lines().count() == self.line_patterns.len()
            && self.line_patterns.iter().zip(printed.lines()).all(|(pattern, line)| pattern.is_match(line))
    }

    /// Whether each of these lines is somewhere in `log`. A daemon's threads write in no fixed order.
    pub fn is_in(&self, log: &str) -> bool {
        self.line_patterns.iter().all(|pattern| log.lines().any(|line| pattern.is_match(line)))
    }
}

impl fmt::Display for Expected {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.shown)
    }
}

/// A placeholder is not as wide as its value, which moves a table's columns. So any run of spaces equals any other.
fn line_pattern(line: &str) -> Regex {
    let words: Vec<String> = line.split_whitespace().map(regex::escape).collect();
    let mut pattern = words.join(" +");
    for (placeholder, value) in PLACEHOLDERS {
        pattern = pattern.replace(placeholder, value);
    }
    Regex::new(&format!("^ *{pattern} *$")).unwrap()
}

#[test]
fn only_placeholders_and_padding_may_differ() {
    let expected = Expected::new(&["<time>  valid  <id>  2 records."]);
    let printed = "2026-12-20T10:00:00Z valid 84c28fe3c16f-4    2 records.\n";
    assert!(expected.is_all_of(printed));
    let changes =
        [("valid", "invalid"), ("2 r", "3 r"), (".", "!"), ("T10:00:00Z", ""), ("-4", ""), ("\n", " more\n")];
    for (right, wrong) in changes {
        let changed = printed.replace(right, wrong);
        assert!(!expected.is_all_of(&changed) && !expected.is_in(&changed), "{changed}");
    }
    let longer = format!("{printed}another line\n");
    assert!(!expected.is_all_of(&longer) && expected.is_in(&longer));
    assert!(!expected.is_all_of(""));
}
