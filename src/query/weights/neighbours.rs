//! A feature that lies on several panels of a mixed raster.
//!
//! Each piece of its ground belongs to one panel: the first that has a valid cell there, or else the last whose grid
//! covers it. A panel's weights are those of the ground that belongs to it, so the panels' results add up.
//!
//! Under `coverage`, the valid cells of earlier panels cut cells into pieces, as a condition does. Under the other rules
//! a cell is taken whole or not at all. Giving nodata to the last panel matters only to `nodata` and `share`.

use super::area::Earth;
use super::boxes::{self, intersection, of_window};
use super::edge::{Dimension, EdgeCells, Measuring, Mix};
use super::feature::{FeatureWeights, MOST_OFF_RASTER, Measure};
use super::other::{Other, Reader, Verdict};
use super::overlay::{Overlay, Region};
use super::{Areas, Weighing};
use crate::cover::Rule;
use crate::model::error::Result;
use crate::model::grid::cells_of;
use crate::model::shape::Shape;
use crate::model::window::Window;
use crate::query::footprint::Part;
use crate::raster::{Mask, Place};
use crate::succinct::RUN;

/// Where cells differ in area from row to row, what lies off the panels is weighed in this many bands of rows.
const MOST_BANDS: i64 = 64;

/// How the cells of different panels are compared, for a `share`.
#[derive(Clone)]
pub(crate) enum CellSize {
    /// The panels share a CRS, and so its units.
    OnMap,
    OnEarth(Earth),
}

/// The panels that one is weighed against.
#[derive(Default)]
pub(super) struct Neighbours<'s> {
    /// The cells of the earlier ones that overlap it.
    pub earlier: Vec<Other<'s>>,
    /// Its own cells, if its nodata is to be left to the grids of `later` ones.
    pub itself: Option<Other<'s>>,
    pub later: Vec<Other<'s>>,
    /// The grids of all that share a feature with it, and its own.
    pub extents: Vec<Other<'s>>,
}

/// One thread's means of taking from a cover the cells that belong to some other panels.
pub(super) struct Sieve<'s> {
    /// Ground passes where they have no claim to it.
    others: Overlay<'s>,
    /// Cells that are valid here stay, whatever the others say.
    kept: Option<Reader<'s>>,
    effect: Effect,
}

/// What a sieve does to the weight of a cell, with the share of its ground that passes. A cell with none goes.
#[derive(Clone, Copy)]
enum Effect {
    KeepsWhole,
    Multiplies,
    Divides,
}

/// What is left of a cover in one leaf.
struct SievedLeaf {
    place: Place,
    full: Mask,
    parts: Vec<Part>,
}

impl<'s> Neighbours<'s> {
    /// In the order in which they are used.
    pub fn sieves(&'s self, rule: Rule) -> Vec<Sieve<'s>> {
        let sieve = |later: &'s [Other<'s>], kept: Option<&'s Other<'s>>, effect| Sieve {
            others: Overlay::new(self.earlier.iter().chain(later).map(Reader::new).collect()),
            kept: kept.map(Reader::new),
            effect,
        };
        let (itself, has_earlier) = (self.itself.as_ref(), !self.earlier.is_empty());
        let mut sieves = Vec::new();
        if rule != Rule::Coverage {
            sieves.extend(has_earlier.then(|| sieve(&[], None, Effect::KeepsWhole)));
            sieves.extend(itself.map(|_| sieve(&self.later, itself, Effect::KeepsWhole)));
        } else if itself.is_some() {
            sieves.push(sieve(&self.later, itself, Effect::Multiplies));
            // The overlay will take out the ground of the earlier panels again.
            sieves.extend(has_earlier.then(|| sieve(&[], itself, Effect::Divides)));
        }
        sieves
    }
}

