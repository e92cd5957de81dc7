//! Maps cell values to `i64` keys that sort as the values do, so that the tree knows only integers.

use std::cmp::Ordering;

use crate::model::cells::{CellType, Value};
use crate::model::series::Packing;
use crate::support::cpu::tuned;

const SIGN_32: u32 = 1 << 31;
const SIGN_64: u64 = 1 << 63;
pub(crate) const MOST_DIGITS: u8 = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Coding {
    Integer,
    /// Floats that are all exact decimals: the key is the value times ten to this power.
    Decimal(u8),
    /// The key is the sign and magnitude of an `f32`. Float64 cells that are all exact `f32`s use it too.
    Float32,
    Float64,
}

impl Coding {
    /// The most compact coding that cells of this type might fit.
    pub fn first_for(cell_type: CellType) -> Self {
        if cell_type.is_float() { Self::Decimal(0) } else { Self::Integer }
    }

    /// The coding that fits every cell of this type.
    pub fn widest_for(cell_type: CellType) -> Self {
        match cell_type {
            CellType::F32 => Self::Float32,
            CellType::F64 => Self::Float64,
            _ => Self::Integer,
        }
    }

    /// The next one to try.
    pub fn wider(self) -> Self {
        match self {
            Self::Integer => Self::Integer,
            Self::Decimal(digits) if digits < MOST_DIGITS => Self::Decimal(digits + 1),
            Self::Decimal(_) => Self::Float32,
            Self::Float32 | Self::Float64 => Self::Float64,
        }
    }

    pub fn code(self) -> [u8; 2] {
        match self {
            Self::Integer => [0, 0],
            Self::Decimal(digits) => [1, digits],
            Self::Float32 => [2, 0],
            Self::Float64 => [3, 0],
        }
    }

    pub fn from_code(code: [u8; 2], cell_type: CellType) -> Option<Self> {
        match (code, cell_type.is_float()) {
            ([0, 0], false) => Some(Self::Integer),
            ([1, digits @ ..=MOST_DIGITS], true) => Some(Self::Decimal(digits)),
            ([2, 0], true) => Some(Self::Float32),
            ([3, 0], true) if cell_type == CellType::F64 => Some(Self::Float64),
            _ => None,
        }
    }
}

/// The keys `low..=high`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyRange {
    pub low: i64,
    pub high: i64,
}

impl KeyRange {
    pub const ALL: Self = Self { low: i64::MIN, high: i64::MAX };
    pub const NONE: Self = Self { low: i64::MAX, high: i64::MIN };

    #[inline]
    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// The keys that are in both, if there are any.
    #[inline]
    pub fn shared_with(self, other: Self) -> Option<Self> {
        Some(Self { low: self.low.max(other.low), high: self.high.min(other.high) })
            .filter(|both| both.low <= both.high)
    }

    #[inline]
    pub fn meets(self, min: i64, max: i64) -> bool {
        (min <= self.high) & (max >= self.low)
    }

    #[inline]
    pub fn holds(self, min: i64, max: i64) -> bool {
        (min >= self.low) & (max <= self.high)
    }
}

/// Three forms of a cell: *raw* (its bytes), *key*, and *value* (after scale and offset). Statistics use a
/// fourth, the *number*: an `f64` that rises with the key, and that is the value but for one affine map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct KeyMap {
    pub cell_type: CellType,
    pub coding: Coding,
    scale: f64,
    offset: f64,
    /// Ten to the power of the decimal digits, or 1.
    divisor: f64,
    /// All ones under a negative scale, which reverses the order of keys.
    reversal: i64,
}

impl KeyMap {
    pub fn new(cell_type: CellType, coding: Coding, scale: f64, offset: f64) -> Self {
        let divisor = if let Coding::Decimal(digits) = coding { 10u64.pow(digits.into()) as f64 } else { 1.0 };
        Self { cell_type, coding, scale, offset, divisor, reversal: -i64::from(scale < 0.0) }
    }

    /// For cells of this type with no scale, in the coding that fits them all.
    pub fn plain(cell_type: CellType) -> Self {
        Self::new(cell_type, Coding::widest_for(cell_type), 1.0, 0.0)
    }

    pub fn of_packing(Packing { cell_type, scale, offset, .. }: Packing) -> Self {
        Self::new(cell_type, Coding::widest_for(cell_type), scale, offset)
    }

    /// The type of its values: `F64` under a scale or offset, and otherwise the cells' own.
    #[inline]
    pub fn value_type(&self) -> CellType {
        if self.is_scaled() { CellType::F64 } else { self.cell_type }
    }

    pub fn with_coding(self, coding: Coding) -> Self {
        Self::new(self.cell_type, coding, self.scale, self.offset)
    }

