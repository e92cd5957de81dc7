//! Uneven and curvilinear grids: against an overlay by brute force, and against a regular raster with the same cells.

use k2store::geo_types::{Geometry, LineString, MultiPoint, Point, Polygon};
use k2store::{AreaUnit, CfArray, CfVariable, GridKind, Interpolation, Question, RasterInput, Rule, Stat, Store};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::{Rows, raster, rows, seeds, store_of};

type Vertex = [f64; 2];

const ROWS: usize = 21;
const COLS: usize = 37;
const LON_LAT: &str = "EPSG:4326";

fn noise(rng: &mut StdRng, len: usize, most: u8) -> Vec<f64> {
    (0..len).map(|_| if rng.random_bool(0.1) { f64::NAN } else { rng.random_range(1..=most).into() }).collect()
}

fn wrapped(lon: f64) -> f64 {
    (lon + 180.0).rem_euclid(360.0) - 180.0
}

/// Each cell's corners, row by row, from the place of each column and row border.
fn cells_of(corner: impl Fn(usize, usize) -> Vertex) -> Vec<[Vertex; 4]> {
    let cell = |(row, col)| [corner(col, row), corner(col + 1, row), corner(col + 1, row + 1), corner(col, row + 1)];
    (0..ROWS * COLS).map(|index| (index / COLS, index % COLS)).map(cell).collect()
}

fn middle(corners: &[Vertex; 4]) -> Vertex {
    [0, 1].map(|axis| corners.iter().map(|corner| corner[axis]).sum::<f64>() / 4.0)
}

/// With each cell's corners in an order of its own, and longitudes that jump at 180.
fn curvilinear(name: &str, cells: &[[Vertex; 4]], values: &[f64]) -> RasterInput<'static> {
    let plane = [("j", ROWS as u64), ("i", COLS as u64)];
    // The file's last row is the raster's first.
    let indexes = || (0..ROWS).rev().flat_map(|row| row * COLS..(row + 1) * COLS);
    let mut array =
        CfArray::new(CfVariable::new(name, plane).with_values(Vec::from_iter(indexes().map(|at| values[at]))));
    for (axis, (own, units)) in [("lon", "degrees_east"), ("lat", "degrees_north")].into_iter().enumerate() {
        let stated = |vertex: Vertex| if axis == 0 { wrapped(vertex[0]) } else { vertex[1] };
        let centres = Vec::from_iter(indexes().map(|at| stated(middle(&cells[at]))));
        let order = |at: usize| [[0, 1, 2, 3], [3, 2, 1, 0], [1, 3, 0, 2]][at % 3];
        let corners = Vec::from_iter(indexes().flat_map(|at| order(at).map(|corner| stated(cells[at][corner]))));
        let bounds = format!("{own}_bounds");
        array = array.with(
            CfVariable::new(own, plane).with_text("units", units).with_text("bounds", &bounds).with_values(centres),
        );
        array = array.with(CfVariable::new(bounds, plane.into_iter().chain([("corner", 4)])).with_values(corners));
    }
    RasterInput::cf(array)
}

/// `borders` are those of the columns, and of the rows from the north.
fn uneven(name: &str, borders: [&[f64]; 2], values: &[f64]) -> RasterInput<'static> {
    let plane = [("lat", ROWS as u64), ("lon", COLS as u64)];
    let mut array = CfArray::new(CfVariable::new(name, plane).with_values(values.to_vec()));
    for ((own, units), borders) in [("lon", "degrees_east"), ("lat", "degrees_north")].into_iter().zip(borders) {
        let (along, bounds) = ((own, borders.len() as u64 - 1), format!("{own}_bounds"));
        let centres = Vec::from_iter(borders.array_windows().map(|[start, end]| start.midpoint(*end)));
        array = array.with(
            CfVariable::new(own, [along]).with_text("units", units).with_text("bounds", &bounds).with_values(centres),
        );
        array = array.with(
            CfVariable::new(bounds, [along, ("ends", 2)]).with_values(borders.windows(2).collect::<Vec<_>>().concat()),
        );
    }
    RasterInput::cf(array)
}

