//! Tells whether an endpoint is errd's own listener.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use reqwest::Url;

const LOOPBACKS: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)];

/// The listener that a request to this URL would reach. No name is looked up, since checking the config
/// makes no traffic.
pub fn listener_at(url: &Url, listeners: &[SocketAddr]) -> Option<SocketAddr> {
    let host = url.host_str()?.trim_matches(['[', ']']).trim_end_matches('.');
    let on_port = listeners.iter().filter(|listener| Some(listener.port()) == url.port_or_known_default());
    on_port.copied().find(|listener| reaches(host, listener.ip().to_canonical()))
}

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

/// Only an address of this machine, such as a pod's own, can be bound.
fn is_local(address: IpAddr) -> bool {
    address.is_loopback() || UdpSocket::bind((address, 0)).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_of_a_listener_is_known_and_its_neighbours_are_not() {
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
