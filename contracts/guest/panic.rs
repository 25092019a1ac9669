use crate::Error;
use core::panic::PanicInfo;

#[cfg(not(feature = "panic-messages"))]
#[panic_handler]
fn panic(_: &PanicInfo) -> ! {
    crate::abort(Error::PANIC)
}

/// The place comes first, on a line of its own, so that a long message cannot push it out.
#[cfg(feature = "panic-messages")]
#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    use core::fmt::{self, Write};

    /// As much as the host takes for a reason.
    struct Reason {
        buffer: [u8; 256],
        length: usize,
    }

    impl Write for Reason {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            for character in text.chars() {
                let end = self.length + character.len_utf8();
                character.encode_utf8(self.buffer.get_mut(self.length..end).ok_or(fmt::Error)?);
                self.length = end;
            }
            Ok(())
        }
    }

    let mut reason = Reason { buffer: [0; 256], length: 0 };
    if let Some(place) = info.location() {
        // An error means that the buffer is full.
        let _ = write!(reason, "{place}\n{info}");
    }
    crate::host::abort(Error::PANIC.0, core::str::from_utf8(&reason.buffer[..reason.length]).unwrap_or_default())
}
