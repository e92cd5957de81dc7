//! What each band is: a date for a time step, and `name=value` for a step of any other dimension.

use netcdf_reader::cf::time::{CfCalendar, CfTimeRef, decode_time_exact, parse_time_units};

use super::variable::Variable;
use crate::model::cells::Value;

const DAY: f64 = 86_400.0;

pub(super) struct Labels<'a> {
    /// Each with its dimension; none for a lone date that the variable lists among its coordinates.
    axes: Vec<(Option<usize>, Axis<'a>)>,
}

struct Axis<'a> {
    name: &'a str,
    coordinate: Option<&'a Variable<'a>>,
    numbers: Vec<f64>,
    texts: Vec<String>,
    clock: Option<Clock>,
}

impl<'a> Labels<'a> {
    pub fn new(variable: &'a Variable<'a>, variables: &'a [Variable<'a>], dims: &[usize]) -> Self {
        let along = |&dim: &usize| {
            (Some(dim), Axis::new(&variable.meta.dimensions[dim].name, variable.coordinate(dim, variables)))
        };
        let mut axes: Vec<_> = dims.iter().map(along).collect();
        if axes.iter().all(|(_, axis)| axis.clock.is_none()) {
            let scalars = variable.listed_coordinates(variables).into_iter().filter(|other| other.meta.ndim() == 0);
            let date = scalars.map(|other| Axis::new(&other.meta.name, Some(other))).find(|axis| axis.clock.is_some());
            axes.splice(..0, date.map(|axis| (None, axis)));
        }
        Self { axes }
    }

    /// The label of the band at these indexes, one for each dimension.
    pub fn at(&self, steps: &[u64]) -> Option<String> {
        let parts: Vec<_> =
            self.axes.iter().map(|(dim, axis)| axis.label(dim.map_or(0, |dim| steps[dim] as usize))).collect();
        (!parts.is_empty()).then(|| parts.join(", "))
    }
}

impl<'a> Axis<'a> {
    /// A coordinate that cannot be read costs its labels, and not the raster.
    fn new(name: &'a str, coordinate: Option<&'a Variable<'a>>) -> Self {
        let numbers = coordinate.and_then(|coordinate| coordinate.read_axis().ok()).unwrap_or_default();
        let words =
            coordinate.filter(|words| numbers.is_empty() && words.meta.num_elements().is_ok_and(|n| n < 1 << 16));
        let texts = words.and_then(|words| words.file.read_variable_as_strings(&words.name).ok()).unwrap_or_default();
        let clock =
            coordinate.and_then(|time| Clock::new(&time.text("units")?, &time.text("calendar").unwrap_or_default()));
        Self { name, coordinate, numbers, texts, clock }
    }

    fn label(&self, step: usize) -> String {
        let name = self.name;
        match (self.coordinate.zip(self.numbers.get(step)), self.texts.get(step)) {
            (Some((coordinate, &number)), _) => {
                self.clock.as_ref().and_then(|clock| clock.date(number)).unwrap_or_else(|| {
                    let units = coordinate.text("units").filter(|units| units != "1").unwrap_or_default();
                    format!("{name}={} {units}", Value::Float64(coordinate.tidy(number))).trim_end().into()
                })
            }
            (None, Some(text)) => format!("{name}={text}"),
            (None, None) => format!("{name} {}", step + 1),
        }
    }
}

/// Turns numbers in units such as `hours since 1900-1-1` into dates.
struct Clock {
    /// Counts seconds from the start of the epoch's day.
    reference: CfTimeRef,
    unit: Unit,
    /// The epoch's time of day, in UTC.
    start_seconds: f64,
}

enum Unit {
    Seconds(f64),
    Months(f64),
}

