//! Boxes in arrays of any number of dimensions: cutting arrays into chunks, and copying cells between them.

use std::ops::Range;

use zerocopy::IntoBytes;

use crate::model::cells::{Cells, with_cells};

/// Where one dimension is cut into chunks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Cuts {
    Every(u64),
    /// The start of each chunk. The last runs to the dimension's end.
    At(Vec<u64>),
}

impl Cuts {
    pub fn of_lengths(lengths: &[u64]) -> Self {
        let lengths: Vec<u64> = lengths.iter().copied().filter(|&len| len > 0).collect();
        let Some((&last, others)) = lengths.split_last() else { return Self::Every(1) };
        if last <= lengths[0] && others.iter().all(|&len| len == lengths[0]) {
            return Self::Every(lengths[0]);
        }
        let mut starts = vec![0u64];
        for &len in others {
            starts.push(starts[starts.len() - 1].saturating_add(len));
        }
        Self::At(starts)
    }

    fn chunk_of(&self, index: u64) -> u64 {
        match self {
            Self::Every(len) => index / len,
            Self::At(starts) => starts.partition_point(|&start| start <= index) as u64 - 1,
        }
    }

    /// The chunks that a range meets. It must not be empty.
    pub fn chunks_of(&self, range: &Range<u64>) -> Range<u64> {
        self.chunk_of(range.start)..self.chunk_of(range.end - 1) + 1
    }

    /// What a chunk holds of a dimension of this length.
    pub fn span(&self, chunk: u64, len: u64) -> Range<u64> {
        let start = |chunk: u64| match self {
            Self::Every(each) => chunk.saturating_mul(*each).min(len),
            Self::At(starts) => starts.get(chunk as usize).map_or(len, |&start| start.min(len)),
        };
        start(chunk)..start(chunk + 1)
    }

    /// The length of most chunks. Slicing an array leaves its first chunk short.
    pub fn usual_len(&self, len: u64) -> u64 {
        length(&self.span(0, len)).max(length(&self.span(1, len)))
    }

    /// With each `count` chunks made one.
    pub fn merged(&self, count: u64) -> Self {
        match self {
            Self::Every(len) => Self::Every(len.saturating_mul(count)),
            Self::At(starts) => Self::At(starts.iter().copied().step_by(count as usize).collect()),
        }
    }
}

pub(crate) fn length(range: &Range<u64>) -> u64 {
    range.end - range.start
}

pub(crate) fn product(lengths: impl IntoIterator<Item = u64>) -> u64 {
    lengths.into_iter().fold(1, u64::saturating_mul)
}

pub(crate) fn volume(slab: &[Range<u64>]) -> u64 {
    product(slab.iter().map(length))
}

pub(crate) fn whole(shape: &[u64]) -> Vec<Range<u64>> {
    shape.iter().map(|&len| 0..len).collect()
}

pub(crate) fn intersection(a: &[Range<u64>], b: &[Range<u64>]) -> Vec<Range<u64>> {
    a.iter().zip(b).map(|(a, b)| a.start.max(b.start)..a.end.min(b.end)).collect()
}

/// Every place in a box. The last dimension runs fastest.
pub(crate) fn places(slab: &[Range<u64>]) -> impl Iterator<Item = Vec<u64>> {
    (0..volume(slab)).map(|number| place_of(number, slab))
}

/// The place that has this number among those of a box.
pub(crate) fn place_of(mut number: u64, slab: &[Range<u64>]) -> Vec<u64> {
    let mut place = vec![0; slab.len()];
    for (index, range) in place.iter_mut().zip(slab).rev() {
        *index = range.start + number % length(range);
        number /= length(range);
    }
    place
}

pub(crate) fn bytes(cells: &Cells) -> &[u8] {
    with_cells!(cells, cells => cells.as_bytes())
}

pub(crate) fn bytes_mut(cells: &mut Cells) -> &mut [u8] {
    with_cells!(cells, cells => cells.as_mut_bytes())
}

/// Changes the byte order of numbers that have this size.
pub(crate) fn reverse_words(size: usize, bytes: &mut [u8]) {
    fn reverse<const SIZE: usize>(bytes: &mut [u8]) {
        bytes.as_chunks_mut::<SIZE>().0.iter_mut().for_each(|word| word.reverse());
    }
    match size {
        2 => reverse::<2>(bytes),
        4 => reverse::<4>(bytes),
        8 => reverse::<8>(bytes),
        _ => {}
    }
}

