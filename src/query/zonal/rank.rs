//! Top-K by any statistic.
//!
//! A statistic that lies among the values is sought best-first: the R-tree's boxes are bounded by the raster's
//! extremes, and only features that could still win are worked out. For any other, every feature is.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use super::crew::Crew;
use super::notes::Notes;
use super::order::in_tree_order;
use super::outlook::Outlook;
use super::worker::Worker;
use super::{Stat, ZonalQuery};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::query::Extreme;
use crate::raster::KeyRange;
use crate::vector::NodeId;

/// Where more than one feature in this many is wanted, working out all of them on all threads is quicker.
const FEWEST_PER_WINNER: u64 = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RankedBy {
    pub fid: u64,
    pub value: Value,
    /// The row and column of the feature's best cell, if the statistics ask where it is.
    pub cell: Option<(i64, i64)>,
}

/// A value or a bound on values, with the lowest fid that may have it. The greater is the better.
#[derive(Clone, Copy)]
struct Standing {
    value: Value,
    fid: u32,
    extreme: Extreme,
}

impl Ord for Standing {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_value = self.value.compare(other.value);
        let by_value = if self.extreme == Extreme::Highest { by_value } else { by_value.reverse() };
        by_value.then(other.fid.cmp(&self.fid))
    }
}

impl PartialOrd for Standing {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Standing {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Standing {}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entrant {
    standing: Standing,
    cell: Option<(i64, i64)>,
}

impl Entrant {
    /// `None` where the statistic is missing.
    fn of(worker: &mut Worker, fid: u32, extreme: Extreme) -> Result<Option<Self>> {
        worker.first_row(fid)?;
        let value = worker.row.values[0].filter(|value| !value.to_f64().is_nan());
        let cell = worker.row.extreme_cells[usize::from(extreme == Extreme::Highest)];
        Ok(value.map(|value| Self { standing: Standing { value, fid, extreme }, cell }))
    }
}

/// The best `k` so far, with the worst of them on top.
struct Leaders {
    k: usize,
    heap: BinaryHeap<Reverse<Entrant>>,
}

impl Leaders {
    fn admits(&self, standing: Standing) -> bool {
        self.heap.len() < self.k || self.heap.peek().is_some_and(|Reverse(last)| standing > last.standing)
    }

    fn offer(&mut self, entrant: Entrant) {
        if self.admits(entrant.standing) {
            self.heap.push(Reverse(entrant));
            if self.heap.len() > self.k {
                self.heap.pop();
            }
        }
    }
}

/// What a bound in the queue is a bound on.
#[derive(Clone, Copy)]
enum Bounded {
    Subtree(NodeId),
    /// A feature by its box, in which these keys lie.
    Box(KeyRange),
    /// A feature that nothing but its cells will tell more of.
    Feature,
}

impl ZonalQuery<'_> {
    /// The `k` best features by the first statistic, on the first raster, from the best down.
    pub fn rank(&self, k: usize, extreme: Extreme) -> Result<Vec<RankedBy>> {
        let crew = self.crew();
        let notes = Notes::default();
        let mut leaders = Leaders { k, heap: BinaryHeap::new() };
        let is_bounded = self.stats[0].is_among_values() && !self.grids[0].weighing.has_negative_weights();
        if is_bounded && k as u64 <= self.layers[0].layer.len / FEWEST_PER_WINNER {
            self.search(&mut leaders, extreme, &crew, &notes)?;
        } else if k > 0 {
            self.try_all(&mut leaders, extreme, &crew, &notes)?;
        }
        notes.warn_of_measures(&self.monitor);
        let ranked =
            |Reverse(Entrant { standing, cell })| RankedBy { fid: standing.fid.into(), value: standing.value, cell };
        Ok(leaders.heap.into_sorted_vec().into_iter().map(ranked).collect())
    }

    fn try_all(&self, leaders: &mut Leaders, extreme: Extreme, crew: &Crew, notes: &Notes) -> Result<()> {
        let new_worker = || {
            let mut worker = Worker::new(self, crew, notes);
            move |fids: &[u32]| fids.iter().map(|&fid| Entrant::of(&mut worker, fid, extreme)).collect()
        };
        in_tree_order(&self.layers[0], crew, "ranking", None, new_worker, |entrants: Vec<Option<Entrant>>| {
            entrants.into_iter().flatten().for_each(|entrant| leaders.offer(entrant));
            Ok(())
        })
    }

    fn search(&self, leaders: &mut Leaders, extreme: Extreme, crew: &Crew, notes: &Notes) -> Result<()> {
        let _busy = crew.start_job();
        let vector = &self.layers[0];
        let key_map = &self.rasters[0].values.keys;
        let mut features = vector.features();
        let mut worker = Worker::new(self, crew, notes);
        let mut outlook = Outlook::new(self);
        // The queue's entries point into the list, which needs no order.
        let mut bounded = Vec::from_iter(vector.layer.root().map(Bounded::Subtree));
        let unbounded = Value::Float64(if extreme == Extreme::Highest { f64::INFINITY } else { f64::NEG_INFINITY });
        let mut queue =
            BinaryHeap::from_iter(bounded.iter().map(|_| (Standing { value: unbounded, fid: 0, extreme }, 0)));
        while let Some((standing, index)) = queue.pop().filter(|(standing, _)| leaders.admits(*standing)) {
            match bounded[index] {
                Bounded::Subtree(id) if id.height == 0 && !vector.leaves.contains(&id.index) => {}
                Bounded::Subtree(id) => {
                    crew.check()?;
                    let node = features.node(id)?;
                    for entry in (0..node.count()).filter(|&entry| id.height > 0 || vector.keeps(node.fid(entry))) {
                        let Some(keys) = outlook.keys_within(node.bounds(entry))? else { continue };
                        let value = key_map.value(if extreme == Extreme::Highest { keys.high } else { keys.low });
                        queue.push((Standing { value, fid: node.fid(entry), extreme }, bounded.len()));
                        bounded.push(if id.height > 0 {
                            Bounded::Subtree(node.child(entry))
                        } else {
                            Bounded::Box(keys)
                        });
                    }
                }
                Bounded::Box(keys) if self.stats[0] == Stat::Mean => {
                    let best = outlook.best_mean(features.shape(standing.fid)?, keys, extreme)?;
                    let closer = best.map(|best| Standing { value: Value::Float64(best), ..standing });
                    bounded[index] = Bounded::Feature;
                    queue.push((closer.map_or(standing, |closer| closer.min(standing)), index));
                }
                Bounded::Box(_) | Bounded::Feature => {
                    Entrant::of(&mut worker, standing.fid, extreme)?
                        .into_iter()
                        .for_each(|entrant| leaders.offer(entrant));
                }
            }
        }
        Ok(())
    }
}
