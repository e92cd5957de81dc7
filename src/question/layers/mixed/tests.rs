//! Random tiles on several grids, against an overlay that goes through the ground square by square.
//!
//! All borders lie on a lattice of half units, so each small *square* of that lies in one cell of every grid. Here `y` is
//! counted downwards, as rows are.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use geo_types::{Point, Rect};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use crate::*;

const DAYS: usize = 3;
/// Of a square, whose side is half a unit.
const AREA: f64 = 0.25;

/// A column and a row of squares.
type Square = [i64; 2];
/// Its left, top, right and bottom, in squares.
type Plot = [i64; 4];

struct Tile {
    corner: Square,
    /// In squares.
    side: i64,
    shape: [i64; 2],
    /// For each day. Those with no file have no valid cell.
    cells: Vec<Vec<Option<i32>>>,
}

impl Tile {
    /// Its nodata comes in a wedge, and here and there.
    fn random(rng: &mut StdRng, corner: Square, side: i64, shape: [i64; 2], most: i32, has_gaps: bool) -> Self {
        let mut of_day = |_| {
            let wedge = if has_gaps { rng.random_range(0..shape[0] + shape[1] / 2) } else { 0 };
            let cell = |index: i64| {
                let is_valid = index % shape[0] + index / shape[0] >= wedge && !(has_gaps && rng.random_bool(0.03));
                is_valid.then(|| rng.random_range(1..=most))
            };
            Vec::from_iter((0..shape[0] * shape[1]).map(cell))
        };
        Self { corner, side, shape, cells: (0..DAYS).map(&mut of_day).collect() }
    }

    fn cell_at(&self, square: Square) -> Option<usize> {
        let [col, row] = [0, 1].map(|axis| (square[axis] - self.corner[axis]).div_euclid(self.side));
        ((0..self.shape[0]).contains(&col) && (0..self.shape[1]).contains(&row))
            .then(|| (row * self.shape[0] + col) as usize)
    }

    fn value_at(&self, day: usize, square: Square) -> Option<i32> {
        self.cells[day][self.cell_at(square)?]
    }

    fn squares_of(&self, cell: usize) -> Plot {
        let [left, top] = [cell as i64 % self.shape[0], cell as i64 / self.shape[0]];
        let [left, top] = [self.corner[0] + left * self.side, self.corner[1] + top * self.side];
        [left, top, left + self.side, top + self.side]
    }

    fn write(&self, folder: &TempDir, name: &str, day: usize) {
        let [cols, rows] = self.shape;
        let [x, y, side] = [self.corner[0], -self.corner[1] - rows * self.side, self.side].map(|at| at as f64 / 2.0);
        let mut text =
            format!("ncols {cols}\nnrows {rows}\nxllcorner {x}\nyllcorner {y}\ncellsize {side}\nnodata_value -1\n");
        self.cells[day].iter().for_each(|cell| write!(text, "{} ", cell.unwrap_or(-1)).unwrap());
        std::fs::write(folder.path().join(format!("{name}.asc")), text).unwrap();
    }
}

fn squares([left, top, right, bottom]: Plot) -> impl Iterator<Item = Square> {
    (top..bottom).flat_map(move |row| (left..right).map(move |col| [col, row]))
}

struct Scene {
    folder: TempDir,
    /// In the order in which they supply the ground. Each has a mask on its own grid.
    tiles: Vec<(Tile, Tile)>,
    people: Tile,
    zones: Tile,
    plots: Vec<Plot>,
}

/// A cell, or the part of one that a square has.
struct Piece {
    /// The grid and the cell.
    cell: (usize, usize),
    value: Option<i32>,
    square: Square,
    /// In cells.
    weight: f64,
    area: f64,
}

