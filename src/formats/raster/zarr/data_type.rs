//! The types of an array's elements, and single values of them in JSON.

use half::f16;

use super::json::{Fault, Json, named};
use crate::model::cells::{CellType, Value};
use crate::model::nodata;

/// The longest name in a coordinate of names.
const MAX_TEXT_BYTES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    Cell(CellType),
    /// Read as `f32`.
    Half,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum DataType {
    Number(Number),
    Bool,
    /// NumPy's dates and durations, with their units as CF spells them.
    Time(String),
    /// Of this many bytes each, padded with zeros.
    Bytes(usize),
    Utf32(usize),
    /// Each has its length before it.
    Varying,
}

impl Number {
    /// From `float32` or `<f4`.
    pub fn parse(text: &str) -> Option<Self> {
        let short = |cell_type: CellType| format!("{}{}", &cell_type.name()[..1], cell_type.bytes());
        let text = text.trim_start_matches(['<', '>', '|', '=']);
        let cell_type = CellType::ALL.into_iter().find(|&own| own.name() == text || short(own) == text);
        cell_type.map(Self::Cell).or(matches!(text, "float16" | "f2").then_some(Self::Half))
    }

    pub fn bytes(self) -> usize {
        match self {
            Self::Cell(cell_type) => cell_type.bytes(),
            Self::Half => 2,
        }
    }

    /// The type that it is read as.
    pub fn cell_type(self) -> CellType {
        match self {
            Self::Cell(cell_type) => cell_type,
            Self::Half => CellType::F32,
        }
    }

    /// A fill value, as a cell.
    pub fn value(self, json: &Json) -> Option<Value> {
        let value = match json {
            Json::Bool(flag) => Value::Int((*flag).into()),
            Json::String(text) if text == "NaT" => Value::Int(i64::MIN),
            Json::String(text) if let Some(digits) = text.strip_prefix("0x") => {
                let bits = u64::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 2 * self.bytes())?;
                match self {
                    Self::Cell(cell_type) => cell_type.cell_of(bits),
                    Self::Half => f16::from_bits(bits as u16).to_f32().into(),
                }
            }
            _ => number(json)?,
        };
        match self {
            Self::Cell(cell_type) => nodata::in_type(value, cell_type),
            Self::Half => Some(f16::from_f64(value.to_f64()).to_f32().into()),
        }
    }
}

/// Also from text, such as `NaN` or a number too long for some parsers.
pub(super) fn number(json: &Json) -> Option<Value> {
    let whole = json.as_i64().map(Value::Int).or(json.as_u64().map(Value::UInt));
    whole.or(json.as_f64().map(Value::Float64)).or_else(|| json.as_str()?.parse().ok())
}

impl DataType {
    /// From version 2's `dtype`, such as `<f4`, or version 3's `data_type`.
    pub fn parse(json: &Json) -> Result<Self, Fault> {
        let known = named(json).and_then(|(name, configuration)| Self::of_name(name, configuration));
        known.ok_or_else(|| Fault::Unread(format!("the data type {json}")))
    }

    fn of_name(name: &str, configuration: &Json) -> Option<Self> {
        let sound = |bytes: u64| usize::try_from(bytes).ok().filter(|bytes| (1..=MAX_TEXT_BYTES).contains(bytes));
        let length = || sound(configuration["length_bytes"].as_u64()?);
        let multiple = || Some(format!("{}{}", configuration["scale_factor"], configuration["unit"].as_str()?));
        match name.trim_start_matches(['<', '>', '|']) {
            "bool" | "b1" => Some(Self::Bool),
            "string" | "bytes" | "variable_length_bytes" | "O" => Some(Self::Varying),
            "null_terminated_bytes" => length().map(Self::Bytes),
            "fixed_length_utf32" => length().filter(|bytes| bytes % 4 == 0).map(Self::Utf32),
            "numpy.datetime64" => Self::of_times(&multiple()?, true),
            "numpy.timedelta64" => Self::of_times(&multiple()?, false),
            code if let Some(unit) = code.strip_prefix("M8[") => Self::of_times(unit.strip_suffix(']')?, true),
            code if let Some(unit) = code.strip_prefix("m8[") => Self::of_times(unit.strip_suffix(']')?, false),
            code if let Some(bytes) = code.strip_prefix('S') => sound(bytes.parse().ok()?).map(Self::Bytes),
            code if let Some(letters) = code.strip_prefix('U') => {
                sound(4 * u64::from(letters.parse::<u32>().ok()?)).map(Self::Utf32)
            }
            _ => Number::parse(name).map(Self::Number),
        }
    }

    /// `unit` is as NumPy has it: `ns`, or `6h`.
    fn of_times(unit: &str, are_dates: bool) -> Option<Self> {
        let (multiple, unit) = unit.split_at(unit.find(|letter: char| !letter.is_ascii_digit())?);
        let unit = match unit {
            "Y" => "years",
            "M" => "months",
            "W" => "weeks",
            "D" => "days",
            "h" => "hours",
            "m" => "minutes",
            "s" => "seconds",
            "ms" => "milliseconds",
            "us" | "μs" => "microseconds",
            "ns" => "nanoseconds",
            _ => return None,
        };
        let span = if matches!(multiple, "" | "1") { unit.into() } else { format!("{multiple} {unit}") };
        Some(Self::Time(if are_dates { format!("{span} since 1970-01-01") } else { span }))
    }

    /// `None` for text.
    pub fn number(&self) -> Option<Number> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Bool => Some(Number::Cell(CellType::U8)),
            Self::Time(_) => Some(Number::Cell(CellType::I64)),
            Self::Bytes(_) | Self::Utf32(_) | Self::Varying => None,
        }
    }

    /// The first `count` texts of a decoded chunk.
    pub fn texts(&self, chunk: &[u8], count: usize) -> Option<Vec<String>> {
        let lossy = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let letter = |&code: &[u8; 4]| char::from_u32(u32::from_ne_bytes(code)).unwrap_or(char::REPLACEMENT_CHARACTER);
        let mut rest = if *self == Self::Varying { chunk.get(4..)? } else { chunk };
        let mut next = || {
            let text = match *self {
                Self::Bytes(len) => lossy(rest.split_off(..len)?),
                Self::Utf32(len) => rest.split_off(..len)?.as_chunks().0.iter().map(letter).collect(),
                _ => {
                    let len = u32::from_le_bytes(*rest.split_off(..4)?.first_chunk()?);
                    lossy(rest.split_off(..len as usize)?)
                }
            };
            Some(text.trim_end_matches('\0').to_owned())
        };
        (0..count).map(|_| next()).collect()
    }
}
