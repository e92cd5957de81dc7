//! Stores of format version 1, which every later release must read.

use std::collections::BTreeSet;

use k2store::raw::{View, dump};
use k2store::{Attribute, Layout, Stat, Store, StoreBuilder, Value, Zonal};
use serde_json::Value as Json;

use crate::samples::{self, Sample};
use crate::{TestStore, both_modes, bytes, frozen_path};

const LAYOUTS: [Layout; 2] = [Layout::Blocks, Layout::Paper];
pub const FEATURES: u64 = 320;
const TRANSFORM: [f64; 6] = [-3.5, 0.25, 0.01, 52.0, 0.02, -0.25];

fn frozen(name: &str) -> std::path::PathBuf {
    frozen_path(&format!("v1/{name}"))
}

fn bits(value: Value) -> (u64, String) {
    match value {
        Value::Float32(cell) => (cell.to_bits().into(), String::new()),
        Value::Float64(cell) => (cell.to_bits(), String::new()),
        whole => (0, whole.to_string()),
    }
}

pub fn check_raster(store: &Store, Sample { name, spec, cells }: &Sample) {
    let raster = store.raster(*name).unwrap();
    assert_eq!(raster.spec(), spec);
    let (block, mut values) = (raster.read(0..spec.rows, 0..spec.cols).unwrap(), Vec::new());
    for (at, is_valid) in block.valid.unwrap().into_iter().enumerate() {
        let cell = cells.get(at).unwrap();
        assert_eq!(bits(block.cells.get(at).unwrap()), bits(cell), "{name}, cell {at}");
        assert_eq!(is_valid, Some(cell) != spec.nodata && !cell.to_f64().is_nan(), "{name}, cell {at}");
        values.extend(is_valid.then(|| cell.to_f64() * spec.scale + spec.offset));
    }

    // These come from the nodes' totals.
    let (count, sum) = (values.len() as f64, values.iter().sum::<f64>());
    let variance = values.iter().map(|value| (value - sum / count).powi(2)).sum::<f64>() / count;
    let check = |zone: k2store::Zone| {
        for (found, expected) in zone.values.iter().zip([count, sum, variance]).filter(|pair| !pair.1.is_nan()) {
            let found = found.unwrap().to_f64();
            assert!(found == expected || (found / expected - 1.0).abs() < 1e-6, "{name}: {found} for {expected}");
        }
        Ok(())
    };
    store.query().raster(raster).zonal(&Zonal::new([Stat::Count, Stat::Sum, Stat::Variance]), check).unwrap();
}

#[test]
fn rasters_come_back_bit_for_bit() {
    for (layout, options) in LAYOUTS.into_iter().zip(both_modes()) {
        let store = options.open(frozen(layout.name())).unwrap();
        store.verify().unwrap();
        assert_eq!(store.format_version(), 1);
        assert!(store.rasters().all(|raster| raster.layout() == layout));
        samples::rasters().iter().for_each(|sample| check_raster(&store, sample));
    }
}

#[test]
fn features_come_back_as_they_were_given() {
    let store = Store::open(frozen("vectors")).unwrap();
    assert_eq!((store.crs(), store.raster(None).unwrap().spec().transform), (Some("EPSG:4326"), TRANSFORM));
    check_features(&store);
}

#[test]
fn a_change_keeps_the_old_layers_and_undoing_it_the_old_version() {
    let file = TestStore::copy_of_frozen("v1/vectors");
    let before = file.read();
    StoreBuilder::new().vector(samples::vector("more", 20)).update(&file.path).unwrap();
    assert_eq!(file.open().format_version(), 2);
    assert!(bytes::Parts::of(&file.read()).sections.starts_with(&bytes::Parts::of(&before).sections));
    check_features(&file.open());
    StoreBuilder::new().remove("more").update(&file.path).unwrap();
    assert!(file.read() == before);
}

pub fn check_features(store: &Store) {
    store.verify().unwrap();
    let shapes = store.vector("shapes").unwrap();
    assert_eq!((shapes.len(), shapes.fields()), (FEATURES, &samples::fields()[..]));
    for (feature, fid) in samples::features(FEATURES).into_iter().zip(0..) {
        assert_eq!(shapes.reader().geometry(fid).unwrap(), feature.geometry);
        assert_eq!(shapes.reader().attributes(fid).unwrap(), feature.attributes);
    }
    let conformed = [Attribute::Float(3.0), Attribute::Text("0.5".into()), Attribute::Int(12), Attribute::Null];
    assert_eq!(store.vector("loose").unwrap().reader().attributes(0).unwrap(), conformed);
    assert!(store.vector("empty").unwrap().is_empty());
}

fn shown(name: &str, layer: Option<&str>, view: View) -> Json {
    serde_json::from_str(&dump(&frozen(name), layer, &view).unwrap().report.to_json()).unwrap()
}

/// The distinct values at the end of a path of keys, through any lists on the way.
pub fn all(json: &Json, path: &[&str]) -> BTreeSet<String> {
    match (json, path) {
        (Json::Array(items), [_, ..]) => items.iter().flat_map(|item| all(item, path)).collect(),
        (_, [key, rest @ ..]) => all(&json[key], rest),
        (Json::Array(items), []) => [format!("{} long", items.len())].into(),
        (_, []) => [json.as_str().map_or_else(|| json.to_string(), String::from)].into(),
    }
}

#[test]
fn the_frozen_stores_use_every_part_of_the_format() {
    let has = |json: &Json, path: &[&str], wanted: &str| {
        let found = all(json, path);
        wanted.split('|').for_each(|item| assert!(found.contains(item), "no {item} among {found:?}"));
    };
    let [blocks, paper, vectors] = ["blocks", "paper", "vectors"].map(|name| shown(name, None, View::Overview));
    let filled = blocks["sections"].as_array().unwrap().iter().chain(vectors["sections"].as_array().unwrap());
    let filled = filled.filter(|section| section["bytes"] != 0).cloned().collect();
    has(
        &filled,
        &["kind"],
        "bitmap|rank|dacs|totals|leaf-index|leaves|exceptions|rtree|feature-index|geometry|attributes",
    );
    has(&blocks, &["rasters", "leaf_codecs", "codec"], "offsets|predicted|sparse|palette|runs|changes");
    for layout in [&blocks, &paper] {
        has(layout, &["rasters", "keys"], "integers|decimals, to 1e-0|decimals, to 1e-2|float32 bits|float64 bits");
        has(layout, &["rasters", "levels", "k"], "2|4");
    }
    has(&paper, &["rasters", "levels", "max_dac_widths"], "1 long|2 long|3 long");
    let vocabularies = paper["rasters"].as_array().unwrap().iter().map(|raster| &raster["vocabulary"]);
    assert!(vocabularies.into_iter().any(|known| known["words"] != 0 && known["coded_blocks"] != known["blocks"]));
    has(&vectors, &["vectors", "rtree_levels"], "0 long|3 long");
    for (name, planes) in [("classes", 1), ("two_planes", 2), ("three_planes", 3), ("four_planes", 4)] {
        let leaf = shown("blocks", Some(name), View::Node { row: 0, col: 0, side: 16 });
        has(&leaf, &["codecs"], &format!("{planes} long"));
    }
    let types: BTreeSet<_> = samples::rasters().iter().map(|sample| sample.spec.cell_type.name()).collect();
    assert_eq!(types.len(), 10);
}

#[test]
fn the_checksums_are_those_of_the_specification() {
    let file = std::fs::read(frozen("blocks")).unwrap();
    assert!(bytes::Parts::of(&file).sealed() == file);
}
