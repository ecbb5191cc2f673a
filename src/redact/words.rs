//! The first pass over a text. It finds the starts of long words, which is where a key with a known prefix or a
//! card number can start, and notes which further searches the text needs.
//!
//! An envelope has only a few long words, so the cost of this pass does not grow with the number of prefixes.

use smallvec::SmallVec;

use crate::simd::{Lanes, is_between};

/// The length of the shortest key: `sk-` and eight characters.
pub const MIN_LEN: usize = 11;
/// A capital letter with this bit set is the small one.
pub const CASE_BIT: u8 = 0x20;

const LANES: usize = 16;
/// The bytes whose flags fit in a `u64`.
const BLOCK_BYTES: usize = 64;

/// A text with [`CASE_BIT`] set in every byte, and spaces after it up to a whole block. The vector searches then
/// need no slow path for a short text.
pub type FoldedText = SmallVec<[[u8; BLOCK_BYTES]; 16]>;

/// What a text has that most do not.
#[derive(Clone, Copy, Default)]
pub struct TextFeatures {
    /// `=`, `>`, `?`, `@`, `~`, a control character, or one that is not ASCII.
    pub has_rare_byte: bool,
    /// A word that starts with `-`, unless it is a long flag that cannot be `--user` or `--proxy-user`.
    pub has_flag: bool,
    pub has_non_ascii: bool,
}

/// One bit for each byte of a block.
#[derive(Clone, Copy, Default)]
struct BlockFlags {
    letter: u64,
    digit: u64,
    dash: u64,
    /// The bytes that a long word may hold. One comparison finds them: all of ASCII after the comma. That leaves
    /// out what usually ends a word, such as a space or a quote.
    joined: u64,
}

/// The extremes of all the bytes that each lane has seen.
struct LaneExtremes {
    lowest: Lanes,
    highest: Lanes,
    /// The lowest when counting from `=` on, and round to the byte before it.
    lowest_from_equals: Lanes,
}

impl BlockFlags {
    #[inline(always)]
    fn read(block: &[u8; BLOCK_BYTES], folded: &mut FoldedText, extremes: &mut LaneExtremes) -> Self {
        let mut flags = Self::default();
        let mut folded_block = [0; BLOCK_BYTES];
        for index in 0..BLOCK_BYTES / LANES {
            flags.add_chunk(index, block, &mut folded_block, extremes);
        }
        folded.push(folded_block);
        flags
    }

    #[inline(always)]
    fn add_chunk(
        &mut self,
        index: usize,
        block: &[u8; BLOCK_BYTES],
        folded: &mut [u8; BLOCK_BYTES],
        extremes: &mut LaneExtremes,
    ) {
        let lanes = Lanes::from_array(block.as_chunks().0[index]);
        let small = lanes | Lanes::splat(CASE_BIT);
        folded.as_chunks_mut().0[index] = small.to_array();
        extremes.lowest = extremes.lowest.min(lanes);
        extremes.highest = extremes.highest.max(lanes);
        extremes.lowest_from_equals = extremes.lowest_from_equals.min(lanes - Lanes::splat(b'='));

        let bits = |lanes: Lanes| u64::from(lanes.to_bitmask()) << (index * LANES);
        self.letter |= bits(is_between(small, b'a', b'z'));
        self.digit |= bits(is_between(lanes, b'0', b'9'));
        self.dash |= bits(lanes.simd_eq(b'-'));
        self.joined |= bits(lanes + Lanes::splat(0x7f - b','));
    }

    fn word(self) -> u64 {
        self.letter | self.digit
    }
}

/// For each byte of a block, the flag of the byte before it.
fn shifted(flags: u64, of_previous_block: u64) -> u64 {
    (flags << 1) | (of_previous_block >> (BLOCK_BYTES - 1))
}

