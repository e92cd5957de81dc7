//! Conditions, groups and buffers, against naive answers.

use std::f64::consts::TAU;

use geo_types::{Geometry, LineString, MultiPoint, MultiPolygon, Point, Polygon, Rect};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::crs::Globe;
use crate::model::shape::{Role, Shape, Vertex, signed_area};
use crate::{Attribute, ErrorKind, Feature, Field, FieldType, Question, VectorInput};

const RADIUS: f64 = 6_371_000.0;
const SPHERE: &str = "+proj=longlat +R=6371000";

/// The fid and shape of each feature that the question gives.
fn features_of(question: Question) -> Vec<(u64, Shape)> {
    let table = question.ask().unwrap();
    let mut reader = table.vector().unwrap().reader();
    let mut found = Vec::new();
    let rows = table.rows(|row| {
        let mut shape = Shape::default();
        reader.geometry(row.fid.unwrap())?.iter().for_each(|geometry| shape.set(geometry).unwrap());
        found.push((row.fid.unwrap(), shape));
        Ok(())
    });
    rows.unwrap();
    found
}

fn holds(shape: &Shape, [x, y]: Vertex) -> bool {
    let edges = shape.paths().filter(|path| path.0.is_ring()).flat_map(|path| path.1.array_windows());
    let crosses =
        |[a, b]: &&[Vertex; 2]| (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0]);
    edges.filter(crosses).count() % 2 == 1
}

fn area(shape: &Shape) -> f64 {
    shape.paths().filter(|path| path.0.is_ring()).map(|path| signed_area(path.1)).sum()
}

/// Rows of a name, a size and a flag, more than are tested at once, of which some are missing.
fn parcel(fid: u64) -> (Option<&'static str>, Option<i64>, bool) {
    let names = [Some("Powys"), Some("powys"), Some("O'Hare"), Some("10"), None];
    (names[fid as usize % 5], (!fid.is_multiple_of(7)).then_some(fid as i64 % 11), fid.is_multiple_of(3))
}

fn parcels(len: u64) -> VectorInput<'static> {
    let fields = [("County \"name\"", FieldType::Text), ("size", FieldType::Int), ("wet", FieldType::Bool)];
    let feature = |fid| {
        let (name, size, is_wet) = parcel(fid);
        let name = name.map_or(Attribute::Null, |name| Attribute::Text(name.into()));
        Feature::default().with_attributes(vec![
            name,
            size.map_or(Attribute::Null, Attribute::Int),
            Attribute::Bool(is_wet),
        ])
    };
    VectorInput::features(
        "parcels",
        fields.map(|(name, field_type)| Field::new(name, field_type)),
        (0..len).map(feature),
    )
}

#[test]
fn a_condition_keeps_what_sql_keeps() {
    type Test = fn(u64, (Option<&str>, Option<i64>, bool)) -> bool;
    let conditions: [(&str, Test); 7] = [
        (r#""county ""name""" = 'Powys' AND NOT SIZE < 3"#, |_, (name, size, _)| {
            name == Some("Powys") && size >= Some(3)
        }),
        (r#""County ""name""" IN ('O''Hare', 10)"#, |_, (name, ..)| matches!(name, Some("O'Hare" | "10"))),
        (r#""County ""name""" LIKE 'p_w%' OR size IS NULL"#, |_, (name, size, _)| {
            matches!(name, Some("Powys" | "powys")) || size.is_none()
        }),
        ("size NOT BETWEEN '2' AND 9.5 -- a comment", |_, (_, size, _)| matches!(size, Some(0 | 1 | 10))),
        ("wet = TRUE AND abs(size - 5) <> 1", |_, (_, size, is_wet)| is_wet && !matches!(size, None | Some(4 | 6))),
        ("FID >= 4090 AND fid % 2 = 0", |fid, _| fid >= 4090 && fid % 2 == 0),
        ("1 = 0", |_, _| false),
    ];
    for (text, test) in conditions {
        let kept = features_of(Question::features().vector(parcels(4200)).filter(text));
        let wanted: Vec<u64> = (0..4200).filter(|&fid| test(fid, parcel(fid))).collect();
        assert_eq!(kept.iter().map(|(fid, _)| *fid).collect::<Vec<_>>(), wanted, "{text}");
    }
}

