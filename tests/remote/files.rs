//! Other programs' files by URL.

use std::sync::{Arc, Mutex};

use k2store::{AnyVector, Observer, Question, RasterInput, StoreBuilder, VectorInput};

use crate::server::{Reply, Server, status};
use crate::{SECRET, bytes_of, k2, printed, refusal};

const RELIEF: &str = "data/sample/relief.tif";
const COUNTRIES: &str = "data/sample/countries.geojson";

fn put_file(server: &Server, path: &str) -> String {
    let name = path.rsplit(std::path::is_separator).next().unwrap();
    format!("{}?key={SECRET}&all=*", server.put(name, &std::fs::read(path).unwrap()))
}

#[test]
fn a_download_comes_whole_from_any_server() {
    let expected = bytes_of(StoreBuilder::new().vector(VectorInput::file(COUNTRIES)));
    let cases = [
        [Reply::Chunked, Reply::Chunked],
        [Reply::Cut, Reply::Right],
        [Reply::Cut, Reply::IgnoringRanges],
        [status(502), Reply::Tagged("")],
    ];
    for replies in cases {
        let server = Server::new();
        server.reply(move |request| replies[request.number.min(1)].clone());
        assert!(bytes_of(StoreBuilder::new().vector(VectorInput::file(put_file(&server, COUNTRIES)))) == expected);
    }
}

#[test]
fn a_download_shows_its_progress_and_counts_its_bytes() {
    #[derive(Default)]
    struct Tasks(Mutex<Vec<(String, Option<u64>)>>);
    impl Observer for Tasks {
        fn progress(&self, task: &str, _: u64, total: Option<u64>) {
            self.0.lock().unwrap().push((task.into(), total));
        }
    }
    let server = Server::new();
    let tasks = Arc::new(Tasks::default());
    let input = VectorInput::file(put_file(&server, COUNTRIES));
    let store = StoreBuilder::new().vector(input).observer(tasks.clone()).temporary().unwrap();
    let size = std::fs::metadata(COUNTRIES).unwrap().len();
    assert!(tasks.0.lock().unwrap().contains(&("downloading countries.geojson".into(), Some(size))));
    assert_eq!((store.counters().requests, store.counters().bytes_fetched), (1, size));
    assert!(!format!("{store:?}").contains(SECRET));
}

/// The main file and the table of a Shapefile with one point, whose name is "well".
fn shapefile() -> [Vec<u8>; 2] {
    let mut shapes = vec![0; 100];
    shapes[..4].copy_from_slice(&9994u32.to_be_bytes());
    shapes[24..28].copy_from_slice(&64u32.to_be_bytes());
    shapes[28..36].copy_from_slice(&[232, 3, 0, 0, 1, 0, 0, 0]);
    shapes.extend([0, 0, 0, 1, 0, 0, 0, 10, 1, 0, 0, 0]);
    shapes.extend([8.0f64, 46.5].map(f64::to_le_bytes).as_flattened());
    let mut table = vec![0; 64];
    table[..12].copy_from_slice(&[3, 120, 1, 1, 1, 0, 0, 0, 65, 0, 5, 0]);
    table[32..49].copy_from_slice(b"name\0\0\0\0\0\0\0C\0\0\0\0\x04");
    table.extend(b"\r well\x1a");
    [shapes, table]
}

#[test]
fn a_shapefile_brings_its_sidecars() {
    let server = Server::new();
    let [shapes, table] = shapefile();
    let url = format!("{}?key={SECRET}", server.put("my%20wells.shp", &shapes));
    server.put("my%20wells.DBF", &table);
    server.put("my%20wells.prj", b"EPSG:4326");
    let store = StoreBuilder::new().vector(VectorInput::file(&url)).temporary().unwrap();
    let wells = store.vector("my wells").unwrap();
    assert_eq!((store.crs(), &*wells.fields()[0].name), (Some("EPSG:4326"), "name"));

    // A signature that holds for one file only.
    server.reply(|request| if request.target.contains(".shp") { Reply::Right } else { status(403) });
    let notes = k2(&["topk", "--raster", RELIEF, "--vector", &url]).output().unwrap().stderr;
    let notes = String::from_utf8_lossy(&notes);
    assert!(notes.contains("refuses access to its .dbf") && !notes.contains(SECRET), "{notes}");
}

#[test]
fn messages_name_the_url_and_not_the_copy() {
    let server = Server::new();
    let url = server.put("plots.geojson", b"{\"type\": ");
    let message = refusal(&mut k2(&["topk", "--raster", RELIEF, "--vector", &format!("{url}?key={SECRET}")]));
    assert!(message.contains(&format!("{url}: ")), "{message}");
}

