//! Rasters and series whose tiles lie on several grids: which layers are their [panels](crate::model::panels), and in
//! which CRS the whole is asked about.

mod append;
mod near;
mod pairs;
mod plan;

use std::collections::HashMap;
use std::path::Path;
use std::sync::OnceLock;

pub(super) use self::append::fit_to_panels;
pub(crate) use self::pairs::{overlapping, side_for, twin_of};
pub(super) use self::plan::MixedPlanner;
use super::series::CellLayer;
use super::{Query, Store, crs, step_number};
use crate::blocks::{Panel, Stack};
use crate::cover::Frame;
use crate::model::error::{Error, Result};
use crate::model::grid::{Grid, NO_BOUNDS, corners, union};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::Monitor;
use crate::model::panels::{GridBox, whole_name};
use crate::model::shape::{Role, Shape};
use crate::model::source::RasterSpec;
use crate::model::surface::Surface;
use crate::model::time::Time;
use crate::model::window::Window;

/// The first panel's projection serves for all that lie within this many metres of it.
const FARTHEST_IN_ONE_PROJECTION: f64 = 3e6;
const LON_LAT: &str = "EPSG:4326";

/// What is known of a layer of cells that may be a panel.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'l> {
    pub name: &'l str,
    pub spec: &'l RasterSpec,
    pub crs: Option<&'l str>,
    /// `None` for a raster.
    pub steps: Option<(u64, Option<[Time; 2]>)>,
}

#[derive(Debug)]
pub(crate) struct MixedLayer {
    pub name: String,
    /// In the order in which they supply the ground.
    pub members: Vec<Member>,
    /// That of `x`, `y` and a bbox.
    pub crs: Option<String>,
    /// One cell around all the panels, in that CRS.
    grid: Grid,
    /// By step, made as they are asked for.
    step_names: OnceLock<Box<[OnceLock<String>]>>,
}

#[derive(Debug)]
pub(crate) struct Member {
    /// Among the candidates.
    pub index: usize,
    pub name: String,
    place: GridBox,
}

impl MixedLayer {
    /// Those that some layers make up. Panels that do not have the same steps stay separate layers.
    pub fn all_of<'l>(layers: impl Iterator<Item = Candidate<'l>>) -> Vec<Self> {
        let mut wholes: Vec<(String, Vec<(usize, Candidate)>)> = Vec::new();
        let mut by_name = HashMap::new();
        for (index, layer) in layers.enumerate() {
            let Some(name) = layer.spec.panel.and_then(|number| whole_name(layer.name, number)) else { continue };
            let place = *by_name.entry(name.clone()).or_insert(wholes.len());
            wholes.extend((place == wholes.len()).then(|| (name, Vec::new())));
            wholes[place].1.push((index, layer));
        }
        wholes.into_iter().filter_map(|(name, panels)| Self::new(name, panels)).collect()
    }

    fn new(name: String, mut panels: Vec<(usize, Candidate)>) -> Option<Self> {
        panels.sort_by_key(|(_, panel)| panel.spec.panel);
        let (_, first) = panels[0];
        if panels.iter().any(|(_, panel)| (panel.steps, &panel.spec.axes) != (first.steps, &first.spec.axes)) {
            return None;
        }
        let grid_of = |Candidate { spec, crs, .. }| Some((Grid::new(spec.rows, spec.cols, spec.transform)?, crs));
        let grids = panels.iter().map(|&(_, panel)| grid_of(panel)).collect::<Option<Vec<_>>>()?;
        let crs = shared_crs(&grids);
        let member = |(&(index, panel), &(grid, own)): (&(usize, Candidate), &(Grid, _))| Member {
            index,
            name: panel.name.into(),
            place: box_in(grid, grid.window(), own, crs),
        };
        let members = Vec::from_iter(panels.iter().zip(&grids).map(member));
        let known = members.iter().map(|member| member.place).filter(|place| *place != GridBox::EVERYWHERE);
        let [west, south, east, north] = known.map(|place| place.bounds).fold(NO_BOUNDS, union);
        let grid = Grid::new(1, 1, [west, east - west, 0.0, north, 0.0, south - north]).unwrap_or(grids[0].0);
        Some(Self { name, members, crs: crs.map(String::from), grid, step_names: OnceLock::new() })
    }

    /// The stack that is made up of its members', or of one step of each.
    pub fn stack<'s>(&'s self, name: &'s str, members: impl Iterator<Item = Stack<'s>>) -> Stack<'s> {
        let panel =
            |(stack, member): (Stack<'s>, &Member)| Panel { stack: Stack { name, ..stack }, place: member.place };
        let panels = Vec::from_iter(members.zip(&self.members).map(panel));
        let (first, crs) = (&panels[0].stack, self.crs.as_deref());
        let surface = if crs == first.crs { first.surface } else { crs.map(crs::surface).unwrap_or_default() };
        Stack { grid: self.grid, crs, surface, ..first.clone() }.of_panels(panels)
    }

    /// The name of one of its `steps`, which has the number that it has in the first panel.
    pub fn step_name(&self, step: u64, steps: u64, in_first_panel: &str) -> &str {
        let names = self.step_names.get_or_init(|| (0..steps).map(|_| OnceLock::new()).collect());
        names[step as usize].get_or_init(|| {
            format!("{}.{}", self.name, step_number(&self.members[0].name, in_first_panel).unwrap_or(step + 1))
        })
    }

    /// The error for work that takes cells on one grid. `path` is its store or its files.
    pub fn refusal(&self, path: &Path) -> Error {
        let cause = format!("this takes one grid, and the tiles of {:?} lie on {}", self.name, self.members.len());
        let first = Remedy::SetTo(Setting::Raster, self.members[0].name.clone());
        Error::advising(path, cause, message!["take the files of one grid, or in a store choose one as in ", first])
    }
}

