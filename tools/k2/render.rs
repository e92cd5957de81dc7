//! `k2 render`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use k2store::Result;
use k2store::frontend::render::{Colours, Map};
use k2store::frontend::table::Question;

use crate::args::{Range, RuleName, Target};
use crate::console::Console;
use crate::layers::{Opened, usage};
use crate::output::extension;

#[derive(Args)]
pub struct Render {
    /// The PNG file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    range: Range,
    /// Mark this many features with the highest cells
    #[arg(short, value_name = "N")]
    k: Option<usize>,
    /// Mark the lowest instead
    #[arg(long, requires = "k")]
    lowest: bool,
    /// The attribute that names them in the legend [default: the fid]
    #[arg(long, value_name = "FIELD", requires = "k", alias = "include")]
    label: Option<String>,
    /// Which cells a feature selects
    #[arg(long, default_value = "coverage")]
    rule: RuleName,
    /// How the raster is coloured [default: classes if it has a palette or few values, else viridis]
    #[arg(long, alias = "colors")]
    colours: Option<Colours>,
    /// The title [default: the layers' names]
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
    /// The length of the map's longer side
    #[arg(long, value_name = "PIXELS", default_value_t = 1200)]
    size: u32,
    #[command(flatten)]
    target: Target,
}

impl Render {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        let Self { output, range, k, lowest, label, rule, colours, title, size, target } = self;
        if extension(&output) != "png" {
            return Err(usage(format!("{}: a map is written as .png", output.display())));
        }
        let opened = Opened::new(target.store.as_deref(), &target.layers, None, console)?;
        opened.check_output(&output)?;
        let (has_raster, has_vector) = opened.has_layers();
        let map = Map {
            query: opened.query(target.bbox)?.rule(rule.into()),
            raster: has_raster.then(|| opened.raster()).transpose()?,
            vector: has_vector.then(|| opened.vector()).transpose()?,
            range: range.min.or(range.max).map(|_| range.into()),
            top: k.map(if lowest { Question::Lowest } else { Question::Highest }),
            label,
            colours,
            title,
            size,
        };
        map.write_png(&output)?;
        opened.explain(console);
        Ok(())
    }
}
