//! Warns of the options that a question takes, and that change nothing in its answer.

use super::Layers;
use super::options::{Ask, Options};
use crate::cover::Rule;
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::WarningKind;

pub(super) fn warn(layers: &Layers, options: &Options) {
    let warn = |text| layers.base().monitor.warn_of(WarningKind::Output, text);
    if matches!(options.ask, Ask::Search | Ask::Value(_)) && layers.vector.is_some() {
        warn(message![Setting::Vector, " has no effect here; for the cells under features, ask for a join"]);
    }
    if options.on_boxes && options.rule != Rule::default() {
        let filter_only = Remedy::TurnOn(Setting::FilterOnly);
        warn(message![Setting::Rule, " has no effect with ", filter_only, ", which takes every cell of a box"]);
    }
    if options.lag.is_some() && options.window.is_some() && layers.sides.is_empty() && layers.calcs.is_empty() {
        warn(message![Setting::Lag, " has no effect with ", Setting::Window, ", which takes the steps within it"]);
    }
    let is_of_points =
        || options.buffer.is_none() && layers.vector().is_ok_and(|vector| vector.features.has_only_points());
    if options.min_coverage.is_some() && is_of_points() {
        warn(message![Setting::MinCoverage, " has no effect on points"]);
    }
    if options.geodesic && options.area.is_none() && is_of_points() {
        warn(message![Setting::Geodesic, " has no effect on points"]);
    }
}
