//! Damaged files are read or refused by name, and never panic.

use super::archives::zipped;
use super::shapefile::{dbf, parts, point, shp, square};
use super::*;

const ROUNDS: usize = 150;

/// Damages the last of the files in many seeded ways.
fn survives(files: &[(&str, &[u8])]) {
    let (&(name, intact), others) = files.split_last().unwrap();
    let mut state = 0x9e37_79b9_7f4a_7c15_u64;
    let mut below = |limit: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize % limit
    };
    let mut refusals = 0;
    for round in 0..ROUNDS {
        let mut bytes = intact.to_vec();
        for _ in 0..=round % 3 {
            bytes[below(intact.len())] = [0, 0x7f, 0xff, intact[below(intact.len())], below(256) as u8][below(5)];
        }
        bytes.truncate(if round % 8 == 0 { below(intact.len()) } else { intact.len() });
        if let Err(error) = read_files(&[others, &[(name, &bytes[..])]].concat(), &VectorChoice::default()) {
            assert!(error.to_string().contains("sample."), "{error}");
            refusals += 1;
        }
    }
    assert!(refusals > 0, "{name}");
}

#[test]
fn written_formats() {
    for format in FORMATS {
        survives(&[("sample.dat", &write(format, &[("wkt", FieldType::Text)], &every_shape(), |_| {}))]);
    }
}

#[test]
fn shapefiles_and_zips() {
    let shapes =
        shp(&[parts(5, &[square(0.0, 9.0, true), square(1.0, 2.0, false), square(3.0, 4.0, true)]), point(1.0)]);
    let table = dbf(0, &[("n", b'N', 2, 0), ("d", b'D', 8, 0)], &[b" 1220240229", b" -120240301"]);
    survives(&[("sample.shp", &shapes)]);
    survives(&[("sample.shp", &shapes), ("sample.dbf", &table)]);
    survives(&[("sample.zip", &zipped(&[("a.shp", &shapes), ("a.dbf", &table)]))]);
}

#[test]
fn tables() {
    survives(&[("sample.csv", format!("wkt\n\"{}\"", EVERY_SHAPE.join("\"\n\"")).as_bytes())]);
    survives(&[("sample.csv", "name; lon; lat\n\"é;\"; 1.234,5; −2,5°\n".as_bytes())]);
}
