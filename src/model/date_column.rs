//! Reads a column of dates as people and spreadsheets write them: `23/07/2020`, `7 Jun 2020` or `2020.06.07`.

use std::ops::Range;

use super::date_format::{DateFormat, hour_of_half_day, month_named, year_of_two_digits};
use super::time::{Calendar, DAY_SECONDS, Period, Time};

const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// Words that a date may hold and that say nothing.
const FILLERS: [&str; 7] = ["st", "nd", "rd", "th", "of", "at", "t"];
/// The numbers that are taken for a spreadsheet's count of days: 1927 to 2119.
const SERIAL_DAYS: Range<f64> = 10_000.0..80_000.0;

/// Which of two numbers before a year is the day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    DayFirst,
    MonthFirst,
}

/// What one value says by itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WrittenDate {
    /// As it is with the day first, and with the month first. They are the same where the order is plain.
    readings: [Option<Period>; 2],
    /// It is numbers that end in the year, so that the order may matter.
    pub is_year_last: bool,
    /// What had to be assumed, to follow "its" in a message.
    pub guess: Option<&'static str>,
}

impl WrittenDate {
    /// `None` if the text is no date.
    pub fn read(text: &str) -> Option<Self> {
        let text = text.trim();
        if let Some(days) = text.parse().ok().filter(|days| SERIAL_DAYS.contains(days)) {
            return Some(Self { guess: Some("number counts days as Excel does"), ..Self::plain(serial_date(days)?) });
        }
        Period::parse(text).map(Self::plain).or_else(|| Self::spelled_otherwise(text))
    }

    /// The format may leave out a time of day that follows the date.
    pub fn read_as(text: &str, format: &DateFormat) -> Option<Self> {
        let (date, rest) = format.read(text.trim())?;
        with_clock(date, rest.trim_start_matches([' ', ',', 'T'])).map(Self::plain)
    }

    fn plain(date: Period) -> Self {
        Self { readings: [Some(date); 2], is_year_last: false, guess: None }
    }

    fn spelled_otherwise(text: &str) -> Option<Self> {
        // Times are in UTC unless they say otherwise.
        let text = text.strip_suffix('Z').unwrap_or(text);
        if text.len() > 6 && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'T') {
            return compact_date(text).map(Self::plain);
        }
        let is_digit = |letter: char| letter.is_ascii_digit();
        let clock_start = text.find(':').map_or(text.len(), |colon| text[..colon].trim_end_matches(is_digit).len());
        let (date, clock) = text.split_at(clock_start);
        let mut month = None;
        for word in date.split(|letter: char| !letter.is_ascii_alphabetic()).map(str::to_ascii_lowercase) {
            let is_weekday = word.len() >= 3 && WEEKDAYS.iter().any(|name| name.starts_with(&word));
            if !word.is_empty() && !is_weekday && !FILLERS.contains(&&*word) {
                month.replace(month_named(&word)?).is_none().then_some(())?;
            }
        }
        let digits: Vec<&str> = date.split(|letter| !is_digit(letter)).filter(|digits| !digits.is_empty()).collect();
        let numbers: Vec<i64> = digits.iter().map(|digits| digits.parse().ok()).collect::<Option<_>>()?;
        let widths: Vec<usize> = digits.iter().map(|digits| digits.len()).collect();
        let has_short_year = widths.last() == Some(&2) && !widths.contains(&4);
        let year = |written: i64| if has_short_year { year_of_two_digits(written) } else { written };
        let same = |fields: &[i64]| [Period::of_fields(fields, 0); 2];
        let readings = match (month, &widths[..], &numbers[..]) {
            (None, [4, ..=2, ..=2], _) => same(&numbers),
            // A number such as 2020.1 may be October, or a part of a year.
            (None, [4, ..=2], _) if !date.contains(['.', ',']) => same(&numbers),
            (None, [..=2, 4], &[month, last]) => same(&[last, month]),
            (None, [..=2, ..=2, 2 | 4], &[first, second, last]) => {
                [[second, first], [first, second]].map(|[month, day]| Period::of_fields(&[year(last), month, day], 0))
            }
            (Some(month), [4], &[only]) => same(&[only, month]),
            (Some(month), [4, ..=2], &[first, day]) => same(&[first, month, day]),
            (Some(month), [..=2, 2 | 4], &[day, last]) => same(&[year(last), month, day]),
            _ => return None,
        };
        let readings = readings.map(|date| with_clock(date?, clock));
        let guess = has_short_year.then_some("last two digits are a year from 1969 to 2068");
        let is_year_last = month.is_none() && matches!(widths[..], [..=2, _, _]);
        (readings != [None; 2]).then_some(Self { readings, is_year_last, guess })
    }

    /// The date, if the order of day and month makes no difference.
    pub fn in_any_order(self) -> Option<Period> {
        self.readings[0].filter(|_| self.readings[0] == self.readings[1])
    }

    pub fn in_order(self, order: Order) -> Option<Period> {
        self.readings[order as usize]
    }
}

