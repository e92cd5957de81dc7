//! Where features fall on a grid: longitudes that wrap, and the cells that a `--bbox` leaves in play.

use std::ops::Range;
use std::sync::Arc;

use super::Span;
use crate::model::bend::Bend;
use crate::model::grid::{Bounds, Grid, SNAP, bounds_of, cells_of, holds, rounding_within, snap, whole};
use crate::model::shape::{Shape, Vertex};
use crate::model::surface::Surface;
use crate::model::window::{Window, merged};

const TURN: f64 = 360.0;
const ALL_SHIFTS: [f64; 3] = [0.0, -TURN, TURN];
/// A polygon thinner than this on average, in cells, cannot be measured cell by cell.
const NO_THICKNESS: f64 = 1e-8;

/// How a lon/lat raster lies on the Earth.
#[derive(Clone, Copy, Debug)]
struct Longitudes {
    /// A shape between these two needs no shift.
    west: f64,
    east: f64,
    cols_per_turn: i64,
    /// The last row's last border is a pole.
    ends_at_pole: bool,
}

impl Longitudes {
    fn of(grid: &Grid) -> Self {
        let [mut west, _, mut east, _] = grid.bounds();
        let [_, per_col, _, _, _, per_row] = grid.transform;
        // A cell size that was rounded must not make a turn one column too wide.
        let cols_per_turn = (TURN / per_col.abs() - 0.01).ceil() as i64;
        let margin = SNAP * per_col.abs();
        // Round the Earth, the last column's last border is the first border of another.
        let last_margin = if grid.cols >= cols_per_turn { -margin } else { margin };
        west -= if per_col > 0.0 { margin } else { last_margin };
        east += if per_col > 0.0 { last_margin } else { margin };
        let pole_row = grid.to_cell_space([0.0, 90f64.copysign(per_row)])[1];
        Self { west, east, cols_per_turn, ends_at_pole: snap(pole_row) == grid.rows as f64 }
    }
}

#[derive(Clone, Debug)]
enum Clip {
    /// The window says it all.
    Window,
    /// A box across the raster's seam: sorted runs of columns.
    Columns(Vec<Range<i64>>),
    /// A box on a rotated grid.
    Slanted(Bounds),
    /// A box in another CRS: the edges of its outline in cell space.
    Outline(Arc<[[Vertex; 2]]>),
    /// On a bent grid, the cells that have a place, and a centre in any bbox.
    Centres,
}

/// A grid, with the cells of it that take part in a query.
#[derive(Clone, Debug)]
pub(crate) struct Frame {
    pub grid: Grid,
    /// Around the cells that take part, on the raster or off it.
    pub(super) reach: Window,
    /// Around those on the raster.
    pub window: Window,
    /// [`NO_THICKNESS`], or more where the rounding of coordinates alone can make a polygon that thick.
    pub(super) least_thickness: f64,
    pub(super) bbox: Option<Bounds>,
    bend: Option<Arc<Bend>>,
    clip: Clip,
    longitudes: Option<Longitudes>,
}

impl Frame {
    /// Of any grid, given its bend if it has one. With a `bbox`, only cells whose centre lies in it take part.
    pub fn of(grid: Grid, bend: Option<&Arc<Bend>>, surface: Surface, bbox: Option<Bounds>) -> Self {
        let Some(bend) = bend else { return Self::new(grid, surface, bbox) };
        Self {
            grid,
            reach: Window::EVERYTHING,
            window: bbox.map_or(grid.window(), |bbox| bend.hull(bbox)),
            least_thickness: least_thickness(&grid),
            bbox,
            bend: Some(bend.clone()),
            clip: if bbox.is_none() && bend.is_complete() { Clip::Window } else { Clip::Centres },
            longitudes: None,
        }
    }

