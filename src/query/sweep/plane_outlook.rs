//! What the extremes and totals of one raster's tree say of a feature.

use crate::cover::{Outline, Rule};
use crate::model::error::Result;
use crate::model::grid::{Bounds, SNAP};
use crate::model::shape::Shape;
use crate::query::Extreme;
use crate::query::tally::Values;
use crate::query::weights::boxes::{cells_under, holds, of_window};
use crate::query::weights::{CellShares, Dimension, Verdict, Weigher, Weighing};
use crate::raster::{Cursor, KeyRange, Moments, Node, Place, TreeRef};
use crate::support::cpu::{ones, tuned};

pub(super) struct PlaneOutlook<'q> {
    weighing: &'q Weighing<'q>,
    pub values: &'q Values,
    cursor: Cursor<'q>,
    weigher: Weigher<'q>,
    outline: Outline,
    shares: CellShares,
    /// Those under the last polygon.
    nodes: Vec<Under>,
}

struct Under {
    place: Place,
    node: Node,
    /// How much of the node the polygon covers.
    coverage: f64,
    /// How much of the polygon lies in the node.
    share: f64,
}

impl<'q> PlaneOutlook<'q> {
    pub fn new(weighing: &'q Weighing<'q>, tree: TreeRef<'q>, values: &'q Values) -> Self {
        Self {
            weighing,
            values,
            cursor: tree.cursor(),
            weigher: Weigher::new(weighing),
            outline: Outline::default(),
            shares: CellShares::default(),
            nodes: Vec::new(),
        }
    }

    /// A range that holds the key of every cell that can take part for anything within a box; `None` if none can.
    pub fn keys_within(&mut self, bounds: Bounds) -> Result<Option<KeyRange>> {
        tuned!({
            let window = self.weighing.frame.hull(bounds);
            if window.is_empty() {
                return Ok(None);
            }
            let range = self.values.range;
            let mut low = i64::MAX;
            let mut high = i64::MIN;
            for place in Place::covering(window, Place::step_around(window, self.cursor.tree.root_step)) {
                let children = self.cursor.children(place)?;
                for index in ones(children.present & place.children_in(window)) {
                    if range.meets(children.min[index], children.max[index]) {
                        low = low.min(children.min[index].max(range.low));
                        high = high.max(children.max[index].min(range.high));
                    }
                }
            }
            let is_out = low > high || !self.weigher.is_idle() && self.weigher.judge(window, true)? == Verdict::Out;
            Ok((!is_out).then_some(KeyRange { low, high }))
        })
    }

    /// Lists the nodes under a polygon, of the lowest step that has few enough. It returns how far off their shares may
    /// be in all, or `None` if they say nothing of the feature's ground.
    #[inline(always)]
    fn survey(&mut self, shape: &Shape) -> Result<Option<f64>> {
        let grid = self.weighing.frame.grid;
        if grid.is_bent() || self.weighing.rule != Rule::Coverage || Dimension::of(shape) != Dimension::Polygons {
            return Ok(None);
        }
        let outline = &mut self.outline;
        outline.clear();
        for (_, ring) in shape.paths().filter(|(role, _)| role.is_ring()) {
            outline.vertices.extend(ring.iter().map(|&vertex| grid.to_cell_space(vertex)));
            outline.end_ring();
        }
        let bounds = outline.bounds();
        let raster = of_window(grid.window());
        let area = outline.area();
        let [left, top, right, bottom] = bounds;
        // Snapping moves no vertex further than this across the polygon, whatever its neighbours.
        let doubt = 4.0 * SNAP * outline.vertices.len() as f64 * (right - left + bottom - top + 1.0) / area;
        if outline.is_empty() || doubt >= 0.1 || self.weighing.frame.is_lon_lat() && !holds(raster, bounds) {
            return Ok(None);
        }
        outline.clip(raster, &mut Outline::default());
        self.nodes.clear();
        if outline.is_empty() {
            return Ok(Some(doubt));
        }
        let cells = cells_under(outline.bounds()).intersection(grid.window());
        if cells.is_empty() {
            return Ok(Some(doubt));
        }
        let is_few = |step: &u32| cells.coarsened(Place::shift_of(*step)).cells() <= CellShares::MOST_CELLS;
        let step = (0..self.cursor.tree.root_step).find(is_few).unwrap_or(self.cursor.tree.root_step);
        let side = (1u64 << Place::shift_of(step)) as f64;
        outline.vertices.iter_mut().for_each(|vertex| *vertex = vertex.map(|coordinate| coordinate / side));
        let window = cells.coarsened(Place::shift_of(step));
        self.shares.measure(outline, window);
        for row in window.top..window.bottom {
            for (col, &coverage) in (window.left..).zip(self.shares.of_row(row, window.left, window.right)) {
                if coverage > 0.0 {
                    let place = Place { step, row, col };
                    let node = self.cursor.node(place)?;
                    self.nodes.push(Under { place, node, coverage, share: coverage * (side * side / area) });
                }
            }
        }
        Ok(Some(doubt))
    }

