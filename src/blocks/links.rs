//! For each cell of a leaf, the cell of another grid that holds its centre.

use std::ops::Range;

use super::Resampling;
use crate::raster::{LEAF_CELLS, LEAF_SHIFT, LEAF_SIDE, Mask, Place};

/// This many rows of leaves keep what was worked out for them, and as many columns.
const REMEMBERED: usize = 64;

/// Both cells are numbered in their leaves, 16 to a row.
#[derive(Clone, Copy, Default)]
pub(super) struct Link {
    pub source: u8,
    pub target: u8,
}

/// The links into one leaf of the other grid.
pub(super) struct Bundle {
    pub leaf: Place,
    pub sources: Mask,
    links: Range<usize>,
}

/// Those of a leaf's rows, or of its columns, that lie in one leaf of the other grid.
struct Stretch {
    leaf_there: i64,
    /// Their numbers there and here, within the leaves.
    pairs: [Link; LEAF_SIDE],
    len: usize,
    sources: u16,
}

/// The stretches of the rows of leaves that were last asked for, or of the columns.
#[derive(Default)]
struct Stretches(Vec<(Option<i64>, Vec<Stretch>)>);

impl Stretches {
    fn of(&mut self, own: Range<i64>, there: impl Fn(i64) -> Option<i64>) -> &[Stretch] {
        self.0.resize_with(REMEMBERED, Default::default);
        let (first, stretches) = &mut self.0[(own.start >> LEAF_SHIFT) as usize % REMEMBERED];
        if first.replace(own.start) == Some(own.start) {
            return stretches;
        }
        stretches.clear();
        for (own, there) in own.filter_map(|own| Some((own, there(own)?))) {
            let leaf_there = there >> LEAF_SHIFT;
            if stretches.last().is_none_or(|last| last.leaf_there != leaf_there) {
                stretches.push(Stretch { leaf_there, pairs: Default::default(), len: 0, sources: 0 });
            }
            if let Some(last) = stretches.last_mut() {
                last.pairs[last.len] = Link { source: within_leaf(there), target: within_leaf(own) };
                last.len += 1;
                last.sources |= 1 << within_leaf(there);
            }
        }
        stretches
    }
}

fn within_leaf(row_or_col: i64) -> u8 {
    (row_or_col as usize % LEAF_SIDE) as u8
}

fn cell_number(row: u8, col: u8) -> u8 {
    row << LEAF_SHIFT | col
}

/// One thread's links, for one leaf at a time.
pub(super) struct Links<'a> {
    resampling: &'a Resampling,
    /// With room to write a whole row past the last.
    links: [Link; LEAF_CELLS + LEAF_SIDE],
    bundles: Vec<Bundle>,
    rows: Stretches,
    cols: Stretches,
}

impl<'a> Links<'a> {
    pub fn new(resampling: &'a Resampling) -> Self {
        let (bundles, rows, cols) = Default::default();
        Self { resampling, links: [Link::default(); LEAF_CELLS + LEAF_SIDE], bundles, rows, cols }
    }

    pub fn bundles(&self) -> impl Iterator<Item = (&Bundle, &[Link])> {
        self.bundles.iter().map(|bundle| (bundle, &self.links[bundle.links.clone()]))
    }

    /// Links those cells of a leaf that have a cell there.
    pub fn set(&mut self, leaf: Place) {
        let resampling = self.resampling;
        let cells = leaf.window().intersection(resampling.own_window());
        self.bundles.clear();
        if !resampling.is_aligned() {
            let own = cells.rows().flat_map(|row| (cells.left..cells.right).map(move |col| (row, col)));
            return self.set_scattered(own.filter_map(|own| Some((own, resampling.cell_there(own)?))));
        }
        let all_cols = self.cols.of(cells.left..cells.right, |col| resampling.col_there(col));
        let mut len = 0;
        for rows in self.rows.of(cells.rows(), |row| resampling.row_there(row)) {
            for cols in all_cols {
                let (start, mut sources) = (len, Mask::NONE);
                for row in &rows.pairs[..rows.len] {
                    sources.0[usize::from(row.source)] = cols.sources;
                    for (link, col) in self.links[len..][..LEAF_SIDE].iter_mut().zip(&cols.pairs) {
                        link.source = cell_number(row.source, col.source);
                        link.target = cell_number(row.target, col.target);
                    }
                    len += cols.len;
                }
                let leaf = Place::leaf(rows.leaf_there, cols.leaf_there);
                self.bundles.push(Bundle { leaf, sources, links: start..len });
            }
        }
    }

    /// From each cell's row and column, here and there.
    fn set_scattered(&mut self, pairs: impl Iterator<Item = ((i64, i64), (i64, i64))>) {
        let number = |(row, col)| cell_number(within_leaf(row), within_leaf(col));
        let mut found: Vec<_> = pairs
            .map(|(own, there)| (Place::leaf_of(there.0, there.1), Link { source: number(there), target: number(own) }))
            .collect();
        found.sort_by_key(|(leaf, _)| leaf.tag());
        for (index, (leaf, link)) in found.into_iter().enumerate() {
            if self.bundles.last().is_none_or(|last| last.leaf != leaf) {
                self.bundles.push(Bundle { leaf, sources: Mask::NONE, links: index..index });
            }
            if let Some(last) = self.bundles.last_mut() {
                last.sources.insert(link.source.into());
                last.links.end += 1;
            }
            self.links[index] = link;
        }
    }
}
