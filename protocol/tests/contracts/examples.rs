//! The examples as release 0.1.0 built them still do what their sources say.

use crate::ledger::{ALICE, BOB, CAROL, Ledger, address, call, cause, created, number, succeeds};
use cuttlefish_protocol::{Abort, Address, Amount, Argument, Command, Effects, Event, ObjectId, Owner};

pub const JAR: &[u8] = include_bytes!("../../../contracts/released/jar.wasm");
const GAME: &[u8] = include_bytes!("../../../contracts/released/game.wasm");
const AUCTION: &[u8] = include_bytes!("../../../contracts/released/auction.wasm");

const EITHER_PLAYER: Address = Address([0xee; 32]);
const BAD_ENCODING: u32 = 1001;
const WRONG_OBJECT: u32 = 1002;

#[track_caller]
fn code(effects: &Effects) -> u32 {
    match cause(effects) {
        Abort::Contract { code, .. } => code,
        other => panic!("{other}"),
    }
}

struct Game {
    ledger: Ledger,
    module: ObjectId,
    board: ObjectId,
    x: ObjectId,
    o: ObjectId,
}

impl Game {
    fn new() -> Self {
        let mut ledger = Ledger::new();
        let module = ledger.publish(GAME);
        let [board, x, o] = Self::start(&mut ledger, module);
        Self { ledger, module, board, x, o }
    }

    fn start(ledger: &mut Ledger, module: ObjectId) -> [ObjectId; 3] {
        created(&ledger.call(module, "start", &[], &[EITHER_PLAYER, ALICE, BOB].map(address)))
    }

    fn play(&mut self, seat: ObjectId, cell: u64) -> Effects {
        self.ledger.call(self.module, "play", &[self.board, seat], &[number(cell)])
    }

    /// The events of the whole game.
    fn alternate(&mut self, cells: &[u64]) -> Vec<Event> {
        let moves = cells.iter().zip([self.x, self.o].into_iter().cycle());
        moves.map(|(cell, seat)| self.play(seat, *cell)).inspect(succeeds).flat_map(|effects| effects.events).collect()
    }
}

#[test]
fn a_game_ends_in_a_win_or_a_draw() {
    for (cells, board, topic) in [
        (&[1, 4, 2, 5, 3][..], "XXXOO....", "x-won"),
        (&[1, 3, 2, 5, 9, 7], "XXO.O.O.X", "o-won"),
        (&[1, 2, 3, 5, 4, 6, 8, 7, 9], "XOXXOOOXX", "drawn"),
    ] {
        let mut game = Game::new();
        let events = game.alternate(cells);

        assert_eq!(
            events,
            [Event { emitter: game.module, topic: topic.into(), payload: game.board.to_string().into() }]
        );
        assert_eq!(game.ledger.typed(game.board).data, board);
        assert_eq!(game.ledger.owner(game.board), Owner::Policy(EITHER_PLAYER));
        assert_eq!([game.x, game.o].map(|seat| code(&game.play(seat, 6))), [2, 2]);
        succeeds(&game.ledger.call(game.module, "clear", &[game.board, game.o], &[]));
        succeeds(&game.ledger.call(game.module, "leave", &[game.o], &[]));
        assert_eq!((game.ledger.get(game.board), game.ledger.get(game.o)), (None, None));
    }
}

#[test]
fn a_player_cannot_cheat() {
    let mut game = Game::new();
    game.alternate(&[5]);
    let [_, _, seat_elsewhere] = Game::start(&mut game.ledger, game.module);
    let twin = game.ledger.publish(GAME);
    let [_, _, counterfeit] = Game::start(&mut game.ledger, twin);

    assert_eq!(code(&game.play(game.x, 1)), 3);
    assert_eq!([0, 10, 5].map(|cell| code(&game.play(game.o, cell))), [4, 4, 5]);
    assert_eq!(code(&game.play(seat_elsewhere, 1)), 1);
    assert_eq!(code(&game.play(counterfeit, 1)), WRONG_OBJECT);
    assert_eq!(code(&game.ledger.call(game.module, "clear", &[game.board, game.o], &[])), 6);
    assert_eq!(code(&game.ledger.call(game.module, "leave", &[game.board], &[])), WRONG_OBJECT);
    let run_off = Command::Transfer { object: Argument::Input(0), to: BOB };
    assert_eq!(cause(&game.ledger.run(&[game.board], vec![run_off])), Abort::ForeignType(game.board));
    assert_eq!(game.ledger.typed(game.board).data, "....X....");
}

fn open_auction(ledger: &mut Ledger, module: ObjectId) -> [ObjectId; 2] {
    created(&ledger.call(module, "open", &[], &["a lamp".into(), number(100), address(ALICE), address(ALICE)]))
}

