//! A raster's visible part at about the map's resolution. Zoomed out, it comes from the tree's totals.

use std::ops::Range;

use k2store::raw::{Square, Tree};
use k2store::{GridKind, Raster, Result};

use super::view::View;

/// Samples may be this much finer than pixels before they are made coarser.
const MOST_SAMPLES_PER_PIXEL: f64 = 2.25;

/// What stands for the cells of a square.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sampling {
    Mean,
    /// One of them, because the mean of classes is no class.
    Cell,
}

/// A raster's place and size.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    transform: [f64; 6],
    /// Columns and rows.
    pub size: [f64; 2],
}

impl Grid {
    /// `[column, row]`, with their fractions.
    pub fn to_cells(self, [x, y]: [f64; 2]) -> [f64; 2] {
        let [x0, x_by_col, x_by_row, y0, y_by_col, y_by_row] = self.transform;
        let determinant = x_by_col * y_by_row - x_by_row * y_by_col;
        let col = (y_by_row * (x - x0) - x_by_row * (y - y0)) / determinant;
        let row = (x_by_col * (y - y0) - y_by_col * (x - x0)) / determinant;
        [col, row]
    }

    /// The columns and the rows that a box of coordinates reaches, on the raster or not.
    fn reach(self, [west, south, east, north]: [f64; 4]) -> [Range<f64>; 2] {
        let corners = [[west, south], [west, north], [east, south], [east, north]].map(|corner| self.to_cells(corner));
        [0, 1].map(|axis| {
            let along = corners.map(|corner| corner[axis]);
            along.into_iter().fold(f64::INFINITY, f64::min)..along.into_iter().fold(f64::NEG_INFINITY, f64::max)
        })
    }

    /// The columns and the rows of the raster that are in view.
    fn in_view(self, view: &View) -> [Range<i64>; 2] {
        let [west, south, east, north] = view.bounds;
        let mut hull: Option<[Range<i64>; 2]> = None;
        for turn in view.turns() {
            let reach = self.reach([west + turn, south, east + turn, north]);
            let on_raster = |at: f64, axis: usize| at.floor().clamp(0.0, self.size[axis]) as i64;
            let cells = [0, 1].map(|axis| on_raster(reach[axis].start, axis)..on_raster(reach[axis].end + 1.0, axis));
            if cells.iter().all(|along| !along.is_empty()) {
                let known = hull.unwrap_or_else(|| cells.clone());
                let joined =
                    |axis: usize| known[axis].start.min(cells[axis].start)..known[axis].end.max(cells[axis].end);
                hull = Some([0, 1].map(joined));
            }
        }
        hull.unwrap_or_default()
    }
}

/// Row by row, the row and column of the cell at each pixel's middle.
fn cells_by_pixel(raster: Raster, view: &View) -> Vec<Option<[u32; 2]>> {
    let pixels = (0..view.height).flat_map(|y| (0..view.width).map(move |x| [x, y].map(|at| f64::from(at) + 0.5)));
    let cell = |[x, y]: [f64; 2]| raster.cell_at(x, y).map(|cell| cell.map(|index| index as u32));
    pixels.map(|pixel| cell(view.to_coordinates(pixel))).collect()
}

/// The columns and the rows around some cells.
fn hull(cells: &[Option<[u32; 2]>]) -> [Range<i64>; 2] {
    [1, 0].map(|axis| {
        let indexes = cells.iter().flatten().map(|cell| i64::from(cell[axis]));
        indexes.clone().min().zip(indexes.max()).map_or(0..0, |(first, last)| first..last + 1)
    })
}

pub(super) struct Overview {
    pub grid: Grid,
    /// For a grid that no transform describes.
    pub cells_by_pixel: Option<Vec<Option<[u32; 2]>>>,
    /// A sample is a square of `1 << shift` cells.
    pub shift: u32,
    /// On the grid of samples.
    pub rows: Range<i64>,
    pub cols: Range<i64>,
    /// Row by row; NaN where no cell is valid.
    pub values: Vec<f64>,
    /// How many cells of each sample are marked.
    pub marked: Vec<f32>,
}

struct Reader<'a, 's> {
    overview: &'a mut Overview,
    sampling: Sampling,
    /// The valid cells that each sample stands for so far.
    weights: Vec<f64>,
    tree: Tree<'s>,
}

