//! The value of one cell, which is a sample of one point.

use super::answer::{Answer, Heading, Rows};
use super::table::Subject;
use super::timeline::Timeline;
use crate::blocks::Stack;
use crate::model::error::Result;
use crate::model::monitor::WarningKind;
use crate::query::sweep::Track;
use crate::store::Sampling;
use crate::store::sample::SamplePlanner;

struct OneCell<'t> {
    timeline: &'t Timeline<'t>,
    point: [f64; 2],
}

pub(super) fn answer<'t>(timeline: &'t Timeline<'t>, point: [f64; 2]) -> Result<Box<dyn Answer + 't>> {
    timeline.sole()?;
    Ok(Box::new(OneCell { timeline, point }))
}

impl Answer for OneCell<'_> {
    fn heading(&self) -> Heading {
        Heading::of_cells(self.timeline.key_columns(), [("value", self.timeline.value_type())])
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let timeline = self.timeline;
        if timeline.warn_if_empty() {
            return Ok(());
        }
        let query = timeline.asked.query(false)?;
        let mut values = vec![None; timeline.slots.len()];
        for operand in 0..timeline.values.len() {
            let Track { stack, first_step, slots } = timeline.track(operand);
            let steps = first_step..first_step + slots.len() as u64;
            let sampler = SamplePlanner::new(&query).any_sampler(stack, (steps, Sampling::new()), |_| Ok(()))?;
            sampler.over_time(&[self.point], None, &query.crew(), &mut |_, moment, found| {
                slots[moment as usize..].iter().zip(found).for_each(|(&slot, &value)| values[slot as usize] = value);
                Ok(())
            })?;
        }
        if values.iter().all(Option::is_none) {
            timeline.monitor().warn_of(WarningKind::EmptyFeatures, why_empty(&timeline.values[0].stack, self.point));
        }
        for (slot, value) in (0..).zip(values) {
            let mut data =
                Vec::from_iter(timeline.calendar.map(|_| timeline.time(timeline.slots[slot as usize].seconds)));
            data.extend(timeline.key_of(slot).place().chain([value.into()]));
            out.push(None, Subject::Point(self.point), &data)?;
        }
        Ok(())
    }
}

fn why_empty(stack: &Stack, point: [f64; 2]) -> String {
    let (name, [x, y]) = (stack.name, point);
    if stack.is_mixed() {
        let crs = stack.crs.map_or("the raster's CRS".into(), crate::store::crs::short_name);
        return format!("no tile of {name:?} has a valid cell at {x} {y}; give x first, in {crs}");
    }
    if let Some((row, col)) = stack.frame(None).cell_at(point) {
        return format!("{name:?} has nodata at {x} {y}, in row {row} and column {col}");
    }
    if stack.grid.is_bent() {
        return format!("{x} {y} lies in no cell of {name:?}; give x first, in the raster's CRS");
    }
    let [west, south, east, north] = stack.grid.bounds().map(|side| side as f32);
    format!(
        "{x} {y} is off {name:?}, whose x runs from {west} to {east} and y from {south} to {north}; \
         give x first, in the raster's CRS"
    )
}
