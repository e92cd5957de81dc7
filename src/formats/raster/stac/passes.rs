//! When an item is, and which items a satellite took in one pass.

use serde_json::Value as Json;

use super::item::Item;
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, DAY_SECONDS, Period, Time};

/// The scenes of a pass follow each other within half a minute, and a search may lack a few of them.
const LONGEST_GAP_SECONDS: i64 = 120;
/// A geostationary satellite can take the same ground again this soon.
const SHORTEST_REVISIT_SECONDS: i64 = 30;
/// A start and an end that are nearer than this say how long a scene took to scan. It counts as an instant.
const SHORTEST_PERIOD_SECONDS: i64 = 600;

/// The error says what is wrong.
pub(super) fn time_of(properties: &Json) -> Result<StepTime, String> {
    let time = |key: &str| match &properties[key] {
        Json::Null => Ok(None),
        value => (value.as_str().and_then(Period::parse).and_then(|date| date.start(Calendar::Standard)))
            .map(Some)
            .ok_or_else(|| format!("has the {key} {value}, which is no date")),
    };
    let (start, end) = (time("start_datetime")?, time("end_datetime")?);
    let time = time("datetime")?.or(start).ok_or("has no datetime")?;
    let lasts = |&(start, end): &(Time, Time)| end.seconds() - start.seconds() >= SHORTEST_PERIOD_SECONDS;
    let period = start.zip(end).filter(lasts).map(|(start, last)| start..end_after(start, last));
    let step = period.and_then(|period| StepTime::within(time, &period)).unwrap_or(StepTime::instant(time));
    Ok(if step.is_stamped_at_end() { step.dated_by_start() } else { step })
}

/// STAC's end is part of its period, and is written as its last second, its last day, or the start of the next.
fn end_after(start: Time, last: Time) -> Time {
    let starts_month = |time: Time| time.date().2 == 1 && time.second_of_day() == 0;
    match last.second_of_day() % 60 {
        59 => last.plus(1),
        _ if starts_month(start) && starts_month(last.plus(DAY_SECONDS)) => last.plus(DAY_SECONDS),
        _ => last,
    }
}

/// Gives each item the time of the first in its pass. Within a pass they go by id, so that a scene's later processing
/// comes last.
pub(super) fn date_by_pass(items: &mut [Item]) {
    items.sort_by_key(|item| item.when);
    let mut rest = items;
    while !rest.is_empty() {
        let len = (1..rest.len()).find(|&next| !is_in_pass(&rest[next], &rest[..next])).unwrap_or(rest.len());
        let (pass, later) = rest.split_at_mut(len);
        let when = pass[0].when;
        pass.iter_mut().for_each(|item| item.when = when);
        pass.sort_by(|a, b| a.id.cmp(&b.id));
        rest = later;
    }
}

fn is_in_pass(item: &Item, pass: &[Item]) -> bool {
    let seconds_after = |other: &Item| item.when.time.seconds() - other.when.time.seconds();
    let is_revisit = |other: &Item| seconds_after(other) >= SHORTEST_REVISIT_SECONDS && other.bounds == item.bounds;
    match seconds_after(&pass[pass.len() - 1]) {
        0 => true,
        gap => gap <= LONGEST_GAP_SECONDS && !pass.iter().any(is_revisit),
    }
}
