//! Lists the cells that take part, in row order, each with its weight.

use std::collections::BTreeMap;

use super::ZonalQuery;
use super::notes::Notes;
use super::order::in_tree_order;
use super::outlook::Outlook;
use super::weights::{FeatureWeights, LeafCells, NodeWeight, Unit, Verdict, Visitor, Weighed};
use crate::model::error::Result;
use crate::model::window::Window;
use crate::query::CellRun;
use crate::raster::leaf::Leaf;
use crate::raster::{Cursor, KeyRange, LEAF_SIDE, Mask, Place};
use crate::succinct::RUN;

/// With no feature, the raster is taken this many rows at a time.
const BAND_ROWS: i64 = 256;

/// Takes a run of cells and their weights.
type RunSink<'a> = &'a mut dyn FnMut(CellRun, &[f64]) -> Result<()>;
/// The same, after the feature's fid.
type FeatureSink<'a> = &'a mut dyn FnMut(u64, CellRun, &[f64]) -> Result<()>;

impl ZonalQuery<'_> {
    /// Each feature's cells on the first raster, by fid. `min_share` is as for [`select`](Self::select).
    pub fn list_cells(&self, min_share: Option<f64>, sink: FeatureSink) -> Result<()> {
        let fids = match min_share {
            Some(_) => self.select(min_share)?.iter().map(|feature| feature.fid as u32).collect(),
            None => self.shortlist()?,
        };
        let notes = Notes::default();
        let weighing = &self.grids[0].weighing;
        let mut features = self.layers[0].features();
        let mut weights = FeatureWeights::new(weighing, &[]);
        let mut band = Band::new(self);
        for fid in fids {
            let shape = features.shape(fid)?;
            weights.select(shape);
            weights.cut(shape, None)?;
            band.factor = weights.measure(shape).factor;
            notes.in_degrees.add_if(min_share.is_none() && !weighing.takes_every_part && weights.is_in_degrees());
            self.list_cover(&mut weights, &mut band, &mut |run, weights| sink(fid.into(), run, weights))?;
        }
        notes.warn_of_measures(&self.monitor);
        Ok(())
    }

    /// The fids of the features whose boxes may have cells, in rising order.
    fn shortlist(&self) -> Result<Vec<u32>> {
        let mut outlook = Outlook::new(self);
        let mut keep_box = |bounds| Ok(outlook.keys_within(bounds)?.is_some());
        let mut fids = Vec::new();
        let new_worker = || |fids: &[u32]| Ok(fids.to_vec());
        in_tree_order(&self.layers[0], &self.crew(), "joining", Some(&mut keep_box), new_worker, |found| {
            fids.extend(found);
            Ok(())
        })?;
        fids.sort_unstable();
        Ok(fids)
    }

    /// The first raster's cells, with no feature.
    pub fn search_cells(&self, sink: &mut dyn FnMut(CellRun) -> Result<()>) -> Result<()> {
        let weighing = &self.grids[0].weighing;
        let window = weighing.frame.window;
        let mut weights = FeatureWeights::new(weighing, &[]);
        let mut band = Band::new(self);
        for top in (window.top / BAND_ROWS * BAND_ROWS..window.bottom).step_by(BAND_ROWS as usize) {
            weights.select_window(window.intersection(Window { top, bottom: top + BAND_ROWS, ..window }));
            self.list_cover(&mut weights, &mut band, &mut |run, _| sink(run))?;
        }
        Ok(())
    }

    /// Takes the cover a row of leaves at a time. A whole node is cut up only when its first row is reached.
    fn list_cover(&self, weights: &mut FeatureWeights, band: &mut Band, sink: RunSink) -> Result<()> {
        let FeatureWeights { cover, weigher, .. } = weights;
        let mut by_first_row = BTreeMap::<i64, Vec<Unit>>::new();
        for unit in cover.units() {
            by_first_row.entry(cover.place(unit).window().top).or_default().push(unit);
        }
        let mut leaves = Vec::new();
        while let Some((top, mut units)) = by_first_row.pop_first() {
            self.monitor.check()?;
            leaves.clear();
            while let Some(unit) = units.pop() {
                let place = cover.place(unit);
                if !band.wants(place)? {
                    continue;
                }
                if place.step == 0 {
                    leaves.push(unit);
                } else if weigher.judge(place.window(), true)? != Verdict::Out {
                    for child in (0..RUN).map(|index| place.child(index)) {
                        let own_top = child.window().top;
                        let list = if own_top == top { &mut units } else { by_first_row.entry(own_top).or_default() };
                        list.push(Unit::Whole(child));
                    }
                }
            }
            leaves.sort_unstable_by_key(|&unit| cover.place(unit).col);
            band.len = 0;
            weigher.walk(cover, Some(&leaves), band)?;
            band.give(top, sink)?;
        }
        Ok(())
    }
}

#[derive(Default)]
struct BandLeaf {
    col: i64,
    leaf: Leaf,
    weighed: Weighed,
}

/// One row of leaves, from left to right.
struct Band<'q> {
    cursor: Cursor<'q>,
    range: KeyRange,
    factor: f64,
    /// Those past `len` are kept only for their memory.
    leaves: Vec<BandLeaf>,
    len: usize,
}

impl<'q> Band<'q> {
    fn new(query: &'q ZonalQuery<'q>) -> Self {
        let raster = &query.rasters[0];
        Self { cursor: raster.side.cursor(), range: raster.values.range, factor: 1.0, leaves: Vec::new(), len: 0 }
    }

    fn give(&self, top: i64, sink: RunSink) -> Result<()> {
        for row in 0..LEAF_SIDE {
            for BandLeaf { col, leaf, weighed } in &self.leaves[..self.len] {
                let left = col * LEAF_SIDE as i64;
                let mut cells = u32::from(weighed.cells.0[row]);
                while cells != 0 {
                    let start = cells.trailing_zeros();
                    let end = start + (cells >> start).trailing_ones();
                    cells &= u32::MAX << end;
                    let cols = left + i64::from(start)..left + i64::from(end);
                    let weights = &weighed.weights[row * LEAF_SIDE..][start as usize..end as usize];
                    sink(CellRun::new(self.cursor.tree, leaf, top + row as i64, cols), weights)?;
                }
            }
        }
        Ok(())
    }
}

impl Visitor for Band<'_> {
    fn wants(&mut self, place: Place) -> Result<bool> {
        Ok(self.cursor.node(place)?.meets(self.range))
    }

    fn node(&mut self, _: Place, _: NodeWeight) -> Result<bool> {
        Ok(false)
    }

    fn leaf(&mut self, place: Place, cells: LeafCells) -> Result<()> {
        if self.len == self.leaves.len() {
            self.leaves.push(BandLeaf::default());
        }
        let BandLeaf { col, leaf, weighed } = &mut self.leaves[self.len];
        self.len += 1;
        *col = place.col;
        leaf.clone_from(self.cursor.leaf(place)?);
        weighed.cells = Mask::NONE;
        cells.for_each(leaf.cells_in(self.range), |cell, weight, _| {
            weighed.cells.insert(cell);
            weighed.weights[cell] = weight * self.factor;
        });
        Ok(())
    }
}
