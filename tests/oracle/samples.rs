//! Samples, and the path of its own that a layer of points takes, against plain loops over an array.

use k2store::geo_types::{Geometry, LineString, MultiLineString, MultiPoint, Point, Rect};
use k2store::{Attribute, CellBlock, CellType, Datum, ErrorKind, Feature, Field, FieldType, Interpolation};
use k2store::{Question, RasterInput, RasterSpec, Sampling, Stat, Store, StoreBuilder, Value, VectorInput, Zonal};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::scene::Scene;
use crate::shapes::Vertex;
use crate::{assert_close, seeds};

type Table = Vec<Vec<Option<f64>>>;

/// In cell space: anywhere near the raster, and often on a border or a centre line.
fn random_places(scene: &mut Scene, count: usize) -> Vec<Vertex> {
    let mut coordinate = |cells: i64| {
        let anywhere = scene.random.random_range(-2.0..cells as f64 + 2.0);
        if scene.random.random_bool(0.3) { (2.0 * anywhere).round() / 2.0 } else { anywhere }
    };
    let sides = [scene.cols, scene.rows];
    (0..count).map(|_| sides.map(&mut coordinate)).collect()
}

fn coordinates(scene: &Scene, [col, row]: Vertex) -> Vertex {
    let t = scene.transform;
    [t[0] + col * t[1] + row * t[2], t[3] + col * t[4] + row * t[5]]
}

fn value(scene: &Scene, row: f64, col: f64) -> Option<f64> {
    let is_on_raster = (0.0..scene.rows as f64).contains(&row) && (0.0..scene.cols as f64).contains(&col);
    is_on_raster.then(|| scene.values[row as usize * scene.cols as usize + col as usize])?
}

fn bilinear(scene: &Scene, [col, row]: Vertex) -> Option<f64> {
    if !(0.0..scene.rows as f64).contains(&row) || !(0.0..scene.cols as f64).contains(&col) {
        return None;
    }
    let mut sum = 0.0;
    let mut total = 0.0;
    for near_row in [(row - 0.5).floor(), (row + 0.5).floor()] {
        for near_col in [(col - 0.5).floor(), (col + 0.5).floor()] {
            let weight = (1.0 - (near_row + 0.5 - row).abs()) * (1.0 - (near_col + 0.5 - col).abs());
            if let Some(value) = value(scene, near_row, near_col) {
                sum += weight * value;
                total += weight;
            }
        }
    }
    (total > 0.0).then(|| sum / total)
}

/// The first cell by row and column wins a tie.
fn nearest_valid(scene: &Scene, place: Vertex, within: f64) -> Option<f64> {
    let [x, y] = coordinates(scene, place);
    let mut best = (within + 1e-6, None);
    for (index, value) in scene.values.iter().enumerate().filter(|(_, value)| value.is_some()) {
        let centre = [index as i64 % scene.cols, index as i64 / scene.cols].map(|position| position as f64 + 0.5);
        let [centre_x, centre_y] = coordinates(scene, centre);
        let distance = (centre_x - x).hypot(centre_y - y);
        if distance < best.0 - 1e-7 {
            best = (distance, *value);
        }
    }
    best.1
}

fn sampled(store: &Store, points: &[Vertex], sampling: Sampling) -> Vec<Option<f64>> {
    let (x, y): (Vec<f64>, Vec<f64>) = points.iter().map(|&[x, y]| (x, y)).unzip();
    let block = store.rasters().next().unwrap().sample(&x, &y, sampling).unwrap();
    let valid = block.valid.unwrap().into_iter().enumerate();
    valid.map(|(index, is_valid)| is_valid.then(|| block.cells.get(index).unwrap().to_f64())).collect()
}

