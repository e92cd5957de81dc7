//! Top-K over time: the K features that are best at their best step.
//!
//! A statistic that lies among the values is sought best-first. The R-tree's boxes are bounded by the extremes of
//! all the runs, and features are worked out in batches that grow, until no bound is left that could win.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, HashMap};

use super::envelope::Envelope;
use super::listed::Batch;
use super::worker::Worker;
use super::{Collector, Oversized, SeriesQuery, Sheet};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::grid::Bounds;
use crate::query::Extreme;
use crate::query::zonal::notes::Notes;
use crate::query::zonal::{Row, Stat};
use crate::vector::NodeId;

/// A feature at its best step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BestStep {
    pub fid: u32,
    /// Or whatever else puts times in order.
    pub step: u64,
    pub value: Value,
}

fn compare(extreme: Extreme, value: Value, other: Value) -> Ordering {
    if extreme == Extreme::Highest { value.compare(other) } else { other.compare(value) }
}

impl BestStep {
    /// The better comes first. Ties go to the lower fid, and then to the earlier step.
    pub fn order(&self, other: &Self, extreme: Extreme) -> Ordering {
        compare(extreme, other.value, self.value).then((self.fid, self.step).cmp(&(other.fid, other.step)))
    }
}

/// Each feature's best step so far.
struct Bests {
    extreme: Extreme,
    /// `None` where extremes say nothing of the statistic.
    floor: Option<Floor>,
    by_fid: HashMap<u32, BestStep>,
}

/// The last of the leaders, once there are K.
type Floor = Option<BestStep>;

impl Bests {
    fn offer(&mut self, best: BestStep) {
        let known = self.by_fid.entry(best.fid).or_insert(best);
        if best.order(known, self.extreme).is_lt() {
            *known = best;
        }
    }

    /// Keeps the best `k`, and gives them in order.
    fn leaders(&mut self, k: usize) -> Vec<BestStep> {
        let mut leaders: Vec<_> = self.by_fid.values().copied().collect();
        leaders.sort_by(|a, b| a.order(b, self.extreme));
        for loser in leaders.drain(k.min(leaders.len())..) {
            self.by_fid.remove(&loser.fid);
        }
        leaders
    }
}

impl Collector for Bests {
    fn is_selective(&self) -> bool {
        self.floor.is_some()
    }

    /// A job's runs come in order, so an equal of the feature's own best comes too late.
    fn wants(&mut self, fid: u32, extremes: [Value; 2]) -> bool {
        let bound = extremes[usize::from(self.extreme == Extreme::Highest)];
        let at_best = BestStep { fid, step: 0, value: bound };
        self.floor.flatten().is_none_or(|floor| at_best.order(&floor, self.extreme).is_lt())
            && self.by_fid.get(&fid).is_none_or(|own| compare(self.extreme, bound, own.value).is_gt())
    }

    fn sheet(&mut self, fid: u32, sheet: &Sheet) {
        let column = &sheet.columns[0];
        let sign = if self.extreme == Extreme::Highest { 1.0 } else { -1.0 };
        let present = sheet.lanes.clone().filter(|&lane| !column.numbers[lane].is_nan());
        let best = present
            .reduce(|best, lane| if sign * column.numbers[lane] > sign * column.numbers[best] { lane } else { best });
        if let Some((lane, value)) = best.and_then(|lane| Some((lane, column.value(lane)?))) {
            self.offer(BestStep { fid, step: sheet.first_step + lane as u64, value });
        }
    }

    fn row(&mut self, fid: u32, step: u64, row: &Row) {
        if let Some(value) = row.values[0].filter(|value| !value.to_f64().is_nan()) {
            self.offer(BestStep { fid, step, value });
        }
    }
}

enum Bounded {
    Subtree(NodeId),
    Feature(u32, Bounds),
}

/// An entry of the R-tree. The greater has the better bound.
struct Queued {
    /// The bound, negated when the lowest are sought.
    score: f64,
    bounded: Bounded,
}

impl Ord for Queued {
    fn cmp(&self, other: &Self) -> Ordering {
        self.score.total_cmp(&other.score)
    }
}

