//! Rasters in several CRSs in one store.

use k2store::geo_types::point;
use k2store::{AreaUnit, CellType, Feature, RasterInput, RasterSpec, Stat, Store, StoreBuilder, Value};
use k2store::{VectorInput, Zonal};

use crate::TestStore;

/// Cells of one degree, from 10 E and 61 N, numbered from 0.
pub fn degrees() -> RasterInput<'static> {
    let spec = RasterSpec::new(2, 10, CellType::U8).with_transform([10.0, 1.0, 0.0, 61.0, 0.0, -1.0]);
    RasterInput::array("degrees", spec.with_crs("EPSG:4326"), (0..20u8).collect::<Vec<_>>())
}

/// Cells of 100 km in UTM zone 33, numbered from 100. 15 E, 60 N is at 500000, 6651411.
fn metres() -> RasterInput<'static> {
    let spec = RasterSpec::new(2, 3, CellType::U8).with_transform([350e3, 100e3, 0.0, 6750e3, 0.0, -100e3]);
    RasterInput::array("metres", spec.with_crs("EPSG:32633"), (100..106u8).collect::<Vec<_>>())
}

fn towns() -> VectorInput<'static> {
    let places = [Feature::default(), Feature::new(point!(x: 15.1, y: 60.5)), Feature::new(point!(x: 16.9, y: 59.5))];
    VectorInput::features("towns", [], places)
}

pub fn builder() -> StoreBuilder<'static> {
    StoreBuilder::new().raster(degrees()).raster(metres()).vector(towns())
}

fn ranking(store: &Store, raster: &str) -> Vec<(u64, Value)> {
    let ranked = store.query().raster(store.raster(raster).unwrap()).highest(9).unwrap();
    ranked.iter().map(|ranked| (ranked.fid, ranked.value)).collect()
}

pub fn check(store: &Store) {
    assert_eq!((store.format_version(), store.crs()), (2, Some("EPSG:4326")));
    assert_eq!(ranking(store, "degrees"), [(2, Value::Int(16)), (1, Value::Int(5))]);
    assert_eq!(ranking(store, "metres"), [(2, Value::Int(105)), (1, Value::Int(101))]);

    let query = store.query().raster(store.raster("metres").unwrap());
    assert_eq!(query.join(..=101).unwrap().iter().map(|found| found.fid).collect::<Vec<_>>(), [1]);
    let mut areas = Vec::new();
    let keep = |zone: k2store::Zone| {
        areas.extend(zone.values[0].map(Value::to_f64));
        Ok(())
    };
    query.zonal(&Zonal::new([Stat::Count]).area(AreaUnit::SquareKilometres), keep).unwrap();
    assert_eq!(areas, [0.0, 1e4, 1e4]);
}

#[test]
fn features_are_carried_to_each_raster() {
    check(&TestStore::new(builder()).open());
}

#[test]
fn only_a_second_crs_makes_rasters_version_2() {
    let file = TestStore::new(StoreBuilder::new().raster(degrees()));
    assert_eq!(file.open().format_version(), 1);
    StoreBuilder::new().raster(metres()).update(&file.path).unwrap();
    assert_eq!((file.open().format_version(), file.open().crs()), (2, Some("EPSG:4326")));
    StoreBuilder::new().remove("degrees").update(&file.path).unwrap();
    assert!(file.read() == TestStore::new(StoreBuilder::new().raster(metres())).read());
}

#[test]
fn features_stay_as_they_are_when_the_first_raster_goes() {
    let file = TestStore::new(builder());
    StoreBuilder::new().remove("degrees").update(&file.path).unwrap();
    let store = file.open();
    assert_eq!(store.vector(None).unwrap().bounds(), Some([15.1, 59.5, 16.9, 60.5]));
    assert_eq!(ranking(&store, "metres"), [(2, Value::Int(105)), (1, Value::Int(101))]);
}
