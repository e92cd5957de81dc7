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
    assert_eq!(json!([info["format_version"], vector["name"], vector["features"]]), json!([1, "plots", 3]));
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
