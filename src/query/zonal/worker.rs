//! Works out the rows of one feature after another, on one thread.

use std::collections::{BTreeMap, BTreeSet};

use super::crew::Crew;
use super::notes::{Emptiness, Notes};
use super::statistics::{Listing, Row, Statistics};
use super::tally::Selection;
use super::weights::boxes::{grown, holds, of_window};
use super::weights::{FeatureWeights, Measure, Unit, ZoneIndex};
use super::{Stat, ZonalGrid, ZonalQuery};
use crate::cover::Rule;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::grid::bounds_of;
use crate::model::shape::Shape;
use crate::raster::{Cursor, KeyRange};
use crate::vector::Features;

const FEATURES_BETWEEN_CHECKS: u64 = 16;

/// Takes a zone, if there are zones, and a row. Rows come raster by raster.
pub(super) type Emit<'a> = &'a mut dyn FnMut(Option<Value>, &Row) -> Result<()>;

/// The feature in hand on one grid, which all the rasters on that grid share.
struct OnGrid<'q> {
    grid: &'q ZonalGrid<'q>,
    weights: FeatureWeights<'q>,
    measure: Measure,
    /// Some feature's box reaches past the raster.
    layer_sticks_out: bool,
}

pub(super) struct Worker<'q> {
    query: &'q ZonalQuery<'q>,
    crew: &'q Crew,
    notes: &'q Notes,
    /// One for each of the query's layers, grids and rasters.
    layers: Vec<Features<'q>>,
    grids: Vec<OnGrid<'q>>,
    cursors: Vec<Cursor<'q>>,
    statistics: Statistics<'q>,
    /// The last that was worked out.
    pub row: Row,
    weighed: u64,
    /// `share` or `outside` is asked for, so that what lies off the raster is measured and needs no warning.
    looks_beyond: bool,
    uses_weights: bool,
    /// A feature may be left with no cell because the user said so.
    has_conditions: bool,
}

impl<'q> Worker<'q> {
    pub fn new(query: &'q ZonalQuery<'q>, crew: &'q Crew, notes: &'q Notes) -> Self {
        let on_grid = |grid: &'q ZonalGrid<'q>| {
            let raster = grid.weighing.frame.grid;
            let bounds = query.layers.get(grid.layer).map(|side| raster.cell_space_bounds(side.layer.bounds));
            OnGrid {
                grid,
                weights: FeatureWeights::new(&grid.weighing, query.stats),
                measure: Measure::default(),
                layer_sticks_out: bounds.is_some_and(|bounds| !holds(of_window(raster.window()), bounds)),
            }
        };
        let has_range = query.rasters.iter().any(|raster| raster.values.range != KeyRange::ALL);
        Self {
            query,
            crew,
            notes,
            layers: query.layers.iter().map(|side| side.features()).collect(),
            grids: query.grids.iter().map(on_grid).collect(),
            cursors: query.rasters.iter().map(|raster| raster.side.cursor()).collect(),
            statistics: Statistics::new(query.stats, query.listing),
            row: Row::default(),
            weighed: 0,
            looks_beyond: query.stats.iter().any(|stat| matches!(stat, Stat::Share | Stat::Outside)),
            uses_weights: query.listing != Listing::Nothing || query.stats.iter().any(|stat| stat.uses_weights()),
            has_conditions: has_range || query.grids.iter().any(|grid| grid.weighing.has_conditions()),
        }
    }

    /// Sets [`row`](Self::row) to a feature's on the first raster.
    pub fn first_row(&mut self, fid: u32) -> Result<()> {
        self.weigh(fid, false)?;
        self.tally(0, None)
    }

    /// Gives `emit` all the rows of a feature.
    #[inline]
    pub fn rows(&mut self, fid: u32, emit: Emit) -> Result<()> {
        if self.query.zone_keys.is_some() {
            return self.rows_of_zones(Some(fid), emit);
        }
        self.weigh(fid, !self.looks_beyond)?;
        let mut has_cells = false;
        for raster in 0..self.cursors.len() {
            self.tally(raster, None)?;
            has_cells |= self.row.cells > 0;
            emit(None, &self.row)?;
        }
        if has_cells { Ok(()) } else { self.note_why_empty(fid) }
    }

    /// Takes a feature through the stages on each grid.
    #[inline]
    fn weigh(&mut self, fid: u32, notes_partly_off: bool) -> Result<()> {
        self.weighed += 1;
        if self.weighed.is_multiple_of(FEATURES_BETWEEN_CHECKS) {
            self.crew.check()?;
        }
        let mut is_partly_off = false;
        let mut is_estimate = false;
        let mut is_in_degrees = false;
        for OnGrid { grid, weights, measure, layer_sticks_out } in &mut self.grids {
            let shape = self.layers[grid.layer].shape(fid)?;
            weights.select(shape);
            weights.cut(shape, None)?;
            *measure = weights.measure(shape);
            is_estimate |= measure.is_estimate;
            if !weights.cover.footprint.is_empty() {
                is_partly_off |= notes_partly_off && *layer_sticks_out && weights.is_partly_off(shape);
                is_in_degrees |= self.uses_weights && weights.is_in_degrees();
            }
        }
        self.notes.partly_off.add_if(is_partly_off);
        self.notes.estimated.add_if(is_estimate);
        self.notes.in_degrees.add_if(is_in_degrees);
        Ok(())
    }

