//! Noughts and crosses on a collective object, so that no move waits for consensus.
//!
//! Either player can use the board, but execution sees no signatures and cannot tell who does.
//! So a move also takes the player's seat, which only that player owns.
#![cfg_attr(not(test), no_std)]

#[cfg(test)]
mod tests;

use cuttlefish_guest::{events, functions, objects, require, Address, Error, Id, Text, Typed};

const WRONG_SEAT: Error = Error(1, "the seat belongs to another game");
const GAME_OVER: Error = Error(2, "the game is over");
const NOT_YOUR_TURN: Error = Error(3, "it is the other player's turn");
const NO_SUCH_CELL: Error = Error(4, "the cells are numbered 1 to 9");
const CELL_TAKEN: Error = Error(5, "that cell is taken");
const STILL_PLAYING: Error = Error(6, "the game is not over");

const FREE: u8 = b'.';
const LINES: [[usize; 3]; 8] = [[0, 1, 2], [3, 4, 5], [6, 7, 8], [0, 3, 6], [1, 4, 7], [2, 5, 8], [0, 4, 8], [2, 4, 6]];

objects! {
    /// Row by row, as text such as `X.O.X...O`.
    // Not transferable, or one player could take it away from the other.
    #[object(name = "board", transferable = false)]
    struct Board {
        cells: [u8; 9],
    }

    /// The right to move as X or as O.
    #[object(name = "seat", transferable = true)]
    struct Seat {
        board: Id,
        mark: [u8; 1],
    }
}

// Each payload is the board's id as text, so that a policy can name it.
events! {
    #[event(topic = "x-won")]
    struct XWon {
        board: Text<64>,
    }

    #[event(topic = "o-won")]
    struct OWon {
        board: Text<64>,
    }

    #[event(topic = "drawn")]
    struct Drawn {
        board: Text<64>,
    }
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

functions! {
    /// Makes a board and two seats. The table is a policy that either player satisfies.
    fn start(table: Address, x: Address, o: Address) {
        let board = Typed::create(&Board { cells: [FREE; 9] });
        board.give(table);
        Typed::create(&Seat { board: board.id(), mark: *b"X" }).give(x);
        Typed::create(&Seat { board: board.id(), mark: *b"O" }).give(o);
    }

    /// Marks a cell, from 1 to 9.
    fn play(board: Typed<Board>, seat: Typed<Seat>, cell: u64) {
        let mark = mark_of(&seat, &board);
        let mut state = board.get();
        require(!state.is_over(), GAME_OVER);
        require(state.turn() == mark, NOT_YOUR_TURN);
        require((1..=9).contains(&cell), NO_SUCH_CELL);
        let cell = &mut state.cells[cell as usize - 1];
        require(*cell == FREE, CELL_TAKEN);
        *cell = mark;
        board.set(&state);

        if state.is_over() {
            let board = board.id().text();
            match (state.is_won_by(mark), mark) {
                (true, b'X') => XWon { board }.emit(),
                (true, _) => OWon { board }.emit(),
                (false, _) => Drawn { board }.emit(),
            }
        }
    }

    /// Deletes a finished game's board. Either seat will do.
    fn clear(board: Typed<Board>, seat: Typed<Seat>) {
        mark_of(&seat, &board);
        require(board.get().is_over(), STILL_PLAYING);
        board.delete();
    }

    /// Deletes a seat.
    fn leave(seat: Typed<Seat>) {
        seat.delete();
    }
}

/// Aborts unless the seat is at that board.
fn mark_of(seat: &Typed<Seat>, board: &Typed<Board>) -> u8 {
    let seat = seat.get();
    require(seat.board == board.id(), WRONG_SEAT);
    seat.mark[0]
}
