//! A scaled raster as the values that it means, for a precision, which counts the digits of those.

use std::ops::Range;

use super::Encoding;
use crate::model::cells::{Cell, CellBlock, CellType, Value, with_cells};
use crate::model::error::Result;
use crate::model::nodata;
use crate::model::source::{RasterSource, RasterSpec};

/// Float64 cells with no scale, offset or nodata value.
pub(super) struct Unscaled<'a> {
    source: &'a mut dyn RasterSource,
    spec: RasterSpec,
    extra_nodata: Vec<Value>,
}

/// Whether rounding to this many digits can change a value of the raster, and it has a scale or an offset.
pub(crate) fn needs_unscaling(spec: &RasterSpec, digits: u8) -> bool {
    let is_round = |number: f64| {
        let steps = number * 10f64.powi(digits.into());
        (steps - steps.round()).abs() <= steps.abs() * 4.0 * f64::EPSILON
    };
    let is_scaled = spec.scale != 1.0 || spec.offset != 0.0;
    is_scaled && (spec.cell_type.is_float() || !is_round(spec.scale) || !is_round(spec.offset))
}

/// The cells that a block of `spec` means. The nodata values are of stored cells.
pub(crate) fn unscaled(mut block: CellBlock, spec: &RasterSpec, extra_nodata: &[Value]) -> CellBlock {
    for &missing in spec.nodata.iter().chain(extra_nodata) {
        let held = nodata::in_type(missing, spec.cell_type);
        nodata::mask_where(&mut block, |cell| Some(cell) == held);
        nodata::mask_rounded(&mut block, Some(missing));
    }
    fn values<T: Cell>(cells: &[T], spec: &RasterSpec) -> Vec<f64> {
        cells.iter().map(|&cell| cell.into().to_f64() * spec.scale + spec.offset).collect()
    }
    CellBlock { cells: with_cells!(&block.cells, cells => values(cells, spec)).into(), valid: block.valid }
}

impl<'a> Unscaled<'a> {
    /// Changes what is to be stored to match, and takes over the masking of the encoding's nodata.
    pub fn new(source: &'a mut dyn RasterSource, spec: &mut RasterSpec, encoding: &mut Encoding) -> Self {
        spec.cell_type = CellType::F64;
        spec.scale = 1.0;
        spec.offset = 0.0;
        spec.nodata = None;
        spec.palette.clear();
        Self { source, spec: spec.clone(), extra_nodata: std::mem::take(&mut encoding.nodata) }
    }
}

impl RasterSource for Unscaled<'_> {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let block = self.source.read_rows(first, count)?;
        Ok(unscaled(block, self.source.spec(), &self.extra_nodata))
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        let block = self.source.read_window(rows, cols)?;
        Ok(block.map(|block| unscaled(block, self.source.spec(), &self.extra_nodata)))
    }

    fn block_shape(&self) -> [u64; 2] {
        self.source.block_shape()
    }

    fn expect_windows(&mut self, windows: &[[Range<u64>; 2]]) {
        self.source.expect_windows(windows);
    }
}
