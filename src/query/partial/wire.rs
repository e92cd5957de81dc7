//! A partial result as bytes, for another process of the same release to merge.

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::{ExtremeCell, Histogram, Partial};
use crate::model::cells::CellType;
use crate::model::error::Result;
use crate::query::weights::Measure;
use crate::raster::{Coding, KeyMap, KeyRange, Moments};

/// What every partial result has. Any extreme cells follow, and then the histogram's keys, each with its weight.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Fixed {
    /// Its place in [`CellType::ALL`].
    cell_type: u8,
    coding: [u8; 2],
    has_extreme_cells: [u8; 2],
    is_of_bins: u8,
    is_estimate: u8,
    is_signed: u8,
    /// The cells' scale and offset.
    scaling: [f64; 2],
    measure: [f64; 5],
    cells: u64,
    extremes: [i64; 2],
    sums: [f64; 8],
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct WireCell {
    row: i64,
    col: i64,
    centre: [f64; 2],
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct WireWeight {
    key: i64,
    weight: f64,
}

fn take<T: FromBytes>(bytes: &mut &[u8]) -> Option<T> {
    let (item, rest) = T::read_from_prefix(bytes).ok()?;
    *bytes = rest;
    Some(item)
}

impl Partial {
    /// Appends a partial result of one step. `corner` is added to the rows and columns of its extreme cells.
    pub fn write(&mut self, corner: [i64; 2], out: &mut Vec<u8>) -> Result<()> {
        let Measure { factor, whole, reach, outside, ground_unit, is_estimate, is_signed } = self.measure;
        let Moments { weight, sum, scatter } = self.moments;
        let fixed = Fixed {
            cell_type: self.keys.cell_type as u8,
            coding: self.keys.coding.code(),
            has_extreme_cells: self.extreme_cells.each_ref().map(|cell| cell.is_some().into()),
            is_of_bins: self.histogram.is_of_bins.into(),
            is_estimate: is_estimate.into(),
            is_signed: is_signed.into(),
            scaling: self.keys.scaling(),
            measure: [factor, whole, reach, outside, ground_unit],
            cells: self.cells,
            extremes: [self.extremes.low, self.extremes.high],
            sums: [self.ground, self.nodata, weight, sum, scatter, self.lost, self.above_least, self.scale],
        };
        out.extend_from_slice(fixed.as_bytes());
        for cell in self.extreme_cells.iter().flatten() {
            let moved = WireCell { row: cell.row + corner[0], col: cell.col + corner[1], centre: cell.centre };
            out.extend_from_slice(moved.as_bytes());
        }
        self.histogram.ascend(|key, weight| {
            out.extend_from_slice(WireWeight { key, weight }.as_bytes());
            Ok(())
        })
    }

    /// `None` unless the bytes are what [`write`](Self::write) gives.
    pub fn read(mut bytes: &[u8]) -> Option<Self> {
        let fixed: Fixed = take(&mut bytes)?;
        let cell_type = *CellType::ALL.get(usize::from(fixed.cell_type))?;
        let coding = Coding::from_code(fixed.coding, cell_type)?;
        let mut extreme_cells = [None, None];
        for (end, _) in extreme_cells.iter_mut().zip(fixed.has_extreme_cells).filter(|&(_, has_it)| has_it != 0) {
            let WireCell { row, col, centre } = take(&mut bytes)?;
            *end = Some(Box::new(ExtremeCell { row, col, centre }));
        }
        let mut histogram = Histogram::default();
        histogram.is_of_bins = fixed.is_of_bins != 0;
        histogram.held.extend(std::iter::from_fn(|| take(&mut bytes)).map(|WireWeight { key, weight }| (key, weight)));

        let [factor, whole, reach, outside, ground_unit] = fixed.measure;
        let [is_estimate, is_signed] = [fixed.is_estimate != 0, fixed.is_signed != 0];
        let [ground, nodata, weight, sum, scatter, lost, above_least, scale] = fixed.sums;
        bytes.is_empty().then_some(Self {
            keys: KeyMap::new(cell_type, coding, fixed.scaling[0], fixed.scaling[1]),
            measure: Measure { factor, whole, reach, outside, ground_unit, is_estimate, is_signed },
            cells: fixed.cells,
            steps: 0,
            ground,
            nodata,
            extremes: KeyRange { low: fixed.extremes[0], high: fixed.extremes[1] },
            moments: Moments { weight, sum, scatter },
            lost,
            above_least,
            scale,
            extreme_cells,
            histogram,
        })
    }
}
