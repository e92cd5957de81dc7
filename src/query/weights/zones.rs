//! Zones: the values of another raster, each of which in turn is a condition on the ground.
//!
//! One look at the raster of zones notes where under a cover each one may lie, so that a zone costs what it covers.

use std::collections::BTreeMap;

use super::Areas;
use super::bent::ground_of;
use super::boxes::{area, cells_under, grown, halves, intersection, longer_side, of_window, shifted};
use super::edge::{Dimension, Placed};
use super::feature::{FeatureWeights, Measure};
use super::lines::part_within;
use super::other::{Located, Reader};
use super::overlay::{NEAREST_TO_A_TEAR, Overlay, Region};
use super::weigher::{Cover, LeafCells, NodeWeight, Unit, Visitor};
use crate::cover::{Frame, Outline, Rule, Span};
use crate::model::error::Result;
use crate::model::grid::{Bounds, SNAP, bounds_of, cell_of};
use crate::model::shape::{Shape, Vertex};
use crate::model::window::Window;
use crate::raster::{Cursor, Mask, Place, TreeRef};
use crate::succinct::RUN;
use crate::support::cpu::ones;

/// A whole node of this step or a lower one is not cut up for the index.
const FINEST_STEP: u32 = 1;
/// Off the raster, the area or length of a feature that is more cells across than this stands in for its cells.
const LONGEST_LISTED: f64 = (1 << 20) as f64;

/// For each zone's key, the units of a cover that may hold some of it.
#[derive(Default)]
pub(in crate::query) struct ZoneIndex(pub BTreeMap<i64, Vec<Unit>>);

/// The keys of all the zones of a raster, wherever they lie.
pub(in crate::query) fn all_zones(zones: TreeRef) -> Result<Vec<i64>> {
    let mut keys = Vec::new();
    list_keys(&mut zones.cursor(), zones.grid.window(), &mut keys)?;
    Ok(keys)
}

impl ZoneIndex {
    fn add(
        &mut self,
        zones: &mut Reader,
        (frame, cover): (&Frame, &Cover),
        unit: Unit,
        keys: &mut Vec<i64>,
    ) -> Result<()> {
        let place = cover.place(unit);
        zones.forget_fit();
        let mut windows = Vec::new();
        let bend = frame.bend().filter(|_| !zones.other.placement.is_nested);
        if let Some(ground) = ground_of(&frame.grid, bend, place.window()) {
            find_windows(zones, grown(ground, if cover.is_areal { 0.0 } else { 4.0 * SNAP }), &mut windows);
        }
        if place.step > FINEST_STEP && !is_one_zone_at_most(&mut zones.cursor, &windows)? {
            return (0..RUN)
                .try_for_each(|index| self.add(zones, (frame, cover), Unit::Whole(place.child(index)), keys));
        }
        keys.clear();
        for window in windows {
            list_keys(&mut zones.cursor, window, keys)?;
        }
        for &key in keys.iter() {
            self.0.entry(key).or_default().push(unit);
        }
        Ok(())
    }
}

/// Appends windows of the zones that between them hold a box of the values' cell space.
fn find_windows(zones: &mut Reader, bounds: Bounds, windows: &mut Vec<Window>) {
    match zones.locate(bounds) {
        Located::At(own) | Located::Within(own) => {
            if let Some(bend) = &zones.other.placement.bend {
                return bend
                    .windows_meeting(zones.other.tree.grid.coordinate_bounds(own), |window| windows.push(window));
            }
            let (shifts, extent) = zones.copies(own);
            let copies = shifts.map(|shift| cells_under(shifted(own, shift)).intersection(cells_under(extent)));
            windows.extend(copies.filter(|window| !window.is_empty()));
        }
        Located::Anywhere if longer_side(bounds) >= NEAREST_TO_A_TEAR => {
            halves(bounds).into_iter().for_each(|half| find_windows(zones, half, windows));
        }
        Located::Anywhere | Located::Nowhere => {}
    }
}

fn is_one_zone_at_most(cursor: &mut Cursor, windows: &[Window]) -> Result<bool> {
    let mut zone = None;
    for &window in windows {
        for place in Place::covering(window, Place::step_around(window, cursor.tree.root_step)) {
            let children = cursor.children(place)?;
            for node in ones(children.present & place.children_in(window)).map(|index| children.get(index)) {
                if node.min != node.max || *zone.get_or_insert(node.min) != node.min {
                    return Ok(false);
                }
            }
        }
    }
    Ok(true)
}

