//! The paper's `mbrs` strategy: visit every box in R-tree order, and look at all of its cells.

use super::Opened;
use super::answer::{Answer, Cell, Hits, Leaders, Listing};
use super::boxes::Boxes;
use crate::Result;
use crate::grid::{KeyRange, Window};

/// A raster that is read by windows, none of them empty.
pub trait Windows {
    /// The range in whatever form the cells are compared in.
    fn prepare(&self, range: KeyRange) -> KeyRange {
        range
    }

    fn count(&self, window: Window, prepared: KeyRange) -> Result<u64>;

    fn max(&self, window: Window) -> Result<i32>;

    fn list(&self, _fid: u32, _window: Window, _range: KeyRange, _listing: &mut Listing) -> Result<()> {
        Err("this method lists no cells".into())
    }

    /// The first cell with this key, which the window is known to hold.
    fn locate(&self, window: Window, key: i32) -> Result<Cell>;
}

pub fn join(boxes: &Boxes, raster: &impl Windows, range: KeyRange) -> Result<Answer> {
    let mut hits = Hits::new(boxes.features);
    let range = raster.prepare(range);
    for (fid, bounds) in boxes.iter() {
        let (window, is_whole) = boxes.grid.window(bounds);
        if window.cells() > 0 {
            hits.add(fid, raster.count(window, range)?, window.cells(), is_whole);
        }
    }
    Ok(hits.by_fid())
}

pub fn top(boxes: &Boxes, raster: &impl Windows, k: usize) -> Result<Answer> {
    let mut leaders = Leaders::new(k);
    for (position, (fid, bounds)) in boxes.iter().enumerate() {
        let window = boxes.grid.window(bounds).0;
        if window.cells() > 0 {
            leaders.offer(raster.max(window)?, fid, position);
        }
    }
    leaders.finish(|position, key| raster.locate(boxes.window(0, position).0, key))
}

/// The first cell of the window, by row and column, at which `has_key(row, col)`.
pub fn first_cell(window: Window, key: i32, has_key: impl Fn(usize, usize) -> bool) -> Result<Cell> {
    let mut places = (window.top..window.bottom).flat_map(|row| (window.left..window.right).map(move |col| (row, col)));
    let (row, col) = places.find(|&(row, col)| has_key(row, col)).ok_or("a box has lost its highest cell")?;
    Ok(Cell::new(key, row, col))
}

pub struct Mbrs<W>(pub Boxes, pub W);

impl<W: Windows> Opened for Mbrs<W> {
    fn join(&self, range: KeyRange) -> Result<Answer> {
        join(&self.0, &self.1, range)
    }

    fn list(&self, range: KeyRange) -> Result<Answer> {
        let mut listing = Listing::new();
        for (fid, bounds) in self.0.iter() {
            let window = self.0.grid.window(bounds).0;
            if window.cells() > 0 {
                self.1.list(fid, window, range, &mut listing)?;
            }
        }
        Ok(listing.finish())
    }

    fn top(&self, k: usize) -> Result<Answer> {
        top(&self.0, &self.1, k)
    }
}
