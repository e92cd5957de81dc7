//! `--calc` in the commands that write a store, a file or a map; and negative buffers.

use crate::{Folder, text};

const POINT: &str = "8.28 47.99";

impl Folder {
    fn with_valley() -> Self {
        let folder = Self::new();
        folder.copy_valley();
        folder
    }

    /// The names of a store's series, each with its steps, and then those of its other rasters.
    fn cell_layers(&self, store: &str) -> Vec<String> {
        let store = k2store::Store::open(self.0.path().join(store)).unwrap();
        let series = store.all_series().map(|series| format!("{} x {}", series.name(), series.steps()));
        let rasters = store.rasters().filter(|raster| raster.series().is_none());
        series.chain(rasters.map(|raster| raster.name().into())).collect()
    }

    fn says(&self, line: &str) -> String {
        text(&self.run(line).stderr)
    }
}

#[test]
fn a_store_has_the_results_in_place_of_what_they_are_made_from() {
    let folder = Folder::with_valley();
    let question = "--calc day=daily_mean(t2m) --calc warm=max(day-291,0) --time 2020-07 --time-shift +10h";
    folder.k2(&format!(
        "build w.k2 --raster hourly.nc people.tif temperature.nc --vector plots.csv --xy lon,lat {question}"
    ));
    assert_eq!(folder.cell_layers("w.k2"), ["warm x 31", "temperature x 31", "people"]);
    let wanted = folder.k2(&format!("value --raster hourly.nc {question} {POINT}"));
    assert_eq!(folder.k2(&format!("value w.k2 --raster warm --time all {POINT}")), wanted);
    assert_eq!(folder.k2("zonal w.k2 --raster people"), folder.k2("zonal --raster people.tif --vector plots.csv"));

    // A result that another uses is kept if it is chosen.
    folder.k2(&format!("build w.k2 --force --raster hourly.nc day warm {question}"));
    assert_eq!(folder.cell_layers("w.k2"), ["day x 31", "warm x 31"]);
}

#[test]
fn precision_rounds_the_results_and_nodata_masks_the_files() {
    let folder = Folder::new();
    folder.k2("build p.k2 --raster dem.asc --calc third=dem/3 --precision 1 --nodata 2");
    assert_eq!(folder.k2("search p.k2"), "row,col,x,y,value\n0,0,5,15,-1.7\n0,2,25,15,1\n1,0,5,5,1.3\n1,1,15,5,1.7\n");
}

#[test]
fn a_result_is_added_from_the_stores_own_layers_or_appended_from_files() {
    let folder = Folder::with_valley();
    folder.k2("add s.k2 --calc feet=dem*3");
    folder.k2("add s.k2 --force --calc dem=dem+feet");
    assert_eq!([folder.k2("value s.k2 --raster feet 5 5"), folder.k2("value s.k2 --raster dem 5 5")], ["12\n", "16\n"]);

    for (name, calc) in [("day", "--calc day=daily_max(t2m)"), ("t2m", "--time-shift -1h")] {
        folder.k2(&format!("build {name}.k2 --raster hourly.nc {calc} --time 2020-07-30..2020-07-31"));
        folder.k2(&format!("add {name}.k2 --append --raster hourly.nc {calc} --time 2020-08-01"));
        let wanted = folder.k2(&format!("value --raster hourly.nc {calc} --time 2020-07-30..2020-08-01 {POINT}"));
        assert_eq!(folder.k2(&format!("value {name}.k2 --time all {POINT}")), wanted);
    }
    assert_eq!([folder.cell_layers("day.k2"), folder.cell_layers("t2m.k2")], [["day x 3"], ["t2m x 72"]]);
}

#[test]
fn a_build_says_what_is_wrong_or_idle_and_leaves_no_store() {
    let folder = Folder::with_valley();
    for (options, words) in [
        ("--raster dem.asc --calc x=den+1", "the names are [\"dem\"]\n  x=den+1\n    ^^^\n"),
        ("--vector plots.csv --calc x=dem", "--raster"),
        ("--raster hourly.nc --time 1999", "--time chooses none of \"t2m\""),
        ("--raster hourly.nc --time 1999 --calc x=daily_sum(t2m)", "--time chooses no step"),
    ] {
        let output = folder.run(&format!("build n.k2 {options}"));
        assert!(output.status.code() == Some(2) && text(&output.stderr).contains(words), "{}", text(&output.stderr));
        assert!(!folder.0.path().join("n.k2").exists());
    }
    assert!(folder.says("build a.k2 --raster dem.asc --time 2020").contains("--time has no effect"));
    assert!(folder.says("build b.k2 --raster temperature.nc --time-shift 1h").contains("--time-shift has no effect"));
    assert!(folder.says("build c.k2 --raster temperature.nc --calc x=yearly_sum(temperature)").contains("lacks part"));
}

