//! Turns a source's cells into a leaf: which are valid, their keys, and the keys' origins and offsets.

use super::gather::Gathered;
use crate::model::cells::{Cell, CellType, Value, with_cells};
use crate::model::nodata;
use crate::model::series::Packing;
use crate::model::window::Window;
use crate::raster::build::{Encoding, MOST_DIGITS, rounded};
use crate::raster::{Coding, KeyMap, LEAF_CELLS};
use crate::series::leaf::RunLeaf;
use crate::series::plane::Word;
use crate::series::{LANES, Lanes, first_lanes};
use crate::support::cpu::{ones, tuned};

/// One for each cell of a leaf, at one step.
type OfStep<T> = [T; LEAF_CELLS];

/// How a run's cells are stored, and which of them are masked.
#[derive(Clone, Copy)]
pub(super) struct RunPacking {
    /// With the nodata value to record, in the cells' own type.
    pub packing: Packing,
    /// The raw cell that stands for the invalid ones.
    pub fill: u64,
    own_nodata: Option<Value>,
}

impl RunPacking {
    pub fn new(source: Packing, encoding: &Encoding) -> Self {
        let in_type = |value: Value| nodata::in_type(value, source.cell_type);
        let own_nodata = source.nodata.and_then(in_type);
        let nodata = own_nodata.or(encoding.nodata.iter().copied().find_map(in_type));
        let fill = match (nodata, source.cell_type) {
            (Some(nodata), cell_type) => nodata.to_raw() & (u64::MAX >> (64 - 8 * cell_type.bytes())),
            (None, CellType::F32) => f32::NAN.to_raw(),
            (None, CellType::F64) => f64::NAN.to_raw(),
            (None, _) => 0,
        };
        Self { packing: Packing { nodata, ..source }, fill, own_nodata }
    }

    pub fn is_same(&self, other: &Self) -> bool {
        let fields = |run: &Self| {
            let Packing { cell_type, nodata, scale, offset } = run.packing;
            (cell_type, nodata.is_some(), run.own_nodata.is_some(), run.fill, scale, offset)
        };
        fields(self) == fields(other)
    }

    pub fn plain_keys(&self) -> KeyMap {
        let Packing { cell_type, scale, offset, .. } = self.packing;
        KeyMap::new(cell_type, Coding::widest_for(cell_type), scale, offset)
    }
}

/// Whether decimals with keys like this one keep their values when they are given more digits, or rounded back.
pub(super) fn is_short_decimal(key: i64, cell_type: CellType) -> bool {
    key.unsigned_abs() <= if cell_type == CellType::F32 { 1 << 22 } else { 1 << 48 }
}

/// One thread's scratch. Its arrays go by step and then by cell, as sources do.
pub(super) struct LeafMaker {
    /// A cell that is not valid, or lies past the leaf's last, repeats one that is valid.
    raws: Box<Lanes<[u64; LEAF_CELLS]>>,
    keys: Box<Lanes<[i64; LEAF_CELLS]>>,
    /// Raw value, cell and lane.
    exceptions: Vec<(u64, u8, u8)>,
}

impl LeafMaker {
    pub fn new() -> Self {
        Self {
            raws: Box::new([[0; LEAF_CELLS]; LANES]),
            keys: Box::new([[0; LEAF_CELLS]; LANES]),
            exceptions: Vec::new(),
        }
    }

    pub fn make(
        &mut self,
        source: &Gathered,
        window: Window,
        run: &RunPacking,
        encoding: &Encoding,
        leaf: &mut RunLeaf,
    ) {
        let lanes = (source.cuboid.steps.end - source.cuboid.steps.start) as usize;
        leaf.clear(window, lanes, run.plain_keys());
        self.exceptions.clear();
        with_cells!(&source.cells, cells => self.take_cells(cells, source, run, encoding, leaf));
        self.group_exceptions(leaf);
        let valid = &leaf.valid[..leaf.cells()];
        let present = valid.iter().fold(0, |any, lanes| any | lanes);
        leaf.form.has_mask = valid.iter().fold(u16::MAX, |all, lanes| all & lanes) != first_lanes(lanes);
        if present == 0 {
            return leaf.zero_offsets();
        }

        let is_decimal = leaf.keys.cell_type.is_float() && self.find_decimals(present, &mut leaf.keys);
        let mut spread = self.measure(present, !is_decimal, leaf);
        if is_decimal && !self.are_short(present, leaf, spread) {
            leaf.keys = run.plain_keys();
            spread = self.measure(present, true, leaf);
        }
        if let Coding::Decimal(digits @ 1..) = leaf.keys.coding {
            self.find_binary_fractions(present, digits, leaf);
        }
        let mut offsets = std::mem::take(&mut leaf.offsets);
        leaf.form.word_bytes = match spread / leaf.unit {
            0 => 0,
            1..0x1_0000 => 2,
            0x1_0000..0x1_0000_0000 => 4,
            _ => 8,
        };
        match leaf.form.word_bytes {
            8 => self.transpose(present, leaf, &mut offsets.wide),
            4 => self.transpose(present, leaf, &mut offsets.medium),
            _ => self.transpose(present, leaf, &mut offsets.narrow),
        }
        leaf.offsets = offsets;
    }

