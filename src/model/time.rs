//! Instants in the calendars of the CF conventions, and the spans of time that users ask for.

use std::fmt;
use std::ops::RangeInclusive;

use super::error::{Error, Result};
use super::message::{Setting, message};
use super::step_time::StepTime;

pub(crate) const DAY_SECONDS: i64 = 86_400;
/// Years run from minus this to this, which holds the longest runs of climate models.
const FARTHEST_YEAR: i64 = 9_999_999;
/// Above the seconds from 1970 to the farthest year, and far below any overflow.
pub(crate) const FARTHEST_SECONDS: i64 = 1 << 49;
/// 1582-10-15, the first Gregorian day, counted from 1970.
const REFORM_DAY: i64 = -141_427;
/// The Julian 1970-01-01 is the Gregorian 1970-01-14.
const JULIAN_LAG_DAYS: i64 = 13;

/// How days are grouped into months and years, as the CF conventions name it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Calendar {
    /// Gregorian from 1582-10-15, and Julian before.
    #[default]
    Standard,
    /// Gregorian throughout, as in NumPy and Arrow.
    ProlepticGregorian,
    /// A leap day in every fourth year.
    Julian,
    /// Years of 365 days.
    NoLeap,
    /// Years of 366 days.
    AllLeap,
    /// Twelve months of 30 days.
    Day360,
}

impl Calendar {
    /// In the order of their codes in the file.
    pub(crate) const ALL: [Self; 6] =
        [Self::Standard, Self::ProlepticGregorian, Self::Julian, Self::NoLeap, Self::AllLeap, Self::Day360];

    /// Its CF name, such as `360_day`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Standard => "standard",
            Self::ProlepticGregorian => "proleptic_gregorian",
            Self::Julian => "julian",
            Self::NoLeap => "noleap",
            Self::AllLeap => "all_leap",
            Self::Day360 => "360_day",
        }
    }

    /// The calendar that has this CF name or another common one, in any case. No name at all means the standard one.
    pub fn from_name(name: &str) -> Option<Self> {
        Some(match name.trim().to_ascii_lowercase().replace(['_', '-', ' '], "").trim_end_matches('s') {
            "" | "standard" | "gregorian" | "mixed" => Self::Standard,
            "prolepticgregorian" | "gregorianproleptic" | "proleptic" | "iso8601" => Self::ProlepticGregorian,
            "julian" => Self::Julian,
            "noleap" | "365day" | "365" | "365d" => Self::NoLeap,
            "allleap" | "366day" | "366" | "366d" => Self::AllLeap,
            "360day" | "360" | "360d" | "uniform30day" | "thirtydaymonth" => Self::Day360,
            _ => return None,
        })
    }

    /// The days from this calendar's 1970-01-01 to a date. A day past its month's end runs on into the next.
    fn day_number(self, year: i64, month: u8, day: u8) -> i64 {
        const DAYS_BEFORE_MONTH: [i64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
        let last_february = if month > 2 { year } else { year - 1 };
        let every = |years: i64| last_february.div_euclid(years) - 1969 / years;
        let leap_days = match self {
            Self::Day360 => return (year - 1970) * 360 + i64::from(month - 1) * 30 + i64::from(day) - 1,
            Self::NoLeap => 0,
            Self::AllLeap => every(1),
            Self::Julian => every(4),
            Self::Standard if (year, month, day) < (1582, 10, 15) => every(4) + JULIAN_LAG_DAYS,
            Self::Standard | Self::ProlepticGregorian => every(4) - every(100) + every(400),
        };
        (year - 1970) * 365 + leap_days + DAYS_BEFORE_MONTH[usize::from(month - 1)] + i64::from(day) - 1
    }

    /// The year, month and day of a day that is counted from 1970.
    fn date(self, number: i64) -> (i64, u8, u8) {
        let year_days = match self {
            Self::Standard if number < REFORM_DAY => return Self::Julian.date(number - JULIAN_LAG_DAYS),
            Self::Standard => return Self::ProlepticGregorian.date(number),
            Self::ProlepticGregorian => 365.2425,
            Self::Julian => 365.25,
            Self::NoLeap => 365.0,
            Self::AllLeap => 366.0,
            Self::Day360 => 360.0,
        };
        // Both guesses are never too early.
        let mut year = 1971 + (number as f64 / year_days).floor() as i64;
        while self.day_number(year, 1, 1) > number {
            year -= 1;
        }
        let mut month = ((number - self.day_number(year, 1, 1)) / 29 + 1).min(12) as u8;
        while self.day_number(year, month, 1) > number {
            month -= 1;
        }
        (year, month, (number - self.day_number(year, month, 1) + 1) as u8)
    }
}

