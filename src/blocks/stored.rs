//! A store's rasters and series as supplies. Their cells are at hand, and are decoded leaf by leaf as they are read.

use std::ops::Range;
use std::sync::Arc;

use super::{Blocks, Held, Need, Nodes, Plane, Run, RunReader, Supply};
use crate::container::Container;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::raster::{Cursor, KeyMap, KeyRange, Place, Summary, TreeRef};
use crate::series::{Lanes, RunLeaf, SeriesLayer, SeriesReader, SharedLeaves, StoredRun, step_tree};
use crate::support::crew::Crew;

/// The least and the greatest of the values that some keys span.
pub(super) fn value_extremes(spans: impl Iterator<Item = (KeyMap, Option<KeyRange>)>) -> Option<[Value; 2]> {
    let ends = spans.filter_map(|(keys, span)| span.map(|span| [span.low, span.high].map(|key| keys.value(key))));
    ends.reduce(Value::hull)
}

/// A tree for each step: one raster, or the dated bands of a version 1 store.
pub(crate) struct StoredTrees<'s> {
    trees: Vec<TreeRef<'s>>,
    runs: Vec<Run>,
}

impl<'s> StoredTrees<'s> {
    pub fn new(trees: Vec<TreeRef<'s>>) -> Self {
        let run = |(index, TreeRef { tree, .. }): (usize, &TreeRef)| Run {
            index,
            first_step: index as u64,
            lanes: 1,
            keys: tree.keys,
            present: tree.present_keys(),
        };
        Self { runs: trees.iter().enumerate().map(run).collect(), trees }
    }
}

impl Supply for StoredTrees<'_> {
    fn knows_extremes(&self) -> bool {
        true
    }

    fn load<'a>(&'a self, _: &Need, _: &Crew) -> Result<Box<dyn Blocks + 'a>> {
        Ok(Box::new(self))
    }

    fn extremes(&self, steps: Range<u64>) -> Result<Option<[Value; 2]>> {
        let runs = &self.runs[steps.start as usize..steps.end as usize];
        Ok(value_extremes(runs.iter().map(|run| (run.keys, run.present))))
    }
}

impl Blocks for &StoredTrees<'_> {
    fn runs(&self) -> &[Run] {
        &self.runs
    }

    fn reader(&self) -> Box<dyn RunReader + '_> {
        Box::new(TreeReader { trees: &self.trees, latest: None })
    }

    fn plane(&self, step: u64, _: Nodes) -> Result<Plane<'_>> {
        Ok(Plane(Held::Stored(self.trees[step as usize])))
    }
}

struct TreeReader<'s> {
    trees: &'s [TreeRef<'s>],
    latest: Option<(usize, Cursor<'s>)>,
}

impl<'s> TreeReader<'s> {
    fn cursor(&mut self, run: &Run) -> &mut Cursor<'s> {
        self.latest.take_if(|(index, _)| *index != run.index);
        &mut self.latest.get_or_insert_with(|| (run.index, self.trees[run.index].cursor())).1
    }
}

impl RunReader for TreeReader<'_> {
    fn read(&mut self, run: &Run, place: Place, out: &mut RunLeaf) -> Result<()> {
        let cursor = self.cursor(run);
        let window = place.window().intersection(cursor.tree.grid.window());
        out.set_to_leaf(window, run.keys, cursor.leaf(place)?);
        Ok(())
    }

    fn extremes(&mut self, run: &Run, place: Place) -> Result<Option<KeyRange>> {
        let cursor = self.cursor(run);
        if place.step > cursor.tree.root_step {
            return Ok(run.present);
        }
        let node = cursor.node(place)?;
        Ok(node.is_present.then_some(KeyRange { low: node.min, high: node.max }))
    }
}

pub(crate) struct SeriesInStore<'s> {
    pub container: &'s Container,
    pub layer: &'s Arc<SeriesLayer>,
    pub shared: &'s SharedLeaves,
}

impl SeriesInStore<'_> {
    fn reader(&self) -> SeriesReader<'_> {
        SeriesReader::new(self.container, self.layer)
    }
}

impl Supply for SeriesInStore<'_> {
    fn knows_extremes(&self) -> bool {
        true
    }

    fn load<'a>(&'a self, need: &Need, _: &Crew) -> Result<Box<dyn Blocks + 'a>> {
        let steps = need.steps.first().zip(need.steps.last()).map_or(0..0, |(&first, &last)| first..last + 1);
        let stored = self.reader().runs_of(&steps)?;
        let run = |(index, run): (usize, &StoredRun)| Run {
            index,
            first_step: run.first_step,
            lanes: run.lanes,
            keys: run.keys,
            present: run.present_keys(),
        };
        Ok(Box::new(SeriesBlocks { series: self, runs: stored.iter().enumerate().map(run).collect(), stored }))
    }

    fn extremes(&self, steps: Range<u64>) -> Result<Option<[Value; 2]>> {
        Ok(value_extremes(self.reader().runs_of(&steps)?.iter().map(|run| (run.keys, run.present_keys()))))
    }
}

struct SeriesBlocks<'a> {
    series: &'a SeriesInStore<'a>,
    stored: Vec<StoredRun>,
    runs: Vec<Run>,
}

impl Blocks for SeriesBlocks<'_> {
    fn runs(&self) -> &[Run] {
        &self.runs
    }

    fn reader(&self) -> Box<dyn RunReader + '_> {
        Box::new(StoredRunReader {
            reader: self.series.reader(),
            runs: &self.stored,
            known: vec![None; KNOWN_SIDE * KNOWN_SIDE],
        })
    }

    fn plane(&self, step: u64, _: Nodes) -> Result<Plane<'_>> {
        let SeriesInStore { container, layer, shared } = self.series;
        let (tree, _) = step_tree(container, layer, shared, step)?;
        Ok(Plane(Held::Made(container, Box::new(tree), None)))
    }
}

/// A square of this many nodes a side keeps its extremes.
const KNOWN_SIDE: usize = 8;

struct StoredRunReader<'a> {
    reader: SeriesReader<'a>,
    runs: &'a [StoredRun],
    /// The latest extremes, each with its run and node. Neighbouring features ask for the same ones.
    known: Vec<Option<(usize, Place, Option<KeyRange>)>>,
}

impl RunReader for StoredRunReader<'_> {
    fn read(&mut self, run: &Run, place: Place, out: &mut RunLeaf) -> Result<()> {
        self.reader.leaf(&self.runs[run.index], place, out)
    }

    fn extremes(&mut self, run: &Run, place: Place) -> Result<Option<KeyRange>> {
        let known = &mut self.known[place.row as usize % KNOWN_SIDE * KNOWN_SIDE + place.col as usize % KNOWN_SIDE];
        if let Some((_, _, keys)) = known.filter(|known| (known.0, known.1) == (run.index, place)) {
            return Ok(keys);
        }
        let keys = self.reader.extremes(&self.runs[run.index], place, 0..run.lanes)?;
        *known = Some((run.index, place, keys));
        Ok(keys)
    }

    fn totals(&mut self, run: &Run, place: Place) -> Result<Option<Lanes<Summary>>> {
        self.reader.summaries(&self.runs[run.index], place)
    }
}
