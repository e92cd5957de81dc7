//! A raster beside the values, which sets a condition on the ground or gives it a weight.

use super::affine::Affine;
use super::area::{RecentRows, RowAreas};
use super::boxes::{cells_under, grown, holds, of_window, shifted, snapped};
use super::placement::{Fit, Placement, TURN_ALIGNMENT};

use crate::model::error::Result;
use crate::model::grid::{Bounds, NO_BOUNDS, SNAP, cell_of, snap};
use crate::model::shape::Vertex;
use crate::model::window::Window;
use crate::raster::{Cursor, KeyRange, LEAF_SHIFT, LEAF_SIDE, Mask, Node, Place, Slots, TreeRef};
use crate::support::cpu::{ones, tuned};

pub(super) const LEAF_CELLS: usize = LEAF_SIDE * LEAF_SIDE;
/// A panel's nodes seldom know where it is valid, so windows with sides up to this are judged by its cells.
const LONGEST_JUDGED_BY_CELLS: i64 = 3 * LEAF_SIDE as i64;

/// What another raster does to the ground that passes it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Nothing.
    Condition,
    /// Nothing, but only one of its values passes at a time.
    Zones,
    /// Its value multiplies the weight.
    Weights,
    /// Its value is shared out over its cell.
    Counts,
    /// It is a panel before that of the values. Ground passes where it has no valid cell.
    EarlierPanel,
    /// It is the values themselves, whose nodata is left to the grids of later panels.
    OwnPanel,
    /// It is only the grid of a panel. Ground passes where it lies off that.
    PanelGrid,
    /// The same, of a later panel that overlaps the values.
    LaterGrid,
}

impl Role {
    pub fn weighs(self) -> bool {
        matches!(self, Self::Weights | Self::Counts)
    }

    /// Whether it is the values or another of their panels, and so no raster that the user laid over them.
    pub fn is_of_panel(self) -> bool {
        self.hides() || self == Self::OwnPanel
    }

    /// Whether the ground that passes is that which it does not have.
    pub(super) fn hides(self) -> bool {
        self == Self::EarlierPanel || self.is_grid_alone()
    }

    fn is_grid_alone(self) -> bool {
        matches!(self, Self::PanelGrid | Self::LaterGrid)
    }
}

/// What a piece of ground is measured in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cell {
    OfValues,
    Own,
    /// The smaller of the two.
    Finer,
}

pub(super) struct Other<'s> {
    pub tree: TreeRef<'s>,
    pub role: Role,
    /// The keys that let the ground take part.
    pub passing: Vec<KeyRange>,
    pub placement: Placement,
    pub unit: Cell,
    /// Set where its own cells' areas multiply its values, because they are finer than those of the values.
    pub areas: Option<RowAreas>,
}

impl Other<'_> {
    pub fn weighs(&self) -> bool {
        self.role.weighs()
    }
}

/// What is known of some ground without reading its cells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    /// None of it passes.
    Out,
    /// All of it passes, with this factor.
    Even(f64),
    Unsure,
}

impl Verdict {
    /// Of this ground and another piece together.
    pub(super) fn beside(self, other: Self) -> Self {
        if self == other { self } else { Self::Unsure }
    }

    /// Of the same ground under this raster and another.
    pub(super) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Out, _) | (_, Self::Out) => Self::Out,
            (Self::Even(first), Self::Even(second)) => Self::Even(first * second),
            _ => Self::Unsure,
        }
    }
}

/// A leaf as the ground sees it.
#[derive(Clone)]
pub(super) struct Factors {
    pub passing: Mask,
    /// 0 for the cells that do not pass.
    pub factors: [f64; LEAF_CELLS],
    zone: i64,
}

impl Default for Factors {
    fn default() -> Self {
        Self { passing: Mask::NONE, factors: [0.0; LEAF_CELLS], zone: 0 }
    }
}

