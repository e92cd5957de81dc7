//! Reads an array's list of codecs as the steps that turn a stored chunk into its elements.

use std::ops::Range;

use super::data_type::{DataType, Number};
use super::filters::{Checksum, Conversion};
use super::json::{Fault, Json, named, whole_numbers};
use super::shards::{SHARDING, Sharding};
use crate::formats::cf::boxes::{self, Strides};
use crate::model::cells::CellType;

/// For a chunk once it is decoded. Real ones stay below 200 MB, the size that Dask's users are told to aim for.
pub(super) const MAX_CHUNK_BYTES: u64 = 1 << 30;
/// For a chunk of texts of varying length.
const MAX_TEXTS_BYTES: u64 = 16 << 20;
const MAX_CODECS: usize = 16;

/// What undoes one codec.
pub(super) enum Decoding {
    Blosc,
    Zstd,
    Gzip,
    Zlib,
    Lz4,
    Unshuffle(usize),
    Verify {
        checksum: Checksum,
        is_first: bool,
    },
    /// Reverses the bytes of each number of this size.
    Swap(usize),
    Convert(Conversion),
    AddUp(CellType),
    Unshard(Box<Sharding>),
}

/// What the elements of an array are.
#[derive(Clone)]
pub(super) struct Elements {
    pub data_type: DataType,
    /// The bytes of the fill value as a cell; none for text.
    pub fill: Vec<u8>,
}

/// How the chunks of one shape are stored.
pub(super) struct Codecs {
    pub sides: Vec<u64>,
    /// The dimensions of a decoded chunk, from the slowest to the fastest.
    pub order: Vec<usize>,
    /// The size of a decoded chunk. For texts of varying length it is a limit.
    pub bytes: usize,
    /// In the writer's order, each with the most bytes that it gives.
    pub steps: Vec<(Decoding, usize)>,
    /// The most bytes that a stored chunk can have.
    pub most_stored: usize,
    /// Every stored chunk has just that many.
    pub has_fixed_size: bool,
    /// The type of the numbers that the next codec gets; `None` for text.
    number: Option<Number>,
}

impl Codecs {
    /// For chunks that are stored as they are.
    fn plain(sides: Vec<u64>, data_type: &DataType) -> Result<Self, Fault> {
        let cells = boxes::product(sides.iter().copied());
        let number = data_type.number();
        let bytes = match (data_type, number) {
            (_, Some(number)) => cells.saturating_mul(number.cell_type().bytes() as u64),
            (&DataType::Bytes(each) | &DataType::Utf32(each), _) => cells.saturating_mul(each as u64),
            _ => MAX_TEXTS_BYTES,
        };
        let (order, bytes) = ((0..sides.len()).collect(), within_limit(bytes)?);
        Ok(Self { sides, order, bytes, steps: Vec::new(), most_stored: bytes, has_fixed_size: true, number })
    }

    /// From a `.zarray`.
    pub fn of_version_2(sides: Vec<u64>, data_type: &DataType, array: &Json) -> Result<Self, Fault> {
        let mut codecs = Self::plain(sides, data_type)?;
        match array["order"].as_str() {
            Some("C") => {}
            Some("F") => codecs.order.reverse(),
            _ => return Err(Fault::Malformed("order")),
        }
        codecs.widen_halves();
        codecs.swap_if(is_big_endian(&array["dtype"]), codecs.word_bytes(data_type));
        for codec in list(&array["filters"])?.iter().chain([&array["compressor"]]).filter(|codec| !codec.is_null()) {
            let (name, configuration) = named(codec).ok_or(Fault::Malformed("codec"))?;
            codecs.add(name, configuration, true)?;
        }
        Ok(codecs)
    }

