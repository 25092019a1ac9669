use super::*;
use cuttlefish_crypto::{ChainId, Epoch, SecretKey};
use cuttlefish_protocol::{
    Amount, Input, ObjectDigest, ObjectId, ObjectRef, SignedTransaction, Transaction, TransactionData, Version,
    limits::{MAX_SIGNATURES, MAX_TRANSACTION_BYTES, MAX_WITNESS_BYTES},
    wire::{MAX_FRAME_BYTES, Query},
};

const GREEDY: ClientId = ClientId(1);
const MODEST: ClientId = ClientId(2);
const SMALL: usize = 2048;

struct Desk(Admission);

impl Desk {
    fn new() -> Self {
        Self(Admission::new(&Limits::default()))
    }

    /// Admission never looks inside a request, so a status query stands for any.
    fn offer(&mut self, client: ClientId, lane: Lane, charge: usize) -> bool {
        let origin = Origin { client, id: 0, kind: "query", arrived: Instant::now() };
        self.0.offer(Offer { origin, lane, charge, request: Request::Query(Query::Status), operator: false })
    }

    /// Offers until it is refused, and says how many were taken.
    fn flood(&mut self, client: ClientId, lane: Lane) -> usize {
        (0..).take_while(|_| self.offer(client, lane, SMALL)).count()
    }

    fn round(&mut self, congested: bool) -> Vec<(Ticket, ClientId, Lane)> {
        let tickets = self.0.next_round(congested).requests.into_iter().map(|request| request.ticket);
        tickets
            .map(|ticket| (ticket, self.0.unanswered[&ticket].origin.client, self.0.unanswered[&ticket].lane))
            .collect()
    }

    fn serve_all(&mut self) -> Vec<Ticket> {
        let rounds = std::iter::from_fn(|| Some(self.round(false)).filter(|round| !round.is_empty()));
        rounds.flatten().map(|(ticket, ..)| ticket).collect()
    }

    fn held(&self) -> usize {
        Lane::iter().map(|lane| self.0.held(lane)).sum()
    }
}

#[test]
fn excess_is_refused_until_something_is_answered() {
    let mut desk = Desk::new();
    assert_eq!(desk.flood(GREEDY, Lane::Transactions) * SMALL, 8 << 20);
    let served = desk.serve_all();
    assert!(!desk.offer(GREEDY, Lane::Transactions, SMALL));

    desk.0.answered(served[0], 0).unwrap();
    assert!(desk.offer(GREEDY, Lane::Transactions, SMALL));
}

#[test]
fn many_greedy_clients_leave_room_for_a_newcomer() {
    let mut desk = Desk::new();
    let crowd = || (10..400).map(ClientId);
    while crowd().filter(|client| desk.offer(*client, Lane::Transactions, SMALL)).count() > 0 {}

    assert!(desk.held() <= 16 << 20);
    assert!(desk.offer(MODEST, Lane::Transactions, SMALL));
}

#[test]
fn a_modest_client_does_not_wait_behind_a_flood() {
    let mut desk = Desk::new();
    let flood = desk.flood(GREEDY, Lane::Transactions);
    assert!(desk.offer(MODEST, Lane::Transactions, SMALL));

    let round = desk.round(false);
    assert!(round.len() < flood / 10);
    assert!(round.iter().any(|(_, client, _)| *client == MODEST));
}

#[test]
fn certificates_overtake_transactions_and_do_not_shut_them_out() {
    let mut desk = Desk::new();
    desk.flood(MODEST, Lane::Transactions);
    desk.flood(GREEDY, Lane::Certificates);

    let lanes: Vec<_> = desk.round(false).into_iter().map(|(_, _, lane)| lane).collect();
    let certificates = lanes.iter().take_while(|lane| **lane == Lane::Certificates).count();
    assert!(certificates > lanes.len() / 2 && certificates < lanes.len());
}

#[test]
fn clients_share_work_and_not_requests() {
    let mut desk = Desk::new();
    desk.flood(MODEST, Lane::Transactions);
    (0..40).for_each(|_| assert!(desk.offer(GREEDY, Lane::Transactions, 50 * SMALL)));

    let served: Vec<_> = (0..16).flat_map(|_| desk.round(false)).collect();
    let count = |wanted| served.iter().filter(|(_, client, _)| *client == wanted).count();
    assert!(count(MODEST).abs_diff(50 * count(GREEDY)) <= 50 + 8, "{} and {}", count(MODEST), count(GREEDY));
}

