//! Everything that can be asked, under a random choice of options.

use std::collections::BTreeSet;
use std::fmt::Debug;

use k2store::{Question, Rule};

use crate::naive::{Answer, Piece};
use crate::scene::{Choices, Scene};
use crate::{Rows, rows, seeds};

const STATS: [&str; 9] = ["count", "sum", "mean", "stdev", "min", "max", "variety", "q37.13", "share"];
const EDGES: [f64; 4] = [100.0, 300.0, 301.0, 650.0];

#[track_caller]
fn assert_rows(found: Rows, wanted: impl IntoIterator<Item = Vec<Option<f64>>>, what: impl Debug) {
    let wanted: Rows = wanted.into_iter().collect();
    for (found, wanted) in found.iter().zip(&wanted) {
        let is_close = |(found, wanted): (&Option<f64>, &Option<f64>)| match (found, wanted) {
            (Some(found), Some(wanted)) => (found - wanted).abs() <= 1e-5 * wanted.abs() + 1e-7,
            _ => found == wanted,
        };
        let is_same = found.len() == wanted.len() && found.iter().zip(wanted).all(is_close);
        assert!(is_same, "{what:?}\n found {found:?}\nwanted {wanted:?}");
    }
    assert_eq!(found.len(), wanted.len(), "{what:?}");
}

fn row(numbers: impl IntoIterator<Item = f64>) -> Vec<Option<f64>> {
    numbers.into_iter().map(Some).collect()
}

/// Each feature's, with its fid.
fn answers(scene: &Scene, choices: &Choices) -> Vec<(f64, Answer)> {
    let answer = |parts| scene.answer(scene.pieces(parts, choices).iter(), choices);
    (0..).map(f64::from).zip(scene.shapes.iter().map(|shape| answer(&shape.parts))).collect()
}

fn with_stats(keys: &[f64], answer: &Answer) -> Vec<Option<f64>> {
    keys.iter().copied().map(Some).chain(STATS.map(|name| answer.stat(name))).collect()
}

fn check_statistics(scene: &Scene, answers: &[(f64, Answer)], what: impl Debug + Copy) {
    let ask = |question| rows(scene.ask(question, &scene.choices));
    let wanted = answers.iter().map(|(fid, answer)| with_stats(&[*fid], answer));
    assert_rows(ask(Question::zonal_by_name(STATS).unwrap()), wanted, what);
    // These take the nodes' totals by another way.
    for name in ["count", "mean"] {
        let wanted = answers.iter().map(|(fid, answer)| vec![Some(*fid), answer.stat(name)]);
        assert_rows(ask(Question::zonal_by_name([name]).unwrap()), wanted, what);
    }

    let mut categories = Vec::new();
    let mut bins = Vec::new();
    for (fid, answer) in answers {
        let total = answer.weight_where(|_| true);
        for category in answer.distinct() {
            let weight = answer.weight_where(|value| value == category);
            categories.push(row([*fid, category, weight, weight / total]));
        }
        let total = answer.weight_where(|value| (EDGES[0]..=EDGES[3]).contains(&value));
        for &[from, to] in EDGES.array_windows() {
            let weight = answer.weight_where(|value| (from..to).contains(&value) || value == to && to == EDGES[3]);
            bins.extend((weight > 0.0).then(|| row([*fid, from, to, weight, weight / total])));
        }
    }
    assert_rows(ask(Question::categories()), categories, what);
    assert_rows(ask(Question::categories().bins(EDGES)), bins, what);
}

fn check_joins(scene: &Scene, answers: &[(f64, Answer)], what: impl Debug + Copy) {
    let ask = |question| rows(scene.ask(question, &scene.choices));
    let matching = || answers.iter().filter(|(_, answer)| !answer.cells.is_empty());
    assert_rows(ask(Question::join()), matching().map(|(fid, answer)| row([*fid, answer.cells.len() as f64])), what);
    for least in [0.0, 0.4321, 1.0] {
        let passing = || matching().filter(|(_, answer)| answer.stat("share").unwrap() >= least - 1e-9);
        let wanted =
            passing().map(|(fid, answer)| row([*fid, answer.cells.len() as f64, answer.stat("share").unwrap()]));
        assert_rows(ask(Question::join().min_share(least)), wanted, (what, least));

        let mut cells = Vec::new();
        for (fid, answer) in passing() {
            for (&(cell_row, col), &(value, weight)) in &answer.cells {
                let [x, y] = scene.values.to_ground([col as f64 + 0.5, cell_row as f64 + 0.5]);
                cells.push(row([*fid, cell_row as f64, col as f64, x, y, value, weight]));
            }
        }
        let question = Question::join().cells(true).cell_weights(true).min_share((least > 0.0).then_some(least));
        assert_rows(ask(question), cells, (what, least));
    }
}