impl Effect {
    /// What multiplies the weight of a cell, of whose ground this much passes.
    fn factor(self, Mix { ground, .. }: Mix) -> f64 {
        match self {
            _ if ground == 0.0 => 0.0,
            Self::KeepsWhole => 1.0,
            Self::Multiplies => ground,
            Self::Divides => ground.recip(),
        }
    }
}

impl SievedLeaf {
    fn cells(&self) -> Mask {
        let mut cells = self.full;
        self.parts.iter().for_each(|part| cells.insert(part.cell.into()));
        cells
    }

    /// Multiplies the weight of some cells by their share, which is 0 for those that are to go.
    fn keep_shares(&mut self, cells: Mask, share: impl Fn(usize) -> f64) {
        let reweighed = Vec::from_iter((self.full & cells).cells().filter(|&cell| share(cell) != 1.0));
        let mut no_longer_full = Mask::NONE;
        for cell in reweighed {
            no_longer_full.insert(cell);
            self.parts.push(Part { cell: cell as u8, weight: 1.0 });
        }
        self.full = self.full & !no_longer_full;
        self.parts.retain_mut(|part| {
            let share = if cells.has(part.cell.into()) { share(part.cell.into()) } else { 1.0 };
            part.weight *= share;
            share > 0.0
        });
        self.parts.sort_unstable_by_key(|part| part.cell);
    }
}

impl Sieve<'_> {
    fn judge(&mut self, place: Place) -> Result<Verdict> {
        self.others.forget_fits();
        self.others.judge(of_window(place.window()), true)
    }

    /// Leaves in `wholes` the nodes that lose no cell, and gives the leaves of those that may keep some.
    fn split_wholes(&mut self, wholes: &mut Vec<Place>) -> Result<Vec<Place>> {
        let mut leaves = Vec::new();
        let mut nodes = std::mem::take(wholes);
        while let Some(place) = nodes.pop() {
            let is_kept = match &mut self.kept {
                Some(kept) => matches!(kept.judge_window(place.window())?, Verdict::Even(_)),
                None => false,
            };
            match if is_kept { Verdict::Even(1.0) } else { self.judge(place)? } {
                Verdict::Even(_) => wholes.push(place),
                Verdict::Out if self.kept.is_none() => {}
                _ if place.step == 0 => leaves.push(place),
                _ => nodes.extend((0..RUN).map(|index| place.child(index))),
            }
        }
        Ok(leaves)
    }

    /// Drops the cells of a leaf that surely belong to the others, and gives those that need a closer look.
    fn sift(&mut self, leaf: &mut SievedLeaf) -> Result<Mask> {
        let verdict = self.judge(leaf.place)?;
        if let Verdict::Even(_) = verdict {
            return Ok(Mask::NONE);
        }
        let kept = self.kept.as_mut().map(|kept| kept.leaf(leaf.place).map(|own| own.passing)).transpose()?;
        let open = leaf.cells() & !kept.unwrap_or(Mask::NONE);
        if verdict == Verdict::Unsure {
            return Ok(open);
        }
        leaf.keep_shares(open, |_| 0.0);
        Ok(Mask::NONE)
    }
}

impl<'s> FeatureWeights<'s> {
    /// Comes after cells are selected, and takes out those that belong to other panels. With no `shape`, whole cells
    /// stand in for a feature.
    #[inline]
    pub(in crate::query) fn leave_to_neighbours(&mut self, shape: Option<&Shape>) -> Result<()> {
        if self.weighing.is_shared() { self.sieve(shape) } else { Ok(()) }
    }

    fn sieve(&mut self, shape: Option<&Shape>) -> Result<()> {
        self.ground_unit = self.size_of_ground(shape);
        let mut sieves = std::mem::take(&mut self.sieves);
        let outcome = sieves.iter_mut().try_for_each(|sieve| self.sieve_with(sieve, shape));
        self.sieves = sieves;
        outcome
    }

