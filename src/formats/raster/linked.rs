//! A band of a file that another file names. It is opened only when its cells are first read.

use std::path::Path;

use super::RasterChoice;
use super::link::Link;
use crate::model::cells::{Cell, CellBlock, CellType, Cells, with_cells};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::source::{OwnSource, RasterSpec, read_window};
use crate::model::window::Window;

/// A GeoTIFF that is read by ranges keeps what it has fetched. It is closed after this many cells, since dozens may be
/// open. Opening it again takes no request.
const MOST_CELLS_WHILE_OPEN: u64 = 1 << 22;

pub(super) struct LinkedBand {
    link: Link,
    /// Opens that band alone.
    choice: RasterChoice,
    monitor: Monitor,
    source: Option<OwnSource>,
    cells_read: u64,
}

impl LinkedBand {
    /// It may be read on any thread, and gives no warnings about its file.
    pub fn new(link: Link, choice: RasterChoice, monitor: &Monitor) -> Self {
        Self { monitor: link.monitor_for_any_thread(monitor), link, choice, source: None, cells_read: 0 }
    }

    fn source(&mut self) -> Result<&mut OwnSource> {
        let open = || self.link.open(&self.choice, &self.monitor).map(|mut bands| bands.sources.swap_remove(0));
        let source = self.source.take().map_or_else(open, Ok)?;
        Ok(self.source.insert(source))
    }

    pub fn spec(&mut self) -> Result<&RasterSpec> {
        Ok(self.source()?.spec())
    }

    /// Windows on the file, whose bytes are fetched together.
    pub fn read(&mut self, windows: &[Window]) -> Result<Vec<CellBlock>> {
        let source = self.source()?;
        source.expect_windows(&Vec::from_iter(windows.iter().map(|window| window.ranges())));
        let blocks = windows.iter().map(|&window| read_window(&mut **source, window)).collect();
        self.cells_read += windows.iter().map(|window| window.cells()).sum::<u64>();
        if self.link.may_be_read_in_place() && self.cells_read > MOST_CELLS_WHILE_OPEN {
            (self.source, self.cells_read) = (None, 0);
        }
        blocks
    }
}

/// The block with cells of another type. A valid cell that an integer type cannot hold is an error.
pub(super) fn in_type(mut block: CellBlock, cell_type: CellType, file: &Path, named_by: &Path) -> Result<CellBlock> {
    if block.cells.cell_type() == cell_type {
        return Ok(block);
    }
    nodata::mask_where(&mut block, |cell| cell.to_f64().is_nan());
    let mut cells = Cells::zeroed(cell_type, block.cells.len());
    with_cells!(&mut cells, cells => for (at, cell) in cells.iter_mut().enumerate() {
        let Some(value) = block.value(at) else { continue };
        *cell = Cell::from_value(value).ok_or_else(|| {
            let cause = format!("its cells are {}, which cannot hold the {value} in {}", cell_type.name(), file.display());
            Error::input(named_by, cause, "give the files one cell type with `gdal_translate -ot`")
        })?;
    });
    Ok(CellBlock { cells, valid: block.valid })
}
