//! Where a file is that another file names, as a VRT or a STAC item does, and which names may be followed.
//!
//! A local file may name any file or URL. One that came by URL may name no local file, and one in an archive nothing
//! local outside that archive.

use std::path::{Path, PathBuf};

use super::unpack::{ARCHIVES, has_extension, has_raster_extension, into_archive};
use super::{Bands, RasterChoice, open_file, open_link, raw};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::url::{is_url, shown};
use crate::system;

/// Longer than any signed URL. It also bounds how many of GDAL's prefixes a name can have.
const MAX_NAME_BYTES: usize = 8192;

/// It has no `Debug`, because a URL may be signed.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Link {
    /// A path or a URL.
    pub file: PathBuf,
    /// The member of that archive, the member of that one, and so on.
    pub members: Vec<String>,
}

impl Link {
    /// A path, which may go on into an archive, or a URL.
    pub fn of(path: &Path) -> Self {
        match into_archive(path) {
            Some((archive, member)) => Self { file: archive.into(), members: vec![member] },
            None => Self { file: path.into(), members: Vec::new() },
        }
    }

    pub fn open(&self, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
        // Only a whole path or URL can be a Zarr.
        if self.members.is_empty() { open_file(&self.file, choice, monitor) } else { open_link(self, choice, monitor) }
    }

    pub fn is_distant(&self) -> bool {
        is_url(&self.file)
    }

    /// Whether it is a URL that may be of a GeoTIFF or a raw grid. The server of any other file need not honour ranges.
    pub fn may_be_read_in_place(&self) -> bool {
        let name = shown(&self.file);
        let is_tiff = name.extension().is_some_and(|end| end.to_string_lossy().to_lowercase().contains("tif"));
        let may_be = is_tiff || has_extension(&name, &raw::EXTENSIONS) || !has_raster_extension(&name);
        may_be && self.is_distant() && self.members.is_empty()
    }

    /// What to open it under on a thread that is not the caller's. It gives no warnings about the file.
    pub fn monitor_for_any_thread(&self, monitor: &Monitor) -> Monitor {
        // Unpacking and downloading ask the observer directly, which only the caller's own thread may do.
        if self.may_be_read_in_place() { monitor.without_warnings() } else { Monitor::default() }
    }

    /// As the user would give it.
    pub fn path(&self) -> PathBuf {
        self.members.iter().fold(self.file.clone(), |path, member| path.join(member))
    }

    /// What messages call it.
    pub fn name(&self) -> PathBuf {
        let printable = |member: &String| member.replace(char::is_control, "?");
        self.members.iter().map(printable).fold(shown(&self.file).into(), |path: PathBuf, member| path.join(member))
    }

    pub fn with_member(mut self, member: &str) -> Self {
        self.members.push(member.trim_start_matches('/').into());
        self
    }

    /// The file that this one calls `name`. Unless that `is_relative` to this one, it is to the working folder.
    pub fn follow(&self, name: &str, is_relative: bool) -> Result<Self> {
        if name.is_empty() || name.len() > MAX_NAME_BYTES {
            let cause = format!("it gives a file's name of {} bytes, and 1 to {MAX_NAME_BYTES} are read", name.len());
            return Err(Error::input(self.name(), cause, "correct it"));
        }
        if name.starts_with("/vsi") && !Path::new(name).exists() {
            return self.follow_gdal_name(name, is_relative);
        }
        if let Some(path) = name.strip_prefix("file://") {
            return self.local(&percent_decoded(system::path_in_url(path.trim_start_matches("localhost"))));
        }
        if is_url(name.as_ref()) {
            return Ok(Self { file: name.into(), members: Vec::new() });
        }
        if is_absolute(name) || !is_relative {
            return self.local(name);
        }
        let name = name.replace('\\', "/");
        match self.members.split_last() {
            Some((own, outer)) => {
                let member = beside(own, &name).ok_or_else(|| self.out_of_archive(&name))?;
                Ok(Self { file: self.file.clone(), members: outer.into() }.with_member(&member))
            }
            None if self.is_distant() => self.url_beside(&name),
            None => Ok(Self::of(&self.path_beside(&name))),
        }
    }

