use topkd_succinct::{Reader, Writer};

/// The symbol that ends each document.
pub(crate) const SEPARATOR: u16 = 0;

/// Numbers the bytes that occur from 1, in order.
pub(crate) struct Alphabet {
    /// [`SEPARATOR`] for a byte that does not occur.
    symbols: [u16; 256],
    /// The byte of each symbol, indexed modulo 256. The separator has no byte, so symbol 256 can
    /// use its entry.
    bytes: [u8; 256],
    len: u16,
}

impl Alphabet {
    pub fn new(occurs: impl Fn(u8) -> bool) -> Self {
        let mut alphabet = Self { symbols: [SEPARATOR; 256], bytes: [0; 256], len: 1 };
        for byte in (0..=u8::MAX).filter(|&byte| occurs(byte)) {
            alphabet.symbols[usize::from(byte)] = alphabet.len;
            alphabet.bytes[usize::from(alphabet.len % 256)] = byte;
            alphabet.len += 1;
        }
        alphabet
    }

    /// Writes the bytes that occur as a set of 256 bits.
    pub fn write(&self, out: &mut Writer) {
        for symbols in self.symbols.chunks(64) {
            out.scalar(
                symbols.iter().rfold(0, |set, &symbol| set << 1 | u64::from(symbol != SEPARATOR)),
            );
        }
    }

    pub fn read(input: &mut Reader<'_>) -> Option<Self> {
        let set: [u64; 4] = [input.scalar()?, input.scalar()?, input.scalar()?, input.scalar()?];
        Some(Self::new(|byte| set[usize::from(byte / 64)] >> (byte % 64) & 1 == 1))
    }

    /// The number of symbols, the separator included.
    pub fn len(&self) -> u16 {
        self.len
    }

    #[inline(always)]
    pub fn symbol(&self, byte: u8) -> Option<u16> {
        Some(self.symbols[usize::from(byte)]).filter(|&symbol| symbol != SEPARATOR)
    }

    #[inline(always)]
    pub fn byte(&self, symbol: u16) -> u8 {
        self.bytes[usize::from(symbol % 256)]
    }
}
