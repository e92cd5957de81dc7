//! Bad input gets one message and the right exit code, and costs nothing.

use crate::{Folder, text};

#[test]
fn each_fault_is_named_and_the_store_stays_as_it_was() {
    let folder = Folder::new();
    let store = folder.read("s.k2");
    folder.write("cut.k2", &store[..store.len() / 2]);
    folder.write("cut.tif", &folder.read("relief.tif")[..3000]);
    folder.write("huge.asc", "ncols 1000000\nnrows 1000000\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3\n");
    for (line, code, words) in [
        ("info none.k2", 1, "none.k2"),
        ("info dem.asc", 1, "dem.asc"),
        ("join cut.k2", 1, "cut.k2"),
        ("build s.k2 --raster dem.asc", 1, "--force"),
        ("build s.k2 --force --raster cut.tif", 1, "cut.tif"),
        ("build plots.csv --force --raster dem.asc", 1, "not a store"),
        ("build s.k2 --force --raster huge.asc", 1, "limit"),
        ("build --raster dem.asc", 2, "STORE"),
        ("add s.k2 --raster dem.asc", 1, "NAME=FILE"),
        ("add s.k2 --vector x=relief.tif", 1, "relief.tif"),
        ("remove s.k2 roads", 1, "plots"),
        ("join s.k2 --raster rain", 1, "dem"),
        ("join s.k2 --include owner", 1, "code"),
        ("join s.k2 --min 5 --max 1", 2, "above"),
        ("join s.k2 --bbox 9,0,1,5", 2, "bbox"),
        ("join s.k2 -o out.xlsx", 2, ".gpkg"),
        ("join s.k2 -o s.k2 --format csv", 2, "input"),
        ("zonal s.k2 --stats mode", 2, "majority"),
        ("zonal s.k2 --weights relief.tif", 1, "grid"),
        ("render s.k2 -o map.jpg", 2, ".png"),
        ("render s.k2 -o map.png --size 1000000", 2, "8000"),
    ] {
        let output = folder.run(line);
        let message = text(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{line}: {message}");
        assert!(message.contains(words) && message.matches("error:").count() == 1, "{line}: {message}");
        assert!(output.stdout.is_empty() && folder.read("s.k2") == store, "{line}");
    }
}
