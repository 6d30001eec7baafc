//! Each structure against the obvious implementation, across word, line and block boundaries.

mod bulk_lf;
mod sparse_bits;
mod tokens;

use fastrand::Rng;
use topkd_succinct::*;

fn reader(out: &Writer) -> Reader<'_> {
    Reader::new(out.scalars(), out.data())
}

fn written(write: impl FnOnce(&mut Writer)) -> Writer {
    let mut out = Writer::default();
    write(&mut out);
    out
}

/// The data of `out` with a few bytes or a stretch overwritten.
fn damaged(rng: &mut Rng, out: &Writer) -> Vec<u8> {
    let mut data = out.data().to_vec();
    for _ in 0..rng.usize(1..4) {
        // Small tables come first, and would seldom be hit by an even choice.
        let start = rng.usize(..data.len()) >> [0, 0, 4, 8][rng.usize(..4)];
        let end = data.len().min(start + [1, 1, 4, 300][rng.usize(..4)]);
        match rng.u8(..4) {
            0 => data[start..end].fill(0),
            1 => data[start..end].fill(0xff),
            _ => rng.fill(&mut data[start..end]),
        }
    }
    data
}

fn lengths() -> impl Iterator<Item = usize> {
    (0..=130).chain([447, 448, 449, 895, 896, 897, 5000, 70_000])
}

#[test]
fn bit_stream_returns_what_was_pushed() {
    let mut rng = Rng::with_seed(1);
    let fields: Vec<_> = (0..5000)
        .map(|_| {
            let width = rng.u32(0..=56);
            let golomb = rng.u32(..) >> rng.u32(0..32);
            (rng.u64(..1 << width), width, golomb, rng.u32(0..32))
        })
        .chain([(0, 0, u32::MAX, 0), (0, 0, u32::MAX, 31)])
        .collect();
    let mut all = BitWriter::default();
    for chunk in fields.chunks(7) {
        let mut part = BitWriter::default();
        for &(value, width, golomb, order) in chunk {
            part.push(value, width);
            part.push_golomb(golomb, order);
        }
        all.append(&part);
    }
    all.push(0, 64);
    let mut input = BitReader::new(all.as_bytes(), 0);
    for (value, width, golomb, order) in fields {
        assert_eq!((input.read(width), input.read_golomb(order)), (value, golomb));
    }
}

#[test]
fn golomb_codes_of_every_length_at_every_bit_offset() {
    let near_powers = (0..32).flat_map(|bit| [(1 << bit) - 1, 1 << bit, u32::MAX - (1 << bit)]);
    for value in near_powers.chain([u32::MAX]) {
        for order in 0..32 {
            for offset in (0..8).chain([63]) {
                let mut bits = BitWriter::zeros(offset);
                bits.push_golomb(value, order);
                let width = (u64::from(value) + (1 << order)).ilog2();
                assert_eq!(bits.len() - offset, u64::from(2 * width - order + 1));
                bits.push(0b1011, 4);
                bits.push(0, 64);
                let mut input = BitReader::new(bits.as_bytes(), offset);
                assert_eq!((input.read_golomb(order), input.read(4)), (value, 0b1011), "{order}");
            }
        }
    }
}

#[test]
fn vector_comparisons_agree_with_bytewise_ones() {
    let mut rng = Rng::with_seed(9);
    for least in 0..=u8::MAX {
        let mut bytes = [0; 32];
        rng.fill(&mut bytes);
        bytes[rng.usize(..32)] = least;
        let expected = (0..32).map(|index| u32::from(bytes[index] >= least) << index).sum::<u32>();
        assert_eq!(at_least(&bytes, least), expected);

        assert_eq!(shared_prefix(&bytes, &bytes), 32);
        let mut other = bytes;
        for index in (0..32).rev() {
            other[index] ^= 1 << rng.u32(..8);
            assert_eq!(shared_prefix(&bytes, &other), index as u32);
        }
    }
}

