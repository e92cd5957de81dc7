//! Takes a source's cells leaf by leaf, and decides which are valid.

use super::Encoding;
use super::reading::Read;
use crate::model::cells::{Cell, CellBlock, CellType, Value, with_cells};
use crate::model::nodata;
use crate::model::source::RasterSpec;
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
        let typed = |value: Value| nodata::in_type(value, spec.cell_type);
        let nodata = spec.nodata.into_iter().chain(encoding.nodata.iter().copied()).find_map(typed);
        let filled = nodata::filled(spec.cell_type, 1, nodata.or(Some(f64::NAN.into())));
        Self {
            nodata,
            fill: with_cells!(&filled, cells => cells[0].to_raw()),
            awaits_nan: with_cells!(&filled, cells => is_nan(cells[0])),
            own_nodata: spec.nodata,
            encoding: encoding.clone(),
        }
    }
}

/// The cells of some tiles side by side.
pub(super) struct Band {
    block: CellBlock,
    pub window: Window,
    /// Each with its wanted leaves.
    pub tiles: Vec<(Place, Mask)>,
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

impl Default for RawLeaf {
    fn default() -> Self {
        Self { raws: [0; LEAF_CELLS], valid: Mask::NONE, exceptions: Vec::new() }
    }
}

impl Band {
    pub fn new(Read { mut block, window, tiles }: Read, cleaning: &mut Cleaning) -> Self {
        for &extra in &cleaning.encoding.nodata {
            nodata::mask_rounded(&mut block, Some(extra));
        }
        if cleaning.awaits_nan
            && let Some(raw) = with_cells!(&block.cells, cells => first_nan(cells))
        {
            cleaning.fill = raw;
            cleaning.awaits_nan = false;
        }
        Self { block, window, tiles, cleaning: cleaning.clone() }
    }

    /// Some valid cells from all over the wanted leaves.
    pub fn sample(&self) -> Vec<u64> {
        const LEAVES: usize = 128;
        const EVERY: usize = 29;
        let wanted = self.tiles.iter().flat_map(|&(tile, leaves)| leaves.cells().map(move |at| tile.leaf_of_tile(at)));
        let leaves: Vec<Place> = wanted.filter(|leaf| !leaf.window().intersection(self.window).is_empty()).collect();
        let mut leaf = RawLeaf::default();
        let mut raws = Vec::new();
        for &place in leaves.iter().step_by(leaves.len() / LEAVES + 1) {
            self.leaf(place, &mut leaf);
            raws.extend(leaf.valid.cells().step_by(EVERY).map(|cell| leaf.raws[cell]));
        }
        raws
    }

    #[inline(always)]
    pub fn leaf(&self, place: Place, out: &mut RawLeaf) {
        with_cells!(&self.block.cells, cells => self.typed_leaf(cells, place, out));
    }

    #[inline(always)]
    fn typed_leaf<T: Cell>(&self, band: &[T], place: Place, out: &mut RawLeaf) {
        let Cleaning { own_nodata, nodata, ref encoding, .. } = self.cleaning;
        let own = own_nodata.and_then(T::from_value);
        let mut cells = [T::default(); LEAF_CELLS];
        let shown = self.copy_leaf(band, place, &mut cells);
        out.valid = shown & mask_where(&cells, |cell| !is_nan(cell) & (Some(cell) != own));
        for extra in encoding.nodata.iter().copied().filter_map(T::from_value) {
            out.valid = out.valid & mask_where(&cells, |cell| cell != extra);
        }
        out.exceptions.clear();
        if self.block.cells.cell_type().is_float() {
            if let Some(digits) = encoding.precision {
                for cell in out.valid.cells() {
                    cells[cell] = rounded(cells[cell], digits, nodata.and_then(T::from_value));
                }
            }
            self.find_exceptions(&cells, shown, own, out);
        }
        for (raw, cell) in out.raws.iter_mut().zip(cells) {
            *raw = cell.to_raw();
        }
        for cell in (!out.valid).cells() {
            out.raws[cell] = 0;
        }
    }