#[test]
fn a_result_is_exported_with_its_dates() {
    let folder = Folder::with_valley();
    folder.k2("export s.k2 --calc x=where(dem>0,dem/2) -o half.tif");
    assert_eq!(folder.k2("search --raster half.tif"), folder.k2("search s.k2 --calc x=where(dem>0,dem/2)"));
    let question = "--raster hourly.nc --calc x=weekly_min(t2m) --time 2020-07 --time-shift +10h";
    for file in ["weeks.nc", "weeks.tif"] {
        folder.k2(&format!("export {question} -o {file}"));
        assert_eq!(
            folder.k2(&format!("value --raster {file} --time all {POINT}")),
            folder.k2(&format!("value {question} {POINT}"))
        );
    }
    assert!(folder.says("export s.k2 --calc a=dem --calc b=dem -o two.tif").contains("choose one with --raster"));
}

#[test]
fn a_map_of_a_result_is_that_of_the_result_in_a_store() {
    let folder = Folder::new();
    folder.k2("build r.k2 --raster dem.asc --vector plots.csv --calc x=dem*dem --calc high=dem>2");
    folder.k2("add r.k2 --raster dem.asc");
    let map = |options: &str| {
        folder.k2(&format!("render -o map.png --size 200 {options}"));
        folder.read("map.png")
    };
    for source in ["s.k2", "--raster dem.asc --vector plots.csv"] {
        for (calcs, options, drawn) in [
            ("--calc x=dem*dem", "", "x"),
            ("--calc x=dem*dem", "--only dem=3.. -k 1 --label name", "x"),
            ("--calc x=dem*dem --calc high=dem>2", "--weights high --by mean", "x"),
            ("--calc high=dem>2", "--only high=1", "dem"),
        ] {
            let wanted = map(&format!("r.k2 --raster {drawn} {options}"));
            assert!(map(&format!("{source} {calcs} {options}")) == wanted, "{source} {calcs} {options}");
        }
    }
    folder.copy_valley();
    map("--raster hourly.nc --calc x=daily_max(t2m) --time 2020-07-01");
    assert!(folder.says("render -o map.png --raster hourly.nc --calc x=monthly_max(t2m)").contains("takes one step"));
}

#[test]
fn a_negative_buffer_shrinks_polygons_and_leaves_nothing_of_points() {
    let folder = Folder::new();
    let output = folder.run("zonal s.k2 --buffer -2.5 --stats count,max");
    let rows = text(&output.stdout);
    let west: f64 = rows.lines().nth(1).unwrap().split(',').nth(1).unwrap().parse().unwrap();
    assert!((west - 1.4).abs() < 1e-6 && rows.ends_with(",5\n1,0,\n2,0,\n"), "{rows}");
    assert!(text(&output.stderr).contains("--buffer leaves no geometry of 2 features"));
    assert_eq!(folder.k2("join s.k2 --buffer -8"), "fid,cells\n");
}

#[test]
fn in_utm_a_buffer_of_minus_one_cell_leaves_no_sliver_of_the_edge_cells() {
    let folder = Folder::new();
    let cells = "9 9 9 9\n9 1 1 9\n9 1 1 9\n9 9 9 9\n";
    folder.write("field.asc", format!("ncols 4\nnrows 4\nxllcorner 500000\nyllcorner 5300000\ncellsize 10\n{cells}"));
    folder.write(
        "field.csv",
        "wkt\n\"POLYGON((500000 5300000,500040 5300000,500040 5300040,500000 5300040,500000 5300000))\"\n",
    );
    let files = "--raster field.asc --raster-crs EPSG:32632 --vector field.csv --vector-crs raster";
    assert_eq!(folder.k2(&format!("zonal {files} --buffer -10 --stats max")), "fid,max\n0,1\n");
    assert_eq!(folder.k2(&format!("join {files} --buffer -10 --rule touched")), "fid,cells\n0,4\n");
}
