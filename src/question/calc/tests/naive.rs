//! Expressions worked out on whole arrays, one cell at a time. NaN is missing.

use std::ops::Range;
use std::rc::Rc;

use super::expressions::Expression;
use crate::{Calendar, Per, Time};

pub const DAY: i64 = 86_400;

/// Square cells, whose rows run the way that y does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lattice {
    pub corner: [f64; 2],
    pub side: f64,
    pub rows: usize,
    pub cols: usize,
}

impl Lattice {
    pub fn len(self) -> usize {
        self.rows * self.cols
    }

    /// The least x and y of a cell, and then the greatest.
    pub fn bounds(self, cell: usize) -> [f64; 4] {
        let x = self.corner[0] + self.side * (cell % self.cols) as f64;
        let y = self.corner[1] + self.side * (cell / self.cols) as f64;
        [x, y, x + self.side, y + self.side]
    }

    pub fn centre(self, cell: usize) -> [f64; 2] {
        let [x, y, ..] = self.bounds(cell);
        [x + self.side / 2.0, y + self.side / 2.0]
    }

    pub fn cell_at(self, [x, y]: [f64; 2]) -> Option<usize> {
        let [col, row] = [(x - self.corner[0]) / self.side, (y - self.corner[1]) / self.side];
        let is_on_it = col >= 0.0 && row >= 0.0 && col < self.cols as f64 && row < self.rows as f64;
        is_on_it.then(|| row as usize * self.cols + col as usize)
    }

    /// The cells that a box overlaps, each with the overlap.
    pub fn under(self, outer: [f64; 4]) -> impl Iterator<Item = (usize, [f64; 4])> {
        let along = |axis: usize, len: usize| {
            let [low, high] = [outer[axis], outer[axis + 2]].map(|end| (end - self.corner[axis]) / self.side);
            low.floor() as usize..len.min(high.ceil() as usize)
        };
        let (cols, rows) = (along(0, self.cols), along(1, self.rows));
        rows.flat_map(move |row| cols.clone().map(move |col| row * self.cols + col)).map(move |cell| {
            let own = self.bounds(cell);
            (cell, [own[0].max(outer[0]), own[1].max(outer[1]), own[2].min(outer[2]), own[3].min(outer[3])])
        })
    }
}

/// In the seconds of a calendar. An instant's period is empty.
#[derive(Clone, Debug)]
pub struct Moment {
    pub time: i64,
    pub period: Range<i64>,
}

/// A raster, which has no moments and one step, or a series.
#[derive(Clone)]
pub struct Cube {
    pub lattice: Lattice,
    pub moments: Vec<Moment>,
    pub chosen: Range<usize>,
    /// A result has no cells at a step that is not chosen, if an operand has no step for it.
    pub steps: Vec<Option<Rc<[f64]>>>,
}

/// Why a question has no answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Refusal {
    NoStepForATime,
    NoStepIsChosen,
}

impl Cube {
    pub fn is_series(&self) -> bool {
        !self.moments.is_empty()
    }

    pub fn cells(&self, step: usize) -> Result<&[f64], Refusal> {
        self.steps[step].as_deref().ok_or(Refusal::NoStepForATime)
    }

    /// The first step whose period holds a date that lasts so many seconds, or whose time lies in that date.
    pub fn step_at(&self, date: i64, seconds: i64) -> Option<usize> {
        self.moments.iter().position(|own| own.period.contains(&date) || (date..date + seconds).contains(&own.time))
    }

    /// Its cells at a time of other values.
    pub fn cells_at(&self, time: Option<i64>) -> Result<&[f64], Refusal> {
        let step = time.filter(|_| self.is_series()).map_or(Some(0), |time| self.step_at(time, 1));
        self.cells(step.ok_or(Refusal::NoStepForATime)?)
    }
}