    fn local(&self, name: &str) -> Result<Self> {
        if self.is_distant() {
            let cause = format!("it names the local file {name:?}, which a file that came by URL may not do");
            return Err(Error::input(self.name(), cause, "if you trust it, download it and name the copy"));
        }
        if !self.members.is_empty() {
            return Err(self.out_of_archive(name));
        }
        // A name that is relative to the working folder was often written with this file's folder as that.
        let [own, beside] = [PathBuf::from(name), self.path_beside(name)].map(|path| Self::of(&path));
        Ok(if !own.file.exists() && beside.file.exists() { beside } else { own })
    }

    fn out_of_archive(&self, name: &str) -> Error {
        let cause = format!("it names {name:?}, which lies outside its archive");
        Error::input(self.name(), cause, "if you trust it, unpack the archive and name the file")
    }

    /// Beside the file itself, and not beside a symbolic link to it.
    fn path_beside(&self, name: &str) -> PathBuf {
        let target = self.file.is_symlink().then(|| system::real_path(&self.file).ok()).flatten();
        target.as_ref().unwrap_or(&self.file).with_file_name("").join(name.trim_start_matches("./"))
    }

    /// It keeps this URL's host and login, and its query unless `name` has one.
    fn url_beside(&self, name: &str) -> Result<Self> {
        let url = self.file.to_string_lossy();
        let (url, own_query) = url.split_at(url.find('?').unwrap_or(url.len()));
        let (name, query) = name.find('?').map_or((name, own_query), |at| name.split_at(at));
        let host_start = url.len() - url.split_once(':').map_or(url, |(_, rest)| rest).trim_start_matches('/').len();
        let (host, path) = url.split_at(url[host_start..].find('/').map_or(url.len(), |at| host_start + at));
        let path = beside(path, name).ok_or_else(|| {
            Error::input(self.name(), format!("it names {name:?}, which lies above its host's root"), "correct it")
        })?;
        Ok(Self { file: format!("{host}/{path}{query}").into(), members: Vec::new() })
    }

    /// A name in one of GDAL's virtual file systems, such as `/vsizip//vsicurl/https://host/a.zip/b.tif`.
    fn follow_gdal_name(&self, name: &str, is_relative: bool) -> Result<Self> {
        let (system, rest) = name[1..].split_once(['/', '?']).unwrap_or((&name[1..], ""));
        match system.trim_end_matches("_streaming") {
            "vsicurl" if is_url(rest.as_ref()) => self.follow(rest, false),
            // Options come first, and then the URL, which may be percent-encoded.
            "vsicurl" if let Some((_, url)) = rest.split_once("url=") => match is_url(url.as_ref()) {
                true => self.follow(url, false),
                false => self.follow(&percent_decoded(url.split('&').next().unwrap_or(url)), false),
            },
            "vsis3" => self.follow(&format!("s3://{rest}"), false),
            "vsigzip" => self.follow(rest, is_relative),
            "vsizip" | "vsitar" => {
                let (archive, member) = split_at_member(rest);
                // GDAL lets the slash between two prefixes be single.
                let slash = if archive.starts_with("vsicurl") || archive.starts_with("vsis3") { "/" } else { "" };
                let archive = self.follow(&format!("{slash}{archive}"), is_relative)?;
                Ok(if member.is_empty() { archive } else { archive.with_member(member) })
            }
            _ => {
                let cause = format!("it names a file under /{system}/, which is not read");
                Err(Error::input(self.name(), cause, "give that file's path, or its https:// or s3:// address"))
            }
        }
    }
}

/// On any system, since the name may have been written on another.
pub(super) fn is_absolute(name: &str) -> bool {
    matches!(name.as_bytes(), [b'/' | b'\\', ..] | [b'A'..=b'Z' | b'a'..=b'z', b':', ..])
}

