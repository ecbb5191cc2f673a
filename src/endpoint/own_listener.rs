//! Detects a URL that points at one of errd's own listeners. An export or a tap with such a URL would loop.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use reqwest::Url;

const LOOPBACKS: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)];

/// The listener that a request to this URL would reach, if any. It does no DNS lookup, because checking the
/// config must cause no network traffic.
pub fn listener_at(url: &Url, listeners: &[SocketAddr]) -> Option<SocketAddr> {
    let host = url.host_str()?.trim_matches(['[', ']']).trim_end_matches('.');
    let on_port = listeners.iter().filter(|listener| Some(listener.port()) == url.port_or_known_default());
    on_port.copied().find(|listener| reaches(host, listener.ip().to_canonical()))
}

/// Whether connecting to `host` reaches a socket that is bound to `bound`:
///
/// | `host` | `bound` | Result |
/// | --- | --- | --- |
/// | `localhost` or `0.0.0.0` | `127.0.0.1` or `0.0.0.0` | Yes |
/// | Any address of this machine | `[::]`, or `0.0.0.0` for an IPv4 address | Yes |
/// | `127.0.0.2` | `127.0.0.1` | No |
/// | This machine's host name | Anything but loopback | Yes |
/// | Any other name | Anything | No |
fn reaches(host: &str, bound: IpAddr) -> bool {
    match host.parse::<IpAddr>().map(|address| address.to_canonical()) {
        // Connecting to the wildcard address reaches loopback.
        Ok(address) if address.is_unspecified() => bound.is_unspecified() || LOOPBACKS.contains(&bound),
        Ok(address) if bound.is_unspecified() => (bound.is_ipv6() || address.is_ipv4()) && is_local(address),
        Ok(address) => address == bound,
        Err(_) if host == "localhost" || host.ends_with(".localhost") => {
            bound.is_unspecified() || LOOPBACKS.contains(&bound)
        }
        Err(_) => {
            !bound.is_loopback()
                && rustix::system::uname().nodename().to_bytes().eq_ignore_ascii_case(host.as_bytes())
        }
    }
}

/// Whether the address belongs to this machine, as a pod's own does. Only such an address can be bound.
fn is_local(address: IpAddr) -> bool {
    address.is_loopback() || UdpSocket::bind((address, 0)).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_listener_matches_and_similar_addresses_do_not() {
        for (url, listener, is_own) in [
            ("http://127.0.0.1:4318", "127.0.0.1:4318", true),
            ("http://LOCALHOST.:4318/v1/logs", "127.0.0.1:4318", true),
            ("http://localhost:4318", "[::1]:4318", true),
            ("http://localhost:4318", "0.0.0.0:4318", true),
            ("http://127.0.0.9:4318", "0.0.0.0:4318", true),
            ("http://127.0.0.1:4318", "[::]:4318", true),
            ("http://0.0.0.0:4318", "127.0.0.1:4318", true),
            ("http://[::ffff:127.0.0.1]:4318", "127.0.0.1:4318", true),
            ("http://localhost", "127.0.0.1:80", true),
            ("http://127.0.0.1:4317", "127.0.0.1:4318", false),
            ("http://127.0.0.2:4318", "127.0.0.1:4318", false),
            ("http://[::1]:4318", "0.0.0.0:4318", false),
            ("http://collector.invalid:4318", "0.0.0.0:4318", false),
        ] {
            let found = listener_at(&url.parse().unwrap(), &[listener.parse().unwrap()]);
            assert_eq!(found.is_some(), is_own, "{url} against {listener}");
        }
    }
}
