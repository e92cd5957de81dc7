//! URLs that are given where a path could be, and how they are shown without their secrets.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use super::error::{Error, Result};

/// A URL cut at its delimiters. The query and the fragment are left out.
struct Parts<'u> {
    scheme: &'u str,
    host: &'u str,
    path: &'u str,
}

impl<'u> Parts<'u> {
    fn of(url: &'u str) -> Option<Self> {
        let (scheme, rest) = url.split_once(":/")?;
        let is_scheme = scheme.len() > 1
            && scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.chars().all(|c| c.is_ascii_alphanumeric() || c == '+');
        // Python's `Path` makes one slash of two.
        let is_read = ["http", "https", "s3"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
        let rest = rest.strip_prefix('/').or(is_read.then_some(rest)).filter(|_| is_scheme)?;
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        // A password may hold a bare `?` or `#`, and a secret key a `/`; and a query may hold an `@`.
        let is_cut_in_password = authority.split_once(':').is_some_and(|(_, port)| {
            !authority.contains(['@', '[']) && !before_query(port).chars().all(|c| c.is_ascii_digit())
        });
        let rest = match (authority.rsplit_once('@'), path.split_once('@')) {
            (Some((user, _)), _) if before_query(user) == user || user.contains(':') => &rest[user.len() + 1..],
            (None, Some((_, after_password))) if is_cut_in_password => after_password,
            _ => rest,
        };
        let rest = before_query(rest);
        let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        // What is no port is the start of a password, in a URL that was cut at a comma or an `=`.
        let is_port = |port: &str| port.ends_with(']') || port.chars().all(|c| c.is_ascii_digit());
        let host = host.rsplit_once(':').filter(|(_, port)| !is_port(port)).map_or(host, |(host, _)| host);
        Some(Self { scheme, host, path })
    }
}

fn before_query(text: &str) -> &str {
    text.split(['?', '#']).next().unwrap_or_default()
}

/// Whether it starts with a scheme, be that one which is read or not.
pub(crate) fn is_url(path: &Path) -> bool {
    Parts::of(&path.to_string_lossy()).is_some()
}

/// A path as it is, or a URL without its user, password, query and fragment.
pub(crate) fn shown(path: &Path) -> Cow<'_, Path> {
    match Parts::of(&path.to_string_lossy()) {
        Some(Parts { scheme, host, path }) => Cow::Owned(format!("{scheme}://{host}{path}").into()),
        None => Cow::Borrowed(path),
    }
}

/// Where a URL starts within a word, as in `NAME=URL` or GDAL's `/vsicurl/URL`.
fn start_of_url(word: &str) -> Option<usize> {
    let mut starts =
        word.match_indices(":/").map(|(at, _)| word[..at].trim_end_matches(|c: char| c.is_ascii_alphanumeric()).len());
    starts.find(|&start| Parts::of(&word[start..]).is_some())
}

/// Where `mark` and `key=` start a query's parameter. A URL whose scheme is missing or mistyped is known by that.
fn start_of_parameter(word: &str, mark: char) -> Option<usize> {
    let is_in_key = |c: char| c.is_ascii_alphanumeric() || "-_%".contains(c);
    let has_key = |rest: &str| rest.starts_with(is_in_key) && rest.trim_start_matches(is_in_key).starts_with('=');
    word.match_indices(mark).map(|(at, _)| at).find(|&at| has_key(&word[at + 1..]))
}

/// An argument that is or ends in a URL, without that URL's secrets. Any other is left as it is.
pub(crate) fn argument_shown(argument: &str) -> Cow<'_, str> {
    let before_query = &argument[..start_of_parameter(argument, '?').unwrap_or(argument.len())];
    match start_of_url(argument).filter(|&start| start < before_query.len()) {
        Some(start) => format!("{}{}", &argument[..start], shown(argument[start..].as_ref()).display()).into(),
        None => before_query.into(),
    }
}

