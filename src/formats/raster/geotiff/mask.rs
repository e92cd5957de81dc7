//! Which cells GDAL takes as masked: by a mask image, else a `.msk` file, else a nodata colour, else alpha.

use std::sync::Arc;

use super::super::sidecar;
use super::bytes::Bytes;
use super::image::{Image, MASK, OVERVIEW};
use super::layout::Layout;
use super::metadata::Metadata;
use super::plane::ImageBands;
use crate::model::cells::{CellType, Value, with_cells};
use crate::model::error::{Error, Result};
use crate::model::nodata;
use crate::model::source::RasterSpec;
use crate::model::window::Window;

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
pub(super) struct BandMask(Vec<(ImageBands, Value)>);

impl Masks {
    pub fn find(image: &Arc<Image>, metadata: &Metadata) -> Result<Self> {
        const MAX_COLOUR_BANDS: usize = 16;
        let layout = &image.layout;
        if let Some(mask) = mask_image(image, metadata)? {
            let &Layout { rows, cols, bands, .. } = &mask.layout;
            if rows != layout.rows || cols != layout.cols || (bands != 1 && bands != layout.bands) {
                let cause = format!("a mask of {rows} x {cols} x {bands} cells does not fit its raster");
                return Err(Error::input(&mask.path, cause, "remove the mask or write it again"));
            }
            return Ok(Self::Image(mask));
        }
        let colour = metadata.nodata_colour();
        if colour.len() == layout.bands && layout.bands <= MAX_COLOUR_BANDS {
            return Ok(Self::Colour(image.clone(), colour));
        }
        let has_alpha = matches!(layout.bands, 2 | 4)
            && matches!(layout.cell_type, CellType::U8 | CellType::U16)
            && metadata.ends_in_alpha();
        Ok(if has_alpha { Self::Alpha(image.clone()) } else { Self::None })
    }

    pub fn of_band(&self, band: usize, spec: &RasterSpec) -> BandMask {
        let plane = |image: &Arc<Image>, band| ImageBands::new(image.clone(), band, None);
        BandMask(match self {
            Self::Image(mask) => vec![(plane(mask, band.min(mask.layout.bands - 1)), Value::Int(0))],
            Self::Colour(image, colour) => (0..).map(|band| plane(image, band)).zip(colour.iter().copied()).collect(),
            Self::Alpha(image) if spec.nodata.is_none() && band + 1 < image.layout.bands => {
                vec![(plane(image, image.layout.bands - 1), Value::Int(0))]
            }
            Self::Alpha(_) | Self::None => Vec::new(),
        })
    }
}

/// The mask inside the image's file, or else beside it. That of a later page is not the first's.
fn mask_image(image: &Image, metadata: &Metadata) -> Result<Option<Arc<Image>>> {
    let mut own_kinds = image.sibling_kinds().skip(1).take_while(|kind| kind & (MASK | OVERVIEW) != 0);
    if let Some(later) = own_kinds.position(|kind| kind & (MASK | OVERVIEW) == MASK) {
        return image.sibling(1 + later).map(Some);
    }
    let beside = metadata.beside.as_ref().and_then(|path| sidecar::appending(path, "msk"));
    beside.map(|path| Image::open(&path, Bytes::local(&path)?, image.threads)).transpose()
}

impl BandMask {
    pub fn planes(&self) -> impl Iterator<Item = &ImageBands> {
        self.0.iter().map(|(plane, _)| plane)
    }

    pub fn read(&mut self, window: Window) -> Result<Option<Vec<bool>>> {
        let mut valid = None;
        for (plane, missing) in &mut self.0 {
            let cells = plane.read(window)?;
            let missing = nodata::in_type(*missing, cells.cell_type());
            let flags = valid.get_or_insert_with(|| vec![false; cells.len()]).iter_mut();
            with_cells!(cells, cells => for (flag, cell) in flags.zip(cells) {
                *flag |= Some(cell.into()) != missing;
            });
        }
        Ok(valid)
    }
}
