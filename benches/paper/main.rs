//! The engine beside the baselines of Silva-Coira et al. See docs/benchmarks.md.

mod compare;
mod dataset;
mod experiments;
mod generate;
mod grid;
mod methods;
mod scaling;
mod trial;
mod words;
mod worker;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand, ValueEnum};
use serde_json::{Value, json};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// What `cargo test --bench paper` runs: every experiment on tiny data, for the sake of comparing the answers.
const QUICK: [&str; 6] = ["paper", "experiments", "--shrink=128", "--digits-tiles=1", "--rounds=1", "--no-cold"];

/// Times the join's filter step and top-K on boxes, by k2store and by its baselines, and compares their answers.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench paper --", args_conflicts_with_subcommands = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    compare: compare::Compare,
    /// Write the results here, as a list of {query, method, seconds, ...}
    #[arg(long, global = true, value_name = "OUT")]
    json: Option<PathBuf>,
    /// Cargo adds this.
    #[arg(long, global = true, hide = true)]
    bench: bool,
}

#[derive(Subcommand)]
enum Command {
    /// The paper's experiments, and how the engine scales
    Experiments(experiments::Experiments),
    #[command(hide = true)]
    Build(scaling::Build),
    #[command(hide = true)]
    Worker {
        method: methods::Method,
        raster: PathBuf,
        layer: PathBuf,
        #[arg(long)]
        cold: bool,
    },
}

/// As it is typed on the command line.
fn name_of(choice: impl ValueEnum) -> String {
    choice.to_possible_value().expect("no choice is hidden").get_name().into()
}

/// Those that were chosen, or else all, in the order of their type.
fn or_all<T: ValueEnum + PartialEq>(chosen: &[T]) -> Vec<T> {
    T::value_variants().iter().filter(|choice| chosen.is_empty() || chosen.contains(choice)).cloned().collect()
}

fn seconds(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().ok().filter(|seconds| (1e-6..=1e7).contains(seconds)).ok_or("give a positive number of seconds")
}

/// The rows so far. The file is written anew as they come, so a run that is stopped keeps what it has measured.
struct Results {
    path: Option<PathBuf>,
    machine: String,
    rows: Vec<Value>,
}

impl Results {
    fn new(path: Option<PathBuf>) -> Result<Self> {
        let processors = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model =
            processors.lines().find_map(|line| Some(line.strip_prefix("model name")?.split_once(':')?.1.trim()));
        let model = model.unwrap_or(std::env::consts::ARCH);
        let cores = std::thread::available_parallelism()?;
        let results =
            Self { path, machine: format!("{model}, {cores} cores, {}", std::env::consts::OS), rows: Vec::new() };
        results.save()?;
        Ok(results)
    }

    fn add(&mut self, experiment: &str, rows: Vec<Value>) -> Result<()> {
        for mut row in rows {
            row["method"] = row.get("method").cloned().unwrap_or(json!("k2store"));
            row["experiment"] = json!(experiment);
            row["machine"] = json!(self.machine);
            self.rows.push(row);
        }
        self.save()
    }

    fn save(&self) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let lines: Vec<String> = self.rows.iter().map(Value::to_string).collect();
        let written = std::fs::write(path, format!("[\n{}\n]\n", lines.join(",\n")));
        Ok(written.map_err(|cause| format!("{}: {cause}", path.display()))?)
    }
}

fn run(arguments: Arguments) -> Result<()> {
    let mut results = Results::new(arguments.json)?;
    match arguments.command {
        None => arguments.compare.run(&mut results),
        Some(Command::Experiments(experiments)) => experiments.run(&mut results),
        Some(Command::Build(build)) => build.run(),
        Some(Command::Worker { method, raster, layer, cold }) => worker::serve(method, &raster, &layer, cold),
    }
}

fn main() -> ExitCode {
    // `cargo test` passes no `--bench`, and perhaps a filter or flags meant for other test programs.
    let is_test =
        !std::env::args().any(|word| ["--bench", "--help", "experiments", "worker", "build"].contains(&&*word));
    match run(if is_test { Arguments::parse_from(QUICK) } else { Arguments::parse() }) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("paper: error: {error}");
            ExitCode::FAILURE
        }
    }
}
