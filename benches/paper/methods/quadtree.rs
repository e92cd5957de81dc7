//! What the quadtree baselines share: squares, pyramids to build from, and the join over accumulated trees.

use std::path::Path;

use super::answer::{Answer, Hits};
use super::boxes::Boxes;
use super::{Opened, tuned};
use crate::Result;
use crate::grid::{Array, Grid, KeyRange, NODATA, Window};
use crate::words::{Reader, Writer};

/// The square of side `1 << shift` at a row and column of such squares.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Square {
    pub shift: usize,
    pub row: usize,
    pub col: usize,
}

impl Square {
    pub fn root(grid: &Grid) -> Self {
        Self { shift: grid.rows.len.max(grid.cols.len).max(16).next_power_of_two().ilog2() as usize, row: 0, col: 0 }
    }

    #[inline(always)]
    pub fn child(self, quadrant: usize) -> Self {
        Self { shift: self.shift - 1, row: self.row * 2 + quadrant / 2, col: self.col * 2 + quadrant % 2 }
    }

    #[inline(always)]
    pub fn window(self) -> Window {
        let top = self.row << self.shift;
        let left = self.col << self.shift;
        let side = 1 << self.shift;
        Window { top, bottom: top + side, left, right: left + side }
    }
}

/// One number for every square, from the cells up to the root.
pub struct Pyramid {
    /// Each level's rows, columns and numbers.
    levels: Vec<(usize, usize, Vec<i32>)>,
    /// The number of a square off the raster.
    outside: i32,
}

impl Pyramid {
    pub fn new(grid: &Grid, cells: Vec<i32>, outside: i32, combine: impl Fn(i32, i32) -> i32 + Copy) -> Self {
        let mut pyramid = Self { levels: vec![(grid.rows.len, grid.cols.len, cells)], outside };
        for shift in 1..=Square::root(grid).shift {
            let rows = grid.rows.len.div_ceil(1 << shift);
            let cols = grid.cols.len.div_ceil(1 << shift);
            let mut numbers = Vec::with_capacity(rows * cols);
            for row in 0..rows {
                numbers.extend((0..cols).map(|col| pyramid.of_children(Square { shift, row, col }, combine)));
            }
            pyramid.levels.push((rows, cols, numbers));
        }
        pyramid
    }

    #[inline(always)]
    pub fn get(&self, square: Square) -> i32 {
        let (rows, cols, numbers) = &self.levels[square.shift];
        if square.row < *rows && square.col < *cols { numbers[square.row * cols + square.col] } else { self.outside }
    }

    #[inline(always)]
    pub fn set(&mut self, square: Square, number: i32) {
        let (_, cols, numbers) = &mut self.levels[square.shift];
        numbers[square.row * *cols + square.col] = number;
    }

    #[inline(always)]
    pub fn of_children(&self, square: Square, combine: impl Fn(i32, i32) -> i32) -> i32 {
        let child = |quadrant| self.get(square.child(quadrant));
        combine(combine(child(0), child(1)), combine(child(2), child(3)))
    }
}

/// How much of a square a binary raster fills.
#[derive(Clone, Copy)]
pub enum Fill<Node> {
    Empty,
    Full,
    Mixed(Node),
}

/// The binary raster of the valid cells up to a key, for trees to be built from.
pub struct UpTo<'p> {
    least: &'p Pyramid,
    greatest: &'p Pyramid,
    key: i32,
}

impl UpTo<'_> {
    #[inline(always)]
    pub fn fill(&self, square: Square) -> Fill<()> {
        match (self.least.get(square) <= self.key, self.greatest.get(square) <= self.key) {
            (false, _) => Fill::Empty,
            (_, true) => Fill::Full,
            _ => Fill::Mixed(()),
        }
    }
}

/// Has `write` put a tree in the file for each distinct key.
pub fn build(
    path: &Path,
    array: &Array,
    distinct: &[i32],
    write: impl Fn(&UpTo, Square, &mut Writer) -> Result<()>,
) -> Result<()> {
    let cells = || array.cells.iter().map(|&key| if key == NODATA { i32::MAX } else { key }).collect();
    let least = &Pyramid::new(&array.grid, cells(), i32::MAX, i32::min);
    let greatest = &Pyramid::new(&array.grid, cells(), i32::MAX, i32::max);
    let mut out = Writer::create(path)?;
    out.put(distinct)?;
    distinct.iter().try_for_each(|&key| write(&UpTo { least, greatest, key }, Square::root(&array.grid), &mut out))?;
    out.finish()
}

/// A region quadtree of a binary raster.
pub trait Quadtree: Sized {
    type Node: Copy;
    /// Squares of this shift are not divided. It is at most 3.
    const LEAF_SHIFT: usize;

    fn load(file: &mut Reader, root: Square) -> Result<Self>;

    fn root(&self, root: Square) -> Fill<Self::Node>;

    fn child(&self, node: Self::Node, square: Square, quadrant: usize) -> Fill<Self::Node>;

    /// A mixed leaf's cells, a byte for each row.
    fn cells(&self, leaf: Self::Node) -> u64;
}

/// A tree for each distinct key, of the cells up to it. A range's cells are in one tree and not in another.
pub struct Accumulated<T> {
    boxes: Boxes,
    keys: Vec<i32>,
    trees: Vec<T>,
}

