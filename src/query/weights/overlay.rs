//! Cuts ground into pieces, each within one cell of every other raster, and adds up those that pass.
//!
//! The rasters are taken one after another, the coarsest first. Ground is cut on each one's borders only until its
//! tree can judge it, and then moves on to the next one's cell space. The last raster gives its nodes' totals.
//! Another CRS is followed by affine maps, each over a box so small that it strays by a thousandth of a cell.

use std::ops::{AddAssign, Range};

use super::affine::Affine;
use super::boxes::{self, cells_under, intersection, longer_axis, longer_side, of_window, shifted, snapped};
use super::other::{Reader, Verdict};
use super::outline::CellShares;
use crate::cover::{Outline, Side, Splitter};
use crate::model::error::Result;
use crate::model::grid::Bounds;
use crate::model::window::Window;
use crate::raster::{LEAF_SIDE, Place};
use crate::support::cpu::{ones, tuned};

/// Sums of areas that differ by less than this share are equal.
const ROUNDING: f64 = 1e-12;
/// Ground this near a seam or the edge of the map, in cells of the values, is given up.
pub(super) const NEAREST_TO_A_TEAR: f64 = 1.0 / 256.0;
/// So few cells are looked up sooner than their nodes are.
const FEW_CELLS: u64 = 9;

/// Of some ground, measured in cells of the values if it is an area.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sums {
    pub passing: f64,
    pub failing: f64,
    /// Of the pieces that pass, each times its factors.
    pub weight: f64,
}

impl Sums {
    pub fn passing(size: f64) -> Self {
        Self { passing: size, failing: 0.0, weight: size }
    }

    pub fn failing(size: f64) -> Self {
        Self { failing: size, ..Self::default() }
    }

    pub fn size(self) -> f64 {
        self.passing + self.failing
    }

    pub fn weighed(self, factor: f64) -> Self {
        Self { weight: self.weight * factor, ..self }
    }

    pub fn scaled(self, scale: f64) -> Self {
        Self { passing: self.passing * scale, failing: self.failing * scale, weight: self.weight * scale }
    }
}

impl AddAssign for Sums {
    fn add_assign(&mut self, other: Self) {
        self.passing += other.passing;
        self.failing += other.failing;
        self.weight += other.weight;
    }
}

#[derive(Clone, Copy)]
pub(super) enum Region<'a> {
    Box(Bounds),
    Outline(&'a Outline),
}

impl Region<'_> {
    fn bounds(self) -> Bounds {
        match self {
            Self::Box(bounds) => bounds,
            Self::Outline(outline) => outline.bounds(),
        }
    }

    fn area(self) -> f64 {
        match self {
            Self::Box(bounds) => boxes::area(bounds),
            Self::Outline(outline) => outline.area(),
        }
    }
}

/// One thread's view of the rasters whose borders cut through cells of the values.
pub(super) struct Overlay<'s> {
    pub readers: Vec<Reader<'s>>,
    spare_outlines: Vec<Outline>,
    shares: CellShares,
    pub splitters: Vec<Splitter>,
}

impl<'s> Overlay<'s> {
    pub fn new(readers: Vec<Reader<'s>>) -> Self {
        Self { readers, spare_outlines: Vec::new(), shares: CellShares::default(), splitters: Vec::new() }
    }

    pub fn forget_fits(&mut self) {
        self.readers.iter_mut().for_each(Reader::forget_fit);
    }

    pub fn is_fitted(&self, bounds: Bounds) -> bool {
        self.readers.iter().all(|reader| reader.is_fitted(bounds))
    }

    /// Of a box of the values' cell space. Maps are fitted to it where they can be.
    pub fn judge(&mut self, bounds: Bounds, is_areal: bool) -> Result<Verdict> {
        let mut verdict = Verdict::Even(1.0);
        for reader in &mut self.readers {
            verdict = verdict.and(reader.judge_ground(bounds, is_areal)?);
            if verdict == Verdict::Out {
                break;
            }
        }
        Ok(verdict)
    }

