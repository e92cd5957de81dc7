//! The join, top-K and search.

use k2store::{CellRun, Query, Ranked};

use crate::cells::{Weights, cell_of};
use crate::scene::{Cell, Scene};
use crate::seeds;
use crate::shapes::Shape;

type Found = (u64, u64, f64);

fn cells_of(run: CellRun) -> impl Iterator<Item = Found> {
    run.cols().zip(run.values()).map(move |(col, value)| (run.row(), col, value.to_f64()))
}

fn in_range<'a>(cells: &'a [Cell], range: &'a std::ops::RangeInclusive<f64>) -> impl Iterator<Item = Found> + 'a {
    cells.iter().filter(|cell| range.contains(&cell.value)).map(|cell| (cell.row, cell.col, cell.value))
}

fn block(rows: std::ops::Range<i64>, cols: std::ops::Range<i64>) -> Weights {
    rows.flat_map(|row| cols.clone().map(move |col| ((row, col), 1.0))).collect()
}

fn box_cells(shape: &Shape) -> Weights {
    let (rows, cols): (Vec<_>, Vec<_>) = shape.vertices().map(|&vertex| cell_of(vertex)).unzip();
    let span = |all: Vec<i64>| all.iter().min().map_or(0, |first| *first)..all.iter().max().map_or(0, |last| last + 1);
    block(span(rows), span(cols))
}

fn check_top(query: &Query, features: &[Vec<Cell>], seed: u64) {
    for (sign, k) in [(1.0, 1), (1.0, 7), (-1.0, 7), (-1.0, 100)] {
        let best = |cells: &Vec<Cell>| {
            cells.iter().copied().reduce(|a, b| if sign * b.value > sign * a.value { b } else { a })
        };
        let mut expected: Vec<_> = (0..)
            .zip(features)
            .filter_map(|(fid, cells)| best(cells).map(|cell| (fid, cell.value, cell.row, cell.col)))
            .collect();
        expected.sort_by(|a, b| (sign * b.1).partial_cmp(&(sign * a.1)).unwrap());
        expected.truncate(k);
        let found = if sign > 0.0 { query.highest(k) } else { query.lowest(k) }.unwrap();
        let plain = |best: &Ranked| (best.fid, best.value.to_f64(), best.row, best.col);
        assert_eq!(found.iter().map(plain).collect::<Vec<_>>(), expected, "seed {seed}, sign {sign}");
    }
}

#[test]
fn the_join_and_top_k_find_the_oracles_cells() {
    let mut matches = 0;
    for seed in seeds() {
        let mut scene = Scene::new(seed);
        let features: Vec<_> =
            scene.shapes.iter().map(|shape| scene.valid(&scene.selected_unweighted(shape))).collect();
        check_top(&scene.query(), &features, seed);
        for range in [scene.random_range(), scene.random_range(), -1e30..=1e30] {
            let expected: Vec<_> = (0..)
                .zip(&features)
                .flat_map(|(fid, cells)| in_range(cells, &range).map(move |cell| (fid, cell)))
                .collect();
            let mut found = Vec::new();
            let collect = |fid, run: CellRun| {
                found.extend(cells_of(run).map(|cell| (fid, cell)));
                Ok(())
            };
            scene.query().join_cells(range.clone(), collect).unwrap();
            assert!(found == expected, "seed {seed}: {:?}", found.iter().zip(&expected).find(|(a, b)| a != b));

            let counts: Vec<_> =
                expected.chunk_by(|a, b| a.0 == b.0).map(|cells| (cells[0].0, cells.len() as u64)).collect();
            let whole = scene.query().join(range.clone()).unwrap();
            assert_eq!(whole.iter().map(|found| (found.fid, found.cells)).collect::<Vec<_>>(), counts, "seed {seed}");
            let mut in_parts: Vec<_> =
                (0..3).flat_map(|part| scene.query().part(part, 3).join(range.clone()).unwrap()).collect();
            in_parts.sort_by_key(|found| found.fid);
            assert_eq!(in_parts, whole, "seed {seed}");
            matches += whole.len();
        }
    }
    assert!(matches > 10 * seeds().count());
}

#[test]
fn the_filter_step_counts_the_cells_of_boxes() {
    for seed in seeds() {
        let mut scene = Scene::new(seed);
        // Repair may trim a spike off a polygon, and with it the box.
        let simple = |shape: &Shape| shape.polygons.iter().all(|rings| rings.len() == 1 && rings[0].len() == 4);
        let boxes: Vec<_> = (0..)
            .zip(&scene.shapes)
            .filter(|(_, shape)| simple(shape))
            .map(|(fid, shape)| (fid, box_cells(shape)))
            .collect();
        for range in [scene.random_range(), -1e30..=1e30] {
            let found = scene.query().filter(range.clone()).unwrap();
            for (fid, cells) in &boxes {
                let count = in_range(&scene.valid(cells), &range).count();
                let found =
                    found.iter().find(|found| found.fid == *fid).map(|found| (found.cells, found.is_definitive));
                assert_eq!(
                    found,
                    (count > 0).then_some((count as u64, count == cells.len())),
                    "seed {seed}, fid {fid}"
                );
            }
        }
        let highest = scene.query().on_boxes(true).highest(100).unwrap();
        for (fid, cells) in &boxes {
            let expected = scene.valid(cells).iter().map(|cell| cell.value).reduce(f64::max);
            assert_eq!(
                highest.iter().find(|best| best.fid == *fid).map(|best| best.value.to_f64()),
                expected,
                "seed {seed}"
            );
        }
    }
}

#[test]
fn search_and_value_see_the_plain_array() {
    for seed in seeds() {
        let mut scene = Scene::new(seed);
        let range = scene.random_range();
        let mut found = Vec::new();
        let collect = |run: CellRun| {
            found.extend(cells_of(run));
            Ok(())
        };
        scene.query().search(range.clone(), collect).unwrap();
        assert!(
            found.into_iter().eq(in_range(&scene.valid(&block(0..scene.rows, 0..scene.cols)), &range)),
            "seed {seed}"
        );
        for (row, col) in (-1..=scene.rows).zip((-1..=scene.cols).rev()) {
            let [x, y] = scene.centre(row, col);
            let value = scene.store.raster("values").unwrap().value_at(x, y).unwrap();
            assert_eq!(value.map(|value| value.to_f64()), scene.value(row, col).flatten(), "seed {seed}");
        }
    }
}
