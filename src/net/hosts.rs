//! Lists of hosts, as in `NO_PROXY`, and which addresses are public.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use url::{Host, Url};

/// Whether one entry of a list covers the URL's host. An entry is `*`, an address, a network, or a name, which also
/// stands for the names under it if `with_subdomains`. An address or a name may have a port.
pub fn covers(entry: &str, url: &Url, with_subdomains: bool) -> bool {
    let (entry, port) = split_port(entry.trim());
    if port.is_some_and(|port| Some(port) != url.port_or_known_default()) {
        return false;
    }
    let entry = entry.trim_start_matches('[').trim_end_matches(']');
    let covers_address = |address: IpAddr| {
        entry.parse() == Ok(address) || entry.parse::<IpNet>().is_ok_and(|network| network.contains(&address))
    };
    match url.host() {
        _ if entry == "*" => true,
        Some(Host::Ipv4(address)) => covers_address(address.into()),
        Some(Host::Ipv6(address)) => covers_address(address.into()),
        Some(Host::Domain(name)) => {
            let with_subdomains = with_subdomains || entry.starts_with(['*', '.']);
            let domain = entry.trim_start_matches('*').trim_matches('.').to_ascii_lowercase();
            let prefix = name.trim_end_matches('.').strip_suffix(&domain);
            !domain.is_empty() && prefix.is_some_and(|rest| rest.is_empty() || (with_subdomains && rest.ends_with('.')))
        }
        None => false,
    }
}

fn split_port(entry: &str) -> (&str, Option<u16>) {
    match entry.rsplit_once(':') {
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => (host, port.parse().ok()),
        _ => (entry, None),
    }
}

/// Whether anyone on the internet could reach this address too.
pub fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => is_public_v4(address),
        IpAddr::V6(address) => is_public_v6(address),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    let is_special = match address.octets() {
        [0 | 224.., ..] => true,    // "This network", multicast and reserved.
        [100, 64..128, ..] => true, // Carrier-grade NAT.
        [192, 0, 0, _] => true,     // Protocol assignments.
        [198, 18 | 19, ..] => true, // Benchmarking.
        _ => false,
    };
    !(is_special
        || address.is_private()
        || address.is_loopback()
        || address.is_link_local()
        || address.is_documentation())
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    let embedded = |high: u16, low: u16| is_public_v4(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)));
    match address.segments() {
        [0, 0, 0, 0, 0, 0xffff, high, low] => embedded(high, low), // Mapped.
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] => embedded(high, low), // NAT64.
        [0x2002, high, low, ..] => embedded(high, low),            // 6to4.
        [0x2001, 0 | 0xdb8, ..] => false,                          // Teredo and documentation.
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_cover_hosts() {
        for (entry, url, expected) in [
            ("*", "https://127.0.0.1", true),
            ("example.com", "https://a.example.com", true),
            (".Example.com", "https://example.com", true),
            ("example.com", "https://badexample.com", false),
            ("example.com:8443", "https://example.com:8443", true),
            ("example.com:8443", "https://example.com", false),
            ("127.0.0.0/8", "https://127.0.0.2", true),
            ("::1", "https://[::1]", true),
            ("[::1]:443", "https://[::1]", true),
            ("", "https://example.com", false),
        ] {
            assert_eq!(covers(entry, &url.parse().unwrap(), true), expected, "{entry} {url}");
        }
        assert!(!covers("example.com", &"https://a.example.com".parse().unwrap(), false));
    }

    #[test]
    fn private_addresses_are_told_from_public_ones() {
        for address in
            ["127.0.0.2", "10.0.0.1", "169.254.0.1", "100.64.0.1", "0.0.0.0", "::1", "fd00::1", "::ffff:10.0.0.1"]
        {
            assert!(!is_public(address.parse().unwrap()), "{address}");
        }
        for address in ["93.184.0.1", "2606:2800::1"] {
            assert!(is_public(address.parse().unwrap()), "{address}");
        }
    }
}
