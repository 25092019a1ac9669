//! Values as bytes: integers in little-endian order, and fields one after another.

use crate::{abort, require, Error, Layout, MAX_VALUE_BYTES};
use core::fmt;

/// A value that can be an argument, an event or an object's data. [`record!`](crate::record) implements it for a struct.
pub trait Encode: Sized {
    /// How the module's description tells others to read these bytes.
    const LAYOUT: Layout = Layout::Opaque;

    fn write(&self, output: &mut Writer);
    fn read(input: &mut Reader) -> Self;
}

pub struct Writer {
    buffer: [u8; MAX_VALUE_BYTES],
    length: usize,
}

impl Writer {
    pub fn put(&mut self, bytes: &[u8]) {
        let room = self.buffer.get_mut(self.length..self.length + bytes.len());
        room.unwrap_or_else(|| abort(Error::ENCODING)).copy_from_slice(bytes);
        self.length += bytes.len();
    }
}

pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn take(&mut self, length: usize) -> &'a [u8] {
        require(length <= self.0.len(), Error::ENCODING);
        let (taken, rest) = self.0.split_at(length);
        self.0 = rest;
        taken
    }
}

pub fn encode_into(value: &impl Encode, sink: impl FnOnce(&[u8])) {
    let mut output = Writer { buffer: [0; MAX_VALUE_BYTES], length: 0 };
    value.write(&mut output);
    sink(&output.buffer[..output.length]);
}

/// `source` fills the buffer and returns the value's length.
pub fn decode_from<T: Encode>(source: impl FnOnce(&mut [u8]) -> usize) -> T {
    let mut buffer = [0; MAX_VALUE_BYTES];
    let length = source(&mut buffer);
    let mut input = Reader(buffer.get(..length).unwrap_or_else(|| abort(Error::ENCODING)));
    let value = T::read(&mut input);
    require(input.0.is_empty(), Error::ENCODING);
    value
}

macro_rules! thirty_two_bytes {
    ($(#[$meta:meta])* $name:ident) => {
        $(#[$meta])*
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub struct $name {
            pub bytes: [u8; 32],
        }

        impl Encode for $name {
            const LAYOUT: Layout = Layout::$name;

            fn write(&self, output: &mut Writer) {
                output.put(&self.bytes);
            }

            fn read(input: &mut Reader) -> Self {
                Self { bytes: Encode::read(input) }
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
        }
    };
}

thirty_two_bytes! {
    /// An account, or the root of any other policy.
    Address
}

thirty_two_bytes! {
    /// The id of an object.
    Id
}

impl Id {
    /// As text, which is how a policy names an event's payload.
    pub fn hex(&self) -> [u8; 64] {
        let mut text = [0; 64];
        for (pair, byte) in text.chunks_exact_mut(2).zip(self.bytes) {
            pair.copy_from_slice(&[byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]));
        }
        text
    }

    /// The same digits, as a field of an event.
    pub fn text(&self) -> Text<64> {
        Text { buffer: self.hex(), length: 64 }
    }
}

/// Up to `N` bytes. It takes all that is left of its input, so in a record it must come last.
#[derive(Clone, Copy)]
pub struct Text<const N: usize> {
    buffer: [u8; N],
    length: usize,
}

impl<const N: usize> Text<N> {
    /// Aborts if `text` has over `N` bytes.
    pub fn new(text: &str) -> Self {
        require(text.len() <= N, Error::ENCODING);
        Self::read(&mut Reader(text.as_bytes()))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.buffer[..self.length]
    }
}

impl<const N: usize> PartialEq for Text<N> {
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl<const N: usize> Eq for Text<N> {}

impl<const N: usize> fmt::Debug for Text<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.as_bytes().escape_ascii())
    }
}

impl<const N: usize> Encode for Text<N> {
    const LAYOUT: Layout = Layout::Text(N);

    fn write(&self, output: &mut Writer) {
        output.put(self.as_bytes());
    }

    fn read(input: &mut Reader) -> Self {
        let mut text = Self { buffer: [0; N], length: input.0.len().min(N) };
        text.buffer[..text.length].copy_from_slice(input.take(text.length));
        text
    }
}

impl<const N: usize> Encode for [u8; N] {
    const LAYOUT: Layout = Layout::Bytes(N);

    fn write(&self, output: &mut Writer) {
        output.put(self);
    }

    fn read(input: &mut Reader) -> Self {
        let mut bytes = [0; N];
        bytes.copy_from_slice(input.take(N));
        bytes
    }
}

impl Encode for bool {
    const LAYOUT: Layout = Layout::Bool;

    fn write(&self, output: &mut Writer) {
        u8::from(*self).write(output);
    }

    fn read(input: &mut Reader) -> Self {
        let byte = u8::read(input);
        require(byte <= 1, Error::ENCODING);
        byte == 1
    }
}

macro_rules! integers {
    ($($type:ty),*) => {
        $(impl Encode for $type {
            const LAYOUT: Layout = Layout::Unsigned(<$type>::BITS);

            fn write(&self, output: &mut Writer) {
                output.put(&self.to_le_bytes());
            }

            fn read(input: &mut Reader) -> Self {
                Self::from_le_bytes(Encode::read(input))
            }
        })*
    };
}

integers!(u8, u16, u32, u64);