    /// Whether numbers differ by just what their keys differ by.
    #[inline]
    pub fn is_linear(&self) -> bool {
        self.coding < Coding::Float32
    }

    /// What a decimal's number is times its cell; 1 for the other codings.
    pub fn divisor(&self) -> f64 {
        self.divisor
    }

    /// The key of one cell, if the coding has one for it.
    #[inline]
    pub fn key(&self, raw: u64) -> Option<i64> {
        let mut key = [0];
        self.keys(&[raw], &mut key).then_some(key[0])
    }

    /// Fills `keys`, and says whether each leads back to its cell. The sign of zero is not kept.
    #[inline(always)]
    pub fn keys<const N: usize>(&self, raws: &[u64; N], keys: &mut [i64; N]) -> bool {
        #[inline(always)]
        fn convert(raws: &[u64], keys: &mut [i64], reversal: i64, key: impl Fn(u64) -> (i64, bool)) -> bool {
            // A plain loop, because `fold` is not inlined, and so misses the caller's processor features.
            let mut all_fit = true;
            for (slot, &raw) in keys.iter_mut().zip(raws) {
                let (key, fits) = key(raw);
                *slot = key ^ reversal;
                all_fit &= fits;
            }
            all_fit
        }
        let divisor = self.divisor;
        let reversal = self.reversal;
        let is_single = self.cell_type == CellType::F32;
        // Past these, decimals lie no further apart than floats do.
        let largest = if is_single { 1u64 << 24 } else { 1 << 50 } as f64;
        let float = |raw: u64| if is_single { f32::from_bits(raw as u32).into() } else { f64::from_bits(raw) };
        match (self.coding, self.cell_type) {
            (Coding::Integer, CellType::U64) => convert(raws, keys, reversal, |raw| ((raw ^ SIGN_64) as i64, true)),
            (Coding::Integer, CellType::I8 | CellType::I16 | CellType::I32) => {
                let unused = 64 - 8 * self.cell_type.bytes();
                convert(raws, keys, reversal, |raw| ((raw as i64) << unused >> unused, true))
            }
            (Coding::Integer, _) => convert(raws, keys, reversal, |raw| (raw as i64, true)),
            (Coding::Decimal(_), _) => convert(raws, keys, reversal, |raw| {
                let scaled = (float(raw) * divisor).round_ties_even();
                let back = if is_single { ((scaled / divisor) as f32).into() } else { scaled / divisor };
                (crate::model::grid::whole(scaled), (back == float(raw)) & (scaled.abs() <= largest))
            }),
            (Coding::Float32, _) => convert(raws, keys, reversal, |raw| {
                let single = float(raw) as f32;
                let magnitude = i64::from(single.to_bits() & !SIGN_32);
                (if single < 0.0 { -magnitude } else { magnitude }, f64::from(single) == float(raw))
            }),
            (Coding::Float64, _) => convert(raws, keys, reversal, |raw| {
                let magnitude = (raw & !SIGN_64) as i64;
                (if raw & SIGN_64 != 0 { -magnitude } else { magnitude }, true)
            }),
        }
    }

    /// The stored cell, decimals still scaled.
    #[inline(always)]
    fn stored_number(&self, key: i64) -> f64 {
        let key = key ^ self.reversal;
        match self.coding {
            Coding::Integer if self.cell_type == CellType::U64 => (key as u64 ^ SIGN_64) as f64,
            Coding::Integer | Coding::Decimal(_) => key as f64,
            Coding::Float32 => f32::from_bits(key.unsigned_abs() as u32 | ((key >> 32) as u32 & SIGN_32)).into(),
            Coding::Float64 => f64::from_bits(key.unsigned_abs() | (key as u64 & SIGN_64)),
        }
    }

    #[inline]
    pub fn number(&self, key: i64) -> f64 {
        if self.reversal == 0 { self.stored_number(key) } else { -self.stored_number(key) }
    }

    /// Turns a difference of numbers into a difference of values.
    #[inline]
    pub fn rescale(&self, number: f64) -> f64 {
        number / self.divisor * self.scale.abs()
    }

    /// The weighted sum of values, from that of numbers.
    #[inline]
    pub fn sum_of_values(&self, sum: f64, weight: f64) -> f64 {
        self.rescale(sum) + self.offset * weight
    }

    /// The cell as the source had it.
    #[inline(always)]
    pub fn stored(&self, key: i64) -> Value {
        match self.cell_type {
            CellType::F32 => Value::Float32((self.stored_number(key) / self.divisor) as f32),
            CellType::F64 => Value::Float64(self.stored_number(key) / self.divisor),
            CellType::U64 => Value::UInt((key ^ self.reversal) as u64 ^ SIGN_64),
            _ => Value::Int(key ^ self.reversal),
        }
    }

