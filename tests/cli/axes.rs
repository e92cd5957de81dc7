//! Levels, members and bands: by name, as columns, and as a series for each.

use std::ops::Range;

use k2store::{CellType, RasterInput, RasterSpec, SeriesSpec, StoreBuilder};
use netcdf_writer::{NcAttrValue, NcFileBuilder, NcWriteOptions};
use serde_json::Value;

use crate::{Folder, text};

const LEVELS: [f64; 3] = [850.0, 500.0, 250.0];
const MEMBERS: [f64; 2] = [0.0, 1.0];
/// Each is on more than one leaf of a raster of 20 x 35 cells, or is a point.
const AREAS: &str = "date,wkt
2020-01-30,\"POLYGON((1 1,30.5 2,25 19,2 12,1 1))\"
2020-02-03,POINT(17.2 3.3)
2020-01-02,\"POLYGON((0 0,35 0,35 20,0 20,0 0))\"
";
const FILL: i16 = -99;

/// Writes `u` for some days from 2020-01-01, with the dimensions `time`, `level` and `member` in any order.
fn put_cube(folder: &Folder, name: &str, days: Range<u8>, order: &[&str]) {
    let centres = |len: u8| Vec::from_iter((0..len).map(|index| f64::from(index) + 0.5));
    let mut file = NcFileBuilder::new();
    let (mut dimensions, mut places) = (Vec::new(), vec![0.0]);
    for &axis in order.iter().chain(&["lat", "lon"]) {
        let (values, units, factor) = match axis {
            "time" => (days.clone().map(f64::from).collect(), "days since 2020-01-01", 7.0),
            "level" => (LEVELS.to_vec(), "hPa", 1.0),
            "member" => (MEMBERS.to_vec(), "1", 101.0),
            "lat" => (centres(20), "degrees_north", 38.0),
            _ => (centres(35), "degrees_east", 6.0),
        };
        dimensions.push(file.add_dimension(axis, values.len() as u64).unwrap());
        let coordinate = file.add_variable::<f64>(axis, &dimensions[dimensions.len() - 1..]).unwrap();
        file.add_variable_attribute(coordinate, "units", NcAttrValue::Chars(units.into())).unwrap();
        file.write_variable(coordinate, &values).unwrap();
        places = places.iter().flat_map(|sum| values.iter().map(move |value| sum + factor * value)).collect();
    }
    let cells = places.iter().map(|&sum| if sum % 11.0 == 0.0 { FILL } else { (sum * sum % 1009.0) as i16 });
    let variable = file.add_variable::<i16>("u", &dimensions).unwrap();
    file.add_variable_attribute(variable, "_FillValue", NcAttrValue::Shorts(vec![FILL])).unwrap();
    file.write_variable(variable, &Vec::from_iter(cells)).unwrap();
    folder.write(name, file.to_vec(NcWriteOptions::classic()).unwrap().1);
    folder.write("areas.csv", AREAS);
    folder.write("points.csv", "date,lon,lat\n2020-01-20,3.5,4.5\n2020-02-02,33.1,18.9\n");
}

fn rows(folder: &Folder, line: &str) -> Vec<Value> {
    folder.json(&format!("{line} --format json")).as_array().unwrap().clone()
}

