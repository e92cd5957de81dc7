//! Stores on a web server that works.

use std::process::Command;

use k2store::Store;

use crate::server::{Reply, Server, status};
use crate::{ANSWERS, SECRET, STORE, answers, k2, printed, refusal, store_of};

#[test]
fn answers_are_the_local_ones_and_every_request_is_counted() {
    let server = Server::new();
    let url = server.put("s.k2", &STORE);
    let store = Store::open(format!("{url}?signature={SECRET}&glob=*")).unwrap();
    assert_eq!((store.counters().round_trips, store.counters().requests), (1, 2));
    assert!(answers(&store).unwrap() == *ANSWERS);
    let requests = server.requests();
    assert_eq!(store.counters().requests, requests.len() as u64);
    assert!(requests.iter().all(|request| request.target == format!("/s.k2?signature={SECRET}&glob=*")));
    assert!(requests[2..].iter().all(|request| request.header("if-match").is_some()));
    assert_eq!(store.path().to_str(), Some(&*url));
    assert!(!format!("{store:?}").contains(SECRET));
}

#[test]
fn a_server_need_not_count_from_the_end_nor_have_strong_tags() {
    let server = Server::new();
    let url = server.put("s.k2", &STORE);
    for tag in ["", "ETag: W/\"1\"\r\n", "Last-Modified: some day\r\n"] {
        server.reply(move |request| match request.header("range") {
            Some(range) if range.starts_with("bytes=-") => Reply::IgnoringRanges,
            _ if request.header("if-match").is_some() => status(412),
            _ => Reply::Tagged(tag),
        });
        assert!(answers(&Store::open(&url).unwrap()).unwrap() == *ANSWERS, "{tag}");
    }
}

#[test]
fn every_command_that_reads_takes_a_url() {
    let server = Server::new();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("s.k2");
    let bytes = store_of(3, 200);
    std::fs::write(&path, &bytes).unwrap();
    let url = format!("{}?key={SECRET}", server.put("s.k2", &bytes));
    // Only Linux can make the local file cold.
    let topk = if cfg!(target_os = "linux") { "topk --cold" } else { "topk" };
    let lines = ["info --json", topk, "join --min 0 --io mmap", "zonal --cache-mb 0.1", "value 5 5", "search --min 0"];
    for line in lines {
        let words: Vec<_> = line.split(' ').collect();
        let ask = |store: &str| printed(k2(&[words[0], store]).args(&words[1..]));
        assert_eq!(ask(&url), ask(path.to_str().unwrap()), "{line}");
    }
    printed(&mut k2(&["verify", &url]));
    for (command, output) in [("export --raster noise", "a.tif"), ("render", "a.png")] {
        let words: Vec<_> = command.split(' ').collect();
        printed(k2(&[words[0], &url]).args(&words[1..]).arg("-o").arg(folder.path().join(output)));
    }
    let dump = |store: &str| printed(Command::new(env!("CARGO_BIN_EXE_k2dump")).args([store, "--json"]).env_clear());
    assert_eq!(dump(&url), dump(path.to_str().unwrap()));
    assert!(refusal(&mut k2(&["evict", &url])).contains("needs no evicting"));
}

#[test]
fn explain_and_bench_give_requests_and_bytes() {
    let server = Server::new();
    let url = server.put("s.k2", &store_of(3, 200));
    let notes = k2(&["topk", &url, "--explain"]).output().unwrap().stderr;
    let notes = String::from_utf8_lossy(&notes);
    assert!(
        notes.contains(&format!("requests: {}", server.requests().len())) && notes.contains("bytes fetched: "),
        "{notes}"
    );
    let rows: serde_json::Value =
        serde_json::from_str(&printed(&mut k2(&["bench", &url, "--runs", "1", "--json"]))).unwrap();
    for row in rows.as_array().unwrap() {
        let is_cold = row["start"] == "cold";
        assert_eq!(row["io"], "remote");
        assert_eq!(
            (row["requests"].as_f64() > Some(0.0), row["bytes_fetched"].as_f64() > Some(0.0)),
            (is_cold, is_cold)
        );
    }
}

#[test]
fn it_needs_no_thread_of_its_own() {
    let server = Server::new();
    let url = server.put("s.k2", &STORE);
    let expected = printed(&mut k2(&["topk", &url]));
    assert_eq!(printed(k2(&["topk", &url]).env("RUST_MIN_STACK", (1u64 << 60).to_string())), expected);
}

#[test]
#[cfg(unix)]
fn the_child_of_a_fork_has_connections_of_its_own() {
    let server = Server::new();
    let store = k2store::OpenOptions::new().threads(1).open(server.put("s.k2", &STORE)).unwrap();
    let expected = crate::local(&STORE).query().highest(3).unwrap();
    let parents = server.requests();
    // SAFETY: the child uses only the store, which no other thread has, and leaves without running destructors.
    let exit_status = unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(120);
            libc::_exit(i32::from(store.query().highest(3).ok() != Some(expected)));
        }
        let mut exit_status = -1;
        libc::waitpid(child, &mut exit_status, 0);
        exit_status
    };
    assert_eq!(exit_status, 0);
    let childs = server.requests().split_off(parents.len());
    assert!(!childs.is_empty());
    assert!(childs.iter().all(|child| parents.iter().all(|parent| parent.connection != child.connection)));
    assert_eq!(store.query().highest(3).unwrap(), expected);
}
