//! Random questions about random expressions, from arrays and from a store, against the naive evaluation.

use std::ops::Range;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::expressions::{Drawer, Expression, Grade};
use super::naive::{Cube, DAY, Refusal, periods};
use super::scene::{Pace, Plot, Scene, pick};
use super::{numbers, with_calcs};
use crate::*;

const POINT: [f64; 2] = [17.3, 9.6];
const SEARCHED: [f64; 4] = [11.9, 13.9, 20.1, 18.1];
const K: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Zonal,
    WholeRaster,
    Categories,
    Join,
    TopCells,
    TopMeans,
    Sample,
    Search,
    Value,
    /// A search of a store that is built from the result.
    Build,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Beside {
    Only,
    Weights,
    Counts,
    Zones,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Pooling {
    None,
    Per(Per),
    /// Each plot at its `time`, or at its `day`.
    At {
        has_clock: bool,
    },
    /// From and to, in hours.
    Window {
        has_clock: bool,
        hours: [i64; 2],
    },
}

#[derive(Debug)]
struct Case {
    kind: Kind,
    values: Expression,
    side: Option<(Beside, Expression)>,
    least: Option<f64>,
    /// Whole days.
    times: Option<Range<i64>>,
    shift: i64,
    pooling: Pooling,
}

/// The ground of one cell that takes part, at one step.
struct Piece {
    step: usize,
    cell: usize,
    value: f64,
    weight: f64,
    zone: f64,
}

type Rows = Vec<Vec<f64>>;

impl Case {
    fn draw(rng: &mut StdRng, scene: &Scene) -> Self {
        use Kind::*;
        let kinds =
            [Zonal, Zonal, Zonal, Zonal, WholeRaster, Categories, Join, Join, TopCells, TopMeans, Sample, Search];
        let kind = if rng.random_bool(0.1) { pick(rng, &[Value, Build]) } else { pick(rng, &kinds) };
        let sides: &[Beside] = match kind {
            Zonal => &[Beside::Only, Beside::Weights, Beside::Counts, Beside::Zones],
            WholeRaster | Categories | TopMeans => &[Beside::Only, Beside::Weights],
            Join | TopCells | Sample => &[Beside::Only],
            Search | Value | Build => &[],
        };
        let side = (!sides.is_empty() && rng.random_bool(0.45)).then(|| pick(rng, sides));
        let has_range = matches!(kind, Join | Search) || (matches!(kind, Zonal | TopCells) && rng.random_bool(0.2));
        let least = has_range.then(|| pick(rng, &[0.5, 1.0, 6.0, 14.0]));
        let grade = if has_range || matches!(kind, Categories | TopCells) { Grade::Identical } else { Grade::Close };
        let depth = rng.random_range(1..=3);
        let shortest = match scene.pace {
            Pace::SixHours | Pace::Day => 0,
            Pace::FiveDays => 1,
            Pace::Month => 2,
        };
        let mut drawer = Drawer { rng, shortest };
        let (values, per) = (drawer.draw(grade, depth), drawer.period());
        let side = side.map(|beside| {
            let mut of = |name, number| {
                let size = Expression::Call("abs", vec![drawer.draw(Grade::Exact, 1)]);
                Expression::Call(name, vec![Expression::Call("floor", vec![size]), Expression::Number(number)])
            };
            match beside {
                Beside::Weights | Beside::Counts => (beside, of("+", 1.0)),
                Beside::Zones => (beside, of("%", 3.0)),
                Beside::Only => (beside, drawer.test(2)),
            }
        });

        let has_series = |through_overall: bool| {
            values.has_series(through_overall) || side.iter().any(|(_, side)| side.has_series(through_overall))
        };
        let has_clock = rng.random();
        let window =
            Pooling::Window { has_clock, hours: pick(rng, &[[-720, -24], [-48, 48], [-18, 0], [0, 0], [-2400, 6]]) };
        let poolings: &[Pooling] = match kind {
            _ if !has_series(false) => &[Pooling::None],
            Zonal | Categories => {
                &[Pooling::None, Pooling::Per(per), Pooling::Per(per), Pooling::At { has_clock }, window]
            }
            WholeRaster | Join | TopMeans => &[Pooling::None, Pooling::Per(per)],
            Sample => &[Pooling::None, Pooling::At { has_clock }],
            TopCells | Search | Value | Build => &[Pooling::None],
        };
        let pooling = pick(rng, poolings);
        let may_choose = has_series(true) && matches!(pooling, Pooling::None | Pooling::Per(_));
        let times = (may_choose && rng.random_bool(0.4)).then(|| {
            let day_of = |step: usize| scene.moments()[step].time.div_euclid(DAY) * DAY;
            day_of(rng.random_range(0..18))..day_of(rng.random_range(22..33)) + DAY
        });
        let shift = if scene.pace == Pace::SixHours { pick(rng, &[0, DAY / 2, -DAY / 4]) } else { 0 };
        Self { kind, values, side, least, times, shift, pooling }
    }

    fn calcs(&self) -> Vec<String> {
        let mut calcs = Vec::new();
        for (name, expression) in self.side.iter().map(|(_, side)| ("s", side)).chain([("x", &self.values)]) {
            let text = expression.text(&mut calcs);
            calcs.push(format!("{name} = {text}"));
        }
        calcs
    }

    /// The columns that are compared, after `time`.
    fn columns(&self) -> &'static [&'static str] {
        match self.kind {
            Kind::Zonal if matches!(self.side, Some((Beside::Zones, _))) => {
                &["fid", "zone", "count", "mean", "max", "steps"]
            }
            Kind::Zonal => &["fid", "count", "mean", "max", "steps", "stdev", "sum"],
            Kind::WholeRaster => &["count", "mean", "max", "steps", "stdev", "sum"],
            Kind::Categories => &["fid", "value", "count"],
            Kind::Join => &["fid", "cells"],
            Kind::TopCells => &["fid", "value", "row", "col"],
            Kind::TopMeans => &["mean"],
            Kind::Sample => &["fid", "x"],
            Kind::Search | Kind::Build => &["row", "col", "value"],
            Kind::Value => &["value"],
        }
    }

    fn ask(&self, scene: &Scene, store: Option<&Store>, threads: usize) -> Result<(Vec<String>, Rows)> {
        use Stat::*;
        let mut question = match self.kind {
            Kind::Zonal | Kind::WholeRaster => Question::zonal([Count, Mean, Max, Steps, Stdev, Sum]),
            Kind::Categories => Question::categories(),
            Kind::Join => Question::join(),
            Kind::TopCells => Question::top_k(K),
            Kind::TopMeans => Question::top_k(K).by(Mean),
            Kind::Sample => Question::sample(),
            Kind::Search => Question::search().bbox(SEARCHED),
            Kind::Value => Question::value(POINT[0], POINT[1]),
            Kind::Build => Question::features(),
        };
        let vector = match self.kind {
            Kind::WholeRaster | Kind::Search | Kind::Value | Kind::Build => None,
            Kind::Sample => Some("points"),
            _ => Some("plots"),
        };
        // The store's plots would be taken in place of the whole raster.
        question = match store.filter(|_| self.kind != Kind::WholeRaster) {
            Some(store) => vector.into_iter().fold(question.store(store), Question::vector),
            None => {
                let question = scene.rasters().fold(question, Question::raster);
                vector.map(|name| scene.vector(name)).into_iter().fold(question, Question::vector)
            }
        };
        question = match self.side {
            Some((Beside::Only, _)) => question.only("s", "1")?,
            Some((Beside::Weights, _)) => question.weights("s"),
            Some((Beside::Counts, _)) => question.counts("s"),
            Some((Beside::Zones, _)) => question.zones("s"),
            None => question,
        };
        let field = |has_clock: bool| if has_clock { "time" } else { "day" };
        question = match self.pooling {
            Pooling::None => question,
            Pooling::Per(per) => question.per(per),
            Pooling::At { has_clock } => question.at(field(has_clock)),
            Pooling::Window { has_clock, hours: [from, to] } => {
                question.at(field(has_clock)).window(&*format!("{from}h..{to}h"))
            }
        };
        let times =
            self.times.as_ref().map(|days| format!("{}..{}", scene.time(days.start), scene.time(days.end - DAY)));
        question = with_calcs(question, &self.calcs())
            .range(ValueRange::new(self.least.map(crate::Value::from), None))
            .time(times.as_deref())
            .time_shift(&*format!("{}s", self.shift))
            .threads(threads);
        if self.kind != Kind::Build {
            return numbers(question);
        }
        let layers = question.layers()?;
        let built = layers.results()?.into_iter().fold(StoreBuilder::new(), StoreBuilder::raster).temporary()?;
        numbers(Question::search().store(&built).bbox(SEARCHED).time(self.values.has_series(false).then_some("all")))
    }

    /// Each row starts with its time, which is NaN where it has none.
    fn naive_rows(&self, scene: &Scene) -> Result<Rows, Refusal> {
        let evaluator = scene.evaluator(self.shift, &self.times.clone().unwrap_or(i64::MIN..i64::MAX));
        let side = self.side.as_ref().map(|(beside, side)| Ok((*beside, evaluator.evaluate(side)?))).transpose()?;
        let mut values = evaluator.evaluate(&self.values)?;
        if let Some((_, side)) = side.as_ref().filter(|(_, side)| side.is_series() && !values.is_series()) {
            values = Cube {
                lattice: values.lattice,
                steps: vec![values.steps[0].clone(); side.steps.len()],
                ..side.clone()
            };
        }
        let overlay = Overlay { case: self, calendar: scene.calendar, values, side };
        let whole = Plot { bounds: [-99.0, -99.0, 99.0, 99.0], date: 0 };
        let has_plots = !matches!(self.kind, Kind::WholeRaster | Kind::Search | Kind::Build | Kind::Value);
        let mut rows = Vec::new();
        for (fid, plot) in if has_plots { &scene.plots[..] } else { std::slice::from_ref(&whole) }.iter().enumerate() {
            let mut own = Vec::new();
            for (time, steps) in overlay.slots(plot) {
                let of_slot = overlay.rows(fid as f64, plot, &steps)?;
                own.extend(of_slot.into_iter().map(|row| [vec![time], row].concat()));
            }
            match self.kind {
                Kind::Zonal if self.columns()[1] == "zone" => own.sort_by(|a, b| a[2].total_cmp(&b[2])),
                Kind::TopCells | Kind::TopMeans => own = self.best(own, 1),
                _ => {}
            }
            rows.extend(own);
        }
        Ok(if matches!(self.kind, Kind::TopCells | Kind::TopMeans) { self.best(rows, K) } else { rows })
    }

    /// Of equal rows, the first wins.
    fn best(&self, mut rows: Rows, count: usize) -> Rows {
        let column = if self.kind == Kind::TopCells { 2 } else { 1 };
        rows.sort_by(|a, b| b[column].partial_cmp(&a[column]).unwrap());
        rows.truncate(count);
        rows
    }

    /// The rows that the question gave, in the form of the naive ones.
    fn comparable(&self, (names, rows): (Vec<String>, Rows)) -> Rows {
        let place = |name: &str| names.iter().position(|own| own == name);
        let time = |row: &[f64]| place("time").map_or(f64::NAN, |place| row[place]);
        let own = |row: &[f64]| Vec::from_iter(self.columns().iter().map(|name| row[place(name).expect(name)]));
        // A zone has a row also at a time at which none of its cells is valid.
        let is_shown = |row: &&Vec<f64>| place("zone").is_none() || own(row)[2] > 0.0;
        rows.iter().filter(is_shown).map(|row| [vec![time(row)], own(row)].concat()).collect()
    }

    fn agrees(&self, got: &[f64], want: &[f64]) -> bool {
        let size = want[1..].iter().fold(1.0, |size: f64, number| size.max(number.abs()));
        let is_close = |(a, b): (&f64, &f64)| {
            (a.is_nan() && b.is_nan()) || (a - b).abs() <= 1e-7 * b.abs().max(1.0) + 1e-10 * size
        };
        // Rounding decides between equal means, and so which of their times is given.
        let has_its_time = self.kind == Kind::TopMeans || got[0].total_cmp(&want[0]).is_eq();
        has_its_time && got[1..].iter().zip(&want[1..]).all(is_close)
    }
}

