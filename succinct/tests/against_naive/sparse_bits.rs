//! Sparse bit vectors, and unpacking both kinds of bit vector into words.

use super::*;

fn write_both(plain: &[bool]) -> Writer {
    let mut bits = BitWriter::default();
    plain.iter().for_each(|&bit| bits.push(bit.into(), 1));
    written(|out| {
        SparseBits::write(out, &bits);
        BitVector::write(out, &bits);
    })
}

fn check(rng: &mut Rng, plain: &[bool]) {
    let out = write_both(plain);
    let mut input = reader(&out);
    let sparse = SparseBits::read(&mut input).unwrap();
    let dense = BitVector::read(&mut input).unwrap();
    let mut rank = 0;
    let mut words = vec![0u64; plain.len().div_ceil(64)];
    for (position, &bit) in plain.iter().enumerate() {
        assert_eq!(sparse.find(position as u32), (rank, bit), "at {position}");
        rank += u32::from(bit);
        words[position / 64] |= u64::from(bit) << (position % 64);
    }
    assert_eq!(sparse.find(plain.len() as u32), (rank, false));

    let mut memory = vec![u64::MAX; 3];
    for round in 0..10 {
        let start = if round == 0 { 0 } else { rng.usize(..=words.len()) };
        let end = if round < 2 { words.len() } else { rng.usize(start..=words.len()) };
        let first = 64 * start as u32;
        assert!(sparse.unpack(first, end - start, &mut memory) == &words[start..end]);
        assert!(dense.unpack(first, end - start, &mut memory) == &words[start..end]);
    }
}

#[test]
fn every_density_across_buckets_and_blocks() {
    let mut rng = Rng::with_seed(1);
    for len in lengths().chain([255, 256, 257, 65_279, 65_280, 65_535, 65_536, 131_073]) {
        for density in [0.0, 0.002, 0.1, 0.125, 0.9, 1.0] {
            let plain = Vec::from_iter((0..len).map(|_| rng.f64() < density));
            check(&mut rng, &plain);
        }
    }
}

#[test]
fn dense_clusters_between_long_gaps() {
    let mut rng = Rng::with_seed(2);
    let mut plain = Vec::new();
    for ones in [31, 32, 33, 64, 255, 256, 257, 140_000, 1, 1000] {
        plain.resize(plain.len() + rng.usize(1..70_000), false);
        plain.resize(plain.len() + ones, true);
    }
    check(&mut rng, &plain);
}

#[test]
fn damage_gives_other_answers_but_no_panic() {
    let mut rng = Rng::with_seed(3);
    let out = write_both(&Vec::from_iter((0..70_000).map(|_| rng.u8(..12) == 0)));
    let good = SparseBits::read(&mut reader(&out)).unwrap();
    let mut memory = Vec::new();
    let mut differences = 0;
    for _ in 0..1000 {
        let data = damaged(&mut rng, &out);
        let bits = SparseBits::read(&mut Reader::new(out.scalars(), &data)).unwrap();
        for position in (0..70_400).step_by(255).chain([u32::MAX]) {
            differences += usize::from(bits.find(position) != good.find(position));
        }
        for first in [0, 69_952, u32::MAX - 63] {
            assert_eq!(bits.unpack(first, 100, &mut memory).len(), 100);
        }
    }
    assert!(differences > 100);
}