pub fn period_of(calendar: Calendar, per: Per, second: i64) -> Range<i64> {
    let (year, month, _) = Time::from_seconds(calendar, second).unwrap().date();
    let first_of = |year: i64, month: i64| {
        let (year, month) = (year + (month - 1).div_euclid(12), (month - 1).rem_euclid(12) + 1);
        Time::new(calendar, year, month as u8, 1, 0).unwrap().seconds()
    };
    let months = |first: u8, count: i64| first_of(year, first.into())..first_of(year, i64::from(first) + count);
    let days = |origin: i64, count: i64| {
        let start = second - (second - origin).rem_euclid(count * DAY);
        start..start + count * DAY
    };
    // The first Monday of 2001, by cftime.
    let monday = match calendar {
        Calendar::Standard | Calendar::ProlepticGregorian => 1,
        Calendar::Julian | Calendar::NoLeap => 2,
        Calendar::AllLeap => 3,
        Calendar::Day360 => 4,
    };
    match per {
        Per::Day => days(0, 1),
        Per::Week => days(Time::new(calendar, 2001, 1, monday, 0).unwrap().seconds(), 7),
        Per::Month => months(month, 1),
        Per::Season => months(month / 3 * 3, 3),
        Per::Year => months(1, 12),
        Per::All => i64::MIN..i64::MAX,
    }
}

/// The chosen steps of a series, period by period.
pub fn periods(calendar: Calendar, per: Per, cube: &Cube) -> Vec<(Range<i64>, Vec<usize>)> {
    let period = |step: &usize| period_of(calendar, per, cube.moments[*step].time);
    let steps = Vec::from_iter(cube.chosen.clone());
    steps.chunk_by(|a, b| period(a) == period(b)).map(|steps| (period(&steps[0]), steps.to_vec())).collect()
}

/// The layers of a question, after its time shift and its choice of times.
pub struct Evaluator {
    pub calendar: Calendar,
    pub layers: Vec<(&'static str, Cube)>,
}

impl Evaluator {
    pub fn evaluate(&self, expression: &Expression) -> Result<Cube, Refusal> {
        match expression {
            Expression::Layer(name) => Ok(self.layers.iter().find(|(own, _)| own == name).unwrap().1.clone()),
            Expression::Result(inner) => self.evaluate(inner),
            Expression::OverTime(per, how, inner) => self.over_time(*per, how, &self.evaluate(inner)?),
            Expression::Number(_) | Expression::Date(_) | Expression::Call(..) => self.pointwise(expression),
        }
    }

    fn pointwise(&self, expression: &Expression) -> Result<Cube, Refusal> {
        let operands: Vec<Cube> =
            expression.operands().into_iter().map(|operand| self.evaluate(operand)).collect::<Result<_, _>>()?;
        let lattice = operands.iter().map(|own| own.lattice).min_by(|a, b| a.side.total_cmp(&b.side)).unwrap();
        let lead =
            operands.iter().rev().max_by_key(|own| (own.is_series(), own.chosen.len(), own.steps.len())).unwrap();
        let at_step = |step: usize| {
            let time = lead.moments.get(step).map(|moment| moment.time);
            let mut arrays = Vec::new();
            for operand in &operands {
                let cells = operand.cells_at(time).ok()?;
                let value = |cell| operand.lattice.cell_at(lattice.centre(cell)).map_or(f64::NAN, |own| cells[own]);
                arrays.push(if operand.lattice == lattice {
                    cells.into()
                } else {
                    (0..lattice.len()).map(value).collect()
                });
            }
            let time = time.and_then(|time| Time::from_seconds(self.calendar, time));
            Some(work_out(expression, &mut arrays.into_iter(), time, lattice.len()).into())
        };
        let cube = Cube { lattice, steps: (0..lead.steps.len()).map(at_step).collect(), ..lead.clone() };
        cube.chosen.clone().try_for_each(|step| cube.cells(step).map(drop))?;
        Ok(cube)
    }

