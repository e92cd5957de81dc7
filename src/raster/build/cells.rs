//! Takes a source's cells leaf by leaf, and decides which are valid.

use std::path::Path;

use super::Encoding;
use super::tile::TILE_SIDE;
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::error::{Error, Result};
use crate::model::nodata;
use crate::model::source::{RasterSource, RasterSpec};
use crate::model::window::Window;
use crate::raster::mask::Mask;
use crate::raster::node::{LEAF_CELLS, LEAF_SIDE, Place};

/// What is masked and rounded.
#[derive(Clone)]
pub(super) struct Cleaning {
    /// The nodata value to record, in the raster's own type.
    pub nodata: Option<Value>,
    /// The raw cell that stands for the invalid ones.
    pub fill: u64,
    /// Until the raster's first NaN is seen, which then becomes the fill and so needs no exceptions.
    awaits_nan: bool,
    own_nodata: Option<Value>,
    encoding: Encoding,
}

impl Cleaning {
    pub fn new(spec: &RasterSpec, encoding: &Encoding) -> Self {
        fn typed<T: Cell>(_: &[T], value: Option<Value>) -> Option<(Value, u64)> {
            T::from_value(value?).map(|cell| (cell.into(), cell.to_raw()))
        }
        let typed = |value| with_cells!(&Cells::zeroed(spec.cell_type, 0), cells => typed(cells, value));
        let nodata = typed(spec.nodata).or(encoding.nodata.iter().find_map(|&extra| typed(Some(extra))));
        let (fill_value, fill) = nodata.or(typed(Some(f64::NAN.into()))).unwrap_or((Value::Int(0), 0));
        let awaits_nan = fill_value.to_f64().is_nan();
        Self {
            nodata: nodata.map(|nodata| nodata.0),
            fill,
            awaits_nan,
            own_nodata: spec.nodata,
            encoding: encoding.clone(),
        }
    }
}

/// A row of tiles.
pub(super) struct Band {
    block: CellBlock,
    pub window: Window,
    cleaning: Cleaning,
}

/// One leaf's cells.
pub(super) struct RawLeaf {
    /// 0 where not valid.
    pub raws: [u64; LEAF_CELLS],
    pub valid: Mask,
    /// Cells whose bits neither a key nor the fill would give back.
    pub exceptions: Vec<(u64, Mask)>,
}

impl Band {
    pub fn read(source: &mut dyn RasterSource, top: u64, cleaning: &mut Cleaning, origin: &Path) -> Result<Self> {
        let &RasterSpec { rows, cols, cell_type, .. } = source.spec();
        let window = Window::new(top as i64..rows.min(top + TILE_SIDE as u64) as i64, 0..cols as i64);
        let mut block = source.read_rows(top, window.height() as u64)?;
        let (found, expected) = ((block.cells.len(), block.cells.cell_type()), (window.cells() as usize, cell_type));
        if found != expected || block.valid.as_ref().is_some_and(|valid| valid.len() != expected.0) {
            let cause = format!("the source gave {} {} cells for rows from {top}", found.0, found.1.name());
            let remedy = format!("give {} {} cells, and as many flags in any mask", expected.0, cell_type.name());
            return Err(Error::input(origin, cause, remedy));
        }
        for &extra in &cleaning.encoding.nodata {
            nodata::mask_rounded(&mut block, Some(extra));
        }
        if cleaning.awaits_nan
            && let Some(raw) =
                with_cells!(&block.cells, cells => cells.iter().find(|&&cell| is_nan(cell)).map(|cell| cell.to_raw()))
        {
            (cleaning.fill, cleaning.awaits_nan) = (raw, false);
        }
        Ok(Self { block, window, cleaning: cleaning.clone() })
    }

    #[inline(always)]
    pub fn leaf(&self, place: Place, out: &mut RawLeaf) {
        with_cells!(&self.block.cells, cells => self.typed_leaf(cells, place, out));
    }

