//! A run's leaf: up to 16 x 16 cells over up to 16 steps, and the decoding of its record.
//!
//! A cell's key at a step is that step's *origin* plus a whole number of *units*, its *offset*. The unit drops the
//! low bits that all of a step's keys share, as those of floats unpacked from GRIB do.

use super::plane::{PlaneForm, Word, each};
use super::vectors::keep_lanes;
use super::{LANES, Lanes, first_lanes, has_lane};
use crate::container::take_varint;
use crate::model::cells::CellType;
use crate::model::window::Window;
use crate::raster::{Coding, KeyMap, LEAF_CELLS};
use crate::support::cpu::tuned;

/// For each cell of a leaf, the numbers (see [`KeyMap`]) of its steps; NaN where it is not valid.
pub(crate) type Numbers = [Lanes<f64>; LEAF_CELLS];

/// For each cell, a bit for each lane.
pub(crate) type LaneMasks = [u16; LEAF_CELLS];

/// The first byte of a record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LeafForm {
    /// 2, 4 or 8; or 0 where every offset is.
    pub word_bytes: u8,
    /// From the cells to the left, above and above left: the Lorenzo predictor of Ibarria et al.
    pub is_predicted_in_space: bool,
    /// From the step before.
    pub is_predicted_in_time: bool,
    pub has_mask: bool,
    pub has_exceptions: bool,
}

impl LeafForm {
    pub(super) fn to_byte(self) -> u8 {
        self.word_bytes
            | u8::from(self.is_predicted_in_space) << 4
            | u8::from(self.is_predicted_in_time) << 5
            | u8::from(self.has_mask) << 6
            | u8::from(self.has_exceptions) << 7
    }

    fn from_byte(byte: u8) -> Self {
        let flag = |bit: u8| byte >> bit & 1 == 1;
        Self {
            word_bytes: byte & 15,
            is_predicted_in_space: flag(4),
            is_predicted_in_time: flag(5),
            has_mask: flag(6),
            has_exceptions: flag(7),
        }
    }

    pub(super) fn plane(self, lanes: usize) -> PlaneForm {
        PlaneForm { lanes, is_signed: self.is_predicted_in_space || self.is_predicted_in_time }
    }
}

/// The first step has none before it, so what its residuals need beyond their vector's width goes in a plane apart.
pub(super) const LIFTS: PlaneForm = PlaneForm { lanes: LANES, is_signed: true };

/// The offsets, in the one of these that the form names.
#[derive(Clone, Default)]
pub(super) struct Offsets {
    pub narrow: Vec<Lanes<u16>>,
    pub medium: Vec<Lanes<u32>>,
    pub wide: Vec<Lanes<u64>>,
}

/// Runs `$body` with `$vectors` bound to a leaf's offsets, whatever their type.
macro_rules! with_offsets {
    ($leaf:expr, $vectors:ident => $body:expr) => {
        match $leaf.form.word_bytes {
            8 => {
                let $vectors = &$leaf.offsets.wide[..];
                $body
            }
            4 => {
                let $vectors = &$leaf.offsets.medium[..];
                $body
            }
            _ => {
                let $vectors = &$leaf.offsets.narrow[..];
                $body
            }
        }
    };
}
pub(super) use with_offsets;

/// A decoded leaf. Its cells are numbered row by row within `window`, so a ragged leaf has no padding.
#[derive(Clone)]
pub(crate) struct RunLeaf {
    pub window: Window,
    pub lanes: usize,
    pub form: LeafForm,
    /// Its coding is the leaf's own until it is [recoded](Self::recode).
    pub keys: KeyMap,
    pub origins: Lanes<i64>,
    /// Their numbers, once it has been recoded.
    pub origin_numbers: Lanes<f64>,
    pub unit: u64,
    pub valid: LaneMasks,
    pub(super) offsets: Offsets,
    /// Raw values that neither a key nor the fill gives back, each with its cells.
    pub exceptions: Vec<(u64, LaneMasks)>,
}

impl Default for RunLeaf {
    fn default() -> Self {
        Self {
            window: Window::default(),
            lanes: 0,
            form: LeafForm::default(),
            keys: KeyMap::new(CellType::U8, Coding::Integer, 1.0, 0.0),
            origins: [0; LANES],
            origin_numbers: [0.0; LANES],
            unit: 1,
            valid: [0; LEAF_CELLS],
            offsets: Offsets::default(),
            exceptions: Vec::new(),
        }
    }
}

impl RunLeaf {
    pub fn cells(&self) -> usize {
        self.window.cells() as usize
    }

    /// The number of the cell in this row and column of the grid.
    pub fn cell_at(window: Window, row: i64, col: i64) -> usize {
        ((row - window.top) * window.width() + col - window.left) as usize
    }

