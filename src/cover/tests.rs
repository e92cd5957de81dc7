//! The three sweeps against each other. `tests/oracle` holds them against the rules.

use std::collections::BTreeMap;

use super::*;
use crate::model::grid::Grid;
use crate::model::shape::{Role, Shape};
use crate::model::surface::Surface;

type Weights = BTreeMap<(i64, i64), f64>;

fn weights_of(cover: Cover) -> Weights {
    let mut weights = Weights::new();
    let mut add_tile = |row: i64, col: i64, cells: [u16; 16], weight: &dyn Fn(usize, usize) -> f64| {
        for (down, across) in (0..256).map(|cell| (cell / 16, cell % 16)) {
            if cells[down] >> across & 1 == 1 {
                weights.insert((row * 16 + down as i64, col * 16 + across as i64), weight(down, across));
            }
        }
    };
    match cover {
        Cover::Spans(spans) => {
            for span in spans {
                weights.extend((span.left..span.right).map(|col| ((span.row, col), span.weight)));
            }
        }
        Cover::Silhouette(silhouette) => {
            let tiles = silhouette.window().coarsened(4);
            for (row, col) in tiles.rows().flat_map(|row| (tiles.left..tiles.right).map(move |col| (row, col))) {
                add_tile(row, col, silhouette.tile(row, col), &|_, _| 1.0);
            }
        }
        Cover::Tiles(tiles) => tiles.sweep(|tile| {
            add_tile(tile.row, tile.col, tile.full, &|_, _| 1.0);
            add_tile(tile.row, tile.col, tile.partial, &|down, across| tile.weights[across][down]);
        }),
    }
    weights
}

proptest::proptest! {
    #![proptest_config(proptest::prelude::ProptestConfig { cases: 16, ..crate::seeded() })]
    #[test]
    fn every_sweep_and_every_band_gives_the_same_weights(
        radii in proptest::collection::vec(0.6..1.0f64, 3..300),
        size in 1.0..130.0f64,
        is_line: bool,
        border in 0..200i64,
    ) {
        let vertex = |index: usize| {
            let (sine, cosine) = (index as f64 / radii.len() as f64 * std::f64::consts::TAU).sin_cos();
            [90.0 + cosine * radii[index] * size, 70.0 + sine * radii[index] * size].map(|at| (at * 8.0).round() / 8.0)
        };
        let mut shape = Shape::default();
        shape.push(if is_line { Role::Line } else { Role::Shell }, (0..radii.len()).chain([0]).map(vertex));
        let frame = Frame::new(Grid::new(150, 170, [0.0, 1.0, 0.0, 0.0, 0.0, 1.0]).unwrap(), Surface::Unknown, None);
        // Small rings on the lattice may cross themselves, which only a repair could give a meaning.
        proptest::prop_assume!(is_line || size > radii.len() as f64 / 4.0);
        for rule in [Rule::Coverage, Rule::Touched, Rule::Center] {
            let mut coverer = Coverer::new(&frame);
            let listed = weights_of(Cover::Spans(coverer.cover(&shape, rule)));
            let quick = weights_of(coverer.cover_quickly(&shape, rule));
            assert!(listed.keys().eq(quick.keys()), "{rule:?}");
            assert!(listed.values().zip(quick.values()).all(|(a, b)| (a - b).abs() < 1e-12), "{rule:?}");

            let mut in_bands = Weights::new();
            for rows in [0..border, border..200] {
                coverer.keep_rows(rows);
                in_bands.extend(weights_of(Cover::Spans(coverer.cover(&shape, rule))));
            }
            assert!(in_bands == listed, "{rule:?}");
        }
    }
}