struct Overlay<'c> {
    case: &'c Case,
    calendar: Calendar,
    values: Cube,
    side: Option<(Beside, Cube)>,
}

impl Overlay<'_> {
    /// The time and the steps of each of a plot's rows.
    fn slots(&self, plot: &Plot) -> Vec<(f64, Vec<usize>)> {
        let values = &self.values;
        let time = |step: usize| values.moments.get(step).map_or(f64::NAN, |moment| moment.time as f64);
        let date = |has_clock: bool| if has_clock { (plot.date, 1) } else { (plot.date.div_euclid(DAY) * DAY, DAY) };
        match self.case.pooling {
            Pooling::None => values.chosen.clone().map(|step| (time(step), vec![step])).collect(),
            Pooling::Per(per) => {
                let start = |period: Range<i64>| if per == Per::All { f64::NAN } else { period.start as f64 };
                periods(self.calendar, per, values).into_iter().map(|(period, steps)| (start(period), steps)).collect()
            }
            Pooling::At { has_clock } => {
                let step = values.step_at(date(has_clock).0, date(has_clock).1);
                vec![(step.map_or(f64::NAN, time), Vec::from_iter(step))]
            }
            Pooling::Window { has_clock, hours: [from, to] } => {
                let (start, seconds) = date(has_clock);
                let last = if from % 24 == 0 && to % 24 == 0 { seconds } else { 1 };
                let times = start + from * 3600..start + to * 3600 + last;
                vec![(
                    f64::NAN,
                    values.chosen.clone().filter(|&step| times.contains(&values.moments[step].time)).collect(),
                )]
            }
        }
    }

    fn pieces(&self, bounds: [f64; 4], steps: &[usize]) -> Result<Vec<Piece>, Refusal> {
        let area = |[left, bottom, right, top]: [f64; 4]| (right - left) * (top - bottom);
        let lattice = self.values.lattice;
        let mut pieces = Vec::new();
        for &step in steps {
            let (values, time) = (self.values.cells(step)?, self.values.moments.get(step).map(|moment| moment.time));
            let side = self
                .side
                .as_ref()
                .map(|(beside, side)| Ok((beside, side.lattice, side.cells_at(time)?)))
                .transpose()?;
            for (cell, overlap) in lattice.under(bounds) {
                let value = values[cell];
                if value.is_nan() || self.case.least.is_some_and(|least| value < least) {
                    continue;
                }
                let Some((beside, other, cells)) = side else {
                    pieces.push(Piece { step, cell, value, weight: area(overlap) / lattice.side.powi(2), zone: 0.0 });
                    continue;
                };
                for (own, overlap) in other.under(overlap).filter(|(own, _)| !cells[*own].is_nan()) {
                    let share = |side: f64| area(overlap) / side.powi(2);
                    let (weight, zone) = match beside {
                        Beside::Only => (cells[own] * share(lattice.side), 0.0),
                        Beside::Weights => (cells[own] * share(lattice.side.min(other.side)), 0.0),
                        Beside::Counts => (cells[own] * share(other.side), 0.0),
                        Beside::Zones => (share(lattice.side), cells[own]),
                    };
                    pieces.extend((weight > 0.0).then_some(Piece { step, cell, value, weight, zone }));
                }
            }
        }
        Ok(pieces)
    }

    /// Those of one plot at some steps, with the [columns](Case::columns) of the case.
    fn rows(&self, fid: f64, plot: &Plot, steps: &[usize]) -> Result<Rows, Refusal> {
        let (kind, lattice) = (self.case.kind, self.values.lattice);
        let speck = |[x, y]: [f64; 2]| [x, y, x + 0.01, y + 0.01];
        let bounds = match kind {
            Kind::Sample => speck([plot.bounds[0], plot.bounds[1]]),
            Kind::Value => speck(POINT),
            Kind::Search | Kind::Build => SEARCHED,
            _ => plot.bounds,
        };
        let mut pieces = self.pieces(bounds, steps)?;
        let place = |piece: &Piece| [piece.cell / lattice.cols, piece.cell % lattice.cols].map(|index| index as f64);
        let first_value = pieces.first().map_or(f64::NAN, |piece| piece.value);
        Ok(match kind {
            Kind::Zonal if self.case.columns()[1] == "zone" => {
                pieces.sort_by(|a, b| a.zone.total_cmp(&b.zone));
                let zones = pieces.chunk_by(|a, b| a.zone == b.zone);
                zones.map(|own| [&[fid, own[0].zone], &statistics(own)[..4]].concat()).collect()
            }
            Kind::Zonal => vec![[&[fid][..], &statistics(&pieces)].concat()],
            Kind::WholeRaster => vec![statistics(&pieces).into()],
            Kind::Categories => {
                pieces.sort_by(|a, b| a.value.total_cmp(&b.value));
                pieces
                    .chunk_by(|a, b| a.value == b.value)
                    .map(|own| vec![fid, own[0].value, statistics(own)[0]])
                    .collect()
            }
            Kind::Sample => vec![vec![fid, first_value]],
            Kind::Value => vec![vec![first_value]],
            _ if pieces.is_empty() => Vec::new(),
            Kind::Join => vec![vec![fid, pieces.chunk_by(|a, b| (a.step, a.cell) == (b.step, b.cell)).count() as f64]],
            Kind::TopCells => pieces.iter().map(|piece| [[fid, piece.value], place(piece)].concat()).collect(),
            Kind::TopMeans => vec![vec![statistics(&pieces)[1]]],
            Kind::Search | Kind::Build => {
                let is_in_box = |piece: &&Piece| {
                    let [x, y] = lattice.centre(piece.cell);
                    (SEARCHED[0]..SEARCHED[2]).contains(&x) && (SEARCHED[1]..SEARCHED[3]).contains(&y)
                };
                pieces.iter().filter(is_in_box).map(|piece| [&place(piece)[..], &[piece.value]].concat()).collect()
            }
        })
    }
}