/// A ring around a point, which is seldom convex.
fn star(rng: &mut StdRng, [x, y]: Vertex, radius: f64) -> Vec<Vertex> {
    let count = rng.random_range(5..14);
    let mut vertex = |index: i32| {
        let (angle, reach) =
            (f64::from(index) * std::f64::consts::TAU / f64::from(count) + 0.3, radius * rng.random_range(0.5..1.0));
        [x + reach * angle.cos(), y + reach * angle.sin()]
    };
    (0..count).map(&mut vertex).collect()
}

fn area(ring: &[Vertex]) -> f64 {
    let edges = ring.iter().zip(ring.iter().cycle().skip(1));
    edges
        .map(|(a, b)| (a[0] - ring[0][0]) * (b[1] - ring[0][1]) - (b[0] - ring[0][0]) * (a[1] - ring[0][1]))
        .sum::<f64>()
        / 2.0
}

/// What a ring has in a convex one.
fn clipped(ring: &[Vertex], convex: &[Vertex; 4]) -> Vec<Vertex> {
    let mut ring = ring.to_vec();
    for side in 0..4 {
        let depth = |point: Vertex| area(&[convex[side], convex[(side + 1) % 4], point]) * area(convex).signum();
        let edges = Vec::from_iter(ring.iter().copied().zip(ring.iter().copied().cycle().skip(1)));
        ring.clear();
        for (from, to) in edges {
            ring.extend((depth(from) >= 0.0).then_some(from));
            let share = depth(from) / (depth(from) - depth(to));
            let crosses = (depth(from) >= 0.0) != (depth(to) >= 0.0);
            ring.extend(crosses.then(|| [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * share)));
        }
    }
    ring
}

#[track_caller]
fn assert_same(found: &Rows, wanted: &Rows, tolerance: f64, what: &str) {
    assert_eq!(found.len(), wanted.len(), "{what}");
    for (found, wanted) in found.iter().zip(wanted) {
        let is_near = |(a, b): (&Option<f64>, &Option<f64>)| match a.zip(*b) {
            // An x may be a turn away.
            Some((a, b)) => [a, a + 360.0].iter().any(|a| (a - b).abs() <= tolerance * (b.abs() + 0.01)),
            None => a == b,
        };
        assert!(found.iter().zip(wanted).all(is_near), "{what}: found {found:?}, wanted {wanted:?}");
    }
}

fn ask<'s>(question: Question<'s>, store: &'s Store, values: &str) -> Question<'s> {
    question.store(store).raster(store.raster(values).unwrap())
}

fn stats<'s>(names: &str) -> Question<'s> {
    Question::zonal_by_name(names.split(' ')).unwrap()
}

