//! Nodes of the tree, as queries see them.

use super::keys::KeyRange;
use super::moments::Summary;
use crate::model::window::Window;
use crate::succinct::RUN;

pub(crate) const LEAF_SHIFT: u32 = 4;
pub(crate) const LEAF_SIDE: usize = 1 << LEAF_SHIFT;
pub(crate) const LEAF_CELLS: usize = LEAF_SIDE * LEAF_SIDE;
/// The builder encodes squares of this size, *tiles*, on their own. It is also the smallest root.
pub(crate) const TILE_SHIFT: u32 = 2 * LEAF_SHIFT;
pub(crate) const TILE_SIDE: usize = 1 << TILE_SHIFT;

/// The row and column of a child among its siblings, which lie in Z order. For up to 256 of them.
#[inline(always)]
pub(crate) fn z_position(index: usize) -> (usize, usize) {
    let even_bits = |bits: usize| (bits & 1) | (bits >> 1 & 2) | (bits >> 2 & 4) | (bits >> 3 & 8);
    (even_bits(index >> 1), even_bits(index))
}

/// Where a node is: a square of `16 << 2 * step` cells, in row `row` and column `col` of such squares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    pub step: u32,
    pub row: i64,
    pub col: i64,
}

impl Place {
    pub const TILE_STEP: u32 = 2;

    pub fn tile_at(row: i64, col: i64) -> Self {
        Self { step: Self::TILE_STEP, row, col }
    }

    /// The tile that holds a leaf.
    pub fn tile(self) -> Self {
        self.parent().parent()
    }

    /// A tile's leaves are numbered row by row, as a leaf's cells are.
    pub fn index_in_tile(self) -> usize {
        self.row as usize % LEAF_SIDE * LEAF_SIDE + self.col as usize % LEAF_SIDE
    }

    pub fn leaf_of_tile(self, index: usize) -> Self {
        let (row, col) = Self::leaf(self.row, self.col).cell(index);
        Self::leaf(row, col)
    }

    #[inline]
    pub fn leaf(row: i64, col: i64) -> Self {
        Self { step: 0, row, col }
    }

    /// The leaf that holds a cell.
    #[inline]
    pub fn leaf_of(row: i64, col: i64) -> Self {
        Self::leaf(row >> LEAF_SHIFT, col >> LEAF_SHIFT)
    }

    /// The base-2 logarithm of the side of a step's nodes.
    #[inline]
    pub fn shift_of(step: u32) -> u32 {
        LEAF_SHIFT + 2 * step
    }

    /// The lowest step above the leaves whose nodes cover `window` two by two, but at most `root_step`.
    #[inline(always)]
    pub fn step_around(window: Window, root_step: u32) -> u32 {
        let side = (window.height().max(window.width()) - 1).max(1);
        (side.ilog2().saturating_sub(LEAF_SHIFT - 2) / 2).clamp(1, root_step)
    }

    /// The nodes of a step that `window` meets.
    #[inline(always)]
    pub fn covering(window: Window, step: u32) -> impl Iterator<Item = Self> {
        let nodes = window.coarsened(Self::shift_of(step));
        let mut next = Self { step, row: nodes.top, col: nodes.left };
        std::iter::from_fn(move || {
            let place = (next.row < nodes.bottom).then_some(next);
            next.col += 1;
            if next.col >= nodes.right {
                next.row += 1;
                next.col = nodes.left;
            }
            place
        })
    }

    #[inline]
    pub fn window(self) -> Window {
        let shift = Self::shift_of(self.step);
        Window::new(self.row << shift..(self.row + 1) << shift, self.col << shift..(self.col + 1) << shift)
    }

    /// The row and column on the raster of one of a leaf's cells.
    #[inline]
    pub fn cell(self, cell: usize) -> (i64, i64) {
        let window = self.window();
        (window.top + (cell / LEAF_SIDE) as i64, window.left + (cell % LEAF_SIDE) as i64)
    }

    /// Tells apart the places of one step.
    #[inline]
    pub fn tag(self) -> u64 {
        (self.row << 32 | self.col) as u64
    }

    #[inline]
    pub fn parent(self) -> Self {
        Self { step: self.step + 1, row: self.row >> 2, col: self.col >> 2 }
    }

    #[inline]
    pub fn index_in_parent(self) -> usize {
        ((self.col & 1) | (self.row & 1) << 1 | (self.col & 2) << 1 | (self.row & 2) << 2) as usize
    }