    #[inline]
    pub fn raw(&self, key: i64) -> u64 {
        self.stored(key).to_raw()
    }

    /// Its scale and its offset.
    pub fn scaling(&self) -> [f64; 2] {
        [self.scale, self.offset]
    }

    pub fn is_scaled(&self) -> bool {
        self.scale != 1.0 || self.offset != 0.0
    }

    /// Applies scale and offset to a stored cell.
    #[inline]
    pub fn scaled(&self, stored: Value) -> Value {
        if self.is_scaled() { Value::Float64(stored.to_f64() * self.scale + self.offset) } else { stored }
    }

    #[inline]
    pub fn value(&self, key: i64) -> Value {
        self.scaled(self.stored(key))
    }

    /// Scaled by 0.1, the integer 3 is 0.30000000000000004, which a bound of 0.3 must find.
    fn is_rounding_apart(&self, value: f64, bound: f64) -> bool {
        let rounding = 4.0 * f64::EPSILON * ((value - self.offset).abs() + self.offset.abs());
        self.coding == Coding::Integer && (value - bound).abs() <= rounding.min(self.scale.abs() / 4.0)
    }

    /// The keys among `present` whose values lie between the bounds. Searching by the very function that
    /// gives results means that a printed value, used as a bound, always finds its cell.
    pub fn range(&self, present: KeyRange, min: Option<Value>, max: Option<Value>) -> Option<KeyRange> {
        let order = |key: i128, bound: Value| match self.value(key as i64) {
            value @ Value::Float32(_) => value.compare(Value::Float32(bound.to_f64() as f32)),
            Value::Float64(value) if self.is_rounding_apart(value, bound.to_f64()) => Ordering::Equal,
            value => value.compare(bound),
        };
        let first_where = |holds: &dyn Fn(i128) -> bool| {
            let mut low = i128::from(present.low);
            let mut high = i128::from(present.high) + 1;
            while low < high {
                let middle = (low + high) >> 1;
                if holds(middle) { high = middle } else { low = middle + 1 }
            }
            low
        };
        let low = first_where(&|key| min.is_none_or(|min| order(key, min).is_ge()));
        let end = first_where(&|key| max.is_some_and(|max| order(key, max).is_gt()));
        (low < end).then(|| KeyRange { low: low as i64, high: (end - 1) as i64 })
    }
}

/// From one form or coding of a cell to another.
impl KeyMap {
    /// The key that the same cell has in another coding.
    pub fn recoded(&self, key: i64, to: &Self) -> i64 {
        let mut keys = [key];
        if self.coding != to.coding {
            to.keys(&[self.raw(key)], &mut keys);
        }
        keys[0]
    }

    /// `wanted`, if that has more decimal digits and the `present` keys are sure to fit it; or else the plain coding.
    pub fn common_coding(&self, present: Option<KeyRange>, wanted: Coding) -> Coding {
        let (Coding::Decimal(own), Coding::Decimal(digits)) = (self.coding, wanted) else {
            return Coding::widest_for(self.cell_type);
        };
        // With room to spare, so that rounding cannot give one float two keys.
        let most = if self.cell_type == CellType::F32 { 1u64 << 22 } else { 1 << 48 } as f64;
        let largest = present.map_or(0.0, |keys| self.number(keys.low).abs().max(self.number(keys.high).abs()));
        let fits = digits == own || largest * 10f64.powi(i32::from(digits) - i32::from(own)) <= most;
        if fits { wanted } else { Coding::widest_for(self.cell_type) }
    }

    /// The key of a [number](Self::number). For 64-bit integers it is the nearest.
    #[inline]
    pub fn key_of_number(&self, number: f64) -> i64 {
        let stored = if self.reversal == 0 { number } else { -number };
        let signed = |magnitude: u64| if stored < 0.0 { -(magnitude as i64) } else { magnitude as i64 };
        self.reversal
            ^ match self.coding {
                Coding::Integer if self.cell_type == CellType::U64 => (stored as u64 ^ SIGN_64) as i64,
                Coding::Integer | Coding::Decimal(_) => stored as i64,
                Coding::Float32 => signed((stored as f32).abs().to_bits().into()),
                Coding::Float64 => signed(stored.abs().to_bits()),
            }
    }

    /// Of a [plain](Self::plain) map, whose type holds the value.
    pub fn key_of_value(&self, value: Value) -> i64 {
        match value {
            Value::Int(_) | Value::UInt(_) if !self.cell_type.is_float() => self.key(value.to_raw()).unwrap_or(0),
            _ => self.key_of_number(value.to_f64()),
        }
    }

