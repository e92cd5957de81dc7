//! Turns a query's conditions and weights into the engine's plan for each raster.

use std::sync::Arc;

use super::raster::surface_of;
use super::{Query, Raster, ValueRange, crs};
use crate::model::cells::Value;
use crate::model::error::{Error, Result};
use crate::model::grid::{Bounds, bounds_of, corners};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::shape::{Role as PathRole, Shape, Vertex};
use crate::model::surface::Surface;
use crate::query::zonal::doubts;
use crate::query::zonal::{
    AreaUnit, Earth, Geocentric, Listing, OtherRaster, PointMap, Role, Stat, Values, Weighing, ZonalGrid, ZonalQuery,
    ZonalRaster,
};
use crate::raster::KeyRange;

/// Plane areas that are further than this share from the true ones get a warning.
const MOST_DISTORTION: f64 = 0.01;

/// Which cells take part beyond the rule and the bbox, and what each weighs.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stages<'s> {
    pub range: ValueRange,
    /// Each raster with the ranges of it that pass.
    pub only: Vec<(Raster<'s>, &'s [ValueRange])>,
    pub min_coverage: f64,
    pub weights: Option<Raster<'s>>,
    pub counts: Option<Raster<'s>>,
    pub area: Option<AreaUnit>,
    pub geodesic: bool,
    /// The features are groups, each of whose points counts.
    pub is_grouped: bool,
    pub zones: Option<Raster<'s>>,
    /// The edges of bins, if categories are binned.
    pub bins: &'s [f64],
}

impl Stages<'_> {
    /// Whether anything but a range of values leaves cells out.
    pub fn has_conditions(&self) -> bool {
        !self.only.is_empty() || self.min_coverage > 0.0 || self.weights.is_some() || self.counts.is_some()
    }

    /// Around the keys of a raster of weights that are finite, and that any conditions on that same raster let pass.
    fn usable_keys(&self, weights: Raster) -> Result<Option<KeyRange>> {
        let mut usable = finite_keys(weights);
        for (_, ranges) in self.only.iter().filter(|(other, _)| are_twins(*other, weights)) {
            let passing: Vec<_> =
                ranges.iter().filter_map(|range| range.keys(weights).transpose()).collect::<Result<_>>()?;
            usable = usable.and_then(|usable| {
                let low = passing.iter().map(|range| range.low).min()?.max(usable.low);
                let high = passing.iter().map(|range| range.high).max()?.min(usable.high);
                (low <= high).then_some(KeyRange { low, high })
            });
        }
        Ok(usable)
    }
}

/// What the engine is to work out.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'s> {
    pub stats: &'s [Stat],
    pub listing: Listing,
    /// Otherwise it matters only which cells take part.
    pub uses_weights: bool,
    /// Zones and a search need none.
    pub has_features: bool,
}

impl<'s> Wanted<'s> {
    pub const CELLS: Self = Self { stats: &[], listing: Listing::Nothing, uses_weights: false, has_features: true };

    pub fn stats(stats: &'s [Stat]) -> Self {
        Self { stats, uses_weights: true, ..Self::CELLS }
    }
}

impl<'s> Query<'s> {
    /// The plan for these rasters, of which there must be at least one. It warns of what is doubtful in it.
    pub(crate) fn plan(&self, rasters: &[Raster<'s>], wanted: Wanted<'s>) -> Result<ZonalQuery<'s>> {
        let Stages { range, zones, bins, .. } = self.stages;
        range.check()?;
        self.check_weights(wanted)?;
        let bbox = self.checked_bbox()?;
        let edges: Vec<Value> = bins.iter().map(|&edge| edge.into()).collect();
        let mut plan = ZonalQuery {
            layers: Vec::new(),
            grids: Vec::new(),
            rasters: Vec::new(),
            zone_keys: zones.map(|zones| &zones.tree.keys),
            stats: wanted.stats,
            listing: wanted.listing,
            threads: self.threads,
            monitor: self.store.monitor.clone(),
        };
        // The first raster on each of the plan's grids, and in each of its layers' CRSs.
        let mut grid_firsts: Vec<Raster> = Vec::new();
        let mut crs_firsts: Vec<Raster> = Vec::new();
        let mut distortion = 0.0f64;
        for &raster in rasters {
            let side = raster.side(bbox);
            let is_same_grid = |index: &usize| {
                plan.grids[*index].weighing.frame.places_as(&side.frame) && grid_firsts[*index].shares_crs_with(&raster)
            };
            let grid = (0..plan.grids.len()).find(is_same_grid).unwrap_or(plan.grids.len());
            if grid == plan.grids.len() {
                let layer =
                    crs_firsts.iter().position(|first| first.shares_crs_with(&raster)).unwrap_or(crs_firsts.len());
                if layer == crs_firsts.len() && wanted.has_features {
                    plan.layers.push(self.vector_side(&[raster])?);
                    crs_firsts.push(raster);
                }
                if self.stages.area.is_some() && !self.stages.geodesic {
                    let bounds = plan.layers.get(layer).map_or(raster.bounds(), |side| side.layer.bounds);
                    distortion = distortion.max(area_distortion(raster, bounds));
                }
                let zones_extent = zones.filter(|_| !wanted.has_features).map(|zones| extent_in(zones, raster));
                let weighing = self.weighing(raster, wanted.uses_weights)?;
                plan.grids.push(ZonalGrid { weighing, layer, zones_extent: zones_extent.unwrap_or_default() });
                grid_firsts.push(raster);
            }
            let tree = raster.tree;
            let values = Values::new(tree.keys, tree.grid, tree.present_keys(), range.bounds(), &edges);
            plan.rasters.push(ZonalRaster { name: raster.name(), side, values, grid });
        }
        if distortion > MOST_DISTORTION {
            let cause = format!(
                "areas are taken in the plane of the CRS, where they are up to {:.0}% out; for areas on the \
                 ellipsoid, give ",
                100.0 * distortion
            );
            plan.monitor.warn_of(WarningKind::Measure, message![cause, Remedy::TurnOn(Setting::Geodesic)]);
        }
        Ok(plan)
    }

