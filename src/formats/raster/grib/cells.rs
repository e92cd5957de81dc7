//! Reads boxes of a variable's cells, north up, from the fields that hold them.

use std::collections::HashMap;
use std::ops::Range;

use super::field::{Stored, Unread};
use super::files::{File, Files};
use super::packing::Float;
use crate::formats::cf::boxes::{self, Strides, length};
use crate::model::error::Result;
use crate::support::pipeline::{self, share_of_threads};

/// A thread takes at least this many cells of whole fields at a time.
const JOB_CELLS: u64 = 1 << 16;
/// How many fields of a remote file are asked for at once.
pub(super) const DISTANT_AT_ONCE: usize = 16;

/// A field, by its file and its place there.
pub(super) type Located = (usize, Stored);

/// The cells of one time and level.
pub(super) struct FieldCells {
    pub field: Located,
    /// A field to take from it. The weights are those of the two, which differ from 1 for means.
    pub less: Option<(Located, [f64; 2])>,
}

pub(super) struct Planes {
    pub name: String,
    pub files: Files,
    /// The length of each dimension but y and x.
    pub shape: Vec<u64>,
    /// By their number among the places of those dimensions. A place that no field has is missing.
    pub planes: HashMap<u64, FieldCells>,
    pub threads: usize,
}

impl Planes {
    /// `slab` has a range for each dimension, y and x last.
    pub fn read<T: Float>(&self, slab: &[Range<u64>]) -> Result<Vec<T>> {
        let (others, window) = slab.split_at(self.shape.len());
        let [rows, cols] = [0, 1].map(|axis| window[axis].start as usize..window[axis].end as usize);
        let strides = Strides::of(&boxes::whole(&self.shape));
        let plane_at = |place: Vec<u64>| {
            let one_place = Vec::from_iter(place.into_iter().map(|index| index..index + 1));
            self.planes.get(&(strides.start(&one_place) as u64))
        };
        let planes = Vec::from_iter(boxes::places(others).map(plane_at));
        let area = rows.len() * cols.len();
        let mut cells = vec![T::default(); planes.len() * area];

        let work = |FieldCells { field: (_, stored), .. }: &FieldCells| match stored.packing.has_fixed_width() {
            true => length(&window[0]) * stored.grid.cols,
            false => stored.grid.cells(),
        };
        let each = planes.iter().flatten().next().map_or(JOB_CELLS, |plane| work(plane));
        let per_job = if self.files.are_distant { 1 } else { JOB_CELLS.div_ceil(each) as usize };
        let threads = if self.files.are_distant { DISTANT_AT_ONCE } else { share_of_threads(self.threads) };
        let read_job = |(planes, out): (&[Option<&FieldCells>], &mut [T])| {
            let mut planes = planes.iter().zip(out.chunks_mut(area));
            planes.try_for_each(|(&plane, out)| self.read_plane(plane, [&rows, &cols], out))
        };
        let mut jobs = planes.chunks(per_job).zip(cells.chunks_mut(per_job * area));
        pipeline::run(threads.min(jobs.len()), || read_job, Ok, |submit| jobs.try_for_each(submit))?;
        Ok(cells)
    }

    fn read_plane<T: Float>(
        &self,
        plane: Option<&FieldCells>,
        window: [&Range<usize>; 2],
        out: &mut [T],
    ) -> Result<()> {
        let Some(FieldCells { field, less }) = plane else {
            out.fill(T::NAN);
            return Ok(());
        };
        let read = |(file, stored): &Located, out: &mut [T]| {
            Reading { file: &*self.files.get(*file)?, stored, variable: &self.name }.read(window, out)
        };
        read(field, out)?;
        if let Some((earlier, [own_weight, its_weight])) = less {
            let mut taken = vec![T::default(); out.len()];
            read(earlier, &mut taken)?;
            for (cell, taken) in out.iter_mut().zip(taken) {
                *cell = T::nearest((*cell).into() * own_weight - taken.into() * its_weight);
            }
        }
        Ok(())
    }
}

struct Reading<'a> {
    file: &'a File,
    stored: &'a Stored,
    variable: &'a str,
}

