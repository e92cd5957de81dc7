//! What a feature has in the gaps between a mosaic's tiles. Those lie within the mosaic's grid, and yet off the raster.

use super::feature::MOST_OFF_RASTER;
use super::lines::part_within;
use super::{Areas, Dimension, FeatureWeights, Weighing, boxes};
use crate::cover::{Coverer, Rule, Span};
use crate::model::grid::bounds_of;
use crate::model::shape::{Role, Shape};
use crate::model::window::Window;

/// A share of a feature that is no more than this is rounding.
const NO_SHARE: f64 = 1e-11;

/// How much of a feature lies on the tiles.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnTiles {
    /// All but a little, or the gaps make no difference.
    Enough,
    Part,
    Nothing,
}

pub(crate) struct Gaps<'s> {
    weighing: &'s Weighing<'s>,
    windows: &'s [Window],
}

impl<'s> Gaps<'s> {
    pub fn new(weighing: &'s Weighing<'s>, windows: &'s [Window]) -> Self {
        Self { weighing, windows }
    }

    fn met_by(&self, shape: &Shape) -> Vec<Window> {
        if self.windows.is_empty() || shape.vertices.is_empty() {
            return Vec::new();
        }
        let hull = self.weighing.whole_frame.hull(bounds_of(&shape.vertices));
        self.windows.iter().copied().filter(|gap| !gap.intersection(hull).is_empty()).collect()
    }

    pub fn on_tiles(&self, shape: &Shape) -> OnTiles {
        let met = self.met_by(shape);
        if met.is_empty() {
            return OnTiles::Enough;
        }
        let mut coverer = self.weighing.coverer(&self.weighing.whole_frame);
        let whole = coverer.whole_weight(shape, Rule::Coverage, None);
        let on_grid: f64 = coverer.cover(shape, Rule::Coverage).iter().map(Span::total_weight).sum();
        let on_tiles = on_grid - weight_in(&mut coverer, (shape, Rule::Coverage), &met, |_| 1.0);
        if on_tiles <= NO_SHARE * on_grid {
            OnTiles::Nothing
        } else if on_tiles < (1.0 - MOST_OFF_RASTER) * whole.map_or(on_grid, |whole| whole.weight) {
            OnTiles::Part
        } else {
            OnTiles::Enough
        }
    }

    /// What they add to a feature's [`outside`](super::Measure::outside).
    pub fn weight_of(&self, shape: &Shape) -> f64 {
        let met = self.met_by(shape);
        if met.is_empty() {
            return 0.0;
        }
        let Weighing { frame, rule, .. } = self.weighing;
        let [middle_col, _] = self.middle(shape);
        let area = |row| self.cell_area(row, middle_col);
        weight_in(&mut self.weighing.coverer(frame), (shape, *rule), &met, area) * self.metres_per_unit(shape, &met)
    }

    /// What a unit of ground weighs in the middle of a shape.
    pub fn weight_of_ground(&self, shape: &Shape) -> f64 {
        let [col, row] = self.middle(shape);
        self.cell_area(row, col)
    }

    fn middle(&self, shape: &Shape) -> [i64; 2] {
        boxes::centre(self.weighing.frame.grid.cell_space_bounds(bounds_of(&shape.vertices))).map(|at| at as i64)
    }

    fn cell_area(&self, row: i64, col: i64) -> f64 {
        match (&self.weighing.areas, &self.weighing.earth) {
            (Areas::ByRow(areas), _) => areas.of_row(row),
            (Areas::ByCell, Some(earth)) => earth.cell_area(row, col),
            _ => 1.0,
        }
    }

    /// 1 unless the shape is a line that is measured on the ellipsoid.
    fn metres_per_unit(&self, shape: &Shape, gaps: &[Window]) -> f64 {
        let mut weights = FeatureWeights::new(self.weighing, &[]);
        weights.dimension = Dimension::of(shape);
        if !weights.is_in_metres() {
            return 1.0;
        }
        let (frame, mut totals) = (&self.weighing.frame, [0.0; 2]);
        let lines = shape.paths().filter(|(role, _)| *role == Role::Line);
        for edge in lines.flat_map(|(_, line)| line.array_windows()) {
            for shift in frame.shifts(bounds_of(&shape.vertices)) {
                let edge = edge.map(|[x, y]| frame.grid.to_cell_space([x + shift, y]));
                for part in gaps.iter().filter_map(|&gap| part_within(edge, boxes::of_window(gap))) {
                    let [plane, metres] = weights.lengths(part);
                    totals = [totals[0] + plane, totals[1] + metres];
                }
            }
        }
        if totals[0] > 0.0 { totals[1] / totals[0] } else { 0.0 }
    }
}

fn weight_in(
    coverer: &mut Coverer,
    (shape, rule): (&Shape, Rule),
    gaps: &[Window],
    row_area: impl Fn(i64) -> f64,
) -> f64 {
    let weight = |&gap: &Window| {
        coverer.keep(gap);
        coverer.cover(shape, rule).iter().map(|span| span.total_weight() * row_area(span.row)).sum::<f64>()
    };
    gaps.iter().map(weight).sum()
}
