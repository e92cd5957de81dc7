//! A feature's cells in the tree's own terms: the largest nodes that it covers whole, and patches of leaves.

use std::mem::take;
use std::ops::Range;

use crate::cover::{Cover, Coverer, Rule, Silhouette, Span, Tile, TileSweep};
use crate::model::shape::Shape;
use crate::raster::{LEAF_SHIFT, LEAF_SIDE, Mask, Place};
use crate::support::cpu::tuned;

/// A node is `1 << STEP_SHIFT` children wide.
const STEP_SHIFT: u32 = 2;

/// A cell of a leaf whose weight is not 1.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Part {
    pub cell: u8,
    pub weight: f64,
}

/// The selected cells of a leaf that is not covered whole.
pub(super) struct Patch {
    pub place: Place,
    /// Those of weight 1.
    pub full: Mask,
    parts: Range<usize>,
}

/// Its size, and the time to make it, follow the outline and not the area.
#[derive(Default)]
pub(super) struct Footprint {
    /// What a total of the weights must be multiplied by. See [`Coverer::scale`].
    pub scale: f64,
    pub wholes: Vec<Place>,
    pub patches: Vec<Patch>,
    parts: Vec<Part>,
    /// For each column of leaves, its latest patch. Stale entries are told by the patch's place.
    patch_of_col: Vec<u32>,
    unsorted_parts: Vec<(u32, Part)>,
    /// Runs of whole nodes, of the step in hand and of the one above.
    runs: Vec<Span>,
    coarser_runs: Vec<Span>,
    spare_runs: Vec<Span>,
}

impl Footprint {
    #[inline(always)]
    pub fn parts(&self, patch: &Patch) -> &[Part] {
        &self.parts[patch.parts.clone()]
    }

    pub fn is_empty(&self) -> bool {
        self.wholes.is_empty() && self.patches.is_empty()
    }

    /// The number of cells of weight 1.
    #[inline(always)]
    pub fn full_cells(&self) -> u64 {
        let wholes = self.wholes.iter().map(|place| place.window().cells());
        wholes.chain(self.patches.iter().map(|patch| patch.full.count())).sum()
    }

    /// Makes this the cells that `shape` selects.
    pub fn cover(&mut self, coverer: &mut Coverer, shape: &Shape, rule: Rule) {
        self.set_cover(coverer.cover_quickly(shape, rule));
        self.scale = coverer.scale();
    }

    pub fn set_cover(&mut self, cover: Cover) {
        match cover {
            Cover::Spans(spans) => self.set(spans),
            Cover::Silhouette(silhouette) => self.set_silhouette(silhouette),
            Cover::Tiles(tiles) => self.set_tiles(tiles),
        }
    }

    /// Makes this the cells of `spans`, which must lie on the raster.
    pub fn set(&mut self, spans: &[Span]) {
        self.clear();
        self.unsorted_parts.clear();
        let mut runs = take(&mut self.runs);
        let mut spare = take(&mut self.spare_runs);
        split(
            spans,
            LEAF_SHIFT,
            &mut runs,
            &mut spare,
            #[inline(always)]
            |span| self.paint(span),
        );
        self.runs = runs;
        self.spare_runs = spare;
        self.merge_runs();
        self.group_parts();
    }

