//! Calls that move money through contracts: an owned jar on the fast path, and a shared auction in consensus order.

use crate::{coverage::Mark, dice::Dice};
use bytes::Bytes;
use cuttlefish_client::TransactionBuilder;
use cuttlefish_protocol::{Abort, Address, Amount, Argument, Command, Object, ObjectId, Status, Transaction};

const JAR: &[u8] = include_bytes!("../../../contracts/released/jar.wasm");
const AUCTION: &[u8] = include_bytes!("../../../contracts/released/auction.wasm");
/// Bids go up to 1,000, so that even the first of a run can lose.
const RESERVE: u64 = 400;

pub struct Contracts {
    pub jar: ObjectId,
    jar_module: Object,
    auction: Object,
    auction_module: Object,
}

impl Contracts {
    /// These must be a transaction's last commands, since the builder does not count what a call creates.
    pub fn set_up(builder: &mut TransactionBuilder, jar_owner: Address, seller: Address) {
        let [jar, auction] = [JAR, AUCTION].map(|code| builder.create(Command::Publish { code: code.into() }));
        let terms = vec!["a lamp".into(), RESERVE.to_le_bytes().to_vec().into(), bytes_of(seller), bytes_of(seller)];
        builder.command(call(jar, "open", Vec::new(), vec![bytes_of(jar_owner)]));
        builder.command(call(auction, "open", Vec::new(), terms));
    }

    /// From the objects that the set-up's commands created.
    pub fn new(created: Vec<Object>) -> Self {
        let [jar_module, auction_module, jar, auction, _gavel] =
            created.try_into().expect("the set-up creates these objects");
        Self { jar: jar.id, jar_module, auction, auction_module }
    }

    pub fn deposit_or_withdraw<'a>(
        &self,
        builder: &'a mut TransactionBuilder,
        jar: Argument,
        dice: &mut Dice,
    ) -> &'a mut TransactionBuilder {
        let (module, gas) = (builder.input(&self.jar_module), builder.gas());
        if dice.percent(30) {
            return builder.command(call(module, "withdraw", vec![jar, gas], Vec::new()));
        }
        let coin = builder.split(gas, Amount(dice.range(1..100)));
        builder.command(call(module, "deposit", vec![jar, coin], Vec::new())).delete(coin)
    }

    /// The order decides whether it aborts, and whom it refunds. It must be a transaction's last use of the builder.
    pub fn bid(&self, builder: &mut TransactionBuilder, bidder: Address, dice: &mut Dice) {
        let (module, auction) = (builder.input(&self.auction_module), builder.input(&self.auction));
        let coin = builder.split(builder.gas(), Amount(dice.range(1..1000)));
        builder.command(call(module, "bid", vec![auction, coin], vec![bytes_of(bidder)])).delete(coin);
    }
}

/// What a final transaction's calls add to the coverage.
pub fn marks<'a>(transaction: &'a Transaction, status: &'a Status) -> impl Iterator<Item = Mark> + 'a {
    transaction.commands.iter().filter_map(move |command| {
        let Command::Call { function, .. } = command else { return None };
        match (function.as_str(), status) {
            ("deposit" | "withdraw", Status::Success) => Some(Mark::FinalJarCalls),
            ("bid", Status::Success) => Some(Mark::FinalBids),
            ("bid", Status::Aborted { cause: Abort::Contract { .. }, .. }) => Some(Mark::FinalLosingBids),
            _ => None,
        }
    })
}

fn call(module: Argument, function: &str, objects: Vec<Argument>, arguments: Vec<Bytes>) -> Command {
    Command::Call { module, function: function.into(), objects, arguments }
}

fn bytes_of(address: Address) -> Bytes {
    address.0.to_vec().into()
}
