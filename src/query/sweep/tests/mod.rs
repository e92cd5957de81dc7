//! In tests, windows, slabs and batches are tiny, so that small rasters take the paths of large ones.

mod large;
// The suite of questions runs these at the usual sizes too.
#[path = "../../../../tests/questions/naive.rs"]
mod naive;
#[path = "../../../../tests/questions/paths.rs"]
mod paths;
#[expect(dead_code, reason = "the rest serves other tests of that suite")]
#[path = "../../../../tests/questions/scene.rs"]
mod scene;
mod series;
