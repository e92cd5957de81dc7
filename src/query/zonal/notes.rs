//! What features call for a warning, counted on any thread and told once at the end.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Weighing;
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::{Monitor, WarningKind};

/// Why a feature selects no valid cell on any raster. With several rasters, the last reason that applies.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Emptiness {
    NoGeometry,
    OffRaster,
    TooSmall,
    OnlyNodata,
}

#[derive(Default)]
pub(crate) struct Count(AtomicU64);

impl Count {
    #[inline]
    pub fn add_if(&self, applies: bool) {
        if applies {
            self.0.fetch_add(1, Relaxed);
        }
    }

    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Default)]
pub(crate) struct Notes {
    /// In the order of [`Emptiness`].
    empty: [Count; 4],
    pub partly_off: Count,
    pub estimated: Count,
    pub in_degrees: Count,
}

impl Notes {
    pub fn add_empty(&self, why: Emptiness) {
        self.empty[why as usize].add_if(true);
    }

    /// `total` features were looked at, under these weighings.
    pub fn warn(&self, monitor: &Monitor, total: u64, weighings: &[&Weighing]) {
        let has_bbox = weighings.iter().any(|weighing| weighing.frame.window != weighing.frame.grid.window());
        let has_weights = weighings.iter().any(|weighing| weighing.has_weights());
        let reasons = [
            "with no geometry",
            if has_bbox { "off the raster or outside the bbox" } else { "off the raster" },
            "too small for the rule `center` (try `coverage` or `touched`)",
            if has_weights { "on only nodata or ground with no valid weight" } else { "on only nodata" },
        ];
        let counted = self.empty.iter().map(Count::get).zip(reasons).filter(|(count, _)| *count > 0);
        let why: Vec<String> = counted.map(|(count, reason)| format!("{count} {reason}")).collect();
        if !why.is_empty() {
            let empty: u64 = self.empty.iter().map(Count::get).sum();
            let text = format!("{empty} of {total} features select no valid cell: {}", why.join(", "));
            monitor.warn_of(WarningKind::EmptyFeatures, text);
        }
        if let count @ 1.. = self.partly_off.get() {
            let text = format!(
                "{count} of {total} features lie more than 1% off the raster, so their statistics are of the part on \
                 it; the statistic `share` says how much that is"
            );
            monitor.warn_of(WarningKind::PartlyOff, text);
        }
        self.warn_of_measures(monitor);
    }

    pub fn warn_of_measures(&self, monitor: &Monitor) {
        if let count @ 1.. = self.estimated.get() {
            let text = format!(
                "what lies off the raster is estimated from area and length for {count} features, whose outlines \
                 cross millions of cells"
            );
            monitor.warn_of(WarningKind::Measure, text);
        }
        if self.in_degrees.get() > 0 {
            let text = "lines are measured in degrees, which are shorter from west to east than from south to north; \
                        for metres, give ";
            monitor.warn_of(WarningKind::Measure, message![text, Remedy::TurnOn(Setting::Geodesic)]);
        }
    }
}