    #[inline]
    pub fn child(self, index: usize) -> Self {
        let (row, col) = z_position(index % RUN);
        Self { step: self.step - 1, row: self.row * 4 + row as i64, col: self.col * 4 + col as i64 }
    }

    /// A bit for each child that `window` meets.
    #[inline(always)]
    pub fn children_in(self, window: Window) -> u16 {
        // The children in the first 0, 1, 2, 3 and 4 rows or columns.
        const ROWS: [u16; 5] = [0, 0x0033, 0x00ff, 0x33ff, 0xffff];
        const COLS: [u16; 5] = [0, 0x0505, 0x0f0f, 0x5f5f, 0xffff];
        let nodes = window.coarsened(Self::shift_of(self.step - 1));
        let within = |position: i64, parent: i64| (position - parent * 4).clamp(0, 4) as usize;
        let rows = ROWS[within(nodes.bottom, self.row)] & !ROWS[within(nodes.top, self.row)];
        rows & COLS[within(nodes.right, self.col)] & !COLS[within(nodes.left, self.col)]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Node {
    /// Of the valid cells. Meaningless where there are none.
    pub min: i64,
    pub max: i64,
    /// Some cell is valid.
    pub is_present: bool,
    /// Some cells are valid and some are not. Padding beyond the raster counts as not valid.
    pub is_partial: bool,
    /// The cells differ, so there are children or a stored leaf.
    pub is_branch: bool,
    /// The node's rank among the branches of its level.
    pub branch: u64,
    /// The node's rank among the partial nodes of its level.
    pub partial: u64,
}

impl Node {
    #[inline]
    pub fn meets(&self, range: KeyRange) -> bool {
        self.is_present & range.meets(self.min, self.max)
    }

    /// The distance from the least key to the greatest.
    #[inline]
    pub fn spread(&self) -> u64 {
        self.max.wrapping_sub(self.min) as u64
    }
}

/// Up to 16 sibling nodes, field by field. The flags have a bit for each.
#[derive(Clone, Debug, Default)]
pub(crate) struct Children {
    pub min: [i64; RUN],
    pub max: [i64; RUN],
    pub present: u16,
    pub partial: u16,
    pub branch: u16,
    pub first_branch: u64,
    pub first_partial: u64,
}

impl Children {
    /// Sets all but the ranks of the child at `place`.
    pub fn set(&mut self, index: usize, place: Place, summary: &Summary) {
        let shift = Place::shift_of(place.step);
        let with = |flags: u16, holds: bool| flags & !(1 << index) | u16::from(holds) << index;
        self.min[index] = summary.min;
        self.max[index] = summary.max;
        self.present = with(self.present, summary.count > 0);
        self.partial = with(self.partial, summary.is_partial(shift));
        self.branch = with(self.branch, summary.is_branch(shift));
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Node {
        let index = index % RUN;
        let before = |flags: u16| u64::from((flags & ((1 << index) - 1)).count_ones());
        Node {
            min: self.min[index],
            max: self.max[index],
            is_present: self.present >> index & 1 == 1,
            is_partial: self.partial >> index & 1 == 1,
            is_branch: self.branch >> index & 1 == 1,
            branch: self.first_branch.wrapping_add(before(self.branch)),
            partial: self.first_partial.wrapping_add(before(self.partial)),
        }
    }

    /// The children that may have cells in `range`, and those whose every cell is valid and in it.
    #[inline(always)]
    pub fn classify(&self, range: KeyRange) -> (u16, u16) {
        let mut some = 0;
        let mut all = 0;
        for index in 0..RUN {
            some |= u16::from(range.meets(self.min[index], self.max[index])) << index;
            all |= u16::from(range.holds(self.min[index], self.max[index])) << index;
        }
        (some & self.present, all & some & self.present & !self.partial)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn children_in_a_window_are_those_that_meet_it(top in 0..200i64, left in 0..200i64, height in 1..90i64, width in 1..90i64) {
            let parent = Place { step: 1, row: 1, col: 2 };
            let window = Window::new(top..top + height, left..left + width);
            for index in 0..RUN {
                let child = parent.child(index);
                assert_eq!((child.parent(), child.index_in_parent()), (parent, index));
                assert_eq!(parent.children_in(window) >> index & 1 == 0, child.window().intersection(window).is_empty());
            }
            assert!(Place::covering(window, Place::step_around(window, 9)).count() <= 4);
        }
    }
}