    fn over_time(&self, per: Per, how: &str, cube: &Cube) -> Result<Cube, Refusal> {
        let (mut moments, mut results) = (Vec::new(), Vec::new());
        for (period, steps) in periods(self.calendar, per, cube) {
            let steps: Vec<&[f64]> = steps.into_iter().map(|step| cube.cells(step)).collect::<Result<_, _>>()?;
            let of_cell = |cell: usize| {
                let mut values: Vec<f64> = steps.iter().map(|cells| cells[cell]).filter(|own| !own.is_nan()).collect();
                let (len, sum) = (values.len(), values.iter().sum::<f64>());
                match how {
                    "count" => len as f64,
                    _ if len == 0 => f64::NAN,
                    "sum" => sum,
                    "mean" => sum / len as f64,
                    "min" => values.into_iter().fold(f64::MAX, f64::min),
                    "max" => values.into_iter().fold(f64::MIN, f64::max),
                    _ => {
                        values.sort_by(f64::total_cmp);
                        (values[(len - 1) / 2] + values[len / 2]) / 2.0
                    }
                }
            };
            results.push(Some((0..cube.lattice.len()).map(of_cell).collect()));
            moments.extend((per != Per::All).then_some(Moment { time: period.start, period }));
        }
        let result = Cube { lattice: cube.lattice, moments, chosen: 0..results.len(), steps: results };
        if result.steps.is_empty() { Err(Refusal::NoStepIsChosen) } else { Ok(result) }
    }
}

/// `operands` come in the order of [`Expression::operands`].
fn work_out(
    expression: &Expression,
    operands: &mut dyn Iterator<Item = Vec<f64>>,
    time: Option<Time>,
    len: usize,
) -> Vec<f64> {
    match expression {
        Expression::Number(number) => vec![*number; len],
        Expression::Date(part) => {
            let time = time.unwrap();
            let number = match *part {
                "year" => time.date().0,
                "month" => time.date().1.into(),
                "hour" => (time.second_of_day() / 3600).into(),
                _ => 1 + (time.seconds() - period_of(time.calendar(), Per::Year, time.seconds()).start) / DAY,
            };
            vec![number as f64; len]
        }
        Expression::Call(name, taken) => {
            let taken: Vec<Vec<f64>> = taken.iter().map(|own| work_out(own, operands, time, len)).collect();
            let (function, last) = (function(name), taken.len() - 1);
            let needs_all = !matches!(*name, "valid" | "where");
            let result = |cell: usize| {
                let (a, b, c) = (taken[0][cell], taken[last.min(1)][cell], taken[last][cell]);
                let result = function(a, b, if last < 2 { f64::NAN } else { c });
                let lacks_one = needs_all && (a.is_nan() || b.is_nan() || c.is_nan());
                if lacks_one || !result.is_finite() { f64::NAN } else { result }
            };
            (0..len).map(result).collect()
        }
        Expression::Layer(_) | Expression::Result(_) | Expression::OverTime(..) => operands.next().unwrap(),
    }
}

fn function(name: &str) -> fn(f64, f64, f64) -> f64 {
    match name {
        "+" => |a, b, _| a + b,
        "-" => |a, b, _| a - b,
        "*" => |a, b, _| a * b,
        "/" => |a, b, _| a / b,
        "//" => |a, b, _| (a / b).floor(),
        "%" => |a, b, _| a - b * (a / b).floor(),
        "&" => |a, b, _| if a.fract() == 0.0 { (a as i64 & b as i64) as f64 } else { f64::NAN },
        ">>" => |a, b, _| if a.fract() == 0.0 { (a / b.exp2()).floor() } else { f64::NAN },
        "<" => |a, b, _| (a < b).into(),
        "<=" => |a, b, _| (a <= b).into(),
        ">" => |a, b, _| (a > b).into(),
        ">=" => |a, b, _| (a >= b).into(),
        "==" => |a, b, _| (a == b).into(),
        "!=" => |a, b, _| (a != b).into(),
        "in" => |a, b, c| (a == b || a == c).into(),
        "and" => |a, b, _| (a != 0.0 && b != 0.0).into(),
        "or" => |a, b, _| (a != 0.0 || b != 0.0).into(),
        "not" => |a, _, _| (a == 0.0).into(),
        "valid" => |a, _, _| (!a.is_nan()).into(),
        "where" => |a, b, c| if a.is_nan() { a } else { [c, b][usize::from(a != 0.0)] },
        "min" => |a, b, _| a.min(b),
        "max" => |a, b, _| a.max(b),
        "clip" => |a, b, c| a.max(b).min(c),
        "abs" => |a, _, _| a.abs(),
        "floor" => |a, _, _| a.floor(),
        "sqrt" => |a, _, _| a.sqrt(),
        "log" => |a, _, _| a.ln(),
        "sin" => |a, _, _| a.sin(),
        _ => unreachable!("{name} is never drawn"),
    }
}
