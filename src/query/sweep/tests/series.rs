//! Questions over time against plain arithmetic, and against the same questions on a raster for each step.

use geo_types::{LineString, Point, Polygon, Rect};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::*;

const ROWS: u64 = 37;
const COLS: u64 = 70;
const CELLS: usize = (ROWS * COLS) as usize;

fn pick<T: Copy>(rng: &mut StdRng, choices: &[T]) -> T {
    choices[rng.random_range(..choices.len())]
}

fn day(step: usize) -> Time {
    Time::from_seconds(Calendar::Standard, 86_400 * step as i64).unwrap()
}

fn grid(cell_type: CellType) -> RasterSpec {
    RasterSpec::new(ROWS, COLS, cell_type).with_crs("EPSG:32630")
}

/// Each step's values lie from about 0 to 100, and NaN is missing.
fn random_steps(rng: &mut StdRng, steps: usize) -> Vec<Vec<f64>> {
    let gaps = pick(rng, &[0.0, 0.0, 0.3]);
    let fraction = pick(rng, &[1.0, 10.0, 7.0]);
    let step = |_| {
        let level = rng.random_range(0..30);
        let cell = |cell: usize| match rng.random_bool(gaps) {
            true => f64::NAN,
            false => (level + cell % COLS as usize / 2) as f64 + f64::from(rng.random_range(0..30)) / fraction,
        };
        (0..CELLS).map(cell).collect()
    };
    (0..steps).map(step).collect()
}

fn packed(spec: &RasterSpec, values: &[f64]) -> CellBlock {
    let stored = values.iter().map(|value| (value - spec.offset) / spec.scale);
    let cells: Cells = match spec.cell_type {
        CellType::I16 => stored.map(|cell| cell as i16).collect::<Vec<_>>().into(),
        CellType::I64 => stored.map(|cell| cell as i64 + i64::from(cell > 90.0) * (1 << 60)).collect::<Vec<_>>().into(),
        CellType::F32 => stored.map(|cell| cell as f32).collect::<Vec<_>>().into(),
        _ => stored.collect::<Vec<_>>().into(),
    };
    CellBlock::new(cells).with_valid(values.iter().map(|value| !value.is_nan()).collect())
}

/// As the series `name`, and as the rasters `name0`, `name1` and so on.
fn both_ways<'a>(mut builder: StoreBuilder<'a>, name: &str, spec: &RasterSpec, steps: &[Vec<f64>]) -> StoreBuilder<'a> {
    for (step, values) in steps.iter().enumerate() {
        builder = builder.raster(RasterInput::array(format!("{name}{step}"), spec.clone(), packed(spec, values)));
    }
    let series = SeriesSpec::new(spec.clone(), steps.len() as u64).with_times((0..steps.len()).map(day));
    builder.raster(RasterInput::series_array(name, series, packed(spec, &steps.concat())))
}

fn random_point(rng: &mut StdRng) -> (f64, f64) {
    (rng.random_range(-3.0..COLS as f64 + 3.0), rng.random_range(-3.0..ROWS as f64 + 3.0))
}

fn random_feature(rng: &mut StdRng) -> Feature {
    let (x, y) = random_point(rng);
    let size = pick(rng, &[0.3, 3.0, 3.0, 9.0, 45.0]);
    match rng.random_range(0..12) {
        0 => Feature::default(),
        1 => Feature::new(Point::new(x, y)),
        2 => Feature::new(LineString::from(vec![(x, y), random_point(rng)])),
        _ => Feature::new(Polygon::new(
            vec![(x, y), (x + size, y - size / 3.0), (x + size / 2.0, y + size)].into(),
            vec![],
        )),
    }
}

/// Every row as numbers: NaN for a missing one, days for a time, and the length of a text.
fn numbers(question: Question) -> Vec<Vec<f64>> {
    let number = |datum: &Datum| match *datum {
        Datum::Number(value) => value.to_f64(),
        Datum::Time(time) => time.seconds() as f64 / 86_400.0,
        Datum::Text(text) => text.len() as f64,
        _ => f64::NAN,
    };
    let mut rows = Vec::new();
    let table = question.ask().unwrap();
    table
        .rows(|row| {
            assert_eq!(row.data.len(), table.columns().len());
            rows.push(row.data.iter().map(number).collect());
            Ok(())
        })
        .unwrap();
    rows
}