/// An instant in a [`Calendar`], to the second and with no time zone. It prints in ISO 8601.
///
/// ```
/// use k2store::{Calendar, Time};
///
/// let noon = Time::new(Calendar::Day360, 2001, 2, 30, 12 * 3600).unwrap();
/// assert_eq!(noon.to_string(), "2001-02-30T12:00:00");
/// assert_eq!(Time::new(Calendar::Standard, 2001, 2, 30, 0), None);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Time {
    calendar: Calendar,
    seconds: i64,
}

impl Time {
    /// A second of a day; `None` if the calendar has no such day. The year before 1 is 0.
    pub fn new(calendar: Calendar, year: i64, month: u8, day: u8, second_of_day: u32) -> Option<Self> {
        let second = i64::from(second_of_day);
        if !(-FARTHEST_YEAR..=FARTHEST_YEAR).contains(&year) || !(1..=12).contains(&month) || second >= DAY_SECONDS {
            return None;
        }
        let number = calendar.day_number(year, month, day);
        (calendar.date(number) == (year, month, day))
            .then_some(Self { calendar, seconds: number * DAY_SECONDS + second })
    }

    /// The instant this many seconds after the calendar's 1970-01-01; `None` past some 17 million years.
    pub fn from_seconds(calendar: Calendar, seconds: i64) -> Option<Self> {
        (-FARTHEST_SECONDS..=FARTHEST_SECONDS).contains(&seconds).then_some(Self { calendar, seconds })
    }

    /// Its calendar.
    pub fn calendar(self) -> Calendar {
        self.calendar
    }

    /// The seconds since its calendar's 1970-01-01.
    pub fn seconds(self) -> i64 {
        self.seconds
    }

    /// Its year, month and day.
    pub fn date(self) -> (i64, u8, u8) {
        self.calendar.date(self.seconds.div_euclid(DAY_SECONDS))
    }

    /// The seconds since midnight.
    pub fn second_of_day(self) -> u32 {
        self.seconds.rem_euclid(DAY_SECONDS) as u32
    }

    /// Whether [`seconds`](Self::seconds) is a Unix timestamp that prints as the same date.
    pub fn is_unix(self) -> bool {
        match self.calendar {
            Calendar::Standard => self.seconds >= REFORM_DAY * DAY_SECONDS,
            calendar => calendar == Calendar::ProlepticGregorian,
        }
    }

    /// So many seconds later, up to the farthest time that there is.
    pub(crate) fn plus(self, seconds: i64) -> Self {
        Self { seconds: self.seconds.saturating_add(seconds).clamp(-FARTHEST_SECONDS, FARTHEST_SECONDS), ..self }
    }

    /// The start of the month that is so many after its own.
    pub(crate) fn month_start(self, months_later: i64) -> Option<Self> {
        let (year, month, _) = self.date();
        let months = year * 12 + i64::from(month) - 1 + months_later;
        Self::new(self.calendar, months.div_euclid(12), months.rem_euclid(12) as u8 + 1, 1, 0)
    }

    /// As an exported band's description has it: with its calendar, unless that is the usual one.
    pub(crate) fn label(self) -> String {
        if self.is_unix() { self.to_string() } else { format!("{self} ({})", self.calendar.name()) }
    }

    /// The same date and time of day in another calendar, if that has it.
    pub(crate) fn in_calendar(self, calendar: Calendar) -> Option<Self> {
        if calendar == self.calendar {
            return Some(self);
        }
        let (year, month, day) = self.date();
        Self::new(calendar, year, month, day, self.second_of_day())
    }

    fn fields(self) -> Fields {
        let (year, month, day) = self.date();
        let second = i64::from(self.second_of_day());
        [year, month.into(), day.into(), second / 3600, second / 60 % 60, second % 60]
    }
}

/// `2020-06-01` at midnight and otherwise `2020-06-01T12:00:00`. `{:#}` always gives the time of day.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [year, month, day, hour, minute, second] = self.fields();
        let sign = if year < 0 { "-" } else { "" };
        write!(f, "{sign}{:04}-{month:02}-{day:02}", year.abs())?;
        if f.alternate() || self.second_of_day() != 0 {
            write!(f, "T{hour:02}:{minute:02}:{second:02}")?;
        }
        Ok(())
    }
}

