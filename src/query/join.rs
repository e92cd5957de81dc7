//! The join: which features lie on cells in a range, and on how many.

use super::boxes::Boxes;
use super::cells::{CellRun, RunFinder};
use super::footprint::Footprint;
use super::scan::{RangeScan, Verdict};
use super::{Pair, VectorSide};
use crate::cover::Coverer;
use crate::model::error::Result;
use crate::model::window::Window;
use crate::raster::KeyRange;
use crate::support::cpu::tuned;
use crate::support::pipeline;
use crate::vector::{FANOUT, Features, NodeId, RtreeNode};

/// Subtrees to share out: enough for threads to finish together, and for progress to move.
const SUBTREES: usize = 64;
/// Before reading a feature's geometry, the cells of its box are looked at if there are no more than this.
const LARGEST_BOX_CHECKED: u64 = 1024;

/// A feature that selects cells in the range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Match {
    /// The feature's position in its layer.
    pub fid: u64,
    /// How many of its cells are valid and in range.
    pub cells: u64,
}

/// A feature whose bounding box has cells in the range: a result of the join's filter step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Candidate {
    /// The feature's position in its layer.
    pub fid: u64,
    /// How many cells of its box are valid and in range.
    pub cells: u64,
    /// Every cell of the box is on the raster, valid and in range. Otherwise the feature is only probable.
    pub is_definitive: bool,
}

#[derive(Clone, Copy, Default)]
struct Hit {
    fid: u32,
    is_definitive: bool,
    cells: u64,
}

/// How far a feature is followed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Depth {
    /// Only so far as to drop those that surely have no cell.
    Shortlist,
    Boxes,
    Geometry,
}

impl Pair<'_> {
    pub fn filter(&self, range: KeyRange) -> Result<Vec<Candidate>> {
        self.hits(range, Depth::Boxes, |hit| Candidate {
            fid: hit.fid.into(),
            cells: hit.cells,
            is_definitive: hit.is_definitive,
        })
    }

    pub fn join(&self, range: KeyRange, on_boxes: bool) -> Result<Vec<Match>> {
        self.hits(range, if on_boxes { Depth::Boxes } else { Depth::Geometry }, |hit| Match {
            fid: hit.fid.into(),
            cells: hit.cells,
        })
    }

    /// Streams the cells themselves: those of each feature, or with `on_boxes` those of its bounding box.
    pub fn join_cells(
        &self,
        range: KeyRange,
        on_boxes: bool,
        sink: &mut dyn FnMut(u64, CellRun) -> Result<()>,
    ) -> Result<()> {
        let (mut features, mut coverer) = (self.vector.features(), Coverer::new(&self.raster.frame));
        let mut finder = RunFinder::new(&self.raster, range, &self.vector.monitor);
        for fid in self.hits(range, Depth::Shortlist, |hit| hit.fid)? {
            let shape = features.shape(fid)?;
            let spans =
                if on_boxes { coverer.cover_box(shape).0 } else { coverer.cover(shape, self.vector.rule.unweighted()) };
            finder.find(spans, &mut |run| sink(fid.into(), run))?;
        }
        Ok(())
    }

    fn hits<T: Clone>(&self, range: KeyRange, depth: Depth, finish: impl Fn(Hit) -> T) -> Result<Vec<T>> {
        let new_walk = || Walk::new(self, range, depth);
        let mut first_walk = new_walk();
        let subtrees = first_walk.subtrees()?;
        let mut hits = Vec::new();
        let progress = |done: usize| self.vector.monitor.progress("joining", done as u64, Some(subtrees.len() as u64));
        if self.vector.threads == 1 {
            for (done, &subtree) in subtrees.iter().enumerate() {
                first_walk.run(subtree, &mut hits)?;
                progress(done + 1)?;
            }
        } else {
            let new_worker = || {
                let mut walk = new_walk();
                move |subtree| {
                    let mut hits = Vec::new();
                    walk.run(subtree, &mut hits).map(|()| hits)
                }
            };
            let mut done = 0;
            let consume = |found: Vec<Hit>| {
                hits.extend(found);
                done += 1;
                progress(done)
            };
            pipeline::run(self.vector.threads, new_worker, consume, |submit| {
                subtrees.iter().copied().try_for_each(submit)
            })?;
        }
        Ok(by_fid(hits, self.vector.layer.len, finish))
    }
}

/// Sorts in linear time: a hit's place is the rank of its fid in a bitmap of all that were hit.
fn by_fid<T: Clone>(mut hits: Vec<Hit>, features: u64, finish: impl Fn(Hit) -> T) -> Vec<T> {
    let words = features.div_ceil(64) as usize;
    if hits.len() < words / 8 {
        hits.sort_unstable_by_key(|hit| hit.fid);
        return hits.into_iter().map(finish).collect();
    }
    tuned!({
        let (mut is_hit, mut before) = (vec![0u64; words], Vec::with_capacity(words));
        hits.iter().for_each(|hit| is_hit[hit.fid as usize / 64] |= 1 << (hit.fid % 64));
        let mut count = 0;
        for word in &is_hit {
            before.push(count);
            count += word.count_ones();
        }
        let mut sorted = vec![finish(Hit::default()); count as usize];
        for hit in hits {
            let word = hit.fid as usize / 64;
            sorted[(before[word] + (is_hit[word] & ((1 << (hit.fid % 64)) - 1)).count_ones()) as usize] = finish(hit);
        }
        sorted
    })
}

/// An R-tree node, with what the raster has shown of its box so far.
type Subtree = (NodeId, Verdict);

