//! A shape in cell space, with the parts that a rule takes sorted by what they act as there.

use std::ops::Range;

use super::Rule;
use super::cut::{Cutter, Grain};
use super::edges::{Additions, NO_AREA, Weights, add_centres, add_line};
use super::frame::Frame;
use crate::model::grid::{Bounds, Grid, bounds_of, snap, whole};
use crate::model::shape::{Role, Shape, Vertex, length, signed_area};
use crate::model::window::Window;
use crate::support::cpu::tuned;

/// What the weights of a shape with no area or length at all add up to: lost beside any true weight, and yet far
/// from underflow when squared.
const TOKEN_WEIGHT: f64 = 1.0 / (1u128 << 100) as f64;

#[derive(Default)]
pub(crate) struct Paths {
    /// Snapped, unless the grid is bent. A shape that wraps is here once for each shift.
    pub vertices: Vec<Vertex>,
    /// How many of those shifts bring it onto the frame.
    pub copies: usize,
    pub rule: Rule,
    pub(super) weights: Weights,
    /// The weight of a point, or of a line one CRS unit long. It is 1 unless they stand in for collapsed parts.
    pub unit_weight: f64,
    /// The weights add up to [`TOKEN_WEIGHT`], which stands for 0.
    pub is_weightless: bool,
    /// Points that share a cell add up.
    pub(super) counts_each_point: bool,
    rings: Vec<Range<usize>>,
    lines: Vec<Range<usize>>,
    points: Vec<Range<usize>>,
}

impl Paths {
    /// Replaces the paths with those of `shape` under each of `shifts`, and returns the cells of their box.
    pub(super) fn project(&mut self, shape: &Shape, rule: Rule, frame: &Frame, shifts: &[f64]) -> Window {
        self.vertices.clear();
        self.rings.clear();
        self.lines.clear();
        self.points.clear();
        self.copies = 0;
        self.rule = rule;
        let main_dimension = shape.main_dimension();
        let least_dimension = if rule == Rule::Touched { 0 } else { main_dimension };
        let mut hull = Window::default();
        tuned!({
            for &shift in shifts.iter().filter(|_| !shape.vertices.is_empty()) {
                let start = self.vertices.len();
                if frame.grid.is_bent() {
                    self.vertices.extend(shape.vertices.iter().map(|&vertex| frame.grid.to_cell_space(vertex)));
                } else {
                    self.push_snapped(&shape.vertices, frame.grid, shift);
                }
                let bounds = bounds_of(&self.vertices[start..]);
                let cells = frame.cells_of(bounds);
                if shifts.len() == 1 || !cells.intersection(frame.window).is_empty() {
                    hull = hull.hull(cells);
                    self.copies += 1;
                    self.sort_parts(shape, least_dimension, start, bounds, frame);
                }
            }
        });
        if rule != Rule::Touched {
            self.drop_collapsed_beside_sound();
        }
        if let Some(pole) = frame.pole_row() {
            self.move_off_pole(pole);
        }
        self.choose_weights(shape, main_dimension, &frame.grid);
        hull
    }

    pub fn rings(&self) -> impl Iterator<Item = &[Vertex]> {
        self.rings.iter().map(|ring| &self.vertices[ring.clone()])
    }

    pub fn lines(&self) -> impl Iterator<Item = &[Vertex]> {
        self.lines.iter().map(|line| &self.vertices[line.clone()])
    }

    pub fn points(&self) -> impl Iterator<Item = &Vertex> {
        self.points.iter().flat_map(|points| &self.vertices[points.clone()])
    }

