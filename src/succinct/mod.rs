//! Bitmaps with rank, bit packing and directly addressable codes, read straight from the file.

mod bitmap;
mod dac;
pub(crate) mod packing;

pub(crate) use bitmap::{Bitmap, BitmapWriter};
pub(crate) use dac::{Dac, DacWriter};

/// The most values or bits that one call reads: a node's children.
pub(crate) const RUN: usize = 16;
