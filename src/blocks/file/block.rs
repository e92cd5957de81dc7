//! A box of cells as it was decoded, turned in place into *words* that sort as the values do.
//!
//! A cell's key is the block's base plus its word, and one word that no valid cell has marks the missing ones. So the
//! readers need to know nothing of signs, floats, nodata values or masks.

use std::ops::Range;
use std::path::Path;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::singles::{self, GROUP};
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::error::Error;
use crate::model::fill::Ends;
use crate::model::nodata;
use crate::model::series::Packing;
use crate::model::window::Window;
use crate::raster::{Coding, KeyMap, KeyRange};
use crate::support::cpu::tuned;

/// An unsigned number as wide as a cell.
pub(super) trait CellWord: Copy + Ord + Into<u64> + FromBytes + IntoBytes + Immutable {
    const MAX: Self;
    fn truncate(wide: u64) -> Self;
}

macro_rules! cell_words {
    ($($word:ty),*) => {$(
        impl CellWord for $word {
            const MAX: Self = <$word>::MAX;

            #[inline(always)]
            fn truncate(wide: u64) -> Self {
                wide as $word
            }
        }
    )*};
}
cell_words!(u8, u16, u32, u64);

/// Runs `$body` with `$word` as the unsigned type of this many bytes.
macro_rules! with_word {
    ($bytes:expr, $word:ident => $body:expr) => {
        match $bytes {
            1 => {
                type $word = u8;
                $body
            }
            2 => {
                type $word = u16;
                $body
            }
            4 => {
                type $word = u32;
                $body
            }
            _ => {
                type $word = u64;
                $body
            }
        }
    };
}
pub(super) use with_word;

#[derive(Clone)]
pub(super) struct Block {
    pub steps: Range<u64>,
    pub window: Window,
    pub keys: KeyMap,
    /// Step by step and row by row. Only the width of its type matters.
    words: Cells,
    pub base: i64,
    /// The word of the cells that are not valid, if there are any.
    pub gap: Option<u64>,
    /// From the least key to the greatest.
    pub present: Option<KeyRange>,
}

/// A source gave other cells than it was asked for.
pub(super) struct Misfit {
    given: (usize, CellType),
    wanted: (usize, CellType),
    row: i64,
}

impl Misfit {
    pub fn error(&self, origin: &Path) -> Error {
        let Self { given, wanted, row } = self;
        let cause = format!("the source gave {} {} cells for rows from {row}", given.0, given.1.name());
        Error::input(
            origin,
            cause,
            format!("give {} {} cells, and as many flags in any mask", wanted.0, wanted.1.name()),
        )
    }
}

impl Block {
    /// `nodata` is masked beside the packing's own. Floats take the narrowest coding that fits, from `likely` on.
    pub fn new(
        mut cells: CellBlock,
        steps: Range<u64>,
        window: Window,
        packing: Packing,
        nodata: &[Value],
        likely: Option<Coding>,
    ) -> Result<Self, Misfit> {
        let Packing { cell_type, scale, offset, .. } = packing;
        let given = (cells.cells.len(), cells.cells.cell_type());
        let wanted = (((steps.end - steps.start) * window.cells()) as usize, cell_type);
        if given != wanted || cells.valid.as_ref().is_some_and(|valid| valid.len() != wanted.0) {
            return Err(Misfit { given, wanted, row: window.top });
        }
        for &value in nodata {
            nodata::mask_rounded(&mut cells, Some(value));
            let typed = nodata::in_type(value, cell_type);
            nodata::mask_where(&mut cells, |cell| Some(cell) == typed);
        }
        let coding = likely.filter(|_| cell_type.is_float()).unwrap_or(Coding::first_for(cell_type));
        let keys = KeyMap::new(cell_type, coding.min(Coding::widest_for(cell_type)), scale, offset);
        let mut block = Self { steps, window, keys, words: cells.cells, base: 0, gap: None, present: None };
        let shown = cells.valid.as_deref();
        let own_nodata = packing.nodata.and_then(|value| nodata::in_type(value, cell_type));
        match cell_type {
            CellType::F32 => block.key_floats::<f32, u32>(own_nodata, shown),
            CellType::F64 => block.key_floats::<f64, u64>(own_nodata, shown),
            _ => with_word!(cell_type.bytes(), Word => block.key_integers::<Word>(own_nodata, shown)),
        }
        Ok(block)
    }

    pub fn word_bytes(&self) -> usize {
        self.words.cell_type().bytes()
    }

    pub fn bytes(&self) -> u64 {
        (self.words.len() * self.word_bytes()) as u64
    }

    /// The words of one step, row by row.
    #[inline(always)]
    pub fn words_at<W: CellWord>(&self, step: u64) -> &[W] {
        let cells = self.window.cells() as usize;
        let words = <[W]>::ref_from_bytes(with_cells!(&self.words, words => words.as_bytes())).unwrap_or_default();
        &words[(step - self.steps.start) as usize * cells..][..cells]
    }

