//! Blocks of cells: whatever supplies a leaf's values at some steps.
//!
//! A [`Stack`] is a raster or a series, and its [`Supply`] is a store, a file or an expression. The engine *loads* some steps of some
//! windows, which costs nothing for a store and decodes chunks for a file. It then reads the [`Blocks`] that it got on
//! all threads: one step as a [`Plane`], or up to 16 steps at once as a [`Run`]. Nothing here knows a feature.

mod aligned;
mod computed;
mod file;
mod leaves;
mod links;
mod panels;
mod picked;
mod repeated;
mod resampling;
mod schedule;
mod stored;

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

pub(crate) use self::aligned::Aligned;
pub(crate) use self::computed::{Computed, Pass, StackSource, Term, TermSteps};
pub(crate) use self::file::FileCells;
pub(crate) use self::leaves::Leaves;
pub(crate) use self::panels::Panel;
pub(crate) use self::resampling::{PointMap, Resampling};
pub(crate) use self::schedule::{Chunking, Schedule, Tiling};
pub(crate) use self::stored::{SeriesInStore, StoredTrees};
use crate::container::Container;
use crate::cover::Frame;
use crate::model::cells::{CellType, Value};
use crate::model::error::Result;
use crate::model::grid::{Bounds, Grid};
use crate::model::source::RasterSpec;
use crate::model::surface::Surface;
use crate::model::window::Window;
use crate::raster::lent::Lender;
use crate::raster::{KeyMap, KeyRange, Place, Summary, Tree, TreeRef};
use crate::series::{Lanes, RunLeaf};
use crate::support::crew::Crew;

/// Rasters on one grid, called its *steps*. A single raster is a stack of one step.
#[derive(Clone)]
pub(crate) struct Stack<'s> {
    pub name: &'s str,
    /// The store or the file that messages name.
    pub origin: &'s Path,
    pub spec: &'s RasterSpec,
    pub grid: Grid,
    /// Its own CRS, or else its store's.
    pub crs: Option<&'s str>,
    /// How that CRS measures the ground.
    pub surface: Surface,
    /// What holds the value of any step.
    pub value_type: CellType,
    pub steps: u64,
    pub supply: Arc<dyn Supply + 's>,
    /// There are none unless its tiles lie on several grids. See [`panels`].
    pub panels: Arc<[Panel<'s>]>,
}

impl Stack<'_> {
    /// A raster that never claimed a CRS is not trusted to wrap round the globe.
    pub fn trusted_surface(&self) -> Surface {
        if self.spec.crs.is_some() { self.surface } else { Surface::Unknown }
    }

    pub fn frame(&self, bbox: Option<Bounds>) -> Frame {
        Frame::of(self.grid, self.spec.bend.as_ref(), self.trusted_surface(), bbox)
    }

    /// Whether any cell can be read at any time, with no load.
    pub fn is_at_hand(&self) -> bool {
        self.supply.chunking().is_none()
    }
}

pub(crate) trait Supply: Send + Sync {
    /// How cells are best loaded, or `None` if they are at hand.
    fn chunking(&self) -> Option<Chunking> {
        None
    }

    /// The steps that are decoded together with this one.
    fn chunk_of(&self, step: u64) -> Range<u64> {
        step..step + 1
    }

    fn load<'a>(&'a self, need: &Need, crew: &Crew) -> Result<Box<dyn Blocks + 'a>>;

    /// Whether its [extremes](Self::extremes) are known before any cell is read.
    fn knows_extremes(&self) -> bool {
        false
    }

    /// The least and the greatest value of these steps in a store. Otherwise they are those of all that has been read.
    fn extremes(&self, steps: Range<u64>) -> Result<Option<[Value; 2]>>;
}

/// What is to be loaded. Cells outside it may read as missing.
#[derive(Clone, Copy)]
pub(crate) struct Need<'a> {
    /// In rising order, each once.
    pub steps: &'a [u64],
    /// No step from this one on will ever be needed.
    pub horizon: u64,
    pub windows: &'a [Window],
    /// The same cells will be needed again, so they are worth keeping.
    pub will_return: bool,
}

