//! Servers that fail, now and then or for good.

use std::sync::Arc;

use k2store::{ErrorKind, Observer, OpenOptions, Store};

use crate::server::{Reply, Server, status};
use crate::{ANSWERS, SECRET, STORE, answers, k2, printed, refusal, store_of};

fn serving() -> (Server, String) {
    let server = Server::new();
    let url = format!("{}?signature={SECRET}", server.put("s.k2", &STORE));
    (server, url)
}

#[test]
fn passing_faults_are_ridden_out() {
    let asked_to_wait = Reply::Status(429, "Retry-After: 0\r\n".into());
    for fault in [status(500), status(503), status(408), asked_to_wait, Reply::Cut, Reply::HungUp] {
        let (server, url) = serving();
        server.reply(move |request| if request.number % 3 == 0 { fault.clone() } else { Reply::Right });
        assert!(answers(&Store::open(url).unwrap()).unwrap() == *ANSWERS);
    }
}

#[test]
fn a_cut_body_is_taken_up_where_it_ended() {
    let (server, url) = serving();
    let store = Store::open(url).unwrap();
    server.reply(|request| if request.number % 2 == 0 { Reply::Cut } else { Reply::Right });
    store.verify().unwrap();
    assert!(store.counters().bytes_fetched < STORE.len() as u64 * 11 / 10);
}

#[test]
fn a_time_out_is_tried_again() {
    for fault in [Reply::Silent, Reply::Stalled] {
        let (server, url) = serving();
        server.reply(move |request| if request.number == 2 { fault.clone() } else { Reply::Right });
        let answer = printed(k2(&["topk", &url]).env("K2_REMOTE_TIMEOUT", "2"));
        assert_eq!(answer, printed(&mut k2(&["topk", &url])));
    }
}

#[test]
fn each_lasting_fault_has_its_message() {
    let cases = [
        (status(403), "10", "refuses access (HTTP 403)"),
        (status(404), "10", "no such file (HTTP 404)"),
        (status(400), "10", "refuses the request (HTTP 400)"),
        (status(503), "10", "busy or failing (HTTP 503)"),
        (Reply::Status(429, "Retry-After: 3600\r\n".into()), "10", "HTTP 429"),
        (Reply::HungUp, "10", "cut short"),
        (Reply::IgnoringRanges, "10", "ignores requests for a range"),
        (Reply::Silent, "0.2", "does not answer in time"),
        (Reply::Trickle, "0.2", "does not answer in time"),
        (Reply::Status(302, "Location: /s.k2\r\n".into()), "10", "redirects again and again"),
    ];
    std::thread::scope(|scope| {
        for (fault, timeout, expected) in cases {
            scope.spawn(move || {
                let (server, url) = serving();
                server.reply(move |_| fault.clone());
                let message = refusal(k2(&["topk", &url]).env("K2_REMOTE_TIMEOUT", timeout));
                assert!(
                    message.contains(expected) && message.contains(&format!("{}/s.k2: ", server.root)),
                    "{message}"
                );
                assert!(server.requests().len() <= 16);
            });
        }
    });
}

#[test]
fn what_is_no_store_is_refused() {
    let server = Server::new();
    for (bytes, expected) in [(&b""[..], "empty"), (b"<html>", "not a k2store file"), (&STORE[..9000], "truncated")] {
        let message = Store::open(server.put("s.k2", bytes)).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    for (url, expected) in [("gs://bucket/s.k2", "gs:// URLs"), ("http://", "malformed"), ("s3://bucket", "BUCKET/KEY")]
    {
        assert!(refusal(&mut k2(&["info", url])).contains(expected), "{url}");
    }
}

#[test]
fn a_file_that_was_replaced_says_that_it_changed() {
    let mut same_size = store_of(2, 40);
    same_size.resize(STORE.len(), 0);
    let shorter = store_of(2, 20);
    let cases = [
        (Reply::Right, &same_size, Reply::Right),
        (Reply::Right, &same_size, status(404)),
        (Reply::Tagged("ETag: W/\"1\"\r\n"), &same_size, Reply::Tagged("ETag: W/\"2\"\r\n")),
        (Reply::Tagged("Last-Modified: 1\r\n"), &same_size, Reply::Tagged("Last-Modified: 2\r\n")),
        (Reply::Tagged(""), &same_size, Reply::Tagged("")),
        (Reply::Tagged(""), &shorter, Reply::Tagged("")),
    ];
    for (before, other, after) in cases {
        let (server, url) = serving();
        server.reply(move |_| before.clone());
        let store = Store::open(url).unwrap();
        server.put("s.k2", other);
        server.reply(move |_| after.clone());
        let error = answers(&store).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Changed { .. }), "{error}");
        assert!(!format!("{error:?}").contains(SECRET));
    }
}

#[test]
fn spoilt_bytes_are_never_used() {
    let (server, url) = serving();
    let store = Store::open(url).unwrap();
    server.reply(|_| Reply::Spoilt);
    assert!(matches!(answers(&store).unwrap_err().kind(), ErrorKind::Damaged { .. }));
}

#[test]
fn opening_can_be_cancelled_while_the_server_is_silent() {
    struct OnceAsked(Arc<Server>);
    impl Observer for OnceAsked {
        fn is_cancelled(&self) -> bool {
            !self.0.requests().is_empty()
        }
    }
    let (server, url) = serving();
    server.reply(|_| Reply::Silent);
    let error = OpenOptions::new().observer(Arc::new(OnceAsked(server.into()))).open(url).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Cancelled));
}