/// Adds the keys in a window of a raster to `keys`, which stay sorted and distinct.
fn list_keys(cursor: &mut Cursor, window: Window, keys: &mut Vec<i64>) -> Result<()> {
    let mut places: Vec<_> = Place::covering(window, Place::step_around(window, cursor.tree.root_step)).collect();
    let mut distinct = keys.len();
    while let Some(place) = places.pop() {
        let node = cursor.node(place)?;
        if !node.is_present {
            continue;
        } else if node.min == node.max && (cursor.tree.has_totals || !node.is_branch) {
            keys.push(node.min);
        } else if place.step > 0 {
            places.extend(ones(place.children_in(window)).map(|index| place.child(index)));
        } else {
            let leaf = cursor.leaf(place)?;
            for key in (leaf.valid & Mask::of_window(place, window)).cells().map(|cell| leaf.key(cell)) {
                if keys.last() != Some(&key) {
                    keys.push(key);
                }
            }
        }
        if keys.len() > 2 * distinct + 4096 {
            keys.sort_unstable();
            keys.dedup();
            distinct = keys.len();
        }
    }
    keys.sort_unstable();
    keys.dedup();
    Ok(())
}

/// The weight that passes of some runs of cells, within `bounds`.
fn passing_in_spans(overlay: &mut Overlay, spans: &[Span], bounds: Bounds) -> Result<f64> {
    let mut passing = 0.0;
    for span in spans {
        let part = intersection(of_window(Window::new(span.row..span.row + 1, span.left..span.right)), bounds);
        if area(part) > 0.0 {
            passing += span.weight * overlay.over(Region::Box(part))?.passing;
        }
    }
    Ok(passing)
}

/// A feature on the raster and off it.
pub(super) struct Anywhere {
    /// Around all of it, in cell space.
    pub bounds: Bounds,
    placed: Placed,
    /// The runs of cells that stand for it, if any do.
    spans: Option<Vec<Span>>,
}

/// Adds up the ground that passes.
struct Ground(f64);

impl Visitor for Ground {
    fn wants(&mut self, _: Place) -> Result<bool> {
        Ok(true)
    }

    fn node(&mut self, place: Place, _: NodeWeight) -> Result<bool> {
        self.0 += place.window().cells() as f64;
        Ok(true)
    }

    fn leaf(&mut self, _: Place, cells: LeafCells) -> Result<()> {
        self.0 += cells.full.count() as f64;
        LeafCells { full: Mask::NONE, ..cells }.for_each(Mask::ALL, |_, _, ground| self.0 += ground);
        Ok(())
    }
}

