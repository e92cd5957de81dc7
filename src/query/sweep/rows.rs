//! Rows are found in the order of the cells, and wait as bytes to be given by feature, zone and slot.

use std::sync::Mutex;

use zerocopy::{FromBytes, IntoBytes};

use super::notes::Told;
use super::stages::Sweeper;
use super::visits::Candidates;
use super::{Collector, Outlet, Plan, Request, Subject};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::query::partial::{Category, Listing, Partial, Row, Statistics};
use crate::query::tally::{Sheet, SheetColumn, typed};
use crate::series::has_lane;
use crate::support::cpu::ones;
use crate::support::crew::Crew;
use crate::support::locked;
use crate::support::sorter::{Records, Sorter};

/// A share this much short of what is asked is that share, but for rounding.
pub(super) const SHARE_ROUNDING: f64 = 1e-12;
/// A thread hands its records on when it has this many bytes of them.
const BATCH_BYTES: usize = if cfg!(test) { 1 << 8 } else { 64 << 10 };
const MOST_ROWS_AT_ONCE: usize = 4096;
const RECORDS_BETWEEN_CHECKS: u32 = 1024;

/// A record's first byte.
const ROW: u8 = 0;
const SHEET: u8 = 1;
const CELLS: u8 = 2;

/// Takes a question's rows in order, on the calling thread.
pub(crate) trait RowSink {
    fn row(&mut self, subject: Subject, slot: u32, row: &Row) -> Result<()>;

    /// Takes a row for each of `slots` column by column, which is far quicker on their way to arrays.
    fn rows(&mut self, subject: Subject, slots: &[u32], columns: &[Several]) -> Result<()> {
        Several::each_row(slots, columns, |slot, row| self.row(subject, slot, row))
    }

    /// Takes a cell's row and column, its value and its weight.
    fn cell(&mut self, _: Subject, _slot: u32, _place: (u32, u32), _: Value, _weight: f64) -> Result<()> {
        Ok(())
    }
}

/// One column of several rows. It holds floats, with NaN for missing, for as long as all are `f64`.
#[derive(Default)]
pub(crate) struct Several {
    pub floats: Vec<f64>,
    pub values: Vec<Option<Value>>,
}

impl Several {
    pub fn each_row(slots: &[u32], columns: &[Self], mut take: impl FnMut(u32, &Row) -> Result<()>) -> Result<()> {
        let mut row = Row::default();
        for (index, &slot) in slots.iter().enumerate() {
            let value = |column: &Self| {
                column.values.get(index).copied().unwrap_or_else(|| typed(column.floats[index], false, false))
            };
            row.values.clear();
            row.values.extend(columns.iter().map(value));
            take(slot, &row)?;
        }
        Ok(())
    }
}

impl Plan<'_> {
    /// Gives `sink` the rows by fid, then by zone, then by slot. Cells come by row and column within a slot.
    pub fn rows(&self, sink: &mut dyn RowSink) -> Result<()> {
        if let Some(points) = self.layer_of_points() {
            return self.rows_of_points(points, sink);
        }
        let is_join = self.request.least_share.is_some();
        let sweeper = Sweeper::new(self, if is_join { "joining" } else { "zonal statistics" });
        let recorded = Recorded { request: &self.request, sorter: Mutex::default() };
        let mut emitter = Emitter::new(&self.request, sink, &sweeper.crew);
        let streams = self.request.listing == Listing::Cells;
        for group in &self.groups {
            let mut in_order = || if streams { emitter.emit(&recorded) } else { Ok(()) };
            sweeper.with_outlook(group, is_join, |outlook| match outlook {
                Some(outlook) => {
                    let mut has_any = |bounds| outlook.has_any(bounds);
                    sweeper.sweep(group, Candidates::Within(&mut has_any), &recorded, &mut in_order)
                }
                None => sweeper.sweep(group, Candidates::All, &recorded, &mut in_order),
            })?;
        }
        sweeper.sweep_blends(&recorded)?;
        self.check_signs()?;
        self.warn_of_infinite_weights()?;
        emitter.emit(&recorded)?;
        sweeper.notes.warn(self, if is_join { Told::OfMeasures } else { Told::OfEveryFeature });
        Ok(())
    }
}

