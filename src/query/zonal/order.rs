//! Takes features in the order of the R-tree, in which neighbours share their leaves, and puts what is found back in
//! the order of their fids, in bounded memory.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::crew::Crew;
use super::runs::{Run, Runs};
use crate::model::error::Result;
use crate::model::grid::Bounds;
use crate::query::VectorSide;
use crate::support::cpu::prefetch;
use crate::support::pipeline;

/// Features in one job: enough to make handing it over cheap, few enough for threads to finish together.
const MOST_PER_JOB: u64 = 1024;
const JOBS_PER_THREAD: u64 = 32;
/// A thread hands its records on when it has this many bytes of them.
const BATCH_BYTES: usize = if cfg!(test) { 1 << 8 } else { 64 << 10 };
/// More than this go to a temporary file.
const MOST_HELD_BYTES: usize = if cfg!(test) { 1 << 12 } else { 16 << 20 };
const PIECE_BYTES: usize = 1 << 20;

/// Says whether anything within a box can matter.
pub(crate) type KeepBox<'a> = &'a mut dyn FnMut(Bounds) -> Result<bool>;

/// Gives runs of neighbouring features to workers on all threads, and their outputs to `consume`. Without
/// `keep_box`, the features that have no geometry come too.
pub(crate) fn in_tree_order<Output: Send, Worker: FnMut(&[u32]) -> Result<Output>>(
    vector: &VectorSide,
    crew: &Crew,
    task: &str,
    keep_box: Option<KeepBox>,
    new_worker: impl Fn() -> Worker + Sync,
    mut consume: impl FnMut(Output) -> Result<()>,
) -> Result<()> {
    let all_leaves = vector.layer.leaves().len().max(1) as u64;
    let kept = vector.kept.map_or(vector.layer.len, |kept| kept.count());
    let expected =
        if vector.leaves.len() as u64 == all_leaves { kept } else { kept * vector.leaves.len() as u64 / all_leaves };
    let job_len = (expected / (crew.threads as u64 * JOBS_PER_THREAD)).clamp(1, MOST_PER_JOB) as usize;
    let total = keep_box.is_none().then_some(expected);
    let new_worker = || {
        let mut worker = new_worker();
        move |fids: Vec<u32>| {
            let _busy = crew.start_job();
            Ok((fids.len() as u64, worker(&fids)?))
        }
    };
    let mut done = 0;
    let consume = |(features, output): (u64, Output)| {
        consume(output)?;
        done += features;
        crew.progress(task, done, total.map(|total| total.max(done)))
    };
    pipeline::run_watched(
        crew.threads,
        || crew.check(),
        new_worker,
        consume,
        |submit| {
            let mut job = Vec::new();
            list_features(vector, keep_box, &mut |fid, _| {
                job.push(fid);
                if job.len() < job_len {
                    Ok(())
                } else {
                    submit(std::mem::replace(&mut job, Vec::with_capacity(job_len)))
                }
            })?;
            if job.is_empty() { Ok(()) } else { submit(job) }
        },
    )
}

/// Gives `take` each feature in the R-tree's order, with its box if it has a geometry.
pub(crate) fn list_features(
    vector: &VectorSide,
    mut keep_box: Option<KeepBox>,
    take: &mut dyn FnMut(u32, Option<Bounds>) -> Result<()>,
) -> Result<()> {
    let mut features = vector.features();
    let mut with_geometry = 0;
    let mut stack = Vec::from_iter(vector.layer.root());
    while let Some(id) = stack.pop() {
        if id.height == 0 && !vector.leaves.contains(&id.index) {
            continue;
        }
        let node = features.node(id)?;
        let first_child = stack.len();
        for entry in 0..node.count() {
            with_geometry += u64::from(id.height == 0);
            if id.height == 0 && !vector.keeps(node.fid(entry)) {
                continue;
            }
            if let Some(keep_box) = &mut keep_box
                && !keep_box(node.bounds(entry))?
            {
                continue;
            }
            if id.height == 0 {
                take(node.fid(entry), Some(node.bounds(entry)))?
            } else {
                stack.push(node.child(entry))
            }
        }
        // In the order of the file.
        stack[first_child..].reverse();
    }
    if keep_box.is_none() && vector.is_first_part && with_geometry < vector.layer.len {
        for fid in (0..vector.layer.len as u32).filter(|&fid| vector.keeps(fid)) {
            if !features.has_geometry(fid)? {
                take(fid, None)?;
            }
        }
    }
    Ok(())
}

