//! Dates and times of day in attributes, however they are spelled.

use chrono::{Month, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

/// Which comes first in a date such as `01/06/2020`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// What text says of time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Moment {
    /// A date alone is its midnight. A time with a zone is given in UTC.
    Dated(NaiveDateTime),
    /// Numbers that end in the year. At least one of the two readings is a date.
    YearLast {
        day_first: Option<NaiveDateTime>,
        month_first: Option<NaiveDateTime>,
    },
    TimeOfDay(NaiveTime),
}

impl Moment {
    /// Reads `2020-06-01`, `2020/6/1`, `1 Jun 2020`, `June 1, 2020` or `01/06/2020` with any time of day and zone,
    /// `20200601T1200`, or a time of day alone.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let mut rest = Rest(text);
        let first = rest.part()?;
        match first {
            Part::Number { digits: 1 | 2, .. } if rest.0.starts_with(':') => {
                return Some(Self::TimeOfDay(NaiveTime::MIN + Rest(text).clock()?));
            }
            Part::Number { value, digits: 8 } if rest.0.starts_with('T') => {
                return Some(Self::Dated(compact_date(value)?.checked_add_signed(rest.clock_after_date()?)?));
            }
            _ => {}
        }
        let has_marks = rest.0.starts_with(['-', '/', '.']);
        let parts = [first, rest.next_part()?, rest.next_part()?];
        let clock = rest.clock_after_date()?;
        let at = |year, month, day| midnight(year, month, day)?.checked_add_signed(clock);
        match parts {
            [Part::Number { value: year, digits: 4 }, Part::Number { value: month, .. }, day] if has_marks => {
                at(year, month, day.short()?).map(Self::Dated)
            }
            [Part::Number { value: year, digits: 4 }, Part::Month(month), day]
            | [day, Part::Month(month), Part::Number { value: year, digits: 4 }]
            | [Part::Month(month), day, Part::Number { value: year, digits: 4 }] => {
                at(year, month, day.short()?).map(Self::Dated)
            }
            [first, second, Part::Number { value: year, digits: 4 }] if has_marks => {
                let day_first = at(year, second.short()?, first.short()?);
                let month_first = at(year, first.short()?, second.short()?);
                day_first.or(month_first).map(|_| Self::YearLast { day_first, month_first })
            }
            _ => None,
        }
    }

    /// Reads `20200601`, which is a date only where the context says so.
    pub fn parse_digits(text: &str) -> Option<Self> {
        let number = Some(text).filter(|text| text.len() == 8)?.parse().ok()?;
        compact_date(number).map(Self::Dated)
    }

    /// The only order in which it is a date, if it shows one.
    pub fn order(self) -> Option<DateOrder> {
        match self {
            Self::YearLast { month_first: None, .. } => Some(DateOrder::DayFirst),
            Self::YearLast { day_first: None, .. } => Some(DateOrder::MonthFirst),
            _ => None,
        }
    }

    /// Its date and time, unless it has no date, or could be two and no `order` says which.
    pub fn date_time(self, order: Option<DateOrder>) -> Option<NaiveDateTime> {
        match (self, self.order().or(order)) {
            (Self::Dated(time), _) => Some(time),
            (Self::YearLast { day_first, .. }, Some(DateOrder::DayFirst)) => day_first,
            (Self::YearLast { month_first, .. }, Some(DateOrder::MonthFirst)) => month_first,
            (Self::YearLast { day_first, month_first }, None) => day_first.filter(|_| day_first == month_first),
            (Self::TimeOfDay(_), _) => None,
        }
    }
}

fn midnight(year: u32, month: u32, day: u32) -> Option<NaiveDateTime> {
    NaiveDate::from_ymd_opt(year.try_into().ok()?, month, day).map(NaiveDateTime::from)
}

fn compact_date(digits: u32) -> Option<NaiveDateTime> {
    midnight(digits / 10_000, digits / 100 % 100, digits % 100)
}

#[derive(Clone, Copy)]
enum Part {
    Number {
        value: u32,
        digits: usize,
    },
    /// By its name, from 1.
    Month(u32),
}

impl Part {
    /// A number that can be a day or a month.
    fn short(self) -> Option<u32> {
        if let Self::Number { value, digits: 1 | 2 } = self { Some(value) } else { None }
    }
}

/// The text that is still to be read.
struct Rest<'t>(&'t str);

