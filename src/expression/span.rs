//! Interval arithmetic: bounds on an operation's results, from bounds on its operands.
//!
//! They let a store's extremes rule out ground on which no cell of a result can be in range.

use super::operation::Operation;

/// No valid value lies outside the two. With `None`, there is no valid value.
pub(crate) type Span = Option<[f64; 2]>;

const ANY: Span = Some([f64::NEG_INFINITY, f64::INFINITY]);

fn hull(a: Span, b: Span) -> Span {
    a.into_iter().chain(b).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}

/// Rounding never turns the order of two results round, so those at the corners enclose the others.
fn of_corners(a: [f64; 2], b: [f64; 2], combine: impl Fn(f64, f64) -> f64) -> Span {
    let corners = [combine(a[0], b[0]), combine(a[0], b[1]), combine(a[1], b[0]), combine(a[1], b[1])];
    if corners.iter().any(|corner| corner.is_nan()) {
        return ANY;
    }
    corners.into_iter().fold(None, |span, corner| hull(span, Some([corner; 2])))
}

/// For a function that rises, but whose last digits may not.
fn of_rising([low, high]: [f64; 2], function: impl Fn(f64) -> f64) -> Span {
    let widened =
        |end: f64, side: f64| if end.is_finite() { end + side * (end.abs() * 1e-14 + f64::MIN_POSITIVE) } else { end };
    Some([widened(function(low), -1.0), widened(function(high), 1.0)])
}

fn truth(may_fail: bool, may_hold: bool) -> Span {
    Some([if may_fail { 0.0 } else { 1.0 }, if may_hold { 1.0 } else { 0.0 }])
}

fn has_zero([low, high]: [f64; 2]) -> bool {
    low <= 0.0 && high >= 0.0
}

fn has_other(span: [f64; 2]) -> bool {
    span != [0.0; 2]
}

impl Operation {
    /// Any operand may also be missing in some cells.
    pub(super) fn span(self, [a, b, c]: [Span; 3]) -> Span {
        let when = |span: Span, applies: bool| span.filter(|_| applies);
        match self {
            Self::Valid => truth(true, a.is_some()),
            Self::Only => when(b, has_other(a?)),
            Self::Where => hull(when(b, has_other(a?)), when(c, has_zero(a?))),
            Self::Clip => Self::Min.span([Self::Max.span([a, b, None]), c, None]),
            _ if self.arity() == 1 => self.span_of_one(a?),
            _ => self.span_of_two(a?, b?),
        }
    }

    fn span_of_one(self, a @ [low, high]: [f64; 2]) -> Span {
        let size = [if has_zero(a) { 0.0 } else { low.abs().min(high.abs()) }, low.abs().max(high.abs())];
        let positive = (high >= 0.0).then_some([low.max(0.0), high]);
        match self {
            Self::Negate => Some([-high, -low]),
            Self::Not => truth(has_other(a), has_zero(a)),
            Self::Square => Some(size.map(|end| end * end)),
            Self::Abs => Some(size),
            Self::Sqrt => Some(positive?.map(f64::sqrt)),
            Self::Exp => of_rising(a, f64::exp),
            Self::Log => of_rising(positive?, f64::ln),
            Self::Log10 => of_rising(positive?, f64::log10),
            Self::Sin | Self::Cos => Some([-1.0, 1.0]),
            Self::Floor => Some(a.map(f64::floor)),
            _ => ANY,
        }
    }

    fn span_of_two(self, a: [f64; 2], b: [f64; 2]) -> Span {
        let overlap = a[0] <= b[1] && b[0] <= a[1];
        let may_differ = a != b || a[0] != a[1];
        match self {
            Self::Add => of_corners(a, b, |a, b| a + b),
            Self::Subtract => of_corners(a, b, |a, b| a - b),
            Self::Multiply => of_corners(a, b, |a, b| a * b),
            Self::Divide if !has_zero(b) => of_corners(a, b, |a, b| a / b),
            Self::Remainder => hull(Some(b), Some([0.0; 2])),
            Self::Power if a[0] >= 0.0 && b[0] == b[1] && b[0] > 0.0 => of_rising(a, |a| a.powf(b[0])),
            Self::Atan2 => Some([-4.0, 4.0]),
            Self::Min => of_corners(a, b, f64::min),
            Self::Max => of_corners(a, b, f64::max),
            Self::Less => truth(a[1] >= b[0], a[0] < b[1]),
            Self::AtMost => truth(a[1] > b[0], a[0] <= b[1]),
            Self::Greater | Self::AtLeast => self.mirrored().span_of_two(b, a),
            Self::Equal => truth(may_differ, overlap),
            Self::Unequal => truth(overlap, may_differ),
            Self::And => truth(has_zero(a) || has_zero(b), has_other(a) && has_other(b)),
            Self::Or => truth(has_zero(a) && has_zero(b), has_other(a) || has_other(b)),
            Self::BitAnd if b[0] >= 0.0 => Some([0.0, b[1]]),
            Self::ShiftRight if a[0] >= 0.0 => Some([0.0, a[1]]),
            _ => ANY,
        }
    }
}