#[test]
fn each_level_and_member_is_the_series_that_it_would_be_alone() {
    let questions = [
        "zonal --vector areas.csv --time 2020-01-10..2020-02-02 --rule touched --stats count,sum,max,median",
        "zonal --vector areas.csv --per month --rule center --stats sum,steps",
        "zonal --vector areas.csv --at date --window -3d..0d --rule center --stats sum",
        "zonal --vector areas.csv --calc m=monthly_max(u*2) --rule center --stats sum",
        "join --vector areas.csv --time all --min 1000",
        "sample --vector points.csv --time 2020-01-14..2020-01-19",
        "sample --vector points.csv --at date",
        "search --time 2020-02-01 --min 1005",
    ];
    for order in [["time", "level", "member"], ["member", "time", "level"], ["level", "member", "time"]] {
        let folder = Folder::new();
        put_cube(&folder, "all.nc", 0..36, &order);
        put_cube(&folder, "part_a.nc", 0..19, &order);
        put_cube(&folder, "part_b.nc", 19..36, &order);
        folder.k2("build u.k2 --raster all.nc");
        for question in questions {
            let all = rows(&folder, &format!("{question} --raster all.nc"));
            assert_eq!(all, rows(&folder, &format!("{question} u.k2")), "{order:?}: {question}");
            let parts = rows(&folder, &format!("{question} --raster part_*.nc"));
            assert_eq!(all, parts, "{order:?}: {question}");
            for (level, member) in [(850, 1), (250, 0)] {
                let mut own = all.clone();
                own.retain_mut(|row| {
                    let row = row.as_object_mut().unwrap();
                    [row.shift_remove("level"), row.shift_remove("member")] == [Some(level.into()), Some(member.into())]
                });
                let alone = format!("{question} --raster all.nc --variable u[level={level},member={member}]");
                assert!(!own.is_empty() && own == rows(&folder, &alone), "{order:?}: {alone}");
            }
        }
    }
}

#[test]
fn columns_come_before_the_statistics_and_go_into_wide_names() {
    let folder = Folder::new();
    put_cube(&folder, "u.nc", 0..2, &["time", "level"]);
    put_cube(&folder, "still.nc", 0..1, &["level"]);
    folder.k2("build still.k2 --raster still.nc");
    let zonal = "zonal --vector areas.csv --stats max";
    for (line, wanted) in [
        (format!("{zonal} --raster u.nc"), "fid,raster,max"),
        (format!("{zonal} --raster u.nc --time all"), "fid,time,level,max"),
        (format!("{zonal} --raster u.nc --time all --variable u[level=500]"), "fid,time,max"),
        (format!("{zonal} --raster u.nc --time all --variable u[level=500] --coords"), "fid,time,level,max"),
        (
            format!("{zonal} --raster u.nc --time 2020-01-02 --wide"),
            "fid,max_2020-01-02_850,max_2020-01-02_500,max_2020-01-02_250",
        ),
        (format!("{zonal} still.k2 --coords"), "fid,raster,level,max"),
        (format!("{zonal} still.k2 --coords --wide"), "fid,max_850,max_500,max_250"),
        (format!("{zonal} still.k2 --coords --calc twice=2*u"), "fid,raster,level,max"),
        (format!("{zonal} --raster u.nc --calc shear=\"u[level=250]\"-\"u[level=850]\""), "fid,time,max"),
        ("sample --vector points.csv --raster u.nc".into(), "fid,u.1,u.2,u.3,u.4,u.5,u.6"),
        ("sample --vector points.csv --raster u.nc --raster relief.tif --coords".into(), "fid,time,level,u,relief"),
        ("value --raster u.nc --time 2020-01-01 3 4".into(), "time,level,value"),
    ] {
        assert_eq!(folder.k2(&line).lines().next(), Some(wanted), "{line}");
    }
    let levels = rows(&folder, &format!("{zonal} --raster u.nc --coords"));
    assert_eq!(Vec::from_iter(levels[..6].iter().map(|row| row["level"].as_f64().unwrap())), LEVELS.repeat(2));

    let areas = "--raster u.nc --vector areas.csv --time all";
    let best = &rows(&folder, &format!("topk {areas} --by sum -k 1"))[0];
    let all = rows(&folder, &format!("zonal {areas} --stats sum"));
    let highest = all.iter().max_by(|a, b| a["sum"].as_f64().unwrap().total_cmp(&b["sum"].as_f64().unwrap())).unwrap();
    assert!(["fid", "time", "level"].iter().all(|column| best[column] == highest[column]), "{best}");
    assert!(folder.k2("info u.nc").contains("level: 850, 500, 250"));
}

