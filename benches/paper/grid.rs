//! A raster as the baselines see it: 32-bit keys, row by row, and the rule that takes a box to its cells.

use std::path::Path;

use k2store::{CellType, Cells, Raster, RasterSpec};

use crate::Result;
use crate::words::{Reader, Writer};

/// Below every key, so that no range holds it and no maximum is changed by it.
pub const NODATA: i32 = i32::MIN;
/// A coordinate this near a cell border, in cells, is on it.
pub const SNAP: f64 = 1e-6;

/// An order-preserving map between values and keys.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Keys {
    /// The value times this power of ten.
    Scaled(f64),
    /// The bits of a float32 that is no short decimal.
    FloatBits,
}

impl Keys {
    pub fn key(self, value: f64) -> i32 {
        match self {
            Self::Scaled(factor) => (value * factor + 0.5f64.copysign(value)) as i32,
            Self::FloatBits => flip_negative((value as f32 + 0.0).to_bits() as i32),
        }
    }

    pub fn value(self, key: i32) -> f64 {
        match self {
            Self::Scaled(factor) => f64::from(key) / factor,
            Self::FloatBits => f32::from_bits(flip_negative(key) as u32).into(),
        }
    }

    /// The key, if it stands for this value and no other.
    fn exact_key(self, value: f64, cell_type: CellType) -> Option<i32> {
        let key = self.key(value);
        let is_exact = match (self, cell_type) {
            (Self::Scaled(_), CellType::F32) => key.unsigned_abs() < 1 << 23 && self.value(key) as f32 == value as f32,
            _ => key != NODATA && key != i32::MAX && self.value(key) == value,
        };
        is_exact.then_some(key)
    }
}

fn flip_negative(bits: i32) -> i32 {
    bits ^ (bits >> 31 & i32::MAX)
}

/// The keys from `low` to `high`, both included.
#[derive(Clone, Copy, Debug)]
pub struct KeyRange {
    pub low: i32,
    pub high: i32,
}

impl KeyRange {
    #[inline(always)]
    pub fn holds(self, key: i32) -> bool {
        (self.low <= key) & (key <= self.high)
    }
}

/// The cells of rows `top..bottom` and columns `left..right`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Window {
    pub top: usize,
    pub bottom: usize,
    pub left: usize,
    pub right: usize,
}

impl Window {
    #[inline(always)]
    pub fn cells(self) -> u64 {
        self.bottom.saturating_sub(self.top) as u64 * self.right.saturating_sub(self.left) as u64
    }

    #[inline(always)]
    pub fn intersection(self, other: Self) -> Self {
        Self {
            top: self.top.max(other.top),
            bottom: self.bottom.min(other.bottom),
            left: self.left.max(other.left),
            right: self.right.min(other.right),
        }
    }
}

/// The columns or the rows.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub len: usize,
    pub origin: f64,
    pub cells_per_unit: f64,
}

impl Axis {
    /// The cells from the one that holds one end to the one that holds the other, and whether all are on the raster.
    #[inline(always)]
    fn cells(self, ends: [f64; 2]) -> (usize, usize, bool) {
        let [a, b] = ends.map(|end| (end - self.origin) * self.cells_per_unit + SNAP);
        let first = if a < b { a } else { b };
        let last = if a < b { b } else { a };
        let len = self.len as f64;
        // Truncation after clamping, because `floor` is a library call without SSE 4.1.
        let clamped = |cell: f64| (cell as i32).max(0).min(self.len as i32) as usize;
        let end = (clamped(last) + usize::from(last >= 0.0)).min(self.len);
        (clamped(first), end, (first >= 0.0) & (last < len))
    }

    /// Coordinates a little beyond the cells `start..end`, least first.
    fn around(self, start: usize, end: usize) -> [f64; 2] {
        let [a, b] = [start as f64 - 0.01, end as f64 + 0.01].map(|cell| self.origin + cell / self.cells_per_unit);
        [a.min(b), a.max(b)]
    }
}

/// Where the cells lie and what their keys mean.
#[derive(Clone, Copy, Debug)]
pub struct Grid {
    pub cols: Axis,
    pub rows: Axis,
    pub keys: Keys,
}

impl Grid {
    const FILE: &str = "grid";

    fn new(spec: &RasterSpec, keys: Keys) -> Self {
        let [x, width, _, y, _, height] = spec.transform;
        // As the engine inverts its transform, to the last bit.
        let axis =
            |len, origin, other: f64| Axis { len: len as usize, origin, cells_per_unit: other / (width * height) };
        Self { cols: axis(spec.cols, x, height), rows: axis(spec.rows, y, width), keys }
    }

