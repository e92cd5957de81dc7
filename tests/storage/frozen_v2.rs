//! Stores of format version 2, which every later release must read.

use std::sync::Once;

use k2store::{Attribute, Feature, Field, FieldType, Store, StoreBuilder, VectorInput};

use crate::frozen::{FEATURES, check_features};
use crate::{both_modes, crss, frozen_path, samples};

/// Writes them anew first if `K2_RENEW` is set.
fn frozen(name: &str) -> std::path::PathBuf {
    static RENEWAL: Once = Once::new();
    RENEWAL.call_once(|| {
        if std::env::var_os("K2_RENEW").is_some() {
            vectors().replace(true).build(frozen_path("v2/vectors")).unwrap();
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
