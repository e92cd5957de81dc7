//! The rows of zonal statistics, categories and the join, over time.

use super::rows::{Emitter, key, new_sorter, write_row, write_sheet};
use super::timeline::Timeline;
use super::track::Track;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::query::series::{Collector, Oversized, SeriesQuery, Sheet, SheetColumn};
use crate::query::zonal::order::{Records, Sorter};
use crate::query::zonal::{Listing, Row, SHARE_ROUNDING, Stat};
use crate::store::question::answer::{Answer, Asked, Heading, Rows, whole};
use crate::store::question::options::{Ask, Options};
use crate::store::question::table::{Column, ColumnType, Datum, Subject};
use crate::store::question::zonal::{push_category, stat_type};
use crate::store::weighing::Wanted;

struct Overlay<'s> {
    timeline: Timeline<'s>,
    heading: Heading,
}

pub(super) fn answer<'s>(timeline: Timeline<'s>) -> Result<Box<dyn Answer + 's>> {
    let options = timeline.asked.options;
    if let Ask::Join = options.ask {
        timeline.sole_track()?;
    }
    let mut heading = timeline.heading_of_a_step()?;
    let place = usize::from(timeline.asked.layers.zones.is_some());
    for (index, column) in heading.after_fid[place..].iter_mut().enumerate() {
        column.column_type = match &options.ask {
            Ask::Zonal(stats) => stat_type(stats[index].1, timeline.value_type()),
            _ if column.name == "value" => timeline.value_type(),
            _ => column.column_type,
        };
    }
    if place == 1 {
        let zones = usize::from(timeline.asked.layers.weights.is_some() || timeline.asked.layers.counts.is_some());
        heading.after_fid[0].column_type = ColumnType::Number(timeline.sides[zones].value_type());
    }
    let time = timeline.calendar.map(|_| timeline.time_column());
    let raster = (time.is_none() || timeline.tracks.len() > 1).then(|| Column::new("raster", ColumnType::Text));
    heading.after_fid.splice(place..place, raster.into_iter().chain(time));
    Ok(Box::new(Overlay { timeline, heading }))
}

impl<'s> Timeline<'s> {
    /// Runs `work` on the engine's query for a track; or gives `None` if that must go step by step.
    pub fn through_runs<T>(
        &self,
        track: &Track<'s>,
        wanted: Wanted,
        monitor: &Monitor,
        work: impl FnOnce(&SeriesQuery) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(series) = track.side()?.filter(|_| !self.has_changing_sides() && self.asked.layers.zones.is_none())
        else {
            return Ok(None);
        };
        let step = track.any_step()?;
        let layers = self.layers_like(&[step])?;
        let query = Asked { layers: &layers, options: self.asked.options }.query(&[step])?;
        let mut plan = query.plan(&[step], wanted)?;
        plan.layers[0].monitor = monitor.clone();
        let edges: Vec<Value> = query.stages.bins.iter().map(|&edge| edge.into()).collect();
        let series_query = SeriesQuery {
            series,
            weighing: &plan.grids[0].weighing,
            vector: &plan.layers[0],
            stats: wanted.stats,
            listing: wanted.listing,
            bounds: query.stages.range.bounds(),
            edges: &edges,
        };
        work(&series_query).map(Some)
    }
}

impl Answer for Overlay<'_> {
    fn heading(&self) -> Heading {
        self.heading.clone()
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let timeline = &self.timeline;
        if timeline.warn_if_empty() {
            return Ok(());
        }
        let monitor = timeline.monitor().once_for_each_kind();
        let mut sorter = new_sorter();
        for (index, track) in timeline.tracks.iter().enumerate() {
            let slots = timeline.slots_of(index);
            let kept = match self.through_runs(track, &slots, &monitor, &mut sorter)? {
                Some(None) => continue,
                outcome => outcome.flatten(),
            };
            let mut records = Records::default();
            timeline.ask_each_step(&slots, kept, &monitor, &mut |slot, fid, subject, data| {
                write_row(&mut records, key(fid.unwrap_or(0), slot), subject, data);
                sorter.take(&mut records)
            })?;
        }
        Emitter::new(timeline, self.heading.has_fid, out)?.emit(sorter)
    }
}