    fn words_mut<W: CellWord>(&mut self) -> &mut [W] {
        <[W]>::mut_from_bytes(with_cells!(&mut self.words, words => words.as_mut_bytes())).unwrap_or_default()
    }

    fn key_integers<W: CellWord>(&mut self, nodata: Option<Value>, shown: Option<&[bool]>) {
        // The least key is that of one of the type's two ends, and flipping its bits makes that the word 0.
        let sign_bit = 1 << (8 * size_of::<W>() - 1);
        let ends = [0, W::MAX.into(), sign_bit, sign_bit - 1].map(|raw| (self.keys.key(raw).unwrap_or(0), raw));
        let (base, flip) = ends.into_iter().min().unwrap_or_default();
        self.base = base;
        let words = self.words_mut::<W>();
        if flip != 0 {
            tuned!({ words.iter_mut().for_each(|word| *word = W::truncate((*word).into() ^ flip)) });
        }
        let mut gap = nodata.map(|nodata| W::truncate(nodata.to_raw() ^ flip));
        if let Some(shown) = shown.filter(|shown| shown.contains(&false)) {
            let Some(free) = gap.or_else(|| unused_word(words, shown)) else { return self.widen::<W>(shown) };
            tuned!({ words.iter_mut().zip(shown).for_each(|(word, &is)| *word = if is { *word } else { free }) });
            gap = Some(free);
        }
        self.find_extremes(gap);
    }

    /// For 8 or 16 bits all of whose values are in use beside a mask.
    fn widen<W: CellWord>(&mut self, shown: &[bool]) {
        let wide = |(&word, &is_shown): (&W, &bool)| if is_shown { word.into() as u32 } else { u32::MAX };
        self.words = Cells::U32(self.words_mut::<W>().iter().zip(shown).map(wide).collect());
        self.find_extremes(Some(u32::MAX));
    }

    fn key_floats<T: Cell, W: CellWord>(&mut self, nodata: Option<Value>, shown: Option<&[bool]>) {
        // No float has the least key, so its word, 0, marks the gaps.
        self.base = -1 << (8 * size_of::<W>() - 1);
        let base = self.base;
        let nodata = nodata.and_then(T::from_value);
        let mut keys = self.keys;
        let words = self.words_mut::<W>();
        for start in (0..words.len()).step_by(GROUP) {
            let (done, rest) = words.split_at_mut(start);
            let group_len = rest.len().min(GROUP);
            let group = &mut rest[..group_len];
            if let (Ok(singles), None, CellType::F32) =
                (<[u32; GROUP]>::mut_from_bytes(group.as_mut_bytes()), shown, keys.cell_type)
                && singles::turn_into_words(
                    singles,
                    &keys,
                    nodata.map_or(f32::NAN, |nodata| nodata.into().to_f64() as f32),
                )
            {
                continue;
            }
            let mut raws = [0; GROUP];
            let mut is_valid = [true; GROUP];
            let mut found = [0; GROUP];
            if let Some(shown) = shown {
                is_valid[..group_len].copy_from_slice(&shown[start..][..group_len]);
            }
            let mut fits = tuned!({
                for ((raw, is_valid), &word) in raws.iter_mut().zip(&mut is_valid).zip(&*group) {
                    let cell = T::from_raw(word.into());
                    *is_valid &= (Some(cell) != nodata) & !cell.into().to_f64().is_nan();
                    *raw = if *is_valid { word.into() } else { 0 };
                }
                keys.keys(&raws, &mut found)
            });
            while !fits {
                let mut wider = keys;
                while wider.coding < Coding::widest_for(keys.cell_type) && !wider.keys(&raws, &mut found) {
                    wider = wider.with_coding(wider.coding.wider());
                }
                let present = extremes(done, Some(W::truncate(0))).0.map(|ends| key_range(base, ends));
                let wider = keys.with_coding(keys.common_coding(present, wider.coding));
                recode(done, base, &keys, &wider);
                keys = wider;
                fits = keys.keys(&raws, &mut found);
            }
            tuned!({
                for ((word, &key), &is_valid) in group.iter_mut().zip(&found).zip(&is_valid) {
                    *word = W::truncate(if is_valid { key.wrapping_sub(base) as u64 } else { 0 });
                }
            });
        }
        self.keys = keys;
        self.find_extremes(Some(W::truncate(0)));
    }

    fn find_extremes<W: CellWord>(&mut self, gap: Option<W>) {
        let (ends, has_gaps) = extremes(self.words_mut::<W>(), gap);
        self.present = ends.map(|ends| key_range(self.base, ends));
        self.gap = gap.filter(|_| has_gaps).map(Into::into);
    }

