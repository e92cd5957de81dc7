//! Takes one feature after another through the stages, and measures the whole of it.

use super::boxes::{self, of_window};
use super::edge::{Dimension, Measuring, Placed};
use super::lines::part_within;
use super::neighbours::Sieve;
use super::weigher::{Cover, Unit, Weigher};
use super::{Areas, Weighing};
use crate::cover::{Coverer, Rule, Span};
use crate::model::error::Result;
use crate::model::grid::{Bounds, bounds_of};
use crate::model::shape::{Role, Shape, Vertex};
use crate::model::window::Window;
use crate::query::Stat;
use crate::raster::{Mask, Place};

/// Sums of weights that differ by less than this share are equal.
const ROUNDING: f64 = 1e-11;
/// A feature with more than this share off the raster gets a warning.
pub(super) const MOST_OFF_RASTER: f64 = 0.01;
/// Marks a cell as not wholly covered, where the weight itself is not used.
const SOME: f64 = 0.5;

/// What holds for the whole of a feature.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Measure {
    /// Multiplies every weight that is reported, and no mean.
    pub factor: f64,
    /// All its ground, on the raster and off it. It is measured only for `share`.
    pub whole: f64,
    /// For a zone, whose `whole` is only its ground on the cells in play: all its ground, if that may be more.
    pub reach: f64,
    /// Its weight off the raster, before the factor. It is measured only for `outside`.
    pub outside: f64,
    /// On a panel: what one unit of its ground is, in units that the other panels have too.
    pub ground_unit: f64,
    /// Its outline was too long to follow off the raster.
    pub is_estimate: bool,
    /// Some weights may be negative.
    pub is_signed: bool,
}

impl Measure {
    /// Two measures of a zone that differ by less than this share are of the same ground.
    pub(super) const NOTHING_BEYOND: f64 = 1e-6;

    /// What a share is a share of.
    #[inline(always)]
    pub fn all_ground(&self) -> f64 {
        if self.reach - self.whole > Self::NOTHING_BEYOND * self.reach { self.reach } else { self.whole }
    }

    /// What is left to measure in a feature's other pieces, once one has this.
    pub fn of_later_piece(&self) -> Self {
        Self { whole: 0.0, ..*self }
    }

    /// Takes in that of other ground at the same step. What lies beyond the raster is the same for each.
    pub fn merge(&mut self, other: &Self) {
        self.whole += other.whole;
        self.reach = self.reach.max(other.reach);
        self.outside = self.outside.max(other.outside);
        self.is_signed |= other.is_signed;
    }

    /// Comes when all the ground of a step is in.
    pub fn settle(&mut self) {
        self.whole = self.all_ground();
        self.reach = 0.0;
    }

    /// Takes in that of other steps. Both must be settled.
    pub fn pool(&mut self, other: &Self) {
        self.whole += other.whole;
        self.outside += other.outside;
        self.is_signed |= other.is_signed;
    }
}

/// One thread's weights of the feature in hand.
pub(crate) struct FeatureWeights<'s> {
    pub(super) weighing: &'s Weighing<'s>,
    pub(super) wants_share: bool,
    pub(super) wants_outside: bool,
    is_signed: bool,
    pub(super) coverer: Coverer<'s>,
    /// Only the cells in it are selected.
    window: Window,
    /// It knows no bbox.
    whole_coverer: Coverer<'s>,
    pub(in crate::query) cover: Cover,
    pub(in crate::query) weigher: Weigher<'s>,
    /// It knows only zones and other panels.
    pub(super) owners_weigher: Option<Weigher<'s>>,
    pub(super) sieves: Vec<Sieve<'s>>,
    /// Of the cover in hand. See [`Measure::ground_unit`].
    pub(super) ground_unit: f64,
    pub(super) dimension: Dimension,
    pub(super) placed: Placed,
    is_placed: bool,
    coverage: Vec<Span>,
    kept: Vec<Span>,
}

impl<'s> FeatureWeights<'s> {
    /// It measures only what `stats` need.
    pub fn new(weighing: &'s Weighing<'s>, stats: &[Stat]) -> Self {
        Self {
            weighing,
            wants_share: stats.contains(&Stat::Share),
            wants_outside: stats.contains(&Stat::Outside),
            is_signed: weighing.has_negative_weights(),
            coverer: weighing.coverer(&weighing.frame),
            whole_coverer: weighing.coverer(&weighing.whole_frame),
            window: Window::EVERYTHING,
            cover: Cover::default(),
            weigher: Weigher::new(weighing),
            owners_weigher: weighing.owners_alone.as_deref().map(Weigher::new),
            sieves: weighing.neighbours.sieves(weighing.rule),
            ground_unit: 1.0,
            dimension: Dimension::default(),
            placed: Placed::default(),
            is_placed: false,
            coverage: Vec::new(),
            kept: Vec::new(),
        }
    }

