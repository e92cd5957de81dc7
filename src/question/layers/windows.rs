//! Which cells of a file can a question touch? Only those are read.
//!
//! Taking too many costs time, and taking too few would give a wrong answer. So every doubt ends in more.

use std::sync::{Arc, Mutex};

use super::margin::{Margin, Placement};
use super::{AnyCells, Layers};
use crate::blocks::Stack;
use crate::cover::{Coverer, Frame, Rule};
use crate::model::bend::Bend;
use crate::model::error::Result;
use crate::model::grid::{Bounds, Grid, bounds_of, cells_of};
use crate::model::message::Setting;
use crate::model::monitor::Monitor;
use crate::model::shape::{Role, Shape};
use crate::model::surface::Surface;
use crate::model::window::Window;
use crate::query::Stat;
use crate::question::options::{Ask, Options};
use crate::raster::LEAF_SIDE;
use crate::raster::build::Wanted;
use crate::store::Vector;
use crate::store::builder::Pending;
use crate::store::crs::{self, Reprojection};
use crate::store::inputs::OpenRaster;
use crate::store::mixed::box_in;
use crate::support::locked;
use crate::vector::{Features, antimeridian};

const TURN: f64 = 360.0;
/// A box with no side longer than this many cells stands for its feature, or for all under its R-tree node.
const SMALL_FEATURE: i64 = 128;
const SMALL_NODE: i64 = 48;
/// The rows and columns at the edge of a bent grid that may border on those of another edge.
const RIM: i64 = 4;
/// Up to this many cells are encoded in haste. Beyond it, the size of the temporary file counts for more.
const MOST_CELLS_IN_HASTE: u64 = 1 << 27;

/// A file of which a question needs more than this in memory at once goes into a temporary store.
const MOST_SCANNED_AT_ONCE: u64 = if cfg!(test) { 1 << 15 } else { 128 << 20 };

/// The cells that expressions need of each grid, as far as that has been worked out.
#[derive(Default)]
pub(super) struct WantedByGrid(Mutex<Vec<(Placement, Option<Arc<Wanted>>)>>);

impl std::fmt::Debug for WantedByGrid {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("WantedByGrid")
    }
}

impl Layers<'_> {
    /// The cells of a stack's grid that expressions may need, whichever grids their results lie on. `None` for every cell.
    pub(in crate::question) fn wanted_of_calcs(&self, stack: &Stack, options: &Options) -> Result<Option<Arc<Wanted>>> {
        let placement_of = |stack: &Stack| Placement {
            grid: stack.grid,
            bend: stack.spec.bend.clone(),
            crs: stack.crs.map(String::from),
            is_panel: stack.spec.panel.is_some(),
        };
        let placement = placement_of(stack);
        if let Some((_, wanted)) = locked(&self.wanted.0).iter().find(|(known, _)| *known == placement) {
            return Ok(wanted.clone());
        }
        let mut all = Vec::new();
        for other in self.all_cells()?.into_iter().flat_map(AnyCells::grids).map(|cells| placement_of(&cells.stack())) {
            all.extend((!all.contains(&other)).then_some(other));
        }
        let role = if all.len() == 1 { Purpose::Values } else { Purpose::Beside(all) };
        let reach =
            Reach { layers: self, options, has_zones: self.has(Setting::Zones), role, monitor: &self.base().monitor };
        let wanted = reach.wanted(&placement)?.map(Arc::new);
        locked(&self.wanted.0).push((placement, wanted.clone()));
        Ok(wanted)
    }

    /// Tells each file which of its cells expressions may need.
    pub(super) fn narrow_for_calcs(&mut self, options: &Options) -> Result<()> {
        for index in 0..self.own.len() {
            let wanted = self.own[index].all_files().map(|cells| self.wanted_of_calcs(&cells.stack(), options));
            let wanted = wanted.collect::<Result<Vec<_>>>()?;
            self.own[index].files.iter_mut().zip(wanted).for_each(|(file, wanted)| file.narrow(wanted));
        }
        Ok(())
    }
}

/// What some rasters are to a question.
pub(super) enum Purpose {
    Values,
    /// They may give weights, conditions or zones for values in these places.
    Beside(Vec<Placement>),
    /// They may give those for values that are not yet open.
    Unknown,
}

pub(super) struct Reach<'q> {
    pub layers: &'q Layers<'q>,
    pub options: &'q Options,
    /// Zones need no features.
    pub has_zones: bool,
    pub role: Purpose,
    pub monitor: &'q Monitor,
}

