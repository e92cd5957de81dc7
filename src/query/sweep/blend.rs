//! The features that lie on several panels of a mixed raster.
//!
//! Each panel is swept as any group is, with weights that leave out the ground of the others. Its partial results wait as
//! bytes, in a temporary file if they must, until every panel has given its own. They are then merged and finished as the
//! pieces of a feature in several windows are.

use std::sync::Mutex;

use zerocopy::IntoBytes;

use super::pieces::{Finisher, Waiting};
use super::stages::Sweeper;
use super::visits::Candidates;
use super::{Collector, Group, Outlet, Subject, read, read_value, write_value};
use crate::blocks::PointMap;
use crate::model::error::{Error, Result};
use crate::query::partial::{MOST_HELD, Partial};
use crate::query::tally::Sheet;
use crate::support::locked;
use crate::support::runs::RunFile;
use crate::support::sorter::{Records, Sorter};

/// A record's first byte. A partial result's histogram follows it in records of its own, so that none is large.
const PARTIAL: u8 = 0;
const KEYS: u8 = 1;
/// The subject has no moment.
const NOTHING: u8 = 2;

const MOST_KEYS_IN_A_RECORD: usize = if cfg!(test) { 16 } else { 4096 };
const BATCH_BYTES: usize = if cfg!(test) { 1 << 8 } else { 64 << 10 };
/// Stands for a factor of 0 beside other panels' factors, so that a collapsed feature keeps its mean.
const LEAST_FACTOR: f64 = 1e-30;
/// The ground that takes part and the whole are measured apart. Within this share of each other, they are the same.
const SAME_GROUND: f64 = 1e-6;

/// One track of a mixed raster, for the features that its panels share.
pub(crate) struct Blend<'s> {
    /// A group for each panel, in order. Each comes with the way from its CRS to that of `x` and `y`, if they differ.
    pub panels: Vec<(Group<'s>, Option<PointMap>)>,
}

impl Sweeper<'_> {
    /// Gives `outlet` the results of the features of every blend.
    pub fn sweep_blends(&self, outlet: &dyn Outlet) -> Result<()> {
        self.plan.blends.iter().try_for_each(|blend| self.sweep_blend(blend, outlet))
    }

    fn sweep_blend(&self, Blend { panels }: &Blend, outlet: &dyn Outlet) -> Result<()> {
        let sorter = Mutex::default();
        for (index, (group, carry)) in (0..).zip(panels) {
            let written = Written { sorter: &sorter, panel: index, carry: carry.as_ref() };
            self.sweep_cells(group, Candidates::All, &written, &mut || Ok(()))?;
        }
        let finisher = Finisher::new(&panels[0].0, true, &self.notes, outlet.collector());
        let mut merger = Merger { waiting: Waiting::new(finisher), key: None, earlier: None, latest: None };
        std::mem::take(&mut *locked(&sorter)).finish(|key, record| {
            if merger.key.is_none_or(|(known, _)| known != key) {
                self.crew.check()?;
                merger.end_step()?;
            }
            merger.take(key, record)
        })?;
        merger.end_step()?;
        merger.waiting.finish()
    }
}

/// The outlet of one panel's sweep.
struct Written<'a> {
    sorter: &'a Mutex<Sorter>,
    panel: i64,
    carry: Option<&'a PointMap>,
}

impl Outlet for Written<'_> {
    fn collector(&self) -> Box<dyn Collector + '_> {
        Box::new(BlendWriter { written: self, records: Records::default() })
    }

    fn is_selective(&self) -> bool {
        false
    }
}

struct BlendWriter<'a> {
    written: &'a Written<'a>,
    records: Records,
}

impl BlendWriter<'_> {
    fn push(&mut self, key: u128, kind: u8, bytes: &[u8]) -> Result<()> {
        self.records.push(key, |out| {
            out.push(kind);
            out.extend_from_slice(bytes);
        });
        if self.records.size() >= BATCH_BYTES { self.finish() } else { Ok(()) }
    }
}

fn key_of(subject: Subject, moment: u32) -> u128 {
    subject.order() << u32::BITS | u128::from(moment)
}