#[test]
fn a_client_pays_for_a_big_read_afterwards() {
    let mut desk = Desk::new();
    (0..100).for_each(|_| assert!(desk.offer(GREEDY, Lane::Pages, SMALL) && desk.offer(MODEST, Lane::Pages, SMALL)));

    let mut order = Vec::new();
    while order.len() < 200 {
        for (ticket, client, _) in desk.round(false) {
            desk.0.answered(ticket, if client == GREEDY { 1 << 20 } else { 0 }).unwrap();
            order.push(client);
        }
    }
    assert!(order[..100].iter().filter(|client| **client == GREEDY).count() <= 8);
}

#[test]
fn requests_that_wait_for_consensus_do_not_delay_a_status_query() {
    let mut desk = Desk::new();
    assert!(desk.flood(GREEDY, Lane::Certificates) > 1000);
    desk.serve_all();

    assert!(desk.offer(GREEDY, Lane::Lookups, SMALL));
    assert!(matches!(desk.round(false)[..], [(_, GREEDY, Lane::Lookups)]));
}

#[test]
fn peers_read_while_clients_take_every_place() {
    let mut desk = Desk::new();
    desk.flood(GREEDY, Lane::Pages);
    assert_eq!(desk.serve_all().len(), 4);

    let chunks = Request::Query(Query::Contents { sequence: 1 });
    assert_eq!(Lane::of(&chunks, false), Lane::Pages);
    assert!(desk.offer(MODEST, Lane::of(&chunks, true), SMALL));
    assert!(matches!(desk.round(false)[..], [(_, MODEST, Lane::Peers)]));
}

#[test]
fn only_reads_pass_a_congested_lock_manager() {
    let mut desk = Desk::new();
    Lane::iter().for_each(|lane| assert!(desk.offer(MODEST, lane, SMALL)));

    let lanes = |round: Vec<(_, _, Lane)>| round.into_iter().map(|(_, _, lane)| lane).collect::<Vec<_>>();
    assert_eq!(lanes(desk.round(true)), [Lane::Peers, Lane::Lookups, Lane::Pages]);
    assert_eq!(lanes(desk.round(false)), [Lane::Certificates, Lane::Transactions]);
}

#[test]
fn hanging_up_frees_all_but_the_tickets_that_the_cores_hold() {
    let mut desk = Desk::new();
    desk.flood(GREEDY, Lane::Certificates);
    let served = desk.round(false);

    desk.0.hang_up(GREEDY);
    assert_eq!(desk.held(), served.len() * ORPHAN_CHARGE);
    assert!(desk.round(false).is_empty());

    served.iter().for_each(|(ticket, ..)| assert!(desk.0.answered(*ticket, 0).is_some()));
    assert_eq!((desk.held(), desk.0.unanswered(), desk.0.unanswered_signed(), desk.0.counts.len()), (0, 0, 0, 0));
}

#[test]
fn the_largest_requests_fit_the_smallest_limits() {
    let limits = Limits { transactions_mib: 8, certificates_mib: 40, ..Limits::default() };
    let mut desk = Desk(Admission::new(&limits));
    let checks = (MAX_SIGNATURES + 1) * 1024;
    assert!(desk.offer(MODEST, Lane::Transactions, MAX_TRANSACTION_BYTES + MAX_WITNESS_BYTES + checks));
    assert!(desk.offer(MODEST, Lane::Certificates, MAX_FRAME_BYTES + checks));
    assert_eq!(desk.round(false).len(), 2);
}

#[test]
fn each_signature_is_charged_for() {
    let coin = ObjectRef { id: ObjectId([1; 32]), version: Version::GENESIS, digest: ObjectDigest([2; 32]) };
    let transaction = Transaction::new(TransactionData {
        chain: ChainId([0; 32]),
        inputs: vec![Input::Owned(coin)],
        gas: 0,
        budget: Amount(1 << 40),
        last_epoch: Epoch(0),
        nonce: 0,
        commands: Vec::new(),
    });
    let charge = |signers: u8| {
        let keys: Vec<_> = (0..signers).map(|seed| SecretKey::from_seed([seed; 32])).collect();
        let signed = SignedTransaction::new(transaction.clone().unwrap(), &keys);
        cost::of_request(&Request::Transaction(signed), MAX_FRAME_BYTES)
    };
    assert!(charge(21) >= charge(1) + 20 * 1024);
}
