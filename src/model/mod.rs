//! The plain types that every other module shares. Nothing here knows a file format or a tree.

pub(crate) mod attribute;
pub(crate) mod cells;
pub(crate) mod chunks;
pub(crate) mod classes;
pub(crate) mod date_column;
pub(crate) mod date_format;
pub(crate) mod duration;
pub(crate) mod error;
pub(crate) mod fids;
pub(crate) mod fill;
pub(crate) mod grid;
pub(crate) mod limits;
pub(crate) mod message;
pub(crate) mod monitor;
pub(crate) mod nodata;
pub(crate) mod quantity;
pub(crate) mod series;
pub(crate) mod shape;
pub(crate) mod source;
pub(crate) mod step_time;
pub(crate) mod surface;
pub(crate) mod time;
pub(crate) mod time_axis;
pub(crate) mod traffic;
pub(crate) mod url;
pub(crate) mod window;