    /// From a list of `codecs`, which lies within `depth` shards.
    pub fn of_version_3(sides: Vec<u64>, elements: &Elements, codecs: &Json, depth: usize) -> Result<Self, Fault> {
        let all: Option<Vec<_>> = list(codecs)?.iter().map(named).collect();
        let all = all.ok_or(Fault::Malformed("codec"))?;
        let mut codecs = Self::plain(sides, &elements.data_type)?;
        if all.iter().all(|&(name, _)| name != SHARDING) {
            codecs.widen_halves();
        }
        for (name, configuration) in all {
            match name {
                "transpose" => codecs.transpose(&configuration["order"])?,
                "bytes" | "endian" => {
                    let is_big = configuration["endian"] == "big";
                    if !is_big && !configuration["endian"].is_null() && configuration["endian"] != "little" {
                        return Err(Fault::Malformed("endian"));
                    }
                    codecs.swap_if(is_big, codecs.word_bytes(&elements.data_type));
                }
                SHARDING if codecs.steps.is_empty() && codecs.number.is_some() => {
                    let sides = Vec::from_iter(codecs.order.iter().map(|&dim| codecs.sides[dim]));
                    let sharding = Sharding::new(&sides, elements, configuration, depth)?;
                    let most = sharding.most_stored().min(2 * MAX_CHUNK_BYTES) as usize;
                    codecs.push(Decoding::Unshard(sharding.into()), most);
                    codecs.has_fixed_size = false;
                }
                SHARDING => return Err(Fault::Unread("a shard of filtered values or of texts".into())),
                _ => codecs.add(name, configuration, false)?,
            }
        }
        Ok(codecs)
    }

    /// The cells of the chunk at this place, with any that pass the array's end, and how they lie once it is decoded.
    pub fn slab_at(&self, place: &[u64]) -> (Vec<Range<u64>>, Strides) {
        let slab = Vec::from_iter(place.iter().zip(&self.sides).map(|(index, side)| index * side..(index + 1) * side));
        let strides = Strides::in_order(&slab, self.order.iter().copied());
        (slab, strides)
    }

    /// `stored` is the most bytes that the codec makes of what it gets.
    fn push(&mut self, step: Decoding, stored: usize) {
        self.steps.push((step, std::mem::replace(&mut self.most_stored, stored)));
    }

    fn widen_halves(&mut self) {
        if self.number == Some(Number::Half) {
            self.push(Decoding::Convert(Conversion::plain(Number::Half, CellType::F32)), self.most_stored / 2);
        }
    }

    /// The size of what has a byte order.
    fn word_bytes(&self, data_type: &DataType) -> usize {
        if let DataType::Utf32(_) = data_type { 4 } else { self.number.map_or(1, Number::bytes) }
    }

    fn swap_if(&mut self, is_big_endian: bool, word_bytes: usize) {
        if word_bytes > 1 && is_big_endian != cfg!(target_endian = "big") {
            self.push(Decoding::Swap(word_bytes), self.most_stored);
        }
    }

    fn transpose(&mut self, order: &Json) -> Result<(), Fault> {
        let dims = 0..self.order.len() as u64;
        // Early writers give a letter, as version 2 does.
        let order = match order.as_str() {
            Some("C") => dims.clone().collect(),
            Some("F") => dims.clone().rev().collect(),
            _ => whole_numbers(order).unwrap_or_default(),
        };
        if order.len() != self.order.len() || !dims.into_iter().all(|dim| order.contains(&dim)) {
            return Err(Fault::Malformed("transpose"));
        }
        self.order = order.into_iter().map(|dim| self.order[dim as usize]).collect();
        Ok(())
    }

