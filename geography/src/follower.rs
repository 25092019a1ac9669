//! One process's view of a geography file that may change.

use crate::{Geography, Site};
use cuttlefish_crypto::PublicKey;
use cuttlefish_network::{Conditions, Direction, PeerKey, Terrain};
use parking_lot::{Mutex, MutexGuard};
use std::{
    collections::HashMap,
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::{Duration, Instant, SystemTime},
};

/// Every datagram that is sent this long after a change of the file meets the new conditions.
pub const REREAD_AFTER: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Whereabouts {
    Validator(PublicKey),
    /// In this region while the geography has it, and otherwise where it puts clients.
    Client(Option<String>),
}

/// It looks at the file when it is asked, so it needs no timer, and a process that was paused misses nothing.
#[derive(Debug)]
pub struct Follower {
    file: PathBuf,
    whereabouts: Whereabouts,
    view: Mutex<View>,
}

#[derive(Debug, Default)]
struct View {
    looked_at: Option<Instant>,
    stamp: Option<Stamp>,
    geography: Geography,
    paths: HashMap<(PeerKey, Direction), Conditions>,
}

/// The inode, size and time of the last change.
type Stamp = (u64, u64, Option<SystemTime>);

impl Follower {
    /// The file need not exist yet.
    pub fn new(file: PathBuf, whereabouts: Whereabouts) -> Self {
        Self { file, whereabouts, view: Mutex::default() }
    }

    pub fn region_of(&self, validator: &PublicKey) -> Option<String> {
        let geography = &self.current().geography;
        geography.region(geography.validator_with(validator)).map(Into::into)
    }

    fn current(&self) -> MutexGuard<'_, View> {
        let (mut view, now) = (self.view.lock(), Instant::now());
        if view.looked_at.is_some_and(|looked_at| now < looked_at + REREAD_AFTER) {
            return view;
        }
        view.looked_at = Some(now);
        let stamp = stamp(&self.file);
        if stamp != view.stamp {
            view.stamp = stamp;
            match Geography::read(&self.file) {
                Ok(geography) => {
                    tracing::info!("geography: {}", geography.summary());
                    view.geography = geography;
                    view.paths.clear();
                }
                Err(cause) => {
                    tracing::warn!("cannot use {}, so the links stay as they are: {cause}", self.file.display())
                }
            }
        }
        view
    }

    fn path(&self, geography: &Geography, peer: PublicKey, direction: Direction) -> Conditions {
        let here: Site = match &self.whereabouts {
            // That is its operator, whose orders must get through.
            Whereabouts::Validator(key) if *key == peer => return Conditions::default(),
            Whereabouts::Validator(key) => geography.validator_with(key),
            Whereabouts::Client(region) => {
                region.as_ref().and_then(|region| geography.client_in(region).ok()).unwrap_or(geography.client())
            }
        };
        let there = geography.validator_with(&peer);
        match direction {
            Direction::ToPeer => geography.path(here, there),
            Direction::FromPeer => geography.path(there, here),
        }
    }
}

impl Terrain for Follower {
    fn conditions(&self, peer: &PeerKey, direction: Direction) -> Conditions {
        let View { geography, paths, .. } = &mut *self.current();
        *paths.entry((*peer, direction)).or_insert_with(|| self.path(geography, PublicKey(*peer), direction))
    }
}

fn stamp(file: &Path) -> Option<Stamp> {
    fs::metadata(file).ok().map(|metadata| (metadata.ino(), metadata.len(), metadata.modified().ok()))
}
