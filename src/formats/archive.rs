//! Zip and gzip files, unpacked within a limit on how far they may expand.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::Monitor;

/// Any archive may expand this far, because a small table of blanks packs as well as a bomb does.
const FREE_BYTES: u64 = 256 << 20;
/// Deflate tops out near 1,030, which only one repeated byte reaches.
const MAX_RATIO: u64 = 500;

/// What is left of an archive's limit. All members share it, so overlapping ones gain nothing.
#[derive(Clone, Copy)]
struct Allowance(u64);

impl Allowance {
    fn of(file: &File, path: &Path) -> Result<Self> {
        Ok(Self(file.metadata().at(path)?.len().saturating_mul(MAX_RATIO).max(FREE_BYTES)))
    }

    fn spend(&mut self, bytes: u64, path: &Path) -> Result<()> {
        self.0 = self.0.checked_sub(bytes).ok_or_else(|| {
            let cause = format!(
                "the archive expands past the limit of {} MiB or {MAX_RATIO} times its size, whichever is more",
                FREE_BYTES >> 20
            );
            Error::input(path, cause, "if you trust it, unpack it yourself and name the file inside")
        })?;
        Ok(())
    }
}

/// An open zip file.
pub(crate) struct Archive {
    path: PathBuf,
    zip: ZipArchive<BufReader<File>>,
    allowance: Allowance,
    full_allowance: Allowance,
}

impl Archive {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).at(path)?;
        let allowance = Allowance::of(&file, path)?;
        let zip = ZipArchive::new(BufReader::new(file)).map_err(|cause| unreadable(path, cause))?;
        Ok(Self { path: path.into(), zip, allowance, full_allowance: allowance })
    }

    /// Lets it expand as far as at first, for a caller that does not keep what it has unpacked.
    pub fn renew_allowance(&mut self) {
        self.allowance = self.full_allowance;
    }

    /// The index and name of each file, without folders and the hidden files that macOS adds.
    pub fn members(&self) -> Vec<(usize, String)> {
        let names = self.zip.file_names().enumerate();
        names
            .filter_map(|(index, name)| Some((index, name.ok()?.replace('\\', "/"))))
            .filter(|(_, name)| {
                !name.ends_with('/') && !name.split('/').any(|p| p == "__MACOSX" || p.starts_with("._"))
            })
            .collect()
    }

    /// Unpacks a member as the file `target`. Its own name is never used as a path.
    pub fn extract(&mut self, index: usize, target: &Path, monitor: &Monitor) -> Result<()> {
        let member = self.zip.by_index(index).map_err(|cause| unreadable(&self.path, cause))?;
        let claimed = member.size();
        self.allowance.spend(claimed, &self.path)?;
        let mut unpacked = 0;
        unpack(member, &self.path, target, |bytes| {
            unpacked += bytes;
            if unpacked > claimed {
                return Err(unreadable(&self.path, "a member is larger than it claims"));
            }
            monitor.check()
        })
    }
}

/// Unpacks a gzip file as the file `target`.
pub(crate) fn gunzip(path: &Path, target: &Path, monitor: &Monitor) -> Result<()> {
    let file = File::open(path).at(path)?;
    let mut allowance = Allowance::of(&file, path)?;
    unpack(MultiGzDecoder::new(file), path, target, |bytes| allowance.spend(bytes, path).and_then(|()| monitor.check()))
}

fn unpack(mut packed: impl Read, path: &Path, target: &Path, mut admit: impl FnMut(u64) -> Result<()>) -> Result<()> {
    let mut out = File::create(target).at(target)?;
    let mut chunk = vec![0; 1 << 16];
    loop {
        match packed.read(&mut chunk) {
            Ok(0) => return Ok(()),
            Ok(count) => {
                admit(count as u64)?;
                out.write_all(&chunk[..count]).at(target)?;
            }
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(unreadable(path, cause)),
        }
    }
}

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Error {
    let remedy = "fetch it again, or unpack it yourself and name the file inside";
    Error::input(path, format!("the archive cannot be read ({cause})"), remedy)
}
