//! One raster of an open store.

use std::fmt;
use std::ops::Range;

use super::Store;
use crate::container::Layer;
use crate::cover::Frame;
use crate::model::cells::{CellBlock, CellType, Value};
use crate::model::error::{Error, Result};
use crate::model::grid::Bounds;
use crate::model::source::{RasterSource, RasterSpec};
use crate::model::surface::Surface;
use crate::model::window::Window;
use crate::query::RasterSide;
use crate::raster::{Cursor, Layout, Tree, TreeRef};

/// A raster in a [`Store`]. It is also a [`RasterSource`], so it can be built into another store.
#[derive(Clone, Copy)]
pub struct Raster<'s> {
    pub(crate) store: &'s Store,
    pub(crate) layer: &'s Layer,
    pub(crate) tree: &'s Tree,
}

impl<'s> Raster<'s> {
    /// Its name in the store.
    pub fn name(&self) -> &'s str {
        &self.layer.name
    }

    /// Its shape, place and meaning.
    pub fn spec(&self) -> &'s RasterSpec {
        &self.tree.spec
    }

    /// How its cells are kept.
    pub fn layout(&self) -> Layout {
        self.tree.layout()
    }

    /// What its sections take in the file; for a step, an equal share of its series'.
    pub fn bytes(&self) -> u64 {
        self.series().map_or(self.layer.bytes(), |series| series.bytes() / series.steps())
    }

    /// `[xmin, ymin, xmax, ymax]`.
    pub fn bounds(&self) -> [f64; 4] {
        self.tree.grid.bounds()
    }

    /// The type of the values that queries give: `F64` under a scale or offset, and otherwise the cells' own.
    pub fn value_type(&self) -> CellType {
        self.tree.keys.value_type()
    }

    /// The number of cells that are not nodata.
    pub fn valid_cells(&self) -> u64 {
        if self.tree.is_readable() { self.tree.summary.count } else { 0 }
    }

    /// The least valid value.
    pub fn min(&self) -> Option<Value> {
        self.tree.present_keys().filter(|_| self.valid_cells() > 0).map(|keys| self.tree.keys.value(keys.low))
    }

    /// The greatest valid value.
    pub fn max(&self) -> Option<Value> {
        self.tree.present_keys().filter(|_| self.valid_cells() > 0).map(|keys| self.tree.keys.value(keys.high))
    }

    /// The mean of the valid values.
    pub fn mean(&self) -> Option<f64> {
        let moments = self.tree.summary.moments(&self.tree.keys);
        (self.valid_cells() > 0).then(|| self.tree.keys.sum_of_values(moments.sum / moments.weight, 1.0))
    }

    /// The row and column of the cell that holds a point; `None` off the raster.
    pub fn cell_at(&self, x: f64, y: f64) -> Option<[u64; 2]> {
        self.side(None).frame.cell_at([x, y]).map(|(row, col)| [row as u64, col as u64])
    }

    /// The value of the cell that holds a point; `None` on nodata or off the raster.
    pub fn value_at(&self, x: f64, y: f64) -> Result<Option<Value>> {
        let Some((row, col)) = self.side(None).frame.cell_at([x, y]) else { return Ok(None) };
        let block = self.cursor().read(Window::new(row..row + 1, col..col + 1))?;
        Ok(block.cells.get(0).filter(|_| block.valid == Some(vec![true])).map(|cell| self.tree.keys.scaled(cell)))
    }

    /// A window's cells, bit for bit as they were stored, and so before scale and offset.
    ///
    /// The block always has a mask. Cells that are not valid hold the nodata value, or else NaN or 0.
    pub fn read(&self, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        let spec = self.spec();
        if rows.start > rows.end || rows.end > spec.rows || cols.start > cols.end || cols.end > spec.cols {
            let name = self.name();
            let size = (spec.rows, spec.cols);
            return Err(Error::argument(format!(
                "rows {rows:?} and columns {cols:?} are no window of {name:?}, which has {size:?} rows and columns"
            )));
        }
        self.cursor().read(Window::new(rows.start as i64..rows.end as i64, cols.start as i64..cols.end as i64))
    }

    /// The CRS that its transform is in. One that never claimed any is taken to be in the store's.
    pub fn crs(&self) -> Option<&'s str> {
        self.store.container.directory.crs_of(self.layer)
    }

    /// Whether its x is a longitude, which wraps.
    pub fn is_lon_lat(&self) -> bool {
        matches!(self.surface(), Surface::LonLat { .. })
    }

    /// How that CRS measures the ground.
    pub(crate) fn surface(&self) -> Surface {
        self.store.container.directory.surface_of(self.layer)
    }

    pub(crate) fn cursor(&self) -> Cursor<'s> {
        Cursor::new(&self.store.container, self.tree)
    }

    pub(crate) fn side(&self, bbox: Option<Bounds>) -> RasterSide<'s> {
        let frame = Frame::of(self.tree.grid, self.spec().bend.as_ref(), surface_of(self.spec(), self.surface()), bbox);
        RasterSide { tree: self.tree_ref(), frame }
    }

    pub(crate) fn tree_ref(&self) -> TreeRef<'s> {
        TreeRef { container: &self.store.container, tree: self.tree, lender: None }
    }
}

/// A raster that never claimed a CRS is not trusted to wrap round the globe.
pub(super) fn surface_of(spec: &RasterSpec, of_store: Surface) -> Surface {
    if spec.crs.is_some() { of_store } else { Surface::Unknown }
}

impl RasterSource for Raster<'_> {
    fn spec(&self) -> &RasterSpec {
        &self.tree.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let end = first.saturating_add(count);
        self.store.monitor.progress(&format!("reading {}", self.name()), end, Some(self.tree.spec.rows))?;
        self.read(first..end, 0..self.tree.spec.cols)
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.read(rows, cols).map(Some)
    }
}

impl fmt::Debug for Raster<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Raster").field(&self.name()).finish()
    }
}