/// Rows or columns, as a field counts them.
struct Stride {
    wanted: Range<usize>,
    /// How many the grid has.
    len: usize,
    is_reversed: bool,
}

impl Stride {
    fn new(wanted: &Range<usize>, len: usize, is_reversed: bool) -> Self {
        Self {
            wanted: if is_reversed { len - wanted.end..len - wanted.start } else { wanted.clone() },
            len,
            is_reversed,
        }
    }
}

impl Reading<'_> {
    fn read<T: Float>(&self, [rows, cols]: [&Range<usize>; 2], out: &mut [T]) -> Result<()> {
        let Stored { grid, scan, packing, bitmap, count, data } = self.stored;
        let refusal = |unread: Unread| unread.error(self.file.name(), self.variable);
        let rows = Stride::new(rows, grid.rows as usize, scan.is_northward);
        let cols = Stride::new(cols, grid.cols as usize, scan.is_westward);
        // A field's cells come line by line, and a line is a row or a column.
        let (lines, along) = if scan.is_by_columns { (cols, rows) } else { (rows, cols) };

        let bitmap = bitmap.map(|start| self.file.read(start..start + grid.cells().div_ceil(8))).transpose()?;
        let present = |cells: Range<usize>| bitmap.as_ref().map_or(cells.len(), |bits| ones(bits, cells));
        let cells = lines.wanted.start * along.len..lines.wanted.end * along.len;
        let first = present(0..cells.start);
        let wanted = first..first + present(cells.clone());
        let all = wanted.end + present(cells.end..grid.cells() as usize);
        if count.is_some_and(|count| count != all as u64) {
            return Err(refusal(Unread::damaged("the number of values does not fit the grid")));
        }
        let part = packing.bytes_for(length(data), all, &wanted).map_err(refusal)?;
        let bytes = self.file.read(data.start + part.start..data.start + part.end)?;
        let values = packing.unpack::<T>(bytes, all, wanted).map_err(refusal)?;

        let width = along.wanted.len();
        let mut column = vec![T::default(); if scan.is_by_columns { width } else { 0 }];
        // A cell, and how many values come before it.
        let (mut passed, mut before) = (cells.start, first);
        for (nth, line) in lines.wanted.clone().enumerate() {
            let own = Stride::new(&along.wanted, along.len, scan.alternates && line % 2 == 1);
            let start = line * along.len + own.wanted.start;
            (passed, before) = (start, before + present(passed..start));
            let place = if lines.is_reversed { lines.wanted.len() - 1 - nth } else { nth };
            let target = if scan.is_by_columns { &mut column[..] } else { &mut out[place * width..][..width] };
            let taken = present(start..start + width);
            values.copy(before, &mut target[..taken]);
            if let Some(bits) = &bitmap {
                spread(target, taken, bits, start);
            }
            if own.is_reversed != along.is_reversed {
                target.reverse();
            }
            for (row, &value) in column.iter().enumerate() {
                out[row * lines.wanted.len() + place] = value;
            }
        }
        Ok(())
    }
}

/// How many bits of a range are set, the highest bit of each byte first.
fn ones(bits: &[u8], range: Range<usize>) -> usize {
    let in_byte_before = |at: usize| bits.get(at / 8).map_or(0, |&byte| (u32::from(byte) >> (8 - at % 8)).count_ones());
    let (words, rest) = bits[range.start / 8..range.end / 8].as_chunks();
    let whole = words.iter().map(|&word| u64::from_ne_bytes(word).count_ones());
    let whole: u32 = whole.chain(rest.iter().map(|byte| byte.count_ones())).sum();
    (whole + in_byte_before(range.end) - in_byte_before(range.start)) as usize
}

/// Moves the `count` values at the start of `cells` to the places that the bits from `first_bit` on give them.
fn spread<T: Float>(cells: &mut [T], mut count: usize, bits: &[u8], first_bit: usize) {
    let mut at = cells.len();
    // The values that are left are in their places once no gap is left before them.
    while count < at {
        at -= 1;
        let is_present = bits[(first_bit + at) / 8] << ((first_bit + at) % 8) & 0x80 != 0;
        count -= usize::from(is_present);
        cells[at] = if is_present { cells[count] } else { T::NAN };
    }
}