/// `count`, `mean`, `max`, `steps`, `stdev` and `sum`, of pieces that come step by step.
fn statistics(pieces: &[Piece]) -> [f64; 6] {
    let total = |of: &dyn Fn(f64) -> f64| pieces.iter().map(|piece| piece.weight * of(piece.value)).sum::<f64>();
    let (count, sum) = (total(&|_| 1.0), total(&|value| value));
    let stdev = (total(&|value| (value - sum / count).powi(2)) / count).sqrt();
    let max = pieces.iter().map(|piece| piece.value).fold(f64::NAN, f64::max);
    [count, sum / count, max, pieces.chunk_by(|a, b| a.step == b.step).count() as f64, stdev, sum]
}

/// What is wrong with the answer to a case, if anything.
fn fault(case: &Case, got: Result<(Vec<String>, Rows)>, want: &Result<Rows, Refusal>) -> Option<String> {
    match (got.map(|table| case.comparable(table)).map_err(|error| error.to_string()), want) {
        (Ok(got), Ok(want)) => match got.iter().zip(want).find(|(got, want)| !case.agrees(got, want)) {
            Some((got, want)) => Some(format!("{got:?}, not {want:?}")),
            None => (got.len() != want.len()).then(|| format!("{} rows, not {}", got.len(), want.len())),
        },
        (Err(error), Err(_)) if error.contains("has no step for") => None,
        (Err(error), Err(Refusal::NoStepIsChosen)) if error.contains("chooses no step") => None,
        (Ok(got), Err(Refusal::NoStepIsChosen)) if got.is_empty() => None,
        // A store cannot hold a series of no steps.
        (Err(error), Ok(want)) if case.kind == Kind::Build && want.is_empty() && error.contains("chooses no step") => {
            None
        }
        (got, want) => Some(format!("{:?}, not {:?}", got.map(|rows| rows.len()), want.as_ref().map(Vec::len))),
    }
}