#[test]
fn anything_but_one_condition_is_a_usage_error() {
    for (text, cause) in [
        ("sise > 1", r#"names "sise", which is no field; choose from"#),
        (r#"size = "Powys""#, r#"names "Powys", which is no field"#),
        ("rowid = 1", "no field"),
        ("size >", "incomplete"),
        (" ", "empty"),
        ("1) OR (1", "syntax error"),
        ("1 LIMIT 1", "syntax error"),
        ("1; DROP TABLE features", "more than a condition"),
        ("size IN (SELECT max(size) FROM features)", "more than a condition"),
        ("size IN features", "sub-select"),
        ("random() > 0", "no such function"),
        ("size = ?", "parameter"),
        (&["size = 1"; 2000].join(" OR "), "depth 1000"),
        (&format!("{}1{}", "(".repeat(100_000), ")".repeat(100_000)), "cannot be used"),
        (&"1".repeat(2 << 20), "limit"),
    ] {
        let error = Question::features().vector(parcels(1)).filter(text).ask().unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::InvalidArgument(message) if message.contains(cause)), "{error}");
    }
}

fn grouped(members: Vec<(i64, Geometry)>) -> Vec<Shape> {
    let features =
        members.into_iter().map(|(key, geometry)| Feature::new(geometry).with_attributes(vec![Attribute::Int(key)]));
    let layer = VectorInput::features("members", [Field::new("key", FieldType::Int)], features);
    features_of(Question::features().vector(layer).group(["key"])).into_iter().map(|(_, shape)| shape).collect()
}

#[test]
fn a_group_covers_its_members_ground_once() {
    // Boxes on a lattice far from the origin, which share borders, overlap and enclose holes.
    let at = |col: u32, row: u32| (512_345.678 + 0.1 * f64::from(col), 6_123_456.789 + 0.1 * f64::from(row));
    for seed in 0..20 {
        let mut random = StdRng::seed_from_u64(seed);
        let mut groups: Vec<(i64, [[bool; 12]; 12])> = Vec::new();
        let mut members = Vec::new();
        for _ in 0..40 {
            let key = random.random_range(0..3);
            let [col, row, width, height] = [0..9, 0..9, 1..4, 1..4].map(|range| random.random_range(range));
            members.push((key, Rect::new(at(col, row), at(col + width, row + height)).into()));
            if groups.iter().all(|group| group.0 != key) {
                groups.push((key, Default::default()));
            }
            let cells = &mut groups.iter_mut().find(|group| group.0 == key).unwrap().1;
            (row..row + height).for_each(|row| cells[row as usize][col as usize..(col + width) as usize].fill(true));
        }
        let shapes = grouped(members);
        assert_eq!(shapes.len(), groups.len());
        for (shape, (_, cells)) in shapes.iter().zip(groups) {
            let wanted = cells.as_flattened().iter().filter(|&&is_covered| is_covered).count() as f64 * 0.01;
            assert!((area(shape) / wanted - 1.0).abs() < 1e-7, "seed {seed}: {} for {wanted}", area(shape));
            for (row, col) in (0..12).flat_map(|row| (0..12).map(move |col| (row, col))) {
                let (x, y) = at(col, row);
                assert_eq!(holds(shape, [x + 0.05, y + 0.05]), cells[row as usize][col as usize], "seed {seed}");
            }
        }
    }
}

#[test]
fn a_group_has_a_shared_edge_once_and_every_point() {
    let line = |vertices: &[Vertex]| Geometry::from(LineString::from(vertices.to_vec()));
    let shapes = grouped(vec![
        (7, line(&[[0.0, 0.0], [1.0, 0.0], [2.0, 0.0]])),
        (3, Point::new(1.0, 1.0).into()),
        (7, line(&[[2.0, 1.0], [2.0, 0.0], [1.0, 0.0], [1.0, 1.0]])),
        (3, MultiPoint::from(vec![[1.0, 1.0], [2.0, 2.0]]).into()),
    ]);
    assert_eq!(shapes[0].paths, [(Role::Line, 3), (Role::Line, 2), (Role::Line, 2)]);
    assert_eq!(shapes[1].vertices, [[1.0, 1.0], [1.0, 1.0], [2.0, 2.0]]);
}

fn grown(geometry: Geometry, crs: &str, metres: f64) -> Shape {
    let layer = VectorInput::features("shapes", [], [Feature::new(geometry)]).crs(crs);
    features_of(Question::features().vector(layer).buffer(metres)).remove(0).1
}

/// Of a lon/lat shape on the sphere.
fn true_area(shape: &Shape) -> f64 {
    let under = |[a, b]: &[Vertex; 2]| {
        let [from, to] = [a[1], b[1]].map(f64::to_radians);
        let mean_sine =
            if (to - from).abs() < 1e-6 { from.midpoint(to).sin() } else { (from.cos() - to.cos()) / (to - from) };
        (a[0] - b[0]).to_radians() * mean_sine
    };
    RADIUS * RADIUS * shape.paths().flat_map(|path| path.1.array_windows()).map(under).sum::<f64>()
}

