//! Turns stacks, conditions and weights into the engine's plan.

use std::ops::Range;
use std::sync::Arc;

use super::mixed::{MixedPlanner, side_for};
use super::stacks::{are_twins, extent_in, resampling, share_a_crs, share_a_grid};
use super::{Query, crs};
use crate::blocks::Stack;
use crate::model::cells::{CellType, Value};
use crate::model::error::{Error, Result};
use crate::model::grid::Bounds;
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::shape::{Shape, Vertex};
use crate::model::surface::Surface;
use crate::query::sweep::{Group, Half, Plan, Request, Side, Track};
use crate::query::weights::{AreaUnit, Earth, Geocentric, Role, Weighing};

/// Plane areas that are further than this share from the true ones get a warning.
const MOST_DISTORTION: f64 = 0.01;

/// A raster or a series of conditions, weights or zones.
pub(crate) struct Beside<'s> {
    pub stack: Stack<'s>,
    pub role: Role,
    /// For a condition, the values that pass.
    pub passing: Vec<[Option<Value>; 2]>,
}

/// A track, with what goes with each of its moments.
pub(crate) struct Matched<'s> {
    pub track: Track<'s>,
    /// For each side, its step at each moment or one step for all.
    pub side_steps: Vec<Vec<u32>>,
    /// By fid, the moments of each feature, if they are not all.
    pub own_moments: Option<Arc<[Range<u32>]>>,
}

/// What is to be swept, beyond what a [`Query`] says.
pub(crate) struct Task<'s> {
    pub tracks: Vec<Matched<'s>>,
    pub sides: Vec<Beside<'s>>,
    pub request: Request,
    pub min_coverage: f64,
    pub area: Option<AreaUnit>,
    pub geodesic: bool,
    /// The features are groups, each of whose points counts.
    pub is_grouped: bool,
    /// Otherwise it matters only which cells take part.
    pub uses_weights: bool,
    /// Zones, a search and a whole raster need none.
    pub has_features: bool,
    pub is_pooled: bool,
}

impl<'s> Task<'s> {
    /// The statistics of features, with no option.
    pub fn new(tracks: Vec<Matched<'s>>, sides: Vec<Beside<'s>>, request: Request) -> Self {
        Self {
            tracks,
            sides,
            request,
            min_coverage: 0.0,
            area: None,
            geodesic: false,
            is_grouped: false,
            uses_weights: true,
            has_features: true,
            is_pooled: false,
        }
    }

    /// Around the values of a side of weights that are finite, and that any conditions on that same raster let pass.
    fn usable_weights(&self, weights: &Stack) -> [Option<Value>; 2] {
        let largest = if weights.value_type == CellType::F32 { f32::MAX.into() } else { f64::MAX };
        let finite = [-largest, largest].map(Value::Float64);
        let mut usable = finite;
        for condition in
            self.sides.iter().filter(|side| side.role == Role::Condition && are_twins(&side.stack, weights))
        {
            let ranges =
                condition.passing.iter().map(|[min, max]| [min.unwrap_or(finite[0]), max.unwrap_or(finite[1])]);
            let [least, greatest] = ranges.reduce(Value::hull).unwrap_or(finite);
            usable[0] = if least.compare(usable[0]).is_gt() { least } else { usable[0] };
            usable[1] = if greatest.compare(usable[1]).is_lt() { greatest } else { usable[1] };
        }
        usable.map(Some)
    }
}

