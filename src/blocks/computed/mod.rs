//! Stacks that are worked out from others: cell by cell ([`Computed`]), or over the steps of periods ([`Pass`]).
//!
//! A leaf is computed when the engine asks for it, and so only under the features.

mod over_time;
mod plane;
mod reader;
mod source;

use std::ops::Range;
use std::sync::Mutex;

pub(crate) use self::over_time::Pass;
use self::plane::ComputedPlane;
use self::reader::ComputedReader;
pub(crate) use self::source::StackSource;
use super::{Blocks, Chunking, Need, Nodes, Plane, Resampling, Run, RunReader, Stack, Supply};
use crate::container::Container;
use crate::expression::{DatePart, Input, Program, Span};
use crate::model::cells::{CellType, Value};
use crate::model::error::{Error, Result};
use crate::model::grid::Grid;
use crate::model::time::Time;
use crate::model::window::Window;
use crate::raster::{KeyMap, KeyRange};
use crate::series::LANES;
use crate::support::crew::Crew;
use crate::support::locked;

/// An operand, as the result's cells and steps see it.
pub(crate) struct Term<'s> {
    pub stack: Stack<'s>,
    pub resampling: Resampling,
    pub steps: TermSteps,
}

/// Which of a term's steps goes with each of the result's.
#[derive(Clone)]
pub(crate) enum TermSteps {
    Same,
    /// Its only one.
    Fixed,
    Listed(Vec<Option<u32>>),
}

impl Term<'_> {
    fn step_at(&self, step: u64) -> Option<u64> {
        match &self.steps {
            TermSteps::Same => Some(step),
            TermSteps::Fixed => Some(0),
            TermSteps::Listed(steps) => steps[step as usize].map(u64::from),
        }
    }
}

pub(crate) struct Computed<'s> {
    program: Program,
    /// By the program's numbers for them.
    terms: Vec<Term<'s>>,
    grid: Grid,
    /// Of each step, if the program takes any part of a date.
    times: Vec<Time>,
    /// Cursors on its planes count their work here.
    container: &'s Container,
    /// The least and the greatest result so far.
    seen: Mutex<Span>,
}

fn result_keys() -> KeyMap {
    KeyMap::plain(CellType::F64)
}

fn keys_of(span: Span) -> Option<KeyRange> {
    let keys = result_keys();
    span.map(|[low, high]| KeyRange { low: keys.key_of_number(low), high: keys.key_of_number(high) })
}

/// What an input can be where an operand's keys lie in `present`. `passing` has those that pass, if it is a test.
fn span_of(keys: &KeyMap, present: Option<KeyRange>, passing: Option<&[KeyRange]>) -> Span {
    let KeyRange { low, high } = present?;
    let Some(passing) = passing else {
        let mut ends = [keys.number(low), keys.number(high)];
        keys.turn_into_values_inline(&mut ends);
        return Some(ends);
    };
    let always = passing.iter().any(|range| range.low <= low && high <= range.high);
    let ever = passing.iter().any(|range| range.low <= high && low <= range.high);
    Some([always, ever].map(|holds| u8::from(holds).into()))
}

fn hull(a: Span, b: Span) -> Span {
    a.into_iter().chain(b).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}

impl<'s> Computed<'s> {
    pub fn new(program: Program, terms: Vec<Term<'s>>, grid: Grid, times: Vec<Time>, container: &'s Container) -> Self {
        Self { program, terms, grid, times, container, seen: Mutex::default() }
    }

    /// The term whose steps are the result's.
    fn lead(&self) -> Option<usize> {
        self.terms.iter().position(|term| matches!(term.steps, TermSteps::Same))
    }

    fn date(&self, part: DatePart, step: u64) -> f64 {
        part.of(self.times[step as usize])
    }

    /// `seen` is empty, with its ends the wrong way round, if there was no result.
    fn note(&self, seen: [f64; 2]) {
        let mut all = locked(&self.seen);
        *all = hull(*all, Some(seen).filter(|[low, high]| low <= high));
    }