    /// The same of a regular grid.
    pub fn new(grid: Grid, surface: Surface, bbox: Option<Bounds>) -> Self {
        debug_assert!(!grid.is_bent(), "the frame of a bent grid needs its bend");
        let is_lon_lat = matches!(surface, Surface::LonLat { .. }) && grid.is_axis_aligned();
        let mut frame = Self {
            grid,
            reach: Window::EVERYTHING,
            window: grid.window(),
            least_thickness: least_thickness(&grid),
            bbox,
            bend: None,
            clip: Clip::Window,
            longitudes: is_lon_lat.then(|| Longitudes::of(&grid)),
        };
        let Some(bbox) = bbox else { return frame };
        let own = centres_in(grid.cell_space_bounds(bbox));
        let mut copies: Vec<Window> = frame.copies(bbox).skip(1).map(centres_in).collect();
        copies.retain(|copy| !copy.intersection(grid.window()).is_empty());
        frame.reach = copies.iter().fold(own, |reach, &copy| reach.hull(copy));
        frame.window = frame.reach.intersection(grid.window());
        if !grid.is_axis_aligned() {
            frame.clip = Clip::Slanted(bbox);
        } else if !copies.is_empty() {
            let runs = copies.iter().chain([&own]).map(|copy| copy.left..copy.right);
            frame.clip = Clip::Columns(merged(runs.collect()));
        }
        frame
    }

    /// The same grid with all its cells in play.
    pub fn without_bbox(&self) -> Self {
        let surface = if self.is_lon_lat() { Surface::WGS84 } else { Surface::Unknown };
        Self::of(self.grid, self.bend.as_ref(), surface, None)
    }

    #[inline]
    pub fn bend(&self) -> Option<&Bend> {
        self.bend.as_deref()
    }

    pub fn shared_bend(&self) -> Option<Arc<Bend>> {
        self.bend.clone()
    }

    /// A cell's coordinates.
    #[inline]
    pub fn centre(&self, row: i64, col: i64) -> [f64; 2] {
        self.grid.stated_centre(self.bend(), row, col)
    }

    /// Whether all within a box surely lies on the raster.
    pub fn surely_holds(&self, bounds: Bounds) -> bool {
        match self.bend() {
            Some(bend) => !bend.has_rim_in(bounds) && bend.cell_at([bounds[0], bounds[1]]).is_some(),
            None => {
                holds([0.0, 0.0, self.grid.cols as f64, self.grid.rows as f64], self.grid.cell_space_bounds(bounds))
            }
        }
    }

    /// Only cells whose centre lies in `outline` take part. It is a bbox that has been carried to the grid's CRS.
    pub fn within(grid: Grid, surface: Surface, outline: &Shape) -> Self {
        let mut frame = Self::new(grid, surface, None);
        let mut edges = Vec::new();
        let mut reach = Window::default();
        for (_, ring) in outline.paths() {
            for shift in frame.shifts(bounds_of(ring)) {
                let ring = Vec::from_iter(ring.iter().map(|&[x, y]| grid.to_cell_space([x + shift, y])));
                let cells = centres_in(bounds_of(&ring));
                if *shift == 0.0 || !cells.intersection(grid.window()).is_empty() {
                    edges.extend(ring.iter().zip(ring.iter().cycle().skip(1)).map(|(&from, &to)| [from, to]));
                    reach = reach.hull(cells);
                }
            }
        }
        (frame.reach, frame.window, frame.clip) =
            (reach, reach.intersection(grid.window()), Clip::Outline(edges.into()));
        frame
    }

    pub fn has_bbox(&self) -> bool {
        self.bbox.is_some() || matches!(self.clip, Clip::Outline(_))
    }

    /// Whether all the cells of a window take part.
    pub fn has_in_play(&self, cells: Window) -> bool {
        let has_row = |row: i64| {
            let mut spans = vec![Span { row, left: cells.left, right: cells.right, weight: 1.0 }];
            self.trim(&mut spans);
            spans.iter().any(|span| (span.left, span.right) == (cells.left, cells.right))
        };
        cells.intersection(self.window) == cells && (self.is_rectangular() || cells.rows().all(has_row))
    }

