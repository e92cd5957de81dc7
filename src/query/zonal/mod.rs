//! Zonal statistics: what lies under each feature.

mod distribution;
mod stat;
mod tally;
mod weigher;
mod worker;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

pub use stat::Stat;
pub use weigher::AreaUnit;
pub(crate) use weigher::Weighting;

use self::worker::{Chunk, Worker};
use super::{RasterSide, VectorSide};
use crate::model::cells::Value;
use crate::model::error::{ErrorKind, Result};
use crate::support::pipeline;
use crate::vector::NodeId;

/// Rows in one job: enough to make handing it over cheap, few enough for threads to finish together.
const MOST_ROWS_PER_JOB: usize = 1024;
const JOBS_PER_THREAD: usize = 32;

/// One feature's statistics on one raster.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Zone<'a> {
    /// The feature's position in its layer.
    pub fid: u64,
    /// The raster's name.
    pub raster: &'a str,
    /// One for each statistic that was asked for; `None` where it is missing.
    pub values: &'a [Option<Value>],
    /// The feature's distinct values in rising order, if categories were asked for.
    pub categories: &'a [Category],
}

/// One value under a feature.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Category {
    /// The value.
    pub value: Value,
    /// The weight of the cells that have it.
    pub count: f64,
    /// That weight's share of the feature's valid cells.
    pub fraction: f64,
}

pub(crate) struct ZonalRaster<'s> {
    pub name: &'s str,
    pub side: RasterSide<'s>,
    pub weighting: Weighting<'s>,
}

pub(crate) struct ZonalQuery<'s> {
    pub rasters: Vec<ZonalRaster<'s>>,
    pub vector: VectorSide<'s>,
    pub stats: &'s [Stat],
    pub with_categories: bool,
}

/// How many features call for a warning, by its reason.
#[derive(Clone, Copy, Default)]
struct Notes {
    /// In the order of [`Emptiness`].
    empty: [u64; 4],
    estimated: u64,
}

/// Why a feature selects no valid cell on any raster. With several rasters, the last reason that applies.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Emptiness {
    NoGeometry,
    OffRaster,
    TooSmall,
    OnlyNodata,
}

impl ZonalQuery<'_> {
    /// Gives `sink` every feature in fid order, and for each, every raster in turn.
    pub fn run(&self, sink: &mut dyn FnMut(Zone) -> Result<()>) -> Result<()> {
        let part = self.fids_of_part()?;
        let total = part.as_ref().map_or(self.vector.layer.len as usize, Vec::len);
        let fid_at = |index: usize| part.as_ref().map_or(index as u32, |fids| fids[index]);
        let (threads, rasters) = (self.vector.threads, self.rasters.len());
        let job_len = (total / (threads * JOBS_PER_THREAD)).min(MOST_ROWS_PER_JOB / rasters).max(1);
        // The observer may be asked on this thread only, so workers on others learn of it through a flag.
        let is_cancelled = AtomicBool::new(false);
        let watch = || self.vector.monitor.check().inspect_err(|_| is_cancelled.store(true, Relaxed));
        let caller = std::thread::current().id();
        let new_worker = || {
            let (mut worker, is_caller) = (Worker::new(self), std::thread::current().id() == caller);
            let (watch, is_cancelled) = (&watch, &is_cancelled);
            let check = move || match is_cancelled.load(Relaxed) {
                true => Err(ErrorKind::Cancelled.into()),
                false if is_caller => watch(),
                false => Ok(()),
            };
            move |start: usize| worker.run((start..total.min(start + job_len)).map(fid_at), &check)
        };
        let (mut notes, mut done) = (Notes::default(), 0);
        let consume = |chunk: Chunk| {
            let mut start = 0;
            for (row, &end) in chunk.category_ends.iter().enumerate() {
                sink(Zone {
                    fid: fid_at(done + row / rasters).into(),
                    raster: self.rasters[row % rasters].name,
                    values: &chunk.values[row * self.stats.len()..][..self.stats.len()],
                    categories: &chunk.categories[std::mem::replace(&mut start, end)..end],
                })?;
            }
            done += chunk.category_ends.len() / rasters;
            notes.empty.iter_mut().zip(chunk.notes.empty).for_each(|(total, count)| *total += count);
            notes.estimated += chunk.notes.estimated;
            let progress = self.vector.monitor.progress("zonal statistics", done as u64, Some(total as u64));
            progress.inspect_err(|_| is_cancelled.store(true, Relaxed))
        };
        pipeline::run_watched(threads, watch, new_worker, consume, |submit| {
            (0..total).step_by(job_len).try_for_each(submit)
        })?;
        self.warn(notes, total);
        Ok(())
    }

    /// In rising order; `None` stands for the whole layer.
    fn fids_of_part(&self) -> Result<Option<Vec<u32>>> {
        let VectorSide { layer, leaves, is_first_part, .. } = &self.vector;
        if *is_first_part && *leaves == layer.leaves() {
            return Ok(None);
        }
        let (mut features, mut fids) = (self.vector.features(), Vec::new());
        for index in leaves.clone() {
            let node = features.node(NodeId { index, height: 0 })?;
            fids.extend((0..node.count()).map(|entry| node.fid(entry)));
        }
        for fid in 0..if *is_first_part { layer.len as u32 } else { 0 } {
            if !features.has_geometry(fid)? {
                fids.push(fid);
            }
        }
        fids.sort_unstable();
        Ok(Some(fids))
    }

    fn warn(&self, notes: Notes, total: usize) {
        let is_clipped = self.rasters.iter().any(|raster| raster.side.frame.window != raster.side.tree.grid.window());
        let reasons = [
            "with no geometry",
            if is_clipped { "off the raster or outside the bbox" } else { "off the raster" },
            "too small for the rule `center` (try `coverage` or `touched`)",
            "on only nodata",
        ];
        let counted = notes.empty.iter().zip(reasons).filter(|(count, _)| **count > 0);
        let why: Vec<String> = counted.map(|(count, reason)| format!("{count} {reason}")).collect();
        if !why.is_empty() {
            let empty: u64 = notes.empty.iter().sum();
            self.vector.monitor.warn(format!("{empty} of {total} features select no valid cell: {}", why.join(", ")));
        }
        if notes.estimated > 0 {
            self.vector.monitor.warn(format!(
                "`outside` is estimated from area and length for {} features, whose outlines cross millions of cells",
                notes.estimated
            ));
        }
    }
}