impl FeatureWeights<'_> {
    /// Where the zones lie under the cover in hand.
    pub(in crate::query) fn index_zones(&mut self) -> Result<ZoneIndex> {
        let mut index = ZoneIndex::default();
        let mut keys = Vec::new();
        if let Some(zones) = self.weigher.zones() {
            for unit in self.cover.units() {
                index.add(zones, (&self.weighing.frame, &self.cover), unit, &mut keys)?;
            }
        }
        Ok(index)
    }

    /// How much ground of a zone the cover in hand has in `units`, whatever the other rasters say of it.
    pub(in crate::query) fn ground_of_zone(&mut self, shape: &Shape, key: i64, units: &[Unit]) -> Result<f64> {
        self.owners_weigher.iter_mut().for_each(|weigher| weigher.set_zone(key));
        self.ground_in(Some(shape), Some(units))
    }

    /// How much of the cover in hand, or of some units of it, belongs to this panel and to any zone that is set.
    pub(super) fn ground_in(&mut self, shape: Option<&Shape>, units: Option<&[Unit]>) -> Result<f64> {
        let mut ground = Ground(0.0);
        shape.map_or(Ok(()), |shape| self.cut_for(shape, units, true))?;
        if let Some(weigher) = &mut self.owners_weigher {
            weigher.walk(&self.cover, units, &mut ground)?;
        }
        Ok(ground.0)
    }

    /// Selects a feature's cells however little it covers of them, as the whole of which a zone's share is taken.
    pub(in crate::query) fn select_all_of(&mut self, shape: &Shape) {
        self.select_covering(shape, 0.0);
    }

    /// What a feature's part in a zone has off the raster or outside the bbox.
    pub(in crate::query) fn measure_zone(&mut self, shape: &Shape, key: i64) -> Result<Measure> {
        if self.weighing.is_shared() {
            return self.measure_off_panels(shape, Some(key));
        }
        let mut measure = self.unmeasured();
        let Some(zones) = &self.weighing.zones_anywhere else { return Ok(measure) };
        let mut overlay = Overlay::new(vec![Reader::new(zones)]);
        overlay.readers[0].set_zone(key);
        if let Some(bend) = self.weighing.frame.bend() {
            return self.measure_zone_on_bent(bend, shape, &mut overlay);
        }
        let frame = self.weighing.whole_frame.beyond_raster();
        let bounds = frame.grid.cell_space_bounds(bounds_of(&shape.vertices));
        let anywhere = self.anywhere(shape, &frame, self.weighing.rule != Rule::Coverage);
        let everywhere = anywhere.bounds;
        let mut passing_within = |bounds: Bounds| self.passing_in_box(&anywhere, &mut overlay, bounds);
        let all = passing_within(everywhere)?;
        let beyond = |within: f64| if all - within > Measure::NOTHING_BEYOND * all { all - within } else { 0.0 };
        measure.reach = all;
        measure.outside = beyond(passing_within(intersection(everywhere, of_window(frame.grid.window())))?);
        let middle_row = bounds[1].midpoint(bounds[3]) as i64;
        measure.outside *= match (&self.weighing.areas, &self.weighing.earth) {
            (Areas::ByRow(areas), _) => areas.of_row(middle_row),
            (Areas::ByCell, Some(earth)) => earth.cell_area(middle_row, bounds[0].midpoint(bounds[2]) as i64),
            _ => 1.0,
        };
        Ok(measure)
    }

    /// A feature in a frame that goes beyond the raster. With `by_cells` its cells stand for it, unless they are too many.
    pub(super) fn anywhere(&self, shape: &Shape, frame: &Frame, by_cells: bool) -> Anywhere {
        let own = self.cell_space_bounds(shape);
        let mut bounds = grown(own, 1.0);
        if let Some(turn) = frame.turn() {
            // Each place is in one turn of columns just once, whichever of the feature's copies brings it there.
            bounds[0] = frame.window.left as f64;
            bounds[2] = bounds[0] + turn;
        }
        let can_be_listed = by_cells && longer_side(own) <= LONGEST_LISTED;
        let spans = can_be_listed.then(|| self.weighing.coverer(frame).cover(shape, self.weighing.rule).to_vec());
        let mut placed = Placed::default();
        placed.set(shape, frame);
        Anywhere { bounds, placed, spans }
    }

    /// How much of it lies in a box of cell space and passes.
    pub(super) fn passing_in_box(&self, feature: &Anywhere, overlay: &mut Overlay, bounds: Bounds) -> Result<f64> {
        match &feature.spans {
            Some(spans) => passing_in_spans(overlay, spans, bounds),
            None => self.passing_within(&feature.placed, overlay, bounds),
        }
    }

    /// The size of the feature's main parts that lie in a box of cell space and pass, with no regard to cells.
    pub(super) fn passing_within(&self, placed: &Placed, overlay: &mut Overlay, bounds: Bounds) -> Result<f64> {
        if area(bounds) == 0.0 {
            return Ok(0.0);
        }
        let mut passing = 0.0;
        match self.dimension {
            Dimension::Polygons => {
                let mut outline = placed.outline.clone();
                outline.clip(bounds, &mut Outline::default());
                if !outline.is_empty() {
                    passing = overlay.over(Region::Outline(&outline))?.passing;
                }
            }
            Dimension::Lines => {
                for edge in placed.line_edges().iter().filter_map(|&edge| part_within(edge, bounds)) {
                    let [across, down] = [0, 1].map(|axis| (edge[1][axis] - edge[0][axis]).abs());
                    passing += match self.weighing.earth_for_lines() {
                        // Where cells are counted, an edge has about one for each border that it crosses.
                        _ if self.cover.is_areal => overlay.along(edge, false)?.passing * (across + down),
                        Some(earth) => overlay.metres_along(edge, earth)?.passing,
                        None => overlay.along(edge, false)?.passing * self.lengths(edge)[0],
                    };
                }
            }
            Dimension::Points => {
                let cell = |point: &Vertex| point.map(cell_of);
                let mut points = placed.points().to_vec();
                points.retain(|&point| part_within([point; 2], bounds).is_some());
                points.sort_by_key(cell);
                for in_cell in points.chunk_by(|a, b| cell(a) == cell(b)) {
                    let each = if self.weighing.counts_each_point { 1.0 } else { 1.0 / in_cell.len() as f64 };
                    for &point in in_cell {
                        passing += each * overlay.along([point; 2], false)?.passing;
                    }
                }
            }
        }
        Ok(passing)
    }
}