/// The path of `name` from the folder of `own`, with no dots left in it. `None` if it leads above the root.
fn beside(own: &str, name: &str) -> Option<String> {
    let mut parts: Vec<&str> = own.split('/').filter(|part| !matches!(*part, "" | ".")).collect();
    parts.pop();
    for part in name.split('/') {
        match part {
            "" | "." => {}
            ".." => _ = parts.pop()?,
            part => parts.push(part),
        }
    }
    Some(parts.join("/"))
}

/// `{ARCHIVE}/MEMBER`, or the same with no braces where the archive's extension tells its end.
fn split_at_member(name: &str) -> (&str, &str) {
    if let Some((archive, member)) = name.strip_prefix('{').and_then(|rest| rest.rsplit_once('}')) {
        return (archive, member);
    }
    let lower = name.to_ascii_lowercase();
    let end = ARCHIVES.iter().filter_map(|end| Some(lower.find(&format!("{end}/"))? + end.len())).min();
    name.split_at(end.unwrap_or(name.len()))
}

fn percent_decoded(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(piece[2..].bytes())),
            None => bytes.extend([b'%'].into_iter().chain(piece.bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn followed(from: &Link, name: &str) -> String {
        match from.follow(name, true) {
            Ok(link) => [link.file.to_string_lossy().into(), link.members.join(" > ")].join(" > "),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn gdals_names_become_urls_and_members() {
        let own = Link::of("maps/all.vrt".as_ref());
        for (name, expected) in [
            ("./t\\a.tif", "maps/t/a.tif > "),
            ("file:///data/a%20b.tif", "/data/a b.tif > "),
            ("/vsis3/bucket/a.tif", "s3://bucket/a.tif > "),
            ("/vsicurl/https://a.example/a.tif?url=1", "https://a.example/a.tif?url=1 > "),
            ("/vsicurl?list_dir=no&url=https%3A%2F%2Fa.example%2Fa.tif&x=1", "https://a.example/a.tif > "),
            ("/vsizip//data/a.ZIP/in/b.tif", "/data/a.ZIP > in/b.tif"),
            ("/vsitar/vsicurl/https://a.example/a.tar.gz/b.tif", "https://a.example/a.tar.gz > b.tif"),
            ("/vsizip/{/vsicurl/https://a.example/get?id=1}/b.tif", "https://a.example/get?id=1 > b.tif"),
            ("/vsigzip//data/a.tif.gz", "/data/a.tif.gz > "),
        ] {
            assert_eq!(followed(&own, name), expected);
        }
        assert!(followed(&own, "/vsiaz/a/b.tif").contains("/vsiaz/, which is not read"));
    }

    #[test]
    fn a_file_that_came_by_url_names_no_local_file() {
        let own = Link::of("https://me:pass@a.example/maps/all.vrt?key=1/2".as_ref());
        assert_eq!(followed(&own, "../t/a.tif"), "https://me:pass@a.example/t/a.tif?key=1/2 > ");
        assert_eq!(followed(&own, "a.tif?own"), "https://me:pass@a.example/maps/a.tif?own > ");
        for name in
            ["/a.tif", "C:\\a.tif", "\\\\host\\a.tif", "file:///a.tif", "/vsizip//a.zip/b.tif", "/vsicurl/file:///a"]
        {
            assert!(followed(&own, name).contains("came by URL"), "{name}");
        }
        assert!(own.follow("a.tif", false).is_err() && own.follow("../../a.tif", true).is_err());
    }

    #[test]
    fn no_name_leads_out_of_an_archive() {
        let own = Link::of("a.zip".as_ref()).with_member("maps/all.vrt");
        assert_eq!(followed(&own, "../t/a.tif"), "a.zip > t/a.tif");
        for name in ["../../a.tif", "..\\..\\a.tif", "/a.tif", "/vsizip//b.zip/a.tif"] {
            assert!(followed(&own, name).contains("outside its archive"), "{name}");
        }
    }
}
