//! Count, sum and variance: how nodes store them, and how they add up.

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::keys::KeyMap;
use super::leaf::{Leaf, OffsetTotals};
use crate::support::cpu::tuned;

/// Of weighted numbers (see [`KeyMap`]).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Moments {
    pub weight: f64,
    pub sum: f64,
    /// The weighted sum of squared distances from the mean, which unlike a sum of squares loses no precision.
    pub scatter: f64,
}

impl Moments {
    /// Of `count` numbers given as whole offsets from `base`.
    #[inline(always)]
    pub fn of_offsets(base: f64, count: u64, sum: u64, squares: u64) -> Self {
        let scatter = (u128::from(count) * u128::from(squares)).saturating_sub(u128::from(sum) * u128::from(sum));
        let scatter = u64::try_from(scatter).map_or_else(|_| scatter as f64, |scatter| scatter as f64);
        let weight = count as f64;
        Self { weight, sum: base * weight + sum as f64, scatter: scatter / weight }
    }

    /// Of `(number, weight)` pairs, in two passes.
    #[inline(always)]
    pub fn of_pairs(pairs: &[(f64, f64)], with_scatter: bool) -> Self {
        let mut moments = Self::default();
        for (number, weight) in pairs {
            moments.weight += weight;
            moments.sum += number * weight;
        }
        if with_scatter && moments.weight != 0.0 {
            let mean = moments.sum / moments.weight;
            moments.scatter = pairs.iter().map(|(number, weight)| (number - mean) * (number - mean) * weight).sum();
        }
        moments
    }

    /// With every weight multiplied.
    #[inline(always)]
    pub fn weighed(self, factor: f64) -> Self {
        if factor == 0.0 {
            // Of weight 0, even an infinity adds nothing.
            return Self::default();
        }
        Self { weight: self.weight * factor, sum: self.sum * factor, scatter: self.scatter * factor }
    }

    /// The pairwise update of Chan, Golub and LeVeque.
    #[inline(always)]
    pub fn add(&mut self, other: Self, with_scatter: bool) {
        let weight = self.weight + other.weight;
        if with_scatter && self.weight != 0.0 && other.weight != 0.0 {
            let distance = other.sum / other.weight - self.sum / self.weight;
            self.scatter += distance * distance * (self.weight * other.weight / weight);
        }
        self.weight = weight;
        self.sum += other.sum;
        self.scatter += other.scatter;
    }
}

/// All that the tree knows of a node's valid cells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Summary {
    pub count: u64,
    pub min: i64,
    pub max: i64,
    /// Where [exact](Self::is_exact), the sum of `key - min` and the sum of its squares. Otherwise the bits
    /// of the `f64` sum and scatter of the numbers.
    pub totals: [u64; 2],
}

impl Summary {
    /// Whether the totals are sure to fit as integers, which are both exact and smaller than floats.
    #[inline(always)]
    pub(super) fn is_exact(&self, keys: &KeyMap) -> bool {
        let spread = self.max.wrapping_sub(self.min) as u64;
        spread == 0
            || keys.is_linear() && spread.checked_pow(2).and_then(|square| square.checked_mul(self.count)).is_some()
    }

    #[inline(always)]
    pub fn moments(&self, keys: &KeyMap) -> Moments {
        let [sum, second] = self.totals;
        match self.count {
            0 => Moments::default(),
            _ if self.is_exact(keys) => Moments::of_offsets(keys.number(self.min), self.count, sum, second),
            _ => Moments { weight: self.count as f64, sum: f64::from_bits(sum), scatter: f64::from_bits(second) },
        }
    }

    /// The moments with the least number moved to `base`, if they are stored exactly.
    pub fn exact_moments(&self, keys: &KeyMap, base: f64) -> Option<Moments> {
        let [sum, squares] = self.totals;
        self.is_exact(keys).then(|| Moments::of_offsets(base, self.count, sum, squares))
    }

    pub(super) fn with_moments(self, moments: Moments) -> Self {
        // Processors differ in the NaN that they make of opposite infinities.
        let bits = |number: f64| if number.is_nan() { f64::NAN } else { number }.to_bits();
        Self { totals: [bits(moments.sum), bits(moments.scatter)], ..self }
    }

    /// Of the valid cells of one leaf.
    #[inline(always)]
    pub fn of_keys(cells: &[i64], keys: &KeyMap) -> Self {
        let Some(&first) = cells.first() else { return Self::default() };
        let mut summary = Self { count: cells.len() as u64, min: first, max: first, totals: [0; 2] };
        for &key in cells {
            summary.min = summary.min.min(key);
            summary.max = summary.max.max(key);
        }
        if summary.is_exact(keys) {
            for key in cells {
                let offset = u64::from(key.wrapping_sub(summary.min) as u32);
                summary.totals[0] += offset;
                summary.totals[1] += offset * offset;
            }
            return summary;
        }
        let pairs: Vec<_> = cells.iter().map(|&key| (keys.number(key), 1.0)).collect();
        summary.with_moments(Moments::of_pairs(&pairs, true))
    }

    pub fn of_leaf(leaf: &Leaf, keys: &KeyMap) -> Self {
        let count = leaf.valid.count();
        if count == 0 || !(leaf.is_narrow() && keys.is_linear()) {
            return Self::of_keys(&leaf.valid.cells().map(|cell| leaf.key(cell)).collect::<Vec<_>>(), keys);
        }
        let OffsetTotals { least, greatest, sum, squares } = tuned!({ leaf.totals(leaf.valid, true) });
        let [min, max] = [least, greatest].map(|offset| leaf.base.wrapping_add(offset.into()));
        let least = u64::from(least);
        Self { count, min, max, totals: [sum - count * least, squares + count * least * least - 2 * least * sum] }
    }

    pub fn of_children(children: &[Self], keys: &KeyMap) -> Self {
        let present = || children.iter().filter(|child| child.count > 0);
        let mut parent = Self {
            count: present().map(|child| child.count).sum(),
            min: present().map(|child| child.min).min().unwrap_or(0),
            max: present().map(|child| child.max).max().unwrap_or(0),
            totals: [0; 2],
        };
        if !parent.is_exact(keys) {
            let mut moments = Moments::default();
            present().for_each(|child| moments.add(child.moments(keys), true));
            return parent.with_moments(moments);
        }
        // The children of an exact node are exact.
        for child in present() {
            let lift = child.min.wrapping_sub(parent.min) as u64;
            let [sum, squares] = child.totals;
            parent.totals[0] += sum + child.count * lift;
            parent.totals[1] += squares + 2 * lift * sum + child.count * lift * lift;
        }
        parent
    }

    pub fn is_partial(&self, shift: u32) -> bool {
        self.count > 0 && self.count < 1 << (2 * shift)
    }

    pub fn is_branch(&self, shift: u32) -> bool {
        self.min != self.max || self.is_partial(shift)
    }
}