struct Recorded<'a> {
    request: &'a Request,
    sorter: Mutex<Sorter>,
}

impl Outlet for Recorded<'_> {
    fn collector(&self) -> Box<dyn Collector + '_> {
        let statistics = Statistics::new(&self.request.stats, self.request.listing);
        Box::new(Recorder { recorded: self, statistics, records: Records::default() })
    }

    fn is_selective(&self) -> bool {
        self.request.least_share.is_some()
    }
}

/// Writes down the rows of one job.
struct Recorder<'a> {
    recorded: &'a Recorded<'a>,
    statistics: Statistics<'a>,
    records: Records,
}

impl Request {
    /// From the top, a key has the fid, the zone and the slot. Where cells are listed, it has the fid and the slot, and
    /// then a cell's row and column, or 0 for the row that says whether the cells are wanted.
    fn key(&self, subject: Subject, slot: u32, cell: Option<(u32, u32)>) -> u128 {
        if self.listing != Listing::Cells {
            return subject.order() << u32::BITS | u128::from(slot);
        }
        let [row, col] = cell.map_or([0; 2], |(row, col)| [row + 1, col]);
        [subject.fid, slot, row, col].into_iter().fold(0, |key, part| key << u32::BITS | u128::from(part))
    }

    fn keeps(&self, has_cells: bool, share: Option<f64>) -> bool {
        self.least_share.is_none_or(|least| has_cells && share.is_none_or(|share| share >= least - SHARE_ROUNDING))
    }
}

impl Recorder<'_> {
    #[inline]
    fn push(&mut self, key: u128, kind: u8, subject: Subject, write: impl FnOnce(&mut Vec<u8>, &Row)) -> Result<()> {
        self.records.push(key, |out| {
            out.push(kind | u8::from(subject.zone.is_some()) << 7);
            if subject.zone.is_some() {
                write_value(subject.zone, out);
            }
            write(out, &self.statistics.row);
        });
        if self.records.size() >= BATCH_BYTES { self.finish() } else { Ok(()) }
    }

    /// Of some lanes, the first of which has `slot`, and each later one the slot as many further on.
    fn push_lanes(&mut self, subject: Subject, slot: u32, lanes: u16, sheet: &Sheet) -> Result<()> {
        let request = self.recorded.request;
        let first = lanes.trailing_zeros();
        let end = u16::BITS - lanes.leading_zeros();
        let cells = request.least_share.map(|_| SheetColumn { numbers: sheet.cells, singles: 0, is_whole: true });
        self.push(request.key(subject, slot, None), SHEET, subject, |out, _| {
            out.extend_from_slice((lanes >> first).as_bytes());
            for column in cells.iter().chain(&sheet.columns) {
                out.push(column.is_whole.into());
                out.extend_from_slice((column.singles >> first).as_bytes());
                out.extend_from_slice(column.numbers[first as usize..end as usize].as_bytes());
            }
        })
    }
}

