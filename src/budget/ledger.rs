//! The budget's rules, as arithmetic.

/// The reserve is this part of the limit.
const RESERVE_DIVISOR: usize = 16;
/// One share may hold this part of what is free in the reserve.
const SMALL_DIVISOR: usize = 32;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("The plugin is overloaded: other calls hold its memory (max_bytes_in_flight). Try again later.")]
pub struct NoRoom;

/// What one share holds.
#[derive(Default)]
pub struct Holding {
    common: usize,
    reserved: usize,
    /// The number of the last overdraft that it had a part in.
    overdraft: Option<u64>,
}

impl Holding {
    pub fn bytes(&self) -> usize {
        self.common + self.reserved
    }
}

pub struct Ledger {
    common_limit: usize,
    common: usize,
    reserve_limit: usize,
    reserved: usize,
    /// Goes up when an overdraft ends, which lets go of all its holders at once.
    overdraft: u64,
    overdrawers: usize,
}

impl Ledger {
    pub fn new(limit: usize) -> Self {
        let reserve_limit = limit / RESERVE_DIVISOR;
        let common_limit = limit - reserve_limit;
        Self { common_limit, common: 0, reserve_limit, reserved: 0, overdraft: 0, overdrawers: 0 }
    }

    pub fn in_flight(&self) -> usize {
        self.common + self.reserved
    }

    pub fn is_overdrawn(&self) -> bool {
        self.overdrawers > 0
    }

    pub fn is_half_full(&self) -> bool {
        self.common > self.common_limit / 2
    }

    pub fn can_receive(&self, holding: &Holding, bytes: usize) -> bool {
        let is_alone = self.common == holding.common;
        is_alone || self.fits_common(bytes) || self.fits_reserve(holding, bytes)
    }

    pub fn receive(&mut self, holding: &mut Holding, bytes: usize) -> Result<(), NoRoom> {
        if !self.can_receive(holding, bytes) {
            return Err(NoRoom);
        }
        self.adopt(holding, bytes);
        Ok(())
    }

    /// Counts bytes that another share has received. It may pass the limit, and does not take the overdraft for that.
    pub fn adopt(&mut self, holding: &mut Holding, bytes: usize) {
        if !self.add_if_it_fits(holding, bytes) {
            self.add_common(holding, bytes);
        }
    }

    pub fn grow(&mut self, holding: &mut Holding, bytes: usize) -> Result<(), NoRoom> {
        if self.add_if_it_fits(holding, bytes) {
            return Ok(());
        }
        if self.is_overdrawn() && !self.is_overdrawn_by(holding) {
            return Err(NoRoom);
        }
        self.overdraw(holding, bytes);
        Ok(())
    }

    pub fn keep(&mut self, holding: &mut Holding, bytes: usize) {
        if !self.add_if_it_fits(holding, bytes) {
            self.overdraw(holding, bytes);
        }
    }

    pub fn give_back(&mut self, holding: &mut Holding, bytes: usize) {
        let common = holding.common.min(bytes);
        let reserved = holding.reserved.min(bytes - common);
        holding.common -= common;
        holding.reserved -= reserved;
        self.common -= common;
        self.reserved -= reserved;
        if self.is_overdrawn() && self.common <= self.common_limit {
            self.overdraft += 1;
            self.overdrawers = 0;
        } else if holding.common == 0 && self.is_overdrawn_by(holding) {
            holding.overdraft = None;
            self.overdrawers -= 1;
        }
    }

    fn is_overdrawn_by(&self, holding: &Holding) -> bool {
        holding.overdraft == Some(self.overdraft)
    }

    fn fits_common(&self, bytes: usize) -> bool {
        bytes <= self.common_limit.saturating_sub(self.common)
    }

    fn fits_reserve(&self, holding: &Holding, bytes: usize) -> bool {
        holding.bytes().saturating_add(bytes) <= (self.reserve_limit - self.reserved) / SMALL_DIVISOR
    }

    fn add_if_it_fits(&mut self, holding: &mut Holding, bytes: usize) -> bool {
        if self.fits_common(bytes) {
            self.add_common(holding, bytes);
        } else if self.fits_reserve(holding, bytes) {
            holding.reserved += bytes;
            self.reserved += bytes;
        } else {
            return false;
        }
        true
    }

    fn overdraw(&mut self, holding: &mut Holding, bytes: usize) {
        if !self.is_overdrawn_by(holding) {
            holding.overdraft = Some(self.overdraft);
            self.overdrawers += 1;
        }
        self.add_common(holding, bytes);
    }

    fn add_common(&mut self, holding: &mut Holding, bytes: usize) {
        // A size may be what a file claims for itself, and the sums must not overflow.
        let bytes = bytes.min((usize::MAX / 2).saturating_sub(self.common));
        holding.common += bytes;
        self.common += bytes;
    }
}
