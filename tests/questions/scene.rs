//! Random rasters on grids of every kind, random features, and a random choice of options.

use std::f64::consts::TAU;

use k2store::geo_types::{Geometry, LineString, MultiPoint, Polygon};
use k2store::{
    AnyRaster, CellBlock, CellType, Feature, OpenOptions, Question, RasterInput, RasterSpec, Rule, Store, StoreBuilder,
    VectorInput,
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::naive::Convex;

pub type Point = [f64; 2];

const RADIUS: f64 = 6_371_000.0;
const LON_LAT: &str = "+proj=longlat +R=6371000";
const SINUSOIDAL: &str = "+proj=sinu +R=6371000";
const MERCATOR: &str = "+proj=merc +R=6371000";
/// Cells of about 200 m, far from the equator and from the central meridian.
const VALUES_GRID: [f64; 6] = [31.0, 1.0 / 512.0, 0.0, 48.0, 0.0, -1.0 / 512.0];

/// A raster as a plain array. The *ground* is longitude and latitude.
#[derive(Clone)]
pub struct Layer {
    pub rows: i64,
    pub cols: i64,
    transform: [f64; 6],
    crs: &'static str,
    pub cells: Vec<Option<i16>>,
}

fn project(crs: &str, [lon, lat]: Point) -> Point {
    match crs {
        SINUSOIDAL => [RADIUS * lon.to_radians() * lat.to_radians().cos(), RADIUS * lat.to_radians()],
        MERCATOR => [RADIUS * lon.to_radians(), RADIUS * lat.to_radians().tan().asinh()],
        _ => [lon, lat],
    }
}

fn unproject(crs: &str, [x, y]: Point) -> Point {
    match crs {
        SINUSOIDAL => [(x / RADIUS / (y / RADIUS).cos()).to_degrees(), (y / RADIUS).to_degrees()],
        MERCATOR => [(x / RADIUS).to_degrees(), (y / RADIUS).sinh().atan().to_degrees()],
        _ => [x, y],
    }
}

impl Layer {
    pub fn to_ground(&self, [col, row]: Point) -> Point {
        let [x, a, b, y, d, e] = self.transform;
        unproject(self.crs, [x + col * a + row * b, y + col * d + row * e])
    }

    pub fn to_cell(&self, point: Point) -> Point {
        let [x0, a, b, y0, d, e] = self.transform;
        let [x, y] = project(self.crs, point);
        [(x - x0) * e - (y - y0) * b, (y - y0) * a - (x - x0) * d].map(|scaled| scaled / (a * e - b * d))
    }

    pub fn value(&self, row: i64, col: i64) -> Option<f64> {
        let is_inside = (0..self.rows).contains(&row) && (0..self.cols).contains(&col);
        is_inside.then(|| self.cells[(row * self.cols + col) as usize]).flatten().map(f64::from)
    }

    /// The same cells, moved along the rows by a random number of places.
    pub fn shuffled(&self, random: &mut StdRng) -> Self {
        let mut cells = self.cells.clone();
        cells.rotate_left(random.random_range(0..self.cells.len()));
        Self { cells, ..*self }
    }

    pub fn spec(&self) -> RasterSpec {
        RasterSpec::new(self.rows as u64, self.cols as u64, CellType::I16)
            .with_transform(self.transform)
            .with_crs(self.crs)
    }

    pub fn input(&self, name: &str) -> RasterInput<'static> {
        let cells: Vec<i16> = self.cells.iter().map(|cell| cell.unwrap_or(0)).collect();
        let block = CellBlock::new(cells).with_valid(self.cells.iter().map(Option::is_some).collect::<Vec<_>>());
        RasterInput::array(name, self.spec(), block)
    }

    /// Cells from 1 to `most`, in patches that are large enough for whole nodes to be uniform, or as noise.
    fn filled(random: &mut StdRng, [rows, cols]: [i64; 2], transform: [f64; 6], crs: &'static str, most: i16) -> Self {
        let patch = [1, 5, 23, 70][random.random_range(0..4)];
        let gaps = [0.0, 0.0, 0.1][random.random_range(0..3)];
        let across = cols / patch + 1;
        let patches: Vec<_> = (0..across * (rows / patch + 1))
            .map(|_| (!random.random_bool(gaps)).then(|| random.random_range(1..=most)))
            .collect();
        let cells =
            (0..rows * cols).map(|at| patches[(at / cols / patch * across + at % cols / patch) as usize]).collect();
        Self { rows, cols, transform, crs, cells }
    }

    /// Over most of this layer: on its grid, nested either way, offset, flipped, turned, or in another CRS.
    fn another(&self, random: &mut StdRng, is_reprojected: bool, most: i16) -> Self {
        let sizes: &[f64] =
            if self.cols < 16 { &[1.0 / 32.0, 1.0 / 11.3, 1.0] } else { &[1.0, 1.0, 4.0, 0.5, 2.3, 0.7] };
        let size = sizes[random.random_range(0..sizes.len())];
        let offset = [0.0, 0.0, -3.0, 2.0, 0.5, -1.17][random.random_range(0..6)];
        let shape = [self.rows, self.cols].map(|side| (side as f64 / size).ceil() as i64 + 1);
        let crs = if is_reprojected { [SINUSOIDAL, MERCATOR][random.random_range(0..2)] } else { LON_LAT };
        let place = |col: f64, row: f64| project(crs, self.to_ground([col, row]));
        let [x, y] = place(offset, offset);
        let side = (place(offset + 1.0, offset)[0] - x) * size;
        let transform = match random.random_range(0..8) {
            0 => [x, side, 0.0, y - side * shape[0] as f64, 0.0, side],
            1 => [x, side * 0.96, side * 0.28, y, side * 0.28, -side * 0.96],
            _ => [x, side, 0.0, y, 0.0, -side],
        };
        Self::filled(random, shape, transform, crs, most)
    }
}

