//! Text in tokens.

use super::*;

/// The encoded text, and the start of each block.
fn encode(text: &[u8]) -> (Writer, Vec<u32>) {
    let mut out = Writer::default();
    let fill = |start: usize, out: &mut [u8]| out.copy_from_slice(&text[start..][..out.len()]);
    let starts = TokenText::write(&mut out, vec![0; text.len()], &fill);
    (out, starts)
}

/// Returns the encoded size.
fn check_round_trip(text: &[u8]) -> usize {
    let (out, starts) = encode(text);
    let tokens = TokenText::read(&mut reader(&out)).unwrap();
    assert_eq!(starts.len(), text.len().div_ceil(TOKEN_BLOCK_BYTES));
    let mut buffer = BlockBuffer::default();
    for (number, block) in text.chunks(TOKEN_BLOCK_BYTES).enumerate().rev() {
        let next = starts.get(number + 1).copied();
        for cpu in [Cpu::PORTABLE, Cpu::detect()] {
            let decoded = tokens.decode(cpu, starts[number], next, block.len(), &mut buffer);
            assert!(decoded == Some(block), "block {number} of {} bytes, {cpu:?}", text.len());
        }
    }
    out.data().len()
}

/// Words of a small vocabulary, some far more frequent than others.
fn prose(rng: &mut Rng, len: usize) -> Vec<u8> {
    let word = |_| Vec::from_iter((0..rng.usize(1..20)).map(|_| rng.u8(b'a'..=b'z')));
    let words = Vec::from_iter((0..300).map(word));
    let mut text = Vec::new();
    while text.len() < len {
        text.extend(&words[rng.usize(..300) >> rng.u32(..6)]);
        text.push(b' ');
    }
    text.truncate(len);
    text
}

#[test]
fn every_kind_of_text_comes_back_at_every_edge() {
    let mut rng = Rng::with_seed(1);
    for len in [0, 1, 2, 8, 15, 16, 17, 1023, 1024, 1025, 4096, 4097, 30_000, 262_144, 262_145] {
        check_round_trip(&Vec::from_iter((0..len).map(|_| rng.u8(..))));
        check_round_trip(&Vec::from_iter((0..len).map(|_| rng.u8(..) >> rng.u32(..8))));
        check_round_trip(&Vec::from_iter((0..=u8::MAX).cycle().take(len)));
        check_round_trip(&prose(&mut rng, len));
        // Zeros are also what tokens and the text's end are padded with.
        check_round_trip(&Vec::from_iter((0..len).map(|_| u8::from(rng.u8(..9) == 0))));
        check_round_trip(&vec![0; len]);
        check_round_trip(&vec![0xff; len]);
    }
}

#[test]
fn repetitive_text_shrinks_and_random_text_hardly_grows() {
    let mut rng = Rng::with_seed(2);
    let len = 600_000;
    assert!(check_round_trip(&prose(&mut rng, len)) < len / 3);
    assert!(check_round_trip(&b"abc".repeat(len / 3)) < len / 10);
    assert!(check_round_trip(&Vec::from_iter((0..len).map(|_| rng.u8(..)))) < len * 5 / 4);
}

#[test]
fn the_bytes_do_not_depend_on_the_number_of_threads() {
    let text = prose(&mut Rng::with_seed(3), 900_000);
    let [one, three, eight] = [1, 3, 8].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let (out, starts) = pool.install(|| encode(&text));
        (out.scalars().to_vec(), out.data().to_vec(), starts)
    });
    assert!(one == three && one == eight);
}

#[test]
fn damage_is_refused_or_gives_other_text_but_no_panic() {
    let mut rng = Rng::with_seed(4);
    let (out, starts) = encode(&prose(&mut rng, 8 * TOKEN_BLOCK_BYTES));
    let mut buffer = BlockBuffer::default();
    let mut refused = 0;
    for round in 0..2000 {
        let data = damaged(&mut rng, &out);
        let mut scalars = out.scalars().to_vec();
        if round % 4 == 0 {
            scalars[rng.usize(..out.scalars().len())] = rng.u64(..24);
        }
        let Some(tokens) = TokenText::read(&mut Reader::new(&scalars, &data)) else { continue };
        for (number, &start) in starts.iter().enumerate() {
            let next = starts.get(number + 1).copied();
            let [portable, fastest] = [Cpu::PORTABLE, Cpu::detect()].map(|cpu| {
                tokens.decode(cpu, start, next, TOKEN_BLOCK_BYTES, &mut buffer).map(<[u8]>::to_vec)
            });
            assert!(portable == fastest);
            refused += usize::from(fastest.is_none());
        }
        let [start, next] = [(); 2].map(|()| rng.u32(..) >> rng.u32(..32));
        let next = rng.bool().then_some(next);
        tokens.decode(Cpu::detect(), start, next, rng.usize(..3000), &mut buffer);
    }
    assert!(refused > 1000, "{refused}");
}
