//! A Zarr in a zip. Its files are read where they lie, and nothing is unpacked to disk.

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use zip::{CompressionMethod, ZipArchive};

use super::super::damaged;
use super::codecs::MAX_CHUNK_BYTES;
use super::hierarchy::DOCUMENTS;
use super::store::{joined, parent, read_part, within};
use crate::model::error::{Error, Result};
use crate::remote::{Ask, Part};
use crate::support::locked;
use crate::support::transient::TransientFolder;

pub(super) struct Zipped {
    archive: ZipArchive<OwnHandle>,
    /// The index of each file, by its path in the zip.
    members: HashMap<String, usize>,
    /// The folders that hold a group's or an array's metadata.
    nodes: BTreeSet<String>,
    /// The folder that keys start from.
    pub root: String,
    /// The shard that was inflated last, with its index among the members.
    inflated: Mutex<Option<(usize, Arc<[u8]>)>>,
    /// Holds the zip, if that was downloaded.
    _download: Option<Arc<TransientFolder>>,
}

/// A file that each clone opens for itself, so that threads read side by side.
struct OwnHandle {
    path: PathBuf,
    file: Option<BufReader<File>>,
}

impl OwnHandle {
    fn file(&mut self) -> io::Result<&mut BufReader<File>> {
        match &mut self.file {
            Some(file) => Ok(file),
            none => Ok(none.insert(BufReader::new(File::open(&self.path)?))),
        }
    }
}

impl Clone for OwnHandle {
    fn clone(&self) -> Self {
        Self { path: self.path.clone(), file: None }
    }
}

impl Read for OwnHandle {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.file()?.read(out)
    }
}

impl Seek for OwnHandle {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file()?.seek(to)
    }

    fn stream_position(&mut self) -> io::Result<u64> {
        self.file()?.stream_position()
    }
}

impl Zipped {
    /// `None` if it holds no Zarr, or is no sound zip. The reader of other archives then says what is wrong.
    pub fn open(path: &Path, download: Option<Arc<TransientFolder>>) -> Option<Self> {
        let archive = ZipArchive::new(OwnHandle { path: path.into(), file: None }).ok()?;
        let names = archive.file_names().enumerate().filter_map(|(index, name)| Some((name.ok()?, index)));
        let plain = |name: &str| name.replace('\\', "/").trim_start_matches("./").trim_start_matches('/').to_owned();
        let members: HashMap<_, _> = names.map(|(name, index)| (plain(&name), index)).collect();
        let is_document = |name: &&String| name.rsplit('/').next().is_some_and(|own| DOCUMENTS.contains(&own));
        let nodes: BTreeSet<_> = members.keys().filter(is_document).filter_map(|name| parent(name)).collect();
        let nodes = BTreeSet::from_iter(nodes.into_iter().map(String::from));
        nodes.first()?;
        Some(Self { archive, members, nodes, root: String::new(), inflated: Mutex::default(), _download: download })
    }

    /// The folder of each Zarr that it holds.
    pub fn roots(&self) -> Vec<&str> {
        let is_root = |node: &&str| {
            std::iter::successors(parent(node), |folder| parent(folder)).all(|folder| !self.nodes.contains(folder))
        };
        self.nodes.iter().map(String::as_str).filter(is_root).collect()
    }

    pub fn folders_in(&self, folder: &str) -> Vec<String> {
        let folder = joined(&self.root, folder);
        let children = self.nodes.iter().filter(|node| parent(node) == Some(&folder));
        children.filter_map(|node| within(node, &folder)).map(String::from).collect()
    }

    /// `name` is what messages call the file.
    pub fn read(&self, ask: &Ask, name: &Path) -> Result<Option<Vec<u8>>> {
        let Some(&index) = self.members.get(&joined(&self.root, &ask.key)) else { return Ok(None) };
        let unsound = |cause: io::Error| damaged(name, cause);
        let mut archive = self.archive.clone();
        let mut member = archive.by_index(index).map_err(|cause| {
            Error::input(name, format!("it cannot be read from the zip ({cause})"), "fetch the zip again, or unpack it")
        })?;
        let size = member.size();
        ask.check_size(size, name)?;
        if member.is_symlink() {
            return Err(Error::input(name, "it is a link, and none in a zip is followed", "zip the file itself"));
        }
        if ask.part != Part::Whole && member.compression() == CompressionMethod::Stored {
            drop(member);
            let shard = archive.by_index_seek(index).map_err(|cause| unsound(cause.into()))?;
            return read_part(shard, size, &ask.part).map(Some).map_err(unsound);
        }
        if size > MAX_CHUNK_BYTES && ask.part != Part::Whole {
            let cause = format!("the zip deflates this shard of {size} bytes, and the limit is {MAX_CHUNK_BYTES}");
            return Err(Error::input(name, cause, "unpack the zip, or make it with `zip -0`"));
        }
        let mut read_whole = || {
            // Reading on to the end is what makes the zip compare its checksum.
            let mut bytes = Vec::with_capacity(size.min(member.compressed_size().saturating_mul(4)) as usize);
            member.by_ref().take(size + 1).read_to_end(&mut bytes).map_err(unsound)?;
            if bytes.len() as u64 == size { Ok(bytes) } else { Err(damaged(name, "the zip gives it another size")) }
        };
        if ask.part == Part::Whole {
            return read_whole().map(Some);
        }
        let shard = match &mut *locked(&self.inflated) {
            Some((own, shard)) if *own == index => shard.clone(),
            other => other.insert((index, read_whole()?.into())).1.clone(),
        };
        read_part(Cursor::new(shard), size, &ask.part).map(Some).map_err(unsound)
    }
}
