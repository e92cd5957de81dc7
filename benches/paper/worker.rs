//! Each method runs in a process of its own, where its memory can be measured and a slow query stopped.

use std::hint::black_box;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use k2store::raw;

use k2store::raw::peak_memory_bytes;
use serde_json::json;

use crate::grid::{Grid, KeyRange};
use crate::methods::answer::Answer;
use crate::methods::{Method, Opened};
use crate::{Result, name_of};

/// A top-K is run again until this has passed, since one run may take only microseconds.
const REPEATED_FOR: Duration = Duration::from_millis(3);

#[derive(Clone, Copy, Debug)]
pub enum Ask {
    Join(KeyRange),
    List(KeyRange),
    Top(usize),
}

impl Ask {
    fn to_line(self) -> String {
        match self {
            Self::Join(range) => format!("{}\n", json!(["join", [range.low, range.high]])),
            Self::List(range) => format!("{}\n", json!(["list", [range.low, range.high]])),
            Self::Top(k) => format!("{}\n", json!(["top", [k]])),
        }
    }

    fn from_line(line: &str) -> Result<Self> {
        let (name, numbers): (&str, Vec<i32>) = serde_json::from_str(line)?;
        match (name, &numbers[..]) {
            ("join", &[low, high]) => Ok(Self::Join(KeyRange { low, high })),
            ("list", &[low, high]) => Ok(Self::List(KeyRange { low, high })),
            ("top", &[k]) => Ok(Self::Top(k as usize)),
            _ => Err(format!("{line} is no query").into()),
        }
    }

    fn run(self, opened: &dyn Opened) -> Result<Answer> {
        match black_box(self) {
            Self::Join(range) => opened.join(range),
            Self::List(range) => opened.list(range),
            Self::Top(k) => opened.top(k),
        }
    }

    pub fn suits(self, method: Method) -> bool {
        match self {
            Self::Join(_) => method.has_join(),
            Self::List(_) => method.has_list(),
            Self::Top(_) => method.has_top(),
        }
    }
}

pub struct Reply {
    pub seconds: f64,
    pub digest: (usize, u64),
    pub peak_bytes: u64,
}

pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
    let start = Instant::now();
    let result = black_box(work()?);
    Ok((start.elapsed().as_secs_f64(), result))
}

/// Answers each line of standard input. An empty line says that the next query can start at once.
///
/// A cold query starts with the method's files out of the page cache, and its time includes opening them.
pub fn serve(method: Method, raster: &Path, layer: &Path, is_cold: bool) -> Result<()> {
    let grid = Grid::load(raster)?;
    let warm = if is_cold { None } else { Some(method.open(raster, layer, grid)?) };
    loop {
        if is_cold {
            raw::evict(method.raster_file(raster))?;
            raw::evict(method.layer_file(layer))?;
        }
        println!();
        let Some(line) = std::io::stdin().lines().next() else { return Ok(()) };
        let ask = Ask::from_line(&line?)?;
        let start = Instant::now();
        let (mut seconds, (answer, _opened)) = timed(|| match &warm {
            Some(opened) => Ok((ask.run(&**opened)?, None)),
            None => method.open(raster, layer, grid).and_then(|opened| Ok((ask.run(&*opened)?, Some(opened)))),
        })?;
        while let (Ask::Top(_), Some(opened)) = (ask, &warm)
            && start.elapsed() < REPEATED_FOR
        {
            seconds = seconds.min(timed(|| ask.run(&**opened))?.0);
        }
        // Said before the answer is hashed, which is no part of the time limit.
        println!("{seconds}");
        println!("{}", json!([answer.digest(grid.keys), peak_memory_bytes()]));
    }
}

/// This program again, with a subcommand.
pub fn this_program(subcommand: &str) -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg(subcommand);
    Ok(command)
}

/// The parent's end. Dropping it ends the process.
pub struct Worker {
    method: Method,
    process: Child,
    input: ChildStdin,
    lines: Receiver<String>,
}

impl Worker {
    pub fn start(method: Method, raster: &Path, layer: &Path, is_cold: bool) -> Result<Self> {
        let mut command = this_program("worker")?;
        command.arg(name_of(method)).args([raster, layer]).args(is_cold.then_some("--cold"));
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (input, output) = process.stdin.take().zip(process.stdout.take()).ok_or("a worker has no pipes")?;
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            BufReader::new(output).lines().map_while(|line| line.ok()).try_for_each(|line| sender.send(line))
        });
        let worker = Self { method, process, input, lines };
        worker.line(Duration::MAX)?;
        Ok(worker)
    }

    fn line(&self, limit: Duration) -> Result<Option<String>> {
        match self.lines.recv_timeout(limit) {
            Ok(line) => Ok(Some(line)),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(format!("{} stopped; see above", name_of(self.method)).into()),
        }
    }

    /// `None` if the query is still running at the limit. Otherwise the process is idle again on return.
    pub fn ask(&mut self, ask: Ask, limit: Duration) -> Result<Option<Reply>> {
        self.input.write_all(ask.to_line().as_bytes())?;
        let Some(seconds) = self.line(limit)? else { return Ok(None) };
        let (digest, peak_bytes) = serde_json::from_str(&self.line(Duration::MAX)?.unwrap_or_default())?;
        self.line(Duration::MAX)?;
        Ok(Some(Reply { seconds: seconds.parse()?, digest, peak_bytes }))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
