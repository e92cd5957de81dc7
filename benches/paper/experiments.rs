//! The paper's experiments, within a budget of time.

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueEnum;
use k2store::{RasterInput, StoreBuilder, VectorInput};

use crate::dataset::{LayerSet, RasterSet, stem};
use crate::generate::{FEATURES, SHAPES, Terrain, roads, stretched};
use crate::grid::Array;
use crate::methods::Method;
use crate::trial::{Effort, QueryKind, Trial};
use crate::{Result, Results, name_of, or_all, scaling};

const RANGES: usize = 10;
const COLD_RANGES: usize = 4;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Building and querying at ten times the cells and features; opening; circles; threads.
    Scaling,
    /// Few distinct values for k2-acc, and two for linear-quadtree.
    FewValues,
    /// Scenario II: 0 to 3 decimal digits.
    Digits,
    /// Scenario I: a growing raster, warm and cold, with both kinds of range.
    Sizes,
}

#[derive(clap::Args)]
pub struct Experiments {
    /// A raster to mirror to each size [default: generated terrain]
    #[arg(long, value_name = "FILE")]
    raster: Option<PathBuf>,
    /// A layer to stretch over the rasters; may be given again [default: 0.2M and 2.2M generated roads]
    #[arg(long, value_name = "FILE")]
    vector: Vec<PathBuf>,
    /// The parts to run [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// The methods to set beside k2store [default: all]
    #[arg(long, value_delimiter = ',')]
    methods: Vec<Method>,
    /// About how long the whole should take. It sets the time limits; building the data is never cut short
    #[arg(long, default_value_t = 600.0, value_name = "SECONDS", value_parser = crate::seconds)]
    budget: f64,
    /// How often each warm query is run; its best time counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// The side in tiles of Scenario II's raster; the paper's is 4
    #[arg(long, default_value_t = 2, value_name = "TILES", value_parser = clap::value_parser!(u8).range(1..=4))]
    digits_tiles: u8,
    /// Divide every raster's sides by this, and the generated features by its square
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=200))]
    shrink: u64,
    /// Leave out cold starts, which need Linux and `target/` on a disk
    #[arg(long)]
    no_cold: bool,
}

/// One raster, to be tried with every layer.
struct Case {
    part: Part,
    tiles: usize,
    digits: u8,
    warm: &'static [QueryKind],
    cold: &'static [QueryKind],
}

impl Case {
    /// Its share of the time: larger rasters need longer limits.
    fn weight(&self) -> f64 {
        ((1 + self.tiles) * (self.warm.len() + self.cold.len())) as f64
    }

    fn run(
        &self,
        raster: &RasterSet,
        layer: &LayerSet,
        seconds: f64,
        rounds: usize,
        results: &mut Results,
    ) -> Result<()> {
        /// However short the budget, the plain array's query on the largest input has time to end.
        const LEAST_LIMIT: f64 = 1.0;
        // Most methods need far less than their allowance in a top-K, and about all of it in a join.
        let allowance = seconds / (self.warm.len() + self.cold.len()) as f64 / raster.methods.len() as f64 * 1.5;
        let effort = Effort { rounds, ranges: RANGES, limit: (3.0 * allowance).max(LEAST_LIMIT), allowance };
        let name = &name_of(self.part);
        let mut trial = Trial::new(raster, layer);
        self.warm.iter().try_for_each(|&query| results.add(name, trial.run(query, effort)?))?;
        trial.go_cold();
        let effort = Effort { rounds: 1, ranges: COLD_RANGES, limit: 2.0 * effort.limit, allowance };
        self.cold.iter().try_for_each(|&query| results.add(name, trial.run(query, effort)?))
    }
}

/// Shares out what is left of the budget, after what building the remaining rasters is expected to take.
struct Clock {
    start: Instant,
    budget: f64,
    weight_left: f64,
    cells_left: f64,
    /// Seconds of building for each cell, as last seen.
    pace: f64,
}

