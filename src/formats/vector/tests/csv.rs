use encoding_rs::{SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use super::*;
use crate::model::attribute::Attribute::{Bool, Float, Int, Null};

#[test]
fn what_spreadsheets_save_reads_alike() {
    let plain = "name,code,depth,lon,lat\n\"Café, Süd\",00123,1.5,6.125,-49.5\n";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    for bytes in [
        plain.into(),
        format!("\u{feff}{plain}").into(),
        plain.replace('\n', "\r").into(),
        utf16(&format!("\u{feff}{plain}"), u16::to_le_bytes),
        utf16(plain, u16::to_be_bytes),
        WINDOWS_1252.encode(plain).0.into(),
        "sep=;\r\nname;code;depth;LON;Lat\r\nCafé, Süd;00123;1,5;6,125;-49,5\r\n;;;;\r\n".into(),
        "name\tcode\tdepth\tLongitude (°)\tsite_lat\t\nCafé, Süd\t00123\t1.5\t6.125°\t-49.5\t".into(),
        "name, code, depth, lon, lat\n\"Café, Süd\", \"00123\", 1.5, 6.125, -49.5".into(),
        format!("Wells by lon, lat\n\n,,,,\n{plain}\n\n").into(),
    ] {
        let layer = read::<Vec<u8>>(bytes).unwrap();
        assert_eq!(layer.geometries(), [shape("POINT(6.125 -49.5)")]);
        assert_eq!(layer.features[0].attributes[..3], [text("Café, Süd"), text("00123"), Float(1.5)]);
        assert_eq!((layer.fields.len(), layer.crs.unwrap().as_str()), (5, "EPSG:4326"));
    }
}

#[test]
fn a_legacy_code_page_is_found_however_late_it_shows() {
    for (encoding, name) in [(WINDOWS_1251, "Нижний Новгород и область"), (SHIFT_JIS, "東京都のさくら通り")]
    {
        let table = format!("x,y,name\n{}1,2,{name}\n", "1,2,plain ascii text in every row\n".repeat(3000));
        let layer = read(encoding.encode(&table).0).unwrap();
        assert_eq!(layer.column("name")[3000], text(name));
        assert!(layer.warnings.contains(encoding.name()), "{}", layer.warnings);
    }
}

#[test]
fn a_stray_byte_does_not_garble_utf8() {
    let layer = read(["x,y,name\n1,2,Zürich Genève Nîmes\n1,2,".as_bytes(), b"\xff\n"].concat()).unwrap();
    assert_eq!(layer.column("name"), [text("Zürich Genève Nîmes"), text("\u{fffd}")]);
    assert!(layer.warnings.contains("replaced"));
}

#[test]
fn a_chosen_encoding_is_used() {
    let with = |label: &str| {
        read_files(
            &[("sample.csv", b"x,y,name\n1,2,Caf\x82")],
            &VectorChoice { encoding: Some(label.into()), ..VectorChoice::default() },
        )
    };
    assert_eq!(with("cp850").unwrap().column("name"), [text("Café")]);
    assert_refused(with("klingon"), "not a known encoding");
}

#[test]
fn a_column_is_numeric_only_if_nothing_is_lost() {
    let table = "x,y,n,zip,phone,long,plot,ok,n\n1,2,5,12345,+352,12345678901234567890,12E3,TRUE,NA\n1,2,NA,00123,+1,1,1,false,x";
    let layer = read(table).unwrap();
    assert_eq!(layer.column("n"), [Int(5), Null]);
    assert_eq!(layer.column("ok"), [Bool(true), Bool(false)]);
    for (name, first) in
        [("zip", "12345"), ("phone", "+352"), ("long", "12345678901234567890"), ("plot", "12E3"), ("n_2", "NA")]
    {
        assert_eq!(layer.column(name)[0], text(first));
    }
    assert_eq!(layer.crs, None);
}

#[test]
fn thousands_are_told_from_decimals_or_refused() {
    for table in ["x;y\n512.345,5;5.412.000", "x,y\n\"512,345.5\",\"5,412,000\"", "x y\n512345.5   5412000"] {
        assert_eq!(read(table).unwrap().geometries(), [shape("POINT(512345.5 5412000)")], "{table}");
    }
    assert_eq!(read("lon;lat\n6,125;49,500").unwrap().geometries(), [shape("POINT(6.125 49.5)")]);
    assert_refused(read("x;y\n512,345;412,000"), "decimals or thousands");
    assert_refused(read("x;y;depth\n512.345;412.000;1,5"), "decimals or thousands");
}

#[test]
fn geometry_columns_take_every_spelling() {
    for (cell, crs) in [
        ("POINT(1 2 3)", None),
        ("point zm (1 2 3 4)", None),
        ("POINTZ(1 2 3)", None),
        ("SRID=3857;POINT(1 2)", Some("EPSG:3857")),
        ("0101000020110F0000000000000000F03F0000000000000040", Some("EPSG:3857")),
        (r#""{""type"":""Point"",""coordinates"":[1,2]}""#, None),
    ] {
        let layer = read(format!("id,WKT\n1,{cell}\n2,\n3,POINT EMPTY\n")).unwrap();
        assert_eq!(layer.geometries(), [shape("POINT(1 2)"), None, None], "{cell}");
        assert_eq!((layer.crs.as_deref(), layer.names()), (crs, vec!["id"]));
    }
    assert_eq!(read(format!("wkt\n\"{}\"", EVERY_SHAPE.join("\"\n\""))).unwrap().geometries(), EVERY_SHAPE.map(shape));
}

#[test]
fn doubtful_rows_are_kept_with_a_warning() {
    let layer = read("name,x,y\na,1,\nb,3,4\nTotal,4,4").unwrap();
    assert_eq!(layer.geometries()[..2], [None, shape("POINT(3 4)")]);
    assert!(layer.warnings.contains("1 of 3 rows") && layer.warnings.contains("total"), "{}", layer.warnings);
}

#[test]
fn bad_tables_are_refused_with_their_cause() {
    for (table, cause) in [
        ("a,b\n1,2", "no header with geometry"),
        ("x,y\n1,2\n3,north", "line 3: the coordinate \"north\""),
        ("x,y\n1,inf", "line 2"),
        ("lon,lat\n6,1,49,5", "4 cells"),
        ("x,y,name\n1,2,\"open\n3,4,b\n", "never closed"),
        ("wkt\nPOINT(1 2) POINT(3 4)", "not valid WKT"),
        ("wkt\n\"CIRCULARSTRING(0 0,1 1)\"", "even number"),
        ("wkt\nSRID=1;POINT(1 2)\nSRID=2;POINT(1 2)", "SRID 2"),
        (&format!("wkt\n{}", "GEOMETRYCOLLECTION(".repeat(10_000)), "nesting"),
    ] {
        assert_refused(read(table), cause);
    }
}
