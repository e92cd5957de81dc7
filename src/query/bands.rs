//! Shares a few large features among threads, by cutting each into bands of rows.

use std::ops::Range;

use crate::model::error::Result;
use crate::model::window::Window;
use crate::support::pipeline;

/// Each band reads the whole outline again, which a lower one would not repay.
const LEAST_BAND_ROWS: i64 = 512;
/// Enough for threads to finish together, though bands differ in their work.
const BANDS_PER_THREAD: i64 = 2;

/// A feature, and a window around its cells.
#[derive(Clone, Copy)]
pub(super) struct Located {
    pub fid: u32,
    pub window: Window,
}

/// Gives each band of each feature to a worker, as the feature with a lower window. `consume` gets their results in
/// order, with the feature's fid.
pub(super) fn share<Found: Send, Worker: FnMut(Located) -> Result<Found>>(
    threads: usize,
    features: &[Located],
    new_worker: impl Fn() -> Worker + Sync,
    mut consume: impl FnMut(u32, Found) -> Result<()>,
) -> Result<()> {
    let most_bands = (BANDS_PER_THREAD * threads as i64 / features.len().max(1) as i64).max(1);
    let new_worker = || {
        let mut worker = new_worker();
        move |band: Located| Ok((band.fid, worker(band)?))
    };
    let consume = |(fid, found)| consume(fid, found);
    pipeline::run(threads, new_worker, consume, |submit| {
        for &Located { fid, window } in features {
            for rows in bands(window, most_bands) {
                submit(Located { fid, window: Window::new(rows, window.left..window.right) })?;
            }
        }
        Ok(())
    })
}

fn bands(window: Window, most: i64) -> impl Iterator<Item = Range<i64>> {
    let count = (window.height() / LEAST_BAND_ROWS).clamp(1, most);
    let border = move |band: i64| window.top + window.height() * band / count;
    (0..count).map(move |band| border(band)..border(band + 1))
}
