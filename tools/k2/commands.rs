//! Each command, as a thin call into the library.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use clap::CommandFactory;
use k2store::frontend::table::{Question, Table};
use k2store::frontend::{info, print};
use k2store::{Result, Store, StoreBuilder, Zonal};

use crate::args::{Build, FeatureQuery, Layers, Output};
use crate::cli::{Cli, Command};
use crate::console::Console;
use crate::layers::{Opened, explain, layers_named, usage, with};
use crate::output;

pub fn run(command: Command, console: &Arc<Console>) -> Result<()> {
    match command {
        Command::Build(build) => builder(build, console).and_then(|(builder, store)| builder.build(store)),
        Command::Add(build) => builder(build, console).and_then(|(builder, store)| builder.update(store)),
        Command::Remove { store, name } => {
            let names = layers_named(&Store::open(&store)?, &name);
            names.into_iter().fold(StoreBuilder::new(), StoreBuilder::remove).update(store)
        }
        Command::Join { range, filter_only, cells, query } => ask(&query, None, filter_only, console, |_| {
            Ok(match (cells, filter_only) {
                (true, _) => Question::Cells(range.into()),
                (_, true) => Question::Filter(range.into()),
                _ => Question::Join(range.into()),
            })
        }),
        Command::Topk { k, lowest, filter_only, query } => ask(&query, None, filter_only, console, |_| {
            Ok(if lowest { Question::Lowest(k) } else { Question::Highest(k) })
        }),
        Command::Zonal { stats, categories, weights, area, query } => {
            ask(&query, weights.as_ref(), false, console, |opened| {
                let (names, stats): (_, Vec<_>) = stats.into_iter().filter(|_| !categories).unzip();
                let zonal = with(Zonal::new(stats).categories(categories), opened.weights()?, Zonal::weights);
                Ok(Question::Zonal(with(zonal, area.map(Into::into), Zonal::area), names))
            })
        }
        Command::Search { range, target, output } => {
            let opened = Opened::new(target.store.as_deref(), &target.layers, None, console)?;
            answer(
                &opened,
                &Table::new(opened.query(target.bbox)?, Question::Search(range.into()), &[])?,
                &output,
                console,
            )
        }
        Command::Value { operands, layers } => value(&operands, &layers, console),
        Command::Export { store, output, verbatim, layers } => {
            export(store.as_deref(), &layers, &output, verbatim, console)
        }
        Command::Info { store, json } => {
            let report = info(&Store::open(store)?, !json);
            print(&if json { report.to_json() } else { report.to_text() })
        }
        Command::Verify { store, mut reading } => {
            // Paged, so that checking a huge store takes little memory.
            reading.io = reading.io.or(Some(crate::args::Io::Paged));
            let (started, store) = (Instant::now(), reading.options(console).open(store)?);
            store.verify()?;
            if reading.explain {
                explain(started, vec![store.counters()], console);
            }
            print(&format!("{}: ok\n", store.path().display()))
        }
        Command::Evict { store } => {
            Store::evict(&store).and_then(|()| print(&format!("{}: evicted; no page is in memory\n", store.display())))
        }
        Command::Render(render) => render.run(console),
        Command::Bench(bench) => bench.run(console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "k2", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
    }
}

fn builder(mut build: Build, console: &Arc<Console>) -> Result<(StoreBuilder<'static>, PathBuf)> {
    let store = build.take_store().ok_or_else(|| usage("give the STORE first, as in `s.k2 --raster dem.tif`"))?;
    let builder =
        StoreBuilder::new().replace(build.force).threads(build.threads.unwrap_or(0)).observer(console.clone());
    let builder = build.raster.iter().fold(builder, |builder, file| builder.raster(build.import.raster(file)));
    Ok((build.vector.iter().fold(builder, |builder, file| builder.vector(build.import.vector(file))), store))
}

fn ask(
    FeatureQuery { rule, include, target, output }: &FeatureQuery,
    weights: Option<&OsString>,
    on_boxes: bool,
    console: &Arc<Console>,
    question: impl for<'s> FnOnce(&'s Opened) -> Result<Question<'s>>,
) -> Result<()> {
    output.destination()?;
    let opened = Opened::new(target.store.as_deref(), &target.layers, weights, console)?;
    let query = opened.query(target.bbox)?.rule((*rule).into()).on_boxes(on_boxes);
    answer(&opened, &Table::new(query, question(&opened)?, include)?, output, console)
}

fn answer(opened: &Opened, table: &Table, output: &Output, console: &Console) -> Result<()> {
    output.output.iter().try_for_each(|path| opened.check_output(path))?;
    output::write(table, output, console)?;
    opened.explain(console);
    Ok(())
}

fn value(operands: &[OsString], layers: &Layers, console: &Arc<Console>) -> Result<()> {
    let (store, point) = operands.split_at(operands.len().saturating_sub(2));
    let coordinate = |text: &OsString| {
        let number = text.to_str().and_then(|text| text.parse().ok()).filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| usage(format!("{text:?} is not a coordinate; the command is `k2 value STORE X Y`")))
    };
    let (x, y) = (coordinate(&point[0])?, coordinate(&point[1])?);
    let opened = Opened::new(store.first().map(Path::new), layers, None, console)?;
    print(&format!("{}\n", opened.raster()?.value_at(x, y)?.map(|value| value.to_string()).unwrap_or_default()))?;
    opened.explain(console);
    Ok(())
}

fn export(store: Option<&Path>, layers: &Layers, path: &Path, verbatim: bool, console: &Arc<Console>) -> Result<()> {
    let extension = output::extension(path);
    let is_raster = matches!(&*extension, "tif" | "tiff");
    let is_vector = matches!(&*extension, "gpkg" | "fgb" | "geojson" | "json" | "csv");
    let (names_raster, names_vector) = (!layers.raster.is_empty(), layers.vector.is_some());
    if !(is_raster && (names_raster || !names_vector) || is_vector && (names_vector || !names_raster)) {
        let formats = "a raster is exported as .tif, and a vector layer as .gpkg, .fgb, .geojson or .csv";
        return Err(usage(format!("{}: {formats}", path.display())));
    }
    let opened = Opened::new(store, layers, None, console)?;
    opened.check_output(path)?;
    match &*extension {
        _ if is_raster => opened.raster()?.export(path),
        "csv" => output::layer_as_csv(opened.vector()?, path, verbatim),
        _ => opened.vector()?.export(path),
    }?;
    opened.explain(console);
    Ok(())
}