impl<'s> Query<'s> {
    /// It warns of what is doubtful in the plan.
    pub(crate) fn plan(&self, mut task: Task<'s>) -> Result<Plan<'s>> {
        let mut tracks = std::mem::take(&mut task.tracks);
        match self.half.map(Arc::as_ref) {
            // What is to be merged must be kept whole, as it is for pooling.
            Some(Half::Tile(_)) => task.is_pooled = true,
            Some(Half::Mosaic(mosaic)) => tracks.iter_mut().for_each(|own| own.track.stack.grid = mosaic.grid),
            None => {}
        }
        let has_several_grids = tracks.iter().any(|own| !share_a_grid(&own.track.stack, &tracks[0].track.stack));
        let mut plan = Plan {
            layers: Vec::new(),
            groups: Vec::new(),
            blends: Vec::new(),
            request: task.request.clone(),
            is_pooled: task.is_pooled,
            half: self.half.cloned(),
            threads: self.threads,
            monitor: self.store.monitor.clone(),
        };
        for own in &tracks {
            task.check_mixed_zones(&own.track.stack, self.bbox.is_some())?;
        }
        let (mixed, on_one_grid): (Vec<_>, Vec<_>) = tracks.into_iter().partition(|own| own.track.stack.is_mixed());
        let mut steps_by_group: Vec<Vec<Vec<u32>>> = Vec::new();
        for matched in on_one_grid {
            let Matched { track: Track { stack, slots, .. }, side_steps, own_moments } = &matched;
            let takes_it = |(group, steps): &(&mut Group, &Vec<Vec<u32>>)| {
                share_a_grid(&group.tracks[0].stack, stack)
                    && group.tracks[0].slots.len() == slots.len()
                    && (*steps, &group.own_moments) == (side_steps, own_moments)
            };
            if let Some((group, _)) = plan.groups.iter_mut().zip(&steps_by_group).find(takes_it) {
                group.tracks.push(matched.track);
                continue;
            }
            let in_its_crs = plan.groups.iter().find(|group| share_a_crs(&group.tracks[0].stack, stack));
            let mut layer = in_its_crs.and_then(|group| group.layer);
            if layer.is_none() && task.has_features {
                layer = Some(plan.layers.len());
                plan.layers.push(self.vector_side(stack.crs)?);
            }
            let weighing = self.weighing(stack, &task)?;
            steps_by_group.push(side_steps.clone());
            plan.groups.push(self.group(matched, (weighing, layer), &task, has_several_grids, &plan.monitor)?);
        }
        let mut planner = MixedPlanner::new(self, &task, has_several_grids);
        mixed.iter().try_for_each(|matched| planner.add(matched, &mut plan))?;

        let distortion_of = |group: &Group| {
            let stack = &group.tracks[0].stack;
            area_distortion(stack, group.layer.map_or(stack.grid.bounds(), |layer| plan.layers[layer].layer.bounds))
        };
        let in_the_plane = plan.all_groups().filter(|_| task.area.is_some() && !task.geodesic);
        let distortion = in_the_plane.map(distortion_of).fold(0.0, f64::max);
        if distortion > MOST_DISTORTION {
            let cause = format!(
                "areas are taken in the plane of the CRS, where they are up to {:.0}% out; for areas on the \
                 ellipsoid, give ",
                100.0 * distortion
            );
            plan.monitor.warn_of(WarningKind::Measure, message![cause, Remedy::TurnOn(Setting::Geodesic)]);
        }
        plan.check_signs()?;
        Ok(plan)
    }

    /// The group of one track on one grid, for one of the plan's layers.
    pub(super) fn group(
        &self,
        Matched { track, side_steps, own_moments }: Matched<'s>,
        (weighing, layer): (Weighing<'s>, Option<usize>),
        task: &Task<'s>,
        has_several_grids: bool,
        monitor: &Monitor,
    ) -> Result<Group<'s>> {
        let values = &track.stack;
        let (mut sides, mut zones_extent) = (Vec::new(), Shape::default());
        for (&Beside { stack: ref whole, role, ref passing }, steps) in task.sides.iter().zip(side_steps) {
            let stack = side_for(whole, values)?;
            let passing = if role.weighs() { vec![task.usable_weights(whole)] } else { passing.clone() };
            let may_lie_beyond = has_several_grids || (!task.has_features && stack.grid != values.grid);
            let must_be_whole = role == Role::Zones && (task.request.looks_beyond() || may_lie_beyond);
            let resampling = resampling(values, stack, monitor)?;
            sides.push(Side::new((stack.clone(), role), passing, resampling, steps, &weighing, must_be_whole));
            if role == Role::Zones && !task.has_features {
                zones_extent = extent_in(stack, values);
            }
        }
        let (tracks, panel_grids) = (vec![track], Vec::new());
        Ok(Group { weighing, layer, tracks, sides, zones_extent, own_moments, features: None, panel_grids })
    }

    /// What each cell of a stack's grid weighs for a feature in its CRS, before any other raster is laid over it.
    pub(super) fn weighing(&self, stack: &Stack, task: &Task) -> Result<Weighing<'s>> {
        let mut weighing = Weighing::new(stack.frame(self.checked_bbox()?), stack.trusted_surface(), self.rule);
        weighing.min_coverage = task.min_coverage;
        weighing.takes_every_part = !task.uses_weights;
        weighing.counts_each_point = task.is_grouped && task.uses_weights;
        weighing.is_on_boxes = self.on_boxes;

        let no_crs = |what: &str| {
            let cause = format!("{what} need a CRS whose units are known, and {:?} has none", stack.name);
            Error::advising(stack.origin, cause, message!["give it one with ", Setting::RasterCrs])
        };
        let is_on_ellipsoid = matches!(stack.surface, Surface::LonLat { .. } | Surface::WebMercator);
        let is_tilted = crs::is_tilted(stack.crs, stack.surface);
        let rows_follow_parallels = stack.grid.is_axis_aligned() && !is_tilted;
        let needs_earth_for_area = task.area.is_some() && is_on_ellipsoid && !rows_follow_parallels;
        if task.geodesic || needs_earth_for_area {
            let geocentric = geocentric(stack.crs, stack.surface).ok_or_else(|| no_crs("measures on the ellipsoid"))?;
            let remedy = message!["leave out ", Setting::Geodesic];
            let geocentric = geocentric.map_err(|cause| Error::advising(stack.origin, cause, remedy))?;
            weighing.set_earth(geocentric, task.geodesic);
        }
        let surface_of_rows = if is_tilted { Surface::Unknown } else { stack.surface };
        if task.area.is_some_and(|unit| !weighing.set_area(unit, surface_of_rows)) {
            return Err(no_crs("cell areas"));
        }
        Ok(weighing)
    }
}

