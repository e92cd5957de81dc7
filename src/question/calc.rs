//! Gives the names in a question's expressions their layers, and each result its grid and its times.

mod mixed;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;

use self::mixed::{Gaps, seen_from};
use super::layers::{AnyCells, Layers, Named};
use super::operand::{Dates, Operand};
use super::options::Options;
use super::places::{Choice, differences};
use crate::blocks::{Computed, Pass, Stack, Term, TermSteps};
use crate::expression::{Calc, How, Input, Node, Program};
use crate::model::axes::{Axes, Coordinate};
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::step_time::StepTime;
use crate::model::time_axis::{Per, TimeAxis};
use crate::store::stacks::{resampling, share_a_grid};

/// Results that use each other's twice over would take time that doubles with each.
const MAX_READS: u64 = 1000;
/// Of results and functions over time that are made from each other. Each takes room on the stack while a cell is read.
const MAX_CHAIN: u32 = 64;
/// The most names that a message lists.
const MOST_LISTED: usize = 40;

/// An operand, with what is known of how it was made.
#[derive(Clone)]
struct Worked<'s> {
    operand: Operand<'s>,
    /// How many functions over time lie within each other in it.
    level: u32,
    /// How many rasters and results one of its cells takes, with each counted as often as it is used.
    reads: u64,
    /// The longest chain of results and functions over time that leads to it.
    chain: u32,
}

/// A pass, with what a function must have to join it.
struct Shared<'s> {
    per: Per,
    /// The operand of its first function.
    like: Worked<'s>,
    axis: Arc<TimeAxis>,
    pass: Arc<Pass<'s>>,
}

/// The results of a question's calcs.
pub(super) struct Calculated<'s> {
    layers: &'s Layers<'s>,
    /// With none, every cell is wanted.
    options: Option<&'s Options>,
    monitor: Monitor,
    /// The layers that the expressions name.
    inputs: Vec<(&'s str, Vec<Worked<'s>>)>,
    /// One for each calc, with the later ones that use it.
    results: Vec<(Vec<Worked<'s>>, Vec<usize>)>,
    passes: Vec<Shared<'s>>,
    /// Describes a series of which a function over time has no step to work on, since none is chosen.
    unchosen: Option<String>,
    has_warned: bool,
}

impl<'s> Calculated<'s> {
    pub fn new(layers: &'s Layers<'s>, options: Option<&'s Options>, monitor: &Monitor) -> Result<Self> {
        let (inputs, results, passes, unchosen, has_warned) = Default::default();
        let mut all = Self { layers, options, monitor: monitor.clone(), inputs, results, passes, unchosen, has_warned };
        for calc in &layers.calcs {
            let results = all.work_out(calc)?;
            all.results.push((results, Vec::new()));
        }
        Ok(all)
    }

