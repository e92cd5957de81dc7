//! The area that a small outline has in each cell.

use crate::cover::Outline;
use crate::model::grid::{greater, lesser};
use crate::model::shape::Vertex;
use crate::model::window::Window;

/// Less than this of a cell is what rounding leaves of edges that cancel.
const ROUNDING: f64 = 1e-13;

/// The area of an outline in each cell of a small window, by adding up the signed areas right of its edges.
#[derive(Default)]
pub(crate) struct CellShares {
    window: Window,
    /// Row by row, with a spare at the end of each.
    shares: Vec<f64>,
}

impl CellShares {
    /// The most cells for which visiting each is quicker than cutting the outline further.
    pub const MOST_CELLS: u64 = 2048;

    /// `window` must hold the outline.
    #[inline(always)]
    pub fn measure(&mut self, outline: &Outline, window: Window) {
        self.window = window;
        self.shares.clear();
        self.shares.resize((window.height() * (window.width() + 1)) as usize, 0.0);
        let within = |vertex: &Vertex| [vertex[0] - window.left as f64, vertex[1] - window.top as f64];
        for ring in outline.rings() {
            for [from, to] in ring.array_windows() {
                self.add_edge(within(from), within(to));
            }
        }
        for row in self.shares.chunks_mut(window.width() as usize + 1) {
            let mut carried = 0.0;
            for share in row {
                carried += *share;
                *share = if carried.abs() > ROUNDING { carried.abs() } else { 0.0 };
            }
        }
    }

    /// The shares of some columns of a row, all of which lie in the window.
    #[inline]
    pub fn of_row(&self, row: i64, left: i64, right: i64) -> &[f64] {
        let start = (row - self.window.top) * (self.window.width() + 1) + left - self.window.left;
        &self.shares[start as usize..][..(right - left) as usize]
    }

    /// Until the sweep, a cell holds its step from the one before.
    #[inline(always)]
    fn add_edge(&mut self, from: Vertex, to: Vertex) {
        if from[1] == to[1] {
            return;
        }
        let sign = if from[1] < to[1] { 1.0 } else { -1.0 };
        let [upper, lower] = if from[1] < to[1] { [from, to] } else { [to, from] };
        let slope = (lower[0] - upper[0]) / (lower[1] - upper[1]);
        let stride = self.window.width() as usize + 1;
        let mut entry = upper;
        for (row, steps) in self.shares.chunks_mut(stride).enumerate().skip(upper[1] as usize) {
            let border = (row + 1) as f64;
            let is_last = lower[1] <= border;
            let exit = if is_last { lower } else { [upper[0] + (border - upper[1]) * slope, border] };
            add_piece(steps, lesser(entry[0], exit[0]), greater(entry[0], exit[0]), sign * (exit[1] - entry[1]));
            if is_last {
                break;
            }
            entry = exit;
        }
    }
}

/// Adds the piece of an edge that runs from `left` to `right` within one row, and falls by `height` there.
#[inline(always)]
fn add_piece(steps: &mut [f64], left: f64, right: f64, height: f64) {
    let last_col = steps.len() - 2;
    let mut add = |col: usize, start: f64, end: f64, height: f64| {
        let before = height * (0.5 * (start + end) - col as f64);
        steps[col] += height - before;
        steps[col + 1] += before;
    };
    let mut col = (left as usize).min(last_col);
    if right <= (col + 1) as f64 || col == last_col {
        return add(col, left, right, height);
    }
    let height_per_col = height / (right - left);
    let mut start = left;
    while right > (col + 1) as f64 && col < last_col {
        let end = (col + 1) as f64;
        add(col, start, end, (end - start) * height_per_col);
        start = end;
        col += 1;
    }
    add(col, start, right, (right - start) * height_per_col);
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::seeded())]
    #[test]
    fn the_share_of_each_cell_is_the_area_that_clipping_leaves(triangle in [[0..=40u8, 0..=40u8], [0..=40u8, 0..=40u8], [0..=40u8, 0..=40u8]]) {
        let mut outline = Outline::default();
        outline.vertices.extend(triangle.map(|vertex| vertex.map(|eighths| f64::from(eighths) / 8.0)));
        outline.end_ring();
        let mut shares = CellShares::default();
        shares.measure(&outline, Window::new(0..5, 0..5));
        for (row, col) in (0..25).map(|cell| (cell / 5, cell % 5)) {
            let mut piece = outline.clone();
            piece.clip(super::boxes::of_window(Window::new(row..row + 1, col..col + 1)), &mut Outline::default());
            assert!((shares.of_row(row, col, col + 1)[0] - piece.area()).abs() < 1e-12);
        }
    }
}
