//! What stored values mean: their sign, their scale, which are missing, and the classes that they stand for.

use std::ops::RangeInclusive;

use super::description::as_written;
use super::variable::{Scaling, Variable};
use crate::model::cells::{CellBlock, CellType, Cells, Value};
use crate::model::classes::ClassNames;
use crate::model::nodata;

const ANY: RangeInclusive<f64> = f64::NEG_INFINITY..=f64::INFINITY;

pub(super) struct Meaning {
    /// The type of the values, or its twin with the other sign.
    pub cell_type: CellType,
    pub scaling: Scaling,
    pub nodata: Option<Value>,
    pub classes: ClassNames,
    other_markers: Vec<Value>,
    /// What markers became when they were unpacked.
    marked_ranges: Vec<RangeInclusive<f64>>,
    valid_range: RangeInclusive<f64>,
    /// For unsigned values that were unpacked as signed ones.
    mend: Option<Mend>,
}

/// Values on the far side of `zero` are a whole `turn` of their type out.
struct Mend {
    zero: f64,
    turn: f64,
}

impl Meaning {
    /// `cell_type` is that of the values as they are read.
    pub fn new(variable: Variable, cell_type: CellType) -> Self {
        match variable.decoded_from {
            Some(stored_type) if cell_type.is_float() => {
                Self::stored(variable, stored_type).decoded(variable, stored_type, cell_type)
            }
            _ => Self::stored(variable, cell_type),
        }
    }

    fn stored(variable: Variable, stored_type: CellType) -> Self {
        let attributes = &variable.attributes;
        let scaling = variable.scaling();
        let bounds = match attributes.values("valid_range")[..] {
            [least, most] => [Some(least), Some(most)],
            _ => ["valid_min", "valid_max"].map(|name| attributes.values(name).first().copied()),
        };
        let cell_type = match variable.word("_Unsigned").as_str() {
            "true" => unsigned(stored_type),
            "false" if stored_type == CellType::U8 => CellType::I8,
            "" if bounds_are_unsigned(bounds, stored_type) => unsigned(stored_type),
            _ => stored_type,
        };
        let as_cell = |value: Value| match nodata::in_type(value, stored_type) {
            Some(stored) => Some(cell_type.cell_of(stored.to_raw())),
            None => nodata::in_type(value, cell_type),
        };

        let mut declared = attributes.values("_FillValue");
        let unwritten = default_fill(stored_type).filter(|_| declared.is_empty() && variable.has_default_fill);
        declared.extend(attributes.values("missing_value"));
        declared.extend(unwritten);
        let mut markers = declared.into_iter().flat_map(|marker| spellings(marker, cell_type)).filter_map(as_cell);
        let nodata = markers.next();
        let mut other_markers: Vec<_> = markers.filter(|&marker| !nodata::is_nodata(marker, nodata)).collect();
        other_markers.dedup();

        let mut limits = [*ANY.start(), *ANY.end()];
        for (side, bound) in bounds.into_iter().enumerate() {
            let Some(bound) = bound else { continue };
            let is_float = matches!(bound, Value::Float32(_) | Value::Float64(_));
            if is_float && !cell_type.is_float() && scaling != Scaling::NONE {
                // Floats on packed integers are in unpacked units.
                let side = if scaling.scale < 0.0 { 1 - side } else { side };
                limits[side] = ((bound.to_f64() - scaling.offset) / scaling.scale).round();
            } else {
                let spelled =
                    spellings(bound, cell_type).into_iter().map(|bound| as_cell(bound).unwrap_or(bound).to_f64());
                limits[side] = spelled.reduce(if side == 0 { f64::min } else { f64::max }).unwrap_or(limits[side]);
            }
        }
        let valid_range = if limits[0] <= limits[1] { limits[0]..=limits[1] } else { ANY };
        let classes = flags(variable).into_iter().map(|(value, name)| (as_cell(value).unwrap_or(value), name));
        let classes = classes.collect::<ClassNames>().scaled(scaling.scale, scaling.offset);
        Self { cell_type, scaling, nodata, classes, other_markers, marked_ranges: Vec::new(), valid_range, mend: None }
    }

