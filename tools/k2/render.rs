//! `k2 render`: asks the questions that a map shows.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use clap::Args;
use k2store::{Attribute, Datum, Layers, Observer, Question, Raster, Result, Stat, Subject, Table, ValueRange, Vector};

use crate::choices::{ASKED, choose_vector, first_given};
use crate::console::Console;
use crate::map::{Colours, Map, Marks, Peak, Shading};
use crate::output::HEADING;
use crate::queries::Overlay;
use crate::sources::{Opened, Sources};
use crate::usage;

#[derive(Args)]
pub struct Render {
    /// The store; leave it out to draw the files given to --raster and --vector
    store: Option<PathBuf>,
    #[command(flatten)]
    overlay: Overlay,
    /// Colour the features by a statistic [default: draw the raster, and mark any --min, --max or --only]
    #[arg(long, value_name = "STAT", help_heading = ASKED)]
    by: Option<Stat>,
    /// Mark this many features with the highest cells, or the highest statistic
    #[arg(short, value_name = "N", help_heading = ASKED)]
    k: Option<usize>,
    /// Mark the lowest instead
    #[arg(long, requires = "k", help_heading = ASKED)]
    lowest: bool,
    /// The PNG file to write
    #[arg(short, long, value_name = "FILE", help_heading = HEADING)]
    output: PathBuf,
    /// The attribute that names the marked features in the legend [default: the fid]
    #[arg(long, value_name = "FIELD", requires = "k", alias = "include", help_heading = HEADING)]
    label: Option<String>,
    /// The colours [default: classes if the raster looks like them, else viridis]
    #[arg(long, alias = "colors", ignore_case = true, help_heading = HEADING)]
    colours: Option<Colours>,
    /// Name the raster's classes by a file of values and names [default: as the raster does]
    #[arg(long, value_name = "CSV", require_equals = true, help_heading = HEADING)]
    labels: Option<Option<PathBuf>>,
    /// The title [default: the layers' names]
    #[arg(long, value_name = "TEXT", help_heading = HEADING)]
    title: Option<String>,
    /// The length of the map's longer side
    #[arg(long, value_name = "PIXELS", default_value_t = 1200, help_heading = HEADING)]
    size: u32,
    #[command(flatten)]
    sources: Sources,
}

/// The layers of a map, read once for all its questions.
struct Scene<'a> {
    render: &'a Render,
    opened: &'a Opened,
    layers: &'a Layers<'a>,
    raster: Option<Raster<'a>>,
    vector: Option<Vector<'a>>,
}

impl Render {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        if !self.output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
            return Err(usage(format!("{}: a map is written as .png", self.output.display())));
        }
        crate::map::check_size(self.size)?;
        let Overlay { features, cells, weights } = &self.overlay;
        let opened = self.sources.open(self.store.as_ref(), !cells.rasters.raster.is_empty(), console)?;
        let started = Instant::now();
        let mut question = choose_vector(cells.rasters.choose(Question::features())?, features.vector.as_ref());
        let has_calcs = !cells.rasters.calc.is_empty();
        if has_calcs {
            // A result that gives weights or a condition is not the one to draw.
            question = cells.narrow(weights.choose(question), None)?;
        }
        let layers = opened.place(question).bbox(cells.bbox).layers()?;
        layers.check_output(&self.output)?;

        let stores = layers.stores();
        let asks_cells = self.by.is_some() || self.k.is_some() || cells.has_conditions();
        let has_raster = asks_cells || has_calcs || stores.iter().any(|store| store.rasters().len() > 0);
        let has_vector = !has_raster || stores.iter().any(|store| store.vectors().len() > 0);
        let raster = has_raster.then(|| layers.raster()).transpose()?;
        let vector = has_vector.then(|| layers.vector()).transpose()?;
        if let Some(cause) = self.idle_option(has_raster, has_vector) {
            console.warning(&cause);
        }
        let png = Scene { render: &self, opened: &opened, layers: &layers, raster, vector }.draw(console)?;

        layers.write_bytes(&self.output, &png)?;
        console.wrote(&self.output, "a map");
        if self.sources.reading.explain {
            console.explain(started, &stores);
        }
        Ok(())
    }

    /// A warning about an option that changes nothing on this map.
    fn idle_option(&self, has_raster: bool, has_vector: bool) -> Option<String> {
        let Overlay { features, cells, weights } = &self.overlay;
        let asks_of_features = has_vector && (self.by.is_some() || self.k.is_some() || cells.has_conditions());
        let of_raster = [("--colours", self.colours.is_some()), ("--labels", self.labels.is_some())];
        let idle = [
            (first_given(&of_raster).filter(|_| !has_raster), "on a map with no raster"),
            (features.first_flag().filter(|_| !has_vector), "on a map with no features"),
            (
                weights.first_flag().filter(|_| !asks_of_features),
                "without features and --by, -k, --min, --max or --only",
            ),
        ];
        idle.into_iter().find_map(|(flag, place)| Some(format!("{} has no effect {place}", flag?)))
    }
}

