//! The centres of a curvilinear grid, with a guess at each that is missing beside a known one, or lies just off the grid.

use std::collections::HashMap;

use crate::model::bend::{Chart, NO_PLACE};
use crate::model::shape::Vertex;

/// A row and a column, or a step from one cell to another.
pub(super) type Cell = (i64, i64);

const DIRECT: [Cell; 4] = [(0, 1), (1, 0), (0, -1), (-1, 0)];
const DIAGONAL: [Cell; 4] = [(1, 1), (1, -1), (-1, 1), (-1, -1)];
/// A cell with no neighbour takes its size from two cells that are neighbours, at most this many cells away.
const FARTHEST_MODEL: i64 = 48;
/// A guess off the grid that lands within this share of a step from a centre on its other side has found a seam.
const SEAM_REACH: f64 = 0.3;

pub(super) struct Centres {
    pub rows: i64,
    pub cols: i64,
    /// Row by row.
    pub known: Vec<Vertex>,
    guessed: HashMap<Cell, Option<Vertex>>,
}

impl Centres {
    pub fn new(known: Vec<Vertex>, [rows, cols]: [i64; 2]) -> Self {
        let mut centres = Self { rows, cols, known, guessed: HashMap::new() };
        // Models that skip the land write one value, such as 0 or -1, for all of it, and name it nowhere.
        let is_repeated = |&cell: &Cell| {
            let own = centres.known(cell);
            own.is_some() && DIRECT.iter().any(|&step| centres.known(moved(cell, step)) == own)
        };
        for (row, col) in Vec::from_iter(centres.cells().filter(is_repeated)) {
            centres.known[(row * cols + col) as usize] = NO_PLACE;
        }
        let mut guessed = HashMap::new();
        for cell in centres.cells().filter(|&cell| centres.known(cell).is_some()) {
            for step in DIRECT.into_iter().chain(DIAGONAL).filter(|&step| centres.known(moved(cell, step)).is_none()) {
                guessed.entry(moved(cell, step)).or_insert_with_key(|&missing| centres.guess(missing));
            }
        }
        Self { guessed, ..centres }
    }

    /// Row by row.
    pub fn cells(&self) -> impl Iterator<Item = Cell> + use<> {
        let cols = self.cols;
        (0..self.rows).flat_map(move |row| (0..cols).map(move |col| (row, col)))
    }

    #[inline]
    pub fn known(&self, (row, col): Cell) -> Option<Vertex> {
        let is_on_grid = (0..self.rows).contains(&row) && (0..self.cols).contains(&col);
        is_on_grid.then(|| self.known[(row * self.cols + col) as usize]).filter(|centre| !centre[0].is_nan())
    }

    /// A known centre, or a guess.
    #[inline]
    pub fn at(&self, cell: Cell) -> Option<Vertex> {
        self.known(cell).or_else(|| *self.guessed.get(&cell)?)
    }

    /// The mean of where the rows and columns of its known neighbours lead.
    fn guess(&self, missing: Cell) -> Option<Vertex> {
        let from = |steps: [Cell; 4]| -> Vec<(Vertex, Vertex)> {
            let lead = |(down, across): Cell| {
                let cell = moved(missing, (-down, -across));
                let centre = self.known(cell)?;
                let chart = Chart::on_sphere(centre);
                let [a, b] = [self.step(cell, (down, 0), &chart)?, self.step(cell, (0, across), &chart)?];
                Some((centre, chart.point([a[0] + b[0], a[1] + b[1]])))
            };
            steps.into_iter().filter_map(lead).collect()
        };
        let leads = Some(from(DIRECT)).filter(|leads| !leads.is_empty()).unwrap_or_else(|| from(DIAGONAL));
        let chart = Chart::on_sphere(leads.first()?.0);
        let mean =
            [0, 1].map(|axis| leads.iter().map(|lead| chart.offset(lead.1)[axis]).sum::<f64>() / leads.len() as f64);
        let is_there = |&centre: &Vertex| {
            let [x, y] = chart.offset(centre);
            (x - mean[0]).hypot(y - mean[1]) <= SEAM_REACH * mean[0].hypot(mean[1])
        };
        let [lon, lat] = chart.point(mean);
        let across_seam = self.across_seams(missing).into_iter().filter_map(|cell| self.known(cell)).find(is_there);
        across_seam.or(Some([lon, lat.clamp(-90.0, 90.0)]))
    }

    /// The cells that one just off the grid would be if the grid went round, or were folded along that edge.
    fn across_seams(&self, (row, col): Cell) -> [Cell; 2] {
        let folded = match (0..self.rows).contains(&row) {
            true => (self.rows - 1 - row, if (0..self.cols).contains(&col) { -1 } else { col.clamp(0, self.cols - 1) }),
            false => (row.clamp(0, self.rows - 1), (self.cols - 1 - col).rem_euclid(self.cols)),
        };
        [(row.rem_euclid(self.rows), col.rem_euclid(self.cols)), folded]
    }

    /// How far one step along a row or a column goes from a cell, by the nearest two known centres that are such a step apart.
    fn step(&self, cell: Cell, step: Cell, chart: &Chart) -> Option<Vertex> {
        if step == (0, 0) {
            return Some([0.0; 2]);
        }
        let between = |first: Cell| {
            let [from, to] = [self.known(first)?, self.known(moved(first, step))?].map(|centre| chart.offset(centre));
            Some([to[0] - from[0], to[1] - from[1]])
        };
        let ring =
            |far: i64| (-far..far).flat_map(move |along| [(-far, along), (along, far), (far, -along), (-along, -far)]);
        let others = (1..=FARTHEST_MODEL).flat_map(ring);
        [(0, 0), (-step.0, -step.1)].into_iter().chain(others).find_map(|away| between(moved(cell, away)))
    }
}

#[inline]
pub(super) fn moved((row, col): Cell, (down, across): Cell) -> Cell {
    (row + down, col + across)
}
