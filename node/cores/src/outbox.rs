use crate::{Counter, Gauge, Message, Output, Ticket};
use cuttlefish_protocol::wire::Response;

/// A core's outputs, held back until its writes are done.
#[derive(Default)]
pub(crate) struct Outbox {
    outputs: Vec<Output>,
    counts: Vec<(Counter, u64)>,
}

impl Outbox {
    pub fn push(&mut self, output: Output) {
        self.outputs.push(output);
    }

    pub fn send(&mut self, message: Message) {
        self.push(Output::Send(message));
    }

    pub fn reply(&mut self, ticket: Ticket, response: impl Into<Response>) {
        self.push(Output::Reply(ticket, response.into()));
    }

    pub fn count(&mut self, counter: Counter, amount: usize) {
        match self.counts.iter_mut().find(|(known, _)| *known == counter) {
            Some((_, total)) => *total += amount as u64,
            None => self.counts.push((counter, amount as u64)),
        }
    }

    pub fn gauge(&mut self, gauge: Gauge, value: u64) {
        self.push(Output::Gauge(gauge, value));
    }

    pub fn notice(&mut self, line: String) {
        self.push(Output::Notice(line));
    }

    pub fn take(&mut self) -> Vec<Output> {
        self.outputs.extend(self.counts.drain(..).map(|(counter, amount)| Output::Count(counter, amount)));
        std::mem::take(&mut self.outputs)
    }
}