#[test]
fn weights_are_those_of_an_overlay_by_brute_force() {
    for seed in seeds(2) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let west = [-8.0, 171.0, 10.0][seed as usize % 3];
        let mut borders = |first: f64, sign: f64, count: usize| -> Vec<f64> {
            (0..=count)
                .scan(first, |at, _| {
                    Some(std::mem::replace(at, *at + sign * rng.random_range(0.3..0.7f64).powi(2) * 2.0))
                })
                .collect()
        };
        let (xs, ys) = (borders(west, 1.0, COLS), borders(50.0, -1.0, ROWS));
        let values = noise(rng, ROWS * COLS, 90);
        let (cells, input) = if seed % 2 == 0 {
            (cells_of(|col, row| [xs[col], ys[row]]), uneven("bent", [&xs, &ys], &values))
        } else {
            let cells = cells_of(|col, row| {
                let (col, row) = (col as f64, row as f64);
                [west + col * (0.3 + 0.01 * row) + 0.1 * row, 50.0 - 0.5 * row + (col / 6.0).sin()]
            });
            (cells.clone(), curvilinear("bent", &cells, &values))
        };
        // Some lie partly or wholly off the grid, and the last holds all of it.
        let mut rings = Vec::new();
        for radius in [0.05, 0.4, 1.0, 3.0, 6.0].repeat(2).into_iter().chain([39.0]) {
            let centre = [west + rng.random_range(-1.0..19.0), rng.random_range(38.0..51.0)];
            rings.push(star(rng, centre, radius));
        }
        let people = noise(rng, 24 * 16, 50);
        let people_cells = Vec::from_iter((0..24 * 16).map(|at| {
            let [x, y] = [west - 1.0 + f64::from(at % 24) * 0.9, 51.5 - f64::from(at / 24) * 0.8];
            [[x, y], [x + 0.9, y], [x + 0.9, y - 0.8], [x, y - 0.8]]
        }));
        let rasters = [input, raster("people", 24, people.clone(), [west - 1.0, 0.9, 0.0, 51.5, 0.0, -0.8], LON_LAT)];
        let (store, _) =
            store_of(rasters, rings.iter().map(|ring| Polygon::new(ring.clone().into(), Vec::new())), LON_LAT);
        assert_ne!(store.raster("bent").unwrap().spec().grid_kind(), GridKind::Regular);

        // For each ring: the count and the sum of the bent values alone, of those under people, and of people under those.
        let mut wanted = [Rows::new(), Rows::new(), Rows::new()];
        for (fid, ring) in rings.iter().enumerate() {
            let mut totals = [[0.0; 2]; 3];
            let mut add = |kind: usize, weight: f64, value: f64| {
                totals[kind] = [totals[kind][0] + weight, totals[kind][1] + weight * value]
            };
            for (cell, &value) in cells.iter().zip(&values).filter(|(_, value)| !value.is_nan()) {
                let piece = clipped(ring, cell);
                add(0, (area(&piece) / area(cell)).abs(), value);
                let is_near = |other: &[Vertex; 4]| {
                    !piece.is_empty() && (0..2).all(|axis| (other[0][axis] - cell[0][axis]).abs() < 2.5)
                };
                for (other, &count) in
                    people_cells.iter().zip(&people).filter(|(other, count)| is_near(other) && !count.is_nan())
                {
                    let shared = area(&clipped(&piece, other));
                    add(1, count * (shared / area(other)).abs(), value);
                    add(2, value * (shared / area(cell)).abs(), count);
                }
            }
            wanted
                .iter_mut()
                .zip(totals)
                .for_each(|(rows, [count, sum])| rows.push([fid as f64, count, sum].map(Some).into()));
        }
        let counted = |values, side| ask(stats("count sum"), &store, values).counts(store.raster(side).unwrap());
        let found = [ask(stats("count sum"), &store, "bent"), counted("bent", "people"), counted("people", "bent")];
        for (kind, (found, wanted)) in found.into_iter().zip(&wanted).enumerate() {
            assert_same(&rows(found), wanted, 1e-6, &format!("seed {seed}, kind {kind}"));
        }
    }
}

/// One grid with slanted cells, as a curvilinear one and as a regular one with a skewed transform, and rasters on others.
fn twins(seed: u64, shapes: impl Fn(&mut StdRng, Vertex) -> Geometry) -> (Store, Vertex) {
    let rng = &mut StdRng::seed_from_u64(seed);
    let t = [11.03, 0.011, 0.003, 47.01, 0.002, -0.009];
    let place = |col: f64, row: f64| [t[0] + col * t[1] + row * t[2], t[3] + col * t[4] + row * t[5]];
    let cells = cells_of(|col, row| place(col as f64, row as f64));
    let mut rasters = Vec::new();
    for (name, most) in [("values", 90), ("classes", 3)] {
        let values = noise(rng, ROWS * COLS, most);
        rasters.extend([
            curvilinear(&format!("bent_{name}"), &cells, &values),
            raster(&format!("even_{name}"), COLS, values, t, LON_LAT),
        ]);
    }
    rasters.push(raster("fine", 150, noise(rng, 150 * 90, 3), [10.951, 0.0041, 0.0, 47.13, 0.0, -0.0043], LON_LAT));
    rasters.push(raster(
        "coarse",
        14,
        noise(rng, 14 * 10, 3),
        [650e3, 3100.0, 0.0, 5218e3, 0.0, -3100.0],
        "EPSG:32632",
    ));
    let shape = |_| {
        let centre = place(rng.random_range(-2.0..39.0), rng.random_range(-2.0..23.0));
        shapes(rng, centre)
    };
    (store_of(rasters, Vec::from_iter((0..4).map(shape)), LON_LAT).0, place(18.0, 10.0))
}

