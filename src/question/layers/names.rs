//! Names that are made while a question is worked out, and are borrowed for as long as its layers.

use std::sync::OnceLock;

/// A list that only grows.
#[derive(Debug, Default)]
pub(in crate::question) struct KeptNames(OnceLock<Box<(Vec<String>, KeptNames)>>);

impl KeptNames {
    /// `stem.1` to `stem.COUNT`.
    pub fn of_bands(&self, stem: &str, count: usize) -> &[String] {
        let names = Vec::from_iter((1..=count).map(|number| format!("{stem}.{number}")));
        let mut list = self;
        loop {
            let (kept, rest) = &**list.0.get_or_init(|| Box::new((names.clone(), Self::default())));
            if *kept == names {
                return kept;
            }
            list = rest;
        }
    }
}
