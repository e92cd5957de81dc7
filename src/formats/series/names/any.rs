//! The rule for any name: the first date that changes from file to file, or a more exact one that lies within it.

use std::collections::BTreeMap;

use super::{DatedNames, file_name, say_where};
use crate::model::date_format::LIKELY_YEARS;
use crate::model::message::message;
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, DAY_SECONDS, Period, Time};

/// The digits of a year, month, day, hour, minute and second.
const WIDTHS: [usize; 6] = [4, 2, 2, 2, 2, 2];
/// After a number, these make it a size or a length of time: `pop_2020_100m` is not the hundredth day.
const UNITS: [&str; 13] = ["m", "km", "cm", "k", "deg", "arcsec", "arcmin", "as", "s", "min", "d", "day", "days"];

/// How much of a date is written, the finest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Precision {
    Second,
    Minute,
    Hour,
    Day,
    DayOfYear,
    Month,
    Year,
}

/// A run of digits.
#[derive(Clone, Copy)]
struct Number<'a> {
    /// What comes between it and the one before.
    before: &'a str,
    digits: &'a str,
    /// All the rest of the name.
    after: &'a str,
}

#[derive(Clone, Copy)]
struct DateInName {
    precision: Precision,
    step: StepTime,
    /// The byte of the name at which it starts.
    place: usize,
}

fn numbers(mut text: &str) -> Vec<Number<'_>> {
    let mut numbers = Vec::new();
    while let Some(start) = text.find(|letter: char| letter.is_ascii_digit()) {
        let (before, rest) = text.split_at(start);
        let (digits, after) = rest.split_at(rest.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(rest.len()));
        numbers.push(Number { before, digits, after });
        text = after;
    }
    numbers
}

impl Number<'_> {
    /// Whether it can go on with a date of which so many fields have been read, the last from `previous`.
    fn continues(self, fields: usize, previous: Self) -> bool {
        let letters = self.after.bytes().take_while(u8::is_ascii_alphabetic).count();
        let suffix = self.after[..letters].to_ascii_lowercase();
        let is_digit_at = |at: usize| self.after.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
        let is_after = |marks: &str| self.before.len() == 1 && marks.contains(self.before);
        match fields {
            ..3 => is_after("-_./ MmDd") && (is_digit_at(letters) || !UNITS.contains(&&*suffix)),
            // Digits after a day may be a tile's or a version's, unless something marks them as a time of day.
            3 => {
                let has_minutes = (self.after.starts_with(':') || suffix == "h") && is_digit_at(1);
                let is_marked = has_minutes || matches!(&*suffix, "z" | "utc");
                is_after("Tt") || (is_marked && (is_after("-_. ") || matches!(self.before, ".t" | "_t" | "_T")))
            }
            _ => is_after("-_.:hHmM") && previous.digits.len() == 2,
        }
    }
}

/// Every date that starts at the first of these numbers, with one more for each number that it takes.
/// `2020_06_01` may also be June with a tile's number after it.
fn dates_at(numbers: &[Number]) -> Vec<(Precision, StepTime)> {
    use Precision::{Day, DayOfYear, Hour, Minute, Month, Second, Year};
    let mut dates = Vec::new();
    let mut fields: Vec<i64> = Vec::new();
    for (index, number) in numbers.iter().enumerate() {
        if index > 0 && !number.continues(fields.len(), numbers[index - 1]) {
            break;
        }
        let mut digits = number.digits;
        let mut is_day_of_year = false;
        while let Some(&width) = WIDTHS.get(fields.len()).filter(|_| !digits.is_empty()) {
            if let (&[year], 3) = (&fields[..], digits.len()) {
                let Some(month_and_day) = day_of_year(year, digits) else { return dates };
                fields.extend(month_and_day);
                is_day_of_year = true;
                digits = "";
                continue;
            }
            // A month or a day of its own may lack its zero.
            let is_short = matches!(fields.len(), 1 | 2) && number.digits.len() == 1;
            let Some((field, rest)) = digits.split_at_checked(if is_short { 1 } else { width }) else { return dates };
            fields.extend(field.parse::<i64>());
            digits = rest;
        }
        let date = Period::of_fields(&fields, 0).filter(|_| digits.is_empty() && LIKELY_YEARS.contains(&fields[0]));
        let Some(step) = date.and_then(|date| date.step(Calendar::Standard)) else { break };
        let precision =
            if is_day_of_year { DayOfYear } else { [Year, Month, Day, Hour, Minute, Second][fields.len() - 1] };
        dates.push((precision, step));
    }
    dates
}

fn day_of_year(year: i64, digits: &str) -> Option<[i64; 2]> {
    let days_in = digits.parse::<i64>().ok()? - 1;
    let (own_year, month, day) = Time::new(Calendar::Standard, year, 1, 1, 0)?.plus(days_in * DAY_SECONDS).date();
    (own_year == year).then_some([month.into(), day.into()])
}

/// The dates in a name, from left to right, by their precision.
fn dates(name: &str) -> BTreeMap<Precision, Vec<DateInName>> {
    let numbers = numbers(name);
    let mut dates: BTreeMap<_, Vec<_>> = BTreeMap::new();
    let mut index = 0;
    while let Some(first) = numbers.get(index) {
        let place = name.len() - first.after.len() - first.digits.len();
        let here = dates_at(&numbers[index..]);
        // The 2030 of `T2030` is no year.
        index += here.len().max(1);
        for (precision, step) in here {
            dates.entry(precision).or_default().push(DateInName { precision, step, place });
        }
    }
    dates
}

