//! Which columns of a table hold its geometry, and how their values are written.

use geo_types::Point;

use super::super::Columns;
use super::archives::zipped;
use super::*;
use crate::model::attribute::Attribute::{Bool, Float, Int};

#[track_caller]
fn assert_at(layer: &Layer, [x, y]: [f64; 2]) {
    let point = Point::try_from(layer.features[0].geometry.clone().unwrap()).unwrap();
    assert!((point.x() - x).hypot(point.y() - y) < 1e-9, "{point:?} in {layer:?}");
}

fn with_columns(table: &str, columns: Columns) -> Result<Layer> {
    read_files(&[("sample.csv", table.as_bytes())], &VectorChoice { columns: Some(columns), ..VectorChoice::default() })
}

fn xy(x: &str, y: &str) -> Columns {
    Columns::Xy([x.into(), y.into()])
}

#[test]
fn every_way_to_write_a_south_western_position_reads_alike() {
    for table in [
        "GPSLongitude,GPSLatitude\n-7.2625,-45.5",
        "GPSLONGITUDE,GPSLATITUDE\n-7.2625,-45.5",
        "lat,lon\n45°30'00\"S,7°15'45\"W",
        "lat,lon\nS 45º 30′,W7° 15′ 45″",
        "lat;lon\n45,5 S;7°15,75'W",
        "lat,lon\n-45:30:00,-7 15 45",
        "lat,lon\n45d30m00sS,7d15m45sw",
        "lat,lon\n45-30-00S,007-15-45W",
        "lat,lon\n45.5°South,7°15'45'' W",
        "lat,lat_dir,lon,lon_dir\n45.5,S,7.2625,W",
        "lat,N/S,lon,E/W\n45.5,s,-7.2625,West",
        "GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude\nS,45.5,W,7.2625",
        "lat,,lon,\n45.5,S,7.2625,W",
        "Latitude (°S),Longitude (°W)\n45.5,7.2625",
        "Latitude (°S),Longitude (°W)\n-45.5,-7.2625",
        "Latitude (N/S),Longitude (negative west)\n-45.5,-7.2625",
        "lat,lon_west\n-45.5,7.2625",
        "Latitude (deg),Latitude (min),Longitude (deg),Longitude (min)\n-45,30.0,-7,15.75",
        "lat_d,lat_m,lat_s,lat_hem,lon_d,lon_m,lon_s,lon_hem\n45,30,0,S,7,15,45,W",
        "LATDEG,LATMIN,NS,LONDEG,LONMIN,EW\n45,30,S,7,15.75,W",
        "time,latitude,longitude\nUTC,degrees_north,degrees_west\n2020-01-01,-45.5,7.2625",
        "lat,lon\n[°],[°]\nfloat,float\n-45.5,-7.2625",
        "lat,lon,depth\n-,,(m)\n-45.5,-7.2625,3",
        "latitude_error,longitude_error,LatitudeDD,LongitudeDD\n0.1,0.2,-45.5,-7.2625",
        "lat,lon,lat_min,lat_max,aspect,long_name\n-45.5,-7.2625,1,2,N,a",
        "lat,lon,geometry\n-45.5,-7.2625,\n",
    ] {
        let layer = read(table).unwrap_or_else(|error| panic!("{table}: {error}"));
        assert_at(&layer, [-7.2625, -45.5]);
        assert_eq!((layer.crs.as_deref(), layer.warnings.as_str()), (Some("EPSG:4326"), ""), "{table}");
    }
    assert_at(&read("lat_deg,lat_min,lon_deg,lon_min\n-0,30,0,30").unwrap(), [0.5, -0.5]);
    assert_at(&read("lat (rad),lon (rad)\n1,0").unwrap(), [0.0, 1f64.to_degrees()]);
}

