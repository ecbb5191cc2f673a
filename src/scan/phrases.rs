//! Finds any of a list of phrases in text, at a speed that does not depend on how many there are.
//!
//! A vector search slows down several times over with dozens of phrases. This one samples the text: it hashes the
//! four bytes at every second position, and looks the hash up in a table. Each phrase puts two overlapping
//! pieces of itself into the table, so one of them is sampled wherever the phrase starts:
//!
//! ```text
//! phrase     Error from server
//! pieces     "Erro" and "rror"
//! ```

const PIECE_BYTES: usize = 4;
/// The shortest phrase that has two pieces. A shorter one is never found.
pub const MIN_PHRASE_BYTES: usize = PIECE_BYTES + 1;
/// This many samples are tested together, with no branch between them.
const BLOCK_SAMPLES: usize = 8;
const BLOCK_BYTES: usize = 2 * BLOCK_SAMPLES;
/// With 250 phrases, one sample in 130 hits the table by chance.
const TABLE_BITS: u32 = 16;
/// About one line in two has a hit, so a piece is looked up by its hash, among one or two others.
const BUCKET_BITS: u32 = 10;

#[derive(Debug)]
pub struct Phrases {
    /// Whether any piece has this hash.
    has_piece: Box<[bool; 1 << TABLE_BITS]>,
    /// Sorted by their buckets.
    pieces: Vec<PhrasePiece>,
    /// Where each bucket starts in `pieces`, and then where the last one ends.
    bucket_starts: Vec<u32>,
}

#[derive(Debug)]
struct PhrasePiece {
    bytes: u32,
    /// Where the piece starts in its phrase.
    offset: usize,
    phrase: Box<[u8]>,
}

impl Phrases {
    /// Returns `None` for an empty list.
    pub fn new(phrases: &[&str]) -> Option<Self> {
        let mut has_piece = Box::new([false; 1 << TABLE_BITS]);
        let mut pieces = Vec::new();
        for phrase in phrases.iter().map(|phrase| phrase.as_bytes()) {
            let windows = phrase.windows(MIN_PHRASE_BYTES).enumerate();
            let Some((start, _)) = windows.max_by_key(|(_, window)| rarity_of_pieces(window)) else {
                continue;
            };
            for offset in [start, start + 1] {
                let bytes = piece_at(phrase, offset)?;
                has_piece[hash(bytes)] = true;
                pieces.push(PhrasePiece { bytes, offset, phrase: phrase.into() });
            }
        }
        pieces.sort_by_key(|piece| bucket(piece.bytes));
        let start_of = |number| pieces.partition_point(|piece| bucket(piece.bytes) < number) as u32;
        let bucket_starts = (0..=1 << BUCKET_BITS).map(start_of).collect();
        (!pieces.is_empty()).then_some(Self { has_piece, pieces, bucket_starts })
    }

    /// Where a phrase starts. No other phrase ends before that.
    pub fn find(&self, text: &[u8]) -> Option<usize> {
        let mut at = 0;
        while at < text.len() {
            at += self.skip_blocks(&text[at..]);
            for sample in 0..BLOCK_SAMPLES {
                if let Some(start) = self.phrase_around(text, at + 2 * sample) {
                    return Some(start);
                }
            }
            at += BLOCK_BYTES;
        }
        None
    }

    /// Skips the blocks in which no sample hits the table, and returns their length.
    fn skip_blocks(&self, text: &[u8]) -> usize {
        let mut rest = text;
        while let Some(block) = rest.first_chunk::<{ BLOCK_BYTES + PIECE_BYTES }>() {
            if (0..BLOCK_SAMPLES).fold(false, |has_hit, sample| has_hit | self.hits(block, 2 * sample)) {
                break;
            }
            rest = &rest[BLOCK_BYTES..];
        }
        text.len() - rest.len()
    }

    #[inline(always)]
    fn hits(&self, text: &[u8], at: usize) -> bool {
        piece_at(text, at).is_some_and(|piece| self.has_piece[hash(piece)])
    }

    /// The start of a phrase that has one of its pieces at `at`.
    #[inline(always)]
    fn phrase_around(&self, text: &[u8], at: usize) -> Option<usize> {
        if !self.hits(text, at) {
            return None;
        }
        let bytes = piece_at(text, at)?;
        let [first, end] = [0, 1].map(|next| self.bucket_starts[bucket(bytes) + next] as usize);
        self.pieces[first..end].iter().filter(|piece| piece.bytes == bytes).find_map(|piece| {
            let start = at.checked_sub(piece.offset)?;
            text[start..].starts_with(&piece.phrase).then_some(start)
        })
    }
}

#[inline(always)]
fn piece_at(text: &[u8], at: usize) -> Option<u32> {
    text.get(at..)?.first_chunk().copied().map(u32::from_le_bytes)
}

#[inline(always)]
fn hash(piece: u32) -> usize {
    (piece.wrapping_mul(0x9E37_79B1) >> (u32::BITS - TABLE_BITS)) as usize
}

#[inline(always)]
fn bucket(piece: u32) -> usize {
    hash(piece) >> (TABLE_BITS - BUCKET_BITS)
}

/// The rarity of the more common of a window's two pieces, and then that of the whole window.
fn rarity_of_pieces(window: &[u8]) -> (u32, u32) {
    (rarity(&window[..PIECE_BYTES]).min(rarity(&window[1..])), rarity(window))
}

/// Guesses how seldom these bytes stand together in a log. Capitals and punctuation are rarer than letters.
fn rarity(window: &[u8]) -> u32 {
    let rarity_of = |byte: &u8| match byte {
        b'e' | b't' | b'a' | b'o' | b'i' | b'n' | b's' | b'r' => 0,
        b'a'..=b'z' | b'0'..=b'9' | b' ' => 1,
        _ => 3,
    };
    window.iter().map(rarity_of).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_phrase_of_a_long_list_is_found_at_every_position_and_a_part_of_one_is_not() {
        let mut owned: Vec<_> = (0..500).map(|number| format!("fault {number};")).collect();
        owned.push("short".into());
        let phrases = Phrases::new(&owned.iter().map(String::as_str).collect::<Vec<_>>()).unwrap();
        for phrase in &owned {
            for (before, after) in (0..20).flat_map(|before| [(before, 0), (before, 1), (before, 12)]) {
                let text = format!("{}{phrase}{}", "x".repeat(before), "x".repeat(after));
                assert_eq!(phrases.find(text.as_bytes()), Some(before), "{text}");
            }
            assert_eq!(phrases.find(&phrase.as_bytes()[1..]), None);
            assert_eq!(phrases.find(&phrase.as_bytes()[..phrase.len() - 1]), None);
        }
    }
}
