//! Stores and files that are far away. Every server is one that the test starts on loopback.
#![cfg(feature = "cli")]

#[cfg(feature = "remote")]
mod access;
#[cfg(feature = "remote")]
mod faults;
#[cfg(feature = "remote")]
mod files;
#[cfg(feature = "remote")]
mod hosts;
mod readers;
#[cfg(feature = "remote")]
mod secrets;
#[cfg(feature = "remote")]
mod server;
#[cfg(feature = "remote")]
mod stores;

use std::process::Command;
use std::sync::LazyLock;

use k2store::geo_types::Rect;
use k2store::{CellType, Feature, RasterInput, RasterSpec, Result, Stat, Store, StoreBuilder, VectorInput, Zonal};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const SECRET: &str = "hush0hush";

/// A store of 3 MB, most of it leaves, with plots all over its raster.
static STORE: LazyLock<Vec<u8>> = LazyLock::new(|| store_of(1, 640));

fn store_of(seed: u64, side: u64) -> Vec<u8> {
    let mut random = StdRng::seed_from_u64(seed);
    let cells: Vec<i64> = (0..side * side).map(|_| random.random::<i64>() >> 4).collect();
    let plot = |_| {
        let x = random.random_range(0.0..side as f64 - 4.0);
        let y = random.random_range(0.0..side as f64 - 4.0);
        Feature::new(Rect::new((x, y), (x + 3.5, y + 3.5)))
    };
    let plots: Vec<_> = (0..side).map(plot).collect();
    let raster = RasterInput::array("noise", RasterSpec::new(side, side, CellType::I64), cells);
    bytes_of(StoreBuilder::new().raster(raster).vector(VectorInput::features("plots", [], plots)))
}

fn bytes_of(builder: StoreBuilder) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("s.k2");
    builder.build(&path).unwrap();
    std::fs::read(path).unwrap()
}

fn local(bytes: &[u8]) -> Store {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Store::open(&file).unwrap()
}

/// A top-K, a join and zonal statistics of each raster with each vector layer.
fn answers(store: &Store) -> Result<String> {
    let mut all = String::new();
    for raster in store.rasters() {
        for vector in store.vectors() {
            let query = store.query().raster(raster).vector(vector);
            all += &format!("{:?} {:?}", query.highest(3)?, query.join(0..)?);
            query.zonal(&Zonal::new([Stat::Count, Stat::Max]), |zone| {
                all += &format!("{zone:?}");
                Ok(())
            })?;
        }
    }
    Ok(all)
}

static ANSWERS: LazyLock<String> = LazyLock::new(|| answers(&local(&STORE)).unwrap());

/// `k2`, with none of this machine's settings.
fn k2(words: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_k2"));
    command.args(words).env_clear();
    command
}

/// The message of a command that must fail on bad data or I/O.
#[track_caller]
fn refusal(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(1), "{message}");
    assert!(!message.contains(SECRET), "{message}");
    message
}

#[cfg(feature = "remote")]
#[track_caller]
fn printed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let notes = String::from_utf8_lossy(&output.stderr);
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{notes}");
    assert!(!notes.contains(SECRET) && !text.contains(SECRET), "{notes}{text}");
    text
}

#[test]
#[cfg(not(feature = "remote"))]
fn a_build_that_reads_no_urls_says_so() {
    let url = format!("http://127.0.0.1:1/file?key={SECRET}");
    for words in [&["info", &url][..], &["topk", "--raster", "data/sample/relief.tif", "--vector", &url]] {
        assert!(refusal(&mut k2(words)).contains("feature `remote`"));
    }
}

#[test]
fn a_url_is_not_written_to() {
    let url = format!("http://127.0.0.1:1/s.k2?key={SECRET}");
    for command in ["build", "add"] {
        let message = refusal(&mut k2(&[command, &url, "--raster", "data/sample/relief.tif"]));
        assert!(message.contains("a URL can only be read"), "{message}");
    }
}
