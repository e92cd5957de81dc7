//! Applies the cell rules to whole features.

use std::ops::Range;

use super::bent::Splitter;
use super::cut::{Cutter, Grain};
use super::edges::Weights;
use super::frame::Frame;
use super::paths::Paths;
use super::silhouette::Silhouette;
use super::spans::SpanSweep;
use super::tiles::TileSweep;
use super::{Rule, Span};
use crate::model::grid::{NO_BOUNDS, bounds_of};
use crate::model::shape::Shape;
use crate::model::window::Window;
use crate::support::cpu::tuned;

/// The cells that a shape selects, in the form that was quickest to make.
pub(crate) enum Cover<'c> {
    Spans(&'c [Span]),
    Silhouette(&'c Silhouette),
    /// It must be swept before the next shape is covered.
    Tiles(&'c mut TileSweep),
}

/// One thread's working memory for covering shapes on one frame.
pub(crate) struct Coverer<'f> {
    pub(super) frame: &'f Frame,
    pub(super) paths: Paths,
    pub(super) spans: Vec<Span>,
    /// Other cells are left out.
    pub(super) kept: Window,
    pub(super) splitter: Splitter,
    cutter: Cutter,
    listed: SpanSweep,
    tiled: TileSweep,
    silhouette: Silhouette,
}

impl<'f> Coverer<'f> {
    pub fn new(frame: &'f Frame) -> Self {
        Self {
            frame,
            paths: Paths::default(),
            spans: Vec::new(),
            kept: Window::EVERYTHING,
            splitter: Splitter::default(),
            cutter: Cutter::default(),
            listed: SpanSweep::default(),
            tiled: TileSweep::default(),
            silhouette: Silhouette::default(),
        }
    }

    /// Makes each point of a shape that has only points weigh 1 under every rule, even where several share a cell.
    pub fn counting_each_point(mut self, counts_each_point: bool) -> Self {
        self.paths.counts_each_point = counts_each_point;
        self
    }

    /// From now on selects only cells of this window, so that a shape can be taken in pieces. They are just the cells
    /// and weights that the whole shape has there.
    pub fn keep(&mut self, window: Window) {
        self.kept = window;
    }

    /// The same for some rows.
    pub fn keep_rows(&mut self, rows: Range<i64>) {
        self.keep(Window { top: rows.start, bottom: rows.end, ..Window::EVERYTHING });
    }

    /// What a total of the last shape's weights must be multiplied by: 0 if the shape has no area or length at all,
    /// so that its weights serve only for means and ranks, and otherwise 1.
    pub fn scale(&self) -> f64 {
        if self.paths.is_weightless { 0.0 } else { 1.0 }
    }

    /// The cells of the raster that `shape` selects, among those that take part.
    pub fn cover(&mut self, shape: &Shape, rule: Rule) -> &[Span] {
        if let Some(bend) = self.frame.bend() {
            self.fill_bent(bend, shape, rule);
        } else {
            let window = self.place(shape, rule);
            self.fill_spans(window);
        }
        &self.spans
    }

    /// The same cells, for a caller that takes them in any form.
    pub fn cover_quickly(&mut self, shape: &Shape, rule: Rule) -> Cover<'_> {
        if self.frame.grid.is_bent() {
            return Cover::Spans(self.cover(shape, rule));
        }
        let window = self.place(shape, rule);
        if !window.is_empty() && self.frame.is_rectangular() {
            let is_weighted = self.paths.weights != Weights::Unit;
            if is_weighted && TileSweep::suits(window, &self.paths) {
                self.fill_tiles(window);
                return Cover::Tiles(&mut self.tiled);
            }
            // A silhouette fills even-odd, which would go wrong where copies of a shape that wraps overlap.
            if !is_weighted && self.paths.copies == 1 && Silhouette::suits(window, &self.paths) {
                self.fill_silhouette(window);
                return Cover::Silhouette(&self.silhouette);
            }
        }
        self.fill_spans(window);
        Cover::Spans(&self.spans)
    }

    /// The cells of the shape's bounding box, with the number of cells that the whole box has.
    pub fn cover_box(&mut self, shape: &Shape) -> (&[Span], u64) {
        if let Some(bend) = self.frame.bend() {
            let cells = self.fill_bent_box(bend, shape);
            return (&self.spans, cells);
        }
        let shifts = self.shifts(shape);
        let window = self.frame.window_for(shifts).intersection(self.kept);
        let whole = self.paths.project(shape, Rule::Center, self.frame, &shifts[..1]);
        let cells = whole.intersection(window);
        self.spans.clear();
        if !cells.is_empty() {
            self.spans.extend(cells.rows().map(|row| Span { row, left: cells.left, right: cells.right, weight: 1.0 }));
        }
        for shift in shifts[1..].chunks(1) {
            let copy = self.paths.project(shape, Rule::Center, self.frame, shift).intersection(window);
            if !copy.is_empty() {
                self.listed.unite(copy, window, &mut self.spans);
            }
        }
        self.frame.trim(&mut self.spans);
        (&self.spans, whole.height().saturating_mul(whole.width()) as u64)
    }

    pub(super) fn shifts(&self, shape: &Shape) -> &'static [f64] {
        self.frame.shifts(if self.frame.is_lon_lat() { bounds_of(&shape.vertices) } else { NO_BOUNDS })
    }

    /// Projects the shape, and returns the window in which it may select cells.
    pub(super) fn place(&mut self, shape: &Shape, rule: Rule) -> Window {
        let shifts = self.shifts(shape);
        let cells = self.paths.project(shape, rule, self.frame, shifts).intersection(self.frame.window_for(shifts));
        cells.intersection(self.kept)
    }

    /// Sets the spans to those that the projected shape has in `window`.
    pub(super) fn fill_spans(&mut self, window: Window) {
        let Self { paths, cutter, listed, spans, frame, .. } = self;
        spans.clear();
        if window.is_empty() {
            return;
        }
        if paths.rule == Rule::Center {
            paths.add_centres(window, listed);
        }
        for ring in paths.rings() {
            match paths.rule {
                Rule::Coverage => cutter
                    .cut(ring, window, Grain::CellsOfSlopingEdges, &mut |stretch| listed.add_areas(stretch, window)),
                Rule::Touched => {
                    cutter.cut(ring, window, Grain::Rows, &mut |stretch| listed.add_touches(stretch, window))
                }
                Rule::Center => {}
            }
        }
        paths.add_lines_and_points(cutter, window, &frame.grid, listed);
        listed.sweep(window, paths.weights, spans);
        frame.trim(spans);
    }

    fn fill_tiles(&mut self, window: Window) {
        let Self { paths, cutter, tiled, frame, .. } = self;
        tiled.start(window, paths.weights);
        for ring in paths.rings() {
            cutter.cut(ring, window, Grain::CellsOfSlopingEdges, &mut |stretch| tiled.add_areas(stretch));
        }
        paths.add_lines_and_points(cutter, window, &frame.grid, tiled);
    }

    fn fill_silhouette(&mut self, window: Window) {
        let Self { paths, cutter, silhouette, frame, .. } = self;
        tuned!({
            silhouette.start(window);
            if paths.rule == Rule::Center {
                paths.add_centres(window, silhouette);
            } else {
                for ring in paths.rings() {
                    cutter.cut(ring, window, Grain::Rows, &mut |stretch| silhouette.add_touches(stretch));
                }
            }
            paths.add_lines_and_points(cutter, window, &frame.grid, silhouette);
            silhouette.sweep();
        });
    }
}
