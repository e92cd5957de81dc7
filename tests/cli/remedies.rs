//! Messages are followed as a user would follow them, and options that do nothing are pointed out.

use crate::{Folder, text};

fn folder_of_everything() -> Folder {
    let folder = Folder::new();
    folder.copy_valley();
    for (name, fixture) in [("bands.tif", "plain_six_bands.tif"), ("many.nc", "missing.nc")] {
        folder.write(name, std::fs::read(format!("tests/fixtures/raster/{fixture}")).unwrap());
    }
    folder.write("trips.csv", "pickup_lon,pickup_lat,dropoff_lon,dropoff_lat\n8,46,9,47\n");
    folder.write("latin.csv", b"name,x,y\nCaf\xe9,5,15\n");
    folder.write("metres.csv", "x,y\n445000,5315000\n");
    folder.write("names.csv", "value,name\n3,three\n");
    folder.write("place.kml", "<kml></kml>");
    folder
}

/// Each row is a command, the remedy that its message gives, and the command that follows it. With a leading `+`,
/// that is the first command with more words.
const FOLLOWED: &[[&str; 3]] = &[
    ["zonal dem.asc --vector plots.csv", "put --raster before", "zonal --raster dem.asc --vector plots.csv"],
    ["zonal plots.csv", "--vector before a vector file", "zonal --vector plots.csv --raster dem.asc"],
    ["search --raster s.k2", "ask it as the store", "search s.k2 --raster dem"],
    ["join --raster dem.asc --vector s.k2", "ask it as the store", "join s.k2 --raster dem.asc --vector plots"],
    ["export --vector dem.asc -o a.gpkg", "give it with --raster", "export --raster dem.asc -o a.tif"],
    ["export --raster plots.csv -o a.tif", "give it with --vector", "export --vector plots.csv -o a.gpkg"],
    ["search --raster bands.tif", "choose one with --band", "+ --band 2"],
    ["search --raster many.nc", "\"transposed\"] with --variable", "+ --variable transposed"],
    ["zonal s.k2 --weights many.nc", "with `k2 build` and --variable", "build w.k2 --raster many.nc --variable marked"],
    ["zonal s.k2 --weights bands.tif", "with `k2 build` and --band", "build b.k2 --raster bands.tif --band 2"],
    [
        "zonal --raster bands.tif --vector plots.csv --zones bands.tif",
        "give that layer's name",
        "zonal b.k2 --raster bands.tif --vector plots.csv --zones bands",
    ],
    ["render --raster temperature.nc --size 100 -o a.png", "choose one with --time", "+ --time 2020-07-01"],
    ["sample --raster relief.tif --vector trips.csv", "--xy", "+ --xy pickup_lon,pickup_lat"],
    ["sample --raster dem.asc --vector latin.csv", "give --encoding", "+ --encoding latin1"],
    ["sample --raster dem.tif --vector metres.csv", "--vector-crs", "+ --vector-crs EPSG:32632"],
    [
        "sample --raster dem.tif --vector districts.geojson",
        "zonal",
        "zonal --raster dem.tif --vector districts.geojson",
    ],
    ["zonal s.k2 --categories --labels", "`--labels=classes.csv`", "zonal s.k2 --categories --labels=names.csv"],
    ["zonal s.k2 --bins 0,9", "without --categories", "+ --categories"],
    ["join s.k2 --cell-weights", "without --cells", "+ --cells"],
    ["join s.k2 -o rows.txt", "or give --format", "+ --format csv"],
    ["zonal --raster dem.asc --vector plots.csv --area m2", "--raster-crs", "+ --raster-crs EPSG:32632"],
    ["zonal --raster temperature.nc --vector plots.csv --time all -o a.gpkg", "give --wide", "+ --wide"],
    ["build s.k2 --raster dem.asc --vector plots.csv", "replace it with --force", "+ --force"],
    ["add s.k2 --raster dem.asc", "another name with NAME=FILE", "add s.k2 --raster again=dem.asc"],
    ["join s.k2", "[\"dem\", \"again\"] with --raster", "+ --raster again"],
];

#[test]
fn following_a_remedy_ends_its_message() {
    let folder = folder_of_everything();
    for &[line, remedy, followed] in FOLLOWED {
        let message = text(&folder.run(line).stderr);
        assert!(message.contains(remedy), "{line}: {message}");
        let followed = followed.strip_prefix('+').map_or(followed.into(), |more| format!("{line}{more}"));
        let output = folder.run(&followed);
        let notes = text(&output.stderr);
        assert!(output.status.success() && !notes.contains(remedy), "{followed}: {notes}");
    }
}

#[test]
fn an_option_that_has_no_effect_gets_a_warning() {
    let folder = folder_of_everything();
    for (line, option) in [
        ("export s.k2 --raster dem -o a.tif", "--vector plots"),
        ("export --raster dem.tif -o a.tif", "--output-crs EPSG:4326"),
        ("export --raster dem.asc -o a.tif", "--time 2020"),
        ("export s.k2 -o a.geojson", "--verbatim"),
        ("zonal s.k2 --format json", "--verbatim"),
        ("zonal s.k2 --io mmap", "--cache-mb 5"),
        ("search --raster dem.asc", "--variable rain"),
        ("join --raster dem.asc --vector plots.csv", "--layer roads"),
        ("join --raster dem.tif --vector parcels.fgb", "--encoding latin1"),
        ("build t.k2 --force --vector plots.csv", "--nodata 0"),
        ("build t.k2 --force --raster dem.asc", "--xy a,b"),
        ("zonal s.k2 --vector plots.csv", "--nodata 2"),
        ("zonal s.k2 --raster dem.asc", "--vector-crs EPSG:4326"),
        ("search s.k2", "--vector plots"),
        ("value s.k2 5 5", "--vector plots"),
        ("topk s.k2 --filter-only", "--rule center"),
        ("zonal --raster dem.tif --vector surveys.csv", "--min-coverage 0.5"),
        ("zonal --raster dem.tif --vector surveys.csv", "--geodesic"),
        ("zonal --raster temperature.nc --vector surveys.csv --at date --window -3d..0d", "--lag 2d"),
        ("info s.k2", "--band 1"),
        ("render s.k2 --size 100 -o a.png", "--weights dem"),
        ("render --raster dem.asc --size 100 -o a.png", "--buffer 5"),
        ("render --vector plots.csv --size 100 -o a.png", "--colours heat"),
    ] {
        let plain = folder.run(line);
        assert!(!text(&plain.stderr).contains("no effect"), "{line}");
        let output = folder.run(&format!("{line} {option}"));
        let notes = text(&output.stderr);
        let warning = format!("{} has no effect", option.split(' ').next().unwrap());
        assert!(output.status.success() && notes.contains(&warning), "{line} {option}: {notes}");
        assert_eq!(output.stdout, plain.stdout);
    }
}

#[test]
fn info_describes_every_variable_and_names_a_format_that_is_not_read() {
    let folder = folder_of_everything();
    let rasters = folder.json("info many.nc --json")["rasters"].clone();
    let names: Vec<_> = rasters.as_array().unwrap().iter().map(|raster| raster["name"].as_str().unwrap()).collect();
    assert_eq!(names, ["unwritten", "marked", "unsigned", "transposed"]);
    assert!(!folder.k2("info many.nc --variable marked").contains("unsigned"));
    assert!(text(&folder.run("info place.kml").stderr).contains("KML, which is not read; convert it with `ogr2ogr"));
}
