//! Paths as each system writes them. No shell stands between these tests and `k2`, as none expands a pattern on Windows.

use std::path::MAIN_SEPARATOR_STR;
use std::process::Output;

use crate::{Folder, GRID, PLOTS, text};

impl Folder {
    /// The absolute path of something in the folder, with the system's separator and, on Windows, a drive's letter.
    fn absolute(&self, name: &str) -> String {
        self.0.path().join(name.replace('/', MAIN_SEPARATOR_STR)).to_str().unwrap().into()
    }

    fn put(&self, name: &str, content: &str) -> String {
        std::fs::create_dir_all(self.0.path().join(name).parent().unwrap()).unwrap();
        self.write(name, content);
        self.absolute(name)
    }

    fn run_words(&self, words: &[&str]) -> Output {
        self.command(env!("CARGO_BIN_EXE_k2"), "").args(words).output().unwrap()
    }

    #[track_caller]
    fn k2_words(&self, words: &[&str]) -> String {
        let output = self.run_words(words);
        assert!(output.status.success(), "{words:?}: {}", text(&output.stderr));
        text(&output.stdout)
    }
}

#[test]
fn absolute_paths_may_have_spaces_accents_and_any_length() {
    let folder = Folder::new();
    let expected = folder.k2("zonal s.k2 --only dem=0..");
    for place in ["My Données".to_owned(), "a rather long name/".repeat(16) + "end"] {
        let dem = folder.put(&format!("{place}/the dem.asc"), GRID);
        let plots = folder.put(&format!("{place}/the plots.csv"), PLOTS);
        let [store, table] = ["a store.k2", "a table.csv"].map(|name| folder.absolute(&format!("{place}/{name}")));
        folder.k2_words(&["build", &store, "--raster", &format!("height={dem}")]);
        folder.k2_words(&["add", &store, "--vector", &format!("farms={plots}")]);
        let only = format!("{dem}=0..");
        folder.k2_words(&["zonal", &store, "--raster", "height", "--vector", "farms", "--only", &only, "-o", &table]);
        assert_eq!(std::fs::read_to_string(table).unwrap(), expected);
    }
}

#[test]
fn a_pattern_is_expanded_and_its_folder_may_have_an_equals_sign() {
    let folder = Folder::new();
    folder.put("year=2020/west.asc", GRID);
    folder.put("year=2020/east.asc", &GRID.replace("xllcorner 0", "xllcorner 30"));
    let pattern = folder.absolute("year=2020/*.asc");
    let relative = [".", "year=2020", "??st.asc"].join(MAIN_SEPARATOR_STR);
    for argument in [&pattern, &format!("dem={pattern}"), &relative] {
        assert_eq!(folder.k2_words(&["value", "--raster", argument, "45", "15"]), "2\n");
    }
    let capitals = folder.run_words(&["value", "--raster", &pattern.replace(".asc", ".ASC"), "45", "15"]);
    assert_eq!(capitals.status.success(), cfg!(windows));
}

#[test]
fn a_missing_file_is_not_taken_for_a_layer_or_a_url() {
    let folder = Folder::new();
    let missing = folder.absolute("nowhere/dem");
    let notes = text(&folder.run_words(&["zonal", "s.k2", "--raster", &missing]).stderr);
    assert!(notes.contains(&missing) && notes.contains("check the path"), "{notes}");
}

#[test]
fn a_device_takes_text_and_no_store() {
    let folder = Folder::new();
    let devices: &[&str] = if cfg!(windows) { &["NUL", "nul", r"\\.\NUL", "CON"] } else { &["/dev/null"] };
    let files = || folder.0.path().read_dir().unwrap().count();
    let before = files();
    for device in devices {
        // Tests may have no console.
        if *device != "CON" {
            folder.k2(&format!("join s.k2 -o {device}"));
        }
        let refusal = |line: &str| text(&folder.run(&line.replace("DEVICE", device)).stderr);
        assert!(refusal("build DEVICE --raster dem.asc").contains("not a regular file"), "{device}");
        assert!(refusal("join s.k2 -o DEVICE --format parquet").contains("only to a file"), "{device}");
    }
    assert_eq!(files(), before);
}

#[test]
#[cfg(any(windows, target_vendor = "apple"))]
fn bench_reports_no_cold_start_that_was_warm() {
    let output = Folder::new().run("bench s.k2 --runs 1 --json");
    let rows: Vec<serde_json::Value> = serde_json::from_slice(&output.stdout).unwrap();
    assert!(rows.len() == 8 && rows.iter().all(|row| row["start"] == "warm"), "{rows:?}");
    assert!(text(&output.stderr).contains("no cold zonal is reported"));
}
