//! As much of BCS as the messages to and from the `cuttlefish` program need.

use cuttlefish_guest::{internal, Address, Encode, Id};

/// In the order of the program's own list.
#[derive(Clone, Copy)]
pub enum Request {
    Account,
    Policy,
    Publish,
    Create,
    Call,
    Transfer,
    Object,
    Balance,
    AdvanceTime,
}

#[derive(Default)]
pub struct Message(pub Vec<u8>);

impl Message {
    pub fn new(request: Request) -> Self {
        Self::default().number(request as usize)
    }

    /// A length, or the position of a variant.
    pub fn number(mut self, mut number: usize) -> Self {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
        self
    }

    pub fn u64(mut self, value: u64) -> Self {
        self.0.extend(value.to_le_bytes());
        self
    }

    pub fn id(self, id: Id) -> Self {
        self.bytes(id.bytes)
    }

    pub fn address(self, address: Address) -> Self {
        self.bytes(address.bytes)
    }

    pub fn bytes(self, bytes: impl AsRef<[u8]>) -> Self {
        let mut message = self.number(bytes.as_ref().len());
        message.0.extend(bytes.as_ref());
        message
    }

    pub fn list(self, items: &[Message]) -> Self {
        let mut message = self.number(items.len());
        for item in items {
            message.0.extend(&item.0);
        }
        message
    }
}

pub struct Reply(std::vec::IntoIter<u8>);

impl Reply {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(bytes.into_iter())
    }

    /// A length, or the position of a variant.
    pub fn number(&mut self) -> usize {
        let byte = usize::from(self.integer::<u8>());
        if byte < 0x80 {
            return byte;
        }
        (byte & 0x7f) | (self.number() << 7)
    }

    pub fn integer<T: Encode>(&mut self) -> T {
        decode(&self.take(std::mem::size_of::<T>()))
    }

    pub fn id(&mut self) -> Id {
        decode(&self.bytes())
    }

    pub fn address(&mut self) -> Address {
        decode(&self.bytes())
    }

    pub fn bytes(&mut self) -> Vec<u8> {
        let length = self.number();
        self.take(length)
    }

    pub fn text(&mut self) -> String {
        String::from_utf8_lossy(&self.bytes()).into()
    }

    pub fn option<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> Option<T> {
        match self.number() {
            0 => None,
            _ => Some(read(self)),
        }
    }

    pub fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.number()).map(|_| read(self)).collect()
    }

    fn take(&mut self, length: usize) -> Vec<u8> {
        assert!(length <= self.0.len(), "the `cuttlefish` program's reply is cut short");
        self.0.by_ref().take(length).collect()
    }
}

pub fn encode(value: &impl Encode) -> Vec<u8> {
    let mut encoded = Vec::new();
    internal::encode_into(value, |bytes| encoded.extend(bytes));
    encoded
}

pub fn decode<T: Encode>(bytes: &[u8]) -> T {
    internal::decode_from(|buffer| {
        let fitting = bytes.len().min(buffer.len());
        buffer[..fitting].copy_from_slice(&bytes[..fitting]);
        bytes.len()
    })
}
