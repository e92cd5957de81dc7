//! Reads a stack at the cells and the steps of another: a mask beside the values, or an operand of an expression.

use super::links::{Bundle, Links};
use super::{Blocks, Leaves, Resampling, Run};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::raster::{KeyMap, KeyRange, LEAF_CELLS, LEAF_SIDE, Place};
use crate::series::{LANES, LaneMasks, Lanes, Numbers, RunLeaf, has_lane};
use crate::support::cpu::{ones, tuned};

/// The lanes that one run of the stack supplies.
struct Supplier {
    run: Run,
    /// Those of the reader.
    lanes: u16,
    /// For each of those, the run's own lane.
    sources: Lanes<u8>,
    /// By how much the run's lanes lie ahead, if all lie ahead alike.
    shift: Option<i32>,
    /// For each test, the keys that pass.
    tests: Vec<Vec<KeyRange>>,
}

impl Supplier {
    /// For each cell of a leaf, 16 to a row, a bit for each of the reader's lanes; from one for each of the run's.
    #[inline]
    fn all_moved(&self, mut own: LaneMasks, leaf: &RunLeaf) -> LaneMasks {
        if leaf.cells() < LEAF_CELLS {
            let is_on_grid = |cell: usize| {
                leaf.window
                    .holds(leaf.window.top + (cell / LEAF_SIDE) as i64, leaf.window.left + (cell % LEAF_SIDE) as i64)
            };
            own = std::array::from_fn(|cell| if is_on_grid(cell) { own[leaf.own_number(cell)] } else { 0 });
        }
        let moved = |own: u16| {
            ones(self.lanes).fold(0, |bits, lane| bits | u16::from(has_lane(own, self.sources[lane].into())) << lane)
        };
        match self.shift {
            Some(ahead @ 0..) => own.iter_mut().for_each(|own| *own = *own >> ahead & self.lanes),
            Some(behind) => own.iter_mut().for_each(|own| *own = *own << -behind & self.lanes),
            None => own.iter_mut().for_each(|own| *own = moved(*own)),
        }
        own
    }
}

/// One thread's reader. Its results have a leaf's cells 16 to a row, also where the grid ends within the leaf.
pub(crate) struct Aligned<'a> {
    blocks: &'a dyn Blocks,
    leaves: Leaves<'a>,
    resampling: &'a Resampling,
    suppliers: Vec<Supplier>,
    links: Links<'a>,
    /// The cells of a source's leaf that are wanted, as it numbers them.
    cells: Vec<u8>,
    numbers: Option<Box<Numbers>>,
}

impl<'a> Aligned<'a> {
    pub fn new(blocks: &'a dyn Blocks, resampling: &'a Resampling) -> Self {
        let (suppliers, cells, links) = (Vec::new(), Vec::new(), Links::new(resampling));
        Self { blocks, leaves: Leaves::new(blocks), resampling, suppliers, links, cells, numbers: None }
    }

    /// Gives lanes their steps of the stack, which must have been loaded. The other lanes read as missing.
    pub fn set_steps(&mut self, steps: impl Iterator<Item = (usize, u64)>) {
        self.suppliers.clear();
        for (lane, step) in steps {
            let run = *self.blocks.run_of(step);
            let source = (step - run.first_step) as u8;
            let shift = Some(i32::from(source) - lane as i32);
            if self.suppliers.last().is_none_or(|last| last.run.index != run.index) {
                self.suppliers.push(Supplier { run, lanes: 0, sources: [0; LANES], shift, tests: Vec::new() });
            }
            if let Some(supplier) = self.suppliers.last_mut() {
                supplier.lanes |= 1 << lane;
                supplier.sources[lane] = source;
                supplier.shift = supplier.shift.filter(|_| supplier.shift == shift);
            }
        }
    }

    /// Says which values pass one more test, each range by its least and its greatest. It comes after the steps are set.
    pub fn add_test(&mut self, ranges: &[[Option<Value>; 2]]) {
        for Supplier { run, tests, .. } in &mut self.suppliers {
            tests.push(run.keys.ranges(run.present, ranges));
        }
    }

    /// Shows `take` what encloses the keys of each run: under a node, or with none anywhere. It also has the run's tests.
    pub fn each_extreme(
        &mut self,
        place: Option<Place>,
        mut take: impl FnMut(&KeyMap, Option<KeyRange>, &[Vec<KeyRange>]),
    ) -> Result<()> {
        let place = place.filter(|_| self.resampling.is_identity());
        for Supplier { run, tests, .. } in &self.suppliers {
            take(&run.keys, place.map_or(Ok(run.present), |place| self.leaves.reader.extremes(run, place))?, tests);
        }
        Ok(())
    }

