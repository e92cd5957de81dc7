//! What a store's extremes say of a feature before any of its cells is read, or its outline followed cell by cell.

use std::collections::HashMap;

use super::Group;
use super::plane_outlook::PlaneOutlook;
use super::stages::Sweeper;
use crate::blocks::{Need, Nodes, Run, RunReader};
use crate::cover::Frame;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::grid::Bounds;
use crate::model::shape::Shape;
use crate::query::Extreme;
use crate::raster::{KeyRange, Place};
use crate::support::crew::Crew;

/// A box is judged by the nodes of the lowest level that covers it with this many.
const MOST_NODES: u64 = 12;
/// More than this are forgotten and worked out again.
const MOST_REMEMBERED: usize = 1 << 18;

/// Of a group's first track.
pub(super) enum Outlook<'a> {
    Plane {
        plane: Box<PlaneOutlook<'a>>,
        /// It knows all the rasters beside the values.
        knows_weights: bool,
    },
    Runs(Envelope<'a>),
}

/// What a feature's bound came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Closeness {
    ByBox,
    ByShape,
}

impl Sweeper<'_> {
    /// Calls `work` with a group's outlook, if it `is_wanted` and the values' extremes are at hand.
    pub(super) fn with_outlook<T>(
        &self,
        group: &Group,
        is_wanted: bool,
        work: impl FnOnce(Option<&mut Outlook>) -> Result<T>,
    ) -> Result<T> {
        let track = &group.tracks[0];
        let is_at_hand = track.stack.is_at_hand() && !self.plan.is_of_mosaic();
        if !is_wanted || group.layer.is_none() || !is_at_hand || group.moments() == 0 {
            return work(None);
        }
        let horizon = track.first_step + u64::from(group.moments());
        let steps: Vec<u64> = (track.first_step..horizon).collect();
        let frame = &group.weighing.frame;
        let blocks = track
            .stack
            .supply
            .load(&Need { steps: &steps, horizon, windows: &[frame.window], will_return: true }, &self.crew)?;
        if track.stack.steps > 1 {
            let in_play = |run: &Run| Some((*run, self.plan.values_of(track, run).in_play()?));
            let runs = blocks.runs().iter().filter_map(in_play).collect();
            let envelope = Envelope { frame, crew: &self.crew, reader: blocks.reader(), runs, known: HashMap::new() };
            return work(Some(&mut Outlook::Runs(envelope)));
        }
        let plane = blocks.plane(0, Nodes::Bounds)?;
        let values = self.plan.values_of(track, blocks.run_of(0));
        let loaded = group.is_at_hand().then(|| group.load_sides(0, None, &self.crew)).transpose()?;
        let sides = loaded.as_ref().map_or(Ok(Vec::new()), |loaded| loaded.planes())?;
        let weighing = group.weighing_with(sides.iter());
        let plane = Box::new(PlaneOutlook::new(&weighing, plane.tree(), &values));
        work(Some(&mut Outlook::Plane { plane, knows_weights: sides.len() == group.sides.len() }))
    }
}

impl Outlook<'_> {
    /// Whether any cell within a box may take part. It is not to be mixed with [`span`](Self::span).
    pub fn has_any(&mut self, bounds: Bounds) -> Result<bool> {
        match self {
            Self::Plane { plane, .. } => Ok(plane.keys_within(bounds)?.is_some()),
            Self::Runs(envelope) => {
                for place in envelope.nodes_under(bounds) {
                    if envelope.of_node(place, true)?.is_some() {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
        }
    }

    /// Encloses the values that can take part within a box, at any step.
    pub fn span(&mut self, bounds: Bounds) -> Result<Option<[Value; 2]>> {
        match self {
            Self::Plane { plane, .. } => {
                Ok(plane.keys_within(bounds)?.map(|keys| [keys.low, keys.high].map(|key| plane.values.keys.value(key))))
            }
            Self::Runs(envelope) => {
                let mut span = None;
                for place in envelope.nodes_under(bounds) {
                    span = span.into_iter().chain(envelope.of_node(place, false)?).reduce(Value::hull);
                }
                Ok(span)
            }
        }
    }

    /// A feature's mean is no higher, or no lower, than this, where the nodes' totals can tell.
    pub fn best_mean<'s>(
        &mut self,
        shape: impl FnOnce() -> Result<&'s Shape>,
        bounds: Bounds,
        extreme: Extreme,
    ) -> Result<Option<f64>> {
        let Self::Plane { plane, knows_weights: true } = self else { return Ok(None) };
        plane.keys_within(bounds)?.map_or(Ok(None), |keys| plane.best_mean(shape()?, keys, extreme))
    }
}

/// What the runs' trees say of a box over all the chosen steps.
pub(super) struct Envelope<'a> {
    frame: &'a Frame,
    crew: &'a Crew,
    reader: Box<dyn RunReader + 'a>,
    /// The runs that have any cell in range, each with that range.
    runs: Vec<(Run, KeyRange)>,
    known: HashMap<Place, Option<[Value; 2]>>,
}

impl Envelope<'_> {
    fn nodes_under(&self, bounds: Bounds) -> impl Iterator<Item = Place> + use<> {
        let window = self.frame.hull(bounds);
        let mut level = 0;
        while !window.is_empty() && window.coarsened(Place::shift_of(level)).cells() > MOST_NODES {
            level += 1;
        }
        Place::covering(window, level).filter(move |_| !window.is_empty())
    }

    fn of_node(&mut self, place: Place, stops_at_first: bool) -> Result<Option<[Value; 2]>> {
        if let Some(&span) = self.known.get(&place) {
            return Ok(span);
        }
        self.crew.check()?;
        let mut span = None;
        for (run, range) in &self.runs {
            if let Some(keys) = self.reader.extremes(run, place)?.and_then(|keys| keys.shared_with(*range)) {
                span =
                    span.into_iter().chain([[keys.low, keys.high].map(|key| run.keys.value(key))]).reduce(Value::hull);
                if stops_at_first {
                    break;
                }
            }
        }
        if self.known.len() == MOST_REMEMBERED {
            self.known.clear();
        }
        self.known.insert(place, span);
        Ok(span)
    }
}
