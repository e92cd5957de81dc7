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

/// Masks the cells that a nodata means, though they are not quite equal to it.
pub(crate) fn mask_rounded(block: &mut CellBlock, nodata: Option<Value>) {
    let Some(exact) = nodata.map(Value::to_f64) else { return };
    if exact.abs() >= HUGE {
        mask_near(block, exact);
    } else if block.cells.cell_type() == CellType::F64
        && let Some(twin) = float32_twin(exact)
    {
        mask_where(block, |cell| cell.to_f64() == twin);
    }
}

/// What a number becomes by going through a float32, or was before it did: -9999.900390625 and -9999.9.
fn float32_twin(number: f64) -> Option<f64> {
    let single = number as f32;
    let twin = if f64::from(single) == number { single.to_string().parse().ok()? } else { f64::from(single) };
    // A small whole number is likely to be a measurement.
    let may_be_marker = twin.fract() != 0.0 || twin.abs() > f64::from(1 << f32::MANTISSA_DIGITS);
    (single.is_normal() && twin != number && may_be_marker).then_some(twin)
}

/// For a huge nodata that was written with too few digits, such as `-3.40282e+38`.
fn mask_near(block: &mut CellBlock, exact: f64) {
    let largest = if block.cells.cell_type() == CellType::F32 { f32::MAX.into() } else { f64::MAX };
    let near = exact.clamp(-largest, largest);
    // Next to the type's limit, people write as little as -3.4e38.
    let tolerance = near.abs() * if near.abs() > largest * 0.99 { 1e-2 } else { 1e-5 };
    mask_where(block, |cell| cell.to_f64() != exact && (cell.to_f64() - near).abs() <= tolerance);
}