impl Collector for Recorder<'_> {
    #[inline]
    fn partial(&mut self, subject: Subject, slot: u32, partial: &mut Partial) -> Result<()> {
        let request = self.recorded.request;
        self.statistics.work_out(partial)?;
        let row = &self.statistics.row;
        let is_idle = request.listing.has_categories() && request.stats.is_empty() && row.categories.is_empty();
        if is_idle || !request.keeps(partial.cells > 0, row.values.first().copied().flatten().map(Value::to_f64)) {
            return Ok(());
        }
        let cells = request.least_share.map(|_| Some(Value::Int(partial.cells as i64)));
        self.push(request.key(subject, slot, None), ROW, subject, |out, row| {
            cells.iter().chain(&row.values).for_each(|&value| write_value(value, out));
            for category in &row.categories {
                write_value(Some(category.value), out);
                out.extend_from_slice([category.count, category.fraction].as_bytes());
            }
        })
    }

    fn sheet(&mut self, subject: Subject, slots: &[u32], sheet: &Sheet) -> Result<()> {
        let request = self.recorded.request;
        let mut lanes = (u32::MAX << sheet.lanes.start & !(u32::MAX << sheet.lanes.end)) as u16;
        if request.least_share.is_some() {
            for lane in sheet.lanes.clone() {
                let share = sheet.columns.first().and_then(|shares| shares.value(lane)).map(Value::to_f64);
                lanes &= !(u16::from(!request.keeps(sheet.cells[lane] > 0.0, share)) << lane);
            }
        }
        let slot_of = |lane: usize| slots[lane - sheet.lanes.start];
        if lanes == 0 {
            Ok(())
        } else if (slots[slots.len() - 1] - slots[0]) as usize == slots.len() - 1 {
            self.push_lanes(subject, slot_of(lanes.trailing_zeros() as usize), lanes, sheet)
        } else {
            // Another track's rows come between them.
            ones(lanes).try_for_each(|lane| self.push_lanes(subject, slot_of(lane), 1 << lane, sheet))
        }
    }

    fn cells(
        &mut self,
        subject: Subject,
        slot: u32,
        first: (u32, u32),
        cells: &mut dyn Iterator<Item = (Value, f64)>,
    ) -> Result<()> {
        self.push(self.recorded.request.key(subject, slot, Some(first)), CELLS, subject, |out, _| {
            for (value, weight) in cells {
                write_value(Some(value), out);
                out.extend_from_slice(weight.as_bytes());
            }
        })
    }

    fn finish(&mut self) -> Result<()> {
        locked(&self.recorded.sorter).take(&mut self.records)
    }
}

#[inline]
pub(crate) fn write_value(value: Option<Value>, out: &mut Vec<u8>) {
    let kind = match value {
        None => 0,
        Some(Value::Int(_)) => 1,
        Some(Value::UInt(_)) => 2,
        Some(Value::Float32(_)) => 3,
        Some(Value::Float64(_)) => 4,
    };
    let mut bytes = [kind; 9];
    bytes[1..].copy_from_slice(&value.map_or(0, Value::to_raw).to_ne_bytes());
    out.extend_from_slice(&bytes);
}

/// Takes a number from the front of a record, which never leaves the process and so is sound.
#[inline]
pub(crate) fn read<T: FromBytes>(bytes: &mut &[u8]) -> T {
    let (number, rest) = T::read_from_prefix(bytes).unwrap_or_else(|_| (T::new_zeroed(), &[]));
    *bytes = rest;
    number
}

#[inline]
pub(crate) fn read_value(bytes: &mut &[u8]) -> Option<Value> {
    let kind: u8 = read(bytes);
    let raw: u64 = read(bytes);
    match kind {
        1 => Some(Value::Int(raw as i64)),
        2 => Some(Value::UInt(raw)),
        3 => Some(Value::Float32(f32::from_bits(raw as u32))),
        4 => Some(Value::Float64(f64::from_bits(raw))),
        _ => None,
    }
}

/// Turns records back into rows.
struct Emitter<'a> {
    request: &'a Request,
    sink: &'a mut dyn RowSink,
    crew: &'a Crew,
    row: Row,
    /// The rows of sheets that are about to be given.
    subject: Subject,
    slots: Vec<u32>,
    columns: Vec<Several>,
    /// The fid and the slot whose cells are wanted.
    wanted: Option<(u32, u32)>,
}

impl<'a> Emitter<'a> {
    fn new(request: &'a Request, sink: &'a mut dyn RowSink, crew: &'a Crew) -> Self {
        let (row, slots, columns) = Default::default();
        Self { request, sink, crew, row, subject: Subject { fid: 0, zone: None }, slots, columns, wanted: None }
    }

