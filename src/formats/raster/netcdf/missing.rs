//! Which stored values are missing, by a variable's attributes and the format's defaults.

use super::variable::Variable;
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::nodata;

pub(super) struct Missing {
    /// The stored type, or its twin where `_Unsigned` says so.
    pub cell_type: CellType,
    pub nodata: Option<Value>,
    others: Vec<Value>,
    valid_range: [f64; 2],
}

impl Missing {
    pub fn new(variable: &Variable, stored_type: CellType) -> Self {
        let cell_type = match (variable.text("_Unsigned").map(|flag| flag.eq_ignore_ascii_case("true")), stored_type) {
            (Some(true), CellType::I8) => CellType::U8,
            (Some(true), CellType::I16) => CellType::U16,
            (Some(true), CellType::I32) => CellType::U32,
            (Some(true), CellType::I64) => CellType::U64,
            (Some(false), CellType::U8) => CellType::I8,
            _ => stored_type,
        };
        let as_cell = |value: Value| match nodata::in_type(value, stored_type) {
            Some(stored) => reinterpret(nodata::filled(stored_type, 1, Some(stored)), cell_type).get(0),
            None => nodata::in_type(value, cell_type),
        };
        let [fill, missing] = ["_FillValue", "missing_value"].map(|attribute| variable.values(attribute));
        let unwritten = default_fill(stored_type).filter(|_| fill.is_empty());
        let mut markers = fill.into_iter().chain(missing).chain(unwritten).filter_map(as_cell);
        let nodata = markers.next();
        let others = markers.filter(|&marker| !nodata::is_nodata(marker, nodata)).collect();

        let (scale, offset) = variable.packing();
        let mut valid_range = [f64::NEG_INFINITY, f64::INFINITY];
        let bounds = match variable.values("valid_range")[..] {
            [least, most] => [Some(least), Some(most)],
            _ => ["valid_min", "valid_max"].map(|attribute| variable.values(attribute).first().copied()),
        };
        for (side, bound) in bounds.into_iter().enumerate().filter_map(|(side, bound)| Some((side, bound?))) {
            let is_float = matches!(bound, Value::Float32(_) | Value::Float64(_));
            if is_float && !cell_type.is_float() && (scale, offset) != (1.0, 0.0) {
                // Floats on packed integers are in unpacked units.
                valid_range[side ^ usize::from(scale < 0.0)] = ((bound.to_f64() - offset) / scale).round();
            } else {
                valid_range[side] = as_cell(bound).unwrap_or(bound).to_f64();
            }
        }
        if valid_range[0] > valid_range[1] {
            valid_range = [f64::NEG_INFINITY, f64::INFINITY];
        }
        Self { cell_type, nodata, others, valid_range }
    }

    /// Masks what the nodata value does not cover.
    pub fn mask(&self, block: &mut CellBlock) {
        let [least, most] = self.valid_range;
        if !self.others.is_empty() || least.is_finite() || most.is_finite() {
            nodata::mask_where(block, |cell| {
                cell.to_f64() < least || cell.to_f64() > most || self.others.contains(&cell)
            });
        }
    }
}

/// What cells that were never written hold. Bytes use their whole range, so theirs marks nothing.
fn default_fill(cell_type: CellType) -> Option<Value> {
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

/// The same bits in a type of the same size.
pub(super) fn reinterpret(cells: Cells, cell_type: CellType) -> Cells {
    if cells.cell_type() == cell_type {
        return cells;
    }
    let raw: Vec<u64> = with_cells!(cells, cells => cells.into_iter().map(Cell::to_raw).collect());
    let mut twins = Cells::zeroed(cell_type, 0);
    with_cells!(&mut twins, twins => *twins = raw.into_iter().map(Cell::from_raw).collect());
    twins
}
