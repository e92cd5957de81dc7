//! The cells that a shape selects, as one bit for each cell of its box.
//!
//! The outline marks the cells that it passes through, and flags the column at which it enters each row. A running
//! XOR of the flags then fills the inside, 64 cells at a time: the edge flag algorithm of Ackland and Weste.

use super::cut::{ROOM, Stretch};
use super::edges::{Additions, Touches};
use super::paths::Paths;
use super::quad::{LANES, Quad, each_lane};
use super::tiles::{TILE_SHIFT, TILE_SIDE};
use crate::model::grid::whole;
use crate::model::window::Window;
use crate::support::cpu::tuned;

const WORD: i64 = 64;
/// Six megabytes, for 4096 x 4096 cells.
const MOST_WORDS: i64 = 1 << 18;
/// Sweeping this many words costs about as much as listing and sorting one piece of an outline.
const WORDS_PER_PIECE: f64 = 32.0;

/// What the outline has left in 64 cells of a row.
#[derive(Clone, Copy, Default)]
struct Marks {
    crossed: u64,
    flags: u64,
}

/// Words lie in strips, 64 columns wide, from the first corner of the tile that holds the window's own.
#[derive(Default)]
pub(crate) struct Silhouette {
    window: Window,
    top: i64,
    left: i64,
    /// The words in a strip: a whole number of tiles.
    height: usize,
    /// All 0 between shapes.
    marks: Vec<Marks>,
    selected: Vec<[u64; TILE_SIDE]>,
    updates: Option<Box<Updates>>,
}

/// What each piece of a stretch of outline does to its word.
struct Updates {
    /// -1 for a piece that runs on into another word.
    words: [i64; ROOM],
    crossed: [u64; ROOM],
    flags: [u64; ROOM],
}

impl Silhouette {
    /// The cells outside it are not selected.
    pub fn window(&self) -> Window {
        self.window
    }

    /// The selected cells of a tile that meets the window: a word for each row, whose lowest bit is the first column.
    #[inline(always)]
    pub fn tile(&self, row: i64, col: i64) -> [u16; TILE_SIDE] {
        let first_col = (col << TILE_SHIFT) - self.left;
        let words = &self.selected[self.word_at(row << TILE_SHIFT, first_col) / TILE_SIDE];
        let mut rows = [0; TILE_SIDE];
        for (row, word) in rows.iter_mut().zip(words) {
            *row = (word >> (first_col & (WORD - 1))) as u16;
        }
        rows
    }

    /// Whether the tiles that `cells` meet have any selected cell. `cells` must lie in the window.
    #[inline(always)]
    pub fn may_select_any(&self, cells: Window) -> bool {
        let tiles = cells.coarsened(TILE_SHIFT);
        let right = (tiles.right << TILE_SHIFT) - self.left;
        let mut left = (tiles.left << TILE_SHIFT) - self.left;
        while left < right {
            let (end, bits) = run_in_word(left, right);
            let first_tile = self.word_at(tiles.top << TILE_SHIFT, left) / TILE_SIDE;
            let words = self.selected[first_tile..][..tiles.height() as usize].as_flattened();
            if words.iter().fold(0, |any, word| any | word) & bits != 0 {
                return true;
            }
            left = end;
        }
        false
    }

    /// How many cells are selected.
    #[inline(always)]
    pub fn count(&self) -> u64 {
        self.selected.iter().map(|words| words.iter().map(|word| u64::from(word.count_ones())).sum::<u64>()).sum()
    }

    /// Whether a silhouette of `window` is small enough, and not so empty that listing the outline would be quicker.
    pub(super) fn suits(window: Window, paths: &Paths) -> bool {
        let words = window.height().saturating_mul(window.width() / WORD + 1);
        words <= MOST_WORDS && paths.has_pieces(words as f64 / WORDS_PER_PIECE)
    }

    /// `window` must not be empty.
    #[inline(always)]
    pub(super) fn start(&mut self, window: Window) {
        let tiles = window.coarsened(TILE_SHIFT);
        self.window = window;
        self.top = tiles.top << TILE_SHIFT;
        self.left = tiles.left << TILE_SHIFT;
        self.height = tiles.height() as usize * TILE_SIDE;
        // An outline on the window's last border flags the column after it.
        let words = ((window.right - self.left) / WORD + 1) as usize * self.height;
        if self.marks.len() < words {
            self.marks.resize(words, Marks::default());
        }
        self.selected.resize(words / TILE_SIDE, [0; TILE_SIDE]);
    }

    /// `col` counts from the first strip's first column.
    #[inline(always)]
    fn word_at(&self, row: i64, col: i64) -> usize {
        col as usize / WORD as usize * self.height + (row - self.top) as usize
    }

