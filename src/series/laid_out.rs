//! Fills a run's leaf with cells that no store holds, and tests its cells against a range.

use super::leaf::{LaneMasks, LeafForm, RunLeaf, with_offsets};
use super::plane::Word;
use super::{LANES, Lanes, first_lanes, has_lane};
use crate::model::window::Window;
use crate::raster::leaf::Leaf;
use crate::raster::{KeyMap, KeyRange, LEAF_CELLS, LEAF_SIDE};

/// A type that a leaf's offsets can have.
pub(crate) trait Offset: Word {
    /// Those of this type, with the leaf's masks.
    fn of(leaf: &mut RunLeaf) -> (&mut Vec<Lanes<Self>>, &mut LaneMasks);
}

macro_rules! offsets {
    ($($word:ty: $field:ident),*) => {$(
        impl Offset for $word {
            fn of(leaf: &mut RunLeaf) -> (&mut Vec<Lanes<Self>>, &mut LaneMasks) {
                (&mut leaf.offsets.$field, &mut leaf.valid)
            }
        }
    )*};
}
offsets!(u16: narrow, u32: medium, u64: wide);

impl RunLeaf {
    /// The numbers of all the cells of a leaf that is not ragged.
    pub const ALL_CELLS: [u8; LEAF_CELLS] = {
        let mut cells = [0; LEAF_CELLS];
        let mut cell = 0;
        while cell < LEAF_CELLS {
            cells[cell] = cell as u8;
            cell += 1;
        }
        cells
    };

    /// Its own number for a cell that is numbered 16 to a row.
    #[inline(always)]
    pub fn own_number(&self, cell: usize) -> usize {
        (cell / LEAF_SIDE * self.window.width() as usize + cell % LEAF_SIDE) % LEAF_CELLS
    }

    /// Gives each cell's offsets from the key `origin` and its valid lanes, to be filled in before [`finish`](Self::finish).
    pub fn start<O: Offset>(
        &mut self,
        window: Window,
        lanes: usize,
        keys: KeyMap,
        origin: i64,
    ) -> (&mut [Lanes<O>], &mut [u16]) {
        self.window = window;
        self.lanes = lanes;
        self.keys = keys;
        self.form = LeafForm { word_bytes: size_of::<O>() as u8, ..LeafForm::default() };
        self.origins = [origin; LANES];
        self.origin_numbers = [keys.number(origin); LANES];
        self.unit = 1;
        self.exceptions.clear();
        let cells = self.cells();
        let (offsets, valid) = O::of(self);
        offsets.resize(cells, [O::ZERO; LANES]);
        (offsets, &mut valid[..cells])
    }

    pub fn finish(&mut self) {
        let all = first_lanes(self.lanes);
        self.form.has_mask = self.valid[..self.cells()].iter().fold(all, |shared, lanes| shared & lanes) != all;
    }

    /// Makes this a run of one step, which has the cells of a raster's leaf.
    pub fn set_to_leaf(&mut self, window: Window, keys: KeyMap, leaf: &Leaf) {
        fn fill<O: Offset>(out: &mut RunLeaf, window: Window, keys: KeyMap, leaf: &Leaf) {
            let width = window.width() as usize;
            let (offsets, valid) = out.start::<O>(window, 1, keys, leaf.base);
            for (row, (offsets, valid)) in offsets.chunks_mut(width).zip(valid.chunks_mut(width)).enumerate() {
                for (cell, (vector, lanes)) in (row * LEAF_SIDE..).zip(offsets.iter_mut().zip(valid)) {
                    *vector = [O::truncate(leaf.key(cell).wrapping_sub(leaf.base) as u64); LANES];
                    *lanes = leaf.valid.has(cell).into();
                }
            }
            out.finish();
        }
        if leaf.is_narrow() { fill::<u16>(self, window, keys, leaf) } else { fill::<u64>(self, window, keys, leaf) }
    }

