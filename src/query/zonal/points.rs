//! Zonal statistics of a layer of single points, which need no covering: each has one cell, of weight 1.

use super::notes::{Emptiness, Notes};
use super::statistics::{Listing, among_values};
use super::{Category, Stat, ZonalQuery, ZonalRaster, Zone};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::shape::Vertex;
use crate::query::VectorSide;
use crate::query::sample::{Points, batch_len, cell_in_play, each_batch, look_up};

/// What a raster has at each point of a batch.
struct Keys {
    keys: Vec<i64>,
    is_valid: Vec<bool>,
}

impl<'s> ZonalQuery<'s> {
    /// The layer, if [`run_on_points`](Self::run_on_points) can answer.
    pub(super) fn layer_of_points(&self) -> Option<&VectorSide<'s>> {
        let looks_beyond = self.stats.iter().any(|stat| matches!(stat, Stat::Share | Stat::Outside));
        self.layers.first().filter(|side| side.layer.has_only_points() && self.is_plain() && !looks_beyond)
    }

    pub(super) fn run_on_points(&self, vector: &VectorSide, sink: &mut dyn FnMut(Zone) -> Result<()>) -> Result<()> {
        let notes = Notes::default();
        let mut features = 0;
        each_batch(vector, None, batch_len(self.rasters.len()), &mut |points| {
            self.give_batch(points, &notes, sink)?;
            features += points.fids.len() as u64;
            let done = points.fids.last().map_or(0, |&fid| u64::from(fid) + 1);
            self.monitor.progress("zonal statistics", done, Some(vector.layer.len))
        })?;
        notes.warn(&self.monitor, features, &self.weighings());
        Ok(())
    }

    fn give_batch(&self, points: &Points, notes: &Notes, sink: &mut dyn FnMut(Zone) -> Result<()>) -> Result<()> {
        let found = self.rasters.iter().map(|raster| self.keys_at(raster, &points.positions));
        let found = found.collect::<Result<Vec<_>>>()?;
        let mut values = vec![None; self.stats.len()];
        for (row, (&fid, &point)) in points.fids.iter().zip(&points.positions).enumerate() {
            let mut has_value = false;
            for (raster, found) in self.rasters.iter().zip(&found) {
                let key = found.is_valid[row].then_some(found.keys[row]);
                has_value |= key.is_some();
                for (value, &stat) in values.iter_mut().zip(self.stats) {
                    *value = match key {
                        Some(key) => of_valid_cell(stat, raster, point, key),
                        None => of_no_cell(stat, raster, point),
                    };
                }
                let listed = key.filter(|_| self.listing == Listing::Values);
                let category =
                    listed.map(|key| Category { value: raster.values.keys.value(key), count: 1.0, fraction: 1.0 });
                let categories = category.as_slice();
                sink(Zone { fid: fid.into(), raster: raster.name, values: &values, categories, zone: None })?;
            }
            if !has_value {
                notes.add_empty(self.why_empty(point));
            }
        }
        Ok(())
    }

    fn keys_at(&self, raster: &ZonalRaster, points: &[Vertex]) -> Result<Keys> {
        let mut found = Keys { keys: vec![0; points.len()], is_valid: vec![false; points.len()] };
        let keep = |keys: &[(u32, i64)]| {
            for &(index, key) in keys {
                found.keys[index as usize] = key;
                found.is_valid[index as usize] = true;
            }
        };
        look_up(&raster.side, points.len() as u32, |index| points[index as usize], &self.crew(), Some, keep)?;
        Ok(found)
    }

    fn why_empty(&self, point: Vertex) -> Emptiness {
        if point[0].is_nan() {
            Emptiness::NoGeometry
        } else if self.rasters.iter().any(|raster| cell_in_play(&raster.side.frame, point).is_some()) {
            Emptiness::OnlyNodata
        } else {
            Emptiness::OffRaster
        }
    }
}

#[inline]
fn of_valid_cell(stat: Stat, raster: &ZonalRaster, point: Vertex, key: i64) -> Option<Value> {
    let keys = &raster.values.keys;
    let number = || keys.sum_of_values(keys.number(key), 1.0);
    let centre = || cell_in_play(&raster.side.frame, point).map(|(row, col)| raster.values.grid.centre(row, col));
    Some(match stat {
        Stat::Min | Stat::Max | Stat::Majority | Stat::Minority => keys.value(key),
        Stat::Mean | Stat::Median | Stat::Percentile(_) => among_values(number(), keys.value(key), keys.value(key)),
        Stat::Sum => Value::Float64(number()),
        Stat::Count | Stat::Share => Value::Float64(1.0),
        Stat::Stdev | Stat::Variance | Stat::Nodata | Stat::Outside => Value::Float64(0.0),
        Stat::Variety => Value::Int(1),
        Stat::MinX | Stat::MaxX => Value::Float64(centre()?[0]),
        Stat::MinY | Stat::MaxY => Value::Float64(centre()?[1]),
    })
}

fn of_no_cell(stat: Stat, raster: &ZonalRaster, point: Vertex) -> Option<Value> {
    match stat {
        Stat::Count | Stat::Sum => Some(Value::Float64(0.0)),
        Stat::Nodata => Some(Value::Float64(cell_in_play(&raster.side.frame, point).map_or(0.0, |_| 1.0))),
        Stat::Variety => Some(Value::Int(0)),
        _ => None,
    }
}
