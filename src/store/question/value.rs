//! The row of one cell's value.

use super::answer::{Answer, Asked, Heading, Rows, value_type};
use super::table::Subject;
use crate::model::error::Result;
use crate::model::monitor::WarningKind;
use crate::store::Raster;

struct OneValue<'s> {
    raster: Raster<'s>,
    point: [f64; 2],
}

pub(super) fn answer<'s>(asked: Asked<'s>, point: [f64; 2]) -> Result<Box<dyn Answer + 's>> {
    Ok(Box::new(OneValue { raster: asked.layers.raster()?, point }))
}

impl Answer for OneValue<'_> {
    fn heading(&self) -> Heading {
        Heading::of_cells([("value", value_type(&[self.raster]))])
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let [x, y] = self.point;
        let value = self.raster.value_at(x, y)?;
        if value.is_none() {
            self.raster
                .store
                .monitor
                .warn_of(WarningKind::EmptyFeatures, why_empty(self.raster.name(), self.raster, self.point));
        }
        out.push(None, Subject::Point(self.point), &[value.into()])
    }
}

pub(super) fn why_empty(name: &str, raster: Raster, point: [f64; 2]) -> String {
    let [x, y] = point;
    if let Some((row, col)) = raster.side(None).frame.cell_at(point) {
        return format!("{name:?} has nodata at {x} {y}, in row {row} and column {col}");
    }
    let [west, south, east, north] = raster.bounds().map(|side| side as f32);
    format!(
        "{x} {y} is off {name:?}, whose x runs from {west} to {east} and y from {south} to {north}; \
             give x first, in the raster's CRS"
    )
}
