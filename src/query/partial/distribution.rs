//! The statistics that need a feature's values in order: quantiles, majority, minority and variety.

use super::histogram::Compensated;

/// Sums of fractional weights that differ by less than this share are equal.
const ROUNDING: f64 = 1e-12;
/// But a difference of more than this share of either value's own weight is no rounding, however light they are.
const ROUNDING_OF_LIGHT: f64 = 1e-3;

pub(super) struct Quantile {
    share: f64,
    /// The value is the mean of these two keys', which differ only where the weight is reached exactly.
    pub keys: Option<[i64; 2]>,
}

#[derive(Clone, Copy)]
pub(super) struct Weighted {
    pub key: i64,
    pub weight: f64,
}

/// Takes distinct keys in rising order.
#[derive(Default)]
pub(super) struct Distribution {
    pub quantiles: Vec<Quantile>,
    pub majority: Option<Weighted>,
    pub minority: Option<Weighted>,
    pub variety: u64,
    total: Compensated,
    passed: Compensated,
    /// The last key taken that had any weight.
    previous: Option<Weighted>,
    /// No open quantile is reached until the weight that has passed comes to this.
    quiet_until: f64,
}

impl Distribution {
    pub fn new(shares: impl Iterator<Item = f64>) -> Self {
        Self { quantiles: shares.map(|share| Quantile { share, keys: None }).collect(), ..Self::default() }
    }

    /// Starts again, on keys that weigh `total` together.
    #[inline]
    pub fn start(&mut self, total: Compensated) {
        self.quantiles.iter_mut().for_each(|quantile| quantile.keys = None);
        *self = Self { quantiles: std::mem::take(&mut self.quantiles), total, ..Self::default() };
    }

    #[inline(always)]
    pub fn take(&mut self, next: Weighted) {
        if next.weight > 0.0 && self.quiet_until < f64::INFINITY {
            if self.passed.rounded >= self.quiet_until {
                self.close_quantiles_before(next);
            }
            self.passed.add(next.weight);
            self.previous = Some(next);
        }
        self.variety += 1;
        if self.majority.is_none_or(|most| next.weight > most.weight + ROUNDING * most.weight.abs()) {
            self.majority = Some(next);
        }
        if self.minority.is_none_or(|least| next.weight < least.weight - ROUNDING * least.weight.abs()) {
            self.minority = Some(next);
        }
    }

    /// The quantiles that are still open are the last value.
    #[inline]
    pub fn finish(&mut self) {
        let last = self.previous.map(|last| [last.key; 2]);
        self.quantiles.iter_mut().for_each(|quantile| quantile.keys = quantile.keys.or(last));
    }

    /// Whether a quantile was reached exactly can be told only once the next weight is known.
    fn close_quantiles_before(&mut self, next: Weighted) {
        let Some(previous) = self.previous else { return };
        let rounding = (ROUNDING * self.total.value()).min(ROUNDING_OF_LIGHT * previous.weight.min(next.weight));
        // The last quantile is the greatest value, even where its weight is lost in the total.
        for quantile in self.quantiles.iter_mut().filter(|quantile| quantile.keys.is_none() && quantile.share < 1.0) {
            let excess = self.passed.excess_over(quantile.share, self.total);
            if excess > rounding {
                quantile.keys = Some([previous.key; 2]);
            } else if excess >= -rounding {
                quantile.keys = Some([previous.key, next.key]);
            }
        }
        let open = self.quantiles.iter().filter(|quantile| quantile.keys.is_none());
        let least_share = open.fold(f64::INFINITY, |least, quantile| least.min(quantile.share));
        self.quiet_until = (least_share - 1e3 * ROUNDING) * self.total.value();
    }
}
