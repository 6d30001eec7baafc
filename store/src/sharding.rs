//! Which shard holds a document.

use xxhash_rust::xxh3::xxh3_64;

/// The shard, of `shards`, that holds `id`. Stored collections depend on this function.
pub fn shard_of(id: &str, shards: u32) -> u32 {
    (xxh3_64(id.as_bytes()) % u64::from(shards.max(1))) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shard_hash_is_xxh3() {
        // The published XXH3-64 of no bytes.
        assert_eq!(u64::from(shard_of("", 1000)), 0x2d06_8005_38d3_94c2 % 1000);
        let mut sizes = [0; 8];
        (0..8000).for_each(|number| sizes[shard_of(&format!("doc-{number}"), 8) as usize] += 1);
        assert!(sizes.iter().all(|size| (850..1150).contains(size)), "{sizes:?}");
    }
}
