//! Samples of rasters at arrays of coordinates, and the plan of those at a layer's features.

use std::sync::Arc;

use super::weighing::geocentric_of;
use super::{Query, Raster, crs};
use crate::model::cells::CellBlock;
use crate::model::error::{Error, Result};
use crate::model::limits::MAX_FEATURES;
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::shape::Vertex;
use crate::model::surface::Surface;
use crate::query::VectorSide;
use crate::query::sample::{Condition, Interpolation, NOWHERE, Reach, Ruler, Sampler, Spacing};
use crate::query::zonal::PointMap;
use crate::query::zonal::crew::Crew;

/// How [`Raster::sample`] takes its values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[must_use]
pub struct Sampling {
    method: Interpolation,
    within: Option<f64>,
}

impl Sampling {
    /// The cell that holds each point.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets how a value is taken between the cells' centres.
    pub fn method(mut self, method: Interpolation) -> Self {
        self.method = method;
        self
    }

    /// Makes a point that has no value take the valid cell with the nearest centre within this distance.
    pub fn within(mut self, metres: impl Into<Option<f64>>) -> Self {
        self.within = metres.into();
        self
    }
}

impl Raster<'_> {
    /// The values at points in the raster's CRS, which may come in any order. Each leaf is decoded once.
    ///
    /// They have the [`value_type`](Self::value_type), or are `f64` if they are interpolated. The block always has a
    /// mask, and holds 0 where a point is on nodata, off the raster or NaN.
    ///
    /// ```
    /// # use k2store::*;
    /// let heights = RasterInput::array("heights", RasterSpec::new(1, 2, CellType::I16), vec![4i16, 8]);
    /// let store = StoreBuilder::new().raster(heights).temporary()?;
    /// let raster = store.raster("heights")?;
    ///
    /// let cells = raster.sample(&[1.25, 7.0], &[0.5, 0.5], Sampling::new())?;
    /// assert_eq!((cells.cells, cells.valid), (Cells::I16(vec![8, 0]), Some(vec![true, false])));
    ///
    /// let between = raster.sample(&[1.25], &[0.5], Sampling::new().method(Interpolation::Bilinear))?;
    /// assert_eq!(between.cells, Cells::F64(vec![7.0]));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn sample(&self, x: &[f64], y: &[f64], sampling: Sampling) -> Result<CellBlock> {
        if x.len() != y.len() {
            return Err(Error::argument(format!("there are {} x and {} y; give one of each", x.len(), y.len())));
        }
        if x.len() as u64 > MAX_FEATURES {
            return Err(Error::argument(format!("there are over {MAX_FEATURES} points; sample them in parts")));
        }
        if let Some(metres) = sampling.within.filter(|metres| !(metres.is_finite() && *metres >= 0.0)) {
            let cause = format!(" is {metres}; give a distance in metres that is not negative");
            return Err(Error::argument(message![Setting::Within, cause]));
        }
        let query = self.store.query();
        let sampler = Planner::new(&query).sampler(*self, sampling)?;
        let crew = Crew::new(self.store.threads, self.store.monitor.clone());
        sampler.sample(x.len() as u32, |index| [x[index as usize], y[index as usize]], &crew)
    }
}

/// All that a sample of rasters at a layer's features needs.
pub(crate) struct SamplePlan<'s> {
    /// In the layer's own CRS, from which each point is carried by itself.
    pub vector: VectorSide<'s>,
    pub spacing: Option<Spacing>,
    pub rasters: Vec<SampledRaster<'s>>,
    pub crew: Crew,
}

pub(crate) struct SampledRaster<'s> {
    pub sampler: Sampler<'s>,
    /// From the layer's CRS, if that is another. Rasters in one CRS share it.
    pub reprojection: Option<PointMap>,
}

/// The points of a batch in the CRS of one raster after another.
#[derive(Default)]
pub(crate) struct CarriedPoints {
    by: Option<PointMap>,
    points: Vec<Vertex>,
}

impl CarriedPoints {
    /// `points` must be the same at each call.
    pub fn on<'a>(&'a mut self, raster: &SampledRaster, points: &'a [Vertex]) -> &'a [Vertex] {
        let Some(reprojection) = &raster.reprojection else { return points };
        if !self.by.as_ref().is_some_and(|known| Arc::ptr_eq(known, reprojection)) {
            let carry = |&point: &Vertex| if point[0].is_nan() { None } else { reprojection(point) };
            self.points = points.iter().map(|point| carry(point).unwrap_or(NOWHERE)).collect();
            self.by = Some(reprojection.clone());
        }
        &self.points
    }
}

