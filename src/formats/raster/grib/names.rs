//! The variables that have the names and units that cfgrib gives them.
//!
//! `names.txt` has a line for each, and the first line that fits a field names it. Its columns are:
//!
//! | column | meaning |
//! |---|---|
//! | GRIB 2 | The discipline, category and number. A centre's own number is followed by `@` and the centre. |
//! | surface | The kind of level that the field must be on, and after `=` the level. |
//! | statistic | What the field must be over time. `total` and `any` take every field, and a blank takes all but accumulations, which have other units. |
//! | ECMWF | The table and number in ECMWF's GRIB 1, which are enough by themselves. |
//! | WMO | The number in GRIB 1's common tables. |
//! | NOAA | What NOAA's `.idx` files call it. |

use std::sync::LazyLock;

use super::field::{ECMWF, Level, NCEP, Statistic};

/// The numbers by which a message names its variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Parameter {
    /// A table and a number in it.
    Edition1([u8; 2]),
    /// A discipline, a category and a number.
    Edition2([u8; 3]),
}

#[derive(Debug)]
pub(super) struct Known {
    pub name: &'static str,
    pub units: &'static str,
    pub long_name: &'static str,
    numbers: Option<[u8; 3]>,
    centre: Option<u16>,
    surface: Option<u16>,
    height: Option<f64>,
    statistic: &'static str,
    at_ecmwf: Option<[u8; 2]>,
    at_wmo: Option<u8>,
    at_noaa: &'static str,
}

static KNOWN: LazyLock<Vec<Known>> =
    LazyLock::new(|| include_str!("names.txt").lines().skip(1).filter_map(Known::parse).collect());

/// In GRIB 2, this discipline holds ECMWF's tables of GRIB 1.
const ECMWF_DISCIPLINE: u8 = 192;
/// The Weather Service's gateway and the laboratory behind HRRR use NCEP's numbers.
const NOAA_CENTRES: [u16; 3] = [NCEP, 8, 59];
const LAST_WMO_TABLE: u8 = 3;

impl Parameter {
    pub fn known(self, centre: u16, level: Level, statistic: Statistic) -> Option<&'static Known> {
        let centre = if NOAA_CENTRES.contains(&centre) { NCEP } else { centre };
        KNOWN.iter().find(|known| match self {
            Self::Edition1([..=LAST_WMO_TABLE, number]) => known.at_wmo == Some(number) && known.fits(level, statistic),
            Self::Edition1([table, number]) | Self::Edition2([ECMWF_DISCIPLINE, table, number]) => {
                centre == ECMWF && known.at_ecmwf == Some([table, number])
            }
            Self::Edition2(numbers) => {
                known.numbers == Some(numbers)
                    && known.centre.is_none_or(|own| own == centre)
                    && known.fits(level, statistic)
            }
        })
    }

    /// A name that `--calc` takes without quotes.
    pub fn by_numbers(self) -> String {
        match self {
            Self::Edition1([table, number]) => format!("var{table}_{number}"),
            Self::Edition2([discipline, category, number]) => format!("var{discipline}_{category}_{number}"),
        }
    }
}

impl Known {
    fn parse(line: &'static str) -> Option<Self> {
        fn dotted<const COUNT: usize>(text: &str) -> Option<[u8; COUNT]> {
            text.split('.').map(|number| number.parse::<u8>().ok()).collect::<Option<Vec<_>>>()?.try_into().ok()
        }
        let columns: [&str; 9] = Vec::from_iter(line.split('|').map(str::trim)).try_into().ok()?;
        let [name, units, numbers, surface, statistic, at_ecmwf, at_wmo, at_noaa, long_name] = columns;
        let (numbers, centre) = numbers.split_once('@').unwrap_or((numbers, ""));
        let (surface, height) = surface.split_once('=').unwrap_or((surface, ""));
        Some(Self {
            name,
            units,
            long_name,
            numbers: dotted(numbers),
            centre: centre.parse().ok(),
            surface: surface.parse().ok(),
            height: height.parse().ok(),
            statistic,
            at_ecmwf: dotted(at_ecmwf),
            at_wmo: at_wmo.parse().ok(),
            at_noaa,
        })
    }

    fn fits(&self, level: Level, statistic: Statistic) -> bool {
        let is_on_surface = match self.height {
            Some(_) => self.level() == Some(level),
            None => self.surface.is_none_or(|surface| surface == level.surface),
        };
        is_on_surface
            && match self.statistic {
                "total" | "any" => true,
                "" => statistic != Statistic::Accumulation,
                name => name == statistic.name(),
            }
    }

    /// The level that its name stands for, as 2 m does in `t2m`.
    pub fn level(&self) -> Option<Level> {
        Some(Level::at(self.surface?, self.height.unwrap_or(0.0)))
    }

    /// Whether it is an amount that adds up over time.
    pub fn is_total(&self) -> bool {
        matches!(self.statistic, "total" | "accum")
    }
}

/// Texts of which one is in each line about this variable, in NOAA's and ECMWF's lists of a file's messages.
pub(super) fn marks_in_index(name: &str) -> Vec<String> {
    let mut marks = Vec::new();
    for known in KNOWN.iter().filter(|known| known.name == name) {
        let level = known.height.map_or(String::new(), |metres| format!("{metres} m above ground:"));
        marks.extend((!known.at_noaa.is_empty()).then(|| format!(":{}:{level}", known.at_noaa)));
        // ECMWF puts the height first: `t2m` is `2t`, and `u10` is `10u`.
        let (letters, height) = name.split_at(name.find(|letter: char| letter.is_ascii_digit()).unwrap_or(0));
        marks.push(format!("\"{}{letters}\"", if letters.is_empty() { name } else { height.trim_end_matches('m') }));
    }
    marks
}

#[cfg(test)]
#[test]
fn every_line_of_the_table_is_read() {
    assert_eq!(KNOWN.len(), include_str!("names.txt").lines().count() - 1);
    assert!(KNOWN.iter().all(|known| known.numbers.is_some() || known.at_ecmwf.is_some()));
    assert_eq!(marks_in_index("t2m"), [":TMP:2 m above ground:", "\"2t\""]);
}
