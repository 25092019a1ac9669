use crate::{
    Coverage,
    agenda::{Agenda, Event, MS, Micros},
    dice::Dice,
    monitor::Monitor,
    network::{Network, Packet, Party},
    scenario::Scenario,
};
use cuttlefish_crypto::{PublicKey, Timestamp};
use std::fmt;

/// What a true clock reads when a run starts.
const START_MS: u64 = 1_700_000_000_000;

/// What every participant of a run shares.
pub struct Environment<'a> {
    pub scenario: Scenario,
    pub dice: Dice,
    pub agenda: Agenda,
    pub network: Network,
    pub monitor: Monitor,
    pub coverage: Coverage,
    pub trace: Option<&'a mut dyn FnMut(&str)>,
}

impl Environment<'_> {
    pub fn now(&self) -> Micros {
        self.agenda.now()
    }

    pub fn is_healed(&self) -> bool {
        self.now() >= self.scenario.heals_at
    }

    /// The time on a clock that is ahead by `skew_ms`.
    pub fn clock(&self, skew_ms: u64) -> Timestamp {
        Timestamp(START_MS + self.now() / MS + skew_ms)
    }

    /// How long it is until such a clock reads `time`.
    pub fn until(&self, time: Timestamp, skew_ms: u64) -> Micros {
        time.0.saturating_sub(START_MS + skew_ms).saturating_mul(MS).saturating_sub(self.now())
    }

    pub fn note(&mut self, line: fmt::Arguments) {
        let now = self.now();
        if let Some(trace) = &mut self.trace {
            trace(&format!("{:>6}.{:03} {line}", now / MS, now % MS));
        }
    }

    /// To whichever nodes answer to the key: twins share one.
    pub fn send_to_key(&mut self, from: Party, key: &PublicKey, packet: Packet) {
        let mut homes = self.network.homes(key);
        let last = homes.pop();
        homes.into_iter().for_each(|twin| self.send(from, twin, packet.clone()));
        last.into_iter().for_each(|node| self.send(from, node, packet.clone()));
    }

    pub fn send(&mut self, from: Party, to: Party, packet: Packet) {
        let (weather, stormy) = (self.scenario.weather, !self.is_healed());
        if !self.network.carries(from, to, self.now()) || (stormy && self.dice.percent(weather.loss)) {
            return self.note(format_args!("{from} -x {to} {packet}"));
        }
        let packet = if self.scenario.is_realistic { packet.through_the_wire() } else { packet };
        let now = self.now();
        let leaving = weather.bandwidth.map_or(0, |rate| self.network.transmit(from, to, &packet, rate, now));
        let copy = (stormy && self.dice.percent(weather.duplication)).then(|| packet.clone());
        for packet in copy.into_iter().chain([packet]) {
            let late = if stormy && self.dice.percent(weather.lateness) { self.dice.range(0..600 * MS) } else { 0 };
            let delay = self.dice.range(weather.delay / 4..=weather.delay) + self.network.lag(from, self.now()) + late;
            self.agenda.after(leaving + delay, Event::Arrival { from, to, packet: Box::new(packet) });
        }
    }
}
