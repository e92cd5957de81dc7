//! Floats as integer keys, without loss, so that numbers near each other have small differences.

use crate::model::grid::{greater, lesser, whole};

const SIGN: u64 = 1 << 63;
const FIRST_DECIMAL_CODE: u8 = 64;
/// Each is exact as an `f64`.
const POWERS_OF_TEN: [f64; 16] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
/// Below this, a number that has a key under some digits has one under more digits too.
const LARGEST_DECIMAL_KEY: f64 = (1u64 << 50) as f64;
/// A key is added to the bits of this, whose last bit counts units. Unlike `as f64`, that vectorises.
pub(super) const UNITS_IN_LAST_BIT: f64 = (3u64 << 51) as f64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Coding {
    /// The magnitude's bits without their lowest `shift`, which are zero; complemented if the sign is set.
    Bits { shift: u8 },
    /// The number times ten to the power of `digits`.
    Decimal { digits: u8 },
}

impl Coding {
    /// The coding under which `numbers` lie closest together.
    #[inline(always)]
    pub fn best_for(numbers: impl Iterator<Item = f64> + Clone) -> Self {
        let mut used_bits = SIGN;
        let mut least = f64::INFINITY;
        let mut greatest = f64::NEG_INFINITY;
        for number in numbers.clone() {
            used_bits |= number.to_bits();
            least = lesser(number, least);
            greatest = greater(number, greatest);
        }
        let bits = Self::Bits { shift: used_bits.trailing_zeros() as u8 };
        let span_in_bits = bits.key(greatest).wrapping_sub(bits.key(least)) as u64 as f64;
        let magnitude = greater(least.abs(), greatest.abs());
        let pays =
            |scale: &&f64| (greatest - least) * **scale < span_in_bits && magnitude * **scale < LARGEST_DECIMAL_KEY;
        let too_many_digits = POWERS_OF_TEN.iter().take_while(pays).count() as u8;

        let mut digits = 0;
        for number in numbers {
            while digits < too_many_digits && !(Self::Decimal { digits }).holds(number) {
                digits += 1;
            }
            if digits == too_many_digits {
                return bits;
            }
        }
        Self::Decimal { digits }
    }

    #[inline(always)]
    fn holds(self, number: f64) -> bool {
        self.number(self.key(number)).to_bits() == number.to_bits()
    }

    pub fn code(self) -> u8 {
        match self {
            Self::Bits { shift } => shift,
            Self::Decimal { digits } => FIRST_DECIMAL_CODE + digits,
        }
    }

    #[inline(always)]
    pub fn from_code(code: u8) -> Option<Self> {
        match code.checked_sub(FIRST_DECIMAL_CODE) {
            None => Some(Self::Bits { shift: code }),
            Some(digits) => (usize::from(digits) < POWERS_OF_TEN.len()).then_some(Self::Decimal { digits }),
        }
    }

    #[inline(always)]
    pub fn key(self, number: f64) -> i64 {
        match self {
            Self::Bits { shift } => {
                let magnitude = (number.to_bits() & !SIGN) >> shift;
                magnitude as i64 ^ all_ones_if_negative(number.to_bits() as i64)
            }
            Self::Decimal { digits } => whole(number * scale(digits)),
        }
    }

    #[inline(always)]
    pub fn number(self, key: i64) -> f64 {
        match self {
            Self::Bits { shift } => {
                let magnitude = ((key ^ all_ones_if_negative(key)) as u64) << shift;
                f64::from_bits(magnitude | key as u64 & SIGN)
            }
            Self::Decimal { digits } => {
                let units = f64::from_bits(UNITS_IN_LAST_BIT.to_bits().wrapping_add_signed(key)) - UNITS_IN_LAST_BIT;
                units / scale(digits)
            }
        }
    }
}

#[inline(always)]
pub(super) fn scale(digits: u8) -> f64 {
    POWERS_OF_TEN[usize::from(digits) % POWERS_OF_TEN.len()]
}

#[inline(always)]
fn all_ones_if_negative(word: i64) -> i64 {
    word >> 63
}
