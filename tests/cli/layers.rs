//! Naming, adding, removing and exporting layers.

use serde_json::json;

use crate::Folder;

fn names(folder: &Folder, kind: &str) -> Vec<String> {
    let info = folder.json("info s.k2 --json");
    info[kind].as_array().unwrap().iter().map(|layer| layer["name"].as_str().unwrap().into()).collect()
}

#[test]
fn info_describes_the_layers() {
    let info = Folder::new().json("info s.k2 --json");
    let (raster, vector) = (&info["rasters"][0], &info["vectors"][0]);
    assert_eq!(json!([raster["rows"], raster["cols"], raster["valid_cells"], raster["mean"]]), json!([2, 3, 5, 1.8]));
    assert_eq!(json!([info["format_version"], vector["name"], vector["features"]]), json!([2, "plots", 3]));
}

#[test]
fn layers_come_and_go_by_name() {
    let folder = Folder::new();
    folder.k2("add s.k2 --raster dry=dem.asc --nodata -5");
    assert_eq!(names(&folder, "rasters"), ["dem", "dry"]);
    assert!(folder.k2("zonal s.k2 --stats min").starts_with("fid,raster,min\n0,dem,-5\n0,dry,2\n"));
    assert!(folder.k2("zonal s.k2 --stats sum --weights dry --rule touched").starts_with("fid,sum\n0,45\n1,9\n"));
    folder.k2("remove s.k2 dem");
    assert_eq!(names(&folder, "rasters"), ["dry"]);
    assert_eq!(folder.k2("verify s.k2"), "s.k2: ok\n");
}

#[test]
fn the_store_may_come_after_the_files() {
    let folder = Folder::new();
    folder.k2("build --force --raster a=dem.asc b=dem.asc s.k2");
    assert_eq!(names(&folder, "rasters"), ["a", "b"]);
}

#[test]
fn exported_layers_give_the_same_answers() {
    let folder = Folder::new();
    let expected = folder.k2("zonal s.k2 --include code");
    folder.k2("export s.k2 -o back.tif");
    for name in ["back.gpkg", "back.fgb", "back.csv"] {
        folder.k2(&format!("export s.k2 -o {name}"));
        assert_eq!(folder.k2(&format!("zonal --raster back.tif --vector {name} --include code")), expected, "{name}");
    }
}

#[test]
fn a_files_bands_are_chosen_replaced_and_removed_together() {
    let folder = Folder::new();
    folder.write("six.tif", std::fs::read("tests/fixtures/raster/plain_six_bands.tif").unwrap());
    folder.k2("add s.k2 --raster b=six.tif b.7=dem.asc b.2020=dem.asc");
    folder.k2("add s.k2 --raster b=six.tif --force");
    assert_eq!(names(&folder, "rasters"), ["dem", "b.2020", "b.1", "b.2", "b.3", "b.4", "b.5", "b.6"]);
    assert_eq!(folder.k2("zonal s.k2 --raster b").lines().count(), 1 + 3 * 6);
    folder.k2("remove s.k2 b");
    assert_eq!(names(&folder, "rasters"), ["dem", "b.2020"]);
}

#[test]
fn an_export_is_not_masked_by_the_sidecar_of_the_file_that_it_replaces() {
    let folder = Folder::new();
    folder.write("out.tif.msk", std::fs::read("tests/fixtures/raster/mask_beside.tif.msk").unwrap());
    folder.k2("export s.k2 -o out.tif");
    assert_eq!(folder.k2("search --raster out.tif"), folder.k2("search s.k2"));
}

#[test]
fn nodata_may_be_rounded_and_is_questioned_where_no_cell_can_have_it() {
    let folder = Folder::new();
    folder.write("far.asc", "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n1.5 -3.4028234663852886e38\n");
    assert_eq!(folder.k2("search --raster far.asc --nodata -3.40282e38").lines().count(), 2);
    assert!(crate::text(&folder.run("search --raster dem.asc --nodata 1.5").stderr).contains("masks nothing"));
}

#[test]
fn precision_never_rounds_a_cell_to_nodata() {
    let folder = Folder::new();
    folder
        .write("rain.asc", "ncols 3\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value 0\n0.004 0 -0.004\n");
    folder.k2("export --raster rain.asc --precision 2 -o rain.tif");
    assert_eq!(folder.k2("search --raster rain.tif"), "row,col,x,y,value\n0,0,0.5,0.5,0.01\n0,2,2.5,0.5,-0.01\n");
}

#[test]
fn a_marker_for_no_position_leaves_the_other_rows_reprojected() {
    let folder = Folder::new();
    folder.write("sites.csv", "lon,lat\n0.0002,0.0001\n-999,-999\n");
    let join = "join --raster dem.asc --raster-crs EPSG:3857 --vector sites.csv --vector-crs EPSG:4326 --min 3 --max 3";
    assert_eq!(folder.k2(join), "fid,cells\n0,1\n");
}
