//! Sorts points by the leaf that holds them, in linear time.
//!
//! One counting sort deals them into squares of the raster. Each square is then sorted by itself, in the processor's
//! cache and on any thread, into the Z order in which its leaves lie in the file.

use crate::model::error::Result;
use crate::query::RasterSide;
use crate::raster::{LEAF_SHIFT, LEAF_SIDE, Place};
use crate::support::crew::Crew;
use crate::support::pipeline;

/// A pass of the radix sort takes this many bits of the row and as many of the column.
const DIGIT_BITS: u32 = 4;
const DIGITS: usize = 1 << (2 * DIGIT_BITS);
/// Dealing into more squares than this at once would miss the cache at every point.
const MOST_SQUARES: i64 = 4096;
/// Fewer visits than this are sorted by comparison.
const FEW: usize = 48;
const VISITS_PER_JOB: usize = 4096;

/// The position in Z order of each row and column of a digit.
const Z_ORDER: [u8; DIGITS] = {
    let mut order = [0; DIGITS];
    let mut digit = 0;
    while digit < DIGITS {
        let mut bit = 0;
        while bit < DIGIT_BITS {
            let row_bit = digit >> (DIGIT_BITS + bit) & 1;
            let col_bit = digit >> bit & 1;
            order[digit] |= ((2 * row_bit + col_bit) << (2 * bit)) as u8;
            bit += 1;
        }
        digit += 1;
    }
    order
};

/// A point, with the low bits of its cell's row and column.
#[derive(Clone, Copy, Default)]
pub(super) struct Visit {
    pub index: u32,
    row: u16,
    col: u16,
}

impl Visit {
    /// Its cell within its leaf.
    #[inline]
    pub fn cell(self) -> usize {
        usize::from(self.row) % LEAF_SIDE * LEAF_SIDE + usize::from(self.col) % LEAF_SIDE
    }

    #[inline]
    fn shares_leaf_with(&self, other: &Self) -> bool {
        ((self.row ^ other.row) | (self.col ^ other.col)) >> LEAF_SHIFT == 0
    }

    #[inline]
    fn digit(self, shift: u32) -> usize {
        let bits = |position: u16| usize::from(position >> shift) % (1 << DIGIT_BITS);
        Z_ORDER[bits(self.row) << DIGIT_BITS | bits(self.col)].into()
    }
}

/// Sorted visits, all in one square.
pub(super) struct Job<'v> {
    /// The bits of their rows and columns that visits have no room for.
    high_row: i64,
    high_col: i64,
    visits: &'v [Visit],
}

impl Job<'_> {
    pub fn len(&self) -> usize {
        self.visits.len()
    }

    /// Each leaf with its visits.
    pub fn leaves(&self) -> impl Iterator<Item = (Place, &[Visit])> {
        self.visits.chunk_by(Visit::shares_leaf_with).map(|visits| {
            let row = self.high_row | i64::from(visits[0].row);
            let col = self.high_col | i64::from(visits[0].col);
            (Place::leaf(row >> LEAF_SHIFT, col >> LEAF_SHIFT), visits)
        })
    }
}

/// The raster, cut into squares.
#[derive(Clone, Copy)]
struct Squares {
    /// The base-2 logarithm of their side.
    shift: u32,
    down: i64,
    across: i64,
}

impl Squares {
    fn new(rows: i64, cols: i64) -> Self {
        let of_shift = |shift| Self { shift, down: ((rows - 1) >> shift) + 1, across: ((cols - 1) >> shift) + 1 };
        let mut squares = of_shift(LEAF_SHIFT + DIGIT_BITS);
        while squares.down * squares.across > MOST_SQUARES && squares.shift < u16::BITS {
            squares = of_shift(squares.shift + DIGIT_BITS);
        }
        squares
    }

    #[inline]
    fn index_of(self, (row, col): (i64, i64)) -> usize {
        ((row >> self.shift) * self.across + (col >> self.shift)) as usize
    }

    fn job(self, index: usize, visits: &[Visit]) -> Job<'_> {
        let high = |position: i64| position << self.shift & !i64::from(u16::MAX);
        Job { high_row: high(index as i64 / self.across), high_col: high(index as i64 % self.across), visits }
    }
}

