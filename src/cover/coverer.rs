//! Applies the cell rules to whole features.

use std::ops::Range;

use super::edges::{Target, Weights};
use super::frame::Frame;
use super::paths::Paths;
use super::rows::RowCutter;
use super::spans::SpanSweep;
use super::stencil::Stencil;
use super::tiles::TileSweep;
use super::{Rule, Span};
use crate::model::grid::{NO_BOUNDS, bounds_of};
use crate::model::shape::Shape;
use crate::model::window::Window;
use crate::support::cpu::tuned;

/// The cells that a shape selects, in the form that was quickest to make.
pub(crate) enum Cover<'c> {
    Spans(&'c [Span]),
    Stencil(&'c Stencil),
    /// It must be swept before the next shape is covered.
    Tiles(&'c mut TileSweep),
}

/// One thread's working memory for covering shapes on one frame.
pub(crate) struct Coverer<'f> {
    pub(super) frame: &'f Frame,
    pub(super) paths: Paths,
    pub(super) spans: Vec<Span>,
    /// Cells of other rows are left out.
    rows: Range<i64>,
    cutter: RowCutter,
    listed: SpanSweep,
    tiled: TileSweep,
    stencil: Stencil,
}

impl<'f> Coverer<'f> {
    pub fn new(frame: &'f Frame) -> Self {
        Self {
            frame,
            paths: Paths::default(),
            spans: Vec::new(),
            rows: Window::EVERYTHING.rows(),
            cutter: RowCutter::default(),
            listed: SpanSweep::default(),
            tiled: TileSweep::default(),
            stencil: Stencil::default(),
        }
    }

    /// From now on selects only cells of these rows, so that threads can share a shape. They are just the cells
    /// that the whole shape has there; fractions may round otherwise.
    pub fn keep_rows(&mut self, rows: Range<i64>) {
        self.rows = rows;
    }

    /// What a total of the last shape's weights must be multiplied by: 0 if the shape has no area or length at all,
    /// so that its weights serve only for means and ranks, and otherwise 1.
    pub fn scale(&self) -> f64 {
        if self.paths.is_weightless { 0.0 } else { 1.0 }
    }

    /// The cells of the raster that `shape` selects, among those that take part.
    pub fn cover(&mut self, shape: &Shape, rule: Rule) -> &[Span] {
        let target = self.place(shape, rule);
        self.fill_spans(&target);
        &self.spans
    }

    /// The same cells, for a caller that takes them in any form.
    pub fn cover_quickly(&mut self, shape: &Shape, rule: Rule) -> Cover<'_> {
        let target = self.place(shape, rule);
        let cells = target.cells();
        if !cells.is_empty() && self.frame.is_rectangular() {
            let is_weighted = self.paths.weights != Weights::Unit;
            if is_weighted && TileSweep::fits(cells) {
                self.fill_tiles(&target);
                return Cover::Tiles(&mut self.tiled);
            }
            // A stencil fills even-odd, which would go wrong where copies of a shape that wraps overlap.
            if !is_weighted && self.paths.copies == 1 && Stencil::suits(cells, &self.paths) {
                self.fill_stencil(&target);
                return Cover::Stencil(&self.stencil);
            }
        }
        self.fill_spans(&target);
        Cover::Spans(&self.spans)
    }

    /// The cells of the shape's bounding box, with the number of cells that the whole box has.
    pub fn cover_box(&mut self, shape: &Shape) -> (&[Span], u64) {
        let shifts = self.shifts(shape);
        let window = self.frame.window_for(shifts);
        let mut boxes = Vec::new();
        let mut hull = Window::default();
        for &shift in shifts {
            let cells = self.paths.project(shape, Rule::Touched, self.frame, &[shift]);
            boxes.push(cells);
            hull = hull.hull(cells.intersection(window));
        }
        self.spans.clear();
        if !hull.is_empty() {
            for cells in boxes.iter().map(|cells| cells.intersection(window)).filter(|cells| !cells.is_empty()) {
                for row in cells.rows() {
                    self.listed.add_run(row, cells.left, cells.right);
                }
            }
            self.listed.sweep(hull, Weights::Unit, &mut self.spans);
            self.frame.trim(&mut self.spans);
        }
        (&self.spans, boxes[0].height().saturating_mul(boxes[0].width()) as u64)
    }

    /// The last shape that was covered, as the rule takes it: in cell space, snapped, and once for each turn of the
    /// globe that brings it onto the raster.
    pub fn placed(&self) -> &Paths {
        &self.paths
    }

    fn shifts(&self, shape: &Shape) -> &'static [f64] {
        self.frame.shifts(if self.frame.is_lon_lat() { bounds_of(&shape.vertices) } else { NO_BOUNDS })
    }

    fn place(&mut self, shape: &Shape, rule: Rule) -> Target {
        let shifts = self.shifts(shape);
        let cells = self.paths.project(shape, rule, self.frame, shifts);
        Target::new(cells, self.frame.window_for(shifts), self.rows.clone())
    }

    /// Sets the spans to those of the projected shape.
    pub(super) fn fill_spans(&mut self, target: &Target) {
        let Self { paths, cutter, listed, spans, frame, .. } = self;
        let cells = target.cells();
        spans.clear();
        if cells.is_empty() {
            return;
        }
        tuned!({
            match paths.rule {
                Rule::Coverage => paths.add_areas(target, listed),
                Rule::Center => paths.add_centres(target, listed),
                Rule::Touched => {
                    for ring in paths.rings() {
                        cutter.cut(ring, cells, |points| listed.add_outline(points, cells));
                    }
                }
            }
            paths.add_lines_and_points(target, &frame.grid, listed);
            listed.sweep(cells, paths.weights, spans);
        });
        frame.trim(spans);
    }

    fn fill_tiles(&mut self, target: &Target) {
        let Self { paths, tiled, frame, .. } = self;
        tuned!({
            let mut cells = tiled.start(target.cells(), paths.weights);
            paths.add_areas(target, &mut cells);
            paths.add_lines_and_points(target, &frame.grid, &mut cells);
        });
    }

    fn fill_stencil(&mut self, target: &Target) {
        let Self { paths, cutter, stencil, frame, .. } = self;
        tuned!({
            stencil.start(target.cells());
            if paths.rule == Rule::Center {
                paths.add_centres(target, stencil);
            } else {
                for ring in paths.rings() {
                    cutter.cut(ring, target.cells(), |points| stencil.add_outline(points));
                }
            }
            paths.add_lines_and_points(target, &frame.grid, stencil);
            stencil.sweep();
        });
    }
}
