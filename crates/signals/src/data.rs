//! The Rust types of signals and of sets of them.

use std::ops::Deref;

use crate::error::SignalError;
use crate::{Catalog, Error, GOOD, Kind};
use sealed::{Packed, Shape, Single};

/// The type of one signal: `bool`, an integer of 8 to 64 bits, `f32`, `f64` or [`Octets`].
///
/// A digital channel is a `bool` and an analog one an `f64`.
pub trait Value: Data + Single {}

/// A set of signals that is read or written as a whole: one [`Value`], or a tuple or an array of
/// sets.
pub trait Data: Packed {}

/// The names of a set's signals, in order: one text, an array, slice or `Vec` of texts, or `()`.
pub trait Names: sealed::Listed {}

/// A signal of `N` bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Octets<const N: usize>(pub [u8; N]);

pub(crate) mod sealed {
    /// A signal's type, and the bytes that it takes.
    #[derive(Clone, Copy)]
    pub struct Shape(pub crate::Kind, pub usize);

    pub trait Single {
        #[doc(hidden)]
        const SHAPE: Shape;
    }

    pub trait Packed: Copy + Send + 'static {
        #[doc(hidden)]
        fn shapes(each: &mut dyn FnMut(Shape));
        /// Fills the first of `words`, and moves on.
        #[doc(hidden)]
        fn pack(&self, words: &mut &mut [u64]);
        /// Reads the first of `words`, and moves on.
        #[doc(hidden)]
        fn unpack(words: &mut &[u64], is_valid: &mut bool) -> Self;
    }

    pub trait Listed {
        #[doc(hidden)]
        fn list(&self) -> Vec<&str>;
    }
}

/// The words of the next value, whose status this sets.
fn next_mut<'a>(words: &mut &'a mut [u64], size: usize) -> &'a mut [u64] {
    let (own, rest) = std::mem::take(words).split_at_mut(1 + size.div_ceil(8));
    (own[0], *words) = (GOOD, rest);
    &mut own[1..]
}

fn next<'a>(words: &mut &'a [u64], size: usize, is_valid: &mut bool) -> &'a [u64] {
    let (own, rest) = words.split_at(1 + size.div_ceil(8));
    (*is_valid, *words) = (*is_valid && own[0] == GOOD, rest);
    &own[1..]
}

macro_rules! numbers {
    ($($type:ty: $kind:ident),*; $pack:expr, $unpack:expr) => {$(
        impl Value for $type {}
        impl Data for $type {}

        impl Single for $type {
            const SHAPE: Shape = Shape(Kind::$kind, size_of::<Self>());
        }

        impl Packed for $type {
            fn shapes(each: &mut dyn FnMut(Shape)) {
                each(Self::SHAPE);
            }

            fn pack(&self, words: &mut &mut [u64]) {
                next_mut(words, 8)[0] = $pack(*self as _);
            }

            fn unpack(words: &mut &[u64], is_valid: &mut bool) -> Self {
                $unpack(next(words, 8, is_valid)[0]) as _
            }
        }
    )*};
}
numbers!(bool: Bool; |word: u64| word, |word: u64| word != 0);
numbers!(u8: U8, u16: U16, u32: U32, u64: U64; |word: u64| word, |word: u64| word);
numbers!(i8: I8, i16: I16, i32: I32, i64: I64; i64::cast_unsigned, u64::cast_signed);
numbers!(f32: F32, f64: F64; f64::to_bits, f64::from_bits);

impl<const N: usize> Value for Octets<N> {}
impl<const N: usize> Data for Octets<N> {}

impl<const N: usize> Single for Octets<N> {
    const SHAPE: Shape = Shape(Kind::Bytes, N);
}

impl<const N: usize> Packed for Octets<N> {
    fn shapes(each: &mut dyn FnMut(Shape)) {
        each(Self::SHAPE);
    }

    fn pack(&self, words: &mut &mut [u64]) {
        Kind::store_bytes(&self.0, next_mut(words, N));
    }

    fn unpack(words: &mut &[u64], is_valid: &mut bool) -> Self {
        let mut bytes = [0; N];
        Kind::Bytes.encode(next(words, N, is_valid).iter().copied(), &mut bytes);
        Self(bytes)
    }
}

impl<T: Data, const N: usize> Data for [T; N] {}

impl<T: Data, const N: usize> Packed for [T; N] {
    fn shapes(each: &mut dyn FnMut(Shape)) {
        (0..N).for_each(|_| T::shapes(each));
    }

    fn pack(&self, words: &mut &mut [u64]) {
        self.iter().for_each(|it| it.pack(words));
    }

    fn unpack(words: &mut &[u64], is_valid: &mut bool) -> Self {
        std::array::from_fn(|_| T::unpack(words, is_valid))
    }
}

/// Each tuple of up to so many members, down to `()`.
macro_rules! tuples {
    () => { tuples!(@one); };
    ($first:ident $($rest:ident)*) => { tuples!(@one $first $($rest)*); tuples!($($rest)*); };
    (@one $($member:ident)*) => {
        impl<$($member: Data),*> Data for ($($member,)*) {}

        #[allow(non_snake_case, unused_variables, clippy::unused_unit)]
        impl<$($member: Data),*> Packed for ($($member,)*) {
            fn shapes(each: &mut dyn FnMut(Shape)) {
                $($member::shapes(each);)*
            }

            fn pack(&self, words: &mut &mut [u64]) {
                let ($($member,)*) = self;
                $($member.pack(words);)*
            }

            fn unpack(words: &mut &[u64], is_valid: &mut bool) -> Self {
                ($($member::unpack(words, is_valid),)*)
            }
        }
    };
}
tuples!(A B C D E F G H I J K L);

macro_rules! names {
    ($([$($generics:tt)*] $type:ty: $list:expr;)*) => {$(
        impl<$($generics)*> Names for $type {}

        impl<$($generics)*> sealed::Listed for $type {
            fn list(&self) -> Vec<&str> {
                $list(self)
            }
        }
    )*};
}
names! {
    [] (): |_| Vec::new();
    [] str: |name| vec![name];
    [] String: |name| strings(std::slice::from_ref(name));
    [S: AsRef<str>, const N: usize] [S; N]: strings;
    [S: AsRef<str>] [S]: strings;
    [S: AsRef<str>] Vec<S>: strings;
    [T: Names + ?Sized] &T: |names| T::list(Deref::deref(names));
}

fn strings<S: AsRef<str>>(names: &[S]) -> Vec<&str> {
    names.iter().map(AsRef::as_ref).collect()
}

/// The signals with these names, if they are a `T`.
pub(crate) fn find<T: Data>(catalog: &Catalog, names: &impl Names) -> Result<Vec<usize>, Error> {
    let (names, mut shapes) = (names.list(), Vec::new());
    T::shapes(&mut |shape| shapes.push(shape));
    if names.len() != shapes.len() {
        let (set, values, names) = (std::any::type_name::<T>(), shapes.len(), names.len());
        return Err(SignalError::Count { set, values, names }.into());
    }
    let find = |(name, Shape(kind, size))| {
        let index = catalog.find(name)?;
        let signal = &catalog.signals[index];
        if (signal.kind, signal.size) == (kind, size) {
            return Ok(index);
        }
        let rust = match signal.kind {
            Kind::Bytes => format!("Octets<{}>", signal.size),
            kind => format!("{kind:?}").to_lowercase(),
        };
        Err(SignalError::Type { signal: signal.name.clone(), actual: signal.type_name(), rust }
            .into())
    };
    names.into_iter().zip(shapes).map(find).collect()
}
