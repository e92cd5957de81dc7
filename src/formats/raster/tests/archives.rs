use std::fs;

use super::{assert_refused, bands, cells, first_band, fixture, gzipped, pattern, put, zipped};

fn grid(x: usize, numbers: &str) -> Vec<u8> {
    format!("ncols 2\nnrows 1\nxllcorner {x}\nyllcorner 0\ncellsize 1\n{numbers}").into()
}

#[test]
fn any_format_is_read_out_of_zip_and_gzip() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["plain_12_bits.tif", "seam.nc"] {
        let bytes = fs::read(fixture(name)).unwrap();
        let zip = zipped(&[("readme.txt", b"hello"), (&format!("data/{name}"), &bytes), ("__MACOSX/._a.tif", b"?")]);
        for path in [put(&folder, "a.zip", zip), put(&folder, &format!("{name}.gz"), gzipped(&bytes))] {
            assert_eq!(cells(&mut *first_band(&path)), pattern(0, |_| true));
        }
    }
}

#[test]
fn sidecars_count_inside_a_zip_and_beside_a_gzip() {
    let folder = tempfile::tempdir().unwrap();
    let zip = zipped(&[("../DEM.asc", &grid(0, "1 2")), ("../dem.PRJ", b"EPSG:27700"), ("other.prj", b"EPSG:4326")]);
    put(&folder, "dem_v1.2.prj", "EPSG:27700");
    for path in [put(&folder, "dem_v1.2.zip", zip), put(&folder, "dem_v1.2.asc.gz", gzipped(&grid(0, "1 2")))] {
        let raster = bands(&path).remove(0);
        assert_eq!((&*raster.stem, raster.source.spec().crs.as_deref()), ("dem_v1.2", Some("EPSG:27700")));
    }
}

#[test]
fn one_of_several_rasters_is_named_by_a_path_into_the_zip() {
    let folder = tempfile::tempdir().unwrap();
    let path = put(&folder, "all.zip", zipped(&[("x/a.asc", &grid(0, "1 2")), ("x/b.asc", &grid(2, "3 4"))]));
    assert_refused(&path, "all.zip/**/*.asc");
    assert_eq!(cells(&mut *first_band(&path.join("x/b.asc"))), [3.0, 4.0].map(Some));
    assert_eq!(cells(&mut *first_band(&path.join("**/*.asc"))), [1.0, 2.0, 3.0, 4.0].map(Some));
    assert_refused(&path.join("c.asc"), "no file named \"c.asc\"");
}

#[test]
fn zipped_tiles_make_a_mosaic_even_inside_another_zip() {
    let folder = tempfile::tempdir().unwrap();
    let tile = |at: usize| zipped(&[("t.asc", &grid(2 * at, &format!("{at} {at}.5"))), ("about.xml", b"<a/>")]);
    let tiles: Vec<_> = (0..60).map(|at| (format!("t{at}.zip"), tile(at))).collect();
    tiles.iter().for_each(|(name, bytes)| _ = put(&folder, name, bytes));
    let members: Vec<_> = tiles.iter().map(|(name, bytes)| (name.as_str(), bytes.as_slice())).collect();
    let outer = put(&folder, "all.zip", zipped(&members));
    let want: Vec<_> = (0..120).map(|half| Some(f64::from(half) / 2.0)).collect();
    for pattern in [folder.path().join("t*.zip"), outer.join("*.zip")] {
        assert_eq!(cells(&mut *first_band(&pattern)), want);
    }
}

#[test]
fn faults_name_the_archive_and_not_its_copy() {
    let folder = tempfile::tempdir().unwrap();
    assert_refused(&put(&folder, "a.zip", zipped(&[("t.asc", &grid(0, "1"))])), "a.zip/t.asc: it has fewer");
    assert_refused(&put(&folder, "a.zip", zipped(&[("a.shp", b"?"), ("a.dbf", b"?")])), "vector file");
    assert_refused(&put(&folder, "a.gz", &gzipped(&grid(0, "1 2"))[..30]), "cannot be read");
    let deep = (0..5).fold(grid(0, "1 2"), |bytes, _| gzipped(&bytes));
    assert_refused(&put(&folder, "a.gz", deep), "more than 3 deep");
}