/// A feature in the values' cell space.
pub struct Shape {
    pub parts: Vec<Convex>,
    geometry: Option<Geometry>,
}

impl Shape {
    fn random(random: &mut StdRng, values: &Layer) -> Self {
        let side = values.cols as f64;
        let centre = [(); 2].map(|()| random.random_range(-0.05..1.05) * side);
        let reach = [0.4, 0.1 * side, 0.5 * side][random.random_range(0..3)];
        let mut ring: Vec<Point> = Vec::new();
        for corner in 0..7 {
            let (sin, cos) = ((f64::from(corner) + random.random_range(0.0..0.8)) * TAU / 7.0).sin_cos();
            let distance = reach * random.random_range(0.4..1.0);
            ring.push([centre[0] + cos * distance, centre[1] + sin * distance]);
        }
        let path = |points: &[Point]| {
            LineString::from(points.iter().map(|&point| values.to_ground(point)).collect::<Vec<_>>())
        };
        let next = |index: usize| (index + 1) % 7;
        let [left, top] = centre.map(|coordinate| (coordinate - reach).floor());
        let [right, bottom] = centre.map(|coordinate| (coordinate + reach).ceil());
        let on_borders = vec![[left, top], [right, top], [right, bottom], [left, bottom]];
        let (parts, geometry): (Vec<Convex>, Geometry) = match random.random_range(0..12) {
            0 => return Self { parts: Vec::new(), geometry: None },
            1 => (vec![vec![centre]], MultiPoint::from(vec![values.to_ground(centre)]).into()),
            2 | 3 => (ring.windows(2).map(<[Point]>::to_vec).collect(), path(&ring).into()),
            4 => (on_borders.windows(2).map(<[Point]>::to_vec).collect(), path(&on_borders).into()),
            5 => (vec![on_borders.clone()], Polygon::new(path(&on_borders), Vec::new()).into()),
            6 | 7 => {
                let hole: Vec<Point> =
                    ring.iter().map(|point| [0, 1].map(|axis| point[axis].midpoint(centre[axis]))).collect();
                let parts = (0..7).map(|index| vec![ring[index], ring[next(index)], hole[next(index)], hole[index]]);
                (parts.collect(), Polygon::new(path(&ring), vec![path(&hole)]).into())
            }
            _ => {
                let parts = (0..7).map(|index| vec![centre, ring[index], ring[next(index)]]);
                (parts.collect(), Polygon::new(path(&ring), Vec::new()).into())
            }
        };
        Self { parts, geometry: Some(geometry) }
    }
}

pub struct Scene {
    pub values: Layer,
    pub people: Layer,
    pub classes: Layer,
    pub zones: Layer,
    pub shapes: Vec<Shape>,
    pub choices: Choices,
    pub store: Store,
}

