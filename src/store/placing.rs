//! Settles which CRS a vector layer is in, and how it gets to the store's.
//!
//! Files often say lon/lat when they hold metres, as GeoJSON does by default, and true lon/lat files often hold a few
//! bad rows. So the features vote. The first ones settle how the layer is built, which spares the ordinary file a
//! second pass; if all of them together vote otherwise, the file is read again.

use std::cell::Cell;
use std::path::Path;

use geo_types::{Coord, Geometry, LineString, Polygon};

use super::crs::{self, Reprojection};
use super::inputs::OpenVector;
use crate::model::attribute::Field;
use crate::model::error::{Error, Result};
use crate::model::grid::{Bounds, NO_BOUNDS, union};
use crate::model::limits::MAX_NESTING;
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::source::{Feature, FeatureSource};
use crate::model::surface::Surface;
use crate::vector::antimeridian;
use crate::vector::build::Projection;

/// The first features are held back until one side leads by this many votes, or that many features are held.
const CLEAR_LEAD: u64 = 32;
const MOST_HELD: usize = 4096;
/// Longitudes may run on for a turn, and polar features overshoot a little.
const FARTHEST_LONGITUDE: f64 = 540.0;
const FARTHEST_LATITUDE: f64 = 91.0;

/// Says how to project a layer. It is to be asked once the source has given a feature, or has ended.
pub(super) type ChooseProjection<'a> = &'a dyn Fn() -> Result<Option<Projection>>;

/// What a vector layer is to be brought to.
pub(super) struct Target<'a> {
    pub crs: Option<&'a str>,
    /// Whether there is a raster to match, with or without a CRS.
    pub has_raster: bool,
    pub monitor: &'a Monitor,
}

impl Target<'_> {
    /// Runs `build` on the layer's features, and returns its result with the CRS that the layer proved to be in.
    ///
    /// `build` may be called a second time after its source has failed, so it must write nothing until that ends.
    pub fn import<T>(
        &self,
        vector: &mut OpenVector,
        mut build: impl FnMut(&mut dyn FeatureSource, ChooseProjection) -> Result<T>,
    ) -> Result<(T, Option<String>)> {
        if vector.is_in_store_crs {
            let reshape = Cell::new(vector.reshape.take());
            return Ok((build(&mut *vector.source, &|| Ok(reshape.take().or_else(|| unprojected(self.crs))))?, None));
        }
        let origin = &vector.origin;
        let own = vector.crs.as_deref();
        let says_lon_lat = own.is_some_and(|own| matches!(crs::surface(own), Surface::LonLat { .. }));
        if !says_lon_lat || vector.is_stored {
            let built = build(&mut *vector.source, &|| self.projection(origin, own))?;
            self.warn_if_unplaced(origin, own);
            return Ok((built, vector.crs.clone()));
        }

        let is_lon_lat = Cell::new(vector.is_crs_named.then_some(true));
        let choose_projection = || self.projection(origin, own.filter(|_| is_lon_lat.get() != Some(false)));
        let mut attempt = |source: &mut dyn FeatureSource, is_final: bool| {
            let mut poll = Poll::new(source, origin, &is_lon_lat);
            poll.is_final = is_final;
            poll.drops_strays = self.crs.is_some();
            (build(&mut poll, &choose_projection), poll.votes, poll.is_overturned)
        };
        let (mut built, mut votes, is_overturned) = attempt(&mut *vector.source, vector.is_crs_named);
        if is_overturned && let Some(reopen) = &vector.reopen {
            is_lon_lat.set(Some(votes.favour_lon_lat()));
            (built, votes, _) = attempt(&mut *reopen()?, true);
        }
        let built = built?;

        if is_lon_lat.get() == Some(false) {
            let why = "is said to be in lon/lat, but most of its coordinates cannot be";
            crs::warn_taken_as_matching(origin, why, self.crs, Setting::VectorCrs, self.monitor);
            return Ok((built, None));
        }
        self.warn_of_strays(origin, &votes);
        self.warn_if_unplaced(origin, own);
        Ok((built, vector.crs.clone()))
    }

    fn projection(&self, origin: &Path, own: Option<&str>) -> Result<Option<Projection>> {
        let Some((from, to)) = own.zip(self.crs).filter(|(from, to)| !crs::same(from, to)) else {
            return Ok(unprojected(self.crs.or(own)));
        };
        let reprojection = Reprojection::new(from, to, self.monitor).map_err(|cause| {
            let as_raster = Remedy::SetTo(Setting::VectorCrs, "raster".into());
            let remedy = message!["give the layer's CRS with ", Setting::VectorCrs, ", or ", as_raster];
            Error::advising(origin, cause, message![remedy, " if its coordinates already match"])
        })?;
        Ok(Some(Box::new(move |shape| reprojection.carry(shape))))
    }

    fn warn_if_unplaced(&self, origin: &Path, own: Option<&str>) {
        let (why, setting) = match (own, self.crs) {
            (None, _) if self.crs.is_some() || self.has_raster => ("has no CRS", Setting::VectorCrs),
            (Some(_), None) if self.has_raster => ("the raster has no CRS", Setting::RasterCrs),
            _ => return,
        };
        crs::warn_taken_as_matching(origin, why, self.crs, setting, self.monitor);
    }

    fn warn_of_strays(&self, origin: &Path, votes: &Votes) {
        let Some(first) = votes.first_stray else { return };
        let text = format!(
            "{}: {} of {} features, first fid {first}, have coordinates that cannot be longitude and latitude, and \
             select no cell there; see if they are swapped or mark a missing position, or check ",
            origin.display(),
            votes.strays,
            votes.features
        );
        self.monitor.warn_of(WarningKind::Crs, message![text, Setting::VectorCrs]);
    }
}

