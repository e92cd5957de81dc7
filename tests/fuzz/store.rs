//! Damages a store, recomputes the checksums, and then runs the inspector, every query and `verify`.

use std::path::Path;
use std::sync::LazyLock;

use k2store::{Layout, OpenOptions, StoreBuilder};

use crate::bytes::Parts;
use crate::{answers, cubes, samples};

/// Small stores, each with the places of the bytes that are not padding.
static STORES: LazyLock<Vec<(Parts, Vec<usize>)>> = LazyLock::new(|| {
    let builders = |layout| {
        let small = samples::rasters().into_iter().filter(|sample| sample.cells.len() < 1000);
        small.chain([samples::patchwork([20, 130])]).map(move |sample| samples::pair(sample, layout, 24))
    };
    let series = cubes::all().into_iter().map(cubes::pair);
    let others = series.chain([StoreBuilder::new().vector(samples::codings())]);
    let file = tempfile::NamedTempFile::new().unwrap();
    let parts = [Layout::Blocks, Layout::Paper].into_iter().flat_map(builders).chain(others).map(|builder| {
        builder.replace(true).build(&file).unwrap();
        Parts::of(&std::fs::read(&file).unwrap())
    });
    let parts = parts.chain([Parts::of(include_bytes!("../frozen/v3/bent.k2"))]);
    parts.map(|parts| (parts.clone(), parts.stretches().into_iter().flatten().collect())).collect()
});

/// The first byte chooses the store and the mode. Every four more give a place, a length and a value.
pub fn damage(folder: &Path, input: &[u8]) {
    let Some((&choice, edits)) = input.split_first() else { return };
    let (sound, places) = &STORES[usize::from(choice / 2) % STORES.len()];
    let mut parts = sound.clone();
    for &[low, high, len, value] in edits.as_chunks().0 {
        let start = places[usize::from(u16::from_le_bytes([low, high])) % places.len()];
        (start..=start + usize::from(len).saturating_sub(248)).for_each(|at| *parts.byte(at) = value);
    }
    let (path, options) = (folder.join("damaged.k2"), OpenOptions::new().threads(1));
    std::fs::write(&path, parts.sealed()).unwrap();
    answers::inspect(&path);
    if let Ok(store) = if choice % 2 == 0 { options } else { options.paged(1 << 20) }.open(&path) {
        answers::check_against_verify(&store);
    }
}
