//! `netcdf`: a NetCDF-4 file at deflate level 2, read a box at a time through the library's chunk cache.

use std::fs::File;
use std::path::{Path, PathBuf};

use hdf5_reader::{Dataset, Hdf5File, SliceInfo, SliceInfoElem};
use netcdf_writer::{NcFileBuilder, NcWriteFormat, NcWriteOptions};

use super::answer::{Answer, Cell};
use super::boxes::Boxes;
use super::mbrs::{self, Windows, first_cell};
use super::{Opened, plain};
use crate::Result;
use crate::grid::{Array, KeyRange, NODATA, Window};

const VARIABLE: &str = "z";
/// Small enough that a small box inflates little that its neighbours do not need.
const CHUNK_SIDE: u64 = 256;

pub fn build(path: &Path, array: &Array) -> Result<()> {
    let mut builder = NcFileBuilder::new();
    let shape = [array.grid.rows.len as u64, array.grid.cols.len as u64];
    let dimensions = [builder.add_dimension("y", shape[0])?, builder.add_dimension("x", shape[1])?];
    let variable = builder.add_variable::<i32>(VARIABLE, &dimensions)?;
    builder.set_variable_fill_value(variable, NODATA)?;
    builder.set_variable_chunking(variable, shape.map(|len| len.min(CHUNK_SIDE)))?;
    builder.set_variable_deflate(variable, Some(2), true)?;
    builder.write_variable(variable, &array.cells)?;
    let file = File::create(path)?;
    builder.write(&file, NcWriteOptions { format: NcWriteFormat::Nc4 })?;
    Ok(file.sync_all()?)
}

pub struct Netcdf {
    pub boxes: Boxes,
    pub path: PathBuf,
}

impl Netcdf {
    /// Opened for each query, which thus starts with no inflated chunk. The variable is looked up once, as
    /// an HDF5 dataset: the NetCDF layer would look it up again for each window.
    fn variable(&self) -> Result<Variable> {
        Ok(Variable(Hdf5File::open(&self.path)?.dataset(VARIABLE)?))
    }
}

impl Opened for Netcdf {
    fn join(&self, range: KeyRange) -> Result<Answer> {
        mbrs::join(&self.boxes, &self.variable()?, range)
    }

    fn top(&self, k: usize) -> Result<Answer> {
        mbrs::top(&self.boxes, &self.variable()?, k)
    }
}

struct Variable(Dataset);

impl Variable {
    fn read(&self, window: Window) -> Result<Vec<i32>> {
        let slice = |start, end| SliceInfoElem::Slice { start: start as u64, end: end as u64, step: 1 };
        let selections = vec![slice(window.top, window.bottom), slice(window.left, window.right)];
        Ok(self.0.read_slice::<i32>(&SliceInfo { selections })?.into_raw_vec_and_offset().0)
    }
}

impl Windows for Variable {
    fn count(&self, window: Window, range: KeyRange) -> Result<u64> {
        Ok(plain::count(&self.read(window)?, range))
    }

    fn max(&self, window: Window) -> Result<i32> {
        Ok(plain::max(NODATA, &self.read(window)?))
    }

    fn locate(&self, window: Window, key: i32) -> Result<Cell> {
        let cells = self.read(window)?;
        let width = window.right - window.left;
        first_cell(window, key, |row, col| cells[(row - window.top) * width + col - window.left] == key)
    }
}