#[test]
fn samples_at_coordinates_are_those_of_the_array() {
    for seed in seeds() {
        let mut scene = Scene::new(seed);
        let places = random_places(&mut scene, if seed % 10 == 0 { 9000 } else { 300 });
        let points: Vec<_> = places.iter().map(|&place| coordinates(&scene, place)).collect();
        let scale = scene.values.iter().flatten().fold(0.0, |largest, value| value.abs().max(largest));
        let nearest = sampled(&scene.store, &points, Sampling::new());
        let blended = sampled(&scene.store, &points, Sampling::new().method(Interpolation::Bilinear));
        for (index, &place @ [col, row]) in places.iter().enumerate() {
            assert_eq!(nearest[index], value(&scene, row.floor(), col.floor()), "seed {seed}, {place:?}");
            let expected = bilinear(&scene, place);
            assert_eq!(blended[index].is_some(), expected.is_some(), "seed {seed}, {place:?}");
            assert_close(blended[index].unwrap_or(0.0), expected.unwrap_or(0.0), scale, (seed, place));
        }

        let within = [0.0, 1.0, 2.5, 30.0][seed as usize % 4];
        let filled = sampled(&scene.store, &points[..300], Sampling::new().within(within));
        let (kept, gaps): (Vec<usize>, Vec<usize>) = (0..300).partition(|&index| nearest[index].is_some());
        assert!(kept.iter().all(|&index| filled[index] == nearest[index]));
        for index in gaps.into_iter().take(6) {
            assert_eq!(filled[index], nearest_valid(&scene, places[index], within), "seed {seed}, point {index}");
        }
    }
}

fn layer(geometries: impl IntoIterator<Item = Option<Geometry>>) -> VectorInput<'static> {
    let feature = |(geometry, fid): (Option<Geometry>, i64)| {
        geometry.map_or_else(Feature::default, Feature::new).with_attributes(vec![Attribute::Int(fid % 3)])
    };
    let features: Vec<_> = geometries.into_iter().zip(0..).map(feature).collect();
    VectorInput::features("features", [Field::new("third", FieldType::Int)], features)
}

fn points(points: &[Vertex]) -> VectorInput<'static> {
    layer(points.iter().map(|&point| Some(Point::from(point).into())))
}

#[test]
fn a_layer_of_points_has_the_statistics_that_the_same_multipoints_have() {
    use Stat::*;
    let stats = [Count, Sum, Mean, Min, Max, MinX, MaxY, Stdev, Median, Percentile(90.0), Majority, Variety, Nodata];
    for seed in seeds() {
        let mut scene = Scene::new(seed);
        let places = random_places(&mut scene, 100);
        let point = |index: usize| (index % 17 != 3).then(|| Point::from(coordinates(&scene, places[index])));
        let single = layer((0..100).map(|index| point(index).map(Geometry::from)));
        let multiple = layer((0..100).map(|index| point(index).map(|point| MultiPoint(vec![point]).into())));
        let [quick, general] = [single, multiple].map(|input| {
            let features = StoreBuilder::new().vector(input).temporary().unwrap();
            let mut query = scene.store.query().vector(features.vector(None).unwrap()).rule(scene.rule);
            if let Some(bbox) = scene.bbox {
                query = query.bbox(bbox);
            }
            let mut rows = Vec::new();
            let mut keep = |zone: k2store::Zone| {
                rows.push((zone.fid, zone.values.to_vec(), zone.categories.to_vec()));
                Ok(())
            };
            let parts = 1 + seed as u32 % 3;
            for part in 0..parts {
                query.clone().part(part, parts).zonal(&Zonal::new(stats).categories(true), &mut keep).unwrap();
            }
            rows
        });
        assert_eq!(quick.len(), 100 * scene.store.rasters().len());
        assert_eq!(quick, general, "seed {seed}");
    }
}

fn numbers(question: Question) -> Table {
    let mut rows = Vec::new();
    let number = |datum: &Datum| if let Datum::Number(value) = datum { Some(Value::to_f64(*value)) } else { None };
    let keep = |row: k2store::Row| {
        rows.push(row.data.iter().map(number).collect());
        Ok(())
    };
    question.ask().unwrap().rows(keep).unwrap();
    rows
}

fn column(table: &Table, index: usize) -> Vec<Option<f64>> {
    table.iter().map(|row| row[index]).collect()
}

/// Each cell holds its index, and is valid if `is_valid` says so of that.
fn numbered(crs: &str, [rows, cols]: [u64; 2], t: [f64; 4], is_valid: impl FnMut(u32) -> bool) -> RasterInput<'static> {
    let [left, width, top, height] = t;
    let spec = RasterSpec::new(rows, cols, CellType::U32).with_transform([left, width, 0.0, top, 0.0, -height]);
    let indexes = 0..(rows * cols) as u32;
    let cells = CellBlock::new(indexes.clone().collect::<Vec<_>>()).with_valid(indexes.map(is_valid).collect());
    RasterInput::array(crs.replace(':', ""), spec.with_crs(crs), cells)
}