/// Year, month, day, hour, minute and second. They sort as instants do, in any calendar.
type Fields = [i64; 6];

/// A date or time as it was written: it stands for a whole year, month, day, hour, minute or second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Period {
    /// Those that were not written are at their least.
    fields: Fields,
    written: usize,
    /// Seconds ahead of UTC, where a zone was written.
    zone_seconds: i64,
}

impl Period {
    /// Reads `2020`, `2020-06`, `2020/6/1`, `20200601`, `2020-06-01T12` or `2020-06-01 12:30:00.5+02:00`.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let unsigned = text.strip_prefix('-').unwrap_or(text);
        let (date, clock) = unsigned.split_once(['T', 't', ' ']).map_or((unsigned, None), |(d, c)| (d, Some(c)));
        let mut parts: Vec<&str> = date.split(['-', '/']).collect();
        if parts.len() == 1 && date.len() == 8 && date.is_ascii() {
            parts = vec![&date[..4], &date[4..6], &date[6..]];
        }
        // A year of four digits first is what keeps 01/06/20 from being misread. Six or seven alone are no year.
        let year_digits = if parts.len() == 1 { 4..=5 } else { 4..=7 };
        if !year_digits.contains(&parts[0].len()) || parts.len() > 3 || (clock.is_some() && parts.len() < 3) {
            return None;
        }
        let mut zone_seconds = 0;
        if let Some(clock) = clock {
            let (clock, zone) = clock.split_at(clock.find(['Z', 'z', '+', '-', 'U']).unwrap_or(clock.len()));
            zone_seconds = parse_zone(zone)?;
            let (whole, fraction) = clock.trim().split_once('.').unwrap_or((clock.trim(), "0"));
            parts.extend(whole.split(':'));
            if !is_number(fraction) || (clock.contains('.') && parts.len() != 6) {
                return None;
            }
        }
        let number = |part: &&str| part.parse().ok().filter(|_| is_number(part));
        let mut period = Self::of_fields(&parts.iter().map(number).collect::<Option<Vec<_>>>()?, zone_seconds)?;
        if unsigned.len() < text.len() {
            period.fields[0] = -period.fields[0];
        }
        Some(period)
    }

    /// From a year that is not negative, and as many of the month, day, hour, minute and second as were written.
    pub fn of_fields(written: &[i64], zone_seconds: i64) -> Option<Self> {
        const LEGAL: [RangeInclusive<i64>; 6] = [0..=FARTHEST_YEAR, 1..=12, 1..=31, 0..=23, 0..=59, 0..=59];
        let mut fields = [0, 1, 1, 0, 0, 0];
        fields.get_mut(..written.len())?.copy_from_slice(written);
        let is_legal = !written.is_empty() && LEGAL.iter().zip(&fields).all(|(legal, field)| legal.contains(field));
        let period = Self { fields, written: written.len(), zone_seconds };
        is_legal.then_some(if period.has_clock() { period } else { Self { zone_seconds: 0, ..period } })
    }

    /// Reads what [`Time::label`] writes, or a date of any precision in the standard calendar.
    pub fn with_calendar(label: &str) -> Option<(Self, Calendar)> {
        let (date, calendar) = label.strip_suffix(')').and_then(|rest| rest.rsplit_once(" (")).unwrap_or((label, ""));
        Some((Self::of_label(date)?, Calendar::from_name(calendar)?))
    }

    /// The date that a band's label is. A bare number may be a wavelength, so it is no year.
    pub fn of_label(label: &str) -> Option<Self> {
        Self::parse(label).filter(|period| period.written > 1)
    }

    /// How many of its fields were written, from 1 for a year to 6 for a second.
    pub fn written(self) -> usize {
        self.written
    }

    /// Whether a time of day was written.
    pub fn has_clock(self) -> bool {
        self.written > 3
    }

    /// Its year, month and day, if it is one whole day.
    pub fn as_day(self) -> Option<[i64; 3]> {
        self.fields.first_chunk().copied().filter(|_| self.written == 3)
    }

    /// The same with no zone.
    pub fn in_utc(self) -> Self {
        let moved = self.start(Calendar::Standard).filter(|_| self.zone_seconds != 0);
        moved.map_or(self, |time| Self { written: self.written, ..time.into() })
    }

    /// A step that lasts all of it; `None` if the calendar has no such day.
    pub fn step(self, calendar: Calendar) -> Option<StepTime> {
        let start = self.start(calendar)?;
        let seconds = match self.written {
            1 => start.month_start(12)?.seconds - start.seconds,
            2 => start.month_start(1)?.seconds - start.seconds,
            3 => DAY_SECONDS,
            4 => 3600,
            5 => 60,
            _ => 1,
        };
        Some(StepTime::lasting(start, seconds))
    }

    /// As [`step`](Self::step), or else on the last day before it that its month has in the calendar.
    pub fn step_or_earlier(mut self, calendar: Calendar) -> Option<StepTime> {
        while self.start(calendar).is_none() && self.fields[2] > 1 {
            self.fields[2] -= 1;
        }
        self.step(calendar)
    }

    /// Its first second, in UTC; `None` if the calendar has no such day.
    pub fn start(self, calendar: Calendar) -> Option<Time> {
        let [year, month, day, hour, minute, second] = self.fields;
        let local = Time::new(calendar, year, month as u8, day as u8, (hour * 3600 + minute * 60 + second) as u32)?;
        Time::from_seconds(calendar, local.seconds - self.zone_seconds)
    }

    /// Whether `time` is before this period, in it or after it. The period need not exist in the calendar.
    pub fn place_of(self, time: Time) -> std::cmp::Ordering {
        let local = Time { seconds: time.seconds + self.zone_seconds, ..time };
        local.fields()[..self.written].cmp(&self.fields[..self.written])
    }

    /// The year (1), month (2) or day (3) that it starts in.
    pub fn widened(self, written: usize) -> Self {
        let mut fields = [0, 1, 1, 0, 0, 0];
        fields[..written].copy_from_slice(&self.fields[..written]);
        Self { fields, written, zone_seconds: 0 }
    }
}

