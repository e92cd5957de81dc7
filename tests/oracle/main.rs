//! Every query against a naive oracle, on seeded scenes. `K2_SEEDS=500` tries more of them.

mod cells;
mod overlays;
mod queries;
mod samples;
mod scene;
mod shapes;
mod situations;
mod values;
mod zonal;

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("K2_SEEDS").map_or(30, |count| count.parse().unwrap())
}

#[track_caller]
fn assert_close(found: f64, expected: f64, scale: f64, what: impl std::fmt::Debug) {
    assert!((found - expected).abs() <= 1e-7 * scale.max(expected.abs()), "{what:?}: {found}, not {expected}");
}