/// One thread's way into another raster.
pub(super) struct Reader<'s> {
    pub other: &'s Other<'s>,
    pub cursor: Cursor<'s>,
    passing: Vec<KeyRange>,
    zone: i64,
    leaves: Slots<Factors>,
    rows: RecentRows,
    /// From the values' cell space to its own, and back.
    pub map: Affine,
    pub back: Affine,
    /// Under a reprojection, the part of the values' cell space where those two hold.
    fitted: Bounds,
    /// The last fit met a seam, a pole or the edge of the map.
    pub is_torn: bool,
    /// No map holds where it is fitted, and none is needed: it is a panel that hides nothing there.
    pub is_idle: bool,
    /// The area of the value cell in hand, in the values' cell space. It is 1 unless their grid is bent.
    pub value_cell: f64,
}

impl<'s> Reader<'s> {
    pub fn new(other: &'s Other<'s>) -> Self {
        Self {
            other,
            cursor: other.tree.cursor(),
            passing: other.passing.clone(),
            zone: 0,
            leaves: Slots::new(4),
            rows: RecentRows::default(),
            map: other.placement.map,
            back: other.placement.map.inverse(),
            fitted: NO_BOUNDS,
            is_torn: false,
            is_idle: false,
            value_cell: 1.0,
        }
    }

    /// Lets only the cells with this key pass.
    pub fn set_zone(&mut self, key: i64) {
        self.zone = key;
        self.passing = vec![KeyRange { low: key, high: key }];
    }

    /// Forgets the last fit, so that an answer cannot depend on what this thread did before.
    pub fn forget_fit(&mut self) {
        self.fitted = NO_BOUNDS;
        self.is_idle = false;
    }

    #[inline]
    pub fn is_fitted(&self, bounds: Bounds) -> bool {
        !self.other.placement.is_reprojected() || holds(self.fitted, bounds)
    }

    /// What turns an area in cells of the values into one in the cells that it is measured in.
    #[inline]
    pub fn area_scale(&self) -> f64 {
        // Each cell of a bent raster brings its own.
        if self.other.placement.bend.is_some() { 1.0 } else { self.scale_in_cell(1.0) }
    }

    /// The same, in one of its cells that has this area in its cell space.
    #[inline]
    pub fn scale_in_cell(&self, own_cell: f64) -> f64 {
        let own_cells = || self.map.area_scale() * self.value_cell / own_cell;
        match self.other.unit {
            Cell::OfValues => 1.0,
            Cell::Own => own_cells(),
            Cell::Finer => own_cells().max(1.0),
        }
    }

    /// The snapping distance in its own cells, which is that of the finer grid.
    #[inline]
    pub fn snapping(&self) -> f64 {
        if self.other.placement.bend.is_some() { 0.0 } else { SNAP * self.map.area_scale().min(1.0).sqrt() }
    }

    /// The moves in columns that bring a box of its own cell space onto the raster, and the box that each copy is
    /// to be cut to, so that no place counts twice.
    #[inline]
    pub fn copies(&self, bounds: Bounds) -> (impl Iterator<Item = f64> + use<>, Bounds) {
        let mut extent = of_window(self.other.tree.grid.window());
        let turn = self.other.placement.turn.filter(|_| bounds[0] < 0.0 || bounds[2] > extent[2]);
        if let Some(turn) = turn {
            extent[2] = extent[2].min(turn);
        }
        ([Some(0.0), turn, turn.map(|turn| -turn)].into_iter().flatten(), extent)
    }

    /// A box of its own cell space around a box of the values'. It fits a new map where one is needed.
    pub fn locate(&mut self, bounds: Bounds) -> Located {
        if !self.is_fitted(bounds) {
            let fit = self.other.placement.fit(bounds);
            self.is_torn = matches!(fit, Fit::Torn | Fit::Nowhere);
            match fit {
                Fit::Close(map) => {
                    self.map = map;
                    self.back = map.inverse();
                    self.fitted = bounds;
                    self.is_idle = false;
                }
                Fit::Rough(map, stray) => return Located::Within(grown(map.bounds(bounds), 2.0 * stray)),
                Fit::Nowhere if self.other.placement.is_small(bounds) => return Located::Nowhere,
                Fit::Nowhere | Fit::Torn => return Located::Anywhere,
            }
        }
        let snapping = self.snapping();
        Located::At(self.map.bounds(bounds).map(|side| snapped(side, snapping)))
    }

