//! Decides which of a variable's fields stand for each time: among repeats, periods that end together, and forecasts.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use super::field::{Field, HOUR, Level, NCEP, Statistic, Stored, When};
use super::files::Files;
use super::request::Request;
use crate::model::duration;
use crate::model::error::Result;
use crate::model::message::message;
use crate::model::monitor::{Monitor, WarningKind};

/// A field that can be read, and what is made of it.
#[derive(Clone, Copy)]
pub(super) struct DatedField<'f> {
    pub field: &'f Field,
    pub stored: &'f Stored,
    /// `None` in all of a variable's entries, or in none.
    pub when: Option<When>,
    /// Counts the fields that nothing else tells apart, from 1.
    pub copy: u32,
    /// A field of the first part of its stated period, which `when` leaves out.
    pub less: Option<(&'f Field, &'f Stored)>,
}

impl DatedField<'_> {
    /// What tells it from other entries of its time and forecast.
    pub fn place(&self) -> (Level, u16, u32) {
        (self.field.product.level, self.field.product.member, self.copy)
    }

    fn seconds(&self) -> i64 {
        self.when.map_or(0, When::seconds)
    }

    /// The seconds from the start of its forecast to its time.
    pub fn lead(&self) -> i64 {
        self.when.map_or(0, |when| when.stamp.seconds() - when.reference.seconds())
    }
}

pub(super) fn hours(seconds: i64) -> f64 {
    seconds as f64 / HOUR as f64
}

pub(super) struct Choosing<'a> {
    pub request: &'a Request<'a>,
    pub files: &'a Files,
    pub monitor: &'a Monitor,
}

impl Choosing<'_> {
    /// No two of the entries have the same time, forecast and place.
    pub fn entries<'f>(&self, fields: &[&'f Field]) -> Result<Vec<DatedField<'f>>> {
        let are_dated = fields.iter().all(|field| field.product.when.is_some());
        let mut entries = Vec::new();
        for &field in fields {
            let stored = match &field.stored {
                Ok(stored) => stored,
                Err(unread) => return Err(unread.error(self.files.get(field.file)?.name(), &self.request.name)),
            };
            entries.push(DatedField {
                field,
                stored,
                when: field.product.when.filter(|_| are_dated),
                copy: 1,
                less: None,
            });
        }
        if !are_dated && fields.iter().any(|field| field.product.when.is_some()) {
            self.monitor.warn(format!("{} has messages with no valid date, so none is dated", self.request.subject()));
        }
        self.number_repeats(&mut entries)?;
        self.request.narrow(&mut entries, "message", |entry| entry.copy.to_string())?;
        self.choose_periods(&mut entries)?;
        if self.request.value_of("step") == Some("shortest") {
            entries.sort_by_key(|entry| (entry.when.map(|when| when.stamp), entry.place(), entry.lead()));
            entries.dedup_by_key(|entry| (entry.when.map(|when| when.stamp), entry.place()));
        } else {
            self.request.narrow(&mut entries, "step", |entry| hours(entry.lead()).to_string())?;
        }
        Ok(entries)
    }

    /// Leaves out a field that only repeats the first of its time and place, as downloads that overlap bring them.
    fn number_repeats(&self, entries: &mut Vec<DatedField>) -> Result<()> {
        let mut seen = HashMap::new();
        for entry in entries.iter_mut() {
            let (first, count) = seen.entry((entry.when, entry.place())).or_insert((*entry, 0));
            let is_repeat = *count > 0 && entry.when.is_some() && self.are_same(first, entry)?;
            *count += u32::from(!is_repeat);
            entry.copy = if is_repeat { 0 } else { *count };
        }
        entries.retain(|entry| entry.copy > 0);
        Ok(())
    }

    fn are_same(&self, one: &DatedField, other: &DatedField) -> Result<bool> {
        // In its first six hours, GFS's bucket and its total since the start are one amount, which is packed twice.
        let product = &one.field.product;
        let is_first_bucket = product.centre == NCEP
            && product.statistic == Statistic::Accumulation
            && one.when.is_some_and(|when| when.start == when.reference && when.seconds() <= 6 * HOUR);
        if is_first_bucket && one.field.file == other.field.file {
            return Ok(true);
        }
        let content = |DatedField { field, stored, .. }: &DatedField| -> Result<_> {
            let file = self.files.get(field.file)?;
            let bitmap = stored.bitmap.map(|start| file.read(start..start + stored.grid.cells().div_ceil(8)));
            Ok((bitmap.transpose()?, file.read(stored.data.clone())?))
        };
        let is_packed_alike = (one.stored.packing, one.stored.scan) == (other.stored.packing, other.stored.scan);
        Ok(is_packed_alike && content(one)? == content(other)?)
    }

    /// Leaves one period for each time of each forecast.
    fn choose_periods(&self, entries: &mut Vec<DatedField>) -> Result<()> {
        let request = self.request;
        let asked = request.value_of("period");
        match asked {
            None => {}
            Some("own") => self.take_differences(entries)?,
            Some("total") => request.narrow(entries, "period", |entry| match entry.when {
                Some(when) if when.start == when.reference => "total".into(),
                _ => duration::text(entry.seconds()),
            })?,
            Some(_) => request.narrow(entries, "period", |entry| duration::text(entry.seconds()))?,
        }
        let key = |entry: &DatedField| (entry.when.map(|when| (when.stamp, when.reference)), entry.place());
        let stated_start = |entry: &DatedField| entry.field.product.when.map(|when| when.start);
        entries.sort_by_key(|entry| (key(entry), entry.seconds(), Reverse(stated_start(entry))));
        let count = entries.len();
        entries.dedup_by_key(|entry| key(entry));
        if entries.len() < count && asked.is_none() {
            let cause =
                format!("{} has several periods that end together, and the shortest is taken", request.subject());
            let remedy = message!["; for those from the start of the forecast, give ", request.with("period", "total")];
            self.monitor.warn_of(WarningKind::Input, message![cause, remedy]);
        }
        // A forecast's first field covers no time. It belongs only among totals that grow from it.
        let lasting = || entries.iter().filter(|entry| entry.seconds() > 0);
        let starts: HashSet<_> =
            lasting().map(|entry| (entry.when.map(|when| (when.reference, when.start)), entry.place())).collect();
        if !starts.is_empty() && starts.len() == lasting().count() && asked != Some("total") {
            entries.retain(|entry| entry.seconds() > 0);
        }
        Ok(())
    }

    /// Takes from each total or mean the one before it that has the same start.
    fn take_differences(&self, entries: &mut [DatedField]) -> Result<()> {
        let statistic = entries[0].field.product.statistic;
        if !matches!(statistic, Statistic::Accumulation | Statistic::Average) {
            let cause = "is no accumulation or mean, so one of its periods cannot be taken from another";
            return Err(self.request.refuse(cause, "leave out period=own"));
        }
        let run = |entry: &DatedField| (entry.when.map(|when| (when.reference, when.start)), entry.place());
        entries.sort_by_key(|entry| (run(entry), entry.seconds()));
        for own in entries.chunk_by_mut(|a, b| run(a) == run(b)) {
            // From the last, so that each meets the one before it unchanged.
            for index in (1..own.len()).rev() {
                let (earlier, entry) = (own[index - 1], &mut own[index]);
                if let (Some(when), Some(before)) = (&mut entry.when, earlier.when.filter(|when| when.seconds() > 0)) {
                    when.start = before.end;
                    when.stamp = when.stamp.max(when.start);
                    entry.less = Some((earlier.field, earlier.stored));
                }
            }
        }
        Ok(())
    }
}
