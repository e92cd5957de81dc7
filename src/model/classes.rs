//! The names of a categorical raster's values.

use std::sync::Arc;

use super::cells::Value;

/// What a raster's values stand for, such as 10 for "Tree cover". Cheap to clone.
///
/// ```
/// use k2store::{ClassNames, Value};
///
/// let names: ClassNames = [(10, "Tree cover"), (80, "Water")].into_iter().collect();
/// assert_eq!(names.get(Value::Float32(80.0)), Some("Water"));
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ClassNames(Arc<[(Value, String)]>);

impl ClassNames {
    /// The name of a value as queries give it, whatever its type.
    pub fn get(&self, value: Value) -> Option<&str> {
        // As with a bound, 0.1 stands for the float32 that prints so.
        let in_type = |known: Value| match value {
            Value::Float32(_) => Value::Float32(known.to_f64() as f32),
            _ => known,
        };
        if value.to_f64().is_nan() {
            return None;
        }
        let index = self.0.binary_search_by(|&(known, _)| in_type(known).compare(value)).ok()?;
        Some(&self.0[index].1)
    }

    /// Each value with its name, from the least value up.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Value, &str)> {
        self.0.iter().map(|(value, name)| (*value, name.as_str()))
    }

    /// Whether no value has a name.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Turns the names of stored cells into those of the values that the cells mean.
    #[cfg(feature = "formats")]
    pub(crate) fn scaled(self, scale: f64, offset: f64) -> Self {
        if scale == 1.0 && offset == 0.0 {
            return self;
        }
        self.iter().map(|(stored, name)| (stored.to_f64() * scale + offset, name)).collect()
    }
}

/// A value keeps the first of its names. Empty names and NaN are left out.
impl<V: Into<Value>, N: Into<String>> FromIterator<(V, N)> for ClassNames {
    fn from_iter<I: IntoIterator<Item = (V, N)>>(pairs: I) -> Self {
        let as_whole =
            |value: Value| value.to_integer().and_then(|whole| whole.try_into().ok()).map_or(value, Value::Int);
        let mut classes: Vec<(Value, String)> =
            pairs.into_iter().map(|(value, name)| (as_whole(value.into()), name.into())).collect();
        classes.retain(|(value, name)| !value.to_f64().is_nan() && !name.is_empty());
        classes.sort_by(|a, b| a.0.compare(b.0));
        classes.dedup_by(|later, earlier| later.0.compare(earlier.0).is_eq());
        Self(classes.into())
    }
}
