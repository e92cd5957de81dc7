//! Turning a whole scene about the Earth's axis changes no answer, however its longitudes are then written.

use std::f64::consts::TAU;

use k2store::geo_types::{Geometry, LineString, MultiLineString, MultiPoint, MultiPolygon, Polygon};
use k2store::{
    AreaUnit, Attribute, CellBlock, CellType, Feature, Field, FieldType, Interpolation, Question, RasterInput,
    RasterSpec, Rule, Stat, Store, StoreBuilder, VectorInput,
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::scene::Point;
use crate::{Rows, rows, seeds};

const LON_LAT: &str = "EPSG:4326";
const STATS: [&str; 9] = ["count", "sum", "mean", "min", "max", "variety", "nodata", "outside", "share"];

fn one_of<T: Copy>(random: &mut StdRng, choices: &[T]) -> T {
    choices[random.random_range(0..choices.len())]
}

/// The same meridian, in the turn that starts at `west`.
fn within_turn(lon: f64, west: f64) -> f64 {
    west + (lon - west).rem_euclid(360.0)
}

/// A raster whose middle is near longitude 0, until it is turned.
struct Layer {
    west: f64,
    north: f64,
    cell: f64,
    cols: usize,
    cells: Vec<Option<i16>>,
    is_south_up: bool,
}

impl Layer {
    fn random(random: &mut StdRng, most: i16) -> Self {
        let cell = one_of(random, &[2.5, 5.0, 6.0, 10.0]);
        let width = one_of(random, &[360.0, 360.0, 60.0]);
        let north = one_of(random, &[90.0, 90.0, 30.0]);
        let west = -width / 2.0 + one_of(random, &[0.0, 0.0, -cell / 2.0, 1.0]);
        let [rows, cols] = [2.0 * north, width].map(|degrees| (degrees / cell) as usize);
        let cells = (0..rows * cols).map(|_| random.random_bool(0.9).then(|| random.random_range(1..=most))).collect();
        Self { west, north, cell, cols, cells, is_south_up: random.random_bool(0.2) }
    }

    /// One that goes round the Earth is rolled, so that it still starts near `map_west`.
    fn turned(&self, name: &str, angle: f64, map_west: f64) -> RasterInput<'static> {
        let mut west = within_turn(self.west + angle, map_west - self.cell);
        let mut cells = self.cells.clone();
        if self.cols as f64 * self.cell == 360.0 {
            let rolled = ((west - map_west) / self.cell).ceil().max(0.0);
            west -= rolled * self.cell;
            cells.chunks_mut(self.cols).for_each(|row| row.rotate_right(rolled as usize % self.cols));
        }
        let sign = if self.is_south_up { -1.0 } else { 1.0 };
        let spec = RasterSpec::new((cells.len() / self.cols) as u64, self.cols as u64, CellType::I16);
        let spec = spec.with_transform([west, self.cell, 0.0, sign * self.north, 0.0, -sign * self.cell]);
        let block = CellBlock::new(cells.iter().map(|cell| cell.unwrap_or(0)).collect::<Vec<_>>());
        RasterInput::array(name, spec.with_crs(LON_LAT), block.with_valid(cells.iter().map(Option::is_some).collect()))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Points,
    Line,
    Polygon,
}

/// How a line or polygon that crosses the seam is written.
#[derive(Clone, Copy)]
enum Spelling {
    RunningOn,
    Jumping,
    InTwoParts,
}

/// Part of a convex outline near longitude 0, which may reach a pole.
struct Outline {
    kind: Kind,
    vertices: Vec<Point>,
}

impl Outline {
    fn random(random: &mut StdRng, kind: Kind) -> Self {
        let reach = one_of(random, &[0.5, 4.0, 25.0]);
        let centre = [random.random_range(-1.2..1.2) * reach, one_of(random, &[1.0, 1.0, 28.0, -61.0, 87.0, -87.0])];
        let mut vertex = |corner: u32| {
            let (sin, cos) = ((f64::from(corner) + random.random_range(0.0..0.8)) * TAU / 7.0).sin_cos();
            [centre[0] + cos * reach, (centre[1] + sin * reach).clamp(-90.0, 90.0)]
        };
        let mut vertices: Vec<Point> = (0..7).map(&mut vertex).collect();
        match kind {
            Kind::Polygon => vertices.push(vertices[0]),
            Kind::Points => vertices[0][0] = 0.0,
            // Along a pole, an edge from one end of the map to the other is no jump.
            Kind::Line => vertices.iter_mut().skip(3).for_each(|vertex| vertex[1] *= 0.99),
        }
        vertices.dedup_by(|a, b| kind != Kind::Points && a[1].abs() == 90.0 && b[1].abs() == 90.0);
        Self { kind, vertices }
    }

    fn turned(&self, angle: f64, map_west: f64, spelling: Spelling) -> Geometry {
        let start = within_turn(self.vertices[0][0] + angle, map_west) - self.vertices[0][0];
        let running: Vec<Point> = self.vertices.iter().map(|&[lon, lat]| [lon + start, lat]).collect();
        let on_map = |path: &[Point]| -> Vec<Point> {
            path.iter().map(|&[lon, lat]| [within_turn(lon, map_west), lat]).collect()
        };
        let parts = match spelling {
            _ if self.kind == Kind::Points => return MultiPoint::from(on_map(&running)).into(),
            Spelling::Jumping if running.len() > 5 => vec![on_map(&running)],
            Spelling::RunningOn | Spelling::Jumping => vec![running],
            Spelling::InTwoParts => self.pieces(&running, map_west),
        };
        let lines = parts.into_iter().map(LineString::from);
        match self.kind {
            Kind::Polygon => MultiPolygon(lines.map(|ring| Polygon::new(ring, Vec::new())).collect()).into(),
            _ => MultiLineString(lines.collect()).into(),
        }
    }

    fn pieces(&self, path: &[Point], map_west: f64) -> Vec<Vec<Point>> {
        let shift_of = |[lon, _]: Point| 360.0 * ((lon - map_west) / 360.0).floor();
        let mut pieces = vec![vec![path[0]]];
        for &[from, to] in path.array_windows() {
            if shift_of(from) != shift_of(to) {
                let seam = map_west + shift_of(from).max(shift_of(to));
                let lat = from[1] + (to[1] - from[1]) * (seam - from[0]) / (to[0] - from[0]);
                pieces.last_mut().unwrap().push([seam - shift_of(from), lat]);
                pieces.push(vec![[seam - shift_of(to), lat]]);
            }
            pieces.last_mut().unwrap().push([to[0] - shift_of(to), to[1]]);
        }
        if self.kind == Kind::Polygon && pieces.len() > 1 {
            let last = pieces.pop().unwrap();
            pieces[0].extend(last);
        }
        pieces
    }
}

#[derive(Clone, Copy, Debug)]
struct Choices {
    rule: Rule,
    bbox: Option<[f64; 4]>,
    has_range: bool,
    min_coverage: Option<f64>,
    has_only: bool,
    /// 1 for weights and 2 for counts.
    weighing: u32,
    area: Option<AreaUnit>,
    is_geodesic: bool,
    is_grouped: bool,
}

struct Scene {
    layers: [Layer; 4],
    outlines: Vec<Outline>,
    choices: Choices,
}

impl Scene {
    fn random(random: &mut StdRng) -> Self {
        let layers = [900, 500, 5, 3].map(|most| Layer::random(random, most));
        let kinds = [Kind::Polygon, Kind::Line, Kind::Points];
        let outlines = (0..12).map(|fid| Outline::random(random, kinds[fid / 2 % 3])).collect();
        let weighing = random.random_range(0..3);
        let choices = Choices {
            rule: one_of(random, &[Rule::Coverage, Rule::Coverage, Rule::Touched, Rule::Center]),
            bbox: one_of(random, &[None, None, Some([-9.1, -70.1, 44.1, 90.0]), Some([-44.1, -90.0, -0.1, 40.1])]),
            has_range: random.random_bool(0.3),
            min_coverage: random.random_bool(0.2).then_some(0.3),
            has_only: random.random_bool(0.4),
            weighing,
            area: (weighing != 2 && random.random_bool(0.4)).then_some(AreaUnit::SquareKilometres),
            is_geodesic: random.random_bool(0.3),
            is_grouped: random.random_bool(0.3),
        };
        Self { layers, outlines, choices }
    }

    /// Each raster and feature is written in its own way, unless the angle is 0.
    fn turned(&self, angle: f64, random: &mut StdRng) -> Turned {
        let map_west = |random: &mut StdRng| if angle == 0.0 { -180.0 } else { one_of(random, &[-180.0, 0.0]) };
        let mut builder = StoreBuilder::new();
        for (layer, name) in self.layers.iter().zip(["values", "people", "classes", "zones"]) {
            builder = builder.raster(layer.turned(name, angle, map_west(random)));
        }
        let mut features = Vec::new();
        for (outline, fid) in self.outlines.iter().zip(0..) {
            let spelling = one_of(random, &[Spelling::RunningOn, Spelling::Jumping, Spelling::InTwoParts]);
            let feature = Feature::new(outline.turned(angle, map_west(random), spelling));
            features.push(feature.with_attributes(vec![Attribute::Int(fid / 2)]));
        }
        let layer = VectorInput::features("shapes", [Field::new("pair", FieldType::Int)], features);
        let shift = |west: f64, random: &mut StdRng| within_turn(west + angle, map_west(random)) - west;
        let turn_box = |[west, south, east, north]: [f64; 4]| {
            let shift = shift(west, random);
            [west + shift, south, east + shift, north]
        };
        let choices = Choices { bbox: self.choices.bbox.map(turn_box), ..self.choices };
        Turned { store: builder.vector(layer).temporary().unwrap(), choices }
    }
}

struct Turned {
    store: Store,
    choices: Choices,
}

impl Turned {
    fn with_cells<'s>(&'s self, question: Question<'s>) -> Question<'s> {
        let layer = |name: &str| self.store.raster(name).unwrap();
        let mut question = question.store(&self.store).raster(layer("values")).bbox(self.choices.bbox);
        question = question.vector(self.store.vector(None).unwrap());
        if self.choices.has_range {
            question = question.range(150..=700);
        }
        if self.choices.has_only { question.only(layer("classes"), "..2,4").unwrap() } else { question }
    }

    fn with_weights<'s>(&'s self, question: Question<'s>) -> Question<'s> {
        let Choices { rule, min_coverage, weighing, is_grouped, .. } = self.choices;
        let people = self.store.raster("people").unwrap();
        let question = self.with_cells(question).rule(rule).min_coverage(min_coverage);
        let question = if is_grouped { question.group(["pair"]) } else { question };
        match weighing {
            1 => question.weights(people),
            2 => question.counts(people),
            _ => question,
        }
    }

    fn with_measures<'s>(&'s self, question: Question<'s>) -> Question<'s> {
        self.with_weights(question).area(self.choices.area).geodesic(self.choices.is_geodesic)
    }

    fn answers(&self) -> Vec<(&'static str, Rows)> {
        let stats = || self.with_measures(Question::zonal_by_name(STATS).unwrap());
        let samples = || self.with_cells(Question::sample()).every(150e3);
        // Columns and longitudes are the only things that turning changes.
        let without = |column: usize, mut found: Rows| {
            found.iter_mut().for_each(|row| row[column] = None);
            found
        };
        vec![
            ("statistics", rows(stats())),
            ("zones", rows(stats().zones(self.store.raster("zones").unwrap()))),
            ("categories", rows(self.with_measures(Question::categories().bins([0.0, 300.0, 900.0])))),
            ("join", rows(self.with_weights(Question::join()))),
            ("least share", rows(self.with_weights(Question::join().min_share(0.4321)))),
            ("top-K", rows(self.with_measures(Question::top_k(3).by(Stat::Max)))),
            ("nearest", without(2, rows(samples()))),
            ("bilinear", without(2, rows(samples().method(Interpolation::Bilinear)))),
        ]
    }

    /// Outlines are drawn anew when they grow, so these agree only as far as a buffer's area is true.
    fn buffered(&self, metres: f64) -> Rows {
        let question = Question::zonal_by_name(["count", "outside", "share"]).unwrap().buffer(metres);
        let question = question.store(&self.store).raster(self.store.raster("values").unwrap()).area(self.choices.area);
        rows(if self.choices.is_grouped { question.group(["pair"]) } else { question })
    }
}

#[track_caller]
fn assert_same(found: &Rows, wanted: &Rows, tolerance: impl Fn(&[Option<f64>], usize) -> f64, what: &str) {
    for (found, wanted) in found.iter().zip(wanted) {
        let is_close = |column: usize| match (found[column], wanted[column]) {
            (Some(a), Some(b)) => (a - b).abs() <= tolerance(wanted, column),
            (a, b) => a == b,
        };
        assert!((0..wanted.len()).all(is_close), "{what}\n found {found:?}\nwanted {wanted:?}");
    }
    assert_eq!(found.len(), wanted.len(), "{what}");
}

#[test]
fn turning_a_scene_about_the_axis_changes_no_answer() {
    for seed in seeds(16) {
        let random = &mut StdRng::seed_from_u64(seed);
        let scene = Scene::random(random);
        let upright = scene.turned(0.0, random);
        let wanted = upright.answers();
        // These bring the features onto the seams of both kinds of map.
        for angle in [180.0, 360.0, one_of(random, &[177.5, 183.25, -11.0])] {
            let turned = scene.turned(angle, random);
            for ((name, found), (_, wanted)) in turned.answers().iter().zip(&wanted) {
                let what = format!("{name} of seed {seed} turned by {angle}: {:?}", turned.choices);
                assert_same(found, wanted, |row, column| 1e-4 * row[column].unwrap().abs() + 1e-4, &what);
            }
        }
    }
}

#[test]
fn turning_a_scene_about_the_axis_changes_no_buffer() {
    for seed in seeds(4) {
        let random = &mut StdRng::seed_from_u64(seed);
        let mut scene = Scene::random(random);
        scene.outlines.truncate(6);
        let metres = one_of(random, &[20e3, 60e3]);
        let wanted = scene.turned(0.0, random).buffered(metres);
        for angle in [180.0, 360.0] {
            let whole = |row: &[Option<f64>], column| if column == 3 { 1.0 } else { row[1].unwrap() + row[2].unwrap() };
            let found = scene.turned(angle, random).buffered(metres);
            assert_same(&found, &wanted, |row, column| 0.005 * whole(row, column), &format!("seed {seed}, by {angle}"));
        }
    }
}
