//! Which date a value gets, and which step goes with a date.

use crate::{Folder, text};

const ZONAL: &str = "zonal --vector plots.csv --vector-crs raster --where code='008' --stats mean";

impl Folder {
    /// A grid under the plots for each name, whose cells are 1 in the first, 2 in the second and so on.
    fn with_grids(names: &[&str]) -> Self {
        let folder = Self::new();
        for (value, name) in (1..).zip(names) {
            folder.write(name, format!("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 30\n{value}\n"));
        }
        folder
    }

    /// The rows after the header without their fids, and what was said.
    fn dated_rows(&self, line: &str) -> (Vec<String>, String) {
        let output = self.run(line);
        let rows = text(&output.stdout);
        (rows.lines().skip(1).filter_map(|row| Some(row.split_once(',')?.1.into())).collect(), text(&output.stderr))
    }

    fn write_dates(&self, dates: &[&str]) {
        self.write("at.csv", dates.iter().fold("x,y,date\n".to_owned(), |all, date| format!("{all}5,5,{date}\n")));
    }
}

#[test]
fn a_choice_between_dates_is_shown_and_a_format_overrules_it() {
    let folder = Folder::with_grids(&["r_20190615_20200830.asc", "r_20190701_20200827.asc", "other.asc"]);
    let (rows, said) = folder.dated_rows(&format!("{ZONAL} --raster r_* --time all"));
    assert_eq!(rows, ["2019-06-15,1", "2019-07-01,2"]);
    assert!(said.matches("dated 2019-06-15 and not 2020-08-30").count() == 1 && said.contains("--dates"), "{said}");
    let (rows, said) = folder.dated_rows(&format!("{ZONAL} --raster r_* --time all --dates %Y%m%d.asc"));
    assert_eq!((rows, said.contains("--dates")), (vec!["2020-08-27,2".to_owned(), "2020-08-30,1".into()], false));
    let (rows, _) = folder.dated_rows(&format!("{ZONAL} --raster r_20190615* --time all --dates %Y%m%d.asc"));
    assert_eq!(rows, ["2020-08-30,1"]);
    let (_, said) = folder.dated_rows(&format!("{ZONAL} --raster [or]*.asc --time all --dates _%Y%m%d_"));
    assert!(said.contains("error: other.asc: no date like"), "{said}");
}

#[test]
fn a_format_serves_the_masks_too_where_they_have_it() {
    let folder = Folder::with_grids(&["v_01_2020.asc", "v_02_2020.asc", "m_01_2020.asc", "m_02_2020.asc", "w.asc"]);
    let (rows, _) =
        folder.dated_rows(&format!("{ZONAL} --raster v_* --only m_*=4 --weights w.asc --time all --dates _%m_%Y"));
    assert_eq!(rows, ["2020-01-01,", "2020-02-01,2"]);
}

#[test]
fn dekads_keep_their_days_in_a_store_that_grew_and_in_its_exports() {
    let names = ["chirps-v2.0.2020.01.1.asc", "chirps-v2.0.2020.01.2.asc", "chirps-v2.0.2020.01.3.asc"];
    let folder = Folder::with_grids(&names);
    folder.k2(&format!("build r.k2 --raster r={}", names[0]));
    for name in &names[1..] {
        folder.k2(&format!("add r.k2 --append --raster r={name}"));
    }
    assert_eq!(folder.json("info r.k2 --json")["series"][0]["period"], "10d to 11d");
    folder.k2("export r.k2 -o r.nc");
    folder.k2("export r.k2 -o r.tif");
    folder.write_dates(&["2020-01-10", "2020-01-11", "2020-01-31T23:59", "2020-02-01"]);
    for source in ["r.k2", "--raster r.nc", "--raster r.tif", "--raster chirps*"] {
        let (rows, said) = folder.dated_rows(&format!("sample {source} --vector at.csv --vector-crs raster --at date"));
        assert_eq!(rows, ["2020-01-01,1", "2020-01-11,2", "2020-01-21,3", ","], "{source}");
        assert!(said.contains("1 points have no value") && said.contains("--lag"), "{said}");
    }
}

