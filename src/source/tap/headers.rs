//! Hop-by-hop headers: those that describe a single connection, and that a proxy must not forward.

use hyper::HeaderMap;
use hyper::header::{self, HeaderName, HeaderValue};

const HOP_BY_HOP: [&str; 7] = [
    "connection",
    "keep-alive",
    "proxy-connection",
    "proxy-authenticate",
    "proxy-authorization",
    "te",
    "upgrade",
];

/// Removes the standard hop-by-hop headers, and those that `Connection` lists.
///
/// `TE: trailers` is kept, because gRPC needs it. So is `Transfer-Encoding`, because hyper uses it to frame
/// the body.
pub fn strip_hop_by_hop(headers: &mut HeaderMap) {
    let wants_trailers = has_item(headers, header::TE, "trailers");
    let named = items(headers, header::CONNECTION).filter_map(|name| HeaderName::try_from(name).ok());
    let framing = [header::CONTENT_LENGTH, header::TRANSFER_ENCODING, header::HOST];
    for name in named.filter(|name| !framing.contains(name)).collect::<Vec<_>>() {
        headers.remove(name);
    }
    for name in HOP_BY_HOP {
        headers.remove(name);
    }
    if headers.contains_key(header::TRANSFER_ENCODING) {
        headers.remove(header::CONTENT_LENGTH);
    }
    if wants_trailers {
        headers.insert(header::TE, HeaderValue::from_static("trailers"));
    }
}

/// The protocol that a request asks to upgrade to, such as `websocket`. An upgrade to HTTP/2 (`h2c`) is
/// ignored, as HTTP allows, because the tap could not see the errors inside that tunnel.
pub fn upgrade_of(headers: &HeaderMap) -> Option<HeaderValue> {
    let is_upgrade =
        has_item(headers, header::CONNECTION, "upgrade") && !has_item(headers, header::UPGRADE, "h2c");
    if is_upgrade { headers.get(header::UPGRADE).cloned() } else { None }
}

pub fn set_upgrade(headers: &mut HeaderMap, protocol: HeaderValue) {
    headers.insert(header::CONNECTION, HeaderValue::from_static("Upgrade"));
    headers.insert(header::UPGRADE, protocol);
}

/// The comma-separated items of every header with this name.
fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let values = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split(',')).map(str::trim)
}

fn has_item(headers: &HeaderMap, name: HeaderName, wanted: &str) -> bool {
    items(headers, name).any(|item| item.eq_ignore_ascii_case(wanted))
}
