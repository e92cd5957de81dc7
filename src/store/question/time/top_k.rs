//! The rows of a top-K over time: K distinct features, each at its best step.

use std::collections::HashMap;

use super::timeline::Timeline;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::query::Extreme;
use crate::query::series::{BestStep, Oversized};
use crate::query::zonal::Stat;
use crate::store::question::answer::{Answer, Heading, Rows, float, whole};
use crate::store::question::table::Datum;
use crate::store::question::zonal::stat_type;
use crate::store::weighing::Wanted;

struct TopK<'s> {
    timeline: Timeline<'s>,
    k: usize,
    extreme: Extreme,
    heading: Heading,
}

/// The `step` of its best is a slot.
struct Entrant {
    best: BestStep,
    /// The columns after its value.
    position: Vec<Option<Value>>,
}

pub(super) fn answer<'s>(timeline: Timeline<'s>, k: usize) -> Result<Box<dyn Answer + 's>> {
    timeline.sole_track()?;
    let options = timeline.asked.options;
    let mut heading = timeline.heading_of_a_step()?;
    heading.after_fid[0].column_type = stat_type(options.by.unwrap_or(Stat::Max), timeline.value_type());
    heading.after_fid.insert(0, timeline.time_column());
    let extreme = if options.lowest { Extreme::Lowest } else { Extreme::Highest };
    Ok(Box::new(TopK { timeline, k, extreme, heading }))
}

fn number(datum: &Datum) -> Option<Value> {
    if let Datum::Number(value) = *datum { Some(value) } else { None }
}

impl Answer for TopK<'_> {
    fn heading(&self) -> Heading {
        self.heading.clone()
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let timeline = &self.timeline;
        if timeline.warn_if_empty() {
            return Ok(());
        }
        let monitor = timeline.monitor().once_for_each_kind();
        let mut by_fid = HashMap::new();
        let outcome = self.through_runs(&monitor, &mut by_fid)?;
        if !matches!(outcome, Some(None)) {
            // A winner is among the K best at its own best step.
            timeline.ask_each_step(&timeline.slots_of(0), outcome.flatten(), &monitor, &mut |slot, fid, _, data| {
                let (Some(fid), Some(value)) = (fid, number(&data[1])) else { return Ok(()) };
                let best = BestStep { fid: fid as u32, step: slot as u64, value };
                if by_fid.get(&best.fid).is_none_or(|known: &Entrant| best.order(&known.best, self.extreme).is_lt()) {
                    by_fid.insert(best.fid, Entrant { best, position: data[2..].iter().map(number).collect() });
                }
                Ok(())
            })?;
        }
        let mut entrants: Vec<Entrant> = by_fid.into_values().collect();
        entrants.sort_by(|a, b| a.best.order(&b.best, self.extreme));
        for (rank, Entrant { best, position }) in (1..).zip(entrants.into_iter().take(self.k)) {
            let time = timeline.time(best.step as usize).map_or(Datum::Null, Datum::Time);
            let mut data = vec![whole(rank), time, Datum::Number(best.value)];
            data.extend(position.into_iter().map(Datum::from));
            out.of_feature(best.fid.into(), &data)?;
        }
        Ok(())
    }
}

impl TopK<'_> {
    fn through_runs(&self, monitor: &Monitor, by_fid: &mut HashMap<u32, Entrant>) -> Result<Option<Oversized>> {
        let track = &self.timeline.tracks[0];
        let by = self.timeline.asked.options.by;
        let stats = [by.unwrap_or(if self.extreme == Extreme::Highest { Stat::Max } else { Stat::Min })];
        let wanted = if by.is_some() { Wanted::stats(&stats) } else { Wanted { stats: &stats, ..Wanted::CELLS } };
        self.timeline.through_runs(track, wanted, monitor, |query| {
            let (bests, oversized) = query.rank(self.k, self.extreme)?;
            let cells = if by.is_some() { vec![None; bests.len()] } else { query.best_cells(&bests, self.extreme)? };
            let position = |(row, col): (i64, i64)| {
                let [x, y] = query.series.layer.grid.centre(row, col);
                [whole(row as u64), whole(col as u64), float(x), float(y)].iter().map(number).collect()
            };
            for (best, cell) in bests.into_iter().zip(cells) {
                let best = BestStep { step: best.step - track.chosen.start, ..best };
                by_fid.insert(best.fid, Entrant { best, position: cell.map_or(Vec::new(), position) });
            }
            Ok(oversized)
        })
    }
}