    /// Replaces the patches, each by its place, its cells of weight 1 and its parts. The wholes and the scale stay.
    pub fn set_patches<'p>(&mut self, patches: impl Iterator<Item = (Place, Mask, &'p [Part])>) {
        self.patches.clear();
        self.parts.clear();
        for (place, full, parts) in patches.filter(|(_, full, parts)| !(full.is_empty() && parts.is_empty())) {
            self.patches.push(Patch { place, full, parts: self.parts.len()..self.parts.len() + parts.len() });
            self.parts.extend_from_slice(parts);
        }
    }

    fn set_silhouette(&mut self, silhouette: &Silhouette) {
        self.clear();
        let leaves = silhouette.window().coarsened(LEAF_SHIFT);
        tuned!({
            for row in leaves.rows() {
                for col in leaves.left..leaves.right {
                    let place = Place::leaf(row, col);
                    let full = Mask(silhouette.tile(row, col));
                    if full == Mask::ALL {
                        self.push_whole_leaf(place);
                    } else if !full.is_empty() {
                        self.patches.push(Patch { place, full, parts: 0..0 });
                    }
                }
            }
        });
        self.merge_runs();
    }

    fn set_tiles(&mut self, tiles: &mut TileSweep) {
        self.clear();
        tuned!({
            tiles.sweep(
                #[inline(always)]
                |tile| self.push_tile(tile),
            )
        });
        self.merge_runs();
    }

    fn clear(&mut self) {
        self.scale = 1.0;
        self.wholes.clear();
        self.patches.clear();
        self.parts.clear();
        self.runs.clear();
    }

    #[inline(always)]
    fn push_tile(&mut self, tile: Tile) {
        let place = Place::leaf(tile.row, tile.col);
        let full = Mask(tile.full);
        if full == Mask::ALL {
            return self.push_whole_leaf(place);
        }
        let start = self.parts.len();
        let mut cells = [0; LEAF_SIDE * LEAF_SIDE + LISTED_AT_ONCE];
        let count = list_cells(Mask(tile.partial), &mut cells);
        let weight = |cell: usize| tile.weights[cell % LEAF_SIDE][cell / LEAF_SIDE];
        self.parts.extend(cells[..count].iter().map(|&cell| Part { cell, weight: weight(cell.into()) }));
        self.patches.push(Patch { place, full, parts: start..self.parts.len() });
    }

    /// Leaves must come row by row.
    fn push_whole_leaf(&mut self, Place { row, col, .. }: Place) {
        match self.runs.last_mut() {
            Some(run) if run.row == row && run.right == col => run.right += 1,
            _ => self.runs.push(Span { row, left: col, right: col + 1, weight: 1.0 }),
        }
    }

    /// Turns the runs of whole leaves into the largest nodes that they make up.
    fn merge_runs(&mut self) {
        let Self { wholes, runs, coarser_runs, spare_runs, .. } = self;
        let mut step = 0;
        while !runs.is_empty() {
            let keep = |run: Span| wholes.extend((run.left..run.right).map(|col| Place { step, row: run.row, col }));
            split(runs, STEP_SHIFT, coarser_runs, spare_runs, keep);
            std::mem::swap(runs, coarser_runs);
            step += 1;
        }
    }

    /// Adds a span to the patches of the leaves that it crosses.
    #[inline(always)]
    fn paint(&mut self, Span { row, mut left, right, weight }: Span) {
        let row_in_leaf = row as usize % LEAF_SIDE;
        while left < right {
            let place = Place::leaf(row >> LEAF_SHIFT, left >> LEAF_SHIFT);
            let end = right.min(place.window().right);
            let first = left as usize % LEAF_SIDE;
            let len = (end - left) as usize;
            let index = self.patch_at(place);
            let patch = &mut self.patches[index];
            if weight == 1.0 {
                patch.full.0[row_in_leaf] |= (((1u32 << len) - 1) << first) as u16;
            } else {
                patch.parts.end += len;
                for col in first..first + len {
                    let cell = (row_in_leaf * LEAF_SIDE + col) as u8;
                    self.unsorted_parts.push((index as u32, Part { cell, weight }));
                }
            }
            left = end;
        }
    }

    #[inline(always)]
    fn patch_at(&mut self, place: Place) -> usize {
        let col = place.col as usize;
        match self.patch_of_col.get(col).map(|&index| index as usize) {
            Some(index) if self.patches.get(index).is_some_and(|patch| patch.place == place) => index,
            _ => {
                self.patch_of_col.resize(self.patch_of_col.len().max(col + 1), 0);
                self.patch_of_col[col] = self.patches.len() as u32;
                self.patches.push(Patch { place, full: Mask::NONE, parts: 0..0 });
                self.patches.len() - 1
            }
        }
    }

    /// Puts each patch's parts side by side, by a counting sort. Until now its range has only counted them.
    fn group_parts(&mut self) {
        let mut start = 0;
        for patch in &mut self.patches {
            let count = patch.parts.len();
            patch.parts = start..start;
            start += count;
        }
        self.parts.resize(self.unsorted_parts.len(), Part::default());
        for &(index, part) in &self.unsorted_parts {
            let parts = &mut self.patches[index as usize].parts;
            self.parts[parts.end] = part;
            parts.end += 1;
        }
    }
}

