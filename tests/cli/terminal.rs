//! What people read: tables, summaries, help, and a word on what was written.

use crate::{Folder, text};

#[test]
fn a_table_rounds_and_csv_keeps_every_digit() {
    let top = |format| {
        Folder::new().k2(&format!("topk --raster relief.tif --vector countries.geojson -k 2 --format {format}"))
    };
    assert_eq!(
        top("table"),
        "rank  fid  value  row  col     x          y\n   1   25   3902  185  219  7.25  45.583333\n   2   18   3663  180  225  7.75  46.000000\n"
    );
    assert!(top("csv").contains(",7.250000000000007,"));
}

#[test]
fn writing_says_what_was_written() {
    let folder = Folder::new();
    let notes = |line| text(&folder.run(line).stderr);
    assert!(notes("build t.k2 --raster dem.asc --vector plots.csv").contains("wrote t.k2: 1 raster, 1 vector layer"));
    assert!(notes("join s.k2 -o out.csv").contains("wrote out.csv: 2 rows"));
    assert!(!notes(if cfg!(windows) { "join s.k2 -o NUL" } else { "join s.k2 -o /dev/null" }).contains("wrote"));
}

#[test]
fn info_takes_stores_and_other_files() {
    let folder = Folder::new();
    assert!(folder.k2("info s.k2").contains(" MB"));
    let raster = folder.json("info relief.tif --json")["rasters"][0].take();
    folder.k2("build e.k2 --raster relief.tif");
    let stored = folder.json("info e.k2 --json")["rasters"][0].take();
    assert!(["name", "rows", "cols", "type", "transform"].iter().all(|key| raster[key] == stored[key]));
    assert_eq!(folder.json("info plots.csv --json")["vectors"][0]["features"], 3);
    folder.copy_valley();
    let series = folder.k2("info temperature.nc");
    assert!(series.contains("2020-06-01  2020-08-31") && series.lines().count() == 3, "{series}");
}

#[test]
fn value_says_why_it_found_nothing() {
    let folder = Folder::new();
    let notes = |line| text(&folder.run(line).stderr);
    assert!(notes("value s.k2 25 5").contains("nodata at 25 5, in row 1 and column 2"));
    assert!(notes("value s.k2 -3 5").contains("x runs from 0 to 30"));
    assert_eq!(folder.k2("value s.k2 --raster dem 5 15"), "-5\n");
}

#[test]
fn common_spellings_are_understood() {
    let folder = Folder::new();
    let rows = |options| folder.k2(&format!("zonal s.k2 {options}")).split_once('\n').unwrap().1.to_owned();
    assert_eq!(rows("--stats STD,Mode --rule Centre --format CSV"), rows("--stats stdev,majority --rule center"));
}

#[test]
fn help_has_the_four_choices_in_order_and_no_layout() {
    let folder = Folder::new();
    let help = folder.k2("zonal --help");
    let places = ["Which features?", "Which cells?", "What does each weigh?", "What is asked?"].map(|it| help.find(it));
    assert!(places[0].is_some() && places.is_sorted(), "{help}");
    assert!(!help.contains("--layout") && folder.k2("build --help").contains("--layout"));
    folder.k2("zonal --raster dem.asc --vector plots.csv --layout paper");
}