    /// Fits maps to a box, unless the verdict on it says all. `None` if they now hold there.
    pub fn fit(&mut self, bounds: Bounds, is_areal: bool) -> Result<Option<Verdict>> {
        if self.is_fitted(bounds) {
            return Ok(None);
        }
        let verdict = self.judge(bounds, is_areal)?;
        if verdict != Verdict::Unsure {
            return Ok(Some(verdict));
        }
        if self.is_fitted(bounds) {
            return Ok(None);
        }
        let is_torn = self.readers.iter().any(|reader| reader.is_torn && !reader.is_fitted(bounds));
        let shortest = if is_torn { NEAREST_TO_A_TEAR } else { NEAREST_TO_A_TEAR * NEAREST_TO_A_TEAR };
        Ok(Some(if longer_side(bounds) < shortest { Verdict::Out } else { Verdict::Unsure }))
    }

    pub fn take_outline(&mut self) -> Outline {
        self.spare_outlines.pop().unwrap_or_default()
    }

    pub fn give_back(&mut self, outline: Outline) {
        self.spare_outlines.push(outline);
    }

    pub fn clip(&mut self, outline: &mut Outline, kept: Bounds) {
        let mut spare = self.take_outline();
        outline.clip(kept, &mut spare);
        self.give_back(spare);
    }

    /// Adds up the two sides of a border.
    fn over_halves(
        &mut self,
        outline: &Outline,
        axis: usize,
        border: f64,
        mut over_half: impl FnMut(&mut Self, &Outline) -> Result<Sums>,
    ) -> Result<Sums> {
        let mut sums = Sums::default();
        let mut half = self.take_outline();
        for side in [Side::Before, Side::After] {
            half.set_cut(outline, axis, side, border);
            if !half.is_empty() {
                sums += over_half(self, &half)?;
            }
        }
        self.give_back(half);
        Ok(sums)
    }

    /// Adds up an area in the values' cell space.
    pub fn over(&mut self, region: Region) -> Result<Sums> {
        let bounds = region.bounds();
        match self.fit(bounds, true)? {
            None => return self.enter(0, region, &Affine::IDENTITY),
            Some(Verdict::Out) => return Ok(Sums::failing(region.area())),
            Some(Verdict::Even(factor)) => return Ok(Sums::passing(region.area()).weighed(factor)),
            Some(Verdict::Unsure) => {}
        }
        match region {
            Region::Outline(outline) => {
                let axis = longer_axis(bounds);
                let border = boxes::centre(bounds)[axis];
                self.over_halves(outline, axis, border, |overlay, half| overlay.over(Region::Outline(half)))
            }
            Region::Box(_) => {
                let [first, second] = boxes::halves(bounds);
                let mut sums = self.over(Region::Box(first))?;
                sums += self.over(Region::Box(second))?;
                Ok(sums)
            }
        }
    }

    /// Moves a region on to the raster at `stage`. `back` leads from where it is now to the values' cell space.
    pub fn enter(&mut self, mut stage: usize, region: Region, back: &Affine) -> Result<Sums> {
        while self.readers.get(stage).is_some_and(|reader| lies_clear_of(reader, region, back)) {
            stage += 1;
        }
        let Some(reader) = self.readers.get(stage) else {
            return Ok(Sums::passing(region.area() * back.area_scale()));
        };
        let onward = back.then(&reader.map);
        let scale = reader.area_scale();
        let snapping = reader.snapping();
        let bend = reader.other.placement.bend.as_deref();
        let sums = match region {
            Region::Box(bounds) if onward.is_axis_aligned() && bend.is_none() => {
                self.over_copies_of_box(stage, onward.bounds(bounds).map(|side| snapped(side, snapping)))?
            }
            _ => {
                let place = |vertex| onward.apply(vertex).map(|coordinate| snapped(coordinate, snapping));
                let mut moved = self.take_outline();
                match region {
                    Region::Outline(outline) => moved.set_moved(outline, place),
                    Region::Box(bounds) => {
                        moved.set_box(bounds);
                        moved.vertices.iter_mut().for_each(|vertex| *vertex = place(*vertex));
                    }
                }
                let sums = match bend {
                    Some(bend) => self.over_bent_raster(stage, bend, &moved)?,
                    None => self.over_copies_of_outline(stage, &moved)?,
                };
                self.give_back(moved);
                sums
            }
        };
        Ok(sums.weighed(scale))
    }

