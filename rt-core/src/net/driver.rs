//! What the sources of single drivers say of XDP. All other drivers get the cautious treatment.

use std::os::fd::AsFd;
use std::path::Path;

use nix::sys::utsname::uname;

use super::{Interface, ethtool};

/// They take an XDP program without a carrier, and would drop the link again if it came later.
/// Others may be like stmmac, which then takes the link for up and never sets the MAC's speed.
const ATTACH_WITHOUT_CARRIER: [&str; 2] = ["igb", "igc"];
/// The first Linux that is sure to have commit 554a1c34c11a, with which igc's kick wakes the sender.
const IGC_MENDED: [u32; 2] = [7, 1];
/// With so many queues or fewer, igc sends on other interrupts than it receives on.
const IGC_UNPAIRED_QUEUES: u32 = 2;

impl Interface {
    fn driver(&self) -> String {
        let [name, _] = ethtool::driver(self.netlink.as_fd(), self.name());
        name
    }

    /// Whether an XDP program has to wait for the link before it goes into the driver.
    pub(super) fn attaches_only_with_carrier(&self) -> bool {
        !ATTACH_WITHOUT_CARRIER.contains(&&*self.driver())
    }

    /// Whether its VLAN filter drops frames with a priority tag, as a PLC sends them. Only the module
    /// 8021q would register VLAN 0 with it, and few machines have that loaded.
    pub(crate) fn drops_priority_tags(&self) -> bool {
        let filter = || ethtool::feature(self.netlink.as_fd(), self.name(), "rx-vlan-filter");
        self.driver() == "virtio_net" && filter().is_some_and(|it| it.is_on)
    }

    /// Why zero-copy would send nothing here, although the driver offers it.
    pub fn zero_copy_defect(&self) -> Option<String> {
        // It has the card read each frame's header from a variable of the module, where DMA cannot
        // reach. What the card finds there instead depends on the boot.
        if self.driver() == "virtio_net" && Path::new("/sys/module/virtio_net/initstate").exists() {
            return Some(
                "as a module, the driver virtio_net loses all frames in that mode after some boots"
                    .into(),
            );
        }
        let [_, queues] = ethtool::channels(self.netlink.as_fd(), self.name());
        let linux = uname().ok().and_then(|it| kernel_version(it.release().to_str()?));
        let is_defective =
            self.driver() == "igc" && queues <= IGC_UNPAIRED_QUEUES && linux < Some(IGC_MENDED);
        let [major, minor] = IGC_MENDED;
        is_defective.then(|| {
            format!(
                "with {IGC_UNPAIRED_QUEUES} queues or fewer, the driver igc sends nothing in that mode before Linux {major}.{minor}"
            )
        })
    }
}

/// The first two numbers of a kernel's release, such as `6.12.9-rt-amd64`.
pub fn kernel_version(release: &str) -> Option<[u32; 2]> {
    let mut numbers = release.split(|it: char| !it.is_ascii_digit()).map(|it| it.parse().ok());
    Some([numbers.next()??, numbers.next()??])
}
