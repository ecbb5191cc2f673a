//! Recognises a compression format by the first bytes of its data. A file's name is never trusted for this.

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum ArchiveFormat {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    /// Recognised only so that it is refused by name. It holds several files, and its index is at its end.
    Zip,
}

/// The bytes that each format starts with. `?` stands for any byte.
const SIGNATURES: [(&[u8], ArchiveFormat); 9] = [
    (b"\x1f\x8b", ArchiveFormat::Gzip),
    (b"\x28\xb5\x2f\xfd", ArchiveFormat::Zstd),
    // A skippable frame, with which `pzstd` starts.
    (b"\x50\x2a\x4d\x18", ArchiveFormat::Zstd),
    (b"\xfd7zXZ\0", ArchiveFormat::Xz),
    // Text could start with `BZh`, so the mark of the first block, or of the end, is included.
    (b"BZh?1AY&SY", ArchiveFormat::Bzip2),
    (b"BZh?\x17\x72\x45\x38\x50\x90", ArchiveFormat::Bzip2),
    // An ordinary zip file, an empty one, and the first part of a split one.
    (b"PK\x03\x04", ArchiveFormat::Zip),
    (b"PK\x05\x06", ArchiveFormat::Zip),
    (b"PK\x07\x08", ArchiveFormat::Zip),
];

/// The length of the longest signature.
pub const SIGNATURE_BYTES: usize = 10;

/// What the first bytes of some input say about its format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignatureMatch {
    /// The input is not compressed, or is empty.
    None,
    /// The bytes are the start of this format's signature, so more are needed.
    Partial(ArchiveFormat),
    Whole(ArchiveFormat),
}

impl SignatureMatch {
    pub fn of(start: &[u8]) -> Self {
        if start.is_empty() {
            return Self::None;
        }
        for (signature, format) in SIGNATURES {
            let agrees =
                signature.iter().zip(start).all(|(&expected, &byte)| expected == byte || expected == b'?');
            if agrees {
                return if start.len() < signature.len() {
                    Self::Partial(format)
                } else {
                    Self::Whole(format)
                };
            }
        }
        Self::None
    }
}