impl Clock {
    fn share(&mut self, weight: f64) -> f64 {
        let left = self.budget - self.start.elapsed().as_secs_f64() - self.cells_left * self.pace;
        self.weight_left -= weight;
        left.max(0.0) * weight / (self.weight_left + weight)
    }
}

impl Experiments {
    fn has(&self, part: Part) -> bool {
        self.only.is_empty() || self.only.contains(&part)
    }

    fn shape(&self, case: &Case) -> [u64; 2] {
        SHAPES[case.tiles - 1].map(|side| side / self.shrink)
    }

    fn cases(&self) -> Vec<Case> {
        use QueryKind::*;
        let case = |part, tiles, digits, warm| Case { part, tiles, digits, warm, cold: &[] };
        let few_values = [&[JoinClasses], &[JoinBinary]].map(|warm| case(Part::FewValues, 1, 0, &warm[..]));
        let digits = (0..=3).map(|digits| case(Part::Digits, self.digits_tiles.into(), digits, &[Top10, Join]));
        let sizes = (1..=4).map(|tiles| Case {
            cold: if self.no_cold { &[] } else { &[Top10, Join] },
            ..case(Part::Sizes, tiles, 0, &[Top1, Top10, Top100, Join, JoinDrawn])
        });
        few_values.into_iter().chain(digits).chain(sizes).filter(|case| self.has(case.part)).collect()
    }

    fn layers(&self) -> Result<Vec<LayerSet>> {
        let generated = FEATURES.iter().map(|&count| {
            let count = count / self.shrink.pow(2) as usize;
            LayerSet::new(&format!("{count} roads"), VectorInput::features("roads", [], roads(count)), None)
        });
        let from_files = self.vector.iter().map(|path| {
            let store = StoreBuilder::new().vector(VectorInput::file(path)).temporary()?;
            LayerSet::new(&stem(path), VectorInput::features("boxes", [], stretched(store.vector(None)?)?), None)
        });
        if self.vector.is_empty() { generated.collect() } else { from_files.collect() }
    }

    pub fn run(&self, results: &mut Results) -> Result<()> {
        let start = Instant::now();
        let cases = self.cases();
        let pattern = self.raster.as_ref().map(|path| {
            Array::read(StoreBuilder::new().raster(RasterInput::file(path).band(1)).temporary()?.raster(None)?)
        });
        let pattern = pattern.transpose()?;
        let layers = if cases.is_empty() { Vec::new() } else { self.layers()? };
        if self.has(Part::Scaling) {
            scaling::run(self.shrink, results)?;
        }
        let cells = |case: &Case| self.shape(case).iter().product::<u64>() as f64;
        let weight_left = cases.iter().map(Case::weight).sum();
        let cells_left = cases.iter().map(cells).sum();
        let mut clock = Clock { start, budget: self.budget, weight_left, cells_left, pace: 0.0 };
        let methods = &or_all(&self.methods);
        for case in &cases {
            let building = Instant::now();
            let terrain = RasterInput::source("terrain", Terrain::new(self.shape(case), case.digits, pattern.as_ref()));
            let mut name = format!("{0}x{0}", case.tiles);
            if case.part == Part::Digits {
                name += &format!(", to {}", 1.0 / 10f64.powi(case.digits.into()));
            }
            let raster = match case.warm[0].few_values() {
                None => RasterSet::new(&name, terrain, methods)?,
                Some((_, classes)) => {
                    let methods: Vec<_> = methods.iter().copied().filter(|method| method.has_join()).collect();
                    RasterSet::new(&name, terrain, &[])?.classified(classes, &methods)?
                }
            };
            clock.cells_left -= cells(case);
            clock.pace = building.elapsed().as_secs_f64() / cells(case);
            eprintln!("built in {:.1} s, at {:.0} s", building.elapsed().as_secs_f64(), start.elapsed().as_secs_f64());
            for layer in &layers {
                let seconds = clock.share(case.weight() / layers.len() as f64);
                case.run(&raster, layer, seconds, self.rounds.into(), results)?;
            }
        }
        Ok(())
    }
}