#[test]
fn a_geotiff_is_read_by_ranges_whatever_it_is_called() {
    let server = Server::new();
    let bytes = std::fs::read(RELIEF).unwrap();
    let zonal = |raster: &str| printed(&mut k2(&["zonal", "--raster", raster, "--vector", COUNTRIES]));
    let expected = zonal(RELIEF);
    for name in ["relief.tif", "data"] {
        assert!(zonal(&format!("dem={}?key={SECRET}&all=*", server.put(name, &bytes))) == expected);
    }
    let is_for_raster = |target: &str| target.starts_with("/relief.tif?") || target.starts_with("/data?");
    assert!(
        server.requests().iter().all(|request| request.header("range").is_some() == is_for_raster(&request.target))
    );

    let url = put_file(&server, RELIEF);
    server.reply(|_| Reply::IgnoringRanges);
    assert!(refusal(&mut k2(&["value", "--raster", &url, "8", "46"])).contains("ignores requests for a range"));
    server.reply(|request| if request.header("if-match").is_some() { status(412) } else { Reply::Right });
    assert!(refusal(&mut k2(&["zonal", "--raster", &url, "--vector", COUNTRIES])).contains("changed"));
}

#[test]
fn any_other_raster_is_downloaded() {
    let server = Server::new();
    server.reply(|_| Reply::IgnoringRanges);
    server.put("the%20dem.prj", b"EPSG:27700");
    let url = server.put("the%20dem.asc", b"ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 10\n4 7\n");
    let store = StoreBuilder::new().raster(RasterInput::file(format!("{url}?key={SECRET}"))).temporary().unwrap();
    assert_eq!(store.raster("the dem").unwrap().value_at(15.0, 5.0).unwrap().unwrap().to_f64(), 7.0);
    assert_eq!((store.crs(), store.path().to_str()), (Some("EPSG:27700"), Some(&*url)));
}

#[test]
fn the_files_of_a_series_are_downloaded_once_each() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::new();
    let path_of = |month: &str| folder.path().join(format!("{month}.nc")).to_str().unwrap().to_owned();
    let months = ["2020-06", "2020-07"];
    for month in months {
        printed(&mut k2(&["export", "--raster", "data/valley/temperature.nc", "--time", month, "-o", &path_of(month)]));
    }
    let by_day = |[june, july]: [String; 2]| {
        let features = ["--vector", "data/valley/districts.geojson", "--time", "all"];
        printed(k2(&["zonal", "--raster", &june, "--raster", &july]).args(features))
    };
    assert!(by_day(months.map(|month| put_file(&server, &path_of(month)))) == by_day(months.map(path_of)));
    assert_eq!(server.requests().len(), 2);
}

#[test]
fn weights_and_conditions_may_be_urls() {
    let server = Server::new();
    let zonal = |[people, cover]: [String; 2]| {
        let layers = ["zonal", "--raster", "data/valley/dem.tif", "--vector", "data/valley/districts.geojson"];
        printed(k2(&layers).args(["--counts", &people, "--only", &format!("{cover}=..20")]))
    };
    let paths = ["data/valley/people.tif", "data/valley/cover.tif"];
    assert_eq!(zonal(paths.map(|path| put_file(&server, path))), zonal(paths.map(String::from)));
}

#[test]
fn a_usage_error_does_not_quote_a_secret() {
    let url = format!("http://127.0.0.1:1/a.xyz?key={SECRET}");
    for words in [&["verify", "s.k2", &url][..], &["topk", "--raster", RELIEF, "--vector", COUNTRIES, "-o", &url]] {
        let output = k2(words).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(message.contains("127.0.0.1:1/a.xyz") && !message.contains(SECRET), "{message}");
    }
}

#[test]
fn a_question_does_not_show_its_secrets() {
    let url = format!("http://me:{SECRET}@127.0.0.1:1/a.tif?key={SECRET}");
    let question = Question::top_k(1).raster(&*url).vector(AnyVector::argument(format!("name={url}")));
    assert!(!format!("{question:?}").contains(SECRET));
}

#[test]
fn a_url_may_be_named_and_may_hold_any_sign() {
    let server = Server::new();
    let url = put_file(&server, COUNTRIES).replace("/countries", "/year=2020/countries");
    let expected = printed(&mut k2(&["topk", "--raster", RELIEF, "--vector", COUNTRIES]));
    for vector in [url.clone(), format!("lands={url}")] {
        assert_eq!(printed(&mut k2(&["topk", "--raster", RELIEF, "--vector", &vector])), expected);
    }
}