    /// Of a box of the values' cell space. `is_areal` says whether the ground is an area.
    pub fn judge_ground(&mut self, bounds: Bounds, is_areal: bool) -> Result<Verdict> {
        if self.other.role.hides() {
            return self.judge_hiding(bounds);
        }
        let (own, is_close) = match self.locate(bounds) {
            Located::At(own) => (own, true),
            Located::Within(own) => (own, false),
            Located::Anywhere => return Ok(Verdict::Unsure),
            Located::Nowhere => return Ok(Verdict::Out),
        };
        let verdict = match &self.other.placement.bend {
            Some(bend) => self.judge_bent(bend, own, is_areal)?,
            None => self.judge_box(own)?,
        };
        Ok(match verdict {
            Verdict::Even(_) if !is_close && self.other.unit != Cell::OfValues => Verdict::Unsure,
            Verdict::Even(factor) if is_areal => Verdict::Even(factor * self.area_scale()),
            verdict => verdict,
        })
    }

    fn judge_hiding(&mut self, bounds: Bounds) -> Result<Verdict> {
        if self.is_idle && self.is_fitted(bounds) {
            return Ok(Verdict::Even(1.0));
        }
        let verdict = match self.locate(bounds) {
            Located::At(own) => return self.judge_box(own),
            Located::Within(own) => self.judge_box(own)?,
            Located::Anywhere => Verdict::Unsure,
            Located::Nowhere => Verdict::Even(1.0),
        };
        if let Verdict::Even(_) = verdict {
            (self.fitted, self.is_idle) = (bounds, true);
        }
        Ok(verdict)
    }

    /// The factor of the ground that lies off it, if that passes.
    pub fn factor_off_raster(&self) -> Option<f64> {
        self.other.role.hides().then_some(1.0)
    }

    fn judge_box(&mut self, bounds: Bounds) -> Result<Verdict> {
        let (shifts, extent) = self.copies(bounds);
        let goes_round = self.other.placement.turn.is_some_and(|turn| extent[2] >= turn - TURN_ALIGNMENT);
        let raster = cells_under(extent);
        let cells = cells_under(bounds);
        let holds_rows = cells.top >= 0 && cells.bottom <= raster.bottom;
        let holds_cols = goes_round || cells.left >= 0 && cells.right <= raster.right;
        let off_raster = self.factor_off_raster().map_or(Verdict::Out, Verdict::Even);
        let mut verdict = (!(holds_rows && holds_cols)).then_some(off_raster);
        for shift in shifts {
            let window = cells_under(shifted(bounds, shift)).intersection(raster);
            if !window.is_empty() {
                let found = self.judge_window(window)?;
                verdict = Some(verdict.map_or(found, |known| known.beside(found)));
            }
        }
        Ok(verdict.unwrap_or(off_raster))
    }

    /// Of cells on the raster: exactly for one cell, and otherwise from the few nodes of the window's own size.
    pub fn judge_window(&mut self, window: Window) -> Result<Verdict> {
        if self.other.role.is_grid_alone() {
            return Ok(Verdict::Out);
        }
        if window.cells() == 1 {
            return Ok(self.factor_at(window.top, window.left)?.map_or(Verdict::Out, Verdict::Even));
        }
        let verdict = self.judge_by_nodes(window)?;
        let looks_closer = self.other.role.hides() && window.height().max(window.width()) <= LONGEST_JUDGED_BY_CELLS;
        if verdict == Verdict::Unsure && looks_closer { self.judge_by_cells(window) } else { Ok(verdict) }
    }