/// What the values of a whole column show of their order.
#[derive(Default)]
pub(crate) struct OrderEvidence {
    /// By [`Order`], the first value that can be read only so.
    only: [Option<String>; 2],
    /// The first value that gives two dates.
    either: Option<String>,
}

impl OrderEvidence {
    pub fn add(&mut self, text: &str) {
        let first = match WrittenDate::read(text).map(|date| date.readings) {
            Some([Some(_), None]) => &mut self.only[Order::DayFirst as usize],
            Some([None, Some(_)]) => &mut self.only[Order::MonthFirst as usize],
            Some([one, other]) if one != other => &mut self.either,
            _ => return,
        };
        first.get_or_insert_with(|| text.trim().into());
    }

    /// Or else why it cannot be told, and a format that would read one of the values.
    pub fn order(self) -> Result<Order, (String, String)> {
        match self.only {
            [Some(_), None] => Ok(Order::DayFirst),
            [None, Some(_)] => Ok(Order::MonthFirst),
            [Some(day), Some(month)] => {
                Err((format!("{day:?} has the day first, and {month:?} the month"), day_first_format(&day)))
            }
            [None, None] => {
                let text = self.either.unwrap_or_default();
                Err((format!("{text:?} may have the day first or the month, as may all"), day_first_format(&text)))
            }
        }
    }
}

/// `%d.%m.%Y` for `07.06.2020`.
fn day_first_format(text: &str) -> String {
    let mark = text.chars().find(|letter| "/.-".contains(*letter)).unwrap_or('/');
    let year = text.split(|letter: char| !letter.is_ascii_digit()).filter(|digits| !digits.is_empty()).nth(2);
    format!("%d{mark}%m{mark}{}", if year.is_some_and(|year| year.len() == 2) { "%y" } else { "%Y" })
}

/// Adds a time of day such as `14:30`, `2:30 PM` or `14:30:15+02:00`, which may be empty, to a day.
fn with_clock(date: Period, clock: &str) -> Option<Period> {
    if clock.is_empty() {
        return Some(date);
    }
    let [year, month, day] = date.as_day()?;
    let clock = clock.to_ascii_uppercase().replace("GMT", "UTC").replace("UTC+", "+").replace("UTC-", "-");
    let (hour, rest) = clock.split_once(':')?;
    let mut hour = hour.parse().ok()?;
    let mut rest = rest.replace("A.M.", "AM").replace("P.M.", "PM");
    if let Some(half) = ["AM", "PM"].into_iter().find(|half| rest.contains(half)) {
        hour = hour_of_half_day(hour, half == "PM")?;
        rest = rest.replace(half, "");
    }
    Period::parse(&format!("{year:04}-{month}-{day}T{hour}:{rest}"))
}

