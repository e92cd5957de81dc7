//! Whichever form this processor takes gives what the portable one does.

use rand::prelude::*;

use super::*;

fn words_agree<W: Word + std::fmt::Debug>(rng: &mut SmallRng) {
    let mut vector = || std::array::from_fn(|_| W::truncate(rng.random()));
    let rows: Lanes<Lanes<W>> = std::array::from_fn(|_| vector());
    let bounds = [vector(), vector()];
    let [mut own, mut plain] = [[[W::ZERO; LANES]; LANES]; 2];
    transpose(&rows, &mut own);
    portable::transpose(&rows, &mut plain);
    assert_eq!(own, plain);

    let form = PlaneForm { lanes: rng.random_range(1..=LANES), is_signed: rng.random() };
    let bytes: Vec<u8> = (0..rng.random_range(500..3000)).map(|_| rng.random()).collect();
    let widths: Lanes<u8> = std::array::from_fn(|_| rng.random_range(0..=W::BITS as u8));
    assert_eq!(unpack(form, &bytes, &mut own, &widths), portable::unpack(form, &bytes, &mut plain, &widths));
    assert_eq!(own, plain);

    let valid: LaneMasks = std::array::from_fn(|_| rng.random());
    let [mut own, mut plain] = [[0; 256]; 2];
    add_lanes_between(&rows, &bounds, &[0, 3, 15], (&valid, 0xfff7), &mut own);
    portable::add_lanes_between(&rows, &bounds, &[0, 3, 15], (&valid, 0xfff7), &mut plain);
    assert_eq!(own, plain);
}

#[test]
fn kernels_on_words_agree() {
    let rng = &mut SmallRng::seed_from_u64(1);
    for _ in 0..100 {
        words_agree::<u16>(rng);
        words_agree::<u32>(rng);
        words_agree::<u64>(rng);
        let (offsets, lanes): ([Lanes<u16>; 11], u16) = (rng.random(), rng.random());
        let [mut own, mut plain] = [[0.25; 16]; 2];
        add_sums_of_lanes(&offsets, lanes, [0.1, 0.7], &mut own);
        portable::add_sums_of_lanes(&offsets, lanes, [0.1, 0.7], &mut plain);
        assert_eq!(own, plain);
    }
}

#[test]
fn kernels_on_floats_agree() {
    let rng = &mut SmallRng::seed_from_u64(2);
    let odd = [f64::NAN, -0.0, f64::NEG_INFINITY, f64::MAX, f64::MIN];
    for count in [2, 5] {
        let number = |rng: &mut SmallRng| {
            if rng.random_ratio(1, 5) { odd[rng.random_range(0..count)] } else { rng.random_range(-9.0..9.0) }
        };
        let numbers: [Lanes<f64>; 256] = std::array::from_fn(|_| std::array::from_fn(|_| number(rng)));
        let [mut own, mut plain] = [([[1; LANES]; 9], [1; 9], [0.5; 2]); 2];
        offsets_of_floats(&numbers, 0x7ffe, (&mut own.0, &mut own.1), &mut own.2);
        portable::offsets_of_floats(&numbers, 0x7ffe, (&mut plain.0, &mut plain.1), &mut plain.2);
        assert_eq!(own, plain);

        for factors in [None, Some((&[[1.5; LANES]; 256], &[3u8, 2, 1][..]))] {
            let zeros = [0.0; LANES];
            let [mut own, mut plain] =
                [LaneTotals { cells: zeros, weight: zeros, sum: zeros, least: [1.0; LANES], greatest: zeros }; 2];
            add_weighted(&mut own, &numbers, (&[7, 9, 255], &[0.1, 1.0, 0.3]), factors);
            portable::add_weighted(&mut plain, &numbers, (&[7, 9, 255], &[0.1, 1.0, 0.3]), factors);
            assert_eq!(format!("{own:?}"), format!("{plain:?}"));
        }
    }
}
