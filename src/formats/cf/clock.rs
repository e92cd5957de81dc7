//! Turns numbers in units such as `hours since 1900-1-1` into times.

use super::variable::Variable;
use crate::model::time::{Calendar, DAY_SECONDS, FARTHEST_SECONDS, Time};

const DAY: f64 = DAY_SECONDS as f64;

pub(super) struct Clock {
    calendar: Calendar,
    count: Count,
    /// The numbers have only the digits of an `f32`.
    is_float32: bool,
}

/// What the numbers count.
enum Count {
    /// Spans of this many seconds, from `fraction` of a second after the epoch.
    Seconds { each: f64, epoch: Time, fraction: f64 },
    /// Spans of this many months.
    Months { each: f64, epoch: Time },
    /// They are dates, such as 20200601.5.
    Digits,
    /// They are years.
    Years,
}

impl Clock {
    pub fn of(coordinate: Variable) -> Option<Self> {
        let units = coordinate.word("units");
        let is_years = |word: &str| matches!(word, "year" | "years");
        let is_year_axis = is_years(&units) || (units.is_empty() && is_years(&coordinate.short_name().to_lowercase()));
        let clock = Self::new(if is_year_axis { "year" } else { &units }, &coordinate.word("calendar"))?;
        Some(Self { is_float32: coordinate.is_float32(), ..clock })
    }

    fn new(units: &str, calendar: &str) -> Option<Self> {
        let calendar = Calendar::from_name(if matches!(calendar, "utc" | "tai") { "" } else { calendar })?;
        let count = match units {
            "year" => Count::Years,
            "day as %y%m%d.%f" => Count::Digits,
            _ => Count::since(units, calendar)?,
        };
        Some(Self { calendar, count, is_float32: false })
    }

    /// `None` for a fill value.
    pub fn time(&self, number: f64) -> Option<Time> {
        let within = |count: f64, most: f64| Some(count).filter(|count| count.abs() < most);
        let after = |start: Time, seconds: f64| {
            Time::from_seconds(
                self.calendar,
                start.seconds() + within(seconds, FARTHEST_SECONDS as f64)?.round() as i64,
            )
        };
        match self.count {
            Count::Seconds { each, epoch, fraction } => after(epoch, self.tidy(number, each) + fraction),
            Count::Months { each, epoch } => {
                let count = within(number * each, 1e8)?;
                let whole = (count + 1e-3).floor();
                let (year, month, day) = epoch.date();
                let months = year * 12 + i64::from(month) - 1 + whole as i64;
                let start_of = |months: i64| {
                    Time::new(self.calendar, months.div_euclid(12), months.rem_euclid(12) as u8 + 1, 1, 0)
                };
                let start = start_of(months)?;
                let month_days = ((start_of(months + 1)?.seconds() - start.seconds()) / DAY_SECONDS) as f64;
                // A month's length is not fixed, so a part of one tells no more than the day.
                let days = f64::from(day - 1) + ((count - whole).max(0.0) * month_days).floor();
                after(start, days.min(month_days - 1.0) * DAY + f64::from(epoch.second_of_day()))
            }
            Count::Digits => {
                let digits = within(number, 1e11)?.floor() as i64;
                let day =
                    Time::new(self.calendar, digits / 10_000, (digits / 100 % 100) as u8, (digits % 100) as u8, 0)?;
                after(day, number.fract() * DAY)
            }
            Count::Years if number.fract() == 0.0 && (1000.0..3000.0).contains(&number) => {
                Time::new(self.calendar, number as i64, 1, 1, 0)
            }
            Count::Years => None,
        }
    }

    /// A time as a band's label has it: months and years are not given a day.
    pub fn label(&self, number: f64) -> Option<String> {
        let time = self.time(number)?;
        let (year, month, _) = time.date();
        match self.count {
            Count::Years => None,
            Count::Months { .. } => Some(format!("{year:04}-{month:02}")),
            _ => Some(time.to_string()),
        }
    }

    /// The seconds in a number: for an `f32`, the roundest that it could stand for.
    fn tidy(&self, number: f64, each: f64) -> f64 {
        let seconds = number * each;
        let rounded = [3600.0, 900.0, 60.0].map(|round| (seconds / round).round() * round);
        let stands_for = |&round: &f64| self.is_float32 && (round / each) as f32 == number as f32;
        rounded.into_iter().find(stands_for).unwrap_or(seconds)
    }
}

