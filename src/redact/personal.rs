//! Finds personal data: the user name in a home path, and e-mail addresses.

use std::ops::Range;

use super::limits::CONTEXT_BYTES;
use super::text::{is_word_byte, leading_len, text_before, trailing};
use super::{SecretKind, SecretSpan};

/// The user name after `keyword`, which is `/home/`, `/users/` or `\users\` in any case.
///
/// ```text
/// open /home/robin/notes.txt       `robin` is masked
/// /mnt/c/Users/robin/a             `robin` is masked
/// C:\Users\Robin Kay\a.txt         `Robin Kay` is masked
/// GET /home/feed                   left alone: it is a route
/// https://site.test/home/feed      left alone: the path does not start there
/// ```
pub fn user_name(text: &str, keyword: Range<usize>) -> Option<Range<usize>> {
    let before = &text[..keyword.start];
    let has_drive = before.trim_end_matches('\\').ends_with(':');
    let is_home = match &text[keyword.clone()] {
        "/home/" | "/Users/" => starts_file_path(text, keyword.start),
        other if other.starts_with('\\') => has_drive,
        // Any other spelling needs a drive of one letter, as in `c:/users/`.
        _ => {
            has_drive
                && trailing(&before[..before.len() - 1], 2, |byte| byte.is_ascii_alphabetic()).len() == 1
        }
    };
    if !is_home {
        return None;
    }

    let rest = text[keyword.end..].trim_start_matches('\\');
    let is_in_name = |character: char| character.is_alphanumeric() || "._-".contains(character);
    let mut name_len = rest.find(|character| !is_in_name(character)).unwrap_or(rest.len());
    if has_drive {
        // Windows allows spaces in the name, so it runs to the next separator if one is near.
        let mut nearby = rest.char_indices().take(40);
        let folder_end = nearby.find(|&(_, character)| !is_in_name(character) && character != ' ');
        if let Some((end, '\\' | '/')) = folder_end {
            name_len = end;
        }
    }
    let name = rest[..name_len].trim_end_matches('.');
    let start = text.len() - rest.len();
    (!name.is_empty()).then(|| start..start + name.len())
}

/// Whether the slash at `at` is the root of a file path, or is under a directory where homes are often mounted.
fn starts_file_path(text: &str, at: usize) -> bool {
    const MOUNTS: [&str; 6] = ["/var", "/usr", "/export", "/data", "/mnt", "/System/Volumes"];
    const METHODS: [&str; 6] = ["GET ", "HEAD ", "POST ", "PUT ", "PATCH ", "DELETE "];
    let parent =
        trailing(text_before(text, at), CONTEXT_BYTES, |byte| is_word_byte(byte) || b"/.".contains(&byte));
    let is_root = parent.trim_matches('/').is_empty();
    let is_mounted = MOUNTS.iter().any(|mount| parent.starts_with(mount));
    let is_route = METHODS.iter().any(|method| text[..at].ends_with(method));
    (is_root || is_mounted) && !is_route
}

/// The address around the `@` at `at`. `git@github.com`, `left-pad@1.3.0` and `icon@2x.png` are not addresses.
pub fn email(text: &str, at: usize) -> Option<SecretSpan> {
    const FILE_TYPES: [&str; 8] = ["png", "jpg", "jpeg", "gif", "svg", "webp", "js", "service"];
    let rest = &text[at + 1..];
    let domain_len = leading_len(rest, |byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte));
    let domain = rest[..domain_len].trim_end_matches(['.', '-']);
    let (_, top_level) = domain.rsplit_once('.')?;

    let local = trailing(&text[..at], 64, |byte| is_word_byte(byte) || b".+".contains(&byte));
    // In `\nrobin@example.org`, the `n` belongs to the escape and not to the address.
    let starts_in_escape =
        text[..at - local.len()].ends_with('\\') && local.starts_with(['n', 'r', 't', 'u']);
    let local = if starts_in_escape { &local[1..] } else { local };

    let is_address = !["", "git"].contains(&local)
        && top_level.len() >= 2
        && top_level.bytes().all(|byte| byte.is_ascii_alphabetic())
        && !FILE_TYPES.contains(&top_level);
    is_address.then(|| SecretSpan { range: at - local.len()..at + 1 + domain.len(), kind: SecretKind::Email })
}
