//! The commands that ask a question.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use clap::{Args, ValueHint};
use k2store::{AnyRaster, Datum, Format, Interpolation, Output, Per, Question, Result, Stat};

use crate::choices::{ASKED, Cells, Features, Rasters, Weights};
use crate::console::Console;
use crate::output::{self, Destination};
use crate::shell::print;
use crate::sources::Sources;
use crate::usage;

/// Which features, which cells, and what each weighs.
#[derive(Args)]
pub struct Overlay {
    #[command(flatten)]
    pub features: Features,
    #[command(flatten)]
    pub cells: Cells,
    #[command(flatten)]
    pub weights: Weights,
}

impl Overlay {
    fn choose<'a>(&self, question: Question<'a>) -> Result<Question<'a>> {
        self.cells.choose(self.weights.choose(self.features.choose(question)))
    }
}

#[derive(Args)]
pub struct Pooled {
    /// Give one row for each period, of every cell at every step in it
    #[arg(long, value_name = "day|week|month|season|year|all", help_heading = ASKED)]
    per: Option<Per>,
}

#[derive(Args)]
pub struct OwnDate {
    /// Take each feature at its own date, which this field holds
    #[arg(long, value_name = "FIELD", help_heading = ASKED)]
    at: Option<String>,
    /// How that field spells its dates, such as %d/%m/%Y [default: as its values show]
    #[arg(long, value_name = "FORMAT", help_heading = ASKED)]
    at_format: Option<String>,
}

impl OwnDate {
    fn choose<'a>(&self, question: Question<'a>) -> Question<'a> {
        question.at(self.at.as_deref()).at_format(self.at_format.as_deref())
    }
}

#[derive(Args)]
pub struct Included {
    /// Attributes to put after fid; '*' takes all
    #[arg(long, value_name = "FIELD,...", value_delimiter = ',', help_heading = output::HEADING)]
    include: Vec<String>,
}

/// Where the layers are, and where the rows go.
#[derive(Args)]
pub struct Run {
    /// The store; leave it out to ask the files given to --raster and --vector
    #[arg(help_heading = None)]
    store: Option<PathBuf>,
    /// Add a column for each axis other than space and time, such as level, member or band
    #[arg(long, help_heading = ASKED)]
    coords: bool,
    /// Name the classes: as the raster does, or by a file of values and names
    #[arg(long, value_name = "CSV", require_equals = true, value_hint = ValueHint::FilePath, help_heading = ASKED)]
    labels: Option<Option<PathBuf>>,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    sources: Sources,
}

impl Run {
    fn answer(&self, question: Question<'static>, cells: &Cells, console: &Arc<Console>) -> Result<()> {
        self.destination.check()?;
        let opened = self.sources.open(self.store.as_ref(), !cells.rasters.raster.is_empty(), console)?;
        let started = Instant::now();
        let question = match &self.labels {
            Some(Some(file)) => question.labels_from(file),
            own => question.labels(own.is_some()),
        };
        let table = opened.place(question.coords(self.coords)).ask()?;
        self.destination.write(&table, console)?;
        if self.sources.reading.explain {
            console.explain(started, &table.layers().stores());
        }
        Ok(())
    }
}

#[derive(Args)]
pub struct Join {
    #[command(flatten)]
    overlay: Overlay,
    #[command(flatten)]
    pooled: Pooled,
    /// Keep the features that have at least this share, from 0 to 1, on cells that take part
    #[arg(long, value_name = "F", allow_negative_numbers = true, help_heading = ASKED)]
    min_share: Option<f64>,
    /// List the cells themselves
    #[arg(long, help_heading = ASKED)]
    cells: bool,
    /// With --cells, list each one's weight too
    #[arg(long, help_heading = ASKED)]
    cell_weights: bool,
    /// Take each feature's bounding box for its geometry, and say whether every cell of it is in range
    #[arg(long, help_heading = ASKED)]
    filter_only: bool,
    #[command(flatten)]
    included: Included,
    #[command(flatten)]
    run: Run,
}

impl Join {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        let question = Question::join()
            .min_share(self.min_share)
            .cells(self.cells)
            .cell_weights(self.cell_weights)
            .on_boxes(self.filter_only)
            .include(self.included.include);
        self.run.answer(self.overlay.choose(question.per(self.pooled.per))?, &self.overlay.cells, console)
    }
}

#[derive(Args)]
pub struct TopK {
    #[command(flatten)]
    overlay: Overlay,
    #[command(flatten)]
    pooled: Pooled,
    /// How many features
    #[arg(short, default_value_t = 10, help_heading = ASKED)]
    k: usize,
    /// Rank by a statistic, such as mean [default: by the highest cell]
    #[arg(long, value_name = "STAT", help_heading = ASKED)]
    by: Option<Stat>,
    /// Rank from the lowest up
    #[arg(long, help_heading = ASKED)]
    lowest: bool,
    /// Take each feature's bounding box for its geometry
    #[arg(long, help_heading = ASKED)]
    filter_only: bool,
    #[command(flatten)]
    included: Included,
    #[command(flatten)]
    run: Run,
}

impl TopK {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        let question = Question::top_k(self.k)
            .by(self.by)
            .lowest(self.lowest)
            .on_boxes(self.filter_only)
            .include(self.included.include);
        self.run.answer(self.overlay.choose(question.per(self.pooled.per))?, &self.overlay.cells, console)
    }
}

