//! WKB, GeoPackage and FlatGeobuf as other programs write them.

use ::flatgeobuf::{FgbWriter, GeometryType, geozero::GeomProcessor};

use super::super::geometry_from_wkb;
use super::*;

fn geopackage(sql: &str) -> Vec<u8> {
    let edit = |path: &Path| rusqlite::Connection::open(path).unwrap().execute_batch(sql).unwrap();
    write(
        VectorFormat::GeoPackage,
        &[("n", FieldType::Int)],
        &every_shape().map(|f| f.with_attributes(vec![]))[..2],
        edit,
    )
}

fn with_view(select: &str) -> Vec<u8> {
    geopackage(&format!(
        "PRAGMA foreign_keys = OFF; CREATE VIEW other AS {select};
         INSERT INTO gpkg_geometry_columns VALUES ('other', 'geom', 'GEOMETRY', 0, 0, 0)"
    ))
}

#[test]
fn each_wkb_part_has_its_own_byte_order_and_dimensions() {
    let big_z = [&[0, 0, 0, 3, 0xe9][..], &1f64.to_be_bytes(), &2f64.to_be_bytes(), &9f64.to_be_bytes()].concat();
    let little = [&[1, 1, 0, 0, 0][..], &3f64.to_le_bytes(), &4f64.to_le_bytes()].concat();
    let multi = [&[1, 4, 0, 0, 0, 2, 0, 0, 0][..], &big_z, &little].concat();
    assert_eq!(geometry_from_wkb(&multi), Ok(shape("MULTIPOINT((1 2),(3 4))")));
}

#[test]
fn only_the_empty_point_may_be_nan() {
    let point =
        |x: f64, y: f64| geometry_from_wkb(&[&[1, 1, 0, 0, 0][..], &x.to_le_bytes(), &y.to_le_bytes()].concat());
    assert_eq!(point(f64::NAN, f64::NAN), Ok(None));
    assert!(point(f64::NAN, 1.0).unwrap_err().contains("not finite"));
}

#[test]
fn wkb_limits_hold() {
    assert!(geometry_from_wkb(&[1, 7, 0, 0, 0, 1, 0, 0, 0].repeat(100_000)).unwrap_err().contains("nesting"));
    for code in 2..=7 {
        assert!(geometry_from_wkb(&[1, code, 0, 0, 0, 255, 255, 255, 255]).unwrap_err().contains("cut short"));
    }
}

