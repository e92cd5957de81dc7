//! Hands over the cells in a range, in row order, as runs.

use std::fmt;

use super::RasterSide;
use super::range_scan::RangeScan;
use crate::cover::Span;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::window::{Window, merged};
use crate::raster::leaf::Leaf;
use crate::raster::{KeyRange, LEAF_SHIFT, LEAF_SIDE, Mask, Place, Tree};
use crate::support::cpu::tuned;

/// Neighbouring cells of one row, all valid and in range. The next run may carry straight on from it.
#[derive(Clone, Copy)]
pub struct CellRun<'a> {
    tree: &'a Tree,
    leaf: &'a Leaf,
    row: i64,
    left: i64,
    right: i64,
}

impl<'a> CellRun<'a> {
    /// The row.
    pub fn row(&self) -> u64 {
        self.row as u64
    }

    /// The columns.
    pub fn cols(&self) -> std::ops::Range<u64> {
        self.left as u64..self.right as u64
    }

    /// The value of each cell, after scale and offset.
    pub fn values(&self) -> impl Iterator<Item = Value> + use<'a> {
        let Self { tree, leaf, row, .. } = *self;
        let cell = move |col: i64| row as usize % LEAF_SIDE * LEAF_SIDE + col as usize % LEAF_SIDE;
        (self.left..self.right).map(move |col| tree.keys.value(leaf.key(cell(col))))
    }

    /// The x and y of each cell's centre.
    pub fn centres(&self) -> impl Iterator<Item = [f64; 2]> + use<'a> {
        let Self { tree, row, .. } = *self;
        (self.left..self.right).map(move |col| tree.grid.stated_centre(tree.spec.bend.as_deref(), row, col))
    }
}

impl fmt::Debug for CellRun<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CellRun").field("row", &self.row).field("cols", &self.cols()).finish()
    }
}

/// A leaf with cells in range.
struct LeafInRange {
    /// Its first column.
    left: i64,
    in_range: Mask,
    leaf: Leaf,
}

/// Holds one row of leaves at a time.
pub(super) struct RunFinder<'s> {
    scan: RangeScan<'s>,
    range: KeyRange,
    monitor: &'s Monitor,
    places: Vec<Place>,
    /// From left to right.
    leaves: Vec<LeafInRange>,
}

impl<'s> RunFinder<'s> {
    pub fn new(raster: &RasterSide<'s>, range: KeyRange, monitor: &'s Monitor) -> Self {
        Self { scan: RangeScan::new(raster.cursor(), range), range, monitor, places: Vec::new(), leaves: Vec::new() }
    }

    pub fn find(&mut self, spans: &[Span], sink: &mut dyn FnMut(CellRun) -> Result<()>) -> Result<()> {
        for band in spans.chunk_by(|a, b| a.row >> LEAF_SHIFT == b.row >> LEAF_SHIFT) {
            self.monitor.check()?;
            self.load(band)?;
            if !self.leaves.is_empty() {
                tuned!({ band.iter().try_for_each(|span| self.show_runs(span, sink)) })?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn show_runs(&self, span: &Span, sink: &mut dyn FnMut(CellRun) -> Result<()>) -> Result<()> {
        const SIDE: i64 = LEAF_SIDE as i64;
        let first = self.leaves.partition_point(|loaded| loaded.left + SIDE <= span.left);
        for LeafInRange { left, in_range, leaf } in
            self.leaves[first..].iter().take_while(|leaf| leaf.left < span.right)
        {
            let cols_from = |col: i64| u32::MAX << (col - left).clamp(0, SIDE);
            let mut cols =
                u32::from(in_range.0[span.row as usize % LEAF_SIDE]) & cols_from(span.left) & !cols_from(span.right);
            while cols != 0 {
                let start = cols.trailing_zeros();
                let end = start + (cols >> start).trailing_ones();
                cols &= u32::MAX << end;
                let tree = self.scan.cursor.tree;
                sink(CellRun {
                    tree,
                    leaf,
                    row: span.row,
                    left: left + i64::from(start),
                    right: left + i64::from(end),
                })?;
            }
        }
        Ok(())
    }

    /// Decodes the leaves under a band's spans that have cells in range.
    fn load(&mut self, band: &[Span]) -> Result<()> {
        let row = band[0].row;
        let root = self.scan.cursor.tree.root_place();
        let mut reaches: Vec<_> =
            band.iter().map(|span| span.left >> LEAF_SHIFT..((span.right - 1) >> LEAF_SHIFT) + 1).collect();
        reaches.dedup();
        self.places.clear();
        for leaves in merged(reaches) {
            let window = Window::new(row..row + 1, leaves.start << LEAF_SHIFT..leaves.end << LEAF_SHIFT);
            self.scan.find_leaves(root, window, &mut self.places)?;
        }
        self.leaves.clear();
        tuned!({
            for &place in &self.places {
                let leaf = self.scan.cursor.leaf(place)?;
                let in_range = leaf.cells_in(self.range);
                if !in_range.is_empty() {
                    self.leaves.push(LeafInRange { left: place.window().left, in_range, leaf: leaf.clone() });
                }
            }
            Ok(())
        })
    }
}

/// The cells in range, with no vector layer.
pub(crate) fn search(
    raster: &RasterSide,
    range: KeyRange,
    monitor: &Monitor,
    sink: &mut dyn FnMut(CellRun) -> Result<()>,
) -> Result<()> {
    let window = raster.frame.window;
    if window.is_empty() {
        return Ok(());
    }
    let mut finder = RunFinder::new(raster, range, monitor);
    let mut spans = Vec::new();
    for band in window.coarsened(LEAF_SHIFT).rows() {
        let rows = (band << LEAF_SHIFT).max(window.top)..((band + 1) << LEAF_SHIFT).min(window.bottom);
        spans.clear();
        spans.extend(rows.map(|row| Span { row, left: window.left, right: window.right, weight: 1.0 }));
        raster.frame.trim(&mut spans);
        finder.find(&spans, sink)?;
    }
    Ok(())
}
