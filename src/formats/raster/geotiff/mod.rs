//! GeoTIFF. `tiff-reader` parses the directories; the blocks are streamed here, so that their size does not matter.

mod codec;
mod directory;
mod image;
mod layout;
mod mask;
mod metadata;
mod planes;
#[cfg(test)]
mod tests;
mod write;

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::{panic, thread};

use self::image::{Image, Plane};
use self::mask::Mask;
use self::planes::Planes;
pub(crate) use self::write::write_geotiff;
use super::{Bands, RasterChoice, guarded};
use crate::model::cells::CellBlock;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::source::{RasterSource, RasterSpec};

/// Above this many interleaved bands, one pass through a temporary file beats decoding them all for each.
const MAX_INTERLEAVED_PASSES: usize = 4;

pub(super) fn is_tiff(head: &[u8]) -> bool {
    matches!(head, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..])
}

pub(super) fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    let image = Image::open(path)?;
    let chosen = choice.bands(path, image.layout.bands)?;
    let pages = image.siblings().filter(|&(_, kind)| kind & (image::OVERVIEW | image::MASK) == 0).count();
    if pages > 1 {
        monitor.warn(format_args!("{}: only the first of its {pages} pages is read", path.display()));
    }
    if image.layout.codec == codec::Codec::Jpeg {
        monitor
            .warn(format_args!("{}: JPEG is lossy, and other programs decode slightly other values", path.display()));
    }
    let specs = metadata::specs(&image, chosen.clone(), monitor)?;
    let masks = mask::Masks::find(&image)?;
    let planes = (image.layout.interleaved() > 1 && chosen.len() > MAX_INTERLEAVED_PASSES)
        .then(|| Arc::new(Planes::new(image.clone(), specs[0].nodata, monitor.clone())));
    let band = |(spec, band): (RasterSpec, usize)| -> Box<dyn RasterSource> {
        let (cells, mask) = (Plane::new(image.clone(), band, spec.nodata), masks.of_band(band, &spec));
        Box::new(Band { spec, cells, planes: planes.clone(), mask })
    };
    Ok(Bands::new(specs.into_iter().zip(chosen).map(band).collect()))
}

struct Band {
    spec: RasterSpec,
    cells: Plane,
    /// Where the cells are read from instead, when many interleaved bands are imported.
    planes: Option<Arc<Planes>>,
    mask: Mask,
}

impl RasterSource for Band {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let rows = first as usize..(first + count) as usize;
        let image = self.cells.image.clone();
        guarded(&image.path, || {
            let cells = match &self.planes {
                Some(planes) => planes.read(self.cells.samples.start, rows.clone())?,
                None => self.cells.read(rows.clone())?,
            };
            let mut block = CellBlock { cells, valid: self.mask.read(rows)? };
            nodata::mask_rounded(&mut block, self.spec.nodata);
            Ok(block)
        })
    }
}

/// Does `work` on every job, on several threads if the jobs hold enough `bytes` to pay for them.
fn in_parallel<J: Send>(jobs: &mut [J], bytes: usize, work: impl Fn(&mut J) + Sync) {
    const BYTES_PER_THREAD: usize = 256 << 10;
    const MAX_THREADS: usize = 8;
    let wanted = (bytes / BYTES_PER_THREAD).min(jobs.len()).min(MAX_THREADS);
    let threads = if wanted > 1 { thread::available_parallelism().map_or(1, usize::from).min(wanted) } else { 1 };
    let queue = Mutex::new(jobs.iter_mut());
    let drain = || std::iter::from_fn(|| queue.lock().ok()?.next()).for_each(&work);
    thread::scope(|scope| {
        // Where no thread can be started, this one does all the work.
        let others: Vec<_> = (1..threads).flat_map(|_| thread::Builder::new().spawn_scoped(scope, drain)).collect();
        drain();
        others.into_iter().for_each(|other| other.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
    });
}
