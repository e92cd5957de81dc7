//! The two traits through which rasters and features reach the builders.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use geo_types::Geometry;

use super::attribute::{Attribute, Field};
use super::axes::Axes;
use super::bend::{Bend, GridKind};
use super::cells::{CellBlock, CellType, Value};
use super::classes::ClassNames;
use super::error::{Error, Result};
use super::grid::Grid;
use super::quantity::Quantity;
use super::step_time::StepTime;
use super::time::{Calendar, Period, Time};

/// A raster's shape, place and meaning.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RasterSpec {
    /// Height in cells.
    pub rows: u64,
    /// Width in cells.
    pub cols: u64,
    /// The type of the stored cells.
    pub cell_type: CellType,
    /// From cell corners to coordinates, in GDAL's order: `x = t[0] + col * t[1] + row * t[2]` and
    /// `y = t[3] + col * t[4] + row * t[5]`.
    ///
    /// On some uneven grids and all curvilinear ones it gives only the box around the cells: see
    /// [`has_transform`](Self::has_transform).
    pub transform: [f64; 6],
    /// `EPSG:n`, WKT or a PROJ string.
    pub crs: Option<String>,
    /// The stored value that marks a missing cell. NaN always does.
    pub nodata: Option<Value>,
    /// A cell means `stored * scale + offset`.
    pub scale: f64,
    /// See `scale`.
    pub offset: f64,
    /// What the band is, such as the date of a time step.
    pub label: Option<String>,
    /// The RGBA colour of each cell value from 0, where the file has a palette.
    pub palette: Vec<[u8; 4]>,
    /// What the values stand for, where they are classes.
    pub classes: ClassNames,
    /// The units and names of the values.
    pub quantity: Quantity,
    /// How long the time step lasts that the label dates, where its file says so.
    pub(crate) period: Option<Range<Time>>,
    /// Where it lies among its variable's levels, members or bands; or for a series, where its steps do.
    pub(crate) axes: Axes,
    /// Set if it is a [panel](super::panels) of a mixed raster or series: its number there, from 1.
    pub(crate) panel: Option<u32>,
    /// Where the cells lie, if no transform can say.
    pub(crate) bend: Option<Arc<Bend>>,
}

impl RasterSpec {
    /// A raster with no georeferencing: x is the column and y the row.
    pub fn new(rows: u64, cols: u64, cell_type: CellType) -> Self {
        Self {
            rows,
            cols,
            cell_type,
            transform: [0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
            crs: None,
            nodata: None,
            scale: 1.0,
            offset: 0.0,
            label: None,
            palette: Vec::new(),
            classes: ClassNames::default(),
            quantity: Quantity::default(),
            period: None,
            axes: Axes::default(),
            panel: None,
            bend: None,
        }
    }

    /// Sets the transform, in GDAL's order. The grid is then a regular one.
    #[must_use]
    pub fn with_transform(mut self, transform: [f64; 6]) -> Self {
        self.transform = transform;
        self.bend = None;
        self
    }

    /// Whether the transform places every centre to within a tenth of a cell, as it does on a regular or a Gaussian grid.
    pub fn has_transform(&self) -> bool {
        self.bend.as_ref().is_none_or(|bend| bend.near_transform().is_some())
    }

    /// How its cells are laid out. Uneven and curvilinear grids come from files, and from arrays with CF coordinates.
    pub fn grid_kind(&self) -> GridKind {
        self.bend.as_ref().map_or(GridKind::Regular, |bend| bend.kind())
    }

    /// Puts it on a bent grid of its own size, if one is given.
    pub(crate) fn with_bend(mut self, bend: Option<Arc<Bend>>) -> Self {
        self.transform = bend.as_ref().map_or(self.transform, |bend| bend.even_transform());
        Self { bend, ..self }
    }

    /// `None` if the transform cannot be inverted, or if the size or the transform has been changed under a bend.
    pub(crate) fn grid(&self) -> Option<Grid> {
        let Some(bend) = &self.bend else { return Grid::new(self.rows, self.cols, self.transform) };
        let is_its_own = |grid: &Grid| {
            (grid.rows as u64, grid.cols as u64, grid.transform) == (self.rows, self.cols, self.transform)
        };
        Grid::of_bend(bend).filter(is_its_own)
    }

    /// Sets the CRS.
    #[must_use]
    pub fn with_crs(mut self, crs: impl Into<String>) -> Self {
        self.crs = Some(crs.into());
        self
    }

    /// Sets the value that marks a missing cell.
    #[must_use]
    pub fn with_nodata(mut self, nodata: impl Into<Value>) -> Self {
        self.nodata = Some(nodata.into());
        self
    }

    /// When it is, if its label is a date. That is in the calendar which the label or the period names, or else in
    /// `calendar`. A label such as `2020-06-01` may be the first day of anything, so only a month gives a period.
    pub(crate) fn step_time(&self, calendar: Calendar) -> Option<StepTime> {
        let (date, named) = Period::with_calendar(self.label.as_deref()?)?;
        let calendar = match &self.period {
            Some(period) => period.start.calendar(),
            None if named != Calendar::Standard => named,
            None => calendar,
        };
        let whole = date.step(calendar)?;
        let stated = self.period.as_ref().and_then(|period| StepTime::within(whole.time, period));
        Some(stated.unwrap_or(if date.written() == 2 { whole } else { StepTime::instant(whole.time) }))
    }

    /// Refuses a transform, scale or offset under which the cells mean nothing.
    pub(crate) fn check_meaning(&self, origin: &Path) -> Result<()> {
        let Self { transform, scale, offset, .. } = *self;
        if self.grid().is_none() {
            let cause = format!("its georeferencing {transform:?} gives the cells no place or no area");
            return Err(Error::input(origin, cause, "correct its origin and cell size"));
        }
        if !(scale.is_normal() && offset.is_finite()) {
            let cause = format!("its scale {scale} and offset {offset} leave no usable values");
            return Err(Error::input(origin, cause, "give it a finite offset, and a finite scale other than 0"));
        }
        Ok(())
    }
}

/// A raster that can be read a band of rows at a time, so that it never has to fit in memory.
pub trait RasterSource {
    /// What the raster is.
    fn spec(&self) -> &RasterSpec;

