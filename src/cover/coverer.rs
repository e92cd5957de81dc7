//! Applies the cell rules to whole features.

use std::ops::Range;

use super::accumulator::{Accumulator, NO_AREA, Weights};
use super::frame::Frame;
use super::{Rule, Span, edges};
use crate::model::grid::{NO_BOUNDS, bounds_of, cell_of, cells_of, snap};
use crate::model::shape::{Role, Shape, Vertex, signed_area};
use crate::model::window::Window;
use crate::support::cpu::tuned;

/// A polygon thinner than this on average, in cells, is a line that rounding has given some area.
const NO_THICKNESS: f64 = 1e-8;

/// One thread's working memory for covering shapes on one frame.
pub(crate) struct Coverer<'f> {
    pub(super) frame: &'f Frame,
    /// In cell space, and snapped. A shape that wraps is here once for each shift.
    pub(super) vertices: Vec<Vertex>,
    /// The paths, by what they act as on this grid.
    pub(super) rings: Vec<Range<usize>>,
    pub(super) lines: Vec<Range<usize>>,
    pub(super) points: Vec<Range<usize>>,
    cells: Accumulator,
    pub(super) spans: Vec<Span>,
}

impl<'f> Coverer<'f> {
    pub fn new(frame: &'f Frame) -> Self {
        let (rings, lines, points) = Default::default();
        Self { frame, vertices: Vec::new(), rings, lines, points, cells: Accumulator::default(), spans: Vec::new() }
    }

    /// The cells of the raster that `shape` selects, among those that take part.
    pub fn cover(&mut self, shape: &Shape, rule: Rule) -> &[Span] {
        tuned!({
            let (shifts, window) = self.placements(shape);
            let cells = self.project(shape, shifts);
            self.fill(cells.intersection(window), rule);
        });
        &self.spans
    }

    /// The same for the shape's bounding box, with the number of cells that the whole box has.
    pub fn cover_box(&mut self, shape: &Shape) -> (&[Span], u64) {
        let (shifts, window) = self.placements(shape);
        let boxes: Vec<Window> = shifts.iter().map(|&shift| self.project(shape, &[shift])).collect();
        let hull = boxes.iter().fold(Window::default(), |hull, cells| hull.hull(cells.intersection(window)));
        self.spans.clear();
        if !hull.is_empty() {
            self.cells.start(hull);
            for cells in boxes.iter().map(|cells| cells.intersection(window)).filter(|cells| !cells.is_empty()) {
                (cells.top..cells.bottom).for_each(|row| self.cells.add_run(row, cells.left, cells.right));
            }
            self.cells.sweep(Weights::Unit, &mut self.spans);
            self.frame.trim(&mut self.spans);
        }
        (&self.spans, boxes[0].height().saturating_mul(boxes[0].width()) as u64)
    }

    #[inline(always)]
    fn placements(&self, shape: &Shape) -> (&'static [f64], Window) {
        let shifts = self.frame.shifts(if self.frame.is_lon_lat() { bounds_of(&shape.vertices) } else { NO_BOUNDS });
        (shifts, if shifts.len() > 1 { self.frame.wrapped_window() } else { self.frame.window })
    }

    /// Takes the shape to cell space, sorts its paths by what they act as, and returns the cells of its box.
    #[inline(always)]
    pub(super) fn project(&mut self, shape: &Shape, shifts: &[f64]) -> Window {
        let grid = self.frame.grid;
        self.vertices.clear();
        self.rings.clear();
        self.lines.clear();
        self.points.clear();
        let mut hull = Window::default();
        for shift in shifts.iter().filter(|_| !shape.vertices.is_empty()) {
            let mut start = self.vertices.len();
            self.vertices.extend_from_slice(&shape.vertices);
            for vertex in &mut self.vertices[start..] {
                let [col, row] = grid.to_cell_space([vertex[0] + shift, vertex[1]]);
                *vertex = [snap(col), snap(row)];
            }
            let cells = cells_of(bounds_of(&self.vertices[start..]));
            if shifts.len() > 1 && cells.intersection(self.frame.window).is_empty() {
                continue;
            }
            hull = hull.hull(cells);
            let mut has_area = false;
            for &(role, len) in &shape.paths {
                let (range, path) = (start..start + len, &self.vertices[start..start + len]);
                start += len;
                has_area = if role == Role::Shell { encloses_area(path) } else { has_area };
                match role {
                    Role::Shell | Role::Hole if has_area => self.rings.push(range),
                    Role::Hole => {}
                    Role::Shell | Role::Line if path.iter().any(|vertex| *vertex != path[0]) => self.lines.push(range),
                    _ => self.points.push(range),
                }
            }
        }
        hull
    }

    /// Sets the spans to those of the projected shape within `window`.
    #[inline(always)]
    pub(super) fn fill(&mut self, window: Window, rule: Rule) {
        self.spans.clear();
        if window.is_empty() {
            return;
        }
        let is_weighted = rule == Rule::Coverage && !self.is_mixed();
        let Self { vertices, cells, spans, .. } = self;
        cells.start(window);
        if !self.rings.is_empty() {
            for ring in &self.rings {
                for edge in vertices[ring.clone()].windows(2) {
                    match rule {
                        Rule::Center => edges::add_centres(edge[0], edge[1], window, cells),
                        _ => edges::add_area(edge[0], edge[1], window, cells),
                    }
                }
            }
            cells.sweep(if is_weighted { Weights::Fractions } else { Weights::Unit }, spans);
        }
        if !(self.lines.is_empty() && self.points.is_empty()) {
            spans.iter().for_each(|span| cells.add_run(span.row, span.left, span.right));
            let measure = (is_weighted && self.points.is_empty()).then_some(&self.frame.grid);
            for line in &self.lines {
                for edge in vertices[line.clone()].windows(2) {
                    edges::add_length(edge[0], edge[1], measure, window, cells);
                }
            }
            for &[col, row] in self.points.iter().flat_map(|points| &vertices[points.clone()]) {
                let (row, col) = (cell_of(row), cell_of(col));
                if (window.top..window.bottom).contains(&row) && (window.left..window.right).contains(&col) {
                    cells.add(row, col, 1.0, 0.0);
                }
            }
            cells.sweep(if measure.is_some() { Weights::Lengths } else { Weights::Unit }, spans);
        }
        self.frame.trim(spans);
    }

    /// Whether the projected shape has parts of different dimensions.
    #[inline(always)]
    pub(super) fn is_mixed(&self) -> bool {
        [&self.rings, &self.lines, &self.points].iter().filter(|paths| !paths.is_empty()).count() > 1
    }
}

#[inline(always)]
fn encloses_area(ring: &[Vertex]) -> bool {
    let (area, [left, top, right, bottom]) = (signed_area(ring).abs(), bounds_of(ring));
    // A speck must leave more than nothing in one of the four cells that it may straddle.
    area > 4.0 * NO_AREA && area > NO_THICKNESS * (right - left + bottom - top)
}
