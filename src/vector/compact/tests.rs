use proptest::collection::vec;
use proptest::prelude::*;
use zerocopy::{FromZeros, IntoBytes};

use super::coding::Coding;
use super::columns::{ColumnWriter, Columns};
use super::{SLACK, level_sizes, node, shape};
use crate::container::{SectionKind, take_varint, with_test_layer};
use crate::model::attribute::Attribute;
use crate::model::shape::{Grouping, Role, Shape};
use crate::vector::attributes;
use crate::vector::rtree::{Entry, RtreeNode};

/// Numbers of one sort, as a layer has them, at times with a stranger among them.
fn numbers(len: impl Into<proptest::collection::SizeRange> + Clone) -> impl Strategy<Value = Vec<f64>> {
    let odd = prop::sample::select(vec![0.0, -0.0, 1e100, -1e100, 5e-324, 1.0 / 3.0, f64::INFINITY, f64::NAN]);
    let sort = (0..5, 0..16i32, 0..52u32, any::<bool>());
    (sort, vec(any::<i64>(), len), odd, 0..200usize).prop_map(|((sort, digits, bits, is_far), draws, odd, at)| {
        let number = |draw: i64| {
            let units = (draw >> (63 - bits)) as f64 + if is_far { 4e8 } else { 0.0 };
            match sort {
                0 | 1 => units / 10f64.powi(digits),
                2 => f64::from((units / 7.0) as f32),
                3 => units / 7e3,
                _ => f64::from_bits(draw as u64),
            }
        };
        let mut numbers: Vec<f64> = draws.into_iter().map(number).collect();
        if let Some(stranger) = numbers.get_mut(at) {
            *stranger = odd;
        }
        numbers
    })
}

fn bits(numbers: &[f64]) -> Vec<u64> {
    numbers.iter().map(|number| number.to_bits()).collect()
}

fn column(rows: usize) -> impl Strategy<Value = Vec<Attribute>> {
    let any_value = prop_oneof![
        any::<bool>().prop_map(Attribute::Bool),
        any::<i64>().prop_map(Attribute::Int),
        any::<f64>().prop_map(Attribute::Float),
        vec(any::<u8>(), 0..3).prop_map(Attribute::Bytes),
    ];
    let text = |(long, suffix): (usize, u8)| Attribute::Text("é".repeat(long) + &"x".repeat(suffix.into()));
    let values = prop_oneof![
        vec(any_value, rows),
        (0..64, vec(any::<i64>(), rows))
            .prop_map(|(shift, ints)| ints.iter().map(|n| Attribute::Int(n >> shift)).collect()),
        numbers(rows).prop_map(|floats| floats.into_iter().map(Attribute::Float).collect()),
        vec((0..2usize, 0..2u8).prop_map(text), rows),
        vec((200..900usize, any::<u8>()).prop_map(text), rows),
        Just((0..rows).map(|row| Attribute::Text(format!("E{row:08}"))).collect()),
    ];
    (values, 0..4u8, vec(0..3u8, rows)).prop_map(|(values, share, draws): (Vec<Attribute>, _, _)| {
        values.into_iter().zip(draws).map(|(value, draw)| if draw < share { Attribute::Null } else { value }).collect()
    })
}

fn row_of(attributes: &[Attribute]) -> Vec<u8> {
    let mut row = Vec::new();
    attributes::encode(attributes, &mut row);
    row
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn shapes_come_back_bit_for_bit(xs in numbers(140), ys in numbers(140), paths in vec((0..4usize, 1..70usize), 1..3)) {
        let mut given = Shape { grouping: Grouping::Multi, ..Shape::default() };
        let mut vertices = xs.iter().zip(&ys).map(|(&x, &y)| [x, y]);
        for (role, len) in paths {
            given.push(Role::ALL[role], vertices.by_ref().take(len));
        }
        let mut bytes = Vec::new();
        shape::encode(&given, &mut bytes);
        bytes.extend([0xff; SLACK]);
        let mut record = &bytes[..];
        assert_eq!(take_varint(&mut record), Some((record.len() - SLACK) as u64));

        let mut read = Shape::default();
        shape::decode(record, SLACK, &mut read).unwrap();
        assert_eq!((read.grouping, &read.paths), (given.grouping, &given.paths));
        assert_eq!(bits(read.vertices.as_flattened()), bits(given.vertices.as_flattened()));
        assert_eq!(shape::decode(&record[..record.len() - 1], SLACK, &mut read), None);
    }

    #[test]
    fn both_forms_give_a_node_back_bit_for_bit(xs in numbers(32), ys in numbers(32), fids in vec(any::<u32>(), 1..=16), shift in 0..32) {
        let entry = |at: usize| Entry { bounds: [xs[at], ys[at], xs[at + 16], ys[at + 16]], fid: fids[at] >> shift };
        let entries: Vec<Entry> = (0..fids.len()).map(entry).collect();
        let mut record = Vec::new();
        node::encode(&entries, &mut record);
        record.extend([0xff; SLACK]);
        let mut best = RtreeNode::new_zeroed();
        let mut portable = RtreeNode::new_zeroed();
        node::decode(&record, &mut best).unwrap();
        node::decode_portably(&record, &mut portable).unwrap();
        assert_eq!(best.as_bytes(), portable.as_bytes());
        for (at, entry) in entries.iter().enumerate() {
            assert_eq!((bits(&best.bounds(at)), best.fid(at)), (bits(&entry.bounds), entry.fid));
            assert_eq!(bits(&node::decode_corner(&record, at).unwrap()), bits(&entry.bounds[..2]));
        }
    }

    #[test]
    fn attributes_come_back_bit_for_bit(given in (1..140usize).prop_flat_map(|rows| vec(column(rows), 1..3))) {
        let rows = given[0].len();
        let container = with_test_layer(|draft| {
            let mut writer = ColumnWriter::new(draft.scratch.spool());
            for row in 0..rows {
                writer.push(&row_of(&given.iter().map(|column| column[row].clone()).collect::<Vec<_>>())).unwrap();
            }
            *draft.section(SectionKind::COLUMNS) = writer.finish(given.len() + 1).unwrap();
        });
        let section = container.directory.layers[0].sections[0].extent;
        let columns = Columns::new(section, rows as u64, given.len() + 1).unwrap();
        for (row, field) in (0..rows).flat_map(|row| (0..=given.len()).map(move |field| (row, field))) {
            let read = columns.read(&mut container.reader(), row as u32, field).unwrap();
            let expected = given.get(field).map_or(Attribute::Null, |column| column[row].clone());
            assert_eq!(row_of(&[read]), row_of(&[expected]));
        }
    }
}

#[test]
fn numbers_take_the_coding_that_brings_them_closest() {
    let best = |numbers: [f64; 3]| Coding::best_for(numbers.into_iter());
    assert_eq!(best([-3.2, 52.125, 0.000001]), Coding::Decimal { digits: 6 });
    assert_eq!(best([351_537.125, 351_563.0, 351_700.25]), Coding::Bits { shift: 31 });
    assert_eq!(best([0.1, 0.2, 1.0 / 3.0]), Coding::Bits { shift: 0 });
    assert_eq!(best([0.0, 1.0, 1024.0]), Coding::Decimal { digits: 0 });
}

#[test]
fn a_tree_has_one_root_above_full_levels() {
    assert_eq!([0, 1, 16, 17, 257].map(level_sizes), [vec![], vec![1], vec![1], vec![2, 1], vec![17, 2, 1]]);
}