    /// The same grid and bbox, with the cells off the raster in play too. On a lon/lat raster, those are one turn of
    /// columns with the raster in their middle, so that each place has one cell however its longitude is written.
    pub fn beyond_raster(&self) -> Self {
        let mut frame = self.clone();
        if let (Some(span), Some(turn)) = (&mut frame.longitudes, self.turn()) {
            let turn = turn.round() as i64;
            let first = (self.grid.cols - turn).min(0) / 2;
            frame.reach = Window::new(self.reach.rows(), first..(first + turn).max(self.grid.cols));
            // Every shape is now tried at every shift.
            span.west = f64::INFINITY;
            if let Some(bbox) = self.bbox {
                let copies = frame.copies(bbox).map(centres_in).filter(|copy| !copy.is_empty());
                frame.clip = Clip::Columns(merged(copies.map(|copy| copy.left..copy.right).collect()));
            }
        }
        frame.window = frame.reach;
        frame
    }

    /// How many columns go round the Earth, if x is a longitude.
    pub fn turn(&self) -> Option<f64> {
        self.is_lon_lat().then(|| TURN / self.grid.transform[1].abs())
    }

    /// Whether the cells of every box within `bounds` lie between its corners, cut to the window.
    pub fn is_plain_for(&self, bounds: Bounds) -> bool {
        let misses = |copy| cells_of(copy).intersection(self.grid.window()).is_empty();
        let is_one_turn_at_most = self.longitudes.is_none_or(|span| self.grid.cols <= span.cols_per_turn);
        let never_wraps =
            self.shifts(bounds).len() == 1 || is_one_turn_at_most && self.copies(bounds).skip(1).all(misses);
        let own = self.grid.cell_space_bounds(bounds);
        let misses_pole = self.cells_of(own) == cells_of(own);
        self.grid.is_axis_aligned() && self.is_rectangular() && never_wraps && misses_pole
    }

    /// Whether all the cells of the window take part.
    pub fn is_rectangular(&self) -> bool {
        matches!(self.clip, Clip::Window)
    }

