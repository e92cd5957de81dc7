//! Formats such as `_%m_%Y_`, which say where a date is in a file's name, or how a field spells one.

use std::ops::RangeInclusive;

use super::error::{Error, Result};
use super::message::{Setting, message};
use super::time::{Calendar, DAY_SECONDS, Period, Time, parse_zone};

/// In a name, other numbers of four digits are more likely a tile's place or a wavelength.
pub(crate) const LIKELY_YEARS: RangeInclusive<i64> = 1700..=2300;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// The month, from 1, whose English name starts with these three letters or more.
pub(super) fn month_named(word: &str) -> Option<i64> {
    let word = word.to_ascii_lowercase();
    (1..).zip(MONTHS).find(|(_, name)| word.len() >= 3 && name.starts_with(&word)).map(|(month, _)| month)
}

/// 69 to 99 are in the 1900s and the rest in the 2000s, as in POSIX.
pub(super) fn year_of_two_digits(digits: i64) -> i64 {
    digits + if digits >= 69 { 1900 } else { 2000 }
}

/// The hour of a 24-hour clock.
pub(super) fn hour_of_half_day(hour: i64, is_afternoon: bool) -> Option<i64> {
    (hour <= 12).then_some(hour % 12 + if is_afternoon { 12 } else { 0 })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Token {
    /// In either case.
    Letter(char),
    AnyLetter,
    Digit,
    /// Takes no text, and holds where no letter comes before.
    WordStart,
    Number(Field),
    MonthName,
    HalfDay,
    /// The digits of a part of a second, which are dropped.
    Fraction,
    Zone,
}

/// The first six are in the order of a date's fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Field {
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
    DayOfYear,
    ShortYear,
}

impl Field {
    fn digits_and_values(self) -> (usize, RangeInclusive<i64>) {
        match self {
            Self::Year => (4, 0..=9999),
            Self::Month => (2, 1..=12),
            Self::Day => (2, 1..=31),
            Self::Hour => (2, 0..=23),
            Self::Minute | Self::Second => (2, 0..=59),
            Self::DayOfYear => (3, 1..=366),
            Self::ShortYear => (2, 0..=99),
        }
    }
}

/// How freely a format is looked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Search {
    /// Its first and last numbers are whole runs of digits, and its year is likely.
    Strict,
    /// The same with any year, such as a model's 0001.
    AnyYear,
    /// It may start or end within a run of digits.
    WithinNumbers,
}

#[derive(Clone, Debug)]
pub(crate) struct DateFormat {
    /// As it was given.
    pub text: String,
    /// What lies between the stars.
    pieces: Vec<Vec<Token>>,
}

/// What has been read so far. Of a field that a format has twice, the first counts.
#[derive(Clone, Copy, Default)]
struct ReadFields {
    /// By [`Field`], with a short year as the year.
    numbers: [Option<i64>; 7],
    is_afternoon: Option<bool>,
    zone_seconds: i64,
}

impl DateFormat {
    /// `setting` is the option that was given the text.
    pub fn new(text: &str, setting: Setting) -> Result<Self> {
        let refusal = |cause: &str| {
            let remedy = "give %Y, and then any of %m, %d or %j, %H, %M and %S, with * for any text, as in %d.%m.%Y";
            Error::argument(message![setting, format!(" is {text:?}, which {cause}; {remedy}")])
        };
        let format = Self::parse(text, Token::Letter).ok_or_else(|| refusal("has an unknown code after a %"))?;
        let mut trial = ReadFields::default();
        for token in format.pieces.iter().flatten() {
            match *token {
                Token::Number(field) => trial.set(field, 1),
                Token::MonthName => trial.set(Field::Month, 1),
                _ => {}
            }
        }
        trial.date().ok_or_else(|| refusal("leaves out the year or another part of the date"))?;
        Ok(format)
    }

    /// A format for the start of a word, in which `#` also stands for any digit and `?` for any character.
    pub fn of_product(text: &str) -> Option<Self> {
        let mut format = Self::parse(text, |letter| match letter {
            '#' => Token::Digit,
            '?' => Token::AnyLetter,
            letter => Token::Letter(letter),
        })?;
        format.pieces[0].insert(0, Token::WordStart);
        Some(format)
    }

