//! Samples: a raster's values at many points.
//!
//! The points are sorted by leaf (`order`), so that each leaf is decoded once however they were given.

mod nearest;
mod order;
mod panels;
mod points;
mod ruler;
mod stacks;
mod stencil;

use self::nearest::NearestValid;
use self::order::{Job, in_leaf_order};
pub(crate) use self::panels::{AnySampler, PanelSampler};
pub(crate) use self::points::{Points, Spacing, Unsampled, each_batch};
pub(crate) use self::ruler::Ruler;
pub(crate) use self::stacks::{StackCondition, StackSampler};
pub use self::stencil::Interpolation;
pub(crate) use self::stencil::{Stencil, cell_in_play};
use super::RasterSide;
use crate::blocks::PointMap;
use crate::cover::Frame;
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::error::Result;
use crate::model::shape::Vertex;
use crate::raster::{Cursor, KeyRange, LEAF_SHIFT, LEAF_SIDE, Place};
use crate::support::crew::Crew;

/// Stands for a feature with no geometry, or a point with no place in a CRS.
pub(crate) const NOWHERE: Vertex = [f64::NAN; 2];

/// What a batch of points and their values may take.
const BATCH_BYTES: usize = 256 << 20;

/// How many points to sample at once on so many rasters. Each batch decodes the leaves anew.
pub(crate) fn batch_len(rasters: usize) -> u32 {
    const BYTES_PER_POINT: usize = 32;
    const BYTES_PER_VALUE: usize = 9;
    (BATCH_BYTES / (BYTES_PER_POINT + BYTES_PER_VALUE * rasters)).max(1) as u32
}

/// Another raster, which must be valid and pass wherever a value is taken.
struct Condition<'s> {
    pub side: RasterSide<'s>,
    pub passing: Vec<KeyRange>,
    /// From the CRS of the values to its own, if they differ.
    pub reprojection: Option<PointMap>,
}

/// How far to look for a valid cell where a point has no value.
#[derive(Clone)]
pub(crate) struct Reach {
    pub metres: f64,
    pub ruler: Ruler,
}

/// A raster, and how it is sampled.
struct Sampler<'s> {
    pub side: RasterSide<'s>,
    pub method: Interpolation,
    /// Cells outside it are as nodata. `None` lets no cell take part.
    pub range: Option<KeyRange>,
    pub reach: Option<Reach>,
    pub conditions: Vec<Condition<'s>>,
}

impl Sampler<'_> {
    pub fn value_type(&self) -> CellType {
        let keys = &self.side.tree.keys;
        if keys.is_scaled() || self.method == Interpolation::Bilinear { CellType::F64 } else { keys.cell_type }
    }

    /// A value for each of `len` points in the raster's CRS, with a mask. Where there is none it is 0.
    pub fn sample(&self, len: u32, point: impl Fn(u32) -> Vertex + Sync, crew: &Crew) -> Result<CellBlock> {
        let mut cells = Cells::zeroed(self.value_type(), len as usize);
        let mut valid = vec![false; len as usize];
        let Some(range) = self.range else { return Ok(CellBlock::new(cells).with_valid(valid)) };
        let mut keep = |found: &[(u32, u64)]| {
            with_cells!(&mut cells, cells => {
                for &(index, raw) in found {
                    cells[index as usize] = Cell::from_raw(raw);
                    valid[index as usize] = true;
                }
            });
        };
        if self.method == Interpolation::Nearest && self.reach.is_none() && self.conditions.is_empty() {
            let keys = &self.side.tree.keys;
            let raw = |key| range.holds(key, key).then(|| keys.value(key).to_raw());
            look_up(&self.side, len, point, crew, raw, keep)?;
        } else {
            let new_worker = || {
                let mut probe = Probe::new(self, range);
                let point = &point;
                move |job: Job| probe.raws(&job, point, crew)
            };
            let consume = |found: Vec<_>| keep(&found);
            in_leaf_order(
                &self.side,
                len,
                |index| sorting_cell(&self.side.frame, self.method, self.reach.is_some(), point(index)),
                crew,
                new_worker,
                consume,
            )?;
        }
        Ok(CellBlock::new(cells).with_valid(valid))
    }
}

/// A cell near those that a point will read, unless it surely has no value.
fn sorting_cell(frame: &Frame, method: Interpolation, has_reach: bool, point: Vertex) -> Option<(i64, i64)> {
    let grid = frame.grid;
    let may_stray = has_reach && point.iter().all(|coordinate| coordinate.is_finite());
    let neighbour = || Stencil::new(frame, method, point).cells().first().copied();
    cell_in_play(frame, point).or_else(neighbour).or_else(|| {
        let [col, row] = grid.to_cell_space(point);
        may_stray.then(|| ((row as i64).clamp(0, grid.rows - 1), (col as i64).clamp(0, grid.cols - 1)))
    })
}

