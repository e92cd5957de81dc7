//! What one edge adds to the cells of a window. Coordinates are in cell space, and snapped.
//!
//! Fractions are found as FreeType and libart find them: each piece of an edge adds the signed area between itself
//! and the right side of the window, and the areas outside the polygon cancel.

use std::ops::Range;

use super::walk::{negated_if, walk};
use crate::model::grid::{SNAP, greater, lesser, whole};
use crate::model::shape::Vertex;
use crate::model::window::Window;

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

/// An edge turned to run down the rows. Both polygons that share an edge so work with the very same numbers.
struct Downward {
    top: Vertex,
    bottom: Vertex,
    /// 1 if it ran down already, and else -1.
    sign: f64,
}

impl Downward {
    #[inline(always)]
    fn new(edge: &[Vertex; 2]) -> Self {
        let runs_up = edge[1][1] < edge[0][1];
        Self {
            top: edge[usize::from(runs_up)],
            bottom: edge[usize::from(!runs_up)],
            sign: negated_if(-i64::from(runs_up), 1.0),
        }
    }
}

/// The part of an edge whose coordinate on `axis` lies in `low..high`. Along `high` itself there is none.
fn clipped([a, b]: [Vertex; 2], axis: usize, low: f64, high: f64) -> Option<[Vertex; 2]> {
    let least = lesser(a[axis], b[axis]);
    let greatest = greater(a[axis], b[axis]);
    if least >= high || greatest < low || greatest == low && least < low {
        return None;
    }
    let other = 1 - axis;
    Some([a, b].map(|mut end| {
        let border = end[axis].clamp(low, high);
        if border != end[axis] {
            // From the nearer end, for precision.
            let from = if (a[axis] - border).abs() <= (b[axis] - border).abs() { a } else { b };
            let slope = (b[other] - a[other]) / (b[axis] - a[axis]);
            let crossing = from[other] + (border - from[axis]) * slope;
            let is_at_corner = (crossing - crossing.round()).abs() <= SNAP * slope.hypot(1.0);
            let crossing = if is_at_corner { crossing.round() } else { crossing };
            end[axis] = border;
            end[other] = crossing.clamp(lesser(a[other], b[other]), greater(a[other], b[other]));
        }
        end
    }))
}

/// An edge that runs downward, cut to a window.
struct Clipped {
    inside: Option<[Vertex; 2]>,
    /// The part left of the window, pressed onto its left border.
    pressed: Option<[Vertex; 2]>,
}

impl Clipped {
    #[inline(never)]
    fn new(edge: [Vertex; 2], window: Window) -> Self {
        let left = window.left as f64;
        let bottom = window.bottom as f64;
        let Some(edge) = clipped(edge, 1, window.top as f64, bottom) else {
            return Self { inside: None, pressed: None };
        };
        let inside = clipped(edge, 0, left, window.right as f64);
        let pressed = clipped(edge, 0, f64::NEG_INFINITY, left).map(|part| part.map(|[_, y]| [left, y]));
        // A cut may have left a level piece on the window's last border.
        let is_above_bottom = |[upper, _]: &[Vertex; 2]| upper[1] < bottom;
        Self { inside: inside.filter(is_above_bottom), pressed: pressed.filter(is_above_bottom) }
    }
}

/// The cells that a shape's edges are to add to.
pub(super) struct Target {
    cells: Window,
    /// The same in all rows. Lines are cut to this, so that their cells do not depend on the rows that are kept.
    in_all_rows: Window,
    pub needs_clipping: bool,
}

impl Target {
    /// The cells of a shape's box that lie in `window` and in `rows`.
    pub fn new(shape_box: Window, window: Window, rows: Range<i64>) -> Self {
        let in_all_rows = shape_box.intersection(window);
        let cells = in_all_rows.intersection(Window::new(rows, window.left..window.right));
        Self { cells, in_all_rows, needs_clipping: cells != shape_box }
    }

    #[inline(always)]
    pub fn cells(&self) -> Window {
        self.cells
    }

    /// Adds the signed area between a ring's edge and the right side of the window.
    #[inline(always)]
    pub fn add_area(&self, edge: &[Vertex; 2], cells: &mut impl Additions) {
        let Downward { top, bottom, sign } = Downward::new(edge);
        if top[1] == bottom[1] {
            return;
        }
        let mut rest = Clipped { inside: Some([top, bottom]), pressed: None };
        if self.needs_clipping {
            rest = Clipped::new([top, bottom], self.cells);
        }
        while let Some([top, bottom]) = rest.inside.take().or_else(|| rest.pressed.take()) {
            walk(
                top,
                bottom,
                #[inline(always)]
                |piece| cells.add(piece.row, piece.col, sign * piece.height * piece.to_right, sign * piece.height),
            );
        }
    }

    /// Adds the edge's sign to the cells whose centres lie right of it.
    #[inline(always)]
    pub fn add_centres(&self, edge: &[Vertex; 2], cells: &mut impl Additions) {
        let Downward { top, bottom, sign } = Downward::new(edge);
        let slope = (bottom[0] - top[0]) / (bottom[1] - top[1]);
        let first_row = whole((top[1] - 0.5).ceil()).max(self.cells.top);
        let end_row = whole((bottom[1] - 0.5).ceil()).min(self.cells.bottom);
        for row in first_row..end_row {
            let col = whole((top[0] + (row as f64 + 0.5 - top[1]) * slope - 0.5 - HAIR).ceil());
            if col < self.cells.right {
                cells.add(row, col.max(self.cells.left), sign, sign);
            }
        }
    }

    /// Shares the `weight` of a line's edge among the cells by its length in each. With none, adds 1 to each.
    #[inline(always)]
    pub fn add_length(&self, edge: &[Vertex; 2], weight: Option<f64>, cells: &mut impl Additions) {
        let Downward { top, bottom, .. } = Downward::new(edge);
        let width = (bottom[0] - top[0]).abs();
        let height = bottom[1] - top[1];
        let per_cell = weight.map(|weight| weight / greater(width, height));
        let mut inside = Some([top, bottom]);
        if self.needs_clipping {
            inside = Clipped::new([top, bottom], self.in_all_rows).inside;
        }
        let Some([top, bottom]) = inside else { return };
        walk(
            top,
            bottom,
            #[inline(always)]
            |piece| {
                let extent = if width > height { piece.width } else { piece.height };
                if extent > 0.0 && self.cells.rows().contains(&piece.row) {
                    cells.add(piece.row, piece.col, per_cell.map_or(1.0, |per_cell| per_cell * extent), 0.0);
                }
            },
        );
    }
}
