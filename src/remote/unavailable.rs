//! What a URL gets in a build without the feature `remote`.

use std::path::Path;

use super::{Ask, Ends, RemoteFile, Sidecar};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::url::shown;
use crate::support::transient::TransientFolder;

fn refusal(url: &Path) -> Error {
    Error::input(
        url,
        "this build of k2store reads no URLs",
        "download the file, or build k2store with the cargo feature `remote`",
    )
}

pub(super) fn open(url: &Path, _: Ends, _: &Monitor) -> Result<RemoteFile> {
    Err(refusal(url))
}

pub(crate) fn file_name(url: &Path) -> String {
    shown(url).file_name().unwrap_or_default().to_string_lossy().into()
}

pub(crate) enum Download {}

impl Download {
    pub fn new(url: &Path, _: &Monitor) -> Result<Self> {
        Err(refusal(url))
    }

    pub fn beside(url: &Path, _: &RemoteFile) -> Result<Self> {
        Err(refusal(url))
    }

    pub fn path(&self) -> &Path {
        match *self {}
    }

    pub fn fetch_sidecars(&self, _: &[Sidecar]) -> Result<Vec<Sidecar>> {
        match *self {}
    }

    pub fn into_folder(self) -> TransientFolder {
        match self {}
    }
}

pub(crate) enum RemoteFolder {}

impl RemoteFolder {
    pub fn above(url: &Path, _: usize, _: &Monitor) -> Result<(Self, String)> {
        Err(refusal(url))
    }

    pub fn name(&self) -> &Path {
        match *self {}
    }

    pub fn fetch(&self, _: &[Ask]) -> Result<Vec<Option<Vec<u8>>>> {
        match *self {}
    }

    pub fn folders_in(&self, _: &str) -> Result<Option<Vec<String>>> {
        match *self {}
    }
}
