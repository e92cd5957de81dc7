use super::*;
use crate::model::attribute::Attribute::{Bool, Float, Int, Null};

fn doubles(numbers: &[f64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

pub fn point(x: f64) -> Vec<u8> {
    [vec![1, 0, 0, 0], doubles(&[x, 0.0])].concat()
}

/// A record of parts, each a flat list of x and y.
pub fn parts(shape_type: u32, parts: &[Vec<f64>]) -> Vec<u8> {
    let starts = (0..parts.len()).map(|part| parts[..part].concat().len() as u32 / 2);
    let counts = [parts.len() as u32, parts.concat().len() as u32 / 2];
    let words = [shape_type].into_iter().chain([0; 8]).chain(counts).chain(starts);
    words.flat_map(u32::to_le_bytes).chain(doubles(&parts.concat())).collect()
}

pub fn square(low: f64, high: f64, clockwise: bool) -> Vec<f64> {
    let [a, b] = if clockwise { [low, high] } else { [high, low] };
    vec![low, low, a, b, high, high, b, a, low, low]
}

/// A .shp, or with other `body` bytes a .shx.
fn with_header(body: Vec<u8>) -> Vec<u8> {
    let mut header = [0; 100];
    header[..4].copy_from_slice(&9994u32.to_be_bytes());
    header[24..28].copy_from_slice(&(50 + body.len() as u32 / 2).to_be_bytes());
    [header.into(), body].concat()
}

pub fn shp(records: &[Vec<u8>]) -> Vec<u8> {
    with_header(
        records
            .iter()
            .flat_map(|record| [&[0, 0, 0, 1], &(record.len() as u32 / 2).to_be_bytes(), &record[..]].concat())
            .collect(),
    )
}

/// Columns are a name, a type, a width and decimals. Each row starts with its deletion mark.
pub fn dbf(driver: u8, columns: &[(&str, u8, u8, u8)], rows: &[&[u8]]) -> Vec<u8> {
    let mut bytes = vec![0; 32 + 32 * columns.len()];
    (bytes[0], bytes[4], bytes[8], bytes[10], bytes[29]) =
        (3, rows.len() as u8, bytes.len() as u8 + 1, rows[0].len() as u8, driver);
    for (descriptor, &(name, code, width, decimals)) in bytes[32..].chunks_mut(32).zip(columns) {
        descriptor[..name.len()].copy_from_slice(name.as_bytes());
        (descriptor[11], descriptor[16], descriptor[17]) = (code, width, decimals);
    }
    [bytes, vec![b'\r'], rows.concat()].concat()
}

fn read_with(records: &[Vec<u8>], sidecars: &[(&str, &[u8])]) -> Result<Layer> {
    read_files(&[&[("sample.shp", &shp(records)[..])], sidecars].concat(), &VectorChoice::default())
}

#[test]
fn a_deleted_row_takes_its_shape_with_it() {
    let table = dbf(0, &[("id", b'C', 1, 0)], &[b" a", b"*b", b" c", b" d"]);
    let layer = read_with(&[point(1.0), point(2.0), vec![0; 4], point(4.0)], &[("sample.dbf", &table)]).unwrap();
    assert_eq!(layer.geometries(), [shape("POINT(1 0)"), None, shape("POINT(4 0)")]);
    assert_eq!(layer.column("id"), ["a", "c", "d"].map(text));
}

#[test]
fn sidecars_are_found_in_any_letter_case() {
    let table = dbf(0, &[("id", b'C', 1, 0)], &[b" a"]);
    for name in ["sample.DBF", "SAMPLE.Dbf"] {
        let layer = read_with(&[point(1.0)], &[(name, &table), ("Sample.PRJ", b"EPSG:3857")]).unwrap();
        assert_eq!((layer.column("id"), layer.crs.as_deref()), (vec![text("a")], Some("EPSG:3857")));
    }
}

#[test]
fn text_is_decoded_by_the_cpg_or_the_driver_or_its_bytes() {
    let cases: [(u8, &str, &[u8], &str); 7] = [
        (0, "", b"Caf\xe9", "Café"),
        (0x57, "", b"Na\xe7\xe3o Na\xe7\xe3o Na\xe7\xe3o Na\xe7\xe3o", "Nação Nação Nação Nação"),
        (0x57, "", "Café".as_bytes(), "Café"),
        (2, "", b"Caf\x82", "Café"),
        (2, "ANSI 1251", b"\xcc\xe8\xf0", "Мир"),
        (0, "88592", b"\xa3\xf3d\xbc", "Łódź"),
        (0, "936\r\n", b"\xd6\xd0", "中"),
    ];
    for (driver, cpg, bytes, wanted) in cases {
        let table = dbf(driver, &[("name", b'C', bytes.len() as u8, 0)], &[&[b" ", bytes].concat()]);
        let sidecars = [("sample.dbf", &table[..]), ("sample.cpg", cpg.as_bytes())];
        let layer = read_with(&[point(1.0)], &sidecars[..if cpg.is_empty() { 1 } else { 2 }]).unwrap();
        assert_eq!(layer.column("name"), [text(wanted)]);
    }
}

#[test]
fn cells_take_their_declared_type() {
    let columns = [("n", b'N', 3, 0), ("f", b'N', 4, 1), ("l", b'L', 1, 0), ("d", b'D', 8, 0), ("c", b'C', 4, 0)];
    let table = dbf(0, &columns, &[b"  -7 2.5T20240229007 ", b" ***    ?00000000    "]);
    let layer = read_with(&[point(1.0), point(2.0)], &[("sample.dbf", &table)]).unwrap();
    assert_eq!(layer.features[0].attributes, [Int(-7), Float(2.5), Bool(true), text("2024-02-29"), text("007")]);
    assert_eq!(layer.features[1].attributes, vec![Null; 5]);
}

#[test]
fn z_and_m_are_dropped() {
    let record = [parts(13, &[vec![0.0, 1.0, 2.0, 3.0]]), doubles(&[f64::NAN; 8])].concat();
    assert_eq!(read_with(&[record], &[]).unwrap().geometries(), [shape("LINESTRING(0 1,2 3)")]);
}

/// The first x of each ring of each polygon, with the polygons sorted.
fn grouped(rings: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let polygons = match read_with(&[parts(5, rings)], &[]).unwrap().geometries().remove(0).unwrap() {
        Geometry::Polygon(polygon) => vec![polygon],
        other => geo_types::MultiPolygon::try_from(other).unwrap().0,
    };
    let starts = |polygon: &geo_types::Polygon| {
        [polygon.exterior()].into_iter().chain(polygon.interiors()).map(|ring| ring[0].x).collect()
    };
    let mut groups: Vec<Vec<f64>> = polygons.iter().map(starts).collect();
    groups.sort_by(|a, b| a[0].total_cmp(&b[0]));
    groups
}

#[test]
fn holes_find_their_shell_in_any_order_and_winding() {
    let spans = [(0.0, 10.0), (1.0, 9.0), (2.0, 8.0), (3.0, 7.0), (20.0, 30.0), (21.0, 22.0)];
    for windings in 0..64 {
        let mut rings: Vec<_> =
            (0..6).map(|ring| square(spans[ring].0, spans[ring].1, windings >> ring & 1 == 1)).collect();
        rings.rotate_left(windings % 6);
        rings.swap(0, windings % 5);
        assert_eq!(grouped(&rings), [[0.0, 1.0], [2.0, 3.0], [20.0, 21.0]]);
    }
}

#[test]
fn a_hole_may_touch_its_shell_and_shells_may_overlap() {
    assert_eq!(grouped(&[vec![0.0, 0.0, 2.0, 1.0, 1.0, 2.0, 0.0, 0.0], square(0.0, 9.0, true)]), [[0.0, 0.0]]);
    assert_eq!(grouped(&[square(0.0, 9.0, true), square(8.0, 12.0, true)]), [[0.0], [8.0]]);
}

#[test]
fn many_holes_go_through_the_edge_index() {
    let mut rings: Vec<_> = (1..99).map(|step| square(f64::from(step), f64::from(step) + 0.5, false)).collect();
    rings.push(vec![0.0, 0.0, 0.0, 99.8, 99.8, 0.0, 0.0, 0.0]);
    let groups = grouped(&rings);
    assert_eq!((groups.len(), groups[0].len()), (50, 50));
}

#[test]
fn the_index_skips_records_that_an_editor_left_behind() {
    let index = with_header([78u32, 10, 50, 10].into_iter().flat_map(u32::to_be_bytes).collect());
    let layer = read_with(&[point(1.0), point(2.0), point(3.0)], &[("sample.shx", &index)]).unwrap();
    assert_eq!(layer.geometries(), [shape("POINT(3 0)"), shape("POINT(1 0)")]);
}

#[test]
fn counts_that_do_not_hold_are_refused() {
    let mut greedy = parts(5, &[square(0.0, 1.0, true)]);
    greedy[40..44].copy_from_slice(&i32::MAX.to_le_bytes());
    assert_refused(read_with(&[greedy], &[]), "claims more points");
    let table = dbf(0, &[("id", b'C', 1, 0)], &[b" a", b" b"]);
    assert_refused(read_with(&[point(1.0)], &[("sample.dbf", &table)]), "more rows");
    assert_refused(read_with(&vec![point(1.0); 3], &[("sample.dbf", &table)]), "fewer rows");
    assert_refused(read(&shp(&[point(1.0), point(2.0)])[..128]), "cut short");
}

#[test]
fn a_point_of_no_data_has_no_geometry() {
    let layer = read(shp(&[point(1.0), point(f64::MIN)])).unwrap();
    assert_eq!(layer.geometries(), [shape("POINT(1 0)"), None]);
}

#[test]
fn a_length_may_be_miscounted_in_the_index_or_in_the_record() {
    let expected = [shape("POINT(1 0)"), shape("POINT(2 0)")];
    let index = |words| with_header([50u32, words, 64, words].into_iter().flat_map(u32::to_be_bytes).collect());
    for words in [0, 6, 14, 20, 1 << 30] {
        let layer = read_with(&[point(1.0), point(2.0)], &[("sample.shx", &index(words))]).unwrap();
        assert_eq!(layer.geometries(), expected, "{words}");
        let mut shapes = shp(&[point(1.0), point(2.0)]);
        shapes[132..136].copy_from_slice(&words.to_be_bytes());
        let layer = read_files(&[("sample.shp", &shapes), ("sample.shx", &index(10))], &VectorChoice::default());
        assert_eq!(layer.unwrap().geometries(), expected, "{words}");
    }
    let cut = &shp(&[point(1.0), point(2.0)])[..150];
    assert_refused(
        read_files(&[("sample.shp", cut), ("sample.shx", &index(10))], &VectorChoice::default()),
        "cut short",
    );
}
