//! `--wide` and `--labels`, against the long rows that they come from.

use std::collections::HashMap;

use serde_json::Value;

use crate::{Folder, text};

/// Each wide number is the long one of that name, and every long one is there. `rest` is what any other must be.
fn assert_pivots(line: &str, measure: &str, name_of: impl Fn(&Value) -> String, rest: Option<f64>) {
    let folder = Folder::new();
    folder.copy_valley();
    let long = folder.json(&format!("{line} --format json"));
    let key = |row: &Value| row.get("fid").unwrap_or(&row["zone"]).to_string();
    let mut expected: HashMap<_, _> =
        long.as_array().unwrap().iter().map(|row| ((key(row), name_of(row)), row[measure].as_f64())).collect();
    assert!(expected.len() > 5);
    for row in folder.json(&format!("{line} --wide --format json")).as_array().unwrap() {
        for (name, number) in row.as_object().unwrap().iter().skip(1) {
            assert_eq!(number.as_f64(), expected.remove(&(key(row), name.clone())).unwrap_or(rest), "{line}: {name}");
        }
    }
    assert!(expected.is_empty(), "{expected:?}");
}

#[test]
fn rasters_steps_classes_and_bins_become_columns() {
    let word = |value: &Value| value.as_str().map_or(value.to_string(), String::from);
    let zonal = "zonal --vector districts.geojson --raster";
    let of_raster = |row: &Value| format!("{}_mean", word(&row["raster"]));
    assert_pivots(&format!("{zonal} dem.tif --raster rain.tif --stats mean"), "mean", of_raster, None);
    assert_pivots(&format!("{zonal} dem.tif --stats max"), "max", |_| "dem_max".into(), None);
    let of_step = |row: &Value| format!("max_{}", word(&row["time"]));
    assert_pivots(&format!("{zonal} temperature.nc --time 2020-07 --stats max"), "max", of_step, None);
    assert_pivots("zonal --raster temperature.nc --zones cover.tif --time 2020-07 --stats max", "max", of_step, None);
    let of_label = |row: &Value| format!("frac_{}", word(&row["label"]));
    assert_pivots(&format!("{zonal} cover.tif --categories --labels"), "frac", of_label, Some(0.0));
    let of_bin = |row: &Value| format!("frac_{}_{}", row["from"], row["to"]);
    assert_pivots(&format!("{zonal} dem.tif --categories --bins 0,300,600,2000"), "frac", of_bin, Some(0.0));
    let of_sample = |row: &Value| format!("temperature_{}", word(&row["time"]));
    assert_pivots("sample --vector plots.csv --raster temperature.nc --time 2020-07", "temperature", of_sample, None);
}

#[test]
fn the_whole_raster_periods_and_windows_have_wide_rows() {
    let folder = Folder::new();
    folder.copy_valley();
    assert_eq!(folder.k2("zonal --raster dem.asc --stats sum,max --wide"), "dem_sum,dem_max\n9,5\n");
    let counts = folder.k2("zonal --raster dem.asc --categories --bins -9,0,9 --stats count,frac --wide");
    assert_eq!(counts, "count_-9_0,frac_-9_0,count_0_9,frac_0_9\n1,0.2,4,0.8\n");
    let of_month = |row: &Value| format!("max_{}", row["time"].as_str().unwrap());
    assert_pivots(
        "zonal --raster temperature.nc --vector districts.geojson --per month --stats max",
        "max",
        of_month,
        None,
    );

    let months = "zonal --raster temperature.nc --per month --stats max --format json";
    let [long, wide] = ["", "--wide"].map(|flag| folder.json(&format!("{months} {flag}")));
    let pivoted = long.as_array().unwrap().iter().map(|row| (of_month(row), row["max"].clone()));
    assert_eq!(wide, Value::Array(vec![Value::Object(pivoted.collect())]));

    let plots = String::from_utf8(folder.read("plots.csv")).unwrap();
    let dates = (10..).map(|day| format!("2020-07-{day}"));
    let lines =
        plots.lines().zip(["visit".into()].into_iter().chain(dates)).map(|(line, date)| format!("{line},{date}\n"));
    folder.write("visits.csv", lines.collect::<String>());
    let windows = "zonal --raster temperature.nc --vector visits.csv --at visit --window -3d..0d --stats max,steps";
    let long = folder.k2(windows).replace("max,steps", "temperature_max,temperature_steps");
    assert!(long.ends_with(",4\n") && long == folder.k2(&format!("{windows} --wide")), "{long}");
}

