//! The options of a question, combined at random and held against an overlay worked out by brute force.
//!
//! `K2_SEEDS=500` tries more scenes.
#![cfg(feature = "formats")]

mod bent;
mod combined;
mod doubts;
mod measures;
mod naive;
mod numbers;
mod paths;
mod points;
mod scene;
mod seam;
mod trees;
mod turning;

use std::sync::{Arc, Mutex};

use k2store::geo_types::Geometry;
use k2store::{
    CellBlock, Cells, Datum, Feature, Observer, OpenOptions, Question, RasterInput, RasterSpec, Store, StoreBuilder,
    VectorInput, Warning, WarningKind,
};

/// Rows of numbers, with `None` for what is missing or is text.
type Rows = Vec<Vec<Option<f64>>>;

fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("K2_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

fn rows(question: Question) -> Rows {
    let mut rows = Vec::new();
    let number = |datum: &Datum| if let Datum::Number(value) = datum { Some(value.to_f64()) } else { None };
    let keep = |row: k2store::Row| {
        rows.push(row.data.iter().map(number).collect());
        Ok(())
    };
    question.ask().unwrap().rows(keep).unwrap();
    rows
}

/// The statistics of the first feature.
fn stats_of<const N: usize>(question: Question) -> [f64; N] {
    let row = &rows(question)[0][1..];
    row.iter().map(|value| value.unwrap()).collect::<Vec<_>>().try_into().unwrap()
}

fn zonal<'s>(store: &'s Store, stats: &str) -> Question<'s> {
    Question::zonal_by_name(stats.split(' ')).unwrap().store(store).raster(store.raster("values").unwrap())
}

#[track_caller]
fn assert_near(found: f64, wanted: f64, share: f64) {
    assert!((found - wanted).abs() <= share * wanted.abs(), "found {found}, wanted {wanted}");
}

/// A raster of `cols` columns.
fn raster(name: &str, cols: usize, cells: impl Into<Cells>, transform: [f64; 6], crs: &str) -> RasterInput<'static> {
    let cells = cells.into();
    let spec = RasterSpec::new((cells.len() / cols) as u64, cols as u64, cells.cell_type());
    RasterInput::array(name, spec.with_transform(transform).with_crs(crs), CellBlock::new(cells))
}

#[derive(Default)]
struct Warnings(Mutex<Vec<Warning>>);

impl Observer for Warnings {
    fn notice(&self, warning: &Warning) {
        self.0.lock().unwrap().push(warning.clone());
    }
}

impl Warnings {
    /// The texts of those of one kind since the last call.
    fn take(&self, kind: WarningKind) -> Vec<String> {
        let all = std::mem::take(&mut *self.0.lock().unwrap());
        all.iter().filter(|warning| warning.kind == kind).map(Warning::to_string).collect()
    }
}

/// The features are in `crs`.
fn store_of(
    rasters: impl IntoIterator<Item = RasterInput<'static>>,
    shapes: impl IntoIterator<Item = impl Into<Geometry>>,
    crs: &str,
) -> (Store, Arc<Warnings>) {
    let warnings = Arc::new(Warnings::default());
    let features: Vec<_> = shapes.into_iter().map(Feature::new).collect();
    let builder = rasters.into_iter().fold(StoreBuilder::new(), StoreBuilder::raster);
    let builder = builder.vector(VectorInput::features("shapes", [], features).crs(crs));
    (builder.temporary_with(&OpenOptions::new().observer(warnings.clone())).unwrap(), warnings)
}
