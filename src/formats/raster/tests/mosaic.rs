use std::fs;

use super::{assert_refused, bands, cells, first_band, fixture, pattern, put};

fn grid(x: f64, y: f64, size: f64, nodata: i32, numbers: &str) -> String {
    format!(
        "ncols 2\nnrows {}\nxllcorner {x}\nyllcorner {y}\ncellsize {size}\nnodata_value {nodata}\n{numbers}",
        numbers.lines().count()
    )
}

#[test]
fn gaps_are_masked_and_the_last_valid_cell_wins() {
    let folder = tempfile::tempdir().unwrap();
    put(&folder, "dem_a.asc", grid(1.0, 0.0, 1.0, -1, "1 2\n-2 -1"));
    put(&folder, "dem_b.asc", grid(0.0, 1.0, 1.0, -2, "5 6.5\n-1 -2"));
    put(&folder, "dem_c.asc", grid(2.0, 1.0, 1.0, -2, "8 9"));
    put(&folder, "dem_a.asc.aux.xml", "<PAMDataset/>");
    let mut mosaic = bands(&folder.path().join("dem_*")).remove(0);
    assert_eq!((mosaic.stem.as_str(), mosaic.source.spec().transform), ("dem", [0.0, 1.0, 0.0, 3.0, 0.0, -1.0]));
    let want = [[5.0, 6.5, 0.0, 0.0], [-1.0, 1.0, 8.0, 9.0], [0.0, -2.0, 0.0, 0.0]].concat();
    assert_eq!(
        cells(&mut *mosaic.source),
        want.into_iter().map(|cell| Some(cell).filter(|&cell| cell != 0.0)).collect::<Vec<_>>()
    );
}

#[test]
fn a_tile_that_is_widened_keeps_its_nodata() {
    let folder = tempfile::tempdir().unwrap();
    put(&folder, "a.asc", grid(0.0, 0.0, 1.0, -1, "-1 0.1").replace("-1", "-9999.9"));
    put(&folder, "b.asc", grid(2.0, 0.0, 1.0, -1, "-1 0.123456789012"));
    assert_eq!(cells(&mut *first_band(&folder.path().join("?.asc"))), [None, Some(0.1), None, Some(0.123456789012)]);
}

#[test]
fn more_tiles_across_than_stay_open() {
    let folder = tempfile::tempdir().unwrap();
    for tile in 0..60 {
        let rows: String = (0..10).map(|row| row * 120 + tile * 2).map(|at| format!("{at} {}\n", at + 1)).collect();
        put(&folder, &format!("{tile}.asc"), grid(f64::from(tile * 2), 0.0, 1.0, -1, &rows));
    }
    let mut mosaic = first_band(&folder.path().join("*.asc"));
    for _restart in 0..2 {
        assert_eq!(cells(&mut *mosaic), (0..1200).map(|at| Some(f64::from(at))).collect::<Vec<_>>());
    }
}

#[test]
fn each_band_has_its_own_mosaic() {
    let folder = tempfile::tempdir().unwrap();
    for (name, top) in [("north", 20), ("south", 0)] {
        put(&folder, &format!("{name}.tif"), fs::read(fixture("plain_packbits_planar.tif")).unwrap());
        let place = format!("<PAMDataset><GeoTransform>0, 1, 0, {top}, 0, -1</GeoTransform></PAMDataset>");
        put(&folder, &format!("{name}.tif.aux.xml"), place);
    }
    let got: Vec<_> = bands(&folder.path().join("*.tif")).iter_mut().map(|band| cells(&mut *band.source)).collect();
    assert_eq!(got, [0, 1].map(|band| pattern(band, |_| true).repeat(2)));
}

#[test]
fn tiles_on_several_grids_make_a_panel_of_each_with_the_finest_first() {
    let folder = tempfile::tempdir().unwrap();
    for (name, x, size) in [("a", 0.0, 2.0), ("b", 4.0, 1.0), ("c", 6.5, 1.0), ("d", 9.0, 1.0)] {
        put(&folder, &format!("{name}.asc"), grid(x, 0.0, size, -1, "1 2"));
    }
    let panels = bands(&folder.path().join("*.asc"));
    let found = panels.iter().map(|panel| panel.source.spec()).map(|spec| (spec.panel, spec.transform[0], spec.cols));
    assert_eq!(Vec::from_iter(found), [(Some(1), 4.0, 7), (Some(2), 6.5, 2), (Some(3), 0.0, 2)]);
}

#[test]
fn files_that_are_not_tiles_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    assert_refused(&folder.path().join("*.asc"), "no raster file matches");
    put(&folder, "a.asc", grid(0.0, 0.0, 1.0, -1, "1 2"));
    for (size, cause) in [(1.0, "same cells"), (1.1, "same ground")] {
        put(&folder, "b.asc", grid(0.0, 0.0, size, -1, "1 2"));
        assert_refused(&folder.path().join("*.asc"), cause);
    }
    put(&folder, "b.asc", grid(1e9, 0.0, 1.0, -1, "1 2"));
    assert_refused(&folder.path().join("*.asc"), "the limit is");
}

#[test]
fn a_file_named_like_a_pattern_is_that_file() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(bands(&put(&folder, "dem[1].asc", grid(0.0, 0.0, 1.0, -1, "1 2")))[0].stem, "dem[1]");
}