    fn parse(text: &str, plain: fn(char) -> Token) -> Option<Self> {
        let mut pieces = vec![Vec::new()];
        let mut letters = text.chars();
        while let Some(letter) = letters.next() {
            let token = match letter {
                '*' => {
                    pieces.push(Vec::new());
                    continue;
                }
                '%' => match letters.next()? {
                    'Y' => Token::Number(Field::Year),
                    'y' => Token::Number(Field::ShortYear),
                    'm' => Token::Number(Field::Month),
                    'd' => Token::Number(Field::Day),
                    'j' => Token::Number(Field::DayOfYear),
                    'H' | 'I' => Token::Number(Field::Hour),
                    'M' => Token::Number(Field::Minute),
                    'S' => Token::Number(Field::Second),
                    'b' | 'B' => Token::MonthName,
                    'p' => Token::HalfDay,
                    'f' => Token::Fraction,
                    'z' => Token::Zone,
                    '%' => Token::Letter('%'),
                    _ => return None,
                },
                letter => plain(letter),
            };
            pieces.last_mut()?.push(token);
        }
        Some(Self { text: text.into(), pieces })
    }

    /// The date at the first place where the format fits, and the text that follows it.
    pub fn find<'t>(&self, text: &'t str, search: Search) -> Option<(Period, &'t str)> {
        text.char_indices().find_map(|(start, _)| self.read_from(text, start, search))
    }

    /// The date that the text starts with, and the text that follows it.
    pub fn read<'t>(&self, text: &'t str) -> Option<(Period, &'t str)> {
        let (date, rest) = self.read_from(text, 0, Search::AnyYear)?;
        Some((date, if self.pieces.last()?.is_empty() { "" } else { rest }))
    }

    /// Each star takes as little as it can.
    fn read_from<'t>(&self, text: &'t str, start: usize, search: Search) -> Option<(Period, &'t str)> {
        let (mut found, mut end) = read_piece(&self.pieces[0], text, start, ReadFields::default(), search)?;
        for piece in &self.pieces[1..] {
            let mut starts = (end..=text.len()).filter(|&start| text.is_char_boundary(start));
            (found, end) = starts.find_map(|start| read_piece(piece, text, start, found, search))?;
        }
        Some((found.date()?, &text[end..]))
    }
}

/// Adds what the tokens read from `start` to `found`, and says where they end.
fn read_piece(
    tokens: &[Token],
    text: &str,
    start: usize,
    mut found: ReadFields,
    search: Search,
) -> Option<(ReadFields, usize)> {
    let is_number = |index: Option<usize>| {
        matches!(index.and_then(|index| tokens.get(index)), Some(Token::Number(_) | Token::Digit))
    };
    let mut at = start;
    for (index, &token) in tokens.iter().enumerate() {
        let (before, rest) = text.split_at(at);
        let run = |holds: fn(&u8) -> bool| rest.bytes().take_while(holds).count();
        at += match token {
            Token::Letter(letter) => rest.chars().next().filter(|own| own.eq_ignore_ascii_case(&letter))?.len_utf8(),
            Token::AnyLetter => rest.chars().next()?.len_utf8(),
            Token::Digit => (run(u8::is_ascii_digit) > 0).then_some(1)?,
            Token::WordStart => (!before.ends_with(char::is_alphabetic)).then_some(0)?,
            Token::Number(field) => {
                let (width, values) = field.digits_and_values();
                let digits = run(u8::is_ascii_digit);
                let follows_digit = before.ends_with(|letter: char| letter.is_ascii_digit());
                let cuts_a_run = (index == 0 && follows_digit) || (index + 1 == tokens.len() && digits > width);
                // A number that stands alone may lack its leading zeros.
                let is_alone = !follows_digit && !is_number(Some(index + 1));
                let may_be_short = is_alone && !matches!(field, Field::Year | Field::ShortYear);
                if (cuts_a_run && search != Search::WithinNumbers) || (digits < width && !may_be_short) {
                    return None;
                }
                let number = rest[..digits.min(width)].parse().ok().filter(|number| values.contains(number))?;
                if field == Field::Year && search != Search::AnyYear && !LIKELY_YEARS.contains(&number) {
                    return None;
                }
                found.set(field, number);
                digits.min(width)
            }
            Token::MonthName => {
                let letters = run(u8::is_ascii_alphabetic).min("september".len());
                let (len, month) = (3..=letters).rev().find_map(|len| Some((len, month_named(&rest[..len])?)))?;
                found.set(Field::Month, month);
                len
            }
            Token::HalfDay => {
                let half =
                    ["am", "pm"].iter().position(|half| rest.get(..2).is_some_and(|it| it.eq_ignore_ascii_case(half)));
                found.is_afternoon = Some(half? == 1);
                2
            }
            Token::Fraction => Some(run(u8::is_ascii_digit)).filter(|&digits| digits > 0)?,
            Token::Zone => {
                let len =
                    Some(run(|byte| byte.is_ascii_digit() || b"+-:ZUTC".contains(byte))).filter(|&len| len > 0)?;
                found.zone_seconds = parse_zone(&rest[..len])?;
                len
            }
        };
    }
    Some((found, at))
}