impl Overview {
    pub fn read(raster: Raster, view: &View, sampling: Sampling) -> Result<Self> {
        let spec = raster.spec();
        let grid = Grid { transform: spec.transform, size: [spec.cols as f64, spec.rows as f64] };
        let tree = Tree::new(raster)?;
        let root = tree.root();
        let cells_by_pixel = (spec.grid_kind() != GridKind::Regular).then(|| cells_by_pixel(raster, view));
        let [cols, rows] = cells_by_pixel.as_deref().map_or_else(|| grid.in_view(view), hull);
        let cells_in_view: f64 = match cells_by_pixel {
            // Some cells of a bent grid are far larger than others, so samples are as fine as can be afforded.
            Some(_) => 0.0,
            None => grid.reach(view.bounds).iter().map(|along| along.end - along.start).product(),
        };
        let cells_to_read = (cols.end - cols.start) as f64 * (rows.end - rows.start) as f64;
        let per_pixel = cells_in_view.max(cells_to_read / 8.0) / (f64::from(view.width) * f64::from(view.height));
        let shift = ((per_pixel / MOST_SAMPLES_PER_PIXEL).log2() / 2.0).ceil().clamp(0.0, root.side().ilog2().into());
        let shift = shift as u32;
        let [cols, rows] = [cols, rows].map(|cells| cells.start >> shift..((cells.end - 1) >> shift) + 1);
        let len = ((cols.end - cols.start) * (rows.end - rows.start)) as usize;

        let mut overview =
            Self { grid, cells_by_pixel, shift, rows, cols, values: vec![0.0; len], marked: vec![0.0; len] };
        let mut reader = Reader { overview: &mut overview, sampling, weights: vec![0.0; len], tree };
        reader.visit(root)?;
        let weights = reader.weights;
        for (sum, weight) in overview.values.iter_mut().zip(weights) {
            *sum /= weight;
        }
        Ok(overview)
    }

    /// Where the sample in this row and column of samples is, if it is in view.
    pub fn index(&self, row: i64, col: i64) -> Option<usize> {
        let width = self.cols.end - self.cols.start;
        let is_inside = self.rows.contains(&row) && self.cols.contains(&col);
        is_inside.then(|| ((row - self.rows.start) * width + col - self.cols.start) as usize)
    }

    pub fn mark(&mut self, row: i64, col: i64) {
        if let Some(at) = self.index(row >> self.shift, col >> self.shift) {
            self.marked[at] += 1.0;
        }
    }

    fn meets(&self, square: Square) -> bool {
        let meets = |samples: &Range<i64>, first: u64| {
            let last = first + square.side() - 1;
            (first >> self.shift) < samples.end as u64 && (last >> self.shift) >= samples.start as u64
        };
        meets(&self.rows, square.top()) && meets(&self.cols, square.left())
    }
}

impl Reader<'_, '_> {
    fn visit(&mut self, square: Square) -> Result<()> {
        if !self.overview.meets(square) {
            return Ok(());
        }
        let Some(node) = self.tree.node(square)? else { return Ok(()) };
        let Self { overview, sampling, weights, tree } = self;
        let is_one_sample = square.side() <= 1 << overview.shift;
        let mut add = |row: u64, col: u64, value: f64, weight: f64| {
            let at = overview.index((row >> overview.shift) as i64, (col >> overview.shift) as i64);
            if let Some(at) = at.filter(|&at| *sampling == Sampling::Mean || weights[at] == 0.0) {
                overview.values[at] += value * weight;
                weights[at] += weight;
            }
        };
        match *sampling {
            Sampling::Mean if is_one_sample => add(square.top(), square.left(), node.mean, node.valid_cells as f64),
            Sampling::Cell if is_one_sample => add(square.top(), square.left(), some_value(tree, square)?, 1.0),
            _ if square.side() == Square::LEAF_SIDE => {
                tree.cells(square, |row, col, value| add(row, col, value.to_f64(), 1.0))?
            }
            _ => square.children().try_for_each(|child| self.visit(child))?,
        }
        Ok(())
    }
}

/// The value of the first valid cell in a square, or NaN.
fn some_value(tree: &mut Tree, square: Square) -> Result<f64> {
    match tree.node(square)? {
        None => Ok(f64::NAN),
        Some(node) if node.min == node.max => Ok(node.min.to_f64()),
        Some(_) if square.side() == Square::LEAF_SIDE => {
            let mut first = None;
            tree.cells(square, |_, _, value| first = first.or(Some(value.to_f64())))?;
            Ok(first.unwrap_or(f64::NAN))
        }
        Some(_) => {
            let mut values = square.children().map(|child| some_value(tree, child));
            values.find(|value| !value.as_ref().is_ok_and(|value| value.is_nan())).unwrap_or(Ok(f64::NAN))
        }
    }
}