    fn take_cells<T: Cell>(
        &mut self,
        all: &[T],
        source: &Gathered,
        run: &RunPacking,
        encoding: &Encoding,
        leaf: &mut RunLeaf,
    ) {
        let count = leaf.cells();
        let own_nodata = run.own_nodata.and_then(T::from_value);
        let is_float = run.packing.cell_type.is_float();
        let mut cells = [T::default(); LEAF_CELLS];
        let mut shown = [1; LEAF_CELLS];
        let mut is_valid = [false; LEAF_CELLS];
        tuned!({
            for lane in 0..leaf.lanes {
                copy_rows(all, source, lane, leaf.window, &mut cells);
                if let Some(all_shown) = &source.shown {
                    copy_rows(all_shown, source, lane, leaf.window, &mut shown);
                }
                mark_valid(&cells, &shown, own_nodata, &mut is_valid);
                is_valid[count..].fill(false);
                for extra in encoding.nodata.iter().copied().filter_map(T::from_value) {
                    mask_equal(&cells, extra, &mut is_valid);
                }
                if let Some(digits) = encoding.precision.filter(|_| is_float) {
                    let nodata = run.packing.nodata.and_then(T::from_value);
                    for cell in (0..count).filter(|&cell| is_valid[cell]) {
                        cells[cell] = rounded(cells[cell], digits, nodata);
                    }
                }
                if is_float && may_have_exceptions(&cells, own_nodata, run.fill) {
                    for (index, &cell) in cells[..count].iter().enumerate() {
                        let is_odd_gap = shown[index] != 0 && is_missing(cell, own_nodata) && cell.to_raw() != run.fill;
                        if is_odd_gap || (is_valid[index] && is_negative_zero(cell)) {
                            self.exceptions.push((cell.to_raw(), index as u8, lane as u8));
                        }
                    }
                }
                let Some(first_valid) = is_valid.iter().position(|&is_valid| is_valid) else { continue };
                note_valid(&is_valid, 1 << lane, &mut leaf.valid);
                widen(&cells, &is_valid, cells[first_valid], &mut self.raws[lane]);
            }
        })
    }

    fn group_exceptions(&mut self, leaf: &mut RunLeaf) {
        self.exceptions.sort_by_key(|&(raw, ..)| raw);
        for same in self.exceptions.chunk_by(|a, b| a.0 == b.0) {
            let mut masks = [0; LEAF_CELLS];
            for &(_, cell, lane) in same {
                masks[usize::from(cell)] |= 1 << lane;
            }
            leaf.exceptions.push((same[0].0, masks));
        }
        leaf.form.has_exceptions = !leaf.exceptions.is_empty();
    }