#[test]
fn later_times_are_appended_to_every_level() {
    let folder = Folder::new();
    put_cube(&folder, "a.nc", 0..3, &["time", "level"]);
    put_cube(&folder, "b.nc", 3..4, &["time", "level"]);
    folder.k2("build u.k2 --raster a.nc");
    folder.k2("add u.k2 --append --raster b.nc");
    folder.k2("verify u.k2");
    let zonal = "zonal --time all --stats sum";
    assert_eq!(folder.k2(&format!("{zonal} u.k2")), folder.k2(&format!("{zonal} --raster a.nc --raster b.nc")));
    assert!(text(&folder.run("remove u.k2 u.2").stderr).contains("cannot be chosen by time"));
    assert!(text(&folder.run(&format!("{zonal} u.k2")).stderr).contains("has no dates"));
}

/// Writes a GeoTIFF of 1 x 2 cells, with one value in each named band.
fn put_scene(folder: &Folder, name: &str, bands: &[(&str, u16)]) {
    let spec = SeriesSpec::new(RasterSpec::new(1, 2, CellType::U16), bands.len() as u64);
    let spec = spec.with_labels(bands.iter().map(|(name, _)| name.to_string()));
    let cells = Vec::from_iter(bands.iter().flat_map(|&(_, value)| [value; 2]));
    let store = StoreBuilder::new().raster(RasterInput::series_array("scene", spec, cells)).temporary().unwrap();
    store.series(None).unwrap().export(0..bands.len() as u64, folder.0.path().join(name)).unwrap();
}

#[test]
fn a_band_is_chosen_and_shown_by_its_name() {
    let folder = Folder::new();
    put_scene(&folder, "one.tif", &[("red", 1), ("nir", 3), ("twin", 5), ("twin", 6)]);
    assert_eq!(folder.k2("zonal --raster one.tif --band NIR --stats max --coords"), "band,max\nnir,3\n");
    assert!(folder.k2("zonal --raster one.tif --stats max --coords").starts_with("raster,band,max\none.1,red,1\n"));
    assert_eq!(folder.json("info one.tif --json")["rasters"][1]["label"], "nir");
    assert!(folder.k2("info one.tif").contains("nir"));
    for (line, words) in [
        ("one.tif --band blue", "one of \"red\", \"nir\""),
        ("one.tif --band twin", "several of its bands"),
        ("dem.asc --band red", "have no names"),
    ] {
        assert!(text(&folder.run(&format!("zonal --raster {line}")).stderr).contains(words), "{line}");
    }
}

#[test]
fn dated_scenes_are_a_series_for_each_band_whatever_their_order() {
    let folder = Folder::new();
    put_scene(&folder, "scene_2020-06-01.tif", &[("red", 1), ("nir", 3)]);
    put_scene(&folder, "scene_2020-06-11.tif", &[("nir", 9), ("red", 1)]);
    folder.k2("build scenes.k2 --raster scene_*.tif");
    for source in ["scenes.k2", "scenes.k2 --raster scene", "--raster scene_*.tif"] {
        let zonal = |options: &str| folder.k2(&format!("zonal {source} --stats max {options}"));
        let long = "time,band,max\n2020-06-01,red,1\n2020-06-01,nir,3\n2020-06-11,red,1\n2020-06-11,nir,9\n";
        assert_eq!(zonal("--time all"), long);
        assert_eq!(zonal("--calc ndvi=(nir-red)/(\"scene.2\"+red)"), "time,max\n2020-06-01,0.5\n2020-06-11,0.8\n");
        assert_eq!(zonal("--calc best=overall_max(scene) --coords --wide"), "max_red,max_nir\n1,9\n");
    }
    put_scene(&folder, "late_2020-06-21.tif", &[("red", 2), ("nir", 4)]);
    put_scene(&folder, "late_2020-07-01.tif", &[("nir", 4), ("red", 2)]);
    folder.k2("add scenes.k2 --append --raster scene=late_2020-06-21.tif");
    assert!(folder.k2("zonal scenes.k2 --time all --stats max").ends_with("2020-06-21,red,2\n2020-06-21,nir,4\n"));
    let swapped = folder.run("add scenes.k2 --append --raster scene=late_2020-07-01.tif");
    assert!(text(&swapped.stderr).contains("same order"));
    put_scene(&folder, "scene_2020-06-21.tif", &[("red", 1), ("nir", 3), ("scl", 4)]);
    assert!(text(&folder.run("zonal --raster scene_*.tif").stderr).contains("it has 3 bands"));
}