    fn sieve_with(&mut self, sieve: &mut Sieve<'s>, shape: Option<&Shape>) -> Result<()> {
        let footprint = &mut self.cover.footprint;
        let of_wholes = sieve.split_wholes(&mut footprint.wholes)?;
        let mut leaves =
            Vec::from_iter(of_wholes.into_iter().map(|place| SievedLeaf { place, full: Mask::ALL, parts: Vec::new() }));
        for patch in &footprint.patches {
            leaves.push(SievedLeaf { place: patch.place, full: patch.full, parts: footprint.parts(patch).to_vec() });
        }
        let rule = self.weighing.rule;
        let is_by_centre = rule == Rule::Center && self.dimension == Dimension::Polygons;
        let effect = sieve.effect;
        let mut shares = [0.0; crate::raster::LEAF_CELLS];
        // Where the feature's outline decides, all the cells are cut from it at once.
        let mut cut_cells = EdgeCells::default();
        for leaf in &mut leaves {
            let unsure = sieve.sift(leaf)?;
            if shape.is_some() && !is_by_centre {
                unsure.cells().for_each(|cell| cut_cells.push(leaf.place.cell(cell)));
                continue;
            }
            for cell in unsure.cells() {
                let (row, col) = leaf.place.cell(cell);
                let bounds = of_window(Window::of_cell(row, col));
                shares[cell] = effect.factor(Mix::of(match is_by_centre {
                    true => sieve.others.along([boxes::centre(bounds); 2], false)?,
                    false => sieve.others.over(Region::Box(bounds))?,
                }));
            }
            leaf.keep_shares(unsure, |cell| shares[cell]);
        }
        if let Some(shape) = shape.filter(|_| !cut_cells.is_empty()) {
            self.place(shape);
            let (frame, takes_every_part) = (&self.weighing.frame, rule == Rule::Touched);
            let measuring = Measuring { frame, dimension: self.dimension, takes_every_part, earth: None };
            cut_cells.work_out(&mut self.placed, &mut sieve.others, &measuring)?;
            for leaf in &mut leaves {
                let mut unsure = Mask::NONE;
                for cell in cut_cells.in_leaf(leaf.place) {
                    unsure.insert(cell.number());
                    shares[cell.number()] = effect.factor(cell.mix);
                }
                leaf.keep_shares(unsure, |cell| shares[cell]);
            }
        }
        self.cover.footprint.set_patches(leaves.iter().map(|leaf| (leaf.place, leaf.full, &leaf.parts[..])));
        Ok(())
    }

    /// What one unit of the ground in hand is, in units that all the panels share.
    fn size_of_ground(&self, shape: Option<&Shape>) -> f64 {
        let weighing = self.weighing;
        let at_feature = |shape| weighing.cell_size_at(boxes::centre(self.cell_space_bounds(shape)));
        let area = || shape.map_or_else(|| weighing.typical_cell_size(), at_feature);
        match self.dimension {
            Dimension::Polygons => area(),
            Dimension::Lines if weighing.rule != Rule::Coverage => area().sqrt(),
            Dimension::Lines | Dimension::Points => 1.0,
        }
    }

    /// Takes a feature through all the stages that need its geometry. The `whole` of its measure is the ground that belongs
    /// to this panel in this window. With `looks_beyond`, it also has what lies off all the panels.
    pub(in crate::query) fn select_shared(
        &mut self,
        shape: Option<&Shape>,
        window: Window,
        looks_beyond: bool,
    ) -> Result<Measure> {
        match shape {
            Some(shape) if self.wants_share => self.select_all_of(shape),
            Some(shape) => self.select(shape),
            None => self.select_window(window),
        }
        self.sieve(shape)?;
        let whole = if self.wants_share { self.ground_in(shape, None)? } else { 0.0 };
        let Some(shape) = shape else { return Ok(Measure { whole, ..self.unmeasured() }) };
        if self.wants_share && self.weighing.min_coverage > 0.0 {
            self.select(shape);
            self.sieve(Some(shape))?;
        }
        self.cut(shape, None)?;
        let beyond = if looks_beyond { self.measure_off_panels(shape, None)? } else { self.unmeasured() };
        Ok(Measure { whole, ..beyond })
    }

