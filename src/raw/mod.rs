//! The pages, nodes and leaves under a [`Store`](crate::Store), for inspectors, maps, tests and benchmarks.
//!
//! What it shows follows the file format: the calls stay from release to release, but a newer format may have other
//! sections and another order of features.

#[cfg(feature = "formats")]
mod dump;
mod tree;

use std::fs::File;
use std::path::Path;

#[cfg(feature = "formats")]
pub use dump::{Dump, View, dump};
#[doc(hidden)]
pub use libm;
pub use tree::{Node, Square, Tree};

use crate::model::error::{AtPath, Result};
use crate::store::Vector;
#[doc(hidden)]
pub use crate::system::{keep_freed_memory, peak_memory_bytes, processor_time};

/// The fid and the box of each feature that has a geometry, in the order of the R-tree's leaves.
///
/// Only the R-tree's entries whose box passes `is_wanted` are followed.
///
/// ```
/// # use k2store::{geo_types::point, *};
/// let wells = [point!(x: 1.0, y: 2.0), point!(x: 8.0, y: 2.0)].map(Feature::new);
/// let store = StoreBuilder::new().vector(VectorInput::features("wells", [], wells)).temporary()?;
/// let eastern = raw::boxes(store.vector("wells")?, |[_, _, east, _]| east > 5.0)?;
/// assert_eq!(eastern, [(1, [8.0, 2.0, 8.0, 2.0])]);
/// # Ok::<(), Error>(())
/// ```
pub fn boxes(vector: Vector, is_wanted: impl Fn([f64; 4]) -> bool) -> Result<Vec<(u64, [f64; 4])>> {
    let mut features = vector.reader().features;
    let mut found = Vec::new();
    let mut stack = Vec::from_iter(vector.features.root());
    while let Some(id) = stack.pop() {
        let node = features.node(id)?;
        let wanted = (0..node.count()).filter(|&entry| is_wanted(node.bounds(entry)));
        if id.height == 0 {
            found.extend(wanted.map(|entry| (node.fid(entry).into(), node.bounds(entry))));
        } else {
            stack.extend(wanted.rev().map(|entry| node.child(entry)));
        }
    }
    Ok(found)
}

/// Drops the pages of any file from the operating system's cache, and fails unless that is confirmed.
pub fn evict(path: impl AsRef<Path>) -> Result<()> {
    let path = path.as_ref();
    crate::container::os::evict(&File::open(path).at(path)?, path)
}
