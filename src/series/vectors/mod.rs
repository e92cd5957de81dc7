//! The kernels on a run's vectors that compilers do not vectorise well by themselves.
//!
//! Each has a portable form, which says what it does, and forms for AVX2 and NEON that give the same bits.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(test)]
mod tests;

use zerocopy::FromBytes;

use super::plane::{PlaneForm, Word, each};
use super::{LANES, LaneMasks, Lanes};

/// Defines a function that calls its namesake in `avx2` or `neon` where it can, and a module-private `portable` twin of it.
macro_rules! kernels {
    ($($(#[$docs:meta])* $visibility:vis fn $name:ident $(<$word:ident>)? ($($argument:ident: $type:ty),* $(,)?) $(-> $output:ty)? $body:block)*) => {
        $(
            $(#[$docs])*
            #[inline]
            $visibility fn $name $(<$word: Word>)? ($($argument: $type),*) $(-> $output)? {
                crate::support::cpu::best_form!(
                    avx2::$name($($argument),*),
                    neon::$name($($argument),*),
                    portable::$name($($argument),*)
                )
            }
        )*

        mod portable {
            use super::*;

            $(pub fn $name $(<$word: Word>)? ($($argument: $type),*) $(-> $output)? $body)*
        }
    };
}

/// The key of a finite `f64` is its bits, with the sign taken out and applied. This is the least.
pub(crate) const LEAST_FLOAT_KEY: i64 = -(f64::MAX.to_bits() as i64);

/// For each lane, of the numbers that are not NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LaneTotals {
    pub cells: Lanes<f64>,
    pub weight: Lanes<f64>,
    pub sum: Lanes<f64>,
    pub least: Lanes<f64>,
    pub greatest: Lanes<f64>,
}

/// All ones in the lanes that `lanes` has. As a float, that is NaN.
#[inline(always)]
pub(crate) fn lane_words(lanes: u16) -> Lanes<u64> {
    static QUARTERS: [[u64; 4]; 16] = {
        let mut quarters = [[0; 4]; 16];
        let mut at = 0;
        while at < 64 {
            quarters[at / 4][at % 4] = if (at / 4) >> (at % 4) & 1 == 1 { u64::MAX } else { 0 };
            at += 1;
        }
        quarters
    };
    zerocopy::transmute!([0, 4, 8, 12].map(|shift| QUARTERS[usize::from(lanes >> shift & 15)]))
}

/// Makes the lanes that are not `kept` NaN.
#[inline(always)]
pub(crate) fn keep_lanes(vector: &mut Lanes<f64>, kept: u16) {
    for (number, gap) in vector.iter_mut().zip(lane_words(!kept)) {
        *number = f64::from_bits(number.to_bits() | gap);
    }
}

kernels! {
    /// Fills `vectors` from a plane's words, and says how many bits of each lane they took.
    pub(super) fn unpack<W>(form: PlaneForm, bytes: &[u8], vectors: &mut [Lanes<W>], widths: &[u8]) -> Option<u32> {
        let word_bytes = form.lanes * size_of::<W>();
        let mut position = 0;
        for (vector, &width) in vectors.iter_mut().zip(widths) {
            let (mask, bias) = form.mask_and_bias::<W>(width);
            let shift = position % W::BITS;
            let start = (position / W::BITS) as usize * word_bytes;
            let (low, _) = Lanes::<W>::read_from_prefix(bytes.get(start..)?).ok()?;
            let (high, _) = Lanes::<W>::read_from_prefix(bytes.get(start + word_bytes..)?).ok()?;
            *vector = each(low, &high, |low, high| {
                let stored = low.little_endian() >> shift | high.little_endian() << 1 << (W::BITS - 1 - shift);
                (stored & mask).minus(bias)
            });
            position += u32::from(width);
        }
        Some(position)
    }

    /// Turns a vector of cells for each lane into a vector of lanes for each cell.
    pub(crate) fn transpose<W>(rows: &Lanes<Lanes<W>>, out: &mut Lanes<Lanes<W>>) {
        *out = std::array::from_fn(|cell| std::array::from_fn(|lane| rows[lane][cell]));
    }

    /// Adds to each of `cells` those of its `valid` lanes that lie no more than `widths` above `least`.
    pub(super) fn add_lanes_between<W>(
        offsets: &[Lanes<W>],
        bounds: &[Lanes<W>; 2],
        cells: &[u8],
        valid: (&LaneMasks, u16),
        out: &mut LaneMasks,
    ) {
        let [least, widths] = bounds;
        for cell in cells.iter().map(|&cell| usize::from(cell)) {
            let is_in = |lane: usize| u16::from(offsets[cell][lane].minus(least[lane]) <= widths[lane]) << lane;
            out[cell] |= (0..LANES).fold(0, |lanes, lane| lanes | is_in(lane)) & valid.0[cell] & valid.1;
        }
    }

    /// Adds to each total `line[0]`, and `line[1]` times the sum of some lanes of its vector.
    pub(crate) fn add_sums_of_lanes(offsets: &[Lanes<u16>], lanes: u16, line: [f64; 2], totals: &mut [f64]) {
        for (total, vector) in totals.iter_mut().zip(offsets) {
            let sum: u32 = (0..LANES).map(|lane| u32::from(vector[lane]) * u32::from(lanes >> lane & 1)).sum();
            *total += line[0] + line[1] * f64::from(sum);
        }
    }

    /// Writes the offsets of floats from [`LEAST_FLOAT_KEY`], and for each vector those of `lanes` that are finite. It
    /// widens `ends` to the least and the greatest of those.
    pub(crate) fn offsets_of_floats(numbers: &[Lanes<f64>], lanes: u16, out: (&mut [Lanes<u64>], &mut [u16]), ends: &mut [f64; 2]) {
        for ((offsets, valid), numbers) in out.0.iter_mut().zip(out.1).zip(numbers) {
            (*offsets, *valid) = ([0; LANES], 0);
            for (lane, &number) in numbers.iter().enumerate().filter(|(lane, number)| number.is_finite() && lanes >> lane & 1 == 1) {
                let magnitude = number.abs().to_bits() as i64;
                offsets[lane] = if number < 0.0 { -magnitude } else { magnitude }.abs_diff(LEAST_FLOAT_KEY);
                *valid |= 1 << lane;
                *ends = [ends[0].min(number), ends[1].max(number)];
            }
        }
    }

    /// Adds the vectors of some `cells`, each with its weight. With `factors`, those of a cell's place there multiply that.
    pub(crate) fn add_weighted(
        totals: &mut LaneTotals,
        numbers: &[Lanes<f64>; 256],
        cells: (&[u8], &[f64]),
        factors: Option<(&[Lanes<f64>; 256], &[u8])>,
    ) {
        for (index, (&cell, &weight)) in cells.0.iter().zip(cells.1).enumerate() {
            for (lane, &number) in numbers[usize::from(cell)].iter().enumerate() {
                let weight = factors.map_or(weight, |(factors, places)| weight * factors[usize::from(places[index])][lane]);
                let is_in = !number.is_nan();
                totals.cells[lane] += if is_in { 1.0 } else { 0.0 };
                totals.weight[lane] += if is_in { weight } else { 0.0 };
                totals.sum[lane] += if is_in { weight * number } else { 0.0 };
                totals.least[lane] = if number < totals.least[lane] { number } else { totals.least[lane] };
                totals.greatest[lane] = if number > totals.greatest[lane] { number } else { totals.greatest[lane] };
            }
        }
    }
}