impl Clock {
    fn new(units: &str, calendar: &str) -> Option<Self> {
        let units = units.to_lowercase();
        let (unit, epoch) = units.split_once(" since ")?;
        let unit = match unit.trim().trim_end_matches('s') {
            "year" | "yr" => Unit::Months(12.0),
            "month" => Unit::Months(1.0),
            "week" => Unit::Seconds(7.0 * DAY),
            "day" | "d" => Unit::Seconds(DAY),
            "hour" | "hr" | "h" => Unit::Seconds(3600.0),
            "minute" | "min" => Unit::Seconds(60.0),
            "second" | "sec" | "" => Unit::Seconds(1.0),
            "millisecond" | "msec" | "m" => Unit::Seconds(1e-3),
            "microsecond" | "u" => Unit::Seconds(1e-6),
            "nanosecond" | "n" => Unit::Seconds(1e-9),
            _ => return None,
        };
        // The crate reads the date; times come in more spellings than it knows.
        let epoch = epoch.trim().trim_end_matches("utc").trim_end_matches("gmt").trim_end_matches(['z', ' ']);
        let (date, time) = epoch.split_once([' ', 't']).unwrap_or((epoch, ""));
        let first_days = "-1".repeat(2usize.saturating_sub(date.trim_start_matches('-').matches('-').count()));
        let reference =
            parse_time_units(&format!("seconds since {date}{first_days}"), CfCalendar::parse(calendar)).ok()?;
        let time = time.trim();
        let (time, zone) = time.split_at(time.find(['+', '-', ' ']).unwrap_or(time.len()));
        let east = if zone.contains('-') { -1.0 } else { 1.0 };
        let start_seconds = seconds(time)? - east * seconds(zone.trim_start_matches(['+', '-', ' ']))?;
        Some(Self { reference, unit, start_seconds })
    }

    fn date(&self, number: f64) -> Option<String> {
        // Fill values are no dates.
        let within = |count: f64, most: f64| Some(count).filter(|count| count.abs() < most);
        let date = match self.unit {
            Unit::Seconds(each) => {
                decode_time_exact(within(number * each + self.start_seconds, 1e13)?.round(), &self.reference).ok()?
            }
            Unit::Months(each) => {
                // The middle of a month still belongs to it.
                let epoch = self.reference.epoch;
                let months = within(number * each + 1e-3, 1e6)?.floor() as i64 + i64::from(epoch.month) - 1;
                return Some(format!(
                    "{:04}-{:02}",
                    i64::from(epoch.year) + months.div_euclid(12),
                    months.rem_euclid(12) + 1
                ));
            }
        };
        Some(date.to_string().trim_end_matches(" 00:00:00").replace(' ', "T"))
    }
}

/// The seconds in `6`, `06:30`, `0630` or `06:30:00.5`.
fn seconds(time: &str) -> Option<f64> {
    let parts: Vec<_> = match time.split_at_checked(2) {
        Some((hours, minutes)) if time.len() == 4 && !time.contains([':', '.']) => vec![hours, minutes],
        _ => time.split_terminator(':').collect(),
    };
    parts.iter().zip([3600.0, 60.0, 1.0]).map(|(part, unit)| Some(part.parse::<f64>().ok()? * unit)).sum()
}

#[cfg(test)]
mod tests {
    use super::Clock;

    #[test]
    fn dates_follow_the_calendar_and_the_spelling_of_the_epoch() {
        for (units, calendar, number, date) in [
            ("days since 2000-01-01", "standard", 59.0, "2000-02-29"),
            ("days since 2000-01-01", "noleap", 59.0, "2000-03-01"),
            ("days since 2001-01-01", "all_leap", 59.0, "2001-02-29"),
            ("days since 2001-01-01", "360_day", 59.0, "2001-02-30"),
            ("days since 1900-01-01", "julian", 59.0, "1900-02-29"),
            ("days since 1582-10-04", "gregorian", 1.0, "1582-10-15"),
            ("days since 1582-10-04", "proleptic_gregorian", 1.0, "1582-10-05"),
            ("hours since 1-1-1 00:00:0.0", "", 17_067_072.0, "1948-01-01"),
            ("Hours since 2020-01-01T06Z", "", -7.5, "2019-12-31T22:30:00"),
            ("seconds since 1992-10-8 15:15:42.5 -6:00", "", 0.5, "1992-10-08T21:15:43"),
            ("minutes since 2020-01-01 00:00:00+0530", "", 330.0, "2020-01-01"),
            ("nanoseconds since 1970-01-01 00:00:00 UTC", "", 86_400e9, "1970-01-02"),
            ("months since 1960-01-01", "360_day", 13.5, "1961-02"),
            ("years since 1850", "", 100.0, "1950-01"),
        ] {
            assert_eq!(Clock::new(units, calendar).unwrap().date(number).as_deref(), Some(date), "{units}");
        }
        assert_eq!(Clock::new("days since 2000-01-01", "").unwrap().date(9.9e36), None);
        assert!(Clock::new("hours", "").is_none());
    }
}
