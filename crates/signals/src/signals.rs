//! Typed handles for signals, in the device's process or in another.

use std::marker::PhantomData;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::data::find;
use crate::segment::Segment;
use crate::socket::Connection;
use crate::{Catalog, Cyclic, Data, Error, Hub, Names, RawReader, RawWriter, WriterOptions};

/// Longer than the longest cycle of a connection.
const FIRST_CYCLE_TIMEOUT: Duration = Duration::from_secs(5);

/// The signals of a device or of a tapped station. Clones are cheap, and go to any thread.
///
/// A signal is found by its own name, such as `weight` or `DI_1`, if no other has that; by its
/// module's name before it, as in `Guards.DI_1`; or by slot and subslot, as in `1/1/DI_1`.
///
/// ```no_run
/// # use pnrt_signals::{Error, Signals};
/// let signals = Signals::connect("/run/pnrt/scale.sock")?;
/// let mut writer = signals.writer::<(f32, bool)>(["weight", "steady"])?;
/// writer.write((12.5, true)); // both are in the same frame
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Signals {
    pub(crate) segment: Arc<Segment>,
    pub(crate) location: Location,
}

#[derive(Clone, Debug)]
pub(crate) enum Location {
    /// A station that is only observed has no hub.
    Local(Option<Arc<Hub>>),
    Remote(Arc<Connection>),
}

impl Signals {
    pub(crate) fn local(segment: Arc<Segment>, hub: Option<Arc<Hub>>) -> Self {
        // For good; clients count in the bits below.
        segment.readers.fetch_or(1 << 31, Relaxed);
        Self { segment, location: Location::Local(hub) }
    }

    /// Those of a device in another process, by the `socket` of its `[shared_memory]`.
    pub fn connect(socket: impl AsRef<Path>) -> Result<Self, Error> {
        let (connection, segment) = Connection::open(socket.as_ref())?;
        // One cycle may have begun before the device knew of us.
        for _ in 0..2 {
            segment.wait(segment.ring().count(), FIRST_CYCLE_TIMEOUT);
        }
        Ok(Self { segment: segment.into(), location: Location::Remote(connection.into()) })
    }

    #[doc(hidden)]
    pub fn catalog(&self) -> &Catalog {
        &self.segment.catalog
    }

    /// The full name of each signal.
    pub fn names(&self) -> Vec<String> {
        self.catalog().signals.iter().map(|signal| signal.name.clone()).collect()
    }

    /// A reader for any signals. There can be any number of them.
    pub fn reader<T: Data>(&self, names: impl Names) -> Result<Reader<T>, Error> {
        Ok(Reader(RawReader::new(self, &find::<T>(self.catalog(), &names)?), PhantomData))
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
        let inputs = find::<T>(self.catalog(), names)?;
        let options = WriterOptions { timeout, keep: false };
        Ok(Writer(
            RawWriter::new(self, &inputs, options, "a writer of the application")?,
            PhantomData,
        ))
    }

    pub(crate) fn is_lost(&self) -> bool {
        matches!(&self.location, Location::Remote(connection) if connection.is_closed())
    }
}

impl Cyclic {
    /// Has `closure` make the `inputs` of each cycle from its `outputs`. With `None` they are bad.
    pub fn on_cycle<O: Data, I: Data>(
        &mut self,
        outputs: impl Names,
        inputs: impl Names,
        mut closure: impl FnMut(Sample<O>) -> Option<I> + Send + 'static,
    ) -> Result<(), Error> {
        let (outputs, inputs) =
            (find::<O>(self.catalog(), &outputs)?, find::<I>(self.catalog(), &inputs)?);
        let on_words = move |cycle, outputs: &[u64], mut inputs: &mut [u64]| {
            let values = closure(Sample::new(cycle, outputs));
            match values {
                Some(values) => values.pack(&mut inputs),
                None => inputs.fill(0),
            }
        };
        self.add_callback(&outputs, &inputs, Box::new(on_words))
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
    fn new(cycle: u64, mut set: &[u64]) -> Self {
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
pub struct Reader<T>(RawReader, PhantomData<fn() -> T>);

impl<T: Data> Reader<T> {
    /// The latest cycle. It is wait-free and allocates nothing.
    pub fn read(&mut self) -> Sample<T> {
        let raw = self.0.read();
        Sample::new(raw.cycle, raw.set)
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
pub struct Writer<T>(RawWriter, PhantomData<fn(T)>);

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
    use super::*;
    use crate::data::sealed::Packed;
    use crate::{ErrorKind, Octets};

    #[test]
    fn a_set_comes_back_as_it_was_packed() {
        let (set, mut words) = ((-3i8, [true, false], Octets(*b"123456789"), 0.1f32), [0; 11]);
        set.pack(&mut &mut words[..]);
        assert_eq!(Sample::new(1, &words).valid(), Some(set));
        words[4] = 0;
        assert_eq!(Sample::new(1, &words), Sample { value: set, is_valid: false, cycle: 1 });
    }

    #[test]
    fn a_device_that_does_not_run_is_told_by_kind_and_source() {
        let error = Signals::connect(tempfile::tempdir().unwrap().path().join("none")).unwrap_err();
        let source = std::error::Error::source(&error).and_then(|it| it.downcast_ref());
        assert_eq!(error.kind(), ErrorKind::Stopped);
        assert_eq!(source.map(std::io::Error::kind), Some(std::io::ErrorKind::NotFound));
    }
}
