//! What one edge adds to the cells of a window. Coordinates are in cell space, and snapped.

use crate::model::grid::{Grid, SNAP, greater, lesser, whole};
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
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Weights {
    /// Signed fractions of a cell.
    Fractions,
    /// Lengths, taken as they are.
    Lengths,
    /// 1 wherever there is anything.
    Unit,
}

impl Weights {
    /// The greatest amount that is nothing, and the least that is a weight of 1.
    #[inline(always)]
    pub fn thresholds(self) -> (f64, f64) {
        match self {
            Self::Fractions => (NO_AREA, 1.0 - NO_AREA),
            Self::Lengths => (0.0, f64::INFINITY),
            Self::Unit => (NO_AREA, NO_AREA.next_up()),
        }
    }
}

/// The part of an edge within one cell.
struct Piece {
    row: i64,
    col: i64,
    width: f64,
    height: f64,
    /// From the piece's middle to the cell's right border.
    to_right: f64,
}

/// Cuts an edge that runs downward at every cell border.
///
/// Which border comes next is told by the side of the edge that the cell's far corner lies on, as in
/// Bresenham's algorithm. No branch depends on that, since no processor could predict it.
#[inline(always)]
fn walk([x0, y0]: Vertex, [x1, y1]: Vertex, mut visit: impl FnMut(Piece)) {
    // An edge that runs left is walked in a mirror, where column `c` is `!c`.
    let mirror = -i64::from(x1 < x0);
    let [x0, x1, facing] = [negated_if(mirror, x0), negated_if(mirror, x1), negated_if(mirror, 0.5)];
    let (width, height, first_x, first_y) = (x1 - x0, y1 - y0, x0.floor(), y0.floor());
    let (last_x, last_y) = (greater(x1.ceil() - 1.0, first_x), greater(y1.ceil() - 1.0, first_y));
    let (mut col, mut row, last_col, last_row) = (whole(first_x), whole(first_y), whole(last_x), whole(last_y));
    // Points within a cell are measured from its near corner.
    let (mut from_x, mut from_y) = (x0 - first_x, y0 - first_y);
    let mut piece = |row, col: i64, [from_x, from_y]: Vertex, [to_x, to_y]: Vertex| {
        let to_right = 0.5 + facing * (1.0 - from_x - to_x);
        visit(Piece { row, col: col ^ mirror, width: to_x - from_x, height: to_y - from_y, to_right });
    };
    // Counting the borders first lets the processor learn early where the loop ends.
    let mut borders = (last_col - col) + (last_row - row);
    if borders > 0 {
        // The far corner's distance from the edge, positive if the edge leaves the cell downward. It is an
        // integer, in units far finer than the coordinates, because then each step takes a cycle or two.
        const UNITS: f64 = (1u64 << 61) as f64;
        let scale = UNITS / (width + height);
        let (across, down) = (greater(width * scale, 1.0), greater(height * scale, 1.0));
        let mut corner = ((1.0 - from_x) * down - (1.0 - from_y) * across) as i64;
        let (per_across, per_down, across, down) = (1.0 / across, 1.0 / down, across as i64, down as i64);
        while borders > 0 {
            let mut goes_right = corner >> 63;
            let mut goes_down = !goes_right;
            let (mut to_x, mut to_y) =
                (1.0 - (corner & goes_down) as f64 * per_down, 1.0 + (corner & goes_right) as f64 * per_across);
            if corner.unsigned_abs() <= (SNAP * UNITS) as u64 {
                std::hint::cold_path();
                // An edge that passes this near a corner passes through it.
                if corner.unsigned_abs() as f64 <= SNAP * (across as f64).hypot(down as f64) {
                    (to_x, to_y, goes_down, goes_right) =
                        (1.0, 1.0, -i64::from(row < last_row), -i64::from(col < last_col));
                    borders += goes_down & goes_right;
                }
            }
            piece(row, col, [from_x, from_y], [to_x, to_y]);
            (from_x, from_y) = (to_x + goes_right as f64, to_y + goes_down as f64);
            corner = corner.wrapping_add((down & goes_right) - (across & goes_down));
            (col, row, borders) = (col - goes_right, row - goes_down, borders - 1);
        }
    }
    piece(row, col, [from_x, from_y], [x1 - last_x, y1 - last_y]);
}