/// Gives workers the points of `0..len` that have a `cell`, which must be on the raster, and `consume` their results.
pub(super) fn in_leaf_order<Output: Send, Worker: FnMut(Job) -> Result<Output>>(
    side: &RasterSide,
    len: u32,
    cell: impl Fn(u32) -> Option<(i64, i64)>,
    crew: &Crew,
    new_worker: impl Fn() -> Worker + Sync,
    mut consume: impl FnMut(Output),
) -> Result<()> {
    let squares = Squares::new(side.tree.grid.rows, side.tree.grid.cols);
    let (mut visits, ends) = deal(squares, len, cell);
    let threads = crew.threads.min(visits.len().div_ceil(VISITS_PER_JOB));
    let new_sorter = || {
        let mut worker = new_worker();
        let mut spare = Vec::new();
        move |run: Vec<(usize, &mut [Visit])>| {
            let mut outputs = Vec::new();
            for (square, visits) in run {
                sort(visits, squares.shift, &mut spare);
                outputs.push(worker(squares.job(square, visits))?);
            }
            Ok(outputs)
        }
    };
    let consume_all = |outputs: Vec<Output>| {
        outputs.into_iter().for_each(&mut consume);
        crew.check()
    };
    pipeline::run(threads, new_sorter, consume_all, |submit| {
        let mut rest = &mut visits[..];
        let mut run = Vec::new();
        let mut run_start = 0;
        let mut start = 0;
        for (square, end) in ends.into_iter().map(|end| end as usize).enumerate() {
            run.extend(rest.split_off_mut(..end - start).filter(|own| !own.is_empty()).map(|own| (square, own)));
            start = end;
            if end - run_start >= VISITS_PER_JOB {
                submit(std::mem::take(&mut run))?;
                run_start = end;
            }
        }
        submit(run)
    })
}

/// The visits square by square, and where each square's end. Working a cell out twice costs less than keeping it.
fn deal(squares: Squares, len: u32, cell: impl Fn(u32) -> Option<(i64, i64)>) -> (Vec<Visit>, Vec<u32>) {
    let mut next = vec![0; (squares.down * squares.across) as usize];
    for index in 0..len {
        if let Some(cell) = cell(index) {
            next[squares.index_of(cell)] += 1;
        }
    }
    let total = counts_to_starts(&mut next);
    let mut visits = vec![Visit::default(); total as usize];
    for index in 0..len {
        if let Some((row, col)) = cell(index) {
            let next = &mut next[squares.index_of((row, col))];
            visits[*next as usize] = Visit { index, row: row as u16, col: col as u16 };
            *next += 1;
        }
    }
    (visits, next)
}

/// A prefix sum, whose total is returned.
fn counts_to_starts(counts: &mut [u32]) -> u32 {
    let mut total = 0;
    for count in counts {
        let start = total;
        total += *count;
        *count = start;
    }
    total
}

/// Sorts the visits of a square of side `1 << side_shift` by leaf, lowest digit first.
fn sort(visits: &mut [Visit], side_shift: u32, spare: &mut Vec<Visit>) {
    let shifts = (LEAF_SHIFT..side_shift).step_by(DIGIT_BITS as usize);
    if visits.len() < FEW {
        let key = |visit: &Visit| shifts.clone().rev().fold(0, |key, shift| key * DIGITS + visit.digit(shift));
        return visits.sort_unstable_by_key(key);
    }
    for shift in shifts {
        let mut next = [0; DIGITS];
        for visit in &*visits {
            next[visit.digit(shift)] += 1;
        }
        counts_to_starts(&mut next);
        spare.clear();
        spare.extend_from_slice(visits);
        for &visit in &*spare {
            let next = &mut next[visit.digit(shift)];
            visits[*next as usize] = visit;
            *next += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn every_point_is_met_in_its_leaf_and_every_leaf_once(
            side in prop::sample::select(vec![300i64, 20_000, 900_000]),
            spread in prop::sample::select(vec![70i64, 1 << 20]),
            draws in prop::collection::vec((0..1i64 << 20, 0..1i64 << 20), 0..300),
        ) {
            let cells: Vec<_> = draws.iter().map(|(row, col)| ((65_500 + row % spread) % side, col % spread % side)).collect();
            let squares = Squares::new(side, side);
            let (mut visits, ends) = deal(squares, cells.len() as u32, |index| Some(cells[index as usize]));
            let mut met = vec![None; cells.len()];
            let mut leaves = HashSet::new();
            let mut start = 0;
            for (square, end) in ends.into_iter().enumerate() {
                let own = &mut visits[start..end as usize];
                start = end as usize;
                sort(own, squares.shift, &mut Vec::new());
                for (place, visits) in squares.job(square, own).leaves() {
                    assert!(leaves.insert(place.tag()));
                    visits.iter().for_each(|visit| met[visit.index as usize] = Some(place.cell(visit.cell())));
                }
            }
            assert_eq!(met, cells.into_iter().map(Some).collect::<Vec<_>>());
        }
    }
}
