//! Geometric situations whose answer is known by hand.

use k2store::geo_types::{Geometry, GeometryCollection, LineString, MultiPolygon, Polygon, Rect, point};
use k2store::{
    AreaUnit, CellType, Feature, RasterInput, RasterSpec, Rule, Stat, Store, StoreBuilder, VectorInput, Zonal, Zone,
};

use crate::assert_close;

/// Each cell holds its column.
fn store_of(spec: RasterSpec, geometries: impl IntoIterator<Item = Geometry>) -> Store {
    let cells: Vec<u16> = (0..spec.rows * spec.cols).map(|at| (at % spec.cols) as u16).collect();
    let features = VectorInput::features("features", [], geometries.into_iter().map(Feature::new).collect::<Vec<_>>());
    StoreBuilder::new().raster(RasterInput::array("columns", spec, cells)).vector(features).temporary().unwrap()
}

fn square(side: u64) -> RasterSpec {
    RasterSpec::new(side, side, CellType::U16)
}

fn globe(west: f64) -> RasterSpec {
    RasterSpec::new(180, 360, CellType::U16).with_transform([west, 1.0, 0.0, 90.0, 0.0, -1.0]).with_crs("EPSG:4326")
}

fn rectangle(x0: f64, y0: f64, x1: f64, y1: f64) -> Geometry {
    Rect::new((x0, y0), (x1, y1)).into()
}

fn polygon(ring: &[(f64, f64)]) -> Geometry {
    Polygon::new(ring.to_vec().into(), Vec::new()).into()
}

/// Of one feature after another.
pub fn zonal(store: &Store, rule: Rule, zonal: Zonal) -> Vec<f64> {
    let mut values = Vec::new();
    let keep = |zone: Zone| {
        values.extend(zone.values.iter().map(|value| value.unwrap().to_f64()));
        Ok(())
    };
    store.query().rule(rule).zonal(&zonal, keep).unwrap();
    values
}

fn counts(store: &Store, rule: Rule) -> Vec<f64> {
    zonal(store, rule, Zonal::new([Stat::Count]))
}

#[test]
fn polygons_that_tile_the_plane_count_each_centre_once() {
    let corners = [(-1.0, -1.0), (9.0, -1.0), (9.0, 9.0), (-1.0, 9.0), (-1.0, -1.0)];
    let store = store_of(square(8), corners.windows(2).map(|side| polygon(&[side[0], side[1], (3.5, 3.5)])));
    assert_eq!(counts(&store, Rule::Center).iter().sum::<f64>(), 64.0);
    assert_close(counts(&store, Rule::Coverage).iter().sum(), 64.0, 1.0, "coverage");
}

#[test]
fn the_first_borders_are_on_the_raster_and_the_last_are_not() {
    let line = |y: f64| LineString::from(vec![(0.0, y), (4.0, y)]).into();
    let store =
        store_of(square(4), [point!(x: 0.0, y: 0.0).into(), point!(x: 4.0, y: 1.0).into(), line(0.0), line(4.0)]);
    assert_eq!(counts(&store, Rule::Touched), [1.0, 0.0, 4.0, 0.0]);
}

#[test]
fn a_side_a_hair_past_a_border_touches_no_further_cell() {
    let store = store_of(square(4), [1e-7, 1e-5].map(|hair| rectangle(1.0 - hair, 1.0 - hair, 2.0 + hair, 2.0 + hair)));
    assert_eq!(counts(&store, Rule::Touched), [1.0, 9.0]);
}

#[test]
fn a_polygon_with_no_area_is_its_outline_and_a_line_with_no_length_its_point_but_neither_weighs() {
    let store = store_of(
        square(4),
        [polygon(&[(0.5, 0.5), (2.5, 0.5), (1.0, 0.5)]), LineString::from(vec![(1.5, 1.5); 2]).into()],
    );
    assert_eq!(counts(&store, Rule::Touched), [3.0, 1.0]);
    assert_eq!(counts(&store, Rule::Center), [0.0, 1.0]);
    let stats = Zonal::new([Stat::Count, Stat::Sum, Stat::Mean, Stat::Max]);
    assert_eq!(zonal(&store, Rule::Coverage, stats), [0.0, 0.0, 1.0, 2.0, 0.0, 0.0, 1.0, 1.0]);
    assert_eq!(store.query().join(..).unwrap().iter().map(|found| found.cells).collect::<Vec<_>>(), [3, 1]);
}

#[test]
fn a_sliver_of_any_thickness_counts_its_true_area() {
    for thickness in [1e-3, 1e-7, 1e-9, 1e-12] {
        let store = store_of(square(4), [rectangle(0.5, 1.25, 3.0, 1.25 + thickness)]);
        let found = zonal(&store, Rule::Coverage, Zonal::new([Stat::Count, Stat::Mean]));
        assert_close(found[0] / (1.25 + thickness - 1.25), 2.5, 1.0, thickness);
        assert_close(found[1], 1.2, 1.0, thickness);
    }
}

