//! The walk over a feature's cover that gives each node or cell its weight. It reads no value.

use super::area::RecentRows;
use super::boxes::of_window;
use super::edge::{EdgeCells, Mix};
use super::other::{Factors, LEAF_CELLS, Reader, Role, Verdict};
use super::overlay::{Overlay, Region};
use super::{Areas, Weighing};
use crate::cover::Rule;
use crate::model::error::Result;
use crate::model::window::Window;
use crate::query::footprint::{Footprint, Part};
use crate::raster::{LEAF_SIDE, Mask, Place};
use crate::succinct::RUN;
use crate::support::cpu::tuned;

/// The cells that a feature selects, with all that the walk needs of its geometry. Threads can share it.
#[derive(Default)]
pub(in crate::query) struct Cover {
    pub footprint: Footprint,
    pub(super) edge: EdgeCells,
    /// A cell's weight is a share of its area, and not a length or a point.
    pub(super) is_areal: bool,
}

/// One entry of a footprint, or a node under one of its wholes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::query) enum Unit {
    Patch(usize),
    Whole(Place),
}

impl Cover {
    #[inline(always)]
    pub(super) fn unit(&self, index: usize) -> Unit {
        match index.checked_sub(self.footprint.patches.len()) {
            Some(whole) => Unit::Whole(self.footprint.wholes[whole]),
            None => Unit::Patch(index),
        }
    }

    pub(super) fn unit_count(&self) -> usize {
        self.footprint.patches.len() + self.footprint.wholes.len()
    }

    pub fn units(&self) -> impl Iterator<Item = Unit> {
        (0..self.unit_count()).map(|index| self.unit(index))
    }

    pub fn place(&self, unit: Unit) -> Place {
        match unit {
            Unit::Patch(index) => self.footprint.patches[index].place,
            Unit::Whole(place) => place,
        }
    }
}

/// The weight of a node all of whose ground passes.
#[derive(Clone, Copy)]
pub(in crate::query) struct NodeWeight {
    pub total: f64,
    /// That of each cell, if they all weigh the same.
    pub each: Option<f64>,
}

/// Cells of a leaf that each have their own weight. Entries for other cells mean nothing.
pub(in crate::query) struct Weighed {
    pub cells: Mask,
    pub weights: [f64; LEAF_CELLS],
    /// How much of the feature lies on the cell and passes, in the units of the rule.
    pub grounds: [f64; LEAF_CELLS],
}

impl Default for Weighed {
    fn default() -> Self {
        Self { cells: Mask::NONE, weights: [0.0; LEAF_CELLS], grounds: [0.0; LEAF_CELLS] }
    }
}

/// The cells of a leaf that take part as far as the ground goes, valid or not.
#[derive(Clone, Copy)]
pub(in crate::query) struct LeafCells<'a> {
    /// Those whose ground and weight are 1.
    pub full: Mask,
    /// Those whose ground is their weight.
    pub parts: &'a [Part],
    pub weighed: Option<&'a Weighed>,
}

impl LeafCells<'_> {
    #[inline(always)]
    pub fn mask(&self) -> Mask {
        let mut cells = self.weighed.map_or(self.full, |weighed| self.full | weighed.cells);
        for part in self.parts {
            cells.insert(part.cell.into());
        }
        cells
    }

    /// Shows `take` the number, weight and ground of each cell that is also in `wanted`.
    #[inline(always)]
    pub fn for_each(&self, wanted: Mask, mut take: impl FnMut(usize, f64, f64)) {
        for cell in (self.full & wanted).cells() {
            take(cell, 1.0, 1.0);
        }
        for part in self.parts.iter().filter(|part| wanted.has(part.cell.into())) {
            take(part.cell.into(), part.weight, part.weight);
        }
        if let Some(weighed) = self.weighed {
            for cell in (weighed.cells & wanted).cells() {
                take(cell, weighed.weights[cell], weighed.grounds[cell]);
            }
        }
    }
}

pub(in crate::query) trait Visitor {
    /// `false` passes over a node before it is weighed.
    fn wants(&mut self, place: Place) -> Result<bool>;

    /// Takes a whole node, or says `false` to be shown its children or cells instead.
    fn node(&mut self, place: Place, weight: NodeWeight) -> Result<bool>;

    fn leaf(&mut self, place: Place, cells: LeafCells) -> Result<()>;
}

/// One thread's means of weighing.
pub(in crate::query) struct Weigher<'s> {
    pub weighing: &'s Weighing<'s>,
    /// The rasters in each of whose cells the values' lie whole.
    pub(super) nested: Vec<Reader<'s>>,
    /// The others.
    pub(super) overlay: Overlay<'s>,
    pub zone: Option<i64>,
    is_idle: bool,
    rows: RecentRows,
    leaf: Box<LeafWeights>,
    spare: Box<Factors>,
}

