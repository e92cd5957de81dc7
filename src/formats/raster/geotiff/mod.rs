//! GeoTIFF. `tiff-reader` parses the directories; the blocks are streamed here, so that their size does not matter.

mod block;
mod bytes;
mod codec;
mod directory;
mod image;
mod items;
mod layout;
mod mask;
mod metadata;
mod picture;
mod plane;
mod separated;
#[cfg(test)]
mod tests;
mod write;
mod write_bands;

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::{panic, thread};

pub(crate) use self::bytes::ByteRanges;
use self::bytes::Bytes;
use self::image::Image;
use self::mask::{BandMask, Masks};
use self::metadata::Metadata;
use self::plane::ImageBands;
use self::separated::Separated;
pub(crate) use self::write::write_geotiff;
pub(crate) use self::write_bands::write_geotiff_bands;
use super::{Bands, HEAD_BYTES, RasterChoice, guarded};
use crate::model::cells::CellBlock;
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::source::{OwnSource, RasterSource, RasterSpec};
use crate::model::window::Window;
use crate::support::locked;
use crate::support::pipeline::share_of_threads;

/// Above this many interleaved bands, one pass through a temporary file beats decoding them all for each.
const MAX_INTERLEAVED_PASSES: usize = 4;
const REWRITE: &str = "rewrite the file with gdal_translate -co COMPRESS=DEFLATE";

pub(super) fn is_tiff(head: &[u8]) -> bool {
    matches!(head, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..])
}

pub(super) fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    open_bytes(path, Bytes::local(path)?, choice, monitor)
}

/// Opens a file that is not on this machine.
pub(super) fn open_ranges(
    name: &Path,
    source: Arc<dyn ByteRanges>,
    choice: &RasterChoice,
    monitor: &Monitor,
) -> Result<Bands> {
    let head = 0..source.size().min(HEAD_BYTES);
    let bytes = Bytes::distant(source);
    if !is_tiff(&bytes.read(head).map_err(|cause| image::failure(name, "its header", cause))?) {
        let cause = "it is not a GeoTIFF, which is the one raster format that is read in place";
        return Err(Error::input(name, cause, "download it, and name the file"));
    }
    open_bytes(name, bytes, choice, monitor)
}

fn open_bytes(path: &Path, bytes: Bytes, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    let image = Image::open(path, bytes, choice.threads)?;
    let pages = image.sibling_kinds().filter(|kind| kind & (image::OVERVIEW | image::MASK) == 0).count();
    if pages > 1 {
        monitor.warn(format_args!("{}: only the first of its {pages} pages is read", path.display()));
    }
    if image.layout.codec == codec::Codec::Jpeg {
        monitor
            .warn(format_args!("{}: JPEG is lossy, and other programs decode slightly other values", path.display()));
    }
    let metadata = Metadata::read(&image, monitor)?;
    let (chosen, specs) = if choice.band_name.is_some() {
        let mut specs = metadata.specs(RasterChoice::default().bands(path, image.layout.bands)?)?;
        let names = Vec::from_iter(specs.iter().map(|spec| spec.label.as_deref().unwrap_or_default()));
        let band = choice.named_band(path, &names)?.unwrap_or(0);
        (band..band + 1, vec![specs.swap_remove(band)])
    } else {
        let chosen = choice.bands(path, image.layout.bands)?;
        (chosen.clone(), metadata.specs(chosen)?)
    };
    let masks = Masks::find(&image, &metadata)?;
    let separated = if image.layout.interleaved() > 1 && chosen.len() > MAX_INTERLEAVED_PASSES {
        Some(Arc::new(Mutex::new(Separated::new(image.clone(), specs[0].nodata, monitor.clone())?)))
    } else {
        None
    };
    let mut sources: Vec<OwnSource> = Vec::new();
    for (spec, band) in specs.into_iter().zip(chosen) {
        let cells = ImageBands::new(image.clone(), band, spec.nodata);
        let mask = masks.of_band(band, &spec);
        sources.push(Box::new(Band { spec, cells, separated: separated.clone(), mask }));
    }
    Ok(Bands::new(sources))
}

struct Band {
    spec: RasterSpec,
    cells: ImageBands,
    /// Where the cells are read from instead, when many interleaved bands are imported.
    separated: Option<Arc<Mutex<Separated>>>,
    mask: BandMask,
}

impl Band {
    fn read(&mut self, window: Window) -> Result<CellBlock> {
        let image = self.cells.image.clone();
        guarded(&image.path, || {
            let cells = match &self.separated {
                Some(separated) => locked(separated).read(self.cells.bands.start, window)?,
                None => self.cells.read(window)?,
            };
            let mut block = CellBlock { cells, valid: self.mask.read(window)? };
            nodata::mask_rounded(&mut block, self.spec.nodata);
            Ok(block)
        })
    }
}

impl RasterSource for Band {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.read(Window::of_ranges(first..first + count, 0..self.spec.cols))
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.read(Window::of_ranges(rows, cols)).map(Some)
    }

    fn block_shape(&self) -> [u64; 2] {
        let layout = &self.cells.image.layout;
        [layout.block_rows as u64, layout.block_cols as u64]
    }

    fn expect_windows(&mut self, windows: &[[Range<u64>; 2]]) {
        for [rows, cols] in windows {
            let window = Window::of_ranges(rows.clone(), cols.clone());
            for plane in self.mask.planes().chain([&self.cells]) {
                plane.image.bytes.expect(plane.stored_ranges(window));
            }
        }
    }
}

/// Does `work` on every job, on up to `threads` threads if the jobs hold enough `bytes` to pay for them.
fn in_parallel<J: Send>(threads: usize, jobs: &mut [J], bytes: usize, work: impl Fn(&mut J) + Sync) {
    const BYTES_PER_THREAD: usize = 256 << 10;
    let useful = (bytes / BYTES_PER_THREAD).min(jobs.len());
    let threads = if useful > 1 { share_of_threads(threads).min(useful) } else { 1 };
    let queue = Mutex::new(jobs.iter_mut());
    let drain = || std::iter::from_fn(|| queue.lock().ok()?.next()).for_each(&work);
    thread::scope(|scope| {
        // Where no thread can be started, this one does all the work.
        let others: Vec<_> = (1..threads).flat_map(|_| thread::Builder::new().spawn_scoped(scope, drain)).collect();
        drain();
        for other in others {
            other.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
        }
    });
}
