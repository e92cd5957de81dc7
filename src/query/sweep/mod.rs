//! The one engine of every question that weighs cells, sets conditions on them, or reads them from a file.
//!
//! It *sweeps* the values once: slab by slab of steps, and within a slab window by window ([`stages`]). Each feature in
//! a window gets its weights ([`subjects`]), and its cells are tallied into a partial result for each step. Pieces of one
//! feature, and steps of one period, wait to be merged ([`pieces`]). Finished results go to an [`Outlet`], which keeps
//! rows ([`rows`]) or the best features ([`rank`]).
//!
//! The features that lie on several panels of a mixed raster are swept on each, and their results are merged ([`blend`]).
//!
//! A store's raster is one stage, and a store's extremes let whole features be passed over ([`outlook`]).

mod blend;
mod jobs;
mod notes;
mod outlook;
mod pieces;
mod plane_outlook;
mod points;
mod rank;
mod rows;
mod sides;
mod stages;
mod subjects;
#[cfg(test)]
mod tests;
mod tiles;
mod visits;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use self::blend::Blend;
pub(crate) use self::rank::Entrant;
pub(crate) use self::rows::{RowSink, Several, read, read_value, write_value};
pub(crate) use self::sides::{PanelGrid, Side};
pub(crate) use self::tiles::{Half, Mosaic, Written};
use super::partial::{Listing, Partial};
use super::tally::{Sheet, Values};
use super::weights::{Role, Weighing};
use super::{Stat, VectorSide};
use crate::blocks::{Run, Stack};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::fids::FidSet;
use crate::model::monitor::Monitor;
use crate::model::shape::Shape;
use crate::support::crew::Crew;

/// What is to be worked out for each feature.
#[derive(Clone)]
pub(crate) struct Request {
    pub stats: Vec<Stat>,
    pub listing: Listing,
    /// The least and the greatest value to take part.
    pub bounds: [Option<Value>; 2],
    /// Those of any bins.
    pub edges: Vec<Value>,
    /// Set in a join, whose rows are those with cells and with this much of a share. Each starts with its cells, and any
    /// statistic is the share.
    pub least_share: Option<f64>,
}

impl Request {
    pub fn of(stats: Vec<Stat>, listing: Listing) -> Self {
        Self { stats, listing, bounds: [None; 2], edges: Vec::new(), least_share: None }
    }

    /// Whether what lies off the raster is measured, and so needs no warning.
    pub fn looks_beyond(&self) -> bool {
        self.stats.iter().any(|stat| matches!(stat, Stat::Share | Stat::Outside))
    }

    fn has_range(&self) -> bool {
        self.bounds != [None; 2] || !self.edges.is_empty()
    }
}

/// A stack of values, at the moments of its group.
pub(crate) struct Track<'s> {
    pub stack: Stack<'s>,
    /// Its step at the first moment. Each later moment has the next.
    pub first_step: u64,
    /// For each moment, the place of its row among a feature's. Moments with the same *slot* are pooled into one row.
    pub slots: Vec<u32>,
}

/// Tracks that share their grid and their *moments*, and so each feature's weights.
pub(crate) struct Group<'s> {
    /// The stages that need no other raster.
    pub weighing: Weighing<'s>,
    /// Which of the plan's layers is in its CRS. With none, the whole grid stands in for a feature.
    pub layer: Option<usize>,
    pub tracks: Vec<Track<'s>>,
    pub sides: Vec<Side<'s>>,
    /// Around the raster of zones, if it has no layer.
    pub zones_extent: Shape,
    /// By fid, the moments of each feature, if they are not all.
    pub own_moments: Option<Arc<[Range<u32>]>>,
    /// On a panel, those of the layer's features that it takes.
    pub features: Option<Arc<FidSet>>,
    /// In a blend, the grids of its neighbours and its own.
    pub panel_grids: Vec<PanelGrid<'s>>,
}

impl Group<'_> {
    fn moments(&self) -> u32 {
        self.tracks[0].slots.len() as u32
    }

    fn moments_of(&self, fid: u32) -> Range<u32> {
        self.own_moments.as_ref().map_or(0..self.moments(), |own| own[fid as usize].clone())
    }

    fn zones(&self) -> Option<&Side<'_>> {
        self.sides.iter().find(|side| side.role == Role::Zones)
    }

    fn is_at_hand(&self) -> bool {
        self.tracks
            .iter()
            .map(|track| &track.stack)
            .chain(self.sides.iter().map(|side| &side.stack))
            .all(Stack::is_at_hand)
    }
}

pub(crate) struct Plan<'s> {
    /// The same features in each CRS that the values have.
    pub layers: Vec<VectorSide<'s>>,
    pub groups: Vec<Group<'s>>,
    pub blends: Vec<Blend<'s>>,
    pub request: Request,
    /// Some moments share a slot.
    pub is_pooled: bool,
    /// Set where several processes share a mosaic's tiles.
    pub half: Option<Arc<Half>>,
    pub threads: usize,
    pub monitor: Monitor,
}

impl<'s> Plan<'s> {
    /// Those of the blends too.
    pub fn all_groups(&self) -> impl Iterator<Item = &Group<'s>> {
        self.groups.iter().chain(self.blends.iter().flat_map(|blend| &blend.panels).map(|(group, _)| group))
    }

    fn crew(&self) -> Crew {
        Crew::new(self.threads, self.monitor.clone())
    }

    fn values_of(&self, track: &Track, run: &Run) -> Values {
        Values::new(run.keys, &track.stack, run.present, self.request.bounds, &self.request.edges)
    }
}

/// What a row is about: a feature, or its part in one zone. Where there is no layer, the fid is 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Subject {
    pub fid: u32,
    pub zone: Option<Value>,
}

impl Subject {
    /// Rises with the fid, and then with the zone.
    fn order(self) -> u128 {
        u128::from(self.fid) << u64::BITS | u128::from(self.zone.map_or(0, Value::order_key))
    }
}

/// Where finished results go.
trait Outlet: Sync {
    fn collector(&self) -> Box<dyn Collector + '_>;

    /// Whether it has no use for a result with no cell. Its collectors are then asked what they [want](Collector::wants).
    fn is_selective(&self) -> bool;

    /// Whether a feature's piece in one window can be passed over as the whole feature can.
    fn judges_pieces(&self) -> bool {
        false
    }
}

/// Takes what one job finds, on that job's thread.
trait Collector {
    /// Whether a run from this slot on can matter, if a feature's values in it lie between these two.
    fn wants(&mut self, _fid: u32, _slot: u32, _extremes: [Value; 2]) -> bool {
        true
    }

    /// Says whether it takes all that a subject has at one moment of a pooled plan, which is then not pooled.
    fn takes_step(&mut self, _: Subject, _track: usize, _moment: u32, _: &mut Partial) -> Result<bool> {
        Ok(false)
    }

    fn partial(&mut self, subject: Subject, slot: u32, partial: &mut Partial) -> Result<()>;

    /// The statistics at some steps of a run. `slots` has one for each of the sheet's lanes.
    fn sheet(&mut self, subject: Subject, slots: &[u32], sheet: &Sheet) -> Result<()>;

    /// Cells side by side in a row, from `first` on, each with its value and its weight.
    fn cells(
        &mut self,
        _: Subject,
        _slot: u32,
        _first: (u32, u32),
        _: &mut dyn Iterator<Item = (Value, f64)>,
    ) -> Result<()> {
        Ok(())
    }

    /// Hands on what it holds.
    fn finish(&mut self) -> Result<()>;
}
