//! The pieces of an overlay add up to the whole, slivers and all.

use k2store::geo_types::{Geometry, GeometryCollection, LineString, MultiPolygon, Polygon};
use k2store::{CellType, Feature, RasterInput, RasterSpec, Rule, Stat, StoreBuilder, VectorInput, Zonal};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::seeds;
use crate::shapes::Vertex;
use crate::situations::zonal;

const SIDE: u64 = 24;

/// The part of a convex ring left of a line, by Sutherland and Hodgman's method. It may have collapsed.
fn left_of([from, to]: [Vertex; 2], ring: &[Vertex]) -> Vec<Vertex> {
    let side = |[x, y]: Vertex| (to[0] - from[0]) * (y - from[1]) - (to[1] - from[1]) * (x - from[0]);
    let mut kept = Vec::new();
    for (&a, &b) in ring.iter().zip(ring.iter().cycle().skip(1)) {
        if side(a) >= 0.0 {
            kept.push(a);
        }
        if side(a) * side(b) < 0.0 {
            let share = side(a) / (side(a) - side(b));
            kept.push([0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * share));
        }
    }
    kept
}

/// Cuts the whole raster along some borders, and again along the same ones as another layer has them: a little off.
fn pieces(random: &mut StdRng, place: impl Fn(Vertex) -> Vertex) -> Vec<Vec<Vertex>> {
    let side = SIDE as f64;
    let mut pieces = vec![[[0.0, 0.0], [side, 0.0], [side, side], [0.0, side]].map(&place).to_vec()];
    for _ in 0..4 {
        let border = [(); 2].map(|()| [(); 2].map(|()| random.random_range(0.0..side)));
        let error = [0.0, 1e-14, 1e-11, 1e-9, 1e-7, 1e-4][random.random_range(0..6)];
        let twin = border.map(|end| end.map(|coordinate| coordinate + error * random.random_range(-1.0..1.0)));
        for [from, to] in [border, twin].map(|line| line.map(&place)) {
            let halves = pieces.iter().flat_map(|ring| [left_of([from, to], ring), left_of([to, from], ring)]);
            pieces = halves.filter(|ring| !ring.is_empty()).collect();
        }
    }
    pieces
}

/// Alone, in pairs, and with the stray lines that overlays leave.
fn features(random: &mut StdRng, mut pieces: Vec<Vec<Vertex>>) -> Vec<Feature> {
    let polygon = |ring: Vec<Vertex>| Polygon::new(ring.into(), Vec::new());
    let mut features = Vec::new();
    while let Some(ring) = pieces.pop() {
        let geometry: Geometry = match random.random_range(0..3) {
            0 if !pieces.is_empty() => {
                let other = pieces.swap_remove(random.random_range(0..pieces.len()));
                MultiPolygon(vec![polygon(ring), polygon(other)]).into()
            }
            1 => {
                let stray = LineString::from(vec![ring[0], ring[ring.len() / 2]]);
                Geometry::GeometryCollection(GeometryCollection(vec![polygon(ring).into(), stray.into()]))
            }
            _ => polygon(ring).into(),
        };
        features.push(Feature::new(geometry));
    }
    features
}

#[test]
fn pieces_add_up_to_the_whole_in_metres_and_in_degrees() {
    let grids = [
        [4_000_000.0, 1000.0, 0.0, 3_020_000.0, 0.0, -1000.0],
        [872_511.2, 0.4, 0.0, 6_114_971.2, 0.0, -0.4],
        [-3.25, 1.0 / 1200.0, 0.0, 52.5, 0.0, -1.0 / 1200.0],
        [100.0, 2.5, 0.0, 30.0, 0.0, -2.5],
    ];
    for seed in seeds() {
        let mut random = StdRng::seed_from_u64(seed);
        let t = grids[seed as usize % 4];
        let people: Vec<u16> = (0..SIDE * SIDE).map(|_| random.random_range(0..500)).collect();
        let whole: f64 = people.iter().copied().map(f64::from).sum();
        let pieces = pieces(&mut random, |[col, row]| [t[0] + col * t[1], t[3] + row * t[5]]);
        let spec = RasterSpec::new(SIDE, SIDE, CellType::U16).with_transform(t);
        let spec = if t[0] < 180.0 { spec.with_crs("EPSG:4326") } else { spec };
        let store = StoreBuilder::new()
            .raster(RasterInput::array("people", spec, people))
            .vector(VectorInput::features("pieces", [], features(&mut random, pieces)))
            .temporary()
            .unwrap();
        for rule in [Rule::Coverage, Rule::Center] {
            let found: f64 = zonal(&store, rule, Zonal::new([Stat::Sum])).iter().sum();
            assert!((found / whole - 1.0).abs() < 1e-7, "seed {seed}, {rule:?}: {found}, not {whole}");
        }
    }
}
