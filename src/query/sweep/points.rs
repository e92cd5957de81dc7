//! A layer of single points on single rasters needs no covering and no sorting of rows: each has one cell, of weight 1.

use super::notes::{Note, Notes, Told};
use super::{Plan, RowSink, Subject, Track};

use crate::cover::Frame;
use crate::model::error::Result;
use crate::model::shape::Vertex;
use crate::query::partial::{ExtremeCell, Listing, Partial, Statistics};
use crate::query::sample::{Interpolation, StackSampler, batch_len, cell_in_play, each_batch};
use crate::query::weights::Measure;
use crate::query::{Stat, VectorSide};
use crate::raster::{KeyMap, KeyRange, Moments};
use crate::support::crew::Crew;

/// What a raster has at each point of a batch.
struct Looked<'a> {
    frame: &'a Frame,
    slot: u32,
    /// Each window of a file has its own.
    key_maps: Vec<KeyMap>,
    /// Each point's key, and which of the maps that is of: 0 where it has no cell.
    keys: Vec<(i64, u32)>,
}

impl<'s> Plan<'s> {
    /// The layer, if [`rows_of_points`](Self::rows_of_points) can answer.
    pub(super) fn layer_of_points(&self) -> Option<&VectorSide<'s>> {
        let request = &self.request;
        let is_plain = !request.looks_beyond()
            && !request.has_range()
            && request.least_share.is_none()
            && !self.is_pooled
            && !self.is_of_mosaic()
            && self.all_groups().all(|group| group.features.is_none())
            && matches!(request.listing, Listing::Nothing | Listing::Values)
            && self.groups.iter().all(|group| {
                let are_rasters = group.tracks.iter().all(|track| track.stack.steps == 1);
                are_rasters && group.weighing.is_plain() && group.sides.is_empty()
            });
        let [layer] = &self.layers[..] else { return None };
        (is_plain && layer.layer.has_only_points()).then_some(layer)
    }

    pub(super) fn rows_of_points(&self, vector: &VectorSide, sink: &mut dyn RowSink) -> Result<()> {
        let crew = self.crew();
        let notes = Notes::new(vector.layer.len);
        let mut tracks = Vec::new();
        for group in &self.groups {
            tracks.extend(group.tracks.iter().map(|track| (&group.weighing.frame, track)));
        }
        tracks.sort_by_key(|(_, track)| track.slots[0]);
        let stats = &self.request.stats;
        let mut statistics = Statistics::new(stats, self.request.listing);
        let needs_histogram =
            self.request.listing == Listing::Values || stats.iter().any(|stat| stat.needs_histogram());
        let needs_place = stats.iter().any(|stat| matches!(stat, Stat::MinX | Stat::MinY | Stat::MaxX | Stat::MaxY));
        let measure = Measure { factor: 1.0, ..Measure::default() };
        each_batch(vector, None, batch_len(tracks.len()), &mut |points| {
            let looked = tracks.iter().map(|&(frame, track)| Looked::up(frame, track, &points.positions, &crew));
            let looked = looked.collect::<Result<Vec<_>>>()?;
            let mut partial = Partial::new(looked[0].key_maps[0], measure);
            for (index, (&fid, &point)) in points.fids.iter().zip(&points.positions).enumerate() {
                let mut note = Note::SEEN | Note::HAS_GEOMETRY.when(!point[0].is_nan());
                for Looked { frame, slot, key_maps, keys } in &looked {
                    let (key, map) = keys[index];
                    partial.reset(key_maps[map as usize], measure);
                    if map > 0 {
                        note = note | Note::HAS_CELLS;
                        set_cell(&mut partial, key, needs_histogram);
                        if needs_place && let Some((row, col)) = cell_in_play(frame, point) {
                            let cell = Some(Box::new(ExtremeCell { row, col, centre: frame.centre(row, col) }));
                            partial.extreme_cells = [cell.clone(), cell];
                        }
                    } else if cell_in_play(frame, point).is_some() {
                        note = note | Note::COVERED;
                        partial.nodata = 1.0;
                    }
                    statistics.work_out(&mut partial)?;
                    sink.row(Subject { fid, zone: None }, *slot, &statistics.row)?;
                }
                notes.set(fid, note);
            }
            let done = points.fids.last().map_or(0, |&fid| u64::from(fid) + 1);
            crew.progress("zonal statistics", done, Some(vector.layer.len))
        })?;
        notes.warn(self, Told::OfEveryFeature);
        Ok(())
    }
}

#[inline(always)]
fn set_cell(partial: &mut Partial, key: i64, needs_histogram: bool) {
    partial.cells = 1;
    partial.ground = 1.0;
    partial.set_moments(
        KeyRange { low: key, high: key },
        Moments { weight: 1.0, sum: partial.keys.number(key), scatter: 0.0 },
    );
    if needs_histogram {
        partial.histogram.held.push((key, 1.0));
    }
}

impl<'a> Looked<'a> {
    fn up(frame: &'a Frame, track: &Track, points: &[Vertex], crew: &Crew) -> Result<Self> {
        let (stack, method) = (track.stack.clone(), Interpolation::Nearest);
        let mut key_maps = vec![KeyMap::plain(stack.value_type)];
        let sampler = StackSampler {
            stack,
            steps: 0..1,
            frame: frame.clone(),
            method,
            bounds: [None; 2],
            reach: None,
            conditions: Vec::new(),
        };
        let mut keys = vec![(0, 0); points.len()];
        sampler.keys_at(points, crew, |key_map, found| {
            key_maps.extend((key_maps.len() == 1 || key_maps.last() != Some(&key_map)).then_some(key_map));
            for (index, key) in found {
                keys[index as usize] = (key, key_maps.len() as u32 - 1);
            }
        })?;
        Ok(Self { frame, slot: track.slots[0], key_maps, keys })
    }
}
