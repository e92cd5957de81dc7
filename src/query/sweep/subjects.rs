//! Takes a feature through the stages of weighing: as a whole, or zone by zone.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Mutex;

use super::notes::{Note, Notes};
use super::visits::{Region, Visit};
use super::{Group, Plan, Subject};
use crate::cover::Rule;
use crate::model::error::Result;
use crate::model::grid::bounds_of;
use crate::model::shape::Shape;
use crate::model::window::Window;
use crate::query::weights::boxes::{grown, holds, of_window};
use crate::query::weights::{FeatureWeights, Measure, Unit, Weighing, ZoneIndex};
use crate::raster::KeyMap;
use crate::support::crew::Crew;
use crate::support::locked;
use crate::vector::Features;

const FEATURES_BETWEEN_CHECKS: u64 = 16;

/// What threads share of the zones, for as long as those stay the same.
#[derive(Default)]
pub(super) struct KnownZones {
    /// By fid, the keys of zones that have a row even if the feature has none of them on this grid.
    pub listed: HashMap<u32, BTreeSet<i64>>,
    /// What lies beyond the raster of each zone of each feature that comes in pieces.
    beyond: Mutex<HashMap<(u32, i64), Measure>>,
}

/// Is given a subject's weights: those of some units of the cover in hand, or of all of it.
pub(super) trait TakeWeights<'a>:
    FnMut(Subject, &mut FeatureWeights<'a>, Option<&[Unit]>, Measure) -> Result<()>
{
}
impl<'a, F: FnMut(Subject, &mut FeatureWeights<'a>, Option<&[Unit]>, Measure) -> Result<()>> TakeWeights<'a> for F {}

/// One thread's means of weighing features in one window.
pub(super) struct Subjects<'a> {
    features: Option<Features<'a>>,
    shaping: Shaping<'a>,
    weighed: u64,
}

/// All of that but the reader, whose shapes it borrows.
struct Shaping<'a> {
    group: &'a Group<'a>,
    notes: &'a Notes,
    crew: &'a Crew,
    weights: FeatureWeights<'a>,
    /// The cells that stand in for a feature where there is no layer.
    window: Window,
    zones: Option<(&'a KeyMap, &'a KnownZones)>,
    looks_beyond: bool,
    uses_weights: bool,
    /// Some feature's box reaches past the raster.
    layer_sticks_out: bool,
}

impl<'a> Subjects<'a> {
    pub fn new(
        (plan, group): (&'a Plan<'a>, &'a Group<'a>),
        (weighing, region): (&'a Weighing<'a>, Region),
        known_zones: &'a KnownZones,
        notes: &'a Notes,
        crew: &'a Crew,
    ) -> Self {
        let vector = group.layer.map(|layer| &plan.layers[layer]);

        let mut weights = FeatureWeights::new(weighing, &plan.request.stats);
        let mut window = weighing.frame.window;
        if let Region::Window(own) = region {
            weights.keep(own);
            window = own;
        }
        let stats = &plan.request.stats;
        let shaping = Shaping {
            group,
            notes,
            crew,
            weights,
            window,
            zones: weighing.zone_keys().map(|keys| (keys, known_zones)),
            looks_beyond: plan.request.looks_beyond(),
            uses_weights: !weighing.takes_every_part
                && (stats.is_empty() || stats.iter().any(|stat| stat.uses_weights())),
            layer_sticks_out: vector.is_some_and(|vector| !weighing.frame.surely_holds(vector.layer.bounds)),
        };
        Self { features: vector.map(|vector| vector.features()), shaping, weighed: 0 }
    }

    /// `None` where there is no layer.
    pub fn shape(&mut self, fid: u32) -> Result<Option<&Shape>> {
        self.features.as_mut().map(|features| features.shape(fid)).transpose()
    }

    /// Gives `take` the weights of each subject of a visit.
    #[inline]
    pub fn each(&mut self, visit: Visit, mut take: impl TakeWeights<'a>) -> Result<()> {
        let shaping = &mut self.shaping;
        self.weighed += 1;
        if self.weighed.is_multiple_of(FEATURES_BETWEEN_CHECKS) {
            shaping.crew.check()?;
        }
        let shape = self.features.as_mut().map(|features| features.shape(visit.fid)).transpose()?;
        if shaping.zones.is_some() {
            return shaping.each_zone(visit, shape, &mut take);
        }
        let weights = &mut shaping.weights;
        let measure = match shape {
            _ if shaping.group.weighing.is_shared() => {
                let measure = weights.select_shared(shape, shaping.window, visit.is_first && shaping.looks_beyond)?;
                shape.inspect(|shape| shaping.note(visit, shape, &measure));
                measure
            }
            Some(shape) => {
                weights.select(shape);
                weights.cut(shape, None)?;
                let measure = if visit.is_first { weights.measure(shape) } else { weights.unmeasured() };
                shaping.note(visit, shape, &measure);
                measure
            }
            None => {
                weights.select_window(shaping.window);
                Measure { whole: weights.cover.footprint.full_cells() as f64, ..weights.unmeasured() }
            }
        };
        take(Subject { fid: visit.fid, zone: None }, &mut shaping.weights, None, measure)
    }

