//! A raster's visible part at about the map's resolution. Zoomed out, it comes from the tree's totals.

use super::view::View;
use crate::model::error::Result;
use crate::model::grid::{Grid, cells_of};
use crate::model::window::Window;
use crate::query::CellRun;
use crate::raster::{Cursor, LEAF_SHIFT, Mask, Place};
use crate::store::Raster;

/// Samples may be this much finer than pixels before they are made coarser.
const MOST_SAMPLES_PER_PIXEL: f64 = 2.25;

/// What stands for the cells of a square.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sampling {
    Mean,
    /// One of them, because the mean of classes is no class.
    Cell,
}

pub(super) struct Overview {
    pub grid: Grid,
    /// A sample is a square of `1 << shift` cells.
    pub shift: u32,
    /// On the grid of samples.
    pub window: Window,
    /// Row by row; NaN where no cell is valid.
    pub values: Vec<f64>,
    /// How many cells of each sample are marked.
    pub marked: Vec<f32>,
}

impl Overview {
    pub fn read(raster: Raster, view: &View, sampling: Sampling) -> Result<Self> {
        let (grid, keys, [west, south, east, north]) = (raster.tree.grid, &raster.tree.keys, view.bounds);
        let copies = view.turns().iter().map(|turn| grid.cell_space_bounds([west + turn, south, east + turn, north]));
        let cells = copies.fold(Window::default(), |hull, copy| hull.hull(cells_of(copy).intersection(grid.window())));
        let cells = if cells.is_empty() { Window::default() } else { cells };
        let [left, top, right, bottom] = grid.cell_space_bounds(view.bounds);
        let pixels = f64::from(view.width) * f64::from(view.height);
        let per_pixel = ((right - left) * (bottom - top)).max(cells.cells() as f64 / 8.0) / pixels;
        let coarsest = Place::shift_of(raster.tree.root_step);
        let shift = ((per_pixel / MOST_SAMPLES_PER_PIXEL).log2() / 2.0).ceil().clamp(0.0, coarsest.into()) as u32;
        let window = cells.coarsened(shift);
        let len = window.cells() as usize;
        let mut overview = Self { grid, shift, window, values: vec![0.0; len], marked: vec![0.0; len] };
        let (mut cursor, mut weights) = (raster.cursor(), vec![0.0; len]);
        let step = shift.saturating_sub(LEAF_SHIFT) / 2;
        let mut add = |(row, col): (i64, i64), sum: f64, weight: f64| {
            let at = overview.index(row >> shift, col >> shift);
            if let Some(at) = at.filter(|&at| sampling == Sampling::Mean || weights[at] == 0.0) {
                overview.values[at] += sum;
                weights[at] += weight;
            }
        };
        // By parents, so that each is read once.
        for parent in Place::covering(cells, (step + 1).min(raster.tree.root_step)).filter(|_| !cells.is_empty()) {
            raster.store.monitor.progress(
                "drawing",
                (parent.window().top - cells.top).max(0) as u64,
                Some(cells.height() as u64),
            )?;
            for place in Place::covering(parent.window().intersection(cells), step) {
                let (node, corner) = (cursor.node(place)?, (place.window().top, place.window().left));
                match sampling {
                    _ if !node.is_present => {}
                    _ if shift < LEAF_SHIFT => {
                        let leaf = cursor.leaf(place)?;
                        for cell in (leaf.valid & Mask::of_window(place, cells)).cells() {
                            add(place.cell(cell), keys.number(leaf.key(cell)), 1.0);
                        }
                    }
                    Sampling::Mean => {
                        let moments = cursor.summary(place, &node, false)?.moments(keys);
                        add(corner, moments.sum, moments.weight);
                    }
                    Sampling::Cell => add(corner, keys.number(some_key(&mut cursor, place)?), 1.0),
                }
            }
        }
        for (value, weight) in overview.values.iter_mut().zip(weights) {
            *value = keys.sum_of_values(*value / weight, 1.0);
        }
        Ok(overview)
    }

    pub fn index(&self, row: i64, col: i64) -> Option<usize> {
        let Window { top, bottom, left, right } = self.window;
        ((top..bottom).contains(&row) && (left..right).contains(&col))
            .then(|| ((row - top) * (right - left) + col - left) as usize)
    }

    pub fn mark(&mut self, run: CellRun) {
        for col in run.cols() {
            if let Some(at) = self.index((run.row() >> self.shift) as i64, (col >> self.shift) as i64) {
                self.marked[at] += 1.0;
            }
        }
    }
}

/// The key of a valid cell under a node that has one.
fn some_key(cursor: &mut Cursor, mut place: Place) -> Result<i64> {
    loop {
        let node = cursor.node(place)?;
        if node.min == node.max {
            return Ok(node.min);
        }
        if place.step == 0 {
            let leaf = cursor.leaf(place)?;
            return Ok(leaf.valid.cells().next().map_or(node.min, |cell| leaf.key(cell)));
        }
        place = place.child(cursor.children(place)?.present.trailing_zeros() as usize);
    }
}
