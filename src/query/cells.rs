//! Hands over the cells in a range, in row order, as runs.

use std::fmt;

use super::RasterSide;
use super::scan::RangeScan;
use crate::cover::Span;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::window::Window;
use crate::raster::leaf::Leaf;
use crate::raster::{KeyRange, LEAF_SHIFT, LEAF_SIDE, Mask, Place, Tree};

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
    pub(super) fn new(tree: &'a Tree, leaf: &'a Leaf, row: i64, cols: std::ops::Range<i64>) -> Self {
        Self { tree, leaf, row, left: cols.start, right: cols.end }
    }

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
        (self.left..self.right).map(move |col| tree.grid.centre(row, col))
    }
}

impl fmt::Debug for CellRun<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CellRun").field("row", &self.row).field("cols", &self.cols()).finish()
    }
}

/// Holds one row of leaves at a time.
pub(super) struct RunFinder<'s> {
    scan: RangeScan<'s>,
    monitor: &'s Monitor,
    places: Vec<Place>,
    leaves: Vec<(Place, Mask, Leaf)>,
}

impl<'s> RunFinder<'s> {
    pub fn new(raster: &RasterSide<'s>, range: KeyRange, monitor: &'s Monitor) -> Self {
        Self { scan: RangeScan::new(raster.cursor(), range), monitor, places: Vec::new(), leaves: Vec::new() }
    }

    pub fn find(&mut self, spans: &[Span], sink: &mut dyn FnMut(CellRun) -> Result<()>) -> Result<()> {
        let tree = self.scan.cursor.tree;
        for band in spans.chunk_by(|a, b| a.row >> LEAF_SHIFT == b.row >> LEAF_SHIFT) {
            self.monitor.check()?;
            self.load(band)?;
            for &Span { row, left, right, .. } in band {
                let leaves = &self.leaves[self.leaves.partition_point(|leaf| leaf.0.col < left >> LEAF_SHIFT)..];
                for (place, mask, leaf) in leaves.iter().take_while(|leaf| leaf.0.window().left < right) {
                    let (wanted, first) =
                        (Mask::of_window(*place, Window::new(row..row + 1, left..right)), place.window().left);
                    let mut bits = u32::from((*mask & wanted).0[row as usize % LEAF_SIDE]);
                    while bits != 0 {
                        let start = bits.trailing_zeros();
                        let end = start + (bits >> start).trailing_ones();
                        bits &= u32::MAX << end;
                        sink(CellRun {
                            tree,
                            leaf,
                            row,
                            left: first + i64::from(start),
                            right: first + i64::from(end),
                        })?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Decodes the leaves under a band's spans that have cells in range, from left to right.
    fn load(&mut self, band: &[Span]) -> Result<()> {
        let mut reaches: Vec<_> =
            band.iter().map(|span| (span.left >> LEAF_SHIFT, (span.right - 1) >> LEAF_SHIFT)).collect();
        reaches.sort_unstable();
        reaches.dedup_by(|next, reach| (next.0 <= reach.1 + 1).then(|| reach.1 = reach.1.max(next.1)).is_some());
        self.places.clear();
        for (first, last) in reaches {
            let window = Window::new(band[0].row..band[0].row + 1, first << LEAF_SHIFT..(last + 1) << LEAF_SHIFT);
            self.scan.find_leaves(self.scan.cursor.tree.root_place(), window, &mut self.places)?;
        }
        self.leaves.clear();
        for &place in &self.places {
            let mask = self.scan.mask(place)?;
            if !mask.is_empty() {
                self.leaves.push((place, mask, self.scan.cursor.leaf(place)?.clone()));
            }
        }
        Ok(())
    }
}

/// The cells in range, with no vector layer.
pub(crate) fn search(
    raster: &RasterSide,
    range: KeyRange,
    monitor: &Monitor,
    sink: &mut dyn FnMut(CellRun) -> Result<()>,
) -> Result<()> {
    let (window, mut finder, mut spans) = (raster.frame.window, RunFinder::new(raster, range, monitor), Vec::new());
    if window.is_empty() {
        return Ok(());
    }
    let bands = window.coarsened(LEAF_SHIFT);
    for band in bands.top..bands.bottom {
        let rows = (band << LEAF_SHIFT).max(window.top)..((band + 1) << LEAF_SHIFT).min(window.bottom);
        spans.clear();
        spans.extend(rows.map(|row| Span { row, left: window.left, right: window.right, weight: 1.0 }));
        raster.frame.trim(&mut spans);
        finder.find(&spans, sink)?;
    }
    Ok(())
}