/// As [`in_tree_order`], for workers that append a feature's record to some bytes. `sink` gets the records that are
/// not empty, by fid.
pub(crate) fn in_fid_order<Worker: FnMut(u32, &mut Vec<u8>) -> Result<()>>(
    vector: &VectorSide,
    crew: &Crew,
    task: &str,
    keep_box: Option<KeepBox>,
    new_worker: impl Fn() -> Worker + Sync,
    sink: &mut dyn FnMut(u32, &[u8]) -> Result<()>,
) -> Result<()> {
    let sorter = Mutex::new(Sorter::holding(MOST_HELD_BYTES));
    let hand_on = |batch: &mut Records| sorter.lock().unwrap_or_else(PoisonError::into_inner).take(batch);
    let new_worker = || {
        let mut worker = new_worker();
        let mut batch = Records::default();
        move |fids: &[u32]| {
            for &fid in fids {
                let start = batch.bytes.len();
                worker(fid, &mut batch.bytes)?;
                if batch.bytes.len() > start {
                    batch.index.push((fid.into(), start..batch.bytes.len()));
                }
                if batch.bytes.len() >= BATCH_BYTES {
                    hand_on(&mut batch)?;
                }
            }
            hand_on(&mut batch)
        }
    };
    in_tree_order(vector, crew, task, keep_box, new_worker, Ok)?;
    let mut given = 0u32;
    sorter.into_inner().unwrap_or_else(PoisonError::into_inner).finish(|fid, record| {
        given = given.wrapping_add(1);
        if given.is_multiple_of(MOST_PER_JOB as u32) {
            crew.check()?;
        }
        sink(fid as u32, record)
    })
}

/// Each has a key, such as a fid.
#[derive(Default)]
pub(crate) struct Records {
    bytes: Vec<u8>,
    index: Vec<(i64, Range<usize>)>,
}

impl Records {
    #[inline]
    pub fn push(&mut self, key: i64, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.index.push((key, start..self.bytes.len()));
    }

    fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&self.index[..])
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.index.clear();
    }

    fn by_key(&mut self) -> impl Iterator<Item = (i64, &[u8])> {
        self.index.sort_unstable_by_key(|(key, range)| (*key, range.start));
        self.index.iter().enumerate().map(|(position, (key, range))| {
            // In this order records lie far apart.
            const AHEAD: usize = 16;
            if let Some(byte) = self.index.get(position + AHEAD).and_then(|(_, later)| self.bytes.get(later.start)) {
                prefetch(byte);
            }
            (*key, &self.bytes[range.clone()])
        })
    }
}

/// An external merge sort of records. Those with equal keys stay in the order in which they were taken.
pub(crate) struct Sorter {
    most_held_bytes: usize,
    held: Records,
    file: Runs,
    runs: Vec<Run>,
}

impl Sorter {
    pub fn holding(most_held_bytes: usize) -> Self {
        Self { most_held_bytes, held: Records::default(), file: Runs::default(), runs: Vec::new() }
    }

    /// Leaves `batch` empty.
    pub fn take(&mut self, batch: &mut Records) -> Result<()> {
        if batch.size() >= self.most_held_bytes {
            self.spill_held()?;
            return self.spill(&mut std::mem::take(batch));
        }
        let start = self.held.bytes.len();
        self.held.bytes.extend_from_slice(&batch.bytes);
        self.held.index.extend(batch.index.iter().map(|(key, range)| (*key, start + range.start..start + range.end)));
        batch.clear();
        if self.held.size() >= self.most_held_bytes { self.spill_held() } else { Ok(()) }
    }

    fn spill_held(&mut self) -> Result<()> {
        let mut held = std::mem::take(&mut self.held);
        self.spill(&mut held)?;
        held.clear();
        self.held = held;
        Ok(())
    }

    fn spill(&mut self, records: &mut Records) -> Result<()> {
        self.runs.push(self.file.write(|spool| {
            for (key, record) in records.by_key() {
                spool.write(&key.to_ne_bytes())?;
                spool.write(&(record.len() as u64).to_ne_bytes())?;
                record.chunks(PIECE_BYTES).try_for_each(|piece| spool.write(piece))?;
            }
            Ok(())
        })?);
        Ok(())
    }

    pub fn finish(mut self, mut sink: impl FnMut(i64, &[u8]) -> Result<()>) -> Result<()> {
        if self.runs.is_empty() {
            return self.held.by_key().try_for_each(|(key, record)| sink(key, record));
        }
        self.spill_held()?;
        self.held = Records::default();
        self.file.merge(&self.runs, |key, reader| {
            let len = u64::from_ne_bytes(reader.word()?);
            sink(key, reader.bytes(len as usize)?)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_of_any_size_come_back_by_fid_from_many_runs() {
        let record =
            |fid: u32| vec![fid as u8; 1 + (fid as usize).pow(2) % if fid.is_multiple_of(97) { 9000 } else { 50 }];
        let mut sorter = Sorter::holding(MOST_HELD_BYTES);
        for fid in (0..2000).map(|index| index * 7919 % 2000) {
            let bytes = record(fid);
            sorter.take(&mut Records { index: vec![(fid.into(), 0..bytes.len())], bytes }).unwrap();
            assert!(sorter.held.size() < MOST_HELD_BYTES);
        }
        assert!(sorter.runs.len() > 10);
        let mut found = Vec::new();
        let keep = |fid: i64, bytes: &[u8]| {
            found.push((fid as u32, bytes.to_vec()));
            Ok(())
        };
        sorter.finish(keep).unwrap();
        assert!(found.into_iter().eq((0..2000).map(|fid| (fid, record(fid)))));
    }
}
