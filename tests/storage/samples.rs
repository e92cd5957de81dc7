//! What the test stores hold. The frozen stores were made from this, so change none of it: add to it.

use k2store::geo_types::{Geometry, GeometryCollection, LineString, MultiLineString, MultiPoint, MultiPolygon};
use k2store::geo_types::{Point, Polygon};
use k2store::{Attribute, Cells, Feature, Field, FieldType, Layout, RasterInput, RasterSpec, StoreBuilder};
use k2store::{Value, VectorInput};

/// SplitMix64, which unlike a crate's generator cannot change under the frozen stores.
pub fn noise(seed: u64) -> u64 {
    let mut bits = seed.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

pub struct Sample {
    pub name: &'static str,
    pub spec: RasterSpec,
    pub cells: Cells,
}

impl Sample {
    /// `cell` is given the row, the column and some noise.
    pub fn new<T>(name: &'static str, [rows, cols]: [u64; 2], cell: impl Fn(u64, u64, u64) -> T) -> Self
    where
        Cells: From<Vec<T>>,
    {
        let cells = Cells::from((0..rows * cols).map(|at| cell(at / cols, at % cols, noise(at))).collect::<Vec<_>>());
        Self { name, spec: RasterSpec::new(rows, cols, cells.cell_type()), cells }
    }

    fn with(mut self, change: impl FnOnce(&mut RasterSpec)) -> Self {
        change(&mut self.spec);
        self
    }

    fn nodata(self, nodata: impl Into<Value>) -> Self {
        self.with(|spec| spec.nodata = Some(nodata.into()))
    }

    pub fn input(self, layout: Layout) -> RasterInput<'static> {
        RasterInput::array(self.name, self.spec, k2store::CellBlock::new(self.cells)).layout(layout)
    }
}

/// Each column of leaves suits another codec.
pub fn patchwork(size: [u64; 2]) -> Sample {
    let cell = |row: u64, col: u64, noise: u64| match col / 16 % 8 {
        0 => (noise % 900) as i16,
        1 => (row * 7 + col * 3 + noise % 2) as i16 - 300,
        2 if noise.is_multiple_of(7) => (noise >> 8) as i16 / 4,
        3 => [5, 900, -700, 2000][noise as usize % 4],
        4 => [10, 3000, -20][(row * 16 + col % 16) as usize / 37 % 3],
        5 => [1, 800, 4000][(col / 3 + row / 9) as usize % 3],
        6 => 42,
        _ => i16::MIN,
    };
    Sample::new("patchwork", size, cell).nodata(i16::MIN)
}

/// Floats that only exceptions give back, among decimals.
pub fn oddities() -> Sample {
    let odd = [-0.0, f32::NAN, f32::from_bits(0xffc0_1234), -9999.0];
    let cell = |_, _, noise: u64| odd.get(noise as usize % 40).copied().unwrap_or((noise % 5000) as f32 / 100.0);
    Sample::new("oddities", [19, 35], cell).nodata(-9999f32)
}

pub fn rasters() -> Vec<Sample> {
    const SMALL: [u64; 2] = [18, 21];
    let skewed = |noise: u64| (noise >> 40) as i32 >> [0, 12, 12, 12, 12].get(noise as usize % 16).unwrap_or(&22);
    vec![
        patchwork([70, 135]),
        oddities(),
        // Wide enough for a level with k = 2 in the blocks layout, and for exceptions in several tiles.
        Sample::new("strip", [2, 4200], |_, col, _| if col % 1000 == 7 { -0.0 } else { (col / 50) as f64 }),
        Sample::new("classes", [64, 64], |row, col, noise| ((row / 5 + col / 7) % 3 + noise % 20 / 19) as u8)
            .with(|spec| (spec.palette, spec.label) = (vec![[0, 9, 200, 255]; 4], Some("land cover, año 1".into()))),
        Sample::new("reversed", SMALL, |_, _, noise| noise as i8).with(|spec| (spec.scale, spec.offset) = (-0.5, 7.0)),
        Sample::new("uniform", [256, 256], |_, _, _| 60_000u16),
        Sample::new("void", SMALL, |_, _, _| 9u16).nodata(9u16),
        Sample::new("two_planes", SMALL, |_, _, noise| noise as u32),
        Sample::new("skewed", [64, 64], |_, _, noise| -skewed(noise)),
        Sample::new("three_planes", SMALL, |row, col, noise| -((row * col * 3_000_000_007 + noise % 3) as i64)),
        Sample::new("four_planes", SMALL, |_, _, noise| noise),
        Sample::new("singles", SMALL, |_, _, noise| (noise as i32) as f32 / 3e18),
        Sample::new("widened", SMALL, |_, _, noise| f64::from((noise as i32) as f32 / 3e18)),
        Sample::new("doubles", SMALL, |row, col, noise| match (row, col) {
            (17, 20) => f64::INFINITY,
            (3, _) => f64::NAN,
            _ => (noise as i64) as f64 / 7e30,
        }),
    ]
}

/// Anticlockwise, as shells are stored.
pub fn rectangle(x: f64, y: f64, width: f64, height: f64) -> Polygon {
    Polygon::new(vec![[x, y], [x + width, y], [x + width, y + height], [x, y + height], [x, y]].into(), Vec::new())
}

pub fn fields() -> Vec<Field> {
    use FieldType::*;
    [Bool, Int, Float, Text, Date, DateTime, Json, Bytes].map(|kind| Field::new(kind.name(), kind)).into()
}

/// Every kind of geometry and of attribute, in turn, as they come back from a store.
pub fn features(count: u64) -> Vec<Feature> {
    let feature = |fid: u64| {
        let (x, y) = ((noise(fid) % 1400) as f64 / 10.0 - 5.0, (noise(!fid) % 700) as f64 / 10.0 - 3.0);
        let line = |dx: f64| LineString::from(vec![[x + dx, y], [x + 9.5, y + 4.0], [x - dx, y + 11.25]]);
        let (point, mut hole) = (Point::new(x, y), rectangle(x + 2.0, y + 2.0, 3.0, 1.5).exterior().clone());
        hole.0.reverse();
        let holed = Polygon::new(rectangle(x, y, 19.0, 8.5).exterior().clone(), vec![hole]);
        let mut feature = Feature::default();
        feature.geometry = match fid % 8 {
            0 => Some(holed.into()),
            1 => Some(point.into()),
            2 => Some(line(0.0).into()),
            3 => Some(MultiPoint(vec![point, Point::new(y, x)]).into()),
            4 => Some(MultiLineString(vec![line(1.0), line(6.0)]).into()),
            5 => Some(MultiPolygon(vec![holed, rectangle(x + 25.0, y, 2.0, 2.0)]).into()),
            6 => Some(Geometry::GeometryCollection(GeometryCollection(vec![point.into(), line(2.0).into()]))),
            _ => None,
        };
        let mut attributes = vec![
            Attribute::Bool(fid.is_multiple_of(2)),
            Attribute::Int(noise(fid) as i64 >> (fid % 64)),
            Attribute::Float(x),
            Attribute::Text(format!("Ærø {fid}")),
            Attribute::Text("2020-01-10".into()),
            Attribute::Text("2020-01-10T12:30:00Z".into()),
            Attribute::Text("[1]".into()),
            Attribute::Bytes(vec![0, 255, fid as u8]),
        ];
        attributes[fid as usize % 9..].fill(Attribute::Null);
        feature.with_attributes(attributes)
    };
    (0..count).map(feature).collect()
}

pub fn vector(name: &str, count: u64) -> VectorInput<'static> {
    VectorInput::features(name, fields(), features(count))
}

