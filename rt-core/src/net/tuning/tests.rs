//! On a made-up machine. `integration/device/test_interrupts.py` and the kernel's trial have real threads.

use std::cell::RefCell;

use super::*;

const FIFO: u8 = 1;
const KERNEL: u32 = 0x0020_8040;

thread_local! {
    /// The id and the priority of each thread that has been set.
    static SCHEDULED: RefCell<Vec<(u32, u8)>> = const { RefCell::new(Vec::new()) };
}

struct Machine(PathBuf);

impl Machine {
    /// Its card has IRQ 30, on core 0 by its driver's wish.
    fn new(name: &str) -> Self {
        let this = Self(std::env::temp_dir().join(format!("pnrt-{name}-{}", std::process::id())));
        this.write("proc/irq/default_smp_affinity", "f\n");
        this.interrupt(30, "eth0:rx-0", "1");
        this
    }

    fn write(&self, path: &str, text: &str) {
        let path = self.0.join(path);
        path.parent().map(fs::create_dir_all).transpose().expect("a folder");
        fs::write(path, text).expect("a file");
    }

    fn interrupt(&self, number: u32, name: &str, mask: &str) {
        self.write(&format!("proc/irq/{number}/{name}/.keep"), "");
        self.write(&format!("proc/irq/{number}/affinity_hint"), "1\n");
        self.write(&format!("proc/irq/{number}/smp_affinity"), mask);
    }

    fn thread(&self, id: u32, name: &str, flags: u32, priority: u8) {
        let stat =
            format!("{id} ({name}) S 2 0 0 0 -1 {flags}{} {priority} {FIFO} 0", " 0".repeat(30));
        self.write(&format!("proc/{id}/stat"), &stat);
    }

    fn remove(&self, path: &str) {
        fs::remove_dir_all(self.0.join(path)).expect("a folder");
    }

    fn cores(&self) -> String {
        fs::read_to_string(self.0.join("proc/irq/30/smp_affinity")).expect("a mask")
    }

    fn start(&self) -> InterruptTuning {
        let schedule = |id, _, priority| {
            SCHEDULED.with_borrow_mut(|all| all.push((id, priority)));
            Ok(())
        };
        InterruptTuning::at(self.0.clone(), schedule, "eth0".into(), String::new())
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
    }
}

#[test]
fn new_threads_get_the_priorities_of_those_before_them_whatever_their_numbers() {
    let machine = Machine::new("priorities");
    machine.interrupt(31, "eth0:tx-0", "1");
    machine.thread(70, "irq/30-eth0:rx-0", KERNEL, 79);
    machine.thread(71, "irq/31-eth0:tx-0", KERNEL, 60);
    let mut tuning = machine.start();
    for gone in ["proc/70", "proc/71", "proc/irq/31"] {
        machine.remove(gone);
    }
    tuning.restore();
    machine.interrupt(41, "eth0:tx-0", "1");
    machine.interrupt(42, "eth01", "1");
    machine.thread(80, "irq/30-eth0:rx-0", KERNEL, 50);
    machine.thread(81, "irq/41-eth0:tx-0", KERNEL, 50);
    // That of another card, and a program that wants a priority.
    machine.thread(82, "irq/42-eth01", KERNEL, 50);
    machine.thread(83, "irq/30-eth0:rx-0", 0, 50);
    tuning.restore();
    assert_eq!(SCHEDULED.take(), [(80, 79), (81, 60)]);
}

#[test]
fn what_someone_changes_meanwhile_stays() {
    let machine = Machine::new("changes");
    machine.thread(70, "irq/30-eth0:rx-0", KERNEL, 79);
    let mut tuning = machine.start();
    machine.thread(70, "irq/30-eth0:rx-0", KERNEL, 50);
    tuning.restore();
    machine.remove("proc/70");
    machine.thread(80, "irq/30-eth0:rx-0", KERNEL, 90);
    tuning.restore();
    assert_eq!(SCHEDULED.take(), []);
}

#[test]
fn an_interrupt_that_its_driver_takes_back_is_moved_again() {
    let machine = Machine::new("cores");
    machine.interrupt(30, "eth0:rx-0", "6");
    let mut tuning = machine.start();
    machine.interrupt(30, "eth0:rx-0", "1");
    tuning.restore();
    assert_eq!(machine.cores(), "6");
    machine.interrupt(30, "eth0:rx-0", "4");
    tuning.restore();
    machine.interrupt(30, "eth0:rx-0", "1");
    drop(tuning);
    assert_eq!(machine.cores(), "4");
}

#[test]
fn the_next_start_restores_what_a_kill_has_lost() {
    let machine = Machine::new("kill");
    machine.interrupt(30, "eth0:rx-0", "6");
    machine.thread(70, "irq/30-eth0:rx-0", KERNEL, 79);
    std::mem::forget(machine.start());
    machine.remove("proc/70");
    machine.interrupt(30, "eth0:rx-0", "1");
    machine.thread(80, "irq/30-eth0:rx-0", KERNEL, 50);
    drop(machine.start());
    assert_eq!((SCHEDULED.take(), machine.cores()), (vec![(80, 79)], "6".into()));
    assert!(!machine.0.join("run/pnrt/eth0.interrupts").exists());
}
