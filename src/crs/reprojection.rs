//! Settles how to get from one CRS to another, and warns where that is doubtful.

use super::projector::Projector;
use super::route::Route;
use super::shift::Shift;
use super::system::Crs;
use super::{compare, parse, same, short_name};
use crate::model::monitor::Monitor;
use crate::model::shape::{Carried, Shape};

/// A datum shift that is less accurate than this many metres gets a warning.
const COARSE: f64 = 5.0;
/// What the tables give as the accuracy of a shift for which none is published.
const UNSTATED_ACCURACY: f64 = 999.0;

/// Moves shapes between two CRSs, from any number of threads.
pub(crate) struct Reprojection(Option<Route>);

impl Reprojection {
    /// The error names the CRS that cannot be handled, and why. Warns where a datum shift is unknown or coarse.
    pub fn new(from: &str, to: &str, monitor: &Monitor) -> Result<Self, String> {
        if same(from, to) {
            return Ok(Self(None));
        }
        let ((source, from_projector), (target, to_projector)) = (prepare(from)?, prepare(to)?);
        if (source.datum.ellipsoid.semi_major / target.datum.ellipsoid.semi_major - 1.0).abs() > 0.01 {
            return Err(format!("the CRSs {} and {} are not on the same planet", short_name(from), short_name(to)));
        }
        let mut shifts = None;
        if !compare::same_datum(&source.datum, &target.datum) {
            let pair = [Shift::of(&source.datum), Shift::of(&target.datum)];
            for (shift, (crs, definition)) in pair.iter().zip([(&source, from), (&target, to)]) {
                warn_if_doubtful(shift, crs, definition, monitor);
            }
            // A datum of which only the ellipsoid is known is most likely the other datum on that ellipsoid.
            let is_likely_shared =
                pair.iter().any(Shift::is_missing) && source.datum.ellipsoid.matches(target.datum.ellipsoid);
            shifts = (!is_likely_shared).then_some(pair);
        }
        Ok(Self(Some(Route::new(from_projector, shifts, to_projector))))
    }

    pub fn carry(&self, shape: &mut Shape) -> Carried {
        self.0.as_ref().map_or(Carried::Whole, |route| route.carry(shape))
    }
}

fn prepare(definition: &str) -> Result<(Crs, Projector), String> {
    parse(definition)
        .and_then(|crs| Projector::new(&crs).map(|projector| (crs, projector)))
        .map_err(|cause| format!("the CRS {} cannot be handled: {cause}", short_name(definition)))
}

fn warn_if_doubtful(shift: &Shift, crs: &Crs, definition: &str, monitor: &Monitor) {
    let subject = || format!("the datum \"{}\" of the CRS {}", crs.datum.name, short_name(definition));
    if shift.is_missing() {
        monitor.warn(format!(
            "no shift is known for {}, so none is applied and positions may be off by hundreds of metres",
            subject()
        ));
    } else if let Some(accuracy) = shift.typical_accuracy().filter(|accuracy| *accuracy > COARSE) {
        let how = if accuracy == UNSTATED_ACCURACY {
            "of unknown accuracy".into()
        } else {
            format!("good to about {accuracy} m")
        };
        monitor.warn(format!("the shift for {} is {how}", subject()));
    }
}