    /// Makes this a run of `lanes` steps, all of which are its step in `lane`.
    pub fn repeat_lane(&mut self, lane: usize, lanes: usize) {
        fn repeat<W: Copy>(vectors: &mut [Lanes<W>], lane: usize) {
            vectors.iter_mut().for_each(|vector| *vector = [vector[lane]; LANES]);
        }
        match self.form.word_bytes {
            8 => repeat(&mut self.offsets.wide, lane),
            4 => repeat(&mut self.offsets.medium, lane),
            _ => repeat(&mut self.offsets.narrow, lane),
        }
        self.origins = [self.origins[lane]; LANES];
        self.origin_numbers = [self.origin_numbers[lane]; LANES];
        self.valid = self.valid.map(|valid| if has_lane(valid, lane) { first_lanes(lanes) } else { 0 });
        self.lanes = lanes;
    }

    /// Keeps `lanes` of its steps: that in the lane `first`, and those that follow it at intervals of `stride`.
    pub fn pick_lanes(&mut self, first: usize, stride: usize, lanes: usize) {
        fn pick<T: Copy>(vector: &mut Lanes<T>, sources: &Lanes<usize>) {
            *vector = sources.map(|lane| vector[lane % LANES]);
        }
        let sources = std::array::from_fn(|lane| first + lane.min(lanes - 1) * stride);
        match self.form.word_bytes {
            8 => self.offsets.wide.iter_mut().for_each(|vector| pick(vector, &sources)),
            4 => self.offsets.medium.iter_mut().for_each(|vector| pick(vector, &sources)),
            _ => self.offsets.narrow.iter_mut().for_each(|vector| pick(vector, &sources)),
        }
        pick(&mut self.origins, &sources);
        pick(&mut self.origin_numbers, &sources);
        let picked = |valid: u16| (0..lanes).fold(0, |own, lane| own | (valid >> sources[lane] & 1) << lane);
        self.valid = self.valid.map(picked);
        self.lanes = lanes;
    }

    /// The offsets, if they have 16 bits and each number is the origin's plus a whole number of units.
    #[inline(always)]
    pub fn linear_offsets(&self) -> Option<&[Lanes<u16>]> {
        (self.form.word_bytes <= 2 && self.keys.is_linear()).then_some(&self.offsets.narrow)
    }

    /// Shows `take` the place in `cells` and the key of each of them in one lane, valid or not.
    #[inline(always)]
    pub fn each_key(&self, cells: &[u8], lane: usize, take: impl FnMut(usize, i64)) {
        with_offsets!(self, offsets => self.each_key_of(offsets, cells, lane % LANES, take))
    }

    #[inline(always)]
    fn each_key_of<W: Word>(&self, offsets: &[Lanes<W>], cells: &[u8], lane: usize, mut take: impl FnMut(usize, i64)) {
        // Copies, which the compiler can tell that `take` leaves alone.
        let (origin, unit) = (self.origins[lane], self.unit);
        for (index, &cell) in cells.iter().enumerate() {
            take(index, origin.wrapping_add_unsigned(offsets[usize::from(cell)][lane].into().wrapping_mul(unit)));
        }
    }

    /// Sets, for each of `cells`, the lanes in which it is valid and in `range`.
    pub fn add_lanes_in(&self, range: KeyRange, cells: &[u8], out: &mut LaneMasks) {
        with_offsets!(self, offsets => self.add_lanes_between(offsets, range, cells, out));
    }

    fn add_lanes_between<W: Word>(&self, offsets: &[Lanes<W>], range: KeyRange, cells: &[u8], out: &mut LaneMasks) {
        let mut least = [W::ZERO; LANES];
        let mut widths = [W::ZERO; LANES];
        // Those in which any offset is in range.
        let mut lanes = 0;
        let unit = self.unit.max(1);
        for (lane, &origin) in
            self.origins[..self.lanes].iter().enumerate().filter(|(_, origin)| **origin <= range.high)
        {
            let [low, high] = [range.low.max(origin), range.high].map(|key| key.abs_diff(origin));
            let [low, high] = if unit == 1 { [low, high] } else { [low.div_ceil(unit), high / unit] };
            let high = high.min(W::MAX.into());
            if low <= high {
                [least[lane], widths[lane]] = [low, high - low].map(W::truncate);
                lanes |= 1 << lane;
            }
        }
        super::vectors::add_lanes_between(offsets, &[least, widths], cells, (&self.valid, lanes), out);
    }
}