/// What is done to shapes that are in the store's CRS already.
fn unprojected(crs: Option<&str>) -> Option<Projection> {
    let is_lon_lat = crs.is_some_and(|crs| matches!(crs::surface(crs), Surface::LonLat { .. }));
    is_lon_lat.then(|| Box::new(antimeridian::cut) as Projection)
}

#[derive(Clone, Copy, Default)]
struct Votes {
    features: u64,
    for_lon_lat: u64,
    against: u64,
    /// The features that are not all on the Earth, whether they vote or not.
    strays: u64,
    first_stray: Option<u64>,
}

impl Votes {
    fn count(&mut self, bounds: Bounds) {
        let [west, south, east, north] = bounds;
        let is_on_earth = west.min(-east) >= -FARTHEST_LONGITUDE && south.min(-north) >= -FARTHEST_LATITUDE;
        if !is_on_earth {
            self.strays += 1;
            self.first_stray.get_or_insert(self.features);
        }
        self.features += 1;
        if west > east || marks_no_position(bounds) {
            return;
        }
        if is_on_earth {
            self.for_lon_lat += 1;
        } else {
            self.against += 1;
        }
    }

    fn favour_lon_lat(&self) -> bool {
        self.for_lon_lat >= self.against
    }
}

/// A point such as 0, 0 or -999, -999, which says nothing of its layer's CRS.
fn marks_no_position(bounds: Bounds) -> bool {
    let is_marker = |marker: f64| bounds.iter().all(|side| side.abs().trunc() == marker);
    bounds == [0.0; 4] || [999.0, 9999.0, 99_999.0].into_iter().any(is_marker)
}

/// A source whose features vote as they pass.
struct Poll<'a> {
    source: &'a mut dyn FeatureSource,
    origin: &'a Path,
    /// Set before the first feature is passed on.
    is_lon_lat: &'a Cell<Option<bool>>,
    /// `is_lon_lat` stands, whatever the votes.
    is_final: bool,
    /// A longitude of 9999 would wrap round to a real place.
    drops_strays: bool,
    votes: Votes,
    is_overturned: bool,
}