    /// A codec that both versions have. In version 2, a filter's types say what byte order it works in.
    fn add(&mut self, full_name: &str, configuration: &Json, has_byte_orders: bool) -> Result<(), Fault> {
        let name = full_name.strip_prefix("numcodecs.").unwrap_or(full_name);
        let verify = |checksum, usual_location| {
            let is_first = configuration["location"].as_str().unwrap_or(usual_location) == "start";
            Decoding::Verify { checksum, is_first }
        };
        let step = match name {
            "blosc" => Decoding::Blosc,
            "zstd" => Decoding::Zstd,
            "gzip" => Decoding::Gzip,
            "zlib" => Decoding::Zlib,
            "lz4" => Decoding::Lz4,
            "crc32" => verify(Checksum::Crc32, "start"),
            "adler32" => verify(Checksum::Adler32, "start"),
            "crc32c" => verify(Checksum::Crc32c, "end"),
            "fletcher32" => verify(Checksum::Fletcher32, "end"),
            "shuffle" => {
                // The NetCDF library writes the size as text, and 0 for that of a cell.
                let stated = super::data_type::number(&configuration["elementsize"]).map(|size| size.to_f64() as usize);
                Decoding::Unshuffle(stated.filter(|&size| size > 0).or(self.number.map(Number::bytes)).unwrap_or(1))
            }
            // Rounding is not undone, and texts are told apart once their chunk is decoded.
            "bitround" => return Ok(()),
            "vlen-utf8" | "vlen-bytes" if self.number.is_none() => return Ok(()),
            "delta" | "fixedscaleoffset" | "quantize" | "astype" => {
                return self.add_filter(name, configuration, has_byte_orders);
            }
            _ => return Err(Fault::Unread(format!("the codec {full_name:?}"))),
        };
        let added = match step {
            Decoding::Unshuffle(_) => 0,
            Decoding::Verify { .. } => Checksum::BYTES,
            _ => {
                self.has_fixed_size = false;
                // Room for what a compressor fails to shrink.
                self.bytes / 4 + 1024
            }
        };
        self.push(step, self.most_stored + added);
        Ok(())
    }

    fn add_filter(&mut self, name: &str, configuration: &Json, has_byte_orders: bool) -> Result<(), Fault> {
        let keys = if name == "astype" { ["decode_dtype", "encode_dtype"] } else { ["dtype", "astype"] };
        let [given_type, stored_type] = keys.map(|key| &configuration[key]);
        let stored_type = if stored_type.is_null() { given_type } else { stored_type };
        let number = |json: &Json| match json.is_null() {
            true => self.number.ok_or(Fault::Malformed("filter")),
            false => DataType::parse(json)?.number().ok_or(Fault::Malformed("filter")),
        };
        let (given, stored) = (number(given_type)?, number(stored_type)?);
        let [scale, offset] = match name {
            "fixedscaleoffset" => ["scale", "offset"].map(|key| configuration[key].as_f64()),
            _ => [Some(1.0), Some(0.0)],
        };
        let (scale, offset) = scale.filter(|&scale| scale != 0.0).zip(offset).ok_or(Fault::Malformed("scale"))?;
        let are_integers = !given.cell_type().is_float() && !stored.cell_type().is_float();
        let has_same_bits = given == stored || (are_integers && given.bytes() == stored.bytes());
        let converts = !has_same_bits || (scale, offset) != (1.0, 0.0);
        if given == Number::Half && (converts || name == "delta") {
            return Err(Fault::Unread(format!("the codec {name:?} on float16")));
        }
        self.swap_if(has_byte_orders && is_big_endian(given_type), given.bytes());
        if name == "delta" {
            self.push(Decoding::AddUp(given.cell_type()), self.most_stored);
        }
        if converts {
            let bytes = within_limit((self.most_stored / given.bytes()) as u64 * stored.bytes() as u64)?;
            self.push(Decoding::Convert(Conversion { from: stored, to: given.cell_type(), scale, offset }), bytes);
        }
        self.swap_if(has_byte_orders && is_big_endian(stored_type), stored.bytes());
        self.number = Some(stored);
        Ok(())
    }
}

fn within_limit(bytes: u64) -> Result<usize, Fault> {
    if bytes > MAX_CHUNK_BYTES {
        return Err(Fault::TooLarge(format!("a chunk has {bytes} bytes, and the limit is {MAX_CHUNK_BYTES}")));
    }
    Ok(bytes as usize)
}

/// GDAL leaves out an empty list.
fn list(codecs: &Json) -> Result<&[Json], Fault> {
    match codecs {
        Json::Null => Ok(&[]),
        Json::Array(codecs) if codecs.len() <= MAX_CODECS => Ok(codecs),
        _ => Err(Fault::Malformed("list of codecs")),
    }
}

fn is_big_endian(numpy_type: &Json) -> bool {
    numpy_type.as_str().is_some_and(|text| text.starts_with('>'))
}