    fn check_weights(&self, wanted: Wanted) -> Result<()> {
        let Some(weights) = self.stages.weights.or(self.stages.counts) else { return Ok(()) };
        let name = weights.name();
        if let Some(keys) = self.stages.usable_keys(weights)? {
            let layer = weights.series().map_or(name, |series| series.name());
            doubts::check_signs(weights.store.path(), layer, weights.tree.keys.value(keys.low), wanted.stats)?;
        }
        if finite_keys(weights) != weights.tree.present_keys() {
            let text =
                format!("{name:?} has infinite values, which can weigh nothing: ground under them takes no part");
            self.store.monitor.warn_of(WarningKind::Measure, text);
        }
        Ok(())
    }

    /// What each cell of a raster's grid weighs for a feature in its CRS.
    pub(crate) fn weighing(&self, raster: Raster<'s>, uses_weights: bool) -> Result<Weighing<'s>> {
        let stages = &self.stages;
        let surface = surface_of(raster.spec(), raster.surface());
        let mut weighing = Weighing::new(raster.tree.grid, surface, self.checked_bbox()?, self.rule);
        weighing.min_coverage = stages.min_coverage;
        weighing.takes_every_part = !uses_weights;
        weighing.counts_each_point = stages.is_grouped && uses_weights;
        weighing.is_on_boxes = self.on_boxes;
        let no_crs = |what: &str| {
            let cause = format!("{what} need a CRS whose units are known, and {:?} has none", raster.name());
            Error::advising(raster.store.path(), cause, message!["give it one with ", Setting::RasterCrs])
        };
        let is_on_ellipsoid = matches!(raster.surface(), Surface::LonLat { .. } | Surface::WebMercator);
        let is_tilted = crs::is_tilted(raster.crs(), raster.surface());
        let rows_follow_parallels = raster.tree.grid.is_axis_aligned() && !is_tilted;
        let needs_earth_for_area = stages.area.is_some() && is_on_ellipsoid && !rows_follow_parallels;
        if stages.geodesic || needs_earth_for_area {
            let geocentric = geocentric(raster).ok_or_else(|| no_crs("measures on the ellipsoid"))?;
            let remedy = message!["leave out ", Setting::Geodesic];
            let geocentric = geocentric.map_err(|cause| Error::advising(raster.store.path(), cause, remedy))?;
            weighing.set_earth(geocentric, stages.geodesic);
        }
        let surface_of_rows = if is_tilted { Surface::Unknown } else { raster.surface() };
        if stages.area.is_some_and(|unit| !weighing.set_area(unit, surface_of_rows)) {
            return Err(no_crs("cell areas"));
        }

        let mut add = |other: Raster<'s>, role: Role, passing: Vec<KeyRange>| -> Result<()> {
            weighing.add(OtherRaster {
                container: &other.store.container,
                tree: other.tree,
                surface: surface_of(other.spec(), other.surface()),
                role,
                passing,
                reprojection: reprojection(raster, other, &self.store.monitor)?,
            });
            Ok(())
        };
        for &(other, ranges) in &stages.only {
            let passing: Vec<_> = ranges.iter().map(|range| range.keys(other)).collect::<Result<_>>()?;
            add(other, Role::Condition, joined(passing.into_iter().flatten().collect()))?;
        }
        if let Some(zones) = stages.zones {
            add(zones, Role::Zones, Vec::new())?;
        }
        for (other, role) in [(stages.weights, Role::Weights), (stages.counts, Role::Counts)] {
            if let Some(other) = other {
                add(
                    other,
                    if uses_weights { role } else { Role::Condition },
                    Vec::from_iter(stages.usable_keys(other)?),
                )?;
            }
        }
        Ok(weighing)
    }
}

