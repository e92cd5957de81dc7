//! A URL's secrets stay out of every message, wherever on the command line it is put.

use crate::server::Server;
use crate::{SECRET, k2};

/// The flags of a command that take a value, from its help.
fn flags_of(command: &str) -> Vec<String> {
    let help = String::from_utf8(k2(&[command, "--help"]).output().unwrap().stdout).unwrap();
    let words: Vec<_> = help.split_whitespace().collect();
    let flags = words.windows(2).filter(|pair| pair[0].starts_with('-') && pair[1].starts_with(['<', '[']));
    flags.map(|pair| pair[0].into()).collect()
}

#[test]
fn no_argument_is_quoted_with_its_secrets() {
    let server = Server::new();
    let host = format!("127.0.0.1:{}", server.port);
    let forms = [
        format!("http://me:{SECRET},{SECRET}={SECRET}@{host}/a.tif?list=a,{SECRET}&name=a b&sig={SECRET}"),
        format!("/vsicurl/http://{host}/a.tif?sig={SECRET}"),
        format!("a.tif?sig={SECRET}"),
    ];
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("r.asc"), "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n1\n").unwrap();
    std::fs::write(folder.path().join("v.csv"), "x,y\n0.5,0.5\n").unwrap();
    let check = |words: &[&str]| {
        let output = k2(words).current_dir(folder.path()).output().unwrap();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(!said.contains(SECRET), "{words:?}: {said}");
    };
    let mut tried = vec!["--title".to_owned()];
    for line in ["zonal --categories", "sample", "topk", "render -o a.png"] {
        let words: Vec<_> = line.split(' ').collect();
        let mut flags = flags_of(words[0]);
        flags.extend((words[0] == "zonal").then(|| "--labels".into()));
        flags.retain(|flag| !tried.contains(flag));
        for flag in &flags {
            let layers = [["--raster", "r.asc"], ["--vector", "v.csv"]].into_iter().filter(|pair| pair[0] != flag);
            let layers: Vec<_> = layers.flatten().collect();
            forms.iter().for_each(|url| check(&[&words[..], &layers, &[&*format!("{flag}={url}")]].concat()));
        }
        tried.extend(flags);
    }
    assert!(tried.len() > 40, "{tried:?}");
    for url in forms.iter().flat_map(|url| [url.clone(), format!("name={url}")]) {
        for command in ["info", "zonal", "verify", "evict", "bench", "value", "completions", "help"] {
            check(&[command, &url]);
        }
        check(&[&url]);
        check(&["remove", &url, "a"]);
        check(&["build", &url, "--raster", "r.asc"]);
        check(&["zonal", "--raster", "r.asc", "--vector", "v.csv", "--stats", &url]);
    }
}
