//! Turns numbers in units such as `hours since 1900-1-1` into times.

use super::variable::Variable;
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, DAY_SECONDS, FARTHEST_SECONDS, Period, Time};

const DAY: f64 = DAY_SECONDS as f64;

#[derive(Clone, Copy)]
pub(super) struct Clock {
    calendar: Calendar,
    count: Count,
    /// The numbers have only the digits of an `f32`.
    is_float32: bool,
}

/// What the numbers count.
#[derive(Clone, Copy)]
enum Count {
    /// Spans of this many seconds.
    Seconds { each: f64, epoch: Epoch },
    /// Spans of this many months.
    Months { each: f64, epoch: Epoch },
    /// They are dates, such as 20200601.5.
    Digits,
    /// They are years.
    Years,
}

/// What the numbers count from.
#[derive(Clone, Copy)]
struct Epoch {
    /// As it is written, without its zone.
    local: Time,
    /// The part of a second after that.
    fraction: f64,
    zone_seconds: i64,
}

impl Clock {
    /// An error says why the coordinate gives no times.
    pub fn of(coordinate: Variable) -> Result<Self, String> {
        let units = coordinate.text("units").unwrap_or_default();
        let is_years = |word: &str| matches!(&*word.to_lowercase(), "year" | "years");
        let is_year_axis = is_years(units) || (units.is_empty() && is_years(coordinate.short_name()));
        let clock = Self::new(if is_year_axis { "year" } else { units }, calendar_of(coordinate)?)?;
        Ok(Self { is_float32: coordinate.is_float32(), ..clock })
    }

    /// That of its coordinate's bounds, to which some writers give units of their own.
    pub fn of_bounds(self, bounds: Variable) -> Self {
        let own = bounds.text("units").and_then(|units| Self::new(units, self.calendar).ok());
        Self { is_float32: bounds.is_float32(), ..own.unwrap_or(self) }
    }

    fn new(units: &str, calendar: Calendar) -> Result<Self, String> {
        let count = match &*units.to_lowercase().split_whitespace().collect::<Vec<_>>().join(" ") {
            "" => return Err("it has no units".into()),
            "year" => Count::Years,
            "day as %y%m%d.%f" => Count::Digits,
            words => Count::since(words, calendar).map_err(|lack| format!("its units {units:?} {lack}"))?,
        };
        Ok(Self { calendar, count, is_float32: false })
    }

    /// How far the zone of its units is ahead of UTC.
    pub fn zone_seconds(&self) -> i64 {
        match self.count {
            Count::Seconds { epoch, .. } | Count::Months { epoch, .. } => epoch.zone_seconds,
            Count::Digits | Count::Years => 0,
        }
    }

    /// An instant, but a year lasts that year. `None` for a fill value.
    pub fn step(&self, number: f64) -> Option<StepTime> {
        let within = |count: f64, most: f64| Some(count).filter(|count| count.abs() < most);
        let (start, seconds) = match self.count {
            Count::Seconds { each, epoch } => (epoch.local, self.tidy(number, each) + epoch.fraction),
            Count::Months { each, epoch } if self.calendar == Calendar::Day360 => {
                (epoch.local, self.tidy(number, each * 30.0 * DAY) + epoch.fraction)
            }
            Count::Months { each, epoch } => {
                let count = within(number * each, 1e8)?;
                let whole = (count + 1e-3).floor();
                let start = epoch.local.month_start(whole as i64)?;
                let month_days = ((start.month_start(1)?.seconds() - start.seconds()) / DAY_SECONDS) as f64;
                let to_same_day = f64::from(epoch.local.date().2).min(month_days) - 1.0;
                // These months differ in length, so a part of one tells no more than the day.
                let days = to_same_day + ((count - whole).max(0.0) * month_days).floor();
                (start, days * DAY + f64::from(epoch.local.second_of_day()))
            }
            Count::Digits => {
                let digits = within(number, 1e11)?.floor() as i64;
                let day =
                    Time::new(self.calendar, digits / 10_000, (digits / 100 % 100) as u8, (digits % 100) as u8, 0)?;
                (day, number.fract() * DAY)
            }
            Count::Years if number.fract() == 0.0 && (1000.0..3000.0).contains(&number) => {
                return Period::of_fields(&[number as i64], 0)?.step(self.calendar);
            }
            Count::Years => return None,
        };
        let seconds = within(seconds, FARTHEST_SECONDS as f64)?.round() as i64 - self.zone_seconds();
        Time::from_seconds(self.calendar, start.seconds() + seconds).map(StepTime::instant)
    }

