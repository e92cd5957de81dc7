//! The bracket syntax that all dialects of WKT share.

use super::terms::simplified;

/// Real definitions nest under ten deep.
const MAX_DEPTH: usize = 32;

/// `KEYWORD[values, children]`.
#[derive(Debug, Default)]
pub(super) struct WktNode {
    /// In upper case.
    pub keyword: String,
    /// Texts without their quotes, numbers and bare words.
    pub values: Vec<String>,
    pub children: Vec<WktNode>,
}

impl WktNode {
    /// The first node of the text. Esri writes a vertical CRS after the horizontal one, with a comma between.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut outer = Self::default();
        let rest = outer.read_items(text, 0)?;
        let is_whole = rest.is_empty() && outer.values.is_empty();
        outer.children.into_iter().next().filter(|_| is_whole).ok_or_else(|| "it is not well-formed WKT".into())
    }

    /// Reads up to a closing bracket or the end, and returns the text from there.
    fn read_items<'a>(&mut self, mut text: &'a str, depth: usize) -> Result<&'a str, String> {
        if depth > MAX_DEPTH {
            return Err(format!("its WKT nests more than {MAX_DEPTH} deep"));
        }
        loop {
            text = text.trim_start_matches(|letter: char| letter == ',' || letter.is_whitespace());
            if text.is_empty() || text.starts_with([']', ')']) {
                return Ok(text);
            }
            if text.starts_with('"') {
                let mut pieces = Vec::new();
                // A doubled quote stands for one.
                while let Some(quoted) = text.strip_prefix('"') {
                    let (piece, rest) = quoted.split_once('"').ok_or("a quote in its WKT is not closed")?;
                    pieces.push(piece);
                    text = rest;
                }
                self.values.push(pieces.join("\""));
                continue;
            }
            let (word, rest) = text.split_at(text.find([',', '[', ']', '(', ')', '"']).unwrap_or(text.len()));
            if let Some(inside) = rest.strip_prefix(['[', '(']) {
                let mut child = Self { keyword: word.trim().to_ascii_uppercase(), ..Self::default() };
                let rest = child.read_items(inside, depth + 1)?;
                text = rest.strip_prefix([']', ')']).ok_or("a bracket in its WKT is not closed")?;
                self.children.push(child);
            } else {
                self.values.push(word.trim().into());
                text = rest;
            }
        }
    }

    pub fn text(&self, index: usize) -> &str {
        self.values.get(index).map_or("", String::as_str)
    }

    pub fn name(&self) -> &str {
        self.text(0)
    }

    pub fn number(&self, index: usize) -> Result<f64, String> {
        let number = self.text(index).parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| format!("a number is missing from its {}", self.keyword))
    }

    pub fn all<'a>(&'a self, keyword: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.keyword == keyword)
    }

    /// The first child with any of these keywords.
    pub fn child(&self, keywords: &[&str]) -> Option<&Self> {
        self.children.iter().find(|child| keywords.contains(&child.keyword.as_str()))
    }

    pub fn required(&self, keywords: &[&str]) -> Result<&Self, String> {
        self.child(keywords).ok_or_else(|| format!("its {} has no {}", self.keyword, keywords[0]))
    }

    /// The EPSG or Esri code.
    pub fn code(&self) -> Option<u32> {
        let mut ids = self.all("ID").chain(self.all("AUTHORITY"));
        ids.find(|id| matches!(&*simplified(id.name()), "epsg" | "esri"))?.text(1).parse().ok()
    }

    pub fn extension(&self, name: &str) -> Option<&str> {
        self.all("EXTENSION").find(|extension| extension.name() == name).map(|extension| extension.text(1))
    }
}

pub(super) fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}