impl Count {
    fn since(units: &str, calendar: Calendar) -> Option<Self> {
        let (unit, epoch) = [" since ", " after ", " from "].into_iter().find_map(|word| units.split_once(word))?;
        let (epoch, fraction) = parse_epoch(epoch, calendar)?;
        let each = match unit.trim().trim_end_matches('s') {
            "year" | "yr" | "calendar year" | "common_year" => return Some(Self::Months { each: 12.0, epoch }),
            "month" | "calendar month" => return Some(Self::Months { each: 1.0, epoch }),
            "week" => 7.0 * DAY,
            "day" | "d" => DAY,
            "hour" | "hr" | "h" => 3600.0,
            "minute" | "min" => 60.0,
            "second" | "sec" | "" => 1.0,
            "millisecond" | "msec" | "m" => 1e-3,
            "microsecond" | "u" => 1e-6,
            "nanosecond" | "n" => 1e-9,
            _ => return None,
        };
        Some(Self::Seconds { each, epoch, fraction })
    }
}

/// The epoch in UTC, and the fraction of a second after it. Files spell it more loosely than users spell dates.
fn parse_epoch(text: &str, calendar: Calendar) -> Option<(Time, f64)> {
    let text = text.trim().trim_end_matches("utc").trim_end_matches("gmt").trim_end_matches(['z', ' ']);
    let (date, clock) = text.split_once([' ', 't', '_']).unwrap_or((text, ""));
    let sign = if date.starts_with('-') { -1 } else { 1 };
    let date = date.trim_start_matches('-');
    let mut fields: Vec<&str> = date.split(['-', '/']).collect();
    if fields.len() == 1 && date.len() == 8 && date.is_ascii() {
        fields = vec![&date[..4], &date[4..6], &date[6..]];
    }
    let field = |index: usize| fields.get(index).map_or(Some(1), |field| field.parse().ok());
    let day = Time::new(calendar, sign * fields[0].parse::<i64>().ok()?, field(1)?, field(2)?, 0)?;

    let clock = clock.trim();
    let (clock, zone) = clock.split_at(clock.find(['+', '-', ' ']).unwrap_or(clock.len()));
    let east = if zone.contains('-') { -1.0 } else { 1.0 };
    let seconds = seconds(clock)? - east * seconds(zone.trim_start_matches(['+', '-', ' ']))?;
    let whole = Some(seconds.floor()).filter(|whole| whole.abs() < 2.0 * DAY)?;
    Some((Time::from_seconds(calendar, day.seconds() + whole as i64)?, seconds - whole))
}

/// The seconds in `6`, `06:30`, `0630` or `06:30:00.5`.
fn seconds(clock: &str) -> Option<f64> {
    let parts: Vec<_> = match clock.split_at_checked(2) {
        Some((hours, minutes)) if clock.len() == 4 && !clock.contains([':', '.']) => vec![hours, minutes],
        _ => clock.split_terminator(':').collect(),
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
            ("hours since 2020-01-01t06z", "", -7.5, "2019-12-31T22:30:00"),
            ("seconds since 1992-10-8 15:15:42.5 -6:00", "", 0.5, "1992-10-08T21:15:43"),
            ("minutes since 2020-01-01 00:00:00+0530", "", 330.0, "2020-01-01"),
            ("nanoseconds since 1970-01-01 00:00:00 utc", "", 86_400e9, "1970-01-02"),
            ("months since 1960-01-01", "360_day", 13.5, "1961-02-16"),
            ("months since 2000-01-31", "", 1.0, "2000-02-29"),
            ("years since 1850", "", 100.0, "1950-01-01"),
            ("day as %y%m%d.%f", "", 20_200_601.25, "2020-06-01T06:00:00"),
            ("year", "", 2015.0, "2015-01-01"),
        ] {
            assert_eq!(Clock::new(units, calendar).unwrap().time(number).unwrap().to_string(), date, "{units}");
        }
        assert_eq!(Clock::new("days since 2000-01-01", "").unwrap().time(9.9e36), None);
        assert!(Clock::new("hours", "").is_none());
        assert!(Clock::new("days since 2000-01-01", "martian").is_none());
    }

    #[test]
    fn float32_days_stand_for_whole_hours() {
        let clock = Clock { is_float32: true, ..Clock::new("days since 1900-01-01", "").unwrap() };
        let stored = f64::from((43_829.0 + 7.0 / 24.0) as f32);
        assert_eq!(clock.time(stored).unwrap().to_string(), "2020-01-01T07:00:00");
    }
}
