//! Tells whether a path or a URL is that of a Zarr, and opens its store.
//!
//! A path may go on into a Zarr, as `weather.zarr/surface/t2m` does. The store then starts further up, where the
//! coordinates may be.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::super::RasterChoice;
use super::super::unpack::has_extension;
use super::hierarchy::DOCUMENTS;
use super::store::{Kind, Store, parent, within};
use super::zipped::Zipped;
use crate::model::axes::in_brief;
use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::Monitor;
use crate::model::url::{is_url, shown};
use crate::remote::RemoteFolder;
use crate::support::transient::TransientFolder;

pub(super) struct Location {
    pub store: Store,
    /// The key of the group or the array that was named.
    pub top: String,
    /// Nothing but its content can tell whether it is a Zarr.
    pub is_guess: bool,
}

/// Publishers add versions, as in `era5.zarr-v3`.
fn is_named_zarr(path: &Path) -> bool {
    path.extension().is_some_and(|end| end.to_string_lossy().to_lowercase().starts_with("zarr"))
}

fn is_document(path: &Path) -> bool {
    path.file_name().is_some_and(|name| DOCUMENTS.iter().any(|document| name == *document))
}

/// Whether it ends as `.tif` and `.grib2` do, and not as `v1.0`.
fn is_named_as_file(path: &Path) -> bool {
    let end = path.extension().unwrap_or_default().to_string_lossy();
    end.starts_with(char::is_alphabetic) && end.chars().all(char::is_alphanumeric) && !is_named_zarr(path)
}

pub(in super::super) fn is_folder(path: &Path) -> bool {
    DOCUMENTS.iter().any(|document| path.join(document).is_file())
}

impl Location {
    /// `None` if it is no Zarr.
    pub fn find(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Self>> {
        if is_url(path) {
            return Self::of_url(path, choice, monitor);
        }
        let folder = path.parent().map(|folder| if folder == "" { ".".as_ref() } else { folder });
        let path = folder.filter(|_| is_document(path)).unwrap_or(path);
        if path.is_dir() {
            return (is_named_zarr(path) || is_folder(path)).then(|| Self::of_folder(path)).transpose();
        }
        let may_be_zip = |zip: &&Path| (has_extension(zip, &["zip"]) || is_named_zarr(zip)) && zip.is_file();
        match path.ancestors().find(may_be_zip) {
            Some(zip) if zip == path || !is_named_as_file(path) => {
                Self::in_zip(zip, zip, &key_of(path.strip_prefix(zip).unwrap_or(path)), None)
            }
            _ => Ok(None),
        }
    }

    fn of_folder(path: &Path) -> Result<Self> {
        let own = path.canonicalize().at(path)?;
        // Only the folders that the user named count, so that nothing is read above them.
        let groups = path.ancestors().zip(own.ancestors()).skip(1);
        let is_same_group =
            |&(named, real): &(&Path, &Path)| is_folder(real) && named.canonicalize().is_ok_and(|named| named == real);
        let (name, root) = groups.take_while(is_same_group).last().unwrap_or((path, &own));
        let top = key_of(own.strip_prefix(root).unwrap_or(&own));
        let store = Store { name: name.components().collect(), kind: Kind::Folder(root.into()) };
        Ok(Self { store, top, is_guess: false })
    }

    /// `name` is what messages call the zip, and `inner` is the path in it that was named.
    fn in_zip(path: &Path, name: &Path, inner: &str, download: Option<Arc<TransientFolder>>) -> Result<Option<Self>> {
        let Some(mut zip) = Zipped::open(path, download) else { return Ok(None) };
        let roots = zip.roots();
        let (root, top) = match (roots.iter().find_map(|&root| Some((root, within(inner, root)?))), &roots[..]) {
            (Some(found), _) => found,
            _ if !inner.is_empty() => return Ok(None),
            (None, &[only]) => (only, ""),
            (None, several) => {
                let names = in_brief(&Vec::from_iter(several.iter().map(|root| format!("{root:?}"))));
                let remedy = format!("name one, as in '{}'", name.join(several[0]).display());
                return Err(Error::input(name, format!("it holds {} Zarrs, {names}", several.len()), remedy));
            }
        };
        let (root, top) = (root.to_owned(), top.to_owned());
        let name: PathBuf = if root.is_empty() { name.into() } else { name.join(&root) };
        zip.root = root;
        Ok(Some(Self { store: Store { name, kind: Kind::Zip(zip) }, top, is_guess: false }))
    }

    fn of_url(url: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Self>> {
        let name = shown(url);
        let text = name.to_string_lossy();
        // The scheme is left out, and so is the host unless it is a bucket.
        let parts = Vec::from_iter(text.split_terminator('/').skip(2).map(Path::new));
        let Some(&last) = parts.last() else { return Ok(None) };
        if has_extension(last, &["zip"]) && parts.len() > 1 {
            let copy = choice.downloads.copy_of(url, monitor)?;
            return Self::in_zip(&copy.path, &name, "", Some(copy.folder));
        }
        let is_folder = text.ends_with('/') || is_document(last);
        let named = parts.iter().rev().position(|part| is_named_zarr(part));
        let has_query = url.as_os_str().as_encoded_bytes().contains(&b'?');
        if !is_folder && (is_named_as_file(last) || (named.is_none() && (has_query || parts.len() == 1))) {
            return Ok(None);
        }
        let (folder, top) = RemoteFolder::above(url, named.unwrap_or(usize::from(is_document(last))), monitor)?;
        let top = if is_document(last) { parent(&top).unwrap_or_default().into() } else { top };
        let store = Store { name: folder.name().into(), kind: Kind::Remote(folder) };
        Ok(Some(Self { store, top, is_guess: named.is_none() && !is_document(last) }))
    }
}

fn key_of(path: &Path) -> String {
    Vec::from_iter(path.iter().map(|part| part.to_string_lossy())).join("/")
}
