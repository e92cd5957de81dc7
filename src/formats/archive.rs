//! Zip, tar, gzip and bzip2 files, unpacked within a limit on how far they may expand.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use bzip2::read::MultiBzDecoder;
use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::Monitor;
use crate::support::transient::TransientFolder;

/// Any archive may expand this far, because a small table of blanks packs as well as a bomb does.
const FREE_BYTES: u64 = 256 << 20;
/// Deflate tops out near 1,030, which only one repeated byte reaches.
const MAX_RATIO: u64 = 500;
/// A tar is made of blocks of this many bytes, and ends with an empty one.
const TAR_BLOCK: u64 = 512;

/// What is left of an archive's limit. All members share it, so overlapping ones gain nothing.
#[derive(Clone, Copy)]
struct Allowance(u64);

impl Allowance {
    fn of(path: &Path) -> Result<Self> {
        Ok(Self(path.metadata().at(path)?.len().saturating_mul(MAX_RATIO).max(FREE_BYTES)))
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

/// An open zip or tar file.
pub(crate) struct Archive {
    path: PathBuf,
    contents: Contents,
    allowance: Allowance,
    full_allowance: Allowance,
}

enum Contents {
    Zip(ZipArchive<BufReader<File>>),
    Tar {
        file: File,
        members: Vec<TarMember>,
        /// Holds the tar, if that was gzipped.
        _folder: Option<TransientFolder>,
    },
}

struct TarMember {
    name: String,
    start: u64,
    size: u64,
}

pub(crate) fn is_zip(head: &[u8]) -> bool {
    matches!(head, [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..])
}

pub(crate) fn is_tar(head: &[u8]) -> bool {
    head.get(257..262) == Some(b"ustar")
}

pub(crate) fn is_gzip(head: &[u8]) -> bool {
    head.starts_with(&[0x1f, 0x8b, 8])
}

pub(crate) fn is_bzip2(head: &[u8]) -> bool {
    matches!(head, [b'B', b'Z', b'h', b'1'..=b'9', ..])
}

impl Archive {
    /// Opens a zip.
    pub fn open(path: &Path) -> Result<Self> {
        let zip = ZipArchive::new(BufReader::new(File::open(path).at(path)?));
        Self::new(path, Contents::Zip(zip.map_err(|cause| unreadable(path, cause))?))
    }

    /// Opens a zip, a tar or a gzipped tar.
    pub fn open_any(path: &Path, monitor: &Monitor) -> Result<Self> {
        let mut head = Vec::new();
        File::open(path).and_then(|file| file.take(TAR_BLOCK).read_to_end(&mut head)).at(path)?;
        if is_zip(&head) || !(is_tar(&head) || is_gzip(&head) || path.extension().is_some_and(|end| end == "tar")) {
            return Self::open(path);
        }
        let folder = (!is_tar(&head) && is_gzip(&head)).then(TransientFolder::new).transpose()?;
        let plain = folder.as_ref().map_or(path.into(), |folder| folder.path().join("tar"));
        if folder.is_some() {
            gunzip(path, &plain, monitor)?;
        }
        let file = File::open(&plain).at(path)?;
        let members = tar_members(&file).map_err(|cause| unreadable(path, cause.to_string().escape_debug()))?;
        Self::new(path, Contents::Tar { file, members, _folder: folder })
    }

    fn new(path: &Path, contents: Contents) -> Result<Self> {
        let allowance = Allowance::of(path)?;
        Ok(Self { path: path.into(), contents, allowance, full_allowance: allowance })
    }

    /// Lets it expand as far as at first, for a caller that does not keep what it has unpacked.
    pub fn renew_allowance(&mut self) {
        self.allowance = self.full_allowance;
    }

    /// The index and name of each file, without folders and the hidden files that macOS adds.
    pub fn members(&self) -> Vec<(usize, String)> {
        let names: Vec<Option<String>> = match &self.contents {
            Contents::Zip(zip) => zip.file_names().map(|name| name.ok().map(String::from)).collect(),
            Contents::Tar { members, .. } => members.iter().map(|member| Some(member.name.clone())).collect(),
        };
        (names.into_iter().enumerate())
            .filter_map(|(index, name)| Some((index, name?.replace('\\', "/"))))
            .filter(|(_, name)| {
                !name.ends_with('/') && !name.split('/').any(|p| p == "__MACOSX" || p.starts_with("._"))
            })
            .collect()
    }

    /// Unpacks a member as the file `target`. Its own name is never used as a path.
    pub fn extract(&mut self, index: usize, target: &Path, monitor: &Monitor) -> Result<()> {
        let (claimed, member): (u64, Box<dyn Read>) = match &mut self.contents {
            Contents::Zip(zip) => {
                let member = zip.by_index(index).map_err(|cause| unreadable(&self.path, cause))?;
                (member.size(), Box::new(member))
            }
            Contents::Tar { file, members, .. } => {
                let TarMember { start, size, .. } = members[index];
                file.seek(SeekFrom::Start(start)).at(&self.path)?;
                (size, Box::new(file.take(size)))
            }
        };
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

/// Its plain files. Links are left out, since they may lead anywhere.
fn tar_members(file: &File) -> io::Result<Vec<TarMember>> {
    let mut members = Vec::new();
    let mut end = 0;
    for entry in tar::Archive::new(file).entries_with_seek()? {
        let entry = entry?;
        let (start, size, kind) = (entry.raw_file_position(), entry.size(), entry.header().entry_type());
        if kind.is_gnu_sparse() {
            return Err(io::Error::other("it has a sparse member"));
        }
        end = start.saturating_add(size).saturating_add(TAR_BLOCK);
        if kind.is_file() {
            members.push(TarMember { name: String::from_utf8_lossy(&entry.path_bytes()).into(), start, size });
        }
    }
    // A tar has no list of its members, so only its last, empty block shows that none has been cut off.
    if end > file.metadata()?.len() { Err(io::Error::other("it is cut short")) } else { Ok(members) }
}

/// Unpacks a gzip file as the file `target`.
pub(crate) fn gunzip(path: &Path, target: &Path, monitor: &Monitor) -> Result<()> {
    expand(MultiGzDecoder::new(File::open(path).at(path)?), path, target, monitor)
}

/// The same for bzip2.
pub(crate) fn bunzip(path: &Path, target: &Path, monitor: &Monitor) -> Result<()> {
    expand(MultiBzDecoder::new(File::open(path).at(path)?), path, target, monitor)
}

fn expand(packed: impl Read, path: &Path, target: &Path, monitor: &Monitor) -> Result<()> {
    let mut allowance = Allowance::of(path)?;
    unpack(packed, path, target, |bytes| allowance.spend(bytes, path).and_then(|()| monitor.check()))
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