impl Scene {
    fn new(seed: u64) -> Self {
        let rng = &mut StdRng::seed_from_u64(seed);
        let folder = tempfile::tempdir().unwrap();
        // Each side and offset makes another grid.
        let mut grids = [(2, 0), (2, 1), (4, 0), (4, 1), (6, 3)];
        grids.shuffle(rng);
        let mut tiles = Vec::new();
        for (index, &(side, offset)) in grids[..rng.random_range(2..=4)].iter().enumerate() {
            let corner = [(); 2].map(|()| offset + side * rng.random_range(0..50 / side));
            let shape = [(); 2].map(|()| rng.random_range(30..140) / side);
            let (mut values, mask) =
                (Tile::random(rng, corner, side, shape, 9, true), Tile::random(rng, corner, side, shape, 4, false));
            for day in 0..DAYS {
                if index > 0 && day > 0 && rng.random_bool(0.3) {
                    values.cells[day].fill(None);
                    continue;
                }
                values.write(&folder, &format!("v_{index}_2020-06-0{}", day + 1), day);
                mask.write(&folder, &format!("m_{index}_2020-06-0{}", day + 1), day);
            }
            tiles.push((values, mask));
        }
        tiles.sort_by_key(|(tile, _)| tile.side);
        let people = Tile::random(rng, [-31, -33], 5, [60, 60], 50, false);
        let zones = Tile::random(rng, [-37, -35], 23, [14, 14], 3, false);
        people.write(&folder, "people", 0);
        zones.write(&folder, "zones", 0);
        let plot = |_| {
            let [left, top] = [(); 2].map(|()| rng.random_range(-10..130));
            let longest = if rng.random_bool(0.3) { 90 } else { 20 };
            [left, top, left + rng.random_range(1..longest), top + rng.random_range(1..longest)]
        };
        Self { plots: (0..8).map(plot).collect(), folder, tiles, people, zones }
    }

    fn series(&self, name: &str) -> RasterInput<'static> {
        RasterInput::file(self.folder.path().join(format!("{name}_*.asc"))).name(name).dates("%Y-%m-%d")
    }

    fn raster(&self, name: &str) -> RasterInput<'static> {
        RasterInput::file(self.folder.path().join(format!("{name}.asc")))
    }

    fn features(&self) -> VectorInput<'static> {
        let place = |x: i64, y: i64| (x as f64 / 2.0, -y as f64 / 2.0);
        let feature =
            |&[left, top, right, bottom]: &Plot| Feature::new(Rect::new(place(left, top), place(right, bottom)));
        VectorInput::features("plots", [], Vec::from_iter(self.plots.iter().map(feature)))
    }

    fn store(&self) -> Store {
        StoreBuilder::new().raster(self.series("v")).raster(self.series("m")).temporary().unwrap()
    }

    /// The first grid with a valid cell there, or else the last that covers it.
    fn owner(&self, day: usize, square: Square) -> Option<usize> {
        let tiles = || self.tiles.iter().map(|(tile, _)| tile);
        let valid = tiles().position(|tile| tile.value_at(day, square).is_some());
        valid.or_else(|| tiles().rposition(|tile| tile.cell_at(square).is_some()))
    }

    fn pieces(&self, plot: Plot, day: usize, rule: Rule) -> Vec<Piece> {
        let mut seen = BTreeSet::new();
        let mut pieces = Vec::new();
        for square in squares(plot) {
            let Some(grid) = self.owner(day, square) else { continue };
            let tile = &self.tiles[grid].0;
            let cell = tile.cell_at(square).unwrap();
            let [left, top, ..] = tile.squares_of(cell);
            let cell_squares = (tile.side * tile.side) as f64;
            let weight = match rule {
                Rule::Coverage => 1.0 / cell_squares,
                Rule::Center if square == [left + tile.side / 2, top + tile.side / 2] => 1.0,
                Rule::Touched if seen.insert((grid, cell)) => 1.0,
                _ => continue,
            };
            let (value, area) = (tile.cells[day][cell], weight * cell_squares * AREA);
            pieces.push(Piece { cell: (grid, cell), value, square, weight, area });
        }
        pieces
    }

    /// The rows that `row` gives for each plot and day, from its pieces.
    fn expected(&self, rule: Rule, row: impl Fn(Plot, usize, Vec<Piece>) -> Vec<Option<f64>>) -> Rows {
        let days = |&plot: &Plot| (0..DAYS).map(move |day| (plot, day));
        self.plots.iter().flat_map(days).map(|(plot, day)| row(plot, day, self.pieces(plot, day, rule))).collect()
    }

    /// Asks the files, and a store of them.
    fn both<'s>(&self, store: &'s Store, ask: impl Fn() -> Question<'s>) -> [Question<'s>; 2] {
        [ask().raster(self.series("v")), ask().store(store).raster("v")]
            .map(|asked| asked.vector(self.features()).time("all"))
    }
}

