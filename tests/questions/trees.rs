//! What the trees settle is not read. Work is counted in leaves and geometries, which unlike time is steady.

use k2store::geo_types::Rect;
use k2store::{AreaUnit, Counters, Question, Stat, Store};

use crate::{Rows, assert_near, raster, rows, store_of, zonal};

const SIDE: usize = 512;
const LEAVES: u64 = (SIDE * SIDE / 256) as u64;
const GRID: [f64; 6] = [0.0, 1.0 / 64.0, 0.0, 0.0, 0.0, 1.0 / 64.0];
const CRS: &str = "EPSG:4326";

/// A rough slope that rises by one a column, classes in stripes, and a coarse raster.
fn scene(shapes: Vec<Rect>) -> Store {
    let cells =
        |of: fn(usize, usize) -> usize| (0..SIDE * SIDE).map(|at| of(at / SIDE, at % SIDE) as i16).collect::<Vec<_>>();
    let rasters = [
        raster("values", SIDE, cells(|row, col| col + row * col % 3), GRID, CRS),
        raster("classes", SIDE, cells(|row, col| row / 128 * 10 + col % 2), GRID, CRS),
        raster("coarse", 4, (0..16).collect::<Vec<i16>>(), GRID.map(|entry| entry * 128.0), CRS),
    ];
    store_of(rasters, shapes, CRS).0
}

fn work(store: &Store, question: Question) -> (Rows, Counters) {
    let before = store.counters();
    let found = rows(question.threads(1));
    let mut work = store.counters();
    work.leaves_decoded -= before.leaves_decoded;
    work.geometries_read -= before.geometries_read;
    (found, work)
}

#[test]
fn whole_nodes_give_their_totals_under_conditions_counts_and_areas() {
    let store = scene(vec![Rect::new((0.0, 0.0), (8.0, 8.0))]);
    let layer = |name: &str| store.raster(name).unwrap();
    let (found, done) = work(&store, zonal(&store, "share mean").only(layer("classes"), "0..11").unwrap());
    assert_eq!((found[0][1], done.leaves_decoded), (Some(0.5), 0));
    let (_, done) = work(&store, zonal(&store, "mean").range(100..=400));
    assert!(done.leaves_decoded <= LEAVES / 8, "{done:?}");
    let (_, done) =
        work(&store, Question::categories().store(&store).raster(layer("values")).bins([0.0, 200.0, 600.0]));
    assert!(done.leaves_decoded <= LEAVES / 8, "{done:?}");

    let (found, done) = work(&store, zonal(&store, "count min max").area(AreaUnit::SquareKilometres));
    assert_eq!(done.leaves_decoded, 0);
    let (by_cells, _) = work(&store, zonal(&store, "count mean").area(AreaUnit::SquareKilometres));
    assert_near(found[0][1].unwrap(), by_cells[0][1].unwrap(), 1e-12);

    let people = Question::zonal([Stat::Count]).store(&store).raster(layer("coarse")).counts(layer("values"));
    let (found, done) = work(&store, people);
    assert_eq!((&found, done.leaves_decoded), (&rows(zonal(&store, "sum")), 1));
}

#[test]
fn rankings_and_least_shares_pass_over_most_features() {
    let plot = |at: u32| {
        let [x, y] = [at % 40, at / 40].map(|index| f64::from(index) * 0.2);
        Rect::new((x, y), (x + 0.19, y + 0.17))
    };
    let store = scene((0..1600).map(plot).collect());
    let values = store.raster("values").unwrap();
    let mut means = rows(zonal(&store, "mean"));
    means.sort_by(|a, b| b[1].partial_cmp(&a[1]).unwrap());
    let (found, done) = work(&store, Question::top_k(5).store(&store).raster(values).by(Stat::Mean));
    assert!(found.iter().map(|row| &row[1..]).eq(means[..5].iter().map(Vec::as_slice)));
    assert!(done.geometries_read < 300, "{done:?}");
    let (found, done) = work(&store, Question::join().store(&store).raster(values).range(100..=130).min_share(0.8));
    assert!(found.len() >= 40 && done.geometries_read < 600, "{} {done:?}", found.len());
}
