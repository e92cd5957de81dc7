//! Hands a question to the engine, and turns what that finds into rows.

use std::ops::Range;
use std::sync::Arc;

use super::answer::{Asked, ColumnRun, Rows, float, whole};
use super::keys::Key;
use super::own_dates::OwnDates;
use super::table::{Column, ColumnType, Datum, Subject};
use super::timeline::{Slot, Timeline};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::message::Setting;
use crate::query::Category;
use crate::query::partial::{Listing, Row};
use crate::query::sweep::{self, Plan, Request, RowSink, Several};
use crate::query::weights::Role;
use crate::store::Query;
use crate::store::weighing::{Beside, Matched, Task};

/// For each of the values, each feature's moments by its fid.
type OwnMoments = Vec<Option<Arc<[Range<u32>]>>>;

/// What the engine is to find.
pub(super) struct Sought {
    pub request: Request,
    /// Otherwise it matters only which cells take part.
    pub uses_weights: bool,
    pub has_features: bool,
}

impl<'s> Timeline<'s> {
    /// Whether the values are one raster of a store, of which only a range of values leaves cells out.
    pub fn is_plain(&self) -> bool {
        let has_conditions = !self.sides.is_empty() || self.asked.options.min_coverage.is_some_and(|least| least > 0.0);
        self.calendar.is_none()
            && !has_conditions
            && self.keys.axes.is_empty()
            && self.values[0].stored_raster().is_some()
    }

    /// The query on the raster of a question that is [plain](Self::is_plain).
    pub fn query_on_raster(&self, has_features: bool) -> Result<Query<'s>> {
        Ok(self.values[0].stored_raster().into_iter().fold(self.asked.query(has_features)?, Query::raster))
    }

    /// The columns that tell a feature's rows apart, after any zone.
    pub fn key_columns(&self) -> impl Iterator<Item = Column> + use<> {
        let raster = self.keys.shows_names.then(|| Column::new("raster", ColumnType::Text));
        raster.into_iter().chain(self.time_column()).chain(self.keys.axes.clone())
    }

    pub fn key_of(&self, slot: u32) -> &Key {
        &self.keys.all[if self.calendar.is_some() { self.slots[slot as usize].operand } else { slot } as usize]
    }

    /// The ranges that pass for each side. Only conditions have any.
    pub fn passing(&self) -> impl Iterator<Item = Vec<[Option<Value>; 2]>> {
        let mut conditions = self.conditions.iter();
        self.sides.iter().map(move |(setting, _)| {
            let ranges = (*setting == Setting::Only).then(|| conditions.next()).flatten();
            ranges.into_iter().flatten().map(|range| range.bounds()).collect()
        })
    }

    pub fn plan(&self, sought: Sought) -> Result<Plan<'s>> {
        self.plan_for(sought, &vec![None; self.values.len()])
    }

    fn plan_for(
        &self,
        Sought { mut request, uses_weights, has_features }: Sought,
        own: &OwnMoments,
    ) -> Result<Plan<'s>> {
        let options = self.asked.options;
        request.bounds = options.range.bounds();
        request.edges = options.bins.iter().flatten().map(|&edge| edge.into()).collect();
        // Conditions come first and weights last, so that the least ground is weighed.
        let mut sides = Vec::new();
        for ((setting, side), passing) in self.sides.iter().zip(self.passing()).collect::<Vec<_>>().into_iter().rev() {
            let role = match setting {
                Setting::Weights => Role::Weights,
                Setting::Counts => Role::Counts,
                Setting::Zones => Role::Zones,
                _ => Role::Condition,
            };
            sides.push(Beside { stack: side.stack.clone(), role, passing });
        }
        let mut tracks = Vec::new();
        for (operand, own_moments) in
            own.iter().enumerate().filter(|(operand, _)| !self.moments[*operand].slots.is_empty())
        {
            let side_steps = self.side_steps(operand, own_moments.as_deref())?.into_iter().rev().collect();
            tracks.push(Matched { track: self.track(operand), side_steps, own_moments: own_moments.clone() });
        }
        self.asked.query(has_features)?.plan(Task {
            min_coverage: options.min_coverage.unwrap_or(0.0),
            area: options.area,
            geodesic: options.geodesic,
            is_grouped: !options.group.is_empty(),
            uses_weights,
            has_features,
            is_pooled: options.per.is_some() || options.at.is_some(),
            ..Task::new(tracks, sides, request)
        })
    }

    /// Gives `out` a row for each that the engine finds. It has any zone, the [keys](Self::key_columns), and then the
    /// statistics, a category or a cell.
    pub fn sweep(&self, sought: Sought, out: &mut dyn Rows) -> Result<()> {
        if self.warn_if_empty() {
            return Ok(());
        }
        let own = self.own_moments()?;
        let (listing, has_fid) = (sought.request.listing, sought.has_features);
        let has_time = self.time_column().is_some();
        let mut writer = RowGiver { timeline: self, out, own: &own, listing, has_fid, has_time, data: Vec::new() };
        self.plan_for(sought, &own)?.rows(&mut writer)
    }

    fn own_moments(&self) -> Result<OwnMoments> {
        let Asked { layers, options } = self.asked;
        let Some(field) = &options.at else { return Ok(vec![None; self.values.len()]) };
        let vector = layers.vector()?;
        let mut dates = OwnDates::new(self, field, "features")?;
        let mut own = vec![vec![0..0; vector.len() as usize]; self.values.len()];
        for fid in self.asked.fids(vector) {
            dates.moments(fid as u32, |operand, moments| own[operand][fid as usize] = moments)?;
        }
        dates.report()?;
        Ok(own.into_iter().map(|own| Some(own.into())).collect())
    }
}

