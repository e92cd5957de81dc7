//! The dates in the names of files or bands.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::model::time::{Calendar, DAY_SECONDS, Time};

/// Other numbers of four digits are more likely a tile's place or a wavelength.
const YEARS: RangeInclusive<i64> = 1700..=2300;
/// The digits of a year, month, day, hour, minute and second.
const WIDTHS: [usize; 6] = [4, 2, 2, 2, 2, 2];

/// How much of a date is written, the finest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Precision {
    Second,
    Minute,
    Hour,
    Day,
    DayOfYear,
    Month,
    Year,
}

/// One way to give every name a date.
#[derive(Debug)]
pub(super) struct Reading {
    pub precision: Precision,
    pub times: Vec<Time>,
}

/// A run of digits, with what comes between it and the one before.
#[derive(Clone, Copy)]
struct Number<'a> {
    before: &'a str,
    digits: &'a str,
}

fn numbers(mut text: &str) -> Vec<Number<'_>> {
    let mut numbers = Vec::new();
    while let Some(start) = text.find(|letter: char| letter.is_ascii_digit()) {
        let (before, rest) = text.split_at(start);
        let (digits, after) = rest.split_at(rest.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(rest.len()));
        numbers.push(Number { before, digits });
        text = after;
    }
    numbers
}

/// Every date that starts at the first of these numbers. `2020_06_01` may also be June with a tile's number after it.
fn dates_at(numbers: &[Number], calendar: Calendar) -> Vec<(Precision, Time)> {
    use Precision::{Day, DayOfYear, Hour, Minute, Month, Second, Year};
    let mut dates = Vec::new();
    let mut fields: Vec<i64> = Vec::new();
    for (index, number) in numbers.iter().enumerate() {
        let is_joined = matches!(number.before, "-" | "_" | "." | "/" | ":" | " " | "T" | "t" | "M" | "m" | "D" | "d");
        if index > 0 && !is_joined {
            break;
        }
        let mut digits = number.digits;
        while let Some(&width) = WIDTHS.get(fields.len()).filter(|_| !digits.is_empty()) {
            if let (&[year], 3) = (&fields[..], digits.len()) {
                dates.extend(day_of_year(year, digits, calendar).map(|time| (DayOfYear, time)));
                return dates;
            }
            // A month or a day of its own may lack its zero.
            let is_short = matches!(fields.len(), 1 | 2) && number.digits.len() == 1;
            let Some((field, rest)) = digits.split_at_checked(if is_short { 1 } else { width }) else { return dates };
            fields.extend(field.parse::<i64>());
            digits = rest;
        }
        let Some(time) = time_of(&fields, calendar).filter(|_| digits.is_empty()) else { break };
        dates.push(([Year, Month, Day, Hour, Minute, Second][fields.len() - 1], time));
    }
    dates
}

fn time_of(fields: &[i64], calendar: Calendar) -> Option<Time> {
    let mut all = [0, 1, 1, 0, 0, 0];
    all[..fields.len()].copy_from_slice(fields);
    let [year, month, day, hour, minute, second] = all;
    let is_legal = YEARS.contains(&year) && minute < 60 && second < 60;
    Time::new(calendar, year, month as u8, day as u8, (hour * 3600 + minute * 60 + second) as u32).filter(|_| is_legal)
}

fn day_of_year(year: i64, digits: &str, calendar: Calendar) -> Option<Time> {
    let days_in = digits.parse::<i64>().ok()? - 1;
    let time = Time::from_seconds(calendar, time_of(&[year], calendar)?.seconds() + days_in * DAY_SECONDS)?;
    (time.date().0 == year).then_some(time)
}

/// The dates in a name, from left to right, by their precision.
pub(super) fn dates(name: &str, calendar: Calendar) -> BTreeMap<Precision, Vec<Time>> {
    let numbers = numbers(name);
    let mut dates: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for start in 0..numbers.len() {
        for (precision, time) in dates_at(&numbers[start..], calendar) {
            dates.entry(precision).or_default().push(time);
        }
    }
    dates
}

