//! Rasters of short decimals with a few *odd cells*, such as a third or an infinity, that no decimal key gives.
//!
//! The file's tree is of decimals and lacks those cells, which the descriptor lists. Queries are lent a tree of
//! float keys that has them all. So one odd cell costs 16 bytes, where float keys would take thrice the room.

use std::collections::HashMap;

use super::cursor::Cursor;
use super::keys::{Coding, KeyMap};
use super::leaf::Leaf;
use super::lent::{Lender, Loan};
use super::mask::Mask;
use super::moments::{Moments, Summary};
use super::node::{Children, LEAF_CELLS, LEAF_SHIFT, LEAF_SIDE, Node, Place};
use super::tree::Tree;
use crate::container::{Container, Decoder, Encoder};
use crate::model::error::Result;
use crate::model::source::RasterSpec;
use crate::succinct::RUN;
use crate::support::cpu::tuned;

/// They are all read when a store is opened.
pub(super) const MOST_ODD_CELLS: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OddCell {
    pub row: u32,
    pub col: u32,
    pub raw: u64,
}

impl OddCell {
    pub(super) fn leaf(&self) -> Place {
        Place::leaf((self.row >> LEAF_SHIFT).into(), (self.col >> LEAF_SHIFT).into())
    }

    pub(super) fn index_in_leaf(&self) -> usize {
        self.row as usize % LEAF_SIDE * LEAF_SIDE + self.col as usize % LEAF_SIDE
    }

    /// `cells` must be sorted.
    pub(super) fn encode_all(cells: &[Self], out: &mut Encoder) {
        out.u32(cells.len() as u32);
        for cell in cells {
            out.u32(cell.row);
            out.u32(cell.col);
            out.u64(cell.raw);
        }
    }

    pub(super) fn decode_all(fields: &mut Decoder, spec: &RasterSpec) -> Option<Vec<Self>> {
        let cells = fields.list(|fields| Some(Self { row: fields.u32()?, col: fields.u32()?, raw: fields.u64()? }))?;
        let is_legal = |cell: &Self| {
            let is_on_raster = u64::from(cell.row) < spec.rows && u64::from(cell.col) < spec.cols;
            is_on_raster && !spec.cell_type.cell_of(cell.raw).to_f64().is_nan()
        };
        let is_in_order = cells.is_sorted_by(|a, b| (a.row, a.col) < (b.row, b.col));
        let holds = spec.cell_type.is_float() && cells.len() <= MOST_ODD_CELLS && cells.iter().all(is_legal);
        (holds && is_in_order).then_some(cells)
    }
}

struct Patched {
    stored: Tree,
    /// Those of the lent tree.
    keys: KeyMap,
    /// Of the odd cells alone, for each node that has any.
    summaries: HashMap<Place, Summary>,
    /// The index and key of each odd cell, by its leaf.
    cells: HashMap<Place, Vec<(usize, i64)>>,
}

impl Tree {
    /// The tree that queries are to see.
    pub fn with_odd_cells(self) -> Self {
        if self.odd_cells.is_empty() {
            return self;
        }
        let patched = Patched::new(self);
        let Self { ref spec, grid, fill, summary, .. } = patched.stored;
        let root = patched.summary(patched.stored.root_place(), summary);
        Self::lent(spec.clone(), grid, patched.keys, fill, root, Box::new(patched))
    }
}

impl Patched {
    fn new(stored: Tree) -> Self {
        let keys = stored.keys.with_coding(Coding::widest_for(stored.spec.cell_type));
        let mut summaries: HashMap<Place, Summary> = HashMap::new();
        let mut cells: HashMap<Place, Vec<_>> = HashMap::new();
        for cell in &stored.odd_cells {
            let key = keys.key(cell.raw).unwrap_or_default();
            cells.entry(cell.leaf()).or_default().push((cell.index_in_leaf(), key));
            let own = Summary::of_keys(&[key], &keys);
            let mut place = cell.leaf();
            while place.step <= stored.root_step {
                let summary = summaries.entry(place).or_default();
                *summary = Summary::of_children(&[*summary, own], &keys);
                place = place.parent();
            }
        }
        Self { stored, keys, summaries, cells }
    }

    fn lent_key(&self, stored_key: i64) -> i64 {
        self.keys.key(self.stored.keys.raw(stored_key)).unwrap_or_default()
    }

    /// A node's summary in the lent tree, from that in the stored one.
    fn summary(&self, place: Place, stored: Summary) -> Summary {
        let mut lent = Summary::default();
        if stored.count > 0 {
            let divisor = self.stored.keys.divisor();
            let Moments { weight, sum, scatter } = stored.moments(&self.stored.keys);
            let moments = Moments { weight, sum: sum / divisor, scatter: scatter / divisor / divisor };
            let extremes = [stored.min, stored.max].map(|key| self.lent_key(key));
            lent = Summary::of_moments(stored.count, extremes, 0.0, moments, &self.keys);
        }
        self.summaries.get(&place).map_or(lent, |&odd| Summary::of_children(&[lent, odd], &self.keys))
    }

    fn odd_cells(&self, leaf: Place) -> &[(usize, i64)] {
        self.cells.get(&leaf).map_or(&[], Vec::as_slice)
    }
}

impl Lender for Patched {
    fn loan<'s>(&'s self, container: &'s Container) -> Box<dyn Loan + 's> {
        Box::new(PatchedLoan { patched: self, stored: Cursor::new(container, &self.stored) })
    }

    fn stored_tree(&self) -> Option<&Tree> {
        Some(&self.stored)
    }
}

struct PatchedLoan<'s> {
    patched: &'s Patched,
    stored: Cursor<'s>,
}

impl Loan for PatchedLoan<'_> {
    fn summary(&mut self, place: Place) -> Result<Summary> {
        let node = self.stored.node(place)?;
        Ok(self.patched.summary(place, self.stored.summary(place, &node, true)?))
    }

    /// Only the few children with odd cells need their totals.
    fn read_children(&mut self, parent: Place, out: &mut Children) -> Result<()> {
        *out = self.stored.children(parent)?.clone();
        for key in out.min.iter_mut().chain(&mut out.max) {
            *key = self.patched.lent_key(*key);
        }
        if self.patched.summaries.contains_key(&parent) {
            for index in (0..RUN).filter(|&index| self.patched.summaries.contains_key(&parent.child(index))) {
                let child = parent.child(index);
                out.set(index, child, &self.summary(child)?);
            }
        }
        Ok(())
    }

    fn read_leaf(&mut self, place: Place, node: &Node, out: &mut Leaf) -> Result<()> {
        out.reset(node);
        if !node.is_branch {
            return Ok(());
        }
        let stored = self.stored.leaf(place)?;
        let patched = self.patched;
        tuned!({
            let raws: [u64; LEAF_CELLS] = std::array::from_fn(|cell| patched.stored.keys.raw(stored.key(cell)));
            let mut keys = [0; LEAF_CELLS];
            patched.keys.keys(&raws, &mut keys);
            for (cell, key) in keys.into_iter().enumerate() {
                out.set_key(cell, key);
            }
        });
        out.valid = stored.valid;
        for &(cell, key) in patched.odd_cells(place) {
            out.valid.insert(cell);
            out.set_key(cell, key);
        }
        Ok(())
    }

    fn exceptions(&mut self, place: Place, visit: &mut dyn FnMut(u64, Mask)) -> Result<()> {
        let mut valid = self.stored.leaf(place)?.valid;
        for &(cell, _) in self.patched.odd_cells(place) {
            valid.insert(cell);
        }
        self.stored.exceptions(place, valid, visit)
    }
}
