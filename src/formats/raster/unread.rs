//! Names the formats that are not read, each with the one step that gets it in.

use std::path::Path;

use super::raw;
use super::unpack::has_extension;
use crate::container::MAGIC;
use crate::formats::vector;
use crate::model::error::{Error, ErrorKind};
use crate::model::message::{Setting, message};
use crate::model::url::is_url;

/// How a format is known, and what turns it into one that is read.
struct Format {
    name: &'static str,
    /// What its files start with, in any letter case.
    starts: &'static [&'static [u8]],
    extensions: &'static [&'static str],
    way: Way,
}

#[derive(Clone, Copy)]
enum Way {
    Translate,
    /// It holds several rasters, which GDAL calls subdatasets.
    Subdatasets,
}

const fn translated(
    name: &'static str,
    starts: &'static [&'static [u8]],
    extensions: &'static [&'static str],
) -> Format {
    Format { name, starts, extensions, way: Way::Translate }
}

const ARC_GRID: Format = translated("an Arc/Info binary grid", &[b"GRID1."], &["adf"]);
const FORMATS: [Format; 23] = [
    ARC_GRID,
    Format { name: "HDF4", starts: &[b"\x0e\x03\x13\x01"], extensions: &["h4", "hdf4"], way: Way::Subdatasets },
    translated("JPEG 2000", &[b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51"], &["jp2", "j2k"]),
    translated("ERDAS Imagine (IMG)", &[b"EHFA_HEADER_TAG"], &[]),
    translated("PNG", &[b"\x89PNG"], &[]),
    translated("JPEG", &[b"\xff\xd8\xff"], &[]),
    translated("GIF", &[b"GIF8"], &[]),
    translated("BMP", &[], &["bmp"]),
    translated("ECW", &[], &["ecw"]),
    translated("MrSID", &[b"msid"], &["sid"]),
    translated("NITF", &[b"NITF", b"NSIF"], &[]),
    translated("DTED", &[b"UHL1"], &["dt0", "dt1", "dt2"]),
    translated("USGS DEM", &[], &["dem"]),
    translated("PCRaster", &[b"RUU CROSS SYSTEM"], &[]),
    translated("PCIDSK", &[b"PCIDSK"], &[]),
    translated("a Surfer grid", &[b"DSAA", b"DSBB", b"DSRB"], &[]),
    translated("a GRASS ASCII grid", &[b"north:", b"proj:"], &[]),
    translated("a grid of R's raster package", &[b"[general]"], &["gri"]),
    translated("a SAGA grid", &[], &["sdat", "sgrd", "sg-grd-z"]),
    translated("an Idrisi raster", &[], &["rst", "rdc"]),
    translated("an ER Mapper raster", &[b"DatasetHeader"], &["ers"]),
    translated("a MapInfo table", &[b"!table"], &[]),
    translated("a list of x, y and z", &[], &["xyz"]),
];

impl Format {
    fn refusal(&self, path: &Path) -> Error {
        let word = shell_word(path);
        let remedy = match self.way {
            Way::Translate => format!("convert it with `gdal_translate {word} out.tif`"),
            Way::Subdatasets => format!("convert each of its rasters with `gdal_translate -sds {word} out.tif`"),
        };
        Error::input(path, format!("{} is not read", self.name), remedy)
    }
}

/// Whether a file's name is that of a raster which is not read.
pub(super) fn is_known(name: &Path) -> bool {
    by_extension(name).is_some() || name.extension().is_some_and(|end| end == "img" || end == "hdf")
}

fn by_extension(path: &Path) -> Option<&'static Format> {
    let extension = path.extension()?.to_str()?.to_lowercase();
    FORMATS.iter().find(|format| format.extensions.contains(&extension.as_str()))
}

fn starts_with(head: &[u8], start: &[u8]) -> bool {
    let text = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start();
    text.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start))
}

fn by_content(head: &[u8]) -> Option<&'static Format> {
    FORMATS.iter().find(|format| format.starts.iter().any(|start| starts_with(head, start)))
}

/// Whether a file's first bytes are those of a format which is not read.
pub(super) fn is_told_by(head: &[u8]) -> bool {
    by_content(head).is_some()
}

