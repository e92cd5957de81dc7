//! Four floats side by side. Each operation is one instruction in a `tuned!` block, and none branches.

use std::ops::{Add, BitAnd, Div, Mul, Sub};

use crate::model::grid::{greater, lesser, whole};

pub(super) const LANES: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Quad(pub [f64; LANES]);

/// All ones in the lanes where a comparison holds.
#[derive(Clone, Copy)]
pub(super) struct Truths(pub [u64; LANES]);

/// An array with an expression's value for each lane. Written out, it never stays a loop.
macro_rules! each_lane {
    (|$lane:ident| $value:expr) => {
        each_lane!($lane, $value, 0 1 2 3)
    };
    ($lane:ident, $value:expr, $($index:literal)*) => {
        [$({
            let $lane: usize = $index;
            $value
        }),*]
    };
}
pub(super) use each_lane;

macro_rules! lanewise {
    ($($name:ident: $function:path),*) => {$(
        #[inline(always)]
        pub fn $name(self) -> Self {
            Self(each_lane!(|lane| $function(self.0[lane])))
        }
    )*};
}

macro_rules! comparisons {
    ($($name:ident: $operator:tt),*) => {$(
        #[inline(always)]
        pub fn $name(self, other: Self) -> Truths {
            Truths(each_lane!(|lane| u64::from(self.0[lane] $operator other.0[lane]).wrapping_neg()))
        }
    )*};
}

macro_rules! arithmetic {
    ($($trait:ident::$name:ident: $operator:tt),*) => {$(
        impl $trait for Quad {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: Self) -> Self {
                Self(each_lane!(|lane| self.0[lane] $operator other.0[lane]))
            }
        }
    )*};
}

arithmetic!(Add::add: +, Sub::sub: -, Mul::mul: *, Div::div: /);

impl Quad {
    lanewise!(floor: f64::floor, ceil: f64::ceil, nearest_whole: f64::round_ties_even, abs: f64::abs);
    comparisons!(is_below: <, is_at_most: <=, equals: ==);

    #[inline(always)]
    pub fn all(number: f64) -> Self {
        Self([number; LANES])
    }

    #[inline(always)]
    pub fn load(numbers: &[f64], start: usize) -> Self {
        let numbers = &numbers[start..][..LANES];
        Self(each_lane!(|lane| numbers[lane]))
    }

    #[inline(always)]
    pub fn store(self, numbers: &mut [f64], start: usize) {
        numbers[start..][..LANES].copy_from_slice(&self.0);
    }

    /// `other` where either is NaN.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self(each_lane!(|lane| lesser(self.0[lane], other.0[lane])))
    }

    /// `other` where either is NaN.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(each_lane!(|lane| greater(self.0[lane], other.0[lane])))
    }

    #[inline(always)]
    pub fn clamp(self, least: i64, greatest: i64) -> Self {
        self.max(Self::all(least as f64)).min(Self::all(greatest as f64))
    }

    /// The numbers must be whole.
    #[inline(always)]
    pub fn to_integers(self) -> [i64; LANES] {
        each_lane!(|lane| whole(self.0[lane]))
    }
}

impl Truths {
    #[inline(always)]
    pub fn choose(self, if_true: Quad, if_false: Quad) -> Quad {
        Quad(each_lane!(|lane| if self.0[lane] != 0 { if_true.0[lane] } else { if_false.0[lane] }))
    }
}

impl BitAnd for Truths {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(each_lane!(|lane| self.0[lane] & other.0[lane]))
    }
}