type Rows = Vec<Vec<Option<f64>>>;

/// The last `columns` of each row.
fn rows(question: Question, columns: usize) -> Rows {
    let mut rows = Vec::new();
    let number = |datum: &Datum| if let Datum::Number(value) = datum { Some(value.to_f64()) } else { None };
    let keep = |row: Row| {
        rows.push(row.data[row.data.len() - columns..].iter().map(number).collect());
        Ok(())
    };
    question.ask().unwrap().rows(keep).unwrap();
    rows
}

#[track_caller]
fn assert_rows(questions: [Question; 2], wanted: &Rows, case: &str) {
    for (question, from) in questions.into_iter().zip(["files", "a store"]) {
        let found = rows(question, wanted.first().map_or(0, Vec::len));
        assert_eq!(found.len(), wanted.len(), "{case}, from {from}");
        for (index, (found, wanted)) in found.iter().zip(wanted).enumerate() {
            let is_near = |(a, b): (&Option<f64>, &Option<f64>)| {
                a.zip(*b).map_or(a == b, |(a, b)| (a - b).abs() < 1e-7 * (1.0 + b.abs()))
            };
            assert!(
                found.iter().zip(wanted).all(is_near),
                "{case}, from {from}, row {index}: {found:?}, not {wanted:?}"
            );
        }
    }
}

const STATS: &str = "count sum mean variance min max median variety";

fn zonal<'s>(stats: &str) -> Question<'s> {
    Question::zonal_by_name(stats.split(' ')).unwrap()
}

/// [`STATS`] of some values, each with its weight.
fn statistics(weighted: impl Iterator<Item = (i32, f64)>) -> Vec<Option<f64>> {
    let mut by_value = BTreeMap::new();
    weighted.for_each(|(value, weight)| *by_value.entry(value).or_insert(0.0) += weight);
    let all = Vec::from_iter(by_value.into_iter().map(|(value, weight)| (f64::from(value), weight)));
    let total = |term: &dyn Fn(f64) -> f64| all.iter().map(|&(value, weight)| term(value) * weight).sum::<f64>();
    let (count, sum) = (total(&|_| 1.0), total(&|value| value));
    let mean = (count > 0.0).then(|| sum / count);
    let variance = mean.map(|mean| total(&|value| (value - mean).powi(2)) / count);
    let reaches = |slack: f64| {
        let mut below = 0.0;
        all.iter().find(|(_, weight)| (below += weight, below >= count / 2.0 + slack).1).map(|&(value, _)| value)
    };
    let median = reaches(-1e-9).zip(reaches(1e-9)).map(|(low, high)| low.midpoint(high));
    let [min, max] = [all.first(), all.last()].map(|end| end.map(|&(value, _)| value));
    vec![Some(count), Some(sum), mean, variance, min, max, median, Some(all.len() as f64)]
}

fn valid(pieces: &[Piece]) -> impl Iterator<Item = (i32, &Piece)> {
    pieces.iter().filter_map(|piece| Some((piece.value?, piece)))
}

fn area_of([left, top, right, bottom]: Plot) -> f64 {
    ((right - left) * (bottom - top)) as f64 * AREA
}

/// `K2_SEEDS` says how many.
fn scenes() -> impl Iterator<Item = (u64, Scene)> {
    (0..std::env::var("K2_SEEDS").map_or(1, |count| count.parse().unwrap())).map(|seed| (seed, Scene::new(seed)))
}

#[test]
fn ground_counts_once_under_every_rule() {
    for (seed, scene) in scenes() {
        let store = scene.store();
        for rule in [Rule::Coverage, Rule::Center, Rule::Touched] {
            let wanted = scene.expected(rule, |_, _, pieces| {
                let nodata = pieces.iter().filter(|piece| piece.value.is_none()).map(|piece| piece.weight).sum();
                [statistics(valid(&pieces).map(|(value, piece)| (value, piece.weight))), vec![Some(nodata)]].concat()
            });
            let ask = || zonal(&format!("{STATS} nodata")).rule(rule);
            assert_rows(scene.both(&store, ask), &wanted, &format!("seed {seed}, {rule:?}"));
        }
    }
}