/// A path for a message. It may be a mistyped argument that holds a URL.
pub(crate) fn path_shown(path: &Path) -> PathBuf {
    let text = path.to_string_lossy();
    let clean = argument_shown(&text);
    if clean == text { path.into() } else { (*clean).into() }
}

/// Whether the text may be a URL, or the part of one that came before a delimiter.
pub(crate) fn may_be_url(text: &str) -> bool {
    text.contains('?') || start_of_url(text).is_some()
}

/// Text in which any URL is as it is [`shown`]. A URL ends at a blank or a double quote.
pub(crate) fn without_secrets(text: String) -> String {
    if !may_be_url(&text) {
        return text;
    }
    let is_end = |c: char| c.is_whitespace() || c == '"';
    let mut clean = String::new();
    let mut has_met_query = false;
    for word in text.split_inclusive(is_end) {
        let bare = word.trim_end_matches(is_end).trim_end_matches([':', ';', ',', '\'', '`', ')']);
        let kept = argument_shown(bare);
        // A query that holds a blank goes on in the next words.
        let later_parameter = start_of_parameter(&kept, '&').filter(|_| has_met_query);
        has_met_query |= kept != bare && bare.contains('?');
        clean.extend([&kept[..later_parameter.unwrap_or(kept.len())], &word[bare.len()..]]);
    }
    clean
}

/// For what can only be done to a local file.
pub(crate) fn refuse_url(path: &Path) -> Result<()> {
    if is_url(path) {
        return Err(Error::input(path, "a URL can only be read", "work on a local file, and upload that"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_not_shown() {
        for (given, expected) in [
            ("https://host/a/s.k2?X-Amz-Signature=SECRET&b=*#SECRET", "https://host/a/s.k2"),
            ("https://me:SECRET@host:8/s.k2", "https://host:8/s.k2"),
            ("https://me:SE?CR@ET@host/s.k2", "https://host/s.k2"),
            ("s3://key:SEC/RET@bucket/s.k2", "s3://bucket/s.k2"),
            ("https://host?mail=a@SECRET", "https://host"),
            ("https://host:8/a@2x.tif?mail=a@SECRET", "https://host:8/a@2x.tif"),
            ("HTTP:/[::1]:8/year=2020/s.k2?SECRET", "HTTP://[::1]:8/year=2020/s.k2"),
        ] {
            assert_eq!(shown(given.as_ref()).to_str(), Some(expected));
        }
    }

    #[test]
    fn urls_in_text_lose_their_secrets_and_nothing_else() {
        let text = "é=https://me:SECRET@a/b?SECRET: not \"s3://c/d?SECRET\", why? 'http://e#SECRET' :// x";
        assert_eq!(without_secrets(text.into()), "é=https://a/b: not \"s3://c/d\", why? 'http://e' :// x");
    }

    #[test]
    fn mistyped_and_cut_urls_lose_their_secrets_too() {
        for (given, expected) in [
            ("/vsicurl/https://me:SECRET@host/a.tif?SECRET", "/vsicurl/https://host/a.tif"),
            ("dem=https:/host/a.tif?SECRET", "dem=https://host/a.tif"),
            ("https//host/a.tif?sv=1&sig=SECRET", "https//host/a.tif"),
            ("host/a.tif?sig=SECRET&from=https://other/b", "host/a.tif"),
            ("https://me:SECRET", "https://me"),
            ("https://host/a.tif?name=a b&sig=SECRET c", "https://host/a.tif b c"),
            ("R&D=1/year=202?/month=1/a?.tif", "R&D=1/year=202?/month=1/a?.tif"),
        ] {
            assert_eq!(without_secrets(given.into()), expected);
        }
    }

    #[test]
    fn paths_are_not_urls() {
        for path in ["s.k2", "a?.tif", "c://s.k2", "disk:/s.k2", "dem=https://host/a.tif", "./http://a"] {
            assert!(!is_url(path.as_ref()), "{path}");
            assert_eq!(shown(path.as_ref()).to_str(), Some(path));
        }
    }
}