fn polygon(rng: &mut StdRng, centre: Vertex) -> Geometry {
    let radius = [0.004, 0.03, 0.09][rng.random_range(0..3)];
    Polygon::new(star(rng, centre, radius).into(), vec![star(rng, centre, radius / 4.0).into()]).into()
}

fn line(rng: &mut StdRng, centre: Vertex) -> Geometry {
    LineString::from(star(rng, centre, 0.05)).into()
}

fn points(rng: &mut StdRng, centre: Vertex) -> Geometry {
    MultiPoint(star(rng, centre, 0.05).into_iter().map(Point::from).collect()).into()
}

/// `question` is given the names of the values and of the classes on one grid.
fn assert_twins_agree<'s>(what: &str, tolerance: f64, question: impl Fn(&str, &str) -> Question<'s>) {
    let wanted = rows(question("even_values", "even_classes"));
    assert!(!wanted.is_empty(), "{what}");
    assert_same(&rows(question("bent_values", "bent_classes")), &wanted, tolerance, what);
}

fn assert_every_option_agrees<'s>(store: &'s Store, rule: Rule, bbox: [f64; 4], scene: &str) {
    let layer = |name: &str| store.raster(name).unwrap();
    let agree = |what: &str, tolerance, question: &dyn Fn(&str, &str) -> Question<'s>| {
        assert_twins_agree(&format!("{scene}, {rule:?}, {what}"), tolerance, |values, classes| {
            question(values, classes).rule(rule)
        });
    };
    let zonal = |values: &str| ask(stats("count mean nodata"), store, values);
    agree("statistics", 1e-6, &|values, _| ask(stats("count mean stdev min max_x max_y nodata"), store, values));
    agree("bbox", 1e-6, &|values, _| zonal(values).bbox(bbox));
    agree("buffer", 1e-6, &|values, _| zonal(values).buffer(900.0));
    agree("area", 1e-4, &|values, _| zonal(values).area(AreaUnit::SquareKilometres).geodesic(true));
    agree("join", 1e-9, &|values, _| ask(Question::join(), store, values).range(20..=70));
    agree("by mean", 1e-9, &|values, _| ask(Question::top_k(3), store, values).by(Stat::Mean));
    agree("cells", 1e-6, &|values, _| ask(Question::join(), store, values).cells(true).cell_weights(true));
    agree("top", 1e-9, &|values, _| ask(Question::top_k(4), store, values));
    agree("calc", 1e-6, &|values, classes| {
        stats("sum").store(store).calc(&format!("a = {values} * {classes} + coarse")).unwrap()
    });
    agree("same grid", 1e-6, &|values, classes| zonal(values).zones(layer(classes)).weights(layer(values)));
    for (other, tolerance) in [("fine", 1e-6), ("coarse", 5e-3)] {
        agree("counts", tolerance, &|values, _| zonal(values).counts(layer(other)));
        agree("weights", tolerance, &|values, _| zonal(values).weights(layer(other)));
        agree("zones", tolerance * 10.0, &|values, _| zonal(values).zones(layer(other)));
        agree("as counts", tolerance, &|values, _| zonal(other).counts(layer(values)));
        agree("as weights", tolerance, &|values, _| zonal(other).weights(layer(values)));
        agree("as zones", tolerance * 10.0, &|_, classes| zonal(other).zones(layer(classes)));
    }
    agree("two sides", 1e-6, &|values, classes| {
        zonal("fine").only(layer(classes), "1..2").unwrap().counts(layer(values))
    });
    if rule == Rule::Coverage {
        agree("share", 1e-6, &|values, _| ask(stats("share outside"), store, values));
        agree("share of zones", 1e-5, &|values, _| ask(stats("share outside"), store, values).zones(layer("fine")));
        agree("least coverage", 1e-6, &|values, _| zonal(values).min_coverage(0.4));
    }
}

