//! Top-K by any statistic: the K features that are best, each at its best step.
//!
//! On a store, a statistic that lies among the values is sought best-first, and features are worked out in batches that
//! grow until no bound is left that could win. Otherwise every feature is worked out.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard};

use super::notes::Told;
use super::outlook::{Closeness, Outlook};
use super::stages::Sweeper;
use super::visits::Candidates;
use super::{Collector, Group, Outlet, Plan, Subject};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::grid::Bounds;
use crate::query::best_first::{self, Contest, Tightened};
use crate::query::partial::{ExtremeCell, Partial, Statistics};
use crate::query::tally::Sheet;
use crate::query::{Extreme, Stat};
use crate::support::locked;
use crate::vector::{Features, RtreeNode};

/// Where more than one feature in this many is wanted, working out all of them is quicker.
const FEWEST_PER_WINNER: u64 = 4;
/// Whole numbers beyond this share their floats with others.
const LARGEST_EXACT: f64 = (1u64 << 53) as f64;

/// A feature at its best slot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entrant {
    pub fid: u32,
    pub slot: u32,
    pub value: Value,
    /// Its best cell, if the statistics ask where that is.
    pub cell: Option<ExtremeCell>,
}

impl Extreme {
    /// The better value is the lesser.
    fn compare(self, value: Value, other: Value) -> Ordering {
        if self == Self::Highest { other.compare(value) } else { value.compare(other) }
    }

    /// The better comes first. Ties go to the lower fid, and then to the earlier slot.
    fn order(self, one: &Entrant, other: &Entrant) -> Ordering {
        self.compare(one.value, other.value).then((one.fid, one.slot).cmp(&(other.fid, other.slot)))
    }

    /// Rises as values get better, though whole numbers that share a float share their score.
    fn score(self, value: Value) -> i64 {
        self.flip(Value::Float64(value.to_f64()).order_key().wrapping_add_signed(i64::MIN) as i64)
    }
}

/// Each feature's best so far.
#[derive(Default)]
struct Bests(HashMap<u32, Entrant>);

impl Bests {
    fn offer(&mut self, entrant: Entrant, extreme: Extreme) {
        let known = self.0.entry(entrant.fid).or_insert(entrant);
        if extreme.order(&entrant, known).is_lt() {
            *known = entrant;
        }
    }

    /// Keeps the best `k`, and gives them in order. One that is dropped comes back if a later step is better.
    fn leaders(&mut self, k: usize, extreme: Extreme) -> Vec<Entrant> {
        let mut leaders: Vec<_> = self.0.values().copied().collect();
        if k < leaders.len() {
            leaders.select_nth_unstable_by(k, |a, b| extreme.order(a, b));
            leaders.truncate(k);
            self.0 = leaders.iter().map(|leader| (leader.fid, *leader)).collect();
        }
        leaders.sort_by(|a, b| extreme.order(a, b));
        leaders
    }
}

struct Ranking<'a> {
    plan: &'a Plan<'a>,
    k: usize,
    extreme: Extreme,
    /// The statistic lies between the least and the greatest value.
    is_bounded: bool,
    /// The last of the leaders, once there are K.
    floor: Option<Entrant>,
    bests: Mutex<Bests>,
}

impl Ranking<'_> {
    fn bests(&self) -> MutexGuard<'_, Bests> {
        locked(&self.bests)
    }
}

impl Outlet for Ranking<'_> {
    fn collector(&self) -> Box<dyn Collector + '_> {
        let request = &self.plan.request;
        Box::new(Judge {
            ranking: self,
            statistics: Statistics::new(&request.stats, request.listing),
            bests: Bests::default(),
        })
    }

    fn is_selective(&self) -> bool {
        self.is_bounded
    }

    /// The best cell of a feature is that of one of its pieces.
    fn judges_pieces(&self) -> bool {
        let is_best_cell = matches!(
            (self.plan.request.stats[0], self.extreme),
            (Stat::Max, Extreme::Highest) | (Stat::Min, Extreme::Lowest)
        );
        is_best_cell && !self.plan.is_pooled
    }
}

/// Keeps the bests of one job.
struct Judge<'a> {
    ranking: &'a Ranking<'a>,
    statistics: Statistics<'a>,
    bests: Bests,
}

impl Judge<'_> {
    fn offer(&mut self, entrant: Entrant) {
        if !entrant.value.to_f64().is_nan() {
            self.bests.offer(entrant, self.ranking.extreme);
        }
    }
}

impl Collector for Judge<'_> {
    fn wants(&mut self, fid: u32, slot: u32, extremes: [Value; 2]) -> bool {
        let Ranking { extreme, floor, .. } = *self.ranking;
        let at_best = Entrant { fid, slot, value: extremes[usize::from(extreme == Extreme::Highest)], cell: None };
        let beats = |other: &Entrant| extreme.order(&at_best, other).is_lt();
        floor.as_ref().is_none_or(beats)
            && self.bests.0.get(&fid).is_none_or(beats)
            && self.ranking.bests().0.get(&fid).is_none_or(beats)
    }

    fn partial(&mut self, Subject { fid, .. }: Subject, slot: u32, partial: &mut Partial) -> Result<()> {
        self.statistics.work_out(partial)?;
        let cell = partial.extreme_cells[usize::from(self.ranking.extreme == Extreme::Highest)].as_deref().copied();
        self.statistics.row.values[0].into_iter().for_each(|value| self.offer(Entrant { fid, slot, value, cell }));
        Ok(())
    }

    fn sheet(&mut self, Subject { fid, .. }: Subject, slots: &[u32], sheet: &Sheet) -> Result<()> {
        let column = &sheet.columns[0];
        let sign = if self.ranking.extreme == Extreme::Highest { 1.0 } else { -1.0 };
        let present = sheet.lanes.clone().filter(|&lane| !column.numbers[lane].is_nan());
        let best = present
            .reduce(|best, lane| if sign * column.numbers[lane] > sign * column.numbers[best] { lane } else { best });
        if let Some((lane, value)) = best.and_then(|lane| Some((lane, column.value(lane)?))) {
            self.offer(Entrant { fid, slot: slots[lane - sheet.lanes.start], value, cell: None });
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        let Ranking { k, extreme, .. } = *self.ranking;
        let mut all = self.ranking.bests();
        self.bests.0.drain().for_each(|(_, entrant)| all.offer(entrant, extreme));
        if all.0.len() / 2 > k.max(1 << 10) {
            all.leaders(k, extreme);
        }
        Ok(())
    }
}

