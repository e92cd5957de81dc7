//! How an array is cut into chunks, what those are called, and how they are encoded.

use super::codecs::{Codecs, Elements};
use super::data_type::DataType;
use super::hierarchy::Version;
use super::json::{Fault, Json, named, whole_numbers};
use super::shards::{SHARDING, Sharding};
use crate::formats::cf::boxes;
use crate::model::cells::Value;
use crate::model::nodata;

/// The members of a version 3 array. Any other may change what its bytes mean.
const MEMBERS: [&str; 11] = [
    "zarr_format",
    "node_type",
    "shape",
    "data_type",
    "chunk_grid",
    "chunk_key_encoding",
    "fill_value",
    "codecs",
    "attributes",
    "storage_transformers",
    "dimension_names",
];

pub(super) struct Layout {
    pub elements: Elements,
    /// `None` for text, and where the array states none.
    pub fill: Option<Value>,
    pub files: Files,
    /// What comes before the indexes in a file's name, if anything does.
    key_start: Option<&'static str>,
    separator: &'static str,
}

/// What each file of an array holds.
pub(super) enum Files {
    Chunks(Codecs),
    Shards(Sharding),
}

impl Layout {
    pub fn new(version: Version, array: &Json, data_type: DataType, rank: usize) -> Result<Self, Fault> {
        let fill = data_type.number().filter(|_| !array["fill_value"].is_null());
        let fill = fill.map(|number| number.value(&array["fill_value"]).ok_or(Fault::Malformed("fill_value")));
        let fill = fill.transpose()?;
        let cell = data_type.number().map(|number| nodata::filled(number.cell_type(), 1, fill));
        let elements = Elements { data_type, fill: cell.map(|cell| boxes::bytes(&cell).into()).unwrap_or_default() };
        let sides = |json: &Json| {
            let sides = whole_numbers(json).filter(|sides| sides.len() == rank && !sides.contains(&0));
            sides.ok_or(Fault::Malformed("shape of chunks"))
        };
        let (files, key_start, separator) = match version {
            Version::Two => {
                let codecs = Codecs::of_version_2(sides(&array["chunks"])?, &elements.data_type, array)?;
                (Files::Chunks(codecs), None, separator(&array["dimension_separator"], ".")?)
            }
            Version::Three => {
                refuse_extensions(array)?;
                let sides = match named(&array["chunk_grid"]).ok_or(Fault::Malformed("chunk_grid"))? {
                    ("regular", grid) => sides(&grid["chunk_shape"])?,
                    (other, _) => return Err(Fault::Unread(format!("the chunk grid {other:?}"))),
                };
                let files = Files::new(sides, &elements, &array["codecs"])?;
                match named(&array["chunk_key_encoding"]).ok_or(Fault::Malformed("chunk_key_encoding"))? {
                    ("default", keys) => (files, Some("c"), separator(&keys["separator"], "/")?),
                    ("v2", keys) => (files, None, separator(&keys["separator"], ".")?),
                    (other, _) => return Err(Fault::Unread(format!("the chunk key encoding {other:?}"))),
                }
            }
        };
        Ok(Self { elements, fill, files, key_start, separator })
    }

    /// Those of the smallest parts that can be read alone.
    pub fn chunks(&self) -> &Codecs {
        match &self.files {
            Files::Chunks(codecs) => codecs,
            Files::Shards(sharding) => &sharding.chunks,
        }
    }

    /// The name, within the array's folder, of the file that holds the chunk at this place.
    pub fn file_of(&self, place: &[u64]) -> String {
        let index = |dim: usize| match &self.files {
            Files::Chunks(_) => place[dim].to_string(),
            Files::Shards(sharding) => (place[dim] / sharding.counts[dim]).to_string(),
        };
        let parts = Vec::from_iter(self.key_start.map(String::from).into_iter().chain((0..place.len()).map(index)));
        if parts.is_empty() { "0".into() } else { parts.join(self.separator) }
    }
}

impl Files {
    fn new(sides: Vec<u64>, elements: &Elements, codecs: &Json) -> Result<Self, Fault> {
        match named(&codecs[0]) {
            Some((SHARDING, configuration)) if codecs.get(1).is_none() => {
                Sharding::new(&sides, elements, configuration, 0).map(Self::Shards)
            }
            _ => Codecs::of_version_3(sides, elements, codecs, 0).map(Self::Chunks),
        }
    }
}

fn separator(stated: &Json, usual: &'static str) -> Result<&'static str, Fault> {
    let known = [".", "/"].into_iter().find(|&separator| *stated == separator);
    known.or(stated.is_null().then_some(usual)).ok_or(Fault::Malformed("separator"))
}

fn refuse_extensions(array: &Json) -> Result<(), Fault> {
    if let Some(transformer) = array["storage_transformers"].get(0) {
        let name = named(transformer).map_or("", |(name, _)| name);
        return Err(Fault::Unread(format!("the storage transformer {name:?}")));
    }
    let mut members = array.as_object().into_iter().flatten();
    match members.find(|(name, value)| !MEMBERS.contains(&name.as_str()) && value["must_understand"] != false) {
        Some((name, _)) => Err(Fault::Unread(format!("the extension {name:?}"))),
        None => Ok(()),
    }
}