    /// The key of a cell at a step, if it is valid.
    #[inline]
    pub fn key(&self, cell: usize, lane: usize) -> Option<i64> {
        has_lane(self.valid[cell], lane).then(|| with_offsets!(self, offsets => self.key_of(offsets[cell][lane], lane)))
    }

    #[inline(always)]
    pub(super) fn key_of<W: Word>(&self, offset: W, lane: usize) -> i64 {
        self.origins[lane].wrapping_add(offset.into().wrapping_mul(self.unit) as i64)
    }

    /// Makes this a leaf with no valid cell. `plain` has the plain coding.
    pub(super) fn clear(&mut self, window: Window, lanes: usize, plain: KeyMap) {
        self.window = window;
        self.lanes = lanes;
        self.keys = plain;
        self.form = LeafForm { has_mask: true, ..LeafForm::default() };
        self.origins = [0; LANES];
        self.unit = 1;
        self.valid = [0; LEAF_CELLS];
        self.exceptions.clear();
    }

    pub(super) fn zero_offsets(&mut self) {
        self.offsets.narrow.clear();
        self.offsets.narrow.resize(self.cells(), [0; LANES]);
    }

    /// Decodes the record at the front of `bytes` into a [cleared](Self::clear) leaf.
    pub(super) fn decode(&mut self, bytes: &mut &[u8]) -> Option<()> {
        let cells = self.cells();
        self.form = LeafForm::from_byte(*bytes.split_off_first()?);
        if let Some(digits) = bytes.split_off_first()?.checked_sub(1) {
            let [kind, _] = Coding::Decimal(0).code();
            self.keys = self.keys.with_coding(Coding::from_code([kind, digits], self.keys.cell_type)?);
        }
        self.unit = take_varint(bytes)?;
        let mut origin = 0i64;
        for slot in &mut self.origins[..self.lanes] {
            let zigzag = take_varint(bytes)?;
            origin = origin.wrapping_add((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64));
            *slot = origin;
        }
        if self.form.has_mask {
            decode_masks(bytes, self.lanes, &mut self.valid[..cells])?;
        } else {
            self.valid[..cells].fill(first_lanes(self.lanes));
        }
        match self.form.word_bytes {
            0 => self.zero_offsets(),
            2 => decode_offsets(bytes, self.form, self.window, self.lanes, &mut self.offsets.narrow)?,
            4 => decode_offsets(bytes, self.form, self.window, self.lanes, &mut self.offsets.medium)?,
            8 => decode_offsets(bytes, self.form, self.window, self.lanes, &mut self.offsets.wide)?,
            _ => return None,
        }
        let exceptions = if self.form.has_exceptions { take_varint(bytes)? } else { 0 };
        if exceptions > (cells * self.lanes) as u64 {
            return None;
        }
        for _ in 0..exceptions {
            let raw = take_varint(bytes)?;
            let mut masks = [0; LEAF_CELLS];
            decode_masks(bytes, self.lanes, &mut masks[..cells])?;
            self.exceptions.push((raw, masks));
        }
        Some(())
    }

    /// Gives the keys the coding of the leaf's run: decimals of as many digits or more, or the plain one.
    pub(super) fn recode(&mut self, keys: KeyMap) -> Option<()> {
        let own = self.keys;
        match (own.coding, keys.coding) {
            (from, to) if from == to => {}
            (Coding::Decimal(from), Coding::Decimal(to)) => {
                let factor = 10i64.pow(to.checked_sub(from)?.into());
                // A reversed key is one less than the negated number.
                let lag = own.number(0) as i64;
                self.origins = self.origins.map(|key| key.wrapping_add(lag).wrapping_mul(factor).wrapping_sub(lag));
                self.unit = self.unit.wrapping_mul(factor as u64);
            }
            _ if self.form.word_bytes == 0 => self.origins = self.origins.map(|key| own.recoded(key, &keys)),
            (Coding::Decimal(_), _) => {
                let mut wide = Vec::with_capacity(self.cells());
                for cell in 0..self.cells() {
                    let raws = std::array::from_fn(|lane| self.key(cell, lane).map_or(0, |key| own.raw(key)));
                    let mut plain = [0; LANES];
                    keys.keys(&raws, &mut plain);
                    wide.push(plain.map(|key| key.wrapping_sub(i64::MIN) as u64));
                }
                self.offsets.wide = wide;
                self.form.word_bytes = 8;
                self.origins = [i64::MIN; LANES];
                self.unit = 1;
            }
            _ => return None,
        }
        self.keys = keys;
        self.origin_numbers = self.origins.map(|origin| keys.number(origin));
        Some(())
    }

    /// Fills in the numbers of these cells of a leaf that has been recoded.
    pub fn numbers(&self, cells: &[u8], out: &mut Numbers) {
        self.numbers_from(&self.origin_numbers, cells, out);
    }