#[test]
fn a_feature_with_no_cell_keeps_its_row_and_has_no_fractions() {
    let folder = Folder::new();
    folder.write("names.csv", "value,name\n3,=three\n");
    assert_eq!(
        folder.k2("zonal s.k2 --categories --rule center --wide --labels=names.csv --include code"),
        "fid,code,frac_-5,frac_=three,frac_4\n0,007,0.5,0,0.5\n1,008,0,1,0\n2,009,,,\n"
    );
    assert!(folder.k2("zonal s.k2 --categories --labels=names.csv").contains("\n1,3,'=three,1,1\n"));
    assert!(text(&folder.run("zonal s.k2 --categories --labels=names.csv -o names.csv").stderr).contains("input"));
}

#[test]
fn too_many_columns_are_refused() {
    let folder = Folder::new();
    let cells: Vec<_> = (0..100_001).map(|value| value.to_string()).collect();
    folder.write(
        "all.asc",
        format!("ncols 100001\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n{}\n", cells.join(" ")),
    );
    folder.write("all.csv", "wkt\n\"POLYGON((0 0,100001 0,100001 1,0 1,0 0))\"\n");
    let output = folder.run("zonal --raster all.asc --vector all.csv --categories --wide");
    assert!(output.status.code() == Some(2) && text(&output.stderr).contains("more than 100000 columns"));
}

#[test]
fn geometry_for_each_step_gets_one_warning_that_points_to_wide() {
    let folder = Folder::new();
    folder.copy_valley();
    let line = "zonal --raster temperature.nc --vector districts.geojson --time 2020-07 -o days.gpkg";
    assert_eq!(text(&folder.run(line).stderr).matches("give --wide").count(), 1);
    assert!(!text(&folder.run(&format!("{line} --wide")).stderr).contains("--wide"));
}

#[test]
fn options_with_no_meaning_are_usage_errors_before_any_file_is_read() {
    let folder = Folder::new();
    for (options, words) in [
        ("zonal --bins 0,1", "without --categories"),
        ("zonal --categories --bins 1,1", "--bins"),
        ("zonal --buffer inf", "--buffer is inf"),
        ("zonal --only cover", "RASTER=VALUES"),
        ("zonal --only cover=1...5", "--only"),
        ("zonal --weights a.tif --counts b.tif", "do not go together"),
        ("zonal --labels", "without --categories"),
        ("sample --labels --method bilinear", "do not go together"),
        ("zonal --categories --stats count", "without --wide"),
        ("zonal --categories --wide --stats mean", "count or frac"),
        ("zonal --at date --wide", "--window"),
        ("join --min-share 80", "from 0 to 1"),
        ("join --cell-weights", "without --cells"),
        ("topk --area m2", "without --by"),
        ("sample --buffer 5", "zonal statistics"),
        ("sample --every 0", "above 0"),
    ] {
        let output = folder.run(&format!("{options} --raster none.tif --vector none.gpkg"));
        let message = text(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(words), "{options}: {message}");
    }
}

#[test]
fn values_that_share_a_name_are_one_column() {
    let folder = Folder::new();
    folder.write("names.csv", "5,high\n-5,low\n4,high\n3,low\n");
    assert_eq!(
        folder.k2("zonal s.k2 --categories --rule touched --wide --labels names.csv"),
        "fid,frac_low,frac_2,frac_high\n0,0.25,0.25,0.5\n1,1,0,0\n2,,,\n"
    );
}

#[test]
fn names_of_other_values_get_a_warning_and_a_longer_or_shorter_legend_does_not() {
    let folder = Folder::new();
    let notes = |names: &str| {
        folder.write("names.csv", names);
        text(&folder.run("zonal s.k2 --categories --labels=names.csv").stderr)
    };
    let warning = "names.csv: the names for 10, 20 match no value that was found, and there is none for -5, 2, 4, 5";
    assert!(notes("3,a\n10,b\n20,c\n").contains(warning));
    assert!(!notes("3,a\n4,b\n").contains("names.csv"));
    assert!(!notes("-5,a\n2,b\n3,c\n4,d\n5,e\n6,f\n").contains("names.csv"));
}
