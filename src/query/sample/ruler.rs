//! Distances in metres, in any CRS.

use crate::model::shape::Vertex;
use crate::query::weights::Geocentric;

/// A projection whose scale is this near 1, as a national grid's is, is taken at its word. Round distances then fall
/// on round coordinates.
const NEGLIGIBLE_SCALE_ERROR: f64 = 0.002;
/// The step over which that scale is measured.
const PROBE_METRES: f64 = 10.0;

/// Metres along three axes.
pub(super) type Position = [f64; 3];

#[derive(Clone)]
pub(crate) struct Ruler {
    /// `None` where coordinates are no lengths.
    pub metres_per_unit: Option<f64>,
    /// From a point to its place about the centre of the ellipsoid, where that can be worked out.
    pub geocentric: Option<Geocentric>,
}

/// Where a [`Ruler`] measures, about some place.
#[derive(Clone, Copy)]
pub(super) enum Space<'r> {
    Plane { metres_per_unit: f64 },
    Globe(&'r (dyn Fn(Vertex) -> Option<Position> + Send + Sync)),
}

impl Ruler {
    /// The plane if the map is true to scale at all these points, and else the globe.
    pub(super) fn space_at(&self, points: &[Vertex]) -> Space<'_> {
        let plane = Space::Plane { metres_per_unit: self.metres_per_unit.unwrap_or(1.0) };
        let Some(geocentric) = &self.geocentric else { return plane };
        let globe = Space::Globe(&**geocentric);
        let is_true = |metres_per_unit| points.iter().all(|&point| is_true_to_scale(globe, metres_per_unit, point));
        if self.metres_per_unit.is_some_and(is_true) { plane } else { globe }
    }
}

fn is_true_to_scale(globe: Space, metres_per_unit: f64, [x, y]: Vertex) -> bool {
    // Three directions show a shear too.
    [[1.0, 0.0], [0.0, 1.0], [0.6, 0.8]].into_iter().all(|[east, north]| {
        let step = PROBE_METRES / metres_per_unit;
        let metres = globe.chord([x, y], [x + east * step, y + north * step]);
        metres.is_some_and(|metres| (metres / PROBE_METRES - 1.0).abs() <= NEGLIGIBLE_SCALE_ERROR)
    })
}

impl Space<'_> {
    /// `None` for a point that is off the map.
    pub fn position(self, point: Vertex) -> Option<Position> {
        match self {
            Self::Plane { metres_per_unit } => Some([point[0] * metres_per_unit, point[1] * metres_per_unit, 0.0]),
            Self::Globe(geocentric) => geocentric(point),
        }
    }

    /// The straight distance, which on the globe runs through it.
    pub fn chord(self, from: Vertex, to: Vertex) -> Option<f64> {
        Some(distance(self.position(from)?, self.position(to)?))
    }

    /// The chord between places that are `metres` apart over the ground, one of them at `position`.
    pub fn chord_of_arc(self, metres: f64, position: Position) -> f64 {
        match self {
            Self::Plane { .. } => metres,
            Self::Globe(_) => {
                let diameter = 2.0 * distance(position, [0.0; 3]);
                let half_angle = metres / diameter;
                if half_angle < std::f64::consts::FRAC_PI_2 { diameter * half_angle.sin() } else { f64::INFINITY }
            }
        }
    }
}

pub(super) fn distance(from: Position, to: Position) -> f64 {
    let [x, y, z] = [to[0] - from[0], to[1] - from[1], to[2] - from[2]];
    (x * x + y * y + z * z).sqrt()
}
