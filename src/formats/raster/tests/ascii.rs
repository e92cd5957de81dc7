use super::{assert_refused, cells, first_band, put};
use crate::model::cells::CellType;

const HEADER: &str = "ncols 2\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 0.5\n";

#[test]
fn every_spelling_gives_the_same_grid() {
    let folder = tempfile::tempdir().unwrap();
    let plain = format!("{HEADER}NODATA_value -9999\n1.5 2\n-9999 4\n");
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let centred = "NROWS\t2\r\nNCOLS 2\r\nXLLCENTER 10.25\rYLLCENTER 20.25\rDX .5\rDY 5e-1\r1.5 2 NaN\r\r+4\x1a";
    let marked = format!("\u{feff}{plain}");
    for bytes in
        [centred.into(), plain.replace('.', ",").into(), utf16(&plain), utf16(&marked), marked.into(), plain.into()]
    {
        let mut grid = first_band(&put(&folder, "grid.txt", bytes));
        assert_eq!(grid.spec().transform, [10.0, 0.5, 0.0, 21.0, 0.0, -0.5]);
        for _restart in 0..2 {
            assert_eq!(cells(&mut *grid), [Some(1.5), Some(2.0), None, Some(4.0)]);
        }
    }
}

#[test]
fn the_cell_type_loses_no_digit() {
    let folder = tempfile::tempdir().unwrap();
    for (numbers, cell_type) in [
        ("1 2 3 -4", CellType::I32),
        ("1 2 3 9007199254740993", CellType::I64),
        ("1 2 186.1 0.92999261617660522", CellType::F32),
        ("1 2 0.5 16777217", CellType::F64),
        ("1 2 3 0.123456789012", CellType::F64),
        ("1 2 3 1e-60", CellType::F64),
    ] {
        assert_eq!(
            first_band(&put(&folder, "a.asc", format!("{HEADER}{numbers}"))).spec().cell_type,
            cell_type,
            "{numbers}"
        );
    }
}

#[test]
fn a_nodata_rounded_in_the_header_still_masks() {
    let folder = tempfile::tempdir().unwrap();
    let path = put(&folder, "a.asc", format!("{HEADER}nodata_value -3.40282e+38\n-3.4028234663852886e+38 1 2 3"));
    assert_eq!(cells(&mut *first_band(&path)), [None, Some(1.0), Some(2.0), Some(3.0)]);
}

#[test]
fn faults_are_named() {
    let folder = tempfile::tempdir().unwrap();
    for (text, cause) in [
        (format!("{HEADER}1 2 3"), "fewer values than the 2 x 2"),
        (format!("{HEADER}1 2 3 4 5"), "more values"),
        (format!("{HEADER}1 2\n3 four"), "line 7: \"four\" is not a number"),
        (format!("{HEADER}{}", "1".repeat(100_000)), "is not a number"),
        (HEADER.replace("cellsize 0.5", "1 2 3 4"), "no cellsize"),
        (HEADER.replace("0.5", "0"), "cell size is 0"),
        (HEADER.replace("s 2", "s 1000000"), "the limit is"),
        (HEADER.replace("s 2", "s 900000"), "fewer values"),
    ] {
        assert_refused(&put(&folder, "a.asc", text), cause);
    }
}

#[test]
fn keys_that_converters_leave_in_the_header_are_passed_over() {
    let folder = tempfile::tempdir().unwrap();
    for more in
        ["byteorder LSBFIRST\n", "NBITS 32\rmade by hand\r", "NODATA_value\n", "NODATA_value = None\n", "nodata: 9\n"]
    {
        let path = put(&folder, "a.asc", format!("{HEADER}{more}1 2\n3 4"));
        assert_eq!(cells(&mut *first_band(&path)), [1.0, 2.0, 3.0, 4.0].map(Some), "{more}");
    }
}

#[test]
fn a_fault_far_into_a_grid_has_its_line() {
    let folder = tempfile::tempdir().unwrap();
    let text = HEADER.replace("nrows 2", "nrows 30001") + &"1.25 -7\n".repeat(30_000) + "1 x";
    assert_refused(&put(&folder, "a.asc", text), "line 30006: \"x\"");
}

#[test]
fn any_mark_may_stand_for_nodata() {
    let folder = tempfile::tempdir().unwrap();
    for (header, mark) in [("NODATA_value *\n", "*"), ("", "*"), ("NODATA_value -\n", "-"), ("nodata N/A\n", "N/A")] {
        let path = put(&folder, "a.asc", format!("{HEADER}{header}{mark} 2\n-3 {mark}"));
        assert_eq!(cells(&mut *first_band(&path)), [None, Some(2.0), Some(-3.0), None], "{mark}");
    }
    assert_refused(&put(&folder, "a.asc", format!("{HEADER}NODATA_value -99x\n1 2 3 4")), "not a number");
}