impl<'s> Overlay<'s> {
    fn through_runs(
        &self,
        track: &Track<'s>,
        slots: &[u32],
        monitor: &Monitor,
        sorter: &mut Sorter,
    ) -> Result<Option<Oversized>> {
        let options = self.timeline.asked.options;
        let is_join = matches!(options.ask, Ask::Join);
        // A step of one raster that stands at many times has a slot for each.
        if (is_join && (options.cells || options.on_boxes))
            || slots.len() as u64 != track.chosen.end - track.chosen.start
        {
            return Ok(None);
        }
        let stats: Vec<Stat> = match &options.ask {
            Ask::Zonal(stats) => stats.iter().map(|&(_, stat)| stat).collect(),
            _ => Vec::from_iter(options.min_share.map(|_| Stat::Share)),
        };
        let listing = match options.ask {
            Ask::Categories if options.bins.is_some() => Listing::Bins,
            Ask::Categories => Listing::Values,
            _ => Listing::Nothing,
        };
        let wanted =
            if is_join && stats.is_empty() { Wanted::CELLS } else { Wanted { listing, ..Wanted::stats(&stats) } };
        let new_collector = || Recorder {
            options,
            listing,
            least_share: is_join.then(|| options.min_share.unwrap_or(0.0) - SHARE_ROUNDING),
            first_step: track.chosen.start,
            slots,
            records: Records::default(),
            data: Vec::new(),
        };
        let consume = |mut found: Recorder| sorter.take(&mut found.records);
        self.timeline.through_runs(track, wanted, monitor, |query| match is_join {
            true => query.each_candidate(new_collector, consume),
            false => query.each_feature(new_collector, consume),
        })
    }
}

/// Writes down the rows of one job.
struct Recorder<'a> {
    options: &'a Options,
    listing: Listing,
    /// Set in a join, whose rows are those with cells and with enough of a share.
    least_share: Option<f64>,
    first_step: u64,
    /// Of each step from that one.
    slots: &'a [u32],
    records: Records,
    data: Vec<Datum<'static>>,
}

impl Recorder<'_> {
    fn slot(&self, step: u64) -> usize {
        self.slots[(step - self.first_step) as usize] as usize
    }

    fn keeps(&self, has_cells: bool, share: Option<f64>) -> bool {
        self.least_share.is_none_or(|least| has_cells && share.is_none_or(|share| share >= least))
    }
}

impl Collector for Recorder<'_> {
    fn is_selective(&self) -> bool {
        self.least_share.is_some()
    }

    fn sheet(&mut self, fid: u32, sheet: &Sheet) {
        let slot_of = |lane: usize| self.slot(sheet.first_step + lane as u64);
        let last = sheet.lanes.end - 1;
        if slot_of(last) - slot_of(sheet.lanes.start) != last - sheet.lanes.start {
            // Another series' rows come between them.
            return sheet.each_row(|step, row| self.row(fid, step, row));
        }
        let mut lanes = (u32::MAX << sheet.lanes.start & !(u32::MAX << sheet.lanes.end)) as u16;
        let mut cells = None;
        if self.least_share.is_some() {
            for lane in sheet.lanes.clone() {
                let share = sheet.columns.first().and_then(|shares| shares.value(lane)).map(Value::to_f64);
                lanes &= !(u16::from(!self.keeps(sheet.cells[lane] > 0.0, share)) << lane);
            }
            cells = Some(SheetColumn { numbers: sheet.cells, singles: 0, is_whole: true });
        }
        if lanes != 0 {
            let slot = slot_of(lanes.trailing_zeros() as usize);
            write_sheet(&mut self.records, fid, slot, lanes, cells.iter().chain(&sheet.columns));
        }
    }

    fn row(&mut self, fid: u32, step: u64, row: &Row) {
        if !self.keeps(row.cells > 0, row.values.first().copied().flatten().map(Value::to_f64)) {
            return;
        }
        let slot = self.slot(step);
        let subject = Subject::Feature(fid.into());
        if self.listing == Listing::Nothing {
            self.data.clear();
            self.data.extend(self.least_share.map(|_| whole(row.cells)));
            self.data.extend(row.values.iter().map(|&value| Datum::from(value)));
            write_row(&mut self.records, key(fid.into(), slot), subject, &self.data);
        }
        for category in &row.categories {
            self.data.clear();
            push_category(category, self.options.bins.as_deref().unwrap_or_default(), &mut self.data);
            write_row(&mut self.records, key(fid.into(), slot), subject, &self.data);
        }
    }
}
