//! `k2 bench`: times a store's own queries. Each case runs in a process of its own, for its peak memory.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Instant;

use clap::Args;
use k2store::raw::peak_memory_bytes;
use k2store::{Counters, Error, Observer, OpenOptions, Question, Report, Result, Stat, Store, Table, ValueRange};

use crate::choices::Range;
use crate::console::Console;
use crate::shell::{print, print_report};
use crate::sources::{DEFAULT_CACHE_MB, bytes_of, mebibytes};
use crate::usage;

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
    /// `mmap`, `paged` or `remote`.
    io: &'static str,
    is_cold: bool,
}

impl Bench {
    pub fn run(&self, console: &Arc<Console>) -> Result<()> {
        let cases = self.cases()?;
        if let Some(index) = self.case {
            return print(self.measure(cases.get(index).ok_or_else(|| usage("there is no such case"))?)?.to_line());
        }
        let mut rows = Vec::new();
        for (index, case) in cases.iter().enumerate() {
            console.progress("timing", index as u64, Some(cases.len() as u64));
            match self.in_own_process(index)? {
                Ok(measured) => rows.push(measured.row(case)),
                Err(why) if case.is_cold => {
                    console.note(&format!("k2: warning: no cold {} is reported: {why}", case.query))
                }
                Err(why) => return Err(Error::input(&self.store, why, "check the store with `k2 verify`")),
            }
        }
        console.clear();
        print_report(&Report::List(rows), self.json)
    }

    fn cases(&self) -> Result<Vec<Case>> {
        // Paged, because a mapping here would keep the other processes from evicting the file.
        let store = OpenOptions::new().paged(0).open(&self.store)?;
        let queries: &[_] = if store.vectors().len() == 0 { &["search"] } else { &["filter", "join", "topk", "zonal"] };
        self.table(&store, queries[0])?;
        let modes: &[_] = if store.is_remote() { &["remote"] } else { &["mmap", "paged"] };
        let mut cases = Vec::new();
        for &query in queries {
            for &io in modes {
                cases.extend([true, false].map(|is_cold| Case { query, io, is_cold }));
            }
        }
        Ok(cases)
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
        let question = match query {
            "search" => Question::search().range(range),
            "filter" => Question::join().on_boxes(true).range(range),
            "join" => Question::join().range(range),
            "topk" => Question::top_k(self.k),
            _ => Question::zonal([Stat::Count, Stat::Mean, Stat::Min, Stat::Max]),
        };
        vector.transpose()?.into_iter().fold(question.store(store).raster(raster), Question::vector).ask()
    }

    /// The inner error is what the process said.
    fn in_own_process(&self, index: usize) -> Result<Result<Measured, String>> {
        let program = std::env::current_exe().map_err(|cause| Error::io("k2", cause))?;
        let mut command = Command::new(&program);
        command.arg("bench").arg(format!("--case={index}")).args(std::env::args_os().skip(2)).stdin(Stdio::null());
        let output = command.output().map_err(|cause| Error::io(&program, cause))?;
        let measured = Measured::parse(&String::from_utf8_lossy(&output.stdout)).filter(|_| output.status.success());
        Ok(measured
            .ok_or_else(|| String::from_utf8_lossy(&output.stderr).trim().trim_start_matches("k2: error: ").into()))
    }

    fn measure(&self, case: &Case) -> Result<Measured> {
        let options = OpenOptions::new().threads(self.threads.unwrap_or(0));
        let options = if case.io == "mmap" { options } else { options.paged(bytes_of(self.cache_mb)) };
        let warm = (!case.is_cold).then(|| options.open(&self.store)).transpose()?;
        if let Some(store) = &warm {
            self.run_once(store, case)?;
        }
        let mut measured = Measured::default();
        for _ in 0..self.runs {
            if case.is_cold && case.io != "remote" {
                Store::evict(&self.store)?;
            }
            let started = Instant::now();
            measured.counts = match &warm {
                Some(store) => self.run_once(store, case)?,
                None => self.run_once(&options.open(&self.store)?, case)?,
            };
            measured.seconds.push(started.elapsed().as_secs_f64());
        }
        measured.peak_bytes = peak_memory_bytes() as f64;
        Ok(measured)
    }

    /// Gives the [`COUNTS`].
    fn run_once(&self, store: &Store, case: &Case) -> Result<[f64; COUNTS.len()]> {
        // A cold run includes opening the store.
        let before = if case.is_cold { Counters::default() } else { store.counters() };
        let mut rows = 0;
        self.table(store, case.query)?.rows(|_| {
            rows += 1;
            Ok(())
        })?;
        let after = store.counters();
        let pages = after.pages_read - before.pages_read;
        let counts = [rows, pages, after.requests - before.requests, after.bytes_fetched - before.bytes_fetched];
        Ok(counts.map(|count| count as f64))
    }
}

/// What one run does. A local store has only the first few.
const COUNTS: [&str; 4] = ["rows", "pages_read", "requests", "bytes_fetched"];
const LOCAL_COUNTS: usize = 2;

#[derive(Default)]
struct Measured {
    peak_bytes: f64,
    counts: [f64; COUNTS.len()],
    /// Of each run.
    seconds: Vec<f64>,
}

impl Measured {
    fn to_line(&self) -> String {
        let numbers = [&[self.peak_bytes][..], &self.counts, &self.seconds].concat();
        numbers.iter().map(f64::to_string).collect::<Vec<_>>().join(" ")
    }

    fn parse(line: &str) -> Option<Self> {
        let numbers: Vec<f64> = line.split_whitespace().map(|number| number.parse().ok()).collect::<Option<_>>()?;
        let (&peak_bytes, rest) = numbers.split_first()?;
        let (&counts, seconds) = rest.split_first_chunk()?;
        (!seconds.is_empty()).then(|| Self { peak_bytes, counts, seconds: seconds.into() })
    }

    fn row(mut self, case: &Case) -> Report {
        self.seconds.sort_by(f64::total_cmp);
        let seconds = self.seconds;
        let last = seconds.len() - 1;
        let milliseconds = |seconds: f64| Report::from((seconds * 1e6).round() / 1e3);
        let mut fields = vec![
            ("query", case.query.into()),
            ("io", case.io.into()),
            ("start", if case.is_cold { "cold" } else { "warm" }.into()),
            ("median_ms", milliseconds(seconds[last / 2].midpoint(seconds[last.div_ceil(2)]))),
            ("min_ms", milliseconds(seconds[0])),
            ("max_ms", milliseconds(seconds[last])),
        ];
        let shown = if case.io == "remote" { COUNTS.len() } else { LOCAL_COUNTS };
        fields.extend(COUNTS.into_iter().zip(self.counts.map(Report::from)).take(shown));
        fields.push(("peak_memory_mb", ((self.peak_bytes / f64::from(1 << 20) * 10.0).round() / 10.0).into()));
        Report::Map(fields)
    }
}