fn assert_same(got: &[Vec<f64>], want: &[Vec<f64>], case: &str) {
    let is_close = |(a, b): (&f64, &f64)| (a.is_nan() && b.is_nan()) || (a - b).abs() <= 2e-6 * b.abs().max(1.0);
    for (got, want) in got.iter().zip(want) {
        assert!(got.len() == want.len() && got.iter().zip(want).all(is_close), "{case}: {got:?}, not {want:?}");
    }
    assert_eq!(got.len(), want.len(), "{case}");
}

#[test]
fn rectangles_have_the_means_and_the_extremes_of_their_cells() {
    let rng = &mut StdRng::seed_from_u64(0);
    let steps = random_steps(rng, 21);
    let corners = (0..30).map(|_| random_point(rng)).collect::<Vec<_>>();
    let rectangles: Vec<Rect> = corners.iter().map(|&(x, y)| Rect::new((x, y), (x + 7.3, y + 4.6))).collect();
    let features = VectorInput::features("f", [], rectangles.iter().copied().map(Feature::new));
    let store = both_ways(StoreBuilder::new(), "v", &grid(CellType::F64), &steps).vector(features).temporary().unwrap();

    let overlap = |low: f64, high: f64, cell: usize| (high.min(cell as f64 + 1.0) - low.max(cell as f64)).max(0.0);
    let mut zonal = Vec::new();
    for (fid, rectangle) in rectangles.iter().enumerate() {
        for (step, values) in steps.iter().enumerate().skip(2) {
            let [mut count, mut sum, mut max, mut hot] = [0.0, 0.0, f64::NAN, 0.0];
            for (cell, &value) in values.iter().enumerate() {
                let across = overlap(rectangle.min().x, rectangle.max().x, cell % COLS as usize);
                let weight = across * overlap(rectangle.min().y, rectangle.max().y, cell / COLS as usize);
                if weight > 0.0 && !value.is_nan() {
                    count += weight;
                    sum += weight * value;
                    max = value.max(max);
                    hot += f64::from(value >= 60.0);
                }
            }
            zonal.push(vec![fid as f64, step as f64, count, sum / count, max, hot]);
        }
    }
    let ask = |question: Question<'static>| numbers(question.store(&store).raster("v").time("1970-01-03.."));
    let statistics: Vec<_> = zonal.iter().map(|row| row[..5].to_vec()).collect();
    assert_same(&ask(Question::zonal([Stat::Count, Stat::Mean, Stat::Max])), &statistics, "zonal");
    let hot: Vec<_> = zonal.iter().filter(|row| row[5] > 0.0).map(|row| vec![row[0], row[1], row[5]]).collect();
    assert!(!hot.is_empty() && hot.len() < zonal.len());
    assert_same(&ask(Question::join().range(60..)), &hot, "join");
    let means = zonal.iter().filter(|row| row[2] > 0.0).map(|row| vec![0.0, row[0], row[1], row[3]]).collect();
    assert_same(&ask(Question::top_k(4).by(Stat::Mean)), &best(means, 4, false), "top-K");
}

/// The rows are `rank,fid,time,value` and so on, and come by time for each fid.
fn best(mut rows: Vec<Vec<f64>>, k: usize, is_lowest: bool) -> Vec<Vec<f64>> {
    let sign = if is_lowest { 1.0 } else { -1.0 };
    rows.sort_by(|a, b| (sign * a[3], a[1]).partial_cmp(&(sign * b[3], b[1])).unwrap());
    let mut seen = std::collections::HashSet::new();
    rows.retain(|row| seen.insert(row[1] as u64));
    rows.truncate(k);
    for (rank, row) in (1..).zip(&mut rows) {
        row[0] = f64::from(rank);
    }
    rows
}

fn random_store(rng: &mut StdRng, steps: usize) -> Store {
    let mut spec =
        grid(pick(rng, &[CellType::I16, CellType::I16, CellType::F32, CellType::F32, CellType::F64, CellType::I64]));
    (spec.scale, spec.offset) = pick(rng, &[(1.0, 0.0), (1.0, 0.0), (0.25, 3.0), (-0.5, 0.0)]);
    let classes: Vec<Vec<f64>> = random_steps(rng, steps)
        .into_iter()
        .map(|step| step.iter().map(|value| (value / 25.0).floor()).collect())
        .collect();
    let coarser = grid(CellType::I16).with_transform([-1.3, 1.7, 0.0, 0.4, 0.0, 1.1]);
    let builder = both_ways(StoreBuilder::new(), "v", &spec, &random_steps(rng, steps));
    let dated = |rng: &mut StdRng| {
        let date = Attribute::Text(day(rng.random_range(0..steps + 3)).to_string());
        Feature::new(Point::from(random_point(rng))).with_attributes(vec![date])
    };
    both_ways(builder, "w", &coarser, &classes)
        .vector(VectorInput::features("shapes", [], Vec::from_iter((0..14).map(|_| random_feature(rng)))))
        .vector(VectorInput::features(
            "points",
            [Field::new("date", FieldType::Date)],
            Vec::from_iter((0..40).map(|_| dated(rng))),
        ))
        .temporary()
        .unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Zonal,
    Zones,
    Join,
    TopK { k: usize, is_lowest: bool },
    Search,
    Sample,
}

