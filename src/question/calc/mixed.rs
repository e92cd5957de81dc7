//! Expressions on mixed rasters. A result has the panels of its finest operand, and each is worked out by itself.

use std::sync::Arc;

use crate::blocks::{Computed, Stack, Term, TermSteps};
use crate::container::Container;
use crate::expression::{Calc, Node, Program};
use crate::model::cells::CellType;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::store::mixed::{overlapping, twin_of};
use crate::store::stacks::resampling;

/// Whether a cell that is missing in its own tile is missing for the expression.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Gaps {
    /// It is. The result is then missing too, and the next panel's result takes its place.
    Kept,
    /// It takes the value that another panel has at its centre. `valid` and functions over time need this, since they give
    /// a result where a cell is missing, and that result would hide the other panel's.
    Filled,
}

/// What an operand gives to the cells of one grid.
pub(super) fn seen_from<'s>(
    grid: &Stack<'s>,
    operand: &Stack<'s>,
    gaps: Gaps,
    container: &'s Container,
) -> Result<Stack<'s>> {
    if !operand.is_mixed() {
        return Ok(operand.clone());
    }
    let twin = twin_of(operand, grid);
    if let Some(twin) = twin.filter(|_| gaps == Gaps::Kept) {
        return Ok(twin.clone());
    }
    let mut panels = overlapping(operand, grid);
    panels.sort_by_key(|&panel| !twin.is_some_and(|twin| std::ptr::eq(twin, panel)));
    panels.extend(panels.is_empty().then_some(&operand.panels[0].stack));
    first_valid(grid, &panels, &Calc::parse("either = where(valid(first), first, second)")?, container)
}

/// At each centre of a grid, the value of the first of some panels that has one.
fn first_valid<'s>(
    grid: &Stack<'s>,
    panels: &[&Stack<'s>],
    either: &Calc,
    container: &'s Container,
) -> Result<Stack<'s>> {
    if let [only] = *panels {
        return Ok(only.clone());
    }
    let (earlier, later) = panels.split_at(panels.len() / 2);
    let mut terms = Vec::new();
    for half in [earlier, later] {
        let stack = first_valid(grid, half, either, container)?;
        terms.push(Term { resampling: resampling(grid, &stack, &Monitor::default())?, stack, steps: TermSteps::Same });
    }
    let is_second = |node: usize| matches!(&either.nodes[node], Node::Name(name) if name == "second");
    let program = Program::new(either, either.root(), |node| is_second(node).into());
    let supply = Arc::new(Computed::new(program, terms, grid.grid, Vec::new(), container));
    Ok(Stack { name: panels[0].name, value_type: CellType::F64, steps: panels[0].steps, supply, ..grid.clone() })
}
