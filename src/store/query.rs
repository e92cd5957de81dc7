//! Choosing what a query works on, and running it.

use std::fmt;
use std::ops::{RangeFrom, RangeFull, RangeInclusive, RangeToInclusive};
use std::sync::Arc;

use super::{Raster, Store, Vector};
use crate::cover::Rule;
use crate::model::cells::Value;
use crate::model::error::{Error, Result};
use crate::model::fids::FidSet;
use crate::model::message::{Setting, message};

use crate::query::sweep::Half;
use crate::query::{Candidate, CellRun, Extreme, Match, Pair, Ranked, VectorSide, search};
use crate::raster::KeyRange;
use crate::support::crew::Crew;
use crate::support::pipeline;

/// The values from a least to a greatest, both included. It converts from `100..=500`, `-2.5..`, `..=0` and `..`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ValueRange {
    min: Option<Value>,
    max: Option<Value>,
}

impl ValueRange {
    /// `None` leaves a side open.
    pub fn new(min: Option<Value>, max: Option<Value>) -> Self {
        Self { min, max }
    }

    pub(crate) fn bounds(self) -> [Option<Value>; 2] {
        [self.min, self.max]
    }

    /// `None` if no cell of the raster can be in range.
    pub(crate) fn keys(self, raster: Raster) -> Result<Option<KeyRange>> {
        self.check()?;
        Ok(raster.tree.present_keys().and_then(|present| raster.tree.keys.range(present, self.min, self.max)))
    }

    pub(crate) fn check(self) -> Result<()> {
        match (self.min, self.max) {
            (min, max) if [min, max].iter().flatten().any(|bound| bound.to_f64().is_nan()) => {
                Err(Error::argument("a bound of the range is NaN, which matches no cell; give a number"))
            }
            (Some(min), Some(max)) if min.compare(max).is_gt() => {
                Err(Error::argument(format!("the range's min, {min}, is above its max, {max}; swap them")))
            }
            _ => Ok(()),
        }
    }
}

impl fmt::Display for ValueRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.min, self.max) {
            (Some(min), Some(max)) => write!(f, "from {min} to {max}"),
            (Some(min), None) => write!(f, "from {min} up"),
            (None, Some(max)) => write!(f, "up to {max}"),
            (None, None) => write!(f, "of any value"),
        }
    }
}

impl<T: Into<Value>> From<RangeInclusive<T>> for ValueRange {
    fn from(range: RangeInclusive<T>) -> Self {
        let (min, max) = range.into_inner();
        Self::new(Some(min.into()), Some(max.into()))
    }
}

impl<T: Into<Value>> From<RangeFrom<T>> for ValueRange {
    fn from(range: RangeFrom<T>) -> Self {
        Self::new(Some(range.start.into()), None)
    }
}

impl<T: Into<Value>> From<RangeToInclusive<T>> for ValueRange {
    fn from(range: RangeToInclusive<T>) -> Self {
        Self::new(None, Some(range.end.into()))
    }
}

impl From<RangeFull> for ValueRange {
    fn from(_: RangeFull) -> Self {
        Self::default()
    }
}

/// A raster, a vector layer and a cell rule, ready to be asked. Made by [`Store::query`].
///
/// ```
/// # use k2store::*;
/// # use k2store::geo_types::{Rect, point};
/// let heights = RasterInput::array("heights", RasterSpec::new(2, 3, CellType::I16), vec![1i16, 2, 3, 4, 5, 6]);
/// let features = [Feature::new(Rect::new((0.0, 0.0), (2.0, 2.0))), Feature::new(point!(x: 2.5, y: 1.5))];
/// let store = StoreBuilder::new().raster(heights).vector(VectorInput::features("plots", [], features)).temporary()?;
/// let query = store.query().rule(Rule::Center);
///
/// let matches = query.join(2..=5)?;
/// assert_eq!((matches.len(), matches[0].fid, matches[0].cells), (1, 0, 3));
///
/// assert_eq!(query.highest(1)?[0].value, Value::Int(6));
///
/// let mut means = Vec::new();
/// query.zonal(&Zonal::new([Stat::Mean]), |zone| Ok(means.extend(zone.values[0].map(Value::to_f64))))?;
/// assert_eq!(means, [3.0, 6.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Query<'s> {
    pub(crate) store: &'s Store,
    pub(super) rasters: Vec<Raster<'s>>,
    vector: Option<Vector<'s>>,
    pub(crate) kept: Option<&'s FidSet>,
    pub(crate) rule: Rule,

    pub(crate) bbox: Option<[f64; 4]>,
    pub(crate) on_boxes: bool,
    part: (u32, u32),
    pub(crate) threads: usize,
    pub(crate) half: Option<&'s Arc<Half>>,
}

impl<'s> Query<'s> {
    pub(crate) fn new(store: &'s Store) -> Self {
        Self {
            store,
            rasters: Vec::new(),
            vector: None,
            kept: None,
            rule: Rule::default(),

            bbox: None,
            on_boxes: false,
            part: (0, 1),
            threads: store.threads,
            half: None,
        }
    }

    /// Chooses a raster, which is needed only where the store has several. It may be another store's, and
    /// in any CRS. Each call adds one: [`zonal`](Self::zonal) takes any number, and by default all.
    pub fn raster(mut self, raster: Raster<'s>) -> Self {
        self.rasters.push(raster);
        self
    }

    /// Chooses the vector layer, which is needed only where the store has several. It may be another store's.
    /// Its features are carried to each raster's CRS, which [`StoreBuilder::matching`](crate::StoreBuilder::matching)
    /// does once and for all.
    pub fn vector(mut self, vector: Vector<'s>) -> Self {
        self.vector = Some(vector);
        self
    }

