//! Tiles on different grids. Their numbers are held against a naive overlay in the library's own tests.

use crate::{Folder, text};

const STRIPS: &str = "kind,day,wkt
a,2020-06-01,\"POLYGON((0 0,3.5 0,3.5 2,0 2,0 0))\"
a,2020-06-03,\"POLYGON((3.5 0,7 0,7 2,3.5 2,3.5 0))\"
";

/// Cells of 1 m from x = 0 to 4, whose last column is missing, and cells of 2 m from x = 2 to 6. The second day has only
/// the fine ones, and the third only the coarse.
fn folder() -> Folder {
    let folder = Folder::new();
    let head = |cols, rows, x, size| {
        format!("ncols {cols}\nnrows {rows}\nxllcorner {x}\nyllcorner 0\ncellsize {size}\nnodata_value -1\n")
    };
    let fine = |value: i32| head(4, 2, 0, 1) + &format!("{value} {value} {value} -1\n").repeat(2);
    let coarse = |value: f64| head(2, 1, 2, 2) + &format!("{value} {}\n", 2.0 * value);
    folder.write("part_west.asc", fine(10));
    folder.write("part_east.asc", coarse(20.0));
    folder.write("rain_west_2020-06-01.asc", fine(1));
    folder.write("rain_east_2020-06-01.asc", coarse(2.0));
    folder.write("rain_west_2020-06-02.asc", fine(3));
    folder.write("rain_east_2020-06-03.asc", coarse(4.25));
    folder.write("strips.csv", STRIPS);
    folder.k2("build m.k2 --raster part=part_*.asc --vector strips.csv");
    folder.k2("add m.k2 --raster rain=rain_*.asc --dates %Y-%m-%d");
    folder
}

/// The rows of an answer that the files and the store both give. No warning may come twice, or name a grid.
#[track_caller]
fn rows(folder: &Folder, command: &str, raster: &str, options: &str) -> Vec<String> {
    let dates = if raster == "rain" { "--dates %Y-%m-%d" } else { "" };
    let of_files =
        folder.run(&format!("{command} --raster {raster}={raster}_*.asc {dates} --vector strips.csv {options}"));
    let said = text(&of_files.stderr);
    assert!(!said.contains('@') && said.lines().all(|line| said.matches(line).count() == 1), "{said}");
    assert_eq!(text(&of_files.stdout), folder.k2(&format!("{command} m.k2 --raster {raster} {options}")));
    text(&of_files.stdout).lines().skip(1).map(String::from).collect()
}

#[test]
fn groups_categories_and_ranks_take_all_the_grids() {
    let folder = folder();
    let stats = "--stats count,sum,median,nodata,outside";
    assert_eq!(rows(&folder, "zonal", "part", stats), ["0,6.25,65,10,0,0", "1,1.25,45,40,0,2"]);
    assert_eq!(rows(&folder, "zonal", "part", &format!("{stats} --group kind")), ["a,7.5,110,10,0,2"]);
    let classes = rows(&folder, "zonal", "part", "--categories --group kind");
    assert_eq!(
        Vec::from_iter(classes.iter().map(|row| row.rsplit_once(',').unwrap().0)),
        ["a,10,6", "a,20,0.5", "a,40,1"]
    );
    assert_eq!(rows(&folder, "topk", "part", "-k 1 --by mean"), ["1,1,36"]);
    assert_eq!(rows(&folder, "join", "part", "--min 30").len(), 1);
    assert_eq!(folder.k2("zonal --raster part_*.asc --stats count,sum").lines().nth(1), Some("7.5,110"));
    assert_eq!(
        [2.5, 3.5].map(|x| folder.k2(&format!("value m.k2 --raster part {x} 1"))).map(|row| row
            .trim()
            .rsplit([',', '\n'])
            .next()
            .map(String::from)),
        [Some("10".into()), Some("20".into())]
    );
}

#[test]
fn each_date_takes_the_tiles_that_it_has() {
    let folder = folder();
    let sums = |options: &str| {
        let rows = rows(&folder, "zonal", "rain", &format!("--stats sum {options}"));
        Vec::from_iter(rows.iter().map(|row| row.rsplit(',').next().unwrap().parse().unwrap_or(0.0)))
    };
    assert_eq!(sums("--time all"), [6.5, 18.0, 3.1875, 4.5, 0.0, 9.5625]);
    assert_eq!(sums("--per month"), [27.6875, 14.0625]);
    assert_eq!(sums("--at day"), [6.5, 9.5625]);
    assert_eq!(sums("--at day --window -1d..1d"), [24.5, 9.5625]);
}

#[test]
fn what_needs_rows_and_columns_is_refused() {
    let folder = folder();
    for line in ["search", "join --cells", "join --filter-only", "topk -k 1", "export -o out.tif", "render -o out.png"]
    {
        let refused = folder.run(&format!("{line} m.k2 --raster part"));
        let said = text(&refused.stderr);
        assert!(!refused.status.success() && said.contains("lie on 2") && said.contains("part@1"), "{line}: {said}");
        folder.k2(&format!("{line} m.k2 --raster part@1"));
    }
}

#[test]
fn a_warning_comes_once_and_info_names_the_grids() {
    let folder = folder();
    folder.write("far.csv", "wkt\nPOINT(100 100)\n");
    let said = text(&folder.run("zonal m.k2 --raster part --vector far.csv").stderr);
    assert!(said.matches("select no valid cell").count() == 1 && !said.contains('@'), "{said}");
    for source in ["m.k2", "part_*.asc"] {
        let info = folder.json(&format!("info {source} --json"));
        assert_eq!(info["mixed"][0]["grids"], serde_json::json!(["part@1", "part@2"]));
    }
}