#[test]
fn every_question_gets_the_answer_of_a_regular_grid_with_the_same_cells() {
    for seed in seeds(4) {
        let rule = [Rule::Coverage, Rule::Center, Rule::Touched][seed as usize / 3 % 3];
        let (store, [x, y]) = twins(seed, [polygon, line, points][seed as usize % 3]);
        let (store, bbox) = (&store, [x - 0.1234, y - 0.0567, x + 0.1, y + 0.07]);
        assert_every_option_agrees(store, rule, bbox, &format!("seed {seed}"));
        assert_twins_agree("search", 1e-9, |values, _| ask(Question::search(), store, values).bbox(bbox));
    }
}

#[test]
fn samples_are_those_of_a_regular_grid_with_the_same_cells() {
    for seed in seeds(2) {
        let (store, [x, y]) = twins(seed, points);
        let sample = |values: &str| ask(Question::sample(), &store, values);
        assert_twins_agree("nearest", 0.0, |values, _| sample(values));
        assert_twins_agree("bilinear", 1e-5, |values, _| sample(values).method(Interpolation::Bilinear));
        assert_twins_agree("within", 0.0, |values, _| sample(values).within(2500.0));
        assert_twins_agree("condition", 0.0, |values, classes| {
            sample(values).only(store.raster(classes).unwrap(), "2").unwrap()
        });
        assert_twins_agree("value", 0.0, |values, _| ask(Question::value(x + 0.001, y), &store, values));
    }
}

#[test]
fn what_lies_on_a_border_of_uneven_cells_belongs_to_the_next() {
    let xs = Vec::from_iter((0..=COLS).map(|col| (col * col) as f64 / 10.0));
    let ys = Vec::from_iter((0..=ROWS).map(|row| 60.0 - (row * row) as f64 / 10.0));
    let values = Vec::from_iter((0..ROWS * COLS).map(|cell| (cell / COLS * 100 + cell % COLS) as f64));
    let corner = |col: usize, row: usize| [xs[col], ys[row]];
    let shapes: [Geometry; 5] = [
        Point::from(corner(3, 5)).into(),
        Point::from(corner(COLS, 5)).into(),
        LineString::from(vec![corner(3, 5), corner(3, 7)]).into(),
        LineString::from(vec![corner(2, 2), corner(4, 4)]).into(),
        Polygon::new(vec![corner(3, 5), corner(9, 5), corner(9, 7), corner(3, 7)].into(), Vec::new()).into(),
    ];
    let (store, _) = store_of([uneven("bent", [&xs, &ys], &values)], shapes, LON_LAT);
    let wanted = [
        [1.0, 503.0, 503.0],
        [0.0, f64::NAN, f64::NAN],
        [2.0, 503.0, 603.0],
        [2.0, 202.0, 303.0],
        [12.0, 503.0, 608.0],
    ];
    let row = |(fid, own): (u8, [f64; 3])| {
        [f64::from(fid)].into_iter().chain(own).map(|it| (!it.is_nan()).then_some(it)).collect()
    };
    assert_eq!(
        rows(ask(stats("count min max"), &store, "bent").rule(Rule::Touched)),
        Vec::<Vec<_>>::from_iter((0..).zip(wanted).map(row))
    );
}
