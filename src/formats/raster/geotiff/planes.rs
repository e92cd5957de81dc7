//! Many interleaved bands, decoded once into a temporary file that holds them one after another.

use std::env::temp_dir;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, OnceLock};

use zerocopy::IntoBytes;

use super::image::{Image, Plane, copy_band};
use crate::model::cells::{Cells, Value, with_cells};
use crate::model::error::{AtPath, Result};
use crate::model::monitor::Monitor;

const BATCH_BYTES: usize = 16 << 20;

pub(super) struct Planes {
    image: Arc<Image>,
    nodata: Option<Value>,
    monitor: Monitor,
    file: OnceLock<File>,
}

impl Planes {
    pub fn new(image: Arc<Image>, nodata: Option<Value>, monitor: Monitor) -> Self {
        Self { image, nodata, monitor, file: OnceLock::new() }
    }

    pub fn read(&self, band: usize, rows: Range<usize>) -> Result<Cells> {
        let file = match self.file.get() {
            Some(file) => file,
            None => self.separate().map(|file| self.file.get_or_init(|| file))?,
        };
        let mut cells = Cells::zeroed(self.image.layout.cell_type, rows.len() * self.image.layout.cols);
        with_cells!(&mut cells, cells => file.read_exact_at(cells.as_mut_bytes(), self.offset(band, rows.start)))
            .at(&temp_dir())?;
        Ok(cells)
    }

    fn row_bytes(&self) -> usize {
        self.image.layout.cols * self.image.layout.cell_type.bytes()
    }

    fn offset(&self, band: usize, row: usize) -> u64 {
        (band * self.image.layout.rows + row) as u64 * self.row_bytes() as u64
    }

    fn separate(&self) -> Result<File> {
        let layout = &self.image.layout;
        let file = tempfile::tempfile().at(&temp_dir())?;
        let mut all = Plane::all_bands(self.image.clone(), self.nodata);
        let batch_rows = (BATCH_BYTES / (self.row_bytes() * layout.bands)).max(1);
        for first in (0..layout.rows).step_by(batch_rows) {
            self.monitor.progress("separating bands", first as u64, Some(layout.rows as u64))?;
            let rows = first..layout.rows.min(first + batch_rows);
            let cells = all.read(rows.clone())?;
            let mut plane = vec![0; rows.len() * self.row_bytes()];
            for band in 0..layout.bands {
                copy_band(with_cells!(&cells, cells => cells.as_bytes()), band, layout, &mut plane);
                file.write_all_at(&plane, self.offset(band, first)).at(&temp_dir())?;
            }
        }
        Ok(file)
    }
}
