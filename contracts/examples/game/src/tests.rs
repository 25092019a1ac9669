use super::*;
use cuttlefish_test::{Call, Ledger, Outcome};

/// An account and its seat.
type Player = (Address, Id);

struct Game {
    ledger: Ledger,
    board: Id,
    x: Player,
    o: Player,
}

impl Game {
    fn new() -> Self {
        let mut ledger = Ledger::new();
        let (alice, bob) = (ledger.account("alice"), ledger.account("bob"));
        let table = ledger.policy("or(key(alice), key(bob))");
        let [board, x, o] = ledger.call(alice, "start").argument(table).argument(alice).argument(bob).run().created();
        Self { ledger, board, x: (alice, x), o: (bob, o) }
    }

    fn play(&mut self, (account, seat): Player, cell: u64) -> Call<'_> {
        self.ledger.call(account, "play").object(self.board).object(seat).argument(cell)
    }

    /// The outcome of the last move.
    fn alternate(&mut self, cells: &[u64]) -> Outcome {
        let mut outcomes = Vec::new();
        for (cell, player) in cells.iter().zip([self.x, self.o].into_iter().cycle()) {
            outcomes.push(self.play(player, *cell).succeeds());
        }
        outcomes.pop().unwrap()
    }
}

#[test]
fn it_ends_in_a_win_or_a_draw() {
    for (moves, cells, topic) in [
        (&[1, 4, 2, 5, 3][..], b"XXXOO....", "x-won"),
        (&[1, 3, 2, 5, 9, 7], b"XXO.O.O.X", "o-won"),
        (&[1, 2, 3, 5, 4, 6, 8, 7, 9], b"XOXXOOOXX", "drawn"),
    ] {
        let mut game = Game::new();

        let last = game.alternate(moves);

        assert_eq!(last.emitted, [(topic.into(), game.board.hex().into())]);
        assert_eq!(&game.ledger.get::<Board>(game.board).cells, cells);
        game.play(game.o, 6).aborts(GAME_OVER);
    }
}

#[test]
fn a_move_must_be_in_turn_and_on_a_free_cell() {
    let mut game = Game::new();
    game.alternate(&[5]);

    game.play(game.x, 1).aborts(NOT_YOUR_TURN);
    game.play(game.o, 0).aborts(NO_SUCH_CELL);
    game.play(game.o, 10).aborts(NO_SUCH_CELL);
    game.play(game.o, 5).aborts(CELL_TAKEN);

    assert_eq!(&game.ledger.get::<Board>(game.board).cells, b"....X....");
}

#[test]
fn only_the_right_seat_moves() {
    let mut game = Game::new();
    let (bob, copy) = (game.o.0, game.ledger.publish_copy());
    let [elsewhere, counterfeit] = [game.ledger.contract(), copy].map(|contract| {
        let start = game.ledger.call(bob, "start").of(contract).argument(bob).argument(bob).argument(bob);
        let [_, x, _] = start.run().created();
        x
    });

    game.play((bob, game.x.1), 1).fails("not authorised");
    game.play((bob, elsewhere), 1).aborts(WRONG_SEAT);
    game.play((bob, counterfeit), 1).aborts(Error::WRONG_OBJECT);
}

#[test]
fn the_board_stays_until_the_game_is_over() {
    let mut game = Game::new();
    let ((bob, seat), board) = (game.o, game.board);
    game.ledger.transfer(bob, board, bob).fails("only the module");
    game.ledger.call(bob, "clear").object(board).object(seat).aborts(STILL_PLAYING);

    game.alternate(&[1, 4, 2, 5, 3]);
    game.ledger.call(bob, "clear").object(board).object(seat).succeeds();
    game.ledger.call(bob, "leave").object(seat).succeeds();

    assert!(!game.ledger.exists(board) && !game.ledger.exists(seat));
}