impl<T: Quadtree> Accumulated<T> {
    pub fn load(path: &Path, boxes: Boxes) -> Result<Self> {
        let mut file = Reader::open(path)?;
        let keys: Vec<i32> = file.take()?;
        let trees = keys.iter().map(|_| T::load(&mut file, Square::root(&boxes.grid))).collect::<Result<_>>()?;
        Ok(Self { boxes, keys, trees })
    }
}

impl<T: Quadtree> Opened for Accumulated<T> {
    fn join(&self, range: KeyRange) -> Result<Answer> {
        let ends =
            [self.keys.partition_point(|&key| key <= range.high), self.keys.partition_point(|&key| key < range.low)];
        let square = Square::root(&self.boxes.grid);
        let trees = ends.map(|end| &self.trees[end.saturating_sub(1)]);
        let fills = [0, 1].map(|side| if ends[side] == 0 { Fill::Empty } else { trees[side].root(square) });
        let mut walk = Walk { boxes: &self.boxes, trees, hits: Hits::new(self.boxes.features) };
        if ends[0] > ends[1] {
            walk.visit(self.boxes.root_height(), 0, Spot { square, fills });
        }
        Ok(walk.hits.by_fid())
    }
}

/// A square in the tree of the range's top, and in that of what lies below the range.
#[derive(Clone, Copy)]
struct Spot<Node> {
    square: Square,
    fills: [Fill<Node>; 2],
}

impl<Node> Spot<Node> {
    /// Whether all of its cells are in range, or none; `None` if that takes a closer look.
    #[inline(always)]
    fn verdict(&self) -> Option<bool> {
        match self.fills {
            [Fill::Empty, _] | [_, Fill::Full] => Some(false),
            [Fill::Full, Fill::Empty] => Some(true),
            _ => None,
        }
    }
}

/// Descends the R-tree and the two quadtrees together.
struct Walk<'a, T> {
    boxes: &'a Boxes,
    trees: [&'a T; 2],
    hits: Hits,
}

impl<T: Quadtree> Walk<'_, T> {
    fn visit(&mut self, height: usize, node: usize, spot: Spot<T::Node>) {
        for position in self.boxes.entries(height, node) {
            let (window, is_whole) = self.boxes.window(height, position);
            if window.cells() == 0 {
                continue;
            }
            if height == 0 {
                let cells =
                    spot.verdict().map_or_else(|| self.count(spot, window), |is_in| u64::from(is_in) * window.cells());
                self.hits.add(self.boxes.fids[position], cells, window.cells(), is_whole);
                continue;
            }
            let mut spot = self.narrowed(spot, window);
            // A node across a border of large squares is often all in or all out too, and one count shows it.
            if height == 1 && spot.verdict().is_none() {
                match self.count(spot, window) {
                    0 => continue,
                    cells if cells == window.cells() => spot.fills = [Fill::Full, Fill::Empty],
                    _ => {}
                }
            }
            if spot.verdict() != Some(false) {
                self.visit(height - 1, position, spot);
            }
        }
    }

    #[inline(always)]
    fn child(&self, spot: Spot<T::Node>, quadrant: usize) -> Spot<T::Node> {
        let mut fills = spot.fills;
        for (fill, tree) in fills.iter_mut().zip(self.trees) {
            if let Fill::Mixed(node) = *fill {
                *fill = tree.child(node, spot.square, quadrant);
            }
        }
        Spot { square: spot.square.child(quadrant), fills }
    }

    /// The smallest square that holds the whole window, or the first with a verdict.
    #[inline(always)]
    fn narrowed(&self, mut spot: Spot<T::Node>, window: Window) -> Spot<T::Node> {
        let differing = (window.top ^ (window.bottom - 1)) | (window.left ^ (window.right - 1));
        while spot.verdict().is_none() && spot.square.shift > T::LEAF_SHIFT && differing >> (spot.square.shift - 1) == 0
        {
            let half = |cell: usize| cell >> (spot.square.shift - 1) & 1;
            spot = self.child(spot, half(window.top) * 2 + half(window.left));
        }
        spot
    }

    /// The cells in range of a window within the spot's square.
    fn count(&self, spot: Spot<T::Node>, window: Window) -> u64 {
        tuned(
            #[inline(always)]
            || {
                let spot = self.narrowed(spot, window);
                if let Some(is_in) = spot.verdict() {
                    return u64::from(is_in) * window.cells();
                }
                if spot.square.shift == T::LEAF_SHIFT {
                    return self.count_leaf(spot, window);
                }
                let mut cells = 0;
                for quadrant in 0..4 {
                    let part = spot.square.child(quadrant).window().intersection(window);
                    if part.cells() > 0 {
                        let child = self.child(spot, quadrant);
                        cells += child
                            .verdict()
                            .map_or_else(|| self.count(child, part), |is_in| u64::from(is_in) * part.cells());
                    }
                }
                cells
            },
        )
    }

    #[inline(always)]
    fn count_leaf(&self, spot: Spot<T::Node>, window: Window) -> u64 {
        let cells = |side: usize| match spot.fills[side] {
            Fill::Empty => 0,
            Fill::Full => u64::MAX,
            Fill::Mixed(leaf) => self.trees[side].cells(leaf),
        };
        let row = ((1u64 << (window.right - window.left)) - 1) << (window.left % 8);
        let rows = u64::MAX >> (64 - 8 * (window.bottom - window.top)) << (window.top % 8 * 8);
        (cells(0) & !cells(1) & rows & (row * 0x0101_0101_0101_0101)).count_ones().into()
    }
}
