//! A raster whose nodes and leaves are lent by another structure, as a series lends them to each of its steps,
//! and a file to the cells that have been read of it.
//!
//! A [`Cursor`] reads such a tree as it reads any other, so every query works on it.

use std::ops::Deref;

use super::cursor::Cursor;
use super::keys::KeyMap;
use super::leaf::Leaf;
use super::mask::Mask;
use super::moments::{Moments, Summary};
use super::node::{Children, Node, Place};
use super::tree::Tree;
use crate::container::Container;
use crate::model::error::Result;
use crate::succinct::RUN;

pub(crate) trait Lender: Send + Sync {
    fn loan<'s>(&'s self, container: &'s Container) -> Box<dyn Loan + 's>;

    /// `false` where the tree's root is a stand-in, and every loan fails.
    fn is_readable(&self) -> bool {
        true
    }

    /// The tree in the file, where it is one of those that is lent in another form.
    fn stored_tree(&self) -> Option<&Tree> {
        None
    }
}

/// One thread's reading of a [`Lender`].
pub(crate) trait Loan: Send {
    /// Of any place up to the root, on the raster or off it.
    fn summary(&mut self, place: Place) -> Result<Summary>;

    fn read_children(&mut self, parent: Place, out: &mut Children) -> Result<()> {
        *out = Children::default();
        for index in 0..RUN {
            let child = parent.child(index);
            out.set(index, child, &self.summary(child)?);
        }
        Ok(())
    }

    /// `node` is the leaf's own.
    fn read_leaf(&mut self, place: Place, node: &Node, out: &mut Leaf) -> Result<()>;

    /// Shows `visit` the raw value and the cells of each of a leaf's exceptions.
    fn exceptions(&mut self, _place: Place, _visit: &mut dyn FnMut(u64, Mask)) -> Result<()> {
        Ok(())
    }
}

/// A tree with all that reading it takes.
#[derive(Clone, Copy)]
pub(crate) struct TreeRef<'s> {
    pub container: &'s Container,
    pub tree: &'s Tree,
    /// One that lives no longer than a query, in place of the tree's own.
    pub lender: Option<&'s dyn Lender>,
}

impl<'s> TreeRef<'s> {
    pub fn cursor(self) -> Cursor<'s> {
        Cursor::lent(self.container, self.tree, self.lender.or(self.tree.lender.as_deref()))
    }
}

impl Deref for TreeRef<'_> {
    type Target = Tree;

    #[inline]
    fn deref(&self) -> &Tree {
        self.tree
    }
}

impl Tree {
    pub fn is_readable(&self) -> bool {
        self.lender.as_ref().is_none_or(|lender| lender.is_readable())
    }
}

impl Summary {
    /// From the moments of its cells' numbers, whose sum is counted from the number `base`.
    pub(crate) fn of_moments(count: u64, [min, max]: [i64; 2], base: f64, moments: Moments, keys: &KeyMap) -> Self {
        let summary = Self { count, min, max, totals: [0; 2] };
        if min == max {
            return summary;
        }
        if !summary.is_exact(keys) {
            return summary.with_moments(Moments { sum: moments.sum + base * moments.weight, ..moments });
        }
        let sum = (moments.sum + (base - keys.number(min)) * moments.weight).round();
        let squares = (moments.scatter + sum * sum / moments.weight).round();
        Self { totals: [sum as u64, squares as u64], ..summary }
    }
}