/// The ways in which all the names have a date and, if there are several, not all the same one. The likeliest is first.
pub(in crate::formats::series) fn readings(names: &[&str]) -> Vec<DatedNames> {
    let mut unranked = in_order_of_place(names);
    let mut ranked: Vec<(DateInName, DatedNames)> = Vec::new();
    while !unranked.is_empty() {
        // The first that is left, and then each more exact one within the one before.
        let mut nested = vec![unranked.remove(0)];
        while let Some((outer_first, outer)) = nested.last() {
            let is_within = |(first, inner): &(DateInName, DatedNames)| {
                first.step.length() < outer_first.step.length() && inner.lies_within(outer)
            };
            let Some(index) = unranked.iter().position(is_within) else { break };
            nested.push(unranked.remove(index));
        }
        ranked.extend(nested.into_iter().rev());
    }
    let spelled_out: Vec<DateInName> =
        ranked.iter().filter(|(_, it)| it.is_unmistakable).map(|(first, _)| *first).collect();
    // The year of `2020-06-01` is no date by itself, though that of `2020_06_01` may be.
    let is_part_of_a_day = |first: &DateInName| {
        first.precision > Precision::Day && spelled_out.iter().any(|whole| whole.place == first.place)
    };
    ranked.retain(|(first, _)| !is_part_of_a_day(first));

    let with_doubt = |reading: &DatedNames| {
        let rival = ranked.iter().find(|(_, other)| !other.lies_within(reading) && !reading.lies_within(other));
        let doubt = rival.map(|(other, _)| {
            let (taken, other) = (reading.steps[0].time, other.step.time);
            message![
                format!("its name has several dates, and it is dated {taken} and not {other}; if that is wrong, "),
                say_where()
            ]
        });
        DatedNames { doubt, ..reading.clone() }
    };
    ranked.iter().map(|(_, reading)| with_doubt(reading)).collect()
}

/// Each reading with its date in the first name: from left to right, and those in folders after the others.
fn in_order_of_place(names: &[&str]) -> Vec<(DateInName, DatedNames)> {
    let found: Vec<_> = names.iter().map(|name| dates(name)).collect();
    let mut readings: Vec<(DateInName, DatedNames)> = Vec::new();
    for (precision, in_first) in found.first().into_iter().flatten() {
        // Other numbers may pass for dates in only some of the names, so count from either end.
        let places = [false, true].into_iter().flat_map(|from_end| (0..in_first.len()).map(move |nth| (from_end, nth)));
        for (from_end, nth) in places {
            let pick = |dates: &BTreeMap<Precision, Vec<DateInName>>| {
                let dates = dates.get(precision)?;
                if from_end { dates.iter().rev().nth(nth) } else { dates.get(nth) }.copied()
            };
            let Some(picked) = found.iter().map(pick).collect::<Option<Vec<_>>>() else { continue };
            let steps = picked.iter().map(|date| date.step).collect();
            let reading = DatedNames { steps, is_unmistakable: spells_out_a_day(names[0], picked[0]), doubt: None };
            let is_new =
                readings.iter().all(|(first, known)| first.place != picked[0].place || known.steps != reading.steps);
            if is_new && (names.len() == 1 || reading.changes()) {
                readings.push((picked[0], reading));
            }
        }
    }
    let name_start = names.first().map_or(0, |path| path.len() - file_name(path).len());
    readings.sort_by_key(|(first, _)| (first.place < name_start, first.place, std::cmp::Reverse(first.precision)));
    readings
}

fn spells_out_a_day(name: &str, date: DateInName) -> bool {
    let (year, month, day) = date.step.time.date();
    let spellings = ["", "-", "."].map(|mark| format!("{year}{mark}{month:02}{mark}{day:02}"));
    date.precision <= Precision::Day && spellings.iter().any(|spelling| name[date.place..].starts_with(spelling))
}

/// Where most paths have a date in their file's name, one that has none, or a less exact one.
pub(in crate::formats::series) fn undated_name(paths: &[&str]) -> Option<usize> {
    let dates: Vec<_> = paths.iter().map(|path| dates(file_name(path))).collect();
    let finest = dates.iter().filter_map(|dates| dates.keys().next()).min()?;
    let dated = dates.iter().filter(|dates| dates.contains_key(finest)).count();
    dates.iter().position(|dates| !dates.contains_key(finest)).filter(|_| 2 * dated >= paths.len())
}

/// Whether the names are the same but for their digits, and those are the same but for one date's.
pub(in crate::formats::series) fn differ_only_in_date(names: &[&str]) -> bool {
    let rest = |name: &str| {
        let numbers = numbers(name);
        let mut rest = String::new();
        let mut index = 0;
        while let Some(number) = numbers.get(index) {
            let taken = dates_at(&numbers[index..]).len();
            rest += number.before;
            rest += if taken == 0 { number.digits } else { "" };
            index += taken.max(1);
        }
        rest + name.rsplit(|letter: char| letter.is_ascii_digit()).next().unwrap_or_default()
    };
    names.iter().all(|name| rest(name) == rest(names[0]))
}
