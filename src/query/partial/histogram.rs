//! The weight that each key has. What memory cannot hold waits in a temporary file, in sorted runs.

use crate::model::error::Result;
use crate::support::runs::{self, RunFile, SortedRun};

/// The most keys that one thread holds, each with its weight.
pub(crate) const MOST_HELD: usize = if cfg!(test) { 1 << 9 } else { 1 << 20 };

/// A sum that keeps what rounding takes from it, by Neumaier's method.
#[derive(Clone, Copy, Default)]
pub(crate) struct Compensated {
    pub rounded: f64,
    pub lost: f64,
}

impl Compensated {
    #[inline]
    pub fn add(&mut self, term: f64) {
        let sum = self.rounded + term;
        let [larger, smaller] =
            if self.rounded.abs() >= term.abs() { [self.rounded, term] } else { [term, self.rounded] };
        self.lost += (larger - sum) + smaller;
        self.rounded = sum;
    }

    pub fn merge(&mut self, other: Self) {
        self.add(other.rounded);
        self.lost += other.lost;
    }

    #[inline]
    pub fn value(self) -> f64 {
        self.rounded + self.lost
    }

    /// How far this lies above a share of `whole`.
    #[inline]
    pub fn excess_over(self, share: f64, whole: Self) -> f64 {
        (self.rounded - share * whole.rounded) + (self.lost - share * whole.lost)
    }
}

#[derive(Clone, Default)]
pub(crate) struct Histogram {
    /// In any order, and a key may come more than once.
    pub held: Vec<(i64, f64)>,
    /// How many were held when they were last put in order.
    compact_len: usize,
    spilled: Option<Box<Spilled>>,
    /// Its keys are the indexes of bins, and so do not depend on how cells are coded.
    pub is_of_bins: bool,
}

#[derive(Clone, Default)]
struct Spilled {
    runs: Vec<SortedRun>,
    weight: Compensated,
}

impl Histogram {
    /// Empties it, and keeps its memory.
    #[inline]
    pub fn clear(&mut self) {
        self.held.clear();
        self.compact_len = 0;
        self.spilled = None;
    }

    /// Sorts what is held, and joins equal keys.
    pub fn compact(&mut self) {
        if !self.held.is_sorted_by(|a, b| a.0 < b.0) {
            self.held.sort_unstable_by_key(|&(key, _)| key);
            self.held.dedup_by(|later, kept| {
                let is_same = later.0 == kept.0;
                kept.1 += if is_same { later.1 } else { 0.0 };
                is_same
            });
        }
        self.compact_len = self.held.len();
    }

    pub fn merge(&mut self, other: Self) {
        const FEW: usize = 64;
        self.held.extend(other.held);
        if let Some(more) = other.spilled {
            let spilled = self.spilled.get_or_insert_default();
            spilled.runs.extend(more.runs);
            spilled.weight.merge(more.weight);
        }
        if self.held.len() > 2 * self.compact_len + FEW {
            self.compact();
        }
    }

    /// Moves what is held to `file`, if that is more than `most` distinct keys.
    pub fn keep_at_most(&mut self, most: usize, file: impl FnOnce() -> RunFile) -> Result<()> {
        self.compact();
        if self.held.len() <= most {
            return Ok(());
        }
        let spilled = self.spilled.get_or_insert_default();
        spilled.runs.push(file().write(|spool| {
            for &(key, weight) in &self.held {
                spilled.weight.add(weight);
                spool.write([key.to_ne_bytes(), weight.to_ne_bytes()].as_flattened())?;
            }
            Ok(())
        })?);
        self.held.clear();
        self.compact_len = 0;
        Ok(())
    }

    /// The weight of all the keys.
    pub fn total(&self) -> Compensated {
        let mut total = self.spilled.as_ref().map_or_else(Compensated::default, |spilled| spilled.weight);
        self.held.iter().for_each(|&(_, weight)| total.add(weight));
        total
    }

    /// Shows `take` each distinct key in rising order.
    #[inline]
    pub fn ascend(&mut self, mut take: impl FnMut(i64, f64) -> Result<()>) -> Result<()> {
        self.keep_at_most(if self.spilled.is_some() { 0 } else { usize::MAX }, RunFile::default)?;
        let Some(spilled) = &self.spilled else {
            return self.held.iter().try_for_each(|&(key, weight)| take(key, weight));
        };
        let mut pending: Option<(i64, f64)> = None;
        runs::merge(&spilled.runs, |key, reader| {
            let weight: f64 = reader.number()?;
            match &mut pending {
                Some((same, sum)) if *same == key => *sum += weight,
                _ => pending.replace((key, weight)).map_or(Ok(()), |(key, weight)| take(key, weight))?,
            }
            Ok(())
        })?;
        pending.map_or(Ok(()), |(key, weight)| take(key, weight))
    }

    pub(super) fn recode(&mut self, new_key: impl Fn(i64) -> i64) -> Result<()> {
        if self.is_of_bins {
            return Ok(());
        }
        if self.spilled.is_none() {
            self.held.iter_mut().for_each(|(key, _)| *key = new_key(*key));
            return Ok(());
        }
        let file = RunFile::default();
        std::mem::take(self).ascend(|key, weight| {
            self.held.push((new_key(key), weight));
            if self.held.len() > MOST_HELD { self.keep_at_most(0, || file.clone()) } else { Ok(()) }
        })
    }
}
