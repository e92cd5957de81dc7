//! Nodata values and masks, in whatever type the cells have.

use super::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};

/// Past this size, a float is a marker and not a measurement.
const HUGE: f64 = 1e30;

/// `len` cells that hold `value`, or zero if there is none or the type cannot hold it.
pub(crate) fn filled(cell_type: CellType, len: usize, value: Option<Value>) -> Cells {
    let mut cells = Cells::zeroed(cell_type, len);
    with_cells!(&mut cells, cells => {
        if let Some(cell) = value.and_then(Cell::from_value) {
            cells.fill(cell);
        }
    });
    cells
}

/// `value` as a cell of this type holds it, if one can.
pub(crate) fn in_type(value: Value, cell_type: CellType) -> Option<Value> {
    let held = filled(cell_type, 1, Some(value)).get(0)?;
    (cell_type.is_float() || held.to_integer() == value.to_integer()).then_some(held)
}

/// Whether `cell` is `nodata`, where NaN equals NaN.
pub(crate) fn is_nodata(cell: Value, nodata: Option<Value>) -> bool {
    nodata.is_some_and(|nodata| cell == nodata || (cell.to_f64().is_nan() && nodata.to_f64().is_nan()))
}

/// Masks the cells for which `is_missing` holds, and adds no mask if there are none.
pub(crate) fn mask_where(block: &mut CellBlock, is_missing: impl Fn(Value) -> bool) {
    with_cells!(&block.cells, cells => {
        if cells.iter().fold(false, |any, &cell| any | is_missing(cell.into())) {
            let valid = block.valid.get_or_insert_with(|| vec![true; cells.len()]);
            valid.iter_mut().zip(cells).for_each(|(valid, &cell)| *valid &= !is_missing(cell.into()));
        }
    });
}

/// Masks the cells that a nodata such as `-3.40282e+38` means, though it was written with too few digits.
pub(crate) fn mask_rounded(block: &mut CellBlock, nodata: Option<Value>) {
    let Some(exact) = nodata.map(Value::to_f64).filter(|nodata| nodata.abs() >= HUGE) else { return };
    let largest = if block.cells.cell_type() == CellType::F32 { f32::MAX.into() } else { f64::MAX };
    let near = exact.clamp(-largest, largest);
    // Next to the type's limit, people write as little as -3.4e38.
    let tolerance = near.abs() * if near.abs() > largest * 0.99 { 1e-2 } else { 1e-5 };
    mask_where(block, |cell| cell.to_f64() != exact && (cell.to_f64() - near).abs() <= tolerance);
}
