//! Refuses what has no answer where the tiles of the values lie on several grids.

use super::options::Ask;
use super::timeline::Timeline;
use crate::model::error::{Error, Result};
use crate::model::message::{Message, Remedy, Setting, message};

pub(super) fn check(timeline: &Timeline) -> Result<()> {
    let Some(mixed) = timeline.values.iter().map(|operand| &operand.stack).find(|stack| stack.is_mixed()) else {
        return Ok(());
    };
    const NO_ROWS: &str = "so its cells have no row and col";
    let options = timeline.asked.options;
    let leave_out = |setting: Setting| message!["leave out ", setting, ", or "];
    let (lack, remedy) = match options.ask {
        Ask::Search => (NO_ROWS, Message::default()),
        Ask::Join if options.cells => (NO_ROWS, leave_out(Setting::Cells)),
        Ask::Join if options.on_boxes => (NO_ROWS, leave_out(Setting::FilterOnly)),
        Ask::TopK(_) if options.by.is_none() => {
            let stat = if options.lowest { "min" } else { "max" };
            (NO_ROWS, message!["rank the features with ", Remedy::SetTo(Setting::By, stat.into()), ", or "])
        }
        Ask::Sample if options.within.is_some() => {
            ("and the nearest valid cell is sought on one alone", leave_out(Setting::Within))
        }
        _ => return Ok(()),
    };
    let cause = format!("the tiles of {:?} lie on {} grids, {lack}; ", mixed.name, mixed.panels.len());
    let one = format!("take the tiles of one grid, which a store has as \"{}@1\" and so on", mixed.name);
    Err(Error::argument(message![cause, remedy, one]))
}
