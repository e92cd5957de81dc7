//! How the engine's own costs grow: with the cells, the features, a zone's radius and the threads.

use std::f64::consts::TAU;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use k2store::geo_types::Polygon;
use k2store::raw::peak_memory_bytes;
use k2store::{Feature, Query, RasterInput, Stat, Store, StoreBuilder, Value, VectorInput, Zonal};
use rand::RngExt;
use serde_json::json;

use crate::dataset::scratch;
use crate::generate::{EXTENT, FEATURES, SHAPES, Terrain, roads, seeded};
use crate::worker::{this_program, timed};
use crate::{Result, Results};

const CIRCLES: usize = 100;
const CIRCLE_ROUNDS: usize = 15;
const BUILD_ROUNDS: usize = 3;

/// Builds a store of terrain, or else of roads, and prints its own time and memory.
#[derive(clap::Args)]
pub struct Build {
    store: PathBuf,
    /// Rows and columns, or the number of roads
    sizes: Vec<u64>,
}

impl Build {
    pub fn run(&self) -> Result<()> {
        let builder = match self.sizes[..] {
            [rows, cols] => {
                StoreBuilder::new().raster(RasterInput::source("terrain", Terrain::new([rows, cols], 0, None)))
            }
            [count] => StoreBuilder::new().vector(VectorInput::features("roads", [], roads(count as usize))),
            _ => return Err("give rows and columns, or a number of roads".into()),
        };
        let (seconds, ()) = timed(|| Ok(builder.replace(true).build(&self.store)?))?;
        println!("{}", json!([seconds, peak_memory_bytes()]));
        Ok(())
    }
}

fn best_of<T>(runs: usize, mut work: impl FnMut() -> Result<T>) -> Result<f64> {
    (0..runs).try_fold(f64::INFINITY, |best, _| Ok(best.min(timed(&mut work)?.0)))
}

fn sum_of_means(query: &Query) -> Result<f64> {
    let mut sum = 0.0;
    query.zonal(&Zonal::new([Stat::Mean]), |zone| {
        sum += zone.values[0].map_or(0.0, Value::to_f64);
        Ok(())
    })?;
    Ok(sum)
}

pub fn run(shrink: u64, results: &mut Results) -> Result<()> {
    let folder = scratch()?;
    let shape = SHAPES[0].map(|side| side / shrink);
    let larger = shape.map(|side| (side as f64 * 10f64.sqrt()).round() as u64);
    let features = FEATURES[1] as u64 / shrink.pow(2);
    let mut build = |sizes: &[u64]| build(folder.path(), sizes, results);
    let rasters = [build(&shape)?, build(&larger)?];
    let layers = [build(&[features / 10])?, build(&[features])?];
    for (raster, layer) in [(0, 0), (1, 0), (0, 1), (1, 1)] {
        queries(&rasters[raster], &layers[layer], results)?;
    }
    circles(&rasters[1], results)
}

/// In a process of its own, for the sake of its peak memory.
fn build(folder: &Path, sizes: &[u64], results: &mut Results) -> Result<Store> {
    let what = if sizes.len() == 2 { "cells" } else { "features" };
    let size = sizes.iter().product::<u64>();
    let path = folder.join(format!("{size}-{what}.k2"));
    let mut seconds = f64::INFINITY;
    let mut peak_bytes = 0;
    for _ in 0..BUILD_ROUNDS {
        let mut command = this_program("build")?;
        let output = command.arg(&path).args(sizes.iter().map(u64::to_string)).stderr(Stdio::inherit()).output()?;
        let run: (f64, u64) = serde_json::from_slice(&output.stdout).map_err(|_| "a build failed; see above")?;
        seconds = seconds.min(run.0);
        peak_bytes = peak_bytes.max(run.1);
    }
    let opening = best_of(200, || Ok(Store::open(&path)?))?;
    let bytes = path.metadata()?.len();
    eprintln!(
        "{size} {what}: built in {seconds:.2} s and {} MB, opened in {:.1} us",
        peak_bytes / 1_000_000,
        opening * 1e6
    );
    let row = json!({"query": "build", what: size, "seconds": seconds, "peak_bytes": peak_bytes, "bytes": bytes, "open_seconds": opening});
    results.add("build", vec![row])?;
    Ok(Store::open(&path)?)
}

/// The queries as users run them, on exact geometry.
fn queries(store: &Store, layer: &Store, results: &mut Results) -> Result<()> {
    let raster = store.raster(None)?;
    let layer = layer.vector(None)?;
    let query = store.query().vector(layer).threads(1);
    let mean = raster.mean().unwrap_or(0.0);
    let times = [
        ("filter", best_of(3, || Ok(query.filter(mean..)?))?),
        ("join", best_of(2, || Ok(query.join(mean..)?))?),
        ("top10", best_of(20, || Ok(query.highest(10)?))?),
        ("mean", best_of(2, || sum_of_means(&query))?),
    ];
    let cells = raster.valid_cells();
    let features = layer.len();
    eprintln!("{cells} cells, {features} features: {times:.5?}");
    let row = |(name, seconds)| json!({"query": name, "cells": cells, "features": features, "seconds": seconds});
    results.add("growth", times.map(row).into())
}

/// The zonal mean of circles whose radius doubles, up to the largest that fits, on one thread and on two.
fn circles(store: &Store, results: &mut Results) -> Result<()> {
    const VERTICES: usize = 64;
    let spec = store.raster(None)?.spec();
    for radius in (3..).map(|doublings| 1u64 << doublings).take_while(|radius| 2 * radius < spec.rows) {
        // More of the small ones, so that starting threads is no large part of the time.
        let count = CIRCLES.max((spec.rows * 8 / radius) as usize);
        let mut random = seeded();
        let reach = [spec.transform[1], -spec.transform[5]].map(|cell| cell * radius as f64);
        let circles = (0..count).map(|_| {
            let [x, y] = [0, 1].map(|axis| random.random_range(reach[axis]..EXTENT[axis] - reach[axis]));
            let angles = (0..VERTICES).map(|vertex| TAU * vertex as f64 / VERTICES as f64);
            let ring = angles.map(|angle| (x + reach[0] * angle.cos(), y + reach[1] * angle.sin()));
            Feature::new(Polygon::new(ring.collect(), Vec::new()))
        });
        let layer = StoreBuilder::new().vector(VectorInput::features("circles", [], circles)).temporary()?;
        let query = store.query().vector(layer.vector(None)?);
        let mut best = [f64::INFINITY; 2];
        let mut gains = Vec::new();
        for _ in 0..CIRCLE_ROUNDS {
            let one = timed(|| sum_of_means(&query.clone().threads(1)))?;
            let two = timed(|| sum_of_means(&query.clone().threads(2)))?;
            if one.1 != two.1 {
                return Err(format!("one thread and two differ on circles of radius {radius}").into());
            }
            best = [best[0].min(one.0 / count as f64), best[1].min(two.0 / count as f64)];
            gains.push(one.0 / two.0);
        }
        // A machine's speed drifts, so each gain is of two runs that follow each other.
        gains.sort_by(f64::total_cmp);
        let gain = gains[CIRCLE_ROUNDS / 2];
        eprintln!("radius {radius}: {:.1} us a circle, {gain:.2}x on two threads", best[0] * 1e6);
        let row = |threads: usize| json!({"query": "mean", "radius": radius, "threads": threads, "circles": count, "gain": gain, "seconds": best[threads - 1]});
        results.add("circles", vec![row(1), row(2)])?;
    }
    Ok(())
}
