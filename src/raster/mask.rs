//! One bit for each cell of a leaf.

use std::ops::{BitAnd, BitOr, Not};

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::node::{LEAF_SIDE, Place};
use crate::model::window::Window;

/// A word for each row, whose lowest bit is the first column.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C, align(32))]
pub(crate) struct Mask(pub [u16; LEAF_SIDE]);

impl Mask {
    pub const NONE: Self = Self([0; LEAF_SIDE]);
    pub const ALL: Self = Self([u16::MAX; LEAF_SIDE]);

    /// The cells of `leaf` that lie in `window`.
    #[inline(always)]
    pub fn of_window(leaf: Place, window: Window) -> Self {
        let cells = leaf.window();
        let within = |position: i64, first: i64| (position - first).clamp(0, LEAF_SIDE as i64) as u32;
        let cols = !(u32::MAX << within(window.right, cells.left)) & u32::MAX << within(window.left, cells.left);
        let top = within(window.top, cells.top) as i16;
        let bottom = within(window.bottom, cells.top) as i16;
        let mut mask = Self::NONE;
        for (row, word) in (0..).zip(&mut mask.0) {
            *word = if (row >= top) & (row < bottom) { cols as u16 } else { 0 };
        }
        mask
    }

    /// Four rows to a word, the first cell lowest.
    #[inline(always)]
    pub fn words(self) -> [u64; 4] {
        let words: [u64; 4] = zerocopy::transmute!(self);
        if cfg!(target_endian = "little") {
            words
        } else {
            std::array::from_fn(|word| {
                self.0[4 * word..][..4].iter().rev().fold(0, |bits, &row| bits << 16 | u64::from(row))
            })
        }
    }

    #[inline(always)]
    fn combine(mut self, other: Self, operation: impl Fn(u16, u16) -> u16) -> Self {
        for (word, other) in self.0.iter_mut().zip(other.0) {
            *word = operation(*word, other);
        }
        self
    }

    #[inline(always)]
    pub fn count(self) -> u64 {
        let [a, b, c, d] = self.words();
        (a.count_ones() + b.count_ones() + c.count_ones() + d.count_ones()).into()
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        let [a, b, c, d] = self.words();
        a | b | c | d == 0
    }

    /// Cells are numbered row by row.
    #[inline(always)]
    pub fn has(&self, cell: usize) -> bool {
        self.0[cell / LEAF_SIDE % LEAF_SIDE] >> (cell % LEAF_SIDE) & 1 == 1
    }

    #[inline(always)]
    pub fn insert(&mut self, cell: usize) {
        self.insert_if(cell, true);
    }

    #[inline(always)]
    pub fn insert_if(&mut self, cell: usize, holds: bool) {
        self.0[cell / LEAF_SIDE % LEAF_SIDE] |= u16::from(holds) << (cell % LEAF_SIDE);
    }

    #[inline(always)]
    pub fn first(self) -> Option<usize> {
        let words = self.words();
        let index = words.iter().position(|&word| word != 0)?;
        Some(index * 64 + words[index].trailing_zeros() as usize)
    }

    /// The cells that are set, in order.
    #[inline(always)]
    pub fn cells(self) -> impl Iterator<Item = usize> {
        let mut words = self.words();
        let mut index = 0;
        std::iter::from_fn(move || {
            while *words.get(index)? == 0 {
                index += 1;
            }
            let bit = words[index].trailing_zeros() as usize;
            words[index] &= words[index] - 1;
            Some((index * 64 + bit) % (LEAF_SIDE * LEAF_SIDE))
        })
    }

    /// The rows that have any cell set.
    #[inline(always)]
    pub fn rows(self) -> u16 {
        (0..LEAF_SIDE).fold(0, |rows, row| rows | u16::from(self.0[row] != 0) << row)
    }
}

impl BitAnd for Mask {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        self.combine(other, |a, b| a & b)
    }
}

impl BitOr for Mask {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        self.combine(other, |a, b| a | b)
    }
}

impl Not for Mask {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        self.combine(Self::ALL, |a, b| a ^ b)
    }
}
