//! The files in a zip or a tar: which of them is the raster, and its copy with its sidecars.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::unpack::{RASTERS, Unpacked, has_extension};
use super::{RasterChoice, head_of, raw, sidecar, unread, variables_of};
use crate::formats::archive::Archive;
use crate::formats::vector::is_vector;
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::Monitor;
use crate::support::locked;
use crate::support::transient::TransientFolder;

/// The extensions of files that name their own variables. Any other file is one variable, which its name ends in.
const WITH_VARIABLES: [&str; 9] = ["nc", "nc4", "cdf", "h5", "he5", "grib", "grib2", "grb", "grb2"];

/// The last archive that was opened, so that thousands of members do not each read its list again.
#[derive(Clone, Default)]
pub(crate) struct LastArchive(Arc<Mutex<Option<Shared>>>);

/// By the path of its file.
type Shared = (PathBuf, Arc<Mutex<Members>>);

pub(super) struct Members {
    archive: Archive,
    /// Each one's index in the archive, and its name.
    all: Vec<(usize, String)>,
    /// Those that the members have, with the member of each, once they have been looked for.
    variables: Option<Vec<(usize, String)>>,
    /// The archive's own file, which may be a copy.
    file: Unpacked,
}

impl LastArchive {
    pub(super) fn with<T>(
        &self,
        file: &Unpacked,
        monitor: &Monitor,
        work: impl FnOnce(&mut Members) -> Result<T>,
    ) -> Result<T> {
        let open = || {
            let mut last = locked(&self.0);
            if let Some((_, members)) = last.as_ref().filter(|(path, _)| *path == file.path) {
                return Ok(members.clone());
            }
            let archive = Archive::open_any(&file.path, monitor)?;
            let members = Members { all: archive.members(), archive, variables: None, file: file.clone() };
            Ok(last.insert((file.path.clone(), Arc::new(members.into()))).1.clone())
        };
        open().and_then(|members| work(&mut locked(&members))).map_err(|error| file.naming(error))
    }
}

impl fmt::Debug for LastArchive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("LastArchive")
    }
}

impl Members {
    fn name(&self, member: usize) -> &str {
        &self.all[member].1
    }

    fn those(&self, is_wanted: impl Fn(&Path) -> bool) -> Vec<usize> {
        (0..self.all.len()).filter(|&member| is_wanted(self.name(member).as_ref())).collect()
    }