/// What has been loaded. Threads share it, and each makes its own reader or cursor.
pub(crate) trait Blocks: Sync {
    /// In order. Between them they have every step that was needed.
    fn runs(&self) -> &[Run];

    fn reader(&self) -> Box<dyn RunReader + '_>;

    fn plane(&self, step: u64, nodes: Nodes) -> Result<Plane<'_>>;
}

impl dyn Blocks + '_ {
    /// The run of a step that was needed.
    pub fn run_of(&self, step: u64) -> &Run {
        let runs = self.runs();
        &runs[runs.partition_point(|run| run.steps().end <= step)]
    }
}

/// What a plane's nodes must know. A store's always know everything.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Nodes {
    /// Only bounds on their values, since each cell will be read once anyway.
    Bounds,
    /// Their extremes and totals, since the same ground will be asked about many times.
    Totals,
}

/// Up to 16 steps that follow each other and share their keys.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    /// Its place among the runs that were loaded.
    pub index: usize,
    pub first_step: u64,
    pub lanes: usize,
    pub keys: KeyMap,
    /// Encloses its keys. `None` if no cell is valid.
    pub present: Option<KeyRange>,
}

impl Run {
    pub fn steps(&self) -> Range<u64> {
        self.first_step..self.first_step + self.lanes as u64
    }

    /// The lanes of those of `steps` that it has.
    pub fn lanes_of(&self, steps: &Range<u64>) -> Range<usize> {
        let lane = |step: u64| step.saturating_sub(self.first_step).min(self.lanes as u64) as usize;
        lane(steps.start)..lane(steps.end)
    }
}

/// One thread's way into some runs.
pub(crate) trait RunReader {
    /// Decodes a leaf on the grid.
    fn read(&mut self, run: &Run, place: Place, out: &mut RunLeaf) -> Result<()>;

    /// Encloses the keys of a node on the grid, with no leaf decoded. `None` if none is valid.
    fn extremes(&mut self, run: &Run, _place: Place) -> Result<Option<KeyRange>> {
        Ok(run.present)
    }

    /// A node's totals at each step, where the supply keeps them.
    fn totals(&mut self, _run: &Run, _place: Place) -> Result<Option<Lanes<Summary>>> {
        Ok(None)
    }
}

/// One step as a tree, which every query on rasters can walk.
pub(crate) struct Plane<'a>(Held<'a>);

enum Held<'a> {
    Stored(TreeRef<'a>),
    Made(&'a Container, Box<Tree>, Option<Box<dyn Lender + 'a>>),
}

impl<'a> Plane<'a> {
    /// A tree whose nodes and leaves `lender` gives, and whose keys lie in `present`. Without a `root`, its nodes have
    /// bounds but no totals.
    fn lent(container: &'a Container, grid: Grid, run: &Run, root: Option<Summary>, lender: impl Lender + 'a) -> Self {
        let spec = RasterSpec::new(grid.rows as u64, grid.cols as u64, run.keys.cell_type);
        let bounds = run.present.map(|keys| Summary { count: 1, min: keys.low, max: keys.high, totals: [0; 2] });
        let mut tree = Tree::hollow(spec, grid, run.keys, 0, root.or(bounds).unwrap_or_default());
        tree.has_totals = root.is_some();
        Self(Held::Made(container, Box::new(tree), Some(Box::new(lender))))
    }

    /// A grid alone, whose cells are never read.
    pub fn of_grid(container: &'a Container, grid: Grid) -> Self {
        let spec = RasterSpec::new(grid.rows as u64, grid.cols as u64, CellType::U8);
        let tree = Tree::hollow(spec, grid, KeyMap::plain(CellType::U8), 0, Summary::default());
        Self(Held::Made(container, Box::new(tree), None))
    }

    pub fn borrowed(&self) -> Plane<'_> {
        Plane(Held::Stored(self.tree()))
    }

    pub fn tree(&self) -> TreeRef<'_> {
        match &self.0 {
            Held::Stored(tree) => *tree,
            Held::Made(container, tree, lender) => TreeRef { container, tree, lender: lender.as_deref() },
        }
    }
}
