//! What each operator and function makes of numbers. NaN stands for a missing one.

use super::Strip;
use crate::support::cpu::tuned;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    Negate,
    Not,
    Square,
    Abs,
    Sqrt,
    Exp,
    Log,
    Log10,
    Sin,
    Cos,
    Tan,
    Floor,
    Valid,
    Add,
    Subtract,
    Multiply,
    Divide,
    FloorDivide,
    Remainder,
    Power,
    Atan2,
    Min,
    Max,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
    And,
    Or,
    BitAnd,
    BitOr,
    ShiftRight,
    ShiftLeft,
    /// `where` with no value for a test that fails.
    Only,
    Where,
    Clip,
}

const MISSING: f64 = f64::NAN;

#[inline(always)]
fn finite(number: f64) -> f64 {
    if number.abs() < f64::INFINITY { number } else { MISSING }
}

/// `result`, unless either operand is missing.
#[inline(always)]
fn of_both(a: f64, b: f64, result: f64) -> f64 {
    if a.is_nan() | b.is_nan() { MISSING } else { result }
}

#[inline(always)]
fn truth(a: f64, b: f64, holds: bool) -> f64 {
    of_both(a, b, if holds { 1.0 } else { 0.0 })
}

/// Bits mean something only in whole numbers that a float holds exactly.
#[inline(always)]
fn of_bits(a: f64, b: f64, combine: impl Fn(i64, i64) -> Option<i64>) -> f64 {
    let is_whole = |number: f64| (number.trunc() == number) & (number.abs() <= (1u64 << 53) as f64);
    combine(a as i64, b as i64).filter(|_| is_whole(a) & is_whole(b)).map_or(MISSING, |bits| bits as f64)
}

/// It has the sign of the divisor, as in Python.
#[inline(always)]
fn remainder(a: f64, b: f64) -> f64 {
    let rest = a % b;
    if rest != 0.0 && (rest < 0.0) != (b < 0.0) { rest + b } else { rest }
}

impl Operation {
    pub fn arity(self) -> usize {
        match self {
            Self::Where | Self::Clip => 3,
            _ if self as u8 <= Self::Valid as u8 => 1,
            _ => 2,
        }
    }

    /// The comparison that says the same with its sides swapped.
    pub(super) fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::Greater => Self::Less,
            Self::AtLeast => Self::AtMost,
            other => other,
        }
    }

    pub(super) fn apply(self, [a, b, c]: [&Strip; 3], out: &mut Strip) {
        macro_rules! each {
            (|$a:pat_param, $b:pat_param, $c:pat_param| $result:expr) => {
                for (out, ((&$a, &$b), &$c)) in out.iter_mut().zip(a.iter().zip(b).zip(c)) {
                    *out = $result;
                }
            };
        }
        let shift = |bits: i64| u32::try_from(bits).ok();
        tuned!({
            match self {
                Self::Negate => each!(|a, _, _| -a),
                Self::Not => each!(|a, _, _| truth(a, a, a == 0.0)),
                Self::Square => each!(|a, _, _| finite(a * a)),
                Self::Abs => each!(|a, _, _| a.abs()),
                Self::Sqrt => each!(|a, _, _| finite(a.sqrt())),
                Self::Exp => each!(|a, _, _| finite(a.exp())),
                Self::Log => each!(|a, _, _| finite(a.ln())),
                Self::Log10 => each!(|a, _, _| finite(a.log10())),
                Self::Sin => each!(|a, _, _| a.sin()),
                Self::Cos => each!(|a, _, _| a.cos()),
                Self::Tan => each!(|a, _, _| a.tan()),
                Self::Floor => each!(|a, _, _| a.floor()),
                Self::Valid => each!(|a, _, _| if a.is_nan() { 0.0 } else { 1.0 }),
                Self::Add => each!(|a, b, _| finite(a + b)),
                Self::Subtract => each!(|a, b, _| finite(a - b)),
                Self::Multiply => each!(|a, b, _| finite(a * b)),
                Self::Divide => each!(|a, b, _| finite(a / b)),
                Self::FloorDivide => each!(|a, b, _| finite(((a - remainder(a, b)) / b).round())),
                Self::Remainder => each!(|a, b, _| finite(remainder(a, b))),
                Self::Power => each!(|a, b, _| of_both(a, b, finite(a.powf(b)))),
                Self::Atan2 => each!(|a, b, _| a.atan2(b)),
                Self::Min => each!(|a, b, _| of_both(a, b, if a < b { a } else { b })),
                Self::Max => each!(|a, b, _| of_both(a, b, if a > b { a } else { b })),
                Self::Less => each!(|a, b, _| truth(a, b, a < b)),
                Self::AtMost => each!(|a, b, _| truth(a, b, a <= b)),
                Self::Greater => each!(|a, b, _| truth(a, b, a > b)),
                Self::AtLeast => each!(|a, b, _| truth(a, b, a >= b)),
                Self::Equal => each!(|a, b, _| truth(a, b, a == b)),
                Self::Unequal => each!(|a, b, _| truth(a, b, a != b)),
                Self::And => each!(|a, b, _| truth(a, b, (a != 0.0) & (b != 0.0))),
                Self::Or => each!(|a, b, _| truth(a, b, (a != 0.0) | (b != 0.0))),
                Self::BitAnd => each!(|a, b, _| of_bits(a, b, |a, b| Some(a & b))),
                Self::BitOr => each!(|a, b, _| of_bits(a, b, |a, b| Some(a | b))),
                Self::ShiftRight => each!(|a, b, _| of_bits(a, b, |a, b| Some(a >> shift(b)?.min(63)))),
                Self::ShiftLeft => each!(|a, b, _| of_bits(a, b, |a, b| a.checked_mul(2i64.checked_pow(shift(b)?)?))),
                Self::Only => each!(|a, b, _| if a.abs() > 0.0 { b } else { MISSING }),
                Self::Where => each!(|a, b, c| of_both(a, a, if a != 0.0 { b } else { c })),
                Self::Clip => each!(|a, b, c| of_both(of_both(a, b, a), c, a.max(b).min(c))),
            }
        })
    }
}