    /// What to add to the longitudes of a shape with this box: one that reaches past the raster is also
    /// tried a turn to either side.
    #[inline(always)]
    pub fn shifts(&self, [west, _, east, _]: Bounds) -> &'static [f64] {
        match self.longitudes {
            Some(span) if west < span.west || east > span.east => &ALL_SHIFTS,
            _ => &[0.0],
        }
    }

    /// The window for a shape with these shifts. If it wraps, that is one turn wide at most, so that no place
    /// counts twice.
    pub(super) fn window_for(&self, shifts: &[f64]) -> Window {
        match self.longitudes {
            Some(span) if shifts.len() > 1 => {
                Window { right: self.window.right.min(span.cols_per_turn), ..self.window }
            }
            _ => self.window,
        }
    }

    /// The raster's last border, if it is a pole. What lies on it belongs to the last row.
    pub fn pole_row(&self) -> Option<f64> {
        self.longitudes.filter(|span| span.ends_at_pole).map(|_| self.grid.rows as f64)
    }

    /// The cells from the one that holds a cell-space box's first corner to the one that holds its last.
    #[inline(always)]
    pub(super) fn cells_of(&self, [left, top, right, bottom]: Bounds) -> Window {
        let off_pole = |row: f64| if self.pole_row().is_some_and(|pole| snap(row) == pole) { row - 0.5 } else { row };
        cells_of([left, off_pole(top), right, off_pole(bottom)])
    }

    pub fn is_lon_lat(&self) -> bool {
        self.longitudes.is_some() || self.bend().is_some_and(Bend::is_lon_lat)
    }

    /// A box in cell space, under each of its shifts.
    fn copies(&self, [x0, y0, x1, y1]: Bounds) -> impl Iterator<Item = Bounds> {
        self.shifts([x0, y0, x1, y1])
            .iter()
            .map(move |shift| self.grid.cell_space_bounds([x0 + shift, y0, x1 + shift, y1]))
    }

    /// A window around every cell in play that anything within `bounds` can select.
    pub fn hull(&self, bounds: Bounds) -> Window {
        if let Some(bend) = self.bend() {
            return bend.hull(bounds).intersection(self.window);
        }
        let mut hull = Window::default();
        for copy in self.copies(bounds) {
            hull = hull.hull(self.cells_of(copy).intersection(self.window));
        }
        hull
    }

    /// The row and column of the cell that holds a point, if it is on the raster.
    pub fn cell_at(&self, [x, y]: [f64; 2]) -> Option<(i64, i64)> {
        if let Some(bend) = self.bend() {
            return bend.cell_at([x, y]);
        }
        let mut cells = self.copies([x, y, x, y]).map(|copy| self.cells_of(copy)).map(|cell| (cell.top, cell.left));
        cells.find(|&(row, col)| self.grid.window().holds(row, col))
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
            Clip::Outline(edges) => {
                let mut kept = Vec::new();
                for in_row in spans.chunk_by(|a, b| a.row == b.row) {
                    let runs = cols_within(edges, in_row[0].row);
                    kept.extend(in_row.iter().flat_map(|&span| runs.iter().map(move |run| cut(span, run))));
                }
                *spans = kept;
            }
            Clip::Slanted(bbox) => {
                spans.iter_mut().for_each(|span| *span = cut(*span, &self.slanted_cols(bbox, span.row)))
            }
            Clip::Centres => *spans = self.runs_in_play(spans),
        }
        spans.retain(|span| span.left < span.right);
    }

    /// Whether a cell of a bent grid has a place, and a centre in any bbox.
    fn has_centre_in_play(&self, row: i64, col: i64) -> bool {
        let reach = [1, 5].map(|term| SNAP * self.grid.transform[term].abs());
        self.bend().is_some_and(|bend| match self.bbox {
            Some(bbox) => bend.has_centre_in((row, col), bbox, reach),
            None => bend.centre(row, col).is_some(),
        })
    }

    fn runs_in_play(&self, spans: &[Span]) -> Vec<Span> {
        let mut runs = Vec::new();
        for &span in spans {
            let mut left = span.left;
            for right in
                (span.left..span.right).filter(|&col| !self.has_centre_in_play(span.row, col)).chain([span.right])
            {
                runs.push(Span { left, right, ..span });
                left = right + 1;
            }
        }
        runs
    }

    fn slanted_cols(&self, bbox: &Bounds, row: i64) -> Range<i64> {
        let origin = self.grid.to_coordinates([0.0, row as f64 + 0.5]);
        let mut first = f64::NEG_INFINITY;
        let mut last = f64::INFINITY;
        for (axis, per_col) in [self.grid.transform[1], self.grid.transform[4]].into_iter().enumerate() {
            let low = bbox[axis] - origin[axis];
            let high = bbox[axis + 2] - origin[axis];
            if per_col != 0.0 {
                first = first.max(f64::min(low / per_col, high / per_col));
                last = last.min(f64::max(low / per_col, high / per_col));
            } else if low > 0.0 || high < 0.0 {
                return 0..0;
            }
        }
        let cols = centres_in([first, 0.0, last, 0.0]);
        cols.left..cols.right
    }
}

fn least_thickness(grid: &Grid) -> f64 {
    NO_THICKNESS.max(rounding_within(grid.bounds()) / grid.cell_area().sqrt())
}

/// The runs of a row's columns whose centres lie within an outline, by the even-odd rule.
fn cols_within(edges: &[[Vertex; 2]], row: i64) -> Vec<Range<i64>> {
    let centre = row as f64 + 0.5;
    let crossing = edges.iter().filter(|[from, to]| (from[1] <= centre) != (to[1] <= centre));
    let mut cols =
        Vec::from_iter(crossing.map(|[from, to]| from[0] + (to[0] - from[0]) * (centre - from[1]) / (to[1] - from[1])));
    cols.sort_unstable_by(f64::total_cmp);
    let runs = cols.as_chunks().0.iter().map(|&[first, last]| centres_in([first, 0.0, last, 0.0]));
    merged(runs.map(|run| run.left..run.right).collect())
}

/// The cells whose centres lie in a cell-space box or on its sides.
fn centres_in([x0, y0, x1, y1]: Bounds) -> Window {
    let between = |low, high| whole((snap(low) - 0.5).ceil())..whole((snap(high) - 0.5).floor()) + 1;
    Window::new(between(y0, y1), between(x0, x1))
}
