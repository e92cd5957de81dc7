use proptest::prelude::*;
use rand::prelude::*;

use super::*;

fn random_leaf(rng: &mut SmallRng) -> ([i64; LEAF_CELLS], Mask) {
    let kind = rng.random_range(0..5);
    let bits = rng.random_range(1..=64);
    let base = rng.random::<i64>();
    let categories: [i64; 5] = std::array::from_fn(|_| rng.random::<i64>() >> (64 - bits));
    let keys = std::array::from_fn(|cell| {
        let row = cell / 16;
        let col = cell % 16;
        match kind {
            0 => rng.random::<i64>() >> (64 - bits),
            1 => (base >> 2) + (row * 37 + col * col) as i64 * (1 << (bits / 3)) + rng.random_range(0..1 << (bits / 5)),
            2 => categories[rng.random_range(0..5)],
            3 => categories[cell / 60],
            _ => categories[(col + row / 7) / 4],
        }
    });
    let mut valid = Mask::NONE;
    let share = [1.0, 1.0, 0.9, 0.1][rng.random_range(0..4)];
    (0..LEAF_CELLS).for_each(|cell| valid.insert_if(cell, cell == 77 || rng.random_bool(share)));
    (keys, valid)
}

#[test]
fn every_codec_gives_back_its_cells() {
    let mut rng = SmallRng::seed_from_u64(1);
    let mut used = [0; 6];
    let mut leaf = Leaf::default();
    for _ in 0..1500 {
        let (keys, valid) = random_leaf(&mut rng);
        let present = || valid.cells().map(|cell| keys[cell]);
        let min = present().min().unwrap();
        let max = present().max().unwrap();
        let mut record = Vec::new();
        let effort = if rng.random_bool(0.2) { Effort::Least } else { Effort::Full };
        encode(&keys, &valid, min..=max, effort, &mut record);
        let len = record.len();
        record.extend([0xa5; RECORD_SLACK]);
        let node = Node { min, max, is_present: true, is_partial: valid != Mask::ALL, ..Node::default() };
        assert_eq!(leaf.decode(&node, &record, |codec| used[codec as usize] += 1), Some(len));
        assert_eq!(leaf.valid, valid);
        assert!(valid.cells().all(|cell| leaf.key(cell) == keys[cell]));

        let [a, b] = [(); 2].map(|()| keys[rng.random_range(0..LEAF_CELLS)]);
        let range = KeyRange { low: a.min(b), high: a.max(b) };
        assert!(leaf.cells_in(range).cells().eq(valid.cells().filter(|&cell| range.holds(keys[cell], keys[cell]))));
    }
    assert!(used.iter().all(|&count| count > 10), "{used:?}");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn simd_and_portable_kernels_agree(seed: u64, widest in 0..16u8, rows in prop_oneof![Just(16usize), 0..16usize]) {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut bytes: Vec<u8> = (0..rows).map(|_| rng.random_range(0..=widest) | rng.random_range(0..=widest) << 4).collect();
        bytes.extend((0..rng.random_range(200..600)).map(|_| rng.random::<u8>()));
        let mut best = [0; LEAF_CELLS];
        let mut portable = [0; LEAF_CELLS];
        let mut rest = &bytes[..];
        let mut portable_rest = &bytes[rows..];
        let outcomes = if rng.random() {
            (rows::unpack::<true>(&mut rest, rows, 9, &mut best), rows::portable_unpack::<true>(&bytes[..rows], &mut portable_rest, 9, &mut portable))
        } else {
            (rows::unpack::<false>(&mut rest, rows, 0, &mut best), rows::portable_unpack::<false>(&bytes[..rows], &mut portable_rest, 0, &mut portable))
        };
        assert_eq!((outcomes.0, best), (outcomes.1, portable));
        assert!(outcomes.0.is_none() || rest == portable_rest);

        let low = best[3].min(best[40]);
        let high = best[3].max(best[40]);
        let cells = Mask(rng.random()) & Mask(best[..16].try_into().unwrap());
        assert_eq!(rows::cells_between(&best, low, high), rows::portable_cells_between(&best, low, high));
        assert_eq!(rows::totals(&best, cells, true), rows::portable_totals(&best, cells, true));
    }

    #[test]
    fn a_record_of_garbage_is_never_read_past_its_end(codec in 0..7u8, mut bytes: Vec<u8>, max: i64, is_partial: bool) {
        bytes.insert(0, codec);
        let node = Node { max, is_partial, ..Node::default() };
        assert!(Leaf::default().decode(&node, &bytes, |_| ()).is_none_or(|len| len <= bytes.len()));
    }
}
