//! Features with their cells and weights, which are worked out once and serve every step.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Oversized, SeriesQuery};
use crate::cover::{Coverer, Rule};
use crate::model::error::Result;
use crate::model::fids::FidSet;
use crate::model::grid::Bounds;
use crate::model::shape::Shape;
use crate::query::zonal::crew::Crew;
use crate::query::zonal::notes::{Emptiness, Notes};
use crate::query::zonal::{CellWeight, FeatureWeights, Listing, Measure, Stat};
use crate::raster::{LEAF_SHIFT, Place};
use crate::series::RunLeaf;
use crate::support::pipeline;
use crate::vector::Features;

/// The most cells that a feature may list, and about the most that a batch does: 33 MB of them.
const MOST_CELLS: u64 = if cfg!(test) { 1 << 9 } else { 1 << 20 };
/// What a feature takes beside its cells, counted in cells.
const CELLS_PER_FEATURE: u64 = 8;
const FEATURES_PER_JOB: usize = 64;

/// Those of a feature's cells that lie in one leaf.
pub(super) struct LeafShare {
    pub place: Place,
    /// Where they are in the feature's lists.
    pub cells: Range<usize>,
    pub weight: f64,
    pub ground: f64,
}

pub(super) struct Listed {
    pub fid: u32,
    pub measure: Measure,
    pub cells: Vec<CellWeight>,
    /// Each cell's number in its leaf.
    pub numbers: Vec<u8>,
    pub leaves: Vec<LeafShare>,
    /// What to tell the user if no step has a valid cell for it.
    emptiness: Option<Emptiness>,
    pub has_had_cells: AtomicBool,
}

/// Features that wait to be listed together.
pub(super) struct Batch<'q> {
    query: &'q SeriesQuery<'q>,
    features: Features<'q>,
    coverer: Coverer<'q>,
    fids: Vec<u32>,
    most_cells: u64,
    pub oversized: Oversized,
}

impl<'q> Batch<'q> {
    pub fn new(query: &'q SeriesQuery<'q>) -> Self {
        let coverer = Coverer::new(&query.weighing.frame);
        Self { query, features: query.vector.features(), coverer, fids: Vec::new(), most_cells: 0, oversized: None }
    }

    /// `bounds` is the feature's box, if it has a geometry.
    pub fn push(&mut self, fid: u32, bounds: Option<Bounds>) -> Result<()> {
        let weighing = self.query.weighing;
        let mut cells = bounds.map_or(0, |bounds| weighing.frame.hull(bounds).cells());
        // A long line, or islands far apart, may have few of their box's cells.
        if cells > MOST_CELLS / 8 && !weighing.is_on_boxes {
            let spans = self.coverer.cover(self.features.shape(fid)?, Rule::Touched);
            cells = spans.iter().map(|span| (span.right - span.left) as u64).sum();
        }
        if cells > MOST_CELLS {
            self.oversized.get_or_insert_with(|| FidSet::empty(self.query.vector.layer.len)).insert(fid);
        } else {
            self.fids.push(fid);
            self.most_cells += cells + CELLS_PER_FEATURE;
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.fids.len()
    }

    pub fn is_full(&self) -> bool {
        self.most_cells >= MOST_CELLS
    }

    pub fn take(&mut self) -> Vec<u32> {
        self.most_cells = 0;
        std::mem::take(&mut self.fids)
    }
}

impl SeriesQuery<'_> {
    pub(super) fn list(&self, fids: &[u32], notes: &Notes, crew: &Crew) -> Result<Vec<Listed>> {
        let new_worker = || {
            let mut features = self.vector.features();
            let mut weights = FeatureWeights::new(self.weighing, self.stats);
            move |fids: &[u32]| {
                crew.check()?;
                fids.iter().map(|&fid| self.list_one(fid, features.shape(fid)?, &mut weights, notes)).collect()
            }
        };
        let mut listed = Vec::with_capacity(fids.len());
        let consume = |some: Vec<Listed>| {
            listed.extend(some);
            Ok(())
        };
        let produce = |submit: &mut dyn FnMut(_) -> _| fids.chunks(FEATURES_PER_JOB).try_for_each(submit);
        pipeline::run_watched(crew.threads, || crew.check(), new_worker, consume, produce)?;
        Ok(listed)
    }

    fn list_one(&self, fid: u32, shape: &Shape, weights: &mut FeatureWeights, notes: &Notes) -> Result<Listed> {
        let mut cells = Vec::new();
        let measure = weights.list(shape, &mut cells)?;
        notes.estimated.add_if(measure.is_estimate);
        let has_cover = !weights.cover.footprint.is_empty();
        if has_cover {
            let looks_beyond = self.stats.iter().any(|stat| matches!(stat, Stat::Share | Stat::Outside));
            let uses_weights = self.listing != Listing::Nothing || self.stats.iter().any(|stat| stat.uses_weights());
            notes.in_degrees.add_if(uses_weights && weights.is_in_degrees());
            notes.partly_off.add_if(!looks_beyond && weights.is_partly_off(shape));
        }
        let has_conditions = self.weighing.has_conditions() || self.bounds != [None; 2] || !self.edges.is_empty();
        let may_be_small = self.weighing.rule == Rule::Center || self.weighing.min_coverage > 0.0;
        let emptiness = match () {
            _ if has_cover => Some(Emptiness::OnlyNodata).filter(|_| !has_conditions),
            _ if shape.vertices.is_empty() => Some(Emptiness::NoGeometry),
            _ if may_be_small && weights.touches_a_cell(shape) => {
                Some(Emptiness::TooSmall).filter(|_| self.weighing.min_coverage == 0.0)
            }
            _ => Some(Emptiness::OffRaster),
        };

        let place_of = |cell: &CellWeight| Place::leaf(cell.row >> LEAF_SHIFT, cell.col >> LEAF_SHIFT);
        let mut numbers = Vec::with_capacity(cells.len());
        let mut leaves = Vec::new();
        for in_leaf in cells.chunk_by(|a, b| place_of(a) == place_of(b)) {
            let place = place_of(&in_leaf[0]);
            let window = self.series.layer.levels.window(place);
            leaves.push(LeafShare {
                place,
                cells: numbers.len()..numbers.len() + in_leaf.len(),
                weight: in_leaf.iter().map(|cell| cell.weight).sum(),
                ground: in_leaf.iter().map(|cell| cell.ground).sum(),
            });
            numbers.extend(in_leaf.iter().map(|cell| RunLeaf::cell_at(window, cell.row, cell.col) as u8));
        }
        cells.shrink_to_fit();
        Ok(Listed { fid, measure, cells, numbers, leaves, emptiness, has_had_cells: AtomicBool::new(false) })
    }

    /// After the features have been through every run.
    pub(super) fn note_empty(&self, features: &[Listed], notes: &Notes) {
        let empty = features.iter().filter(|feature| !feature.has_had_cells.load(Relaxed));
        for why in empty.filter_map(|feature| feature.emptiness) {
            notes.add_empty(why);
        }
    }
}