    /// One result; or where a name stands for a variable's levels, members or bands, one for each of those.
    fn work_out(&mut self, calc: &'s Calc) -> Result<Vec<Worked<'s>>> {
        let mut names = HashMap::new();
        let mut places = vec![Axes::default()];
        for (index, node) in calc.nodes.iter().enumerate() {
            if let Node::Name(name) = node {
                let all = self.named(calc, index, name)?;
                let Some(own) = differences(&Vec::from_iter(all.iter().map(|worked| &worked.operand.axes))) else {
                    let names = Vec::from_iter(all.iter().map(|worked| worked.operand.stack.name).take(MOST_LISTED));
                    let cause = format!("{name:?} stands for several rasters; name one of {names:?}, in double quotes");
                    return Err(calc.refusal(index, cause));
                };
                if own.len() > places.len() {
                    places.clone_from(&own);
                }
                names.insert(index, Vec::from_iter(own.into_iter().zip(all)));
            }
        }
        let titles = match places.len() {
            1 => std::slice::from_ref(&calc.name),
            count => self.layers.names.of_bands(&calc.name, count),
        };
        let mut results = Vec::new();
        for (place, title) in places.into_iter().zip(titles) {
            let mut result = self.work_out_at(calc, &place, &names)?;
            result.operand.stack.name = title;
            // Steps that are levels stay so. Otherwise, what is made of a band is no longer that band.
            let Operand { axes, stack, .. } = &mut result.operand;
            if axes.volume() == 1 || axes.volume() != stack.steps {
                *axes = place;
            }
            results.push(result);
        }
        Ok(results)
    }

    /// `names` has what each node of a name stands for, at each of its places.
    fn work_out_at(
        &mut self,
        calc: &'s Calc,
        place: &Axes,
        names: &HashMap<usize, Vec<(Axes, Worked<'s>)>>,
    ) -> Result<Worked<'s>> {
        let mut by_node = HashMap::new();
        for (index, node) in calc.nodes.iter().enumerate() {
            let worked = match *node {
                Node::Name(ref name) => {
                    let here = names[&index].iter().find(|(own, _)| own.iter().all(|axis| place.has(axis)));
                    let lack = || {
                        format!(
                            "{name:?} has nothing at {}; choose one place, as in \"u[level=850]\"",
                            place.describe()
                        )
                    };
                    here.ok_or_else(|| calc.refusal(index, lack()))?.1.clone()
                }
                Node::OverTime(per, how, inner) => {
                    let operand =
                        by_node.get(&inner).cloned().map_or_else(|| self.pointwise(calc, inner, &by_node), Ok)?;
                    self.over_time((calc, inner), operand, per, how)?
                }
                _ => continue,
            };
            if worked.chain >= MAX_CHAIN {
                let cause = format!(
                    "this ends a chain of {MAX_CHAIN} results and functions over time, which is the limit; write fewer \
                     and longer expressions"
                );
                return Err(calc.refusal(index, cause));
            }
            by_node.insert(index, worked);
        }
        let whole = by_node.get(&calc.root()).filter(|_| matches!(calc.nodes[calc.root()], Node::OverTime(..)));
        whole.cloned().map_or_else(|| self.pointwise(calc, calc.root(), &by_node), Ok)
    }

    /// One, or one for each level.
    pub fn result(&self, index: usize) -> Vec<Operand<'s>> {
        self.results[index].0.iter().map(|worked| worked.operand.clone()).collect()
    }