    /// From now on takes only each feature's piece in a window. Its [measure](Self::measure) is still of the whole.
    pub fn keep(&mut self, window: Window) {
        self.window = window;
        self.coverer.keep(window);
    }

    /// The first stages: the rule, the bbox and the least coverage.
    pub(in crate::query) fn select(&mut self, shape: &Shape) {
        self.select_covering(shape, self.weighing.min_coverage);
    }

    pub(super) fn select_covering(&mut self, shape: &Shape, min_coverage: f64) {
        let Weighing { rule, takes_every_part, .. } = *self.weighing;
        self.dimension = Dimension::of(shape);
        self.is_placed = false;
        self.cover.edge.clear();
        let is_polygon = self.dimension == Dimension::Polygons;
        self.cover.is_areal = is_polygon || rule != Rule::Coverage;
        if self.weighing.is_on_boxes {
            return self.cover.footprint.set(self.coverer.cover_box(shape).0);
        }
        let selecting = if takes_every_part { rule.unweighted() } else { rule };
        let marks_edge = selecting != rule && self.weighing.cuts_cells();
        if !(is_polygon && (min_coverage > 0.0 || marks_edge)) {
            return self.cover.footprint.cover(&mut self.coverer, shape, selecting);
        }
        self.coverage.clear();
        self.coverage.extend_from_slice(self.coverer.cover(shape, Rule::Coverage));
        let selected = if selecting == Rule::Coverage { &self.coverage } else { self.coverer.cover(shape, selecting) };
        reweigh(selected, &self.coverage, &mut self.kept, |weight, coverage| {
            if coverage < min_coverage * (1.0 - 1e-9) {
                None
            } else if marks_edge && coverage != 1.0 {
                Some(SOME)
            } else {
                Some(weight)
            }
        });
        self.cover.footprint.set(&self.kept);
    }

    /// Selects the cells of a window that the bbox leaves in play, in place of a feature's.
    pub(in crate::query) fn select_window(&mut self, window: Window) {
        self.dimension = Dimension::Polygons;
        self.is_placed = false;
        self.cover.edge.clear();
        self.cover.is_areal = true;
        self.kept.clear();
        if !window.is_empty() {
            let Window { top, bottom, left, right } = window;
            self.kept.extend((top..bottom).map(|row| Span { row, left, right, weight: 1.0 }));
        }
        self.weighing.frame.trim(&mut self.kept);
        self.cover.footprint.set(&self.kept);
    }

    pub(super) fn place(&mut self, shape: &Shape) {
        if !std::mem::replace(&mut self.is_placed, true) {
            self.placed.set(shape, &self.weighing.frame);
        }
    }

    /// The last stage that needs the geometry: cuts what the feature has of cells that it covers in part. It comes
    /// before any walk over `units`, or over the whole cover.
    #[inline]
    pub(in crate::query) fn cut(&mut self, shape: &Shape, units: Option<&[Unit]>) -> Result<()> {
        if self.weigher.is_idle() { Ok(()) } else { self.cut_for(shape, units, false) }
    }

    pub(super) fn cut_for(&mut self, shape: &Shape, units: Option<&[Unit]>, is_for_owners_alone: bool) -> Result<()> {
        let weighing = self.weighing;
        let is_geodesic = self.dimension == Dimension::Lines && weighing.has_lines_in_metres;
        self.cover.edge.clear();
        if weighing.rule != Rule::Coverage || !(weighing.cuts_cells() || is_geodesic) {
            return Ok(());
        }
        match units {
            Some(units) => units.iter().for_each(|&unit| self.list_edge_cells(unit)),
            None => (0..self.cover.unit_count()).for_each(|index| self.list_edge_cells(self.cover.unit(index))),
        }
        if self.cover.edge.is_empty() {
            return Ok(());
        }
        let measuring = Measuring {
            frame: &weighing.frame,
            dimension: self.dimension,
            takes_every_part: weighing.takes_every_part,
            earth: weighing.earth_for_lines(),
        };
        if !weighing.frame.grid.is_bent() {
            self.place(shape);
        }
        let weigher = self.owners_weigher.as_mut().filter(|_| is_for_owners_alone).unwrap_or(&mut self.weigher);
        match weighing.frame.bend() {
            Some(bend) => self.cover.edge.work_out_on_bent(bend, shape, &mut weigher.overlay, &measuring),
            None => self.cover.edge.work_out(&mut self.placed, &mut weigher.overlay, &measuring),
        }
    }

