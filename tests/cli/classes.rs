//! Class names wherever a class appears.

use crate::{Folder, text};

#[test]
fn majorities_zones_and_samples_get_a_next_column_of_names() {
    let folder = Folder::new();
    folder.write("names.csv", "-5,pit\n2,low\n3,=mid\n4,high\n5,high\n");
    for (line, wanted) in [
        ("zonal s.k2 --stats majority,max", "fid,majority,majority_label,max\n0,-5,pit,5\n1,3,'=mid,3\n2,,,\n"),
        ("zonal s.k2 --stats minority --wide", "fid,dem_minority,dem_minority_label\n0,5,high\n1,3,'=mid\n2,,\n"),
        ("topk s.k2 --by majority -k 1", "rank,fid,majority,majority_label\n1,1,3,'=mid\n"),
        ("sample s.k2", "fid,dem,dem_label\n0,,\n1,3,'=mid\n2,,\n"),
        (
            "zonal s.k2 --zones dem --only dem=pit,2 --max 2 --stats sum --wide --bbox 0,10,20,20",
            "zone,zone_label,dem_sum\n-5,pit,-5\n2,low,2\n",
        ),
        ("join s.k2 --only dem=high", "fid,cells\n0,2\n"),
    ] {
        assert_eq!(folder.k2(&format!("{line} --labels=names.csv")), wanted, "{line}");
    }
}

#[test]
fn each_raster_has_its_own_names() {
    let folder = Folder::new();
    folder.copy_valley();
    let header = |line: &str| folder.k2(line).lines().next().unwrap().to_owned();
    assert_eq!(
        header("sample --vector plots.csv --raster dem.tif --raster cover.tif --labels"),
        "fid,dem,cover,cover_label"
    );
    assert!(folder.k2("zonal --raster dem.tif --zones cover.tif --stats max --labels").contains("\n10,forest,970\n"));
    let by_zone =
        header("zonal --raster dem.tif --zones cover.tif --vector districts.geojson --stats max --labels --wide");
    assert!(by_zone.starts_with("fid,max_forest,max_grass,"), "{by_zone}");

    let both = folder.json(
        "zonal --raster dem.tif --raster cover.tif --vector districts.geojson --stats majority --labels --format json",
    );
    assert!(both.as_array().unwrap().iter().all(|row| row["majority_label"].is_string() == (row["raster"] == "cover")));

    let only = |condition| format!("zonal --raster dem.tif --vector districts.geojson --only cover.tif={condition}");
    assert_eq!(folder.k2(&only("Forest,water,60")), folder.k2(&only("10,50..60")));
    let refusal = folder.run(&only("trees"));
    assert!(refusal.status.code() == Some(2) && text(&refusal.stderr).contains("choose from \"forest\", \"grass\""));
}

#[test]
fn wide_categories_give_counts_in_place_of_fractions() {
    let folder = Folder::new();
    folder.write("names.csv", "5,high\n4,high\n");
    assert_eq!(
        folder.k2("zonal s.k2 --categories --rule touched --wide --stats count --labels=names.csv"),
        "fid,count_-5,count_2,count_3,count_high\n0,1,1,0,2\n1,0,0,1,0\n2,0,0,0,0\n"
    );
}
