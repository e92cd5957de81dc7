//! The part of the globe that a CRS maps without a tear, found by trying it a square degree at a time.

use std::ops::Range;
use std::sync::OnceLock;

use super::projector::{Projector, SLACK};
use crate::model::grid::{Bounds, corners};
use crate::model::shape::Vertex;

/// A degree that is drawn longer than this many is torn, or next to a point at infinity.
const MOST_STRETCH: f64 = 60.0;

/// Longitudes are counted from the CRS's central meridian, so that its seam is at both ends of -180..180.
pub(super) struct Reach {
    /// For each degree of latitude from the south, the runs of longitude that are mapped. Tried when first needed.
    rows: [OnceLock<Vec<Range<f64>>>; 180],
}

impl Reach {
    pub fn new() -> Self {
        Self { rows: [const { OnceLock::new() }; 180] }
    }

    /// Whether all of a box is mapped.
    pub fn holds(&self, projector: &Projector, [west, south, east, north]: Bounds) -> bool {
        let holds = |run: &Range<f64>| run.start - SLACK <= west && east <= run.end + SLACK;
        self.rows(projector, south, north).all(|(_, runs)| runs.iter().any(holds))
    }

    /// Rings that together cover what is mapped between two latitudes.
    pub fn rings(&self, projector: &Projector, south: f64, north: f64) -> Vec<Vec<Vertex>> {
        let ring = |south: f64, run: &Range<f64>| corners([run.start, south, run.end, south + 1.0]).to_vec();
        self.rows(projector, south, north)
            .flat_map(|(south, runs)| runs.iter().map(move |run| ring(south, run)))
            .collect()
    }

    fn rows(&self, projector: &Projector, south: f64, north: f64) -> impl Iterator<Item = (f64, &Vec<Range<f64>>)> {
        let row_of = |latitude: f64| ((latitude + 90.0) as usize).min(self.rows.len() - 1);
        (row_of(south)..=row_of(north)).map(move |row| {
            let south = row as f64 - 90.0;
            (south, self.rows[row].get_or_init(|| mapped_runs(projector, south)))
        })
    }
}

fn mapped_runs(projector: &Projector, south: f64) -> Vec<Range<f64>> {
    let meridian = |lon: i32| {
        [south, south + 1.0].map(|lat| projector.project([projector.central_meridian + f64::from(lon), lat]))
    };
    let meridians: Vec<_> = (-180..=180).map(meridian).collect();
    let mut runs: Vec<Range<f64>> = Vec::new();
    for (sides, west) in meridians.windows(2).zip((-180..).map(f64::from)) {
        let square: Option<Vec<Vertex>> = sides.as_flattened().iter().copied().collect();
        if square.is_some_and(|square| projector.degrees_across(&square) <= MOST_STRETCH) {
            match runs.last_mut() {
                Some(run) if run.end == west => run.end += 1.0,
                _ => runs.push(west..west + 1.0),
            }
        }
    }
    runs
}
