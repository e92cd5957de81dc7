//! The whole weight of a feature, on the raster and off it, from which the `outside` statistic follows.

use std::ops::Range;

use super::coverer::Coverer;
use super::edges::{Target, Weights};
use super::{Rule, Span};
use crate::model::shape::{Shape, Vertex, signed_area};
use crate::model::window::Window;

/// An outline that crosses more cells than this is not followed off the raster.
const LONGEST_FOLLOWED: f64 = (1 << 21) as f64;

pub(crate) struct WholeWeight {
    pub weight: f64,
    /// The outline was too long to follow, so its area or length stands in for a count of cells.
    pub is_estimate: bool,
}

impl Coverer<'_> {
    /// `None` if the shape lies on the raster. Each row's weights are multiplied by any `row_factor` of it.
    pub fn whole_weight(
        &mut self,
        shape: &Shape,
        rule: Rule,
        row_factor: Option<&dyn Fn(i64) -> f64>,
    ) -> Option<WholeWeight> {
        let cells = self.paths.project(shape, self.frame, &[0.0]);
        let window = cells.intersection(self.frame.reach);
        if window.is_empty() || window.intersection(self.frame.grid.window()) == window {
            return None;
        }
        let is_weighted = self.paths.weights(rule) != Weights::Unit;
        let is_whole = window == cells && self.frame.is_rectangular();
        let has_closed_form = is_weighted && is_whole && row_factor.is_none();
        let factor = |row| row_factor.map_or(1.0, |factor| factor(row));
        if has_closed_form || self.cells_crossed(window) > LONGEST_FOLLOWED {
            let weight = self.measure(window, is_weighted) * factor(window.top.midpoint(window.bottom));
            return Some(WholeWeight { weight, is_estimate: !has_closed_form });
        }
        self.fill(Target { window, needs_clipping: window != cells }, rule);
        let weight = self.spans.iter().map(|span| Span::total_weight(span) * factor(span.row)).sum();
        Some(WholeWeight { weight, is_estimate: false })
    }

    /// The paths, pressed into `window`.
    fn pressed(&self, paths: &[Range<usize>], window: Window) -> Vec<Vec<Vertex>> {
        let press = |&[col, row]: &Vertex| {
            [col.clamp(window.left as f64, window.right as f64), row.clamp(window.top as f64, window.bottom as f64)]
        };
        paths.iter().map(|path| self.paths.vertices[path.clone()].iter().map(press).collect()).collect()
    }

    /// About what following the outline would cost. A ring's level edges cost nothing.
    fn cells_crossed(&self, window: Window) -> f64 {
        let sloping = |path: &[Vertex]| path.windows(2).filter(|edge| edge[0][1] != edge[1][1]).map(steps).sum::<f64>();
        self.pressed(&self.paths.rings, window).iter().map(|ring| sloping(ring)).sum::<f64>()
            + self.pressed(&self.paths.lines, window).iter().flat_map(|line| line.windows(2)).map(steps).sum::<f64>()
    }

    fn measure(&self, window: Window, is_weighted: bool) -> f64 {
        let length = |edge: &[Vertex]| match is_weighted {
            true => self.frame.grid.length(edge[1][0] - edge[0][0], edge[1][1] - edge[0][1]),
            false => steps(edge),
        };
        self.pressed(&self.paths.rings, window).iter().map(|ring| signed_area(ring)).sum::<f64>().abs()
            + self.pressed(&self.paths.lines, window).iter().flat_map(|line| line.windows(2)).map(length).sum::<f64>()
    }
}

/// The cell borders that an edge crosses, roughly.
fn steps(edge: &[Vertex]) -> f64 {
    (edge[1][0] - edge[0][0]).abs() + (edge[1][1] - edge[0][1]).abs()
}
