//! A shape in cell space, with its paths sorted by what they act as there.

use std::ops::Range;

use super::Rule;
use super::edges::{Additions, NO_AREA, Target, Weights};
use super::frame::Frame;
use crate::model::grid::{Bounds, Grid, bounds_of, cell_of, cells_of, snap};
use crate::model::shape::{Role, Shape, Vertex, signed_area};
use crate::model::window::Window;

/// A polygon thinner than this on average, in cells, is a line that rounding has given some area.
const NO_THICKNESS: f64 = 1e-8;

#[derive(Default)]
pub(super) struct Paths {
    /// Snapped. A shape that wraps is here once for each shift.
    pub vertices: Vec<Vertex>,
    pub rings: Vec<Range<usize>>,
    pub lines: Vec<Range<usize>>,
    pub points: Vec<Range<usize>>,
}

impl Paths {
    /// Replaces the paths with those of `shape` under each of `shifts`, and returns the cells of their box.
    #[inline(always)]
    pub fn project(&mut self, shape: &Shape, frame: &Frame, shifts: &[f64]) -> Window {
        self.vertices.clear();
        self.rings.clear();
        self.lines.clear();
        self.points.clear();
        let (grid, mut hull) = (frame.grid, Window::default());
        for shift in shifts.iter().filter(|_| !shape.vertices.is_empty()) {
            let start = self.vertices.len();
            self.vertices.extend_from_slice(&shape.vertices);
            for vertex in &mut self.vertices[start..] {
                let [col, row] = grid.to_cell_space([vertex[0] + shift, vertex[1]]);
                *vertex = [snap(col), snap(row)];
            }
            let bounds = bounds_of(&self.vertices[start..]);
            if shifts.len() == 1 || !cells_of(bounds).intersection(frame.window).is_empty() {
                hull = hull.hull(cells_of(bounds));
                self.sort(shape, start, bounds);
            }
        }
        hull
    }

    #[inline(always)]
    fn sort(&mut self, shape: &Shape, mut start: usize, bounds: Bounds) {
        let (mut has_area, is_solid) = (false, self.has_solid_shell(shape, start, bounds));
        for &(role, len) in &shape.paths {
            let (range, path) = (start..start + len, &self.vertices[start..start + len]);
            start += len;
            if role == Role::Shell {
                // A speck or sliver beside a real polygon must not make the shape mixed, and all its weights 1.
                has_area = is_solid && (shape.paths.len() == 1 || signed_area(path) != 0.0);
            }
            match role {
                Role::Shell | Role::Hole if has_area => self.rings.push(range),
                Role::Hole => {}
                Role::Shell | Role::Line if path.iter().any(|vertex| *vertex != path[0]) => self.lines.push(range),
                _ => self.points.push(range),
            }
        }
    }

    #[inline(always)]
    fn has_solid_shell(&self, shape: &Shape, mut start: usize, bounds: Bounds) -> bool {
        shape.paths.iter().any(|&(role, len)| {
            let path = &self.vertices[start..start + len];
            start += len;
            role == Role::Shell && encloses_area(path, if shape.paths.len() == 1 { bounds } else { bounds_of(path) })
        })
    }

    /// Whether there are parts of different dimensions.
    #[inline(always)]
    pub fn is_mixed(&self) -> bool {
        [&self.rings, &self.lines, &self.points].iter().filter(|paths| !paths.is_empty()).count() > 1
    }

    #[inline(always)]
    pub fn weights(&self, rule: Rule) -> Weights {
        match rule == Rule::Coverage && !self.is_mixed() {
            true if !self.rings.is_empty() => Weights::Fractions,
            true if !self.lines.is_empty() => Weights::Lengths,
            _ => Weights::Unit,
        }
    }

    #[inline(always)]
    pub fn add_rings(&self, target: Target, rule: Rule, cells: &mut impl Additions) {
        for ring in &self.rings {
            for edge in self.vertices[ring.clone()].array_windows() {
                match rule {
                    Rule::Center => target.add_centres(edge, cells),
                    _ => target.add_area(edge, cells),
                }
            }
        }
    }

    /// Adds the lines and the points.
    #[inline(always)]
    pub fn add_others(&self, target: Target, weights: Weights, grid: &Grid, cells: &mut impl Additions) {
        for line in &self.lines {
            for edge in self.vertices[line.clone()].array_windows() {
                target.add_length(edge, (weights == Weights::Lengths).then_some(grid), cells);
            }
        }
        let Window { top, bottom, left, right } = target.window;
        for &[col, row] in self.points.iter().flat_map(|points| &self.vertices[points.clone()]) {
            let (row, col) = (cell_of(row), cell_of(col));
            if (top..bottom).contains(&row) && (left..right).contains(&col) {
                cells.add(row, col, 1.0, 0.0);
            }
        }
    }
}

#[inline(always)]
fn encloses_area(ring: &[Vertex], [left, top, right, bottom]: Bounds) -> bool {
    let area = signed_area(ring).abs();
    // A speck must leave more than nothing in one of the four cells that it may straddle.
    area > 4.0 * NO_AREA && area > NO_THICKNESS * (right - left + bottom - top)
}