/// `None` if there is no CRS, and an error's cause if it cannot be followed onto its ellipsoid.
pub(crate) fn geocentric(definition: Option<&str>, surface: Surface) -> Option<Result<Geocentric, String>> {
    if matches!(surface, Surface::LonLat { .. }) && !crs::is_tilted(definition, surface) {
        return Some(Ok(Arc::new(move |point| on_ellipsoid(surface, point))));
    }
    let globe = crs::Globe::new(definition?);
    Some(globe.map(|globe| -> Geocentric { Arc::new(move |point| on_ellipsoid(globe.surface, globe.lon_lat(point)?)) }))
}

/// Metres from the ellipsoid's centre.
fn on_ellipsoid(surface: Surface, [lon, lat]: Vertex) -> Option<[f64; 3]> {
    let Surface::LonLat { semi_major, flattening } = surface else { return None };
    let (sin_lat, cos_lat) = lat.clamp(-90.0, 90.0).to_radians().sin_cos();
    let (sin_lon, cos_lon) = lon.to_radians().sin_cos();
    let eccentricity_squared = flattening * (2.0 - flattening);
    let normal = semi_major / (1.0 - eccentricity_squared * sin_lat * sin_lat).sqrt();
    Some([normal * cos_lat * cos_lon, normal * cos_lat * sin_lon, normal * (1.0 - eccentricity_squared) * sin_lat])
}

/// By what share a projection's plane areas differ most from the true ones, where a box lies on the raster.
fn area_distortion(stack: &Stack, bounds: Bounds) -> f64 {
    const STEPS: [f64; 5] = [0.0, 0.25, 0.5, 0.75, 1.0];
    let Surface::Plane { metres_per_unit } = stack.surface else { return 0.0 };
    let Some(Ok(geocentric)) = geocentric(stack.crs, stack.surface) else { return 0.0 };
    let grid = stack.grid;
    let earth = Earth::new(&stack.frame(None), geocentric);
    let plane_area = grid.cell_area() * metres_per_unit.powi(2);
    let [left, top, right, bottom] = grid.cell_space_bounds(bounds);
    let within = |low: f64, high: f64, cells: i64| {
        let [low, high] = [low, high].map(|side| side.max(0.5).min(cells as f64 - 0.5));
        STEPS.map(|step| low + (high - low) * step)
    };
    let points =
        within(left, right, grid.cols).into_iter().flat_map(|col| within(top, bottom, grid.rows).map(|row| [col, row]));
    points.filter_map(|point| earth.cell_area_at(point)).map(|area| (plane_area / area - 1.0).abs()).fold(0.0, f64::max)
}
