//! Where features fall on a grid: longitudes that wrap, and the cells that a `--bbox` leaves in play.

use std::ops::Range;

use super::Span;
use crate::model::grid::{Bounds, Grid, SNAP, cell_of, cells_of, snap, whole};
use crate::model::surface::Surface;
use crate::model::window::Window;

const TURN: f64 = 360.0;

/// The longitudes that a lon/lat raster spans, give or take the snapping distance.
#[derive(Clone, Copy, Debug)]
struct Longitudes {
    west: f64,
    east: f64,
    cols_per_turn: i64,
}

#[derive(Clone, Debug)]
enum Clip {
    /// The window says it all.
    Window,
    /// A box across the raster's seam: sorted runs of columns.
    Columns(Vec<Range<i64>>),
    /// A box on a rotated grid.
    Slanted(Bounds),
}

#[derive(Clone, Debug)]
pub(crate) struct Frame {
    pub grid: Grid,
    /// Around the cells that take part, on the raster or off it.
    pub(super) reach: Window,
    /// Around those on the raster.
    pub window: Window,
    clip: Clip,
    longitudes: Option<Longitudes>,
}

impl Frame {
    /// With a `bbox`, only cells whose centre lies in it take part.
    pub fn new(grid: Grid, surface: Surface, bbox: Option<Bounds>) -> Self {
        let longitudes = (matches!(surface, Surface::LonLat { .. }) && grid.is_axis_aligned()).then(|| {
            let ([west, _, east, _], cell) = (grid.bounds(), grid.transform[1].abs());
            // A cell size that was rounded must not make a turn one column too wide.
            let cols_per_turn = (TURN / cell - 0.01).ceil() as i64;
            Longitudes { west: west - SNAP * cell, east: east + SNAP * cell, cols_per_turn }
        });
        let mut frame = Self { grid, reach: Window::EVERYTHING, window: grid.window(), clip: Clip::Window, longitudes };
        let Some(bbox) = bbox else { return frame };
        let own = centres_in(grid.cell_space_bounds(bbox));
        let mut copies: Vec<Window> = frame.copies(bbox).skip(1).map(centres_in).collect();
        copies.retain(|copy| !copy.intersection(grid.window()).is_empty());
        frame.reach = copies.iter().fold(own, |reach, &copy| reach.hull(copy));
        frame.window = frame.reach.intersection(grid.window());
        if !grid.is_axis_aligned() {
            frame.clip = Clip::Slanted(bbox);
        } else if !copies.is_empty() {
            let mut runs: Vec<_> = copies.iter().chain([&own]).map(|copy| copy.left..copy.right).collect();
            runs.sort_by_key(|run| run.start);
            runs.dedup_by(|next, run| (next.start <= run.end).then(|| run.end = run.end.max(next.end)).is_some());
            frame.clip = Clip::Columns(runs);
        }
        frame
    }

    /// Whether the cells of every box within `bounds` lie between its corners, cut to the window.
    pub fn is_plain_for(&self, bounds: Bounds) -> bool {
        let misses = |copy| cells_of(copy).intersection(self.grid.window()).is_empty();
        let is_one_turn_at_most = self.longitudes.is_none_or(|span| self.grid.cols <= span.cols_per_turn);
        let never_wraps =
            self.shifts(bounds).len() == 1 || is_one_turn_at_most && self.copies(bounds).skip(1).all(misses);
        self.grid.is_axis_aligned() && self.is_rectangular() && never_wraps
    }

    /// Whether a feature falls on the same cells of both, given the same bbox.
    pub fn places_as(&self, other: &Self) -> bool {
        self.grid == other.grid && self.is_lon_lat() == other.is_lon_lat()
    }

    /// Whether all the cells of the window take part.
    pub fn is_rectangular(&self) -> bool {
        matches!(self.clip, Clip::Window)
    }

    /// What to add to the longitudes of a shape with this box: one that reaches past the raster is also
    /// tried a turn to either side.
    #[inline(always)]
    pub(super) fn shifts(&self, [west, _, east, _]: Bounds) -> &'static [f64] {
        match self.longitudes {
            Some(span) if west < span.west || east > span.east => &[0.0, -TURN, TURN],
            _ => &[0.0],
        }
    }

    /// The window for a shape that wraps. It is one turn wide at most, so that no place counts twice.
    pub(super) fn wrapped_window(&self) -> Window {
        let right = self.longitudes.map_or(self.window.right, |span| self.window.right.min(span.cols_per_turn));
        Window { right, ..self.window }
    }

    pub fn is_lon_lat(&self) -> bool {
        self.longitudes.is_some()
    }

    /// A box in cell space, under each of its shifts.
    fn copies(&self, [x0, y0, x1, y1]: Bounds) -> impl Iterator<Item = Bounds> {
        self.shifts([x0, y0, x1, y1])
            .iter()
            .map(move |shift| self.grid.cell_space_bounds([x0 + shift, y0, x1 + shift, y1]))
    }

    /// A window around every cell in play that anything within `bounds` can select.
    pub fn hull(&self, bounds: Bounds) -> Window {
        self.copies(bounds).fold(Window::default(), |hull, copy| hull.hull(cells_of(copy).intersection(self.window)))
    }

    /// The cell that holds a point, if it is on the raster.
    pub fn cell_at(&self, [x, y]: [f64; 2]) -> Option<(i64, i64)> {
        let mut cells = self.copies([x, y, x, y]).map(|[col, row, ..]| (cell_of(row), cell_of(col)));
        cells.find(|(row, col)| (0..self.grid.rows).contains(row) && (0..self.grid.cols).contains(col))
    }

    /// Cuts spans that lie in the window down to the cells that take part.
    pub fn trim(&self, spans: &mut Vec<Span>) {
        let cut = |span: Span, cols: &Range<i64>| Span {
            left: span.left.max(cols.start),
            right: span.right.min(cols.end),
            ..span
        };
        match &self.clip {
            Clip::Window => return,
            Clip::Columns(runs) => {
                *spans = spans.iter().flat_map(|&span| runs.iter().map(move |run| cut(span, run))).collect()
            }
            Clip::Slanted(bbox) => {
                spans.iter_mut().for_each(|span| *span = cut(*span, &self.slanted_cols(bbox, span.row)))
            }
        }
        spans.retain(|span| span.left < span.right);
    }

    fn slanted_cols(&self, bbox: &Bounds, row: i64) -> Range<i64> {
        let (origin, t) = (self.grid.to_coordinates([0.0, row as f64 + 0.5]), &self.grid.transform);
        let (mut first, mut last) = (f64::NEG_INFINITY, f64::INFINITY);
        for (axis, per_col) in [t[1], t[4]].into_iter().enumerate() {
            let [low, high] = [bbox[axis], bbox[axis + 2]].map(|side| side - origin[axis]);
            if per_col != 0.0 {
                let (a, b) = (low / per_col, high / per_col);
                (first, last) = (first.max(a.min(b)), last.min(a.max(b)));
            } else if low > 0.0 || high < 0.0 {
                return 0..0;
            }
        }
        let cols = centres_in([first, 0.0, last, 0.0]);
        cols.left..cols.right
    }
}

/// The cells whose centres lie in a cell-space box or on its sides.
fn centres_in([x0, y0, x1, y1]: Bounds) -> Window {
    let between = |low, high| whole((snap(low) - 0.5).ceil())..whole((snap(high) - 0.5).floor()) + 1;
    Window::new(between(y0, y1), between(x0, x1))
}