impl<'a> Scene<'a> {
    fn draw(&self, console: &Console) -> Result<Vec<u8>> {
        let render = self.render;
        let features = self.vector.map(|_| self.of_features(Question::features()).ask()).transpose()?;
        let mut shown = Vec::new();
        if let Some(features) = &features {
            each_feature(features, |fid, _| shown.push(fid))?;
        }
        let drawn = features.as_ref().and_then(Table::vector);
        let has_marks = render.by.is_none() && render.overlay.cells.has_conditions();
        let cells = has_marks.then(|| self.marked_cells()).transpose()?;
        let map = Map {
            raster: self.raster,
            vector: drawn.map(|vector| vector.carried_to(self.raster.and_then(|raster| raster.crs()))).transpose()?,
            vector_name: self.vector.map(|vector| vector.name()),
            shown,
            bbox: render.overlay.cells.bbox,
            marks: cells.as_ref().map(|cells| Marks { cells, caption: self.caption_of_marks() }),
            shading: render.by.map(|stat| self.shading(stat)).transpose()?,
            peaks: render.k.map_or(Ok(Vec::new()), |k| self.peaks(k))?,
            class_names: render
                .labels
                .iter()
                .flatten()
                .map(|file| self.opened.options.class_names(file))
                .next()
                .transpose()?,
            colours: render.colours,
            title: render.title.clone(),
            size: render.size,
        };
        map.png(console)
    }

    fn placed(&self, question: Question<'a>) -> Question<'a> {
        question.store(self.layers.stores()[0]).open_options(self.opened.options.clone())
    }

    fn of_features(&self, question: Question<'a>) -> Question<'a> {
        self.render.overlay.features.shape(self.vector.into_iter().fold(self.placed(question), Question::vector))
    }

    fn of_overlay(&self, question: Question<'a>) -> Result<Question<'a>> {
        let overlay = &self.render.overlay;
        let question = self.raster.into_iter().fold(self.of_features(question), Question::raster);
        overlay.cells.narrow(overlay.weights.choose_among(question, self.layers)?, Some(self.layers))
    }

    /// The join's cells; or with no vector layer, all that take part.
    fn marked_cells(&self) -> Result<Table<'a>> {
        if self.vector.is_some() {
            return self.of_overlay(Question::join().cells(true))?.ask();
        }
        let search = self.raster.into_iter().fold(self.placed(Question::search()), Question::raster);
        self.render.overlay.cells.narrow(search, Some(self.layers))?.ask()
    }

    fn caption_of_marks(&self) -> String {
        match ValueRange::from(self.render.overlay.cells.range) {
            range if range == ValueRange::default() => "that pass".into(),
            range => range.to_string(),
        }
    }

    fn shading(&self, stat: Stat) -> Result<Shading> {
        let mut values = HashMap::new();
        each_feature(&self.of_overlay(Question::zonal([stat]))?.ask()?, |fid, data| {
            if let [.., Datum::Number(value)] = data {
                values.insert(fid, value.to_f64());
            }
        })?;
        Ok(Shading { stat, values })
    }

    fn peaks(&self, k: usize) -> Result<Vec<Peak>> {
        let render = self.render;
        let mut question =
            self.of_overlay(Question::top_k(k).by(render.by).lowest(render.lowest).include(&render.label))?;
        if render.by.is_none() {
            // The range is what is marked, and the ranking is of all cells.
            question = question.range(..);
        }
        let mut peaks = Vec::new();
        each_feature(&question.ask()?, |fid, data| {
            let (name, value, point) = match (render.by, data) {
                (Some(_), [.., name, Datum::Number(value)]) => (name, value, None),
                (None, [.., name, Datum::Number(value), _, _, Datum::Number(x), Datum::Number(y)]) => {
                    (name, value, Some([x.to_f64(), y.to_f64()]))
                }
                _ => return,
            };
            let name = match name {
                Datum::Attribute(Attribute::Text(text)) => text.clone(),
                Datum::Attribute(Attribute::Int(number)) => number.to_string(),
                Datum::Attribute(Attribute::Float(number)) => number.to_string(),
                _ => format!("fid {fid}"),
            };
            peaks.push(Peak { fid, point, name, value: *value });
        })?;
        Ok(peaks)
    }
}

fn each_feature(table: &Table, mut visit: impl FnMut(u64, &[Datum])) -> Result<()> {
    table.rows(|row| {
        if let Subject::Feature(fid) = row.subject {
            visit(fid, row.data);
        }
        Ok(())
    })
}