/// Fills `folded`, and calls `visit` with the offset of each run of letters and digits from which at least
/// [`MIN_LEN`] bytes are joined.
#[inline]
pub fn read(text: &[u8], folded: &mut FoldedText, mut visit: impl FnMut(usize)) -> TextFeatures {
    let (blocks, rest) = text.as_chunks::<BLOCK_BYTES>();
    let mut last = [b' '; BLOCK_BYTES];
    last[..rest.len()].copy_from_slice(rest);

    let mut extremes = LaneExtremes {
        lowest: Lanes::splat(0xff),
        highest: Lanes::splat(0),
        lowest_from_equals: Lanes::splat(0xff),
    };
    let mut has_flag = false;
    let mut previous_word = 0;
    let mut block = BlockFlags::default();
    // Whether a word is long can depend on the next block, so each round reads one block and visits the one before.
    for index in 0..blocks.len() + 2 {
        let mut next = match index > blocks.len() {
            true => BlockFlags::default(),
            false => BlockFlags::read(blocks.get(index).unwrap_or(&last), folded, &mut extremes),
        };
        // The byte after a digit is joined too, for the spaces in `4242 4242`.
        next.joined |= shifted(next.digit, block.digit);
        // After each step, a bit is set if that many bytes from it on are joined: 2, 4, 8, then 11.
        let mut long = u128::from(block.joined) | (u128::from(next.joined) << BLOCK_BYTES);
        long &= long >> 1;
        long &= long >> 2;
        long &= long >> 4;
        long &= long >> (MIN_LEN - 8);

        let follows_word = shifted(block.word(), previous_word);
        let offset = |starts: u64| (index - 1) * BLOCK_BYTES + starts.trailing_zeros() as usize;
        let mut word_starts = block.word() & !follows_word & long as u64;
        while word_starts != 0 {
            visit(offset(word_starts));
            word_starts &= word_starts - 1;
        }
        let mut dashes = block.dash & !follows_word;
        while dashes != 0 {
            has_flag |= starts_with_flag(text, offset(dashes));
            dashes &= dashes - 1;
        }
        previous_word = block.word();
        block = next;
    }
    let any = |lanes: Lanes| lanes.to_bitmask() != 0;
    let is_rare = extremes.lowest.simd_lt(b' ')
        | extremes.highest.simd_gt(b'~' - 1)
        | extremes.lowest_from_equals.simd_lt(b'@' - b'=' + 1);
    TextFeatures { has_rare_byte: any(is_rare), has_flag, has_non_ascii: any(extremes.highest) }
}

fn starts_with_flag(text: &[u8], at: usize) -> bool {
    let follows_dash = at > 0 && text[at - 1] == b'-';
    match text[at..] {
        [b'-', b'-', third, ..] => matches!(third, b'u' | b'p' | b'-'),
        [b'-', ..] => !follows_dash,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_word_is_found_at_every_offset_and_a_shorter_one_at_none() {
        for (word, is_long) in
            [("sk-Abcdefgh", true), ("4242 4242 4", true), ("sk-abcdefg", false), ("é and words", false)]
        {
            for at in 0..=3 * BLOCK_BYTES {
                let mut starts = Vec::new();
                read(format!("{:at$}{word}", "").as_bytes(), &mut FoldedText::new(), |start| {
                    starts.push(start)
                });
                assert_eq!(starts, if is_long { vec![at] } else { vec![] }, "{word} at {at}");
            }
        }
    }

    #[test]
    fn each_feature_is_seen_at_every_offset() {
        let cases =
            [("a=b", [true, false, false]), ("1 -p", [false, true, false]), ("é --all", [true, false, true])];
        for (part, expected) in cases {
            for at in 0..=2 * BLOCK_BYTES {
                let seen = read(format!("{:at$}{part}", "").as_bytes(), &mut FoldedText::new(), drop);
                assert_eq!(
                    [seen.has_rare_byte, seen.has_flag, seen.has_non_ascii],
                    expected,
                    "{part} at {at}"
                );
            }
        }
    }
}
