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
