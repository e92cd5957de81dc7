//! NetCDF 3 and 4 by the CF conventions: one variable, with a band for each step of its other dimensions.

mod chunks;
mod file;
mod grid;
mod labels;
mod missing;
mod variable;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use netcdf_reader::{NcFile, NcReadable, NcSliceInfo, NcSliceInfoElem};

use self::grid::Grid;
use self::missing::Missing;
use super::{Bands, RasterChoice, guarded};
use crate::model::cells::{Cell, CellBlock, CellType, Cells, with_cells};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::source::{RasterSource, RasterSpec};

pub(super) fn is_netcdf(head: &[u8]) -> bool {
    // HDF5 may start after a block of the user's own.
    let is_hdf5_at = |at: usize| head.get(at..).is_some_and(|rest| rest.starts_with(b"\x89HDF\r\n\x1a\n"));
    matches!(head, [b'C', b'D', b'F', 1 | 2 | 5, ..]) || [0, 512, 1024, 2048].into_iter().any(is_hdf5_at)
}

pub(super) fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    let catalogue = file::open(path, 0)?;
    let variables = variable::all(path, &catalogue)?;
    let (variable, stored_type) = variable::choose(path, &variables, choice.variable.as_deref())?;
    let grid = Grid::new(variable, &variables, monitor)?;
    let shape = variable.meta.shape();
    let others: Vec<usize> = (0..shape.len()).filter(|&dim| dim != grid.x_dim && dim != grid.y_dim).collect();
    let count = others.iter().fold(1usize, |count, &dim| count.saturating_mul(shape[dim] as usize));
    if count == 0 {
        return Err(variable.refuse("has no steps yet", "choose another with --variable"));
    }
    let chosen = choice.bands(path, count)?;

    let missing = Missing::new(variable, stored_type);
    let (scale, offset) = variable.packing();
    let spec = RasterSpec {
        transform: grid.transform,
        crs: grid.crs.clone(),
        nodata: missing.nodata,
        scale,
        offset,
        ..RasterSpec::new(shape[grid.y_dim], shape[grid.x_dim], missing.cell_type)
    };
    let labels = labels::Labels::new(variable, &variables, &others);
    let cache_bytes = chunks::cache_bytes(variable, &grid, stored_type, chosen.len());
    let file = file::open(path, cache_bytes)?;
    let shared = Rc::new(Shared { path: path.into(), file, name: variable.name.clone(), stored_type, grid, missing });
    let band = |mut band: usize| -> Box<dyn RasterSource> {
        // The last dimension runs fastest, as in GDAL.
        let mut steps = vec![0; shape.len()];
        for &dim in others.iter().rev() {
            (steps[dim], band) = (band as u64 % shape[dim], band / shape[dim] as usize);
        }
        Box::new(Band { spec: RasterSpec { label: labels.at(&steps), ..spec.clone() }, steps, shared: shared.clone() })
    };
    Ok(Bands { variable: Some(variable.meta.name.clone()), ..Bands::new(chosen.map(band).collect()) })
}

struct Shared {
    path: PathBuf,
    file: NcFile,
    name: String,
    stored_type: CellType,
    grid: Grid,
    missing: Missing,
}

struct Band {
    spec: RasterSpec,
    /// The index in each dimension; those of x and y are unused.
    steps: Vec<u64>,
    shared: Rc<Shared>,
}

impl Band {
    fn read_stored<T: NcReadable + Cell>(&self, first: u64, count: u64, out: &mut Vec<T>) -> Result<()> {
        let Shared { path, file, name, grid, .. } = &*self.shared;
        let start = if grid.is_south_up { self.spec.rows - first - count } else { first };
        let mut selections: Vec<_> = self.steps.iter().map(|&step| NcSliceInfoElem::Index(step)).collect();
        selections[grid.y_dim] = NcSliceInfoElem::Slice { start, end: start + count, step: 1 };
        selections[grid.x_dim] = NcSliceInfoElem::Slice { start: 0, end: self.spec.cols, step: 1 };
        let mut cells = file
            .read_variable_slice::<T>(name, &NcSliceInfo { selections })
            .map_err(|cause| file::error(path, cause))?;
        if grid.x_dim < grid.y_dim {
            cells = cells.reversed_axes();
        }
        let mut rows: Vec<_> = cells.rows().into_iter().collect();
        if grid.is_south_up {
            rows.reverse();
        }
        out.reserve_exact(cells.len());
        rows.into_iter().for_each(|row| out.extend(row.iter().copied()));
        Ok(())
    }
}

impl RasterSource for Band {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let mut cells = Cells::zeroed(self.shared.stored_type, 0);
        guarded(&self.shared.path, || with_cells!(&mut cells, cells => self.read_stored(first, count, cells)))?;
        let mut block = CellBlock::new(missing::reinterpret(cells, self.spec.cell_type));
        self.shared.missing.mask(&mut block);
        nodata::mask_rounded(&mut block, self.spec.nodata);
        Ok(block)
    }
}
