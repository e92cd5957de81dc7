//! Samples of rasters at arrays of coordinates, and what those at a layer's features need.

use std::ops::Range;
use std::sync::Arc;

use super::series::CellLayer;
use super::stacks::reprojection;
use super::weighing::geocentric;
use super::{Query, Raster, crs};
use crate::blocks::{PointMap, Stack};
use crate::model::cells::CellBlock;
use crate::model::error::{Error, Result};
use crate::model::limits::MAX_FEATURES;
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::shape::Vertex;
use crate::model::surface::Surface;
use crate::query::sample::{AnySampler, Interpolation, NOWHERE, PanelSampler, Reach, Ruler, Spacing, StackSampler};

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
        let sampler = SamplePlanner::new(&query).sampler(CellLayer::Raster(*self).stack(), 0..1, sampling)?;
        sampler.at_one_moment(x.len() as u32, |index| [x[index as usize], y[index as usize]], &query.crew())
    }
}

/// The points of a batch in the CRS of one raster after another.
#[derive(Default)]
pub(crate) struct CarriedPoints {
    by: Option<PointMap>,
    points: Vec<Vertex>,
}

impl CarriedPoints {
    /// `points` must be the same at each call.
    pub fn by<'a>(&'a mut self, reprojection: &Option<PointMap>, points: &'a [Vertex]) -> &'a [Vertex] {
        let Some(reprojection) = reprojection else { return points };
        if !self.by.as_ref().is_some_and(|known| Arc::ptr_eq(known, reprojection)) {
            let carry = |&point: &Vertex| if point[0].is_nan() { None } else { reprojection(point) };
            self.points = points.iter().map(|point| carry(point).unwrap_or(NOWHERE)).collect();
            self.by = Some(reprojection.clone());
        }
        &self.points
    }
}

/// Works each reprojection and ruler out once, and so warns of it once, however many bands share it.
pub(crate) struct SamplePlanner<'q, 's> {
    query: &'q Query<'s>,
    reprojections: Vec<([&'s str; 2], Option<PointMap>)>,
    rulers: Vec<(Option<&'s str>, Ruler)>,
}

impl<'q, 's> SamplePlanner<'q, 's> {
    pub fn new(query: &'q Query<'s>) -> Self {
        Self { query, reprojections: Vec::new(), rulers: Vec::new() }
    }

    fn monitor(&self) -> &Monitor {
        &self.query.store.monitor
    }

    /// For some steps of a stack, with no condition on its values.
    pub fn sampler(&mut self, stack: Stack<'s>, steps: Range<u64>, sampling: Sampling) -> Result<StackSampler<'s>> {
        let reach =
            sampling.within.map(|metres| Reach { metres, ruler: self.ruler(stack.name, stack.crs, stack.surface) });
        let frame = stack.frame(self.query.checked_bbox()?);
        Ok(StackSampler {
            stack,
            steps,
            frame,
            method: sampling.method,
            bounds: [None; 2],
            reach,
            conditions: Vec::new(),
        })
    }

    /// The same for a stack that may be mixed. `complete` adds any options to the sampler of each grid.
    pub fn any_sampler(
        &mut self,
        stack: Stack<'s>,
        (steps, sampling): (Range<u64>, Sampling),
        mut complete: impl FnMut(&mut StackSampler<'s>) -> Result<()>,
    ) -> Result<AnySampler<'s>> {
        if !stack.is_mixed() {
            let mut sampler = self.sampler(stack, steps, sampling)?;
            complete(&mut sampler)?;
            return Ok(AnySampler::OneGrid(sampler.into()));
        }
        let monitor = self.monitor().once_for_each_kind();
        let mut panels = Vec::new();
        for panel in stack.panels.iter() {
            let mut sampler = self.sampler(panel.stack.clone(), steps.clone(), sampling)?;
            sampler.frame = self.query.frame_of_panel(&panel.stack, &stack)?;
            complete(&mut sampler)?;
            let reprojection = reprojection(&stack, &panel.stack, &monitor)?;
            panels.push(PanelSampler { sampler, place: panel.place, reprojection });
        }
        Ok(AnySampler::Mixed(panels))
    }

    /// Samples the query's lines at each multiple of so many metres.
    pub fn spacing(&mut self, metres: f64) -> Result<Spacing> {
        let layer = self.query.chosen_vector()?;
        Ok(Spacing {
            metres,
            ruler: self.ruler(layer.name(), layer.store.crs(), layer.store.container.directory.surface),
        })
    }

    /// From the CRS of the query's features to a stack's, if that is another. Stacks in one CRS share it.
    pub fn reprojection(&mut self, stack: &Stack<'s>) -> Result<Option<PointMap>> {
        let Some((from, to)) = self.query.chosen_vector()?.store.crs().zip(stack.crs) else { return Ok(None) };
        if let Some((_, known)) = self.reprojections.iter().find(|(pair, _)| *pair == [from, to]) {
            return Ok(known.clone());
        }
        let mut map: Option<PointMap> = None;
        if !crs::same(from, to) {
            let reprojection = crs::Reprojection::new(from, to, self.monitor()).map_err(|cause| {
                let cause = format!("points cannot be carried to {:?}: {cause}", stack.name);
                Error::advising(stack.origin, cause, message!["if it is mislabelled, give ", Setting::RasterCrs])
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
        let ruler = Ruler { metres_per_unit, geocentric: geocentric(crs, surface).and_then(Result::ok) };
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
