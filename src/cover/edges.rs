//! What the pieces of an outline add to the cells of a window. Coordinates are in cell space, and snapped.
//!
//! Fractions are found as FreeType and libart find them: each piece of an edge adds the signed area between itself
//! and the right side of the window, and the areas outside the polygon cancel.

use super::cut::{Pieces, Stretch};
use super::quad::{Quad, Truths};
use crate::model::grid::{SNAP, lesser, whole};
use crate::model::shape::Vertex;
use crate::model::window::Window;
use crate::support::cpu::tuned;

/// Less than this of a cell is rounding, or a corner that an edge passes within the snapping distance.
pub(super) const NO_AREA: f64 = SNAP * SNAP;
/// How far along the row a centre is moved, to decide one that lies on an edge.
const HAIR: f64 = 1e-7;

/// Where edges put what they add. A cell's amount is its own additions plus those carried from its left.
pub(super) trait Additions {
    /// Adds `here` to a cell of the window, and `onward` to every cell further along its row.
    fn add(&mut self, row: i64, col: i64, here: f64, onward: f64);
}

/// How the cells' amounts become weights.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Weights {
    /// Signed fractions of a cell.
    Fractions,
    /// What lines and points have added, as it is.
    Sums,
    /// 1 wherever there is anything.
    #[default]
    Unit,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Thresholds {
    /// The greatest amount that selects no cell.
    pub nothing: f64,
    /// The least amount that is a weight of 1.
    pub full: f64,
}

impl Weights {
    pub fn thresholds(self) -> Thresholds {
        match self {
            Self::Fractions => Thresholds { nothing: NO_AREA, full: 1.0 - NO_AREA },
            Self::Sums => Thresholds { nothing: 0.0, full: f64::INFINITY },
            Self::Unit => Thresholds { nothing: NO_AREA, full: NO_AREA.next_up() },
        }
    }
}

/// What four pieces of a ring, each within a cell, add to the areas of a window's cells.
///
/// A piece left of the window is pressed onto its border, and any other piece outside it adds 0 to a cell inside.
pub(super) struct Areas {
    pub row: Quad,
    pub col: Quad,
    pub here: Quad,
    pub onward: Quad,
}

impl Areas {
    #[inline(always)]
    pub fn new(pieces: Pieces, window: Window) -> Self {
        let from_x = pieces.from_x.clamp(window.left, window.right);
        let to_x = pieces.to_x.clamp(window.left, window.right);
        let from_y = pieces.from_y.clamp(window.top, window.bottom);
        let to_y = pieces.to_y.clamp(window.top, window.bottom);
        let col = from_x.min(to_x).floor().min(Quad::all((window.right - 1) as f64));
        let middle_to_right = Quad::all(1.0) - ((from_x - col) + (to_x - col)) * Quad::all(0.5);
        let height = to_y - from_y;
        Self {
            row: from_y.min(to_y).floor().min(Quad::all((window.bottom - 1) as f64)),
            col,
            here: height * middle_to_right,
            onward: height,
        }
    }
}

/// What four pieces of a ring, each within a row, touch of a window. A polygon touches the cells that its outline
/// passes through, and those that it winds round.
pub(super) struct Touches {
    pub row: Quad,
    /// The piece passes through the cells `left..right`: none, if it is outside the window or on a border.
    pub left: Quad,
    pub right: Quad,
    /// Whether it meets the row's upper border, and so changes the winding number from the column `entry` on.
    pub winds: Truths,
    pub entry: Quad,
    pub runs_down: Truths,
}

impl Touches {
    #[inline(always)]
    pub fn new(pieces: Pieces, window: Window) -> Self {
        let from_x = pieces.from_x.clamp(window.left, window.right);
        let to_x = pieces.to_x.clamp(window.left, window.right);
        let top = pieces.from_y.min(pieces.to_y).clamp(window.top, window.bottom);
        let bottom = pieces.from_y.max(pieces.to_y).min(Quad::all(window.bottom as f64));
        let row = top.floor();
        let is_in_row = row.is_below(bottom);
        let left = from_x.min(to_x).floor();
        let runs_down = pieces.from_y.is_below(pieces.to_y);
        Self {
            row: row.min(Quad::all((window.bottom - 1) as f64)),
            left,
            right: is_in_row.choose(from_x.max(to_x).ceil(), left),
            winds: is_in_row & top.equals(row),
            entry: runs_down.choose(from_x, to_x).floor(),
            runs_down,
        }
    }
}

/// Adds a ring's edge's sign to the cells whose centres lie right of it.
#[inline(always)]
pub(super) fn add_centres(edge: &[Vertex; 2], window: Window, cells: &mut impl Additions) {
    // Both polygons that share an edge work with the very same numbers, so that just one of them gets each centre.
    let runs_up = edge[1][1] < edge[0][1];
    let top = edge[usize::from(runs_up)];
    let bottom = edge[usize::from(!runs_up)];
    let sign = 1f64.copysign(edge[1][1] - edge[0][1]);
    let slope = (bottom[0] - top[0]) / (bottom[1] - top[1]);
    let first_row = whole((top[1] - 0.5).ceil()).max(window.top);
    let end_row = whole((bottom[1] - 0.5).ceil()).min(window.bottom);
    for row in first_row..end_row {
        let col = whole((top[0] + (row as f64 + 0.5 - top[1]) * slope - 0.5 - HAIR).ceil());
        if col < window.right {
            cells.add(row, col.max(window.left), sign, sign);
        }
    }
}

/// Adds to each cell the weight of the pieces of a line within it, given their width and height.
pub(super) fn add_line(
    stretch: &Stretch,
    window: Window,
    weight: impl Fn(f64, f64) -> f64,
    cells: &mut impl Additions,
) {
    tuned!({
        for [from, to] in (0..stretch.len()).map(|index| stretch.piece(index)) {
            let row = whole(lesser(from[1], to[1]).floor());
            let col = whole(lesser(from[0], to[0]).floor());
            if from != to && window.holds(row, col) {
                cells.add(row, col, weight(to[0] - from[0], to[1] - from[1]), 0.0);
            }
        }
    });
}