/// The CRS of the first grid; or lon/lat, if that projection does not reach all the others.
fn shared_crs<'c>(grids: &[(Grid, Option<&'c str>)]) -> Option<&'c str> {
    let (first, crs) = grids[0];
    let metres_per_unit = match crs.map(crs::surface) {
        Some(Surface::Plane { metres_per_unit }) => metres_per_unit,
        Some(Surface::WebMercator) => 1.0,
        Some(Surface::LonLat { .. } | Surface::Unknown) | None => return crs,
    };
    let [x, y] = first.centre(first.rows / 2, first.cols / 2);
    let is_within_reach = |&(grid, own): &(Grid, Option<&str>)| {
        let mut corners = corners(box_in(grid, grid.window(), own, crs).bounds).into_iter();
        is_same(own, crs)
            || corners.all(|at| (at[0] - x).hypot(at[1] - y) * metres_per_unit < FARTHEST_IN_ONE_PROJECTION)
    };
    if grids.iter().all(is_within_reach) { crs } else { Some(LON_LAT) }
}

fn is_same(one: Option<&str>, other: Option<&str>) -> bool {
    one.zip(other).is_none_or(|(one, other)| crs::same(one, other))
}

/// A box in the CRS `to` around some cells of a grid that is in the CRS `from`.
pub(crate) fn box_in(grid: Grid, cells: Window, from: Option<&str>, to: Option<&str>) -> GridBox {
    let wraps = matches!(to.map(crs::surface), Some(Surface::LonLat { .. }));
    let Some((from, to)) = from.zip(to).filter(|_| !is_same(from, to)) else {
        return if cells == grid.window() {
            GridBox::of(grid, wraps)
        } else {
            GridBox::carried(grid, cells, Some, wraps)
        };
    };
    match crs::Reprojection::new(from, to, &Monitor::default()) {
        Ok(reprojection) => GridBox::carried(grid, cells, |point| reprojection.point(point), wraps),
        // The work that needs the reprojection itself will say what is wrong.
        Err(_) => GridBox::EVERYWHERE,
    }
}