    /// Reads `count` whole rows from `first`, in the spec's cell type.
    ///
    /// Calls run from the top to the bottom without gaps, and may start again at row 0. Cells that equal
    /// the spec's nodata or are NaN need no mask.
    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock>;

    /// Reads any window of the raster, in any order; or gives `None`, always, if it can only read whole rows.
    ///
    /// With it, a query on a few features reads only the cells under them.
    fn read_window(&mut self, _rows: Range<u64>, _cols: Range<u64>) -> Result<Option<CellBlock>> {
        Ok(None)
    }

    /// The rows and columns of the blocks that are decoded as one, such as a GeoTIFF's tiles or strips.
    ///
    /// Windows that lie side by side in one block are then asked for as one. They come from the top down, and are
    /// 256 rows high at most, so a source with taller blocks does well to keep those that it last decoded.
    fn block_shape(&self) -> [u64; 2] {
        [1, 1]
    }

    /// Announces the rows and columns of all the windows that will be read, in order, so that a source for which
    /// each request is slow can fetch many at once.
    fn expect_windows(&mut self, _windows: &[[Range<u64>; 2]]) {}
}

/// A source that a question can keep, and read on any thread.
pub(crate) type OwnSource = Box<dyn RasterSource + Send>;

/// Any window, even of a source that reads only whole rows. That must be able to start at any row.
#[cfg(feature = "formats")]
pub(crate) fn read_window(source: &mut dyn RasterSource, window: super::window::Window) -> Result<CellBlock> {
    let [rows, cols] = window.ranges();
    let whole_rows = super::window::Window::of_ranges(rows.clone(), 0..source.spec().cols);
    if window == whole_rows {
        return source.read_rows(rows.start, window.height() as u64);
    }
    match source.read_window(rows.clone(), cols)? {
        Some(block) => Ok(block),
        None => Ok(source.read_rows(rows.start, window.height() as u64)?.cropped(whole_rows, window)),
    }
}

/// A geometry with its attributes.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Feature {
    /// `None` selects no cell and keeps its fid.
    pub geometry: Option<Geometry>,
    /// One for each field, in the fields' order. Those left off the end are null.
    pub attributes: Vec<Attribute>,
}

impl Feature {
    /// A feature with no attributes.
    pub fn new(geometry: impl Into<Geometry>) -> Self {
        Self { geometry: Some(geometry.into()), attributes: Vec::new() }
    }

    /// Sets the attributes.
    #[must_use]
    pub fn with_attributes(mut self, attributes: Vec<Attribute>) -> Self {
        self.attributes = attributes;
        self
    }
}

/// Features that can be read once, in order, so that they never have to fit in memory.
pub trait FeatureSource {
    /// The CRS of the coordinates, x (or longitude) first: `EPSG:n`, WKT or a PROJ string.
    fn crs(&self) -> Option<&str> {
        None
    }

    /// How many features there are, if that is known before reading. Used for progress only.
    fn len_hint(&self) -> Option<u64> {
        None
    }

    /// Hands every feature to `sink`, then returns the fields, which some formats know only at their end.
    ///
    /// An attribute may be narrower than its field: an integer in a float field, a number or flag in a text
    /// field, or the text of a number in a numeric field.
    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>>;
}