    #[inline(always)]
    fn typed_leaf<T: Cell>(&self, band: &[T], place: Place, out: &mut RawLeaf) {
        let Cleaning { own_nodata, fill, ref encoding, .. } = self.cleaning;
        let own = own_nodata.and_then(T::from_value);
        let inside = place.window().intersection(self.window);
        let (mut cells, mut shown) = ([T::default(); LEAF_CELLS], Mask::of_window(place, inside));
        for (row, target) in cells.chunks_mut(LEAF_SIDE).enumerate().take(inside.height() as usize) {
            let start = ((inside.top - self.window.top + row as i64) * self.window.width() + inside.left) as usize;
            let source = start..start + inside.width() as usize;
            target[..source.len()].copy_from_slice(&band[source.clone()]);
            if let Some(valid) = &self.block.valid {
                shown.0[row] = valid[source].iter().rev().fold(0, |word, &is_valid| word << 1 | u16::from(is_valid));
            }
        }
        out.valid = shown & mask_where(&cells, |cell| !is_nan(cell) & (Some(cell) != own));
        for extra in encoding.nodata.iter().copied().filter_map(T::from_value) {
            out.valid = out.valid & mask_where(&cells, |cell| cell != extra);
        }
        out.exceptions.clear();
        let cell_type = self.block.cells.cell_type();
        if cell_type.is_float() {
            if let Some(digits) = encoding.precision {
                out.valid.cells().for_each(|cell| {
                    cells[cell] = rounded(cells[cell], digits, self.cleaning.nodata.and_then(T::from_value))
                });
            }
            let negative_zero = if cell_type == CellType::F32 { (-0f32).to_raw() } else { (-0f64).to_raw() };
            let is_odd_gap = |cell: T| (is_nan(cell) | (Some(cell) == own)) & (cell.to_raw() != fill);
            let odd = out.valid & mask_where(&cells, |cell| cell.to_raw() == negative_zero);
            for cell in (odd | shown & !out.valid & mask_where(&cells, is_odd_gap)).cells() {
                let raw = cells[cell].to_raw();
                let index = out.exceptions.iter().position(|known| known.0 == raw).unwrap_or_else(|| {
                    out.exceptions.push((raw, Mask::NONE));
                    out.exceptions.len() - 1
                });
                out.exceptions[index].1.insert(cell);
            }
        }
        for (raw, cell) in out.raws.iter_mut().zip(cells) {
            *raw = cell.to_raw();
        }
        (!out.valid).cells().for_each(|cell| out.raws[cell] = 0);
    }
}

#[inline(always)]
fn is_nan<T: Cell>(cell: T) -> bool {
    cell.into().to_f64().is_nan()
}

#[inline(always)]
fn mask_where<T: Cell>(cells: &[T; LEAF_CELLS], holds: impl Fn(T) -> bool) -> Mask {
    let mut mask = Mask::NONE;
    for (word, row) in mask.0.iter_mut().zip(cells.as_chunks::<LEAF_SIDE>().0) {
        for (col, &cell) in row.iter().enumerate() {
            *word |= u16::from(holds(cell)) << col;
        }
    }
    mask
}

/// A cell never rounds to `nodata`, which an export would show as missing: it goes to the next step on its side.
pub(crate) fn rounded<T: Cell>(cell: T, digits: u8, nodata: Option<T>) -> T {
    let (number, factor) = (cell.into().to_f64(), 10u64.pow(digits.into()) as f64);
    let mut scaled = (number * factor).round();
    if nodata.is_some() && T::from_value((scaled / factor).into()) == nodata {
        scaled += (number - scaled / factor).signum();
    }
    // Adding zero turns -0.0 into 0.0. A cell too large to have such digits stays as it is.
    T::from_value((scaled / factor + 0.0).into()).filter(|_| scaled.abs() < (1u64 << 53) as f64).unwrap_or(cell)
}