    #[inline]
    fn tally(&mut self, index: usize, units: Option<&[Unit]>) -> Result<()> {
        let raster = &self.query.rasters[index];
        let OnGrid { weights, measure, .. } = &mut self.grids[raster.grid];
        let mut selection = Selection {
            side: &raster.side,
            cursor: &mut self.cursors[index],
            weigher: &mut weights.weigher,
            cover: &weights.cover,
            units,
            crew: self.crew,
        };
        self.statistics.of_source(&raster.values, &mut selection, measure, &mut self.row)
    }

    #[cold]
    fn note_why_empty(&mut self, fid: u32) -> Result<()> {
        let mut why = Emptiness::NoGeometry;
        for OnGrid { grid, weights, .. } in &mut self.grids {
            if !weights.cover.footprint.is_empty() {
                why = Emptiness::OnlyNodata;
                break;
            }
            let shape = self.layers[grid.layer].shape(fid)?;
            if shape.vertices.is_empty() {
                continue;
            }
            let min_coverage = grid.weighing.min_coverage;
            let may_be_small = grid.weighing.rule == Rule::Center || min_coverage > 0.0;
            why = why.max(match may_be_small && weights.touches_a_cell(shape) {
                true if min_coverage > 0.0 => return Ok(()),
                true => Emptiness::TooSmall,
                false => Emptiness::OffRaster,
            });
        }
        if !(why == Emptiness::OnlyNodata && self.has_conditions) {
            self.notes.add_empty(why);
        }
        Ok(())
    }

    /// Gives `emit` the rows of each zone that a feature meets. With no feature, they are of every zone.
    pub fn rows_of_zones(&mut self, fid: Option<u32>, emit: Emit) -> Result<()> {
        let mut on_grids = Vec::new();
        let mut keys = BTreeSet::new();
        for index in 0..self.grids.len() {
            let zones = self.find_zones(index, fid)?;
            keys.extend(zones.grounds.keys());
            on_grids.push(zones);
        }
        let first = &mut self.grids[0];
        if fid.is_none() && first.grid.weighing.frame.window == first.grid.weighing.frame.grid.window() {
            keys.extend(first.weights.all_zones()?);
        }
        for key in keys {
            self.crew.check()?;
            for (OnGrid { weights, measure, .. }, zones) in self.grids.iter_mut().zip(&on_grids) {
                let ground = zones.grounds.get(&key).copied().unwrap_or(0.0);
                *measure = weights.measure_zone(&zones.shape, key, ground, self.looks_beyond && zones.sticks_out)?;
                weights.weigher.set_zone(key);
                weights.cut(&zones.shape, Some(zones.units(key)))?;
            }
            for (index, raster) in self.query.rasters.iter().enumerate() {
                self.tally(index, Some(on_grids[raster.grid].units(key)))?;
                emit(self.query.zone_keys.map(|zones| zones.value(key)), &self.row)?;
            }
        }
        Ok(())
    }

    fn find_zones(&mut self, index: usize, fid: Option<u32>) -> Result<Zones> {
        let is_first_grid = index == 0;
        let OnGrid { grid, weights, .. } = &mut self.grids[index];
        let frame = &grid.weighing.frame;
        let shape = match fid {
            Some(fid) => self.layers[grid.layer].shape(fid)?.clone(),
            None => grid.zones_extent.clone(),
        };
        match fid {
            Some(_) => weights.select_all_of(&shape),
            None => weights.select_window(frame.window),
        }
        let mut index = weights.index_zones()?;
        let mut grounds = BTreeMap::new();
        for (&key, units) in &index.0 {
            self.crew.check()?;
            let ground = weights.ground_of_zone(&shape, key, units)?;
            if ground > 0.0 {
                grounds.insert(key, ground);
            }
        }
        if fid.is_some() {
            self.notes.in_degrees.add_if(self.uses_weights && weights.is_in_degrees());
            if grid.weighing.min_coverage > 0.0 {
                weights.select(&shape);
                index = weights.index_zones()?;
            }
            self.notes.partly_off.add_if(!self.looks_beyond && is_first_grid && weights.is_partly_off(&shape));
        }
        let bounds = frame.grid.cell_space_bounds(bounds_of(&shape.vertices));
        // A cell holds none of its last borders.
        let is_in_play = frame.is_rectangular() && holds(of_window(frame.window), grown(bounds, 1e-3));
        let sticks_out = !shape.vertices.is_empty() && !is_in_play;
        Ok(Zones { shape, sticks_out, index, grounds })
    }
}

/// The zones under a feature on one grid.
struct Zones {
    shape: Shape,
    sticks_out: bool,
    index: ZoneIndex,
    /// Of those that the feature meets.
    grounds: BTreeMap<i64, f64>,
}

impl Zones {
    fn units(&self, key: i64) -> &[Unit] {
        self.index.0.get(&key).map_or(&[], Vec::as_slice)
    }
}
