//! The part of an expression that goes cell by cell, as a list of operations.

use std::collections::HashMap;

use super::operation::Operation;
use super::{Calc, DatePart, Node, Span};
use crate::model::cells::Value;

/// So many numbers go through one operation after another, and stay in the nearest cache.
pub(crate) const STRIP: usize = 256;
pub(crate) type Strip = [f64; STRIP];

/// What a program must be given. An *operand* is a raster or a series, by the caller's number for it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Input {
    Values(usize),
    /// 1 where an operand lies in any of these ranges and 0 where it does not, as a question's range would have it.
    Test(usize, Vec<[Option<Value>; 2]>),
    Date(DatePart),
}

/// Other steps are given by their index.
#[derive(Clone, Copy, PartialEq)]
enum Instruction {
    Constant(f64),
    Input(usize),
    Apply(Operation, [usize; 3]),
}

#[derive(Clone)]
pub(crate) struct Program {
    pub inputs: Vec<Input>,
    /// The last gives the result.
    steps: Vec<Instruction>,
}

/// One thread's room for what the steps of a program give.
pub(crate) struct Registers {
    strips: Vec<Strip>,
    spans: Vec<Span>,
}

impl Program {
    /// For a node and those that it takes. `operand_of` numbers each that is a name or a function over time.
    pub fn new(calc: &Calc, root: usize, operand_of: impl Fn(usize) -> usize) -> Self {
        let mut program = Self { inputs: Vec::new(), steps: Vec::new() };
        let mut steps = HashMap::new();
        for node in calc.pointwise_nodes(root) {
            let step = match &calc.nodes[node] {
                Node::Number(number) => program.push(Instruction::Constant(number.to_f64())),
                // Its values are read only if something takes them: a test does not.
                Node::Name(_) | Node::OverTime(..) if node != root => continue,
                Node::Name(_) | Node::OverTime(..) => program.input(Input::Values(operand_of(node))),
                Node::Date(part) => program.input(Input::Date(*part)),
                _ => {
                    let mut step_of = |program: &mut Self, node: usize| {
                        *steps.entry(node).or_insert_with(|| program.input(Input::Values(operand_of(node))))
                    };
                    program.combine(calc, node, &operand_of, &mut step_of)
                }
            };
            steps.insert(node, step);
        }
        program
    }

    fn combine(
        &mut self,
        calc: &Calc,
        node: usize,
        operand_of: &dyn Fn(usize) -> usize,
        step_of: &mut dyn FnMut(&mut Self, usize) -> usize,
    ) -> usize {
        if let Some((tested, ranges, is_negated)) = direct_test(calc, node) {
            let test = self.input(Input::Test(operand_of(tested), ranges));
            return if is_negated { self.push(Instruction::Apply(Operation::Not, [test; 3])) } else { test };
        }
        match &calc.nodes[node] {
            &Node::Apply(operation, taken) => {
                let taken = taken.map(|node| step_of(self, node));
                self.push(Instruction::Apply(operation, taken))
            }
            Node::IsAmong(tested, numbers) => {
                let tested = step_of(self, *tested);
                let mut any = self.push(Instruction::Constant(0.0));
                for number in numbers {
                    let number = self.push(Instruction::Constant(number.to_f64()));
                    let is_it = self.push(Instruction::Apply(Operation::Equal, [tested, number, number]));
                    any = self.push(Instruction::Apply(Operation::Or, [any, is_it, is_it]));
                }
                any
            }
            _ => step_of(self, node),
        }
    }

    fn push(&mut self, step: Instruction) -> usize {
        self.steps.push(step);
        self.steps.len() - 1
    }

    fn input(&mut self, input: Input) -> usize {
        let index = self.inputs.iter().position(|known| *known == input).unwrap_or(self.inputs.len());
        if index == self.inputs.len() {
            self.inputs.push(input);
        }
        self.push(Instruction::Input(index))
    }

    pub fn registers(&self) -> Registers {
        let strip = |step: &Instruction| [if let Instruction::Constant(number) = *step { number } else { 0.0 }; STRIP];
        Registers { strips: self.steps.iter().map(strip).collect(), spans: Vec::new() }
    }

    /// The results for a strip of each input. Those that are not finite are missing.
    pub fn run<'a>(&self, input: impl Fn(usize) -> &'a Strip, registers: &'a mut Registers) -> &'a Strip {
        for (index, step) in self.steps.iter().enumerate() {
            let Instruction::Apply(operation, taken) = *step else { continue };
            let (earlier, rest) = registers.strips.split_at_mut(index);
            let strip =
                |step: usize| if let Instruction::Input(own) = self.steps[step] { input(own) } else { &earlier[step] };
            operation.apply(taken.map(strip), &mut rest[0]);
        }
        let last = self.steps.len() - 1;
        if let Instruction::Input(own) = self.steps[last] { input(own) } else { &registers.strips[last] }
    }

    /// Finite bounds on the results, from bounds on each input.
    pub fn span(&self, inputs: &[Span], Registers { spans, .. }: &mut Registers) -> Span {
        spans.clear();
        for step in &self.steps {
            spans.push(match *step {
                Instruction::Constant(number) => Some([number; 2]),
                Instruction::Input(index) => inputs[index],
                Instruction::Apply(operation, taken) => operation.span(taken.map(|step| spans[step])),
            });
        }
        Some(spans.last().copied()??.map(|end| end.clamp(f64::MIN, f64::MAX)))
    }
}

type Ranges = Vec<[Option<Value>; 2]>;

/// For a name that is compared with numbers: its node, the ranges to look for, and whether the test is that it lies outside.
fn direct_test(calc: &Calc, node: usize) -> Option<(usize, Ranges, bool)> {
    let is_name = |node: usize| matches!(calc.nodes[node], Node::Name(_));
    let (comparison, tested, other) = match calc.nodes[node] {
        Node::IsAmong(tested, ref numbers) if is_name(tested) => {
            return Some((tested, numbers.iter().map(|&number| [Some(number); 2]).collect(), false));
        }
        Node::Apply(comparison, [left, right, _]) if is_name(left) => (comparison, left, right),
        Node::Apply(comparison, [left, right, _]) if is_name(right) => (comparison.mirrored(), right, left),
        _ => return None,
    };
    let Node::Number(number) = calc.nodes[other] else { return None };
    let range = match comparison {
        Operation::AtLeast | Operation::Less => [Some(number), None],
        Operation::AtMost | Operation::Greater => [None, Some(number)],
        Operation::Equal | Operation::Unequal => [Some(number); 2],
        _ => return None,
    };
    Some((tested, vec![range], matches!(comparison, Operation::Less | Operation::Greater | Operation::Unequal)))
}