impl Reach<'_> {
    /// Tells each raster which of its cells to read.
    pub fn narrow(&self, pending: &mut Pending) -> Result<()> {
        let mut previous: Option<(Placement, Option<Arc<Wanted>>)> = None;
        let mut cells = 0u64;
        for raster in &mut pending.rasters {
            // The builder refuses a raster that has no placement.
            let Some(placement) = Placement::of(&raster.spec, pending.crs.as_deref()) else { continue };
            let wanted = match previous.filter(|(known, _)| *known == placement) {
                Some((_, wanted)) => wanted,
                None => self.wanted(&placement)?.map(Arc::new),
            };
            cells += wanted.as_ref().map_or(placement.grid.window().cells(), |wanted| wanted.cells());
            raster.encoding.is_used_once = cells <= MOST_CELLS_IN_HASTE;
            raster.encoding.wanted = wanted.clone();
            previous = Some((placement, wanted));
        }
        Ok(())
    }

    /// Whether so much of a raster would be needed at once that it is better stored. `crs` is that of its store.
    pub fn is_too_large_to_scan(&self, raster: &OpenRaster, crs: Option<&str>, is_zones: bool) -> bool {
        let Some(own) = Placement::of(&raster.spec, crs) else { return false };
        let cells = raster.encoding.wanted.as_ref().map_or(own.grid.window().cells(), |wanted| wanted.cells());
        let is_far_finer = |values: &Placement| match values.shares_crs_with(&own) {
            true => values.grid.cell_area() > 8.0 * own.grid.cell_area(),
            false => {
                values.widest_cell_metres().zip(own.widest_cell_metres()).is_none_or(|(values, own)| values > 3.0 * own)
            }
        };
        let looks_beyond = matches!(&self.options.ask, Ask::Zonal(stats) if stats.iter().any(|(_, stat)| matches!(stat, Stat::Share | Stat::Outside)));
        let may_lie_beyond = self.values().len() > 1
            || (self.layers.vector.is_none() && self.values().iter().any(|values| values.grid != own.grid));
        cells.saturating_mul(raster.spec.cell_type.bytes() as u64) > MOST_SCANNED_AT_ONCE
            && (self.options.within.is_some()
                || (is_zones && (looks_beyond || may_lie_beyond))
                || self.values().iter().any(is_far_finer))
    }

    /// `None` for every cell.
    fn wanted(&self, placement: &Placement) -> Result<Option<Wanted>> {
        let mut marker = Marker::new(placement, self.options.on_boxes);
        marker.blends = matches!(self.options.ask, Ask::Sample);
        if matches!(self.role, Purpose::Values) {
            marker.clip = placement.frame(self.options.bbox).window;
        }
        let is_marked = match (&self.role, &self.options.ask) {
            (Purpose::Unknown, _) => false,
            (_, &Ask::Value([x, y])) => self.mark_box([x, y, x, y], placement, &mut marker),
            (_, ask)
                if matches!(ask, Ask::Search)
                    || (matches!(ask, Ask::Zonal(_) | Ask::Categories)
                        && !self.layers.has_features(self.has_zones)) =>
            {
                self.options.bbox.is_some_and(|bbox| self.mark_box(bbox, placement, &mut marker))
            }
            // A question that lacks its features is about to be refused.
            _ => match self.layers.base_holder().and_then(|_| self.layers.vector().ok()) {
                Some(vector) => self.mark_features(vector, placement, &mut marker)?,
                None => true,
            },
        };
        Ok(is_marked.then_some(marker.wanted))
    }

    fn values(&self) -> &[Placement] {
        if let Purpose::Beside(values) = &self.role { values } else { &[] }
    }

    /// A box in the values' CRS. `false` if its cells cannot be told.
    fn mark_box(&self, bounds: Bounds, placement: &Placement, marker: &mut Marker) -> bool {
        let is_in_its_crs = self.values().iter().all(|values| values.shares_crs_with(placement));
        let Some(margin) = self.margin(placement, bounds).filter(|_| is_in_its_crs) else { return false };
        marker.margin = margin;
        marker.add_box(bounds);
        true
    }

    /// How far the question reads beyond features that lie within `bounds`, if that can be told.
    fn margin(&self, placement: &Placement, bounds: Bounds) -> Option<Margin> {
        let Options { ask, rule, min_coverage, within, .. } = self.options;
        // Under most rules a feature is first replaced by whole cells of the values. A sample may blend four.
        let takes_own_ground =
            matches!(ask, Ask::Zonal(_) | Ask::Categories) && *rule == Rule::Coverage && self.layers.calcs.is_empty();
        let mut value_cells = if matches!(ask, Ask::Sample) { 2.0 } else { 1.0 };
        if !self.layers.calcs.is_empty() {
            // An expression may go from the centres of each grid to those of the next, but through no more than two of a
            // mixed layer's.
            value_cells += self.values().len().min(2 * self.layers.all_cells().ok()?.len()) as f64;
        }
        let mut margin = Margin::NONE;
        let mut metres = 0.0f64;
        for values in self.values() {
            if !values.shares_crs_with(placement) {
                metres = metres.max(value_cells * values.widest_cell_metres()?);
            } else if !takes_own_ground || min_coverage.is_some() {
                margin = margin.max(placement.cells_across(values.cell_box(value_cells)));
            }
        }
        metres += within.unwrap_or(0.0);
        if metres > 0.0 {
            margin = margin.plus(placement.cells_within(metres, bounds)?);
        }
        Some(margin.plus(Margin::LEAST))
    }

    /// `false` if the features' cells cannot be told.
    fn mark_features(&self, vector: Vector, placement: &Placement, marker: &mut Marker) -> Result<bool> {
        let crss = vector.crs().zip(placement.crs.as_deref()).filter(|(from, to)| !crs::same(from, to));
        // The query gives the warnings when it carries the features itself.
        let reprojection = crss.map(|(from, to)| Reprojection::new(from, to, &Monitor::default())).transpose();
        let Ok(reprojection) = reprojection else { return Ok(false) };
        if self.options.on_boxes && self.values().iter().any(|values| !values.shares_crs_with(placement)) {
            return Ok(false);
        }
        let bounds = if reprojection.is_some() { placement.grid.bounds() } else { vector.features.bounds };
        let Some(margin) = self.margin(placement, bounds) else { return Ok(false) };
        marker.margin = margin;
        // Most features are far from any one panel, and need not be carried to it to find that out.
        let near = (placement.is_panel && reprojection.is_some()).then(|| {
            box_in(placement.grid, margin.around(placement.grid.window()), placement.crs.as_deref(), vector.crs())
        });

        let mut features = Features::new(&vector.store.container, vector.features);
        let mut shape = Shape::default();
        let mut nodes = Vec::from_iter(vector.features.root());
        while let Some(id) = nodes.pop() {
            self.monitor.check()?;
            let node = features.node(id)?;
            let mut large_features = Vec::new();
            for entry in 0..node.count() {
                let is_feature = id.height == 0;
                if is_feature && self.layers.kept.as_ref().is_some_and(|kept| !kept.contains(node.fid(entry))) {
                    continue;
                }
                if near.is_some_and(|near| !near.is_near(node.bounds(entry))) {
                    continue;
                }
                if reprojection.is_none() && marker.settles(node.bounds(entry), is_feature) {
                    continue;
                }
                if is_feature { large_features.push(node.fid(entry)) } else { nodes.push(node.child(entry)) }
            }
            for fid in large_features {
                shape.clone_from(features.shape(fid)?);
                if self.options.on_boxes && reprojection.is_none() {
                    marker.add_box(bounds_of(&shape.vertices));
                }
                match &reprojection {
                    Some(reprojection) => _ = reprojection.carry(&mut shape),
                    // A version 1 store may hold outlines that jump across the antimeridian.
                    None if vector.is_lon_lat() => _ = antimeridian::cut(&mut shape),
                    None => {}
                }
                marker.add_shape(&shape);
            }
        }
        Ok(true)
    }
}

