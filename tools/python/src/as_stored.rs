//! A raster as rasterstats sees it: with no CRS, scale or offset.

use std::ops::Range;

use k2store::{CellBlock, CellType, RasterSource, RasterSpec, Result};
use pyo3::prelude::*;

use crate::values::{Number, cells_in_runs};

/// `k2store._inputs.AsStored`.
#[derive(FromPyObject)]
pub struct AsStored {
    pub band: usize,
    nodata: Number,
    bounds: Option<[f64; 4]>,
    marks_nan: bool,
}

pub struct Stored {
    whole: Box<dyn RasterSource + Send>,
    spec: RasterSpec,
    /// Those of `whole` that it has.
    rows: Range<u64>,
    cols: Range<u64>,
    marks_nan: bool,
}

impl Stored {
    pub fn new(whole: Box<dyn RasterSource + Send>, how: &AsStored) -> Self {
        let own = whole.spec();
        let [rows, cols] = how.bounds.map_or([0..own.rows, 0..own.cols], |bounds| cells_around(bounds, own));
        let cell_type = if how.marks_nan { CellType::U8 } else { own.cell_type };
        let mut spec = RasterSpec::new(rows.end - rows.start, cols.end - cols.start, cell_type);
        spec.transform = own.transform;
        for axis in [0, 3] {
            spec.transform[axis] +=
                cols.start as f64 * own.transform[axis + 1] + rows.start as f64 * own.transform[axis + 2];
        }
        spec.nodata = (!how.marks_nan).then_some(how.nodata.0);
        Self { whole, spec, rows, cols, marks_nan: how.marks_nan }
    }

    fn marked(&self, block: CellBlock) -> CellBlock {
        if !self.marks_nan {
            return block;
        }
        let is_nan = |index| block.cells.get(index).is_some_and(|cell| cell.to_f64().is_nan());
        (0..block.cells.len()).map(|index| u8::from(is_nan(index))).collect::<Vec<_>>().into()
    }

    fn in_whole(&self, [rows, cols]: &[Range<u64>; 2]) -> [Range<u64>; 2] {
        [(rows, self.rows.start), (cols, self.cols.start)].map(|(own, first)| first + own.start..first + own.end)
    }
}

/// The rows and the columns that reach a cell past a box. There is one of each at least.
fn cells_around([west, south, east, north]: [f64; 4], spec: &RasterSpec) -> [Range<u64>; 2] {
    let [x0, x_by_col, x_by_row, y0, y_by_col, y_by_row] = spec.transform;
    let determinant = x_by_col * y_by_row - x_by_row * y_by_col;
    let corners = [[west, south], [west, north], [east, south], [east, north]].map(|[x, y]| [x - x0, y - y0]);
    let rows = corners.map(|[x, y]| (x_by_col * y - y_by_col * x) / determinant);
    let cols = corners.map(|[x, y]| (y_by_row * x - x_by_row * y) / determinant);
    [(rows, spec.rows), (cols, spec.cols)].map(|(along, len)| {
        let [low, high] = [f64::min, f64::max].map(|pick| along.into_iter().fold(f64::NAN, pick));
        let start = ((low - 1.0) as u64).min(len.saturating_sub(1));
        start..((high + 2.0) as u64).max(start + 1).min(len)
    })
}

impl RasterSource for Stored {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let width = self.whole.spec().cols;
        let mut block = self.whole.read_rows(self.rows.start + first, count)?;
        if self.spec.cols < width {
            let run = |row: u64| (row * width + self.cols.start) as usize..(row * width + self.cols.end) as usize;
            block.cells = cells_in_runs(&block.cells, (0..count).map(run));
            block.valid = block.valid.map(|valid| (0..count).flat_map(|row| &valid[run(row)]).copied().collect());
        }
        Ok(self.marked(block))
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        let [rows, cols] = self.in_whole(&[rows, cols]);
        Ok(self.whole.read_window(rows, cols)?.map(|block| self.marked(block)))
    }

    fn block_shape(&self) -> [u64; 2] {
        self.whole.block_shape()
    }

    fn expect_windows(&mut self, windows: &[[Range<u64>; 2]]) {
        let windows: Vec<_> = windows.iter().map(|window| self.in_whole(window)).collect();
        self.whole.expect_windows(&windows);
    }
}
