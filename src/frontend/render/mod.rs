//! Draws a map of a raster, its features and a query's answer, as a PNG.

mod canvas;
mod features;
mod legend;
mod overview;
mod palette;
mod relief;
mod view;

use std::io::Write;
use std::path::Path;

use tiny_skia::ColorU8;

use self::canvas::{Align, Canvas, INK, rgb};
use self::legend::{Entry, Legend, Symbol};
use self::overview::{Overview, Sampling};
pub use self::palette::Colours;
use self::palette::Palette;
use self::view::View;
use super::files::write_atomically;
use super::report::printable;
use super::table::{Datum, Question, Subject, Table};
use crate::model::attribute::Attribute;
use crate::model::error::{AtPath, Error, Result};
use crate::query::CellRun;
use crate::store::{Query, Raster, ValueRange, Vector};

const IN_RANGE: ColorU8 = rgb(0xe6, 0x00, 0x7e);
const RANKED: ColorU8 = rgb(0xb3, 0x12, 0x12);
/// More than this many of the top K would hide the map, so the rest are dots without a number.
const MOST_NUMBERED: usize = 25;

/// What to draw.
#[derive(Debug)]
pub struct Map<'s> {
    /// Gives the rule and the bbox.
    pub query: Query<'s>,
    /// The query's raster, if there is one.
    pub raster: Option<Raster<'s>>,
    /// The query's vector layer, if there is one.
    pub vector: Option<Vector<'s>>,
    /// Marks the join's cells; or with no vector layer, all cells in range.
    pub range: Option<ValueRange>,
    /// Marks the answer to this top-K question.
    pub top: Option<Question<'s>>,
    /// The field that names the top K in the legend.
    pub label: Option<String>,
    /// `None` picks categories for a raster with a palette or few values, and a ramp otherwise.
    pub colours: Option<Colours>,
    /// By default, the layers' names.
    pub title: Option<String>,
    /// Pixels along the map's longer side, without margins and legend.
    pub size: u32,
}

/// One of the top K.
struct Peak {
    fid: u64,
    point: [f64; 2],
    caption: String,
}

