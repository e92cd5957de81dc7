//! The rows of a search and of one cell's value, over time.

use super::timeline::Timeline;
use crate::model::error::Result;
use crate::model::monitor::WarningKind;
use crate::query::sample::{Interpolation, Stencil};
use crate::query::series::sample::SeriesSampler;
use crate::query::zonal::crew::Crew;
use crate::store::question::answer::{Answer, Heading, Rows};
use crate::store::question::table::{Datum, Subject};
use crate::store::question::value::why_empty;

/// The columns of one step, after `time`. The value is the last.
fn heading(timeline: &Timeline) -> Result<Heading> {
    timeline.sole_track()?;
    let mut heading = timeline.heading_of_a_step()?;
    if let Some(value) = heading.after_fid.last_mut() {
        value.column_type = timeline.value_type();
    }
    heading.after_fid.insert(0, timeline.time_column());
    Ok(heading)
}

fn time_at(timeline: &Timeline, slot: usize) -> Datum<'static> {
    timeline.time(slot).map_or(Datum::Null, Datum::Time)
}

struct Search<'s> {
    timeline: Timeline<'s>,
    heading: Heading,
}

pub(super) fn search<'s>(timeline: Timeline<'s>) -> Result<Box<dyn Answer + 's>> {
    Ok(Box::new(Search { heading: heading(&timeline)?, timeline }))
}

impl Answer for Search<'_> {
    fn heading(&self) -> Heading {
        self.heading.clone()
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let timeline = &self.timeline;
        timeline.warn_if_empty();
        let mut slots = timeline.slots_of(0);
        if let Some(series) = timeline.tracks[0].side()? {
            let [min, max] = timeline.asked.options.range.bounds();
            let has_any = |run: &crate::series::Run| run.present_keys().and_then(|keys| run.keys.range(keys, min, max));
            let runs: Vec<_> = series.runs.iter().filter(|run| has_any(run).is_some()).map(|run| run.steps()).collect();
            slots.retain(|&slot| {
                let step = u64::from(timeline.slots[slot as usize].step);
                runs.get(runs.partition_point(|steps| steps.end <= step)).is_some_and(|steps| steps.contains(&step))
            });
        }
        let mut row = Vec::new();
        timeline.ask_each_step(&slots, None, &timeline.monitor().once_for_each_kind(), &mut |slot, _, subject, data| {
            row.clear();
            row.push(time_at(timeline, slot));
            row.extend(
                data.iter()
                    .map(|datum| if let Datum::Number(value) = *datum { Datum::Number(value) } else { Datum::Null }),
            );
            out.push(None, subject, &row)
        })
    }
}

struct OneCell<'s> {
    timeline: Timeline<'s>,
    heading: Heading,
    point: [f64; 2],
}

pub(super) fn value<'s>(timeline: Timeline<'s>, point: [f64; 2]) -> Result<Box<dyn Answer + 's>> {
    Ok(Box::new(OneCell { heading: heading(&timeline)?, timeline, point }))
}

impl Answer for OneCell<'_> {
    fn heading(&self) -> Heading {
        self.heading.clone()
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let timeline = &self.timeline;
        if timeline.warn_if_empty() {
            return Ok(());
        }
        let track = &timeline.tracks[0];
        let mut values = vec![None; timeline.slots.len()];
        if let Some(series) = track.side()? {
            let stencil = Stencil::new(&track.any_step()?.side(None).frame, Interpolation::Nearest, self.point);
            let crew = Crew::new(1, timeline.monitor().clone());
            let sampler = SeriesSampler { series: &series, bounds: [None; 2], crew: &crew };
            sampler.at_every_step(&[stencil], &mut |_, step, value| {
                values[(step - track.chosen.start) as usize] = Some(value)
            })?;
        } else {
            for (value, step) in values.iter_mut().zip(track.chosen.clone()) {
                *value = track.step(step)?.value_at(self.point[0], self.point[1])?;
            }
        }
        if values.iter().all(Option::is_none) {
            timeline
                .monitor()
                .warn_of(WarningKind::EmptyFeatures, why_empty(track.name, track.any_step()?, self.point));
        }
        for (slot, value) in values.into_iter().enumerate() {
            out.push(None, Subject::Point(self.point), &[time_at(timeline, slot), value.into()])?;
        }
        Ok(())
    }
}
