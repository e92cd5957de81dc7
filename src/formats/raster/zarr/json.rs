//! Zarr's metadata documents, and what can be wrong with them.

use std::path::Path;

pub(super) use serde_json::Value as Json;

use super::super::damaged;
use crate::model::error::{Error, Result};

pub(super) type Object = serde_json::Map<String, Json>;

/// Why an array cannot be read. That matters only once its values are asked for.
#[derive(Clone, Debug)]
pub(super) enum Fault {
    /// With the name of what is not read, such as `the codec "lzma"`.
    Unread(String),
    /// With the size and its limit.
    TooLarge(String),
    /// With the name of the member that makes no sense.
    Malformed(&'static str),
}

impl Fault {
    /// `conversion` is Python that writes the same data in a form that is read.
    pub fn error(&self, array: &Path, conversion: &str) -> Error {
        match self {
            Self::Unread(what) => {
                Error::input(array, format!("{what} is not read"), format!("convert it in Python with `{conversion}`"))
            }
            Self::TooLarge(cause) => Error::input(array, cause, "if that is right, write it again in smaller chunks"),
            Self::Malformed(member) => damaged(array, format!("the {member} in its metadata makes no sense")),
        }
    }
}

pub(super) fn parse(path: &Path, text: &[u8]) -> Result<Object> {
    let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    // Attributes that were copied from a NetCDF file may be in Latin-1.
    serde_json::from_str(&String::from_utf8_lossy(&with_words_quoted(text)))
        .map_err(|cause| damaged(path, format!("it is no JSON: {cause}")))
}

/// Python writes these floats as bare words, which JSON does not have.
fn with_words_quoted(mut text: &[u8]) -> Vec<u8> {
    const WORDS: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];
    let mut quoted = Vec::with_capacity(text.len());
    let mut is_in_string = false;
    while let Some(&byte) = text.first() {
        let may_be_word = !is_in_string && matches!(byte, b'N' | b'I' | b'-');
        if may_be_word && let Some(word) = WORDS.into_iter().find(|word| text.starts_with(word)) {
            quoted.extend([b"\"", word, b"\""].concat());
            text = &text[word.len()..];
            continue;
        }
        is_in_string ^= byte == b'"';
        let (taken, rest) = text.split_at(if byte == b'\\' { text.len().min(2) } else { 1 });
        quoted.extend_from_slice(taken);
        text = rest;
    }
    quoted
}

/// A list of whole numbers, such as a shape.
pub(super) fn whole_numbers(list: &Json) -> Option<Vec<u64>> {
    list.as_array()?.iter().map(Json::as_u64).collect()
}

/// The name and the configuration of a codec, a data type or the like, in either version's spelling.
pub(super) fn named(json: &Json) -> Option<(&str, &Json)> {
    match json.as_str().or(json["name"].as_str()) {
        Some(name) if json.get("id").is_none() => Some((name, &json["configuration"])),
        _ => Some((json["id"].as_str()?, json)),
    }
}