impl<'s> Weigher<'s> {
    pub fn new(weighing: &'s Weighing<'s>) -> Self {
        let readers = weighing.others.iter().map(Reader::new);
        let (nested, cutting) = readers.partition(|reader| reader.other.placement.is_nested);
        Self {
            weighing,
            nested,
            overlay: Overlay::new(cutting),
            zone: None,
            is_idle: weighing.keeps_cover_weights(),
            rows: RecentRows::default(),
            leaf: Box::default(),
            spare: Box::default(),
        }
    }

    /// Whether the cover's own weights are final.
    pub fn is_idle(&self) -> bool {
        self.is_idle
    }

    pub(super) fn zones(&mut self) -> Option<&mut Reader<'s>> {
        self.nested.iter_mut().chain(&mut self.overlay.readers).find(|reader| reader.other.role == Role::Zones)
    }

    /// Lets only the ground of one zone pass.
    pub fn set_zone(&mut self, key: i64) {
        self.zone = Some(key);
        if let Some(reader) = self.zones() {
            reader.set_zone(key);
        }
    }

    /// What the other rasters' trees say of the ground of a window.
    pub fn judge(&mut self, window: Window, is_areal: bool) -> Result<Verdict> {
        let mut verdict = Verdict::Even(1.0);
        for reader in &mut self.nested {
            verdict = verdict.and(reader.judge_ground(of_window(window), is_areal)?);
        }
        if verdict == Verdict::Out {
            return Ok(verdict);
        }
        Ok(verdict.and(self.judge_by_overlay(window, is_areal)?))
    }

    fn judge_by_overlay(&mut self, window: Window, is_areal: bool) -> Result<Verdict> {
        self.overlay.forget_fits();
        let frame = &self.weighing.frame;
        match frame.bend() {
            Some(bend) => self.overlay.judge_bent_values(&frame.grid, bend, window, is_areal),
            None => self.overlay.judge(of_window(window), is_areal),
        }
    }

    /// Shows `visitor` some units of a cover, or all of it.
    #[inline(always)]
    pub fn walk(&mut self, cover: &Cover, units: Option<&[Unit]>, visitor: &mut impl Visitor) -> Result<()> {
        for index in 0..units.map_or(cover.unit_count(), <[Unit]>::len) {
            match units.map_or_else(|| cover.unit(index), |units| units[index]) {
                Unit::Whole(place) => self.walk_whole(cover, place, visitor)?,
                Unit::Patch(index) => {
                    let patch = &cover.footprint.patches[index];
                    if visitor.wants(patch.place)? {
                        self.show_leaf(cover, patch.place, patch.full, cover.footprint.parts(patch), visitor)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn walk_whole(&mut self, cover: &Cover, place: Place, visitor: &mut impl Visitor) -> Result<()> {
        tuned!({
            if !visitor.wants(place)? {
                return Ok(());
            }
            let verdict = if self.is_idle { Verdict::Even(1.0) } else { self.judge(place.window(), cover.is_areal)? };
            let has_edge_cells = !cover.is_areal && !cover.edge.is_empty();
            match verdict {
                Verdict::Out if !has_edge_cells => return Ok(()),
                Verdict::Even(factor) if !has_edge_cells => {
                    if let Some(weight) = self.node_weight(place, factor)
                        && visitor.node(place, weight)?
                    {
                        return Ok(());
                    }
                }
                _ => {}
            }
            match place.step {
                0 => self.show_leaf(cover, place, Mask::ALL, &[], visitor),
                _ => (0..RUN).try_for_each(|index| self.walk_whole(cover, place.child(index), visitor)),
            }
        })
    }

    #[inline]
    fn node_weight(&self, place: Place, factor: f64) -> Option<NodeWeight> {
        let cells = place.window();
        match self.weighing.areas_of_values() {
            Areas::Even => Some(NodeWeight { total: factor * cells.cells() as f64, each: Some(factor) }),
            Areas::ByRow(areas) => {
                let area = cells.width() as f64 * areas.of_rows(cells.top, cells.bottom);
                Some(NodeWeight { total: factor * area, each: None })
            }
            Areas::ByCell => None,
        }
    }

    #[inline(always)]
    fn show_leaf(
        &mut self,
        cover: &Cover,
        place: Place,
        full: Mask,
        parts: &[Part],
        visitor: &mut impl Visitor,
    ) -> Result<()> {
        let mut cells = LeafCells { full, parts, weighed: None };
        if !self.is_idle {
            self.weigh_leaf(cover, place, full, parts)?;
            if self.leaf.selected().is_empty() {
                return Ok(());
            }
            cells = LeafCells { full: self.leaf.full, parts: &[], weighed: Some(&self.leaf.weighed) };
        }
        visitor.leaf(place, cells)
    }

    #[inline(never)]
    fn weigh_leaf(&mut self, cover: &Cover, place: Place, full: Mask, parts: &[Part]) -> Result<()> {
        tuned!({
            self.leaf.start(full, parts);
            for reader in &mut self.nested {
                let weighs = reader.other.weighs();
                let scale = if cover.is_areal { reader.area_scale() } else { 1.0 };
                let found = reader.over_leaf(place, self.leaf.selected(), &mut self.spare)?;
                self.leaf.keep(found.passing);
                if weighs {
                    self.leaf.multiply(|cell| found.factors[cell] * scale);
                }
            }
            self.mix_cut_cells(cover, place, full)?;
            self.multiply_by_areas(place);
            Ok(())
        })
    }

    /// Weighs the cells through which other rasters' borders may run.
    #[inline(always)]
    fn mix_cut_cells(&mut self, cover: &Cover, place: Place, full: Mask) -> Result<()> {
        let mut on_edge = Mask::NONE;
        for cell in cover.edge.in_leaf(place) {
            on_edge.insert(cell.number());
            self.leaf.mix(cell.number(), cell.mix);
        }
        // Under the other rules every cell is taken whole, even where several points have added to its weight.
        let whole = if self.weighing.rule == Rule::Coverage { full } else { Mask::ALL };
        let inner = whole & self.leaf.selected() & !on_edge;
        if inner.is_empty() || self.overlay.readers.is_empty() {
            return Ok(());
        }
        let verdict = self.judge_by_overlay(place.window(), true)?;
        let frame = &self.weighing.frame;
        for cell in inner.cells() {
            let mix = match verdict {
                Verdict::Out => Mix::default(),
                Verdict::Even(weight) => Mix { ground: 1.0, weight },
                Verdict::Unsure => {
                    let (row, col) = place.cell(cell);
                    Mix::of(match frame.bend() {
                        Some(bend) => self.overlay.over_bent_cells(&frame.grid, bend, Window::of_cell(row, col))?,
                        None => self.overlay.over(Region::Box(of_window(Window::of_cell(row, col))))?,
                    })
                }
            };
            self.leaf.mix(cell, mix);
        }
        Ok(())
    }

    #[inline(always)]
    fn multiply_by_areas(&mut self, place: Place) {
        match (self.weighing.areas_of_values(), &self.weighing.earth) {
            (Areas::ByRow(areas), _) => {
                let rows = self.rows.of_leaf(areas, place);
                self.leaf.multiply(|cell| rows[cell / LEAF_SIDE]);
            }
            (Areas::ByCell, Some(earth)) => match earth.corner_areas(place) {
                Some(corners) => self.leaf.multiply(|cell| {
                    let between = |[first, last]: [f64; 2], index: usize| {
                        first + (last - first) * (index as f64 / (LEAF_SIDE - 1) as f64)
                    };
                    between(corners.map(|row| between(row, cell % LEAF_SIDE)), cell / LEAF_SIDE)
                }),
                None => self.leaf.multiply(|cell| {
                    let (row, col) = place.cell(cell);
                    earth.cell_area(row, col)
                }),
            },
            (Areas::ByCell, None) => self.leaf.multiply(|cell| {
                let (row, col) = place.cell(cell);
                self.weighing.frame.bend().map_or(1.0, |bend| bend.plane_area(row, col))
            }),
            (Areas::Even, _) => {}
        }
    }
}

/// A leaf while it is being weighed. Cells stay `full`, which is quickest to tally, until something changes them.
#[derive(Default)]
struct LeafWeights {
    full: Mask,
    weighed: Weighed,
}

impl LeafWeights {
    #[inline(always)]
    fn start(&mut self, full: Mask, parts: &[Part]) {
        self.full = full;
        self.weighed.cells = Mask::NONE;
        for part in parts {
            self.set(part.cell.into(), part.weight);
        }
    }

    #[inline(always)]
    fn set(&mut self, cell: usize, weight: f64) {
        self.weighed.cells.insert(cell);
        self.weighed.weights[cell] = weight;
        self.weighed.grounds[cell] = weight;
    }

    #[inline(always)]
    fn selected(&self) -> Mask {
        self.full | self.weighed.cells
    }

    #[inline(always)]
    fn keep(&mut self, cells: Mask) {
        self.full = self.full & cells;
        self.weighed.cells = self.weighed.cells & cells;
    }

    #[inline(always)]
    fn multiply(&mut self, factor: impl Fn(usize) -> f64) {
        let Weighed { cells, weights, grounds } = &mut self.weighed;
        if self.full == Mask::ALL {
            grounds.fill(1.0);
            for (cell, weight) in weights.iter_mut().enumerate() {
                *weight = factor(cell);
            }
        } else {
            for cell in cells.cells() {
                weights[cell] *= factor(cell);
            }
            for cell in self.full.cells() {
                weights[cell] = factor(cell);
                grounds[cell] = 1.0;
            }
        }
        *cells = *cells | self.full;
        self.full = Mask::NONE;
    }

    #[inline(always)]
    fn mix(&mut self, cell: usize, mix: Mix) {
        if mix == Mix::WHOLE {
            return;
        }
        let others = !(1 << (cell % LEAF_SIDE));
        if self.full.has(cell) {
            self.full.0[cell / LEAF_SIDE] &= others;
            self.set(cell, 1.0);
        }
        if mix.ground == 0.0 {
            self.weighed.cells.0[cell / LEAF_SIDE] &= others;
        }
        self.weighed.weights[cell] *= mix.weight;
        self.weighed.grounds[cell] *= mix.ground;
    }
}
