//! SIMD routines for inputs of a few dozen bytes, where calling `memchr` or `memcmp` costs more than the work.

pub use wide::u8x16 as Lanes;

const LANES: usize = 16;

/// The position of the first matching byte from `at` on, or else the length of `bytes`.
/// `matches` compares 16 bytes at once, and sets each lane that matches to all ones.
#[inline(always)]
pub fn find(bytes: &[u8], at: usize, matches: impl Fn(Lanes) -> Lanes) -> usize {
    find_by_bits(bytes, at, |lanes| matches(lanes).to_bitmask())
}

/// Like [`find`], but `matches` returns one bit for each lane, so that it can relate neighbouring lanes.
#[inline(always)]
pub fn find_by_bits(bytes: &[u8], mut at: usize, matches: impl Fn(Lanes) -> u32) -> usize {
    let bitmask = |chunk: &[u8; LANES]| matches(Lanes::from_array(*chunk));
    while let Some(chunk) = bytes.get(at..at + LANES).and_then(<[u8]>::first_chunk) {
        match bitmask(chunk) {
            0 => at += LANES,
            found => return at + found.trailing_zeros() as usize,
        }
    }
    // Less than a chunk is left. The last 16 bytes are searched, and the bits of those before `at` are dropped.
    let left = bytes.len() - at;
    let in_last_chunk = bytes.last_chunk().map_or_else(|| bitmask(&padded(bytes)), bitmask);
    let found = in_last_chunk >> (LANES - left);
    at + left.min(found.trailing_zeros() as usize)
}

/// Sets the lanes that are from `low` to `high`.
#[inline(always)]
pub fn is_between(lanes: Lanes, low: u8, high: u8) -> Lanes {
    let distance = lanes - Lanes::splat(low);
    distance.min(Lanes::splat(high - low)).simd_eq(distance)
}

/// Pads fewer than 16 bytes to a chunk, with zeros in front.
#[cold]
fn padded(bytes: &[u8]) -> [u8; LANES] {
    let mut chunk = [0; LANES];
    chunk[LANES - bytes.len()..].copy_from_slice(bytes);
    chunk
}

/// How often `byte` occurs.
pub fn count(bytes: &[u8], byte: u8) -> u64 {
    let (chunks, tail) = bytes.as_chunks::<LANES>();
    let mut total = tail.iter().filter(|&&other| other == byte).count() as u64;
    // A match is all ones, which is -1, so subtracting it adds one. A lane can count to 255, hence the groups.
    for group in chunks.chunks(u8::MAX.into()) {
        let counts =
            group.iter().fold(Lanes::splat(0), |sum, &chunk| sum - Lanes::from_array(chunk).simd_eq(byte));
        total += counts.to_array().into_iter().map(u64::from).sum::<u64>();
    }
    total
}

/// The same as `a == b`. A short slice is compared as its first and last few bytes, which may overlap.
#[inline(always)]
pub fn is_same(a: &[u8], b: &[u8]) -> bool {
    fn ends<const N: usize>(bytes: &[u8]) -> Option<(&[u8; N], &[u8; N])> {
        bytes.first_chunk().zip(bytes.last_chunk())
    }
    match a.len() {
        length if length != b.len() => false,
        2..4 => ends::<2>(a) == ends(b),
        4..8 => ends::<4>(a) == ends(b),
        8..=16 => ends::<8>(a) == ends(b),
        _ => a == b,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_agrees_with_a_plain_one_at_every_length_start_and_position() {
        for length in 0..50 {
            for (start, zero) in (0..=length).flat_map(|start| (0..=length).map(move |zero| (start, zero))) {
                let bytes: Vec<_> = (0..length).map(|at| u8::from(at != zero)).collect();
                let expected = if zero >= start { zero } else { length };
                assert_eq!(find(&bytes, start, |lanes| lanes.simd_eq(0)), expected, "{bytes:?} from {start}");
            }
        }
    }

    #[test]
    fn counting_agrees_with_a_plain_loop() {
        for length in (0..40).chain([300, 5000]) {
            let bytes: Vec<_> = (0..length).map(|at| (at + 50) as u8).collect();
            assert_eq!(count(&bytes, b'@'), bytes.iter().filter(|&&byte| byte == b'@').count() as u64);
            assert_eq!(count(&vec![b'@'; length], b'@'), length as u64);
        }
    }

    #[test]
    fn a_comparison_sees_every_byte_and_the_length() {
        for length in 0..20 {
            let text = vec![b'a'; length];
            assert!(is_same(&text, &text) && !is_same(&text, &vec![b'a'; length + 1]));
            for changed in 0..length {
                let mut other = text.clone();
                other[changed] = b'b';
                assert!(!is_same(&text, &other), "byte {changed} of {length}");
            }
        }
    }
}