#[test]
fn packed_ints_of_every_width() {
    let mut rng = Rng::with_seed(2);
    for width in 0..=56 {
        for len in [0, 1, 7, 8, 9, 200] {
            let max = (1 << width) - 1;
            let values: Vec<u64> = (0..len).map(|_| rng.u64(..=max)).collect();
            let out = written(|out| PackedInts::write(out, max, values.iter().copied()));
            let packed = PackedInts::read(&mut reader(&out)).unwrap();
            assert_eq!((0..packed.len()).map(|i| packed.get(i)).collect::<Vec<_>>(), values);
        }
    }
}

#[test]
fn rank_and_select() {
    let mut rng = Rng::with_seed(3);
    for len in lengths() {
        for density in [0.0, 0.002, 0.5, 0.998, 1.0] {
            let plain: Vec<bool> = (0..len).map(|_| rng.f64() < density).collect();
            let mut bits = BitWriter::default();
            plain.iter().for_each(|&bit| bits.push(bit.into(), 1));
            let out = written(|out| {
                SelectVector::<true>::write(out, &bits);
                SelectVector::<false>::write(out, &bits);
            });
            let mut input = reader(&out);
            let ones = SelectVector::<true>::read(&mut input).unwrap();
            let zeros = SelectVector::<false>::read(&mut input).unwrap();
            let mut rank = 0;
            for (position, &bit) in (0..).zip(&plain) {
                assert_eq!((ones.bits().get(position), ones.bits().rank(position)), (bit, rank));
                let found = if bit { ones.select(rank) } else { zeros.select(position - rank) };
                assert_eq!(found, position);
                rank += u32::from(bit);
            }
            assert_eq!(ones.bits().rank(len as u32), rank);
        }
    }
}

#[test]
fn elias_fano_rank() {
    let mut rng = Rng::with_seed(4);
    for len in lengths() {
        for max in [0, 5, 1000, 1 << 33, 1 << 60] {
            // Skewed, so that some buckets are crowded and most are empty.
            let mut values: Vec<u64> =
                (0..len).map(|_| rng.u64(..=max) >> rng.u32(0..12)).collect();
            values.sort_unstable();
            let out = written(|out| EliasFano::write(out, max, values.iter().copied()));
            let sequence = EliasFano::read(&mut reader(&out)).unwrap();
            let near = values.iter().take(3000).flat_map(|&value| [value, max.min(value + 1)]);
            for probe in near.chain([0, max, rng.u64(..=max)]) {
                assert_eq!(sequence.rank(probe) as usize, values.partition_point(|&v| v < probe));
            }
        }
    }
}

#[test]
fn direct_access_codes() {
    let mut rng = Rng::with_seed(5);
    for len in lengths() {
        for large in [0.0, 0.05, 1.0] {
            let values: Vec<u32> = (0..len)
                .map(|_| rng.u32(..) >> if rng.f64() < large { rng.u32(0..32) } else { 31 })
                .collect();
            let out = written(|out| DirectAccessCodes::write(out, values.iter().copied()));
            let codes = DirectAccessCodes::read(&mut reader(&out)).unwrap();
            assert_eq!((0..len as u32).map(|i| codes.get(i)).collect::<Vec<_>>(), values);
            if len > 10_000 && large == 0.05 {
                assert!(out.data().len() < len / 2, "small values take under 4 bits");
            }
        }
    }
}

#[test]
fn range_max_finds_the_first_maximum() {
    let mut rng = Rng::with_seed(6);
    for len in lengths().skip(1).chain([150_000]) {
        for shape in 0..5 {
            let value = |i: u32| match shape {
                0 => rng.u32(..),
                1 => rng.u32(..3),
                2 => i,
                3 => !i,
                _ => !(i % 1500) - rng.u32(..40),
            };
            let values: Vec<u32> = (0..len as u32).map(value).collect();
            let out = written(|out| RangeMax::write(out, &values));
            let maxima = RangeMax::read(&mut reader(&out)).unwrap();
            for _ in 0..100 {
                let start = rng.usize(..len);
                let end = start + 1 + (rng.usize(..len - start) >> (4 * rng.u32(0..3)));
                let max = values[start..end].iter().max().unwrap();
                let expected = start + values[start..].iter().position(|v| v == max).unwrap();
                assert_eq!(maxima.position(start as u32..end as u32) as usize, expected);
            }
        }
    }
}

