//! A feature's cells at one step of a run, as a list. It serves the statistics that lanes cannot: those that need the
//! values in order, and those whose sums need more care.

use super::shares::ShareCells;
use super::{Source, Tally};
use crate::model::error::Result;
use crate::raster::{KeyRange, Place};
use crate::series::{Numbers, RunLeaf, has_lane};
use crate::support::cpu::{ones, tuned};

/// The cells that take part.
#[derive(Default)]
pub(crate) struct CellList {
    len: usize,
    /// These two only grow, so that adding a cell takes no branch.
    keys: Vec<i64>,
    weights: Vec<f64>,
    /// Each cell's row and column, if they are kept.
    pub places: Vec<(u32, u32)>,
    pub ground: f64,
    /// The weight of the cells that would take part if they were valid.
    pub nodata: f64,
}

/// What a list keeps beside keys and weights.
#[derive(Clone, Copy)]
pub(crate) struct Extras {
    pub places: bool,
    /// The ground and the weight on nodata.
    pub gaps: bool,
}

impl CellList {
    pub fn clear(&mut self) {
        self.len = 0;
        self.places.clear();
        self.ground = 0.0;
        self.nodata = 0.0;
    }

    #[inline(always)]
    pub fn keys(&self) -> &[i64] {
        &self.keys[..self.len]
    }

    #[inline(always)]
    pub fn weights(&self) -> &[f64] {
        &self.weights[..self.len]
    }

    /// Shows `take` the key and the weight of each cell in `range`, in no stated order.
    #[inline(always)]
    pub fn each_in(&self, range: KeyRange, mut take: impl FnMut(i64, f64)) {
        const GROUP: usize = u64::BITS as usize;
        const STREAMS: usize = 4;
        let (low, spread) = (range.low, range.high.abs_diff(range.low));
        let is_in = move |key: i64| key.wrapping_sub(low) as u64 <= spread;
        let (keys, weights) = (self.keys(), self.weights());
        let stream_len = keys.len() / STREAMS;
        let seems_full = stream_len > 0 && (0..STREAMS).all(|stream| is_in(keys[stream * stream_len]));
        tuned!({
            let mut done = 0;
            if seems_full {
                // Neighbours are alike and would wait for each other's bucket, so far cells take turns.
                let streams: [_; STREAMS] = std::array::from_fn(|stream| {
                    (&keys[stream * stream_len..][..stream_len], &weights[stream * stream_len..][..stream_len])
                });
                for at in 0..stream_len {
                    for (keys, weights) in streams {
                        if is_in(keys[at]) {
                            take(keys[at], weights[at]);
                        }
                    }
                }
                done = STREAMS * stream_len;
            }
            // Where few are in range, many are tested at once.
            for (keys, weights) in keys[done..].chunks(GROUP).zip(weights[done..].chunks(GROUP)) {
                let mut wanted = 0;
                for (at, &key) in keys.iter().enumerate() {
                    wanted |= u64::from(is_in(key)) << at;
                }
                for at in ones(wanted) {
                    take(keys[at], weights[at]);
                }
            }
        })
    }

    /// Each cell's key and weight.
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = (i64, f64)> {
        self.keys().iter().copied().zip(self.weights().iter().copied())
    }

    /// Adds what one lane has of some cells of the leaf at `place`. `factors` multiply the weights.
    #[inline(always)]
    pub(super) fn extend(
        &mut self,
        (leaf, place): (&RunLeaf, Place),
        cells: &ShareCells,
        lane: usize,
        factors: Option<&Numbers>,
        extras: Extras,
    ) {
        let count = cells.len;
        if self.keys.len() < self.len + count {
            self.keys.resize(self.len + count, 0);
            self.weights.resize(self.len + count, 0.0);
        }
        let weight = |index: usize| {
            let factor = factors.map_or(1.0, |factors| factors[usize::from(cells.numbers[index])][lane]);
            cells.weights[index] * factor
        };
        let takes_part = |index: usize| has_lane(cells.taking[index], lane);
        let keys = &mut self.keys[self.len..][..count];
        let weights = &mut self.weights[self.len..][..count];
        let own = &cells.own[..count];
        if cells.always_taking >> lane & 1 == 1 {
            leaf.each_key(own, lane, |index, key| keys[index] = key);
            match factors {
                None => weights.copy_from_slice(&cells.weights[..count]),
                Some(_) => weights.iter_mut().enumerate().for_each(|(index, own)| *own = weight(index)),
            }
            self.len += count;
        } else if cells.ever_taking >> lane & 1 == 1 {
            let mut kept = 0;
            leaf.each_key(own, lane, |index, key| {
                keys[kept] = key;
                weights[kept] = weight(index);
                kept += usize::from(takes_part(index));
            });
            self.len += kept;
        }
        if extras.places {
            let kept = (0..count).filter(|&index| takes_part(index));
            let places = kept.map(|index| place.cell(cells.numbers[index].into()));
            self.places.extend(places.map(|(row, col)| (row as u32, col as u32)));
        }
        if extras.gaps {
            for index in 0..count {
                self.ground += if takes_part(index) { cells.grounds[index] } else { 0.0 };
                self.nodata += if has_lane(cells.missing[index], lane) { weight(index) } else { 0.0 };
            }
        }
    }
}

impl Source for &CellList {
    const MOST_SORTED: u64 = 32;

    #[inline(always)]
    fn tally<T: Tally>(&mut self, tally: &mut T) -> Result<()> {
        tally.list(self)
    }
}
