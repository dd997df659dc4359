//! The picture that engineering tools show for the device: a 70 by 40 bitmap of a square wave.

use crate::wire::{ByteOrder, Writer};

const WIDTH: u32 = 70;
const HEIGHT: u32 = 40;
const HEADERS: u32 = 54;

/// Blue, green and red of the pixel `x` from the left and `y` from the bottom.
fn pixel(x: u32, y: u32) -> [u8; 3] {
    let level = if (x / 12).is_multiple_of(2) { 13 } else { 24 };
    let is_flat = (level..level + 3).contains(&y);
    let is_edge = x % 12 < 3 && (13..27).contains(&y);
    match (x, y) {
        (6..66, _) if is_flat || is_edge => [0xFF, 0xFF, 0xFF],
        (_, 0..5) => [0x50, 0xB0, 0x40],
        _ => [0x50, 0x38, 0x20],
    }
}

/// The BMP file.
pub(super) fn bitmap() -> Vec<u8> {
    let row =
        |y| (0..WIDTH).fold(&mut Writer::new(), |row, x| row.put(&pixel(x, y))).align(4).finish();
    let pixels: Vec<u8> = (0..HEIGHT).flat_map(row).collect();
    let length = pixels.len() as u32;
    let mut file = Writer::with_order(ByteOrder::Little);
    file.bytes(b"BM").u32(HEADERS + length).u32(0).u32(HEADERS);
    file.u32(40).u32(WIDTH).u32(HEIGHT).u16(1).u16(24).u32(0).u32(length).zeros(16);
    file.bytes(&pixels).finish()
}