    fn judge_by_cells(&mut self, window: Window) -> Result<Verdict> {
        let mut passing = 0;
        for place in Place::covering(window, 0) {
            passing += (self.leaf(place)?.passing & Mask::of_window(place, window)).count();
        }
        Ok(match passing {
            0 => Verdict::Out,
            _ if passing == window.cells() => Verdict::Even(1.0),
            _ => Verdict::Unsure,
        })
    }

    fn judge_by_nodes(&mut self, window: Window) -> Result<Verdict> {
        let mut verdict: Option<Verdict> = None;
        for place in Place::covering(window, Place::step_around(window, self.other.tree.root_step)) {
            for index in ones(place.children_in(window)) {
                let node = self.cursor.children(place)?.get(index);
                let found = self.judge_node(&node);
                verdict = Some(verdict.map_or(found, |known| known.beside(found)));
                if verdict == Some(Verdict::Unsure) {
                    return Ok(Verdict::Unsure);
                }
            }
        }
        Ok(verdict.unwrap_or(Verdict::Out))
    }

    #[inline]
    pub fn judge_node(&self, node: &Node) -> Verdict {
        if self.other.role.hides() {
            match (node.is_present, node.is_partial) {
                (false, _) => Verdict::Even(1.0),
                (true, true) => Verdict::Unsure,
                (true, false) => Verdict::Out,
            }
        } else if !self.passing.iter().any(|&range| node.meets(range)) {
            Verdict::Out
        } else if node.is_partial || !self.passes_all_keys(node) {
            Verdict::Unsure
        } else if !self.other.weighs() {
            Verdict::Even(1.0)
        } else if node.is_branch || self.other.areas.is_some() {
            Verdict::Unsure
        } else {
            let keys = &self.other.tree.keys;
            Verdict::Even(keys.sum_of_values(keys.number(node.min), 1.0))
        }
    }

    #[inline]
    fn passes_all_keys(&self, node: &Node) -> bool {
        self.passing.iter().any(|range| range.holds(node.min, node.max))
    }

    /// How many of a node's cells pass and the sum of their factors, where the tree's totals can say.
    pub fn totals(&mut self, place: Place, node: &Node) -> Result<Option<[f64; 2]>> {
        let Other { areas, tree, role, .. } = self.other;
        if !self.passes_all_keys(node) || areas.is_some() || !tree.has_totals || role.hides() {
            return Ok(None);
        }
        let keys = &self.other.tree.keys;
        let moments = self.cursor.summary(place, node, false)?.moments(keys);
        let sum = if self.other.weighs() { keys.sum_of_values(moments.sum, moments.weight) } else { moments.weight };
        Ok(Some([moments.weight, sum]))
    }

    /// The factor of the cell that holds a point of its own cell space, if that passes.
    pub fn factor_under(&mut self, [col, row]: Vertex) -> Result<Option<f64>> {
        if let Some(bend) = &self.other.placement.bend {
            let cell = bend.cell_at(self.other.tree.grid.to_coordinates([col, row]));
            return cell.map_or(Ok(None), |(row, col)| self.factor_at(row, col));
        }
        match (self.row_of(row), self.col_of(col)) {
            (Some(_), Some(_)) if self.other.role.is_grid_alone() => Ok(None),
            (Some(row), Some(col)) => self.factor_at(row, col),
            _ => Ok(self.factor_off_raster()),
        }
    }

    fn row_of(&self, row: f64) -> Option<i64> {
        let is_on_pole = self.other.placement.pole_row.is_some_and(|pole| snap(row) == pole);
        Some(cell_of(row) - i64::from(is_on_pole)).filter(|row| (0..self.other.tree.grid.rows).contains(row))
    }

    fn col_of(&self, col: f64) -> Option<i64> {
        let (shifts, _) = self.copies([col, 0.0, col + 2.0 * SNAP, 0.0]);
        shifts.map(|shift| cell_of(col + shift)).find(|col| (0..self.other.tree.grid.cols).contains(col))
    }

