//! Seeded terrain and roads, and real data stretched to the experiments' sizes. All of it fills one extent.

use k2store::geo_types::{Line, LineString};
use k2store::{CellBlock, CellType, Feature, RasterSource, RasterSpec, Vector};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::Result;
use crate::grid::{Array, Keys, NODATA};

/// The rows and columns of the paper's rasters of 1 x 1 to 4 x 4 tiles.
pub const SHAPES: [[u64; 2]; 4] = [[4_100, 5_849], [8_242, 11_737], [12_403, 17_643], [16_564, 23_564]];
/// The features of its two layers.
pub const FEATURES: [usize; 2] = [194_971, 2_249_727];
/// Width and height.
pub const EXTENT: [f64; 2] = [117_820.0, 82_820.0];

pub fn seeded() -> StdRng {
    StdRng::seed_from_u64(2020)
}

/// A raster over the extent, cut to some decimal digits.
pub struct Terrain<'a> {
    spec: RasterSpec,
    digits: u8,
    /// Real cells, mirrored at their edges as often as it takes. Without them the terrain is fractal.
    pattern: Option<&'a Array>,
}

impl<'a> Terrain<'a> {
    pub fn new([rows, cols]: [u64; 2], digits: u8, pattern: Option<&'a Array>) -> Self {
        let transform = [0.0, EXTENT[0] / cols as f64, 0.0, EXTENT[1], 0.0, -EXTENT[1] / rows as f64];
        Self { spec: RasterSpec::new(rows, cols, CellType::F32).with_transform(transform), digits, pattern }
    }
}

impl RasterSource for Terrain<'_> {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> k2store::Result<CellBlock> {
        let cols = self.spec.cols as usize;
        let factor = 10f64.powi(self.digits.into());
        let mut cells = Vec::with_capacity(count as usize * cols);
        for row in first as usize..(first + count) as usize {
            let heights = self.pattern.map_or_else(|| fractal_row(row, cols), |array| mirrored_row(array, row, cols));
            let cut = |height: f32| (f64::from(Keys::Scaled(factor).key(height.into())) / factor) as f32;
            cells.extend(heights[..cols].iter().map(|&height| if height.is_nan() { height } else { cut(height) }));
        }
        Ok(cells.into())
    }
}

/// Value noise: each octave doubles the row's points and adds finer relief. Heights lie within about 0 to 2,500.
fn fractal_row(row: usize, cols: usize) -> Vec<f32> {
    const OCTAVES: u32 = 12;
    let mut heights = vec![1250.0; (cols >> OCTAVES) + 2];
    for octave in (1..=OCTAVES).rev() {
        let above = (row >> octave) as u32;
        let down = (row % (1 << octave)) as f32 / (1 << octave) as f32;
        let relief = 0.3 * ((1 << octave) as f32).powf(0.9);
        for (height, col) in heights.iter_mut().zip(0..) {
            *height += relief * (noise(octave, above, col) * (1.0 - down) + noise(octave, above + 1, col) * down);
        }
        let mut finer = vec![[0.0; 2]; heights.len()];
        finer.iter_mut().zip(heights.windows(2)).for_each(|(pair, ends)| *pair = [ends[0], (ends[0] + ends[1]) / 2.0]);
        finer[heights.len() - 1] = [heights[heights.len() - 1]; 2];
        heights = finer.into_flattened();
        heights.truncate((cols >> (octave - 1)) + 2);
    }
    heights
}

/// From -1 to 1.
#[inline(always)]
fn noise(octave: u32, row: u32, col: u32) -> f32 {
    let mixed = col.wrapping_mul(0x9e37_79b1) ^ (row << 4 | octave).wrapping_mul(0x85eb_ca77);
    let mixed = (mixed ^ mixed >> 15).wrapping_mul(0x2c1b_3c6d);
    (mixed ^ mixed >> 13).wrapping_mul(0x297a_2d39) as i32 as f32 / i32::MAX as f32
}

fn mirrored_row(array: &Array, row: usize, cols: usize) -> Vec<f32> {
    let height = array.grid.rows.len;
    let width = array.grid.cols.len;
    let row = (row % (2 * height)).min(2 * height - 1 - row % (2 * height));
    let value = |&key: &i32| if key == NODATA { f32::NAN } else { array.grid.keys.value(key) as f32 };
    let values: Vec<f32> = array.cells[row * width..][..width].iter().map(value).collect();
    values.iter().chain(values.iter().rev()).cycle().take(cols).copied().collect()
}

/// Each cell's class, among `classes` of about equal size: two are split at the median. Nodata is 255.
pub fn classified(array: &Array, classes: u8) -> Vec<u8> {
    let step = (array.cells.len() / 100_000) | 1;
    let mut sample: Vec<i32> = array.cells.iter().copied().filter(|&key| key != NODATA).step_by(step).collect();
    sample.sort_unstable();
    let classes = usize::from(classes);
    let borders: Vec<i32> = (1..classes).map(|class| sample[class * sample.len() / classes]).collect();
    let class =
        |&key: &i32| if key == NODATA { u8::MAX } else { borders.partition_point(|&border| border <= key) as u8 };
    array.cells.iter().map(class).collect()
}

/// Short pieces of winding roads, most of them in towns. The more there are, the shorter each is.
pub fn roads(count: usize) -> impl Iterator<Item = Feature> {
    const PIECES_PER_ROAD: usize = 24;
    let mut random = seeded();
    let anywhere = |random: &mut StdRng| EXTENT.map(|side| random.random_range(0.0..side));
    let towns: Vec<_> = (0..200).map(|_| (anywhere(&mut random), 400.0 * 20f64.powf(random.random()))).collect();
    let spacing = (EXTENT[0] * EXTENT[1] / count as f64).sqrt();
    let mut at = [0.0; 2];
    let mut heading = 0.0f64;
    let mut stride = 0.0;
    (0..count).map(move |piece| {
        if piece % PIECES_PER_ROAD == 0 {
            let (centre, radius) = towns[random.random_range(0..towns.len())];
            (at, stride) = if random.random_bool(0.6) {
                (
                    centre.map(|middle| middle + radius * (random.random::<f64>() - random.random::<f64>())),
                    spacing / 8.0,
                )
            } else {
                (anywhere(&mut random), spacing / 3.0)
            };
            heading = random.random_range(0.0..std::f64::consts::TAU);
        }
        let mut points = vec![at];
        for _ in 0..random.random_range(1..=5) {
            heading += random.random_range(-0.4..0.4);
            at = [at[0] + stride * heading.cos(), at[1] + stride * heading.sin()];
            points.push(at);
        }
        Feature::new(LineString::from(points))
    })
}

/// The diagonal of each feature's box, with the layer stretched over the extent as the paper stretches its own.
pub fn stretched(layer: Vector) -> Result<Vec<Feature>> {
    let [west, south, east, north] = layer.bounds().ok_or_else(|| format!("{} has no geometry", layer.name()))?;
    let share = |at: f64, low: f64, high: f64| if high > low { (at - low) / (high - low) } else { 0.5 };
    let place = |x, y| (share(x, west, east) * EXTENT[0], share(y, south, north) * EXTENT[1]);
    let mut features = vec![Feature::default(); layer.len() as usize];
    for (fid, [x0, y0, x1, y1]) in k2store::raw::boxes(layer, |_| true)? {
        features[fid as usize] = Feature::new(Line::new(place(x0, y0), place(x1, y1)));
    }
    Ok(features)
}