/// On a sphere of the Earth's mean radius, which is within 0.6% of the ellipsoid.
fn metres_between([lon, lat]: Vertex, [other_lon, other_lat]: Vertex) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let across = lat.to_radians().cos() * other_lat.to_radians().cos() * haversine(lon - other_lon);
    2.0 * 6_371_008.8 * (haversine(lat - other_lat) + across).sqrt().asin()
}

#[test]
fn the_nearest_valid_cell_is_found_across_the_antimeridian_and_the_poles() {
    let mut random = StdRng::seed_from_u64(1);
    let is_land: Vec<bool> = (0..180 * 360).map(|_| random.random_bool(0.003)).collect();
    let raster = numbered("EPSG:4326", [180, 360], [0.0, 1.0, 90.0, 1.0], |index| is_land[index as usize]);
    let store = StoreBuilder::new().raster(raster).temporary().unwrap();
    let centre = |index: usize| [(index % 360) as f64 + 0.5, 89.5 - (index / 360) as f64];
    let mut place = |index: usize| match index % 3 {
        0 => [random.random_range(-3.0..3.0), random.random_range(-90.0..90.0)],
        1 => [random.random_range(-180.0..180.0), random.random_range(86.0..90.0)],
        _ => [random.random_range(-180.0..180.0), random.random_range(-90.0..90.0)],
    };
    let places: Vec<Vertex> = (0..90).map(&mut place).collect();
    let land: Vec<Vertex> = (0..is_land.len()).filter(|&index| is_land[index]).map(centre).collect();
    for within in [700e3, 1e9] {
        for (&place, found) in places.iter().zip(sampled(&store, &places, Sampling::new().within(within))) {
            let least = land.iter().map(|&centre| metres_between(place, centre)).fold(f64::MAX, f64::min);
            match found.map(|index| metres_between(place, centre(index as usize))) {
                Some(metres) => assert!(metres <= 1.01 * least.min(within), "{place:?}: {metres}, not {least}"),
                None => assert!(least > 0.99 * within, "{place:?}: none, not {least}"),
            }
        }
    }
}

#[test]
fn interpolation_goes_round_the_earth() {
    let raster = numbered("EPSG:4326", [1, 4], [-180.0, 90.0, 90.0, 180.0], |_| true);
    let store = StoreBuilder::new().raster(raster).temporary().unwrap();
    let places = [[180.0, 0.0], [-157.5, 0.0], [202.5, 0.0], [f64::NAN, 0.0], [0.0, f64::INFINITY]];
    let blended = sampled(&store, &places, Sampling::new().method(Interpolation::Bilinear));
    assert_eq!(blended, [Some(1.5), Some(0.75), Some(0.75), None, None]);
}

/// Three by three cells of a metre, on UTM's central meridian.
fn plot() -> RasterInput<'static> {
    numbered("EPSG:32633", [3, 3], [500_000.0, 1.0, 5_000_003.0, 1.0], |_| true)
}

fn on_plot(vertices: &[Vertex]) -> LineString {
    vertices.iter().map(|&[x, y]| [500_000.0 + x, 5_000_000.0 + y]).collect()
}

#[test]
fn a_line_is_sampled_from_its_start_to_its_very_end_and_over_gaps() {
    let bent = on_plot(&[[2.5, 0.5], [0.5, 0.5], [0.5, 0.5], [0.5, 2.5]]);
    let broken = MultiLineString(vec![on_plot(&[[0.5, 0.5], [1.7, 0.5]]), on_plot(&[[2.5, 1.1], [2.5, 2.3]])]);
    let lines = || layer([Some(bent.clone().into()), None, Some(broken.clone().into())]);
    let table = numbers(Question::sample().raster(plot()).vector(lines()).every(0.8));
    assert_eq!(column(&table, 0), [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 2.0, 2.0, 2.0, 2.0].map(Some));
    assert_eq!(column(&table, 1), [0.0, 0.8, 1.6, 2.4, 3.2, 4.0, 0.0, 0.8, 1.6, 2.4].map(Some));
    assert_eq!(column(&table, 4), [8.0, 7.0, 6.0, 6.0, 3.0, 0.0, 6.0, 7.0, 5.0, 2.0].map(Some));
    assert_eq!(table[5][2..4], [Some(500_000.5), Some(5_000_002.5)]);

    let refusal = Question::sample().raster(plot()).vector(lines()).every(1e-12).ask().unwrap().arrays().unwrap_err();
    assert!(matches!(refusal.kind(), ErrorKind::InvalidArgument { .. }), "{refusal}");
}