#[derive(Clone, Debug)]
pub struct Choices {
    pub rule: Rule,
    pub bbox: Option<[f64; 4]>,
    pub range: Option<[f64; 2]>,
    pub min_coverage: Option<f64>,
    pub has_only: bool,
    pub has_weights: bool,
    pub has_counts: bool,
    pub has_zones: bool,
}

impl Scene {
    /// With `is_reprojected`, some of the other rasters are in other CRSs.
    pub fn new(seed: u64, is_reprojected: bool) -> Self {
        let random = &mut StdRng::seed_from_u64(seed);
        let side = [5, 21, 40, 75][random.random_range(0..4)];
        let mut values = Layer::filled(random, [side; 2], VALUES_GRID, LON_LAT, 900);
        let roughness = random.random_range(0..2) * 30;
        values.cells.iter_mut().flatten().for_each(|cell| *cell += random.random_range(0..=roughness));
        let people = values.another(random, is_reprojected, 500);
        let classes = values.another(random, is_reprojected && !seed.is_multiple_of(3), 5);
        let zones = values.another(random, is_reprojected && seed % 3 > 1, 6);
        let shapes: Vec<_> = (0..12).map(|_| Shape::random(random, &values)).collect();

        let weighing = random.random_range(0..3);
        let [[west, north], [east, south]] = [0.13, 0.81].map(|share| values.to_ground([share * side as f64; 2]));
        let choices = Choices {
            rule: [Rule::Coverage, Rule::Coverage, Rule::Touched, Rule::Center][random.random_range(0..4)],
            bbox: random.random_bool(0.2).then_some([west, south, east, north]),
            range: random.random_bool(0.5).then_some([150.0, 700.0]),
            min_coverage: random.random_bool(0.25).then(|| [0.3, 1.0][random.random_range(0..2)]),
            has_only: random.random_bool(0.5),
            has_weights: weighing == 1,
            has_counts: weighing == 2,
            has_zones: false,
        };

        let store = StoreBuilder::new()
            .raster(values.input("values"))
            .raster(people.input("people"))
            .raster(classes.input("classes"))
            .raster(zones.input("zones"))
            .vector(features(&shapes))
            .temporary_with(&OpenOptions::new().threads(random.random_range(1..4)))
            .unwrap();
        Self { values, people, classes, zones, shapes, choices, store }
    }

    pub fn features(&self) -> VectorInput<'static> {
        features(&self.shapes)
    }

    /// Whether a cell is on the raster and in any bbox.
    pub fn is_in_play(&self, (row, col): (i64, i64), choices: &Choices) -> bool {
        let [left, top, right, bottom] = choices.bbox.unwrap_or([f64::MIN, f64::MIN, f64::MAX, f64::MAX]);
        let [x, y] = self.values.to_ground([col as f64 + 0.5, row as f64 + 0.5]);
        let is_on_raster = (0..self.values.rows).contains(&row) && (0..self.values.cols).contains(&col);
        is_on_raster && (left..=right).contains(&x) && (top..=bottom).contains(&y)
    }

    /// Adds the choices to a question.
    pub fn ask<'s>(&'s self, question: Question<'s>, choices: &Choices) -> Question<'s> {
        let layer = |index: usize| self.store.raster(["values", "people", "classes", "zones"][index]).unwrap().into();
        choices.apply(question.store(&self.store), layer)
    }
}

fn features(shapes: &[Shape]) -> VectorInput<'static> {
    let features = shapes.iter().map(|shape| shape.geometry.clone().map(Feature::new).unwrap_or_default());
    VectorInput::features("shapes", [], features.collect::<Vec<_>>()).crs(LON_LAT)
}

impl Choices {
    /// `layer` gives the values, the people, the classes and the zones, by their places in that list.
    pub fn apply<'s>(&self, question: Question<'s>, layer: impl Fn(usize) -> AnyRaster<'s>) -> Question<'s> {
        let mut question = question.raster(layer(0)).rule(self.rule).bbox(self.bbox).min_coverage(self.min_coverage);
        if let Some([least, greatest]) = self.range {
            question = question.range(least..=greatest);
        }
        if self.has_only {
            question = question.only(layer(2), "..1,2,4..4").unwrap();
        }
        if self.has_weights {
            question = question.weights(layer(1));
        }
        if self.has_counts {
            question = question.counts(layer(1));
        }
        if self.has_zones { question.zones(layer(3)) } else { question }
    }
}
