//! Random expressions, as trees and as text.

use rand::RngExt;
use rand::rngs::StdRng;

use self::Expression::{Call, Date, Layer, Number, OverTime};
use super::scene::pick;
use crate::Per;

#[derive(Clone, Debug)]
pub enum Expression {
    Number(f64),
    Layer(&'static str),
    /// It is written as a calc of its own.
    Result(Box<Self>),
    Date(&'static str),
    /// An operator or a function.
    Call(&'static str, Vec<Self>),
    OverTime(Per, &'static str, Box<Self>),
}

/// How alike two ways of working an expression out must be. A comparison would turn any rounding into another answer.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Grade {
    /// Nothing is rounded, so sums are the same in any order.
    Exact,
    /// Both round alike.
    Identical,
    Close,
}

const PERIODS: [(Per, &str); 6] = [
    (Per::Day, "daily"),
    (Per::Week, "weekly"),
    (Per::Month, "monthly"),
    (Per::Season, "seasonal"),
    (Per::Year, "yearly"),
    (Per::All, "overall"),
];

impl Expression {
    /// The layers, results and functions over time that it is worked out from cell by cell, as they are written.
    pub fn operands(&self) -> Vec<&Self> {
        match self {
            Number(_) | Date(_) => Vec::new(),
            Call(_, taken) => taken.iter().flat_map(Self::operands).collect(),
            Layer(_) | Self::Result(_) | OverTime(..) => vec![self],
        }
    }

    /// Whether a series comes into it, with `through_overall` also where the result has no time.
    pub fn has_series(&self, through_overall: bool) -> bool {
        self.operands().into_iter().any(|operand| match operand {
            Layer(name) => ["t", "q", "m"].contains(name),
            OverTime(Per::All, ..) => through_overall,
            Self::Result(inner) => inner.has_series(through_overall),
            _ => true,
        })
    }

    /// Appends a calc for each result that it uses.
    pub fn text(&self, calcs: &mut Vec<String>) -> String {
        match self {
            Number(number) => number.to_string(),
            Layer(name) => (*name).into(),
            Date(part) => format!("{part}()"),
            Self::Result(inner) => {
                let text = inner.text(calcs);
                calcs.push(format!("r{} = {text}", calcs.len()));
                format!("r{}", calcs.len() - 1)
            }
            OverTime(per, how, inner) => {
                format!("{}_{how}({})", PERIODS.iter().find(|(own, _)| own == per).unwrap().1, inner.text(calcs))
            }
            Call(name, taken) => match (*name, &Vec::from_iter(taken.iter().map(|own| own.text(calcs)))[..]) {
                ("in", [tested, a, b]) => format!("({tested} in ({a}, {b}))"),
                ("not", [tested]) => format!("(not {tested})"),
                ("min" | "max" | "where", texts) | (_, texts @ ([_] | [_, _, _])) => {
                    format!("{name}({})", texts.join(", "))
                }
                (_, texts) => format!("({})", texts.join(&format!(" {name} "))),
            },
        }
    }
}

pub struct Drawer<'r> {
    pub rng: &'r mut StdRng,
    /// The shortest period that the steps of `t` leave no gaps between, by its place in [`PERIODS`].
    pub shortest: usize,
}

impl Drawer<'_> {
    pub fn period(&mut self) -> Per {
        PERIODS[self.rng.random_range(self.shortest..PERIODS.len())].0
    }

    fn number(&mut self) -> Expression {
        Number(pick(self.rng, &[-2.0, 0.0, 1.0, 2.0, 3.0, 4.5, 7.0, 12.0]))
    }

    pub fn draw(&mut self, grade: Grade, depth: u32) -> Expression {
        if depth == 0 {
            return Layer(pick(self.rng, &["t", "t", "t", "t", "q", "q", "m", "fine", "coarse"]));
        }
        let sharp = if grade == Grade::Exact { Grade::Exact } else { Grade::Identical };
        match self.rng.random_range(0..14) {
            0..4 => self.over_time(grade, depth),
            4 => Expression::Result(self.draw(grade, depth - 1).into()),
            5 | 6 => self.of_two(&["+", "-", "min", "max"], grade, depth),
            7 => self.test(depth),
            8 => {
                let mut taken = vec![self.test(depth), self.draw(grade, depth - 1)];
                taken.extend(self.rng.random_bool(0.5).then(|| self.other(grade, depth)));
                Call("where", taken)
            }
            9 => Call("*", vec![self.draw(grade, depth - 1), self.other(grade, 1)]),
            10 => Call("clip", vec![self.draw(grade, depth - 1), self.number(), Number(15.0)]),
            11 => Call(pick(self.rng, &["//", "%", "&", ">>"]), vec![self.draw(Grade::Exact, depth - 1), Number(2.0)]),
            _ if grade == Grade::Exact => Call(pick(self.rng, &["abs", "floor"]), vec![self.draw(sharp, depth - 1)]),
            12 => self.of_two(&["/"], sharp, depth),
            _ => Call(pick(self.rng, &["sqrt", "log", "sin"]), vec![self.draw(sharp, depth - 1)]),
        }
    }

    /// A number, or an expression that may be less deep.
    fn other(&mut self, grade: Grade, depth: u32) -> Expression {
        match self.rng.random_range(0..=depth).checked_sub(1) {
            Some(depth) => self.draw(grade, depth),
            None => self.number(),
        }
    }

    fn of_two(&mut self, names: &[&'static str], grade: Grade, depth: u32) -> Expression {
        let mut taken = vec![self.draw(grade, depth - 1), self.other(grade, depth)];
        taken.rotate_left(self.rng.random_range(0..2));
        Call(pick(self.rng, names), taken)
    }

    pub fn test(&mut self, depth: u32) -> Expression {
        let tested = self.draw(Grade::Identical, depth - 1);
        match self.rng.random_range(0..8) {
            0 => Call(pick(self.rng, &["valid", "not"]), vec![tested]),
            1 => Call("in", vec![tested, self.number(), self.number()]),
            2 | 3 if tested.has_series(false) => {
                let date =
                    Call("%", vec![Date(pick(self.rng, &["year", "month", "day_of_year", "hour"])), Number(4.0)]);
                Call(pick(self.rng, &["and", "or", ">"]), vec![tested, date])
            }
            4 => self.of_two(&["<", ">=", "==", "and"], Grade::Identical, depth),
            _ => Call(pick(self.rng, &["<", "<=", ">", ">", ">=", "!="]), vec![tested, self.number()]),
        }
    }

    fn over_time(&mut self, grade: Grade, depth: u32) -> Expression {
        let how = pick(self.rng, &["sum", "mean", "min", "max", "median", "count"]);
        let how = if how == "mean" && grade == Grade::Exact { "sum" } else { how };
        let adds_up = matches!(how, "sum" | "mean") && grade != Grade::Close;
        let mut inner = self.draw(if adds_up { Grade::Exact } else { grade }, depth - 1);
        if !inner.has_series(false) {
            inner = Call("+", vec![inner, Layer("t")]);
        }
        // Periods shorter than the steps would leave gaps, in which the nearest step is taken.
        let per = [self.period(), inner.longest_period()].into_iter().max_by_key(|&per| per as u8).unwrap();
        OverTime(per, how, inner.into())
    }
}

impl Expression {
    /// At least as long as its steps are.
    fn longest_period(&self) -> Per {
        let of_operand = |operand: &Self| match operand {
            Layer("m") => Per::Year,
            OverTime(per, ..) if *per != Per::All => *per,
            Self::Result(inner) => inner.longest_period(),
            _ => Per::Day,
        };
        self.operands().into_iter().map(of_operand).max_by_key(|&per| per as u8).unwrap_or(Per::Day)
    }
}