    /// A line or point covers no cell whole, even where its weight is 1.
    fn list_edge_cells(&mut self, unit: Unit) {
        let Cover { footprint, edge, is_areal } = &mut self.cover;
        match unit {
            Unit::Patch(index) => {
                let patch = &footprint.patches[index];
                let full = if *is_areal { Mask::NONE } else { patch.full };
                let parts = footprint.parts(patch).iter().map(|part| usize::from(part.cell));
                full.cells().chain(parts).for_each(|cell| edge.push(patch.place.cell(cell)));
            }
            Unit::Whole(_) if *is_areal => {}
            Unit::Whole(place) => {
                for leaf in Place::covering(place.window(), 0) {
                    Mask::ALL.cells().for_each(|cell| edge.push(leaf.cell(cell)));
                }
            }
        }
    }

    /// Of the feature that was last selected.
    #[inline]
    pub(in crate::query) fn measure(&mut self, shape: &Shape) -> Measure {
        let mut measure = self.unmeasured();
        if self.wants_share {
            self.measure_whole(shape, &mut measure);
        }
        if self.wants_outside {
            self.coverer.keep(Window::EVERYTHING);
            self.measure_outside(shape, &mut measure);
            self.coverer.keep(self.window);
        }
        measure
    }

    #[inline]
    pub fn unmeasured(&self) -> Measure {
        Measure {
            factor: self.weighing.factor * self.cover.footprint.scale,
            is_signed: self.is_signed,
            ground_unit: self.ground_unit,
            ..Measure::default()
        }
    }

    pub(super) fn is_in_metres(&self) -> bool {
        self.weighing.has_lines_in_metres && self.dimension == Dimension::Lines && self.weighing.rule == Rule::Coverage
    }

    pub(super) fn cell_space_bounds(&self, shape: &Shape) -> Bounds {
        self.weighing.frame.grid.cell_space_bounds(bounds_of(&shape.vertices))
    }

    fn measure_whole(&mut self, shape: &Shape, measure: &mut Measure) {
        let Weighing { frame, rule, .. } = self.weighing;
        if shape.vertices.is_empty() {
            return;
        }
        if self.weighing.is_on_boxes {
            measure.whole = self.whole_coverer.cover_box(shape).1 as f64;
            return;
        }
        if self.is_in_metres() {
            measure.whole = self.line_lengths(shape)[1];
            if measure.whole > 0.0 {
                return;
            }
        }
        let [left, top, right, bottom] = self.cell_space_bounds(shape);
        let is_all_selected = self.weighing.min_coverage == 0.0
            && frame.is_rectangular()
            && !frame.grid.is_bent()
            && boxes::holds(
                of_window(frame.window.intersection(self.window)),
                [left, top, right + 1e-3, bottom + 1e-3],
            );
        if is_all_selected {
            let footprint = &self.cover.footprint;
            let parts = footprint.patches.iter().flat_map(|patch| footprint.parts(patch));
            measure.whole = footprint.full_cells() as f64 + parts.map(|part| part.weight).sum::<f64>();
            return;
        }
        measure.whole = self.whole_coverer.cover(shape, *rule).iter().map(Span::total_weight).sum();
        if let Some(whole) = self.whole_coverer.whole_weight(shape, *rule, None) {
            measure.whole = measure.whole.max(whole.weight);
            measure.is_estimate |= whole.is_estimate;
        }
    }

    fn measure_outside(&mut self, shape: &Shape, measure: &mut Measure) {
        let Weighing { frame, areas, earth, rule, .. } = self.weighing;
        if let Some(bend) = frame.bend() {
            measure.outside = self.outside_bent(bend, shape);
            return;
        }
        let middle_col = boxes::centre(self.cell_space_bounds(shape))[0] as i64;
        let row_area = |row: i64| match (areas, earth) {
            (Areas::ByRow(areas), _) => areas.of_row(row),
            (Areas::ByCell, Some(earth)) => earth.cell_area(row, middle_col),
            _ => 1.0,
        };
        let is_even = matches!(areas, Areas::Even);
        let Some(whole) = self.coverer.whole_weight(shape, *rule, (!is_even).then_some(&row_area)) else { return };
        let spans = self.coverer.cover(shape, *rule);
        let inside: f64 = spans.iter().map(|span| span.total_weight() * row_area(span.row)).sum();
        measure.is_estimate |= whole.is_estimate;
        if whole.weight - inside > ROUNDING * inside {
            measure.outside = whole.weight - inside;
            if self.is_in_metres() {
                measure.outside *= self.metres_per_unit_off_raster(shape);
            }
        }
    }

