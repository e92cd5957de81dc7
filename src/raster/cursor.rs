//! One thread's way into a raster: nodes and leaves by position, with the recent ones kept.

use std::sync::atomic::Ordering::Relaxed;

use super::keys::KeyRange;
use super::leaf::Leaf;
use super::lent::{Lender, Loan};
use super::mask::Mask;
use super::moments::Summary;
use super::node::{Children, Node, Place};
use super::slots::Slots;
use super::tree::Tree;
use crate::container::{Container, Reader};
use crate::model::error::Result;
use crate::succinct::RUN;
use crate::support::cpu::{ones, tuned};

const USUAL_RECORD_BYTES: usize = 320;

/// It lives for one query, so nothing decoded carries over to the next.
pub(crate) struct Cursor<'s> {
    pub tree: &'s Tree,
    pub reader: Reader<'s>,
    /// Where the tree is lent, this is read in place of its levels and leaves.
    pub(super) loan: Option<Box<dyn Loan + 's>>,
    /// For each step above the leaves.
    children: Vec<Slots<Children>>,
    leaves: Slots<Leaf>,
    spare_leaf: Leaf,
    nodes_read: u64,
    leaves_decoded: u64,
}

impl<'s> Cursor<'s> {
    pub fn new(container: &'s Container, tree: &'s Tree) -> Self {
        Self::lent(container, tree, tree.lender.as_deref())
    }

    pub(super) fn lent(container: &'s Container, tree: &'s Tree, lender: Option<&'s dyn Lender>) -> Self {
        Self {
            tree,
            reader: container.reader(),
            loan: lender.map(|lender| lender.loan(container)),
            children: (1..=tree.root_step).map(|step| Slots::new(if step == 1 { 5 } else { 4 })).collect(),
            leaves: Slots::new(4),
            spare_leaf: Leaf::default(),
            nodes_read: 0,
            leaves_decoded: 0,
        }
    }

    #[inline(always)]
    pub fn node(&mut self, place: Place) -> Result<Node> {
        if place.step == self.tree.root_step {
            return Ok(self.tree.root());
        }
        Ok(self.children(place.parent())?.get(place.index_in_parent()))
    }

    #[inline(always)]
    pub fn children(&mut self, place: Place) -> Result<&Children> {
        let entry = self.entry(place)?;
        Ok(self.children[place.step as usize - 1].get(entry))
    }

    #[inline(always)]
    fn entry(&mut self, place: Place) -> Result<usize> {
        self.children[place.step as usize - 1].find(place).map_or_else(|| self.read_children(place), Ok)
    }

    #[inline(never)]
    fn read_children(&mut self, place: Place) -> Result<usize> {
        let node = tuned!({ self.node(place) })?;
        self.nodes_read += if node.is_branch { RUN as u64 } else { 0 };
        let shift = Place::shift_of(place.step);
        self.children[place.step as usize - 1].insert(place, |out| match &mut self.loan {
            Some(loan) => loan.read_children(place, out),
            None => self.tree.read_step(&mut self.reader, shift, &node, out),
        })
    }

    #[inline(always)]
    pub fn leaf(&mut self, place: Place) -> Result<&Leaf> {
        let index = match self.leaves.find(place) {
            Some(index) => index,
            None => self.read_leaf(place)?,
        };
        Ok(self.leaves.get(index))
    }

    #[inline(never)]
    fn read_leaf(&mut self, place: Place) -> Result<usize> {
        tuned!({
            let node = self.node(place)?;
            if let Some(loan) = &mut self.loan {
                return self.leaves.insert(place, |out| loan.read_leaf(place, &node, out));
            }
            self.leaves_decoded += u64::from(node.is_branch);
            self.leaves.insert(
                place,
                #[inline(always)]
                |out| self.tree.read_leaf(&mut self.reader, &node, KeyRange::ALL, out, |_| ()),
            )
        })
    }

    /// Shows `sink` the cells in `range` of the `wanted` leaves under `parent`. The leaves are not kept.
    #[inline(always)]
    pub fn cells_in(
        &mut self,
        parent: Place,
        wanted: u16,
        range: KeyRange,
        mut sink: impl FnMut(Place, Mask),
    ) -> Result<()> {
        if wanted == 0 {
            return Ok(());
        }
        if self.loan.is_some() {
            for place in ones(wanted).map(|index| parent.child(index)) {
                sink(place, self.leaf(place)?.cells_in(range));
            }
            return Ok(());
        }
        let entry = self.entry(parent)?;
        let children = self.children[0].get(entry);
        let mut records = [None; RUN];
        // Finding all the records first lets memory fetch them side by side.
        for index in ones(wanted) {
            records[index] = self.tree.leaf_record(&mut self.reader, &children.get(index))?;
            records[index].inspect(|record| self.reader.prefetch::<USUAL_RECORD_BYTES>(record.start));
        }
        for index in ones(wanted) {
            self.tree.decode_leaf(
                &mut self.reader,
                &children.get(index),
                records[index],
                range,
                &mut self.spare_leaf,
                |_| (),
            )?;
            sink(parent.child(index), self.spare_leaf.cells_in(range));
        }
        self.leaves_decoded += u64::from(wanted.count_ones());
        Ok(())
    }

    #[inline(always)]
    pub fn summary(&mut self, place: Place, node: &Node, with_scatter: bool) -> Result<Summary> {
        match &mut self.loan {
            Some(loan) => loan.summary(place),
            None => self.tree.summary(&mut self.reader, place, node, with_scatter),
        }
    }
}

impl Drop for Cursor<'_> {
    fn drop(&mut self) {
        let work = &self.reader.container.work;
        work.raster_nodes.fetch_add(self.nodes_read, Relaxed);
        work.leaves_decoded.fetch_add(self.leaves_decoded, Relaxed);
    }
}
