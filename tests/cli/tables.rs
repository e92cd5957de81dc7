//! Vector files as they come: bad rows, keys and named columns.

use super::*;

/// A position on the raster in lon/lat, and one in its own metres.
const DEGREES: &str = "0.00005,0.00015\n";
const METRES: &str = "5,150\n";

/// The number of rows that fall on a raster in Web Mercator, and the warnings.
fn placed(rows: &str, options: &str) -> (usize, String) {
    let folder = Folder::new();
    folder.write("tall.asc", "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 200\n7\n");
    folder.write("sites.csv", format!("lon,lat\n{rows}"));
    let output = folder.run(&format!("join --raster tall.asc --raster-crs EPSG:3857 --vector sites.csv {options}"));
    assert!(output.status.success(), "{}", text(&output.stderr));
    (text(&output.stdout).lines().count() - 1, text(&output.stderr))
}

#[test]
fn bad_rows_do_not_decide_the_crs_wherever_they_stand() {
    for (before, bad, after) in [(0, 1, 1), (2, 1, 0), (0, 100, 101), (50, 100, 60)] {
        let (count, warnings) = placed(&(DEGREES.repeat(before) + &METRES.repeat(bad) + &DEGREES.repeat(after)), "");
        assert_eq!(count, before + after);
        let counted = format!("{bad} of {} features, first fid {before}", before + bad + after);
        assert!(warnings.contains(&counted) && warnings.lines().count() == 1, "{warnings}");
    }
}

#[test]
fn metres_that_are_called_lon_lat_are_found_however_late_they_start() {
    for small in [0, 1, 100] {
        let (count, warnings) = placed(&("5,5\n".repeat(small) + &METRES.repeat(101)), "");
        assert_eq!(count, small + 101);
        assert!(warnings.contains("most of its coordinates cannot be") && warnings.lines().count() == 1, "{warnings}");
    }
}

#[test]
fn a_crs_that_the_user_names_is_never_overruled() {
    let (count, warnings) = placed(&(METRES.repeat(100) + DEGREES), "--vector-crs EPSG:4326");
    assert_eq!(count, 1);
    assert!(warnings.contains("100 of 101 features"), "{warnings}");
}

const PARCELS: &str = "county,size,day,wkt
Powys,3,a,\"POLYGON((0 10,10 10,10 20,0 20,0 10))\"
Gwent,9,b,\"POLYGON((0 0,20 0,20 10,0 10,0 0))\"
Powys,5,a,\"POLYGON((5 10,20 10,20 20,5 20,5 10))\"
Powys,0,c,\"POLYGON((20 10,30 10,30 20,20 20,20 10))\"
";

#[test]
fn a_condition_groups_a_buffer_and_fields_work_together() {
    let folder = Folder::new();
    folder.write("parcels.csv", PARCELS);
    let zonal =
        |options: &str| folder.k2(&format!("zonal --raster dem.asc --vector parcels.csv --stats count,sum {options}"));
    assert_eq!(zonal("--where size>3 --include county"), "fid,county,count,sum\n1,Gwent,2,9\n2,Powys,1.5,-0.5\n");
    assert_eq!(zonal("--group county --include day"), "county,day,count,sum\nPowys,,3,0\nGwent,b,2,9\n");
    assert_eq!(
        zonal("--group county --include day --where size>0"),
        "county,day,count,sum\nPowys,a,2,-3\nGwent,b,2,9\n"
    );
    assert_eq!(zonal("--where size=5 --buffer 1 --rule touched --include day"), "fid,day,count,sum\n2,a,5,9\n");
    assert_eq!(zonal("--group county --where size=3 --buffer 1 --rule touched"), "county,count,sum\nPowys,4,6\n");
    assert_eq!(zonal("--group county --where size=1"), "county,count,sum\n");
    for options in ["--where sise>3", "--where size>>", "--group shire", "--buffer 1e9"] {
        let output = folder.run(&format!("zonal --raster dem.asc --vector parcels.csv {options}"));
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0), "{options}");
    }
}

#[test]
fn results_are_written_as_parquet_and_in_a_chosen_crs() {
    let folder = Folder::new();
    folder.write("sites.csv", format!("lon,lat\n{DEGREES}"));
    let zonal = "zonal --raster dem.asc --raster-crs EPSG:3857 --vector sites.csv --stats max --include lon,lat";
    for (output, name) in
        [("-o out.parquet", "out.parquet"), ("-o out.geoparquet --output-crs EPSG:32631", "out.geoparquet")]
    {
        folder.k2(&format!("{zonal} {output}"));
        folder.k2(&format!("export --vector {name} -o back.geojson --output-crs EPSG:4326"));
        let back: serde_json::Value = serde_json::from_slice(&folder.read("back.geojson")).unwrap();
        let feature = &back["features"][0];
        assert_eq!(feature["properties"], serde_json::json!({"fid": 0, "lon": 0.00005, "lat": 0.00015, "max": -5}));
        assert!((feature["geometry"]["coordinates"][1].as_f64().unwrap() - 0.00015).abs() < 1e-9, "{name}");
    }
    let in_degrees = folder.json(&format!("{zonal} --format geojson --output-crs EPSG:4326"));
    assert!(
        in_degrees["crs"].is_null() && in_degrees["features"][0]["geometry"]["coordinates"][0].as_f64() < Some(1e-4)
    );
}