/// The same question for the same seed. `side` names the raster of weights, conditions or zones.
fn random_question<'a>(seed: u64, side: &'a str, is_on_one_step: bool) -> (Kind, Question<'a>) {
    use Stat::*;
    let rng = &mut StdRng::seed_from_u64(seed);
    let simple = [Count, Sum, Mean, Min, Max, Stdev, Variance, Nodata, Outside, Share];
    let (k, is_lowest) = (pick(rng, &[1, 3, 20]), rng.random());
    let ranking = Question::top_k(if is_on_one_step { 99 } else { k }).lowest(is_lowest);
    let (kind, mut question) = match seed % 13 {
        0 => (Kind::Zonal, Question::zonal(simple)),
        1 => (Kind::Zonal, Question::zonal([pick(rng, &simple)]).area(AreaUnit::SquareMetres)),
        2 => (Kind::Zonal, Question::zonal([Median, Majority, Variety, MaxX, Mean])),
        3 => (
            Kind::Zonal,
            if rng.random() { Question::categories() } else { Question::categories().bins([0.0, 30.0, 55.5]) },
        ),
        4 => (Kind::Zones, Question::zonal([Count, Mean]).zones(side)),
        5 => (Kind::Join, Question::join().range(50..)),
        6 => (Kind::Join, Question::join().range(20..=60).min_share(0.6)),
        7 => (Kind::Join, Question::join().range(70..).cells(true).cell_weights(rng.random())),
        8 | 9 => (Kind::TopK { k, is_lowest }, ranking),
        10 => (Kind::TopK { k, is_lowest }, ranking.by(pick(rng, &[Mean, Min, Median, Sum, Variety]))),
        11 => (Kind::Search, Question::search().range(75..)),
        _ => (
            Kind::Sample,
            Question::sample()
                .method(pick(rng, &[Interpolation::Nearest, Interpolation::Bilinear]))
                .within(pick(rng, &[None, Some(2.0)])),
        ),
    };
    if !matches!(kind, Kind::Search | Kind::Sample) {
        question =
            question.vector("shapes").rule(pick(rng, &[Rule::Coverage, Rule::Coverage, Rule::Touched, Rule::Center]));
        question = match rng.random_range(0..6) {
            0 => question.weights(side),
            1 if seed % 13 != 1 => question.counts(side),
            2 => question.min_coverage(0.4),
            _ => question,
        };
    }
    question = match rng.random_range(0..6) {
        0 => question.only(side, "1..2").unwrap(),
        1 => question.bbox([5.0, 3.0, 50.0, 30.0]),
        2 if kind != Kind::Search => question.range(25.5..=61.0),
        _ => question,
    };
    (kind, if kind == Kind::Sample { question.vector("points") } else { question })
}

#[test]
fn any_question_over_time_gives_what_it_gives_at_each_step() {
    let scenes = std::env::var("K2_SEEDS").map_or(6, |seeds| seeds.parse().unwrap());
    for scene in 0..scenes {
        let rng = &mut StdRng::seed_from_u64(scene);
        let steps = pick(rng, &[3, 18, 20]);
        let store = random_store(rng, steps);
        for seed in 13 * scene..13 * (scene + 1) {
            let first = rng.random_range(0..steps).saturating_sub(steps / 2);
            let side_changes = rng.random_bool(0.25);
            let (kind, question) = random_question(seed, if side_changes { "w" } else { "w1" }, false);
            let time = format!("{}..", day(first));
            let got = numbers(question.store(&store).raster("v").time(&*time).threads(1 + seed as usize % 3));

            let place_of_time = match kind {
                Kind::Search => 0,
                Kind::Zones | Kind::TopK { .. } => 2,
                _ => 1,
            };
            let mut want = Vec::new();
            for step in first..steps {
                let side = format!("w{}", if side_changes { step } else { 1 });
                let name = format!("v{step}");
                for mut row in numbers(random_question(seed, &side, true).1.store(&store).raster(&*name)) {
                    row.insert(place_of_time, step as f64);
                    want.push(row);
                }
            }
            match kind {
                Kind::TopK { k, is_lowest } => want = best(want, k, is_lowest),
                _ => want.sort_by(|a, b| a[..place_of_time].partial_cmp(&b[..place_of_time]).unwrap()),
            }
            assert_same(&got, &want, &format!("seed {seed}, {kind:?}"));
        }
    }
}

