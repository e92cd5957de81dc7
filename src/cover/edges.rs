//! What one edge adds to the cells of a window. Coordinates are in cell space, and snapped.

use super::accumulator::Accumulator;
use crate::model::grid::{Grid, SNAP, greater, lesser, whole};
use crate::model::shape::Vertex;
use crate::model::window::Window;

/// How far along the row a centre is moved, to decide one that lies on an edge.
const HAIR: f64 = 1e-7;

/// The part of an edge within one cell.
struct Piece {
    row: i64,
    col: i64,
    /// Never negative.
    width: f64,
    height: f64,
    /// From the cell's left border to the piece's middle.
    middle: f64,
}

/// Cuts an edge that runs downward at every cell border. What lies left of the window comes as pieces of
/// column `window.left - 1`, one for a row; what lies elsewhere outside is skipped without being walked.
#[inline(always)]
fn walk([x0, y0]: Vertex, [x1, y1]: Vertex, window: Window, mut visit: impl FnMut(Piece)) {
    let first = whole(y0.floor());
    let end = whole(y1.ceil()).max(first + 1);
    if end - first == 1 {
        if (window.top..window.bottom).contains(&first) {
            walk_row(first, [x0, y0], [x1, y1], window, &mut visit);
        }
        return;
    }
    let (slope, least, greatest) = ((x1 - x0) / (y1 - y0), lesser(x0, x1), greater(x0, x1));
    let near_corner_squared = SNAP * SNAP * (1.0 + slope * slope);
    let crossing = |row: i64| {
        let x = x0 + (row as f64 - y0) * slope;
        let corner = x.round_ties_even();
        // An edge that passes this near a corner passes through it.
        let x = if (x - corner) * (x - corner) <= near_corner_squared { corner } else { x };
        [lesser(greater(x, least), greatest), row as f64]
    };
    let mut from = if first < window.top { crossing(window.top) } else { [x0, y0] };
    for row in first.max(window.top)..end.min(window.bottom) {
        let to = if row + 1 == end { [x1, y1] } else { crossing(row + 1) };
        walk_row(row, from, to, window, &mut visit);
        from = to;
    }
}

#[inline(always)]
fn walk_row(row: i64, a: Vertex, b: Vertex, window: Window, visit: &mut impl FnMut(Piece)) {
    let (start, end) = if a[0] <= b[0] { (a, b) } else { (b, a) };
    let (mut from, mut col) = (start, whole(start[0].floor()).max(window.left - 1));
    while col < window.right {
        let border = (col + 1) as f64;
        let is_last = end[0] <= border;
        // Heights are differences of these, so that they add up to the edge's own without drift.
        let to = if is_last {
            end
        } else {
            [border, start[1] + (border - start[0]) * ((end[1] - start[1]) / (end[0] - start[0]))]
        };
        let middle = ((from[0] - col as f64) + (to[0] - col as f64)) * 0.5;
        visit(Piece { row, col, width: to[0] - from[0], height: (to[1] - from[1]).abs(), middle });
        if is_last {
            break;
        }
        (from, col) = (to, col + 1);
    }
}

/// The edge running downward, and 1 or -1 for whether it did already. Both polygons that share an edge so
/// work with the very same numbers.
#[inline(always)]
fn downward(a: Vertex, b: Vertex) -> (Vertex, Vertex, f64) {
    if a[1] <= b[1] { (a, b, 1.0) } else { (b, a, -1.0) }
}

/// Adds the signed area between a ring's edge and the right side of the window.
#[inline(always)]
pub(super) fn add_area(a: Vertex, b: Vertex, window: Window, cells: &mut Accumulator) {
    if a[1] == b[1] {
        return;
    }
    let (top, bottom, sign) = downward(a, b);
    walk(
        top,
        bottom,
        window,
        #[inline(always)]
        |piece| {
            let (height, share) = (sign * piece.height, if piece.col < window.left { 1.0 } else { 1.0 - piece.middle });
            cells.add(piece.row, piece.col.max(window.left), height * share, height);
        },
    );
}

/// Adds the edge's sign to the cells whose centres lie right of it.
#[inline(always)]
pub(super) fn add_centres(a: Vertex, b: Vertex, window: Window, cells: &mut Accumulator) {
    let ([x0, y0], [x1, y1], sign) = downward(a, b);
    let slope = (x1 - x0) / (y1 - y0);
    for row in whole((y0 - 0.5).ceil()).max(window.top)..whole((y1 - 0.5).ceil()).min(window.bottom) {
        let col = whole((x0 + (row as f64 + 0.5 - y0) * slope - 0.5 - HAIR).ceil());
        if col < window.right {
            cells.add(row, col.max(window.left), sign, sign);
        }
    }
}

/// Adds to each cell the length of a line's edge within it, in the units of `grid`; or 1, without a grid.
#[inline(always)]
pub(super) fn add_length(a: Vertex, b: Vertex, grid: Option<&Grid>, window: Window, cells: &mut Accumulator) {
    let (top, bottom, _) = downward(a, b);
    let (width, height) = ((bottom[0] - top[0]).abs(), bottom[1] - top[1]);
    let per_cell = grid.map(|grid| grid.length(bottom[0] - top[0], height) / greater(width, height));
    walk(
        top,
        bottom,
        window,
        #[inline(always)]
        |piece| {
            let extent = if width > height { piece.width } else { piece.height };
            if piece.col >= window.left && extent > 0.0 {
                cells.add(piece.row, piece.col, per_cell.map_or(1.0, |per_cell| per_cell * extent), 0.0);
            }
        },
    );
}