    /// The same meaning, for values that another program has unpacked. It may have left some missing ones in.
    fn decoded(self, variable: Variable, stored_type: CellType, cell_type: CellType) -> Self {
        let Self { scaling, .. } = self;
        // Unpacking rounds, so each stored value stands for a small range.
        let slack = |stored: f64| match stored_type.is_float() {
            true if scaling == Scaling::NONE || stored.is_infinite() => 0.0,
            true => stored.abs() * 4.0 * f64::from(f32::EPSILON),
            false => 0.5,
        };
        let unpacked = |least: f64, most: f64| {
            let [a, b] = [least - slack(least), most + slack(most)].map(|stored| scaling.unpack(stored));
            a.min(b)..=a.max(b)
        };
        let markers = self.nodata.iter().chain(&self.other_markers).map(|marker| marker.to_f64());
        let is_unmended = self.cell_type != stored_type && !variable.attributes.has("_Unsigned");
        let turn = 256f64.powi(stored_type.bytes() as i32) * scaling.scale;
        Self {
            cell_type,
            scaling: Scaling::NONE,
            nodata: None,
            other_markers: Vec::new(),
            marked_ranges: markers.filter(|marker| !marker.is_nan()).map(|marker| unpacked(marker, marker)).collect(),
            valid_range: unpacked(*self.valid_range.start(), *self.valid_range.end()),
            mend: is_unmended.then(|| Mend { zero: scaling.unpack(-0.5), turn }),
            classes: self.classes,
        }
    }

    /// Masks what the nodata value does not cover.
    pub fn block(&self, mut cells: Cells) -> CellBlock {
        match (&self.mend, &mut cells) {
            (Some(mend), Cells::F32(cells)) => {
                cells.iter_mut().for_each(|cell| *cell = mend.apply((*cell).into()) as f32)
            }
            (Some(mend), Cells::F64(cells)) => cells.iter_mut().for_each(|cell| *cell = mend.apply(*cell)),
            _ => {}
        }
        let mut block = CellBlock::new(cells);
        for &marker in &self.other_markers {
            nodata::mask_where(&mut block, |cell| cell == marker);
        }
        for range in &self.marked_ranges {
            nodata::mask_where(&mut block, |cell| range.contains(&cell.to_f64()));
        }
        if self.valid_range != ANY {
            let (least, most) = self.valid_range.clone().into_inner();
            nodata::mask_where(&mut block, |cell| cell.to_f64() < least || cell.to_f64() > most);
        }
        nodata::mask_rounded(&mut block, self.nodata);
        block
    }
}

impl Mend {
    fn apply(&self, value: f64) -> f64 {
        if (value - self.zero) * self.turn < 0.0 { value + self.turn } else { value }
    }
}

/// A `float32` attribute of `float64` cells stands for its own value, and for the decimal that it was rounded from.
fn spellings(value: Value, cell_type: CellType) -> Vec<Value> {
    match (value, cell_type) {
        (Value::Float32(_), CellType::F64) => vec![value, Value::Float64(as_written(value))],
        _ => vec![value],
    }
}

fn unsigned(cell_type: CellType) -> CellType {
    match cell_type {
        CellType::I8 => CellType::U8,
        CellType::I16 => CellType::U16,
        CellType::I32 => CellType::U32,
        CellType::I64 => CellType::U64,
        other => other,
    }
}

/// The classic format has only signed types, and a valid range such as 0 to 255 says that they are not meant so.
fn bounds_are_unsigned([least, most]: [Option<Value>; 2], stored_type: CellType) -> bool {
    let Some(most) = most.and_then(Value::to_integer) else { return false };
    let count = 1i128 << (8 * stored_type.bytes());
    // In the variable's own type, the bound has wrapped round too.
    let most = if most < 0 && least.is_some() { most + count } else { most };
    // Wider types may have their bounds in unpacked units, so only one near the type's end counts.
    let lowest = (count - 256).max(count / 2);
    least.is_none_or(|least| least.to_f64() >= 0.0) && (lowest..count).contains(&most)
}

/// What cells that were never written hold. Bytes use their whole range, so theirs marks nothing.
pub(crate) fn default_fill(cell_type: CellType) -> Option<Value> {
    match cell_type {
        CellType::I8 | CellType::U8 => None,
        CellType::I16 => Some((-i16::MAX).into()),
        CellType::U16 => Some(u16::MAX.into()),
        CellType::I32 => Some((-i32::MAX).into()),
        CellType::U32 => Some(u32::MAX.into()),
        CellType::I64 => Some((1 - i64::MAX).into()),
        CellType::U64 => Some((u64::MAX - 1).into()),
        CellType::F32 | CellType::F64 => Some(9.969_209_968_386_869e36.into()),
    }
}

/// `flag_values` with their `flag_meanings`. Masks of bits name no whole values.
fn flags(variable: Variable<'_>) -> Vec<(Value, &str)> {
    let values = variable.attributes.values("flag_values");
    let meanings =
        variable.text("flag_meanings").filter(|_| !variable.attributes.has("flag_masks")).unwrap_or_default();
    // CF puts blanks between the names, and other writers let names have blanks.
    let separators: [&[char]; 4] = [&['\n'], &[','], &[';'], &[' ', '\t', '\n']];
    let names = |separator: &[char]| meanings.split(separator).map(str::trim).filter(|name| !name.is_empty()).collect();
    let names: Option<Vec<_>> = separators.into_iter().map(names).find(|names: &Vec<_>| names.len() == values.len());
    values.into_iter().zip(names.unwrap_or_default()).collect()
}