    /// Marks a stretch of a ring that is cut into rows.
    pub(super) fn add_touches(&mut self, stretch: &Stretch) {
        let new_updates = || Box::new(Updates { words: [0; _], crossed: [0; _], flags: [0; _] });
        let mut updates = self.updates.take().unwrap_or_else(new_updates);
        tuned!({ self.find_updates(stretch, &mut updates) });
        let mut marks = &mut self.marks[..];
        for index in 0..stretch.len() {
            if let Some(marks) = marks.get_mut(updates.words[index] as usize) {
                marks.crossed |= updates.crossed[index];
                marks.flags ^= updates.flags[index];
            } else {
                self.add_across_words(stretch, index);
                marks = &mut self.marks;
            }
        }
        self.updates = Some(updates);
    }

    #[inline(always)]
    fn find_updates(&self, stretch: &Stretch, updates: &mut Updates) {
        let Self { window, top, left, height, .. } = *self;
        let word_cols = Quad::all(WORD as f64);
        for first in stretch.quads() {
            let touches = Touches::new(stretch.pieces(first), window);
            let strip = ((touches.left - Quad::all(left as f64)) / word_cols).floor();
            let first_col = Quad::all(left as f64) + strip * word_cols;
            let word = strip * Quad::all(height as f64) + (touches.row - Quad::all(top as f64));
            let word = (touches.right - first_col).is_below(word_cols).choose(word, Quad::all(-1.0));
            let first_bit = bits_at(touches.left - first_col);
            let end_bit = bits_at(touches.right - first_col);
            let entry_bit = bits_at(touches.entry - first_col);
            let crossed = each_lane!(|lane| end_bit[lane].wrapping_sub(first_bit[lane]));
            let flags = each_lane!(|lane| entry_bit[lane] & touches.winds.0[lane]);
            updates.words[first..][..LANES].copy_from_slice(&word.to_integers());
            updates.crossed[first..][..LANES].copy_from_slice(&crossed);
            updates.flags[first..][..LANES].copy_from_slice(&flags);
        }
    }

    #[cold]
    fn add_across_words(&mut self, stretch: &Stretch, index: usize) {
        tuned!({
            let touches = Touches::new(stretch.pieces(index), self.window);
            let row = whole(touches.row.0[0]);
            let right = whole(touches.right.0[0]) - self.left;
            let mut left = whole(touches.left.0[0]) - self.left;
            while left < right {
                let (end, bits) = run_in_word(left, right);
                let word = self.word_at(row, left);
                self.marks[word].crossed |= bits;
                left = end;
            }
            if touches.winds.0[0] != 0 {
                self.add(row, whole(touches.entry.0[0]), 1.0, 1.0);
            }
        });
    }

    /// Fills the inside, and forgets the marks.
    #[inline(always)]
    pub(super) fn sweep(&mut self) {
        let tiles_high = self.height / TILE_SIDE;
        let marks = self.marks.as_chunks_mut::<TILE_SIDE>().0;
        for first_tile in 0..tiles_high {
            // All ones in the rows that are inside where the last strip ended.
            let mut carried = [0; TILE_SIDE];
            let mut cols_left = self.window.right - self.left;
            let mut tile = first_tile;
            while let Some(selected) = self.selected.get_mut(tile) {
                let in_window = if cols_left < WORD { (1 << cols_left) - 1 } else { u64::MAX };
                let marks = std::mem::take(&mut marks[tile]);
                for row in 0..TILE_SIDE {
                    let inside = running_xor(marks[row].flags) ^ carried[row];
                    carried[row] = (inside as i64 >> 63) as u64;
                    selected[row] = (inside | marks[row].crossed) & in_window;
                }
                cols_left -= WORD;
                tile += tiles_high;
            }
        }
    }
}

impl Additions for Silhouette {
    #[inline(always)]
    fn add(&mut self, row: i64, col: i64, _: f64, onward: f64) {
        let col = col - self.left;
        let word = self.word_at(row, col);
        let bit = 1 << (col & (WORD - 1));
        if onward == 0.0 { self.marks[word].crossed |= bit } else { self.marks[word].flags ^= bit }
    }
}

/// For each lane, a word with the bit at that position set.
#[inline(always)]
fn bits_at(positions: Quad) -> [u64; LANES] {
    let positions = positions.to_integers();
    each_lane!(|lane| 1 << (positions[lane] & (WORD - 1)))
}

/// Where the columns `left..right` leave the word that they start in, and their bits in it.
#[inline(always)]
fn run_in_word(left: i64, right: i64) -> (i64, u64) {
    let end = right.min((left | (WORD - 1)) + 1);
    (end, u64::MAX >> (WORD - (end - left)) << (left & (WORD - 1)))
}

/// Each bit becomes the XOR of itself and all lower ones.
#[inline(always)]
fn running_xor(mut bits: u64) -> u64 {
    for shift in [1, 2, 4, 8, 16, 32] {
        bits ^= bits << shift;
    }
    bits
}