#[test]
fn angles_that_make_no_sense_are_refused() {
    for (table, cause) in [
        ("lat,lon\n45°75'N,7°E", "45°75'N"),
        ("lat,lon\n45,77.25-", "nor an angle"),
        ("lat,lon\n7°E,45°N", "nor an angle"),
        ("lat,lat_dir,lon,lon_dir\n4530.5,N,00715.2,E", "not in degrees"),
        ("lat,lat_dir,lon,lon_dir\n1,S,2,W\n3,,4,W", "line 3: the coordinate 3 lacks its hemisphere"),
        ("lat,lon (W)\n1,2\n3,-4", "both signs"),
        ("lat_deg,lat_min,lon_deg,lon_min\n1,61,2,3", "no angle"),
    ] {
        assert_refused(read(table), cause);
    }
}

#[test]
fn a_choice_between_columns_is_never_silent() {
    let trip = "from_lon,from_lat,to_lon,to_lat\n1,2,3,4";
    assert_refused(read(trip), r#""from_lon" and "from_lat", or "to_lon" and "to_lat"; choose with `xy`"#);
    assert_refused(read("start,end\nPOINT(1 2),POINT(3 4)"), r#""start", or "end""#);
    for table in ["x,y,lon,lat\n5,6,1,2", "gps_lon,gps_lat,lon,lat\n5,6,1,2", "lon,lat,wkt\n5,6,POINT(1 2)"] {
        let layer = read(table).unwrap();
        assert_at(&layer, [1.0, 2.0]);
        assert!(layer.warnings.contains("its geometry was read from"), "{table}");
    }
    assert_eq!(read("lon,lat,wkt\n1,2,POINT(1 2)").unwrap().warnings, "");
    assert_at(&read("Wells, 2020\nname,depth,Location\na,3,POINT (5 45)").unwrap(), [5.0, 45.0]);
}

#[test]
fn named_columns_are_never_overruled() {
    let table = "Trips\nwkt;from_lon;from_lat;to_lon;to_lat;a;b;end\nPOINT(9 9);1;2;3;4;5;6;POINT(7 8)";
    let layer = with_columns(table, xy("TO_LON", "to_lat")).unwrap();
    assert_at(&layer, [3.0, 4.0]);
    assert_eq!((layer.crs.as_deref(), layer.warnings.as_str()), (Some("EPSG:4326"), ""));
    let layer = with_columns(table, xy("b", "a")).unwrap();
    assert_at(&layer, [6.0, 5.0]);
    assert_eq!(layer.crs, None);
    assert_at(&with_columns(table, Columns::Geometry("end".into())).unwrap(), [7.0, 8.0]);
    assert_refused(with_columns(table, xy("a", "c")), r#"the columns "a" and "c""#);
}

#[test]
fn quotes_in_tab_separated_text_swallow_no_row() {
    let notes = ["\"Old mill, north", "meadow", "pipe of 12\"", "\"Los Pinos\" farm", "\"a \"\"b\"\"\""];
    let rows: String = notes.iter().map(|note| format!("{note}\t1\t2\n")).collect();
    let layer = read(format!("note\tlon\tlat\n{rows}")).unwrap();
    assert_eq!(layer.column("note"), [notes[0], notes[1], notes[2], notes[3], "a \"b\""].map(text));

    let from_spreadsheet = read("note\tlon\tlat\n\"two\nlines\tand a tab\"\t1\t2\n").unwrap();
    assert_eq!(from_spreadsheet.column("note"), [text("two\nlines\tand a tab")]);
    assert!(read("note,x,y\n\"a,1,2\nb,3,4\nc\",5,6").unwrap().warnings.contains("line 2: a quoted cell"));
}

#[test]
fn a_short_row_is_never_read_in_silence() {
    assert_refused(read("name,note,lon,lat,z\na,x,5,45,3\nb,15,55,7"), "line 3: it has 4 cells");
    let ragged = read("name,lon,lat,note\na,5,45,x\nb,15,55").unwrap();
    assert_eq!(ragged.geometries()[1], shape("POINT(15 55)"));
    assert!(ragged.warnings.contains("first line 3"), "{}", ragged.warnings);
}

#[test]
fn identifiers_lose_no_digit() {
    let table = "x,y,section,account,whole,area,price\n\
        1,2,1.1,12345678901234567.89,9007199254740993,1234567.89012345678,1.10\n\
        1,2,1.10,9007199254740993,1,0.5,2.5";
    let layer = read(table).unwrap();
    assert_eq!(layer.column("section"), [text("1.1"), text("1.10")]);
    assert_eq!(layer.column("account"), [text("12345678901234567.89"), text("9007199254740993")]);
    assert_eq!(layer.column("whole")[0], Int(9_007_199_254_740_993));
    assert_eq!((layer.column("area")[1].clone(), layer.column("price")[0].clone()), (Float(0.5), Float(1.1)));
}

#[test]
fn the_one_table_with_geometry_is_found_in_a_zip() {
    let zip = zipped(&[("rights.txt", b"CC0"), ("occurrence.txt", b"decimalLatitude\tdecimalLongitude\n2\t1\n")]);
    assert_at(&read(zip).unwrap(), [1.0, 2.0]);
}

/// A workbook whose sheets have these rows of cells: numbers, `true`, `@` and a day's number, or else text.
fn workbook(sheets: &[(&str, &[&[&str]])]) -> Vec<u8> {
    let cell = |column: usize, row: usize, value: &str| {
        let at = format!("{}{}", char::from(b'B' + column as u8), row + 1);
        match (value, value.strip_prefix('@')) {
            (_, Some(day)) => format!(r#"<c r="{at}" s="1"><v>{day}</v></c>"#),
            ("true", _) => format!(r#"<c r="{at}" t="b"><v>1</v></c>"#),
            _ if value.parse::<f64>().is_ok() && !value.starts_with("00") => {
                format!(r#"<c r="{at}"><v>{value}</v></c>"#)
            }
            _ => format!(r#"<c r="{at}" t="inlineStr"><is><t>{value}</t></is></c>"#),
        }
    };
    let mut parts = Vec::new();
    let mut listed = String::new();
    let mut linked = String::new();
    for (index, (name, rows)) in sheets.iter().enumerate() {
        let mut data = String::new();
        for (row, values) in rows.iter().enumerate() {
            let cells: String = values.iter().enumerate().map(|(column, value)| cell(column, row, value)).collect();
            data += &format!(r#"<row r="{}">{cells}</row>"#, row + 1);
        }
        parts.push((
            format!("xl/worksheets/{index}.xml"),
            format!("<worksheet><sheetData>{data}</sheetData></worksheet>"),
        ));
        listed += &format!(r#"<sheet name="{name}" sheetId="{index}" r:id="s{index}"/>"#);
        linked +=
            &format!(r#"<Relationship Id="s{index}" Type="{RELATIONS}/worksheet" Target="worksheets/{index}.xml"/>"#);
    }
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let root = format!(r#"<Relationship Id="w" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/>"#);
    let styles = r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#;
    parts.extend([
        ("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")),
        ("xl/workbook.xml".into(), format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{listed}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{linked}</Relationships>")),
        ("xl/styles.xml".into(), styles.into()),
    ]);
    zipped(&parts.iter().map(|(name, xml)| (name.as_str(), xml.as_bytes())).collect::<Vec<_>>())
}

#[test]
fn the_sheet_with_geometry_is_read_from_a_workbook() {
    let wells: &[&[&str]] = &[
        &["Wells"],
        &[],
        &["code", "x", "y", "day", "wet", "list"],
        &["007", "512.345", "412.125", "@43831", "true", "1,5"],
        &["008", "1", "2"],
    ];
    let layer = read(workbook(&[("notes", &[&["Read me"]]), ("wells", wells)])).unwrap();
    assert_eq!(layer.geometries(), [shape("POINT(512.345 412.125)"), shape("POINT(1 2)")]);
    let first = [text("007"), Float(512.345), Float(412.125), text("2020-01-01"), Bool(true), text("1,5")];
    assert_eq!((&layer.features[0].attributes[..], layer.warnings.as_str()), (&first[..], ""));

    let two = workbook(&[("a", wells), ("b", &[&[], &["x", "y"], &["1", "2"], &["3", "far"]])]);
    assert_refused(read(&two), r#"["a", "b"]"#);
    assert_refused(read_files(&[("sample.xlsx", &two)], &layer_named("b")), "row 4");
    assert_refused(read(&two[..two.len() / 2]), "cannot be read");
}