/// One raster and one vector layer, with every kind of section.
pub fn pair(raster: Sample, layout: Layout, features: u64) -> StoreBuilder<'static> {
    StoreBuilder::new().raster(raster.input(layout)).vector(vector("shapes", features))
}

/// Points and long lines in decimals, in single precision and in full, on both sides of 0.
pub fn coded_features() -> Vec<Feature> {
    let feature = |fid: u64| {
        let coordinate = |seed: u64| {
            let units = (noise(seed) % 2_000_001) as f64 - 1e6;
            match fid / 48 {
                0 => 60.0 + units / 1e6,
                1 => f64::from((units / 3e5) as f32),
                _ => units / 7e5 - 60.0,
            }
        };
        let coordinate = |seed| if fid < 48 { (coordinate(seed) * 1e6).round() / 1e6 } else { coordinate(seed) };
        let vertex = |index: u64| [coordinate(fid << 16 | index), coordinate(!(fid << 16 | index))];
        let feature = match fid % 48 {
            0 => Feature::new(LineString::from((0..65 + fid).map(vertex).collect::<Vec<_>>())),
            _ => Feature::new(Point::from(vertex(0))),
        };
        feature.with_attributes(vec![
            Attribute::Int(1990 + (noise(fid) % 30) as i64),
            if fid.is_multiple_of(5) { Attribute::Null } else { Attribute::Float(vertex(1)[0]) },
            Attribute::Text(format!("E{:08}", 3 * fid)),
            Attribute::Text(["oak", "ash", "", "Scots pine"][noise(fid) as usize % 4].into()),
            Attribute::Null,
        ])
    };
    (0..140).map(feature).collect()
}

pub fn codings() -> VectorInput<'static> {
    use FieldType::*;
    let fields = [("year", Int), ("depth", Float), ("code", Text), ("tree", Text), ("note", Text)];
    VectorInput::features("codings", fields.map(|(name, kind)| Field::new(name, kind)), coded_features())
}
