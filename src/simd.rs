//! Searches and comparisons of a few dozen bytes, where a call of `memchr` or `memcmp` costs more than the work.

pub use wide::u8x16 as Lanes;

const LANES: usize = 16;

/// The first byte from `at` on that `marks` picks, or else the end.
#[inline(always)]
pub fn find(bytes: &[u8], mut at: usize, marks: impl Fn(Lanes) -> Lanes) -> usize {
    let picked = |chunk: &[u8; LANES]| marks(Lanes::from_array(*chunk)).to_bitmask();
    while let Some(chunk) = bytes.get(at..at + LANES).and_then(<[u8]>::first_chunk) {
        match picked(chunk) {
            0 => at += LANES,
            found => return at + found.trailing_zeros() as usize,
        }
    }
    let left = bytes.len() - at;
    let found = bytes.last_chunk().map_or_else(|| picked(&padded(bytes)), picked) >> (LANES - left);
    at + left.min(found.trailing_zeros() as usize)
}

/// Fewer bytes than a chunk, at its end.
#[cold]
fn padded(bytes: &[u8]) -> [u8; LANES] {
    let mut chunk = [0; LANES];
    chunk[LANES - bytes.len()..].copy_from_slice(bytes);
    chunk
}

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
    fn a_search_agrees_with_a_plain_one_at_every_length_start_and_place() {
        for length in 0..50 {
            for (start, zero) in (0..=length).flat_map(|start| (0..=length).map(move |zero| (start, zero))) {
                let bytes: Vec<_> = (0..length).map(|at| u8::from(at != zero)).collect();
                let expected = if zero >= start { zero } else { length };
                assert_eq!(find(&bytes, start, |lanes| lanes.simd_eq(0)), expected, "{bytes:?} from {start}");
            }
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
