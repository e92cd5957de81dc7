//! Where and when a question looks, as far as that is known before its rasters are opened.

use std::fmt;

use rstar::primitives::Rectangle;
use rstar::{AABB, RTree};

use super::item::Item;
use crate::crs::{self, Reprojection};
use crate::model::grid::{Bounds, bounds_of};
use crate::model::monitor::Monitor;
use crate::model::surface::Surface;
use crate::model::time::TimeSelection;

/// An item counts as being this share of its size larger on each side. A sample may blend in the next tile's cells.
const ITEM_MARGIN: f64 = 0.02;
/// A straight edge bends on its way into longitude and latitude, by less than this share of its length.
const BEND: f64 = 0.05;
/// A degree of latitude is never shorter.
const METRES_PER_DEGREE: f64 = 110_000.0;

/// Every doubt ends in more. The default takes in everything.
#[derive(Default)]
pub(crate) struct Focus {
    /// With the seconds by which steps may be moved first.
    pub time: Option<(TimeSelection, i64)>,
    /// The features' boxes, in longitude and latitude.
    boxes: Option<RTree<Rectangle<[f64; 2]>>>,
}

impl Focus {
    /// For features with these boxes in `crs`, and the ground within some metres of them.
    pub fn on_boxes(boxes: &[Bounds], crs: &str, metres: f64) -> Self {
        let is_lon_lat = matches!(crs::surface(crs), Surface::LonLat { .. });
        let Ok(reprojection) = Reprojection::new(crs, "EPSG:4326", &Monitor::default()) else { return Self::default() };
        let carried = |&[west, south, east, north]: &Bounds| {
            let points =
                [west, west.midpoint(east), east].map(|x| [south, south.midpoint(north), north].map(|y| [x, y]));
            let points = points.as_flattened().iter().map(|&point| reprojection.point(point));
            let [west, south, east, north] = bounds_of(&points.collect::<Option<Vec<_>>>()?);
            let margin =
                metres / METRES_PER_DEGREE + if is_lon_lat { 0.0 } else { BEND * (north - south).max(east - west) };
            let farthest = (north.max(-south) + margin).min(90.0);
            let across = (margin / farthest.to_radians().cos()).min(360.0);
            // A wide box may cross the antimeridian, or hold a pole.
            let ([west, south], [east, north]) = match east - west > 180.0 {
                true if !is_lon_lat => ([-180.0, -90.0], [180.0, 90.0]),
                true => ([-180.0, south - margin], [180.0, north + margin]),
                false => ([west - across, south - margin], [east + across, north + margin]),
            };
            let is_on_earth = south <= north && north.max(-south) - margin <= 91.0 && (east - west).is_finite();
            is_on_earth.then(|| Rectangle::from_corners([west, south], [east, north]))
        };
        let boxes = boxes.iter().filter(|bounds| bounds[0] <= bounds[2]).map(carried);
        Self { time: None, boxes: boxes.collect::<Option<_>>().map(RTree::bulk_load) }
    }

    pub(super) fn has_place_of(&self, item: &Item) -> bool {
        let Some((boxes, [west, south, east, north])) = self.boxes.as_ref().zip(item.bounds) else { return true };
        let east = if east < west { east + 360.0 } else { east };
        let [across, up] = [east - west, north - south].map(|side| side.abs() * ITEM_MARGIN);
        [0.0, -360.0, 360.0].into_iter().any(|turn| {
            let around = AABB::from_corners([west - across + turn, south - up], [east + across + turn, north + up]);
            boxes.locate_in_envelope_intersecting(around).next().is_some()
        })
    }

    pub(super) fn has_time_of(&self, item: &Item) -> bool {
        let Some((selection, shift)) = self.time else { return true };
        let is_chosen =
            |seconds| selection.steps(1, |_| Ok(item.when.time.plus(seconds))).is_ok_and(|own| !own.is_empty());
        is_chosen(0) || is_chosen(shift)
    }
}

impl fmt::Debug for Focus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Focus")
    }
}