    /// Gives `ends` its least and its greatest value, and the next to those if they are needed.
    pub fn show_ends(&self, ends: &mut Ends) {
        let Some(KeyRange { low, high }) = self.present else { return };
        [low, high].into_iter().for_each(|key| ends.add(self.keys.stored(key)));
        if !ends.has_suspect() {
            return;
        }
        let [least, greatest] = [low, high].map(|key| key.wrapping_sub(self.base) as u64);
        let inner = with_word!(self.word_bytes(), Word => {
            let words = self.steps.clone().flat_map(|step| self.words_at::<Word>(step)).map(|&word| Into::<u64>::into(word));
            let between = words.filter(|&word| word > least && word < greatest && Some(word) != self.gap);
            between.fold([u64::MAX, 0], |[low, high], word| [low.min(word), high.max(word)])
        });
        if inner[0] <= inner[1] {
            inner.into_iter().for_each(|word| ends.add(self.keys.stored(self.base.wrapping_add_unsigned(word))));
        }
    }

    /// Gives floats a wider coding, which must be [one that they fit](KeyMap::common_coding).
    pub fn recode(&mut self, coding: Coding) {
        let (base, from, to) = (self.base, self.keys, self.keys.with_coding(coding));
        with_word!(self.word_bytes(), Word => {
            recode(self.words_mut::<Word>(), base, &from, &to);
            self.find_extremes::<Word>(Some(0));
        });
        self.keys = to;
    }
}

fn key_range(base: i64, [least, greatest]: [u64; 2]) -> KeyRange {
    KeyRange { low: base.wrapping_add_unsigned(least), high: base.wrapping_add_unsigned(greatest) }
}

/// The least and the greatest word but for `gap`, and whether any is that.
fn extremes<W: CellWord>(words: &[W], gap: Option<W>) -> (Option<[u64; 2]>, bool) {
    let zero = W::truncate(0);
    let (has_gap, gap) = (gap.is_some(), gap.unwrap_or(zero));
    tuned!({
        let mut least = W::MAX;
        let mut greatest = zero;
        let mut gaps = zero;
        for &word in words {
            let all_if_gap = if has_gap & (word == gap) { W::MAX } else { zero };
            least = least.min(W::truncate(word.into() | all_if_gap.into()));
            greatest = greatest.max(W::truncate(word.into() & !all_if_gap.into()));
            gaps = gaps.max(all_if_gap);
        }
        ((least <= greatest).then(|| [least.into(), greatest.into()]), gaps != zero)
    })
}

/// A word that no shown cell has. Only words of 8 or 16 bits can all be in use.
fn unused_word<W: CellWord>(words: &[W], shown: &[bool]) -> Option<W> {
    let is_unused = |tried: &W| !words.iter().zip(shown).fold(false, |any, (word, &is)| any | (is & (word == tried)));
    let tries = if size_of::<W>() <= 2 { 4 } else { u64::MAX };
    let scattered = (0..tries).map(|index| W::truncate(index.wrapping_mul(0x9e37_79b9_7f4a_7c15)));
    [W::MAX].into_iter().chain(scattered).find(is_unused)
}

/// Of floats, whose gap is 0.
fn recode<W: CellWord>(words: &mut [W], base: i64, from: &KeyMap, to: &KeyMap) {
    for word in words.iter_mut().filter(|word| (**word).into() != 0) {
        let key = from.recoded(base.wrapping_add_unsigned((*word).into()), to);
        *word = W::truncate(key.wrapping_sub(base) as u64);
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn each_float_comes_back_from_its_word() {
        let rng = &mut SmallRng::seed_from_u64(4);
        for case in 0..200 {
            let (divisor, largest) = (10f64.powi(case % 5), 1i32 << rng.random_range(3..26));
            let mut cells: Vec<f32> =
                (0..3 * GROUP + 9).map(|_| (f64::from(rng.random_range(-largest..largest)) / divisor) as f32).collect();
            for odd in [f32::NAN, -9999.0, -0.0, 1.0 / 3.0, f32::NEG_INFINITY].into_iter().take(case as usize % 6) {
                cells[rng.random_range(0..3 * GROUP)] = odd;
            }
            let packing = Packing { cell_type: CellType::F32, nodata: Some((-9999.0).into()), scale: 1.0, offset: 0.0 };
            let window = Window::new(0..1, 0..cells.len() as i64);
            let block = Block::new(cells.clone().into(), 0..1, window, packing, &[], None).ok().unwrap();
            for (&word, cell) in block.words_at::<u32>(0).iter().zip(cells) {
                let key =
                    Some(u64::from(word)).filter(|&word| Some(word) != block.gap).map(|word| block.base + word as i64);
                let wanted = Some(cell).filter(|&cell| !cell.is_nan() && cell != -9999.0);
                assert_eq!(key.map(|key| block.keys.value(key)), wanted.map(Value::Float32));
                assert!(key.is_none_or(|key| block.keys.key(cell.to_bits().into()) == Some(key)));
            }
        }
    }
}
