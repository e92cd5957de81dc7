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
}