#[test]
fn geopackage_layers_are_listed_until_one_is_chosen() {
    let file = with_view("SELECT geom, fid * 1.5 AS f FROM sites WHERE fid = 2");
    assert_refused(read(&file), r#"["sites", "other"] with `layer`"#);
    let layer = read_files(&[("sample.gpkg", &file)], &layer_named("other")).unwrap();
    assert_eq!((layer.geometries(), layer.column("f")), (vec![shape(EVERY_SHAPE[1])], vec![Attribute::Float(3.0)]));
    assert_eq!(layer.crs, None);
}

#[test]
fn an_endless_view_is_stopped() {
    let file =
        with_view("WITH RECURSIVE r(geom) AS (SELECT 1 UNION ALL SELECT 1 FROM r) SELECT geom FROM r WHERE geom = 2");
    assert_refused(read_files(&[("sample.gpkg", &file)], &layer_named("other")), "limit on work");
}

#[test]
fn a_value_of_another_type_widens_its_column() {
    let layer = read(geopackage("PRAGMA journal_mode = WAL; UPDATE sites SET n = iif(fid = 1, 7, 'n/a')")).unwrap();
    assert_eq!(layer.column("n"), [text("7"), text("n/a")]);
}

#[test]
fn a_geopackage_keeps_its_key_as_the_last_field() {
    assert_eq!(read(geopackage("")).unwrap().names(), ["n", "source_fid"]);
    let layer = read(geopackage("UPDATE sites SET fid = 300 - fid; ALTER TABLE sites RENAME fid TO parcel")).unwrap();
    assert_eq!((layer.names(), layer.column("parcel")), (vec!["n", "parcel"], [298, 299].map(Attribute::Int).into()));
}

#[test]
fn a_long_integer_beside_a_fraction_loses_no_digit() {
    let layer = read(geopackage("UPDATE sites SET n = iif(fid = 1, 9007199254740993, 0.5)")).unwrap();
    assert_eq!(layer.column("n"), [text("9007199254740993"), text("0.5")]);
}

#[test]
fn a_placeholder_is_no_crs() {
    let sql =
        r#"UPDATE gpkg_spatial_ref_sys SET organization = 'NONE', definition = 'LOCAL_CS["x"]' WHERE srs_id = 27700"#;
    assert_eq!(read(geopackage(sql)).unwrap().crs, None);
}

#[test]
fn plain_tables_are_refused() {
    assert_refused(read(geopackage("DELETE FROM gpkg_geometry_columns")), "no table with geometry");
}

#[test]
fn a_flatgeobuf_index_is_skipped_and_its_count_checked() {
    use flatgeobuf::geozero::FeatureProcessor;
    let mut writer = FgbWriter::create("sites", GeometryType::Point).unwrap();
    for index in 0..40 {
        writer.point_begin(0).and_then(|()| writer.xy(1.0, 2.0, 0)).and_then(|()| writer.point_end(0)).unwrap();
        writer.feature_end(index).unwrap();
    }
    let mut bytes = Vec::new();
    writer.write(&mut bytes).unwrap();
    assert_eq!(read(&bytes).unwrap().geometries(), vec![shape("POINT(1 2)"); 40]);
    assert_refused(read(&bytes[..bytes.len() - 1]), "cut short");
    let count = bytes.windows(8).position(|word| word == 40u64.to_le_bytes()).unwrap();
    bytes[count + 5] = 1;
    assert_refused(read(&bytes), "more than the file can hold");
}

#[test]
fn other_files_are_named_for_what_they_are() {
    for (bytes, cause) in
        [(&b"II*\0...."[..], "raster"), (b"<html>", "XML"), (b"", "empty"), (b"\x07\0\0\0", "not known")]
    {
        assert_refused(read(bytes), cause);
    }
}

#[test]
fn a_format_that_is_not_read_is_named_with_the_way_in() {
    let geodatabase = super::archives::zipped(&[("readme.txt", b"hello"), ("a.gdb/a00000001.gdbtable", b"\x03\0\0\0")]);
    for (name, bytes, format) in [
        ("sample.xml", &b"<?xml?>\n<kml>"[..], "KML"),
        ("sample.dat", b"<gpx version='1.1'>", "GPX"),
        ("sample.dat", b"<a xmlns:gml='http://www.opengis.net/gml'>", "GML"),
        ("sample.dat", b"<osm>", "OpenStreetMap"),
        ("sample.pbf", b"\0\0\0\x0d\x0a\x09OSMHeader", "OpenStreetMap"),
        ("sample.tab", b"!table\n!version 300", "MapInfo"),
        ("sample.mif", b"Version 300\nCharset", "MapInfo"),
        ("sample.dxf", b"999\ncomment\n  0\nSECTION\n", "DXF"),
        ("sample.json", br#"{"features":[{"attributes":{},"geometry":{"x":1,"y":2}}]}"#, "Esri JSON"),
        ("sample.json", br#"{"type":"Feature","geometry":null,"place":{"type":"Point"}}"#, "JSON-FG"),
        ("sample.json", br#"{"type":"Topology","arcs":[]}"#, "TopoJSON"),
        ("sample.zip", &geodatabase, "File Geodatabase"),
    ] {
        let message = read_files(&[(name, bytes)], &VectorChoice::default()).unwrap_err().to_string();
        assert!(message.contains(format) && message.contains("ogr2ogr layer.gpkg"), "{message}");
    }
    assert_refused(read(b"\xd0\xcf\x11\xe0\0"), "pandas.read_excel");
}

#[test]
fn a_code_that_is_in_no_table_gives_way_to_its_definition() {
    let sql = "UPDATE gpkg_spatial_ref_sys SET organization_coordsys_id = 11999, definition = replace(definition, '27700', '11999')
               WHERE srs_id = 27700";
    let crs = read(geopackage(sql)).unwrap().crs.unwrap();
    assert!(crs.contains("11999") && crate::crs::same(&crs, "EPSG:27700"), "{crs}");
    let in_geotiff = crate::crs::from_geokeys(&crate::crs::to_geokeys(&crs).unwrap()).unwrap();
    assert!(crate::crs::same(&in_geotiff, "EPSG:27700"), "{in_geotiff}");
}

#[test]
fn a_tin_is_its_triangles() {
    use ::flatgeobuf::{Feature, FeatureArgs, Geometry, GeometryArgs, Header, HeaderArgs};
    let expected = shape("MULTIPOLYGON(((0 0,2 0,0 2,0 0)),((2 0,2 2,0 2,2 0)))");
    let mut file = super::super::flatgeobuf::MAGIC.to_vec();
    let mut builder = flatbuffers::FlatBufferBuilder::new();
    let header = Header::create(&mut builder, &HeaderArgs { geometry_type: GeometryType::TIN, ..Default::default() });
    builder.finish_size_prefixed(header, None);
    file.extend(builder.finished_data());
    builder.reset();
    let xy = Some(builder.create_vector(&[0, 0, 2, 0, 0, 2, 0, 0, 2, 0, 2, 2, 0, 2, 2, 0].map(f64::from)));
    let ends = Some(builder.create_vector(&[4u32, 8]));
    let geometry = Some(Geometry::create(&mut builder, &GeometryArgs { xy, ends, ..Default::default() }));
    let feature = Feature::create(&mut builder, &FeatureArgs { geometry, ..Default::default() });
    builder.finish_size_prefixed(feature, None);
    file.extend(builder.finished_data());
    assert_eq!(read(file).unwrap().geometries(), std::slice::from_ref(&expected));

    for name in ["TIN Z", "SRID=-1;PolyhedralSurface"] {
        let wkt = format!("{name} (((0 0 1,2 0 1,0 2 1,0 0 1)),((2 0 1,2 2 5,0 2 1,2 0 1)))");
        assert_eq!(super::super::geometry_from_text(&wkt), Ok(expected.clone()));
    }
    assert_eq!(
        super::super::geometry_from_text("TRIANGLE((0 0,2 0,0 2,0 0))"),
        Ok(shape("POLYGON((0 0,2 0,0 2,0 0))"))
    );
}

#[test]
fn a_geopackage_has_dates_in_the_form_of_its_standard_or_else_text() {
    let fields = [("at", FieldType::DateTime), ("day", FieldType::Date), ("odd", FieldType::Date)];
    let rows =
        [["2020-06-01T12:00:00", "2020-06-01", "2020-06-01"], ["2020-06-01 01:30:00.5+02:00", "2020/6/2", "2020"]];
    let features = rows.map(|row| Feature::default().with_attributes(row.map(text).into()));
    let layer = read_back(write(VectorFormat::GeoPackage, &fields, &features, |_| {}));
    assert_eq!(layer.column("at"), ["2020-06-01T12:00:00.000Z", "2020-05-31T23:30:00.500Z"].map(text));
    assert_eq!(layer.column("day"), ["2020-06-01", "2020-06-02"].map(text));
    assert_eq!(layer.column("odd"), ["2020-06-01", "2020"].map(text));
    let types: Vec<_> = layer.fields.iter().map(|field| field.field_type).collect();
    assert_eq!(types, [FieldType::DateTime, FieldType::Date, FieldType::Text]);
}
