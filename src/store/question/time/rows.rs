//! Rows are found run by run or step by step, and wait as bytes to be given by feature and then by time.

use std::fmt::Write;

use zerocopy::IntoBytes;

use super::timeline::Timeline;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::query::series::{SheetColumn, typed};
use crate::query::zonal::order::{Records, Sorter};
use crate::query::zonal::record::{read, read_value, write_value};
use crate::series::has_lane;
use crate::store::question::answer::{Rows, Run};
use crate::store::question::table::{Datum, Subject};
use crate::support::cpu::ones;

/// A record's key is its fid, and in these bits its slot.
const SLOT_BITS: u32 = 31;
/// More than this go to a temporary file.
const MOST_HELD_BYTES: usize = if cfg!(test) { 1 << 10 } else { 40 << 20 };
const MOST_ROWS_IN_A_RUN: usize = 4096;

/// A record's first byte. All but the first are one row, and say what it is about.
const SHEET: u8 = 0;
const OF_FEATURE: u8 = 1;
const OF_POINT: u8 = 2;
const OF_NOTHING: u8 = 3;
/// A datum's first byte, beyond those of values.
const TEXT: u8 = u8::MAX;

pub(super) fn new_sorter() -> Sorter {
    Sorter::holding(MOST_HELD_BYTES)
}

pub(super) fn key(fid: u64, slot: usize) -> i64 {
    (fid << SLOT_BITS | slot as u64) as i64
}

/// The fid and the slot.
pub(super) fn split_key(key: i64) -> (u64, usize) {
    (key as u64 >> SLOT_BITS, (key & ((1 << SLOT_BITS) - 1)) as usize)
}

/// `data` has neither the time nor the raster.
pub(super) fn write_row(records: &mut Records, key: i64, subject: Subject, data: &[Datum]) {
    records.push(key, |out| {
        match subject {
            Subject::Feature(_) => out.push(OF_FEATURE),
            Subject::Nothing => out.push(OF_NOTHING),
            Subject::Point(point) => {
                out.push(OF_POINT);
                out.extend_from_slice(point.as_bytes());
            }
        }
        for datum in data {
            match *datum {
                Datum::Number(value) => write_value(Some(value), out),
                Datum::Text(text) => {
                    out.push(TEXT);
                    out.extend_from_slice(text.len().as_bytes());
                    out.extend_from_slice(text.as_bytes());
                }
                _ => write_value(None, out),
            }
        }
    });
}

pub(super) fn read_row(fid: u64, mut record: &[u8]) -> (Subject, Vec<Datum<'_>>) {
    let subject = match read(&mut record) {
        [OF_FEATURE] => Subject::Feature(fid),
        [OF_POINT] => Subject::Point([(); 2].map(|()| f64::from_ne_bytes(read(&mut record)))),
        _ => Subject::Nothing,
    };
    let mut data = Vec::with_capacity(2 + record.len() / 8);
    while !record.is_empty() {
        if let [TEXT, rest @ ..] = record {
            record = rest;
            let len = usize::from_ne_bytes(read(&mut record));
            let text = record.split_off(..len).and_then(|text| str::from_utf8(text).ok());
            data.push(text.map_or(Datum::Null, Datum::Text));
        } else {
            data.push(read_value(&mut record).into());
        }
    }
    (subject, data)
}

/// The rows of some lanes. The first of those is at `slot`, and each later lane at the slot as many further on.
pub(super) fn write_sheet<'c>(
    records: &mut Records,
    fid: u32,
    slot: usize,
    lanes: u16,
    columns: impl Iterator<Item = &'c SheetColumn>,
) {
    let first = lanes.trailing_zeros();
    let end = u16::BITS - lanes.leading_zeros();
    records.push(key(fid.into(), slot), |out| {
        out.push(SHEET);
        out.extend_from_slice((lanes >> first).as_bytes());
        for column in columns {
            out.push(column.is_whole.into());
            out.extend_from_slice((column.singles >> first).as_bytes());
            out.extend_from_slice(column.numbers[first as usize..end as usize].as_bytes());
        }
    });
}

/// One column of the rows that are about to be given. It holds floats for as long as all are `f64`.
#[derive(Default)]
struct Pending {
    floats: Vec<f64>,
    values: Vec<Option<Value>>,
}

pub(super) struct Emitter<'a, 's> {
    timeline: &'a Timeline<'s>,
    out: &'a mut dyn Rows,
    has_fid: bool,
    has_zones: bool,
    /// For each track, the numbers in the names of its steps. Empty where rows have times.
    numbers: Vec<Vec<u64>>,
    fid: u64,
    slots: Vec<usize>,
    columns: Vec<Pending>,
    name: String,
}

impl<'a, 's> Emitter<'a, 's> {
    pub fn new(timeline: &'a Timeline<'s>, has_fid: bool, out: &'a mut dyn Rows) -> Result<Self> {
        let mut numbers = Vec::new();
        for track in timeline.tracks.iter().filter(|_| timeline.calendar.is_none()) {
            let runs = track.side()?.map_or(Vec::new(), |side| side.runs);
            numbers.push(runs.iter().flat_map(|run| (run.first_number..).take(run.lanes)).collect());
        }
        let has_zones = timeline.asked.layers.zones.is_some();
        let (slots, columns, name) = Default::default();
        Ok(Self { timeline, out, has_fid, has_zones, numbers, fid: 0, slots, columns, name })
    }

