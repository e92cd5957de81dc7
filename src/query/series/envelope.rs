//! What the runs' trees say of a box over all the chosen steps, with no leaf decoded.

use std::collections::HashMap;

use super::SeriesQuery;
use crate::model::error::Result;
use crate::model::grid::Bounds;
use crate::raster::{KeyRange, Place};
use crate::series::{Run, SeriesReader};

/// A box is judged by the nodes of the lowest level that covers it with this many.
const MOST_NODES: u64 = 12;
/// More than this are forgotten and worked out again.
const MOST_REMEMBERED: usize = 1 << 18;

/// The least and the greatest value in range.
type Span = [f64; 2];

pub(super) struct Envelope<'q> {
    query: &'q SeriesQuery<'q>,
    reader: SeriesReader<'q>,
    /// The runs that have any cell in range, each with that range.
    runs: Vec<(&'q Run, KeyRange)>,
    known: HashMap<(u32, u64), Option<Span>>,
}

/// The keys that are in both.
pub(super) fn shared(one: KeyRange, other: KeyRange) -> Option<KeyRange> {
    Some(KeyRange { low: one.low.max(other.low), high: one.high.min(other.high) }).filter(|both| both.low <= both.high)
}

fn hull(known: Option<Span>, [least, greatest]: Span) -> Option<Span> {
    Some(known.map_or([least, greatest], |known| [known[0].min(least), known[1].max(greatest)]))
}

impl<'q> Envelope<'q> {
    pub fn new(query: &'q SeriesQuery<'q>) -> Self {
        let in_range = |run: &'q Run| Some((run, shared(run.present_keys()?, query.values_of(run).range)?));
        let runs = query.series.runs.iter().filter_map(in_range).collect();
        Self { query, reader: query.series.reader(), runs, known: HashMap::new() }
    }

    /// Whether any cell within a box may be in range at any step. It is not to be mixed with [`span`](Self::span).
    pub fn has_any(&mut self, bounds: Bounds) -> Result<bool> {
        for place in self.nodes_under(bounds) {
            if self.of_node(place, true)?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Encloses the values in range that a box has at any step.
    pub fn span(&mut self, bounds: Bounds) -> Result<Option<Span>> {
        let mut span = None;
        for place in self.nodes_under(bounds) {
            span = self.of_node(place, false)?.map_or(span, |more| hull(span, more));
        }
        Ok(span)
    }

    fn nodes_under(&self, bounds: Bounds) -> impl Iterator<Item = Place> + use<> {
        let window = self.query.weighing.frame.hull(bounds);
        let mut level = 0;
        while !window.is_empty() && window.coarsened(Place::shift_of(level)).cells() > MOST_NODES {
            level += 1;
        }
        Place::covering(window, level).filter(move |_| !window.is_empty())
    }

    fn of_node(&mut self, place: Place, stops_at_first: bool) -> Result<Option<Span>> {
        if let Some(&span) = self.known.get(&(place.step, place.tag())) {
            return Ok(span);
        }
        self.query.vector.monitor.check()?;
        let mut span = None;
        for &(run, range) in &self.runs {
            let extremes = self.reader.extremes(run, place, run.lanes_of(&self.query.series.steps))?;
            if let Some(keys) = extremes.and_then(|keys| shared(keys, range)) {
                span = hull(span, [keys.low, keys.high].map(|key| run.keys.value(key).to_f64()));
                if stops_at_first {
                    break;
                }
            }
        }
        if self.known.len() == MOST_REMEMBERED {
            self.known.clear();
        }
        self.known.insert((place.step, place.tag()), span);
        Ok(span)
    }
}
