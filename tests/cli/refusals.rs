//! Bad input gets one message and the right exit code, and costs nothing.

use crate::{Folder, text};

#[test]
fn each_fault_is_named_and_the_store_stays_as_it_was() {
    let folder = Folder::new();
    let store = folder.read("s.k2");
    folder.write("cut.k2", &store[..store.len() / 2]);
    folder.write("cut.tif", &folder.read("relief.tif")[..3000]);
    folder.write("huge.asc", "ncols 1000000\nnrows 1000000\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3\n");
    for (line, code, words) in [
        ("info none.k2", 1, "none.k2"),
        ("verify dem.asc", 1, "dem.asc"),
        ("join cut.k2", 1, "cut.k2"),
        ("build s.k2 --raster dem.asc", 1, "--force"),
        ("build s.k2 --force --raster cut.tif", 1, "cut.tif"),
        ("build plots.csv --force --raster dem.asc", 1, "not a store"),
        ("build s.k2 --force --raster huge.asc", 1, "limit"),
        ("build --raster dem.asc", 2, "STORE"),
        ("add s.k2 --raster dem.asc", 1, "NAME=FILE"),
        ("add s.k2 --vector x=relief.tif", 1, "relief.tif"),
        ("remove s.k2 roads", 1, "plots"),
        ("join s.k2 --raster rain", 1, "dem"),
        ("join s.k2 --include owner", 1, "code"),
        ("join s.k2 --min 5 --max 1", 2, "above"),
        ("join s.k2 --bbox 9,0,1,5", 2, "bbox"),
        ("join s.k2 -o out.xlsx", 2, ".gpkg"),
        ("join s.k2 -o s.k2 --format csv", 2, "input"),
        ("join --raster dem.asc --vector plots.csv -o s.k2 --format csv", 2, "is a store"),
        ("export --raster rel*.tif -o relief.tif", 2, "input"),
        ("join s.k2 -o nowhere/out.csv", 1, if cfg!(windows) { "nowhere: " } else { "nowhere: No such file" }),
        ("join --raster countries.geojson --vector relief.tif", 1, "--vector"),
        ("zonal --raster dem.asc relief.tif --vector plots.csv", 1, "before each"),
        ("join --raster relief.tif --vector plots.csv --vector-crs EPSG:99999", 1, "EPSG:99999"),
        ("zonal s.k2 --stats modal", 2, "majority"),
        ("zonal s.k2 --weights people", 1, "dem"),
        ("render s.k2 -o map.jpg", 2, ".png"),
        ("render s.k2 -o map.png --size 1000000", 2, "8000"),
    ] {
        let output = folder.run(line);
        let message = text(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{line}: {message}");
        assert!(message.contains(words) && message.matches("error:").count() == 1, "{line}: {message}");
        assert!(output.stdout.is_empty() && folder.read("s.k2") == store, "{line}");
    }
}

#[test]
fn a_raster_is_not_added_if_stored_features_cannot_follow_it_to_its_crs() {
    let folder = Folder::new();
    folder.write("towns.csv", "lon,lat\n3,1\n93,1\n");
    folder.k2("build v.k2 --vector towns.csv --vector-crs EPSG:4326");
    let before = folder.read("v.k2");
    let message = text(&folder.run("add v.k2 --raster dem.asc --raster-crs EPSG:32631").stderr);
    assert!(message.contains("error") && message.contains("first fid 1"), "{message}");
    assert!(folder.read("v.k2") == before);
}

#[test]
fn a_geopackage_of_several_layers_is_not_written_over() {
    let folder = Folder::new();
    folder.k2("join s.k2 -o out.gpkg");
    folder.k2("zonal s.k2 -o out.gpkg");
    let database = rusqlite::Connection::open(folder.0.path().join("out.gpkg")).unwrap();
    database.execute("INSERT INTO gpkg_contents (table_name, data_type) VALUES ('notes', 'attributes')", []).unwrap();
    assert!(text(&folder.run("join s.k2 -o out.gpkg").stderr).contains("several layers"));
}

#[test]
fn no_series_may_have_the_name_of_another_ones_step() {
    let folder = Folder::new();
    folder.copy_valley();
    let output = folder.run("build t.k2 --raster t=temperature.nc --raster t.1=temperature.nc");
    assert!(!output.status.success() && text(&output.stderr).contains("\"t.1\" already"));
}
