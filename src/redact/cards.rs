//! Finds the numbers of payment cards.
//!
//! One long number in ten passes the Luhn check, so a word such as `card` must stand beside it:
//!
//! ```text
//! card 4242 4242 4242 4242 was declined      masked
//! 4242424242424242 is not a valid Visa       masked
//! order 4242424242424242 failed              left alone
//! card declined, log_id=4242424242424242     left alone: lookups need ids
//! ```

use std::ops::Range;

use super::limits::CARD_WORD_BYTES;
use super::text::{head, is_one_of, split_last_word, tail};
use super::{Confidence, SecretSpan};

/// How a finding describes a card number.
pub const DESCRIPTION: &str = "a card number";

const LENGTHS: std::ops::RangeInclusive<usize> = 13..=19;

/// The card networks start with 22 to 27, and 3 to 6. That leaves out dates and Unix times.
#[inline(always)]
pub fn may_start_number(bytes: &[u8]) -> bool {
    matches!(bytes, [b'2', b'2'..=b'7', ..] | [b'3'..=b'6', b'0'..=b'9', ..])
}

/// The number that starts at `at`, if a card could have it. Its digits may be in groups.
pub fn number_at(text: &str, at: usize) -> Option<Range<usize>> {
    let bytes = &text.as_bytes()[at..];
    if !may_start_number(bytes) {
        return None;
    }
    let mut digits = [0; *LENGTHS.end()];
    let mut count = 0;
    for (index, &byte) in bytes.iter().enumerate() {
        let next = bytes.get(index + 1);
        match byte {
            b'0'..=b'9' => *digits.get_mut(count)? = byte - b'0',
            b' ' | b'-' if next.is_some_and(u8::is_ascii_digit) => continue,
            _ => return None,
        }
        count += 1;
        // A security code or a date may follow after a space, so the end of each group is tried.
        let ends_group = !next.is_some_and(u8::is_ascii_alphanumeric);
        if ends_group && LENGTHS.contains(&count) && passes_luhn_check(&digits[..count]) {
            return Some(at..at + index + 1);
        }
    }
    None
}

fn passes_luhn_check(digits: &[u8]) -> bool {
    let weigh = |(index, &digit): (usize, &u8)| {
        let product = u32::from(digit) * if index % 2 == 1 { 2 } else { 1 };
        product / 10 + product % 10
    };
    digits.iter().rev().enumerate().map(weigh).sum::<u32>().is_multiple_of(10)
}

/// The span for a number from [`number_at`], if the text around it speaks of a card.
pub fn beside_card_word(text: &str, number: Range<usize>) -> Option<SecretSpan> {
    let before = tail(&text[..number.start], CARD_WORD_BYTES);
    let after = head(&text[number.end..], CARD_WORD_BYTES);
    let is_card = !names_an_id(before) && (mentions_card(before) || mentions_card(after));
    is_card.then(|| SecretSpan::credential(number, DESCRIPTION, Confidence::Doubtful))
}

/// Whether the last word of a key, or of the text before a number, is `id`.
pub fn names_an_id(text: &str) -> bool {
    let (_, last) = split_last_word(text.trim_end_matches([' ', ':', '=', '"', '\'', '\\', '#']));
    is_one_of(last, &["id", "logid", "requestid"])
}

pub fn mentions_card(text: &str) -> bool {
    const WORDS: &[&str] =
        &["pan", "cc", "ccn", "ccnum", "ccnumber", "visa", "amex", "unionpay", "credit", "debit"];
    const LOOKALIKES: [&str; 3] = ["discard", "wildcard", "cardinal"];
    let text = text.to_ascii_lowercase();
    let is_card_word = |word: &str| {
        WORDS.contains(&word)
            || (word.contains("card") && !LOOKALIKES.iter().any(|other| word.contains(other)))
    };
    text.split(|character: char| !character.is_ascii_alphabetic()).any(is_card_word)
        || text.contains('卡')
        || text.contains("カード")
}