    /// With no slash or dot in front.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(|(_, name)| plain(name))
    }

    pub fn unpack_named(&mut self, name: &str, monitor: &Monitor) -> Result<Unpacked> {
        let Some(member) = self.names().position(|own| own == plain(name)) else {
            let remedy = format!("name one of {}", listed(self.names()));
            return Err(Error::input(&self.file.name, format!("it holds no file named {name:?}"), remedy));
        };
        self.unpack(member, monitor)
    }

    /// The members that may be its raster.
    fn rasters(&self) -> Vec<usize> {
        let mut unread_rasters = self.those(|name| unread::is_known(name) && !sidecar::is_sidecar(name));
        // Any of them shows the format.
        unread_rasters.truncate(1);
        let names = HashSet::<_>::from_iter(self.all.iter().map(|(_, name)| name.to_lowercase()));
        let has_header = |name: &Path| {
            let headers = [name.with_extension("hdr"), name.with_added_extension("hdr")];
            headers.iter().any(|header| names.contains(&header.to_string_lossy().to_lowercase()))
        };
        let raw_grids = self.those(|name| raw::may_be_data(name) && has_header(name));
        let lone_file = self.those(|_| self.all.len() == 1);
        let [usual, packed, rare] = RASTERS.map(|group| self.those(|name| has_extension(name, group)));
        let groups = [usual, raw_grids, packed, unread_rasters, rare, lone_file];
        groups.into_iter().find(|found| !found.is_empty()).unwrap_or_default()
    }

    /// Its only raster, or the one that has the chosen variable, or else the VRT that joins them.
    pub fn unpack_raster(&mut self, choice: &RasterChoice, monitor: &Monitor) -> Result<Unpacked> {
        let own_name = self.file.name.clone();
        if !self.those(|name| name.ends_with(".zarray") || name.ends_with("zarr.json")).is_empty() {
            let cause = "it holds a Zarr, which is read from a folder or from a file named .zip that holds it directly";
            return Err(Error::input(&own_name, cause, "unpack it, and name the Zarr's folder"));
        }
        let rasters = self.rasters();
        match (&rasters[..], &choice.variable, &self.those(|name| has_extension(name, &["vrt"]))[..]) {
            ([], ..) => {
                let features = self.those(|name| name.ends_with("xl/workbook.xml") || is_vector(name, &[]));
                Err(unread::archive_without_raster(&own_name, !features.is_empty()))
            }
            (&[only], ..) | (_, None, &[only]) => self.unpack(only, monitor),
            (_, None, _) => Err(self.several(&rasters, "rasters")),
            (_, Some(variable), _) => match self.having(variable, choice, monitor)?[..] {
                [only] => Ok(Unpacked { variable: Some(variable.clone()), ..self.unpack(only, monitor)? }),
                [] => Err(self.several(&rasters, &format!("rasters and no variable {variable:?}"))),
                ref several => Err(self.several(several, &format!("files with the variable {variable:?}"))),
            },
        }
    }

    fn several(&self, members: &[usize], what: &str) -> Error {
        let own_name = &self.file.name;
        let first = Path::new(plain(self.name(members[0])));
        let pattern = own_name.join("**/*").with_extension(first.extension().unwrap_or_default());
        let cause = format!("it holds {} {what}, {}", members.len(), listed(members.iter().map(|&at| self.name(at))));
        let by_path = format!(
            "name one, as in '{}', or take them together with '{}', or choose one with ",
            own_name.join(first).display(),
            pattern.display()
        );
        let stem = first.file_stem().unwrap_or_default().to_string_lossy();
        let by_variable = match has_extension(first, &WITH_VARIABLES) {
            true => Remedy::Set(Setting::Variable),
            false => Remedy::SetTo(Setting::Variable, stem.rsplit(['_', '.']).next().unwrap_or_default().into()),
        };
        Error::advising(own_name, cause, message![by_path, by_variable])
    }

    /// The variables of its files, each with its member. `None` unless it holds several rasters.
    pub fn variables(&mut self, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<&[(usize, String)]>> {
        let rasters = self.rasters();
        if self.variables.is_none() && rasters.len() > 1 {
            let mut found = Vec::new();
            for member in rasters {
                if has_extension(self.name(member).as_ref(), &WITH_VARIABLES) {
                    let file = self.unpack(member, monitor)?;
                    found.extend(variables_of(&file, choice, monitor)?.into_iter().map(|name| (member, name)));
                }
            }
            self.variables = Some(found);
        }
        Ok(self.variables.as_deref())
    }

    /// Those of several rasters that have a variable, or else whose names end in it, as `..._SR_B4.TIF` does in `B4`.
    pub fn having(&mut self, variable: &str, choice: &RasterChoice, monitor: &Monitor) -> Result<Vec<usize>> {
        let Some(variables) = self.variables(choice, monitor)? else { return Ok(Vec::new()) };
        let without_levels = variable.split('[').next().unwrap_or(variable);
        let is_it = |name: &str| name == without_levels || name.rsplit('/').next() == Some(without_levels);
        let mut members = Vec::from_iter(variables.iter().filter(|(_, name)| is_it(name)).map(|(member, _)| *member));
        members.dedup();
        let ends_in_it = |&member: &usize| {
            let name = Path::new(self.name(member));
            let stem = super::file_stem(name).to_lowercase();
            let start = stem.strip_suffix(&variable.to_lowercase()).filter(|_| !has_extension(name, &WITH_VARIABLES));
            start.is_some_and(|start| !start.ends_with(char::is_alphanumeric))
        };
        Ok(if members.is_empty() { self.rasters().into_iter().filter(ends_in_it).collect() } else { members })
    }

    /// Unpacks a member and its sidecars. No name in it can lead out of the folder, as only its last part counts.
    fn unpack(&mut self, member: usize, monitor: &Monitor) -> Result<Unpacked> {
        // Each copy is deleted after its use, so they do not add up.
        self.archive.renew_allowance();
        let folder = TransientFolder::new()?;
        let copy_of = |name: &str| folder.path_for(&name.replace(char::is_control, "_"));
        let (index, name) = &self.all[member];
        let path = copy_of(name);
        self.archive.extract(*index, &path, monitor)?;
        let stem = name.rsplit_once('.').filter(|(_, end)| !end.contains('/')).map_or(name.as_str(), |(stem, _)| stem);
        let own_stem = Path::new(stem).file_name().unwrap_or_default().to_string_lossy();
        for (index, other) in &self.all {
            let Some((other_stem, ending)) = other.split_at_checked(stem.len()) else { continue };
            let is_alike = ending.starts_with('.') && !ending.contains('/') && other_stem.eq_ignore_ascii_case(stem);
            if is_alike && other != name && sidecar::is_read(Path::new(other)) {
                self.archive.extract(*index, &copy_of(&format!("{own_stem}{ending}")), monitor)?;
            }
        }
        let link = self.file.link.clone().with_member(plain(name));
        Ok(Unpacked {
            head: head_of(&path)?,
            path,
            name: link.name(),
            link,
            variable: None,
            folder: Some(folder.into()),
        })
    }
}

fn plain(name: &str) -> &str {
    name.trim_start_matches("./").trim_start_matches('/')
}

fn listed<'a>(mut names: impl Iterator<Item = &'a str>) -> String {
    let first: Vec<_> = names.by_ref().take(5).map(|name| format!("{name:?}")).collect();
    first.join(", ") + if names.next().is_some() { " and more" } else { "" }
}