#[test]
fn a_scene_takes_another_days_mask_only_with_a_lag() {
    let scenes = ["v_20200601.asc", "v_20200606.asc", "v_20200611.asc", "m_20200601.asc", "m_20200611.asc"];
    let folder = Folder::with_grids(&scenes);
    let masked = |rest: &str| folder.dated_rows(&format!("{ZONAL} --raster v_* --only m_*=4 {rest}"));
    for time in ["all", "2020-06-06"] {
        let (_, said) = masked(&format!("--time {time}"));
        assert!(said.contains("has no step for 2020-06-06") && said.contains("--lag"), "{said}");
    }
    assert_eq!(masked("--time 2020-06-01").0, ["2020-06-01,1"]);
    assert_eq!(masked("--time all --lag 5d").0, ["2020-06-01,1", "2020-06-06,2", "2020-06-11,"]);
    assert!(masked("--time all --lag 4d").1.contains("has no step for 2020-06-06"));

    folder.write_dates(&["2020-06-01"]);
    let (rows, _) = folder.dated_rows("sample --raster v_* --only m_*=4 --vector at.csv --vector-crs raster --at date");
    assert_eq!(rows, ["2020-06-01,1"]);
}

#[test]
fn a_shift_moves_hours_before_they_are_chosen_matched_or_exported() {
    let folder = Folder::with_grids(&["h_20200601T13.asc", "h_20200601T14.asc", "d_20200601.asc", "d_20200602.asc"]);
    folder.k2("build h.k2 --raster h=h_*");
    for source in ["h.k2", "--raster h_*"] {
        let (rows, _) = folder.dated_rows(&format!("{ZONAL} {source} --time-shift +10h --time 2020-06-02"));
        assert_eq!(rows, ["2020-06-02T00:00:00,2"]);
        let (rows, _) = folder.dated_rows(&format!("{ZONAL} {source} --time-shift 10h --time all --only d_*=4"));
        assert_eq!(rows, ["2020-06-01T23:00:00,", "2020-06-02T00:00:00,2"]);
    }
    folder.k2("export h.k2 --time-shift -1h --time 2020-06-01T12.. -o h.nc");
    assert_eq!(folder.json("info h.nc --json")["series"][0]["first"], "2020-06-01T12:00:00");

    let (rows, said) = folder.dated_rows(&format!("{ZONAL} --raster d_* --time-shift -1h --time all"));
    assert_eq!(rows, ["2020-06-01,3", "2020-06-02,4"]);
    assert!(said.contains("--time-shift has no effect"), "{said}");
    assert_eq!(folder.json("info h.k2 --json")["format_version"], 3);
    folder.k2("build d.k2 --raster d=d_*");
    assert_eq!(folder.json("info d.k2 --json")["format_version"], 2);
}

#[test]
fn the_whole_column_tells_day_from_month_or_else_the_user_does() {
    let folder = Folder::with_grids(&["t_2020-06-07.asc", "t_2020-07-06.asc", "t_2020-07-23.asc"]);
    let sample = |dates: &[&str], rest: &str| {
        folder.write_dates(dates);
        folder.dated_rows(&format!("sample --raster t_* --vector at.csv --vector-crs raster --at date {rest}"))
    };
    assert_eq!(sample(&["07/06/2020", "23/07/2020"], "").0, ["2020-06-07,1", "2020-07-23,3"]);
    assert_eq!(sample(&["07/06/2020", "07/23/2020"], "--where date='07/06/2020'").0, ["2020-07-06,2"]);
    let (_, said) = sample(&["07/06/2020"], "");
    assert!(said.contains("error") && said.contains("`--at-format %d/%m/%Y`"), "{said}");
    assert_eq!(sample(&["07/06/2020"], "--at-format %d/%m/%Y").0, ["2020-06-07,1"]);
    let (rows, said) = sample(&["7-Jun-20"], "");
    assert!(rows == ["2020-06-07,1"] && said.contains("is read as 2020-06-07"), "{said}");
}

#[test]
fn options_of_time_that_mean_nothing_are_usage_errors() {
    let folder = Folder::new();
    for line in [
        "zonal s.k2 --lag 5d",
        "zonal s.k2 --weights dem --lag -5d",
        "zonal s.k2 --time-shift 10",
        "sample s.k2 --at-format %Y",
        "sample s.k2 --at name --at-format %d",
        "info dem.asc --dates %m",
    ] {
        assert_eq!(folder.run(line).status.code(), Some(2), "{line}");
    }
}
