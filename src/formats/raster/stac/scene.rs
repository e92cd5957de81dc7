//! One band of one item's file, as the item describes it. The file is opened, and held to that, when it is first read.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::super::link::Link;
use super::super::linked::{self, LinkedBand};
use super::super::{Bands, RasterChoice, place_on_grid, sidecar};
use super::item::Band;
use crate::formats::canvas::{Canvas, mask_missing};
use crate::model::cells::{CellBlock, CellType};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::quantity::Quantity;
use crate::model::source::{RasterSource, RasterSpec};
use crate::model::step_time::StepTime;
use crate::model::window::Window;

/// Dated files that need not be opened to be described. Each goes by a name that holds no secret.
#[derive(Clone)]
pub(crate) struct Scenes(Arc<Listing>);

struct Listing {
    catalogue: PathBuf,
    key: String,
    /// In the order in which they lie on each other.
    names: Vec<PathBuf>,
    scenes: HashMap<PathBuf, Arc<Scene>>,
    choice: RasterChoice,
    monitor: Monitor,
}

pub(super) struct Scene {
    pub link: Link,
    pub spec: RasterSpec,
    pub block_shape: [u64; 2],
    pub stated: Band,
    /// It lies under no feature, and where it does lie is not known. It reads as missing cells.
    pub is_elsewhere: bool,
}

struct SceneBand {
    scene: Arc<Scene>,
    listing: Arc<Listing>,
    file: LinkedBand,
}

/// Whether a file lies where it is said to. What the file leaves out does not count against it.
pub(super) fn is_same_grid(stated: &RasterSpec, own: &RasterSpec) -> bool {
    let is_unplaced = own.transform == RasterSpec::new(1, 1, CellType::U8).transform;
    let own = RasterSpec { crs: own.crs.clone().or(stated.crs.clone()), ..own.clone() };
    (stated.rows, stated.cols) == (own.rows, own.cols) && (is_unplaced || place_on_grid(stated, &own) == Ok((0, 0)))
}

impl Scene {
    /// With its item's date, and what that says of its values in place of what the file does.
    pub fn dated(mut self, when: StepTime) -> Result<Self> {
        let Self { spec, stated, .. } = &mut self;
        spec.label = Some(when.time.label());
        spec.period = (!when.is_instant()).then(|| when.period());
        spec.nodata = stated.nodata.or(spec.nodata);
        spec.nodata = sidecar::typed_nodata(spec);
        spec.scale = stated.scale.unwrap_or(spec.scale);
        spec.offset = stated.offset.unwrap_or(spec.offset);
        spec.quantity = Quantity::of([stated.unit.as_deref(), None, None]).or(&spec.quantity);
        if !stated.classes.is_empty() {
            spec.classes = stated.classes.clone().scaled(spec.scale, spec.offset);
        }
        self.spec.check_meaning(&self.link.name()).map(|()| self)
    }
}

impl Scenes {
    pub(super) fn new(catalogue: PathBuf, key: &str, all: Vec<Scene>, choice: RasterChoice, monitor: &Monitor) -> Self {
        let mut names = Vec::new();
        let mut scenes = HashMap::new();
        for scene in all {
            let mut name = scene.link.name();
            // Items may share a file.
            if scenes.contains_key(&name) {
                name.as_mut_os_string().push(format!(" ({})", names.len() + 1));
            }
            names.push(name.clone());
            scenes.insert(name, Arc::new(scene));
        }
        Self(Arc::new(Listing { catalogue, key: key.into(), names, scenes, choice, monitor: monitor.clone() }))
    }

    pub fn names(&self) -> &[PathBuf] {
        &self.0.names
    }

    /// `None` if no scene has this name.
    pub(in crate::formats::raster) fn open(&self, name: &Path) -> Option<Bands> {
        let listing = self.0.clone();
        let scene = listing.scenes.get(name)?.clone();
        let file = LinkedBand::new(scene.link.clone(), listing.choice.clone(), &listing.monitor);
        let variable = Some(listing.key.clone());
        Some(Bands { variable, ..Bands::new(vec![Box::new(SceneBand { scene, listing, file })]) })
    }
}

impl fmt::Debug for Scenes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Scenes")
    }
}

impl SceneBand {
    fn read(&mut self, window: Window) -> Result<CellBlock> {
        let Scene { link, spec, stated, is_elsewhere, .. } = &*self.scene;
        if *is_elsewhere {
            return Ok(Canvas::new(spec.cell_type, spec.nodata, 1, window).finish());
        }
        let own = self.file.spec()?;
        let fault = if !is_same_grid(spec, own) {
            Some(("grid", "proj:shape, proj:transform and proj:code"))
        } else {
            let scaling = (stated.scale.unwrap_or(own.scale), stated.offset.unwrap_or(own.offset));
            (scaling != (spec.scale, spec.offset)).then_some(("scale or offset", "scale and offset"))
        };
        if let Some((what, fields)) = fault {
            let cause = format!("its {what} is not the one that {} leads to expect", self.listing.catalogue.display());
            return Err(Error::input(link.name(), cause, format!("give its item the file's own {fields}")));
        }
        let own_nodata = own.nodata;
        let mut block = self.file.read(&[window])?.swap_remove(0);
        if own_nodata.is_some() && own_nodata != spec.nodata {
            mask_missing(&mut block, own_nodata);
        }
        let mut block = linked::in_type(block, spec.cell_type, &link.name(), &self.listing.catalogue)?;
        nodata::mask_rounded(&mut block, spec.nodata);
        Ok(block)
    }
}

impl RasterSource for SceneBand {
    fn spec(&self) -> &RasterSpec {
        &self.scene.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.read(Window::of_ranges(first..first + count, 0..self.scene.spec.cols))
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.read(Window::of_ranges(rows, cols)).map(Some)
    }

    fn block_shape(&self) -> [u64; 2] {
        self.scene.block_shape
    }
}
