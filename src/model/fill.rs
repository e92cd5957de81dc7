//! Values that mark missing cells, but that no nodata masks.

use super::cells::Value;

/// What programs write for a missing cell. So is any number beyond [`HUGE`].
const USUAL_FILLS: [f64; 17] = [
    -999.0,
    -999.9,
    -9999.0,
    -9999.9,
    -99_999.0,
    -999_999.0,
    -32_767.0,
    -32_768.0,
    -2_147_483_647.0,
    -2_147_483_648.0,
    9999.0,
    99_999.0,
    32_767.0,
    65_535.0,
    2_147_483_647.0,
    4_294_967_295.0,
    1e20,
];
const HUGE: f64 = 1e30;
/// These are often data, so they are doubted only in a raster that names no nodata of its own.
const SMALL_FILLS: [f64; 4] = [-99.0, -99.9, -128.0, 255.0];

#[derive(Clone, Copy)]
pub(crate) struct Fill {
    pub stored: Value,
    /// After any scale and offset.
    pub value: Value,
}

/// The two least and the two greatest of a raster's stored values, as far as they have been seen.
pub(crate) struct Ends {
    has_nodata: bool,
    /// Distinct, finite and in rising order.
    values: Vec<Value>,
}

impl Ends {
    /// For a raster that names this nodata. NaN is missing in any raster, and so says nothing.
    pub fn new(nodata: Option<Value>) -> Self {
        Self { has_nodata: nodata.is_some_and(|nodata| !nodata.to_f64().is_nan()), values: Vec::new() }
    }

    /// Give it the least and the greatest value first. Others matter only while there is a [suspect](Self::has_suspect).
    pub fn add(&mut self, stored: Value) {
        let number = stored.to_f64();
        let place = self.values.partition_point(|known| known.to_f64() < number);
        if number.is_finite() && self.values.get(place).is_none_or(|known| known.to_f64() != number) {
            self.values.insert(place, stored);
            if self.values.len() > 4 {
                self.values.remove(2);
            }
        }
    }

    pub fn has_suspect(&self) -> bool {
        self.suspects().next().is_some()
    }

    /// Either end, if it is a usual fill value and no other value comes halfway from 0 to it.
    fn suspects(&self) -> impl Iterator<Item = Value> {
        let least = self.values.first().filter(|least| least.to_f64() < 0.0).map(|least| (least, self.values.get(1)));
        let greatest = self.values.split_last().filter(|(greatest, _)| greatest.to_f64() > 0.0);
        let ends = least.into_iter().chain(greatest.map(|(greatest, others)| (greatest, others.last())));
        ends.filter_map(|(&end, next)| {
            let is_alone = next.is_none_or(|next| next.to_f64() / end.to_f64() <= 0.5);
            (is_alone && self.is_usual_fill(end.to_f64())).then_some(end)
        })
    }

    fn is_usual_fill(&self, number: f64) -> bool {
        // As a float32 holds it, too.
        let is_it = |&fill: &f64| number == fill || number == f64::from(fill as f32);
        number.abs() >= HUGE || USUAL_FILLS.iter().any(is_it) || !self.has_nodata && SMALL_FILLS.iter().any(is_it)
    }

    /// The stored values that look like marks for missing cells.
    pub fn fills(&self) -> impl Iterator<Item = Value> {
        // A mask has 255 and one other value.
        self.suspects().filter(|fill| fill.to_f64() != 255.0 || self.values.len() > 2)
    }
}