#[test]
fn shares_and_what_lies_outside_are_of_all_the_tiles() {
    for (seed, scene) in scenes() {
        let store = scene.store();
        let wanted = scene.expected(Rule::Coverage, |plot @ [left, top, right, bottom], _, pieces| {
            let in_range: f64 = valid(&pieces).filter(|&(value, _)| value >= 3).map(|(_, piece)| piece.area).sum();
            let off = area_of(plot) - pieces.iter().map(|piece| piece.area).sum::<f64>();
            let is_near =
                |tile: &&Tile| squares([left - 1, top - 1, right + 1, bottom + 1]).any(|at| tile.cell_at(at).is_some());
            let first_near = scene.tiles.iter().map(|(tile, _)| tile).find(is_near).unwrap_or(&scene.tiles[0].0);
            vec![Some(in_range / area_of(plot)), Some(off / (first_near.side.pow(2) as f64 * AREA))]
        });
        assert_rows(scene.both(&store, || zonal("share outside").range(3..)), &wanted, &format!("seed {seed}"));

        let holds = |tile: &Tile, cell| {
            let [left, top, ..] = tile.squares_of(cell);
            (41..101).contains(&(left + tile.side / 2)) && (31..91).contains(&(top + tile.side / 2))
        };
        let wanted = scene.expected(Rule::Coverage, |plot, _, mut pieces| {
            pieces.retain(|piece| holds(&scene.tiles[piece.cell.0].0, piece.cell.1));
            let total = |of: fn(&Piece) -> f64| valid(&pieces).map(|(_, piece)| of(piece)).sum::<f64>();
            vec![Some(total(|piece| piece.weight)), Some(total(|piece| piece.area) / area_of(plot))]
        });
        let ask = || zonal("count share").bbox([20.25, -45.25, 50.25, -15.25]);
        assert_rows(scene.both(&store, ask), &wanted, &format!("seed {seed}, in a bbox"));
    }
}

#[test]
fn each_tile_has_its_own_mask_and_all_share_the_counts_and_zones() {
    for (seed, scene) in scenes() {
        let store = scene.store();
        let wanted = scene.expected(Rule::Coverage, |_, day, pieces| {
            let is_clear = |piece: &Piece| scene.tiles[piece.cell.0].1.value_at(day, piece.square) <= Some(2);
            let people = |piece: &Piece| f64::from(scene.people.value_at(0, piece.square).unwrap()) / 25.0;
            statistics(valid(&pieces).filter(|(_, piece)| is_clear(piece)).map(|(value, piece)| (value, people(piece))))
        });
        let ask = || zonal(STATS).only(scene.series("m"), "..2").unwrap().counts(scene.raster("people"));
        assert_rows(scene.both(&store, ask), &wanted, &format!("seed {seed}"));

        let mut wanted = Rows::new();
        for &plot in &scene.plots {
            let pieces = Vec::from_iter((0..DAYS).flat_map(|day| scene.pieces(plot, day, Rule::Coverage)));
            let zone_of = |piece: &Piece| scene.zones.value_at(0, piece.square);
            for zone in BTreeSet::from_iter(pieces.iter().map(zone_of)) {
                let own = valid(&pieces).filter(|(_, piece)| zone_of(piece) == zone);
                wanted.push(
                    [vec![zone.map(f64::from)], statistics(own.map(|(value, piece)| (value, piece.weight)))].concat(),
                );
            }
        }
        let ask = || zonal(STATS).zones(scene.raster("zones")).per(Per::All);
        assert_rows(scene.both(&store, ask), &wanted, &format!("seed {seed}, by zone"));
    }
}

