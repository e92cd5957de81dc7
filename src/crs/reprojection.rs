//! Settles how to get from one CRS to another, and warns where that is doubtful.

use super::projector::Projector;
use super::route::Route;
use super::shift::Shift;
use super::system::Crs;
use super::{compare, parse, same, short_name};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::shape::{Carried, Shape, Vertex};

/// A datum shift that is less accurate than this many metres gets a warning.
const COARSE: f64 = 5.0;
/// What the tables give as the accuracy of a shift for which none is published.
const UNSTATED_ACCURACY: f64 = 999.0;

/// Moves shapes between two CRSs, from any number of threads.
///
/// Only the shapes can tell whether a datum shift is used outside its region, so that warning comes when this is dropped.
pub(crate) struct Reprojection {
    route: Option<Route>,
    /// What warnings call the two datums.
    datums: [String; 2],
    monitor: Monitor,
}

impl Reprojection {
    /// The error names the CRS that cannot be handled, and why. Warns where a datum shift is unknown or coarse.
    pub fn new(from: &str, to: &str, monitor: &Monitor) -> Result<Self, String> {
        if same(from, to) {
            return Ok(Self { route: None, datums: Default::default(), monitor: Monitor::default() });
        }
        let (source, from_projector) = prepare(from)?;
        let (target, to_projector) = prepare(to)?;
        if (source.datum.ellipsoid.semi_major / target.datum.ellipsoid.semi_major - 1.0).abs() > 0.01 {
            return Err(format!("the CRSs {} and {} are not on the same planet", short_name(from), short_name(to)));
        }
        let datums = [&source, &target].map(|crs| format!("the datum \"{}\"", crs.datum.name));
        let mut shifts = None;
        if !compare::same_datum(&source.datum, &target.datum) {
            let pair = [Shift::of(&source.datum), Shift::of(&target.datum)];
            for (shift, (datum, definition)) in pair.iter().zip(datums.iter().zip([from, to])) {
                warn_if_doubtful(shift, datum, definition, monitor);
            }
            // A datum of which only the ellipsoid is known is most likely the other datum on that ellipsoid.
            let is_likely_shared =
                pair.iter().any(Shift::is_missing) && source.datum.ellipsoid.matches(target.datum.ellipsoid);
            shifts = (!is_likely_shared).then_some(pair);
        }
        Ok(Self { route: Some(Route::new(from_projector, shifts, to_projector)), datums, monitor: monitor.clone() })
    }

    pub fn carry(&self, shape: &mut Shape) -> Carried {
        self.route.as_ref().map_or(Carried::Whole, |route| route.carry(shape))
    }

    /// `None` if the point has no place in one of the CRSs.
    pub fn point(&self, point: Vertex) -> Option<Vertex> {
        self.route.as_ref().map_or(Some(point), |route| route.point(point))
    }
}

impl Drop for Reprojection {
    fn drop(&mut self) {
        let Some(route) = &self.route else { return };
        for (shift, datum) in route.shifts().iter().zip(&self.datums) {
            if shift.has_borrowed() && !shift.is_slight() {
                let text = format!(
                    "some features lie outside the regions for which {datum} has a shift, so they took that of the \
                     nearest region and may be off by tens of metres or more"
                );
                self.monitor.warn_of(WarningKind::Crs, text);
            }
        }
    }
}

fn prepare(definition: &str) -> Result<(Crs, Projector), String> {
    parse(definition)
        .and_then(|crs| Projector::new(&crs).map(|projector| (crs, projector)))
        .map_err(|cause| format!("the CRS {} cannot be handled: {cause}", short_name(definition)))
}

fn warn_if_doubtful(shift: &Shift, datum: &str, definition: &str, monitor: &Monitor) {
    let subject = || format!("{datum} of the CRS {}", short_name(definition));
    if shift.is_missing() {
        monitor.warn_of(
            WarningKind::Crs,
            format!(
                "no shift is known for {}, so none is applied and positions may be off by hundreds of metres",
                subject()
            ),
        );
    } else if let Some(accuracy) = shift.typical_accuracy().filter(|accuracy| *accuracy > COARSE) {
        let how = if accuracy == UNSTATED_ACCURACY {
            "of unknown accuracy".into()
        } else {
            format!("good to about {accuracy} m")
        };
        monitor.warn_of(WarningKind::Crs, format!("the shift for {} is {how}", subject()));
    }
}