impl Plan<'_> {
    /// The `k` best features by the first statistic, from the best down. There must be one raster or series.
    pub fn rank(&self, k: usize, extreme: Extreme) -> Result<Vec<Entrant>> {
        let sweeper = Sweeper::new(self, "ranking");
        let mut is_bounded = self.request.stats[0].is_among_values();
        for group in self.all_groups() {
            is_bounded = is_bounded && !group.may_have_negative_weights()?;
        }
        let mut ranking = Ranking { plan: self, k, extreme, is_bounded, floor: None, bests: Mutex::default() };
        for group in self.groups.iter().filter(|_| k > 0) {
            let vector = &self.layers[group.layer.unwrap_or(0)];
            // A panel must not rank its piece of a feature that it shares with others.
            let own = group.features.as_ref().map(|features| vector.keeping(features));
            let vector = own.as_ref().unwrap_or(vector);
            let is_searched = is_bounded && group.is_at_hand() && k as u64 <= vector.layer.len / FEWEST_PER_WINNER;
            sweeper.with_outlook(group, is_searched, |outlook| {
                let Some(outlook) = outlook else {
                    return sweeper.sweep(group, Candidates::All, &ranking, &mut || Ok(()));
                };
                let (features, batch) = (vector.features(), Vec::new());
                let ranking = &mut ranking;
                let mut contest =
                    ByStatistic { sweeper: &sweeper, group, outlook, features, ranking, batch, batch_len: k };
                best_first::search(vector, &mut contest)
            })?;
        }
        if k > 0 {
            sweeper.sweep_blends(&ranking)?;
        }
        self.check_signs()?;
        self.warn_of_infinite_weights()?;
        sweeper.notes.warn(self, Told::OfMeasures);
        Ok(ranking.bests().leaders(k, extreme))
    }
}

struct ByStatistic<'a, 'r, 'o> {
    sweeper: &'a Sweeper<'a>,
    group: &'a Group<'a>,
    outlook: &'a mut Outlook<'o>,
    features: Features<'a>,
    ranking: &'a mut Ranking<'r>,
    batch: Vec<(u32, Bounds)>,
    batch_len: usize,
}

impl Contest for ByStatistic<'_, '_, '_> {
    type Hint = (Bounds, Closeness);

    fn bound_entries(&mut self, node: &RtreeNode, mut push: impl FnMut(usize, i64, Self::Hint)) -> Result<()> {
        let extreme = self.ranking.extreme;
        for entry in 0..node.count() {
            if let Some(span) = self.outlook.span(node.bounds(entry))? {
                let score = extreme.score(span[usize::from(extreme == Extreme::Highest)]);
                push(entry, score, (node.bounds(entry), Closeness::ByBox));
            }
        }
        Ok(())
    }

    fn tighten(&mut self, fid: Option<u32>, (bounds, closeness): Self::Hint) -> Result<Tightened<Self::Hint>> {
        let is_mean = self.ranking.plan.request.stats[0] == Stat::Mean;
        let Some(fid) = fid.filter(|_| is_mean && closeness == Closeness::ByBox) else {
            return Ok(Tightened::NoFurther);
        };
        let extreme = self.ranking.extreme;
        let best = self.outlook.best_mean(|| self.features.shape(fid), bounds, extreme)?;
        let closer = |best: f64| Tightened::To(extreme.score(best.into()), (bounds, Closeness::ByShape));
        Ok(best.map_or(Tightened::NoFurther, closer))
    }

    fn can_win(&self, score: i64, fid: u32) -> bool {
        self.ranking.floor.is_none_or(|floor| match score.cmp(&self.ranking.extreme.score(floor.value)) {
            Ordering::Equal => fid < floor.fid || floor.value.to_f64().abs() >= LARGEST_EXACT,
            order => order.is_gt(),
        })
    }

    fn enter(&mut self, fid: u32, (bounds, _): Self::Hint) -> Result<()> {
        self.batch.push((fid, bounds));
        if self.batch.len() >= self.batch_len { self.catch_up() } else { Ok(()) }
    }

    fn catch_up(&mut self) -> Result<()> {
        if self.batch.is_empty() {
            return Ok(());
        }
        // Neighbours share their leaves.
        let frame = &self.group.weighing.frame;
        self.batch.sort_by_cached_key(|&(_, bounds)| {
            let hull = frame.hull(bounds);
            (hull.top >> 6, hull.left)
        });
        self.sweeper.sweep(self.group, Candidates::These(&self.batch), self.ranking, &mut || Ok(()))?;
        self.batch.clear();
        self.batch_len = self.batch_len.saturating_add(self.batch_len.div_ceil(2));
        let Ranking { k, extreme, .. } = *self.ranking;
        let floor = self.ranking.bests().leaders(k, extreme).get(k - 1).copied();
        self.ranking.floor = floor;
        Ok(())
    }
}
