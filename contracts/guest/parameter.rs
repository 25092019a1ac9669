//! From a call's two lists, of objects and of arguments, to the parameters of a function.

use crate::{argument, description::Role, Coin, Encode, Object, Type, Typed};

/// How many of each list have been taken.
#[derive(Default)]
pub struct Positions {
    objects: u32,
    arguments: u32,
}

impl Positions {
    fn next_object(&mut self) -> u32 {
        self.objects += 1;
        self.objects - 1
    }

    fn next_argument(&mut self) -> u32 {
        self.arguments += 1;
        self.arguments - 1
    }
}

/// `Typed<T>`, `Coin`, `Object`, or any value that implements `Encode`.
pub trait Parameter {
    const ROLE: Role;

    fn take(positions: &mut Positions) -> Self;
}

impl<T: Encode> Parameter for T {
    const ROLE: Role = Role::Argument(T::LAYOUT);

    fn take(positions: &mut Positions) -> Self {
        argument(positions.next_argument())
    }
}

impl<T: Type> Parameter for Typed<T> {
    const ROLE: Role = Role::Typed(T::NAME);

    fn take(positions: &mut Positions) -> Self {
        Self::passed(positions.next_object())
    }
}

impl Parameter for Coin {
    const ROLE: Role = Role::Coin;

    fn take(positions: &mut Positions) -> Self {
        Self::passed(positions.next_object())
    }
}

impl Parameter for Object {
    const ROLE: Role = Role::Object;

    fn take(positions: &mut Positions) -> Self {
        Self::passed(positions.next_object())
    }
}
