//! Stands in for `formats::crs` until that module exists.

pub(crate) struct GeoKeys {
    pub directory: Vec<u16>,
    pub doubles: Vec<f64>,
    pub ascii: String,
}
pub(crate) fn from_geokeys(_: &GeoKeys) -> Option<String> {
    None
}
pub(crate) fn to_geokeys(_: &str) -> Option<GeoKeys> {
    None
}
pub(crate) fn from_cf(_: &dyn Fn(&str) -> Option<String>, _: &dyn Fn(&str) -> Option<Vec<f64>>) -> Option<String> {
    None
}
pub(crate) fn from_prj(_: &[u8]) -> Option<String> {
    None
}
pub(crate) fn same(a: &str, b: &str) -> bool {
    a == b
}
