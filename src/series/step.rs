//! Lends one step of a series to the queries of rasters, as a tree of its own.

use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, Weak};

use lru::LruCache;

use super::layer::{SeriesLayer, StoredRun};
use super::leaf::{Numbers, RunLeaf};
use super::reader::SeriesReader;
use super::totals::StepTotals;
use super::{LANES, Lanes, has_lane};
use crate::container::Container;
use crate::model::error::Result;
use crate::model::source::RasterSpec;
use crate::raster::leaf::Leaf;
use crate::raster::lent::{Lender, Loan};
use crate::raster::{Coding, KeyMap, LEAF_CELLS, LEAF_SIDE, Mask, Node, Place, Summary, Tree};
use crate::support::locked;

/// 10 to 35 MB of them.
const KEPT_LEAVES: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

struct DecodedLeaf {
    leaf: RunLeaf,
    totals: Lanes<StepTotals>,
}

/// By the first step of their run, and their place.
type KeptLeaves = Mutex<LruCache<(u64, u64), Arc<DecodedLeaf>>>;

/// The leaves that were last decoded for any step of a series, since a leaf serves 16 of them. They go when
/// the last cursor on a step does, so nothing decoded outlives a query.
#[derive(Clone, Default)]
pub(crate) struct SharedLeaves(Arc<Mutex<Weak<KeptLeaves>>>);

impl SharedLeaves {
    fn join(&self) -> Arc<KeptLeaves> {
        let mut shared = locked(&self.0);
        shared.upgrade().unwrap_or_else(|| {
            let kept = Arc::new(Mutex::new(LruCache::new(KEPT_LEAVES)));
            *shared = Arc::downgrade(&kept);
            kept
        })
    }
}

struct StepLender {
    layer: Arc<SeriesLayer>,
    shared: SharedLeaves,
    step: u64,
}

/// The tree of a step, and the number in its name.
pub(crate) fn step_tree(
    container: &Container,
    layer: &Arc<SeriesLayer>,
    shared: &SharedLeaves,
    step: u64,
) -> Result<(Tree, u64)> {
    let lender = StepLender { layer: layer.clone(), shared: shared.clone(), step };
    let mut loan = lender.start(container);
    let (run, lane) = loan.run()?;
    let label = Some(loan.reader.label(step)?).filter(|label| !label.is_empty());
    let step_time = loan.reader.step_time(step)?;
    let spec = RasterSpec {
        cell_type: run.packing.cell_type,
        nodata: run.packing.nodata,
        scale: run.packing.scale,
        offset: run.packing.offset,
        label: label.or(step_time.map(|step| step.time.to_string())),
        period: step_time.filter(|step| !step.is_instant()).map(|step| step.period()),
        ..layer.spec.clone()
    };
    let root = loan.summary(Place { step: layer.levels.top.max(1), row: 0, col: 0 })?;
    drop(loan);
    Ok((Tree::lent(spec, layer.grid, run.keys, run.fill, root, Box::new(lender)), run.first_number + lane as u64))
}

/// Stands in where [`step_tree`] fails and no error can be returned. Its root spans every value, so that any
/// query goes below it, and meets the error there.
pub(crate) fn unreadable_tree(layer: &Arc<SeriesLayer>, shared: &SharedLeaves, step: u64) -> Tree {
    let spec = layer.spec.clone();
    let keys = KeyMap::new(spec.cell_type, Coding::widest_for(spec.cell_type), spec.scale, spec.offset);
    let mut ends = [i64::MIN, i64::MAX];
    if spec.cell_type.is_float() {
        let infinities = [f64::NEG_INFINITY, f64::INFINITY];
        let raw = |end: f64| if spec.cell_type.bytes() == 4 { (end as f32).to_bits().into() } else { end.to_bits() };
        keys.keys(&infinities.map(raw), &mut ends);
        ends.sort_unstable();
    }
    let root = Summary { count: 1, min: ends[0], max: ends[1], totals: [0; 2] };
    let lender = UnreadableStep(StepLender { layer: layer.clone(), shared: shared.clone(), step });
    Tree::lent(spec, layer.grid, keys, 0, root, Box::new(lender))
}

struct UnreadableStep(StepLender);

impl Lender for UnreadableStep {
    fn loan<'s>(&'s self, container: &'s Container) -> Box<dyn Loan + 's> {
        Box::new(StepLoan { is_unreadable: true, ..self.0.start(container) })
    }

    fn is_readable(&self) -> bool {
        false
    }
}

