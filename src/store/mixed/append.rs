//! Later steps for a mixed series. Every panel takes them, and is missing at those for which it has no tile.

use std::ops::Range;

use super::MixedLayer;
use crate::model::cells::CellBlock;
use crate::model::error::{Error, Result};
use crate::model::nodata;
use crate::model::series::{SeriesSource, SeriesSpec, Stretch};
use crate::model::source::RasterSpec;
use crate::store::Store;
use crate::store::inputs::OpenRaster;
use crate::store::series::{OpenCells, OpenSeries};

/// Names each of the new series after the panel on whose grid it lies, and adds blank ones for the other panels.
/// `fits` says whether new steps have the grid of a stored spec.
pub(in crate::store) fn fit_to_panels<'a>(
    old: &Store,
    mut new: Vec<OpenRaster<'a>>,
    fits: impl Fn(&RasterSpec, &OpenRaster) -> bool,
) -> Result<Vec<OpenRaster<'a>>> {
    const REMEDY: &str = "build the series again from all its files";
    let layers = old.cell_layers();
    let mut fitted = Vec::new();
    while let Some(first) = new.first() {
        let name = first.whole_name();
        let Some(MixedLayer { members, .. }) = old.mixed_layers().iter().find(|mixed| mixed.name == name) else {
            if first.spec.panel.is_some() {
                let cause =
                    format!("the new steps lie on several grids, and the store has no such series named {name:?}");
                return Err(Error::input(&first.origin, cause, REMEDY));
            }
            if old.mixed_layers().iter().flat_map(|mixed| &mixed.members).any(|member| member.name == name) {
                let cause = format!("{name:?} is one grid of a series, whose grids all have the same steps");
                return Err(Error::input(&first.origin, cause, "name the new steps after the whole series"));
            }
            fitted.push(new.remove(0));
            continue;
        };
        // The panels of one input follow each other by their numbers. Any later input has later steps.
        let mut own = vec![new.remove(0)];
        while let Some(number) = own[own.len() - 1].spec.panel
            && let Some(next) =
                new.iter().position(|next| next.spec.panel == Some(number + 1) && next.whole_name() == name)
        {
            own.push(new.remove(next));
        }
        let mut panels = Vec::from_iter(members.iter().map(|member| blank(&own[0], layers[member.index].spec())));
        for steps in own {
            let Some(panel) = members.iter().position(|member| fits(layers[member.index].spec(), &steps)) else {
                let RasterSpec { rows, cols, transform, .. } = steps.spec;
                let cause =
                    format!("it has {rows} x {cols} cells at {transform:?}, which is none of the grids of {name:?}");
                return Err(Error::input(&steps.origin, cause, REMEDY));
            };
            panels[panel] = steps;
        }
        fitted.extend(
            panels.into_iter().zip(members).map(|(steps, member)| OpenRaster { name: member.name.clone(), ..steps }),
        );
    }
    Ok(fitted)
}

/// The steps of `like`, with no valid cell, on the grid of a panel.
fn blank<'a>(like: &OpenRaster, panel: &RasterSpec) -> OpenRaster<'a> {
    let raster = RasterSpec { axes: like.spec.axes.clone(), ..panel.clone() };
    let (spec, steps) = match &like.source {
        OpenCells::Series(series) => (series.source.spec().clone(), series.steps.clone()),
        OpenCells::Raster(_) => (SeriesSpec::new(raster.clone(), 1), 0..1),
    };
    let source =
        Blank(SeriesSpec { stretches: vec![Stretch::new(&raster, spec.steps())], raster: raster.clone(), ..spec });
    OpenRaster {
        name: like.name.clone(),
        origin: like.origin.clone(),
        spec: raster,
        encoding: like.encoding.clone(),
        band: None,
        source: OpenCells::Series(OpenSeries { source: Box::new(source), steps }),
        chunks: None,
    }
}

struct Blank(SeriesSpec);

impl SeriesSource for Blank {
    fn spec(&self) -> &SeriesSpec {
        &self.0
    }

    fn read(&mut self, steps: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        let len = steps.count() * rows.count() * cols.count();
        Ok(CellBlock::new(nodata::filled(self.0.raster.cell_type, len, self.0.raster.nodata))
            .with_valid(vec![false; len]))
    }
}