    #[inline]
    pub fn factor_at(&mut self, row: i64, col: i64) -> Result<Option<f64>> {
        let leaf = self.leaf(Place::leaf(row >> LEAF_SHIFT, col >> LEAF_SHIFT))?;
        let cell = row as usize % LEAF_SIDE * LEAF_SIDE + col as usize % LEAF_SIDE;
        Ok(leaf.passing.has(cell).then_some(leaf.factors[cell]))
    }

    /// What a nested raster gives to the `wanted` cells of a leaf of the values. It may use `spare` to say so.
    pub fn over_leaf<'a>(&'a mut self, leaf: Place, wanted: Mask, spare: &'a mut Factors) -> Result<&'a Factors> {
        let cells = leaf.window();
        if self.map == Affine::IDENTITY && self.other.placement.turn.is_none() {
            if cells.intersection(self.other.tree.grid.window()).is_empty() {
                spare.passing = Mask::NONE;
                return Ok(spare);
            }
            return self.leaf(leaf);
        }
        let centre =
            |index: usize| self.map.apply([cells.left, cells.top].map(|first| (first + index as i64) as f64 + 0.5));
        let cols: [Option<i64>; LEAF_SIDE] = std::array::from_fn(|index| self.col_of(centre(index)[0]));
        let rows: [Option<i64>; LEAF_SIDE] = std::array::from_fn(|index| self.row_of(centre(index)[1]));
        spare.passing = Mask::NONE;
        for cell in wanted.cells() {
            if let (Some(row), Some(col)) = (rows[cell / LEAF_SIDE], cols[cell % LEAF_SIDE])
                && let Some(factor) = self.factor_at(row, col)?
            {
                spare.passing.insert(cell);
                spare.factors[cell] = factor;
            }
        }
        Ok(spare)
    }

    #[inline]
    pub fn leaf(&mut self, place: Place) -> Result<&Factors> {
        let index = match self.leaves.find(place) {
            Some(index) if self.leaves.get(index).zone == self.zone => index,
            _ => self.read_leaf(place)?,
        };
        Ok(self.leaves.get(index))
    }

    #[inline(never)]
    fn read_leaf(&mut self, place: Place) -> Result<usize> {
        let Self { other, cursor, passing, rows, zone, .. } = self;
        let keys = &other.tree.keys;
        self.leaves.insert(place, |out| {
            tuned!({
                let leaf = cursor.leaf(place)?;
                out.zone = *zone;
                out.passing = Mask::NONE;
                for &range in passing.iter() {
                    out.passing = out.passing | leaf.cells_in(range);
                }
                if other.role.hides() {
                    out.passing = !leaf.valid;
                }
                if !other.weighs() {
                    out.factors.fill(1.0);
                } else if leaf.is_narrow() && keys.is_linear() {
                    let base = keys.number(leaf.base);
                    for (factor, &offset) in out.factors.iter_mut().zip(&leaf.narrow) {
                        *factor = keys.sum_of_values(base + f64::from(offset), 1.0);
                    }
                } else {
                    for cell in out.passing.cells() {
                        out.factors[cell] = keys.sum_of_values(keys.number(leaf.key(cell)), 1.0);
                    }
                }
                for cell in (!out.passing).cells() {
                    out.factors[cell] = 0.0;
                }
                if let Some(areas) = &other.areas {
                    for (factors, area) in out.factors.chunks_mut(LEAF_SIDE).zip(rows.of_leaf(areas, place)) {
                        factors.iter_mut().for_each(|factor| *factor *= area);
                    }
                }
                Ok(())
            })
        })
    }
}

/// Where a box of the values' cell space lies in another raster's.
pub(super) enum Located {
    At(Bounds),
    /// Somewhere in this box.
    Within(Bounds),
    Anywhere,
    Nowhere,
}
