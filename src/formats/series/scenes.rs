//! Dated files that each have several bands, such as a satellite's scenes. They make a series for each band.

use std::path::PathBuf;

use super::files::{Files, Found};
use super::part::Part;
use super::{NamedSeries, Opened, Opening};
use crate::formats::raster::RasterChoice;
use crate::model::axes::{Axes, Coordinate};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};

impl Opening<'_> {
    /// `parts` has each of the files, with all its bands.
    pub(super) fn open_scenes(&self, paths: &[PathBuf], parts: &[Part], stem: &str) -> Result<Opened> {
        let first = &parts[0];
        if let Some(other) = parts.iter().find(|part| part.bands != first.bands) {
            let cause = format!("it has {} bands, and {} has {}", other.bands, first.path.display(), first.bands);
            return Err(Error::advising(
                &other.path,
                cause,
                message!["leave it out, or choose one with ", Setting::Band],
            ));
        }
        let names = self.shared_names(parts);
        // The later bands have the same dates, and so the same warnings.
        let quiet = self.monitor.without_warnings();
        let mut all = Vec::new();
        for band in 0..first.bands as usize {
            let band_name = names.map(|names| names[band].clone());
            let place = band_name.clone().map_or(Coordinate::Number((band + 1) as f64), Coordinate::Name);
            let opening = Opening {
                choice: RasterChoice {
                    band: band_name.is_none().then_some(band + 1),
                    band_name,
                    ..self.choice.clone()
                },
                dates: self.dates.clone(),
                monitor: if band == 0 { self.monitor } else { &quiet },
                ..*self
            };
            let Found::Series(_, source) = (Files { paths, opening: &opening, are_listed: false }).find()? else {
                let cause = "the files have several bands each, and are neither tiles nor dates";
                return Err(Error::advising(&first.path, cause, super::names::say_where()));
            };
            all.push(NamedSeries::new(None, stem.into(), source.placed(Axes::of_band(place))));
        }
        Ok(Opened::Scenes(all))
    }

    /// The names of the bands, if they tell them apart and every file has them, in any order.
    fn shared_names<'p>(&self, parts: &'p [Part]) -> Option<&'p [String]> {
        let sorted = |part: &'p Part| {
            let mut names = Vec::from_iter(part.labels.iter().filter(|name| !name.is_empty()));
            names.sort_unstable();
            names.dedup();
            names
        };
        let (first, names) = (&parts[0], sorted(&parts[0]));
        let other = parts.iter().find(|part| sorted(part) != names);
        if let Some(other) = other {
            self.monitor.warn(format!(
                "{}: its bands have other names than those of {}, so bands go together by their numbers",
                other.path.display(),
                first.path.display()
            ));
        }
        (other.is_none() && names.len() as u64 == first.bands).then_some(&first.labels)
    }
}