impl PartialOrd for Queued {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Queued {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Queued {}

impl SeriesQuery<'_> {
    /// The `k` best features by the first statistic, from the best down.
    pub fn rank(&self, k: usize, extreme: Extreme) -> Result<(Vec<BestStep>, Oversized)> {
        let notes = Notes::default();
        let is_bounded = self.stats[0].is_among_values() && !self.weighing.has_negative_weights();
        let new_bests = || Bests { extreme, floor: is_bounded.then_some(None), by_fid: HashMap::new() };
        let mut all = new_bests();
        let oversized = if k == 0 {
            None
        } else if is_bounded && (k as u64) < self.vector.layer.len {
            self.search(k, &mut all, &notes)?
        } else {
            let consume = |found: Bests| {
                found.by_fid.into_values().for_each(|best| all.offer(best));
                // A feature that is dropped has K above it, and comes back if a later step is better.
                if all.by_fid.len() / 2 > k.max(1 << 16) {
                    all.leaders(k);
                }
                Ok(())
            };
            self.sweep(None, &notes, new_bests, consume)?.0
        };
        notes.warn_of_measures(&self.vector.monitor);
        Ok((all.leaders(k), oversized))
    }

    fn search(&self, k: usize, all: &mut Bests, notes: &Notes) -> Result<Oversized> {
        let crew = self.crew();
        let extreme = all.extreme;
        let score = |[least, greatest]: [f64; 2]| if extreme == Extreme::Highest { greatest } else { -least };
        let mut envelope = Envelope::new(self);
        let mut features = self.vector.features();
        let root = self.vector.layer.root().map(|id| Queued { score: f64::INFINITY, bounded: Bounded::Subtree(id) });
        let mut queue = BinaryHeap::from_iter(root);
        let mut batch = Batch::new(self);
        let mut batch_len = k;
        let mut floor: Floor = None;
        loop {
            let least_score = floor.map_or(f64::NEG_INFINITY, |floor| score([floor.value.to_f64(); 2]));
            while batch.len() < batch_len
                && !batch.is_full()
                && let Some(next) = queue.pop().filter(|next| next.score >= least_score)
            {
                match next.bounded {
                    Bounded::Feature(fid, bounds) => batch.push(fid, Some(bounds))?,
                    Bounded::Subtree(id) if id.height == 0 && !self.vector.leaves.contains(&id.index) => {}
                    Bounded::Subtree(id) => {
                        let node = features.node(id)?;
                        for entry in
                            (0..node.count()).filter(|&entry| id.height > 0 || self.vector.keeps(node.fid(entry)))
                        {
                            let bounds = node.bounds(entry);
                            let bounded = match id.height {
                                0 => Bounded::Feature(node.fid(entry), bounds),
                                _ => Bounded::Subtree(node.child(entry)),
                            };
                            queue.extend(envelope.span(bounds)?.map(|span| Queued { score: score(span), bounded }));
                        }
                    }
                }
            }
            if batch.len() == 0 {
                return Ok(batch.oversized);
            }
            let mut listed = self.list(&batch.take(), notes, &crew)?;
            listed.sort_by_key(|feature| feature.leaves.first().map(|share| (share.place.parent(), share.place)));
            let new_bests = || Bests { extreme, floor: Some(floor), by_fid: HashMap::new() };
            self.tally(&listed, &crew, new_bests, |found, _| {
                found.by_fid.into_values().for_each(|best| all.offer(best));
                crew.check()
            })?;
            floor = all.leaders(k).get(k - 1).copied();
            batch_len = batch_len.saturating_mul(2);
        }
    }

    /// The row and column of each feature's first cell with its highest or lowest value, at its step.
    pub fn best_cells(&self, bests: &[BestStep], extreme: Extreme) -> Result<Vec<Option<(i64, i64)>>> {
        let is_highest = extreme == Extreme::Highest;
        let mut worker = Worker::with_stats(self, if is_highest { &[Stat::MaxX] } else { &[Stat::MinX] });
        let crew = self.crew();
        let runs = &self.series.runs;
        let mut cells = Vec::new();
        for best in bests {
            let run = &runs[runs.partition_point(|run| run.steps().end <= best.step)];
            for feature in self.list(&[best.fid], &Notes::default(), &crew)? {
                worker.tally_step(&feature, run, &self.values_of(run), (best.step - run.first_step) as usize)?;
                cells.push(worker.row.extreme_cells[usize::from(is_highest)]);
            }
        }
        Ok(cells)
    }
}