#[test]
fn buffers_have_their_true_area_at_the_poles_and_the_antimeridian() {
    for metres in [500.0, 40_000.0, 3_000_000.0, 9_000_000.0] {
        let cap = TAU * RADIUS * RADIUS * (1.0 - (metres / RADIUS).cos());
        let points = [[10.0, 60.0], [180.0, -17.0], [-179.999, 0.0], [0.0, 90.0], [33.0, -89.999], [350.0, 80.0]];
        let mut cases: Vec<(Geometry, f64)> = points.map(|point| (Point::from(point).into(), cap)).into();
        // Three degrees of a great circle.
        let band = 2.0 * RADIUS * RADIUS * 3f64.to_radians() * (metres / RADIUS).sin();
        for line in [[[178.5, 0.0], [181.5, 0.0]], [[20.0, 87.0], [20.0, 90.0]]] {
            cases.push((LineString::from(line.to_vec()).into(), cap + band));
        }
        for (geometry, wanted) in cases {
            let found = true_area(&grown(geometry.clone(), SPHERE, metres));
            assert!((found / wanted - 1.0).abs() < 0.003, "{geometry:?} by {metres}: {}", found / wanted);
        }
    }
}

fn great_circle([lon, lat]: Vertex, other: Vertex) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let sum =
        haversine(lat - other[1]) + lat.to_radians().cos() * other[1].to_radians().cos() * haversine(lon - other[0]);
    2.0 * RADIUS * sum.sqrt().asin()
}

#[test]
fn a_buffer_holds_the_ground_within_its_distance_on_any_crs() {
    let charts = [
        (SPHERE, [179.0, 65.0]),
        ("+proj=merc +R=6371000", [20.0, 70.0]),
        ("+proj=merc +R=6371000", [179.99, -17.0]),
        ("+proj=sinu +R=6371000 +units=ft", [120.0, 50.0]),
        ("+proj=stere +lat_0=-90 +R=6371000", [0.0, -89.9]),
    ];
    let mut random = StdRng::seed_from_u64(1);
    for ((crs, place), metres) in charts.into_iter().flat_map(|chart| [200.0, 60_000.0].map(|metres| (chart, metres))) {
        let globe = Globe::new(crs).unwrap();
        let centre = globe.point(place).unwrap();
        let unit = if crs == SPHERE { metres / 50_000.0 } else { 3.0 * metres };
        let mut near = |reach: f64| centre.map(|middle| middle + unit * random.random_range(-reach..reach));
        for is_polygon in [false, true] {
            let mut outline = vec![near(1.0), near(1.0), near(1.0)];
            outline.extend(is_polygon.then_some(outline[0]));
            // A shape that runs past Mercator's seam is not on its map.
            if crs.contains("merc") {
                let seam = RADIUS * TAU / 2.0;
                outline.iter_mut().for_each(|vertex| vertex[0] = seam - (seam - vertex[0]).abs());
            }
            let line = LineString::from(outline.clone());
            let geometry: Geometry = if is_polygon { Polygon::new(line, Vec::new()).into() } else { line.into() };
            let mut own = Shape::default();
            own.set(&geometry).unwrap();
            let along = |[a, b]: &[Vertex; 2], share: f64| [0, 1].map(|axis| a[axis] + share * (b[axis] - a[axis]));
            let steps = outline
                .array_windows()
                .flat_map(|edge| (0..=100).map(move |step| along(edge, f64::from(step) / 100.0)));
            let places: Vec<Vertex> = steps.map(|point| globe.lon_lat(point).unwrap()).collect();

            let buffer = grown(geometry, crs, metres);
            let mut inside = 0;
            for _ in 0..300 {
                let probe = near(2.0);
                let [lon, lat] = globe.lon_lat(probe).unwrap();
                let distance = places.iter().map(|&place| great_circle(place, [lon, lat])).fold(f64::MAX, f64::min);
                let spellings =
                    if crs == SPHERE { [probe, [lon - 360.0, lat]] } else { [globe.point([lon, lat]).unwrap(); 2] };
                let is_held = spellings.into_iter().any(|probe| holds(&buffer, probe));
                inside += usize::from(is_held);
                if (distance / metres - 1.0).abs() > 0.005 {
                    assert_eq!(is_held, distance < metres || holds(&own, probe), "{crs} by {metres}: {distance}");
                }
            }
            assert!((5..295).contains(&inside), "{crs} by {metres}: {inside}");
        }
    }
}

