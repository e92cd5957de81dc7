//! The paths that only large features take. In tests, the sizes from which they are taken are small.

use geo_types::{Rect, polygon};

use crate::model::cells::Value;
use crate::query::partial::MOST_HELD;
use crate::{Category, Datum, Question, Stat, Zone};
use crate::{CellBlock, CellType, Feature, RasterInput, RasterSpec, Store, StoreBuilder, VectorInput, Zonal};

const SIDE: usize = 160;
const STATS: &str = "count sum mean stdev min max max_x variety majority minority median q0 q13 q100 nodata share";

/// Noise in which some values come several times.
fn noise() -> Vec<f32> {
    (0..(SIDE * SIDE) as u64).map(|at| (at * at % 20_011) as f32 / 7.0 - 900.0).collect()
}

fn store() -> Store {
    let spec = || RasterSpec::new(SIDE as u64, SIDE as u64, CellType::F32);
    let valid: Vec<bool> = (0..SIDE * SIDE).map(|at| at % 1001 > 0).collect();
    let weights: Vec<f32> = noise().iter().map(|value| value.abs()).collect();
    let shapes = [
        Feature::new(Rect::new((0.0, 0.0), (SIDE as f64, SIDE as f64))),
        Feature::new(polygon![(x: 3.3, y: -9.0), (x: 170.0, y: 40.1), (x: 20.7, y: 155.5)]),
    ];
    StoreBuilder::new()
        .raster(RasterInput::array("values", spec(), CellBlock::new(noise()).with_valid(valid)))
        .raster(RasterInput::array("weights", spec().with_transform([0.4, 1.1, 0.0, 0.2, 0.0, 1.1]), weights))
        .vector(VectorInput::features("shapes", [], shapes))
        .temporary()
        .unwrap()
}

fn stats(names: &str) -> Vec<Stat> {
    names.split(' ').map(|name| name.parse().unwrap()).collect()
}

type Rows = Vec<(Vec<Option<Value>>, Vec<Category>)>;

fn rows<'s>(store: &'s Store, zonal: &Zonal<'s>, threads: usize) -> Rows {
    let mut rows = Vec::new();
    let query = store.query().raster(store.raster("values").unwrap()).threads(threads);
    let keep = |zone: Zone| {
        rows.push((zone.values.to_vec(), zone.categories.to_vec()));
        Ok(())
    };
    query.zonal(zonal, keep).unwrap();
    rows
}

#[test]
fn more_values_than_memory_holds_are_sorted_in_one_pass() {
    let store = store();
    let mut sorted: Vec<f32> =
        noise().into_iter().enumerate().filter(|(at, _)| at % 1001 > 0).map(|(_, value)| value).collect();
    sorted.sort_by(f32::total_cmp);
    let wanted: Vec<_> =
        sorted.chunk_by(|a, b| a == b).map(|same| (Value::Float32(same[0]), same.len() as f64)).collect();
    assert!(wanted.len() > 8 * MOST_HELD);
    let found = &rows(&store, &Zonal::new([]).categories(true), 1)[0].1;
    assert!(found.iter().map(|category| (category.value, category.count)).eq(wanted));
    // Two features, and for each one pass for its totals and one to sort.
    assert!(store.counters().leaves_decoded <= 4 * (SIDE * SIDE / 256) as u64);

    let middle = f64::from(sorted[sorted.len() / 2 - 1]).midpoint(sorted[sorted.len() / 2].into());
    let quantiles = [sorted[0].into(), middle, sorted[sorted.len() * 13 / 100].into(), sorted[sorted.len() - 1].into()];
    for names in ["q0 median q13 q100", "q0 median q13 q100 variety"] {
        let found = &rows(&store, &Zonal::new(stats(names)), 1)[0].0;
        assert!(found[..4].iter().map(|value| value.unwrap().to_f64()).eq(quantiles), "{found:?}");
    }
}

#[test]
fn slices_give_the_same_bits_on_any_number_of_threads() {
    let store = store();
    let plain = Zonal::new(stats(STATS)).categories(true);
    for zonal in [plain.clone(), plain.weights(store.raster("weights").unwrap())] {
        let alone = rows(&store, &zonal, 1);
        assert!([2, 5].into_iter().all(|threads| rows(&store, &zonal, threads) == alone));
    }
}

#[test]
fn a_list_of_weighted_cells_gives_the_statistics_that_the_tree_does() {
    let store = store();
    let stats = stats(STATS);
    let weights = store.raster("weights").unwrap();
    // Weights that serve two rasters are listed first.
    let table = Question::zonal(stats.clone())
        .store(&store)
        .raster("values")
        .raster("values")
        .weights("weights")
        .ask()
        .unwrap();
    let mut last = Vec::new();
    let number = |datum: &Datum| if let Datum::Number(value) = *datum { Some(value) } else { None };
    table
        .rows(|row| {
            last = row.data[2..].iter().map(number).collect();
            Ok(())
        })
        .unwrap();
    assert_eq!(last.len(), stats.len());
    let wanted = &rows(&store, &Zonal::new(stats.clone()).weights(weights), 1)[1].0;
    for (found, wanted) in last.iter().zip(wanted) {
        let [found, wanted] = [found, wanted].map(|value| value.unwrap().to_f64());
        assert!((found - wanted).abs() <= 1e-10 * wanted.abs(), "{found} {wanted}");
    }
}