const LISTED_AT_ONCE: usize = 8;

/// For each byte, the positions of its set bits, a byte each from the lowest.
static POSITIONS: [u64; 256] = {
    let mut positions = [0; 256];
    let mut byte = 1usize;
    while byte < 256 {
        positions[byte] = positions[byte & (byte - 1)] << 8 | byte.trailing_zeros() as u64;
        byte += 1;
    }
    positions
};

/// Lists the cells of a mask and returns their number, with a table and no branch, as Lemire decodes bitsets.
#[inline(always)]
fn list_cells(mask: Mask, cells: &mut [u8; LEAF_SIDE * LEAF_SIDE + LISTED_AT_ONCE]) -> usize {
    let mut count = 0;
    for (index, &byte) in mask.0.map(u16::to_le_bytes).as_flattened().iter().enumerate() {
        let first_cells = u64::from_ne_bytes([(index * LISTED_AT_ONCE) as u8; LISTED_AT_ONCE]);
        let listed = POSITIONS[usize::from(byte)] + first_cells;
        cells[usize::from(count as u8)..][..LISTED_AT_ONCE].copy_from_slice(&listed.to_le_bytes());
        count += byte.count_ones() as usize;
    }
    count
}

/// Sets `squares` to the runs of squares of side `1 << shift` that `spans` cover with weight 1, and shows
/// `rest` all that is left over.
#[inline(always)]
fn split(spans: &[Span], shift: u32, squares: &mut Vec<Span>, spare: &mut Vec<Span>, mut rest: impl FnMut(Span)) {
    squares.clear();
    for band in spans.chunk_by(|a, b| a.row >> shift == b.row >> shift) {
        let first = squares.len();
        if band[band.len() - 1].row - band[0].row + 1 == 1 << shift {
            push_covered_squares(band, shift, squares, spare);
        }
        let covered = &squares[first..];
        for &span in band {
            let mut left = span.left;
            if !covered.is_empty() {
                let inside = &covered[covered.partition_point(|run| run.left << shift < span.left)..];
                for run in inside.iter().take_while(|run| run.right << shift <= span.right) {
                    rest(Span { left, right: run.left << shift, ..span });
                    left = run.right << shift;
                }
            }
            rest(Span { left, ..span });
        }
    }
}

/// Intersects, over all the rows of a band, the squares that each row's spans cover from side to side.
fn push_covered_squares(band: &[Span], shift: u32, squares: &mut Vec<Span>, spare: &mut Vec<Span>) {
    let first = squares.len();
    squares.push(Span { row: band[0].row >> shift, left: 0, right: i64::MAX, weight: 1.0 });
    for (row, expected) in band.chunk_by(|a, b| a.row == b.row).zip(band[0].row..) {
        spare.clear();
        spare.extend(squares.drain(first..));
        let mut runs = &spare[..];
        for span in row.iter().filter(|span| span.weight == 1.0 && span.row == expected) {
            let left = (span.left + (1 << shift) - 1) >> shift;
            let right = span.right >> shift;
            runs = &runs[runs.partition_point(|run| run.right <= left)..];
            for run in runs.iter().take_while(|run| left < right && run.left < right) {
                squares.push(Span { left: run.left.max(left), right: run.right.min(right), ..*run });
            }
        }
        if squares.len() == first {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_disc_takes_nodes_in_step_with_its_radius_and_each_cell_once() {
        let pieces = [500i64, 4000].map(|radius| {
            let row = |row: i64| {
                let half = (radius * radius - (row - radius).pow(2)).isqrt();
                Span { row, left: radius - half, right: radius + half + 1, weight: 1.0 }
            };
            let spans: Vec<_> = (0..2 * radius).map(row).collect();
            let mut footprint = Footprint::default();
            footprint.set(&spans);
            assert_eq!(footprint.full_cells() as f64, spans.iter().map(Span::total_weight).sum::<f64>());
            footprint.wholes.len() + footprint.patches.len()
        });
        assert!(pieces[1] < 10 * pieces[0], "{pieces:?}");
    }
}
