//! The series: rasters on one grid, compressed along time as well as space.
//!
//! Steps are taken in *runs* of up to 16. Each run has a tree of its own, after the T-k2-raster of Cerdeira-Pena
//! et al., whose leaves hold 16 x 16 cells. A cell's steps are the *lanes* of one SIMD vector, so that
//! prediction in space is vector arithmetic, and a feature's mean at every step is one multiply-add for each cell.

pub(crate) mod build;
mod laid_out;
mod layer;
mod leaf;
mod levels;
mod plane;
mod prefix;
mod reader;
mod step;
#[cfg(test)]
mod tests;
mod totals;
pub(crate) mod vectors;
mod verify;

pub(crate) use laid_out::Offset;
pub(crate) use layer::{SeriesLayer, StoredRun};
pub(crate) use leaf::{LaneMasks, LeafForm, Numbers, RunLeaf};
pub(crate) use reader::SeriesReader;
pub(crate) use step::{SharedLeaves, step_tree, unreadable_tree};

/// The most steps in a run.
pub(crate) const LANES: usize = 16;

/// One for each step of a run. Those past the run's end mean nothing.
pub(crate) type Lanes<T> = [T; LANES];

/// A bit for each of the first `count` lanes.
pub(crate) fn first_lanes(count: usize) -> u16 {
    ((1u32 << count) - 1) as u16
}

/// Whether a lane's bit is set, in a form that vectorises.
#[inline(always)]
pub(crate) fn has_lane(lanes: u16, lane: usize) -> bool {
    lanes & (1 << lane) != 0
}