    /// A time as a band's label has it: months and years are not given a day.
    pub fn label(&self, time: Time) -> Option<String> {
        match self.count {
            Count::Years => None,
            Count::Months { .. } => {
                let (year, month, _) = time.plus(self.zone_seconds()).date();
                Some(format!("{year:04}-{month:02}"))
            }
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

fn calendar_of(coordinate: Variable) -> Result<Calendar, String> {
    let attributes = &coordinate.own.attributes;
    let text =
        |name: &str| attributes.text(name).map(String::from).or(attributes.number(name).map(|it| it.to_string()));
    let name = text("calendar").or_else(|| text("calendar_type")).unwrap_or_default();
    // Leap seconds are too few to matter to a raster.
    let is_atomic = matches!(&*name.to_lowercase(), "utc" | "tai");
    let calendar = Calendar::from_name(if is_atomic { "" } else { &name });
    let month_days = |calendar: Calendar, month: u8| {
        let start = Time::new(calendar, 2001, month, 1, 0)?;
        Some((start.month_start(1)?.seconds() - start.seconds()) as f64 / DAY)
    };
    let named_lengths =
        calendar.filter(|_| !name.is_empty()).and_then(|it| (1..=12).map(|month| month_days(it, month)).collect());
    if attributes.has("month_lengths") && Some(attributes.numbers("month_lengths")) != named_lengths {
        return Err("its month_lengths make a calendar of its own".into());
    }
    calendar.ok_or_else(|| format!("its calendar {name:?} is none of {}", Calendar::ALL.map(Calendar::name).join(", ")))
}

impl Count {
    /// An error says what the units lack.
    fn since(units: &str, calendar: Calendar) -> Result<Self, &'static str> {
        let parts = [" since ", " after ", " from "].into_iter().find_map(|word| units.split_once(word));
        let (unit, epoch) = parts.ok_or("are not like \"days since 2000-01-01\"")?;
        let epoch = Epoch::parse(epoch, calendar).ok_or("do not end in a date of its calendar, such as 2000-01-01")?;
        let (factor, unit) = unit.split_at(unit.find(|it: char| !it.is_ascii_digit() && it != '.').unwrap_or(0));
        let factor = if factor.is_empty() { Some(1.0) } else { factor.parse().ok().filter(|&it: &f64| it > 0.0) };
        let unknown = "count in nothing from nanoseconds to years";
        let factor = factor.ok_or(unknown)?;
        let seconds = match unit.trim().trim_end_matches('s') {
            "common_year" if calendar == Calendar::NoLeap => 365.0 * DAY,
            "year" | "yr" | "calendar year" | "common_year" => return Ok(Self::Months { each: 12.0 * factor, epoch }),
            "month" | "mon" | "calendar month" => return Ok(Self::Months { each: factor, epoch }),
            "week" => 7.0 * DAY,
            "day" | "d" => DAY,
            "hour" | "hr" | "h" => 3600.0,
            "minute" | "min" => 60.0,
            "second" | "sec" | "" => 1.0,
            "millisecond" | "millisec" | "msec" | "m" => 1e-3,
            "microsecond" | "microsec" | "usec" | "u" => 1e-6,
            "nanosecond" | "nanosec" | "nsec" | "n" => 1e-9,
            _ => return Err(unknown),
        };
        Ok(Self::Seconds { each: factor * seconds, epoch })
    }
}

impl Epoch {
    /// Files spell it more loosely than users spell dates.
    fn parse(text: &str, calendar: Calendar) -> Option<Self> {
        let text = text.replace("utc", " ").replace("gmt", " ");
        let text = text.trim().trim_end_matches(['z', ' ']);
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (date, clock) = unsigned.split_at(unsigned.find([' ', 't', '_', '+']).unwrap_or(unsigned.len()));
        let mut fields: Vec<&str> = date.split(['-', '/']).collect();
        if fields.len() == 1 && date.len() == 8 && date.is_ascii() {
            fields = vec![&date[..4], &date[4..6], &date[6..]];
        }
        let year: i64 = fields[0].parse().ok().filter(|_| fields.len() <= 3)?;
        // In these two calendars a file's year -1 is the one before 1, which ISO 8601 calls 0.
        let lacks_year_zero = matches!(calendar, Calendar::Standard | Calendar::Julian);
        let year = if text.starts_with('-') && year > 0 { i64::from(lacks_year_zero) - year } else { year };
        let field = |index: usize| fields.get(index).map_or(Some(1), |field| field.parse().ok());
        let day = Time::new(calendar, year, field(1)?, field(2)?, 0)?;

        let clock = clock.trim_start_matches([' ', 't', '_']);
        let (clock, zone) = clock.split_at(clock.find(['+', '-', ' ']).unwrap_or(clock.len()));
        let east = if zone.contains('-') { -1.0 } else { 1.0 };
        let zone_seconds =
            Some(east * seconds(zone.trim_start_matches(['+', '-', ' ']))?).filter(|it| it.abs() < DAY)?;
        let seconds = seconds(clock).filter(|seconds| seconds.abs() < 2.0 * DAY)?;
        let whole = seconds.floor();
        Some(Self { local: day.plus(whole as i64), fraction: seconds - whole, zone_seconds: zone_seconds as i64 })
    }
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
    use super::{Calendar, Clock};

    fn clock(units: &str, calendar: &str) -> Result<Clock, String> {
        Clock::new(units, Calendar::from_name(calendar).unwrap())
    }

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
            ("months since 1960-01-16", "360", 0.5, "1960-02-01"),
            ("months since 2000-01-16 12:00", "360_days", 0.51, "2000-02-01T19:12:00"),
            ("common_years since 2000-01-01", "365", 1.5, "2001-07-02T12:00:00"),
            ("days since -4713-01-01 12:00:00", "standard", 2_458_850.0, "2020-01-01T12:00:00"),
            ("days since -4713-11-24 12:00:00", "proleptic_gregorian", 2_458_850.0, "2020-01-01T12:00:00"),
            ("3 Hours  since 2000-01-01", "", 1.0, "2000-01-01T03:00:00"),
            ("millisecs since 2000-01-01+10:00", "", 1000.0, "1999-12-31T14:00:01"),
        ] {
            assert_eq!(clock(units, calendar).unwrap().step(number).unwrap().time.to_string(), date, "{units}");
        }
        assert_eq!(clock("days since 2000-01-01", "").unwrap().step(9.9e36), None);
        assert!(clock("hours", "").is_err());
    }

    #[test]
    fn float32_days_stand_for_whole_hours() {
        let clock = Clock { is_float32: true, ..clock("days since 1900-01-01", "").unwrap() };
        let stored = f64::from((43_829.0 + 7.0 / 24.0) as f32);
        assert_eq!(clock.step(stored).unwrap().time.to_string(), "2020-01-01T07:00:00");
    }
}