impl Query<'_> {
    /// The cells of a panel that the query's bbox leaves in play. That is in the CRS of the `whole`.
    pub(crate) fn frame_of_panel(&self, panel: &Stack, whole: &Stack) -> Result<Frame> {
        /// Each side of the bbox is carried as this many straight pieces.
        const PIECES: u32 = 256;
        let bbox = self.checked_bbox()?;
        let Some((bbox, (from, to))) = bbox.zip(whole.crs.zip(panel.crs)).filter(|_| !is_same(whole.crs, panel.crs))
        else {
            return Ok(panel.frame(bbox));
        };
        // What lies far from all the panels would only make the pieces longer, and may have no place in this one's CRS.
        let [west, south, east, north] = whole.grid.bounds();
        let (reach, wraps) = ((east - west).max(north - south), matches!(whole.surface, Surface::LonLat { .. }));
        let mut bbox = bbox;
        for axis in (0..2).filter(|_| !wraps) {
            let [low, high] = [[west, south][axis] - reach, [east, north][axis] + reach];
            [bbox[axis], bbox[axis + 2]] = [bbox[axis], bbox[axis + 2]].map(|side| side.clamp(low, high));
        }
        let ends = corners(bbox);
        let point = |piece: u32| {
            let [from, to] = [0, 1].map(|later| ends[(piece / PIECES + later) as usize % ends.len()]);
            [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * f64::from(piece % PIECES) / f64::from(PIECES))
        };
        let mut outline = Shape::default();
        outline.push(Role::Shell, (0..=4 * PIECES).map(point));
        let reprojection = crs::Reprojection::new(from, to, &Monitor::default())
            .map_err(|cause| Error::advising(panel.origin, cause, message!["leave out ", Setting::Bbox]))?;
        reprojection.carry(&mut outline);
        Ok(Frame::within(panel.grid, panel.trusted_surface(), &outline))
    }
}

impl<'s> CellLayer<'s> {
    fn candidate(self) -> Candidate<'s> {
        let steps = if let Self::Series(series) = self { Some((series.steps(), series.span())) } else { None };
        let crs = match self {
            Self::Raster(raster) => raster.crs(),
            Self::Series(series) => series.crs(),
        };
        Candidate { name: &self.layer().name, spec: self.spec(), crs, steps }
    }
}

impl super::inputs::OpenRaster<'_> {
    pub(crate) fn candidate(&self) -> Candidate<'_> {
        let steps = match &self.source {
            super::series::OpenCells::Series(series) => Some((series.source.spec().steps(), None)),
            super::series::OpenCells::Raster(_) => None,
        };
        Candidate { name: &self.name, spec: &self.spec, crs: self.spec.crs.as_deref(), steps }
    }

    /// Its name, or if it is a panel, that of the whole.
    pub(crate) fn whole_name(&self) -> String {
        self.spec.panel.and_then(|number| whole_name(&self.name, number)).unwrap_or_else(|| self.name.clone())
    }
}

impl Store {
    /// Their members are counted among its [layers of cells](Self::cell_layers).
    pub(crate) fn mixed_layers(&self) -> &[MixedLayer] {
        self.mixed.get_or_init(|| MixedLayer::all_of(self.cell_layers().into_iter().map(CellLayer::candidate)))
    }

    /// The layers that make up a raster or series whose tiles lie on several grids, such as `dem@1` and `dem@2` for `dem`.
    ///
    /// A [`Question`](crate::Question) takes the whole by its name. Each of these is an ordinary layer. For a step or
    /// a group of bands they are its steps or bands, and for any other name there are none.
    pub fn grids_of(&self, name: &str) -> Vec<String> {
        let mut names = Vec::new();
        for mixed in self.mixed_layers() {
            let members = mixed.members.iter().map(|member| &member.name);
            if mixed.name == name || step_number(name, &mixed.name).is_some() {
                names.extend(members.cloned());
            } else if let Some(number) = step_number(&mixed.name, name) {
                names.extend(
                    members.map(|member| format!("{member}.{number}")).filter(|step| self.has_layer_named(step)),
                );
            }
        }
        names
    }

    /// The error for a name of several grids, where one is wanted.
    pub(super) fn refusal_of_mixed(&self, name: &str) -> Option<Error> {
        let is_meant = |mixed: &&MixedLayer| mixed.name == name || step_number(&mixed.name, name).is_some();
        self.mixed_layers().iter().find(is_meant).map(|mixed| mixed.refusal(self.path()))
    }
}
