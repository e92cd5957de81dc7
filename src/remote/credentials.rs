//! The bearer tokens and cookies of requests to web servers, and which host may see each.

use ureq::http::{HeaderMap, HeaderValue, header};
use url::{Host, Url};

use crate::model::error::{Error, Result};

/// The tokens in `K2_HTTP_TOKENS`. It has no `Debug`, because they are secrets.
#[derive(Default)]
pub(super) struct Tokens(Vec<Token>);

struct Token {
    host: Host,
    /// With none, the token is for every port.
    port: Option<u16>,
    authorization: HeaderValue,
}

impl Tokens {
    /// Reads `HOST=TOKEN,...`. A refusal quotes none of it.
    pub fn parse(text: &str) -> Result<Self> {
        let refusal = |number: usize| {
            Error::argument(format!(
                "entry {number} of K2_HTTP_TOKENS is malformed; give HOST=TOKEN, with commas between entries"
            ))
        };
        let entries = text.split(',').zip(1..).filter(|(entry, _)| !entry.trim().is_empty());
        entries
            .map(|(entry, number)| Token::parse(entry).ok_or_else(|| refusal(number)))
            .collect::<Result<_>>()
            .map(Self)
    }

    fn of_host(&self, url: &Url) -> Option<&Token> {
        let host = url.host()?.to_owned();
        let is_its_own = |token: &&Token| {
            token.host == host && token.port.is_none_or(|port| Some(port) == url.port_or_known_default())
        };
        self.0.iter().filter(is_its_own).max_by_key(|token| token.port.is_some())
    }

    /// The `Authorization` header for a request to `url`, if its host has a token and nobody on the way can read it.
    pub fn authorization(&self, url: &Url) -> Option<HeaderValue> {
        let is_private = url.scheme() == "https" || is_loopback(url);
        self.of_host(url).filter(|_| is_private).map(|token| token.authorization.clone())
    }

    pub fn has_one_for(&self, url: &Url) -> bool {
        self.of_host(url).is_some()
    }
}

impl Token {
    fn parse(entry: &str) -> Option<Self> {
        // A token may end in `=`, and a host has none.
        let (address, token) = entry.split_once('=')?;
        let address = address.trim();
        let with_port = address.rsplit_once(':').and_then(|(host, port)| Some((host, Some(port.parse().ok()?))));
        let (host, port) = with_port.unwrap_or((address, None));
        let token = Some(token.trim()).filter(|token| !token.is_empty())?;
        let mut authorization = HeaderValue::try_from(format!("Bearer {token}")).ok()?;
        authorization.set_sensitive(true);
        Some(Self { host: Host::parse(host).ok()?, port, authorization })
    }
}

pub(super) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        Some(Host::Domain(name)) => name == "localhost",
        None => false,
    }
}

/// The cookies of one chain of redirects. Each goes back to the host that set it, whatever its `Domain` says.
///
/// A chain never goes from https to http, so `Secure` needs no check.
#[derive(Default)]
pub(super) struct Cookies(Vec<Cookie>);

struct Cookie {
    host: String,
    name: String,
    value: String,
}

impl Cookies {
    /// Keeps those that the answer from `url` sets.
    pub fn keep(&mut self, url: &Url, answer: &HeaderMap) {
        let host = url.host_str().unwrap_or_default();
        for line in answer.get_all(header::SET_COOKIE).iter().filter_map(|line| line.to_str().ok()) {
            let Some((name, value)) = line.split(';').next().and_then(|pair| pair.trim().split_once('=')) else {
                continue;
            };
            self.0.retain(|cookie| cookie.host != host || cookie.name != name);
            self.0.push(Cookie { host: host.into(), name: name.into(), value: value.into() });
        }
    }

    /// The `Cookie` header for a request to `url`.
    pub fn header(&self, url: &Url) -> Option<HeaderValue> {
        let own = self.0.iter().filter(|cookie| Some(&*cookie.host) == url.host_str());
        let pairs: Vec<_> = own.map(|cookie| format!("{}={}", cookie.name, cookie.value)).collect();
        let mut header = HeaderValue::try_from(pairs.join("; ")).ok().filter(|_| !pairs.is_empty())?;
        header.set_sensitive(true);
        Some(header)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_goes_to_its_own_host_and_only_in_private() {
        let tokens = Tokens::parse("Data.example=a==, data.example:8443=b,[::1]=c,").unwrap();
        for (url, expected) in [
            ("https://data.example/x", Some("Bearer a==")),
            ("https://data.example:8443/x", Some("Bearer b")),
            ("http://[::1]:9/x", Some("Bearer c")),
            ("http://data.example/x", None),
            ("https://sub.data.example/x", None),
            ("https://data.example@other.example/data.example", None),
        ] {
            let header = tokens.authorization(&url.parse().unwrap());
            assert_eq!(header.as_ref().map(|header| header.to_str().unwrap()), expected, "{url}");
        }
    }

    #[test]
    fn a_malformed_list_is_refused_without_being_quoted() {
        for text in ["hush", "a.example=", "https://a.example=hush", "a.example=1,hush", "a.example=hu\nsh"] {
            let message = Tokens::parse(text).err().unwrap().to_string();
            assert!(message.contains("HOST=TOKEN") && !message.contains("hu"), "{message}");
        }
    }
}