/// One thread's descent of both trees. As the R-tree's boxes shrink, the raster is asked at ever lower
/// levels, and a verdict on a box settles all that lies under it.
struct Walk<'p> {
    pair: &'p Pair<'p>,
    depth: Depth,
    nodes: Features<'p>,
    stack: Vec<Subtree>,
    scan: RangeScan<'p>,
    refiner: Refiner<'p>,
}

struct Refiner<'p> {
    features: Features<'p>,
    coverer: Coverer<'p>,
    footprint: Footprint,
}

impl<'p> Walk<'p> {
    fn new(pair: &'p Pair<'p>, range: KeyRange, depth: Depth) -> Self {
        let (vector, coverer) = (&pair.vector, Coverer::new(&pair.raster.frame));
        let refiner = Refiner { features: vector.features(), coverer, footprint: Footprint::default() };
        let scan = RangeScan::new(pair.raster.cursor(), range);
        Self { pair, depth, nodes: vector.features(), stack: Vec::new(), scan, refiner }
    }

    /// Walks the top of the R-tree, level by level, until there is enough to share out.
    fn subtrees(&mut self) -> Result<Vec<Subtree>> {
        let root = self.pair.vector.layer.root().filter(|&root| self.pair.takes_part(root));
        let mut level = Vec::from_iter(root.map(|root| (root, Verdict::Unsure)));
        while level.len() < SUBTREES && level.first().is_some_and(|subtree| subtree.0.height > 0) {
            for subtree in level {
                self.visit(subtree, &mut Vec::new())?;
            }
            level = std::mem::take(&mut self.stack);
        }
        Ok(level)
    }

    fn run(&mut self, subtree: Subtree, hits: &mut Vec<Hit>) -> Result<()> {
        self.stack.push(subtree);
        while let Some(subtree) = self.stack.pop() {
            let children = self.stack.len();
            self.stack.last().inspect(|next| self.nodes.prefetch(next.0));
            self.visit(subtree, hits)?;
            // In file order, which the processor and the disk both read ahead in.
            self.stack[children..].reverse();
        }
        Ok(())
    }

    fn visit(&mut self, (id, verdict): Subtree, hits: &mut Vec<Hit>) -> Result<()> {
        tuned!({
            let (pair, node) = (self.pair, self.nodes.node(id)?);
            let boxes = pair.windows(node);
            if id.height == 0 && self.depth == Depth::Boxes && pair.is_plain {
                return check_boxes(&pair.vector, node, &boxes, verdict, &mut self.scan, hits);
            }
            for entry in 0..node.count() {
                if id.height == 0 && !pair.vector.keeps(node.fid(entry)) {
                    continue;
                }
                let window = boxes.window(entry);
                let verdict =
                    if verdict == Verdict::In && !window.is_empty() { verdict } else { self.scan.judge(window)? };
                if verdict == Verdict::Out {
                    continue;
                }
                if id.height == 0 {
                    hits.extend(self.refiner.refine(
                        pair,
                        self.depth,
                        node.fid(entry),
                        window,
                        verdict,
                        &mut self.scan,
                    )?);
                } else if pair.takes_part(node.child(entry)) {
                    self.stack.push((node.child(entry), verdict));
                }
            }
            Ok(())
        })
    }
}

/// The filter step for the features of one R-tree leaf. Hits are packed without a branch.
#[inline(always)]
fn check_boxes(
    vector: &VectorSide,
    node: &RtreeNode,
    boxes: &Boxes,
    verdict: Verdict,
    scan: &mut RangeScan,
    hits: &mut Vec<Hit>,
) -> Result<()> {
    let (counts, start, mut kept) = (boxes.counts(verdict, scan)?, hits.len(), 0);
    hits.extend([Hit::default(); FANOUT]);
    let found = &mut hits[start..][..FANOUT];
    for (entry, &cells) in counts.iter().enumerate() {
        found[kept % FANOUT] = Hit { fid: node.fid(entry), cells, is_definitive: boxes.is_all_of(entry, cells) };
        kept += usize::from((cells > 0) & vector.keeps(node.fid(entry)));
    }
    hits.truncate(start + kept);
    Ok(())
}

impl Refiner<'_> {
    /// Follows one feature whose box, `window`, has not been ruled out.
    fn refine(
        &mut self,
        pair: &Pair,
        depth: Depth,
        fid: u32,
        window: Window,
        verdict: Verdict,
        scan: &mut RangeScan,
    ) -> Result<Option<Hit>> {
        tuned!({
            let mut is_all_in = verdict == Verdict::In;
            if !is_all_in && window.cells() <= LARGEST_BOX_CHECKED {
                match scan.count(window)? {
                    0 => return Ok(None),
                    cells => is_all_in = cells == window.cells(),
                }
            }
            let mut box_cells = 0;
            match depth {
                Depth::Shortlist => return Ok(Some(Hit { fid, ..Hit::default() })),
                Depth::Geometry => {
                    self.footprint.cover(&mut self.coverer, self.features.shape(fid)?, pair.vector.rule.unweighted())
                }
                Depth::Boxes => {
                    let spans;
                    (spans, box_cells) = self.coverer.cover_box(self.features.shape(fid)?);
                    self.footprint.set(spans);
                }
            }
            let cells = if is_all_in { self.footprint.full_cells() } else { scan.count_footprint(&self.footprint)? };
            Ok((cells > 0).then_some(Hit { fid, cells, is_definitive: cells == box_cells }))
        })
    }
}
