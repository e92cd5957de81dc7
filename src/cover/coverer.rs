//! Applies the cell rules to whole features.

use super::edges::{Target, Weights};
use super::frame::Frame;
use super::paths::Paths;
use super::spans::SpanSweep;
use super::tiles::{Tile, TileSweep};
use super::{Rule, Span};
use crate::model::grid::{NO_BOUNDS, bounds_of};
use crate::model::shape::Shape;
use crate::model::window::Window;
use crate::support::cpu::tuned;

/// One thread's working memory for covering shapes on one frame.
pub(crate) struct Coverer<'f> {
    pub(super) frame: &'f Frame,
    pub(super) paths: Paths,
    listed: SpanSweep,
    tiled: TileSweep,
    pub(super) spans: Vec<Span>,
}

impl<'f> Coverer<'f> {
    pub fn new(frame: &'f Frame) -> Self {
        let (paths, listed, tiled, spans) = Default::default();
        Self { frame, paths, listed, tiled, spans }
    }

    /// The cells of the raster that `shape` selects, among those that take part.
    pub fn cover(&mut self, shape: &Shape, rule: Rule) -> &[Span] {
        let target = tuned!({ self.place(shape) });
        self.fill(target, rule);
        &self.spans
    }

    /// The same cells in whichever form is quicker to make: shown to `sink` as tiles, or returned as spans.
    #[inline(always)]
    pub fn cover_quickly(&mut self, shape: &Shape, rule: Rule, sink: impl FnMut(Tile)) -> &[Span] {
        let target = self.place(shape);
        if target.window.is_empty()
            || !TileSweep::fits(target.window)
            || self.paths.is_mixed()
            || !self.frame.is_rectangular()
        {
            self.fill(target, rule);
            return &self.spans;
        }
        let (weights, is_for_rings, paths) = (self.paths.weights(rule), !self.paths.rings.is_empty(), &self.paths);
        let mut cells = self.tiled.start(target.window, is_for_rings);
        if is_for_rings {
            paths.add_rings(target, rule, &mut cells)
        } else {
            paths.add_others(target, weights, &self.frame.grid, &mut cells)
        }
        self.tiled.sweep(weights, is_for_rings, sink);
        &[]
    }

    /// The same for the shape's bounding box, with the number of cells that the whole box has.
    pub fn cover_box(&mut self, shape: &Shape) -> (&[Span], u64) {
        let (shifts, window) = self.placements(shape);
        let boxes: Vec<Window> = shifts.iter().map(|&shift| self.paths.project(shape, self.frame, &[shift])).collect();
        let hull = boxes.iter().fold(Window::default(), |hull, cells| hull.hull(cells.intersection(window)));
        self.spans.clear();
        if !hull.is_empty() {
            for cells in boxes.iter().map(|cells| cells.intersection(window)).filter(|cells| !cells.is_empty()) {
                (cells.top..cells.bottom).for_each(|row| self.listed.add_run(row, cells.left, cells.right));
            }
            self.listed.sweep(hull, Weights::Unit, &mut self.spans);
            self.frame.trim(&mut self.spans);
        }
        (&self.spans, boxes[0].height().saturating_mul(boxes[0].width()) as u64)
    }

    #[inline(always)]
    fn placements(&self, shape: &Shape) -> (&'static [f64], Window) {
        let shifts = self.frame.shifts(if self.frame.is_lon_lat() { bounds_of(&shape.vertices) } else { NO_BOUNDS });
        (shifts, if shifts.len() > 1 { self.frame.wrapped_window() } else { self.frame.window })
    }

    #[inline(always)]
    fn place(&mut self, shape: &Shape) -> Target {
        let (shifts, window) = self.placements(shape);
        let cells = self.paths.project(shape, self.frame, shifts);
        Target { window: cells.intersection(window), needs_clipping: cells.intersection(window) != cells }
    }

    /// Sets the spans to those of the projected shape.
    pub(super) fn fill(&mut self, target: Target, rule: Rule) {
        let Self { paths, listed, spans, frame, .. } = self;
        spans.clear();
        if target.window.is_empty() {
            return;
        }
        tuned!({
            let weights = paths.weights(rule);
            if !paths.rings.is_empty() {
                paths.add_rings(target, rule, listed);
                listed.sweep(target.window, weights, spans);
            }
            if !(paths.lines.is_empty() && paths.points.is_empty()) {
                spans.iter().for_each(|span| listed.add_run(span.row, span.left, span.right));
                paths.add_others(target, weights, &frame.grid, listed);
                listed.sweep(target.window, weights, spans);
            }
        });
        frame.trim(spans);
    }
}
