//! A scaled series as the values that it means, so that those can be rounded.

use std::ops::Range;

use crate::model::cells::{CellBlock, CellType, Value};
use crate::model::error::Result;
use crate::model::series::{Packing, SeriesSource, SeriesSpec};
use crate::model::source::RasterSpec;
use crate::raster::build::{Encoding, needs_unscaling, unscaled};

pub(super) struct Unscaled<'a> {
    source: &'a mut dyn SeriesSource,
    spec: SeriesSpec,
    /// The step after each stretch.
    ends: Vec<u64>,
    /// Of stored cells.
    extra_nodata: &'a [Value],
}

fn packed_as(packing: Packing) -> RasterSpec {
    let Packing { cell_type, nodata, scale, offset } = packing;
    RasterSpec { nodata, scale, offset, ..RasterSpec::new(1, 1, cell_type) }
}

impl<'a> Unscaled<'a> {
    pub fn is_needed(spec: &SeriesSpec, encoding: &Encoding) -> bool {
        let needs = |digits| spec.stretches.iter().any(|stretch| needs_unscaling(&packed_as(stretch.packing), digits));
        encoding.precision.is_some_and(needs)
    }

    /// It takes over the masking of the encoding's nodata.
    pub fn new(source: &'a mut dyn SeriesSource, encoding: &'a Encoding) -> Self {
        let mut spec = source.spec().clone();
        let mut ends = Vec::new();
        for stretch in &mut spec.stretches {
            stretch.packing = Packing { cell_type: CellType::F64, nodata: None, scale: 1.0, offset: 0.0 };
            ends.push(ends.last().unwrap_or(&0) + stretch.steps);
        }
        Self { source, spec, ends, extra_nodata: &encoding.nodata }
    }
}

impl SeriesSource for Unscaled<'_> {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&mut self, steps: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        let packing = self.source.spec().stretches[self.ends.partition_point(|&end| end <= steps.start)].packing;
        Ok(unscaled(self.source.read(steps, rows, cols)?, &packed_as(packing), self.extra_nodata))
    }
}
