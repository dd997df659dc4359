//! Keeps what is written to a converter within its range, which few drivers tell.
//!
//! Most refuse a count beyond it. Some, such as stm32-dac and ad5791, drop its upper bits instead.
//! Each range ends one below a power of two.

use std::io::{self, ErrorKind};

/// The counts of the smallest converter that wraps.
const BYTE: i64 = 256;

/// The raw value of an output.
pub(super) trait Register {
    fn write(&mut self, count: i64) -> io::Result<()>;

    /// `None` if the driver cannot.
    fn read(&mut self) -> Option<i64>;
}

/// The range, as far as it is known.
#[derive(Debug)]
pub(super) struct Counts {
    lowest: i64,
    highest: i64,
    /// Until reading back has turned out to be of no use.
    reads_back: bool,
}

impl Counts {
    pub fn new(lowest: i64, highest: i64) -> Self {
        Self { lowest, highest: highest.max(lowest), reads_back: true }
    }

    /// From the `[lowest step highest]` of a `raw_available`.
    pub fn parse(text: &str) -> Option<Self> {
        let numbers = text.trim().strip_prefix('[')?.strip_suffix(']')?.split_whitespace();
        let numbers = Vec::from_iter(numbers.map(|it| it.parse::<i32>().ok()));
        let [lowest, _, highest] = numbers[..] else { return None };
        Some(Self::new(lowest?.into(), highest?.into()))
    }

    pub fn nearest(&self, wanted: i64) -> i64 {
        wanted.clamp(self.lowest, self.highest)
    }

    /// Writes the count that is nearest to `wanted`, and gives it.
    pub fn write(&mut self, register: &mut impl Register, wanted: i64) -> io::Result<i64> {
        let mut count = self.nearest(wanted);
        // A refusal is not remembered, since it may have had another cause.
        while let Err(error) = register.write(count) {
            if error.kind() != ErrorKind::InvalidInput || count == 0 {
                return Err(error);
            }
            count = count.signum() * end_below(count.abs());
        }
        let has_wrapped = |it: i64| (0..count).contains(&it) && (count - it) % BYTE == 0;
        if self.reads_back && count >= BYTE && register.read().is_some_and(has_wrapped) {
            // Of a count that is all ones, the highest that it takes is left.
            register.write(end_below(count))?;
            let is_end = |it: &i64| (BYTE - 1..count).contains(it) && it & (it + 1) == 0;
            match register.read().filter(is_end) {
                Some(end) => (self.highest, count) = (end.max(self.lowest), end),
                None => {
                    self.reads_back = false;
                    register.write(count)?;
                }
            }
        }
        Ok(count)
    }
}

/// The greatest 2ⁿ - 1 below a positive count.
fn end_below(count: i64) -> i64 {
    (1 << count.ilog2()) - 1
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What it makes of a count or `None` for EINVAL, what it reads back, and all that it has had.
    struct Converter(fn(i64) -> Option<i64>, fn(i64) -> Option<i64>, Vec<i64>);

    impl Register for Converter {
        fn write(&mut self, count: i64) -> io::Result<()> {
            self.2.push(self.0(count).ok_or(ErrorKind::InvalidInput)?);
            Ok(())
        }

        fn read(&mut self) -> Option<i64> {
            self.1(*self.2.last()?)
        }
    }

    /// The counts that it has had in the course of these writes, each of which has told the truth.
    fn levels(mut converter: Converter, lowest: i64, wanted: &[i64]) -> Vec<i64> {
        let mut counts = Counts::new(lowest, i32::MAX.into());
        for &wanted in wanted {
            assert_eq!(counts.write(&mut converter, wanted).ok().as_ref(), converter.2.last());
        }
        converter.2
    }

    #[test]
    fn a_driver_that_refuses_gets_the_end_of_its_range_and_nothing_between() {
        let mcp4725 = Converter(|it| (0..4096).contains(&it).then_some(it), Some, vec![]);
        let wanted = [2048, 4096, 4095, 70_000, i64::MAX, -1, 3000];
        assert_eq!(levels(mcp4725, 0, &wanted), [2048, 4095, 4095, 4095, 4095, 0, 3000]);
        let ds4424 = Converter(|it| (it.abs() < 128).then_some(it), |_| None, vec![]);
        assert_eq!(levels(ds4424, -1000, &[-5, -128, -900, 128]), [-5, -127, -127, 127]);
        let mut broken = Converter(|_| None, Some, vec![]);
        assert!(Counts::new(0, 4095).write(&mut broken, 100).is_err());
    }

    #[test]
    fn a_driver_that_wraps_does_so_only_once() {
        let stm32 = || Converter(|it| Some(it & 4095), Some, vec![]);
        assert_eq!(levels(stm32(), 0, &[2048, 4096, 4096, -1]), [2048, 0, 4095, 4095, 0]);
        assert_eq!(levels(stm32(), 0, &[10_000, 5000]), [1808, 4095, 4095]);
    }

    #[test]
    fn a_converter_that_reads_back_zeros_keeps_its_range() {
        let unwired = Converter(Some, |_| Some(0), vec![]);
        assert_eq!(levels(unwired, 0, &[2048, 4096, 60_000]), [2048, 2047, 2048, 4096, 60_000]);
    }
}
