//! `k2 render`.

use tiny_skia::Pixmap;

use crate::{Folder, text};

/// How many pixels of the map and its legend pass a test of red, green and blue.
fn count(folder: &Folder, options: &str, test: impl Fn([u8; 3]) -> bool) -> usize {
    folder.k2(&format!("render -o map.png --size 300 {options}"));
    let map = Pixmap::decode_png(&folder.read("map.png")).unwrap();
    map.pixels().iter().filter(|pixel| test([pixel.red(), pixel.green(), pixel.blue()])).count()
}

fn is_magenta([red, green, blue]: [u8; 3]) -> bool {
    red > 190 && green < 60 && blue > 100
}

#[test]
fn the_marks_cover_the_joins_cells() {
    let (folder, cell) = (Folder::new(), 100 * 100);
    let marked = |options| (count(&folder, &format!("s.k2 --colours grey {options}"), is_magenta) + cell / 2) / cell;
    assert_eq!([marked(""), marked("--min 5"), marked("--min 2"), marked("--min 2 --rule center")], [0, 1, 4, 2]);
}

#[test]
fn the_top_k_is_marked_in_red() {
    let folder = Folder::new();
    let red = |options| count(&folder, &format!("s.k2 --colours grey {options}"), |pixel| pixel == [0xb3, 0x12, 0x12]);
    assert!(red("") == 0 && red("-k 1") > 0 && red("-k 2 --label name") > red("-k 1"));
}

#[test]
fn a_layer_or_a_raster_alone_is_drawn_at_any_zoom() {
    let folder = Folder::new();
    let is_coloured = |[red, green, blue]: [u8; 3]| red.abs_diff(green) > 8 || green.abs_diff(blue) > 8;
    assert_eq!(count(&folder, "--vector countries.geojson", is_coloured), 0);
    assert!(count(&folder, "--raster relief.tif", is_coloured) > 50_000);
    assert!(count(&folder, "s.k2 --bbox 4,4,4.000001,4.000001", is_coloured) > 80_000);
    assert!(count(&folder, "s.k2 --bbox 100,100,101,101", is_coloured) < 1000);
}

#[test]
fn a_zoomed_out_map_decodes_no_leaf() {
    let folder = Folder::new();
    folder.k2("build e.k2 --raster relief.tif");
    let notes = text(&folder.run("render e.k2 -o map.png --size 100 --bbox -180,-90,180,90 --explain").stderr);
    assert!(notes.contains("leaves decoded: 0"), "{notes}");
}

#[test]
fn features_are_coloured_by_a_statistic() {
    let folder = Folder::new();
    // The ends of viridis. The polygon takes 150 by 190 pixels, and has the lower mean.
    let lowest = count(&folder, "s.k2 --by mean", |[red, green, blue]| red < 75 && green < 10 && blue > 75);
    assert!((27_000..30_000).contains(&lowest), "{lowest}");
    assert!(count(&folder, "s.k2 --by mean --where code='008'", |[_, green, blue]| green < 10 && blue > 75) < 500);
}

#[test]
fn classes_take_customary_colours_by_their_names() {
    let folder = Folder::new();
    folder.copy_valley();
    assert!(count(&folder, "--raster cover.tif", |pixel| pixel == [0x2e, 0x7d, 0x45]) > 20_000);
}

#[test]
fn many_classes_are_told_from_a_quantity_by_how_they_lie() {
    let folder = Folder::new();
    let sea = |value_of: fn(usize) -> usize| {
        // Half is sea, and the rest is 25 stripes.
        let row: Vec<_> =
            (0..200).map(|col| if col < 100 { 0 } else { value_of((col - 100) / 4) }.to_string()).collect();
        let cells = (row.join(" ") + "\n").repeat(100);
        folder.write("c.asc", format!("ncols 200\nnrows 100\nxllcorner 0\nyllcorner 0\ncellsize 1\n{cells}"));
        count(&folder, "--raster c.asc", |pixel| pixel == [0xdb, 0xe6, 0xee])
    };
    assert!(sea(|stripe| 1 + stripe * 7 % 25) > 20_000);
    assert!(sea(|stripe| 1 + stripe) < 100);
}

#[test]
fn a_script_that_the_font_cannot_draw_gets_a_warning() {
    let folder = Folder::new();
    let notes = |title| text(&folder.run(&format!("render s.k2 -o map.png --size 100 --title {title}")).stderr);
    for title in ["東京", "القاهرة", "मुंबई"] {
        assert!(notes(title).contains(&format!("font cannot draw the script of \"{title}\"")), "{title}");
    }
    assert!(!notes("Łódź,Αθήνα,Київ").contains("font"));
}
