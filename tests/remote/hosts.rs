//! The habits of real hosts: tokens, cookies, requests for patience, short ranges, and sidecars.

use std::process::Command;
use std::sync::LazyLock;

use crate::server::{Reply, Server, status};
use crate::{SECRET, k2, printed, refusal};

const DEM: &str = "data/valley/dem.tif";
const BARE: &str = "tests/fixtures/raster/unplaced.tif";

static EXPECTED: LazyLock<String> = LazyLock::new(|| printed(&mut zonal(DEM)));

fn zonal(raster: &str) -> Command {
    k2(&["zonal", "--raster", raster, "--vector", "data/valley/districts.geojson"])
}

fn serving() -> (Server, String) {
    let server = Server::new();
    let url = server.put("dem.tif", &std::fs::read(DEM).unwrap());
    (server, url)
}

/// The standard error of a command that must give the expected answer.
#[track_caller]
fn notes_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let notes = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.stdout == EXPECTED.as_bytes() && !notes.contains(SECRET), "{notes}");
    notes
}

#[test]
fn a_token_and_a_cookie_go_to_their_own_hosts_alone() {
    let (data, url) = serving();
    let login = Server::new();
    let to_login = format!("Location: http://localhost:{}/login\r\nSet-Cookie: state={SECRET}; Path=/\r\n", login.port);
    let back = format!("Location: {url}\r\nSet-Cookie: user={SECRET}; Domain=127.0.0.1\r\n");
    data.reply(move |request| match request.header("cookie") {
        None if request.target == "/dem.tif" => Reply::Status(302, to_login.clone()),
        _ => Reply::Right,
    });
    login.reply(move |_| Reply::Status(302, back.clone()));
    notes_of(zonal(&url).envs([("K2_HTTP_TOKENS", &*format!("localhost={SECRET}")), ("K2_FOLLOW_REDIRECTS", "1")]));

    let [bearer, cookie] = ["Bearer ", "state="].map(|start| format!("{start}{SECRET}"));
    for request in login.requests() {
        assert_eq!((request.header("authorization"), request.header("cookie")), (Some(&*bearer), None));
    }
    let requests = data.requests();
    assert!(requests.iter().all(|request| request.header("authorization").is_none()));
    // Each chain starts afresh, and so passes the login once.
    let cookies: Vec<_> = requests.iter().filter_map(|request| request.header("cookie")).collect();
    assert_eq!(cookies, vec![cookie; login.requests().len()]);
}

#[test]
fn a_refusal_says_what_was_sent_and_what_has_expired() {
    let (server, url) = serving();
    server.reply(
        |request| if request.header("authorization") == Some("Bearer good") { Reply::Right } else { status(401) },
    );
    assert!(refusal(&mut zonal(&url)).contains("set K2_HTTP_TOKENS to HOST=TOKEN"));
    notes_of(zonal(&url).env("K2_HTTP_TOKENS", "127.0.0.1=good"));
    assert!(refusal(zonal(&url).env("K2_HTTP_TOKENS", format!("127.0.0.1={SECRET}"))).contains("to the token in"));
    server.reply(|_| Reply::Page(400, "<Error><Code>ExpiredToken</Code></Error>"));
    assert!(refusal(&mut zonal(&url)).contains("has expired (HTTP 400)"));
}

#[test]
fn a_server_that_asks_for_a_wait_gets_it_and_the_user_is_told() {
    let by_date = "Date: Thu, 02 Jan 2020 03:00:00 GMT\r\nRetry-After: Thu, 02 Jan 2020 03:00:01 GMT\r\n";
    for (code, headers) in [(429, "Retry-After: 1\r\n"), (503, by_date)] {
        let (server, url) = serving();
        server
            .reply(move |request| if request.number == 0 { Reply::Status(code, headers.into()) } else { Reply::Right });
        assert_eq!(notes_of(&mut zonal(&url)).matches("waiting 1 s, as it asks").count(), 1);
    }
    let (server, url) = serving();
    server.reply(|_| Reply::Status(429, "Retry-After: 301\r\n".into()));
    assert!(refusal(&mut zonal(&url)).contains("a wait of 301 s, which passes the limit of 300 s"));
}

#[test]
fn the_rest_of_a_short_range_is_asked_for() {
    let (server, url) = serving();
    server.reply(|_| Reply::Short(999));
    notes_of(&mut zonal(&url));
}

#[test]
fn a_geotiff_has_the_same_answer_as_its_local_copy_with_sidecars() {
    let aux = "<PAMDataset><PAMRasterBand band='1'><Scale>2</Scale></PAMRasterBand></PAMDataset>";
    let raster = std::fs::read(BARE).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let server = Server::new();
    let files = [
        ("a.tif", &raster[..]),
        ("a.tif.aux.xml", aux.as_bytes()),
        ("a.tfw", b"2 0 0 -2 7 9"),
        ("a.prj", b"EPSG:27700"),
    ];
    let mut before = String::new();
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        server.put(name, bytes);
        let info = |raster: &str| printed(&mut k2(&["info", "--json", raster]));
        let local = info(folder.path().join("a.tif").to_str().unwrap());
        assert!(local != before, "{name}");
        assert_eq!(info(&format!("{}/a.tif?key={SECRET}", server.root)), local);
        before = local;
    }
}

#[test]
fn what_is_sent_in_place_of_a_sidecar_is_not_taken_for_one() {
    let (server, url) = serving();
    let sidecars_get = |reply: Reply| {
        server.reply(move |request| if request.target == "/dem.tif" { Reply::Right } else { reply.clone() });
        notes_of(&mut zonal(&url))
    };
    assert!(!sidecars_get(Reply::Page(200, "<!DOCTYPE html><p>home")).contains("aux.xml"));
    assert!(!sidecars_get(Reply::Status(302, "Location: /dem.tif\r\n".into())).contains("aux.xml"));
    for code in [400, 403] {
        assert!(sidecars_get(status(code)).contains("does not say whether a .aux.xml or .msk lies beside it"));
    }
}