/// Finds the keys of the valid cells that hold `len` points. `keep` is given what `convert` makes of them, with the
/// points' indexes, in no useful order.
fn look_up<T: Send>(
    side: &RasterSide,
    len: u32,
    point: impl Fn(u32) -> Vertex,
    crew: &Crew,
    convert: impl Fn(i64) -> Option<T> + Sync,
    mut keep: impl FnMut(&[(u32, T)]),
) -> Result<()> {
    let new_worker = || {
        let mut cursor = side.cursor();
        let convert = &convert;
        move |job: Job| {
            let mut found = Vec::with_capacity(job.len());
            for (place, visits) in job.leaves() {
                let leaf = cursor.leaf(place)?;
                for visit in visits.iter().filter(|visit| leaf.valid.has(visit.cell())) {
                    found.extend(convert(leaf.key(visit.cell())).map(|value| (visit.index, value)));
                }
            }
            Ok(found)
        }
    };
    let cell = |index| cell_in_play(&side.frame, point(index));
    in_leaf_order(side, len, cell, crew, new_worker, |found: Vec<_>| keep(&found))
}

/// The key of a cell of the raster, if it is valid.
fn key_at(cursor: &mut Cursor, (row, col): (i64, i64)) -> Result<Option<i64>> {
    let leaf = cursor.leaf(Place::leaf(row >> LEAF_SHIFT, col >> LEAF_SHIFT))?;
    let cell = row as usize % LEAF_SIDE * LEAF_SIDE + col as usize % LEAF_SIDE;
    Ok(leaf.valid.has(cell).then(|| leaf.key(cell)))
}

/// One thread's readers of the rasters of conditions.
struct Gate<'q>(Vec<(&'q Condition<'q>, Cursor<'q>)>);

impl<'q> Gate<'q> {
    pub fn new(conditions: &'q [Condition<'q>]) -> Self {
        Self(conditions.iter().map(|condition| (condition, condition.side.cursor())).collect())
    }

    /// Whether the ground at a point of the values' CRS meets every condition.
    pub fn passes(&mut self, point: Vertex) -> Result<bool> {
        for (condition, cursor) in &mut self.0 {
            let moved = condition.reprojection.as_ref().map_or(Some(point), |reproject| reproject(point));
            let Some(cell) = moved.and_then(|point| cell_in_play(&condition.side.frame, point)) else {
                return Ok(false);
            };
            let is_passing = |key| condition.passing.iter().any(|range| range.holds(key, key));
            if !key_at(cursor, cell)?.is_some_and(is_passing) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Takes one sample after another, with any options, on one thread.
struct Probe<'q> {
    sampler: &'q Sampler<'q>,
    range: KeyRange,
    cursor: Cursor<'q>,
    gate: Gate<'q>,
}

impl<'q> Probe<'q> {
    fn new(sampler: &'q Sampler<'q>, range: KeyRange) -> Self {
        Self { sampler, range, cursor: sampler.side.cursor(), gate: Gate::new(&sampler.conditions) }
    }

    /// The index and the raw value of each of a job's points that has one.
    fn raws(&mut self, job: &Job, point: impl Fn(u32) -> Vertex, crew: &Crew) -> Result<Vec<(u32, u64)>> {
        let mut found = Vec::with_capacity(job.len());
        for visit in job.leaves().flat_map(|(_, visits)| visits) {
            let point = point(visit.index);
            let value = match self.value_at(point)? {
                Some(value) => Some(value),
                None => self.value_near(point, crew)?,
            };
            found.extend(value.map(|value| (visit.index, value.to_raw())));
        }
        Ok(found)
    }

    fn value_at(&mut self, point: Vertex) -> Result<Option<Value>> {
        if !self.gate.passes(point)? {
            return Ok(None);
        }
        let stencil = Stencil::new(&self.sampler.side.frame, self.sampler.method, point);
        let mut values = [None; Stencil::MOST_CELLS];
        for (value, &cell) in values.iter_mut().zip(stencil.cells()) {
            let key = key_at(&mut self.cursor, cell)?.filter(|&key| self.range.holds(key, key));
            *value = key.map(|key| self.cursor.tree.keys.value(key));
        }
        Ok(stencil.blend(&values))
    }

    fn value_near(&mut self, point: Vertex, crew: &Crew) -> Result<Option<Value>> {
        let Some(reach) = &self.sampler.reach else { return Ok(None) };
        crew.check()?;
        let frame = &self.sampler.side.frame;
        let search = NearestValid { frame, range: self.range, cursor: &mut self.cursor, gate: &mut self.gate };
        let value = search.find(point, reach)?.map(|key| self.cursor.tree.keys.value(key));
        Ok(value.map(|value| self.sampler.method.typed(value)))
    }
}
