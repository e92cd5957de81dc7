//! URLs that are given where a path could be, and how they are shown without their secrets.

use std::borrow::Cow;
use std::path::Path;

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

/// Text in which any URL is as it is [`shown`]. A URL ends at a blank or a double quote.
pub(crate) fn without_secrets(text: String) -> String {
    if !text.contains("://") {
        return text;
    }
    let is_end = |c: char| c.is_whitespace() || c == '"';
    let mut clean = String::new();
    for word in text.split_inclusive(is_end) {
        let before_scheme =
            word.split_once("://").map_or(word, |(start, _)| start.trim_end_matches(char::is_alphanumeric));
        let (before, rest) = word.split_at(before_scheme.len());
        let url = rest.trim_end_matches(is_end).trim_end_matches([':', ';', ',', '\'', '`', ')']);
        clean.extend([before, &shown(url.as_ref()).to_string_lossy(), &rest[url.len()..]]);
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
    fn paths_are_not_urls() {
        for path in ["s.k2", "a?.tif", "c://s.k2", "disk:/s.k2", "dem=https://host/a.tif", "./http://a"] {
            assert!(!is_url(path.as_ref()), "{path}");
            assert_eq!(shown(path.as_ref()).to_str(), Some(path));
        }
    }
}