#[derive(Args)]
pub struct Zonal {
    #[command(flatten)]
    overlay: Overlay,
    #[command(flatten)]
    pooled: Pooled,
    /// From count, sum, mean, min, max, min_x, min_y, max_x, max_y, stdev, variance, median, q0 to q100, majority,
    /// minority, variety, share, nodata, outside, steps [default: count,mean,min,max]. With --categories --wide, from
    /// count and frac [default: frac]
    #[arg(long, value_name = "STAT,...", value_delimiter = ',', help_heading = ASKED)]
    stats: Vec<String>,
    /// List each feature's distinct values with their count and fraction instead
    #[arg(long, help_heading = ASKED)]
    categories: bool,
    /// With --categories, count the values between these edges
    #[arg(long, value_name = "E0,E1,...", value_delimiter = ',', allow_hyphen_values = true, help_heading = ASKED)]
    bins: Option<Vec<f64>>,
    /// Answer for each value of another raster; within each feature, if --vector is given
    #[arg(long, value_name = "FILE|NAME", value_hint = ValueHint::FilePath, help_heading = ASKED)]
    zones: Option<OsString>,
    #[command(flatten)]
    own_date: OwnDate,
    /// With --at, pool the steps within these durations of the date, such as -30d..-1d
    #[arg(long, value_name = "FROM..TO", allow_hyphen_values = true, help_heading = ASKED)]
    window: Option<String>,
    /// Give each feature one row, with a column for each raster, step or category
    #[arg(long, help_heading = ASKED)]
    wide: bool,
    #[command(flatten)]
    included: Included,
    #[command(flatten)]
    run: Run,
}

impl Zonal {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        let mut question = if self.categories {
            Question::categories_by_name(self.stats)?
        } else if self.stats.is_empty() {
            Question::zonal([Stat::Count, Stat::Mean, Stat::Min, Stat::Max])
        } else {
            Question::zonal_by_name(self.stats)?
        };
        question = self.bins.into_iter().fold(question, Question::bins);
        question = self.zones.into_iter().map(AnyRaster::argument).fold(question, Question::zones);
        question = self
            .own_date
            .choose(question)
            .window(self.window.as_deref())
            .wide(self.wide)
            .include(self.included.include);
        self.run.answer(self.overlay.choose(question.per(self.pooled.per))?, &self.overlay.cells, console)
    }
}

#[derive(Args)]
pub struct Sample {
    #[command(flatten)]
    features: Features,
    #[command(flatten)]
    cells: Cells,
    /// The cell that holds the point, or between the four nearest centres [default: nearest]
    #[arg(long, value_name = "nearest|bilinear", help_heading = ASKED)]
    method: Option<Interpolation>,
    /// On nodata, take the valid cell with the nearest centre within this distance
    #[arg(long, value_name = "METRES", allow_negative_numbers = true, help_heading = ASKED)]
    within: Option<f64>,
    /// Sample lines at each multiple of this distance from their start
    #[arg(long, value_name = "METRES", allow_negative_numbers = true, help_heading = ASKED)]
    every: Option<f64>,
    #[command(flatten)]
    own_date: OwnDate,
    /// Give each point one row, with a column for each step
    #[arg(long, help_heading = ASKED)]
    wide: bool,
    #[command(flatten)]
    included: Included,
    #[command(flatten)]
    run: Run,
}

impl Sample {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        let question = self
            .own_date
            .choose(Question::sample())
            .method(self.method)
            .within(self.within)
            .every(self.every)
            .wide(self.wide)
            .include(self.included.include);
        self.run.answer(self.cells.choose(self.features.choose(question))?, &self.cells, console)
    }
}

#[derive(Args)]
pub struct Search {
    #[command(flatten)]
    cells: Cells,
    /// Taken, and of no effect, so that one list of layers serves every command.
    #[arg(long, hide = true)]
    vector: Option<OsString>,
    #[command(flatten)]
    run: Run,
}

impl Search {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        let question = crate::choices::choose_vector(Question::search(), self.vector.as_ref());
        self.run.answer(self.cells.choose(question)?, &self.cells, console)
    }
}

#[derive(Args)]
pub struct CellValue {
    #[arg(hide = true, value_name = "[STORE] X Y", required = true, allow_negative_numbers = true)]
    operands: Vec<OsString>,
    #[command(flatten)]
    rasters: Rasters,
    /// As for `search`.
    #[arg(long, hide = true)]
    vector: Option<OsString>,
    #[command(flatten)]
    sources: Sources,
}

impl CellValue {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        let (store, x, y) = match &self.operands[..] {
            [x, y] => (None, x, y),
            [store, x, y] => (Some(PathBuf::from(store)), x, y),
            _ => return Err(usage("the command is `k2 value STORE X Y`, or `k2 value --raster FILE X Y`")),
        };
        let question = Question::value(coordinate(x)?, coordinate(y)?);
        let question = crate::choices::choose_vector(self.rasters.choose(question)?, self.vector.as_ref());
        let opened = self.sources.open(store.as_ref(), !self.rasters.raster.is_empty(), console)?;
        let started = Instant::now();
        let table = opened.place(question).ask()?;
        if table.columns().len() > 1 {
            let format = std::io::IsTerminal::is_terminal(&std::io::stdout()).then_some(Format::Table);
            table.write_to(&mut std::io::stdout().lock(), &Output::new().format(format))?;
        } else {
            table.rows(|row| match row.data {
                [Datum::Number(value)] => print(value),
                _ => print(""),
            })?;
        }
        if self.sources.reading.explain {
            console.explain(started, &table.layers().stores());
        }
        Ok(())
    }
}

fn coordinate(text: &OsString) -> Result<f64> {
    let number = text.to_str().and_then(|text| text.parse().ok()).filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| usage(format!("{text:?} is not a coordinate; the command is `k2 value STORE X Y`")))
}
