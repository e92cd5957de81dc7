//! Finds the K best features by Hjaltason and Samet's best-first search of the R-tree, with bounds on a raster's or a
//! series' values in place of distances. Only features whose bound could still win are worked out.

use std::collections::BinaryHeap;

use super::VectorSide;
use crate::model::error::Result;
use crate::support::cpu::tuned;
use crate::vector::{NodeId, RtreeNode};

/// What features are ranked by. A higher *score* is better, and of equal scores the lower fid wins.
pub(super) trait Contest {
    /// What it keeps with a bound.
    type Hint: Copy;

    /// Gives `push` a bound on the score of each entry of an R-tree node under which any feature may have one.
    fn bound_entries(&mut self, node: &RtreeNode, push: impl FnMut(usize, i64, Self::Hint)) -> Result<()>;

    /// Looks more closely at a subtree, or at the feature `fid`, if that costs less than opening it.
    fn tighten(&mut self, fid: Option<u32>, hint: Self::Hint) -> Result<Tightened<Self::Hint>>;

    /// Whether this score and fid would be among the K best of the features that have been worked out.
    fn can_win(&self, score: i64, fid: u32) -> bool;

    /// Works a feature out, now or along with later ones.
    fn enter(&mut self, fid: u32, hint: Self::Hint) -> Result<()>;

    /// Works out the features that have been put off.
    fn catch_up(&mut self) -> Result<()>;
}

pub(super) enum Tightened<Hint> {
    /// The bound is as close as it will get.
    NoFurther,
    To(i64, Hint),
    /// Nothing there has a score.
    Out,
}

/// From the top, it has the score, the complement of the lowest fid that may reach it, and an index into the items.
/// That is one number, which is compared without a branch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Queued(i128);

impl Queued {
    fn new(score: i64, fid: u32, item: usize) -> Self {
        Self(i128::from(score) << u64::BITS | i128::from(!fid) << u32::BITS | i128::from(item as u32))
    }

    fn score(self) -> i64 {
        (self.0 >> u64::BITS) as i64
    }

    fn fid(self) -> u32 {
        !((self.0 >> u32::BITS) as u32)
    }

    fn item(self) -> usize {
        self.0 as u32 as usize
    }
}

pub(super) fn search<C: Contest>(vector: &VectorSide, contest: &mut C) -> Result<()> {
    let mut nodes = vector.features();
    let mut queue = BinaryHeap::with_capacity(512);
    // Each is a subtree, or with `None` a feature.
    let mut items: Vec<(Option<NodeId>, C::Hint)> = Vec::with_capacity(512);
    let mut to_open = vector.layer.root().filter(|&root| vector.has_node(root));
    loop {
        if let Some(id) = to_open.take() {
            vector.monitor.check()?;
            tuned!({
                let node = nodes.node(id)?;
                contest.bound_entries(
                    node,
                    #[inline(always)]
                    |entry, score, hint| {
                        let child = (id.height > 0).then(|| node.child(entry));
                        if child.map_or_else(|| vector.keeps(node.fid(entry)), |child| vector.has_node(child)) {
                            queue.push(Queued::new(score, node.fid(entry), items.len()));
                            items.push((child, hint));
                        }
                    },
                )
            })?;
        }
        let Some(next) = queue.pop().filter(|next| contest.can_win(next.score(), next.fid())) else {
            return contest.catch_up();
        };
        let (node, hint) = items[next.item()];
        match contest.tighten(node.is_none().then_some(next.fid()), hint)? {
            Tightened::Out => {}
            Tightened::To(score, hint) => {
                items[next.item()].1 = hint;
                queue.push(Queued::new(score.min(next.score()), next.fid(), next.item()));
            }
            Tightened::NoFurther if node.is_some() => to_open = node,
            Tightened::NoFurther => contest.enter(next.fid(), hint)?,
        }
    }
}