struct RowGiver<'a> {
    timeline: &'a Timeline<'a>,
    out: &'a mut dyn Rows,
    own: &'a OwnMoments,
    listing: Listing,
    has_fid: bool,
    has_time: bool,
    data: Vec<Datum<'a>>,
}

impl RowGiver<'_> {
    /// Starts a row with the columns that say what it is of.
    #[inline]
    fn start(&mut self, subject: sweep::Subject, slot: u32) {
        let timeline = self.timeline;
        let Slot { seconds, operand } = timeline.slots[slot as usize];
        let operand = operand as usize;
        self.data.clear();
        self.data.extend(subject.zone.map(Datum::Number));
        let key = timeline.key_of(slot);
        self.data.extend(timeline.keys.shows_names.then_some(Datum::Text(&key.name)));
        if self.has_time {
            let own = self.own[operand].as_ref().map(|own| own[subject.fid as usize].clone().next());
            let seconds = own.map_or(Some(seconds), |moment| Some(timeline.moments[operand].seconds[moment? as usize]));
            self.data.push(seconds.map_or(Datum::Null, |seconds| timeline.time(seconds)));
        }
        self.data.extend(key.place());
    }

    #[inline]
    fn give(&mut self, fid: u32) -> Result<()> {
        if self.has_fid {
            self.out.of_feature(fid.into(), &self.data)
        } else {
            self.out.push(None, Subject::Nothing, &self.data)
        }
    }

    fn push_category(&mut self, &Category { value, count, fraction }: &Category) {
        match &self.timeline.asked.options.bins {
            Some(edges) => self.data.extend(edges[value.to_f64() as usize..].iter().take(2).map(|&edge| float(edge))),
            None => self.data.push(Datum::Number(value)),
        }
        self.data.extend([float(count), if fraction.is_finite() { float(fraction) } else { Datum::Null }]);
    }
}

impl RowSink for RowGiver<'_> {
    #[inline]
    fn row(&mut self, subject: sweep::Subject, slot: u32, row: &Row) -> Result<()> {
        self.start(subject, slot);
        if self.listing.has_categories() {
            let shared = self.data.len();
            return row.categories.iter().try_for_each(|category| {
                self.data.truncate(shared);
                self.push_category(category);
                self.give(subject.fid)
            });
        }
        self.data.extend(row.values.iter().map(|&value| Datum::from(value)));
        // A join on boxes is sure of a feature all of whose box takes part.
        if let Some(share) = self.data.last_mut().filter(|_| self.timeline.asked.options.on_boxes) {
            *share = status(*share == float(1.0));
        }
        self.give(subject.fid)
    }

    fn rows(&mut self, subject: sweep::Subject, slots: &[u32], columns: &[Several]) -> Result<()> {
        let timeline = self.timeline;
        let has_keys = timeline.keys.shows_names || !timeline.keys.axes.is_empty();
        let is_plain = self.has_fid && !has_keys && !timeline.asked.options.on_boxes;
        let Some(calendar) = timeline.calendar.filter(|_| is_plain) else {
            return Several::each_row(slots, columns, |slot, row| self.row(subject, slot, row));
        };
        let seconds: Vec<i64> = slots.iter().map(|&slot| timeline.slots[slot as usize].seconds).collect();
        let mut runs = Vec::from_iter(subject.zone.map(|zone| ColumnRun::Same(Datum::Number(zone))));
        runs.push(ColumnRun::Times(calendar, &seconds));
        for Several { floats, values } in columns {
            runs.push(if values.is_empty() { ColumnRun::Floats(floats) } else { ColumnRun::Values(values) });
        }
        self.out.runs_of_feature(subject.fid.into(), slots.len(), &runs)
    }

    fn cell(
        &mut self,
        subject: sweep::Subject,
        slot: u32,
        (row, col): (u32, u32),
        value: Value,
        weight: f64,
    ) -> Result<()> {
        self.start(subject, slot);
        let stack = &self.timeline.values[0].stack;
        let [x, y] = stack.grid.stated_centre(stack.spec.bend.as_deref(), row.into(), col.into());
        self.data.extend([whole(row.into()), whole(col.into()), float(x), float(y), Datum::Number(value)]);
        self.data.extend(self.timeline.asked.options.cell_weights.then_some(float(weight)));
        self.out.push(self.has_fid.then_some(subject.fid.into()), Subject::Point([x, y]), &self.data)
    }
}

/// Of a feature in a join on boxes.
pub(super) fn status(is_definitive: bool) -> Datum<'static> {
    Datum::Text(if is_definitive { "definitive" } else { "probable" })
}
