//! Translates a regular expression from JSON Schema's syntax, which is JavaScript's, to that of contracts.
//!
//! Most patterns mean the same in both. These do not:
//!
//! | Written | In Rust's `regex` | So it becomes |
//! | --- | --- | --- |
//! | `\D`, `\W`, `[^\d]` | Also rules out the digits and letters of other scripts | `[^0-9]` and so on |
//! | `\b` | Also counts those letters | `(?-u:\b)` |
//! | `\<`, `\>` | A word's start and end | `<`, `>` |
//! | `[[]`, `[&&]`, `[~~]` | Operations on sets | Escaped |
//! | Look-around, back-references, `[^]`, `[+--]` | Not supported, or something else | Not translated |

/// `None` if no pattern of a contract is sure to allow all that this one does.
pub fn translate(pattern: &str) -> Option<String> {
    let mut translated = String::new();
    // Inside a class, whether that class is negated.
    let mut class: Option<bool> = None;
    let mut characters = pattern.chars().peekable();
    while let Some(character) = characters.next() {
        match (character, class) {
            ('\\', _) => match (characters.next()?, class) {
                ('d', Some(true)) => translated.push_str("[0-9]"),
                ('w', Some(true)) => translated.push_str("[0-9A-Za-z_]"),
                ('D', _) => translated.push_str("[^0-9]"),
                ('W', _) => translated.push_str("[^0-9A-Za-z_]"),
                (boundary @ ('b' | 'B'), None) => translated.push_str(&format!("(?-u:\\{boundary})")),
                (literal @ ('<' | '>'), _) => translated.push(literal),
                (escaped, _) => translated.extend(['\\', escaped]),
            },
            ('[', None) => {
                let is_negated = characters.next_if_eq(&'^').is_some();
                if characters.peek() == Some(&']') {
                    return None;
                }
                translated.push_str(if is_negated { "[^" } else { "[" });
                class = Some(is_negated);
            }
            (']', Some(_)) => {
                translated.push(']');
                class = None;
            }
            ('[' | '&' | '~', Some(_)) => translated.extend(['\\', character]),
            ('-', Some(_)) if characters.peek() == Some(&'-') => return None,
            _ => translated.push(character),
        }
    }
    regex::Regex::new(&translated).is_ok().then_some(translated)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_allows_what_it_does_in_javascript_or_is_left_out() {
        for (pattern, allowed, refused) in [
            (r"^req_\d{3}$", "req_123", "req_12"),
            (r"^\D\W[^\w]$", "٣éé", "3éé"),
            (r"a\b", "aé", "ab"),
            (r"^\<\/a\>$", "</a>", "/a"),
            (r"^[a[&&b]+$", "[&", "c"),
        ] {
            let regex = regex::Regex::new(&translate(pattern).unwrap()).unwrap();
            assert!(regex.is_match(allowed) && !regex.is_match(refused), "{pattern}");
        }
        for pattern in ["^(?!x)", r"(a)\1", "[^]a]", "[+--a]", "a\\"] {
            assert_eq!(translate(pattern), None, "{pattern}");
        }
    }
}
