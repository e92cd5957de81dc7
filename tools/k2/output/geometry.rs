//! Rows as features: with their feature's geometry, or their cell's centre.

use k2store::frontend::FeatureFile;
use k2store::frontend::table::{ColumnType, Datum, Subject, Table};
use k2store::geo_types::Point;
use k2store::{Attribute, CellType, Feature, Field, FieldType, Result, Value};

pub fn fields(table: &Table) -> Vec<Field> {
    table.columns.iter().map(|column| Field::new(&column.name, field_type(column.column_type))).collect()
}

fn field_type(column_type: ColumnType) -> FieldType {
    match column_type {
        ColumnType::Number(CellType::F32 | CellType::F64) => FieldType::Float,
        // These formats have no integer that holds every `u64`, and a float would round it.
        ColumnType::Number(CellType::U64) | ColumnType::Text => FieldType::Text,
        ColumnType::Number(_) => FieldType::Int,
        ColumnType::Field(field_type) => field_type,
    }
}

fn attribute(datum: Datum, field_type: FieldType) -> Attribute {
    match (datum, field_type) {
        (Datum::Null, _) => Attribute::Null,
        (Datum::Text(text), _) => Attribute::Text(text.into()),
        (Datum::Attribute(attribute), _) => attribute.clone(),
        (Datum::Number(Value::Int(number)), FieldType::Int) => Attribute::Int(number),
        (Datum::Number(number), FieldType::Text) => Attribute::Text(number.to_string()),
        // By way of its shortest form, so that 123.2 does not become 123.19999694824219.
        (Datum::Number(Value::Float32(number)), _) => {
            Attribute::Float(number.to_string().parse().unwrap_or(number.into()))
        }
        (Datum::Number(number), _) => Attribute::Float(number.to_f64()),
    }
}

pub fn write(table: &Table, mut file: FeatureFile) -> Result<()> {
    let (mut reader, mut feature) = (table.vector.map(|vector| vector.reader()), Feature::default());
    table.rows(&mut |subject, row| {
        feature.geometry = match subject {
            Subject::Feature(fid) => reader.as_mut().map(|reader| reader.geometry(fid)).transpose()?.flatten(),
            Subject::Cell(centre) => Some(Point::from(centre).into()),
        };
        feature.attributes = row
            .iter()
            .zip(&table.columns)
            .map(|(&datum, column)| attribute(datum, field_type(column.column_type)))
            .collect();
        file.write(&feature)
    })?;
    file.finish()
}
