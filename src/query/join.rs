//! The join: which features lie on cells in a range, and on how many.

mod refine;
mod walk;

use self::refine::Refiner;
use self::walk::{Findings, Subtree, Walk};
use super::Pair;
use super::bands::{self, Located};
use super::cells::{CellRun, RunFinder};
use super::range_scan::RangeScan;
use crate::cover::Coverer;
use crate::model::error::Result;
use crate::raster::KeyRange;
use crate::support::cpu::tuned;
use crate::support::pipeline;
use crate::vector::FANOUT;

/// With fewer subtrees than this for each thread, threads share the features instead.
const LEAST_SUBTREES_PER_THREAD: usize = 4;
/// A feature this many rows high is shared however many others there are.
const ALWAYS_SHARED_ROWS: i64 = 8192;

/// Room that is never written to costs nothing, and growing into it would cost a tenth of a join on boxes.
const MOST_HITS_RESERVED: u64 = 1 << 20;

/// A feature that selects cells in the range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Match {
    /// The feature's position in its layer.
    pub fid: u64,
    /// How many of its cells are valid and in range.
    pub cells: u64,
}

/// A feature whose bounding box has cells in the range: a result of the join's filter step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Candidate {
    /// The feature's position in its layer.
    pub fid: u64,
    /// How many cells of its box are valid and in range.
    pub cells: u64,
    /// Every cell of the box is on the raster, valid and in range. Otherwise the feature is only probable.
    pub is_definitive: bool,
}

#[derive(Clone, Copy, Default)]
struct Hit {
    fid: u32,
    is_definitive: bool,
    cells: u64,
}

/// How far a feature is followed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Depth {
    /// Only so far as to drop those that surely have no cell.
    Shortlist,
    Boxes,
    Geometry,
}

impl Pair<'_> {
    pub fn filter(&self, range: KeyRange) -> Result<Vec<Candidate>> {
        let candidate = |Hit { fid, cells, is_definitive }| Candidate { fid: fid.into(), cells, is_definitive };
        Ok(by_fid(self.hits(range, Depth::Boxes)?, self.vector.layer.len, candidate))
    }

    pub fn join(&self, range: KeyRange, on_boxes: bool) -> Result<Vec<Match>> {
        let hits = self.hits(range, if on_boxes { Depth::Boxes } else { Depth::Geometry })?;
        Ok(by_fid(hits, self.vector.layer.len, |hit| Match { fid: hit.fid.into(), cells: hit.cells }))
    }

    /// Streams the cells themselves: those of each feature, or with `on_boxes` those of its bounding box.
    pub fn join_cells(
        &self,
        range: KeyRange,
        on_boxes: bool,
        sink: &mut dyn FnMut(u64, CellRun) -> Result<()>,
    ) -> Result<()> {
        let rule = self.vector.rule.unweighted();
        let mut features = self.vector.features();
        let mut coverer = Coverer::new(&self.raster.frame);
        let mut finder = RunFinder::new(&self.raster, range, &self.vector.monitor);
        for fid in by_fid(self.hits(range, Depth::Shortlist)?, self.vector.layer.len, |hit| hit.fid) {
            let shape = features.shape(fid)?;
            let spans = if on_boxes { coverer.cover_box(shape).0 } else { coverer.cover(shape, rule) };
            finder.find(spans, &mut |run| sink(fid.into(), run))?;
        }
        Ok(())
    }

    /// In no order.
    fn hits(&self, range: KeyRange, depth: Depth) -> Result<Vec<Hit>> {
        let threads = self.vector.threads;
        let mut walk = Walk::new(self, range, depth);
        let subtrees = walk.subtrees()?;
        let mut found = Findings::default();
        if threads > 1 && subtrees.len() >= LEAST_SUBTREES_PER_THREAD * threads {
            found = self.walk_on_all_threads(&subtrees, range, depth)?;
        } else {
            found.hits.reserve(self.vector.layer.len.min(MOST_HITS_RESERVED) as usize + FANOUT);
            if threads > 1 {
                walk.put_off_from(0);
            }
            for (index, &subtree) in subtrees.iter().enumerate() {
                walk.run(subtree, &mut found)?;
                self.progress(index + 1, subtrees.len())?;
            }
        }
        if !found.put_off.is_empty() {
            found.hits.extend(self.refine_on_all_threads(&found.put_off, range)?);
        }
        Ok(found.hits)
    }

    fn walk_on_all_threads(&self, subtrees: &[Subtree], range: KeyRange, depth: Depth) -> Result<Findings> {
        let new_worker = || {
            let mut walk = Walk::new(self, range, depth);
            walk.put_off_from(ALWAYS_SHARED_ROWS);
            move |subtree| {
                let mut found = Findings::default();
                walk.run(subtree, &mut found)?;
                Ok(found)
            }
        };
        let mut all = Findings::default();
        let mut done = 0;
        let consume = |found: Findings| {
            all.hits.extend(found.hits);
            all.put_off.extend(found.put_off);
            done += 1;
            self.progress(done, subtrees.len())
        };
        pipeline::run(self.vector.threads, new_worker, consume, |submit| {
            subtrees.iter().copied().try_for_each(submit)
        })?;
        Ok(all)
    }

    fn refine_on_all_threads(&self, features: &[Located], range: KeyRange) -> Result<Vec<Hit>> {
        let new_worker = || {
            let mut refiner = Refiner::new(self);
            let mut scan = RangeScan::new(self.raster.cursor(), range);
            move |band: Located| refiner.count_band(band, &mut scan)
        };
        let mut hits: Vec<Hit> = Vec::new();
        bands::share(self.vector.threads, features, new_worker, |fid, cells| {
            match hits.last_mut() {
                Some(hit) if hit.fid == fid => hit.cells += cells,
                _ => hits.push(Hit { fid, cells, is_definitive: false }),
            }
            self.vector.monitor.check()
        })?;
        hits.retain(|hit| hit.cells > 0);
        Ok(hits)
    }

    fn progress(&self, done: usize, total: usize) -> Result<()> {
        self.vector.monitor.progress("joining", done as u64, Some(total as u64))
    }
}

/// Sorts in linear time: a hit's position is the rank of its fid in a bitmap of all that were hit.
fn by_fid<Row: Clone>(mut hits: Vec<Hit>, features: u64, to_row: impl Fn(Hit) -> Row) -> Vec<Row> {
    let words = features.div_ceil(64) as usize;
    if hits.len() < words / 8 {
        hits.sort_unstable_by_key(|hit| hit.fid);
        return hits.into_iter().map(to_row).collect();
    }
    tuned!({
        let mut is_hit = vec![0u64; words];
        for hit in &hits {
            is_hit[hit.fid as usize / 64] |= 1 << (hit.fid % 64);
        }
        let mut hits_before = Vec::with_capacity(words);
        let mut count = 0;
        for word in &is_hit {
            hits_before.push(count);
            count += word.count_ones();
        }
        let mut rows = vec![to_row(Hit::default()); count as usize];
        for hit in hits {
            let word = hit.fid as usize / 64;
            let lower_in_word = is_hit[word] & ((1 << (hit.fid % 64)) - 1);
            rows[(hits_before[word] + lower_in_word.count_ones()) as usize] = to_row(hit);
        }
        rows
    })
}