    /// Lets the ground of any zone pass: all of it, or with `is_off_panels` what no panel covers.
    fn overlay_anywhere(&self, zone: Option<i64>, is_off_panels: bool) -> Overlay<'s> {
        let Weighing { neighbours, zones_anywhere, .. } = self.weighing;
        let mut readers = Vec::from_iter(neighbours.extents.iter().filter(|_| is_off_panels).map(Reader::new));
        readers.extend(zones_anywhere.iter().zip(zone).map(|(zones, key)| {
            let mut reader = Reader::new(zones);
            reader.set_zone(key);
            reader
        }));
        Overlay::new(readers)
    }

    /// The share of a feature, or of its part in a zone, that no panel covers. It has no regard to cells.
    fn share_off_panels(&self, shape: &Shape, zone: Option<i64>) -> Result<f64> {
        let feature = self.anywhere(shape, &self.weighing.whole_frame.beyond_raster(), false);
        let passing = |is_off_panels| {
            self.passing_in_box(&feature, &mut self.overlay_anywhere(zone, is_off_panels), feature.bounds)
        };
        let off = passing(true)?;
        Ok(if off == 0.0 { 0.0 } else { off / passing(false)? })
    }

    pub(super) fn is_partly_off_panels(&self, shape: &Shape) -> bool {
        // Only the panels' grids are looked at, which cannot fail.
        self.share_off_panels(shape, None).is_ok_and(|share| share > MOST_OFF_RASTER)
    }

    /// What a feature, or its part in a zone, has off all the panels or outside the bbox. It is in this panel's cells.
    pub(super) fn measure_off_panels(&self, shape: &Shape, zone: Option<i64>) -> Result<Measure> {
        let Weighing { frame, whole_frame, areas, earth, rule, .. } = self.weighing;
        let mut measure = self.unmeasured();
        let bounds = self.cell_space_bounds(shape);
        let cells = cells_of(bounds);
        if shape.vertices.is_empty() || frame.has_in_play(cells) {
            return Ok(measure);
        }
        let in_bbox = frame.beyond_raster();
        let is_off = self.share_off_panels(shape, zone)? > Measure::NOTHING_BEYOND;
        if self.wants_share && (is_off || (frame.has_bbox() && !in_bbox.has_in_play(cells))) {
            let anywhere = self.anywhere(shape, &whole_frame.beyond_raster(), *rule != Rule::Coverage);
            measure.reach = self.passing_in_box(&anywhere, &mut self.overlay_anywhere(zone, false), anywhere.bounds)?;
        }
        if !(self.wants_outside && is_off) {
            return Ok(measure);
        }
        let anywhere = self.anywhere(shape, &in_bbox, *rule != Rule::Coverage || frame.has_bbox());
        let mut off_panels = self.overlay_anywhere(zone, true);
        let rows = cells.top - 1..cells.bottom + 1;
        let bands = if matches!(areas, Areas::Even) { 1 } else { MOST_BANDS };
        let band_rows = (rows.end - rows.start + bands - 1) / bands;
        for top in rows.step_by(band_rows as usize) {
            let band =
                intersection(anywhere.bounds, of_window(Window { top, bottom: top + band_rows, ..Window::EVERYTHING }));
            let cell_area = match (areas, earth) {
                (Areas::ByRow(areas), _) => areas.of_rows(top, top + band_rows) / band_rows as f64,
                (Areas::ByCell, Some(earth)) => earth.cell_area(top + band_rows / 2, boxes::centre(bounds)[0] as i64),
                _ => 1.0,
            };
            measure.outside += cell_area * self.passing_in_box(&anywhere, &mut off_panels, band)?;
        }
        Ok(measure)
    }
}
