//! The k2-raster: a tree of minima, maxima and totals over compressed leaves.
//!
//! The file's tree has a fan-out of 4 or 16 on each level. Queries see it in *steps* of 16 children, down
//! to leaves of 16 x 16 cells, and so are the same code for both layouts.
//!
//! What is `inline(always)` here is a loop or a count of bits that `tuned!` code calls. Only inlined is it compiled
//! for the processor's best instructions.

mod bend;
pub(crate) mod build;
mod cursor;
mod descriptor;
mod exceptions;
mod keys;
pub(crate) mod leaf;
pub(crate) mod lent;
mod levels;
mod mask;
mod moments;
mod node;
mod patched;
mod properties;
mod read;
mod slots;
mod tree;
mod verify;

pub(crate) use bend::StoredBends;
pub(crate) use cursor::Cursor;
pub(crate) use descriptor::{decode_classes, decode_grid, encode_classes, encode_grid};
pub(crate) use keys::{Coding, KeyMap, KeyRange};
pub(crate) use lent::TreeRef;
pub use levels::Layout;
pub(crate) use mask::Mask;
pub(crate) use moments::{Moments, Summary};
pub(crate) use node::{Children, LEAF_CELLS, LEAF_SHIFT, LEAF_SIDE, Node, Place};
pub(crate) use properties::{decode_properties, encode_properties};
pub(crate) use slots::Slots;
pub(crate) use tree::{Bottom, Level, Tree};
