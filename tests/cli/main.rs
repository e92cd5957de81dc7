//! `k2` and `k2dump` as a user runs them.
#![cfg(feature = "cli")]

mod answers;
mod axes;
mod classes;
mod computing;
mod conditions;
mod dates;
mod layers;
mod maps;
mod mixed;
mod paths;
mod refusals;
mod remedies;
mod tables;
mod terminal;
mod wide;

use std::path::Path;
use std::process::{Command, Output};

/// Three columns and two rows of 10 x 10 cells from 0,0; the last has no value.
const GRID: &str = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -99\n-5 2 3\n4 5 -99\n";
const PLOTS: &str = "name,code,wkt
=west,007,\"POLYGON((0 1,15 1,15 20,0 20,0 1))\"
well,008,POINT(25 15)
far,009,POINT(90 90)
";

/// A folder with `dem.asc`, `plots.csv`, a store `s.k2` of both, and the bundled sample.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("dem.asc", GRID);
        folder.write("plots.csv", PLOTS);
        for name in ["relief.tif", "countries.geojson"] {
            folder.write(name, std::fs::read(Path::new("data/sample").join(name)).unwrap());
        }
        folder.k2("build s.k2 --raster dem.asc --vector plots.csv");
        folder
    }

    fn copy_valley(&self) {
        for file in Path::new("data/valley").read_dir().unwrap().flatten().filter(|file| file.path().is_file()) {
            std::fs::copy(file.path(), self.0.path().join(file.file_name())).unwrap();
        }
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), content).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.0.path().join(name)).unwrap()
    }

    fn command(&self, program: &str, line: &str) -> Command {
        let mut command = Command::new(program);
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command
    }

    fn run(&self, line: &str) -> Output {
        self.command(env!("CARGO_BIN_EXE_k2"), line).output().unwrap()
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    fn k2(&self, line: &str) -> String {
        let output = self.run(line);
        assert!(output.status.success(), "{line}: {}", text(&output.stderr));
        text(&output.stdout)
    }

    fn json(&self, line: &str) -> serde_json::Value {
        serde_json::from_str(&self.k2(line)).unwrap()
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}
