//! Questions over time.
//!
//! Where it can, a question goes through a series' runs with each feature's weights worked out once
//! (`query::series`). Whatever that cannot take, such as weights that change, is asked of one step after another
//! as any question is ([`stepwise`]). Either way the rows are then put in order ([`rows`]).

mod cells;
mod overlay;
mod own_dates;
mod rows;
mod sample;
mod stepwise;
mod timeline;
mod top_k;
mod track;

use self::timeline::Timeline;
use super::answer::{Answer, Asked};
use super::options::Ask;
use crate::model::error::Result;
use crate::series::LANES;
use crate::store::series::CellLayer;

/// The answer, if the question is about times or about the many steps of a series.
pub(super) fn answer<'s>(asked: Asked<'s>) -> Result<Option<Box<dyn Answer + 's>>> {
    let Asked { layers, options } = asked;
    let is_dated = |cells: &CellLayer| matches!(cells, CellLayer::Series(series) if series.span().is_some());
    let is_long = |cells: &CellLayer| matches!(cells, CellLayer::Series(series) if series.steps() > LANES as u64);
    let timeline = match options.ask {
        Ask::Features => return Ok(None),
        _ if options.time.is_some() || options.at.is_some() => Timeline::of_times(asked)?,
        Ask::Sample if layers.values()?.iter().chain(layers.sides()?.iter().flatten()).any(is_dated) => {
            Timeline::of_times(asked)?
        }
        // These are the rows that bands have, which runs give far sooner than a tree for each step does.
        Ask::Zonal(_) | Ask::Categories if layers.zones.is_none() && layers.values()?.iter().any(is_long) => {
            Timeline::of_names(asked)?
        }
        _ => return Ok(None),
    };
    Ok(Some(match options.ask {
        Ask::TopK(k) => top_k::answer(timeline, k)?,
        Ask::Sample => sample::answer(timeline)?,
        Ask::Search => cells::search(timeline)?,
        Ask::Value(point) => cells::value(timeline, point)?,
        _ => overlay::answer(timeline)?,
    }))
}
