//! Reads an expression by Python's rules of precedence.

use std::ops::Range;

use super::operation::Operation::{self, *};
use super::tokens::{Token, tokens};
use super::{Calc, DatePart, How, MAX_DEPTH, MAX_LENGTH, Node, refusal};
use crate::model::cells::Value;
use crate::model::error::{Error, Result};
use crate::model::time_axis::Per;

/// From the loosest to the tightest, between comparisons and signs.
const ARITHMETIC: [&[(&str, Operation)]; 5] = [
    &[("|", BitOr)],
    &[("&", BitAnd)],
    &[(">>", ShiftRight), ("<<", ShiftLeft)],
    &[("+", Add), ("-", Subtract)],
    &[("*", Multiply), ("/", Divide), ("//", FloorDivide), ("%", Remainder)],
];
const COMPARISONS: [(&str, Operation); 6] =
    [("<", Less), ("<=", AtMost), (">", Greater), (">=", AtLeast), ("==", Equal), ("!=", Unequal)];
const FUNCTIONS: [(&str, Operation); 15] = [
    ("abs", Abs),
    ("sqrt", Sqrt),
    ("exp", Exp),
    ("log", Log),
    ("log10", Log10),
    ("sin", Sin),
    ("cos", Cos),
    ("tan", Tan),
    ("atan2", Atan2),
    ("floor", Floor),
    ("min", Min),
    ("max", Max),
    ("clip", Clip),
    ("valid", Valid),
    ("where", Where),
];
const DATE_PARTS: [(&str, DatePart); 4] = [
    ("year", DatePart::Year),
    ("month", DatePart::Month),
    ("day_of_year", DatePart::DayOfYear),
    ("hour", DatePart::Hour),
];
const PERIODS: [(&str, Per); 6] = [
    ("daily", Per::Day),
    ("weekly", Per::Week),
    ("monthly", Per::Month),
    ("seasonal", Per::Season),
    ("yearly", Per::Year),
    ("overall", Per::All),
];
const HOWS: [(&str, How); 6] = [
    ("sum", How::Sum),
    ("mean", How::Mean),
    ("min", How::Min),
    ("max", How::Max),
    ("median", How::Median),
    ("count", How::Count),
];
const KEYWORDS: [&str; 4] = ["and", "or", "not", "in"];

fn meaning<T: Copy>(word: &str, words: &[(&str, T)]) -> Option<T> {
    words.iter().find(|(known, _)| *known == word).map(|&(_, meaning)| meaning)
}

fn listed<T>(words: &[(&str, T)]) -> String {
    words.iter().map(|(word, _)| *word).collect::<Vec<_>>().join(", ")
}

impl Calc {
    pub fn parse(text: &str) -> Result<Self> {
        if let Some((place, _)) = text.char_indices().nth(MAX_LENGTH) {
            let cause = format!("the text passes the limit of {MAX_LENGTH} characters; work it out in several steps");
            return Err(refusal(text, place..place, cause));
        }
        let mut parser =
            Parser { text, tokens: tokens(text)?, next: 0, depth: 0, nodes: Vec::new(), places: Vec::new() };
        let name = match parser.tokens[..] {
            [(Token::Word(name) | Token::Quoted(name), _), (Token::Sign("="), _), ..] if !name.is_empty() => {
                name.into()
            }
            _ => return Err(parser.refusal("the result has no name; write NAME = EXPRESSION")),
        };
        parser.next = 2;
        parser.expression()?;
        match parser.peek() {
            Token::End => Ok(Self { name, text: text.into(), nodes: parser.nodes, places: parser.places }),
            Token::Sign("=") => Err(parser.refusal("a test for equality is written ==")),
            Token::Sign(")") => Err(parser.refusal("this bracket was never opened")),
            _ => Err(parser.refusal("an operator is missing")),
        }
    }
}

/// Its methods give the index of the node that they read, which is always the latest.
struct Parser<'t> {
    text: &'t str,
    tokens: Vec<(Token<'t>, Range<usize>)>,
    next: usize,
    depth: usize,
    nodes: Vec<Node>,
    places: Vec<Range<usize>>,
}