    /// A feature's `share` is no more than this.
    pub fn most_share(&mut self, shape: &Shape) -> Result<f64> {
        tuned!({
            let Some(doubt) = self.survey(shape)? else { return Ok(1.0) };
            let possible = self.nodes.iter().filter(|under| under.node.meets(self.values.range));
            Ok(possible.map(|under| under.share).sum::<f64>() + 2.0 * doubt)
        })
    }

    /// A feature's mean is no higher, or no lower, than this, by its nodes' extremes and totals. `keys` holds its keys.
    pub fn best_mean(&mut self, shape: &Shape, keys: KeyRange, extreme: Extreme) -> Result<Option<f64>> {
        let Weighing { frame, min_coverage, .. } = self.weighing;
        let has_bbox = frame.window != frame.grid.window() || !frame.is_rectangular();
        if !self.weighing.keeps_cover_weights() || *min_coverage > 0.0 || has_bbox || !self.cursor.tree.has_totals {
            return Ok(None);
        }
        tuned!({
            let Some(doubt) = self.survey(shape)? else { return Ok(None) };
            let Values { keys: key_map, range, .. } = self.values;
            let sign = if extreme == Extreme::Highest { 1.0 } else { -1.0 };
            let score =
                |node: &Node| sign * key_map.number(if extreme == Extreme::Highest { node.max } else { node.min });
            let is_sure = |under: &&Under| !under.node.is_partial && range.holds(under.node.min, under.node.max);
            let in_play = || self.nodes.iter().filter(|under| under.node.meets(*range));
            let mut sure_share = 0.0;
            let mut sure_sum = 0.0;
            for Under { place, node, coverage, share } in in_play().filter(is_sure) {
                let Moments { weight, sum, scatter } = self.cursor.summary(*place, node, true)?.moments(key_map);
                // By Cauchy and Schwarz, the mean of a part lies no further than this from that of the whole.
                let furthest = (scatter / weight * (1.0 - coverage).max(0.0) / coverage).sqrt();
                let best = Some(sign * sum / weight + furthest).filter(|best| best.is_finite() && scatter.is_normal());
                sure_share += share;
                sure_sum += share * best.map_or(score(node), |best| best.min(score(node)));
            }
            let sure_mean = sure_sum / sure_share;
            // Any of the other nodes' cells may take part, and at best only those that raise the mean do.
            let unsure = in_play().filter(|under| !is_sure(under));
            let rise: f64 = unsure.map(|under| under.share * (score(&under.node) - sure_mean).max(0.0)).sum();
            let [least, greatest] = [keys.low, keys.high].map(|key| key_map.number(key));
            let margin = 2.0 * doubt * (greatest - least) + 1e-6 * sure_share * least.abs().max(greatest.abs());
            let best = sign * (sure_mean + (rise + margin) / sure_share);
            Ok(Some(key_map.sum_of_values(best, 1.0)).filter(|best| best.is_finite()))
        })
    }
}
