//! Noughts and crosses on a collective object, so that no move waits for consensus.
//!
//! Either player can use the board, but execution sees no signatures and cannot tell who does.
//! So a move also takes the player's seat, which only that player owns.
#![no_std]

use cuttlefish_guest::{argument, emit, record, require, Error, Id, Type, Typed};

const WRONG_SEAT: Error = Error(1, "the seat belongs to another game");
const GAME_OVER: Error = Error(2, "the game is over");
const NOT_YOUR_TURN: Error = Error(3, "it is the other player's turn");
const NO_SUCH_CELL: Error = Error(4, "the cells are numbered 1 to 9");
const CELL_TAKEN: Error = Error(5, "that cell is taken");
const STILL_PLAYING: Error = Error(6, "the game is not over");

const FREE: u8 = b'.';
const LINES: [[usize; 3]; 8] = [[0, 1, 2], [3, 4, 5], [6, 7, 8], [0, 3, 6], [1, 4, 7], [2, 5, 8], [0, 4, 8], [2, 4, 6]];

record! {
    /// Row by row, as text such as `X.O.X...O`.
    struct Board {
        cells: [u8; 9],
    }
}

impl Type for Board {
    const NAME: &'static str = "board";
    // Or one player could take it away from the other.
    const TRANSFERABLE: bool = false;
}

record! {
    struct Seat {
        board: Id,
        mark: u8,
    }
}

impl Type for Seat {
    const NAME: &'static str = "seat";
    const TRANSFERABLE: bool = true;
}

impl Board {
    fn free_cells(&self) -> usize {
        self.cells.iter().filter(|cell| **cell == FREE).count()
    }

    fn turn(&self) -> u8 {
        [b'O', b'X'][self.free_cells() % 2]
    }

    fn is_won_by(&self, mark: u8) -> bool {
        LINES.iter().any(|line| line.iter().all(|cell| self.cells[*cell] == mark))
    }

    fn is_over(&self) -> bool {
        self.free_cells() == 0 || self.is_won_by(b'X') || self.is_won_by(b'O')
    }
}

/// Arguments: the board's owner (a policy that either player satisfies), the player of X, the player of O.
#[no_mangle]
pub extern "C" fn start() {
    let board = Typed::create(&Board { cells: [FREE; 9] });
    board.give(argument(0));
    Typed::create(&Seat { board: board.id(), mark: b'X' }).give(argument(1));
    Typed::create(&Seat { board: board.id(), mark: b'O' }).give(argument(2));
}

/// Objects: the board, the player's seat. Arguments: the cell, from 1 to 9.
#[no_mangle]
pub extern "C" fn play() {
    let (object, mark) = board_and_mark();
    let (mut board, cell) = (object.get(), argument::<u64>(0));
    require(!board.is_over(), GAME_OVER);
    require(board.turn() == mark, NOT_YOUR_TURN);
    require((1..=9).contains(&cell), NO_SUCH_CELL);
    let cell = &mut board.cells[cell as usize - 1];
    require(*cell == FREE, CELL_TAKEN);
    *cell = mark;
    object.set(&board);

    if board.is_won_by(mark) {
        emit(if mark == b'X' { "x-won" } else { "o-won" }, &object.id().hex());
    } else if board.is_over() {
        emit("drawn", &object.id().hex());
    }
}

/// Deletes a finished game's board. Objects: the board, either seat.
#[no_mangle]
pub extern "C" fn clear() {
    let (board, _) = board_and_mark();
    require(board.get().is_over(), STILL_PLAYING);
    board.delete();
}

/// Deletes a seat. Objects: the seat.
#[no_mangle]
pub extern "C" fn leave() {
    Typed::<Seat>::passed(0).delete();
}

fn board_and_mark() -> (Typed<Board>, u8) {
    let (board, seat) = (Typed::<Board>::passed(0), Typed::<Seat>::passed(1).get());
    require(seat.board == board.id(), WRONG_SEAT);
    (board, seat.mark)
}
