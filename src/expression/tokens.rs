//! Cuts an expression's text into numbers, words and signs.

use std::ops::Range;

use super::refusal;
use crate::model::cells::Value;
use crate::model::error::Result;

/// The longer come first.
const SIGNS: [&str; 24] = [
    "**", "//", "<=", ">=", "==", "!=", ">>", "<<", "+", "-", "*", "/", "%", "^", "<", ">", "&", "|", "(", ")", ",",
    "=", "[", "]",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'t> {
    Number(Value),
    /// A name, a function, or a word such as `and`.
    Word(&'t str),
    /// A name in double quotes.
    Quoted(&'t str),
    Sign(&'static str),
    End,
}

/// Each with its place. The last is the end.
pub(super) fn tokens(text: &str) -> Result<Vec<(Token<'_>, Range<usize>)>> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let start = text.len() - rest.len();
        let (token, len) = next_token(rest, first).map_err(|(cause, len)| refusal(text, start..start + len, cause))?;
        tokens.push((token, start..start + len));
        rest = rest[len..].trim_start();
    }
    tokens.push((Token::End, text.trim_end().len()..text.trim_end().len()));
    Ok(tokens)
}

/// The token at the start of `text`, or why there is none, with its bytes.
fn next_token(text: &str, first: char) -> Result<(Token<'_>, usize), (String, usize)> {
    let is_of_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    let word_len = |text: &str| text.find(|letter| !is_of_word(letter) && letter != '.').unwrap_or(text.len());
    if let Some(sign) = SIGNS.into_iter().find(|sign| text.starts_with(sign)) {
        return Ok((Token::Sign(sign), sign.len()));
    }
    if let Some(quoted) = text.strip_prefix('"') {
        let len = quoted.find('"').ok_or(("a name's double quotes are not closed".to_owned(), 1))?;
        return Ok((Token::Quoted(&quoted[..len]), len + 2));
    }
    let mut len = word_len(text);
    if first.is_ascii_digit() || first == '.' {
        if text[..len].ends_with(['e', 'E']) && text[len..].starts_with(['+', '-']) && !text.starts_with("0x") {
            len += 1 + word_len(&text[len + 1..]);
        }
        let cause = || (format!("{} is no number; if it is a name, put it in double quotes", &text[..len]), len);
        return number(&text[..len]).map(|number| (Token::Number(number), len)).ok_or_else(cause);
    }
    match first {
        _ if len > 0 => Ok((Token::Word(&text[..len]), len)),
        '\'' => Err(("a name goes in double quotes".into(), 1)),
        '!' | '~' => Err((format!("there is no {first}; write `not`"), 1)),
        _ => Err((
            format!("{first:?} has no meaning; if it is part of a name, put that in double quotes"),
            first.len_utf8(),
        )),
    }
}

/// Flags are often written in bits or in hexadecimal.
fn number(text: &str) -> Option<Value> {
    let in_base = |(prefix, base): (&str, u32)| i64::from_str_radix(text.strip_prefix(prefix)?, base).ok();
    let whole = [("0b", 2), ("0x", 16)].into_iter().find_map(in_base).map(Value::Int);
    whole.or_else(|| text.parse().ok()).filter(|number: &Value| number.to_f64().is_finite())
}