impl<'s> Query<'s> {
    /// With `every`, lines are sampled at each multiple of so many metres. It warns of what is doubtful.
    pub(crate) fn sample_plan(
        &self,
        rasters: &[Raster<'s>],
        sampling: Sampling,
        every: Option<f64>,
    ) -> Result<SamplePlan<'s>> {
        let layer = self.chosen_vector()?;
        let crs = layer.store.crs();
        let mut planner = Planner::new(self);
        let mut sampled = Vec::new();
        for &raster in rasters {
            let reprojection = planner.reprojection(crs, raster)?;
            sampled.push(SampledRaster { sampler: planner.sampler(raster, sampling)?, reprojection });
        }
        let surface = layer.store.container.directory.surface;
        let spacing = every.map(|metres| Spacing { metres, ruler: planner.ruler(layer.name(), crs, surface) });
        let vector = self.vector_side(&[])?;
        let crew = Crew::new(vector.threads, vector.monitor.clone());
        Ok(SamplePlan { vector, spacing, rasters: sampled, crew })
    }
}

/// Works each reprojection and ruler out once, and so warns of it once, however many bands share it.
struct Planner<'q, 's> {
    query: &'q Query<'s>,
    reprojections: Vec<([&'s str; 2], Option<PointMap>)>,
    rulers: Vec<(Option<&'s str>, Ruler)>,
}

impl<'q, 's> Planner<'q, 's> {
    fn new(query: &'q Query<'s>) -> Self {
        Self { query, reprojections: Vec::new(), rulers: Vec::new() }
    }

    fn monitor(&self) -> &Monitor {
        &self.query.store.monitor
    }

    fn sampler(&mut self, raster: Raster<'s>, sampling: Sampling) -> Result<Sampler<'s>> {
        let stages = &self.query.stages;
        let mut conditions = Vec::new();
        for &(other, ranges) in &stages.only {
            let passing = ranges.iter().filter_map(|range| range.keys(other).transpose()).collect::<Result<_>>()?;
            let reprojection = self.reprojection(raster.crs(), other)?;
            conditions.push(Condition { side: other.side(None), passing, reprojection });
        }
        let mut reach = |metres| Reach { metres, ruler: self.ruler(raster.name(), raster.crs(), raster.surface()) };
        Ok(Sampler {
            reach: sampling.within.map(&mut reach),
            side: raster.side(self.query.checked_bbox()?),
            method: sampling.method,
            range: stages.range.keys(raster)?,
            conditions,
        })
    }

    fn reprojection(&mut self, from: Option<&'s str>, raster: Raster<'s>) -> Result<Option<PointMap>> {
        let Some((from, to)) = from.zip(raster.crs()) else { return Ok(None) };
        if let Some((_, known)) = self.reprojections.iter().find(|(pair, _)| *pair == [from, to]) {
            return Ok(known.clone());
        }
        let mut map: Option<PointMap> = None;
        if !crs::same(from, to) {
            let reprojection = crs::Reprojection::new(from, to, self.monitor()).map_err(|cause| {
                let cause = format!("points cannot be carried to {:?}: {cause}", raster.name());
                Error::advising(raster.store.path(), cause, message!["if it is mislabelled, give ", Setting::RasterCrs])
            })?;
            map = Some(Arc::new(move |point| reprojection.point(point)));
        }
        self.reprojections.push(([from, to], map.clone()));
        Ok(map)
    }

    fn ruler(&mut self, name: &str, crs: Option<&'s str>, surface: Surface) -> Ruler {
        if let Some((_, known)) = self.rulers.iter().find(|(known, _)| *known == crs) {
            return known.clone();
        }
        let metres_per_unit = match surface {
            Surface::Plane { metres_per_unit } => Some(metres_per_unit),
            _ => None,
        };
        let ruler = Ruler { metres_per_unit, geocentric: geocentric_of(crs, surface).and_then(Result::ok) };
        if ruler.metres_per_unit.is_none() && ruler.geocentric.is_none() {
            let text = format!(
                "{name:?} has no CRS whose units are known, so its coordinates are taken to be metres; if they are \
                 not, give "
            );
            self.monitor().warn_of(WarningKind::Measure, message![text, Setting::RasterCrs]);
        }
        self.rulers.push((crs, ruler.clone()));
        ruler
    }
}