    /// Gives all the rows by fid, then by zone, then by slot.
    pub fn emit(mut self, sorter: Sorter) -> Result<()> {
        let mut by_zone = new_sorter();
        let mut record_of_zone = Records::default();
        let mut given = 0u32;
        sorter.finish(|key, record| {
            given = given.wrapping_add(1);
            if given.is_multiple_of(1 << 12) {
                self.timeline.monitor().check()?;
            }
            let (fid, slot) = split_key(key);
            if fid != self.fid {
                self.flush()?;
                self.give_zones(&mut by_zone)?;
                self.fid = fid;
            }
            if !self.has_zones {
                return self.take(slot, record);
            }
            record_of_zone.push(zone_order(read_value(&mut &record[1..])), |out| {
                out.extend_from_slice(slot.as_bytes());
                out.extend_from_slice(record);
            });
            by_zone.take(&mut record_of_zone)
        })?;
        self.flush()?;
        self.give_zones(&mut by_zone)
    }

    fn give_zones(&mut self, by_zone: &mut Sorter) -> Result<()> {
        if !self.has_zones {
            return Ok(());
        }
        let zones = std::mem::replace(by_zone, new_sorter());
        zones.finish(|_, mut record| self.take(usize::from_ne_bytes(read(&mut record)), record))
    }

    fn take(&mut self, slot: usize, record: &[u8]) -> Result<()> {
        if let [SHEET, sheet @ ..] = record {
            return self.take_sheet(slot, sheet);
        }
        self.flush()?;
        let (subject, data) = read_row(self.fid, record);
        self.give(slot, subject, data)
    }

    /// Puts the raster and the time into a row.
    fn give(&mut self, slot: usize, subject: Subject, data: Vec<Datum>) -> Result<()> {
        let timeline = self.timeline;
        let track = timeline.slots[slot].track as usize;
        self.name.clear();
        self.name.push_str(timeline.tracks[track].name);
        if let Some(number) =
            self.numbers.get(track).and_then(|numbers| numbers.get(timeline.slots[slot].step as usize))
        {
            let _ = write!(self.name, ".{number}");
        }
        let time = timeline.time(slot).map(Datum::Time);
        let name = (time.is_none() || timeline.tracks.len() > 1).then_some(Datum::Text(&self.name));
        let place = usize::from(self.has_zones);
        let mut data: Vec<Datum> = data;
        data.splice(place..place, name.into_iter().chain(time));
        self.out.push(self.has_fid.then_some(self.fid), subject, &data)
    }

    fn take_sheet(&mut self, slot: usize, mut record: &[u8]) -> Result<()> {
        let lanes = u16::from_ne_bytes(read(&mut record));
        let len = (u16::BITS - lanes.leading_zeros()) as usize;
        let is_gapless = lanes.count_ones() as usize == len;
        if is_gapless {
            self.slots.extend(slot..slot + len);
        } else {
            self.slots.extend(ones(lanes).map(|lane| slot + lane));
        }
        let mut index = 0;
        while !record.is_empty() {
            let [is_whole] = read(&mut record);
            let singles = u16::from_ne_bytes(read(&mut record));
            let (numbers, _) = record.split_off(..8 * len).unwrap_or_default().as_chunks::<8>();
            if index == self.columns.len() {
                self.columns.push(Pending::default());
            }
            let Pending { floats, values } = &mut self.columns[index];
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
        if self.slots.len() >= MOST_ROWS_IN_A_RUN { self.flush() } else { Ok(()) }
    }

    /// Gives the rows of the sheets so far.
    fn flush(&mut self) -> Result<()> {
        if self.slots.is_empty() {
            return Ok(());
        }
        let mut slots = std::mem::take(&mut self.slots);
        let mut columns = std::mem::take(&mut self.columns);
        let mut runs: Vec<Run> = columns
            .iter()
            .map(
                |column| {
                    if column.values.is_empty() { Run::Floats(&column.floats) } else { Run::Values(&column.values) }
                },
            )
            .collect();
        match self.timeline.calendar.filter(|_| self.timeline.tracks.len() == 1) {
            Some(calendar) => {
                let seconds: Vec<i64> = slots.iter().map(|&slot| self.timeline.seconds[slot]).collect();
                runs.insert(0, Run::Times(calendar, &seconds));
                self.out.runs_of_feature(self.fid, slots.len(), &runs)?;
            }
            None => {
                for (row, &slot) in slots.iter().enumerate() {
                    self.give(slot, Subject::Feature(self.fid), runs.iter().map(|run| run.get(row)).collect())?;
                }
            }
        }
        slots.clear();
        for column in &mut columns {
            column.floats.clear();
            column.values.clear();
        }
        self.slots = slots;
        self.columns = columns;
        Ok(())
    }
}

/// A number that rises with a zone's value.
fn zone_order(zone: Option<Value>) -> i64 {
    match zone {
        Some(Value::Int(number)) => number,
        Some(Value::UInt(number)) => number.wrapping_add_signed(i64::MIN) as i64,
        Some(float) => {
            let magnitude = float.to_f64().abs().to_bits() as i64;
            if float.to_f64() < 0.0 { -magnitude } else { magnitude }
        }
        None => 0,
    }
}
