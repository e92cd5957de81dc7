//! Finds the items in a JSON file. Each is cut down as it is parsed, since most of a search's text is of no use here.

use std::borrow::Cow;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value as Json};

use super::super::link::Link;
use super::super::unpack::Unpacked;
use super::super::{damaged, sidecar};
use super::item::Item;
use crate::model::error::{AtPath, Error, Result};

/// Some 40,000 of Earth Search's items.
const MAX_BYTES: u64 = 1 << 30;
/// A file that shows no sign of STAC this early is taken for GeoJSON, and is read no further.
const FIRST_ITEM_BYTES: u64 = 4 << 20;

pub(super) fn is_json(start: &str) -> bool {
    start.trim_start().strip_prefix(['{', '[']).is_some_and(|rest| rest.trim_start().starts_with(['"', '{']))
}

/// `None` if the file is not STAC.
pub(super) fn items(file: &Unpacked, warnings: &mut Vec<String>) -> Result<Option<Vec<Item>>> {
    let name = file.link.name();
    if !is_json(&sidecar::start_as_text(&file.head)) {
        return Ok(None);
    }
    let mut reader = sidecar::as_utf8(File::open(&file.path).at(&name)?, &file.head);
    let mut bytes = Vec::new();
    reader.by_ref().take(FIRST_ITEM_BYTES).read_to_end(&mut bytes).at(&name)?;
    let start = String::from_utf8_lossy(&bytes);
    if !["\"stac_version\"", "\"assets\""].iter().any(|key| start.contains(key)) {
        let squeezed: String = start.chars().filter(|c| !c.is_whitespace()).take(4096).collect();
        let is_empty = squeezed.contains("\"features\":[]");
        return if is_empty { Err(Error::input(name, "it holds no STAC items", "widen the search")) } else { Ok(None) };
    }
    if file.path.metadata().at(&name)?.len() > MAX_BYTES {
        let cause = format!("a file of STAC items may have {} MiB at most", MAX_BYTES >> 20);
        return Err(Error::input(name, cause, "search a smaller area or a shorter time"));
    }
    reader.read_to_end(&mut bytes).at(&name)?;
    let text = String::from_utf8_lossy(&bytes);

    let mut found = Found { file, origin: Arc::new(file.link.clone()), items: Vec::new(), fault: None, warnings };
    let text = with_quoted_words(&text);
    let mut parser = serde_json::Deserializer::from_str(&text);
    // There may be an item on each line.
    loop {
        if let Err(cause) = (&mut found).deserialize(&mut parser) {
            return Err(found.fault.unwrap_or_else(|| damaged(&name, cause)));
        }
        if parser.end().is_ok() {
            return Ok(Some(found.items).filter(|items| !items.is_empty()));
        }
    }
}

/// Python writes a nodata of NaN or infinity as a bare word, which JSON does not have.
fn with_quoted_words(text: &str) -> Cow<'_, str> {
    const WORDS: [&str; 3] = ["NaN", "-Infinity", "Infinity"];
    if !WORDS.iter().any(|word| text.contains(word)) {
        return text.into();
    }
    let mut quoted = String::with_capacity(text.len());
    let (mut rest, mut is_in_string, mut is_escaped) = (text, false, false);
    while let Some(letter) = rest.chars().next() {
        if let Some(word) = WORDS.iter().find(|&word| !is_in_string && rest.starts_with(word)) {
            quoted.extend(["\"", word, "\""]);
            rest = &rest[word.len()..];
            continue;
        }
        is_in_string ^= letter == '"' && !is_escaped;
        is_escaped = letter == '\\' && !is_escaped;
        quoted.push(letter);
        rest = &rest[letter.len_utf8()..];
    }
    quoted.into()
}

struct Found<'a> {
    file: &'a Unpacked,
    origin: Arc<Link>,
    items: Vec<Item>,
    /// Ours, which the parser cannot carry.
    fault: Option<Error>,
    warnings: &'a mut Vec<String>,
}

impl Found<'_> {
    /// Takes an object, less any features that it had.
    fn take(&mut self, object: Json) -> Result<()> {
        let name = || self.file.link.name();
        match object["type"].as_str() {
            Some(kind @ ("Catalog" | "Collection")) => {
                let remedy = "save its items in Python with \
                    `pystac.ItemCollection(pystac.read_file(PATH).get_items(recursive=True)).save_object(\"items.json\")`";
                return Err(Error::input(name(), format!("a STAC {kind} is not read, only its items"), remedy));
            }
            _ if object["assets"].is_object() => self.items.push(Item::new(&object, &self.origin)?),
            _ if object["links"].as_array().into_iter().flatten().any(|link| link["rel"] == "next") => {
                self.warnings.push(format!(
                    "{}: it is one page of a search, and the later pages are not read; save them all with pystac-client",
                    name().display()
                ));
            }
            _ => {}
        }
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &mut Found<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Found<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a STAC item, or a list of them")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while list.next_element_seed(&mut *self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        let mut object = Map::new();
        while let Some(key) = entries.next_key::<String>()? {
            if key == "features" {
                entries.next_value_seed(&mut *self)?;
            } else {
                object.insert(key, entries.next_value()?);
            }
        }
        self.take(object.into()).map_err(|fault| {
            self.fault = Some(fault);
            de::Error::custom("the item is refused")
        })
    }
}
