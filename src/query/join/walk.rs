//! The join's filter step: the descent of the R-tree and the raster's tree together, after Silva-Coira et al.

use super::refine::Refiner;
use super::{Depth, Hit};
use crate::model::error::Result;
use crate::model::window::Window;
use crate::query::bands::Located;
use crate::query::boxes::Boxes;
use crate::query::range_scan::{RangeScan, Verdict};
use crate::query::{Pair, VectorSide};
use crate::raster::KeyRange;
use crate::support::cpu::tuned;
use crate::vector::{FANOUT, Features, NodeId, RtreeNode};

/// Subtrees to share out: enough for threads to finish together, and for progress to move.
const SUBTREES: usize = 64;
/// Before reading a feature's geometry, the cells of its box are looked at if there are no more than this.
const LARGEST_BOX_CHECKED: u64 = 1024;

/// An R-tree node, with what the raster has shown of its box so far.
#[derive(Clone, Copy)]
pub(super) struct Subtree {
    node: NodeId,
    verdict: Verdict,
}

#[derive(Default)]
pub(super) struct Findings {
    pub hits: Vec<Hit>,
    /// Features whose geometry is left for all threads to share.
    pub put_off: Vec<Located>,
}

/// One thread's descent. As the R-tree's boxes shrink, the raster is asked at ever lower levels, and a verdict on a
/// box settles all that lies under it.
pub(super) struct Walk<'p> {
    pair: &'p Pair<'p>,
    depth: Depth,
    /// Features of this many rows or more are put off.
    put_off_from: i64,
    nodes: Features<'p>,
    stack: Vec<Subtree>,
    scan: RangeScan<'p>,
    refiner: Refiner<'p>,
}

impl<'p> Walk<'p> {
    pub fn new(pair: &'p Pair<'p>, range: KeyRange, depth: Depth) -> Self {
        Self {
            pair,
            depth,
            put_off_from: i64::MAX,
            nodes: pair.vector.features(),
            stack: Vec::new(),
            scan: RangeScan::new(pair.raster.cursor(), range),
            refiner: Refiner::new(pair),
        }
    }

    /// From now on, leaves the geometry of features with this many rows or more unread.
    pub fn put_off_from(&mut self, rows: i64) {
        self.put_off_from = rows;
    }

    /// Walks the top of the R-tree, level by level, until there is enough to share out.
    pub fn subtrees(&mut self) -> Result<Vec<Subtree>> {
        let root = self.pair.vector.layer.root().filter(|&root| self.pair.vector.has_node(root));
        let mut level = Vec::from_iter(root.map(|node| Subtree { node, verdict: Verdict::Unsure }));
        while level.len() < SUBTREES && level.first().is_some_and(|subtree| subtree.node.height > 0) {
            for subtree in level {
                self.visit_branch(subtree)?;
            }
            level = std::mem::take(&mut self.stack);
        }
        Ok(level)
    }

    pub fn run(&mut self, subtree: Subtree, found: &mut Findings) -> Result<()> {
        self.stack.push(subtree);
        while let Some(subtree) = self.stack.pop() {
            if let Some(next) = self.stack.last() {
                self.nodes.prefetch(next.node);
            }
            if subtree.node.height > 0 {
                let first_child = self.stack.len();
                self.visit_branch(subtree)?;
                // In file order, which the processor and the disk both read ahead in.
                self.stack[first_child..].reverse();
            } else if self.depth == Depth::Boxes && self.pair.is_plain {
                self.count_boxes(subtree, &mut found.hits)?;
            } else {
                self.visit_features(subtree, found)?;
            }
        }
        Ok(())
    }

    /// Stacks the children that may have cells in range.
    fn visit_branch(&mut self, subtree: Subtree) -> Result<()> {
        tuned!({
            let node = self.nodes.node(subtree.node)?;
            let boxes = self.pair.windows(node);
            for entry in 0..node.count() {
                let child = node.child(entry);
                let verdict = judge(boxes.window(entry), subtree.verdict, &mut self.scan)?;
                if verdict != Verdict::Out && self.pair.vector.has_node(child) {
                    self.stack.push(Subtree { node: child, verdict });
                }
            }
            Ok(())
        })
    }

    /// The whole answer for the features of one R-tree leaf, where their boxes say all.
    fn count_boxes(&mut self, leaf: Subtree, hits: &mut Vec<Hit>) -> Result<()> {
        tuned!({
            let node = self.nodes.node(leaf.node)?;
            let boxes = self.pair.windows(node);
            let counts = boxes.counts(leaf.verdict, &mut self.scan)?;
            push_hits(&self.pair.vector, node, &boxes, &counts, hits);
            Ok(())
        })
    }

    /// Follows each feature of an R-tree leaf whose box is not ruled out.
    fn visit_features(&mut self, leaf: Subtree, found: &mut Findings) -> Result<()> {
        tuned!({
            let scan = &mut self.scan;
            let node = self.nodes.node(leaf.node)?;
            let boxes = self.pair.windows(node);
            let is_prepared = leaf.verdict != Verdict::In && boxes.prepare_if_dense(scan)?;
            for entry in (0..node.count()).filter(|&entry| self.pair.vector.keeps(node.fid(entry))) {
                let fid = node.fid(entry);
                let window = boxes.window(entry);
                let verdict = match is_prepared {
                    true => Verdict::of_count(scan.count_prepared(window), window),
                    false => judge_closely(window, leaf.verdict, scan)?,
                };
                let hit = match self.depth {
                    _ if verdict == Verdict::Out => continue,
                    Depth::Shortlist => Hit { fid, cells: 1, is_definitive: false },
                    Depth::Boxes => self.refiner.count_box(fid, scan)?,
                    Depth::Geometry if window.height() >= self.put_off_from => {
                        found.put_off.push(Located { fid, window });
                        continue;
                    }
                    Depth::Geometry => {
                        Hit { fid, cells: self.refiner.count(fid, verdict, scan)?, is_definitive: false }
                    }
                };
                if hit.cells > 0 {
                    found.hits.push(hit);
                }
            }
            Ok(())
        })
    }
}

/// The verdict on a window within one that has the verdict `around`.
#[inline(always)]
fn judge(window: Window, around: Verdict, scan: &mut RangeScan) -> Result<Verdict> {
    if around == Verdict::In && !window.is_empty() { Ok(Verdict::In) } else { scan.judge(window) }
}

/// The same, from the cells themselves if they are few.
#[inline(always)]
fn judge_closely(window: Window, around: Verdict, scan: &mut RangeScan) -> Result<Verdict> {
    match judge(window, around, scan)? {
        Verdict::Unsure if window.cells() <= LARGEST_BOX_CHECKED => Ok(Verdict::of_count(scan.count(window)?, window)),
        verdict => Ok(verdict),
    }
}

/// Writes every entry and moves on only past those that count, so that there is no branch to mispredict.
#[inline(always)]
fn push_hits(vector: &VectorSide, node: &RtreeNode, boxes: &Boxes, counts: &[u64; FANOUT], hits: &mut Vec<Hit>) {
    let start = hits.len();
    hits.extend([Hit::default(); FANOUT]);
    let slots = &mut hits[start..][..FANOUT];
    let mut kept = 0;
    for (entry, &cells) in counts.iter().enumerate() {
        let fid = node.fid(entry);
        slots[kept % FANOUT] = Hit { fid, cells, is_definitive: boxes.is_all_of(entry, cells) };
        kept += usize::from((cells > 0) & vector.keeps(fid));
    }
    hits.truncate(start + kept);
}
