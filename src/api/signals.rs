//! Typed handles for signals.

use std::marker::PhantomData;
use std::path::Path;
use std::time::Duration;

use pnrt_signals::{Access, Terms};

use super::data::find;
use super::{Data, Error, Names};

/// The signals of a device or of a tapped station. Clones are cheap, and go to any thread.
///
/// A signal is found by its own name, such as `weight` or `DI_1`, if no other has that; by its
/// module's name before it, as in `Guards.DI_1`; or by slot and subslot, as in `1/1/DI_1`.
///
/// ```
/// # use pnrt::{Description, Device, Module};
/// let scale = Module::free_form(1, 0x100).input::<f32>("weight").input::<bool>("steady");
/// let device = Device::new(&Description::new("scale").module(scale))?;
/// let mut writer = device.signals().writer::<(f32, bool)>(["weight", "steady"])?;
/// writer.write((12.5, true)); // both are in the same frame
/// # Ok::<(), pnrt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Signals(pub(super) Access);

impl Signals {
    /// Those of a device in another process, by the `socket` of its `[shared_memory]`.
    pub fn connect(socket: impl AsRef<Path>) -> Result<Self, Error> {
        Access::connect(socket.as_ref()).map(Self).map_err(Error::new)
    }

    /// The full name of each signal.
    pub fn names(&self) -> Vec<String> {
        self.0.catalog().signals.iter().map(|signal| signal.name.clone()).collect()
    }

    /// A reader for any signals. There can be any number of them.
    pub fn reader<T: Data>(&self, names: impl Names) -> Result<Reader<T>, Error> {
        Ok(Reader(self.0.reader(&find::<T>(self.0.catalog(), &names)?), PhantomData))
    }

    /// The one writer of these inputs. Their values hold until the next write, and go bad when the
    /// writer is dropped.
    pub fn writer<T: Data>(&self, names: impl Names) -> Result<Writer<T>, Error> {
        self.claim(&names, None)
    }

    /// A [writer](Self::writer) whose inputs are also bad while it has not written for `timeout`.
    pub fn writer_with_timeout<T: Data>(
        &self,
        names: impl Names,
        timeout: Duration,
    ) -> Result<Writer<T>, Error> {
        self.claim(&names, Some(timeout))
    }

    fn claim<T: Data>(
        &self,
        names: &impl Names,
        timeout: Option<Duration>,
    ) -> Result<Writer<T>, Error> {
        let inputs = find::<T>(self.0.catalog(), names)?;
        let writer =
            self.0.writer(&inputs, Terms { timeout, keep: false }, "a writer of the application");
        Ok(Writer(writer.map_err(Error::new)?, PhantomData))
    }
}

/// Values that are all of one cycle.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sample<T> {
    /// The values. An output has its substitute value while the controller's is not valid.
    pub value: T,
    /// Whether all of them count. An output does while its controller is connected, is in RUN and
    /// calls it good, unless Linux IO cannot write it.
    pub is_valid: bool,
    /// The number of the cycle, from 1 at the start; 0 before that.
    pub cycle: u64,
}

impl<T: Data> Sample<T> {
    pub(super) fn new(cycle: u64, mut set: &[u64]) -> Self {
        let mut is_valid = true;
        Self { value: T::unpack(&mut set, &mut is_valid), is_valid, cycle }
    }

    /// The values, if they are valid.
    pub fn valid(self) -> Option<T> {
        self.is_valid.then_some(self.value)
    }
}

/// Reads a set of signals.
#[derive(Debug)]
pub struct Reader<T>(pnrt_signals::Reader, PhantomData<fn() -> T>);

impl<T: Data> Reader<T> {
    /// The latest cycle. It is wait-free and allocates nothing.
    pub fn read(&mut self) -> Sample<T> {
        let snapshot = self.0.read();
        Sample::new(snapshot.cycle, snapshot.set)
    }

    /// Sleeps until there is a cycle after the one that was read last, and reads the latest. `None`
    /// if none comes in time. When the device stops there is one last sample, which is not valid,
    /// and then `None` at once.
    pub fn wait(&mut self, timeout: Duration) -> Option<Sample<T>> {
        self.0.wait(timeout).then(|| self.read())
    }
}

/// Writes a set of inputs. Both methods are wait-free and allocate nothing.
#[derive(Debug)]
pub struct Writer<T>(pnrt_signals::Writer, PhantomData<fn(T)>);

impl<T: Data> Writer<T> {
    /// Hands the values to the next cycle, all or none.
    pub fn write(&mut self, values: T) {
        values.pack(&mut &mut *self.0.set);
        self.0.commit();
    }

    /// Makes the inputs bad, with a diagnosis, until the next write.
    pub fn invalidate(&mut self) {
        self.0.set.fill(0);
        self.0.commit();
    }
}

#[cfg(test)]
mod tests {
    use super::super::data::sealed::Packed;
    use super::Sample;
    use crate::{Description, Device, Module, Octets};

    #[test]
    fn a_set_comes_back_as_it_was_packed() {
        let (set, mut words) = ((-3i8, [true, false], Octets(*b"123456789"), 0.1f32), [0; 11]);
        set.pack(&mut &mut words[..]);
        assert_eq!(Sample::new(1, &words).valid(), Some(set));
        words[4] = 0;
        assert_eq!(Sample::new(1, &words), Sample { value: set, is_valid: false, cycle: 1 });
    }

    #[test]
    fn names_may_be_made_at_run_time_and_an_output_has_its_substitute_before_the_start() {
        let (label, name) = (String::from("Valve"), format!("AO_{}", 1));
        let module = Module::analog_output(1, 1).set("name", &label).set("signal", "4-20mA");
        let device =
            Device::new(&Description::new("valve").module(module.set("range", vec![0, 9])));
        let (signals, names) = (device.unwrap().signals(), vec![name.clone()]);
        let readers = [signals.reader(&name), signals.reader(&names), signals.reader(&names[..])];
        for reader in readers.into_iter().chain([signals.reader(name)]) {
            assert_eq!(reader.unwrap().read(), Sample { value: 4.0, is_valid: false, cycle: 0 });
        }
    }

    #[test]
    fn a_wrong_handle_or_description_is_refused_with_its_remedy() {
        let module = Module::free_form(1, 1).input::<f32>("weight").output::<Octets<3>>("code");
        let describe = |module| Description::new("scale").module(module);
        let mut device = Device::new(&describe(module.clone())).unwrap();
        let signals = device.signals();
        let _taken = signals.writer::<f32>("weight").unwrap();
        for (error, text) in [
            (signals.reader::<f64>("weight").err(), "has the type float32; use `f32`"),
            (signals.reader::<Octets<4>>("code").err(), "use `Octets<3>`"),
            (signals.reader::<[f32; 2]>("weight").err(), "has 2 values, but 1 signals"),
            (signals.reader::<f32>("wieght").err(), "did you mean \"weight\"?"),
            (signals.writer::<Octets<3>>("code").err(), "is an output"),
            (signals.writer::<f32>("1/1/weight").err(), "one writer at a time"),
            (device.on_cycle::<f32, ()>("weight", (), |_| None).err(), "use a reader"),
            (device.on_write(2, 1, 1, |_| Ok(())).err(), "slot 2 has no subslot 1"),
            (Device::new(&describe(module.clone().input::<u8>("code"))).err(), "is empty or taken"),
            (Device::new(&describe(module.set("idnet", 2))).err(), "did you mean `ident`?"),
        ] {
            assert!(error.as_ref().is_some_and(|it| it.to_string().contains(text)), "{error:?}");
        }
    }
}
