//! The whole weight of a feature, on the raster and off it, from which the `outside` statistic follows.

use super::coverer::Coverer;
use super::edges::Weights;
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
    /// `None` if the shape lies on the raster. Each row's weights are multiplied by any `row_factor` of it, which
    /// only a regular grid has.
    pub fn whole_weight(
        &mut self,
        shape: &Shape,
        rule: Rule,
        row_factor: Option<&dyn Fn(i64) -> f64>,
    ) -> Option<WholeWeight> {
        if let Some(bend) = self.frame.bend() {
            let off = self.off_grid(bend, shape, rule)?.weight;
            let on: f64 = self.cover(shape, rule).iter().map(Span::total_weight).sum();
            return Some(WholeWeight { weight: on + off, is_estimate: false });
        }
        let cells = self.paths.project(shape, rule, self.frame, &[0.0]);
        let window = cells.intersection(self.frame.reach);
        let is_weighted = self.paths.weights != Weights::Unit;
        let is_whole = window == cells && self.frame.is_rectangular();
        let has_closed_form = is_weighted && is_whole && row_factor.is_none();
        if has_closed_form || self.shifts(shape).len() == 1 {
            return self.weight_within(window, has_closed_form, row_factor);
        }
        // The shape's parts, and the bbox, may be written a turn apart from each other.
        let frame = self.frame.beyond_raster();
        let mut coverer = Coverer::new(&frame).counting_each_point(self.paths.counts_each_point);
        let window = coverer.place(shape, rule);
        coverer.weight_within(window, false, row_factor)
    }

    /// Of the shape that was last projected. `None` if the window lies on the raster.
    fn weight_within(
        &mut self,
        window: Window,
        has_closed_form: bool,
        row_factor: Option<&dyn Fn(i64) -> f64>,
    ) -> Option<WholeWeight> {
        if window.is_empty() || window.intersection(self.frame.grid.window()) == window {
            return None;
        }
        let factor = |row| row_factor.map_or(1.0, |factor| factor(row));
        if has_closed_form || self.cells_crossed(window) > LONGEST_FOLLOWED {
            let weight = self.measure(window) * factor(window.top.midpoint(window.bottom));
            return Some(WholeWeight { weight, is_estimate: !has_closed_form });
        }
        self.fill_spans(window);
        let weight = self.spans.iter().map(|span| span.total_weight() * factor(span.row)).sum();
        Some(WholeWeight { weight, is_estimate: false })
    }

    /// About what following the outline would cost. A ring's level edges cost nothing.
    fn cells_crossed(&self, window: Window) -> f64 {
        let mut crossed = 0.0;
        for ring in self.paths.rings().map(|ring| pressed(ring, window)) {
            crossed += ring.array_windows().filter(|[from, to]| from[1] != to[1]).map(borders_crossed).sum::<f64>();
        }
        for line in self.paths.lines().map(|line| pressed(line, window)) {
            crossed += line.array_windows().map(borders_crossed).sum::<f64>();
        }
        crossed
    }

    /// The weight within `window`, from areas and lengths alone.
    fn measure(&self, window: Window) -> f64 {
        let area: f64 = self.paths.rings().map(|ring| signed_area(&pressed(ring, window))).sum();
        let length = |edge @ [from, to]: &[Vertex; 2]| match self.paths.weights {
            Weights::Unit => borders_crossed(edge),
            _ => self.frame.grid.length(to[0] - from[0], to[1] - from[1]),
        };
        let mut units = self.paths.points().count() as f64;
        for line in self.paths.lines().map(|line| pressed(line, window)) {
            units += line.array_windows().map(length).sum::<f64>();
        }
        area.abs() + units * self.paths.unit_weight
    }
}

/// The path, with each vertex outside `window` moved to the nearest point of it.
fn pressed(path: &[Vertex], window: Window) -> Vec<Vertex> {
    let press = |&[col, row]: &Vertex| {
        [col.clamp(window.left as f64, window.right as f64), row.clamp(window.top as f64, window.bottom as f64)]
    };
    path.iter().map(press).collect()
}

/// Roughly.
fn borders_crossed([from, to]: &[Vertex; 2]) -> f64 {
    (to[0] - from[0]).abs() + (to[1] - from[1]).abs()
}
