//! Times the methods on one raster and one layer, turn about, and holds every answer against the engine's.

use std::time::Duration;

use clap::ValueEnum;
use serde_json::{Value, json};

use crate::dataset::{Ends, LayerSet, RasterSet};
use crate::methods::Method;
use crate::worker::{Ask, Worker};
use crate::{Result, name_of};

/// Listing takes far longer than counting.
const LISTED_RANGES: usize = 5;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum QueryKind {
    Top1,
    Top10,
    Top100,
    /// The filter step, over ranges whose ends are uniform between the raster's least and greatest value
    Join,
    /// The same, with ends drawn from the cells' own values, which prune less
    JoinDrawn,
    /// The first ranges of `join-drawn`, with every cell listed as in the paper, and not only counted
    List,
    /// The join on the raster cut down to 16 values, for k2-acc
    JoinClasses,
    /// The join on the raster split at its median, for linear-quadtree
    JoinBinary,
}

impl QueryKind {
    /// The method that it is there for, and how many values the raster is cut down to.
    pub fn few_values(self) -> Option<(Method, u8)> {
        match self {
            Self::JoinClasses => Some((Method::K2Acc, 16)),
            Self::JoinBinary => Some((Method::LinearQuadtree, 2)),
            _ => None,
        }
    }

    /// The queries behind one figure, which is the mean of their best times.
    fn asks(self, raster: &RasterSet, ranges: usize) -> Vec<Ask> {
        let joins = |ends| raster.ranges(ends, ranges).into_iter().map(Ask::Join).collect();
        match self {
            Self::Top1 => vec![Ask::Top(1)],
            Self::Top10 => vec![Ask::Top(10)],
            Self::Top100 => vec![Ask::Top(100)],
            Self::JoinDrawn => joins(Ends::Drawn),
            Self::List => raster.ranges(Ends::Drawn, ranges.min(LISTED_RANGES)).into_iter().map(Ask::List).collect(),
            Self::Join | Self::JoinClasses | Self::JoinBinary => joins(Ends::Uniform),
        }
    }
}

/// How much time a rival gets. The engine, whose answers are the reference, is never stopped.
#[derive(Clone, Copy)]
pub struct Effort {
    pub rounds: usize,
    /// How many ranges a join is the mean of.
    pub ranges: usize,
    /// A query is stopped after this many seconds.
    pub limit: f64,
    /// After this many seconds on one kind of query, a method starts no more of them.
    pub allowance: f64,
}

struct Entrant {
    method: Method,
    worker: Option<Worker>,
    /// The limit at which a top-K was stopped. A larger K takes no less, so it is not tried.
    top_cut_at: Option<f64>,
}

/// A method's results for one kind of query.
#[derive(Clone, Default)]
struct Tally {
    /// For each query answered, from the first.
    best: Vec<f64>,
    spent: f64,
    rounds: usize,
    peak_bytes: u64,
    /// The limit at which a query was stopped.
    cut_at: Option<f64>,
}

pub struct Trial<'a> {
    raster: &'a RasterSet,
    layer: &'a LayerSet,
    entrants: Vec<Entrant>,
    is_cold: bool,
}

impl<'a> Trial<'a> {
    pub fn new(raster: &'a RasterSet, layer: &'a LayerSet) -> Self {
        eprintln!("{} with {}", raster.name, layer.name);
        let entrants = raster.methods.iter().map(|&method| Entrant { method, worker: None, top_cut_at: None });
        Self { raster, layer, entrants: entrants.collect(), is_cold: false }
    }

    /// From now on, every query starts from the disk.
    pub fn go_cold(&mut self) {
        self.entrants.iter_mut().for_each(|entrant| (entrant.worker, entrant.top_cut_at) = (None, None));
        self.is_cold = true;
    }

    /// A row for each method that has this query.
    ///
    /// Peak memory is the process's so far, so queries should come in the order of [`QueryKind`].
    pub fn run(&mut self, query: QueryKind, effort: Effort) -> Result<Vec<Value>> {
        let asks = query.asks(self.raster, effort.ranges);
        let is_top = matches!(asks[0], Ask::Top(_));
        let mut tallies = Vec::new();
        let mut digests = Vec::new();
        for (index, Entrant { method, top_cut_at, .. }) in self.entrants.iter().enumerate() {
            if asks[0].suits(*method) {
                tallies.push((index, Tally { cut_at: top_cut_at.filter(|_| is_top), ..Tally::default() }));
            }
        }
        for _ in 0..effort.rounds {
            for (index, tally) in &mut tallies {
                self.round(*index, &asks, effort, tally, &mut digests)?;
            }
        }
        for (index, tally) in tallies.iter().filter(|(_, tally)| is_top && tally.best.is_empty()) {
            self.entrants[*index].top_cut_at = tally.cut_at;
        }
        let row = |(index, tally): &(usize, Tally)| self.row(self.entrants[*index].method, query, tally, &tallies[0].1);
        tallies.iter().map(row).collect()
    }

