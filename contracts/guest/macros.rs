/// Declares a struct that is encoded field by field. Its fields are as visible as it is.
#[macro_export]
macro_rules! record {
    ($(#[$meta:meta])* $visibility:vis struct $name:ident {
        $($(#[$field_meta:meta])* $_field_visibility:vis $field:ident: $type:ty),* $(,)?
    }) => {
        $(#[$meta])*
        $visibility struct $name {
            $($(#[$field_meta])* $visibility $field: $type),*
        }

        impl $crate::Encode for $name {
            const LAYOUT: $crate::Layout =
                $crate::Layout::Record(&[$((stringify!($field), <$type as $crate::Encode>::LAYOUT)),*]);

            fn write(&self, _output: &mut $crate::Writer) {
                $($crate::Encode::write(&self.$field, _output);)*
            }

            fn read(_input: &mut $crate::Reader) -> Self {
                Self { $($field: $crate::Encode::read(_input)),* }
            }
        }
    };
}

/// Declares the types of this contract's objects. Each is a [`record!`] that implements [`Type`](crate::Type).
///
/// ```
/// cuttlefish_guest::objects! {
///     /// Counts its deposits.
///     #[object(name = "jar", transferable = true)]
///     struct Jar {
///         deposits: u64,
///     }
/// }
/// ```
#[macro_export]
macro_rules! objects {
    ($(
        $(#[doc = $doc:literal])*
        #[object(name = $type_name:literal, transferable = $transferable:literal)]
        $(#[$meta:meta])*
        $visibility:vis struct $name:ident $fields:tt
    )*) => {$(
        $crate::record! { $(#[doc = $doc])* $(#[$meta])* $visibility struct $name $fields }

        impl $crate::Type for $name {
            const NAME: &'static str = $type_name;
            const TRANSFERABLE: bool = $transferable;
        }

        $crate::describe!(
            "type", $type_name, [$($doc),*], [("", $crate::internal::Role::Fields(<$name as $crate::Encode>::LAYOUT))]
        );
    )*};
}

/// Declares this contract's events. Each is a [`record!`] with the method `emit`.
///
/// ```no_run
/// cuttlefish_guest::events! {
///     #[event(topic = "deposited")]
///     struct Deposited {
///         amount: u64,
///     }
/// }
///
/// Deposited { amount: 25 }.emit();
/// ```
#[macro_export]
macro_rules! events {
    ($(
        $(#[doc = $doc:literal])*
        #[event(topic = $topic:literal)]
        $(#[$meta:meta])*
        $visibility:vis struct $name:ident $fields:tt
    )*) => {$(
        $crate::record! { $(#[doc = $doc])* $(#[$meta])* $visibility struct $name $fields }

        impl $crate::Event for $name {
            const TOPIC: &'static str = $topic;
        }

        impl $name {
            /// The event's emitter is this module, so no one else can forge it.
            $visibility fn emit(&self) {
                $crate::emit($topic, self);
            }
        }

        $crate::describe!(
            "event", $topic, [$($doc),*], [("", $crate::internal::Role::Fields(<$name as $crate::Encode>::LAYOUT))]
        );
    )*};
}

/// Declares the functions that transactions can call. The first paragraph of each one's documentation is its help.
///
/// A parameter is a [`Typed`](crate::Typed) object of this contract, a [`Coin`](crate::Coin), any
/// [`Object`](crate::Object), or a value that implements [`Encode`](crate::Encode). A call that passes something else
/// aborts before the function begins.
///
/// ```
/// use cuttlefish_guest::{functions, Address, Coin};
///
/// functions! {
///     /// Pays half of a coin to a friend.
///     fn share(coin: Coin, friend: Address) {
///         coin.pay(coin.balance() / 2, friend);
///     }
/// }
/// ```
#[macro_export]
macro_rules! functions {
    ($(
        $(#[$($attribute:tt)*])*
        $visibility:vis fn $name:ident($($parameter:ident: $type:ty),* $(,)?) $body:block
    )*) => {$(
        $(#[$($attribute)*])*
        #[allow(dead_code)]
        $visibility fn $name($($parameter: $type),*) $body

        // Only in the module: on another machine, an exported `open` or `close` would replace the C library's.
        #[cfg(target_arch = "wasm32")]
        const _: () = {
            fn __call() {
                let _positions = &mut $crate::internal::Positions::default();
                $name($(<$type as $crate::internal::Parameter>::take(_positions)),*);
            }
            const _: () = {
                #[no_mangle]
                pub extern "C" fn $name() {
                    __call();
                }
            };
        };

        $crate::describe!(
            "function",
            stringify!($name),
            [$($crate::doc_line!($($attribute)*)),*],
            [$((stringify!($parameter), <$type as $crate::internal::Parameter>::ROLE)),*]
        );
    )*};
}

#[doc(hidden)]
#[macro_export]
macro_rules! doc_line {
    (doc = $line:literal) => {
        $line
    };
    ($($other:tt)*) => {
        ""
    };
}

/// Adds one entry to the module's description. The linker joins them into one section.
#[doc(hidden)]
#[macro_export]
macro_rules! describe {
    ($keyword:literal, $name:expr, $doc:expr, $parts:expr) => {
        const _: () = {
            const __ENTRY: $crate::internal::Entry =
                $crate::internal::Entry { keyword: $keyword, name: $name, doc: &$doc, parts: &$parts };
            #[cfg_attr(target_arch = "wasm32", link_section = "cuttlefish.description")]
            static _SECTION: [u8; __ENTRY.length()] = __ENTRY.bytes();
        };
    };
}
