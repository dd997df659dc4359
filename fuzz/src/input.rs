//! The fuzzer's bytes as a sequence of steps. A mark parts them rather than a length, so that a
//! byte more or less in one step leaves the others as they are.

const MARK: &[u8] = b"\xF5=\xF5";

/// What is left of a step. Zeros follow its end.
pub struct Input<'a>(&'a [u8]);

/// The input with these steps.
pub fn join(steps: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    Vec::from_iter(steps).join(MARK)
}

/// The first step, which says where to start from, and the others.
pub fn split(data: &[u8]) -> (Input<'_>, impl Iterator<Item = Input<'_>>) {
    let mut rest = Some(data);
    let mut steps = std::iter::from_fn(move || {
        let data = rest?;
        let end = memchr::memmem::find(data, MARK);
        rest = end.map(|end| &data[end + MARK.len()..]);
        Some(Input(&data[..end.unwrap_or(data.len())]))
    });
    (steps.next().unwrap(), steps)
}

impl<'a> Input<'a> {
    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        std::array::from_fn(|_| self.0.split_off_first().copied().unwrap_or(0))
    }

    pub fn u8(&mut self) -> u8 {
        self.array::<1>()[0]
    }

    pub fn u16(&mut self) -> u16 {
        u16::from_be_bytes(self.array())
    }

    pub fn u32(&mut self) -> u32 {
        u32::from_be_bytes(self.array())
    }

    pub fn flag(&mut self) -> bool {
        self.u8() & 1 != 0
    }

    pub fn pick<'b, T>(&mut self, items: &'b [T]) -> &'b T {
        &items[usize::from(self.u8()) % items.len()]
    }

    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    /// `valid` with the bits flipped that are set in the rest.
    pub fn damage(&self, mut valid: Vec<u8>) -> Vec<u8> {
        valid.iter_mut().zip(self.0).for_each(|(byte, flips)| *byte ^= flips);
        valid
    }
}
