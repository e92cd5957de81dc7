//! Expressions, periods and windows. In tests, windows and slabs are tiny, so small series take the paths of large ones.

mod costs;
mod expressions;
mod messages;
mod naive;
mod questions;
mod scene;

use crate::{Datum, Question, Result};

/// The names of the columns, and the rows as numbers: NaN for a missing one, seconds for a time, and a text's first byte.
fn numbers(question: Question) -> Result<(Vec<String>, Vec<Vec<f64>>)> {
    let number = |datum: &Datum| match *datum {
        Datum::Number(value) => value.to_f64(),
        Datum::Time(time) => time.seconds() as f64,
        Datum::Text(text) => text.as_bytes()[0].into(),
        Datum::Null | Datum::Attribute(_) => f64::NAN,
    };
    let table = question.ask()?;
    let mut rows = Vec::new();
    table.rows(|row| {
        rows.push(row.data.iter().map(number).collect());
        Ok(())
    })?;
    Ok((table.columns().iter().map(|column| column.name.clone()).collect(), rows))
}

fn with_calcs<'a>(question: Question<'a>, calcs: &[impl AsRef<str>]) -> Question<'a> {
    calcs.iter().fold(question, |question, text| question.calc(text.as_ref()).unwrap())
}