    /// How far the number of `key` lies above that of `least`, times `scale`. It is exact where whole numbers are too
    /// large for floats to tell apart.
    #[inline]
    pub fn distance(&self, least: i64, key: i64, scale: f64) -> f64 {
        match self.is_linear() {
            _ if least == key => 0.0,
            true => key.abs_diff(least) as f64 * scale,
            false => self.number(key) * scale - self.number(least) * scale,
        }
    }

    /// Turns numbers into the values that their keys have, as floats.
    pub fn turn_into_values(&self, numbers: &mut [f64]) {
        tuned!({ self.turn_into_values_inline(numbers) })
    }

    #[inline(always)]
    pub fn turn_into_values_inline(&self, numbers: &mut [f64]) {
        let Self { divisor, scale, offset, .. } = *self;
        if self.reversal != 0 {
            numbers.iter_mut().for_each(|number| *number = 0.0 - *number);
        }
        if let Coding::Decimal(_) = self.coding {
            numbers.iter_mut().for_each(|number| *number /= divisor);
            if self.cell_type == CellType::F32 {
                numbers.iter_mut().for_each(|number| *number = f64::from(*number as f32));
            }
        }
        if self.is_scaled() {
            numbers.iter_mut().for_each(|number| *number = *number * scale + offset);
        }
    }

    /// The keys among `present` that lie in any of some ranges of values. They come in order, and those that touch are
    /// one, so that a node which spans several is seen to pass.
    pub fn ranges(&self, present: Option<KeyRange>, bounds: &[[Option<Value>; 2]]) -> Vec<KeyRange> {
        let mut ranges: Vec<_> = bounds.iter().filter_map(|&[min, max]| self.range(present?, min, max)).collect();
        ranges.sort_unstable_by_key(|range| range.low);
        ranges.dedup_by(|next, last| {
            let touches = next.low <= last.high.saturating_add(1);
            last.high = if touches { last.high.max(next.high) } else { last.high };
            touches
        });
        ranges
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key_of(map: &KeyMap, value: impl Into<Value>) -> Option<i64> {
        map.key(value.into().to_raw())
    }

    #[test]
    fn float_keys_keep_order_and_join_the_zeros() {
        let values = [f64::NEG_INFINITY, -1e300, -1.5, -5e-324, 0.0, 5e-324, 2.0, f64::MAX, f64::INFINITY];
        let map = KeyMap::new(CellType::F64, Coding::Float64, 1.0, 0.0);
        let keys = values.map(|value| key_of(&map, value).unwrap());
        assert!(keys.is_sorted_by(|a, b| a < b));
        assert_eq!(keys.map(|key| map.value(key).to_f64()), values);
        assert_eq!(key_of(&map, -0.0), Some(0));
    }

    #[test]
    fn decimals_fit_only_when_exact() {
        let map = KeyMap::new(CellType::F32, Coding::Decimal(1), 1.0, 0.0);
        assert_eq!(
            [123.2f32, -0.1, 123.25, f32::INFINITY].map(|v| key_of(&map, v)),
            [Some(1232), Some(-1), None, None]
        );
        let all = KeyRange { low: -9999, high: 9999 };
        let bound = Some(Value::Float64(123.2));
        assert_eq!(map.range(all, bound, bound), Some(KeyRange { low: 1232, high: 1232 }));
    }

    #[test]
    fn a_negative_scale_reverses_the_keys() {
        let map = KeyMap::new(CellType::U8, Coding::Integer, -2.0, 100.0);
        let [of_three, of_nine] = [3u8, 9].map(|cell| key_of(&map, cell).unwrap());
        assert!(of_nine < of_three);
        assert_eq!(map.value(of_nine), Value::Float64(82.0));
        assert_eq!(map.sum_of_values(map.number(of_nine) + map.number(of_three), 2.0), 82.0 + 94.0);
    }

    #[test]
    fn a_bound_finds_its_scaled_integer_whatever_the_rounding() {
        let map = KeyMap::new(CellType::I16, Coding::Integer, 0.1, 0.0);
        for (key, bound) in [(3, 0.3), (3, 3.0 * 0.1), (7, 0.7), (-7, -0.7), (0, 0.0)] {
            let bound = Some(Value::Float64(bound));
            assert_eq!(
                map.range(KeyRange { low: -99, high: 99 }, bound, bound),
                Some(KeyRange { low: key, high: key })
            );
        }
    }

    #[test]
    fn bounds_on_wide_integers_are_exact() {
        let map = KeyMap::new(CellType::U64, Coding::Integer, 1.0, 0.0);
        let key = key_of(&map, u64::MAX - 1).unwrap();
        let bound = Some(Value::UInt(u64::MAX - 1));
        assert_eq!(map.range(KeyRange::ALL, bound, bound), Some(KeyRange { low: key, high: key }));
        assert_eq!(map.range(KeyRange::ALL, Some(Value::Float64(u64::MAX as f64)), None), None);
    }
}
