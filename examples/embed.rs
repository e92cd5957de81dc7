//! Builds a store from an array and a few shapes, and asks it the three questions.
//!
//! Run it with `cargo run --example embed`. It needs none of the crate's features.

use k2store::geo_types::{Rect, line_string};
use k2store::{
    Attribute, CellType, Feature, Field, FieldType, RasterInput, RasterSpec, Result, Stat, StoreBuilder, VectorInput,
    Zonal,
};

fn main() -> Result<()> {
    // A hill, 500 x 500 cells of 10 m, with its first corner at 0, 5000.
    let spec = RasterSpec::new(500, 500, CellType::I32).with_transform([0.0, 10.0, 0.0, 5000.0, 0.0, -10.0]);
    let height = |cell: i32| 800 - ((cell / 500 - 250).pow(2) + (cell % 500 - 250).pow(2)).isqrt() * 2;
    let heights: Vec<i32> = (0..500 * 500).map(height).collect();

    let places = [
        ("meadow", Feature::new(Rect::new((200.0, 200.0), (900.0, 700.0)))),
        ("forest", Feature::new(Rect::new((1500.0, 1500.0), (2400.0, 3000.0)))),
        ("road", Feature::new(line_string![(x: 0.0, y: 4000.0), (x: 5000.0, y: 2500.0)])),
    ];
    let features = places.clone().map(|(name, feature)| feature.with_attributes(vec![Attribute::Text(name.into())]));
    let name = |fid: u64| places[fid as usize].0;

    // `build(path)` and `Store::open(path)` keep the store instead.
    let store = StoreBuilder::new()
        .raster(RasterInput::array("height", spec, heights))
        .vector(VectorInput::features("places", [Field::new("name", FieldType::Text)], features))
        .temporary()?;

    for found in store.query().join(600..)? {
        println!("the {} has {} cells at 600 m or more", name(found.fid), found.cells);
    }
    for best in store.query().highest(1)? {
        println!("the {} is highest: {} m at {}, {}", name(best.fid), best.value, best.x, best.y);
    }
    store.query().zonal(&Zonal::new([Stat::Mean]), |zone| {
        zone.values[0].inspect(|mean| println!("the {} lies at {:.1} m on average", name(zone.fid), mean.to_f64()));
        Ok(())
    })
}
