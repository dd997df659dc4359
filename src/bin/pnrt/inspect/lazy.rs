//! JSON that is made while it is written. As a tree, that of a large file would take many times the
//! memory of its description.

use serde::ser::{Serialize, SerializeMap, Serializer};

/// An object with these keys and values, and after `..` with those of another.
macro_rules! object {
    ($($key:literal: $value:expr,)* $(..$rest:expr)?) => {
        Object(object!(@entries $(Entry($key, $value),)* $($rest,)?))
    };
    (@entries) => { () };
    (@entries $first:expr, $($others:expr,)*) => { ($first, object!(@entries $($others,)*)) };
}
pub(super) use object;

/// Keys with their values.
pub(super) trait Entries {
    fn write<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error>;
}

pub(super) struct Object<E>(pub E);

pub(super) struct Entry<T>(pub &'static str, pub T);

impl<E: Entries> Serialize for Object<E> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.0.write(&mut map)?;
        map.end()
    }
}

impl<E: Entries> Entries for Object<E> {
    fn write<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        self.0.write(map)
    }
}

impl<T: Serialize> Entries for Entry<T> {
    fn write<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        map.serialize_entry(self.0, &self.1)
    }
}

impl<A: Entries, B: Entries> Entries for (A, B) {
    fn write<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        self.0.write(map).and_then(|()| self.1.write(map))
    }
}

impl<E: Entries> Entries for Option<E> {
    fn write<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        self.iter().try_for_each(|entries| entries.write(map))
    }
}

impl Entries for () {
    fn write<M: SerializeMap>(&self, _: &mut M) -> Result<(), M::Error> {
        Ok(())
    }
}

/// A list of what `item` makes of each of `items`.
pub(super) fn list<'a, T, U: Serialize>(
    items: &'a [T],
    item: impl Fn(&'a T) -> U,
) -> impl Serialize {
    struct List<'a, T, F>(&'a [T], F);

    impl<'a, T, U: Serialize, F: Fn(&'a T) -> U> Serialize for List<'a, T, F> {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            serializer.collect_seq(self.0.iter().map(&self.1))
        }
    }
    List(items, item)
}