    /// A box's cells on the raster, and whether they are all of its cells.
    #[inline(always)]
    pub fn window(&self, [x0, y0, x1, y1]: [f64; 4]) -> (Window, bool) {
        let (left, right, has_all_cols) = self.cols.cells([x0, x1]);
        let (top, bottom, has_all_rows) = self.rows.cells([y0, y1]);
        (Window { top, bottom, left, right }, has_all_cols & has_all_rows)
    }

    /// A box that meets every box with a cell in the window.
    pub fn around(&self, window: Window) -> [f64; 4] {
        let [x0, x1] = self.cols.around(window.left, window.right);
        let [y0, y1] = self.rows.around(window.top, window.bottom);
        [x0, y0, x1, y1]
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        let mut out = Writer::create(&folder.join(Self::FILE))?;
        [self.cols, self.rows]
            .iter()
            .try_for_each(|axis| out.put(&[axis.len as f64, axis.origin, axis.cells_per_unit]))?;
        out.put(&[if let Keys::Scaled(factor) = self.keys { factor } else { 0.0 }])?;
        out.finish()
    }

    pub fn load(folder: &Path) -> Result<Self> {
        let mut file = Reader::open(&folder.join(Self::FILE))?;
        let mut axis =
            || file.take::<f64>().map(|axis| Axis { len: axis[0] as usize, origin: axis[1], cells_per_unit: axis[2] });
        let cols = axis()?;
        let rows = axis()?;
        let factor = file.take::<f64>()?[0];
        Ok(Self { cols, rows, keys: if factor > 0.0 { Keys::Scaled(factor) } else { Keys::FloatBits } })
    }
}

/// A whole raster in memory.
pub struct Array {
    pub grid: Grid,
    pub cells: Vec<i32>,
}

impl Array {
    /// Takes the fewest decimal digits that lose nothing.
    pub fn read(raster: Raster) -> Result<Self> {
        let spec = raster.spec();
        if spec.transform[2] != 0.0 || spec.transform[4] != 0.0 || spec.scale != 1.0 || spec.offset != 0.0 {
            return Err(
                format!("{}: the baselines take no rotation, scale or offset; warp it first", raster.name()).into()
            );
        }
        for keys in (0..=6).map(|digits| Keys::Scaled(10f64.powi(digits))).chain([Keys::FloatBits]) {
            if let Some(cells) = exact_keys(raster, keys)? {
                return Ok(Self { grid: Grid::new(spec, keys), cells });
            }
        }
        Err(format!("{}: its values do not fit the baselines' 32 bits; round them first", raster.name()).into())
    }

    /// The keys that occur, in order.
    pub fn distinct_keys(&self) -> Vec<i32> {
        let valid = || self.cells.iter().copied().filter(|&key| key != NODATA);
        let (low, high) = valid().fold((i32::MAX, NODATA), |(low, high), key| (low.min(key), high.max(key)));
        let mut occurs = vec![false; high.abs_diff(low) as usize + 1];
        valid().for_each(|key| occurs[key.abs_diff(low) as usize] = true);
        (low..=high).zip(occurs).filter_map(|(key, occurs)| occurs.then_some(key)).collect()
    }
}

fn exact_keys(raster: Raster, keys: Keys) -> Result<Option<Vec<i32>>> {
    const BAND: u64 = 64;
    let spec = raster.spec();
    let mut all = Vec::with_capacity((spec.rows * spec.cols) as usize);
    for top in (0..spec.rows).step_by(BAND as usize) {
        let block = raster.read(top..spec.rows.min(top + BAND), 0..spec.cols)?;
        let valid = block.valid.unwrap_or_else(|| vec![true; block.cells.len()]);
        if let Cells::I16(cells) = &block.cells {
            all.extend(cells.iter().zip(valid).map(|(&cell, is_valid)| if is_valid { cell.into() } else { NODATA }));
            continue;
        }
        for (index, is_valid) in valid.into_iter().enumerate() {
            let value = block.cells.get(index).filter(|_| is_valid);
            let Some(key) = value.map_or(Some(NODATA), |value| keys.exact_key(value.to_f64(), spec.cell_type)) else {
                return Ok(None);
            };
            all.push(key);
        }
    }
    Ok(Some(all))
}