    fn over_copies_of_box(&mut self, stage: usize, bounds: Bounds) -> Result<Sums> {
        let back = self.readers[stage].back;
        let (shifts, extent) = self.readers[stage].copies(bounds);
        let mut sums = Sums::default();
        let mut area_on_raster = 0.0;
        for shift in shifts {
            let part = intersection(shifted(bounds, shift), extent);
            if boxes::area(part) > 0.0 {
                area_on_raster += boxes::area(part);
                sums += self.over_box(stage, part, &back.after_shift(shift))?;
            }
        }
        if !self.readers[stage].other.role.hides() {
            sums += off_raster(boxes::area(bounds), area_on_raster, &back);
            return Ok(sums);
        }
        for part in parts_off_raster(&self.readers[stage], bounds) {
            sums += self.enter(stage + 1, Region::Box(part), &back)?;
        }
        Ok(sums)
    }

    fn over_copies_of_outline(&mut self, stage: usize, outline: &Outline) -> Result<Sums> {
        let back = self.readers[stage].back;
        let bounds = outline.bounds();
        let (shifts, extent) = self.readers[stage].copies(bounds);
        if boxes::holds(extent, bounds) {
            return self.over_outline(stage, outline, &back);
        }
        let mut sums = Sums::default();
        let mut area_on_raster = 0.0;
        let mut part = self.take_outline();
        for shift in shifts {
            part.set_moved(outline, |[col, row]| [col + shift, row]);
            self.clip(&mut part, extent);
            area_on_raster += part.area();
            sums += self.over_outline(stage, &part, &back.after_shift(shift))?;
        }
        if self.readers[stage].other.role.hides() {
            for rest in parts_off_raster(&self.readers[stage], bounds) {
                part.set_moved(outline, |vertex| vertex);
                self.clip(&mut part, rest);
                if part.area() > 0.0 {
                    sums += self.enter(stage + 1, Region::Outline(&part), &back)?;
                }
            }
        } else {
            sums += off_raster(outline.area(), area_on_raster, &back);
        }
        self.give_back(part);
        Ok(sums)
    }

    fn is_last(&self, stage: usize) -> bool {
        stage + 1 == self.readers.len()
    }

    /// Of a region on which the raster at `stage` has given a verdict; `None` if that is unsure.
    fn over_judged(&mut self, stage: usize, region: Region, verdict: Verdict, back: &Affine) -> Result<Option<Sums>> {
        Ok(match verdict {
            Verdict::Out => Some(Sums::failing(region.area() * back.area_scale())),
            Verdict::Even(factor) => Some(self.enter(stage + 1, region, back)?.weighed(factor)),
            Verdict::Unsure => None,
        })
    }

    /// The outline lies on the raster at `stage`, in its cell space.
    fn over_outline(&mut self, stage: usize, outline: &Outline, back: &Affine) -> Result<Sums> {
        let area = outline.area();
        if area == 0.0 {
            return Ok(Sums::default());
        }
        let bounds = intersection(outline.bounds(), of_window(self.readers[stage].other.tree.grid.window()));
        if boxes::area(bounds) == 0.0 {
            return Ok(Sums::default());
        }
        if area >= boxes::area(bounds) * (1.0 - ROUNDING) {
            return self.over_box(stage, bounds, back);
        }
        let window = cells_under(bounds);
        let verdict = self.readers[stage].judge_window(window)?;
        if let Some(sums) = self.over_judged(stage, Region::Outline(outline), verdict, back)? {
            return Ok(sums);
        }
        if self.is_last(stage) && window.cells() <= CellShares::MOST_CELLS {
            return Ok(self.over_shares(stage, outline, window)?.scaled(back.area_scale()));
        }
        let axis = usize::from(window.height() > window.width());
        let border = roundest_border([window.left..window.right, window.top..window.bottom][axis].clone());
        self.over_halves(outline, axis, border as f64, |overlay, half| overlay.over_outline(stage, half, back))
    }

    /// Cell by cell on the last raster, and measured in its cells.
    fn over_shares(&mut self, stage: usize, outline: &Outline, window: Window) -> Result<Sums> {
        tuned!({
            self.shares.measure(outline, window);
            let mut sums = Sums::default();
            for place in Place::covering(window, 0) {
                let leaf = self.readers[stage].leaf(place)?;
                let cells = place.window().intersection(window);
                for row in cells.top..cells.bottom {
                    let first = row as usize % LEAF_SIDE * LEAF_SIDE + cells.left as usize % LEAF_SIDE;
                    for (cell, &share) in (first..).zip(self.shares.of_row(row, cells.left, cells.right)) {
                        let passing = if leaf.passing.has(cell) { share } else { 0.0 };
                        sums += Sums { passing, failing: share - passing, weight: share * leaf.factors[cell] };
                    }
                }
            }
            Ok(sums)
        })
    }

