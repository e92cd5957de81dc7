//! The cell rules on a bent grid.
//!
//! A shape is cut at the cells' borders ([`split`]), and each piece adds its share to its cell. What comes out is spans
//! of rows and columns, as on any grid, so nothing that follows knows that the grid is bent.

mod split;

use std::convert::Infallible;

use self::split::stretch_in;
pub(crate) use self::split::{Piece, Splitter};
use super::coverer::Coverer;
use super::edges::Weights;
use super::{Outline, Rule, Span};
use crate::model::bend::{Bend, Part};
use crate::model::grid::{Bounds, bounds_of, corners, holds};
use crate::model::shape::{Role, Shape, Vertex, length, point_on};
use crate::model::window::Window;

/// Shares and areas that differ by less than this part of themselves are equal.
const ROUNDING: f64 = 1e-9;

/// What a shape has off a bent grid, where there are no cells to count.
pub(crate) struct OffGrid {
    /// In cells of the size of those that the shape has on the grid.
    pub weight: f64,
    /// The area of such a cell, in square units of the CRS.
    pub cell_area: f64,
}

/// What a shape has on the grid, and the cells' share in it.
#[derive(Default)]
struct OnGrid {
    size: f64,
    cells: f64,
    area_of_cells: f64,
}

impl Coverer<'_> {
    /// Sets the spans to those that a shape has among the cells that take part.
    pub(super) fn fill_bent(&mut self, bend: &Bend, shape: &Shape, rule: Rule) {
        self.paths.project(shape, rule, self.frame, &[0.0]);
        let outline = Outline::of_rings(self.paths.rings_of(shape));
        let Self { paths, spans, splitter, frame, kept, .. } = self;
        let cells = (bend, frame.window.intersection(*kept));
        let of_cell = |(row, col): (i64, i64), weight: f64| Span { row, left: col, right: col + 1, weight };
        let mut edge_cells = Vec::new();
        spans.clear();
        let mut add_block = |Window { top, bottom, left, right }| {
            spans.extend((top..bottom).map(|row| Span { row, left, right, weight: 1.0 }));
        };
        if rule == Rule::Center {
            splitter.centres(cells, &outline, &mut add_block);
        } else {
            let Ok(()) = splitter.polygon(cells, &outline, Some(&mut add_block), &mut |piece| {
                edge_cells.push(of_cell((piece.row, piece.col), piece.share));
                Ok::<_, Infallible>(())
            });
        }
        spans.append(&mut edge_cells);
        for &edge in paths.lines_of(shape).flat_map(|line| line.array_windows()) {
            let weight = paths.unit_weight * length(edge);
            splitter.edge(cells, edge, &mut |cell, [start, end]| spans.push(of_cell(cell, weight * (end - start))));
        }
        let under_points = paths.points_of(shape).filter_map(|&point| bend.cell_at(point));
        spans.extend(
            under_points.filter(|&(row, col)| cells.1.holds(row, col)).map(|cell| of_cell(cell, paths.unit_weight)),
        );
        add_up(spans, paths.weights);
        if frame.has_bbox() {
            frame.trim(spans);
        }
    }

    /// Sets the spans to those of a shape's bounding box, and gives a number of cells that is theirs just if all of the
    /// box lies on them.
    pub(super) fn fill_bent_box(&mut self, bend: &Bend, shape: &Shape) -> u64 {
        let mut frame = Shape::default();
        if !shape.vertices.is_empty() {
            // What lies on a border belongs to the next cell, so a box's sides and corners may have cells of their own.
            let corners = corners(bounds_of(&shape.vertices));
            for role in [Role::Shell, Role::Line, Role::Points] {
                frame.push(role, corners.into_iter().chain([corners[0]]));
            }
        }
        let whole_frame = self.frame.without_bbox();
        let mut whole = Coverer::new(&whole_frame);
        let is_partly_off = whole.off_grid(bend, &frame, Rule::Touched).is_some();
        self.fill_bent(bend, &frame, Rule::Touched);
        let spans = if self.frame.has_bbox() { whole.cover(&frame, Rule::Touched) } else { &self.spans };
        spans.iter().map(|span| (span.right - span.left) as u64).sum::<u64>() + u64::from(is_partly_off)
    }

    /// What a shape's main parts have off the grid and in any bbox. `None` if that is nothing.
    pub fn off_grid(&mut self, bend: &Bend, shape: &Shape, rule: Rule) -> Option<OffGrid> {
        let bounds = bounds_of(&shape.vertices);
        if shape.vertices.is_empty() || self.frame.surely_holds(bounds) {
            return None;
        }
        self.paths.project(shape, Rule::Coverage, self.frame, &[0.0]);
        let boxes: Vec<Bounds> = match self.frame.bbox {
            Some(bbox @ [west, south, east, north]) => {
                bend.shifts(bbox, bounds).map(|shift| [west + shift, south, east + shift, north]).collect()
            }
            None => vec![[f64::NEG_INFINITY, f64::NEG_INFINITY, f64::INFINITY, f64::INFINITY]],
        };
        let (mut whole, mut on) = (0.0, OnGrid::default());
        for &kept in &boxes {
            whole += self.measure_on_grid(bend, shape, kept, &mut on);
        }
        let off = Some(whole - on.size).filter(|off| *off > ROUNDING * whole)?;
        let cell_area = if on.cells > 0.0 { on.area_of_cells / on.cells } else { self.usual_cell_area(bend) };
        let weight = match (self.paths.weights, self.paths.lines().next()) {
            (Weights::Fractions, _) => off / cell_area,
            (_, Some(_)) if rule != Rule::Coverage => off / cell_area.sqrt(),
            _ => off * self.paths.unit_weight,
        };
        Some(OffGrid { weight, cell_area })
    }

    /// Adds to `on` what the projected shape has on the grid within a box, and gives all that it has in that box.
    fn measure_on_grid(&mut self, bend: &Bend, shape: &Shape, kept: Bounds, on: &mut OnGrid) -> f64 {
        let cells = (bend, bend.window());
        let mut outline = Outline::of_rings(self.paths.rings_of(shape));
        outline.clip(kept, &mut Outline::default());
        let mut whole = outline.area();
        let Ok(()) = self.splitter.polygon(cells, &outline, None, &mut |piece| {
            on.size += piece.outline.area();
            on.cells += piece.share;
            on.area_of_cells += piece.outline.area();
            Ok::<_, Infallible>(())
        });
        let mut add = |(row, col): (i64, i64), size: f64| {
            on.size += size;
            on.cells += 1.0;
            on.area_of_cells += bend.plane_area(row, col);
        };
        for edge in
            self.paths.lines_of(shape).flat_map(|line| line.array_windows()).filter_map(|&edge| edge_within(edge, kept))
        {
            whole += length(edge);
            self.splitter.edge(cells, edge, &mut |cell, [start, end]| add(cell, length(edge) * (end - start)));
        }
        for &[x, y] in self.paths.points_of(shape).filter(|&&[x, y]| holds(kept, [x, y, x, y])) {
            whole += 1.0;
            bend.cell_at([x, y]).into_iter().for_each(|cell| add(cell, 1.0));
        }
        whole
    }

    fn usual_cell_area(&self, bend: &Bend) -> f64 {
        let grid = self.frame.grid;
        Some(bend.plane_area(grid.rows / 2, grid.cols / 2)).filter(|area| *area > 0.0).unwrap_or(grid.cell_area())
    }
}

fn edge_within(edge: [Vertex; 2], kept: Bounds) -> Option<[Vertex; 2]> {
    if kept[0].is_infinite() {
        return Some(edge);
    }
    let (stretch, _) = stretch_in(&Part::of_box(kept), edge).filter(|_| kept[0] < kept[2] && kept[1] < kept[3])?;
    Some(stretch.map(|share| point_on(edge, share)))
}

/// Sorts spans, makes one of those that share a cell, and joins neighbours of weight 1.
fn add_up(spans: &mut Vec<Span>, weights: Weights) {
    spans.sort_by_key(|span| (span.row, span.left));
    spans.dedup_by(|next, last| {
        let overlaps = next.row == last.row && next.left < last.right;
        if overlaps {
            last.right = last.right.max(next.right);
            last.weight += next.weight;
        }
        overlaps
    });
    for span in spans.iter_mut() {
        if weights == Weights::Unit || weights == Weights::Fractions && span.weight >= 1.0 - ROUNDING {
            span.weight = 1.0;
        }
    }
    spans.dedup_by(|next, last| {
        let carries_on = (next.row, next.left, next.weight, last.weight) == (last.row, last.right, 1.0, 1.0);
        if carries_on {
            last.right = next.right;
        }
        carries_on
    });
}
