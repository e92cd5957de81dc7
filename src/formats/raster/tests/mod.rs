//! Tests through `open` and `write_geotiff`, on files made on the spot.
