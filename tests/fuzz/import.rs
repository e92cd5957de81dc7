//! The parsers of other programs' files, and of CRSs.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use k2store::geo_types::Point;
use k2store::{CellType, Feature, Observer, OpenOptions, RasterInput, RasterSpec, StoreBuilder, VectorInput};

/// Parts an input into a file and its sidecars.
const SEPARATOR: &[u8] = b"\n-- next file --\n";

/// Only SRTM goes by its name, and it is tried last.
pub fn raster(folder: &Path, input: &[u8]) {
    let path = write_files(&folder.join("N45E006"), &["hgt", "hgt.aux.xml", "wld", "prj", "hgt.msk"], input);
    build_and_verify(StoreBuilder::new().raster(RasterInput::file(path).band(1)));
}

/// Reads the file's only variable, and then takes its totals of rain apart.
pub fn grib(folder: &Path, input: &[u8]) {
    let path = write_files(&folder.join("messages"), &["grib"], input);
    build_and_verify(StoreBuilder::new().raster(RasterInput::file(&path)));
    build_and_verify(StoreBuilder::new().raster(RasterInput::file(path).variable("tp[period=own]")));
}

/// Each file of the Zarr starts with a line that holds its key.
pub fn zarr(folder: &Path, mut input: &[u8]) {
    while !input.is_empty() {
        let mut file = next_file(&mut input).splitn(2, |&byte| byte == b'\n');
        let key = String::from_utf8_lossy(file.next().unwrap_or_default());
        if key.split('/').all(|part| !["", ".", ".."].contains(&part)) && !key.contains(['\\', ':']) {
            let path = folder.join(&*key);
            // A key may be one that no file can have.
            let _ = std::fs::create_dir_all(path.parent().unwrap_or(folder));
            let _ = std::fs::write(path, file.next().unwrap_or_default());
        }
    }
    build_and_verify(StoreBuilder::new().raster(RasterInput::file(folder)));
}

/// A VRT or STAC items that name `a.asc`, a raw grid with its header, a tar, or an HDF-EOS5 file.
pub fn described(folder: &Path, input: &[u8]) {
    let path = write_files(&folder.join("a"), &["dat", "hdr", "asc"], input);
    build_and_verify(StoreBuilder::new().raster(RasterInput::file(path).band(1)));
}

pub fn vector(folder: &Path, input: &[u8]) {
    let path = write_files(&folder.join("layer"), &["shp", "dbf", "prj", "cpg", "shx"], input);
    build_and_verify(StoreBuilder::new().vector(VectorInput::file(path)));
}

/// Reprojects points from the CRS and into it.
pub fn crs(_: &Path, input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    for (from, to) in [(&*text, "EPSG:4326"), ("EPSG:4326", &*text)] {
        let points = [(0.0, 0.0), (10.0, 50.0), (-180.0, -90.0)].map(|point| Feature::new(Point::from(point)));
        let raster = RasterInput::array("cell", RasterSpec::new(1, 1, CellType::U8), vec![1u8]).crs(to);
        let vector = VectorInput::features("points", [], points).crs(from);
        build_and_verify(StoreBuilder::new().raster(raster).vector(vector));
    }
}

/// Returns the first file, whose format the product tells from its content. Empty parts are left out.
fn write_files(stem: &Path, extensions: &[&str], mut input: &[u8]) -> PathBuf {
    for extension in extensions {
        let bytes = next_file(&mut input);
        if !bytes.is_empty() {
            std::fs::write(stem.with_extension(extension), bytes).unwrap();
        }
    }
    stem.with_extension(extensions[0])
}

fn next_file<'i>(input: &mut &'i [u8]) -> &'i [u8] {
    let end = input.windows(SEPARATOR.len()).position(|bytes| bytes == SEPARATOR).unwrap_or(input.len());
    let (file, rest) = input.split_at(end);
    *input = rest.get(SEPARATOR.len()..).unwrap_or_default();
    file
}

/// Gives up on a small file that holds a large, sound input.
#[derive(Default)]
struct Patience(AtomicU64);

impl Observer for Patience {
    fn progress(&self, _: &str, done: u64, total: Option<u64>) {
        self.0.fetch_max(total.unwrap_or(done), Relaxed);
    }

    fn is_cancelled(&self) -> bool {
        self.0.load(Relaxed) > 2000
    }
}

/// Input may be refused, but a store that was built must verify.
fn build_and_verify(builder: StoreBuilder) {
    let builder = builder.threads(1).observer(Arc::new(Patience::default()));
    if let Ok(store) = builder.temporary_with(&OpenOptions::new().threads(1)) {
        store.verify().unwrap();
    }
}