    /// As [`numbers`](Self::numbers), where those of a linear coding start from `bases` in place of the origins'.
    pub(super) fn numbers_from(&self, bases: &Lanes<f64>, cells: &[u8], out: &mut Numbers) {
        with_offsets!(self, offsets => self.convert(offsets, bases, cells, out));
        if !self.form.has_mask {
            return;
        }
        tuned!({
            for &cell in cells {
                keep_lanes(&mut out[usize::from(cell)], self.valid[usize::from(cell)]);
            }
        })
    }

    fn convert<W: Word>(&self, offsets: &[Lanes<W>], bases: &Lanes<f64>, cells: &[u8], out: &mut Numbers) {
        #[inline(always)]
        fn fill<W: Word>(offsets: &[Lanes<W>], cells: &[u8], out: &mut Numbers, number: impl Fn(W, usize) -> f64) {
            for &cell in cells {
                let vector = offsets[usize::from(cell)];
                for lane in 0..LANES {
                    out[usize::from(cell)][lane] = number(vector[lane], lane);
                }
            }
        }
        // A float's key is its sign and magnitude. Under a negative scale it is that of its number, less one.
        let float_origins = || {
            let lag = i64::from(self.keys.number(0) != 0.0);
            self.origins.map(|origin| origin.wrapping_add(lag))
        };
        let float_of = |key: i64| f64::from_bits(key.unsigned_abs() | (key & i64::MIN) as u64);
        let unit = self.unit;
        tuned!({
            match self.keys.coding {
                Coding::Integer | Coding::Decimal(_) => {
                    let bases = *bases;
                    fill(offsets, cells, out, |offset, lane| bases[lane] + offset.to_f64() * unit as f64);
                }
                Coding::Float32 => {
                    let origins = float_origins().map(|origin| origin as i32);
                    fill(offsets, cells, out, |offset, lane| {
                        let key = origins[lane].wrapping_add((offset.into() as i32).wrapping_mul(unit as i32));
                        f32::from_bits(key.unsigned_abs() | (key & i32::MIN) as u32).into()
                    });
                }
                Coding::Float64 if unit == 1 => {
                    let origins = float_origins();
                    fill(offsets, cells, out, |offset, lane| {
                        float_of(origins[lane].wrapping_add(offset.into() as i64))
                    });
                }
                Coding::Float64 => {
                    let origins = float_origins();
                    fill(offsets, cells, out, |offset, lane| {
                        float_of(origins[lane].wrapping_add(offset.into().wrapping_mul(unit) as i64))
                    });
                }
            }
        })
    }
}

/// A bit for each cell whose mask differs from the one before, and then those masks.
fn decode_masks(bytes: &mut &[u8], lanes: usize, masks: &mut [u16]) -> Option<()> {
    let changes = bytes.split_off(..masks.len().div_ceil(8))?;
    let mut latest = [0; 2];
    for (cell, mask) in masks.iter_mut().enumerate() {
        if changes[cell / 8] >> (cell % 8) & 1 == 1 {
            latest[0] = *bytes.split_off_first()?;
            latest[1] = if lanes > 8 { *bytes.split_off_first()? } else { 0 };
        }
        *mask = u16::from_le_bytes(latest) & first_lanes(lanes);
    }
    Some(())
}

fn decode_offsets<W: Word>(
    bytes: &mut &[u8],
    form: LeafForm,
    window: Window,
    lanes: usize,
    offsets: &mut Vec<Lanes<W>>,
) -> Option<()> {
    let cells = window.cells() as usize;
    offsets.resize(cells, [W::ZERO; LANES]);
    tuned!({
        let mut widths = [0; LEAF_CELLS];
        form.plane(lanes).unpack(bytes, offsets, &mut widths[..cells])?;
        if form.is_predicted_in_time {
            let mut lifts = [[W::ZERO; LANES]; LEAF_CELLS / LANES];
            let vectors = cells.div_ceil(LANES);
            LIFTS.unpack(bytes, &mut lifts[..vectors], &mut [0; LEAF_CELLS / LANES][..vectors])?;
            for (lift, &width) in lifts.as_flattened_mut().iter_mut().zip(&widths) {
                *lift = *lift << (u32::from(width) % W::BITS);
            }
            W::sum_along_lanes(offsets, lifts.as_flattened());
        }
        if form.is_predicted_in_space {
            sum_over_space(offsets, window.width() as usize);
        }
        Some(())
    })
}

/// Undoes the Lorenzo predictor: each offset is the sum of the residuals above and to the left, and its own.
#[inline(always)]
fn sum_over_space<W: Word>(vectors: &mut [Lanes<W>], width: usize) {
    let mut above: &[Lanes<W>] = &[[W::ZERO; LANES]; LANES];
    for row in vectors.chunks_exact_mut(width) {
        let mut along_row = [W::ZERO; LANES];
        for (vector, above) in row.iter_mut().zip(above) {
            along_row = each(along_row, vector, W::plus);
            *vector = each(along_row, above, W::plus);
        }
        above = row;
    }
}