    /// The keys of the zones that a feature meets.
    pub fn zones_met(&mut self, fid: u32) -> Result<Vec<i64>> {
        let shape = self.features.as_mut().map(|features| features.shape(fid)).transpose()?;
        Ok(self.shaping.find_zones(shape)?.1.into_keys().collect())
    }
}

impl<'a> Shaping<'a> {
    /// Notes what may call for a warning, of the cover in hand.
    #[inline]
    fn note(&mut self, visit: Visit, shape: &Shape, measure: &Measure) {
        let weights = &mut self.weights;
        let Weighing { rule, min_coverage, .. } = self.group.weighing;
        let is_covered = !weights.cover.footprint.is_empty();
        let may_be_small = !is_covered && (rule == Rule::Center || min_coverage > 0.0) && !shape.vertices.is_empty();
        let may_stick_out = visit.is_first && self.layer_sticks_out && !self.looks_beyond;
        let notes = Note::SEEN
            | Note::HAS_GEOMETRY.when(!shape.vertices.is_empty())
            | Note::COVERED.when(is_covered)
            | Note::TOUCHES.when(may_be_small && weights.touches_a_cell(shape))
            | Note::ESTIMATED.when(measure.is_estimate)
            | Note::IN_DEGREES.when(is_covered && self.uses_weights && weights.is_in_degrees())
            | Note::PARTLY_OFF.when(may_stick_out && weights.is_partly_off(shape));
        self.notes.add(visit.fid, notes);
    }

    /// Where the zones lie under a feature, and how much ground it has in each that it meets.
    fn find_zones(&mut self, shape: Option<&Shape>) -> Result<(ZoneIndex, BTreeMap<i64, f64>)> {
        match shape {
            Some(shape) => self.weights.select_all_of(shape),
            None => self.weights.select_window(self.window),
        }
        self.weights.leave_to_neighbours(shape)?;
        let index = self.weights.index_zones()?;
        let mut grounds = BTreeMap::new();
        for (&key, units) in &index.0 {
            self.crew.check()?;
            let ground = self.weights.ground_of_zone(shape.unwrap_or(&self.group.zones_extent), key, units)?;
            if ground > 0.0 {
                grounds.insert(key, ground);
            }
        }
        Ok((index, grounds))
    }

    fn each_zone(&mut self, visit: Visit, feature: Option<&Shape>, take: &mut dyn TakeWeights<'a>) -> Result<()> {
        let Some((keys, known)) = self.zones else { return Ok(()) };
        let (mut index, mut grounds) = self.find_zones(feature)?;
        let weighing = &self.group.weighing;
        if let Some(shape) = feature {
            self.note(visit, shape, &Measure::default());
            // A feature that meets no zone has no row, and so needs no word on why that is empty.
            self.notes.add(visit.fid, Note::HAS_CELLS);
            if weighing.min_coverage > 0.0 {
                self.weights.select(shape);
                self.weights.leave_to_neighbours(Some(shape))?;
                index = self.weights.index_zones()?;
            }
        }
        for &key in known.listed.get(&visit.fid).into_iter().flatten().filter(|_| visit.is_first) {
            grounds.entry(key).or_insert(0.0);
        }
        let shape = feature.unwrap_or(&self.group.zones_extent);
        let frame = &weighing.frame;
        let bounds = frame.grid.cell_space_bounds(bounds_of(&shape.vertices));
        // A cell holds none of its last borders.
        let is_in_play =
            frame.is_rectangular() && !frame.grid.is_bent() && holds(of_window(frame.window), grown(bounds, 1e-3));
        let looks_beyond = self.looks_beyond && !shape.vertices.is_empty() && !is_in_play;
        for (key, ground) in grounds {
            self.crew.check()?;
            let measured =
                if looks_beyond { self.measure_beyond(visit, shape, key, known)? } else { self.weights.unmeasured() };
            let units = index.0.get(&key).map_or(&[][..], Vec::as_slice);
            self.weights.weigher.set_zone(key);
            self.weights.cut(shape, Some(units))?;
            let subject = Subject { fid: visit.fid, zone: Some(keys.value(key)) };
            take(subject, &mut self.weights, Some(units), Measure { whole: ground, ..measured })?;
        }
        Ok(())
    }

    fn measure_beyond(&mut self, visit: Visit, shape: &Shape, key: i64, known: &KnownZones) -> Result<Measure> {
        let remembered = || locked(&known.beyond);
        if let Some(&measure) = remembered().get(&(visit.fid, key)) {
            return Ok(measure);
        }
        let measure = self.weights.measure_zone(shape, key)?;
        if !visit.is_whole() {
            remembered().insert((visit.fid, key), measure);
        }
        Ok(measure)
    }
}