    /// Sets which cells a feature selects.
    pub fn rule(mut self, rule: Rule) -> Self {
        self.rule = rule;
        self
    }

    /// Lets only the cells whose centre lies in `[xmin, ymin, xmax, ymax]` take part.
    pub fn bbox(mut self, bbox: [f64; 4]) -> Self {
        self.bbox = Some(bbox);
        self
    }

    /// Makes a feature stand for its bounding box in the join and top-K, which then read no geometry.
    pub fn on_boxes(mut self, on_boxes: bool) -> Self {
        self.on_boxes = on_boxes;
        self
    }

    /// Takes only part `index`, from 0, of `count` runs of features that lie close together. Each feature is
    /// in just one part, so separate processes can share a query out.
    pub fn part(mut self, index: u32, count: u32) -> Self {
        self.part = (index, count);
        self
    }

    /// Overrides the store's number of threads; 0 means one for each core.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = pipeline::thread_count(threads);
        self
    }

    /// The features that select at least one valid cell in `range`, by fid.
    pub fn join(&self, range: impl Into<ValueRange>) -> Result<Vec<Match>> {
        let keys = range.into().keys(self.chosen_raster()?)?;
        let pair = self.pair()?;
        keys.map_or(Ok(Vec::new()), |keys| pair.join(keys, self.on_boxes))
    }

    /// The join's filter step alone: the features whose bounding box has a valid cell in `range`, by fid.
    pub fn filter(&self, range: impl Into<ValueRange>) -> Result<Vec<Candidate>> {
        let keys = range.into().keys(self.chosen_raster()?)?;
        let pair = self.pair()?;
        keys.map_or(Ok(Vec::new()), |keys| pair.filter(keys))
    }

    /// Streams the join's cells to `sink`, with their feature's fid, by fid, row and column.
    pub fn join_cells(
        &self,
        range: impl Into<ValueRange>,
        mut sink: impl FnMut(u64, CellRun) -> Result<()>,
    ) -> Result<()> {
        let keys = range.into().keys(self.chosen_raster()?)?;
        let pair = self.pair()?;
        keys.map_or(Ok(()), |keys| pair.join_cells(keys, self.on_boxes, &mut sink))
    }

    /// Streams the raster's valid cells in `range` to `sink`, by row and column. Needs no vector layer.
    pub fn search(&self, range: impl Into<ValueRange>, mut sink: impl FnMut(CellRun) -> Result<()>) -> Result<()> {
        let raster = self.chosen_raster()?;
        let keys = range.into().keys(raster)?;
        let side = raster.side(self.checked_bbox()?);
        keys.map_or(Ok(()), |keys| search(&side, keys, &self.store.monitor, &mut sink))
    }

    /// The `k` features with the highest selected cells, from the top. Ties go to the lower fid.
    pub fn highest(&self, k: usize) -> Result<Vec<Ranked>> {
        self.pair()?.top_k(k, Extreme::Highest, self.on_boxes)
    }

    /// The `k` features with the lowest selected cells, from the bottom. Ties go to the lower fid.
    pub fn lowest(&self, k: usize) -> Result<Vec<Ranked>> {
        self.pair()?.top_k(k, Extreme::Lowest, self.on_boxes)
    }

    pub(crate) fn chosen_raster(&self) -> Result<Raster<'s>> {
        match self.rasters[..] {
            [] => self.store.raster(None),
            [raster] => Ok(raster),
            _ => Err(Error::argument(message![
                "this query takes one raster, and was given several; choose one with ",
                Setting::Raster
            ])),
        }
    }

    pub(crate) fn chosen_vector(&self) -> Result<Vector<'s>> {
        self.vector.map_or_else(|| self.store.vector(None), Ok)
    }

    pub(crate) fn checked_bbox(&self) -> Result<Option<[f64; 4]>> {
        self.bbox.map(check_bbox).transpose()
    }

    fn pair(&self) -> Result<Pair<'s>> {
        let raster = self.chosen_raster()?;
        Ok(Pair::new(raster.side(self.checked_bbox()?), self.vector_side(raster.crs())?))
    }

    pub(crate) fn crew(&self) -> Crew {
        Crew::new(self.threads, self.store.monitor.clone())
    }

    /// The features in a CRS, or with none in their own.
    pub(crate) fn vector_side(&self, crs: Option<&str>) -> Result<VectorSide<'s>> {
        let (index, count) = self.part;
        let vector = self.chosen_vector()?.carried_to(crs)?;
        if index >= count {
            return Err(Error::argument(format!("there is no part {index} of {count}; parts are numbered from 0")));
        }
        let all = vector.features.leaves();
        let border = |index: u32| all.start + (all.len() as u64 * u64::from(index) / u64::from(count)) as u32;
        Ok(VectorSide {
            container: &vector.store.container,
            layer: vector.features,
            leaves: border(index)..border(index + 1),
            is_first_part: index == 0,
            kept: self.kept,
            rule: self.rule,
            threads: self.threads,
            monitor: self.store.monitor.clone(),
        })
    }
}

pub(crate) fn check_bbox(bbox @ [west, south, east, north]: [f64; 4]) -> Result<[f64; 4]> {
    if west <= east && south <= north && bbox.iter().all(|side| side.is_finite()) {
        return Ok(bbox);
    }
    Err(Error::argument(format!(
        "the bbox {bbox:?} is no box; give finite XMIN,YMIN,XMAX,YMAX in that order, with longitudes past 180 to \
         cross the antimeridian"
    )))
}
