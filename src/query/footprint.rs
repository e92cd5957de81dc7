//! A feature's cells in the tree's own terms: the largest nodes that it covers whole, and patches of leaves.

use std::mem::take;
use std::ops::Range;

use crate::cover::{Coverer, Rule, Span, Tile};
use crate::model::shape::Shape;
use crate::raster::{LEAF_SHIFT, LEAF_SIDE, Mask, Place};
use crate::support::cpu::{ones, tuned};

/// A cell of a leaf whose weight is not 1.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Part {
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
        self.clear();
        let spans = tuned!({
            coverer.cover_quickly(
                shape,
                rule,
                #[inline(always)]
                |tile| self.push_tile(tile),
            )
        });
        if !spans.is_empty() {
            self.set(spans);
        }
    }

    fn clear(&mut self) {
        self.wholes.clear();
        self.patches.clear();
        self.parts.clear();
    }

    #[inline(always)]
    fn push_tile(&mut self, tile: Tile) {
        let (place, full, partial, start) =
            (Place::leaf(tile.row, tile.col), Mask(tile.full), Mask(tile.partial), self.parts.len());
        if full == Mask::ALL {
            return self.wholes.push(place);
        }
        self.parts.reserve(LEAF_SIDE * LEAF_SIDE);
        for (word, first) in partial.words().into_iter().zip((0..).step_by(64)) {
            for cell in ones(word).map(|bit| first + bit) {
                self.parts.push(Part {
                    cell: cell as u8,
                    weight: tile.weights[cell % LEAF_SIDE][cell / LEAF_SIDE % LEAF_SIDE],
                });
            }
        }
        self.patches.push(Patch { place, full, parts: start..self.parts.len() });
    }

    /// Makes this the cells of `spans`, which must lie on the raster.
    pub fn set(&mut self, spans: &[Span]) {
        self.clear();
        self.unsorted_parts.clear();
        let (mut runs, mut coarser, mut spare) =
            (take(&mut self.runs), take(&mut self.coarser_runs), take(&mut self.spare_runs));
        split(
            spans,
            LEAF_SHIFT,
            &mut runs,
            &mut spare,
            #[inline(always)]
            |span| self.paint(span),
        );
        for step in 0.. {
            if runs.is_empty() {
                break;
            }
            split(&runs, 2, &mut coarser, &mut spare, |run| {
                self.wholes.extend((run.left..run.right).map(|col| Place { step, row: run.row, col }));
            });
            std::mem::swap(&mut runs, &mut coarser);
        }
        (self.runs, self.coarser_runs, self.spare_runs) = (runs, coarser, spare);
        self.group_parts();
    }

    #[inline(always)]
    fn paint(&mut self, Span { row, mut left, right, weight }: Span) {
        while left < right {
            let (place, end) =
                (Place::leaf(row >> LEAF_SHIFT, left >> LEAF_SHIFT), right.min((left | (LEAF_SIDE as i64 - 1)) + 1));
            let index = self.patch_at(place);
            let (row, first, len) = (row as usize % LEAF_SIDE, left as usize % LEAF_SIDE, (end - left) as usize);
            let patch = &mut self.patches[index];
            if weight == 1.0 {
                patch.full.0[row] |= (((1u32 << len) - 1) << first) as u16;
            } else {
                patch.parts.end += len;
                for col in first..first + len {
                    self.unsorted_parts.push((index as u32, Part { cell: (row * LEAF_SIDE + col) as u8, weight }));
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

    /// Puts each patch's parts side by side. Until now its range has only counted them.
    #[inline(always)]
    fn group_parts(&mut self) {
        self.patches.iter_mut().fold(0, |start, patch| start + std::mem::replace(&mut patch.parts, start..start).end);
        self.parts.resize(self.unsorted_parts.len(), Part::default());
        for &(index, part) in &self.unsorted_parts {
            let parts = &mut self.patches[index as usize].parts;
            self.parts[parts.end] = part;
            parts.end += 1;
        }
    }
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
            let (left, right) = ((span.left + (1 << shift) - 1) >> shift, span.right >> shift);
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
            let (spans, mut footprint): (Vec<_>, _) = ((0..2 * radius).map(row).collect(), Footprint::default());
            footprint.set(&spans);
            assert_eq!(footprint.full_cells() as f64, spans.iter().map(Span::total_weight).sum::<f64>());
            footprint.wholes.len() + footprint.patches.len()
        });
        assert!(pieces[1] < 10 * pieces[0], "{pieces:?}");
    }
}