/// Flips the sign if `condition` is all ones, without a branch.
#[inline(always)]
fn negated_if(condition: i64, number: f64) -> f64 {
    f64::from_bits(number.to_bits() ^ (condition as u64) << 63)
}

/// The edge running downward, and 1 or -1 for whether it did already. Both polygons that share an edge so
/// work with the very same numbers.
#[inline(always)]
fn downward(edge: &[Vertex; 2]) -> (Vertex, Vertex, f64) {
    let runs_up = edge[1][1] < edge[0][1];
    (edge[usize::from(runs_up)], edge[usize::from(!runs_up)], negated_if(-i64::from(runs_up), 1.0))
}

/// The part of an edge whose coordinate on `axis` lies in `low..high`. Along `high` itself there is none.
pub(crate) fn clipped([a, b]: [Vertex; 2], axis: usize, low: f64, high: f64) -> Option<[Vertex; 2]> {
    let (least, greatest, other) = (lesser(a[axis], b[axis]), greater(a[axis], b[axis]), 1 - axis);
    if least >= high || greatest < low || greatest == low && least < low {
        return None;
    }
    Some([a, b].map(|mut end| {
        let border = end[axis].clamp(low, high);
        if border != end[axis] {
            // From the nearer end, for precision.
            let from = if (a[axis] - border).abs() <= (b[axis] - border).abs() { a } else { b };
            let slope = (b[other] - a[other]) / (b[axis] - a[axis]);
            let crossing = from[other] + (border - from[axis]) * slope;
            let is_at_corner = (crossing - crossing.round()).abs() <= SNAP * slope.hypot(1.0);
            let crossing = if is_at_corner { crossing.round() } else { crossing };
            (end[axis], end[other]) = (border, crossing.clamp(lesser(a[other], b[other]), greater(a[other], b[other])));
        }
        end
    }))
}

/// The cells that edges are to add to, and whether any edge leaves them.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub window: Window,
    pub needs_clipping: bool,
}

impl Target {
    /// The part of an edge within the window; and the part left of it, pressed onto its left border.
    #[inline(never)]
    fn clip(self, edge: [Vertex; 2]) -> [Option<[Vertex; 2]>; 2] {
        let [top, bottom, left, right] =
            [self.window.top, self.window.bottom, self.window.left, self.window.right].map(|side| side as f64);
        let Some(edge) = clipped(edge, 1, top, bottom) else { return [None; 2] };
        let pressed = clipped(edge, 0, f64::NEG_INFINITY, left).map(|part| part.map(|[_, y]| [left, y]));
        // A cut may have left a level piece on the window's last border.
        [clipped(edge, 0, left, right), pressed].map(|part| part.filter(|[upper, _]| upper[1] < bottom))
    }

    /// Adds the signed area between a ring's edge and the right side of the window.
    #[inline(always)]
    pub fn add_area(self, edge: &[Vertex; 2], cells: &mut impl Additions) {
        let (top, bottom, sign) = downward(edge);
        if top[1] == bottom[1] {
            return;
        }
        let mut parts = if self.needs_clipping { self.clip([top, bottom]) } else { [Some([top, bottom]), None] };
        while let Some([top, bottom]) = parts[0].take().or_else(|| parts[1].take()) {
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
    pub fn add_centres(self, edge: &[Vertex; 2], cells: &mut impl Additions) {
        let (([x0, y0], [x1, y1], sign), window) = (downward(edge), self.window);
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
    pub fn add_length(self, edge: &[Vertex; 2], grid: Option<&Grid>, cells: &mut impl Additions) {
        let (top, bottom, _) = downward(edge);
        let (width, height) = ((bottom[0] - top[0]).abs(), bottom[1] - top[1]);
        let per_cell = grid.map(|grid| grid.length(bottom[0] - top[0], height) / greater(width, height));
        let Some([top, bottom]) = (if self.needs_clipping { self.clip([top, bottom])[0] } else { Some([top, bottom]) })
        else {
            return;
        };
        walk(
            top,
            bottom,
            #[inline(always)]
            |piece| {
                let extent = if width > height { piece.width } else { piece.height };
                if extent > 0.0 {
                    cells.add(piece.row, piece.col, per_cell.map_or(1.0, |per_cell| per_cell * extent), 0.0);
                }
            },
        );
    }
}