#[test]
fn a_stray_line_beside_a_polygon_selects_cells_and_adds_no_weight() {
    let parts = vec![rectangle(0.0, 0.0, 0.5, 0.5), LineString::from(vec![(1.5, 0.5), (3.5, 0.5)]).into()];
    let store = store_of(square(4), [Geometry::GeometryCollection(GeometryCollection(parts))]);
    assert_eq!([Rule::Coverage, Rule::Touched, Rule::Center].map(|rule| counts(&store, rule)[0]), [0.25, 4.0, 0.0]);
    assert_eq!(store.query().highest(1).unwrap()[0].col, 3);
}

#[test]
fn a_spike_as_thin_as_rounding_touches_no_cell() {
    let spiked = polygon(&[(0.1, 0.1), (0.9, 0.1), (0.6, 0.2), (3.6, 1.2), (0.9, 0.3), (0.1, 0.9)]);
    assert_eq!(counts(&store_of(square(4), [spiked]), Rule::Touched), [1.0]);
}

#[test]
fn an_outline_that_jumps_across_the_antimeridian_goes_the_short_way() {
    for (east, west) in [(179.0, -179.0), (359.0, 1.0)] {
        let ring = [(east, 0.0), (west, 0.0), (west, 1.0), (west, 2.0), (east, 2.0), (east, 1.0), (east, 0.0)];
        for raster_west in [-180.0, 0.0] {
            let store = store_of(globe(raster_west), [polygon(&ring), LineString::from(ring.to_vec()).into()]);
            assert_eq!(counts(&store, Rule::Coverage), [4.0, 8.0]);
        }
    }
}

#[test]
fn boxes_and_bands_round_the_earth_do_not_cross_the_antimeridian() {
    let band = polygon(&[(-180.0, 0.0), (180.0, 0.0), (180.0, 1.0), (60.0, 1.0), (-60.0, 1.0), (-180.0, 1.0)]);
    let store = store_of(globe(-180.0), [rectangle(-170.0, 0.0, 170.0, 1.0), band]);
    assert_eq!(counts(&store, Rule::Coverage), [340.0, 360.0]);
}

#[test]
fn an_outline_round_a_pole_holds_the_pole() {
    let ring: Vec<_> = (0..12).map(|step| (f64::from(step) * 30.0 - 165.0, -88.0)).collect();
    assert_eq!(counts(&store_of(globe(-180.0), [polygon(&ring)]), Rule::Coverage), [720.0]);
}

#[test]
fn a_globe_has_no_last_border() {
    let meridian = LineString::from(vec![(180.0, 0.0), (180.0, 2.0)]).into();
    let store = store_of(globe(-180.0), [point!(x: 180.0, y: 10.5).into(), meridian, point!(x: 0.5, y: -90.0).into()]);
    assert_eq!(zonal(&store, Rule::Coverage, Zonal::new([Stat::Count, Stat::Max])), [1.0, 0.0, 2.0, 0.0, 1.0, 180.0]);
    assert_eq!(store.query().join(..).unwrap().len(), 3);
    let raster = store.raster(None).unwrap();
    assert_eq!(raster.value_at(180.0, -90.0).unwrap().map(|value| value.to_f64()), Some(0.0));
}

#[test]
fn a_speck_beside_a_polygon_leaves_its_weights_alone() {
    let parts = [Rect::new((0.0, 0.0), (0.5, 0.5)), Rect::new((2.2, 2.2), (2.2 + 1e-7, 2.2 + 1e-7))];
    let store = store_of(square(4), [MultiPolygon(parts.map(Rect::to_polygon).into()).into(), parts[1].into()]);
    assert_eq!(counts(&store, Rule::Coverage)[0], 0.25);
    assert_eq!(counts(&store, Rule::Touched)[1], 1.0);
}

#[test]
fn a_polygon_a_billion_cells_wider_than_the_raster_decodes_no_leaf() {
    let store = store_of(square(1024), [rectangle(-1e9, -1e9, 1e9, 1e9)]);
    let found = zonal(&store, Rule::Coverage, Zonal::new([Stat::Count, Stat::Mean, Stat::Max, Stat::Variance]));
    assert_eq!(found, [1024.0 * 1024.0, 511.5, 1023.0, (1024.0 * 1024.0 - 1.0) / 12.0]);
    assert_eq!(store.counters().leaves_decoded, 0);
}

#[test]
fn specks_in_opposite_corners_decode_a_leaf_each() {
    let speck = |at: f64| Rect::new((at, at), (at + 0.5, at + 0.5)).to_polygon();
    let store = store_of(square(1024), [MultiPolygon(vec![speck(0.0), speck(1023.0)]).into()]);
    assert_eq!(zonal(&store, Rule::Coverage, Zonal::new([Stat::Count, Stat::Mean])), [0.5, 511.5]);
    assert_eq!(store.counters().leaves_decoded, 2);
}

