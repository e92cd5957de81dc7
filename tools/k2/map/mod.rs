//! Draws a map of a raster, its features and a question's answer, as a PNG.

mod canvas;
mod classes;
mod features;
mod legend;
mod overview;
mod ramp;
mod relief;
mod view;

use std::collections::HashMap;

use k2store::{ClassNames, Datum, Error, Observer, Raster, Result, Stat, Table, Value, Vector};
use tiny_skia::ColorU8;

use self::canvas::{Align, Canvas, INK, rgb};
use self::classes::Classes;
use self::features::{Painter, WITHOUT_VALUE};
use self::legend::{Entry, Legend, Symbol};
use self::overview::{Overview, Sampling};
pub use self::ramp::Colours;
use self::ramp::Ramp;
pub use self::view::check_size;
use self::view::{View, brief};
use crate::shell::printable;

const MARKED: ColorU8 = rgb(0xe6, 0x00, 0x7e);
const RANKED: ColorU8 = rgb(0xb3, 0x12, 0x12);
/// More than this many of the top K would hide the map, so the rest are dots without a number.
const MOST_NUMBERED: usize = 25;

/// What to draw.
pub struct Map<'s> {
    pub raster: Option<Raster<'s>>,
    /// In the raster's CRS.
    pub vector: Option<Vector<'s>>,
    pub vector_name: Option<&'s str>,
    /// The fids of the features to draw, in rising order.
    pub shown: Vec<u64>,
    pub bbox: Option<[f64; 4]>,
    pub marks: Option<Marks<'s>>,
    /// Takes the place of the raster's own colours.
    pub shading: Option<Shading>,
    pub peaks: Vec<Peak>,
    /// Take the place of the raster's own.
    pub class_names: Option<ClassNames>,
    /// `None` picks classes for a raster that looks like them, and a ramp otherwise.
    pub colours: Option<Colours>,
    /// By default, the layers' names.
    pub title: Option<String>,
    /// Pixels along the map's longer side, without margins and legend.
    pub size: u32,
}

pub struct Marks<'s> {
    /// Rows that end in `row,col,x,y,value`, and start with `fid` or a group if they are a join's.
    pub cells: &'s Table<'s>,
    /// What follows "N cells".
    pub caption: String,
}

/// A statistic of each feature that has it.
pub struct Shading {
    pub stat: Stat,
    pub values: HashMap<u64, f64>,
}

/// One of the top K.
pub struct Peak {
    pub fid: u64,
    /// Its highest cell. One that is ranked by a statistic is marked in its middle.
    pub point: Option<[f64; 2]>,
    pub name: String,
    pub value: Value,
}

enum Palette {
    Ramp(Ramp),
    Classes(Classes),
}

impl Palette {
    fn colour(&self, value: f64) -> ColorU8 {
        match self {
            Self::Ramp(ramp) => ramp.colour(value),
            Self::Classes(classes) => classes.colour(value),
        }
    }
}