impl<'t> Rest<'t> {
    fn take(&mut self, most: usize, is_wanted: fn(&u8) -> bool) -> &'t str {
        let (taken, rest) = self.0.split_at(self.0.bytes().take(most).take_while(is_wanted).count());
        self.0 = rest;
        taken
    }

    fn skip(&mut self, marks: &[char]) -> bool {
        self.0.strip_prefix(marks).map(|rest| self.0 = rest).is_some()
    }

    fn part(&mut self) -> Option<Part> {
        match self.take(8, u8::is_ascii_digit) {
            "" => Some(Part::Month(self.take(9, u8::is_ascii_alphabetic).parse::<Month>().ok()?.number_from_month())),
            number => Some(Part::Number { value: number.parse().ok()?, digits: number.len() }),
        }
    }

    fn next_part(&mut self) -> Option<Part> {
        if self.take(2, |byte| b"-/., ".contains(byte)).is_empty() { None } else { self.part() }
    }

    fn two_digits(&mut self) -> Option<i64> {
        self.take(2, u8::is_ascii_digit).parse().ok()
    }

    /// Minutes or seconds, which are 0 if they are left out.
    fn sixtieths(&mut self) -> Option<i64> {
        let is_given = self.skip(&[':']) || self.0.starts_with(|c: char| c.is_ascii_digit());
        if is_given { self.two_digits().filter(|&count| count <= 60) } else { Some(0) }
    }

    fn clock_after_date(&mut self) -> Option<TimeDelta> {
        match self.take(2, |byte| b"Tt ,".contains(byte)) {
            "" => self.zone().map(|offset| -offset),
            _ => self.clock(),
        }
    }

    /// All that is left, as the time since midnight in UTC.
    fn clock(&mut self) -> Option<TimeDelta> {
        let mut hours = self.two_digits().filter(|&hours| hours <= 24)?;
        let seconds = 60 * self.sixtieths()? + self.sixtieths()?;
        let mut nanoseconds = 0;
        if self.skip(&['.', ',']) {
            let fraction = self.take(9, u8::is_ascii_digit);
            nanoseconds = fraction.parse::<i64>().ok()? * 10i64.pow(9 - fraction.len() as u32);
        }
        self.skip(&[' ']);
        if let Some((half, rest)) = self.0.split_at_checked(2)
            && let Some(index) = ["am", "pm"].iter().position(|known| half.eq_ignore_ascii_case(known))
        {
            hours = hours % 12 + 12 * index as i64;
            self.0 = rest.trim_start();
        }
        Some(TimeDelta::seconds(3600 * hours + seconds) + TimeDelta::nanoseconds(nanoseconds) - self.zone()?)
    }

    /// All that is left, as a zone's offset from UTC.
    fn zone(&mut self) -> Option<TimeDelta> {
        let name = self.take(3, u8::is_ascii_alphabetic);
        let is_utc = ["", "Z", "UTC", "GMT"].iter().any(|known| name.eq_ignore_ascii_case(known));
        let sign = if self.0.starts_with('-') { -1 } else { 1 };
        let minutes = if self.skip(&['+', '-']) { 60 * self.two_digits()? + self.sixtieths()? } else { 0 };
        (is_utc && self.0.is_empty()).then(|| TimeDelta::minutes(sign * minutes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, order: Option<DateOrder>) -> Option<String> {
        Some(Moment::parse(text)?.date_time(order)?.to_string())
    }

    #[test]
    fn every_spelling_gives_the_same_time() {
        for text in [
            "2020-06-21T14:30",
            " 2020-06-21 14:30:00.000Z",
            "2020/6/21 16:30:00+02",
            "2020.06.22 00:00 +0930",
            "20200621T143000Z",
            "21 Jun 2020 14:30 UTC",
            "June 21, 2020, 2:30 PM",
            "21-JUN-2020 09:30-05:00",
            "21/06/2020 14:30",
            "6/21/2020 2:30:00 pm",
        ] {
            assert_eq!(read(text, None).as_deref(), Some("2020-06-21 14:30:00"), "{text}");
        }
    }

    #[test]
    fn what_is_no_date_or_could_be_two_is_not_read() {
        for text in [
            "",
            "2020",
            "2020-06",
            "20200601",
            "2020-02-30",
            "1.2.3",
            "1 2 2020",
            "2020-06-01 b",
            "May é",
            "01/06/2020",
        ] {
            assert_eq!(read(text, None), None, "{text}");
        }
        assert_eq!(read("01/06/2020", Some(DateOrder::MonthFirst)).as_deref(), Some("2020-01-06 00:00:00"));
    }
}
