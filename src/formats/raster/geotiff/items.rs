//! The items that GDAL keeps as XML in a TIFF tag of its own.

use super::super::{class_table, xml};
use crate::model::classes::ClassNames;

const ENTITIES: [(&str, &str); 4] = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;")];

pub(super) struct Item {
    pub name: String,
    /// Which property of a band it is, if any.
    pub role: String,
    /// From 0.
    pub band: Option<usize>,
    pub text: String,
    /// What it names, if it is an attribute table.
    pub classes: ClassNames,
}

pub(super) fn parse(text: &str) -> Result<Vec<Item>, String> {
    let item = |node: roxmltree::Node| Item {
        name: node.attribute("name").unwrap_or_default().into(),
        role: node.attribute("role").unwrap_or_default().into(),
        band: node.attribute("sample").and_then(|band| band.parse().ok()),
        text: unescape(node.text().unwrap_or_default()),
        classes: class_table::in_gdal_xml(node),
    };
    xml::with_root(text, |root| root.children().filter(|node| node.has_tag_name("Item")).map(item).collect())
}

/// GDAL escapes an item's text twice; the XML parser undoes the first.
fn unescape(text: &str) -> String {
    let mut text = text.to_owned();
    for (plain, entity) in ENTITIES.iter().rev() {
        text = text.replace(entity, plain);
    }
    text
}

fn escape(text: &str) -> String {
    let mut text = text.to_owned();
    for (plain, entity) in ENTITIES {
        text = text.replace(plain, entity);
    }
    text
}

pub(super) fn escape_twice(text: &str) -> String {
    escape(&escape(text))
}

/// The item in which GDAL, from 3.12 on, keeps the first band's attribute table.
pub(super) fn attribute_table(classes: &ClassNames) -> String {
    let is_whole =
        classes.iter().all(|(value, _)| value.to_integer().is_some_and(|whole| i32::try_from(whole).is_ok()));
    let value_type = if is_whole { 0 } else { 1 };
    let mut table = format!(
        "<FieldDefn index=\"0\"><Name>Value</Name><Type>{value_type}</Type><Usage>5</Usage></FieldDefn>\
         <FieldDefn index=\"1\"><Name>Class</Name><Type>2</Type><Usage>2</Usage></FieldDefn>"
    );
    for (index, (value, name)) in classes.iter().enumerate() {
        table += &format!("<Row index=\"{index}\"><F>{value}</F><F>{}</F></Row>", escape(name));
    }
    format!(
        "<Item name=\"DEFAULT_RASTER_ATTRIBUTE_TABLE\" sample=\"0\" role=\"rat\">\
         <GDALRasterAttributeTable tableType=\"thematic\">{table}</GDALRasterAttributeTable></Item>"
    )
}