#[test]
fn joins_ranks_and_samples_see_the_same_ground() {
    for (seed, scene) in scenes() {
        let store = scene.store();
        let mut wanted = scene.expected(Rule::Touched, |_, _, pieces| {
            vec![Some(valid(&pieces).filter(|&(value, _)| value >= 8).count() as f64)]
        });
        wanted.retain(|row| row[0] > Some(0.0));
        assert_rows(scene.both(&store, || Question::join().range(8..)), &wanted, &format!("seed {seed}, joined"));

        let sums = scene.expected(Rule::Coverage, |_, _, pieces| {
            vec![Some(valid(&pieces).map(|(value, piece)| f64::from(value) * piece.weight).sum())]
        });
        let best = |days: &[Vec<Option<f64>>]| days.iter().filter_map(|row| row[0]).fold(0.0, f64::max);
        let mut bests = Vec::from_iter(sums.chunks(DAYS).map(best));
        bests.sort_by(|a, b| b.total_cmp(a));
        let wanted = bests[..3].iter().map(|&sum| vec![Some(sum)]).collect();
        assert_rows(scene.both(&store, || Question::top_k(3).by(Stat::Sum)), &wanted, &format!("seed {seed}, ranked"));

        let places = Vec::from_iter(squares([0, 0, 15, 15]).map(|square| square.map(|at| 11 * at)));
        let points = || places.iter().map(|&[x, y]| Feature::new(Point::new(x as f64 / 2.0, -y as f64 / 2.0)));
        let value =
            |square, day| scene.tiles[scene.owner(day, square)?].0.value_at(day, square).filter(|&value| value >= 4);
        let wanted =
            places.iter().flat_map(|&at| (0..DAYS).map(move |day| vec![value(at, day).map(f64::from)])).collect();
        let asked = scene.both(&store, || Question::sample().range(4..));
        let at_points = asked.map(|asked| asked.vector(VectorInput::features("points", [], Vec::from_iter(points()))));
        assert_rows(at_points, &wanted, &format!("seed {seed}, sampled"));
    }
}

#[test]
fn an_expression_is_missing_only_where_every_tile_leaves_it_so() {
    for (seed, mut scene) in scenes() {
        let store = scene.store();
        // One tile's clouds are filled by the next tile.
        for (values, mask) in &mut scene.tiles {
            for (value, mask) in values.cells.iter_mut().flatten().zip(mask.cells.iter().flatten()) {
                *value = value.filter(|_| *mask != Some(4)).map(|value| 2 * value);
            }
        }
        let wanted = scene.expected(Rule::Coverage, |plot, _, pieces| {
            let share = valid(&pieces).map(|(_, piece)| piece.area).sum::<f64>() / area_of(plot);
            [statistics(valid(&pieces).map(|(value, piece)| (value, piece.weight))), vec![Some(share)]].concat()
        });
        let ask =
            || zonal(&format!("{STATS} share")).vector(scene.features()).calc("clear = where(m < 4, 2 * v)").unwrap();
        // Files that are read alike share their layers' names.
        let pattern =
            |name: &str| AnyRaster::argument(format!("{name}={}/{name}_*.asc", scene.folder.path().display()));
        let import = Import { dates: Some("%Y-%m-%d".into()), ..Import::default() };
        let of_files = ask().raster(pattern("v")).raster(pattern("m")).import(import);
        assert_rows([of_files, ask().store(&store)], &wanted, &format!("seed {seed}"));
    }
}

#[test]
fn a_function_over_time_takes_each_day_from_any_tile_that_has_it() {
    for (seed, scene) in scenes() {
        let store = scene.store();
        let days_seen = |plot: &Plot| {
            let mut total = 0.0;
            for square in squares(*plot) {
                // A count is never missing, so the first grid that covers the ground has it.
                let Some((tile, cell)) = scene.tiles.iter().find_map(|(tile, _)| Some((tile, tile.cell_at(square)?)))
                else {
                    continue;
                };
                let [left, top, ..] = tile.squares_of(cell);
                let centre = [left + tile.side / 2, top + tile.side / 2];
                let is_seen = |&day: &usize| scene.tiles.iter().any(|(tile, _)| tile.value_at(day, centre).is_some());
                total += (0..DAYS).filter(is_seen).count() as f64 / tile.side.pow(2) as f64;
            }
            vec![Some(total)]
        };
        let wanted = scene.plots.iter().map(days_seen).collect();
        for text in ["days = overall_count(v)", "days = overall_sum(valid(v))"] {
            assert_rows(
                scene.both(&store, || zonal("sum").calc(text).unwrap()).map(|asked| asked.raster("days")),
                &wanted,
                &format!("seed {seed}, {text}"),
            );
        }
    }
}
