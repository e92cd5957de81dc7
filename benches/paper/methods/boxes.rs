//! The baselines' R-tree: the engine's own `f64` boxes, in its order and its nodes of 16.

use std::ops::Range;
use std::path::Path;

use k2store::Vector;
use k2store::raw;

use crate::Result;
use crate::grid::{Grid, Window};
use crate::words::{Reader, Writer};

pub const FILE: &str = "boxes";
pub const FANOUT: usize = 16;

/// Every xmin, then every ymin, xmax and ymax, padded to whole nodes with boxes that meet nothing.
pub type Level = [Vec<f64>; 4];

pub struct Boxes {
    pub grid: Grid,
    /// In the layer, those with no geometry included.
    pub features: usize,
    pub fids: Vec<u32>,
    /// From the features' boxes up to the root's entries.
    pub levels: Vec<Level>,
}

impl Boxes {
    pub fn build(path: &Path, vector: Vector) -> Result<()> {
        let (fids, mut boxes): (Vec<u32>, Vec<[f64; 4]>) =
            raw::boxes(vector, |_| true)?.into_iter().map(|(fid, bounds)| (fid as u32, bounds)).unzip();
        let mut out = Writer::create(path)?;
        out.put(&[vector.len() as usize])?;
        out.put(&fids)?;
        loop {
            let nothing = [f64::INFINITY, f64::INFINITY, f64::NEG_INFINITY, f64::NEG_INFINITY];
            boxes.resize(boxes.len().max(1).next_multiple_of(FANOUT), nothing);
            (0..4).try_for_each(|side| out.put(&boxes.iter().map(|bounds| bounds[side]).collect::<Vec<_>>()))?;
            if boxes.len() == FANOUT {
                return out.finish();
            }
            let union = |a: [f64; 4], b: &[f64; 4]| [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])];
            boxes = boxes.chunks(FANOUT).map(|node| node.iter().fold(nothing, union)).collect();
        }
    }

    pub fn load(path: &Path, grid: Grid) -> Result<Self> {
        let mut file = Reader::open(path)?;
        let mut boxes = Self { grid, features: file.take::<usize>()?[0], fids: file.take()?, levels: Vec::new() };
        while boxes.levels.last().is_none_or(|level| level[0].len() > FANOUT) {
            boxes.levels.push([file.take()?, file.take()?, file.take()?, file.take()?]);
        }
        Ok(boxes)
    }

    /// Each feature's fid and box, in R-tree order.
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = (u32, [f64; 4])> {
        let [x0, y0, x1, y1] = &self.levels[0];
        let boxes = x0.iter().zip(y0).zip(x1.iter().zip(y1)).map(|((&x0, &y0), (&x1, &y1))| [x0, y0, x1, y1]);
        self.fids.iter().copied().zip(boxes)
    }

    /// The cells of an entry, and whether all are on the raster. Features are at height 0.
    #[inline(always)]
    pub fn window(&self, height: usize, position: usize) -> (Window, bool) {
        let [x0, y0, x1, y1] = &self.levels[height];
        self.grid.window([x0[position], y0[position], x1[position], y1[position]])
    }

    pub fn root_height(&self) -> usize {
        self.levels.len() - 1
    }

    /// The positions of a node's entries. The node is at position `node` of the level above.
    #[inline(always)]
    pub fn entries(&self, height: usize, node: usize) -> Range<usize> {
        node * FANOUT..self.fids.len().div_ceil(FANOUT.pow(height as u32)).min((node + 1) * FANOUT)
    }

    /// Hands over the position of each box with cells in the window, and how many it has there.
    #[inline(always)]
    pub fn probe(&self, window: Window, stack: &mut Vec<(usize, usize)>, mut found: impl FnMut(usize, u64)) {
        let [west, south, east, north] = self.grid.around(window);
        stack.push((self.root_height(), 0));
        while let Some((height, node)) = stack.pop() {
            let side = |side: usize| &self.levels[height][side][node * FANOUT..][..FANOUT];
            let x0 = side(0);
            let y0 = side(1);
            let x1 = side(2);
            let y1 = side(3);
            let mut met = 0u32;
            for at in 0..FANOUT {
                met |= u32::from((x0[at] <= east) & (x1[at] >= west) & (y0[at] <= north) & (y1[at] >= south)) << at;
            }
            while met != 0 {
                let position = node * FANOUT + met.trailing_zeros() as usize;
                met &= met - 1;
                if height > 0 {
                    stack.push((height - 1, position));
                } else if let cells @ 1.. = self.window(0, position).0.intersection(window).cells() {
                    found(position, cells);
                }
            }
        }
    }
}
