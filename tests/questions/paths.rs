//! Every way to an answer gives the naive overlay's rows, and the same warnings: from arrays as from files, and from a
//! store; on a series, and on each of its steps; with masks and weights that change with time.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use k2store::{
    Calendar, CellBlock, Datum, Observer, OpenOptions, Question, RasterInput, Rule, SeriesSpec, Store, StoreBuilder,
    Time, Warning,
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::naive::Answer;
use super::scene::{Choices, Layer, Scene};

type Rows = Vec<Vec<Option<f64>>>;

const STATS: [&str; 9] = ["count", "sum", "mean", "stdev", "min", "max", "variety", "q37.13", "share"];

#[derive(Default)]
struct Heard(Mutex<BTreeSet<String>>);

impl Observer for Heard {
    fn notice(&self, warning: &Warning) {
        assert!(self.0.lock().unwrap().insert(warning.to_string()), "twice: {warning}");
    }
}

/// A scene whose rasters change from day to day.
struct Days {
    scene: Scene,
    count: usize,
    /// The values, people, classes and zones. Each has its steps, which last the same number of days.
    series: [(&'static str, Vec<Layer>, usize); 4],
    chunks: [u64; 3],
    heard: Arc<Heard>,
    options: OpenOptions,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Path {
    Arrays,
    Store,
    /// The values are stored, and the others are arrays.
    Mixed,
}

fn day(index: usize) -> Time {
    Time::from_seconds(Calendar::Standard, 1_600_041_600 + 86_400 * index as i64).unwrap()
}

impl Days {
    fn new(seed: u64) -> Self {
        let scene = Scene::new(seed, false);
        let random = &mut StdRng::seed_from_u64(!seed);
        let count = [1, 3, 19, 37][random.random_range(0..if scene.values.cols > 50 { 2 } else { 4 })];
        let mut changing = |name, layer: &Layer, lasts: usize| {
            // A later step ends the series, so that every day has a step within its reach.
            let steps = if lasts >= count { 1 } else { (count - 1).div_ceil(lasts) + 1 };
            (name, (0..steps).map(|_| layer.shuffled(random)).collect(), lasts)
        };
        let lasts = |choice: u64| [1, 19, 99][choice as usize % 3];
        let series = [
            changing("values", &scene.values, if seed % 7 == 6 { 99 } else { 1 }),
            changing("people", &scene.people, if seed % 7 == 6 { 1 } else { lasts(seed / 3) }),
            changing("classes", &scene.classes, if seed % 7 == 6 { 1 } else { lasts(seed) }),
            changing("zones", &scene.zones, if seed % 7 == 6 { 1 } else { lasts(seed / 2 + 1) }),
        ];
        let chunks = [[1, 1, 1000], [5, 9, 7], [24, 16, 16], [1, 33, 20]][random.random_range(0..4)];
        let heard = Arc::new(Heard::default());
        let options = OpenOptions::new().observer(heard.clone()).threads(random.random_range(1..4));
        let mut days = Self { scene, count, series, chunks, heard, options };
        // Values that never change have their days from a mask.
        days.scene.choices.has_only |= seed % 7 == 6;
        days
    }

    fn input(&self, index: usize) -> RasterInput<'static> {
        let (name, steps, lasts) = &self.series[index];
        if steps.len() == 1 {
            return steps[0].input(name);
        }
        let times = (0..steps.len()).map(|step| day(step * lasts));
        let [deep, rows, cols] = self.chunks;
        let spec = SeriesSpec::new(steps[0].spec(), steps.len() as u64).with_times(times).with_chunks(deep, rows, cols);
        let cells = || steps.iter().flat_map(|step| &step.cells);
        let block = CellBlock::new(cells().map(|cell| cell.unwrap_or(0)).collect::<Vec<_>>());
        RasterInput::series_array(*name, spec, block.with_valid(cells().map(Option::is_some).collect()))
    }

    fn store(&self) -> Store {
        let builder = (0..4).map(|index| self.input(index)).fold(StoreBuilder::new(), StoreBuilder::raster);
        let store = builder.vector(self.scene.features()).temporary_with(&self.options).unwrap();
        self.heard.0.lock().unwrap().clear();
        store
    }

    /// The scene on one day, when each series has its nearest step.
    fn on(&mut self, day: usize) -> &Scene {
        let [values, people, classes, zones] = self
            .series
            .each_ref()
            .map(|(_, steps, lasts)| steps[((day + lasts / 2) / lasts).min(steps.len() - 1)].clone());
        [self.scene.values, self.scene.people, self.scene.classes, self.scene.zones] = [values, people, classes, zones];
        &self.scene
    }

    /// The rows, with a time as its day, and the warnings.
    fn ask<'s>(
        &self,
        store: &'s Store,
        path: Path,
        question: Question<'s>,
        choices: &Choices,
        time: &str,
    ) -> (Rows, BTreeSet<String>) {
        let layer = |index: usize| match path {
            Path::Store => self.series[index].0.into(),
            Path::Mixed if index == 0 => self.series[index].0.into(),
            Path::Arrays | Path::Mixed => self.input(index).into(),
        };
        let mut question = choices.apply(question, layer).time((self.count > 1).then_some(time));
        question = match path {
            Path::Arrays => question.vector(self.scene.features()).open_options(self.options.clone()),
            Path::Store | Path::Mixed => question.store(store).vector("shapes"),
        };
        let mut rows = Vec::new();
        let number = |datum: &Datum| match datum {
            Datum::Number(value) => Some(value.to_f64()),
            Datum::Time(time) => Some(((time.seconds() - day(0).seconds()) / 86_400) as f64),
            _ => None,
        };
        let keep = |row: k2store::Row| {
            rows.push(row.data.iter().map(number).collect());
            Ok(())
        };
        question.ask().unwrap().rows(keep).unwrap();
        (rows, std::mem::take(&mut *self.heard.0.lock().unwrap()))
    }

    /// Each feature's answers, by zone and then by day.
    fn answers(&mut self, choices: &Choices) -> Vec<(Vec<f64>, Answer)> {
        let mut answers = Vec::new();
        for day in 0..self.count {
            let time = (self.count > 1).then_some(day as f64);
            let scene = self.on(day);
            for (fid, shape) in (0..).map(f64::from).zip(&scene.shapes) {
                let pieces = scene.pieces(&shape.parts, choices);
                let met =
                    pieces.iter().filter(|piece| scene.is_in_play(piece.cell, choices)).filter_map(|piece| piece.zone);
                let zones: BTreeSet<_> =
                    if choices.has_zones { met.map(|zone| Some(zone as i64)).collect() } else { [None].into() };
                for zone in zones.into_iter().map(|zone| zone.map(|zone| zone as f64)) {
                    let answer = scene.answer(pieces.iter().filter(|piece| piece.zone == zone), choices);
                    answers.push(([Some(fid), zone, time].into_iter().flatten().collect::<Vec<_>>(), answer));
                }
            }
        }
        answers.sort_by(|a, b| a.0.partial_cmp(&b.0).unwrap());
        answers
    }

    /// Holds every path against `wanted`, and their warnings against each other.
    #[track_caller]
    fn check(
        &self,
        store: &Store,
        question: impl Fn() -> Question<'static>,
        choices: &Choices,
        wanted: &Rows,
        seed: u64,
    ) {
        let [stored, others @ ..] = [Path::Store, Path::Arrays, Path::Mixed].map(|path| {
            let (rows, warnings) = self.ask(store, path, question(), choices, "all");
            assert_same(&rows, wanted, (seed, path, question(), choices));
            warnings
        });
        others.iter().for_each(|warnings| assert_eq!(*warnings, stored, "{seed} {choices:?}"));
    }
}

#[track_caller]
fn assert_same(found: &Rows, wanted: &Rows, what: impl std::fmt::Debug) {
    let is_close = |(found, wanted): (&Option<f64>, &Option<f64>)| match (found, wanted) {
        (Some(found), Some(wanted)) => (found - wanted).abs() <= 1e-5 * wanted.abs() + 1e-7,
        _ => found == wanted,
    };
    for (found, wanted) in found.iter().zip(wanted) {
        let is_same = found.len() == wanted.len() && found.iter().zip(wanted).all(is_close);
        assert!(is_same, "{what:?}\n found {found:?}\nwanted {wanted:?}");
    }
    assert_eq!(found.len(), wanted.len(), "{what:?}");
}

fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("K2_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

fn row(keys: &[f64], rest: impl IntoIterator<Item = f64>) -> Vec<Option<f64>> {
    keys.iter().copied().chain(rest).map(Some).collect()
}

fn statistics(answers: &[(Vec<f64>, Answer)], names: &[&str]) -> Rows {
    let with_stats = |(keys, answer): &(Vec<f64>, Answer)| {
        [row(keys, []), names.iter().map(|name| answer.stat(name)).collect()].concat()
    };
    answers.iter().map(with_stats).collect()
}

#[test]
fn statistics_and_categories_are_the_overlays_by_every_path() {
    for seed in seeds(14) {
        let mut days = Days::new(seed);
        let store = days.store();
        let choices = Choices { has_zones: seed % 4 == 3, ..days.scene.choices.clone() };
        let answers = days.answers(&choices);
        for names in [&STATS[..], &["mean"], &["count", "stdev", "max", "share"], &["q37.13"]] {
            days.check(
                &store,
                || Question::zonal_by_name(names).unwrap(),
                &choices,
                &statistics(&answers, names),
                seed,
            );
        }
        let mut categories = Vec::new();
        for (keys, answer) in &answers {
            let total = answer.weight_where(|_| true);
            categories.extend(
                answer.by_value().into_iter().map(|(value, weight)| row(keys, [value, weight, weight / total])),
            );
        }
        days.check(&store, Question::categories, &choices, &categories, seed);
    }
}

#[test]
fn joins_and_rankings_are_the_overlays_by_every_path() {
    for seed in seeds(9).map(|seed| seed + 100) {
        let mut days = Days::new(seed);
        let store = days.store();
        let choices = days.scene.choices.clone();
        let answers = days.answers(&choices);
        let share = |answer: &Answer| answer.stat("share").unwrap();
        let passing = || answers.iter().filter(|(_, answer)| !answer.cells.is_empty() && share(answer) >= 0.4321);
        let wanted = passing().map(|(keys, answer)| row(keys, [answer.cells.len() as f64, share(answer)])).collect();
        days.check(&store, || Question::join().min_share(0.4321), &choices, &wanted, seed);

        let placed = |(row, col): (i64, i64)| {
            let [x, y] = days.scene.values.to_ground([col as f64 + 0.5, row as f64 + 0.5]);
            [row as f64, col as f64, x, y]
        };
        let mut cells = Vec::new();
        for (keys, answer) in passing() {
            cells.extend(
                answer
                    .cells
                    .iter()
                    .map(|(&cell, &(value, weight))| row(keys, placed(cell).into_iter().chain([value, weight]))),
            );
        }
        days.check(
            &store,
            || Question::join().cells(true).cell_weights(true).min_share(0.4321),
            &choices,
            &cells,
            seed,
        );

        let mut highest: Vec<_> =
            answers.iter().filter_map(|(keys, answer)| Some((answer.stat("max")?, keys, answer))).collect();
        highest.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut fids = BTreeSet::new();
        highest.retain(|(_, keys, _)| fids.insert(keys[0] as u64));
        let mut wanted = Vec::new();
        for (rank, (value, keys, answer)) in (1..=2).map(f64::from).zip(highest) {
            let (&cell, _) = answer.cells.iter().find(|(_, cell)| cell.0 == value).unwrap();
            wanted.push([row(&[rank], []), row(keys, [value].into_iter().chain(placed(cell)))].concat());
        }
        days.check(&store, || Question::top_k(2), &choices, &wanted, seed);
    }
}

#[test]
fn a_series_warns_as_its_steps_do_of_what_does_not_change() {
    for seed in seeds(6).map(|seed| seed + 200) {
        let mut days = Days::new(seed);
        let store = days.store();
        let choices = Choices { rule: Rule::Coverage, ..days.scene.choices.clone() };
        let answers = days.answers(&choices);
        let ask =
            |time: &str| days.ask(&store, Path::Store, Question::zonal_by_name(["mean"]).unwrap(), &choices, time);
        let (_, of_all) = ask("all");
        let of_ground = |warnings: &BTreeSet<String>| {
            warnings.iter().filter(|text| !text.contains("no valid cell")).cloned().collect::<Vec<_>>()
        };
        for index in (0..days.count).step_by(5) {
            let (rows, of_step) = ask(&day(index).to_string());
            let own: Vec<_> = answers
                .iter()
                .filter(|(keys, _)| keys.get(1).is_none_or(|&day| day == index as f64))
                .cloned()
                .collect();
            assert_same(&rows, &statistics(&own, &["mean"]), (seed, index));
            assert_eq!(of_ground(&of_step), of_ground(&of_all), "{seed} {index}");
        }
        // A feature is empty only if it is at every step.
        let is_empty = |fid: &f64| answers.iter().all(|(keys, answer)| keys[0] != *fid || answer.cells.is_empty());
        let empty = (0..days.scene.shapes.len() as u32).map(f64::from).filter(is_empty).count();
        let said = of_all.iter().find(|text| text.contains("no valid cell"));
        let counted = said.map_or(0, |text| text.split(' ').next().unwrap().parse().unwrap());
        let has_conditions = choices.has_only || choices.range.is_some() || choices.min_coverage.is_some();
        assert!(if has_conditions { counted <= empty } else { counted == empty }, "{seed}: {counted} of {empty}");
    }
}