impl ReadFields {
    fn set(&mut self, field: Field, number: i64) {
        match field {
            Field::ShortYear => self.set(Field::Year, year_of_two_digits(number)),
            field => _ = self.numbers[field as usize].get_or_insert(number),
        }
    }

    /// `None` if a field is missing before one that is there, or if the year has no such day.
    fn date(self) -> Option<Period> {
        let [year, mut month, mut day, mut hour, minute, second, day_of_year] = self.numbers;
        if let Some(number) = day_of_year {
            let date = Time::new(Calendar::Standard, year?, 1, 1, 0)?.plus((number - 1) * DAY_SECONDS).date();
            (month, day) = (Some(date.1.into()), Some(date.2.into()));
            Some(date.0).filter(|&own| Some(own) == year)?;
        }
        if let Some(is_afternoon) = self.is_afternoon {
            hour = Some(hour_of_half_day(hour?, is_afternoon)?);
        }
        let all = [year, month, day, hour, minute, second];
        let written: Vec<i64> = all.iter().map_while(|&field| field).collect();
        Period::of_fields(&written, self.zone_seconds).filter(|_| written.len() == all.iter().flatten().count())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(format: &str, text: &str, search: Search) -> Option<Period> {
        DateFormat::new(format, Setting::Dates).unwrap().find(text, search).map(|(date, _)| date)
    }

    #[test]
    fn a_format_is_found_where_it_first_fits() {
        for (format, text, want) in [
            ("_%m_%Y_", "pr_01_1981_V.2.1.tif", "1981-01"),
            ("_%m_%Y_", "pr_7_1981_V.2.1.tif", "1981-07"),
            ("%Y%m%d", "L8_044034_20190615_20200830.tif", "2019-06-15"),
            ("_########_%Y%m%d", "a_########_20200830", "2020-08-30"),
            ("%Y/*_%m%d.", "rain/2020/día_0601.tif", "2020-06-01"),
            ("A%Y%j.%H%M", "M.A2020153.1030.hdf", "2020-06-01T10:30"),
            ("%Y%m%d-%Y%m%d", "20200101-20200131", "2020-01-01"),
            ("%d%b%y", "ndvi_07JUN20.tif", "2020-06-07"),
            ("%B %d, %Y %I:%M %p%z", "June 7, 2020 12:30 am+02:00", "2020-06-07T00:30+02:00"),
        ] {
            assert_eq!(found(format, text, Search::Strict), Period::parse(want), "{format} in {text}");
        }
    }

    #[test]
    fn freer_searches_take_any_year_or_a_part_of_a_number() {
        let searches = [Search::Strict, Search::AnyYear, Search::WithinNumbers];
        assert_eq!(searches.map(|search| found("%Y", "run_0850", search)), [None, Period::parse("0850"), None]);
        assert_eq!(searches.map(|search| found("%Y%m", "2020060112", search)), [None, None, Period::parse("2020-06")]);
        assert_eq!(searches.map(|search| found("%Y%j", "2019366", search)), [None; 3]);
    }

    #[test]
    fn a_format_that_can_give_no_date_is_refused() {
        for format in ["", "*", "%m%d", "%Y%d", "%Y%m_%H", "%Y%q", "%Y%"] {
            assert!(DateFormat::new(format, Setting::Dates).is_err(), "{format}");
        }
    }
}