/// The ways in which all the names have a date and not all the same one: the finest first, and then the leftmost.
pub(super) fn readings<'a>(names: impl IntoIterator<Item = &'a str>, calendar: Calendar) -> Vec<Reading> {
    let found: Vec<_> = names.into_iter().map(|name| dates(name, calendar)).collect();
    let mut readings: Vec<Reading> = Vec::new();
    for (&precision, first) in found.first().into_iter().flatten() {
        // Other numbers may pass for dates in only some of the names, so count from either end.
        let places = [false, true].into_iter().flat_map(|from_end| (0..first.len()).map(move |nth| (from_end, nth)));
        for (from_end, nth) in places {
            let pick = |dates: &BTreeMap<Precision, Vec<Time>>| {
                let dates = dates.get(&precision)?;
                if from_end { dates.iter().rev().nth(nth) } else { dates.get(nth) }.copied()
            };
            let Some(times) = found.iter().map(pick).collect::<Option<Vec<_>>>() else { continue };
            if times.iter().any(|&time| time != times[0]) && readings.iter().all(|known| known.times != times) {
                readings.push(Reading { precision, times });
            }
        }
    }
    readings
}

/// Whether a reading's first name spells out a day, as no tile's row and column would.
pub(super) fn is_unmistakable(first_name: &str, reading: &Reading) -> bool {
    let (year, month, day) = reading.times[0].date();
    let spellings = ["", "-", "."].map(|mark| format!("{year}{mark}{month:02}{mark}{day:02}"));
    reading.precision <= Precision::Day && spellings.iter().any(|spelling| first_name.contains(spelling))
}

/// Whether the names are the same but for their digits, and those are the same but for one date's.
pub(super) fn differ_only_in_date(names: &[&str], calendar: Calendar) -> bool {
    let rest = |name: &str| {
        let numbers = numbers(name);
        let mut rest = String::new();
        let mut index = 0;
        while let Some(number) = numbers.get(index) {
            let taken = dates_at(&numbers[index..], calendar).len();
            rest += number.before;
            rest += if taken == 0 { number.digits } else { "" };
            index += taken.max(1);
        }
        rest + name.rsplit(|letter: char| letter.is_ascii_digit()).next().unwrap_or_default()
    };
    names.iter().all(|name| rest(name) == rest(names[0]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_likeliest_reading_is_the_finest_date_that_changes() {
        for (names, want) in [
            (["pop_2000.tif", "pop_2010.tif"], "2010-01-01"),
            (["t_2020-05.tif", "t_2020-06.tif"], "2020-06-01"),
            (["t202005.tif", "t202006.tif"], "2020-06-01"),
            (["run_20191231/a_20200531.tif", "run_20191231/a_20200601.tif"], "2020-06-01"),
            (["chirps-v2.0.2020.05.31.tif", "chirps-v2.0.2020.06.01.tif"], "2020-06-01"),
            (["M.A2020152.h10v05.061.2020170123456.tif", "M.A2020153.h10v05.061.2020169123456.tif"], "2020-06-01"),
            (["2019/12/31/a.tif", "2020/6/1/a.tif"], "2020-06-01"),
            (["s_20200601T0600.tif", "s_20200601T1230.tif"], "2020-06-01T12:30:00"),
            (["g_2020060100.tif", "g_2020060106.tif"], "2020-06-01T06:00:00"),
            (["n_2020_001.tif", "n_2020_153.tif"], "2020-06-01"),
            (["a_20200501_20200531.tif", "a_20200601_20200630.tif"], "2020-06-01"),
        ] {
            assert_eq!(readings(names, Calendar::Standard)[0].times[1].to_string(), want, "{names:?}");
        }
        for names in
            [["a_0001", "a_2020"], ["a_20200230", "a_20200301"], ["a_2020_n", "a_2020_s"], ["2019366", "2020366"]]
        {
            assert!(readings(names, Calendar::Standard).is_empty(), "{names:?}");
        }
    }
}
