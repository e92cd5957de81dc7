//! What a node knows of its valid cells at one step.

use zerocopy::little_endian::{F64, I64, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::leaf::{Numbers, RunLeaf, with_offsets};
use super::plane::Word;
use super::{LANES, Lanes, has_lane};
use crate::raster::{Coding, KeyMap, LEAF_CELLS, Moments, Summary};
use crate::support::cpu::tuned;

/// Its keys and numbers are those of the plain coding, so it does not depend on what its run turns out to have.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(crate) struct StepTotals {
    pub count: U64,
    pub min: I64,
    pub max: I64,
    /// For integers, of their distances from `min`, which keeps it precise however large they are.
    pub sum: F64,
    /// Of the squared distances from the mean.
    pub scatter: F64,
}

impl StepTotals {
    fn new(min: i64, max: i64, moments: Moments) -> Self {
        // Processors differ in the NaN that they make of opposite infinities.
        let stored = |number: f64| F64::new(if number.is_nan() { f64::NAN } else { number });
        Self {
            count: (moments.weight as u64).into(),
            min: min.into(),
            max: max.into(),
            sum: stored(moments.sum),
            scatter: stored(moments.scatter),
        }
    }

    fn moments(&self) -> Moments {
        Moments { weight: self.count.get() as f64, sum: self.sum.get(), scatter: self.scatter.get() }
    }

    /// Takes in the cells of another node.
    pub(super) fn add(&mut self, other: &Self, is_integer: bool) {
        if self.count == 0 {
            *self = *other;
        } else if other.count != 0 {
            let min = self.min.min(other.min).get();
            let from_min = |totals: &Self| {
                let mut moments = totals.moments();
                if is_integer {
                    moments.sum += totals.min.get().abs_diff(min) as f64 * moments.weight;
                }
                moments
            };
            let mut moments = from_min(self);
            moments.add(from_min(other), true);
            *self = Self::new(min, self.max.max(other.max).get(), moments);
        }
    }

    /// As a raster with these keys would have it.
    pub(super) fn summary(&self, keys: &KeyMap) -> Summary {
        if self.count == 0 {
            return Summary::default();
        }
        let plain = keys.with_coding(Coding::widest_for(keys.cell_type));
        let [min, max] = [self.min, self.max].map(|key| plain.recoded(key.get(), keys));
        let base = if keys.coding == Coding::Integer { keys.number(min) } else { 0.0 };
        let factor = decimal_factor(keys);
        let mut moments = self.moments();
        moments.sum *= factor;
        moments.scatter *= factor * factor;
        Summary::of_moments(self.count.get(), [min.min(max), max], base, moments, keys)
    }
}

/// A decimal's number for each 1 of its value.
fn decimal_factor(keys: &KeyMap) -> f64 {
    if let Coding::Decimal(digits) = keys.coding { 10u64.pow(digits.into()) as f64 } else { 1.0 }
}

impl RunLeaf {
    /// The totals of each step. `numbers` is scratch.
    pub(super) fn totals(&self, numbers: &mut Numbers) -> Lanes<StepTotals> {
        let (counts, least, greatest) = with_offsets!(self, offsets => self.extremes(offsets));
        if counts == [0; LANES] {
            return Default::default();
        }
        let all_cells: [u8; LEAF_CELLS] = std::array::from_fn(|cell| cell as u8);
        let from_least = std::array::from_fn(|lane| -(least[lane].wrapping_sub(self.origins[lane]) as u64 as f64));
        self.numbers_from(&from_least, &all_cells[..self.cells()], numbers);
        let (sums, scatters) = sums_and_scatters(&numbers[..self.cells()], &counts);

        let plain = self.keys.with_coding(Coding::widest_for(self.keys.cell_type));
        let factor = decimal_factor(&self.keys);
        let mut totals = Lanes::<StepTotals>::default();
        for lane in (0..self.lanes).filter(|&lane| counts[lane] > 0) {
            let mut moments = Moments { weight: counts[lane].into(), sum: sums[lane], scatter: scatters[lane] };
            if let Coding::Decimal(_) = self.keys.coding {
                moments.sum = (moments.sum + self.keys.number(least[lane]) * moments.weight) / factor;
                moments.scatter /= factor * factor;
            }
            let [min, max] = [least[lane], greatest[lane]].map(|key| self.keys.recoded(key, &plain));
            totals[lane] = StepTotals::new(min, max, moments);
        }
        totals
    }

    /// The number of valid cells, and their least and greatest keys.
    fn extremes<W: Word>(&self, offsets: &[Lanes<W>]) -> (Lanes<u16>, Lanes<i64>, Lanes<i64>) {
        let mut counts = [0; LANES];
        let mut least = [W::MAX; LANES];
        let mut greatest = [W::ZERO; LANES];
        tuned!({
            for (vector, &valid) in offsets.iter().zip(&self.valid) {
                for lane in 0..LANES {
                    let counted = if has_lane(valid, lane) { W::MAX } else { W::ZERO };
                    counts[lane] += u16::from(has_lane(valid, lane));
                    least[lane] = least[lane].min(vector[lane] | (counted ^ W::MAX));
                    greatest[lane] = greatest[lane].max(vector[lane] & counted);
                }
            }
        });
        let keys = |offsets: Lanes<W>| std::array::from_fn(|lane| self.key_of(offsets[lane], lane));
        (counts, keys(least), keys(greatest))
    }
}

/// In two passes, over the numbers that are not NaN.
fn sums_and_scatters(numbers: &[Lanes<f64>], counts: &Lanes<u16>) -> (Lanes<f64>, Lanes<f64>) {
    tuned!({
        let mut sums = [0.0; LANES];
        for vector in numbers {
            for lane in 0..LANES {
                sums[lane] += if vector[lane].is_nan() { 0.0 } else { vector[lane] };
            }
        }
        let means: Lanes<f64> = std::array::from_fn(|lane| sums[lane] / f64::from(counts[lane]));
        let mut scatters = [0.0; LANES];
        for vector in numbers {
            for lane in 0..LANES {
                let distance = vector[lane] - means[lane];
                scatters[lane] += if vector[lane].is_nan() { 0.0 } else { distance * distance };
            }
        }
        (sums, scatters)
    })
}