#[test]
fn without_a_time_steps_answer_as_bands_do() {
    let store = random_store(&mut StdRng::seed_from_u64(5), 18);
    let zonal = || Question::zonal([Stat::Mean, Stat::Min, Stat::Nodata]).store(&store).vector("shapes");
    let mut names = Vec::new();
    let table = zonal().raster("v").raster("w0").ask().unwrap();
    let note_name = |row: crate::Row| {
        names.extend((row.fid == Some(2)).then(|| format!("{:?}", row.data[1])));
        Ok(())
    };
    table.rows(note_name).unwrap();
    let expected = (1..=18).map(|number| format!("v.{number}")).chain(["w0".into()]);
    assert_eq!(names, expected.map(|name| format!("Text({name:?})")).collect::<Vec<_>>());

    let separate: Vec<String> = (0..18).map(|step| format!("v{step}")).collect();
    let without_names =
        |rows: Vec<Vec<f64>>| Vec::from_iter(rows.into_iter().map(|row| [&row[..1], &row[2..]].concat()));
    let want = numbers(separate.iter().fold(zonal(), |question, name| question.raster(&**name)));
    assert_same(&without_names(numbers(zonal().raster("v"))), &without_names(want), "bands");
}

#[test]
fn several_series_go_by_time_and_a_raster_stands_at_every_time() {
    let store = random_store(&mut StdRng::seed_from_u64(6), 3);
    let zonal = || Question::zonal([Stat::Sum]).store(&store).vector("shapes");
    let mut want = Vec::new();
    for step in 0..3 {
        for (shown, name) in [("v", format!("v{step}")), ("w1", "w1".into()), ("w", format!("w{step}"))] {
            let rows = numbers(zonal().raster(&*name));
            want.extend(rows.iter().map(|row| vec![row[0], shown.len() as f64, step as f64, row[1]]));
        }
    }
    want.sort_by_key(|row| row[0] as u64);
    assert_same(&numbers(zonal().raster("v").raster("w1").raster("w").time("all")), &want, "several");
}

#[test]
fn each_point_takes_the_step_of_its_own_date() {
    for seed in 0..4 {
        let store = random_store(&mut StdRng::seed_from_u64(seed), 18);
        let sample =
            || Question::sample().store(&store).vector("points").raster("v").within((seed % 2 == 1).then_some(3.0));
        let every_step = numbers(sample());
        let mut reader = store.vector("points").unwrap().reader();
        let own = |fid: u64| {
            let date = &reader.attributes(fid).unwrap()[0];
            let step = (0..18).find(|&step| *date == Attribute::Text(day(step).to_string()));
            step.map_or(vec![fid as f64, f64::NAN, f64::NAN], |step| every_step[18 * fid as usize + step].clone())
        };
        let want: Vec<_> = (0..40).map(own).collect();
        assert_same(&numbers(sample().at("date")), &want, "own dates");
    }
}

#[test]
fn a_selective_join_and_a_top_k_decode_few_leaves() {
    let mut steps = vec![Vec::from_iter((0..CELLS).map(|cell| (cell % 7) as f64)); 160];
    for row in 16..32 {
        steps[100][row * COLS as usize..][32..48].fill(20.0);
    }
    steps[100][20 * COLS as usize + 40] = 50.0;
    let series = SeriesSpec::new(grid(CellType::I16), 160).with_times((0..160).map(day));
    let square = |index: u64| {
        let (x, y) = ((index % 14 * 5) as f64, (index / 14 * 5) as f64);
        Feature::new(Rect::new((x, y), (x + 5.0, y + 5.0)))
    };
    let store = StoreBuilder::new()
        .raster(RasterInput::series_array("v", series, packed(&grid(CellType::I16), &steps.concat())))
        .vector(VectorInput::features("squares", [], (0..98).map(square)))
        .temporary()
        .unwrap();
    let ask = |question: Question<'static>| numbers(question.store(&store).time("all").threads(1));
    assert_eq!(ask(Question::join().range(30..)), [[64.0, 100.0, 1.0]]);
    // Of 150 leaves, one is in range.
    assert!(store.counters().leaves_decoded <= 4, "{:?}", store.counters());
    assert_eq!(ask(Question::top_k(1))[0][..4], [1.0, 64.0, 100.0, 50.0]);
    assert!(store.counters().leaves_decoded <= 60, "{:?}", store.counters());
}
