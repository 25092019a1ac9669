//! The file that says who is where, and which links are changed.

use crate::{LinkRule, Matrix, Place};
use cuttlefish_crypto::PublicKey;
use cuttlefish_network::Conditions;
use cuttlefish_protocol::document::{parse_toml, printable};
use serde::{Deserialize, Serialize};
use std::{fs, io, path::Path, time::Duration};

const FORMAT: u32 = 1;

/// Who is where, and which links are changed. In the default, every link is as the machine makes it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Geography {
    format: u32,
    /// Validators take these regions in turn. If there are none, they take the matrix's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    placement: Vec<String>,
    /// The region of a client that names none. If there is none, it is validator 0's.
    clients: Option<String>,
    matrix: Option<Matrix>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    validators: Vec<Seat>,
    /// Oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    links: Vec<LinkRule>,
}

/// Commands know a validator by its index, and links by its key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Seat {
    pub index: usize,
    pub key: PublicKey,
}

/// One end of a link. It belongs to the geography that gave it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Site {
    party: Party,
    region: Option<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Party {
    Validator(usize),
    UnlistedValidator,
    Client,
}

impl Site {
    pub(crate) const UNLISTED: Self = Self { party: Party::UnlistedValidator, region: None };
}

impl Default for Geography {
    fn default() -> Self {
        Self { format: FORMAT, placement: vec![], clients: None, matrix: None, validators: vec![], links: vec![] }
    }
}

impl Geography {
    /// Within a network's folder. It has a folder to itself, so that containers can share it and nothing else.
    pub const FILE: &'static str = "geography/links.toml";