impl Map<'_> {
    pub fn png(&self, observer: &dyn Observer) -> Result<Vec<u8>> {
        let view = View::of(self)?;
        let mut picture = Canvas::new(view.width, view.height);
        let mut legend = Legend::default();
        let mut matched = None;
        if let Some(raster) = self.raster.filter(|_| self.shading.is_none()) {
            matched = self.draw_raster(raster, &view, &mut picture, &mut legend)?;
        }
        let mut pins: Vec<_> = self.peaks.iter().map(|peak| peak.point.and_then(|point| view.place(point))).collect();
        if let Some(vector) = self.vector {
            let mut painter = Painter::new(&mut picture, &view, vector, &self.shown, observer)?;
            match &self.shading {
                Some(shading) => self.shade(shading, &mut painter, &mut legend)?,
                None => self.outline(matched.as_deref(), &mut painter, &mut legend)?,
            }
            for (peak, pin) in self.peaks.iter().zip(&mut pins) {
                let middle = painter.highlight(peak.fid)?;
                if peak.point.is_none() {
                    *pin = middle;
                }
            }
        }
        picture.pins(pins.into_iter(), MOST_NUMBERED);
        for (peak, rank) in self.peaks.iter().zip(1..=MOST_NUMBERED) {
            legend.entries.push(Entry::new(Symbol::Pin(rank), format!("{}: {}", peak.name, brief(peak.value))));
        }
        let title = self.title();
        let captions = legend.entries.iter().map(|entry| &entry.caption);
        warn_of_undrawable(captions.chain([&title]).filter(|text| !picture.can_draw(text)).collect(), observer);
        self.compose(&picture, &view, &legend, &title).png().map_err(|cause| Error::io("the map", cause))
    }

    /// Gives the features that have marked cells, if cells are marked.
    fn draw_raster(
        &self,
        raster: Raster,
        view: &View,
        picture: &mut Canvas,
        legend: &mut Legend,
    ) -> Result<Option<Vec<u64>>> {
        let (mut overview, palette) = self.overview(raster, view)?;
        let marked = self.marks.as_ref().map(|marks| mark(marks.cells, &mut overview)).transpose()?;
        relief::paint(picture, view, &overview, &palette, marked.is_some().then_some(MARKED));
        legend.describe(raster.spec().label.as_deref().unwrap_or(raster.name()), palette);
        let (Some(marks), Some(marked)) = (&self.marks, marked) else { return Ok(None) };
        legend.entries.push(Entry::new(Symbol::Area(MARKED), format!("{} cells {}", marked.cells, marks.caption)));
        Ok(Some(marked.fids))
    }

    fn overview(&self, raster: Raster, view: &View) -> Result<(Overview, Palette)> {
        let names = self.class_names.as_ref().unwrap_or(&raster.spec().classes);
        let is_declared = !names.is_empty() || !raster.spec().palette.is_empty();
        let are_classes = match self.colours {
            Some(chosen) => Some(chosen == Colours::Classes),
            None if is_declared => Some(true),
            None if classes::may_be_classes(raster)? => None,
            None => Some(false),
        };
        if are_classes != Some(false) {
            let overview = Overview::read(raster, view, Sampling::Cell)?;
            if are_classes == Some(true) || classes::look_like_classes(&overview) {
                let classes = Classes::new(&overview.values, raster, names);
                return Ok((overview, Palette::Classes(classes)));
            }
        }
        let overview = Overview::read(raster, view, Sampling::Mean)?;
        let palette = self.ramp(&overview.values);
        Ok((overview, palette))
    }

    fn ramp(&self, values: &[f64]) -> Palette {
        let ramp = Ramp::new(self.colours.unwrap_or(Colours::Viridis), values);
        ramp.map_or(Palette::Classes(Classes::default()), Palette::Ramp)
    }

    fn outline(&self, matched: Option<&[u64]>, painter: &mut Painter, legend: &mut Legend) -> Result<()> {
        painter.outline_all(matched)?;
        let name = self.vector_name.unwrap_or_default();
        let caption = match matched {
            Some(matched) => format!("{} of {} {name}", matched.len(), self.shown.len()),
            None => name.into(),
        };
        legend.entries.push(Entry::new(Symbol::Line, caption));
        Ok(())
    }

    fn shade(&self, shading: &Shading, painter: &mut Painter, legend: &mut Legend) -> Result<()> {
        let values: Vec<f64> = painter.fids().filter_map(|fid| shading.values.get(&fid).copied()).collect();
        let palette = match self.raster {
            Some(raster)
                if matches!(shading.stat, Stat::Majority | Stat::Minority)
                    && self.colours.is_none_or(|it| it == Colours::Classes) =>
            {
                let names = self.class_names.as_ref().unwrap_or(&raster.spec().classes);
                Palette::Classes(Classes::new(&values, raster, names))
            }
            _ => self.ramp(&values),
        };
        painter.fill_all(|fid| shading.values.get(&fid).map(|&value| palette.colour(value)))?;
        legend.describe(&format!("{} of {}", shading.stat, self.raster.map_or("", |raster| raster.name())), palette);
        if values.len() < painter.fids().count() {
            legend.entries.push(Entry::new(Symbol::Area(WITHOUT_VALUE), "no value"));
        }
        Ok(())
    }

    fn title(&self) -> String {
        let names: Vec<_> = self.vector_name.into_iter().chain(self.raster.iter().map(Raster::name)).collect();
        printable(&self.title.clone().unwrap_or_else(|| names.join(" on ")))
    }

    /// Puts the title above the picture, the axes around it and the legend beside it.
    fn compose(&self, picture: &Canvas, view: &View, legend: &Legend, title: &str) -> Canvas {
        let unit = picture.unit;
        let across = view.ticks(0, 130.0 * unit);
        let down = view.ticks(1, 90.0 * unit);
        let widest = down.iter().map(|(_, text)| picture.text_width(text, 12.0)).fold(0.0, f32::max);
        let left = (widest + 22.0 * unit).round();
        let top = (48.0 * unit).round();
        let right = left + view.width as f32;
        let bottom = top + view.height as f32;
        let [legend_width, legend_height] = legend.size(picture);
        let height = bottom.max(top + legend_height) + 36.0 * unit;

        let mut page = picture.blank_page(right + legend_width + 44.0 * unit, height);
        page.paste(picture, [left, top]);
        page.line(&[[left, top], [right, top], [right, bottom], [left, bottom], [left, top]], INK, 1.0);
        for (x, text) in across.into_iter().map(|(x, text)| (left + x, text)) {
            page.line(&[[x, bottom], [x, bottom + 5.0 * unit]], INK, 1.0);
            page.text(&text, [x, bottom + 16.0 * unit], 12.0, Align::Centre, INK);
        }
        for (y, text) in down.into_iter().map(|(y, text)| (top + y, text)) {
            page.line(&[[left - 5.0 * unit, y], [left, y]], INK, 1.0);
            page.text(&text, [left - 8.0 * unit, y], 12.0, Align::Right, INK);
        }
        page.text(title, [left, top / 2.0], 20.0, Align::Left, INK);
        legend.draw(&mut page, [right + 24.0 * unit, top]);
        page
    }
}

fn warn_of_undrawable(texts: Vec<&String>, observer: &dyn Observer) {
    let Some(first) = texts.first() else { return };
    let others = if texts.len() > 1 { format!(" and {} more of its labels", texts.len() - 1) } else { String::new() };
    observer.warning(&format!(
        "the map's font cannot draw the script of \"{first}\"{others}; it has Latin, Greek and Cyrillic letters, so give \
         names in those with --label, --labels or --title"
    ));
}

struct Marked {
    /// A cell counts once for each feature on it.
    cells: u64,
    fids: Vec<u64>,
}

fn mark(cells: &Table, overview: &mut Overview) -> Result<Marked> {
    let mut marked = Marked { cells: 0, fids: Vec::new() };
    cells.rows(|row| {
        if let [.., Datum::Number(cell_row), Datum::Number(cell_col), _, _, _] = row.data {
            overview.mark(cell_row.to_f64() as i64, cell_col.to_f64() as i64);
            marked.cells += 1;
        }
        marked.fids.extend(row.fid.filter(|fid| marked.fids.last() != Some(fid)));
        Ok(())
    })?;
    Ok(marked)
}