impl<'a> Poll<'a> {
    fn new(source: &'a mut dyn FeatureSource, origin: &'a Path, is_lon_lat: &'a Cell<Option<bool>>) -> Self {
        let votes = Votes::default();
        Self { source, origin, is_lon_lat, is_final: false, drops_strays: false, votes, is_overturned: false }
    }
}

impl FeatureSource for Poll<'_> {
    fn len_hint(&self) -> Option<u64> {
        self.source.len_hint()
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let Self { is_lon_lat, drops_strays, .. } = *self;
        let mut pass_on = |(mut feature, bounds): (Feature, Bounds)| {
            if drops_strays && is_lon_lat.get() == Some(true) && is_wholly_off_earth(bounds) {
                feature.geometry = None;
            }
            sink(feature)
        };
        let votes = &mut self.votes;
        let mut held = Vec::new();
        let fields = self.source.read(&mut |feature| {
            let bounds = feature.geometry.as_ref().map_or(NO_BOUNDS, |geometry| bounds_of(geometry, 0));
            votes.count(bounds);
            if is_lon_lat.get().is_some() {
                return pass_on((feature, bounds));
            }
            held.push((feature, bounds));
            if votes.for_lon_lat.abs_diff(votes.against) >= CLEAR_LEAD || held.len() == MOST_HELD {
                is_lon_lat.set(Some(votes.favour_lon_lat()));
                held.drain(..).try_for_each(&mut pass_on)?;
            }
            Ok(())
        })?;
        if is_lon_lat.get().is_none() {
            is_lon_lat.set(Some(votes.favour_lon_lat()));
            held.into_iter().try_for_each(pass_on)?;
        }
        self.is_overturned = !self.is_final && is_lon_lat.get() != Some(votes.favour_lon_lat());
        if self.is_overturned {
            let cause =
                format!("{} of its features can be in lon/lat, and {} cannot", votes.for_lon_lat, votes.against);
            return Err(Error::advising(self.origin, cause, message!["give its CRS with ", Setting::VectorCrs]));
        }
        Ok(fields)
    }
}

fn is_wholly_off_earth([west, south, east, north]: Bounds) -> bool {
    west <= east && (west.max(-east) > FARTHEST_LONGITUDE || south.max(-north) > FARTHEST_LATITUDE)
}

pub(super) fn bounds_of(geometry: &Geometry, depth: usize) -> Bounds {
    let of_position = |&Coord { x, y }: &Coord| if x.is_nan() { NO_BOUNDS } else { [x, y, x, y] };
    let of_line = |line: &LineString| line.coords().map(of_position).fold(NO_BOUNDS, union);
    let of_polygon = |polygon: &Polygon| of_line(polygon.exterior());
    match geometry {
        Geometry::Point(point) => of_position(&point.0),
        Geometry::Line(line) => of_line(&(*line).into()),
        Geometry::LineString(line) => of_line(line),
        Geometry::Polygon(polygon) => of_polygon(polygon),
        Geometry::Rect(rect) => of_polygon(&rect.to_polygon()),
        Geometry::Triangle(triangle) => of_polygon(&triangle.to_polygon()),
        Geometry::MultiPoint(points) => points.iter().map(|point| of_position(&point.0)).fold(NO_BOUNDS, union),
        Geometry::MultiLineString(lines) => lines.iter().map(of_line).fold(NO_BOUNDS, union),
        Geometry::MultiPolygon(polygons) => polygons.iter().map(of_polygon).fold(NO_BOUNDS, union),
        // The builder refuses what lies deeper.
        Geometry::GeometryCollection(_) if depth == MAX_NESTING => NO_BOUNDS,
        Geometry::GeometryCollection(members) => {
            members.iter().map(|member| bounds_of(member, depth + 1)).fold(NO_BOUNDS, union)
        }
    }
}
