//! A feature's weights written down, so that they are worked out once and serve every step and every band.

use std::ops::Range;

use super::feature::Measure;
use super::weigher::{Cover, LeafCells, NodeWeight, Unit, Visitor, Weighed, Weigher};
use crate::model::error::Result;
use crate::query::footprint::Part;
use crate::raster::{LEAF_CELLS, Mask, Place};
use crate::succinct::RUN;

/// The cells of one leaf.
struct ListedLeaf {
    full: Mask,
    place: Place,
    parts: Range<u32>,
}

/// Its size follows the feature's outline, but for the cells that each have a weight of their own.
#[derive(Default)]
pub(crate) struct Listed {
    pub measure: Measure,
    /// A cell's weight is a share of its area, and not a length or a point.
    pub is_areal: bool,
    pub cells: u64,
    /// Whole nodes, each with the weight of every cell in it.
    pub nodes: Vec<(Place, f64)>,
    leaves: Vec<ListedLeaf>,
    parts: Vec<Part>,
    /// One for each part; or none, where they are the weights or are not needed.
    grounds: Vec<f64>,
}

/// What a feature has of one leaf.
#[derive(Clone, Copy)]
pub(crate) struct LeafShare<'a> {
    pub place: Place,
    /// The cells whose ground is 1, and whose weight is `each`.
    pub full: Mask,
    pub each: f64,
    pub parts: &'a [Part],
    grounds: &'a [f64],
}

impl LeafShare<'_> {
    /// All of a leaf.
    pub fn whole(place: Place, each: f64) -> Self {
        Self { place, full: Mask::ALL, each, parts: &[], grounds: &[] }
    }

    #[inline(always)]
    pub fn ground_of_part(&self, index: usize) -> f64 {
        self.grounds.get(index).copied().unwrap_or(self.parts[index].weight)
    }
}

impl Listed {
    /// Of some units of a cover, or of all of it.
    pub(in crate::query) fn new(
        weigher: &mut Weigher,
        cover: &Cover,
        units: Option<&[Unit]>,
        measure: Measure,
        with_grounds: bool,
    ) -> Result<Self> {
        let listed = Self { measure, is_areal: cover.is_areal, ..Self::default() };
        let mut writer = Lister { listed, with_grounds: with_grounds && !weigher.is_idle() };
        weigher.walk(cover, units, &mut writer)?;
        let mut listed = writer.listed;
        listed.leaves.shrink_to_fit();
        listed.parts.shrink_to_fit();
        Ok(listed)
    }

    pub fn bytes(&self) -> usize {
        let lists = [size_of_val(&self.nodes[..]), size_of_val(&self.leaves[..]), size_of_val(&self.parts[..])];
        size_of::<Self>() + lists.iter().sum::<usize>() + size_of_val(&self.grounds[..])
    }

    /// Its leaves, but for those under its nodes.
    #[inline(always)]
    pub fn shares(&self) -> impl Iterator<Item = LeafShare<'_>> {
        self.leaves.iter().map(|ListedLeaf { full, place, parts }| {
            let parts = parts.start as usize..parts.end as usize;
            let grounds = self.grounds.get(parts.clone()).unwrap_or_default();
            LeafShare { place: *place, full: *full, each: 1.0, parts: &self.parts[parts], grounds }
        })
    }

    /// Shows `visitor` what the weigher's walk would.
    #[inline(always)]
    pub(in crate::query) fn replay(&self, spare: &mut Weighed, visitor: &mut impl Visitor) -> Result<()> {
        for &(place, each) in &self.nodes {
            replay_node(place, each, spare, visitor)?;
        }
        for share in self.shares() {
            if !visitor.wants(share.place)? {
                continue;
            }
            if share.grounds.is_empty() {
                visitor.leaf(share.place, LeafCells { full: share.full, parts: share.parts, weighed: None })?;
                continue;
            }
            spare.cells = Mask::NONE;
            for (part, &ground) in share.parts.iter().zip(share.grounds) {
                let cell = usize::from(part.cell);
                spare.cells.insert(cell);
                spare.weights[cell] = part.weight;
                spare.grounds[cell] = ground;
            }
            visitor.leaf(share.place, LeafCells { full: share.full, parts: &[], weighed: Some(spare) })?;
        }
        Ok(())
    }
}

fn replay_node(place: Place, each: f64, spare: &mut Weighed, visitor: &mut impl Visitor) -> Result<()> {
    let weight = NodeWeight { total: each * place.window().cells() as f64, each: Some(each) };
    if !visitor.wants(place)? || visitor.node(place, weight)? {
        return Ok(());
    }
    if place.step > 0 {
        return (0..RUN).try_for_each(|index| replay_node(place.child(index), each, spare, visitor));
    }
    if each == 1.0 {
        return visitor.leaf(place, LeafCells { full: Mask::ALL, parts: &[], weighed: None });
    }
    *spare = Weighed { cells: Mask::ALL, weights: [each; LEAF_CELLS], grounds: [1.0; LEAF_CELLS] };
    visitor.leaf(place, LeafCells { full: Mask::NONE, parts: &[], weighed: Some(spare) })
}

struct Lister {
    listed: Listed,
    with_grounds: bool,
}

impl Visitor for Lister {
    fn wants(&mut self, _: Place) -> Result<bool> {
        Ok(true)
    }

    fn node(&mut self, place: Place, weight: NodeWeight) -> Result<bool> {
        if let Some(each) = weight.each {
            self.listed.nodes.push((place, each));
            self.listed.cells += place.window().cells();
        }
        Ok(weight.each.is_some())
    }

    fn leaf(&mut self, place: Place, cells: LeafCells) -> Result<()> {
        let Listed { leaves, parts, grounds, .. } = &mut self.listed;
        let start = parts.len();
        LeafCells { full: Mask::NONE, ..cells }.for_each(Mask::ALL, |cell, weight, ground| {
            parts.push(Part { cell: cell as u8, weight });
            grounds.extend(self.with_grounds.then_some(ground));
        });
        leaves.push(ListedLeaf { full: cells.full, place, parts: start as u32..parts.len() as u32 });
        self.listed.cells += cells.full.count() + (parts.len() - start) as u64;
        Ok(())
    }
}
