//! A raster's levels, nodes and leaves.

use super::{Inspector, ratio};
use crate::container::{Container, Layer, PAGE, Reader};
use crate::model::bend::Lattice;
use crate::model::error::{Error, Result};
use crate::model::source::RasterSpec;
use crate::raster::leaf::{Codec, Leaf};
use crate::raster::{Bottom, Coding, Cursor, KeyRange, LEAF_SIDE, Level, Node, Place, Tree};
use crate::store::report::{Report, report};
use crate::succinct::{Dac, RUN};
use crate::support::cpu::ones;

pub(super) fn summary(inspector: &mut Inspector, layer: &Layer, tree: &Tree) -> Report {
    let container = inspector.container;
    let levels = tree.levels.iter().zip(1..).map(|(level, number): (_, usize)| {
        let widths = |dac: &Dac| dac.tiers.iter().map(|tier| tier.width).collect::<Report>();
        report! {
            level: number,
            side: 1u64 << level.shift,
            k: level.fanout.isqrt(),
            nodes: nodes_of(tree, level),
            branches: level.min.len,
            max_dac_widths: widths(&level.max),
            min_dac_widths: widths(&level.min),
            bytes: arrays(tree, level).iter().map(|array| array.2).sum::<u64>(),
        }
    });
    let mut shares = [(0, 0); Codec::ALL.len()];
    if matches!(tree.bottom, Bottom::Leaves { .. }) {
        inspector.attempt(count_codecs(&mut Cursor::new(container, tree), tree.root_place(), &mut shares));
    }
    let planes = shares.iter().map(|share| share.0).sum();
    let codecs = Codec::ALL.iter().zip(shares).filter(|(_, share)| share.0 > 0).map(|(codec, (count, bytes))| {
        report! { codec: codec.name(), planes: count, share: ratio(count, planes), bytes: bytes }
    });
    report! {
            name: &*layer.name,
            layout: tree.layout().name(),
            rows: tree.spec.rows,
            cols: tree.spec.cols,
    bend: describe_bend(&tree.spec),
            keys: coding_name(tree.keys.coding),
            odd_cells: tree.odd_cells.len(),
            bits_per_cell: ratio(8 * layer.bytes(), tree.grid.window().cells()),
            root_side: tree.root_place().window().width(),
            levels: levels.collect::<Report>(),
            leaf_codecs: codecs.collect::<Report>(),
            vocabulary: match &tree.bottom {
                Bottom::Cells(known) => Some(report! { words: known.words.len / 4, blocks: known.is_coded.len, coded_blocks: known.codes.len }),
                Bottom::Leaves { .. } => None,
            },
        }
}

pub(super) fn describe_bend(spec: &RasterSpec) -> Option<Report> {
    let bend = spec.bend.as_ref()?;
    let window = bend.window();
    let cells = window.rows().flat_map(|row| (0..window.right).map(move |col| (row, col)));
    Some(match bend.lattice() {
        Lattice::Axes { is_lon_lat, .. } => report! { kind: bend.kind().name(), in_degrees: *is_lon_lat },
        Lattice::Mesh(mesh) => report! {
            kind: bend.kind().name(),
            cells_with_no_place: cells.filter(|&(row, col)| bend.centre(row, col).is_none()).count(),
            cells_with_own_corners: mesh.own_corners.len(),
        },
    })
}

pub(super) fn coding_name(coding: Coding) -> String {
    match coding {
        Coding::Integer => "integers".into(),
        Coding::Decimal(digits) => format!("decimals, to 1e-{digits}"),
        Coding::Float32 => "float32 bits".into(),
        Coding::Float64 => "float64 bits".into(),
    }
}

fn nodes_of(tree: &Tree, level: &Level) -> u64 {
    match &tree.bottom {
        Bottom::Cells(vocabulary) if level.shift == 0 => vocabulary.is_coded.len.saturating_mul(4),
        _ => level.branch.len,
    }
}

/// The name, entries, bytes and DAC widths of each of a level's arrays.
fn arrays(tree: &Tree, level: &Level) -> Vec<(&'static str, u64, u64, Vec<u32>)> {
    let mut bitmaps = vec![("branch", &level.branch), ("present", &level.present), ("partial", &level.partial)];
    let mut dacs = vec![("max", &level.max), ("min", &level.min)];
    if let Some(totals) = &level.totals {
        dacs.extend([("count", &totals.counts), ("sum", &totals.words[0]), ("squares", &totals.words[1])]);
    }
    if let (Bottom::Cells(vocabulary), 0) = (&tree.bottom, level.shift) {
        bitmaps.push(("is_coded", &vocabulary.is_coded));
        dacs.extend([("codes", &vocabulary.codes), ("words", &vocabulary.words)]);
    }
    let bitmaps = bitmaps.into_iter().map(|(name, bitmap)| (name, bitmap.len, bitmap.bytes(), Vec::new()));
    let dacs = dacs
        .into_iter()
        .map(|(name, dac)| (name, dac.len, dac.bytes(), dac.tiers.iter().map(|tier| tier.width).collect()));
    bitmaps.chain(dacs).collect()
}