impl From<Time> for Period {
    fn from(time: Time) -> Self {
        Self { fields: time.fields(), written: 6, zone_seconds: 0 }
    }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The seconds ahead of UTC of `Z`, `+02`, `-0530` or `+05:30`.
pub(super) fn parse_zone(zone: &str) -> Option<i64> {
    if matches!(zone, "" | "Z" | "z" | "UTC") {
        return Some(0);
    }
    let digits = zone.strip_prefix(['+', '-'])?.replacen(':', "", 1);
    let number: i64 = digits.parse().ok().filter(|_| is_number(&digits))?;
    let minutes = match digits.len() {
        2 if number < 24 => number * 60,
        4 if number < 2400 && number % 100 < 60 => number / 100 * 60 + number % 100,
        _ => return None,
    };
    Some(if zone.starts_with('-') { -60 * minutes } else { 60 * minutes })
}

/// The steps that a question is about: from the start of one period to the end of another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TimeSelection {
    pub from: Option<Period>,
    pub to: Option<Period>,
}

impl TimeSelection {
    /// Reads `all`, a [`Period`], or `FROM..TO` with either end open.
    pub fn parse(text: &str) -> Result<Self> {
        let refusal = |cause: &str| {
            let remedy = " all, a date such as 2020, 2020-06 or 2020-06-01T12, or a range such as 2020-06..2020-08";
            Error::argument(message![format!("{text:?} {cause}; give "), Setting::Time, remedy])
        };
        let period = |text: &str| Period::parse(text).ok_or_else(|| refusal("is no date or range of dates"));
        let end = |text: &str| (!text.trim().is_empty()).then(|| period(text)).transpose();
        let selection = match text.split_once("..") {
            None if text.trim().eq_ignore_ascii_case("all") => Self::default(),
            None => Self { from: Some(period(text)?), to: Some(period(text)?) },
            Some((from, to)) => Self { from: end(from)?, to: end(to)? },
        };
        if let (Some(from), Some(to)) = (selection.from, selection.to)
            && from.zone_seconds == to.zone_seconds
            && from.fields[..to.written] > to.fields[..to.written]
        {
            return Err(refusal("ends before it starts"));
        }
        Ok(selection)
    }

