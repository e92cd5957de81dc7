use std::fs;

use super::{first_band, fixture, put};
use crate::model::classes::ClassNames;

fn names() -> ClassNames {
    [(11, "Open water"), (41, "Forêt, dense")].into_iter().collect()
}

#[test]
fn a_csv_is_read_however_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    let latin_1 = |text: &str| text.chars().map(|letter| letter as u8).collect::<Vec<_>>();
    let utf_16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for bytes in [
        "11,Open water\n41,\"Forêt, dense\"".into(),
        "\u{feff}value, name\r\n\r\n41, \"Forêt, dense\"\r\n11, Open water \r\n,\r\n".into(),
        "value,name\n11,Open water\n41.0,Forêt, dense".into(),
        latin_1("sep=;\nColour;Name;Count;Code\nblue;Open water;5;11\ngreen;Forêt, dense;7;41\n"),
        utf_16("\u{feff}Open water\t11\rForêt, dense\t41\r"),
        "# QGIS colour map\nINTERPOLATION:EXACT\n11,0,0,255,255,Open water\n41,0,99,0,255,\"Forêt, dense\"".into(),
    ] {
        assert_eq!(ClassNames::from_csv(put(&folder, "a.csv", bytes)).unwrap(), names());
    }
    for (text, cause) in [
        ("", "no column"),
        ("value,name\nx1,a\n2,b", "\"x1\" as a value"),
        ("a,b\nc,d", "no column"),
        (",lc,text\n0,1,a\n1,1,b", "both \"a\" and \"b\""),
        ("1,a\n1,b", "both \"a\" and \"b\""),
    ] {
        let message = ClassNames::from_csv(put(&folder, "a.csv", text)).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn gdal_names_classes_by_a_table_or_a_list() {
    let folder = tempfile::tempdir().unwrap();
    let path = put(&folder, "a.tif", fs::read(fixture("plain_12_bits.tif")).unwrap());
    let field = |name, usage| format!("<FieldDefn><Name>{name}</Name><Usage>{usage}</Usage></FieldDefn>");
    let table = |attributes, fields: [String; 2]| {
        let rows = "<Row><F>11</F><F>Open water</F></Row><Row><F>41</F><F>Forêt, dense</F></Row>";
        format!("<GDALRasterAttributeTable {attributes}>{}{rows}</GDALRasterAttributeTable>", fields.concat())
    };
    let category = |value| format!("<Category>{}</Category>", names().get(i32::into(value)).unwrap_or_default());
    for band in [
        table("", [field("a", 5), field("b", 2)]),
        table("", [field("VALUE", 0), field("NLCD Land Cover", 0)]),
        table("Row0Min='11' BinSize='30'", [field("Histogram", 1), field("Class_Names", 0)]),
        format!("<CategoryNames>{}</CategoryNames>", (0..50).map(category).collect::<String>()),
    ] {
        put(
            &folder,
            "a.tif.aux.xml",
            format!("<PAMDataset><PAMRasterBand band='1'>{band}</PAMRasterBand></PAMDataset>"),
        );
        assert_eq!(first_band(&path).spec().classes, names(), "{band}");
    }
}

#[test]
fn esri_names_classes_in_a_dbf() {
    let folder = tempfile::tempdir().unwrap();
    let path = put(&folder, "a.tif", fs::read(fixture("plain_12_bits.tif")).unwrap());
    let mut dbf = vec![3, 0, 0, 0, 2, 0, 0, 0, 129, 0, 25, 0];
    dbf.resize(32, 0);
    for (name, code, width) in [("Count", b'N', 4), ("Value", b'N', 4), ("COVER", b'C', 16)] {
        let mut descriptor = [0; 32];
        descriptor[..name.len()].copy_from_slice(name.as_bytes());
        descriptor[11] = code;
        descriptor[16] = width;
        dbf.extend(descriptor);
    }
    dbf.extend("\r    5  11Open water          7  41Forêt, dense   ".as_bytes());
    put(&folder, "a.tif.vat.dbf", &dbf);
    assert_eq!(first_band(&path).spec().classes, names());
    put(&folder, "a.tif.vat.dbf", &dbf[..40]);
    assert!(first_band(&path).spec().classes.is_empty());
}

#[test]
fn a_column_that_numbers_the_rows_is_passed_over_and_a_guess_is_told() {
    let folder = tempfile::tempdir().unwrap();
    for (header, [first, second], guess) in [
        (",landcover,description\n", ["0,11", "1,41"], None),
        ("\"\",\"cover\",\"meaning\"\n", ["\"1\",11", "\"2\",41"], None),
        (",Unnamed: 0,lc,text\n", ["0,0,11.0", "1,1,41.0"], None),
        (",0,1\n", ["0,11", "1,41"], None),
        (",count,name\n", ["11,500", "41,20"], None),
        ("index,lc,text\n", ["7,11", "2,41"], Some("the column \"lc\"; if they are in the column \"index\"")),
        ("", ["0,11", "1,41"], Some("column 2; if they are in column 1")),
    ] {
        let path = put(&folder, "a.csv", format!("{header}{first},Open water\n{second},\"Forêt, dense\"\n"));
        let (found, guesses) = ClassNames::from_csv_with_guesses(&path).unwrap();
        assert_eq!(found, names(), "{header}");
        assert!(guess.map_or(guesses.is_empty(), |guess| guesses[0].contains(guess)), "{header}: {guesses:?}");
    }
}

#[test]
fn a_stray_byte_spoils_no_other_accent() {
    let folder = tempfile::tempdir().unwrap();
    let path = put(&folder, "a.csv", ["1,Forêt\n2,Bl".as_bytes(), b"\xe9\n"].concat());
    let (found, guesses) = ClassNames::from_csv_with_guesses(&path).unwrap();
    assert_eq!(found, [(1, "Forêt"), (2, "Blé")].into_iter().collect());
    assert!(guesses[0].contains("line 2 has a byte that is not UTF-8"), "{guesses:?}");
}