fn check_rankings(scene: &Scene, answers: &[(f64, Answer)], what: impl Debug + Copy) {
    let ask = |question| rows(scene.ask(question, &scene.choices));
    for (is_lowest, k) in [(false, 2), (true, 3), (false, 9)] {
        let sign = if is_lowest { 1.0 } else { -1.0 };
        let best = |mut found: Rows| {
            found.retain(|row| row[1].is_some());
            found.sort_by(|a, b| (sign * a[1].unwrap()).partial_cmp(&(sign * b[1].unwrap())).unwrap());
            (1..=k as u32).zip(found).map(|(rank, found)| [row([rank.into()]), found].concat()).collect::<Rows>()
        };
        for name in STATS {
            // Ties that rounding decides fall as they do in the product's own statistics, which are checked above.
            let wanted = best(ask(Question::zonal_by_name([name]).unwrap()));
            let question = Question::top_k(k).lowest(is_lowest).by(name.parse::<k2store::Stat>().unwrap());
            assert_eq!(ask(question), wanted, "{what:?} {name}");
        }
        let best_cell = |(fid, answer): &(f64, Answer)| {
            let value = answer.stat(if is_lowest { "min" } else { "max" })?;
            let (&(cell_row, col), _) = answer.cells.iter().find(|(_, cell)| cell.0 == value)?;
            let [x, y] = scene.values.to_ground([col as f64 + 0.5, cell_row as f64 + 0.5]);
            Some(row([*fid, value, cell_row as f64, col as f64, x, y]))
        };
        assert_rows(
            ask(Question::top_k(k).lowest(is_lowest)),
            best(answers.iter().filter_map(best_cell).collect()),
            what,
        );
    }
}

#[test]
fn every_answer_is_the_overlays_in_one_crs() {
    for seed in seeds(16) {
        let scene = Scene::new(seed, false);
        let answers = answers(&scene, &scene.choices);
        let what = (seed, &scene.choices);
        check_statistics(&scene, &answers, what);
        check_joins(&scene, &answers, what);
        check_rankings(&scene, &answers, what);
    }
}

#[test]
fn rasters_in_other_crss_weigh_and_select_within_half_a_percent() {
    for seed in seeds(15) {
        let scene = Scene::new(seed, true);
        let found = rows(scene.ask(Question::zonal_by_name(["count", "mean", "share"]).unwrap(), &scene.choices));
        for ((fid, answer), found) in answers(&scene, &scene.choices).iter().zip(found) {
            let wanted = ["count", "mean", "share"].map(|name| answer.stat(name));
            let spread = answer.stat("max").zip(answer.stat("min")).map_or(0.0, |(max, min)| max - min);
            let tolerances = [0.005 * wanted[0].unwrap(), 0.005 * spread + 1e-9, 0.001];
            for ((found, wanted), tolerance) in found[1..].iter().zip(wanted).zip(tolerances) {
                let is_close = found.zip(wanted).map_or(*found == wanted, |(a, b)| (a - b).abs() <= tolerance);
                assert!(is_close, "{seed} {fid} {:?}: found {found:?}, wanted {wanted:?}", scene.choices);
            }
        }
    }
}

fn by_zone(scene: &Scene, pieces: &[Piece], choices: &Choices) -> Vec<(f64, Answer)> {
    let zones: BTreeSet<i64> = pieces.iter().filter_map(|piece| piece.zone).map(|zone| zone as i64).collect();
    let answer = |zone: f64| scene.answer(pieces.iter().filter(|piece| piece.zone == Some(zone)), choices);
    zones.into_iter().map(|zone| (zone as f64, answer(zone as f64))).collect()
}

#[test]
fn zones_split_each_feature() {
    for seed in seeds(14) {
        let scene = Scene::new(seed, false);
        let choices = Choices { has_zones: true, ..scene.choices.clone() };
        let ask = |question| rows(scene.ask(question, &choices).vector(scene.store.vector(None).unwrap()));
        let mut wanted = Vec::new();
        for (fid, shape) in (0..).zip(&scene.shapes) {
            let pieces = scene.pieces(&shape.parts, &choices);
            let met = |zone: f64| {
                pieces.iter().any(|piece| piece.zone == Some(zone) && scene.is_in_play(piece.cell, &choices))
            };
            let zones = by_zone(&scene, &pieces, &choices).into_iter().filter(|(zone, _)| met(*zone));
            wanted.extend(zones.map(|(zone, answer)| with_stats(&[f64::from(fid), zone], &answer)));
        }
        assert_rows(ask(Question::zonal_by_name(STATS).unwrap()), wanted, (seed, &choices));
    }
}

#[test]
fn zones_and_searches_need_no_features() {
    for seed in seeds(6) {
        let scene = Scene::new(seed, false);
        let choices = Choices { rule: Rule::Coverage, min_coverage: None, bbox: None, ..scene.choices.clone() };
        let [rows_of_zones, cols] = [scene.zones.rows, scene.zones.cols].map(|side| side as f64);
        let corners = [[0.0, 0.0], [cols, 0.0], [cols, rows_of_zones], [0.0, rows_of_zones]];
        let extent = corners.map(|corner| scene.values.to_cell(scene.zones.to_ground(corner))).to_vec();
        let zoned = Choices { has_zones: true, ..choices.clone() };
        let wanted = by_zone(&scene, &scene.pieces(&[extent], &zoned), &zoned);
        let found = rows(scene.ask(Question::zonal_by_name(STATS).unwrap(), &zoned));
        assert_rows(found, wanted.iter().map(|(zone, answer)| with_stats(&[*zone], answer)), (seed, &zoned));

        let choices =
            Choices { has_only: true, has_weights: false, has_counts: false, bbox: scene.choices.bbox, ..choices };
        let side = scene.values.cols as f64;
        let raster = vec![[0.0, 0.0], [side, 0.0], [side, side], [0.0, side]];
        let answer = scene.answer(scene.pieces(&[raster], &choices).iter(), &choices);
        let wanted = answer.cells.iter().map(|(&(cell_row, col), &(value, _))| {
            let [x, y] = scene.values.to_ground([col as f64 + 0.5, cell_row as f64 + 0.5]);
            row([cell_row as f64, col as f64, x, y, value])
        });
        assert_rows(rows(scene.ask(Question::search(), &choices)), wanted, (seed, &choices));
    }
}