/// Marks the leaves of one grid.
struct Marker {
    grid: Grid,
    bend: Option<Arc<Bend>>,
    /// What is added to longitudes, so that those beyond the raster's come round.
    shifts: &'static [f64],
    /// A feature stands for its box.
    takes_boxes: bool,
    /// Samples blend with neighbours, which on a bent grid may lie anywhere along its rim. It is cleared once that is marked.
    blends: bool,
    margin: Margin,
    /// No cell outside it takes part.
    clip: Window,
    wanted: Wanted,
}

impl Marker {
    fn new(placement: &Placement, takes_boxes: bool) -> Self {
        let (grid, bend, surface) = (placement.grid, placement.bend.clone(), placement.surface());
        let shifts: &[f64] = if matches!(surface, Surface::LonLat { .. }) { &[0.0, -TURN, TURN] } else { &[0.0] };
        let wanted = Wanted::nothing(grid.window());
        Self { grid, bend, shifts, takes_boxes, blends: false, margin: Margin::NONE, clip: grid.window(), wanted }
    }

    /// The cells in and near a box, for each shift.
    fn windows(&self, [west, south, east, north]: Bounds) -> impl Iterator<Item = Window> + use<> {
        let Self { grid, margin, clip, .. } = *self;
        self.shifts.iter().map(move |shift| {
            margin
                .around(cells_of(grid.cell_space_bounds([west + shift, south, east + shift, north])))
                .intersection(clip)
        })
    }

