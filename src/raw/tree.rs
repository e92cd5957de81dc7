//! A raster's tree of minima, maxima and totals.

use std::fmt;

use crate::model::cells::Value;
use crate::model::error::{Error, Result};
use crate::raster::{Cursor, LEAF_SIDE, Place};
use crate::store::Raster;

/// The cells of one node: a square whose side is 16, 64, 256 and so on, on a grid of such squares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Square(Place);

impl Square {
    /// The side of a leaf.
    pub const LEAF_SIDE: u64 = LEAF_SIDE as u64;

    /// The row of its first cell.
    pub fn top(self) -> u64 {
        self.0.window().top as u64
    }

    /// The column of its first cell.
    pub fn left(self) -> u64 {
        self.0.window().left as u64
    }

    /// Its side in cells. Some may be off the raster.
    pub fn side(self) -> u64 {
        self.0.window().width() as u64
    }

    /// Its 16 children; a leaf has none.
    pub fn children(self) -> impl Iterator<Item = Self> {
        let count = if self.0.step == 0 { 0 } else { crate::succinct::RUN };
        (0..count).map(move |index| Self(self.0.child(index)))
    }
}

/// What the tree knows of a square's valid cells, with no cell read.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Node {
    /// The least value.
    pub min: Value,
    /// The greatest value.
    pub max: Value,
    /// How many there are.
    pub valid_cells: u64,
    /// Their mean.
    pub mean: f64,
}

/// Reads a raster's nodes and leaves, and keeps the recent ones.
///
/// ```
/// # use k2store::*;
/// let cells = RasterInput::array("heights", RasterSpec::new(1, 3, CellType::U8), vec![1u8, 2, 6]);
/// let store = StoreBuilder::new().raster(cells).temporary()?;
/// let mut tree = raw::Tree::new(store.raster("heights")?)?;
/// assert_eq!(tree.node(tree.root())?.map(|node| node.mean), Some(3.0));
/// # Ok::<(), Error>(())
/// ```
pub struct Tree<'s>(Cursor<'s>);

impl<'s> Tree<'s> {
    /// The tree of `raster`.
    pub fn new(raster: Raster<'s>) -> Result<Self> {
        Ok(Self(raster.cursor()))
    }

    /// The square that holds the whole raster.
    pub fn root(&self) -> Square {
        Square(self.0.tree.root_place())
    }

    /// `None` if no cell of the square is valid.
    pub fn node(&mut self, square: Square) -> Result<Option<Node>> {
        let place = self.checked(square)?;
        let node = self.0.node(place)?;
        if !node.is_present {
            return Ok(None);
        }
        let keys = &self.0.tree.keys;
        let moments = self.0.summary(place, &node, false)?.moments(keys);
        Ok(Some(Node {
            min: keys.value(node.min),
            max: keys.value(node.max),
            valid_cells: moments.weight as u64,
            mean: keys.sum_of_values(moments.sum / moments.weight, 1.0),
        }))
    }

    /// Decodes a leaf, and gives `sink` the row, column and value of each valid cell.
    pub fn cells(&mut self, leaf: Square, mut sink: impl FnMut(u64, u64, Value)) -> Result<()> {
        let place = self.checked(leaf)?;
        if place.step > 0 {
            return Err(Error::argument(format!("a square of side {} is no leaf; take its children", leaf.side())));
        }
        let keys = &self.0.tree.keys;
        let leaf = self.0.leaf(place)?;
        for cell in leaf.valid.cells() {
            let (row, col) = place.cell(cell);
            sink(row as u64, col as u64, keys.value(leaf.key(cell)));
        }
        Ok(())
    }

    fn checked(&self, square: Square) -> Result<Place> {
        let root = self.root().0.window();
        if square.0.window().intersection(root) != square.0.window() {
            return Err(Error::argument("the square is of another raster's tree; start from this one's root"));
        }
        Ok(square.0)
    }
}

impl fmt::Debug for Tree<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tree").finish_non_exhaustive()
    }
}
