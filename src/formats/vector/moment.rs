//! Dates and times of day in attributes, to the nanosecond.
//!
//! It takes the spellings of [`WrittenDate`] that need no guess, since nobody has said that the text is a date.

use chrono::{DateTime, NaiveDateTime, NaiveTime};

pub(crate) use crate::model::date_column::Order as DateOrder;
use crate::model::date_column::WrittenDate;
use crate::model::time::{Calendar, Period};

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
        // Most text stops here, which keeps comparing it quick.
        let is_possible = |byte: u8| byte.is_ascii_alphanumeric() || b"-/.,:+ ".contains(&byte);
        if !text.bytes().all(is_possible) || !text.bytes().any(|byte| byte.is_ascii_digit()) {
            return None;
        }
        if text.split_once(':').is_some_and(|(hours, _)| hours.len() <= 2) {
            return Some(Self::TimeOfDay(Self::parse(&format!("2000-01-01 {text}"))?.date_time(None)?.time()));
        }
        if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b' ') {
            return None;
        }
        let written = WrittenDate::read(text).filter(|written| written.guess.is_none())?;
        let [day_first, month_first] = [DateOrder::DayFirst, DateOrder::MonthFirst]
            .map(|order| start_of(written.in_order(order)?, nanoseconds(text)));
        let any = day_first.or(month_first)?;
        Some(if written.is_year_last { Self::YearLast { day_first, month_first } } else { Self::Dated(any) })
    }

    /// Reads `20200601`, which is a date only where the context says so.
    pub fn parse_digits(text: &str) -> Option<Self> {
        let digits = Some(text).filter(|text| text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_digit()))?;
        start_of(Period::parse(digits)?, 0).map(Self::Dated)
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

/// `None` for a whole year or month, and for a day that there is not.
fn start_of(date: Period, nanoseconds: u32) -> Option<NaiveDateTime> {
    let start = date.start(Calendar::ProlepticGregorian).filter(|_| date.written() >= 3)?;
    Some(DateTime::from_timestamp(start.seconds(), nanoseconds)?.naive_utc())
}

/// The part of a second in a time of day, which a [`Period`] drops.
fn nanoseconds(text: &str) -> u32 {
    let fraction = text.split_once(':').and_then(|(_, clock)| clock.split_once('.')).map_or("", |(_, rest)| rest);
    let digits = fraction.bytes().take_while(u8::is_ascii_digit).chain(std::iter::repeat(b'0'));
    digits.take(9).fold(0, |number, digit| 10 * number + u32::from(digit - b'0'))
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
    fn parts_of_a_second_and_times_of_day_are_kept() {
        assert_eq!(read("2020/06/21 14:30:00.25+01", None).as_deref(), Some("2020-06-21 13:30:00.250"));
        assert_eq!(Moment::parse("2:30 pm"), NaiveTime::from_hms_opt(14, 30, 0).map(Moment::TimeOfDay));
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
            "1.2.10",
            "43989",
            "2020_06_01",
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
