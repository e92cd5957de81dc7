//! Rasters and series whose tiles lie on several grids: the frozen store, and changes to it.

use std::path::{Path, PathBuf};

use k2store::{RasterInput, Store, StoreBuilder};

use crate::{TestStore, both_modes, frozen_path};

/// Four cells of 1 m from x = 0, of which the last is missing; or two of 2 m from x = 2.
fn put_tile(folder: &Path, name: &str, is_fine: bool, value: i32) {
    let (cols, x, size, row) =
        if is_fine { (4, 0, 1, format!("{value} {value} {value} -1")) } else { (2, 2, 2, format!("{value} {value}")) };
    let text = format!("ncols {cols}\nnrows 1\nxllcorner {x}\nyllcorner 0\ncellsize {size}\nnodata_value -1\n{row}\n");
    std::fs::write(folder.join(name).with_extension("asc"), text).unwrap();
}

fn rain(folder: &Path, tiles: &[(&str, bool, i32)]) -> RasterInput<'static> {
    let folder = tempfile::tempdir_in(folder).unwrap().keep();
    for &(day, is_fine, value) in tiles {
        put_tile(&folder, &format!("{}_2020-06-{day}", if is_fine { "west" } else { "east" }), is_fine, value);
    }
    RasterInput::file(folder.join("*.asc")).name("rain").dates("%Y-%m-%d")
}

/// Writes it anew first if `K2_RENEW` is `3`.
fn frozen() -> PathBuf {
    let path = frozen_path("v3/mixed");
    if std::env::var_os("K2_RENEW").is_some_and(|version| version == "3") {
        let folder = tempfile::tempdir().unwrap();
        put_tile(folder.path(), "west", true, 10);
        put_tile(folder.path(), "east", false, 20);
        let height = RasterInput::file(folder.path().join("*.asc")).name("height");
        let rain = rain(folder.path(), &[("01", true, 1), ("01", false, 2), ("02", true, 3)]);
        StoreBuilder::new().raster(height).raster(rain).replace(true).build(&path).unwrap();
    }
    path
}

/// The valid cells of each step of each grid.
fn valid_cells(store: &Store) -> Vec<Vec<u64>> {
    let of_grid = |name: &String| {
        let series = store.series(&**name).unwrap();
        Vec::from_iter((0..series.steps()).map(|step| series.step(step).unwrap().valid_cells()))
    };
    store.grids_of("rain").iter().map(of_grid).collect()
}

#[test]
fn the_frozen_store_keeps_a_layer_for_each_grid() {
    let path = frozen();
    for options in both_modes() {
        let store = options.open(&path).unwrap();
        store.verify().unwrap();
        assert_eq!(store.format_version(), 3);
        assert_eq!(store.grids_of("height"), ["height@1", "height@2"]);
        assert_eq!(store.grids_of("rain.2"), ["rain@1.2", "rain@2.2"]);
        assert_eq!(valid_cells(&store), [[3, 3], [2, 0]]);
        assert_eq!(store.raster("height@2").unwrap().spec().transform, [2.0, 2.0, 0.0, 2.0, 0.0, -2.0]);
        let refusal = store.raster("height").unwrap_err().to_string();
        assert!(refusal.contains("the tiles of \"height\" lie on 2"), "{refusal}");
    }
}

#[test]
fn all_the_grids_gain_and_lose_steps_together() {
    let file = TestStore::copy_of_frozen("v3/mixed");
    let append = |tiles| StoreBuilder::new().raster(rain(file.folder.path(), tiles)).append(true).update(&file.path);
    append(&[("03", false, 4)]).unwrap();
    append(&[("04", false, 5), ("04", true, 6)]).unwrap();
    assert_eq!(valid_cells(&file.open()), [[3, 3, 0, 3], [2, 0, 2, 2]]);
    StoreBuilder::new().remove("rain.2").update(&file.path).unwrap();
    assert_eq!(valid_cells(&file.open()), [[3, 0, 3], [2, 2, 2]]);
    file.open().verify().unwrap();
}

#[test]
fn a_name_stands_for_all_the_grids() {
    let file = TestStore::copy_of_frozen("v3/mixed");
    put_tile(file.folder.path(), "plain", true, 7);
    let plain = || StoreBuilder::new().raster(RasterInput::file(file.folder.path().join("plain.asc")).name("height"));
    let refusal = plain().update(&file.path).unwrap_err().to_string();
    assert!(refusal.contains("\"height\""), "{refusal}");
    plain().replace(true).update(&file.path).unwrap();
    StoreBuilder::new().remove("rain").update(&file.path).unwrap();
    let store = file.open();
    assert_eq!(Vec::from_iter(store.rasters().map(|raster| raster.name())), ["height"]);
    assert!(store.format_version() < 3);
}