    /// The default if there is no such file. The error does not name the file.
    pub fn read(path: &Path) -> Result<Self, String> {
        let bytes = match fs::read(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Self::default()),
            read => read.map_err(|error| error.to_string())?,
        };
        let geography: Self = parse_toml(&bytes, "geography", FORMAT).map_err(|error| error.to_string())?;
        geography.links.iter().try_for_each(LinkRule::check)?;
        geography.check_regions().map(|()| geography)
    }

    pub fn to_toml(&self) -> String {
        toml::to_string(self).expect("every field has a form in TOML")
    }

    /// Whether every link is as the machine makes it.
    pub fn is_plain(&self) -> bool {
        self.matrix.is_none() && self.links.is_empty()
    }

    pub fn matrix(&self) -> Option<&Matrix> {
        self.matrix.as_ref()
    }

    pub fn rules(&self) -> &[LinkRule] {
        &self.links
    }

    pub fn seats(&self) -> &[Seat] {
        &self.validators
    }

    pub fn set_seats(&mut self, seats: Vec<Seat>) {
        self.validators = seats;
    }

    /// Forgets whatever names a region that the new matrix lacks.
    pub fn set_matrix(&mut self, matrix: Option<Matrix>) {
        let exists = |name: &String| matrix.as_ref().is_some_and(|matrix| matrix.find(name).is_ok());
        if !self.placement.iter().all(exists) {
            self.placement.clear();
        }
        self.clients.take_if(|name| !exists(name));
        self.links.retain(|rule| regions_of(rule).all(exists));
        self.matrix = matrix;
    }

    /// Validators take these regions in turn.
    pub fn place_validators(&mut self, regions: &[String]) -> Result<(), String> {
        self.placement = regions.iter().map(|name| self.spelled(name)).collect::<Result<_, _>>()?;
        Ok(())
    }

    pub fn place_clients(&mut self, region: &str) -> Result<(), String> {
        self.clients = Some(self.spelled(region)?);
        Ok(())
    }

    /// It replaces an earlier rule for the same places and directions.
    pub fn add_rule(&mut self, rule: LinkRule) -> Result<(), String> {
        let rule = LinkRule { from: self.known(&rule.from)?, to: self.known(&rule.to)?, ..rule };
        rule.check()?;
        let is_replaced = |earlier: &LinkRule| {
            earlier.joins(&rule.from, &rule.to) && (!rule.one_way || (earlier.one_way && earlier.from == rule.from))
        };
        self.links.retain(|earlier| !is_replaced(earlier));
        self.links.push(rule);
        Ok(())
    }

    /// Removes the rules that name these two places, and says whether there were any.
    pub fn remove_rules(&mut self, one: &Place, other: &Place) -> bool {
        let [one, other] = [one, other].map(|place| self.known(place).unwrap_or_else(|_| place.clone()));
        let before = self.links.len();
        self.links.retain(|rule| !rule.joins(&one, &other));
        self.links.len() < before
    }

    pub fn remove_all_rules(&mut self) {
        self.links.clear();
    }

    pub fn validator(&self, index: usize) -> Site {
        let region = self.matrix.as_ref().and_then(|matrix| match self.placement.len() {
            0 => Some(index % matrix.regions().len()),
            listed => matrix.find(&self.placement[index % listed]).ok(),
        });
        Site { party: Party::Validator(index), region }
    }

    pub fn validator_with(&self, key: &PublicKey) -> Site {
        let seat = self.validators.iter().find(|seat| seat.key == *key);
        seat.map_or(Site::UNLISTED, |seat| self.validator(seat.index))
    }

    /// A client that names no region.
    pub fn client(&self) -> Site {
        let chosen = self.clients.as_ref().and_then(|name| self.find(name).ok());
        Site { party: Party::Client, region: chosen.or(self.validator(0).region) }
    }

    pub fn client_in(&self, region: &str) -> Result<Site, String> {
        Ok(Site { party: Party::Client, region: Some(self.find(region)?) })
    }

    pub fn region(&self, site: Site) -> Option<&str> {
        Some(self.matrix.as_ref()?.regions().get(site.region?)?)
    }

    /// What happens to datagrams on their way from one site to another.
    pub fn path(&self, from: Site, to: Site) -> Conditions {
        let mut conditions = Conditions::default();
        for rule in &self.links {
            let leads = |from, to| self.covers(&rule.from, from) && self.covers(&rule.to, to);
            if leads(from, to) || (!rule.one_way && leads(to, from)) {
                rule.apply(&mut conditions);
            }
        }
        if let (Some(matrix), Some(from), Some(to)) = (&self.matrix, from.region, to.region) {
            conditions.delay += matrix.delay(from, to);
        }
        conditions
    }

    /// No datagram takes longer than this one way, unless it waits for a link of limited bandwidth.
    pub fn longest_delay(&self) -> Duration {
        let longest = |field: fn(&LinkRule) -> _| self.links.iter().filter_map(field).max().unwrap_or_default();
        let distance = self.matrix.as_ref().map(Matrix::longest_delay).unwrap_or_default();
        distance + longest(|rule| rule.delay) + longest(|rule| rule.jitter)
    }

    /// One line, which is the same for two networks that were given the same matrix, places and rules.
    pub fn summary(&self) -> String {
        let mut parts = Vec::new();
        if let Some(matrix) = &self.matrix {
            let regions = if self.placement.is_empty() { matrix.regions() } else { &self.placement };
            let used = self.validators.iter().map(|seat| seat.index + 1).max().unwrap_or(usize::MAX);
            parts.push(format!("matrix {:.8}", matrix.fingerprint()));
            parts.push(format!("validators in {}", regions[..used.min(regions.len())].join(", ")));
            parts.extend(self.region(self.client()).map(|region| format!("clients in {region}")));
        }
        parts.extend(self.links.iter().map(LinkRule::to_string));
        if parts.is_empty() { "none".into() } else { parts.join("; ") }
    }

    fn covers(&self, place: &Place, site: Site) -> bool {
        match place {
            Place::Validator(index) => site.party == Party::Validator(*index),
            Place::Region(name) => self.region(site).is_some_and(|region| Matrix::is_same_name(region, name)),
            Place::Validators => site.party != Party::Client,
            Place::Clients => site.party == Party::Client,
            Place::All => true,
        }
    }

    fn find(&self, region: &str) -> Result<usize, String> {
        let none = || format!("there is no region `{}`, since the network has no --latency", printable(region));
        self.matrix.as_ref().ok_or_else(none)?.find(region)
    }

    /// A region's name as the matrix has it.
    fn spelled(&self, region: &str) -> Result<String, String> {
        Ok(self.region(self.client_in(region)?).unwrap_or(region).to_owned())
    }

    fn known(&self, place: &Place) -> Result<Place, String> {
        match place {
            Place::Region(name) => self.spelled(name).map(Place::Region),
            Place::Validator(index) if self.validators.iter().all(|seat| seat.index != *index) => {
                let indices: Vec<_> = self.validators.iter().map(|seat| seat.index.to_string()).collect();
                Err(format!("there is no validator {index}; this network has {}", indices.join(", ")))
            }
            other => Ok(other.clone()),
        }
    }

    fn check_regions(&self) -> Result<(), String> {
        let mut names = self.placement.iter().chain(&self.clients).chain(self.links.iter().flat_map(regions_of));
        names.try_for_each(|name| self.find(name).map(drop))
    }
}

fn regions_of(rule: &LinkRule) -> impl Iterator<Item = &String> {
    [&rule.from, &rule.to].into_iter().filter_map(|place| match place {
        Place::Region(name) => Some(name),
        _ => None,
    })
}