    fn add_box(&mut self, bounds: Bounds) {
        if let Some(bend) = self.bend.clone() {
            return self.add_box_on_bent(&bend, bounds);
        }
        for window in self.windows(bounds) {
            self.wanted.add(window);
        }
    }

    fn add_box_on_bent(&mut self, bend: &Bend, [west, south, east, north]: Bounds) {
        let Self { grid, margin, clip, wanted, .. } = self;
        let [across, up] = [margin.cols as f64 * grid.transform[1].abs(), margin.rows as f64 * grid.transform[5].abs()];
        let Window { bottom, right, .. } = grid.window();
        let inner = Window::new(RIM..bottom - RIM, RIM..right - RIM);
        let mut meets_rim = false;
        bend.windows_meeting([west - across, south - up, east + across, north + up], |window| {
            meets_rim |= window.intersection(inner) != window;
            wanted.add(Margin::LEAST.around(window).intersection(*clip));
        });
        if meets_rim && self.blends {
            let rims = [
                [0..RIM, 0..right],
                [bottom - RIM..bottom, 0..right],
                [0..bottom, 0..RIM],
                [0..bottom, right - RIM..right],
            ];
            rims.into_iter().for_each(|[rows, cols]| wanted.add(Window::new(rows, cols).intersection(*clip)));
            self.blends = false;
        }
    }

    /// Whether a box in the R-tree needs no closer look, since it is small, and now marked, or marked already.
    fn settles(&mut self, bounds: Bounds, is_feature: bool) -> bool {
        let may_jump = self.shifts.len() > 1 && bounds[2] - bounds[0] > TURN / 2.0;
        if may_jump {
            return false;
        }
        let own = cells_of(self.grid.cell_space_bounds(bounds));
        let longest = if is_feature { SMALL_FEATURE } else { SMALL_NODE };
        if own.height().max(own.width()) <= longest || (is_feature && self.takes_boxes) {
            self.add_box(bounds);
            return true;
        }
        self.bend.is_none() && self.windows(bounds).all(|window| self.wanted.holds(window))
    }

    /// Marks by the shape's parts, on a grid whose cells are leaves.
    fn add_shape(&mut self, shape: &Shape) {
        let bounds = bounds_of(&shape.vertices);
        if shape.vertices.is_empty() || self.settles(bounds, true) {
            return;
        }
        if self.takes_boxes {
            return self.add_box(bounds);
        }
        if self.bend.is_some() {
            return shape.paths().for_each(|(_, path)| self.add_box(bounds_of(path)));
        }
        let outlined = with_outlines(shape);
        let side = LEAF_SIDE as i64;
        let around = self.margin.around(self.grid.window()).coarsened(side.ilog2());
        for (shift, window) in self.shifts.iter().zip(self.windows(bounds)) {
            if window.is_empty() {
                continue;
            }
            let [x, y] = self.grid.to_coordinates([(around.left * side) as f64, (around.top * side) as f64]);
            let t = self.grid.transform.map(|term| term * side as f64);
            let transform = [x - shift, t[1], t[2], y, t[4], t[5]];
            let Some(coarse) = Grid::new(around.height() as u64, around.width() as u64, transform) else {
                self.wanted.add(window);
                continue;
            };
            let frame = Frame::new(coarse, Surface::Unknown, None);
            for span in Coverer::new(&frame).cover(&outlined, Rule::Touched) {
                let top = (around.top + span.row) * side;
                let cols = (around.left + span.left) * side..(around.left + span.right) * side;
                self.wanted.add(self.margin.around(Window::new(top..top + side, cols)).intersection(window));
            }
        }
    }
}

/// The shape with each ring as a line too: a sliver that counts on the raster's grid may be nothing on a coarser one.
fn with_outlines(shape: &Shape) -> Shape {
    let mut outlined = shape.clone();
    for (_, ring) in shape.paths().filter(|(role, _)| role.is_ring()) {
        outlined.push(Role::Line, ring.iter().chain(ring.first()).copied());
    }
    outlined
}