    /// Returns the cells that are on the raster and that the source does not mask.
    #[inline(always)]
    fn copy_leaf<T: Cell>(&self, band: &[T], place: Place, cells: &mut [T; LEAF_CELLS]) -> Mask {
        let inside = place.window().intersection(self.window);
        let width = inside.width() as usize;
        let stride = self.window.width() as usize;
        let first = (inside.top - self.window.top) as usize * stride + (inside.left - self.window.left) as usize;
        let mut shown = Mask::of_window(place, inside);
        for (row, target) in cells.as_chunks_mut::<LEAF_SIDE>().0.iter_mut().enumerate().take(inside.height() as usize)
        {
            let source = first + row * stride..first + row * stride + width;
            match band[source.clone()].first_chunk() {
                Some(whole) => *target = *whole,
                None => target[..width].copy_from_slice(&band[source.clone()]),
            }
            if let Some(valid) = &self.block.valid {
                shown.0[row] = valid[source].iter().rev().fold(0, |word, &is_valid| word << 1 | u16::from(is_valid));
            }
        }
        shown
    }

    /// Lists the negative zeros, and the missing cells that are not the fill.
    #[inline(always)]
    fn find_exceptions<T: Cell>(&self, cells: &[T; LEAF_CELLS], shown: Mask, own_nodata: Option<T>, out: &mut RawLeaf) {
        let is_single = self.block.cells.cell_type() == CellType::F32;
        let negative_zero = if is_single { (-0f32).to_raw() } else { (-0f64).to_raw() };
        let mut found = out.valid & mask_where(cells, |cell| cell.to_raw() == negative_zero);
        if out.valid != shown {
            let fill = self.cleaning.fill;
            let is_unlike_fill = |cell: T| (is_nan(cell) | (Some(cell) == own_nodata)) & (cell.to_raw() != fill);
            found = found | shown & !out.valid & mask_where(cells, is_unlike_fill);
        }
        while let Some(first) = found.cells().next() {
            let raw = cells[first].to_raw();
            let alike = found & mask_where(cells, |cell| cell.to_raw() == raw);
            out.exceptions.push((raw, alike));
            found = found & !alike;
        }
    }
}

fn first_nan<T: Cell>(cells: &[T]) -> Option<u64> {
    // A test of many cells at once has no branches, and so takes vectors.
    let has_nan = |run: &&[T]| run.iter().fold(false, |any, &cell| any | is_nan(cell));
    cells.chunks(LEAF_CELLS).find(has_nan)?.iter().find(|&&cell| is_nan(cell)).map(|cell| cell.to_raw())
}

#[inline(always)]
fn is_nan<T: Cell>(cell: T) -> bool {
    cell.into().to_f64().is_nan()
}

#[inline(always)]
fn mask_where<T: Cell>(cells: &[T; LEAF_CELLS], holds: impl Fn(T) -> bool) -> Mask {
    // Most leaves are all one way, which is much quicker to see than a mask is to pack.
    let count = cells.iter().fold(0u32, |count, &cell| count + u32::from(holds(cell)));
    let mut mask = if count == LEAF_CELLS as u32 { Mask::ALL } else { Mask::NONE };
    if !count.is_multiple_of(LEAF_CELLS as u32) {
        for (word, row) in mask.0.iter_mut().zip(cells.as_chunks::<LEAF_SIDE>().0) {
            for (col, &cell) in row.iter().enumerate() {
                *word |= u16::from(holds(cell)) << col;
            }
        }
    }
    mask
}

/// A cell never rounds to `nodata`, which an export would show as missing: it goes to the next step on its side.
pub(crate) fn rounded<T: Cell>(cell: T, digits: u8, nodata: Option<T>) -> T {
    let number = cell.into().to_f64();
    let factor = 10u64.pow(digits.into()) as f64;
    let mut scaled = (number * factor).round();
    if nodata.is_some() && T::from_value((scaled / factor).into()) == nodata {
        scaled += (number - scaled / factor).signum();
    }
    // Adding zero turns -0.0 into 0.0. A cell too large to have such digits stays as it is.
    T::from_value((scaled / factor + 0.0).into()).filter(|_| scaled.abs() < (1u64 << 53) as f64).unwrap_or(cell)
}