/// `2020153`, or `20200601` and then hours, minutes and seconds, with or without a `T`.
fn compact_date(text: &str) -> Option<Period> {
    let digits = if text.find('T') == Some(8) { text.replacen('T', "", 1) } else { text.into() };
    let number = |range: Range<usize>| digits.get(range)?.parse::<i64>().ok();
    let year = number(0..4)?;
    if digits.len() == 7 {
        let day = Time::new(Calendar::Standard, year, 1, 1, 0)?.plus((number(4..7)? - 1) * DAY_SECONDS);
        return (day.date().0 == year).then(|| Period::from(day).widened(3));
    }
    let later = (4..digits.len()).step_by(2).map(|start| number(start..start + 2));
    Period::of_fields(&[Some(year)].into_iter().chain(later).collect::<Option<Vec<_>>>()?, 0)
}

/// Excel counts from 30 December 1899, in the years since its false leap day of 1900.
fn serial_date(days: f64) -> Option<Period> {
    let time = Time::new(Calendar::Standard, 1899, 12, 30, 0)?.plus((days * DAY_SECONDS as f64).round() as i64);
    Some(if days.fract() == 0.0 { Period::from(time).widened(3) } else { time.into() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::message::Setting;

    #[test]
    fn dates_are_read_as_spreadsheets_write_them() {
        let spellings: [(&str, &[&str]); 5] = [
            ("2020-06-07", &["7 Jun 2020", "07-JUN-2020", "June 7, 2020", "Sunday, 7th of June 2020", "7-Jun-20"]),
            (
                "2020-06-07",
                &["2020.06.07", "2020. 6. 7.", "2020年6月7日", "2020 Jun 7", "43989", "2020159", " 07Jun2020 "],
            ),
            ("2020-06", &["Jun 2020", "06/2020", "2020-06"]),
            ("2020-06-07T14:30", &["7 Jun 2020 2:30 PM", "2020.06.07 14:30", "202006071430", "20200607T1430"]),
            (
                "2020-06-07T00:30:00",
                &["Sun, 07 Jun 2020 00:30:00 GMT", "June 7, 2020 at 12:30:00 a.m.", "43989.0208333"],
            ),
        ];
        for (want, texts) in spellings {
            for text in texts {
                assert_eq!(WrittenDate::read(text).and_then(WrittenDate::in_any_order), Period::parse(want), "{text}");
            }
        }
        for text in ["", "NA", "Jun-20", "13/13/2020", "2020.1", "7 Jun Jul 2020", "7 Jun 2020 14:30 EST", "1/2", "T"] {
            assert_eq!(WrittenDate::read(text), None, "{text}");
        }
        let guesses = ["7-Jun-20", "43989", "7 Jun 2020"].map(|text| WrittenDate::read(text).unwrap().guess.is_some());
        assert_eq!(guesses, [true, true, false]);
    }

    #[test]
    fn the_whole_column_decides_the_order() {
        let order = |texts: &[&str]| {
            let mut evidence = OrderEvidence::default();
            texts.iter().for_each(|text| evidence.add(text));
            evidence.order()
        };
        assert_eq!(order(&["07/06/2020", "2020-01-02", "", "23/07/2020 14:00"]), Ok(Order::DayFirst));
        assert_eq!(order(&["6/7/20", "7/23/20"]), Ok(Order::MonthFirst));
        assert!(order(&["23/07/2020", "07/23/2020"]).is_err());
        for text in ["07.06.2020", "7/6/20"] {
            let (_, format) = order(&[text, "2020-07-23"]).unwrap_err();
            let date = WrittenDate::read_as(text, &DateFormat::new(&format, Setting::AtFormat).unwrap());
            assert_eq!(date.unwrap().in_any_order(), Period::parse("2020-06-07"));
        }
    }

    #[test]
    fn a_format_takes_the_whole_value_but_for_a_time_of_day() {
        let read = |text, format| WrittenDate::read_as(text, &DateFormat::new(format, Setting::AtFormat).unwrap());
        assert_eq!(read("6/7/2020 2:30 PM", "%m/%d/%Y").unwrap().in_any_order(), Period::parse("2020-06-07T14:30"));
        assert_eq!(read("plot 3, 6/2020 (dry)", "*, %m/%Y*").unwrap().in_any_order(), Period::parse("2020-06"));
        assert_eq!([read("6/7/2020 dry", "%m/%d/%Y"), read("6/7/2020", "%m/%d/%y")], [None; 2]);
    }
}
