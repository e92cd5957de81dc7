//! A store's rasters and series as the engine takes them, and where one stack lies for another.

use std::sync::Arc;

use super::series::CellLayer;
use super::{Raster, crs};
use crate::blocks::{PointMap, Resampling, SeriesInStore, Stack, StoredTrees};
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};
use crate::model::grid::{bounds_of, corners};
use crate::model::message::{Setting, message};
use crate::model::monitor::Monitor;
use crate::model::shape::{Role, Shape};
use crate::model::surface::Surface;

impl<'s> CellLayer<'s> {
    pub fn stack(self) -> Stack<'s> {
        let series = match self {
            Self::Raster(raster) => return stack_of(raster.name(), &[raster]),
            Self::Series(series) => series,
        };
        let container = &series.store.container;
        Stack {
            name: series.name(),
            origin: series.store.path(),
            spec: series.spec(),
            grid: series.cells().grid,
            crs: series.crs(),
            surface: container.directory.surface_of(series.layer),
            value_type: series.value_type(),
            steps: series.steps(),
            supply: Arc::new(SeriesInStore { container, layer: &series.stored.layer, shared: &series.stored.shared }),
            panels: Arc::default(),
        }
    }
}

/// Rasters on one grid, of which there must be one at least, as the steps of a stack.
pub(crate) fn stack_of<'s>(name: &'s str, rasters: &[Raster<'s>]) -> Stack<'s> {
    let first = rasters[0];
    Stack {
        name,
        origin: first.store.path(),
        spec: first.spec(),
        grid: first.tree.grid,
        crs: first.crs(),
        surface: first.surface(),
        value_type: CellType::holding(rasters.iter().map(Raster::value_type)),
        steps: rasters.len() as u64,
        supply: Arc::new(StoredTrees::new(rasters.iter().map(Raster::tree_ref).collect())),
        panels: Arc::default(),
    }
}

/// Whether their coordinates mean the same, as they are taken to where either has no CRS.
pub(crate) fn share_a_crs(one: &Stack, other: &Stack) -> bool {
    one.crs.zip(other.crs).is_none_or(|(one, other)| one == other || crs::same(one, other))
}

pub(crate) fn share_a_grid(one: &Stack, other: &Stack) -> bool {
    (one.grid, one.trusted_surface()) == (other.grid, other.trusted_surface()) && share_a_crs(one, other)
}

/// Whether they are one raster, or two readings of one file.
pub(crate) fn are_twins(one: &Stack, other: &Stack) -> bool {
    (one.origin, one.name, one.grid, one.steps) == (other.origin, other.name, other.grid, other.steps)
}

/// `None` where the two share a CRS.
pub(super) fn reprojection(from: &Stack, to: &Stack, monitor: &Monitor) -> Result<Option<PointMap>> {
    let Some((source, target)) = from.crs.zip(to.crs).filter(|_| !share_a_crs(from, to)) else { return Ok(None) };
    let reprojection = crs::Reprojection::new(source, target, monitor).map_err(|cause| {
        let cause = format!("{:?} cannot be laid over {:?}: {cause}", to.name, from.name);
        Error::advising(to.origin, cause, message!["if a CRS is mislabelled, give ", Setting::RasterCrs])
    })?;
    Ok(Some(Arc::new(move |point| reprojection.point(point))))
}

/// Which cell of `to` holds each centre of `from`.
pub(crate) fn resampling(from: &Stack, to: &Stack, monitor: &Monitor) -> Result<Resampling> {
    Ok(Resampling::new(&from.frame(None), to.frame(None), reprojection(from, to, monitor)?))
}

/// A box in the CRS of `values` around all of `zones`.
pub(crate) fn extent_in(zones: &Stack, values: &Stack) -> Shape {
    const STEPS: u32 = 32;
    let grid = zones.grid;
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
        if carry.is_some() && matches!(values.surface, Surface::LonLat { .. }) && bounds[2] - bounds[0] > 180.0 {
            // The zones cross the seam or hold a pole, and the points fall short of both.
            [bounds[0], bounds[2]] = [-180.0, 180.0];
            let back = reprojection(values, zones, &Monitor::default()).ok().flatten();
            for (side, pole) in [(1, -90.0), (3, 90.0)] {
                let on_zones = back.as_ref().and_then(|back| zones.frame(None).cell_at(back([0.0, pole])?));
                bounds[side] = on_zones.map_or(bounds[side], |_| pole);
            }
        }
        let ring = corners(bounds);
        shape.push(Role::Shell, ring.into_iter().chain([ring[0]]));
    }
    shape
}
