//! Follows one edge from cell to cell.

use crate::model::grid::{SNAP, greater, whole};
use crate::model::shape::Vertex;

/// The integer distances of a walk are in units far finer than the coordinates: this many to a cell.
const UNITS: f64 = (1u64 << 61) as f64;

/// The part of an edge within one cell.
pub(super) struct Piece {
    pub row: i64,
    pub col: i64,
    pub width: f64,
    pub height: f64,
    /// From the piece's middle to the cell's right border.
    pub to_right: f64,
}

/// Cuts an edge that runs downward at every cell border.
///
/// Which border comes next is told by the side of the edge that the cell's far corner lies on, as in
/// Bresenham's algorithm. No branch depends on that, since no processor could predict it: conditions are
/// masks, all ones for true.
#[inline(always)]
pub(super) fn walk([x0, y0]: Vertex, [x1, y1]: Vertex, mut visit: impl FnMut(Piece)) {
    // An edge that runs left is walked in a mirror, where column `c` is `!c`.
    let mirror = -i64::from(x1 < x0);
    let x0 = negated_if(mirror, x0);
    let x1 = negated_if(mirror, x1);
    let facing = negated_if(mirror, 0.5);
    let mut piece = |row: i64, col: i64, from: Vertex, to: Vertex| {
        let to_right = 0.5 + facing * (1.0 - from[0] - to[0]);
        visit(Piece { row, col: col ^ mirror, width: to[0] - from[0], height: to[1] - from[1], to_right });
    };

    let first = [x0.floor(), y0.floor()];
    let last = [greater(x1.ceil() - 1.0, first[0]), greater(y1.ceil() - 1.0, first[1])];
    let last_col = whole(last[0]);
    let last_row = whole(last[1]);
    let mut col = whole(first[0]);
    let mut row = whole(first[1]);
    // Points within a cell are measured from its near corner.
    let mut from = [x0 - first[0], y0 - first[1]];
    // Counting the borders first lets the processor learn early where the loop ends.
    let mut borders = (last_col - col) + (last_row - row);
    if borders > 0 {
        let scale = UNITS / ((x1 - x0) + (y1 - y0));
        let across = greater((x1 - x0) * scale, 1.0);
        let down = greater((y1 - y0) * scale, 1.0);
        let per_across = 1.0 / across;
        let per_down = 1.0 / down;
        // The far corner's distance from the edge, positive if the edge leaves the cell downward. It is an
        // integer, because then each step takes a cycle or two.
        let mut corner = ((1.0 - from[0]) * down - (1.0 - from[1]) * across) as i64;
        let across = across as i64;
        let down = down as i64;
        while borders > 0 {
            let mut goes_right = corner >> 63;
            let mut goes_down = !goes_right;
            let mut to =
                [1.0 - (corner & goes_down) as f64 * per_down, 1.0 + (corner & goes_right) as f64 * per_across];
            if corner.unsigned_abs() <= (SNAP * UNITS) as u64 {
                std::hint::cold_path();
                // An edge that passes this near a corner passes through it.
                if corner.unsigned_abs() as f64 <= SNAP * (across as f64).hypot(down as f64) {
                    to = [1.0, 1.0];
                    goes_down = -i64::from(row < last_row);
                    goes_right = -i64::from(col < last_col);
                    borders += goes_down & goes_right;
                }
            }
            piece(row, col, from, to);
            from = [to[0] + goes_right as f64, to[1] + goes_down as f64];
            corner = corner.wrapping_add((down & goes_right) - (across & goes_down));
            col -= goes_right;
            row -= goes_down;
            borders -= 1;
        }
    }
    piece(row, col, from, [x1 - last[0], y1 - last[1]]);
}

/// Flips the sign if `condition` is all ones, without a branch.
#[inline(always)]
pub(super) fn negated_if(condition: i64, number: f64) -> f64 {
    const SIGN_BIT: u64 = 1 << 63;
    f64::from_bits(number.to_bits() ^ (condition as u64 & SIGN_BIT))
}
