//! `k2-treap`: a quadtree in which each node holds, and takes out, the highest cell left in its square.

use std::collections::BinaryHeap;
use std::path::Path;

use super::answer::{Answer, Cell};
use super::boxes::Boxes;
use super::cells::Descent;
use super::quadtree::{Pyramid, Square};
use super::{Opened, tuned};
use crate::Result;
use crate::grid::{Array, NODATA};
use crate::words::{Bitmap, Dac, Packed, Reader, Writer};

/// The nodes of one size, in level order.
#[derive(Clone)]
struct Level<Drops> {
    /// Four bits for each node of the level above.
    exists: Bitmap,
    /// The cell's row and column within the square.
    places: Packed,
    /// How far the cell's key is below its parent's.
    drops: Drops,
}

pub fn build(path: &Path, array: &Array) -> Result<()> {
    let root = Square::root(&array.grid);
    let mut left = Pyramid::new(&array.grid, array.cells.clone(), NODATA, i32::max);
    let new_level =
        |shift| Level { exists: Bitmap::default(), places: Packed::new(2 * shift as u32), drops: Vec::new() };
    let (mut levels, highest): (Vec<_>, _) = ((0..=root.shift).map(new_level).collect(), left.get(root));
    add(&mut levels, &mut left, root, highest);
    let mut out = Writer::create(path)?;
    out.put(&[highest])?;
    for level in levels {
        level.exists.save(&mut out)?;
        level.places.save(&mut out)?;
        Dac::new(&level.drops).save(&mut out)?;
    }
    out.finish()
}

#[inline(always)]
fn add(levels: &mut [Level<Vec<u32>>], left: &mut Pyramid, square: Square, parent_key: i32) {
    let key = left.get(square);
    let level = &mut levels[square.shift];
    level.exists.push(key != NODATA);
    if key != NODATA {
        level.drops.push(parent_key.abs_diff(key));
        if square.shift > 0 {
            divide(levels, left, square, key);
        }
    }
}

/// Takes the highest cell out of a square, and adds the square's children.
fn divide(levels: &mut [Level<Vec<u32>>], left: &mut Pyramid, square: Square, key: i32) {
    let mut cell = square;
    while cell.shift > 0 {
        let has_key = |quadrant| u32::from(left.get(cell.child(quadrant)) == key) << quadrant;
        cell = cell.child((has_key(0) | has_key(1) | has_key(2) | 8).trailing_zeros() as usize);
    }
    left.set(cell, NODATA);
    for shift in 1..square.shift {
        let above = Square { shift, row: cell.row >> shift, col: cell.col >> shift };
        left.set(above, left.of_children(above, i32::max));
    }
    let corner = square.window();
    levels[square.shift].places.push(((cell.row - corner.top) << square.shift | (cell.col - corner.left)) as u64);
    for quadrant in 0..4 {
        add(levels, left, square.child(quadrant), key);
    }
}

pub struct Treap {
    boxes: Boxes,
    highest: i32,
    /// From single cells up to the root.
    levels: Vec<Level<Dac>>,
}

impl Treap {
    pub fn load(path: &Path, boxes: Boxes) -> Result<Self> {
        let mut file = Reader::open(path)?;
        let highest = file.take()?[0];
        let levels = (0..=Square::root(&boxes.grid).shift).map(|_| {
            Ok(Level {
                exists: Bitmap::load(&mut file)?,
                places: Packed::load(&mut file)?,
                drops: Dac::load(&mut file)?,
            })
        });
        Ok(Self { highest, levels: levels.collect::<Result<_>>()?, boxes })
    }

    /// The key and the index of the node at a bit of its level, if there is one.
    #[inline(always)]
    fn node(&self, square: Square, bit: usize, parent_key: i32) -> Option<(i32, usize, Square)> {
        let level = &self.levels[square.shift];
        let index = level.exists.get(bit).then(|| level.exists.ones_before(bit))?;
        Some((parent_key.wrapping_sub_unsigned(level.drops.get(index)), index, square))
    }
}

impl Opened for Treap {
    fn top(&self, k: usize) -> Result<Answer> {
        let mut descent = Descent::new(&self.boxes, k);
        let mut queue = BinaryHeap::from_iter(self.node(Square::root(&self.boxes.grid), 0, self.highest));
        tuned(
            #[inline(always)]
            || {
                while let Some((key, index, square)) = queue.pop() {
                    let place = self.levels[square.shift].places.get(index) as usize;
                    let corner = square.window();
                    let row = corner.top + (place >> square.shift);
                    let col = corner.left + place % (1 << square.shift);
                    if !descent.take(Cell::new(key, row, col)) {
                        break;
                    }
                    for quadrant in (0..4).filter(|_| square.shift > 0) {
                        queue.extend(self.node(square.child(quadrant), index * 4 + quadrant, key));
                    }
                }
            },
        );
        Ok(descent.finish())
    }
}