    /// The lanes in which a cell of the stack's own grid passes the first test.
    pub fn passing_at(&mut self, (row, col): (i64, i64)) -> Result<u16> {
        let mut lanes = 0;
        for supplier in self.suppliers.iter().filter(|supplier| !supplier.tests[0].is_empty()) {
            let leaf = self.leaves.get(&supplier.run, Place::leaf_of(row, col))?;
            let cell = RunLeaf::cell_at(leaf.window, row, col);
            let passes = |key: i64| supplier.tests[0].iter().any(|range| range.holds(key, key));
            for lane in ones(supplier.lanes) {
                lanes |= u16::from(leaf.key(cell, supplier.sources[lane].into()).is_some_and(passes)) << lane;
            }
        }
        Ok(lanes)
    }

    /// For each cell of a leaf, the lanes in which it passes a test, or with none is valid.
    pub fn passing(&mut self, test: Option<usize>, place: Place, out: &mut LaneMasks) -> Result<()> {
        out.fill(0);
        let tested = |supplier: &Supplier, leaf: &RunLeaf, cells: &[u8]| {
            let Some(test) = test else { return leaf.valid };
            let mut own = [0; LEAF_CELLS];
            supplier.tests[test].iter().for_each(|&range| leaf.add_lanes_in(range, cells, &mut own));
            own
        };
        let mut is_linked = false;
        for supplier in
            self.suppliers.iter().filter(|supplier| test.is_none_or(|test| !supplier.tests[test].is_empty()))
        {
            if self.resampling.is_identity() {
                let leaf = self.leaves.get(&supplier.run, place)?;
                let own = supplier.all_moved(tested(supplier, leaf, &RunLeaf::ALL_CELLS[..leaf.cells()]), leaf);
                out.iter_mut().zip(own).for_each(|(out, own)| *out |= own);
                continue;
            }
            if !std::mem::replace(&mut is_linked, true) {
                self.links.set(place);
            }
            for (bundle, links) in self.links.bundles() {
                let leaf = self.leaves.get(&supplier.run, bundle.leaf)?;
                list_sources(bundle, leaf, &mut self.cells);
                let own = supplier.all_moved(tested(supplier, leaf, &self.cells), leaf);
                links.iter().for_each(|link| out[usize::from(link.target)] |= own[usize::from(link.source)]);
            }
        }
        Ok(())
    }

    /// For each cell of a leaf, its value in each lane after scale and offset, or NaN where it has none.
    pub fn values(&mut self, place: Place, out: &mut Numbers) -> Result<()> {
        if let [Supplier { run, shift: Some(0), .. }] = &self.suppliers[..]
            && self.resampling.is_identity()
        {
            let leaf = self.leaves.get(run, place)?;
            if leaf.cells() == LEAF_CELLS {
                leaf.numbers(&RunLeaf::ALL_CELLS, out);
                run.keys.turn_into_values(out.as_flattened_mut());
                return Ok(());
            }
        }
        out.fill([f64::NAN; LANES]);
        self.links.set(place);
        let numbers = self.numbers.get_or_insert_with(|| Box::new([[0.0; LANES]; LEAF_CELLS]));
        for supplier in self.suppliers.iter().filter(|supplier| supplier.run.present.is_some()) {
            let is_only = self.suppliers.len() == 1;
            for (bundle, links) in self.links.bundles() {
                let leaf = self.leaves.get(&supplier.run, bundle.leaf)?;
                list_sources(bundle, leaf, &mut self.cells);

                leaf.numbers(&self.cells, numbers);
                tuned!({
                    for &cell in &self.cells {
                        supplier.run.keys.turn_into_values_inline(&mut numbers[usize::from(cell)]);
                    }
                    for link in links {
                        let source = &numbers[leaf.own_number(link.source.into())];
                        let target = &mut out[usize::from(link.target)];
                        if is_only && supplier.shift == Some(0) {
                            *target = *source;
                            continue;
                        }
                        for lane in ones(supplier.lanes) {
                            target[lane % LANES] = source[usize::from(supplier.sources[lane % LANES]) % LANES];
                        }
                    }
                });
            }
        }
        Ok(())
    }
}

/// Replaces `cells` with the sources of a bundle, as its leaf numbers them.
fn list_sources(bundle: &Bundle, leaf: &RunLeaf, cells: &mut Vec<u8>) {
    cells.clear();
    cells.extend(bundle.sources.cells().map(|cell| leaf.own_number(cell) as u8));
}
