//! What vector layers take.

use k2store::geo_types::{LineString, Point};
use k2store::{Attribute, Feature, Field, FieldType, StoreBuilder, VectorInput};

use crate::samples::noise;

const FEATURES: u64 = 20_000;

/// Checks on the way that nothing is lost.
fn bytes_per_feature(fields: &[Field], feature: impl Fn(u64) -> Feature) -> u64 {
    let input = VectorInput::features("layer", fields.to_vec(), (0..FEATURES).map(&feature));
    let store = StoreBuilder::new().vector(input).temporary().unwrap();
    let layer = store.vector(None).unwrap();
    let mut reader = layer.reader();
    for fid in 0..FEATURES {
        assert_eq!(reader.geometry(fid).unwrap(), feature(fid).geometry);
        assert_eq!(reader.attributes(fid).unwrap(), feature(fid).attributes);
    }
    layer.bytes().div_ceil(FEATURES)
}

fn scattered(fid: u64, divisor: f64) -> [f64; 2] {
    [noise(fid), noise(!fid)].map(|noise| (40_000_000 + noise % 5_000_000) as f64 / divisor)
}

#[test]
fn a_point_takes_little_more_than_its_digits() {
    assert!(bytes_per_feature(&[], |fid| Feature::new(Point::from(scattered(fid, 1e6)))) <= 14);
    assert!(bytes_per_feature(&[], |fid| Feature::new(Point::from(scattered(fid, 999_983.0)))) <= 21);
}

#[test]
fn a_few_odd_features_do_not_cost_the_others() {
    let feature = |fid: u64| match fid % 5000 {
        0 => Feature::new(Point::new(1.0 / 3.0, -1e90)),
        1 => Feature::new(LineString::from(vec![scattered(fid, 1e6), scattered(fid + 1, 7.0)])),
        _ => Feature::new(Point::from(scattered(fid, 1e6))),
    };
    assert!(bytes_per_feature(&[], feature) <= 14);
}

#[test]
fn codes_classes_and_years_take_a_few_bytes() {
    let fields = [("code", FieldType::Text), ("class", FieldType::Text), ("year", FieldType::Int)];
    let feature = |fid: u64| {
        let class = ["broadleaved woodland", "improved grassland", "arable"][noise(fid) as usize % 3];
        let year = 1990 + (noise(!fid) % 30) as i64;
        let code = format!("E{:08}", 62_387 + fid);
        Feature::default().with_attributes(vec![
            Attribute::Text(code),
            Attribute::Text(class.into()),
            Attribute::Int(year),
        ])
    };
    assert!(bytes_per_feature(&fields.map(|(name, kind)| Field::new(name, kind)), feature) <= 8);
}