/// Where the places of an array lie among the cells of a buffer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Strides {
    /// Where place 0, 0, ... would lie. It may be far off the buffer, so sums wrap.
    origin: i64,
    each: Vec<i64>,
}

impl Strides {
    /// For a buffer that holds this box, with the last dimension running fastest.
    pub fn of(slab: &[Range<u64>]) -> Self {
        Self::in_order(slab, 0..slab.len())
    }

    /// For a buffer that holds this box, with its dimensions from the slowest to the fastest in `order`.
    pub fn in_order(slab: &[Range<u64>], order: impl DoubleEndedIterator<Item = usize>) -> Self {
        let mut strides = Self { origin: 0, each: vec![0; slab.len()] };
        let mut stride = 1;
        for dim in order.rev() {
            strides.each[dim] = stride;
            strides.origin = strides.origin.wrapping_sub((slab[dim].start as i64).wrapping_mul(stride));
            stride *= length(&slab[dim]) as i64;
        }
        strides
    }

    /// With the part `range` of one dimension running backwards.
    pub fn reversed(mut self, dim: usize, range: &Range<u64>) -> Self {
        let ends = (range.start + range.end - 1) as i64;
        self.origin = self.origin.wrapping_add(ends.wrapping_mul(self.each[dim]));
        self.each[dim] = -self.each[dim];
        self
    }

    /// Where a box's first cell lies.
    pub fn start(&self, slab: &[Range<u64>]) -> i64 {
        let mut start = self.origin;
        for (range, stride) in slab.iter().zip(&self.each) {
            start = start.wrapping_add((range.start as i64).wrapping_mul(*stride));
        }
        start
    }
}

/// One loop of a copy.
struct Walk {
    len: i64,
    from_stride: i64,
    to_stride: i64,
}

/// Copies the cells of a box, of `size` bytes each, from one buffer to another.
pub(crate) fn copy(slab: &[Range<u64>], size: usize, from: (&[u8], &Strides), to: (&mut [u8], &Strides)) {
    let (from, from_strides) = from;
    let (to, to_strides) = to;
    let mut walks = Vec::with_capacity(slab.len());
    for (dim, range) in slab.iter().enumerate().filter(|(_, range)| length(range) != 1) {
        let len = length(range) as i64;
        walks.push(Walk { len, from_stride: from_strides.each[dim], to_stride: to_strides.each[dim] });
    }
    // Writes in order are the cheaper ones.
    walks.sort_by_key(|walk| -walk.to_stride.abs());
    let from_at = from_strides.start(slab);
    let to_at = to_strides.start(slab);
    match size {
        1 => copy_cells(&walks, from, from_at, to, to_at),
        2 => copy_cells::<[u8; 2]>(&walks, from.as_chunks().0, from_at, to.as_chunks_mut().0, to_at),
        4 => copy_cells::<[u8; 4]>(&walks, from.as_chunks().0, from_at, to.as_chunks_mut().0, to_at),
        _ => copy_cells::<[u8; 8]>(&walks, from.as_chunks().0, from_at, to.as_chunks_mut().0, to_at),
    }
}

fn copy_cells<T: Copy>(walks: &[Walk], from: &[T], from_at: i64, to: &mut [T], to_at: i64) {
    match *walks {
        [] => to[to_at as usize] = from[from_at as usize],
        [Walk { len, from_stride: 1, to_stride: 1 }] => {
            to[to_at as usize..][..len as usize].copy_from_slice(&from[from_at as usize..][..len as usize]);
        }
        [Walk { len, from_stride, to_stride }] => {
            for index in 0..len {
                to[(to_at + index * to_stride) as usize] = from[(from_at + index * from_stride) as usize];
            }
        }
        [Walk { len, from_stride, to_stride }, ..] => {
            for index in 0..len {
                copy_cells(&walks[1..], from, from_at + index * from_stride, to, to_at + index * to_stride);
            }
        }
    }
}

/// A slab of an array that has this shape.
pub(crate) fn cut_out(cells: &Cells, shape: &[u64], slab: &[Range<u64>]) -> Cells {
    let mut part = Cells::zeroed(cells.cell_type(), volume(slab) as usize);
    let from = (bytes(cells), &Strides::of(&whole(shape)));
    copy(slab, cells.cell_type().bytes(), from, (bytes_mut(&mut part), &Strides::of(slab)));
    part
}