impl Map<'_> {
    /// Draws it. An existing file is replaced.
    pub fn write_png(&self, path: &Path) -> Result<()> {
        let (view, peaks) = (View::of(self)?, self.peaks()?);
        let (mut picture, mut legend) = (Canvas::new(view.width, view.height), Legend::default());
        let mut matched = Vec::new();
        if let Some(raster) = self.raster {
            let (mut overview, palette) = self.overview(raster, &view)?;
            let cells = self.mark(&mut overview, &mut matched)?;
            relief::paint(&mut picture, &view, &overview, &palette, self.range.map(|_| IN_RANGE));
            legend.describe(raster.spec().label.as_deref().unwrap_or(raster.name()), palette);
            if let Some(range) = self.range {
                legend.entries.push(Entry::new(Symbol::Area(IN_RANGE), format!("{cells} cells {range}")));
            }
        }
        if let Some(vector) = self.vector {
            let ranked: Vec<u64> = peaks.iter().map(|peak| peak.fid).collect();
            features::draw(&mut picture, &view, vector, self.range.map(|_| &matched[..]), &ranked)?;
            let caption = match self.range {
                Some(_) => format!("{} of {} {}", matched.len(), vector.len(), vector.name()),
                None => vector.name().into(),
            };
            legend.entries.push(Entry::new(Symbol::Line, caption));
        }
        picture.pins(peaks.iter().map(|peak| view.place(peak.point)), MOST_NUMBERED);
        let listed = peaks.into_iter().zip(1..=MOST_NUMBERED);
        legend.entries.extend(listed.map(|(peak, rank)| Entry::new(Symbol::Pin(rank), peak.caption)));
        let png = self.compose(&picture, &view, &legend).png().at(path)?;
        write_atomically(path, |file| file.write_all(&png).at(path))
    }

    fn overview(&self, raster: Raster, view: &View) -> Result<(Overview, Palette)> {
        if self.colours.map_or_else(|| palette::may_be_classes(raster), |chosen| Ok(chosen == Colours::Classes))? {
            let overview = Overview::read(raster, view, Sampling::Cell)?;
            if let Some(palette) = Palette::of_classes(raster, &overview.values, self.colours.is_some()) {
                return Ok((overview, palette));
            }
        }
        let overview = Overview::read(raster, view, Sampling::Mean)?;
        let palette = Palette::of_ramp(self.colours.unwrap_or(Colours::Viridis), &overview.values);
        Ok((overview, palette))
    }

    /// Counts the cells in range, a cell once for each feature on it, and lists the features that have any.
    fn mark(&self, overview: &mut Overview, matched: &mut Vec<u64>) -> Result<u64> {
        let Some(range) = self.range else { return Ok(0) };
        let mut cells = 0;
        let mut mark = |run: CellRun| {
            cells += run.cols().end - run.cols().start;
            overview.mark(run);
            Ok(())
        };
        match self.vector {
            None => self.query.search(range, mark),
            Some(_) => self.query.join_cells(range, |fid, run| {
                matched.extend(Some(fid).filter(|fid| matched.last() != Some(fid)));
                mark(run)
            }),
        }?;
        Ok(cells)
    }

    fn peaks(&self) -> Result<Vec<Peak>> {
        let (Some(question), mut peaks) = (self.top.clone(), Vec::new()) else { return Ok(Vec::new()) };
        Table::new(self.query.clone(), question, self.label.as_slice())?.rows(&mut |subject, row| {
            let (Subject::Feature(fid), [.., name, Datum::Number(value), _, _, Datum::Number(x), Datum::Number(y)]) =
                (subject, row)
            else {
                return Err(Error::argument("only the answer to a top-K can be marked"));
            };
            let name = match name {
                Datum::Attribute(Attribute::Text(text)) => text.clone(),
                Datum::Attribute(Attribute::Int(number)) => number.to_string(),
                Datum::Attribute(Attribute::Float(number)) => number.to_string(),
                _ => format!("fid {fid}"),
            };
            peaks.push(Peak { fid, point: [x.to_f64(), y.to_f64()], caption: format!("{name}: {value}") });
            Ok(())
        })?;
        Ok(peaks)
    }

    /// Puts the title above the picture, the axes around it and the legend beside it.
    fn compose(&self, picture: &Canvas, view: &View, legend: &Legend) -> Canvas {
        let unit = picture.unit;
        let (across, down) = (view.ticks(0, 130.0 * unit), view.ticks(1, 90.0 * unit));
        let widest = down.iter().map(|(_, text)| picture.text_width(text, 12.0)).fold(0.0, f32::max);
        let [left, top] = [(widest + 22.0 * unit).round(), (48.0 * unit).round()];
        let [right, bottom] = [left + view.width as f32, top + view.height as f32];
        let [legend_width, legend_height] = legend.size(picture);
        let height = bottom.max(top + legend_height) + 36.0 * unit;
        let mut page = picture.blank_page(right + legend_width + 44.0 * unit, height);
        page.paste(picture, [left, top]);
        page.lines([[[left, top], [right, top]], [[right, top], [right, bottom]]], INK, 1.0);
        page.lines([[[left, top], [left, bottom]], [[left, bottom], [right, bottom]]], INK, 1.0);
        for (x, text) in across.into_iter().map(|(x, text)| (left + x, text)) {
            page.lines([[[x, bottom], [x, bottom + 5.0 * unit]]], INK, 1.0);
            page.text(&text, [x, bottom + 16.0 * unit], 12.0, Align::Centre, INK);
        }
        for (y, text) in down.into_iter().map(|(y, text)| (top + y, text)) {
            page.lines([[[left - 5.0 * unit, y], [left, y]]], INK, 1.0);
            page.text(&text, [left - 8.0 * unit, y], 12.0, Align::Right, INK);
        }
        let names: Vec<_> = self.vector.iter().map(Vector::name).chain(self.raster.iter().map(Raster::name)).collect();
        let title = self.title.clone().unwrap_or_else(|| names.join(" on "));
        page.text(&printable(&title), [left, top / 2.0], 20.0, Align::Left, INK);
        legend.draw(&mut page, [right + 24.0 * unit, top]);
        page
    }
}