impl Collector for BlendWriter<'_> {
    /// Brings a partial result to the units that the panels share, and writes it down.
    fn takes_step(&mut self, subject: Subject, _: usize, moment: u32, partial: &mut Partial) -> Result<bool> {
        let key = key_of(subject, moment);
        let mut histogram = std::mem::take(&mut partial.histogram);
        partial.histogram.is_of_bins = histogram.is_of_bins;
        let factor = partial.measure.factor.max(LEAST_FACTOR);
        partial.take_in_units(factor);
        for cell in partial.extreme_cells.iter_mut().flatten() {
            cell.centre =
                self.written.carry.map_or(Some(cell.centre), |carry| carry(cell.centre)).unwrap_or([f64::NAN; 2]);
        }
        let mut bytes = Vec::new();
        write_value(subject.zone, &mut bytes);
        // Of cells that tie for an extreme, the first by row is then in the first panel.
        partial.write([self.written.panel << u32::BITS, 0], &mut bytes)?;
        self.push(key, PARTIAL, &bytes)?;

        bytes.clear();
        histogram.ascend(|value, weight| {
            bytes.extend_from_slice(value.as_bytes());
            bytes.extend_from_slice((weight * factor).as_bytes());
            if bytes.len() >= MOST_KEYS_IN_A_RECORD * size_of::<(i64, f64)>() {
                self.push(key, KEYS, &bytes)?;
                bytes.clear();
            }
            Ok(())
        })?;
        if !bytes.is_empty() {
            self.push(key, KEYS, &bytes)?;
        }
        Ok(true)
    }

    /// Only a feature that has no moment comes this way.
    fn partial(&mut self, subject: Subject, _: u32, _: &mut Partial) -> Result<()> {
        self.push(key_of(subject, 0), NOTHING, &[])
    }

    /// A panel's results are pieces, and so fill no sheet.
    fn sheet(&mut self, _: Subject, _: &[u32], _: &Sheet) -> Result<()> {
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        locked(self.written.sorter).take(&mut self.records)
    }
}

/// Takes the records by subject and moment, and then in the order of the panels.
struct Merger<'a> {
    waiting: Waiting<'a>,
    /// That of the records in hand, and their subject.
    key: Option<(u128, Subject)>,
    /// What the panels before the latest have there.
    earlier: Option<Partial>,
    latest: Option<Partial>,
}

impl Merger<'_> {
    fn take(&mut self, key: u128, mut record: &[u8]) -> Result<()> {
        let fid = (key >> (u64::BITS + u32::BITS)) as u32;
        match (read(&mut record), &mut self.latest) {
            (KEYS, Some(Partial { histogram, .. })) => {
                while !record.is_empty() {
                    histogram.held.push((read(&mut record), read(&mut record)));
                }
                if histogram.held.len() > MOST_HELD {
                    histogram.keep_at_most(0, RunFile::default)?;
                }
            }
            (PARTIAL, _) => {
                self.merge_latest()?;
                self.key = Some((key, Subject { fid, zone: read_value(&mut record) }));
                let changed = || Error::argument("a temporary file changed while it was read; try again");
                self.latest = Some(Partial::read(record).ok_or_else(changed)?);
            }
            _ => self.key = Some((key, Subject { fid, zone: None })),
        }
        Ok(())
    }

    fn merge_latest(&mut self) -> Result<()> {
        let Some(latest) = self.latest.take() else { return Ok(()) };
        let Some(all) = &mut self.earlier else {
            self.earlier = Some(latest);
            return Ok(());
        };
        // Each panel has measured in its own cells what lies off all of them, and the first one's measure stands.
        let outside = all.measure.outside;
        if latest.cells > 0 && (all.cells == 0 || all.measure.factor == 0.0) {
            all.measure.factor = latest.measure.factor;
        }
        all.merge(latest)?;
        all.measure.outside = outside;
        if all.histogram.held.len() > MOST_HELD { all.histogram.keep_at_most(0, RunFile::default) } else { Ok(()) }
    }

    /// Hands on all that the subject in hand has at its moment.
    fn end_step(&mut self) -> Result<()> {
        self.merge_latest()?;
        let Some((key, subject)) = self.key.take() else { return Ok(()) };
        let Some(mut all) = self.earlier.take() else { return self.waiting.give_nothing(subject.fid) };
        if all.ground >= (1.0 - SAME_GROUND) * all.measure.whole {
            all.ground = all.measure.whole.max(0.0);
        }
        self.waiting.take_whole_step(subject, key as u32, all)
    }
}