    /// Takes the ends that have no time of day as local dates, in a zone that is so many seconds ahead of UTC.
    pub fn with_days_in_zone(self, zone_seconds: i64) -> Self {
        let local = |end: Period| if end.has_clock() { end } else { Period { zone_seconds, ..end } };
        Self { from: self.from.map(local), to: self.to.map(local) }
    }

    /// The chosen ones of `steps` rising times, which `time_of` gives.
    pub fn steps(self, steps: u64, mut time_of: impl FnMut(u64) -> Result<Time>) -> Result<std::ops::Range<u64>> {
        let mut first_where = |holds: &dyn Fn(Time) -> bool| {
            let mut range = 0..steps;
            while !range.is_empty() {
                let middle = range.start.midpoint(range.end);
                range = if holds(time_of(middle)?) { range.start..middle } else { middle + 1..range.end };
            }
            Ok::<_, Error>(range.start)
        };
        let start = self.from.map_or(Ok(0), |from| first_where(&|time| from.place_of(time).is_ge()))?;
        let end = self.to.map_or(Ok(steps), |to| first_where(&|time| to.place_of(time).is_gt()))?;
        Ok(start..end.max(start))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn month_days(calendar: Calendar, year: i64, month: u8) -> u8 {
        let is_leap = match calendar {
            Calendar::Day360 => return 30,
            Calendar::NoLeap => false,
            Calendar::AllLeap => true,
            Calendar::Julian => year % 4 == 0,
            Calendar::Standard if year < 1582 => year % 4 == 0,
            _ => year % 4 == 0 && (year % 100 != 0 || year % 400 == 0),
        };
        [31, 28 + u8::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][usize::from(month - 1)]
    }

    #[test]
    fn days_follow_each_other_as_when_counted_one_by_one() {
        for calendar in Calendar::ALL {
            assert_eq!(Time::new(calendar, 1970, 1, 1, 0).unwrap().seconds(), 0);
            for first_year in [-402, -2, 1498, 1581, 1898, 1968, 1999, 2_000_098] {
                let mut seconds = Time::new(calendar, first_year, 1, 1, 0).unwrap().seconds();
                for (year, month) in (first_year..first_year + 4).flat_map(|year| (1..=12).map(move |m| (year, m))) {
                    for day in 0..=32 {
                        let is_skipped =
                            calendar == Calendar::Standard && (year, month) == (1582, 10) && (5..15).contains(&day);
                        let exists = (1..=month_days(calendar, year, month)).contains(&day) && !is_skipped;
                        let time = Time::new(calendar, year, month, day, 0);
                        assert_eq!(
                            time.map(Time::seconds),
                            exists.then_some(seconds),
                            "{calendar:?} {year}-{month}-{day}"
                        );
                        seconds += i64::from(exists) * DAY_SECONDS;
                    }
                }
            }
        }
    }

    #[test]
    fn periods_are_read_in_the_common_spellings() {
        let start = |text| Period::parse(text)?.start(Calendar::Standard).map(|time| time.to_string());
        for (text, time) in [
            ("2020", "2020-01-01"),
            ("2020/6/1", "2020-06-01"),
            ("20200601", "2020-06-01"),
            ("2020-06-01T12", "2020-06-01T12:00:00"),
            ("2020-06-01 00:30:15.250+02:00", "2020-05-31T22:30:15"),
            ("2020-06-01T00:00:00Z", "2020-06-01"),
            ("-0044-03-15", "-0044-03-15"),
        ] {
            assert_eq!(start(text).as_deref(), Some(time));
        }
        for text in
            ["", "june", "01/06/20", "202006", "2020-13", "2020-06T12", "2020-06-01T25", "2020-+6", "2020-06-01T1.5"]
        {
            assert_eq!(Period::parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_selection_takes_whole_periods() {
        let noon = |day| Ok(Time::from_seconds(Calendar::Day360, day as i64 * DAY_SECONDS + 43_200).unwrap());
        for (text, steps) in [
            ("all", 0..720),
            ("1971", 360..720),
            ("1970-02..1970-03", 30..90),
            ("..1970-01-31", 0..30),
            ("1971-12-30..", 719..720),
            ("1970-01-02T12", 1..2),
            ("1970-01-02T13", 2..2),
            ("1970-06-15..1970", 164..360),
        ] {
            assert_eq!(TimeSelection::parse(text).unwrap().steps(720, noon).unwrap(), steps, "{text}");
        }
        assert!(TimeSelection::parse("2021..2020-12").is_err());
    }
}
