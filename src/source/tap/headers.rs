//! The headers that belong to one connection, and so do not pass a proxy.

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

/// Removes them, but passes on a wish for trailers. `Transfer-Encoding` stays: hyper frames the body by it.
pub fn strip_hop_by_hop(headers: &mut HeaderMap) {
    let wants_trailers = lists(headers, header::TE, "trailers");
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

/// The protocol that a message switches to. An offer of HTTP/2 is passed over, as a server may do, since
/// no error could be seen inside the tunnel.
pub fn upgrade_of(headers: &HeaderMap) -> Option<HeaderValue> {
    let is_upgrade = lists(headers, header::CONNECTION, "upgrade") && !lists(headers, header::UPGRADE, "h2c");
    headers.get(header::UPGRADE).filter(|_| is_upgrade).cloned()
}

pub fn set_upgrade(headers: &mut HeaderMap, protocol: HeaderValue) {
    headers.insert(header::CONNECTION, HeaderValue::from_static("Upgrade"));
    headers.insert(header::UPGRADE, protocol);
}

fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let values = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split(',')).map(str::trim)
}

fn lists(headers: &HeaderMap, name: HeaderName, wanted: &str) -> bool {
    items(headers, name).any(|item| item.eq_ignore_ascii_case(wanted))
}
