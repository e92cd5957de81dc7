//! Which cells GDAL takes as masked: by a mask image, else a `.msk` file, else a nodata colour, else alpha.

use std::ops::Range;
use std::sync::Arc;

use tiff_reader::constants::TAG_EXTRA_SAMPLES;

use super::super::sidecar;
use super::image::{Image, MASK, OVERVIEW, Plane};
use super::layout::integers;
use super::metadata;
use crate::model::cells::with_cells;
use crate::model::cells::{CellType, Value};
use crate::model::error::{Error, Result};
use crate::model::nodata;
use crate::model::source::RasterSpec;

/// What masks an image's bands.
pub(super) enum Masks {
    None,
    /// An image with one band for all, or one for each.
    Image(Arc<Image>),
    /// A cell is missing where every band has its value.
    Colour(Arc<Image>, Vec<Value>),
    Alpha(Arc<Image>),
}

/// A cell is missing where each of these planes holds its value. None at all mask nothing.
pub(super) struct Mask(Vec<(Plane, Value)>);

impl Masks {
    pub fn find(image: &Arc<Image>) -> Result<Self> {
        const MAX_COLOUR_BANDS: usize = 16;
        let layout = &image.layout;
        let inside = image.siblings().skip(1).find(|&(_, kind)| kind & (MASK | OVERVIEW) == MASK);
        let mask = match inside {
            Some((index, _)) => Some(image.sibling(index)?),
            None => sidecar::appending(&image.path, "msk").map(|path| Image::open(&path)).transpose()?,
        };
        if let Some(mask) = mask {
            let (rows, cols, bands) = (mask.layout.rows, mask.layout.cols, mask.layout.bands);
            if (rows, cols) != (layout.rows, layout.cols) || (bands != 1 && bands != layout.bands) {
                let cause = format!("a mask of {rows} x {cols} x {bands} cells does not fit its raster");
                return Err(Error::input(&mask.path, cause, "remove the mask or write it again"));
            }
            return Ok(Self::Image(mask));
        }
        let colour = metadata::nodata_colour(image)?;
        if colour.len() == layout.bands && layout.bands <= MAX_COLOUR_BANDS {
            return Ok(Self::Colour(image.clone(), colour));
        }
        let has_alpha = matches!(layout.bands, 2 | 4)
            && matches!(layout.cell_type, CellType::U8 | CellType::U16)
            && matches!(integers(image.ifd(), TAG_EXTRA_SAMPLES).last(), Some(1 | 2));
        Ok(if has_alpha { Self::Alpha(image.clone()) } else { Self::None })
    }

    pub fn of_band(&self, band: usize, spec: &RasterSpec) -> Mask {
        let plane = |image: &Arc<Image>, band| Plane::new(image.clone(), band, None);
        Mask(match self {
            Self::Image(mask) => vec![(plane(mask, band.min(mask.layout.bands - 1)), Value::Int(0))],
            Self::Colour(image, colour) => (0..).map(|band| plane(image, band)).zip(colour.iter().copied()).collect(),
            Self::Alpha(image) if spec.nodata.is_none() && band + 1 < image.layout.bands => {
                vec![(plane(image, image.layout.bands - 1), Value::Int(0))]
            }
            Self::Alpha(_) | Self::None => Vec::new(),
        })
    }
}

impl Mask {
    pub fn read(&mut self, rows: Range<usize>) -> Result<Option<Vec<bool>>> {
        let mut valid = None;
        for (plane, missing) in &mut self.0 {
            let cells = plane.read(rows.clone())?;
            let missing = nodata::in_type(*missing, cells.cell_type());
            let flags = valid.get_or_insert_with(|| vec![false; cells.len()]).iter_mut();
            with_cells!(cells, cells => flags.zip(cells).for_each(|(flag, cell)| *flag |= Some(cell.into()) != missing));
        }
        Ok(valid)
    }
}