#[test]
fn a_feature_across_the_seam_meets_both_ends_of_the_raster() {
    for west in [0.0, 20.0] {
        let store = store_of(globe(west), [rectangle(west - 2.0, 0.0, west + 1.0, 1.0)]);
        assert_eq!(
            zonal(&store, Rule::Coverage, Zonal::new([Stat::Count, Stat::Sum, Stat::Outside])),
            [3.0, 717.0, 0.0]
        );
        assert_eq!(store.query().join(1..).unwrap()[0].cells, 2);
        assert_eq!(store.query().highest(1).unwrap()[0].col, 359);
    }
}

#[test]
fn the_cells_of_a_globe_add_up_to_the_area_of_the_earth() {
    let store = store_of(globe(-180.0), [rectangle(-180.0, -90.0, 180.0, 90.0)]);
    let area = zonal(&store, Rule::Coverage, Zonal::new([Stat::Count]).area(AreaUnit::SquareKilometres))[0];
    assert_close(area, 510_065_621.7, 1.0, "km2 of WGS 84");
}

#[test]
fn weights_wrap_round_the_globe_as_features_do() {
    let values = store_of(globe(0.0), [rectangle(-2.0, 0.0, 1.0, 1.0)]);
    let weights = store_of(globe(-180.0), []);
    let weighted = Zonal::new([Stat::Count]).weights(weights.raster(None).unwrap());
    assert_eq!(zonal(&values, Rule::Coverage, weighted), [178.0 + 179.0 + 180.0]);
}

#[test]
fn a_raster_with_no_crs_does_not_stop_its_twin_from_wrapping() {
    let mut unplaced = globe(0.0);
    unplaced.crs = None;
    let raster = |name, spec| RasterInput::array(name, spec, vec![1u16; 180 * 360]);
    let features = VectorInput::features("features", [], [Feature::new(rectangle(-2.0, 0.0, 1.0, 1.0))]);
    let builder = StoreBuilder::new().raster(raster("unplaced", unplaced)).raster(raster("placed", globe(0.0)));
    assert_eq!(counts(&builder.vector(features).temporary().unwrap(), Rule::Coverage), [1.0, 3.0]);
}

#[test]
fn timestamps_in_nanoseconds_keep_their_variance() {
    let cells: Vec<i64> = (0..64 * 64).map(|at| 1_700_000_000_000_000_000 + at % 64).collect();
    let raster = RasterInput::array("times", RasterSpec::new(64, 64, CellType::I64), cells);
    let features = VectorInput::features("features", [], [Feature::new(rectangle(0.0, 0.5, 40.0, 64.0))]);
    let store = StoreBuilder::new().raster(raster).vector(features).temporary().unwrap();
    assert_close(zonal(&store, Rule::Coverage, Zonal::new([Stat::Variance]))[0], 133.25, 1.0, "variance");
}

#[test]
fn an_infinite_cell_of_weight_zero_adds_nothing() {
    let raster = |name, cells: [f64; 3]| RasterInput::array(name, RasterSpec::new(1, 3, CellType::F64), cells.to_vec());
    let features = VectorInput::features("features", [], [Feature::new(rectangle(0.0, 0.0, 3.0, 1.0))]);
    let builder =
        StoreBuilder::new().raster(raster("v", [f64::INFINITY, 1.0, 2.0])).raster(raster("w", [0.0, 1.0, 1.0]));
    let store = builder.vector(features).temporary().unwrap();
    assert_eq!(zonal(&store, Rule::Coverage, Zonal::new([Stat::Mean]).weights(store.raster("w").unwrap())), [1.5]);
}

#[test]
fn threads_that_share_a_few_tall_features_find_what_one_thread_does() {
    let cells: Vec<u16> = (0..9000 * 12u32).map(|at| (at.wrapping_mul(2_654_435_761) >> 20) as u16).collect();
    let raster = RasterInput::array("noise", RasterSpec::new(9000, 12, CellType::U16), cells);
    let tall = [(0.3, -5.0), (11.5, 4000.2), (7.0, 8999.5), (2.2, 5000.0)];
    let geometries = [polygon(&tall), LineString::from(tall.to_vec()).into(), rectangle(1.0, 1.0, 3.5, 3.5)];
    let features = VectorInput::features("features", [], geometries.map(Feature::new));
    let store = StoreBuilder::new().raster(raster).vector(features).temporary().unwrap();
    for rule in [Rule::Touched, Rule::Center] {
        let answers = |threads| {
            let query = store.query().rule(rule).threads(threads);
            (query.join(100..=3000).unwrap(), query.highest(3).unwrap(), query.lowest(1).unwrap())
        };
        let alone = answers(1);
        assert_eq!((alone.0.len(), alone.1.len()), (3, 3));
        assert_eq!([answers(2), answers(7)], [alone.clone(), alone]);
    }
}
