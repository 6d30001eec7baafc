//! Bounds the memory of upserts. A commit is kept whole, so that it can go to another replica.

use tokio::sync::{Semaphore, SemaphorePermit};

/// 256 GiB, which is within what a semaphore can count on any platform.
const MAX_KIBIBYTES: u64 = 1 << 28;

pub(crate) struct WriteBuffer {
    kibibytes: Semaphore,
    /// Calls that each hold part of the buffer and need more would wait for each other for ever.
    /// So one at a time, the holder of this permit, may finish its commit beyond the bound.
    overdraft: Semaphore,
}

/// What one call holds of the [`WriteBuffer`], until it is dropped.
#[derive(Default)]
pub(crate) struct Reservation<'a> {
    permits: Vec<SemaphorePermit<'a>>,
    overdraft: Option<SemaphorePermit<'a>>,
}

impl WriteBuffer {
    pub fn new(bytes: u64) -> Self {
        let kibibytes = Semaphore::new((bytes >> 10).min(MAX_KIBIBYTES) as usize);
        Self { kibibytes, overdraft: Semaphore::new(1) }
    }

    /// Waits until `reservation` may hold `bytes` more.
    pub async fn grow<'a>(&'a self, reservation: &mut Reservation<'a>, bytes: usize) {
        if reservation.overdraft.is_some() {
            return;
        }
        tokio::select! {
            biased;
            permit = self.kibibytes.acquire_many(bytes.div_ceil(1024) as u32) => {
                reservation.permits.extend(permit);
            }
            permit = self.overdraft.acquire() => reservation.overdraft = permit.ok(),
        }
    }
}
