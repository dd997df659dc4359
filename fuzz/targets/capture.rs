//! pcap and pcapng files into `pnrt decode` and `pnrt tap`. The last byte chooses the listener.

#![no_main]

use pnrt_fuzz::{listeners, traffic};
use pnrt_protocol::observer::Observer;
use pnrt_protocol::wire::{ByteOrder, Writer};
use pnrt_tap::capture::Capture;

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(seeds()), |data: &[u8]| run(data));

fn run(data: &[u8]) {
    let Some((&listener, content)) = data.split_last() else { return };
    let Ok(mut capture) = Capture::open(&pnrt_fuzz::file("capture", content)) else { return };
    listeners::ALL[usize::from(listener) % listeners::ALL.len()](
        Observer::default(),
        &mut |take| {
            while let Some(frame) = capture.next_frame() {
                take(&frame);
            }
        },
    );
    _ = capture.finish();
}

fn seeds() -> Vec<Vec<u8>> {
    let frames = traffic::frames();
    let files = [&frames[..], &frames[..2]].into_iter().flat_map(|frames| {
        [ByteOrder::Little, ByteOrder::Big]
            .map(|order| [pcap(frames, order), pcapng(frames, order)])
    });
    files.flatten().flat_map(|file| [0, 1, 2].map(|last| [&*file, &[last]].concat())).collect()
}

fn pcap(frames: &[Vec<u8>], order: ByteOrder) -> Vec<u8> {
    let mut file = Writer::with_order(order);
    file.u32(0xA1B2_C3D4).u16(2).u16(4).zeros(8).u32(0xFFFF).u32(1);
    for (number, frame) in (0..).zip(frames) {
        let length = frame.len() as u32;
        file.u32(1_700_000_000).u32(500 * number).u32(length).u32(length).bytes(frame);
    }
    file.finish()
}

fn pcapng(frames: &[Vec<u8>], order: ByteOrder) -> Vec<u8> {
    let new = || Writer::with_order(order);
    let mut file = new();
    let mut block = |kind, body: &mut Writer| {
        let body = body.align(4).finish();
        let length = 12 + body.len() as u32;
        file.u32(kind).u32(length).bytes(&body).u32(length);
    };
    block(0x0A0D_0D0A, new().u32(0x1A2B_3C4D).u16(1).u16(0).put(&u64::MAX));
    // With the options for the resolution of times and for their offset.
    block(1, new().u16(1).zeros(6).u16(9).u16(1).u8(6).zeros(3).u16(14).u16(8).put(&0u64));
    for (number, frame) in (0..).zip(frames) {
        let length = frame.len() as u32;
        block(6, new().u32(0).u32(400_000).u32(500 * number).u32(length).u32(length).bytes(frame));
    }
    file.finish()
}
