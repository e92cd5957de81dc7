//! Expressions as users write them for `calc`. They are parsed here and never run as code.
//!
//! A [`Calc`] is what was written. A [`Program`] is the part of one that goes cell by cell: it works on strips of numbers,
//! or on the bounds of many. Nothing here knows a file, a tree or a feature.

mod operation;
mod parser;
mod program;
mod span;
#[cfg(test)]
mod tests;
mod tokens;

use std::ops::Range;

use self::operation::Operation;
pub(crate) use self::program::{Input, Program, Registers, STRIP, Strip};
pub(crate) use self::span::Span;
use crate::model::cells::Value;
use crate::model::error::Error;
use crate::model::message::{Message, Setting, message};
use crate::model::time::{DAY_SECONDS, Time};
use crate::model::time_axis::Per;

/// In characters.
pub(crate) const MAX_LENGTH: usize = 20_000;
/// Of brackets, calls, signs and powers within each other.
pub(crate) const MAX_DEPTH: usize = 100;

/// `NAME = EXPRESSION`.
#[derive(Clone, Debug)]
pub(crate) struct Calc {
    pub name: String,
    pub text: String,
    /// Each comes after those that it takes, and the last is the whole. So nothing needs to recurse.
    pub nodes: Vec<Node>,
    /// The bytes of the text that stand for each node.
    places: Vec<Range<usize>>,
}

/// Other nodes are given by their index.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Node {
    Number(Value),
    Name(String),
    Date(DatePart),
    OverTime(Per, How, usize),
    /// It takes as many of the three as it needs.
    Apply(Operation, [usize; 3]),
    IsAmong(usize, Vec<Value>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DatePart {
    Year,
    Month,
    DayOfYear,
    Hour,
}

/// What a function over time makes of a cell's values in a period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum How {
    Sum,
    Mean,
    Min,
    Max,
    Median,
    Count,
}

impl DatePart {
    pub fn of(self, time: Time) -> f64 {
        let (year, month, _) = time.date();
        let new_year = || time.month_start(1 - i64::from(month)).unwrap_or(time);
        match self {
            Self::Year => year as f64,
            Self::Month => month.into(),
            Self::DayOfYear => ((time.seconds() - new_year().seconds()) / DAY_SECONDS + 1) as f64,
            Self::Hour => (time.second_of_day() / 3600).into(),
        }
    }
}

impl Calc {
    pub fn root(&self) -> usize {
        self.nodes.len() - 1
    }

    /// The names that it uses.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.nodes.iter().filter_map(|node| if let Node::Name(name) = node { Some(&**name) } else { None })
    }

    /// The nodes that `root` is worked out from cell by cell, in order. Those within a function over time are not.
    pub fn pointwise_nodes(&self, root: usize) -> Vec<usize> {
        let mut is_used = vec![false; root + 1];
        is_used[root] = true;
        for index in (0..=root).rev() {
            match &self.nodes[index] {
                _ if !is_used[index] => {}
                Node::Apply(operation, taken) => {
                    taken[..operation.arity()].iter().for_each(|&node| is_used[node] = true)
                }
                Node::IsAmong(node, _) => is_used[*node] = true,
                Node::Number(_) | Node::Name(_) | Node::Date(_) | Node::OverTime(..) => {}
            }
        }
        (0..=root).filter(|&index| is_used[index]).collect()
    }

    /// Whether `valid` is among the [pointwise nodes](Self::pointwise_nodes) of one.
    pub fn tests_validity(&self, root: usize) -> bool {
        self.pointwise_nodes(root).into_iter().any(|node| matches!(self.nodes[node], Node::Apply(Operation::Valid, _)))
    }

    /// What was written for a node.
    pub fn text_of(&self, node: usize) -> &str {
        &self.text[self.places[node].clone()]
    }

    /// An error that points at a node.
    pub fn refusal(&self, node: usize, cause: impl Into<Message>) -> Error {
        refusal(&self.text, self.places[node].clone(), cause)
    }
}

/// Shows the text around `place`, with marks under that.
fn refusal(text: &str, place: Range<usize>, cause: impl Into<Message>) -> Error {
    const MOST_SHOWN: usize = 40;
    let printable = |letter: char| if letter.is_control() { ' ' } else { letter };
    let before: Vec<char> = text[..place.start].chars().map(printable).collect();
    let skipped = before.len().saturating_sub(MOST_SHOWN);
    let lead =
        if skipped > 0 { "..." } else { "" }.chars().chain(before[skipped..].iter().copied()).collect::<String>();
    let mut rest = text[place.start..].chars().map(printable);
    let shown: String = rest.by_ref().take(MOST_SHOWN).collect();
    let more = if rest.next().is_some() { "..." } else { "" };
    let marks = "^".repeat(text[place].chars().count().clamp(1, MOST_SHOWN));
    let indent = " ".repeat(lead.chars().count());
    Error::argument(message!["in ", Setting::Calc, ", ", cause, format!("\n  {lead}{shown}{more}\n  {indent}{marks}")])
}
