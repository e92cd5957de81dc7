//! The Object Description Language of `StructMetadata`: `KEY=VALUE` on each line, in groups and objects that nest.

/// Real files nest four deep.
const MAX_DEPTH: usize = 32;

/// A group or an object.
#[derive(Default)]
pub(super) struct Group<'t> {
    name: &'t str,
    values: Vec<(&'t str, &'t str)>,
    groups: Vec<Group<'t>>,
}

/// The error says what is wrong with the text.
pub(super) fn parse(text: &str) -> Result<Group<'_>, String> {
    let mut outer: Vec<Group> = Vec::new();
    let mut group = Group::default();
    for (key, value) in text.split(['\n', '\r', '\0']).filter_map(|line| line.split_once('=')) {
        match (key.trim(), value.trim()) {
            ("GROUP" | "OBJECT", _) if outer.len() == MAX_DEPTH => {
                return Err(format!("its StructMetadata is nested more than {MAX_DEPTH} deep"));
            }
            ("GROUP" | "OBJECT", name) => outer.push(std::mem::replace(&mut group, Group { name, ..Group::default() })),
            ("END_GROUP" | "END_OBJECT", _) => {
                let parent = outer.pop().ok_or("its StructMetadata ends a group that it never began")?;
                let ended = std::mem::replace(&mut group, parent);
                group.groups.push(ended);
            }
            pair => group.values.push(pair),
        }
    }
    if outer.is_empty() { Ok(group) } else { Err("its StructMetadata ends within a group".into()) }
}

impl<'t> Group<'t> {
    /// What its inner group of this name holds.
    pub fn groups_in(&self, name: &str) -> impl Iterator<Item = &Group<'t>> {
        self.groups.iter().filter(move |group| group.name == name).flat_map(|group| &group.groups)
    }

    pub fn text(&self, key: &str) -> Option<&'t str> {
        self.values.iter().find(|(own, _)| *own == key).map(|(_, value)| value.trim_matches('"'))
    }

    /// The items of a value such as `("YDim","XDim")`.
    pub fn list(&self, key: &str) -> Vec<&'t str> {
        let items = self.text(key).into_iter().flat_map(|list| list.trim_matches(['(', ')']).split(','));
        items.map(|item| item.trim().trim_matches('"')).collect()
    }

    /// None unless every item is a number.
    pub fn numbers(&self, key: &str) -> Vec<f64> {
        let number = |item: &str| item.parse().ok().filter(|number: &f64| number.is_finite());
        self.list(key).into_iter().map(number).collect::<Option<_>>().unwrap_or_default()
    }
}