    /// The box lies on the raster at `stage`, in its cell space.
    fn over_box(&mut self, stage: usize, bounds: Bounds, back: &Affine) -> Result<Sums> {
        let window = cells_under(bounds);
        if self.readers[stage].other.role.hides() {
            let verdict = self.readers[stage].judge_window(window)?;
            if let Some(sums) = self.over_judged(stage, Region::Box(bounds), verdict, back)? {
                return Ok(sums);
            }
        }
        if window.cells() <= FEW_CELLS {
            return self.over_cells(stage, bounds, back);
        }
        let mut sums = Sums::default();
        for place in Place::covering(window, Place::step_around(window, self.readers[stage].other.tree.root_step)) {
            sums += self.over_node(stage, place, bounds, back)?;
        }
        Ok(sums)
    }

    fn over_node(&mut self, stage: usize, place: Place, bounds: Bounds, back: &Affine) -> Result<Sums> {
        let whole = of_window(place.window());
        let part = intersection(bounds, whole);
        let node = self.readers[stage].cursor.node(place)?;
        let verdict = self.readers[stage].judge_node(&node);
        if let Some(sums) = self.over_judged(stage, Region::Box(part), verdict, back)? {
            return Ok(sums);
        }
        if part == whole
            && self.is_last(stage)
            && let Some([passing, weight]) = self.readers[stage].totals(place, &node)?
        {
            return Ok(Sums { passing, failing: boxes::area(whole) - passing, weight }.scaled(back.area_scale()));
        }
        if place.step == 0 {
            return self.over_cells(stage, part, back);
        }
        let mut sums = Sums::default();
        for index in ones(place.children_in(cells_under(part))) {
            sums += self.over_node(stage, place.child(index), part, back)?;
        }
        Ok(sums)
    }

    fn over_cells(&mut self, stage: usize, bounds: Bounds, back: &Affine) -> Result<Sums> {
        tuned!({
            let window = cells_under(bounds);
            let is_last = self.is_last(stage);
            let mut sums = Sums::default();
            for row in window.top..window.bottom {
                for col in window.left..window.right {
                    let piece = intersection(bounds, of_window(Window::new(row..row + 1, col..col + 1)));
                    let size = boxes::area(piece) * back.area_scale();
                    sums += match self.readers[stage].factor_at(row, col)? {
                        None => Sums::failing(size),
                        Some(factor) if is_last => Sums::passing(size).weighed(factor),
                        Some(factor) => self.enter(stage + 1, Region::Box(piece), back)?.weighed(factor),
                    };
                }
            }
            Ok(sums)
        })
    }
}

/// Whether a reader is of a panel that has nothing near a region. `back` leads from that to the values' cell space.
fn lies_clear_of(reader: &Reader, region: Region, back: &Affine) -> bool {
    let lies_off = || {
        let bounds = back.then(&reader.map).bounds(region.bounds());
        let (mut shifts, extent) = reader.copies(bounds);
        shifts.all(|shift| boxes::area(intersection(shifted(bounds, shift), extent)) == 0.0)
    };
    reader.other.role.hides() && (reader.is_idle || lies_off())
}

/// The boxes that make up what a box of a reader's cell space has off its raster.
fn parts_off_raster(reader: &Reader, bounds: Bounds) -> Vec<Bounds> {
    let (shifts, extent) = reader.copies(bounds);
    shifts.fold(vec![bounds], |parts, shift| {
        parts.into_iter().flat_map(|part| boxes::without(part, shifted(extent, -shift))).collect()
    })
}

/// What is left of `area` off the raster, in cells of the values.
pub(super) fn off_raster(area: f64, area_on_raster: f64, back: &Affine) -> Sums {
    let rest = area - area_on_raster;
    Sums::failing(if rest > ROUNDING * area { rest * back.area_scale() } else { 0.0 })
}

/// The border within `cells` that is a multiple of the highest power of two, and so parts the largest nodes.
fn roundest_border(cells: Range<i64>) -> i64 {
    let last = cells.end - 1;
    let shift = (cells.start ^ last).ilog2();
    last >> shift << shift
}
