//! The columns and rows of each query, in each output format.

use std::io::Read;
use std::process::Stdio;

use serde_json::json;

use crate::{Folder, text};

#[test]
fn the_readmes_first_command_finds_the_alps() {
    let found =
        Folder::new().json("topk --raster relief.tif --vector countries.geojson -k 3 --include name --format json");
    let ranked: Vec<_> = found.as_array().unwrap().iter().map(|row| json!([row["name"], row["value"]])).collect();
    assert_eq!(ranked, [json!(["Italy", 3902]), json!(["Switzerland", 3663]), json!(["France", 3219])]);
}

#[test]
fn each_query_has_its_columns() {
    let folder = Folder::new();
    for (line, expected) in [
        ("join s.k2 --min -5 --max 3", "fid,cells\n0,2\n1,1\n"),
        ("join s.k2 --min 3 --filter-only", "fid,cells,status\n0,2,probable\n1,1,definitive\n"),
        ("join s.k2 --min 5 --cells --include code", "fid,code,row,col,x,y,value\n0,007,1,1,15,5,5\n"),
        ("join s.k2 --min 100", "fid,cells\n"),
        ("topk s.k2 -k 1 --lowest", "rank,fid,value,row,col,x,y\n1,0,-5,0,0,5,15\n"),
        ("topk s.k2 --bbox -1,10,30,20", "rank,fid,value,row,col,x,y\n1,1,3,0,2,25,15\n2,0,2,0,1,15,15\n"),
        ("zonal s.k2 --rule touched", "fid,count,mean,min,max\n0,4,1.5,-5,5\n1,1,3,3,3\n2,0,,,\n"),
        ("zonal s.k2 --rule center --categories", "fid,value,count,frac\n0,-5,1,0.5\n0,4,1,0.5\n1,3,1,1\n"),
        ("search s.k2 --min 4", "row,col,x,y,value\n1,0,5,5,4\n1,1,15,5,5\n"),
        ("value s.k2 5 15", "-5\n"),
        ("value s.k2 25 5", "\n"),
        ("value s.k2 -3.2 5", "\n"),
    ] {
        assert_eq!(folder.k2(line), expected, "{line}");
    }
}

#[test]
fn text_stays_text() {
    let folder = Folder::new();
    let join = |options: &str| folder.k2(&format!("join s.k2 --min 5 --include name,code {options}"));
    assert!(join("").ends_with("0,'=west,007,1\n"));
    assert!(join("--verbatim").ends_with("0,=west,007,1\n"));
    assert!(join("--format json").contains(r#""=west""#) && join("--format geojson").contains(r#""007""#));
    folder.write("bell.csv", "name,x,y\n\x1b[2Jring\x07,5,5\n");
    let table = folder.k2("join s.k2 --vector bell.csv --include name --format table");
    assert!(table.contains("ring") && !table.contains(['\x1b', '\x07']), "{table:?}");
}

#[test]
fn features_that_select_nothing_are_counted_on_standard_error() {
    let notes = text(&Folder::new().run("zonal s.k2 --explain").stderr);
    assert!(notes.contains("1 of 3 features select no valid cell: 1 off the raster"), "{notes}");
    assert!(notes.contains("geometries read: 3"), "{notes}");
}

#[test]
fn answers_do_not_depend_on_threads_io_layout_or_simd() {
    let folder = Folder::new();
    folder.k2("build blocks.k2 --raster relief.tif --vector countries.geojson");
    folder.k2("build paper.k2 --raster relief.tif --vector countries.geojson --layout paper");
    for query in ["zonal --stats mean,stdev,median,max_x", "join --min 500 --max 900", "topk --lowest"] {
        let expected = folder.k2(&format!("{query} blocks.k2 --threads 1"));
        assert_eq!(folder.k2(&format!("{query} blocks.k2 --threads 3 --io paged --cache-mb 0.02")), expected);
        assert_eq!(folder.k2(&format!("{query} paper.k2")), expected);
        let mut portable = folder.command(env!("CARGO_BIN_EXE_k2"), &format!("{query} blocks.k2"));
        assert_eq!(text(&portable.env("K2_SIMD", "off").output().unwrap().stdout), expected);
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let folder = Folder::new();
    let mut command = folder.command(env!("CARGO_BIN_EXE_k2"), "search --raster relief.tif");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), text(&output.stderr)), (Some(0), String::new()));
}

#[test]
fn bench_times_both_modes_and_completions_name_the_commands() {
    let folder = Folder::new();
    let timings = folder.json("bench s.k2 --json --runs 1").to_string();
    assert!(timings.contains("mmap") && timings.contains("paged"), "{timings}");
    assert!(folder.k2("completions bash").contains("zonal"));
}

#[test]
fn k2dump_shows_the_sections_and_a_leaf() {
    let folder = Folder::new();
    let dump = |line| text(&folder.command(env!("CARGO_BIN_EXE_k2dump"), line).output().unwrap().stdout);
    assert!(dump("s.k2").contains("rtree"));
    let leaf: serde_json::Value = serde_json::from_str(&dump("s.k2 --leaf 0,0 --json")).unwrap();
    assert_eq!((&leaf["node"]["min"], &leaf["cells"][1][1]), (&json!(-5), &json!(5)));
}

#[test]
fn letter_case_in_a_field_name_matters_only_where_it_tells_fields_apart() {
    let folder = Folder::new();
    assert_eq!(folder.k2("join s.k2 --min 3 --max 3 --include CODE"), "fid,CODE,cells\n1,008,1\n");
    let point = json!({"type": "Point", "coordinates": [25, 15]});
    let feature = json!({"type": "Feature", "properties": {"id": "lower", "ID": "upper"}, "geometry": point});
    folder.write("two.geojson", feature.to_string());
    let join = "join s.k2 --vector two.geojson --vector-crs raster --include";
    assert_eq!(folder.k2(&format!("{join} ID")), "fid,ID,cells\n0,upper,1\n");
    assert!(text(&folder.run(&format!("{join} Id")).stderr).contains("no field named \"Id\""));
}