#[test]
fn an_auction_refunds_the_outbid_pays_the_seller_and_rewards_the_winner() {
    let mut ledger = Ledger::new();
    let module = ledger.publish(AUCTION);
    let [auction, gavel] = open_auction(&mut ledger, module);
    let bid = |ledger: &mut Ledger, bidder, amount| {
        let split = Command::Split { coin: Argument::Input(2), amount: Amount(amount) };
        let (objects, arguments) = (vec![Argument::Input(1), Argument::Created(0)], vec![address(bidder)]);
        let bid = Command::Call { module: Argument::Input(0), function: "bid".into(), objects, arguments };
        ledger.run(&[module, auction], vec![split, bid])
    };
    assert!(matches!(ledger.owner(auction), Owner::Shared { .. }));

    assert_eq!(code(&bid(&mut ledger, BOB, 99)), 2);
    succeeds(&bid(&mut ledger, BOB, 100));
    assert_eq!(code(&bid(&mut ledger, CAROL, 100)), 3);
    assert_eq!((ledger.balance(BOB), ledger.typed(auction).balance), (0, Amount(100)));
    succeeds(&bid(&mut ledger, CAROL, 150));
    let closed = ledger.call(module, "close", &[auction, gavel], &[]);

    let [_, deed] = created(&closed);
    assert_eq!([ALICE, BOB, CAROL].map(|account| ledger.balance(account)), [150, 100, 0]);
    assert_eq!(ledger.owner(deed), Owner::Policy(CAROL));
    assert_eq!(ledger.typed(deed).data, [&auction.0[..], b"a lamp"].concat());
    assert_eq!((&*closed.events[0].topic, closed.events[0].payload.to_vec()), ("sold", auction.to_string().into()));
    assert_eq!(code(&bid(&mut ledger, BOB, 200)), 1);
}

#[test]
fn a_bidder_cannot_pocket_the_refund_of_the_one_outbid() {
    let mut ledger = Ledger::new();
    let module = ledger.publish(AUCTION);
    let [auction, _] = open_auction(&mut ledger, module);
    let (bobs, carols) = (ledger.coin(BOB, 100), ledger.coin(CAROL, 101));
    succeeds(&ledger.call(module, "bid", &[auction, bobs], &[address(BOB)]));

    let refund = Argument::Created(0);
    for theft in [
        Command::Transfer { object: refund, to: CAROL },
        Command::Merge { into: Argument::Input(2), from: refund },
        Command::Split { coin: refund, amount: Amount(100) },
        Command::GiveToParent { object: refund, parent: carols },
    ] {
        let commands = vec![call("bid", &[1, 2], &[address(CAROL)]), theft];
        assert!(matches!(cause(&ledger.run(&[module, auction, carols], commands)), Abort::GivenAway(_)));
    }
}

#[test]
fn an_auction_closes_only_to_its_own_gavel_and_returns_an_unsold_lot() {
    let mut ledger = Ledger::new();
    let module = ledger.publish(AUCTION);
    let ([auction, gavel], [_, other_gavel]) = (open_auction(&mut ledger, module), open_auction(&mut ledger, module));

    assert_eq!(code(&ledger.call(module, "close", &[auction, other_gavel], &[])), 4);
    let [deed] = created(&ledger.call(module, "close", &[auction, gavel], &[]));
    assert_eq!((ledger.owner(deed), ledger.get(gavel)), (Owner::Policy(ALICE), None));
}

#[test]
fn a_jar_counts_deposits_and_pays_them_out() {
    let mut ledger = Ledger::new();
    let module = ledger.publish(JAR);
    let [jar] = created(&ledger.call(module, "open", &[], &[address(ALICE)]));
    for amount in [30, 12] {
        let coin = ledger.coin(ALICE, amount);
        succeeds(&ledger.call(module, "deposit", &[jar, coin], &[]));
    }
    assert_eq!((&ledger.typed(jar).data, ledger.typed(jar).balance), (&number(2), Amount(42)));

    let purse = ledger.coin(CAROL, 1);
    succeeds(&ledger.call(module, "withdraw", &[jar, purse], &[]));
    assert_eq!((ledger.balance(CAROL), ledger.typed(jar).balance), (43, Amount::ZERO));

    succeeds(&ledger.call(module, "deposit", &[jar, purse], &[]));
    succeeds(&ledger.call(module, "smash", &[jar], &[address(BOB)]));
    assert_eq!((ledger.balance(ALICE), ledger.balance(BOB), ledger.get(jar)), (0, 43, None));
}

#[test]
fn the_guest_library_refuses_an_argument_of_the_wrong_size() {
    let mut ledger = Ledger::new();
    let module = ledger.publish(JAR);
    for length in [0, 31, 33, 5000] {
        assert_eq!(code(&ledger.call(module, "open", &[], &[vec![1; length].into()])), BAD_ENCODING);
    }
}