    /// The length of an edge of cell space in the units of the CRS, and in those of the weights.
    pub(super) fn lengths(&self, [from, to]: [Vertex; 2]) -> [f64; 2] {
        let plane = self.weighing.frame.grid.length(to[0] - from[0], to[1] - from[1]);
        [plane, self.weighing.earth_for_lines().map_or(plane, |earth| earth.length(from, to))]
    }

    fn total_lengths(&self, edges: impl Iterator<Item = [Vertex; 2]>) -> [f64; 2] {
        let mut totals = [0.0; 2];
        for [plane, metres] in edges.map(|edge| self.lengths(edge)) {
            totals[0] += plane;
            totals[1] += metres;
        }
        totals
    }

    pub(super) fn line_lengths(&self, shape: &Shape) -> [f64; 2] {
        let grid = self.weighing.frame.grid;
        let lines = shape.paths().filter(|(role, _)| *role == Role::Line);
        let edges = lines.flat_map(|(_, line)| line.array_windows());
        self.total_lengths(edges.map(|edge| edge.map(|end| grid.to_cell_space(end))))
    }

    fn metres_per_unit_off_raster(&mut self, shape: &Shape) -> f64 {
        self.place(shape);
        let raster = of_window(self.weighing.frame.grid.window());
        let inside = self.total_lengths(self.placed.line_edges().iter().filter_map(|&edge| part_within(edge, raster)));
        let whole = self.line_lengths(shape);
        if whole[0] > inside[0] { (whole[1] - inside[1]).max(0.0) / (whole[0] - inside[0]) } else { 0.0 }
    }

    /// Whether enough of a feature lies off the raster for a warning. One that lies on it costs a look at its box.
    pub fn is_partly_off(&mut self, shape: &Shape) -> bool {
        if self.weighing.frame.surely_holds(bounds_of(&shape.vertices)) {
            return false;
        }
        if self.weighing.is_shared() {
            return self.is_partly_off_panels(shape);
        }
        let Some(whole) = self.whole_coverer.whole_weight(shape, Rule::Coverage, None) else { return false };
        let inside: f64 = self.whole_coverer.cover(shape, Rule::Coverage).iter().map(Span::total_weight).sum();
        inside > 0.0 && inside < (1.0 - MOST_OFF_RASTER) * whole.weight
    }

    /// Whether the feature would have a cell under the rule `touched`.
    pub(in crate::query) fn touches_a_cell(&mut self, shape: &Shape) -> bool {
        !self.coverer.cover(shape, Rule::Touched).is_empty()
    }

    /// Whether the weights of the feature in hand are lengths in degrees.
    pub fn is_in_degrees(&self) -> bool {
        let Weighing { frame, rule, has_lines_in_metres, .. } = self.weighing;
        self.dimension == Dimension::Lines && *rule == Rule::Coverage && !has_lines_in_metres && frame.is_lon_lat()
    }
}

/// Sets `kept` to the `selected` cells, with what `weigh` makes of each one's weight and its coverage.
fn reweigh(selected: &[Span], coverage: &[Span], kept: &mut Vec<Span>, weigh: impl Fn(f64, f64) -> Option<f64>) {
    kept.clear();
    let mut coverage = coverage.iter().peekable();
    for span in selected {
        let mut left = span.left;
        while left < span.right {
            while coverage.next_if(|covered| (covered.row, covered.right) <= (span.row, left)).is_some() {}
            let (end, share) = match coverage.peek().filter(|covered| covered.row == span.row) {
                Some(covered) if covered.left <= left => (covered.right, covered.weight),
                Some(covered) => (covered.left, 0.0),
                None => (span.right, 0.0),
            };
            let right = end.min(span.right);
            match (weigh(span.weight, share), kept.last_mut()) {
                (Some(1.0), Some(last)) if last.weight == 1.0 && last.row == span.row && last.right == left => {
                    last.right = right;
                }
                (Some(weight), _) => kept.push(Span { row: span.row, left, right, weight }),
                (None, _) => {}
            }
            left = right;
        }
    }
}