    pub fn inputs(&self) -> impl Iterator<Item = &Operand<'s>> {
        self.inputs.iter().flat_map(|(_, inputs)| inputs).map(|input| &input.operand)
    }

    /// The results that are asked about; or with none, the layers.
    pub fn values(&self) -> Result<Vec<Operand<'s>>> {
        let mut values = Vec::from_iter(self.asked_results()?.into_iter().flat_map(|index| self.result(index)));
        if values.is_empty() {
            values = Operand::dated(&self.asked_layers()?, self.layers)?;
            values.iter_mut().try_for_each(|operand| operand.choose(self.layers.time.unwrap_or_default()))?;
        }
        match &self.unchosen {
            Some(series) if values.iter().any(|operand| !operand.chosen.is_empty()) => Err(Error::argument(message![
                Setting::Time,
                format!(
                    " chooses no step of {series}, so a function over time has nothing to work on; choose more times"
                )
            ])),
            _ => Ok(values),
        }
    }

    /// Whether a result gives weights, zones or a condition.
    pub fn is_beside(&self, index: usize) -> bool {
        self.layers.sides.iter().any(|(_, named)| matches!(named, Named::Result(own) if *own == index))
    }

    /// The results that were chosen, or else those that serve nothing else.
    pub fn asked_results(&self) -> Result<Vec<usize>> {
        let Layers { calcs, chosen_results, rasters, .. } = self.layers;
        if !chosen_results.is_empty() {
            return Ok(chosen_results.clone());
        }
        let is_replaced = |index: usize| calcs[index + 1..].iter().any(|later| later.name == calcs[index].name);
        let free = (0..calcs.len()).filter(|&index| !self.is_beside(index) && !is_replaced(index));
        let users = |index: usize| &self.results[index].1;
        let last: Vec<usize> = free.clone().filter(|&index| users(index).is_empty()).collect();
        if !last.is_empty() || (!rasters.is_empty() && !self.unused_layers()?.is_empty()) {
            return Ok(last);
        }
        // As `c` is in `c = t - 273` and `hot = c > 30`, with a condition on `hot`.
        Ok(free.filter(|&index| users(index).iter().all(|&user| self.is_beside(user))).collect())
    }

    /// The values of a question whose results all stand beside them.
    pub fn asked_layers(&self) -> Result<Vec<AnyCells<'s>>> {
        let unused = self.unused_layers()?;
        // As `t` is in `hot = t > 30`, with a condition on `hot`.
        if unused.is_empty() { self.layers.values() } else { Ok(unused) }
    }

    fn unused_layers(&self) -> Result<Vec<AnyCells<'s>>> {
        let mut layers = self.layers.values()?;
        layers.retain(|&cells| !self.inputs().any(|input| input.cells.is_some_and(|used| used.is(cells))));
        Ok(layers)
    }

    fn named(&mut self, calc: &Calc, node: usize, name: &'s str) -> Result<Vec<Worked<'s>>> {
        let user = self.results.len();
        let choice = Choice::new(name);
        for (earlier, (results, users)) in self.layers.calcs.iter().zip(&mut self.results).rev() {
            let is_meant = |Worked { operand, .. }: &&Worked| {
                [&*earlier.name, operand.stack.name].contains(&name)
                    || (choice.variable == Some(&*earlier.name)
                        && operand.axes.volume() == 1
                        && choice.is_among(&operand.axes))
            };
            let meant = Vec::from_iter(results.iter().filter(is_meant).cloned());
            if !meant.is_empty() {
                users.push(user);
                return Ok(meant);
            }
        }
        if let Some((_, known)) = self.inputs.iter().find(|(known, _)| *known == name) {
            return Ok(known.clone());
        }
        let mut inputs = Vec::new();
        for mut operand in Operand::called(name, self.layers)? {
            if operand.changes() {
                operand.choose(self.layers.time.unwrap_or_default())?;
            }
            inputs.push(Worked { operand, level: 0, reads: 1, chain: 0 });
        }
        if inputs.is_empty() {
            return Err(calc.refusal(node, format!("nothing is called {name:?}; the names are {:?}", self.names()?)));
        }
        self.inputs.push((name, inputs.clone()));
        Ok(inputs)
    }

    fn names(&self) -> Result<Vec<String>> {
        let mut names: Vec<String> =
            self.layers.calcs[..self.results.len()].iter().map(|calc| calc.name.clone()).collect();
        for cells in self.layers.all_cells()? {
            names.push(cells.name().into());
            let axes = cells.axes();
            if axes.is_empty() {
                names.extend(cells.labels()?.into_iter().filter(|label| !label.is_empty()).take(MOST_LISTED));
            }
            for axis in axes.iter().filter(|axis| !axis.is_time()) {
                names.extend(axis.places.iter().take(MOST_LISTED).map(|place| match place {
                    Coordinate::Name(name) => name.clone(),
                    _ => format!("{}[{}={place}]", cells.stem(), axis.name),
                }));
            }
        }
        names.truncate(MOST_LISTED);
        Ok(names)
    }

    /// A node that is worked out cell by cell. `by_node` has the names and the functions over time that it takes.
    fn pointwise(&self, calc: &'s Calc, root: usize, by_node: &HashMap<usize, Worked<'s>>) -> Result<Worked<'s>> {
        let mut operands: Vec<(usize, &Worked)> = Vec::new();
        let mut numbers = HashMap::new();
        let nodes = calc.pointwise_nodes(root);
        for (node, worked) in nodes.iter().filter_map(|node| Some((*node, by_node.get(node)?))) {
            let known = operands
                .iter()
                .position(|(_, known)| Arc::ptr_eq(&known.operand.stack.supply, &worked.operand.stack.supply));
            numbers.insert(node, known.unwrap_or(operands.len()));
            operands.extend(known.is_none().then_some((node, worked)));
        }
        let all = || operands.iter().map(|(_, worked)| *worked);
        // Of those that have as many steps, the first.
        let steps = |Worked { operand, .. }: &&Worked| {
            (
                operand.changes() || operand.stack.steps > 1,
                operand.chosen.end - operand.chosen.start,
                operand.stack.steps,
                operand.dates.is_some(),
            )
        };
        let lead = all()
            .rev()
            .max_by_key(steps)
            .ok_or_else(|| calc.refusal(root, "this uses no raster, and so has no cells"))?;
        let reads = 1 + all().map(|worked| worked.reads).sum::<u64>();
        if reads > MAX_READS {
            let cause = format!(
                "with the results that it uses, this reads over {MAX_READS} rasters; put some results in a store first"
            );
            return Err(calc.refusal(root, cause));
        }
        let mut finest = &operands[0].1.operand.stack;
        for Worked { operand: Operand { stack, .. }, .. } in all() {
            // The first panel of a mixed raster is its finest.
            let [known, own] = [finest, stack].map(|stack| stack.grids().next().unwrap_or(stack));
            if !share_a_grid(known, own) && resampling(known, own, &Monitor::default())?.cells_per_cell() > 1.0001 {
                finest = stack;
            }
        }

        let program = Program::new(calc, root, |node| numbers[&node]);
        let has_dates = program.inputs.iter().any(|input| matches!(input, Input::Date(_)));
        let needs_axis = has_dates || all().filter(|worked| worked.operand.changes()).count() > 1;
        let axis = needs_axis.then(|| lead.operand.axis()).transpose()?.flatten().map(|(axis, _)| axis);
        if let Some(&date) =
            nodes.iter().find(|&&node| matches!(calc.nodes[node], Node::Date(_))).filter(|_| axis.is_none())
        {
            return Err(
                calc.refusal(date, format!("{:?} has no dates, so this has no meaning", lead.operand.stack.name))
            );
        }
        let mut steps_by_operand = Vec::new();
        for &(node, Worked { operand, .. }) in &operands {
            let steps = self.steps_of(operand, (&lead.operand, axis.as_deref()), |cause| calc.refusal(node, cause))?;
            steps_by_operand.push((&operand.stack, steps));
        }
        let dated = axis.iter().filter(|_| has_dates);
        let times = Vec::from_iter(dated.flat_map(|axis| (0..axis.steps().len()).map(|step| axis.local_time(step))));
        let container = &self.layers.base().container;
        let gaps = if calc.tests_validity(root) { Gaps::Filled } else { Gaps::Kept };
        let monitor = if finest.is_mixed() { self.monitor.once_for_each_kind() } else { self.monitor.clone() };
        let stack = finest.try_map_grids(|grid| {
            let mut terms = Vec::new();
            for (operand, steps) in &steps_by_operand {
                let stack = seen_from(grid, operand, gaps, container)?;
                terms.push(Term { resampling: resampling(grid, &stack, &monitor)?, stack, steps: steps.clone() });
            }
            let supply = Arc::new(Computed::new(program.clone(), terms, grid.grid, times.clone(), container));
            let (name, steps) = (calc.text_of(root), lead.operand.stack.steps);
            Ok::<_, Error>(Stack { name, value_type: CellType::F64, steps, supply, ..grid.clone() })
        })?;
        let operand = Operand {
            is_series: lead.operand.is_series || stack.steps > 1,
            stack,
            cells: None,
            ..lead.operand.clone()
        };
        let most = |count: fn(&Worked) -> u32| all().map(count).max().unwrap_or(0);
        Ok(Worked { operand, level: most(|worked| worked.level), reads, chain: most(|worked| worked.chain) + 1 })
    }

    /// Which of an operand's steps goes with each of the lead's.
    fn steps_of(
        &self,
        own: &Operand,
        (lead, axis): (&Operand, Option<&TimeAxis>),
        refusal: impl Fn(String) -> Error,
    ) -> Result<TermSteps> {
        let is_lead = Arc::ptr_eq(&own.stack.supply, &lead.stack.supply);
        // A period's one result is still of that period alone.
        if !is_lead && own.stack.steps == 1 && !(own.changes() && own.is_result()) {
            return Ok(TermSteps::Fixed);
        }
        if is_lead || (own.dates.is_none() && lead.dates.is_none() && own.stack.steps == lead.stack.steps) {
            return Ok(TermSteps::Same);
        }
        let Some(((own_axis, _), axis)) = own.axis()?.zip(axis) else {
            let [own, lead] =
                [own, lead].map(|operand| format!("the {} steps of {:?}", operand.stack.steps, operand.stack.name));
            return Err(refusal(format!(
                "{own} and {lead} have no dates by which to go together; name one step, as \"NAME.N\""
            )));
        };
        if *own_axis == *axis {
            return Ok(TermSteps::Same);
        }
        let steps = own_axis.steps_for(axis, self.layers.lag);
        match lead.chosen.clone().find_map(|step| Some((step as usize, steps[step as usize].err()?))) {
            Some((step, lack)) => Err(own.lack(axis.steps()[step].time, lack, true)),
            None => Ok(TermSteps::Listed(steps.into_iter().map(|step| step.ok().map(|step| step as u32)).collect())),
        }
    }

    fn over_time(
        &mut self,
        (calc, inner): (&'s Calc, usize),
        of: Worked<'s>,
        per: Per,
        how: How,
    ) -> Result<Worked<'s>> {
        let operand = &of.operand;
        let dated = operand.axis()?;
        let (axis, chosen) = match dated.clone() {
            Some(dated) => dated,
            // Bands and members can be taken together too.
            None if per == Per::All && operand.stack.steps > 1 => {
                (Arc::new(TimeAxis::of_one_instant()), 0..operand.stack.steps as usize)
            }
            None => {
                let cause = format!("{:?} has no dates, so it has no periods; give a series", calc.text_of(inner));
                return Err(calc.refusal(inner, cause));
            }
        };
        if chosen.is_empty() {
            self.unchosen.get_or_insert_with(|| operand.describe());
            let stack = Stack { value_type: CellType::F64, ..operand.stack.clone() };
            return Ok(Worked { operand: Operand { stack, cells: None, ..operand.clone() }, ..of });
        }
        let periods =
            if dated.is_some() { axis.periods(chosen.clone(), per) } else { vec![(axis.steps()[0], chosen.clone())] };
        if matches!(how, How::Sum | How::Count) && per != Per::All && !self.has_warned {
            self.has_warned = warn_of_incomplete(&self.monitor, calc.text_of(inner), per, &axis.incomplete(&periods));
        }
        let container = &self.layers.base().container;
        let stack = operand.stack.try_map_grids(|grid| {
            let stack = seen_from(grid, &operand.stack, Gaps::Filled, container)?;
            let like = Worked { operand: Operand { stack: stack.clone(), ..operand.clone() }, ..of };
            let supply = self.pass_for(like, per, &axis, &periods)?.add(stack, how, container);
            let (name, steps) = (calc.text_of(inner), periods.len() as u64);
            Ok::<_, Error>(Stack { name, value_type: CellType::F64, steps, supply, ..grid.clone() })
        })?;
        let dates = axis.of_periods(&periods).filter(|_| per != Per::All).map(|axis| Dates::of_axis(axis.into()));
        let (chosen, axes) = (0..stack.steps, Axes::default());
        let operand = Operand { chosen, stack, cells: None, is_series: dates.is_some(), dates, axes };
        Ok(Worked { operand, level: of.level + 1, reads: of.reads + 1, chain: of.chain + 1 })
    }

    /// The pass through the periods of an operand on one grid, which may serve other functions already.
    fn pass_for(
        &mut self,
        of: Worked<'s>,
        per: Per,
        axis: &Arc<TimeAxis>,
        periods: &[(StepTime, std::ops::Range<usize>)],
    ) -> Result<Arc<Pass<'s>>> {
        let operand = &of.operand;
        let takes_it = |Shared { per: own, like, axis: own_axis, .. }: &&Shared| {
            (*own, like.level, &like.operand.chosen) == (per, of.level, &operand.chosen)
                && share_a_grid(&like.operand.stack, &operand.stack)
                && own_axis == axis
        };
        if let Some(shared) = self.passes.iter().find(takes_it) {
            return Ok(shared.pass.clone());
        }
        let base = self.layers.base();
        let wanted = self.options.map(|options| self.layers.wanted_of_calcs(&operand.stack, options)).transpose()?;
        let threads = self.options.and_then(|options| options.threads);
        let threads = threads.map_or(base.threads, crate::support::pipeline::thread_count);
        let steps = periods.iter().map(|(_, steps)| steps.start as u64..steps.end as u64).collect();
        let pass = Arc::new(Pass::new(steps, wanted.flatten(), threads, base.monitor.clone()));
        self.passes.push(Shared { per, like: of, axis: axis.clone(), pass: pass.clone() });
        Ok(pass)
    }
}

/// Says whether there are any.
pub(super) fn warn_of_incomplete(monitor: &Monitor, name: &str, per: Per, periods: &[StepTime]) -> bool {
    let word = per.name();
    let which = match periods {
        [] => return false,
        [only] => format!("the {word} that starts on {}", only.time),
        [first, last] => format!("the {word}s that start on {} and {}", first.time, last.time),
        [first, .., last] => format!(
            "{} {word}s, the first of which starts on {} and the last on {}",
            periods.len(),
            first.time,
            last.time
        ),
    };
    let text =
        format!("{name:?} lacks part of {which}, so sums and counts there are of the rest; to leave that out, give ");
    monitor.warn_of(WarningKind::Measure, message![text, Setting::Time]);
    true
}