/// Whether two rasters are one, or two readings of one file: on the same grid, with the same extremes and totals.
pub(super) fn are_twins(a: Raster, b: Raster) -> bool {
    let facts = |raster: Raster| (raster.tree.grid, raster.valid_cells(), raster.min(), raster.max(), raster.mean());
    std::ptr::eq(a.tree, b.tree) || facts(a) == facts(b)
}

fn finite_keys(raster: Raster) -> Option<KeyRange> {
    let present = raster.tree.present_keys()?;
    let is_infinite = |key: i64| raster.tree.keys.number(key).is_infinite();
    // The key next to an infinity's is that of the largest finite number.
    let low = present.low + i64::from(is_infinite(present.low));
    let high = present.high - i64::from(is_infinite(present.high));
    (low <= high).then_some(KeyRange { low, high })
}

/// In order, with those that touch made one, so that a node which spans several is seen to pass.
fn joined(mut ranges: Vec<KeyRange>) -> Vec<KeyRange> {
    ranges.sort_unstable_by_key(|range| range.low);
    let mut joined: Vec<KeyRange> = Vec::new();
    for range in ranges {
        match joined.last_mut() {
            Some(last) if range.low <= last.high.saturating_add(1) => last.high = last.high.max(range.high),
            _ => joined.push(range),
        }
    }
    joined
}

/// `None` where the two share a CRS.
fn reprojection(from: Raster, to: Raster, monitor: &Monitor) -> Result<Option<PointMap>> {
    let Some((source, target)) = from.crs().zip(to.crs()).filter(|_| !from.shares_crs_with(&to)) else {
        return Ok(None);
    };
    let reprojection = crs::Reprojection::new(source, target, monitor).map_err(|cause| {
        let cause = format!("{:?} cannot be laid over {:?}: {cause}", to.name(), from.name());
        Error::advising(to.store.path(), cause, message!["if a CRS is mislabelled, give ", Setting::RasterCrs])
    })?;
    Ok(Some(Arc::new(move |point| reprojection.point(point))))
}

/// A box in the CRS of `values` around all of `zones`.
pub(super) fn extent_in(zones: Raster, values: Raster) -> Shape {
    const STEPS: u32 = 32;
    let grid = zones.tree.grid;
    let carry = reprojection(zones, values, &Monitor::default()).ok().flatten();
    let mut points = Vec::new();
    for (across, down) in (0..=STEPS).flat_map(|across| (0..=STEPS).map(move |down| (across, down))) {
        let share = |step: u32| f64::from(step) / f64::from(STEPS);
        let point = grid.to_coordinates([grid.cols as f64 * share(across), grid.rows as f64 * share(down)]);
        points.extend(carry.as_ref().map_or(Some(point), |carry| carry(point)));
    }
    let mut shape = Shape::default();
    if !points.is_empty() {
        let mut bounds = bounds_of(&points);
        if carry.is_some() && values.is_lon_lat() && bounds[2] - bounds[0] > 180.0 {
            // The zones cross the seam or hold a pole, and the points fall short of both.
            [bounds[0], bounds[2]] = [-180.0, 180.0];
            let back = reprojection(values, zones, &Monitor::default()).ok().flatten();
            for (side, pole) in [(1, -90.0), (3, 90.0)] {
                let on_zones = back.as_ref().and_then(|back| zones.side(None).frame.cell_at(back([0.0, pole])?));
                bounds[side] = on_zones.map_or(bounds[side], |_| pole);
            }
        }
        let ring = corners(bounds);
        shape.push(PathRole::Shell, ring.into_iter().chain([ring[0]]));
    }
    shape
}

/// `None` if the raster has no CRS, and an error's cause if that cannot be followed onto its ellipsoid.
pub(super) fn geocentric(raster: Raster) -> Option<Result<Geocentric, String>> {
    geocentric_of(raster.crs(), raster.surface())
}

pub(super) fn geocentric_of(definition: Option<&str>, surface: Surface) -> Option<Result<Geocentric, String>> {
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
fn area_distortion(raster: Raster, bounds: Bounds) -> f64 {
    const STEPS: [f64; 5] = [0.0, 0.25, 0.5, 0.75, 1.0];
    let Surface::Plane { metres_per_unit } = raster.surface() else { return 0.0 };
    let Some(Ok(geocentric)) = geocentric(raster) else { return 0.0 };
    let grid = raster.tree.grid;
    let earth = Earth { grid, geocentric };
    let [_, a, b, _, d, e] = grid.transform;
    let plane_area = (a * e - b * d).abs() * metres_per_unit.powi(2);
    let [left, top, right, bottom] = grid.cell_space_bounds(bounds);
    let within = |low: f64, high: f64, cells: i64| {
        let [low, high] = [low, high].map(|side| side.max(0.5).min(cells as f64 - 0.5));
        STEPS.map(|step| low + (high - low) * step)
    };
    let points =
        within(left, right, grid.cols).into_iter().flat_map(|col| within(top, bottom, grid.rows).map(|row| [col, row]));
    points.filter_map(|point| earth.cell_area_at(point)).map(|area| (plane_area / area - 1.0).abs()).fold(0.0, f64::max)
}