/// Adds each plane under `place` to its codec's count, and an even share of its record to the codec's bytes.
fn count_codecs(cursor: &mut Cursor, place: Place, shares: &mut [(u64, u64)]) -> Result<()> {
    if place.step == 0 {
        let node = cursor.node(place)?;
        let (_, codecs) = decode(cursor.tree, &mut cursor.reader, &node)?;
        let len = cursor.tree.leaf_record(&mut cursor.reader, &node)?.map_or(0, |record| record.len);
        for &codec in &codecs {
            shares[codec as usize] =
                (shares[codec as usize].0 + 1, shares[codec as usize].1 + len / codecs.len() as u64);
        }
        return Ok(());
    }
    // One damaged leaf should not hide the others.
    let outcomes = ones(cursor.children(place)?.branch).map(|index| count_codecs(cursor, place.child(index), shares));
    outcomes.fold(Ok(()), Result::and)
}

fn decode(tree: &Tree, reader: &mut Reader, node: &Node) -> Result<(Leaf, Vec<Codec>)> {
    let (mut leaf, mut codecs) = (Leaf::default(), Vec::new());
    tree.read_leaf(reader, node, KeyRange::ALL, &mut leaf, |codec| codecs.push(codec))?;
    Ok((leaf, codecs))
}

pub(super) fn level(container: &Container, tree: &Tree, number: usize) -> Result<Report> {
    if number == 0 {
        return node(container, tree, 0, 0, tree.root_place().window().width() as u64);
    }
    let missing =
        || Error::argument(format!("there is no level {number}; the tree has levels 0 to {}", tree.levels.len()));
    let level = tree.levels.get(number - 1).ok_or_else(missing)?;
    let arrays = arrays(tree, level).into_iter().map(|(name, entries, bytes, widths)| {
        report! { array: name, entries: entries, bytes: bytes, bits_per_entry: ratio(8 * bytes, entries), dac_widths: widths.into_iter().collect::<Report>() }
    });
    Ok(
        report! { level: number, side: 1u64 << level.shift, k: level.fanout.isqrt(), nodes: nodes_of(tree, level), arrays: arrays.collect::<Report>() },
    )
}

pub(super) fn node(container: &Container, tree: &Tree, row: u64, col: u64, side: u64) -> Result<Report> {
    let sides: Vec<u64> = (0..=tree.root_step).map(|step| 1 << Place::shift_of(step)).collect();
    let (rows, cols) = (tree.spec.rows, tree.spec.cols);
    let Some(step) = sides.iter().position(|&known| known == side).filter(|_| row < rows && col < cols) else {
        return Err(Error::argument(format!(
            "give a cell within {rows} rows and {cols} columns, and a side among {sides:?}"
        )));
    };
    let (place, mut cursor) =
        (Place { step: step as u32, row: (row / side) as i64, col: (col / side) as i64 }, Cursor::new(container, tree));
    let itself = describe(&mut cursor, place)?;
    if step > 0 {
        let children = (0..RUN).map(|index| describe(&mut cursor, place.child(index)));
        return Ok(report! { node: itself, children: children.collect::<Result<Report>>()? });
    }
    let node = cursor.node(place)?;
    let ((leaf, codecs), record) =
        (decode(tree, &mut cursor.reader, &node)?, tree.leaf_record(&mut cursor.reader, &node)?);
    let value = |cell: usize| leaf.valid.has(cell).then(|| tree.keys.value(leaf.key(cell)));
    Ok(report! {
        node: itself,
        record: record.map(|record| report! { offset: record.start, page: record.start / PAGE, bytes: record.len }),
        codecs: codecs.iter().map(|codec| codec.name()).collect::<Report>(),
        cells: (0..LEAF_SIDE).map(|row| (0..LEAF_SIDE).map(|col| value(row * LEAF_SIDE + col)).collect::<Report>()).collect::<Report>(),
    })
}

pub(super) fn describe(cursor: &mut Cursor, place: Place) -> Result<Report> {
    let (node, keys, cells) = (cursor.node(place)?, &cursor.tree.keys, place.window());
    let moments = cursor.summary(place, &node, true)?.moments(keys);
    Ok(report! {
        row: cells.top,
        col: cells.left,
        side: cells.width(),
        kind: match node {
            Node { is_present: false, .. } => "nodata",
            Node { is_partial: true, .. } => "mixed",
            Node { is_branch: true, .. } => "valid",
            _ => "uniform",
        },
        min: node.is_present.then(|| keys.value(node.min)),
        max: node.is_present.then(|| keys.value(node.max)),
        count: moments.weight,
        sum: keys.sum_of_values(moments.sum, moments.weight),
    })
}