#[test]
fn a_polygon_does_not_shrink_from_a_cut_at_the_antimeridian_or_from_a_pole() {
    let boxes = |boxes: &[[f64; 4]]| {
        let polygon = |&[west, south, east, north]: &[f64; 4]| Rect::new((west, south), (east, north)).to_polygon();
        Geometry::from(MultiPolygon(boxes.iter().map(polygon).collect()))
    };
    let metres = 3000.0;
    let degrees = (metres / RADIUS).to_degrees();
    let zone = |south: f64, north: f64| TAU * RADIUS * RADIUS * (north.to_radians().sin() - south.to_radians().sin());
    let whole = zone(degrees - 0.1, 0.1 - degrees) * (0.3 - 2.0 * degrees) / 360.0;
    for (geometry, wanted) in [
        (boxes(&[[179.8, -0.1, 180.1, 0.1]]), whole),
        (boxes(&[[179.8, -0.1, 180.0, 0.1], [-180.0, -0.1, -179.9, 0.1]]), whole),
        (boxes(&[[359.8, -0.1, 360.0, 0.1], [0.0, -0.1, 0.1, 0.1]]), whole),
        // These two meet nowhere.
        (boxes(&[[179.7, -0.1, 180.0, 0.1], [-180.0, 0.2, -179.7, 0.4]]), 2.0 * whole),
        (boxes(&[[-180.0, -90.0, 180.0, -89.8]]), zone(-90.0, -89.8 - degrees)),
    ] {
        let found = true_area(&grown(geometry.clone(), SPHERE, -metres));
        assert!((found / wanted - 1.0).abs() < 0.003, "{geometry:?}: {}", found / wanted);
    }
    let seam = RADIUS * TAU / 2.0;
    let cut = boxes(&[[seam - 2e4, -1e4, seam, 1e4], [-seam, -1e4, 1e4 - seam, 1e4]]);
    let found = area(&grown(cut, "+proj=merc +R=6371000", -metres));
    assert!((found / (24e3 * 14e3) - 1.0).abs() < 0.003, "{found}");
}

#[test]
fn nothing_is_left_of_points_lines_and_narrow_polygons() {
    let sliver = Polygon::new(vec![[10.0, 50.0], [10.1, 50.1], [10.1, 50.1001]].into(), Vec::new());
    let line = LineString::from(vec![[10.0, 50.0], [30.0, 60.0]]);
    for geometry in [Point::new(10.0, 50.0).into(), line.into(), sliver.into()] {
        assert_eq!(grown(geometry, SPHERE, -20.0).vertices, [[0.0; 2]; 0]);
    }
}

#[test]
fn a_shrunk_polygon_holds_the_ground_beyond_the_distance_from_its_rings_on_any_crs() {
    let charts = [
        (SPHERE, [100.0, 65.0]),
        ("+proj=merc +R=6371000", [20.0, 70.0]),
        ("+proj=sinu +R=6371000 +units=ft", [120.0, 50.0]),
        ("+proj=stere +lat_0=-90 +R=6371000", [0.0, -89.9]),
    ];
    let mut random = StdRng::seed_from_u64(2);
    for ((crs, place), metres) in charts.into_iter().flat_map(|chart| [20.0, 30_000.0].map(|metres| (chart, metres))) {
        let globe = Globe::new(crs).unwrap();
        let centre = globe.point(place).unwrap();
        let unit = if crs == SPHERE { metres / 5000.0 } else { 30.0 * metres };
        // A star with a hole.
        let [shell, hole] = [0.5..1.0, 0.05..0.2].map(|radii| {
            let mut ring = Vec::from_iter((0..7).map(|corner| {
                let (radius, (sin, cos)) =
                    (random.random_range(radii.clone()), (TAU * f64::from(corner) / 7.0).sin_cos());
                [centre[0] + unit * radius * cos, centre[1] + unit * radius * sin]
            }));
            ring.push(ring[0]);
            ring
        });
        let along = |[a, b]: &[Vertex; 2], share: f64| [0, 1].map(|axis| a[axis] + share * (b[axis] - a[axis]));
        let edges = shell.array_windows().chain(hole.array_windows());
        let steps = edges.flat_map(|edge| (0..=150).map(move |step| along(edge, f64::from(step) / 150.0)));
        let places: Vec<Vertex> = steps.map(|point| globe.lon_lat(point).unwrap()).collect();
        let geometry = Geometry::from(Polygon::new(shell.into(), vec![hole.into()]));
        let mut own = Shape::default();
        own.set(&geometry).unwrap();

        let shrunk = grown(geometry, crs, -metres);
        let [mut kept, mut lost] = [0; 2];
        for _ in 0..200 {
            let probe = centre.map(|middle| middle + unit * random.random_range(-0.8..0.8));
            let place = globe.lon_lat(probe).unwrap();
            let distance = places.iter().map(|&other| great_circle(other, place)).fold(f64::MAX, f64::min);
            let is_held = holds(&shrunk, probe);
            kept += usize::from(is_held);
            lost += usize::from(holds(&own, probe) && !is_held);
            if (distance / metres - 1.0).abs() > 0.01 {
                assert_eq!(is_held, distance > metres && holds(&own, probe), "{crs} by {metres}: {distance}");
            }
        }
        assert!(kept > 5 && lost > 5, "{crs} by {metres}: {kept} and {lost}");
    }
}
