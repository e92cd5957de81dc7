//! The flags that say where a result goes, and its way there.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use k2store::{Format, Output, Result, Table};

use crate::console::Console;

pub const HEADING: &str = "Output";

#[derive(Args)]
#[command(next_help_heading = HEADING)]
pub struct Destination {
    /// Write to a file: .csv, .json or .parquet, or with geometry .gpkg, .fgb, .geojson or .geoparquet
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The format [default: by the file's extension; else a table on a terminal, and CSV otherwise]
    #[arg(long, ignore_case = true)]
    format: Option<FormatName>,
    #[command(flatten)]
    style: Style,
}

#[derive(Args)]
pub struct Style {
    /// The CRS of written geometry [default: the store's]
    #[arg(long, value_name = "CRS")]
    output_crs: Option<String>,
    /// In CSV, put no ' before text that a spreadsheet would run as a formula
    #[arg(long)]
    verbatim: bool,
}

impl Style {
    pub fn output(&self) -> Output {
        Output::new().verbatim(self.verbatim).crs(self.output_crs.as_deref())
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum FormatName {
    Table,
    Csv,
    Json,
    Geojson,
    Parquet,
    Geoparquet,
}

impl Destination {
    fn path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != Path::new("-"))
    }

    fn output(&self) -> Output {
        let format = self.format.map(|name| match name {
            FormatName::Table => Format::Table,
            FormatName::Csv => Format::Csv,
            FormatName::Json => Format::Json,
            FormatName::Geojson => Format::GeoJson,
            FormatName::Parquet => Format::Parquet,
            FormatName::Geoparquet => Format::GeoParquet,
        });
        let is_for_people = self.path().is_none() && io::stdout().is_terminal();
        self.style.output().format(format.or(is_for_people.then_some(Format::Table)))
    }

    pub fn check(&self) -> Result<()> {
        self.output().format_for(self.path()).map(drop)
    }

    pub fn write(&self, table: &Table, console: &Console) -> Result<()> {
        let Some(path) = self.path() else {
            let console = io::stdout().is_terminal().then_some(console);
            return table.write_to(&mut BelowProgress { out: io::stdout().lock(), console }, &self.output()).map(drop);
        };
        let rows = table.write(path, &self.output())?;
        console.wrote(path, &counted(rows, "row"));
        Ok(())
    }
}

/// Such as `1 row` or `2 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Takes the progress bar away before each write to a terminal that it shares.
struct BelowProgress<'a, W> {
    out: W,
    console: Option<&'a Console>,
}

impl<W: Write> Write for BelowProgress<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.console.inspect(|console| console.clear());
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
