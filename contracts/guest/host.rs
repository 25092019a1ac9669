//! The host's functions, behind safe signatures. Calling an import takes `unsafe`, and no other file has any.
//!
//! Each call is sound because the host touches only the range that it is given, which is always a live slice.
#![allow(unsafe_code)]

#[cfg(target_arch = "wasm32")]
mod raw {
    #[link(wasm_import_module = "cuttlefish")]
    extern "C" {
        pub fn argument_count() -> u32;
        pub fn argument(position: u32, out: *mut u8, room: usize) -> usize;
        pub fn object_count() -> u32;
        pub fn kind(object: u32) -> u32;
        pub fn id(object: u32, out: *mut [u8; 32]);
        pub fn origin(object: u32, out: *mut [u8; 32]);
        pub fn type_name(object: u32, out: *mut u8, room: usize) -> usize;
        pub fn read(object: u32, out: *mut u8, room: usize) -> usize;
        pub fn balance(object: u32) -> u64;
        pub fn create(name: *const u8, length: usize, transferable: u32) -> u32;
        pub fn write(object: u32, data: *const u8, length: usize);
        pub fn give(object: u32, to: *const [u8; 32]);
        pub fn share(object: u32);
        pub fn freeze(object: u32);
        pub fn delete(object: u32);
        pub fn move_money(from: u32, to: u32, amount: u64);
        pub fn pay(from: u32, amount: u64, to: *const [u8; 32]);
        pub fn emit(topic: *const u8, topic_length: usize, payload: *const u8, length: usize);
        pub fn abort(code: u32, reason: *const u8, length: usize) -> !;
    }
}

#[cfg(target_arch = "wasm32")]
macro_rules! wrap {
    ($($name:ident($($parameter:ident: $type:ty),*) $(-> $result:ty)? = ($($passed:expr),*);)*) => {
        $(#[inline]
        pub fn $name($($parameter: $type),*) $(-> $result)? {
            unsafe { raw::$name($($passed),*) }
        })*
    };
}

/// Editors and tests compile a contract for their own machine too, for the sake of its types.
#[cfg(not(target_arch = "wasm32"))]
macro_rules! wrap {
    ($($name:ident($($parameter:ident: $type:ty),*) $(-> $result:ty)? = ($($passed:expr),*);)*) => {
        $(pub fn $name($(_: $type),*) $(-> $result)? {
            panic!("`{}` works only inside a ledger; call the contract with `Ledger::call`", stringify!($name))
        })*
    };
}

wrap! {
    argument_count() -> u32 = ();
    argument(position: u32, out: &mut [u8]) -> usize = (position, out.as_mut_ptr(), out.len());
    object_count() -> u32 = ();
    kind(object: u32) -> u32 = (object);
    id(object: u32, out: &mut [u8; 32]) = (object, out);
    origin(object: u32, out: &mut [u8; 32]) = (object, out);
    type_name(object: u32, out: &mut [u8]) -> usize = (object, out.as_mut_ptr(), out.len());
    read(object: u32, out: &mut [u8]) -> usize = (object, out.as_mut_ptr(), out.len());
    balance(object: u32) -> u64 = (object);
    create(name: &str, transferable: bool) -> u32 = (name.as_ptr(), name.len(), transferable.into());
    write(object: u32, data: &[u8]) = (object, data.as_ptr(), data.len());
    give(object: u32, to: &[u8; 32]) = (object, to);
    share(object: u32) = (object);
    freeze(object: u32) = (object);
    delete(object: u32) = (object);
    move_money(from: u32, to: u32, amount: u64) = (from, to, amount);
    pay(from: u32, amount: u64, to: &[u8; 32]) = (from, amount, to);
    emit(topic: &str, payload: &[u8]) = (topic.as_ptr(), topic.len(), payload.as_ptr(), payload.len());
}

#[cfg(target_arch = "wasm32")]
wrap! {
    abort(code: u32, reason: &str) -> ! = (code, reason.as_ptr(), reason.len());
}

#[cfg(not(target_arch = "wasm32"))]
pub fn abort(code: u32, reason: &str) -> ! {
    panic!("aborted with code {code}: {reason}")
}
