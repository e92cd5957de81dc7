//! Stores of uneven and curvilinear grids.

use k2store::{CfArray, CfVariable, ErrorKind, GridKind, RasterInput, StoreBuilder, Value};

use crate::{TestStore, both_modes, frozen_path};

/// Three rows of four cells on these days. The cells count up from the first day's number.
fn mesh(name: &str, days: &[f64], slant: f32) -> RasterInput<'static> {
    let plane = [("j", 3), ("i", 4)];
    let steps = ("time", days.len() as u64);
    let cells = Vec::from_iter((0..12 * days.len() as i16).map(|cell| cell + days[0] as i16));
    let time = CfVariable::new("time", [steps]).with_text("units", "days since 2020-01-01").with_values(days.to_vec());
    let mut array = CfArray::new(CfVariable::new(name, [steps].into_iter().chain(plane)).with_values(cells)).with(time);
    for (axis, (own, units)) in [("lon", "degrees_east"), ("lat", "degrees_north")].into_iter().enumerate() {
        let at = |cell: u8, [across, up]: [f32; 2]| {
            let (col, row) = (f32::from(cell % 4) + across, f32::from(cell / 4) + up);
            [178.0 + col + slant * row, 10.0 + row + col * col / 16.0][axis]
        };
        // The first cell has no place, and the last is smaller than its neighbours make it.
        let centres = Vec::from_iter((0..12).map(|cell| if cell == 0 { f32::NAN } else { at(cell, [0.5; 2]) }));
        let corners = |cell: u8| {
            [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [if cell == 11 { 0.25 } else { 0.0 }, 1.0]].map(|to| at(cell, to))
        };
        let bounds = format!("{own}_bounds");
        array = array.with(
            CfVariable::new(own, plane).with_text("units", units).with_text("bounds", &bounds).with_values(centres),
        );
        let corners = Vec::from_iter((0..12).flat_map(corners));
        array = array.with(CfVariable::new(bounds, plane.into_iter().chain([("corner", 4)])).with_values(corners));
    }
    RasterInput::cf(array)
}

fn axes(name: &str, [x_units, y_units]: [&str; 2]) -> RasterInput<'static> {
    let cells = CfVariable::new(name, [("y", 3), ("x", 4)]).with_values(Vec::from_iter(0..12u8));
    let x = CfVariable::new("x", [("x", 4)]).with_text("units", x_units).with_values(vec![1.0, 2.0, 4.0, 8.5]);
    let y = CfVariable::new("y", [("y", 3)]).with_text("units", y_units).with_values(vec![50.0, 49.9, 47.0]);
    RasterInput::cf(CfArray::new(cells).with(x).with(y))
}

#[test]
fn every_form_of_grid_comes_back() {
    // `K2_RENEW=3` writes it anew.
    let path = frozen_path("v3/bent");
    let builder = || {
        let rasters = [
            mesh("days", &[0.0, 1.0], 0.5),
            mesh("day", &[7.0], 0.5),
            axes("degrees", ["degrees_east", "degrees_north"]),
        ];
        rasters
            .into_iter()
            .fold(StoreBuilder::new(), StoreBuilder::raster)
            .raster(axes("metres", ["m"; 2]).crs("EPSG:32633"))
    };
    if std::env::var_os("K2_RENEW").is_some_and(|version| version == "3") {
        builder().replace(true).build(&path).unwrap();
    }
    let fresh = TestStore::new(builder());
    for (options, path) in both_modes().iter().flat_map(|options| [(options, &path), (options, &fresh.path)]) {
        let store = options.open(path).unwrap();
        store.verify().unwrap();
        assert_eq!(store.format_version(), 3);
        let read = |name: &str, x, y| {
            let raster = store.raster(name).unwrap();
            (raster.spec().grid_kind(), raster.value_at(x, y).unwrap().map(Value::to_f64))
        };
        assert_eq!(read("days.2", -178.75, 11.9), (GridKind::Curvilinear, Some(18.0)));
        assert_eq!(read("day", 181.25, 11.9), (GridKind::Curvilinear, Some(13.0)));
        assert_eq!(read("day", 178.75, 10.5), (GridKind::Curvilinear, None));
        assert_eq!(read("degrees", 366.0, 48.5), (GridKind::Uneven, Some(6.0)));
        assert_eq!(read("metres", 6.5, 48.4), (GridKind::Uneven, Some(11.0)));
        assert_eq!(read("metres", 366.0, 48.5), (GridKind::Uneven, None));
    }
}

#[test]
fn only_steps_on_the_same_cells_are_appended() {
    let file = TestStore::new(StoreBuilder::new().raster(mesh("days", &[0.0], 0.5)));
    let append = |days, slant| StoreBuilder::new().raster(mesh("days", days, slant)).append(true).update(&file.path);
    append(&[1.0, 2.0], 0.5).unwrap();
    let refusal = append(&[3.0], 0.4).unwrap_err();
    assert!(
        matches!(refusal.kind(), ErrorKind::Input { .. }) && refusal.to_string().contains("curvilinear"),
        "{refusal}"
    );
    StoreBuilder::new().remove("days.2").update(&file.path).unwrap();
    let store = file.open();
    store.verify().unwrap();
    assert_eq!(store.raster("days.3").unwrap().value_at(181.25, 11.9).unwrap(), Some(Value::Int(19)));
}

/// A store with a mesh, axes and features, for damage.
pub fn with_features() -> StoreBuilder<'static> {
    let rasters = [axes("degrees", ["degrees_east", "degrees_north"]), mesh("day", &[7.0], 0.5)];
    rasters.into_iter().fold(StoreBuilder::new(), StoreBuilder::raster).vector(crate::samples::vector("shapes", 8))
}
