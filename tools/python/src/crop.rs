//! A raster as `zonal_stats` sees it: just the cells around the features, with no CRS, scale or offset.

use std::ops::Range;

use k2store::{CellBlock, CellType, RasterSource, RasterSpec, Result};
use pyo3::prelude::*;

use crate::values::{Number, cells_in_runs};

/// `k2store._inputs.Crop`.
#[derive(FromPyObject)]
pub struct Crop {
    bounds: [f64; 4],
    /// Takes the place of the raster's own.
    nodata: Number,
    /// Gives 1 for each NaN and 0 for any other cell, instead of the values.
    marks_nan: bool,
}

pub struct Cropped {
    whole: Box<dyn RasterSource>,
    spec: RasterSpec,
    first_row: u64,
    cols: Range<u64>,
    marks_nan: bool,
}

impl Cropped {
    pub fn new(whole: Box<dyn RasterSource>, crop: &Crop) -> Self {
        let (own, [west, south, east, north]) = (whole.spec(), crop.bounds);
        let [x0, a, b, y0, d, e] = own.transform;
        let corners = [[west, south], [west, north], [east, south], [east, north]].map(|[x, y]| [x - x0, y - y0]);
        let cols = around(corners.map(|[x, y]| (e * x - b * y) / (a * e - b * d)), own.cols);
        let rows = around(corners.map(|[x, y]| (a * y - d * x) / (a * e - b * d)), own.rows);
        let (row, col) = (rows.start as f64, cols.start as f64);
        let cell_type = if crop.marks_nan { CellType::U8 } else { own.cell_type };
        let mut spec = RasterSpec::new(rows.end - rows.start, cols.end - cols.start, cell_type);
        spec.transform = [x0 + col * a + row * b, a, b, y0 + col * d + row * e, d, e];
        spec.nodata = (!crop.marks_nan).then_some(crop.nodata.0);
        Self { whole, spec, first_row: rows.start, cols, marks_nan: crop.marks_nan }
    }
}

/// The rows or columns, out of `len`, that reach a cell past these coordinates. There is one at least.
fn around(coordinates: [f64; 4], len: u64) -> Range<u64> {
    let [low, high] = [f64::min, f64::max].map(|pick| coordinates.into_iter().fold(f64::NAN, pick));
    let start = ((low - 1.0) as u64).min(len.saturating_sub(1));
    start..((high + 2.0) as u64).max(start + 1).min(len)
}

impl RasterSource for Cropped {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let (mut block, width) = (self.whole.read_rows(self.first_row + first, count)?, self.whole.spec().cols);
        if self.spec.cols < width {
            let runs =
                (0..count).map(|row| (row * width + self.cols.start) as usize..(row * width + self.cols.end) as usize);
            block.cells = cells_in_runs(&block.cells, runs.clone());
            block.valid = block.valid.map(|valid| runs.flat_map(|run| &valid[run]).copied().collect());
        }
        if !self.marks_nan {
            return Ok(block);
        }
        let is_nan = |index| block.cells.get(index).is_some_and(|cell| cell.to_f64().is_nan());
        Ok((0..block.cells.len()).map(|index| u8::from(is_nan(index))).collect::<Vec<_>>().into())
    }
}
