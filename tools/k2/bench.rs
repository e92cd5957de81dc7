//! `k2 bench`: times a store's own queries. Each case runs in a process of its own, for its peak memory.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Instant;

use clap::Args;
use k2store::frontend::table::{Question, Table};
use k2store::frontend::{Report, print};
use k2store::{Error, Observer, OpenOptions, Query, Result, Stat, Store, ValueRange, Zonal, report};

use crate::args::{Range, mebibytes};
use crate::console::Console;
use crate::layers::{DEFAULT_CACHE_MB, bytes_of, usage, with};

#[derive(Args)]
pub struct Bench {
    /// The store
    store: PathBuf,
    /// The raster [default: the first]
    #[arg(long, value_name = "NAME")]
    raster: Option<String>,
    /// The vector layer [default: the first]
    #[arg(long, value_name = "NAME")]
    vector: Option<String>,
    // Left open on both sides, the range is the upper half of the raster's own.
    #[command(flatten)]
    range: Range,
    /// How many features top-K asks for
    #[arg(short, default_value_t = 10)]
    k: usize,
    /// How many times each case is run
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// The page cache's budget in MiB, for the paged cases
    #[arg(long, value_name = "N", default_value_t = DEFAULT_CACHE_MB, value_parser = mebibytes)]
    cache_mb: f64,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Run this one case here, and print its measurements
    #[arg(long, hide = true)]
    case: Option<usize>,
}

struct Case {
    query: &'static str,
    is_paged: bool,
    is_cold: bool,
}

impl Bench {
    pub fn run(&self, console: &Arc<Console>) -> Result<()> {
        let cases = self.cases()?;
        if let Some(index) = self.case {
            let numbers = self.measure(cases.get(index).ok_or_else(|| usage("there is no such case"))?)?;
            return print(&numbers.iter().map(|number| format!("{number}\n")).collect::<String>());
        }
        let mut rows = Vec::new();
        for (index, case) in cases.iter().enumerate() {
            console.progress("timing", index as u64, Some(cases.len() as u64));
            match self.in_own_process(index)? {
                Ok(numbers) => rows.push(row(case, &numbers)),
                Err(why) if case.is_cold => console.warning(&format!("no cold {} is reported: {why}", case.query)),
                Err(why) => return Err(Error::input(&self.store, why, "check the store with `k2 verify`")),
            }
        }
        console.clear();
        let report = Report::List(rows);
        print(&if self.json { report.to_json() } else { report.to_text() })
    }

    fn cases(&self) -> Result<Vec<Case>> {
        // Paged, because a mapping here would keep the other processes from evicting the file.
        let store = OpenOptions::new().paged(0).open(&self.store)?;
        let queries: &[_] = if store.vectors().len() == 0 { &["search"] } else { &["filter", "join", "topk", "zonal"] };
        self.table(&store, queries[0])?;
        let modes = [(false, true), (false, false), (true, true), (true, false)];
        Ok(queries
            .iter()
            .flat_map(|&query| modes.map(|(is_paged, is_cold)| Case { query, is_paged, is_cold }))
            .collect())
    }

    fn table<'s>(&self, store: &'s Store, query: &str) -> Result<Table<'s>> {
        let raster = store.raster(self.raster.as_deref().or(store.rasters().next().map(|raster| raster.name())))?;
        let vector = self
            .vector
            .as_deref()
            .or(store.vectors().next().map(|vector| vector.name()))
            .map(|name| store.vector(name));
        let middle = raster.min().zip(raster.max()).map(|(min, max)| min.to_f64().midpoint(max.to_f64()));
        let range = match self.range {
            Range { min: None, max: None } => {
                ValueRange::new(middle.filter(|middle| !middle.is_nan()).map(Into::into), None)
            }
            range => range.into(),
        };
        let stats = [Stat::Count, Stat::Mean, Stat::Min, Stat::Max];
        let question = match query {
            "search" => Question::Search(range),
            "filter" => Question::Filter(range),
            "join" => Question::Join(range),
            "topk" => Question::Highest(self.k),
            _ => Question::Zonal(Zonal::new(stats), stats.map(|stat| stat.to_string()).into()),
        };
        Table::new(with(store.query().raster(raster), vector.transpose()?, Query::vector), question, &[])
    }

    /// The inner error is what the process said.
    fn in_own_process(&self, index: usize) -> Result<Result<Vec<f64>, String>> {
        let program = std::env::current_exe().map_err(|cause| Error::io("k2", cause))?;
        let mut command = Command::new(&program);
        command.arg("bench").arg(format!("--case={index}")).args(std::env::args_os().skip(2)).stdin(Stdio::null());
        let output = command.output().map_err(|cause| Error::io(&program, cause))?;
        let numbers: Vec<f64> =
            String::from_utf8_lossy(&output.stdout).lines().filter_map(|line| line.parse().ok()).collect();
        let why = String::from_utf8_lossy(&output.stderr).trim().trim_start_matches("k2: error: ").into();
        Ok(if output.status.success() && numbers.len() > 3 { Ok(numbers) } else { Err(why) })
    }

    /// The rows, the pages read by one run, the peak memory in bytes, and then each run's seconds.
    fn measure(&self, case: &Case) -> Result<Vec<f64>> {
        let options = OpenOptions::new().threads(self.threads.unwrap_or(0));
        let options = if case.is_paged { options.paged(bytes_of(self.cache_mb)) } else { options };
        let once = |store: &Store| {
            let (mut rows, before) = (0.0, store.counters().pages_read);
            self.table(store, case.query)?.rows(&mut |_, _| {
                rows += 1.0;
                Ok(())
            })?;
            Ok::<_, Error>([rows, (store.counters().pages_read - before) as f64])
        };
        let warm = (!case.is_cold).then(|| options.open(&self.store)).transpose()?;
        warm.iter().try_for_each(|store| once(store).map(drop))?;
        let (mut counts, mut seconds) = ([0.0; 2], Vec::new());
        for _ in 0..self.runs {
            if case.is_cold {
                Store::evict(&self.store)?;
            }
            let started = Instant::now();
            counts = match &warm {
                Some(store) => once(store)?,
                None => once(&options.open(&self.store)?)?,
            };
            seconds.push(started.elapsed().as_secs_f64());
        }
        Ok([&counts[..], &[k2store::frontend::peak_memory_bytes() as f64], &seconds].concat())
    }
}

fn row(case: &Case, numbers: &[f64]) -> Report {
    let mut seconds = numbers[3..].to_vec();
    seconds.sort_by(f64::total_cmp);
    let (last, milliseconds) = (seconds.len() - 1, |seconds: f64| (seconds * 1e6).round() / 1e3);
    report! {
        query: case.query,
        io: if case.is_paged { "paged" } else { "mmap" },
        start: if case.is_cold { "cold" } else { "warm" },
        median_ms: milliseconds(seconds[last / 2].midpoint(seconds[last.div_ceil(2)])),
        min_ms: milliseconds(seconds[0]),
        max_ms: milliseconds(seconds[last]),
        rows: numbers[0],
        pages_read: numbers[1],
        peak_memory_mb: (numbers[2] / f64::from(1 << 20) * 10.0).round() / 10.0,
    }
}
