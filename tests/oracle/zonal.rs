//! Zonal statistics.

use k2store::{Rule, Stat, Value, Zonal, Zone};

use crate::scene::{Cell, Scene, coarse_weight};
use crate::{assert_close, seeds};

const STATS: &str = "count sum mean variance stdev min max min_x min_y max_x max_y variety";
const RANKING_STATS: &str = "median q0 q25 q90 q100 majority minority";

/// Each distinct value with its weight, in rising order.
fn histogram(cells: &[Cell]) -> Vec<(f64, f64)> {
    let mut pairs: Vec<_> = cells.iter().map(|cell| (cell.value, cell.weight)).collect();
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    pairs.dedup_by(|next, last| (next.0 == last.0).then(|| last.1 += next.1).is_some());
    pairs
}

fn quantile(histogram: &[(f64, f64)], percent: f64) -> Option<f64> {
    let (target, mut reached) = (histogram.iter().map(|pair| pair.1).sum::<f64>() * (percent / 100.0), 0.0);
    let at = histogram.iter().position(|pair| {
        reached += pair.1;
        reached >= target
    })?;
    Some(
        histogram
            .get(at + 1)
            .filter(|_| reached == target)
            .map_or(histogram[at].0, |next| next.0.midpoint(histogram[at].0)),
    )
}

fn naive(name: &str, scene: &Scene, cells: &[Cell], histogram: &[(f64, f64)]) -> Option<f64> {
    let total = |of: &dyn Fn(f64) -> f64| cells.iter().map(|cell| of(cell.value) * cell.weight).sum::<f64>();
    let (count, mean) = (total(&|_| 1.0), total(&|value| value) / total(&|_| 1.0));
    let variance = || total(&|value| (value - mean).powi(2)) / count;
    let centre = |end: &(f64, f64)| {
        cells.iter().find(|cell| cell.value == end.0).map(|cell| scene.centre(cell.row as i64, cell.col as i64))
    };
    let most = |sign: f64| histogram.iter().reduce(|a, b| if sign * b.1 > sign * a.1 { b } else { a });
    Some(match name {
        "count" => count,
        "sum" => total(&|value| value),
        "variety" => histogram.len() as f64,
        _ if cells.is_empty() => return None,
        "mean" => mean,
        "variance" => variance(),
        "stdev" => variance().sqrt(),
        "min" => histogram[0].0,
        "max" => histogram.last()?.0,
        "min_x" | "min_y" => centre(&histogram[0])?[usize::from(name == "min_y")],
        "max_x" | "max_y" => centre(histogram.last()?)?[usize::from(name == "max_y")],
        "majority" => most(1.0)?.0,
        "minority" => most(-1.0)?.0,
        "median" => quantile(histogram, 50.0)?,
        _ => quantile(histogram, name[1..].parse().unwrap())?,
    })
}

/// Fractions that are equal may differ by rounding, and then either side of the tie is right.
fn wins_a_tie(name: &str, found: f64, histogram: &[(f64, f64)]) -> bool {
    const ROUNDING: f64 = 1e-9;
    let weights = || histogram.iter().map(|pair| pair.1);
    let weighs = |best: f64| histogram.iter().any(|pair| pair.0 == found && (pair.1 / best - 1.0).abs() < ROUNDING);
    let percent = match name {
        "majority" => return weighs(weights().fold(0.0, f64::max)),
        "minority" => return weighs(weights().fold(f64::MAX, f64::min)),
        "median" => 50.0,
        "q25" | "q90" => name[1..].parse().unwrap(),
        _ => return false,
    };
    let [low, high] = [-ROUNDING, ROUNDING].map(|off| quantile(histogram, percent + off).unwrap());
    [low, low.midpoint(high), high].iter().any(|side| (side - found).abs() <= 1e-7 * side.abs())
}

fn check(scene: &Scene, seed: u64, is_weighted: bool) {
    let names: Vec<_> = STATS.split(' ').chain(RANKING_STATS.split(' ')).collect();
    let mut zonal = Zonal::new(names.iter().map(|name| name.parse().unwrap())).categories(true);
    if is_weighted {
        zonal = zonal.weights(scene.store.raster("weights").unwrap());
    }
    let mut fids = 0..;
    let check_zone = |zone: Zone| {
        assert_eq!(Some(zone.fid), fids.next());
        let mut cells = scene.valid(&scene.selected(&scene.shapes[zone.fid as usize]));
        cells
            .iter_mut()
            .filter(|_| is_weighted)
            .for_each(|cell| cell.weight *= f64::from(coarse_weight(cell.row, cell.col)));
        let histogram = histogram(&cells);
        let largest = cells.iter().map(|cell| cell.value.abs()).fold(1.0, f64::max);
        for (&name, found) in names.iter().zip(zone.values) {
            let (expected, what) =
                (naive(name, scene, &cells, &histogram), (seed, &scene.shapes[zone.fid as usize], name));
            assert_eq!(found.is_some(), expected.is_some(), "{what:?}");
            if scene.rule == Rule::Coverage && found.is_some_and(|found| wins_a_tie(name, found.to_f64(), &histogram)) {
                continue;
            }
            let scale = if ["sum", "mean", "stdev", "variance"].contains(&name) { largest } else { 1.0 };
            assert_close(found.map_or(0.0, Value::to_f64), expected.unwrap_or(0.0), scale, what);
        }
        assert_eq!(zone.categories.len(), histogram.len());
        for (category, (value, weight)) in zone.categories.iter().zip(histogram) {
            assert_eq!(category.value.to_f64(), value);
            assert_close(category.count, weight, 1.0, (seed, zone.fid, value));
        }
        Ok(())
    };
    scene.query().zonal(&zonal, check_zone).unwrap();
    assert_eq!(fids.next(), Some(scene.shapes.len() as u64));
}

#[test]
fn every_statistic_is_the_oracles() {
    seeds().for_each(|seed| check(&Scene::new(seed), seed, seed % 4 == 3));
}

#[test]
fn weight_on_nodata_and_off_the_raster_is_counted() {
    for (seed, scene) in seeds().map(|seed| (seed, Scene::new(seed))) {
        let check_zone = |zone: Zone| {
            let weights = scene.selected(&scene.shapes[zone.fid as usize]);
            for (found, wanted) in zone.values.iter().zip([Some(None), None]) {
                let expected =
                    weights.iter().filter(|(cell, _)| scene.value(cell.0, cell.1) == wanted).map(|(_, weight)| weight);
                assert_close(
                    found.unwrap().to_f64(),
                    expected.sum(),
                    1.0,
                    (seed, &scene.shapes[zone.fid as usize], wanted),
                );
            }
            Ok(())
        };
        scene.query().zonal(&Zonal::new([Stat::Nodata, Stat::Outside]), check_zone).unwrap();
    }
}