impl<'t> Parser<'t> {
    fn peek(&self) -> Token<'t> {
        self.tokens[self.next].0
    }

    /// Where the next token starts.
    fn start(&self) -> usize {
        self.tokens[self.next].1.start
    }

    fn refusal(&self, cause: &str) -> Error {
        refusal(self.text, self.tokens[self.next].1.clone(), cause)
    }

    fn take(&mut self, token: Token) -> bool {
        let is_next = self.peek() == token;
        self.next += usize::from(is_next);
        is_next
    }

    fn take_any(&mut self, signs: &[(&str, Operation)]) -> Option<Operation> {
        let Token::Sign(sign) = self.peek() else { return None };
        meaning(sign, signs).inspect(|_| self.next += 1)
    }

    fn push(&mut self, node: Node, start: usize) -> usize {
        self.nodes.push(node);
        self.places.push(start..self.tokens[self.next - 1].1.end);
        self.nodes.len() - 1
    }

    fn apply(&mut self, operation: Operation, taken: &[usize], start: usize) -> usize {
        self.push(Node::Apply(operation, std::array::from_fn(|index| taken[index.min(taken.len() - 1)])), start)
    }

    fn nested(&mut self, read: fn(&mut Self) -> Result<usize>) -> Result<usize> {
        if self.depth == MAX_DEPTH {
            return Err(self.refusal(&format!(
                "terms lie more than {MAX_DEPTH} deep in each other; work it out in several steps"
            )));
        }
        self.depth += 1;
        read(self).inspect(|_| self.depth -= 1)
    }

    fn expression(&mut self) -> Result<usize> {
        self.joined_by("or", Or, |parser| parser.joined_by("and", And, Self::negation))
    }

    fn joined_by(&mut self, word: &str, operation: Operation, read: fn(&mut Self) -> Result<usize>) -> Result<usize> {
        let start = self.start();
        let mut left = read(self)?;
        while self.take(Token::Word(word)) {
            let right = read(self)?;
            left = self.apply(operation, &[left, right], start);
        }
        Ok(left)
    }

    fn negation(&mut self) -> Result<usize> {
        let start = self.start();
        if !self.take(Token::Word("not")) {
            return self.comparison();
        }
        let operand = self.nested(Self::negation)?;
        Ok(self.apply(Not, &[operand], start))
    }

    /// `a < b < c` is `a < b and b < c`.
    fn comparison(&mut self) -> Result<usize> {
        let start = self.start();
        let mut left = self.arithmetic(0)?;
        let mut whole = None;
        while let Some(operation) = self.take_any(&COMPARISONS) {
            let right = self.arithmetic(0)?;
            let test = self.apply(operation, &[left, right], start);
            whole = Some(whole.map_or(test, |earlier| self.apply(And, &[earlier, test], start)));
            left = right;
        }
        let is_negated = self.take(Token::Word("not"));
        if self.take(Token::Word("in")) {
            let numbers = self.numbers()?;
            let mut test = self.push(Node::IsAmong(left, numbers), start);
            if is_negated {
                test = self.apply(Not, &[test], start);
            }
            whole = Some(whole.map_or(test, |earlier| self.apply(And, &[earlier, test], start)));
        } else if is_negated {
            return Err(self.refusal("`in` is missing after `not`"));
        }
        Ok(whole.unwrap_or(left))
    }

    /// What follows `in`.
    fn numbers(&mut self) -> Result<Vec<Value>> {
        const WANTED: &str = "`in` takes numbers in brackets, as in (4, 5)";
        let brackets = [["(", ")"], ["[", "]"]].into_iter().find(|[open, _]| self.take(Token::Sign(open)));
        let [_, close] = brackets.ok_or_else(|| self.refusal(WANTED))?;
        let mut numbers = Vec::new();
        while numbers.is_empty() || !self.take(Token::Sign(close)) {
            let is_negative = self.take(Token::Sign("-"));
            let Token::Number(number) = self.peek() else { return Err(self.refusal(WANTED)) };
            self.next += 1;
            numbers.push(if is_negative { negated(number) } else { number });
            if !self.take(Token::Sign(",")) && self.peek() != Token::Sign(close) {
                return Err(self.refusal(WANTED));
            }
        }
        Ok(numbers)
    }

    /// Takes the operators of [`ARITHMETIC`] from a level on.
    fn arithmetic(&mut self, level: usize) -> Result<usize> {
        let start = self.start();
        let mut left = self.signed()?;
        while let Some((own, operation)) =
            (level..ARITHMETIC.len()).find_map(|own| Some((own, self.take_any(ARITHMETIC[own])?)))
        {
            let right = self.arithmetic(own + 1)?;
            left = self.apply(operation, &[left, right], start);
        }
        Ok(left)
    }

    fn signed(&mut self) -> Result<usize> {
        let start = self.start();
        if self.take(Token::Sign("+")) {
            return self.nested(Self::signed);
        }
        if self.take(Token::Sign("-")) {
            let operand = self.nested(Self::signed)?;
            return Ok(match self.nodes[operand] {
                Node::Number(number) => self.push(Node::Number(negated(number)), start),
                _ => self.apply(Negate, &[operand], start),
            });
        }
        let base = self.term()?;
        if self.take_any(&[("**", Power), ("^", Power)]).is_none() {
            return Ok(base);
        }
        let exponent = self.nested(Self::signed)?;
        Ok(match self.nodes[exponent] {
            Node::Number(number) if number.to_f64() == 2.0 => self.apply(Square, &[base], start),
            _ => self.apply(Power, &[base, exponent], start),
        })
    }

    fn term(&mut self) -> Result<usize> {
        let start = self.start();
        let node = match self.peek() {
            Token::Sign("(") => {
                self.next += 1;
                let inner = self.nested(Self::expression)?;
                return self.close().map(|()| inner);
            }
            Token::Number(number) => Node::Number(number),
            Token::Word(word) if !KEYWORDS.contains(&word) && self.tokens[self.next + 1].0 == Token::Sign("(") => {
                return self.call(word);
            }
            Token::Word(name) if !KEYWORDS.contains(&name) => Node::Name(name.into()),
            Token::Quoted(name) => Node::Name(name.into()),
            Token::Word(_) | Token::Sign(_) | Token::End => {
                return Err(self.refusal("a name, a number or a bracket is missing"));
            }
        };
        self.next += 1;
        Ok(self.push(node, start))
    }

    fn close(&mut self) -> Result<()> {
        match self.peek() {
            _ if self.take(Token::Sign(")")) => Ok(()),
            Token::End => Err(self.refusal("a bracket is not closed")),
            Token::Sign("=") => Err(self.refusal("a test for equality is written ==")),
            _ => Err(self.refusal("an operator or a closing bracket is missing")),
        }
    }

    fn call(&mut self, name: &str) -> Result<usize> {
        let place = self.tokens[self.next].1.clone();
        let start = place.start;
        self.next += 2;
        let mut taken = Vec::new();
        while self.peek() != Token::Sign(")") && (taken.is_empty() || self.take(Token::Sign(","))) {
            taken.push(self.nested(Self::expression)?);
        }
        self.close()?;
        let over_time = name.split_once('_').and_then(|(per, how)| meaning(per, &PERIODS).zip(meaning(how, &HOWS)));
        let wanted = match (meaning(name, &FUNCTIONS), meaning(name, &DATE_PARTS), over_time, &taken[..]) {
            (Some(operation @ (Min | Max)), _, _, &[first, _, ..]) => {
                return Ok(taken[1..].iter().fold(first, |left, &right| self.apply(operation, &[left, right], start)));
            }
            (Some(Where), _, _, &[_, _]) => return Ok(self.apply(Only, &taken, start)),
            (Some(operation), ..) if operation.arity() == taken.len() => {
                return Ok(self.apply(operation, &taken, start));
            }
            (_, Some(part), _, []) => return Ok(self.push(Node::Date(part), start)),
            (_, _, Some((per, how)), &[operand]) => return Ok(self.push(Node::OverTime(per, how, operand), start)),
            (Some(Min | Max), ..) => format!("two values or more; for a cell's own over time, write overall_{name}"),
            (Some(Where), ..) => "a test and one or two values".into(),
            (Some(operation), ..) => ["one value", "two values", "three values"][operation.arity() - 1].into(),
            (_, Some(_), ..) => "nothing in its brackets".into(),
            (_, _, Some(_), _) => "one value".into(),
            (None, None, None, _) => {
                let [functions, parts, periods, hows] =
                    [listed(&FUNCTIONS), listed(&DATE_PARTS), listed(&PERIODS), listed(&HOWS)];
                let cause = format!(
                    "there is no function {name}; choose from {functions}, {parts}, or PERIOD_HOW, where PERIOD is one of \
                     {periods} and HOW one of {hows}"
                );
                return Err(refusal(self.text, place, cause));
            }
        };
        Err(refusal(self.text, place, format!("{name} takes {wanted}")))
    }
}

fn negated(number: Value) -> Value {
    match number {
        Value::Int(whole) if whole != i64::MIN => Value::Int(-whole),
        _ => Value::Float64(-number.to_f64()),
    }
}
