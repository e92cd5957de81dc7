//! Makes a condition compare dates and times by what they mean. SQLite has no type for them, only text.
//!
//! The text stays as it is, so `LIKE` and `substr` see what the file holds. A collation does the comparing.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::Range;

use chrono::NaiveTime;
use rusqlite::Connection;

use super::super::vector::{DateOrder, Moment};
use super::Fault;

pub(super) const COLLATE: &str = " COLLATE moments";
pub(super) const DATE_FUNCTIONS: [&str; 10] = [
    "current_date",
    "current_time",
    "current_timestamp",
    "date",
    "datetime",
    "julianday",
    "strftime",
    "time",
    "timediff",
    "unixepoch",
];

/// Defines the collation, or defines it again once the order of day and month is known.
pub(super) fn define_collation(database: &Connection, order: Option<DateOrder>) -> rusqlite::Result<()> {
    database.create_collation("moments", move |a, b| compare(a, b, order))
}

fn compare(a: &str, b: &str, order: Option<DateOrder>) -> Ordering {
    let (first, second) = match (Moment::parse(a), Moment::parse(b)) {
        (None, None) => return a.cmp(b),
        // Beside a date, `20200601` is one too.
        (first, second) => (first.or_else(|| Moment::parse_digits(a)), second.or_else(|| Moment::parse_digits(b))),
    };
    match [first, second].map(|moment| moment?.date_time(order)) {
        [Some(first), Some(second)] => first.cmp(&second),
        _ => sortable(a, first, order).cmp(&sortable(b, second, order)),
    }
}

/// Text that sorts as times do, also against the start of a date, such as `2020-06`.
fn sortable(text: &str, moment: Option<Moment>, order: Option<DateOrder>) -> Cow<'_, str> {
    match (moment, moment.and_then(|moment| moment.date_time(order))) {
        (Some(Moment::TimeOfDay(time)), _) => time.to_string().into(),
        (_, Some(time)) if time.time() == NaiveTime::MIN => time.date().to_string().into(),
        (_, Some(time)) => time.to_string().into(),
        (_, None) => text.into(),
    }
}

/// A time in a form that SQLite's date functions read, if the text is one that they would not read as it is.
pub(super) fn for_date_functions(text: &str, order: Option<DateOrder>) -> Option<String> {
    let plain = Moment::parse(text)?.date_time(order)?.to_string();
    let is_plain_already = plain.starts_with(text.replacen('T', " ", 1).trim_end_matches('Z'));
    (!is_plain_already).then_some(plain)
}

/// Where the condition has text in single quotes, the quotes included.
fn literals(condition: &str) -> Vec<Range<usize>> {
    const BRACKETS: [(&str, &str); 6] = [("'", "'"), ("\"", "\""), ("`", "`"), ("[", "]"), ("--", "\n"), ("/*", "*/")];
    let mut found: Vec<Range<usize>> = Vec::new();
    let mut at = 0;
    while let Some(letter) = condition[at..].chars().next() {
        let Some((open, close)) = BRACKETS.iter().find(|(open, _)| condition[at..].starts_with(open)) else {
            at += letter.len_utf8();
            continue;
        };
        let Some(inside) = condition[at + open.len()..].find(close) else { break };
        let end = at + open.len() + inside + close.len();
        match found.last_mut() {
            _ if letter != '\'' => {}
            // A doubled quote stands for one.
            Some(last) if last.end == at => last.end = end,
            _ => found.push(at..end),
        }
        at = end;
    }
    found
}

/// The literals that are times: where each ends, and its text.
pub(super) fn time_literals(condition: &str) -> impl Iterator<Item = (usize, &str)> {
    let texts =
        literals(condition).into_iter().map(|quoted| (quoted.end, &condition[quoted.start + 1..quoted.end - 1]));
    texts.filter(|(_, text)| Moment::parse(text).is_some())
}

/// The condition with the collation on each literal that is a time. What a function gives has no collation of its own.
pub(super) fn with_collated_literals(condition: &str) -> String {
    let mut collated = String::new();
    let mut copied = 0;
    for (end, _) in time_literals(condition) {
        collated.extend([&condition[copied..end], COLLATE]);
        copied = end;
    }
    collated + &condition[copied..]
}

/// What the dates that a condition compares show of the order of day and month.
#[derive(Default)]
pub(crate) struct Evidence {
    /// The first order that a date has shown.
    order: Option<DateOrder>,
    /// The first date that could be read both ways.
    doubtful: Option<String>,
    /// Some date is written in a way that needs no order.
    has_plain_dates: bool,
}

impl Evidence {
    /// Takes a field's next text, and says whether its later ones can tell more.
    pub fn note(&mut self, text: &str) -> bool {
        let Some(moment) = Moment::parse(text) else { return text.trim().is_empty() };
        self.has_plain_dates |= matches!(moment, Moment::Dated(_));
        if !matches!(moment, Moment::YearLast { .. }) {
            return false;
        }
        self.order = self.order.or(moment.order());
        if self.doubtful.is_none() && moment.date_time(None).is_none() {
            self.doubtful = Some(text.into());
        }
        self.order.is_none()
    }

    /// With no order, dates such as `01/06/2020` can be compared only with their like, as text.
    pub(super) fn order(self, calls_date_functions: bool) -> Result<Option<DateOrder>, Fault> {
        match self.doubtful.filter(|_| self.order.is_none() && (self.has_plain_dates || calls_date_functions)) {
            Some(text) => Err(Fault::DoubtfulDate(text)),
            None => Ok(self.order),
        }
    }
}
