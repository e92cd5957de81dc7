use std::io::{Cursor, Write};

use super::shapefile::{dbf, point, shp};
use super::*;

pub fn zipped(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn a_zipped_shapefile_is_found_among_other_files() {
    let zip = zipped(&[
        ("__MACOSX/data/._Wells.shp", b"junk"),
        ("metadata.json", b"{}"),
        ("../data/Wells.SHP", &shp(&[point(1.0)])),
        ("../data/wells.dbf", &dbf(0, &[("id", b'C', 1, 0)], &[b" a"])),
    ]);
    let layer = read_files(&[("wells.v2.shp.zip", &zip)], &VectorChoice::default()).unwrap();
    assert_eq!((layer.stem.as_str(), layer.column("id")), ("wells.v2", vec![text("a")]));
}

#[test]
fn several_layers_are_listed_until_one_is_chosen() {
    let zip = zipped(&[("a.shp", &shp(&[point(1.0)])), ("in/b.shp", &shp(&[point(2.0)]))]);
    assert_refused(read(&zip), r#"["a", "b"] with `layer`"#);
    assert_eq!(read_files(&[("sample.zip", &zip)], &layer_named("b")).unwrap().geometries(), [shape("POINT(2 0)")]);
    assert_refused(read(zipped(&[("inner.zip", &zip)])), "holds no Shapefile");
}

#[test]
fn a_gzip_is_unpacked() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(b"x,y\n1,2\n").unwrap();
    assert_eq!(read(gzip.finish().unwrap()).unwrap().geometries(), [shape("POINT(1 2)")]);
}

#[test]
fn a_member_cannot_pass_the_limit_or_its_own_claim() {
    let claiming = |size: u32| {
        let mut zip = zipped(&[("a.csv", &[b' '; 10_000])]);
        let entry = zip.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
        zip[entry + 24..entry + 28].copy_from_slice(&size.to_le_bytes());
        read(zip)
    };
    assert_refused(claiming(4_000_000_000), "expands past the limit");
    assert_refused(claiming(10), "archive cannot be read");
}
