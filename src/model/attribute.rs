//! A feature's typed attributes.

/// The type of a [`Field`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FieldType {
    /// [`Attribute::Bool`].
    Bool,
    /// [`Attribute::Int`].
    Int,
    /// [`Attribute::Float`].
    Float,
    /// [`Attribute::Text`].
    Text,
    /// [`Attribute::Text`] that holds an ISO 8601 date.
    Date,
    /// [`Attribute::Text`] that holds an ISO 8601 date and time.
    DateTime,
    /// [`Attribute::Text`] that holds JSON, such as a nested GeoJSON property.
    Json,
    /// [`Attribute::Bytes`].
    Bytes,
}

impl FieldType {
    /// The name that `k2 info` shows.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bool => "bool",
            Self::Int => "int",
            Self::Float => "float",
            Self::Text => "text",
            Self::Date => "date",
            Self::DateTime => "datetime",
            Self::Json => "json",
            Self::Bytes => "bytes",
        }
    }
}

/// A column of a vector layer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field {
    /// Its name.
    pub name: String,
    /// The type of its values.
    pub field_type: FieldType,
}

impl Field {
    /// A field of this name and type.
    pub fn new(name: impl Into<String>, field_type: FieldType) -> Self {
        Self { name: name.into(), field_type }
    }
}

/// One feature's value in one [`Field`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Attribute {
    /// No value.
    #[default]
    Null,
    /// True or false.
    Bool(bool),
    /// A whole number.
    Int(i64),
    /// A floating-point number.
    Float(f64),
    /// Text, a date or JSON.
    Text(String),
    /// Raw bytes.
    Bytes(Vec<u8>),
}

impl Attribute {
    /// The value as its field's type has it. A source may learn only at its end that a column of
    /// numbers holds text too, or that a column of text holds only numbers.
    pub(crate) fn conform(self, field_type: FieldType) -> Self {
        use FieldType as T;
        match (self, field_type) {
            (Self::Int(number), T::Float) => Self::Float(number as f64),
            (Self::Text(text), T::Int) => text.trim().parse().map_or(Self::Text(text), Self::Int),
            (Self::Text(text), T::Float) => text.trim().parse().map_or(Self::Text(text), Self::Float),
            (Self::Bool(flag), T::Text | T::Json) => Self::Text(flag.to_string()),
            (Self::Int(number), T::Text | T::Json) => Self::Text(number.to_string()),
            (Self::Float(number), T::Text | T::Json) => Self::Text(number.to_string()),
            (value, _) => value,
        }
    }
}