/// `K2_SEEDS=48` tries 48 scenes for each pace.
fn check_scenes(pace: Pace) {
    const CASES: u64 = 14;
    let scenes = std::env::var("K2_SEEDS").map_or(3, |seeds| seeds.parse().unwrap());
    let mut faults = Vec::new();
    let mut answered = 0;
    for seed in (0..scenes).map(|scene| 1000 * pace as u64 + scene) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let calendar = Calendar::ALL[(seed % 1000 + 3 * pace as u64) as usize % Calendar::ALL.len()];
        let scene = Scene::new(rng, calendar, pace);
        let store = scene.store();
        for index in 0..CASES {
            let case = Case::draw(rng, &scene);
            let want = case.naive_rows(&scene);
            answered += u64::from(want.as_ref().is_ok_and(|rows| !rows.is_empty()));
            for store in [None, Some(&store)] {
                let Some(fault) = fault(&case, case.ask(&scene, store, 1 + index as usize % 2), &want) else {
                    continue;
                };
                let Case { kind, least, times, shift, pooling, .. } = &case;
                let options = (kind, case.side.as_ref().map(|(beside, _)| beside), least, times, shift, pooling);
                let source = if store.is_some() { "a store" } else { "arrays" };
                faults
                    .push(format!("seed {seed}, case {index} on {source}: {fault}\n  {:?} {options:?}", case.calcs()));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(2 * answered > CASES * scenes, "only {answered} cases have rows");
}

#[test]
fn on_six_hourly_instants() {
    check_scenes(Pace::SixHours);
}

#[test]
fn on_days() {
    check_scenes(Pace::Day);
}

#[test]
fn on_steps_of_five_days() {
    check_scenes(Pace::FiveDays);
}

#[test]
fn on_months() {
    check_scenes(Pace::Month);
}