    /// On a bent grid, the same paths in the coordinates of the shape that was projected.
    pub(super) fn rings_of<'s>(&self, shape: &'s Shape) -> impl Iterator<Item = &'s [Vertex]> {
        self.rings.iter().map(|ring| &shape.vertices[ring.clone()])
    }

    pub(super) fn lines_of<'s>(&self, shape: &'s Shape) -> impl Iterator<Item = &'s [Vertex]> {
        self.lines.iter().map(|line| &shape.vertices[line.clone()])
    }

    pub(super) fn points_of<'s>(&self, shape: &'s Shape) -> impl Iterator<Item = &'s Vertex> {
        self.points.iter().flat_map(|points| &shape.vertices[points.clone()])
    }

    #[inline(always)]
    fn push_snapped(&mut self, vertices: &[Vertex], grid: Grid, shift: f64) {
        let start = self.vertices.len();
        self.vertices.extend_from_slice(vertices);
        for vertex in &mut self.vertices[start..] {
            let [col, row] = grid.to_cell_space([vertex[0] + shift, vertex[1]]);
            *vertex = [snap(col), snap(row)];
        }
    }

    /// Lists the parts of the copy of `shape` whose vertices begin at `start` and lie within `bounds`.
    #[inline(always)]
    fn sort_parts(&mut self, shape: &Shape, least_dimension: u8, mut start: usize, bounds: Bounds, frame: &Frame) {
        for part in shape.paths.chunk_by(|_, next| next.0 == Role::Hole) {
            let role = part[0].0;
            let len: usize = part.iter().map(|path| path.1).sum();
            if role.dimension() < least_dimension {
                start += len;
                continue;
            }
            // A polygon that holds no centre selects nothing, however thin it is.
            let is_solid = role.is_ring()
                && (self.rule == Rule::Center || {
                    let vertices = &self.vertices[start..start + len];
                    let bounds = if part.len() == shape.paths.len() { bounds } else { bounds_of(vertices) };
                    is_measurable(polygon_area(part, vertices), bounds, frame)
                });
            for &(_, len) in part {
                let range = start..start + len;
                let path = &self.vertices[range.clone()];
                if is_solid {
                    self.rings.push(range);
                } else if role == Role::Points {
                    self.points.push(range);
                } else if path.iter().any(|vertex| *vertex != path[0]) {
                    self.lines.push(range);
                } else {
                    self.points.push(start..start + 1);
                }
                start += len;
            }
        }
    }

    fn drop_collapsed_beside_sound(&mut self) {
        if !self.rings.is_empty() {
            self.lines.clear();
        }
        if !self.rings.is_empty() || !self.lines.is_empty() {
            self.points.clear();
        }
    }

    /// No cell lies beyond a pole, so the last row takes the lines and points on it.
    fn move_off_pole(&mut self, pole: f64) {
        for path in self.lines.iter().chain(&self.points) {
            for vertex in self.vertices[path.clone()].iter_mut().filter(|vertex| vertex[1] == pole) {
                vertex[1] = pole.next_down();
            }
        }
    }

    /// A weight never changes its unit: where lines or points stand in for main parts that have all collapsed,
    /// they share out the true area or length of those parts.
    fn choose_weights(&mut self, shape: &Shape, main_dimension: u8, grid: &Grid) {
        self.unit_weight = 1.0;
        self.is_weightless = false;
        if main_dimension == 0 && self.counts_each_point {
            self.weights = Weights::Sums;
        } else if self.rule != Rule::Coverage || main_dimension == 0 || self.copies == 0 {
            self.weights = Weights::Unit;
        } else if !self.rings.is_empty() {
            self.weights = Weights::Fractions;
        } else {
            self.weights = Weights::Sums;
            if main_dimension == 2 || self.lines.is_empty() {
                let truth = if main_dimension == 2 { true_area(shape) / grid.cell_area() } else { true_length(shape) };
                self.is_weightless = truth < TOKEN_WEIGHT;
                self.unit_weight = truth.max(TOKEN_WEIGHT) * self.copies as f64 / self.length_or_points(grid);
            }
        }
    }

    fn length_or_points(&self, grid: &Grid) -> f64 {
        let edges = self.lines().flat_map(|line| line.array_windows());
        let length: f64 = edges.map(|[from, to]| grid.length(to[0] - from[0], to[1] - from[1])).sum();
        length + self.points.len() as f64
    }

    /// Whether the outline has at least this many pieces, roughly.
    pub(super) fn has_pieces(&self, count: f64) -> bool {
        let edges = self.rings().chain(self.lines()).flat_map(|path| path.array_windows());
        self.vertices.len() as f64 >= count || edges.map(|[from, to]| (to[1] - from[1]).abs()).sum::<f64>() >= count
    }

    pub(super) fn add_centres(&self, window: Window, cells: &mut impl Additions) {
        tuned!({
            for ring in self.rings() {
                for edge in ring.array_windows() {
                    add_centres(edge, window, cells);
                }
            }
        });
    }

    #[inline(always)]
    pub(super) fn add_lines_and_points(
        &self,
        cutter: &mut Cutter,
        window: Window,
        grid: &Grid,
        cells: &mut impl Additions,
    ) {
        let is_weighted = self.weights == Weights::Sums;
        let weight = |width, height| if is_weighted { self.unit_weight * grid.length(width, height) } else { 1.0 };
        for line in self.lines() {
            cutter.cut(line, window, Grain::Cells, &mut |stretch| add_line(stretch, window, weight, cells));
        }
        for &[x, y] in self.points() {
            let row = whole(y.floor());
            let col = whole(x.floor());
            if window.holds(row, col) {
                cells.add(row, col, self.unit_weight, 0.0);
            }
        }
    }
}

/// The area of a shell less its holes. `paths` says how `vertices` divides into them.
#[inline(always)]
fn polygon_area(paths: &[(Role, usize)], mut vertices: &[Vertex]) -> f64 {
    let mut area = 0.0;
    for &(_, len) in paths {
        area += signed_area(&vertices[..len]);
        vertices = &vertices[len..];
    }
    area.abs()
}

/// Whether a polygon is more than a line or a point to which rounding has given some area.
#[inline(always)]
fn is_measurable(area: f64, [left, top, right, bottom]: Bounds, frame: &Frame) -> bool {
    // A speck must leave more than nothing in one of the four cells that it may straddle.
    area > 4.0 * NO_AREA && area > frame.least_thickness * (right - left + bottom - top)
}

/// In CRS units, before any snapping.
fn true_area(shape: &Shape) -> f64 {
    shape.paths().filter(|path| path.0.is_ring()).map(|path| signed_area(path.1)).sum::<f64>().abs()
}

fn true_length(shape: &Shape) -> f64 {
    let edges = shape.paths().filter(|path| path.0 == Role::Line).flat_map(|path| path.1.array_windows());
    edges.copied().map(length).sum()
}