    /// Looks for the fewest digits with which every cell is an exact decimal, and makes the keys with them.
    fn find_decimals(&mut self, present: u16, keys: &mut KeyMap) -> bool {
        // A few cells turn most candidates down, and the step that turned one down is asked first next time.
        let mut hardest = present.trailing_zeros() as usize;
        tuned!({
            'digits: for digits in 0..=MOST_DIGITS {
                let decimal = keys.with_coding(Coding::Decimal(digits));
                let sample: [u64; 8] = std::array::from_fn(|index| self.raws[hardest][index * 33]);
                if !decimal.keys(&sample, &mut [0; 8]) {
                    continue;
                }
                for lane in [hardest].into_iter().chain(ones(present & !(1 << hardest))) {
                    if !decimal.keys(&self.raws[lane], &mut self.keys[lane]) {
                        hardest = lane;
                        continue 'digits;
                    }
                }
                *keys = decimal;
                return true;
            }
            false
        })
    }

    /// Sets the leaf's origins and unit, and gives the widest spread of a step's keys.
    fn measure(&mut self, present: u16, makes_keys: bool, leaf: &mut RunLeaf) -> u64 {
        let mut spread = 0;
        let mut differing_bits = 0;
        tuned!({
            for lane in ones(present) {
                let keys = &mut self.keys[lane];
                if makes_keys {
                    leaf.keys.keys(&self.raws[lane], keys);
                }
                let mut least = i64::MAX;
                let mut greatest = i64::MIN;
                for &key in &*keys {
                    least = least.min(key);
                    greatest = greatest.max(key);
                    differing_bits |= key ^ keys[0];
                }
                // The steps after it that have no valid cell repeat its origin, which costs least.
                leaf.origins[lane..].fill(least);
                spread = greatest.abs_diff(least).max(spread);
            }
        });
        leaf.unit = 1 << (differing_bits.trailing_zeros() % 64);
        spread
    }

    fn are_short(&self, present: u16, leaf: &RunLeaf, spread: u64) -> bool {
        let is_short = |key: i64| is_short_decimal(key, leaf.keys.cell_type);
        ones(present).all(|lane| is_short(leaf.origins[lane]) && is_short(leaf.origins[lane] + spread as i64))
    }

    /// Halves, quarters and so on are decimals whose keys differ by multiples of a power of five.
    fn find_binary_fractions(&self, present: u16, digits: u8, leaf: &mut RunLeaf) {
        let fives = 5i64.pow(digits.into());
        if ones(present).all(|lane| self.keys[lane].iter().all(|key| (key - leaf.origins[lane]) % fives == 0)) {
            leaf.unit = leaf.unit.checked_mul(fives as u64).unwrap_or(leaf.unit);
        }
    }

    /// Makes each cell's vector of offsets, which are 0 where it is not valid.
    fn transpose<W: Word>(&mut self, present: u16, leaf: &RunLeaf, offsets: &mut Vec<Lanes<W>>) {
        offsets.clear();
        offsets.resize(leaf.cells(), [W::ZERO; LANES]);
        let shift = leaf.unit.trailing_zeros();
        let divisor = leaf.unit >> shift;
        tuned!({
            for lane in ones(present) {
                let origin = leaf.origins[lane];
                let keys = &mut self.keys[lane];
                if divisor > 1 {
                    for key in &mut *keys {
                        *key = origin + (*key - origin) / divisor as i64;
                    }
                }
                let mut of_step = [W::ZERO; LEAF_CELLS];
                for cell in 0..LEAF_CELLS {
                    let kept = if leaf.valid[cell] & (1 << lane) != 0 { W::MAX } else { W::ZERO };
                    of_step[cell] = W::truncate(keys[cell].wrapping_sub(origin) as u64 >> shift) & kept;
                }
                for (vector, &offset) in offsets.iter_mut().zip(&of_step) {
                    vector[lane % LANES] = offset;
                }
            }
        })
    }
}

// The loops over a step's cells are functions of plain arguments: inside a closure, they would read what it
// captures again for every cell, and not vectorise.

#[inline(always)]
fn is_missing<T: Cell>(cell: T, nodata: Option<T>) -> bool {
    cell.into().to_f64().is_nan() | (nodata.is_some() & (cell == nodata.unwrap_or_default()))
}

#[inline(always)]
fn is_negative_zero<T: Cell>(cell: T) -> bool {
    cell.to_raw() == 1 << (8 * size_of::<T>() - 1)
}

#[inline(always)]
fn mark_valid<T: Cell>(cells: &OfStep<T>, shown: &OfStep<u8>, nodata: Option<T>, is_valid: &mut OfStep<bool>) {
    for cell in 0..LEAF_CELLS {
        is_valid[cell] = (shown[cell] != 0) & !is_missing(cells[cell], nodata);
    }
}

#[inline(always)]
fn mask_equal<T: Cell>(cells: &OfStep<T>, nodata: T, is_valid: &mut OfStep<bool>) {
    for cell in 0..LEAF_CELLS {
        is_valid[cell] &= cells[cell] != nodata;
    }
}

#[inline(always)]
fn may_have_exceptions<T: Cell>(cells: &OfStep<T>, nodata: Option<T>, fill: u64) -> bool {
    let mut any = false;
    for &cell in cells {
        any |= is_negative_zero(cell) | (is_missing(cell, nodata) & (cell.to_raw() != fill));
    }
    any
}

#[inline(always)]
fn note_valid(is_valid: &OfStep<bool>, lane_bit: u16, masks: &mut OfStep<u16>) {
    for cell in 0..LEAF_CELLS {
        masks[cell] |= lane_bit * u16::from(is_valid[cell]);
    }
}

#[inline(always)]
fn widen<T: Cell>(cells: &OfStep<T>, is_valid: &OfStep<bool>, stand_in: T, raws: &mut OfStep<u64>) {
    for cell in 0..LEAF_CELLS {
        raws[cell] = std::hint::select_unpredictable(is_valid[cell], cells[cell], stand_in).to_raw();
    }
}

/// Copies one step of `window` from the cells or the mask of `source`.
#[inline(always)]
fn copy_rows<T: Copy>(all: &[T], source: &Gathered, lane: usize, window: Window, out: &mut [T; LEAF_CELLS]) {
    let width = window.width() as usize;
    let first = source.cuboid.index(source.cuboid.steps.start + lane as u64, window.top, window.left);
    let rows = all[first..].chunks(source.cuboid.window.width() as usize).take(window.height() as usize);
    if width == LANES {
        for (target, row) in out.as_chunks_mut::<LANES>().0.iter_mut().zip(rows) {
            target.copy_from_slice(&row[..LANES]);
        }
    } else {
        for (target, row) in out.chunks_exact_mut(width).zip(rows) {
            target.copy_from_slice(&row[..width]);
        }
    }
}
