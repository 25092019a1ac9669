use crate::{
    error::ApiError,
    limits::{DEFAULT_PAGE_ITEMS, PAGE_BYTES, PAGE_ITEMS},
};
use serde::{Deserialize, Serialize};
use std::str::FromStr;
use utoipa::{IntoParams, ToSchema};

/// Where a list goes on. Pass it back as it is.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Cursor(pub String);

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The `next` of the page before.
    pub cursor: Option<Cursor>,
    /// The most items to return. The default is 50.
    #[param(minimum = 1, maximum = 200)]
    pub limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Only `null` means the end: a page may be short, or even empty, before it.
    pub next: Option<Cursor>,
}

/// What is left of a page.
pub struct Room {
    pub items: usize,
    bytes: usize,
}

impl Paging {
    pub fn position<T: FromStr>(&self) -> Result<Option<T>, ApiError> {
        let parsed = self.cursor.as_ref().map(|cursor| cursor.0.parse()).transpose();
        parsed.map_err(|_| ApiError::usage("`cursor` is not the `next` of a page of this list"))
    }

    pub fn room(&self) -> Result<Room, ApiError> {
        match self.limit.unwrap_or(DEFAULT_PAGE_ITEMS) {
            items @ 1..=PAGE_ITEMS => Ok(Room { items, bytes: PAGE_BYTES }),
            _ => Err(ApiError::usage(format!("`limit` is from 1 to {PAGE_ITEMS}"))),
        }
    }
}

impl Room {
    pub fn is_left(&self) -> bool {
        self.items > 0 && self.bytes > 0
    }

    /// Whether there was room for one more. The last may overrun the bytes, so that every page makes progress.
    pub fn take(&mut self, bytes: usize) -> bool {
        let fits = self.is_left();
        (self.items, self.bytes) = (self.items.saturating_sub(1), self.bytes.saturating_sub(bytes));
        fits
    }
}

impl<T> Page<T> {
    pub fn new(items: Vec<T>, next: Option<impl ToString>) -> Self {
        Self { items, next: next.map(|position| Cursor(position.to_string())) }
    }
}