fn check_wavelet(rng: &mut Rng, alphabet: u16, symbols: &[u16]) {
    let out = written(|out| WaveletForest::write(out, alphabet, symbols));
    let forest = WaveletForest::read(&mut reader(&out)).unwrap();
    let mut sorted: Vec<(u16, u32)> = symbols.iter().copied().zip(0..).collect();
    sorted.sort_unstable();
    for (row, &(symbol, index)) in (0..).zip(&sorted) {
        assert_eq!(forest.lf(index), (symbol, row));
    }

    bulk_lf::check(rng, &forest, symbols);

    let len = symbols.len() as u32;
    let rank = |symbol, index| sorted.partition_point(|&entry| entry < (symbol, index)) as u32;
    let queries: Vec<_> = (0..150)
        .map(|i| {
            let end = if i % 10 == 0 { len } else { rng.u32(..=len) };
            let bounds = [rng.u32(..=end), end];
            RangeQuery { forest: &forest, symbol: rng.u16(..alphabet), bounds }
        })
        .collect();
    let mut answers = queries.clone();
    WaveletForest::lf_ranges(&mut answers);
    for (RangeQuery { symbol, bounds, .. }, answer) in queries.into_iter().zip(answers) {
        let expected = bounds.map(|index| rank(symbol, index));
        assert_eq!(answer.bounds, expected);
        for cpu in [Cpu::PORTABLE, Cpu::detect()] {
            assert_eq!(cpu.run(|| forest.lf_range(symbol, bounds)), expected);
        }

        let start = bounds[0];
        let width = (bounds[1] - start).min(WaveletForest::left_in_block(start)).min(600);
        let mut open = vec![(forest.root_cursor(start), width as u16)];
        let mut found = Vec::new();
        while let Some((cursor, width)) = open.pop() {
            assert!(forest.split(cursor, width, |step, part| match step.is_leaf() {
                true => found.extend((0..part.into()).map(|i: u32| step.lf() + i)),
                false => open.push((step.cursor(), part)),
            }));
        }
        let mut indexes: Vec<u32> = found.iter().map(|&row| sorted[row as usize].1).collect();
        indexes.sort_unstable();
        assert!(indexes.into_iter().eq(start..start + width));
    }
}

#[test]
fn wavelet_forest_is_a_stable_sort() {
    let mut rng = Rng::with_seed(7);
    for alphabet in [1, 2, 4, 5, 20, 257] {
        for len in [0, 1, 127, 128, 129, 223, 224, 225, 448, 3000, 65_535, 65_536, 140_000] {
            // Each block favours other symbols, and lacks some.
            let symbols: Vec<u16> = (0..len)
                .map(|i: u32| {
                    ((rng.u16(..alphabet) >> rng.u32(0..4)) + (i >> 16) as u16) % alphabet
                })
                .collect();
            check_wavelet(&mut rng, alphabet, &symbols);
        }
    }
}

#[test]
fn wavelet_forest_with_the_deepest_code() {
    // Three leaves a level, each just heavy enough not to merge earlier.
    let mut symbols = vec![0];
    let mut next = 1;
    let mut below = 1;
    while symbols.len() + 3 * below <= 65_536 {
        let total_before = symbols.len();
        for symbol in next..next + 3 {
            symbols.extend(std::iter::repeat_n(symbol, below));
        }
        next += 3;
        below = total_before + 1;
    }
    let mut rng = Rng::with_seed(8);
    rng.shuffle(&mut symbols);
    check_wavelet(&mut rng, next, &symbols);
}
