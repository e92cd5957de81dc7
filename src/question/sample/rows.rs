//! Puts the values of one point after another into rows.

use std::ops::Range;

use crate::model::cells::{CellBlock, Value};
use crate::model::error::Result;
use crate::model::shape::Vertex;
use crate::query::sample::Points;
use crate::query::sweep::{read_value, write_value};
use crate::question::answer::{ColumnRun, Rows, float};
use crate::question::table::{Datum, Subject};
use crate::question::timeline::Timeline;
use crate::support::sorter::{Records, Sorter};

/// Some points, with what is known of all of them before their rows are given.
pub(super) struct Batch<'a> {
    pub points: &'a Points,
    /// In the CRS of the first raster.
    pub shown: &'a [Vertex],
    /// Those of the values that never change, each with its index.
    pub constant: Vec<(usize, CellBlock)>,
    /// The first of the others, with each point's own moment there.
    pub own: Option<(usize, &'a [Range<u32>])>,
}

pub(super) struct PointRows<'a> {
    timeline: &'a Timeline<'a>,
    out: &'a mut dyn Rows,
    /// The time of each of a point's rows. It has one row where rows have no times, or its own.
    seconds: Vec<i64>,
    /// Of the point in hand, column by column.
    values: Vec<Option<Value>>,
    /// For each of the question's values, the place among those of each of its moments.
    places: Vec<Vec<usize>>,
    data: Vec<Datum<'static>>,
    /// A line's points come by distance, and their rows must go by time first.
    along_lines: Sorter,
    points: u64,
    without_value: u64,
}

impl<'a> PointRows<'a> {
    pub fn new(timeline: &'a Timeline<'a>, columns: usize, out: &'a mut dyn Rows) -> Self {
        let is_by_name = timeline.calendar.is_none();
        let mut seconds: Vec<i64> =
            timeline.slots.iter().map(|slot| if is_by_name { 0 } else { slot.seconds }).collect();
        seconds.dedup();
        let place = |&slot: &u32| {
            let own = timeline.slots[slot as usize];
            let row = seconds.partition_point(|&seconds| seconds < own.seconds);
            if is_by_name { slot as usize } else { own.operand as usize * seconds.len() + row }
        };
        let places = timeline.moments.iter().map(|moments| moments.slots.iter().map(place).collect()).collect();
        let values = vec![None; columns * seconds.len()];
        Self {
            timeline,
            out,
            seconds,
            values,
            places,
            data: Vec::new(),
            along_lines: Sorter::default(),
            points: 0,
            without_value: 0,
        }
    }

    /// With what a point takes beside them.
    pub fn values_per_point(&self) -> usize {
        self.values.len() + 8
    }

    /// Gives the point in hand some values of an operand, from a moment on.
    pub fn set(&mut self, operand: usize, moment: u32, values: impl Iterator<Item = Option<Value>>) {
        for (&place, value) in self.places[operand][moment as usize..].iter().zip(values) {
            self.values[place] = value;
        }
    }

    /// Gives the rows of the point in hand, and starts on the next.
    #[inline]
    pub fn give(&mut self, batch: &Batch, point: usize) -> Result<()> {
        let timeline = self.timeline;
        let rows = self.seconds.len();
        for (operand, found) in &batch.constant {
            self.values[self.places[*operand][0]..][..rows].fill(found.value(point));
        }
        let own_moment =
            batch.own.map(|(operand, own)| own[point].clone().next().map(|moment| (operand, moment as usize)));
        // A point whose date has no step is counted with the dates.
        let is_misdated = own_moment == Some(None) && !batch.points.positions[point][0].is_nan();
        self.points += 1;
        self.without_value += u64::from(!is_misdated && self.values.iter().all(Option::is_none));

        let fid = u64::from(batch.points.fids[point]);
        let place =
            batch.points.distances.get(point).map(|&distance| [distance, batch.shown[point][0], batch.shown[point][1]]);
        if rows == 1 {
            let seconds = own_moment.map_or(Some(self.seconds[0]), |own| {
                own.map(|(operand, moment)| timeline.moments[operand].seconds[moment])
            });
            start_row(&mut self.data, timeline, seconds, place);
            self.data.extend(self.values.iter().map(|&value| Datum::from(value)));
            self.out.push(Some(fid), subject(fid, place), &self.data)?;
        } else if let Some(place) = place {
            let mut records = Records::default();
            for row in 0..rows {
                records.push(u128::from(fid) << u64::BITS | row as u128, |out| {
                    let values = self.values[row..].iter().step_by(rows).copied();
                    place
                        .into_iter()
                        .map(|number| Some(number.into()))
                        .chain(values)
                        .for_each(|value| write_value(value, out));
                });
            }
            self.along_lines.take(&mut records)?;
        } else {
            let mut runs = vec![ColumnRun::Times(timeline.calendar.unwrap_or_default(), &self.seconds)];
            runs.extend(self.values.chunks(rows).map(ColumnRun::Values));
            self.out.runs_of_feature(fid, rows, &runs)?;
        }
        self.values.fill(None);
        Ok(())
    }

    /// Gives the rows that have waited. Says how many points there were, and how many had no value.
    pub fn finish(mut self) -> Result<(u64, u64)> {
        self.along_lines.finish(|key, mut record| {
            let (fid, row) = ((key >> u64::BITS) as u64, key as u64 as usize);
            let place = Some([(); 3].map(|()| read_value(&mut record).map_or(f64::NAN, Value::to_f64)));
            start_row(&mut self.data, self.timeline, Some(self.seconds[row]), place);
            while !record.is_empty() {
                self.data.push(read_value(&mut record).into());
            }
            self.out.push(Some(fid), subject(fid, place), &self.data)
        })?;
        Ok((self.points, self.without_value))
    }
}

/// `place` has the distance, x and y of a point on a line.
#[inline]
fn start_row(data: &mut Vec<Datum>, timeline: &Timeline, seconds: Option<i64>, place: Option<[f64; 3]>) {
    data.clear();
    if timeline.calendar.is_some() {
        data.push(seconds.map_or(Datum::Null, |seconds| timeline.time(seconds)));
    }
    data.extend(place.into_iter().flatten().map(|number| if number.is_nan() { Datum::Null } else { float(number) }));
}

fn subject(fid: u64, place: Option<[f64; 3]>) -> Subject {
    match place {
        None => Subject::Feature(fid),
        Some([_, x, _]) if x.is_nan() => Subject::Nothing,
        Some([_, x, y]) => Subject::Point([x, y]),
    }
}