    fn round(
        &mut self,
        index: usize,
        asks: &[Ask],
        effort: Effort,
        tally: &mut Tally,
        digests: &mut Vec<(usize, u64)>,
    ) -> Result<()> {
        let Entrant { method, worker: slot, .. } = &mut self.entrants[index];
        let is_rival = *method != Method::K2store;
        // The headline ratios are to the arrays, and `k2-paper` is not warm until its pages are mapped and checked.
        let is_yardstick = !self.is_cold
            && matches!(method, Method::PlainInts | Method::PlainSimd | Method::PlainPyramid | Method::K2Paper);
        let allowance = if is_rival && !is_yardstick { effort.allowance } else { f64::INFINITY };
        // Another round starts only if it can be expected to end within the allowance.
        if tally.cut_at.is_some() || tally.spent + tally.best.iter().sum::<f64>() > allowance {
            return Ok(());
        }
        let mut worker = match slot.take() {
            Some(worker) => worker,
            None => Worker::start(*method, self.raster.folder.path(), self.layer.folder.path(), self.is_cold)?,
        };
        let limit = if is_rival { Duration::from_secs_f64(effort.limit) } else { Duration::MAX };
        for (number, &ask) in asks.iter().enumerate() {
            if number >= tally.best.len() && (tally.rounds > 0 || tally.spent > allowance) {
                break;
            }
            let Some(reply) = worker.ask(ask, limit)? else {
                tally.cut_at = Some(effort.limit);
                return Ok(());
            };
            digests.extend((number == digests.len()).then_some(reply.digest));
            if reply.digest != digests[number] {
                let name = name_of(*method);
                let theirs = reply.digest.0;
                let ours = digests[number].0;
                return Err(
                    format!("the answers to {ask:?} differ: {name} has {theirs} rows, and k2store {ours}").into()
                );
            }
            match tally.best.get_mut(number) {
                Some(best) => *best = best.min(reply.seconds),
                None => tally.best.push(reply.seconds),
            }
            tally.spent += reply.seconds;
            tally.peak_bytes = reply.peak_bytes;
        }
        tally.rounds += 1;
        *slot = Some(worker);
        Ok(())
    }

    /// A method that was cut off is compared on the queries that it answered. With none, its time is a lower bound.
    fn row(&self, method: Method, query: QueryKind, tally: &Tally, ours: &Tally) -> Result<Value> {
        let mean = |times: &[f64]| times.iter().sum::<f64>() / times.len() as f64;
        let answered = tally.best.len();
        let asked = ours.best.len();
        let seconds = tally.cut_at.filter(|_| answered == 0).unwrap_or_else(|| mean(&tally.best));
        let ratio = seconds / mean(&ours.best[..answered.max(1)]);
        let note = match answered {
            0 => "  or more: cut off".into(),
            _ if answered < asked => format!("  cut off after {answered} of {asked}"),
            _ => String::new(),
        };
        let query = name_of(query);
        let name = name_of(method);
        let start = if self.is_cold { "cold" } else { "warm" };
        eprintln!("  {query:<12} {start} {name:<16} {:>12.4} ms {ratio:>10.2}x{note}", seconds * 1e3);
        Ok(json!({
            "query": query,
            "method": name,
            "seconds": seconds,
            "ratio": ratio,
            "cut_off": answered < asked,
            "answered": answered,
            "asked": asked,
            "rounds": tally.rounds,
            "start": start,
            "raster": self.raster.name,
            "cells": self.raster.array.cells.len(),
            "values": self.raster.distinct.len(),
            "layer": self.layer.name,
            "features": self.layer.features,
            "raster_bytes": method.raster_file(self.raster.folder.path()).metadata()?.len(),
            "peak_bytes": (answered > 0).then_some(tally.peak_bytes),
        }))
    }
}
