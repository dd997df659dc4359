//! From the free texts of a GSDML to the fixed fields of DCP and I&M0.

use pnrt_protocol::gsdml::{AccessPoint, Description};
use pnrt_protocol::model::Identity;

pub(super) fn of(description: &Description, point: &AccessPoint) -> Identity {
    let head = &point.module;
    let mut software = numbers(&head.software_release).map(|number| number.min(255) as u8);
    Identity {
        vendor_id: description.vendor_id,
        device_id: description.device_id,
        vendor: description.vendor.clone(),
        product: ascii(&head.name, 25),
        order_id: ascii(&head.order_number, 20),
        serial_number: String::new(),
        hardware_revision: numbers(&head.hardware_release).next().unwrap_or(1),
        software_revision: [1, 0, 0].map(|usual| software.next().unwrap_or(usual)),
    }
}

/// The numbers in a release such as `V03.02.00` or `V  1  2  1`.
fn numbers(release: &str) -> impl Iterator<Item = u16> {
    release.split(|c: char| !c.is_ascii_digit()).filter_map(|digits| digits.parse().ok())
}

fn ascii(text: &str, most: usize) -> String {
    let visible = text.chars().map(|c| if c.is_ascii_graphic() { c } else { ' ' });
    visible.take(most).collect::<String>().trim().into()
}
