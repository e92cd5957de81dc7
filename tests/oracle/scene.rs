//! A random raster with random features, both as plain arrays and as a store.

use k2store::{
    CellBlock, CellType, Cells, Feature, Layout, OpenOptions, Query, RasterInput, RasterSpec, Rule, Store,
    StoreBuilder, VectorInput,
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::cells::{Weights, selected};
use crate::shapes::{Shape, Vertex};

const TRANSFORMS: [[f64; 6]; 4] = [
    [0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
    [1000.1, 0.3, 0.0, 5000.7, 0.0, -0.7],
    [-40.0, -2.5, 0.0, -90.0, 0.0, 2.5],
    [10.0, 0.8, 0.6, 20.0, 0.6, -0.8],
];

pub struct Scene {
    pub random: StdRng,
    pub rows: i64,
    pub cols: i64,
    pub transform: [f64; 6],
    /// Row by row.
    pub values: Vec<Option<f64>>,
    pub shapes: Vec<Shape>,
    pub rule: Rule,
    pub bbox: Option<[f64; 4]>,
    pub store: Store,
}

/// A valid cell that takes part.
#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub row: u64,
    pub col: u64,
    pub value: f64,
    pub weight: f64,
}

fn place(t: [f64; 6], [col, row]: Vertex) -> Vertex {
    [t[0] + col * t[1] + row * t[2], t[3] + col * t[4] + row * t[5]]
}

/// Terrain, flat classes, decimals, noise and wide integers, which between them take every codec.
fn random_cells(random: &mut StdRng, kind: u64, rows: i64, cols: i64) -> Cells {
    let cells = (0..rows).flat_map(|row| (0..cols).map(move |col| (row as f64, col as f64)));
    let hills = cells.map(|(row, col)| (row / 23.0).sin() * (col / 31.0).cos() * 300.0);
    match kind {
        0 => hills.map(|height| height as i16 + random.random_range(0..4)).collect::<Vec<_>>().into(),
        1 => hills.map(|height| (height / 120.0).abs() as u8 * 7).collect::<Vec<_>>().into(),
        2 => hills.map(|height| (height * 10.0).round() / 10.0).collect::<Vec<_>>().into(),
        3 => hills.map(|height| height as f32 * random.random::<f32>()).collect::<Vec<_>>().into(),
        _ => hills.map(|height| (height * 1e10) as i64 + random.random_range(0..9)).collect::<Vec<_>>().into(),
    }
}

impl Scene {
    pub fn new(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let [rows, cols] = match seed % 7 {
            // Past 4096 cells a side, the top of the tree splits two by two.
            2 => [5, 4200],
            6 => [16_500, 2],
            _ => [(); 2].map(|()| [1, 16, 37, 130, 290][random.random_range(0..5)]),
        };
        let cells = random_cells(&mut random, seed % 5, rows, cols);
        let holes = random.random_range(0..3);
        let is_valid = |index: i64| match holes {
            0 => true,
            1 => (index / cols / 40 + index % cols / 50) % 3 != 1,
            _ => random.random_bool(0.9),
        };
        let valid: Vec<bool> = (0..rows * cols).map(is_valid).collect();
        let values =
            valid.iter().enumerate().map(|(at, valid)| valid.then(|| cells.get(at).unwrap().to_f64())).collect();
        let transform = TRANSFORMS[random.random_range(0..4)];
        let shapes: Vec<_> = (0..40).map(|_| Shape::random(&mut random, rows, cols)).collect();
        let features = shapes
            .iter()
            .map(|shape| shape.to_geometry(|vertex| place(transform, vertex)).map(Feature::new).unwrap_or_default());
        let spec = RasterSpec::new(rows as u64, cols as u64, cells.cell_type()).with_transform(transform);
        let layout = [Layout::Blocks, Layout::Paper][random.random_range(0..2)];
        let options = OpenOptions::new().threads(random.random_range(1..4));
        let store = StoreBuilder::new()
            .raster(RasterInput::array("values", spec, CellBlock::new(cells).with_valid(valid)).layout(layout))
            .raster(coarse_weights(rows, cols, transform))
            .vector(VectorInput::features("shapes", [], features))
            .temporary_with(&if random.random_bool(0.3) { options.paged(16 << 10) } else { options })
            .unwrap();
        let bbox = random.random_bool(0.3).then(|| {
            let corners = [(); 2].map(|()| [cols, rows].map(|side| random.random_range(-9.0..side as f64 + 9.0)));
            let [a, b] = corners.map(|corner| place(transform, corner));
            [a[0].min(b[0]), a[1].min(b[1]), a[0].max(b[0]), a[1].max(b[1])]
        });
        let rule = [Rule::Coverage, Rule::Touched, Rule::Center][seed as usize % 3];
        Self { random, rows, cols, transform, values, shapes, rule, bbox, store }
    }

    pub fn query(&self) -> Query<'_> {
        let query = self.store.query().raster(self.store.raster("values").unwrap()).rule(self.rule);
        self.bbox.into_iter().fold(query, Query::bbox)
    }

    pub fn centre(&self, row: i64, col: i64) -> Vertex {
        place(self.transform, [col as f64 + 0.5, row as f64 + 0.5])
    }

    pub fn takes_part(&self, row: i64, col: i64) -> bool {
        let [x, y] = self.centre(row, col);
        self.bbox.is_none_or(|[x0, y0, x1, y1]| (x0..=x1).contains(&x) && (y0..=y1).contains(&y))
    }

    /// `None` off the raster, and `Some(None)` on nodata.
    pub fn value(&self, row: i64, col: i64) -> Option<Option<f64>> {
        ((0..self.rows).contains(&row) && (0..self.cols).contains(&col))
            .then(|| self.values[(row * self.cols + col) as usize])
    }

    /// The cells of the join and top-K, for which `coverage` takes every part.
    pub fn selected_unweighted(&self, shape: &Shape) -> Weights {
        self.selected_under(if self.rule == Rule::Coverage { Rule::Touched } else { self.rule }, shape)
    }

    pub fn selected(&self, shape: &Shape) -> Weights {
        self.selected_under(self.rule, shape)
    }

    fn selected_under(&self, rule: Rule, shape: &Shape) -> Weights {
        let t = self.transform;
        let mut weights = selected(shape, rule, |[x, y]| (x * t[1] + y * t[2]).hypot(x * t[4] + y * t[5]));
        weights.retain(|&(row, col), _| self.takes_part(row, col));
        weights
    }

    pub fn valid(&self, weights: &Weights) -> Vec<Cell> {
        let cell = |(&(row, col), &weight)| {
            Some(Cell { row: row as u64, col: col as u64, value: self.value(row, col)??, weight })
        };
        weights.iter().filter_map(cell).filter(|cell| self.takes_part(cell.row as i64, cell.col as i64)).collect()
    }

    /// Between two of the raster's own values, so that its ends are met exactly.
    pub fn random_range(&mut self) -> std::ops::RangeInclusive<f64> {
        let [a, b] = [(); 2].map(|()| self.values[self.random.random_range(0..self.values.len())].unwrap_or(0.0));
        a.min(b)..=a.max(b)
    }
}

/// The weight raster's value over a cell of the values. Its own cells are three times as large.
pub fn coarse_weight(row: u64, col: u64) -> u8 {
    ((row / 3 + col / 3 * 2) % 5 + 1) as u8
}

fn coarse_weights(rows: i64, cols: i64, [x, a, b, y, d, e]: [f64; 6]) -> RasterInput<'static> {
    let rows = (rows as u64).div_ceil(3);
    let cols = (cols as u64).div_ceil(3);
    let spec = RasterSpec::new(rows, cols, CellType::U8).with_transform([x, 3.0 * a, 3.0 * b, y, 3.0 * d, 3.0 * e]);
    let cells: Vec<_> = (0..rows * cols).map(|at| coarse_weight(at / cols * 3, at % cols * 3)).collect();
    RasterInput::array("weights", spec, cells)
}