    /// Gives the rows that have been recorded, and forgets them.
    fn emit(&mut self, recorded: &Recorded) -> Result<()> {
        let sorter = std::mem::take(&mut *locked(&recorded.sorter));
        let mut given = 0u32;
        sorter.finish(|key, record| {
            given = given.wrapping_add(1);
            if given.is_multiple_of(RECORDS_BETWEEN_CHECKS) {
                self.crew.check()?;
            }
            self.take(key, record)
        })?;
        self.flush()
    }

    #[inline]
    fn take(&mut self, key: u128, mut record: &[u8]) -> Result<()> {
        let [fid, second, third, last] = [96, 64, 32, 0].map(|shift| (key >> shift) as u32);
        let kind: u8 = read(&mut record);
        let subject = Subject { fid, zone: if kind >> 7 == 1 { read_value(&mut record) } else { None } };
        if kind & 0x7f != SHEET || subject != self.subject {
            self.flush()?;
            self.subject = subject;
        }
        match kind & 0x7f {
            SHEET => self.take_sheet(last, record),
            CELLS => self.take_cells(second, (third - 1, last), record),
            _ if self.request.listing == Listing::Cells => {
                self.wanted = Some((fid, second));
                Ok(())
            }
            _ => self.take_row(last, record),
        }
    }

    #[inline]
    fn take_row(&mut self, slot: u32, mut record: &[u8]) -> Result<()> {
        let Row { values, categories } = &mut self.row;
        values.clear();
        let count = self.request.stats.len() + usize::from(self.request.least_share.is_some());
        values.extend((0..count).map(|_| read_value(&mut record)));
        categories.clear();
        while !record.is_empty() {
            let value = read_value(&mut record).unwrap_or(Value::Int(0));
            categories.push(Category { value, count: read(&mut record), fraction: read(&mut record) });
        }
        self.sink.row(self.subject, slot, &self.row)
    }

    fn take_cells(&mut self, slot: u32, (row, mut col): (u32, u32), mut record: &[u8]) -> Result<()> {
        // With no share to reach, a feature's cells need not wait for its row.
        let is_wanted = self.request.stats.is_empty() || self.wanted == Some((self.subject.fid, slot));
        while is_wanted && let Some(value) = read_value(&mut record) {
            self.sink.cell(self.subject, slot, (row, col), value, read(&mut record))?;
            col += 1;
        }
        Ok(())
    }

    fn take_sheet(&mut self, slot: u32, mut record: &[u8]) -> Result<()> {
        let lanes: u16 = read(&mut record);
        let len = (u16::BITS - lanes.leading_zeros()) as usize;
        let is_gapless = lanes.count_ones() as usize == len;
        if is_gapless {
            self.slots.extend(slot..slot + len as u32);
        } else {
            self.slots.extend(ones(lanes).map(|lane| slot + lane as u32));
        }
        let mut index = 0;
        while !record.is_empty() {
            let is_whole: u8 = read(&mut record);
            let singles: u16 = read(&mut record);
            let (numbers, _) = record.split_off(..8 * len).unwrap_or_default().as_chunks::<8>();
            if index == self.columns.len() {
                self.columns.push(Several::default());
            }
            let Several { floats, values } = &mut self.columns[index];
            if is_gapless && is_whole == 0 && singles & lanes == 0 && values.is_empty() {
                floats.extend(numbers.iter().map(|&bytes| f64::from_ne_bytes(bytes)));
            } else {
                values.extend(floats.drain(..).map(|number| typed(number, false, false)));
                let value =
                    |lane: usize| typed(f64::from_ne_bytes(numbers[lane]), has_lane(singles, lane), is_whole != 0);
                values.extend(ones(lanes).map(value));
            }
            index += 1;
        }
        if self.slots.len() >= MOST_ROWS_AT_ONCE { self.flush() } else { Ok(()) }
    }

    /// Gives the rows of the sheets so far.
    #[inline]
    fn flush(&mut self) -> Result<()> {
        if self.slots.is_empty() {
            return Ok(());
        }
        self.sink.rows(self.subject, &self.slots, &self.columns)?;
        self.slots.clear();
        for Several { floats, values } in &mut self.columns {
            floats.clear();
            values.clear();
        }
        Ok(())
    }
}
