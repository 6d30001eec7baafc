//! The LF mapping of many indexes at once: forwards as a table, and backwards for a set.

use super::*;

fn members(subset: &Subset) -> Vec<u32> {
    let (first, words) = subset.words();
    let bits = (0..64 * words.len()).filter(|bit| words[bit / 64] >> (bit % 64) & 1 == 1);
    bits.map(|bit| first + bit as u32).collect()
}

/// Checks both against `lf`, which the caller has checked.
pub fn check(rng: &mut Rng, forest: &WaveletForest<'_>, symbols: &[u16]) {
    let len = symbols.len() as u32;
    let lf = Vec::from_iter((0..len).map(|index| forest.lf(index).1));
    let mut table = vec![u32::MAX; symbols.len()];
    assert!(forest.fill_lf_table(&mut table));
    assert!(table == lf);
    if len == 0 {
        return;
    }

    let mut scratch = PreimageScratch::default();
    for round in 0..16 {
        // A backward search, as far as it finds anything. Some start at or around a block's end.
        let start = match round % 4 {
            0 => 0,
            1 => 65_536u32.saturating_sub(rng.u32(..3) * rng.u32(..300)).min(len - 1),
            _ => rng.u32(..len),
        };
        let width = [len, 1, 70, 700, 65_536][round % 5];
        let mut bounds = [start, len.min(start + width)];
        let mut steps = Vec::new();
        for _ in 0..3 {
            let symbol = symbols[rng.u32(bounds[0]..bounds[1]) as usize];
            steps.push((symbol, bounds));
            bounds = forest.lf_range(symbol, bounds);
        }

        // Each preimage is an irregular set of targets for the next.
        let first = rng.u32(bounds[0]..bounds[1]);
        let last = if rng.bool() { bounds } else { [first, rng.u32(first..=bounds[1])] };
        let cpu = if rng.bool() { Cpu::PORTABLE } else { Cpu::detect() };
        let mut targets = Subset::default();
        targets.fill(last);
        let mut expected = Vec::from_iter(last[0]..last[1]);
        assert!(members(&targets) == expected);
        for (symbol, bounds) in steps.into_iter().rev() {
            let leads_to_target = |&index: &u32| {
                symbols[index as usize] == symbol
                    && expected.binary_search(&lf[index as usize]).is_ok()
            };
            expected = (bounds[0]..bounds[1]).filter(leads_to_target).collect();
            let mut found = Subset::default();
            cpu.run(|| {
                forest.lf_preimage(cpu, (symbol, bounds), &targets, &mut found, &mut scratch)
            });
            assert!(members(&found) == expected, "{cpu:?}: symbol {symbol} in {bounds:?} of {len}");
            targets = found;
        }
    }
}

#[test]
fn blocks_of_one_symbol_between_mixed_blocks() {
    let mut rng = Rng::with_seed(1);
    let symbol = |index: u32| match index >> 16 {
        0 | 2 => 3,
        1 => rng.u16(..9),
        _ => rng.u16(4..9),
    };
    let symbols = Vec::from_iter((0..4 << 16).map(symbol));
    let out = written(|out| WaveletForest::write(out, 9, &symbols));
    let forest = WaveletForest::read(&mut reader(&out)).unwrap();
    (0..3).for_each(|_| check(&mut rng, &forest, &symbols));
}

#[test]
fn damage_gives_other_answers_but_no_panic() {
    let mut rng = Rng::with_seed(2);
    let symbols = Vec::from_iter((0..70_000).map(|_| rng.u16(..40) >> rng.u32(..4)));
    let out = written(|out| WaveletForest::write(out, 40, &symbols));
    let mut table = vec![0; symbols.len()];
    let mut scratch = PreimageScratch::default();
    let mut refused = 0;
    for _ in 0..1000 {
        let data = damaged(&mut rng, &out);
        let forest = WaveletForest::read(&mut Reader::new(out.scalars(), &data)).unwrap();
        refused += usize::from(!forest.fill_lf_table(&mut table));
        let mut targets = Subset::default();
        targets.fill([0, 70_000]);
        for _ in 0..4 {
            let start = rng.u32(..=70_000);
            let step = (rng.u16(..40), [start, rng.u32(start..=70_000)]);
            let mut found = Subset::default();
            forest.lf_preimage(Cpu::detect(), step, &targets, &mut found, &mut scratch);
            targets = found;
        }
    }
    assert!(refused > 50, "{refused}");
}

#[test]
fn a_forest_holds_what_its_digits_can_be_numbered_for() {
    let even = |len: u32, symbols: u32| vec![len / symbols; symbols as usize];
    assert!(WaveletForest::can_hold(&[]) && WaveletForest::can_hold(&[0; 257]));
    assert!(WaveletForest::can_hold(&even(1_000_000_000, 257)));
    // Random bytes take four digits each.
    assert!(!WaveletForest::can_hold(&[even(1 << 30, 256), vec![1]].concat()));
    assert!(WaveletForest::can_hold(&[even(1 << 30, 64), vec![1]].concat()));
    // An index must leave its highest bit free.
    assert!(WaveletForest::can_hold(&[(1 << 31) - 1]));
    assert!(!WaveletForest::can_hold(&[1 << 31]));
}