/// The error for a file that starts with `head`, which no reader knows.
pub(super) fn file(path: &Path, head: &[u8]) -> Error {
    const FETCH: &str = "fetch it again";
    let starts_with = |start: &[u8]| starts_with(head, start);
    let holds = |part: &[u8]| head.windows(part.len()).any(|own| own == part);
    if let Some(format) = by_content(head) {
        return format.refusal(path);
    }
    let convert = format!("convert it with `gdal_translate {} out.tif`", shell_word(path));
    let (cause, remedy) = match head {
        [] => ("the file is empty", FETCH.into()),
        _ if starts_with(b"<!doctype html") || starts_with(b"<html") => {
            ("it is a web page, not a raster", FETCH.into())
        }
        _ if starts_with(b"version https://git-lfs") => ("it is a Git LFS pointer", "run `git lfs pull`".into()),
        _ if head.starts_with(&MAGIC) => return vector::store_as_file(path),
        _ if holds(b"zarr_format") => ("it is the metadata of a Zarr", "name the folder that holds it".into()),
        _ if has_extension(path, &raw::EXTENSIONS) => {
            ("it is a raw grid, and no .hdr lies beside it", "put its header there, under the same name".into())
        }
        _ if starts_with(b"SQLite format 3") => {
            let remedy =
                message![format!("if it holds a raster, {convert}; if features, give it with "), Setting::Vector];
            ("it is a GeoPackage or MBTiles file, whose rasters are not read", remedy)
        }
        [0, 0, 0x27, 0x0a, ..] if by_extension(path).is_some() => return ARC_GRID.refusal(path),
        [0, 0, 0x27, 0x0a, ..] | [b'f', b'g', b'b', ..] | [b'P', b'A', b'R', b'1', ..] | [b'{', ..] => {
            ("it looks like a vector file", message!["give it with ", Setting::Vector])
        }
        [0xfd, b'7', b'z', ..] | [b'7', b'z', ..] | [b'R', b'a', b'r', b'!', ..] => {
            ("it is an archive other than zip, tar, gzip and bzip2", "unpack it, and name the file inside".into())
        }
        _ if let Some(format) = by_extension(path) => return format.refusal(path),
        _ if has_extension(path, &["csv"]) => {
            let remedy = message![
                format!("if it is a grid of x, y and z, {convert}; if features, give it with "),
                Setting::Vector
            ];
            ("it is a table", remedy)
        }
        _ if vector::is_vector(path, head) => {
            ("it looks like a vector file", message!["give it with ", Setting::Vector])
        }
        _ => (
            "it is not a GeoTIFF, a NetCDF file, a raw grid with its .hdr or any other raster that is read",
            convert.into(),
        ),
    };
    Error::advising(path, cause, remedy)
}

/// The error for a folder.
pub(super) fn folder(path: &Path) -> Error {
    let holds = |name: &str| path.join(name).exists();
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    if holds("hdr.adf") || holds("HDR.ADF") {
        ARC_GRID.refusal(path)
    } else if extension == "gdb" || extension == "safe" {
        let name = if extension == "gdb" { "a File Geodatabase" } else { "a Sentinel SAFE product" };
        Format { name, starts: &[], extensions: &[], way: Way::Subdatasets }.refusal(path)
    } else {
        let remedy = format!("name a file, or its tiles with a pattern such as '{}'", path.join("*.tif").display());
        Error::input(path, "it is a folder", remedy)
    }
}

pub(super) fn archive_without_raster(path: &Path, holds_features: bool) -> Error {
    if holds_features {
        return Error::advising(path, "it holds a vector file", message!["give it with ", Setting::Vector]);
    }
    let remedy = format!("name the file inside, as in '{}'", path.join("NAME").display());
    Error::input(path, "no file in the archive is named as a raster is", remedy)
}

/// The refusal of a file that has to come out of the archive `packed` first.
pub(super) fn after_unpacking(refusal: Error, packed: &Path) -> Error {
    match refusal.kind() {
        ErrorKind::Input { cause, remedy, .. } if remedy.starts_with("convert") => {
            let is_archive =
                !is_url(packed) || packed.ancestors().any(|part| has_extension(part, &["zip", "gz", "tar", "tgz"]));
            let first = if is_archive { "unpack the archive" } else { "download it" };
            Error::input(packed, cause, format!("{first}, then {remedy}"))
        }
        ErrorKind::Input { path, .. } => {
            let unpacked = path.clone();
            refusal.renamed(&unpacked, packed)
        }
        _ => refusal,
    }
}

/// The path as a shell takes it, so that the command can be pasted.
pub(super) fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let text = if text.starts_with('-') { format!("./{text}") } else { text.into() };
    if text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c)) {
        text
    } else {
        format!("'{}'", text.replace('\'', "'\\''"))
    }
}