#[test]
fn distances_along_a_line_are_true_on_any_map() {
    // At 60 degrees north, a degree of longitude is 55,800 m.
    for (crs, per_degree, y) in [("EPSG:4326", 1.0, 60.0), ("EPSG:3857", 111_319.490_793, 8_399_737.889_818)] {
        let raster = numbered(crs, [1, 10], [0.0, per_degree, y + 1.0, 2.0], |_| true);
        let line = LineString::from(vec![[0.0, y], [9.99 * per_degree, y]]);
        let table = numbers(Question::sample().raster(raster).vector(layer([Some(line.into())])).every(139_500.0));
        assert_eq!(table.len(), 4);
        assert_close(table[3][2].unwrap() / per_degree, 7.5, 100.0, crs);
        assert_eq!([table[1][4], table[3][4]], [Some(2.0), Some(7.0)]);
    }
}

#[test]
fn each_raster_is_sampled_in_its_own_crs() {
    let degrees = || numbered("EPSG:4326", [2, 10], [10.0, 1.0, 61.0, 1.0], |_| true);
    let metres = || numbered("EPSG:32633", [2, 3], [350e3, 100e3, 6750e3, 100e3], |_| true);
    let towns = || points(&[[15.1, 60.5], [16.9, 59.5], [10.5, 60.5]]).crs("EPSG:4326");
    let table = numbers(Question::sample().raster(degrees()).raster(metres()).vector(towns()));
    assert_eq!(column(&table, 1), [5.0, 16.0, 0.0].map(Some));
    assert_eq!(column(&table, 2), [Some(1.0), Some(5.0), None]);
    let swapped = numbers(Question::sample().raster(metres()).raster(degrees()).vector(towns()));
    assert_eq!((column(&swapped, 1), column(&swapped, 2)), (column(&table, 2), column(&table, 1)));

    let conditioned = numbers(Question::sample().raster(degrees()).only(metres(), "2..").unwrap().vector(towns()));
    assert_eq!(column(&conditioned, 1), [None, Some(16.0), None]);
}

#[test]
fn cells_that_take_no_part_are_as_nodata() {
    let centres = || points(&[[500_000.5, 5_000_002.5], [500_001.5, 5_000_001.5], [500_002.25, 5_000_000.5]]);
    let values = |change: &dyn Fn(Question) -> Question| {
        column(&numbers(change(Question::sample().raster(plot()).vector(centres()))), 1)
    };
    assert_eq!(values(&|question| question.range(2..=7)), [None, Some(4.0), None]);
    assert_eq!(values(&|question| question.range(2..=7).within(1.0)), [Some(3.0), Some(4.0), Some(7.0)]);
    assert_eq!(values(&|question| question.range(8..).method(Interpolation::Bilinear)), [None, None, Some(8.0)]);
    assert_eq!(values(&|question| question.range(99..).within(9.0)), [None; 3]);
    let east = [500_002.0, 0.0, 6e5, 6e6];
    assert_eq!(values(&|question| question.bbox(east)), [None, None, Some(8.0)]);
    assert_eq!(values(&|question| question.bbox(east).within(1.5)), [None, Some(5.0), Some(8.0)]);
    assert_eq!(values(&|question| question.only(plot(), "1,8").unwrap().within(1.0)), [1.0, 1.0, 8.0].map(Some));
    assert_eq!(values(&|question| question.filter("third <> 1")), [Some(0.0), Some(8.0)]);
}

#[test]
fn every_feature_has_a_row_for_each_point_or_one_with_no_value() {
    let line = on_plot(&[[0.5, 0.5], [2.5, 2.5]]);
    let square = Rect::new((500_000.0, 5_000_000.0), (500_002.0, 5_000_002.0));
    let mixed = [Some(MultiPoint(line.points().collect()).into()), None, Some(square.into())];
    let table = numbers(Question::sample().raster(plot()).vector(layer(mixed)));
    assert_eq!(table, [[Some(0.0), Some(6.0)], [Some(0.0), Some(2.0)], [Some(1.0), None], [Some(2.0), None]]);

    let refusal = Question::sample().raster(plot()).vector(layer([None, Some(line.into())])).ask().unwrap_err();
    assert!(refusal.to_string().contains("no points to sample"), "{refusal}");
}
