//! The file that a reader works on, which may be a copy unpacked from an archive.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use super::Columns;
use super::text::Charset;
use crate::crs;
use crate::model::error::{AtPath, Error, Result};
use crate::model::message::{Message, Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::support::transient::TransientFolder;

/// The most that is read of a .prj or .cpg.
const MAX_SIDECAR_BYTES: u64 = 1 << 20;

pub(super) struct Input {
    /// Where the bytes are.
    pub path: PathBuf,
    /// What messages call the file.
    pub name: PathBuf,
    /// The layer that the user chose, until a container has used the choice.
    pub layer: Option<String>,
    pub encoding: Option<Charset>,
    pub columns: Option<Columns>,
    pub monitor: Monitor,
    /// Keeps an unpacked copy for as long as it is read.
    pub _scratch: Option<TransientFolder>,
}

impl Input {
    /// Another file, with the same name and choices.
    pub fn at(&self, path: PathBuf) -> Self {
        Self {
            path,
            name: self.name.clone(),
            layer: self.layer.clone(),
            encoding: self.encoding,
            columns: self.columns.clone(),
            monitor: self.monitor.clone(),
            _scratch: None,
        }
    }

    pub fn open(&self) -> Result<File> {
        File::open(&self.path).at(&self.name)
    }

    pub fn head(&self, length: u64) -> Result<Vec<u8>> {
        head_of(&self.path, length).at(&self.name)
    }

    /// The file beside this one that has the same stem and this extension, in any letter case.
    pub fn sidecar(&self, extension: &str) -> Option<PathBuf> {
        let spellings = [extension.into(), extension.to_uppercase()].map(|spelling| self.path.with_extension(spelling));
        let wanted = spellings[0].file_name()?.to_string_lossy().to_lowercase();
        spellings.into_iter().find(|path| path.is_file()).or_else(|| {
            let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
            let entries = fs::read_dir(folder).ok()?.flatten();
            let alike = entries.filter(|entry| entry.file_name().to_string_lossy().to_lowercase() == wanted);
            alike.map(|entry| entry.path()).filter(|path| path.is_file()).min()
        })
    }

    pub fn small_sidecar(&self, extension: &str) -> Result<Option<Vec<u8>>> {
        self.sidecar(extension).map(|path| head_of(&path, MAX_SIDECAR_BYTES).at(&path)).transpose()
    }

    /// The CRS in the .prj beside the file.
    pub fn prj(&self) -> Result<Option<String>> {
        Ok(self.small_sidecar("prj")?.and_then(|bytes| crs::from_prj(&bytes)))
    }

    /// Which of a container's layers to read: the chosen one, or else the only one.
    pub fn choose_layer(&self, names: &[&str]) -> Result<usize> {
        let cause = match &self.layer {
            None if names.len() == 1 => return Ok(0),
            None => format!("it has {} layers", names.len()),
            Some(layer) => {
                let exact = names.iter().position(|name| name == layer);
                match exact.or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(layer))) {
                    Some(index) => return Ok(index),
                    None => format!("it has no layer with geometry named {layer:?}"),
                }
            }
        };
        Err(self.refuse(cause, message![format!("choose one of {names:?} with "), Setting::Layer]))
    }

    pub fn warn(&self, text: impl Into<Message>) {
        self.monitor.warn_of(WarningKind::Input, message![format!("{}: ", self.name.display()), text]);
    }

    pub fn refuse(&self, cause: impl Display, remedy: impl Into<Message>) -> Error {
        Error::advising(&self.name, cause, remedy)
    }

    pub fn raster_as_vector(&self) -> Error {
        self.refuse("it is a raster", message!["give it with ", Setting::Raster])
    }

    pub fn damaged(&self, cause: impl Display) -> Error {
        self.refuse(cause, "fetch or export the file again")
    }

    /// Damage that another crate has found, in its own words.
    pub fn unreadable(&self, what: &str, cause: impl Display) -> Error {
        let cause = cause.to_string().replace(char::is_control, " ");
        self.damaged(format!("{what} cannot be read ({})", &cause[..cause.floor_char_boundary(200)]))
    }

    pub fn bad_feature(&self, fid: u64, cause: impl Display) -> Error {
        self.refuse(format!("feature {fid}: {cause}"), "mend or remove that feature, or export the file again")
    }
}

fn head_of(path: &Path, length: u64) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// A file's extension in lower case.
pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}