    fn load_term<'a>(&'a self, term: &'a Term, need: &Need, crew: &Crew) -> Result<Box<dyn Blocks + 'a>> {
        let lacking =
            || Error::argument(format!("{:?} has no step for one of the times at which it is needed", term.stack.name));
        let mut steps =
            need.steps.iter().map(|&step| term.step_at(step).ok_or_else(lacking)).collect::<Result<Vec<_>>>()?;
        steps.sort_unstable();
        steps.dedup();
        let next = need.steps.last().map(|last| last + 1).filter(|&next| next < need.horizon);
        let will_return = need.will_return || next.is_some_and(|next| term.step_at(next) == steps.last().copied());
        let horizon = term.step_at(need.horizon.max(1) - 1).map_or(term.stack.steps, |last| last + 1);
        let windows: Vec<Window> = need.windows.iter().flat_map(|&window| term.resampling.windows(window)).collect();
        term.stack.supply.load(&Need { steps: &steps, horizon, windows: &windows, will_return }, crew)
    }
}

impl Supply for Computed<'_> {
    fn chunking(&self) -> Option<Chunking> {
        let mut terms: Vec<&Term> = self.terms.iter().collect();
        terms.sort_by_key(|term| (!term.resampling.is_identity(), !matches!(term.steps, TermSteps::Same)));
        Chunking::together(terms.into_iter().map(|term| {
            let own = term.resampling.chunking(term.stack.supply.chunking()?);
            let share = match term.steps {
                TermSteps::Same => 1.0,
                TermSteps::Fixed => 0.0,
                TermSteps::Listed(ref steps) => term.stack.steps as f64 / steps.len() as f64,
            };
            Some(Chunking { cell_bytes: own.cell_bytes * share.min(1.0), ..own })
        }))
    }

    fn chunk_of(&self, step: u64) -> Range<u64> {
        self.lead().map_or(step..step + 1, |lead| self.terms[lead].stack.supply.chunk_of(step))
    }

    fn load<'a>(&'a self, need: &Need, crew: &Crew) -> Result<Box<dyn Blocks + 'a>> {
        let loaded = self.terms.iter().map(|term| self.load_term(term, need, crew)).collect::<Result<Vec<_>>>()?;
        // Runs end where the lead's do, so that each of its leaves is decoded once.
        let lead = self.lead().map(|lead| &*loaded[lead]);
        let mut runs: Vec<Run> = Vec::new();
        let mut end_of_lead = 0;
        for &step in need.steps {
            match runs.last_mut() {
                Some(run) if run.steps().end == step && run.lanes < LANES && step < end_of_lead => run.lanes += 1,
                _ => {
                    runs.push(Run {
                        index: runs.len(),
                        first_step: step,
                        lanes: 1,
                        keys: result_keys(),
                        present: None,
                    });
                    end_of_lead = lead.map_or(u64::MAX, |lead| lead.run_of(step).steps().end);
                }
            }
        }
        let mut reader = ComputedReader::new(self, &loaded);
        for run in &mut runs {
            run.present = reader.keys_at(run, None)?;
        }
        drop(reader);
        Ok(Box::new(ComputedBlocks { computed: self, loaded, runs }))
    }

    fn extremes(&self, _: Range<u64>) -> Result<Option<[Value; 2]>> {
        Ok(locked(&self.seen).map(|ends| ends.map(Value::Float64)))
    }
}

struct ComputedBlocks<'a> {
    computed: &'a Computed<'a>,
    /// One for each term.
    loaded: Vec<Box<dyn Blocks + 'a>>,
    runs: Vec<Run>,
}

impl Blocks for ComputedBlocks<'_> {
    fn runs(&self) -> &[Run] {
        &self.runs
    }

    fn reader(&self) -> Box<dyn RunReader + '_> {
        Box::new(ComputedReader::new(self.computed, &self.loaded))
    }

    fn plane(&self, step: u64, _: Nodes) -> Result<Plane<'_>> {
        let Computed { terms, container, grid, .. } = self.computed;
        let planes = terms
            .iter()
            .zip(&self.loaded)
            .map(|(term, blocks)| blocks.plane(term.step_at(step).unwrap_or(0), Nodes::Bounds));
        let lender = ComputedPlane::new(self.computed, planes.collect::<Result<_>>()?, step);
        Ok(Plane::lent(container, *grid, (self as &dyn Blocks).run_of(step), None, lender))
    }
}

impl Input {
    fn term(&self) -> Option<usize> {
        match *self {
            Self::Values(term) | Self::Test(term, _) => Some(term),
            Self::Date(_) => None,
        }
    }
}