impl StepLender {
    fn start<'s>(&'s self, container: &'s Container) -> StepLoan<'s> {
        let reader = SeriesReader::new(container, &self.layer);
        StepLoan { lender: self, reader, run: None, kept: self.shared.join(), is_unreadable: false }
    }
}

impl Lender for StepLender {
    fn loan<'s>(&'s self, container: &'s Container) -> Box<dyn Loan + 's> {
        Box::new(self.start(container))
    }
}

struct StepLoan<'s> {
    lender: &'s StepLender,
    reader: SeriesReader<'s>,
    run: Option<StoredRun>,
    kept: Arc<KeptLeaves>,
    is_unreadable: bool,
}

impl StepLoan<'_> {
    /// The step's run and lane.
    fn run(&mut self) -> Result<(StoredRun, usize)> {
        let StepLender { layer, shared, step } = self.lender;
        if self.is_unreadable {
            step_tree(self.reader.reader.container, layer, shared, *step)?;
            return Err(self.reader.damaged_run(0, "a step could not be read when it was listed"));
        }
        let run = match self.run {
            Some(run) => run,
            None => *self.run.insert(self.reader.run_of(*step)?.1),
        };
        Ok((run, (step - run.first_step) as usize))
    }

    fn leaf(&mut self, run: &StoredRun, place: Place) -> Result<Arc<DecodedLeaf>> {
        let key = (run.first_step, place.tag());
        let kept = || locked(&self.kept);
        if let Some(decoded) = kept().get(&key) {
            return Ok(decoded.clone());
        }
        let mut leaf = RunLeaf::default();
        self.reader.leaf_as_stored(run, place, &mut leaf)?;
        let mut numbers: Numbers = [[0.0; LANES]; LEAF_CELLS];
        let totals = leaf.totals(&mut numbers);
        self.reader.recode(run, &mut leaf)?;
        let decoded = Arc::new(DecodedLeaf { leaf, totals });
        kept().put(key, decoded.clone());
        Ok(decoded)
    }

    fn totals(&mut self, run: &StoredRun, lane: usize, place: Place) -> Result<StepTotals> {
        let levels = self.lender.layer.levels;
        if levels.window(place).is_empty() {
            return Ok(StepTotals::default());
        }
        if place.step == 0 {
            return Ok(self.leaf(run, place)?.totals[lane]);
        }
        if levels.top > 0 {
            return Ok(self.reader.totals(run, Place { step: place.step.min(levels.top), ..place })?[lane]);
        }
        let mut totals = StepTotals::default();
        for leaf in Place::covering(levels.window(place), 0) {
            totals.add(&self.leaf(run, leaf)?.totals[lane], !run.packing.cell_type.is_float());
        }
        Ok(totals)
    }
}

/// Shows `visit` the number of each of a leaf's cells, in a run's leaf and in a raster's.
fn each_cell(leaf: &RunLeaf, mut visit: impl FnMut(usize, usize)) {
    let width = leaf.window.width() as usize;
    for row in 0..leaf.window.height() as usize {
        for col in 0..width {
            visit(row * width + col, row * LEAF_SIDE + col);
        }
    }
}

impl Loan for StepLoan<'_> {
    fn summary(&mut self, place: Place) -> Result<Summary> {
        let (run, lane) = self.run()?;
        let totals = self.totals(&run, lane, place)?;
        if totals.count.get() > self.lender.layer.levels.window(place).cells() {
            let nodes = self.lender.layer.sections.nodes;
            return Err(self.reader.damaged(nodes, run.nodes_start, "a node counts more cells than it has"));
        }
        Ok(totals.summary(&run.keys))
    }

    fn read_leaf(&mut self, place: Place, node: &Node, out: &mut Leaf) -> Result<()> {
        out.reset(node);
        if !node.is_branch {
            return Ok(());
        }
        let (run, lane) = self.run()?;
        let decoded = self.leaf(&run, place)?;
        out.valid = Mask::NONE;
        each_cell(&decoded.leaf, |own, cell| {
            if let Some(key) = decoded.leaf.key(own, lane) {
                out.valid.insert(cell);
                out.set_key(cell, key);
            }
        });
        Ok(())
    }

    fn exceptions(&mut self, place: Place, visit: &mut dyn FnMut(u64, Mask)) -> Result<()> {
        let (run, lane) = self.run()?;
        let decoded = self.leaf(&run, place)?;
        for (raw, masks) in &decoded.leaf.exceptions {
            let mut cells = Mask::NONE;
            each_cell(&decoded.leaf, |own, cell| cells.insert_if(cell, has_lane(masks[own], lane)));
            visit(*raw, cells);
        }
        Ok(())
    }
}
