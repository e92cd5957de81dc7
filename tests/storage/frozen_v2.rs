//! Stores of format version 2, which every later release must read.

use std::sync::Once;

use k2store::{Attribute, Cells, Feature, Field, FieldType, Layout, Store, StoreBuilder, VectorInput};

use crate::frozen::{FEATURES, check_features};
use crate::{both_modes, crss, frozen_path, samples};

/// Writes them anew first if `K2_RENEW` is `2`.
fn frozen(name: &str) -> std::path::PathBuf {
    static RENEWAL: Once = Once::new();
    RENEWAL.call_once(|| {
        if std::env::var_os("K2_RENEW").is_some_and(|version| version == "2") {
            vectors().replace(true).build(frozen_path("v2/vectors")).unwrap();
            StoreBuilder::new()
                .raster(odd_ground().input(Layout::Blocks))
                .replace(true)
                .build(frozen_path("v2/odd"))
                .unwrap();
            rasters().replace(true).build(frozen_path("v2/rasters")).unwrap();
        }
    });
    frozen_path(&format!("v2/{name}"))
}

fn vectors() -> StoreBuilder<'static> {
    let fields = [FieldType::Float, FieldType::Text, FieldType::Int, FieldType::Bool];
    let narrower = vec![Attribute::Int(3), Attribute::Float(0.5), Attribute::Text(" 12".into())];
    let loose = [Feature::default().with_attributes(narrower)];
    StoreBuilder::new()
        .raster(crss::degrees())
        .vector(samples::vector("shapes", FEATURES))
        .vector(VectorInput::features("loose", fields.map(|kind| Field::new(kind.name(), kind)), loose))
        .vector(samples::vector("empty", 0))
        .vector(samples::codings())
}

fn rasters() -> StoreBuilder<'static> {
    crss::builder()
}

/// Decimals with odd cells among them, wide areas of NaN beside a nodata, and class names.
fn odd_ground() -> samples::Sample {
    let cell = |row, col, noise: u64| match (row, col) {
        (3, 5) | (40, 41) => 1.0 / 3.0,
        (40, 42) => -0.0,
        (259, 269) => f32::NEG_INFINITY,
        (4, 100) => -9999.0,
        (..20, _) => f32::NAN,
        _ => (noise % 900) as f32 / 10.0,
    };
    let mut sample = samples::Sample::new("odd", [260, 270], cell);
    sample.spec.nodata = Some((-9999f32).into());
    sample.spec.classes = [(0.5, "half"), (7.0, "año")].into_iter().collect();
    sample
}

#[test]
fn odd_cells_gaps_and_class_names_come_back() {
    let store = Store::open(frozen("odd")).unwrap();
    store.verify().unwrap();
    let raster = store.raster("odd").unwrap();
    let sample = odd_ground();
    assert_eq!((store.format_version(), raster.spec()), (2, &sample.spec));
    let bits = |cells| match cells {
        Cells::F32(cells) => cells.into_iter().map(f32::to_bits).collect::<Vec<_>>(),
        other => panic!("{:?}", other.cell_type()),
    };
    assert!(bits(raster.read(0..260, 0..270).unwrap().cells) == bits(sample.cells));
    assert_eq!((raster.valid_cells(), raster.min()), (240 * 270 + 1, Some(f32::NEG_INFINITY.into())));
}

#[test]
fn features_come_back_as_they_were_given() {
    for options in both_modes() {
        let store = options.open(frozen("vectors")).unwrap();
        assert_eq!(store.format_version(), 2);
        check_features(&store);
        let mut reader = store.vector("codings").unwrap().reader();
        for (feature, fid) in samples::coded_features().into_iter().zip(0..) {
            assert_eq!(reader.geometry(fid).unwrap(), feature.geometry);
            assert_eq!(reader.attributes(fid).unwrap(), feature.attributes);
        }
    }
}

#[test]
fn a_raster_keeps_its_own_crs() {
    let store = Store::open(frozen("rasters")).unwrap();
    store.verify().unwrap();
    crss::check(&store);
}
