//! A list of payments that is paid once, however often it is begun.

use super::{
    PaymentResult, Source,
    queue::Order,
    result_of,
    worker::{MAX_PAYMENTS, Worker},
};
use crate::wallet::{
    Purse, Spender, Unreported, WalletError,
    journal::{Claim, List, Orders},
    planner::{Holdings, Terms, total},
    session::{Session, VALID_EPOCHS},
    spender::reported,
};
use cuttlefish_crypto::Digest;
use cuttlefish_protocol::{Address, Amount};
use std::collections::BTreeMap;
use tokio::sync::mpsc;

/// Payments from one purse, for [`Spender::pay_list`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PaymentList {
    /// Equal rows are separate payments.
    pub rows: Vec<(Address, Amount)>,
    /// The list's idempotency key. The same key with other rows is [`WalletError::KeyReused`].
    pub key: String,
    /// The key was derived from the list, so a corrected list has another. If it shares rows with a list that was
    /// left unfinished, it is refused with [`WalletError::UnfinishedList`].
    pub is_key_derived: bool,
    /// It is a corrected version of an earlier list: the one with this key or, for a derived key, the one unfinished
    /// list that has sent any of its rows. Rows that the two share, in any order, are paid once between them.
    pub amends: bool,
}

impl PaymentList {
    pub fn new(key: impl Into<String>, rows: Vec<(Address, Amount)>) -> Self {
        Self { rows, key: key.into(), is_key_derived: false, amends: false }
    }

    /// Each row's key is made of the row itself, so that it survives changes to the others.
    fn claims(&self, source: Source, series: Digest) -> impl Iterator<Item = Claim> {
        let mut seen = BTreeMap::<_, u64>::new();
        self.rows.iter().map(move |row| {
            let count = seen.entry(*row).or_default();
            *count += 1;
            Claim { key: Digest::of("list-row", &(series, row, *count)), order: source.intent([*row]).digest() }
        })
    }

    /// Its own claim, and its record as it is to be stored.
    fn identify(&self, source: Source, orders: &Orders) -> Result<(Claim, List), WalletError> {
        let claim = Claim::new(&self.key, Digest::of("list", &(source.from, source.payer)))?;
        orders.outcome(&claim)?;
        let (name, rows, from) = (claim.key, Digest::of("list-rows", &self.rows), source.from.holder);
        let list = |series, is_finished| Ok((claim, List { name, series, rows, from, is_finished }));
        match orders.lists().find(|list| list.name == name) {
            Some(known) if known.rows == rows => return list(known.series, known.is_finished),
            Some(known) if self.amends => return list(known.series, false),
            Some(_) => return Err(WalletError::KeyReused),
            None => {}
        }
        // For each unfinished list of the account, how many of these rows it has sent.
        let mut overlaps = BTreeMap::new();
        for earlier in orders.lists().filter(|list| self.is_key_derived && list.from == from && !list.is_finished) {
            let sent = self.claims(source, earlier.series).filter(|claim| orders.is_claimed(&claim.key)).count();
            if sent > 0 {
                overlaps.insert(earlier.series, sent);
            }
        }
        match (self.amends, Vec::from_iter(overlaps).as_slice()) {
            (false, []) => list(name, false),
            (false, [(_, rows), ..]) => Err(WalletError::UnfinishedList { rows: *rows }),
            (true, [(series, _)]) => list(*series, false),
            (true, others) => Err(WalletError::NothingToAmend { candidates: others.len() }),
        }
    }
}

impl Spender {
    /// Pays each row that has not been paid, and gives every row's result. `payer` pays the fees.
    ///
    /// If the account cannot afford all that is left, it sends none of it. After a crash or an error, the same call
    /// goes on from where that one stopped. The client's timeout bounds each transaction, and not the whole list.
    pub async fn pay_list(
        &self,
        from: Purse,
        payer: Address,
        list: &PaymentList,
    ) -> Result<Vec<PaymentResult>, WalletError> {
        self.pay_list_unreported(from, payer, list).await.map(reported)
    }

    #[doc(hidden)]
    pub async fn pay_list_unreported(
        &self,
        from: Purse,
        payer: Address,
        list: &PaymentList,
    ) -> Result<(Vec<PaymentResult>, Unreported), WalletError> {
        let source = Source { from, payer };
        let session = Session::of(self, payer).await?;
        let (claim, mut record) = session.with_orders(|orders| list.identify(source, orders)).await?;
        let claims: Vec<_> = list.claims(source, record.series).collect();

        let mut worker = Worker::new(session, source);
        // A list that has been paid needs no network.
        if !record.is_finished {
            worker.prepare().await?;
        }
        if let Some(coins) = &worker.coins {
            let rows = unsent(&worker.session, list, &claims).await?;
            require_affordable(source, &rows, coins.free.clone(), worker.session.terms(VALID_EPOCHS))?;
        }
        let begin = |orders: &mut Orders| orders.claim([claim]).and_then(|()| Ok(orders.record_list(&record)?));
        worker.session.with_orders(begin).await?;

        let order = |((to, amount), claim): (&(Address, Amount), Claim)| Order::new(*to, *amount, Some(claim));
        let (orders, pending): (Vec<_>, Vec<_>) = list.rows.iter().zip(claims).map(order).unzip();
        let mut no_more = mpsc::channel(1).1;
        let mut session = worker.serve(orders, &mut no_more).await;
        session.journal.tidy();
        let mut results = Vec::new();
        for result in pending {
            results.push(result_of(result).await);
        }
        record.is_finished = results.iter().all(Result::is_ok);
        if let Err(error) = session.with_orders(|orders| Ok(orders.record_list(&record)?)).await {
            tracing::warn!(%error, "cannot note that the list is finished");
        }
        session.end_with(Ok(results))
    }
}

/// The rows that have no result, and no transaction in the journal.
async fn unsent(
    session: &Session<'_>,
    list: &PaymentList,
    claims: &[Claim],
) -> Result<Vec<(Address, Amount)>, WalletError> {
    let look_up = |orders: &mut Orders| {
        let mut rows = Vec::new();
        for (row, claim) in list.rows.iter().zip(claims) {
            if orders.outcome(claim)?.is_none() && session.journal.holding(&claim.key).is_none() {
                rows.push(*row);
            }
        }
        Ok(rows)
    };
    session.with_orders(look_up).await
}

/// Plans the rows as a worker does that has no money to spare: in full transactions, one after another.
fn require_affordable(
    source: Source,
    rows: &[(Address, Amount)],
    mut holdings: Holdings,
    terms: Terms,
) -> Result<(), WalletError> {
    let at_first = holdings.clone();
    let mut batches = rows.chunks(MAX_PAYMENTS).map(|rows| source.intent(rows.iter().copied()));
    while let Some(intent) = batches.next() {
        match intent.schedule(&holdings, terms) {
            Ok(schedule) => {
                for merge in &schedule.merges {
                    holdings.apply(&merge.trial()?);
                }
                holdings.apply(&schedule.trial);
            }
            Err(WalletError::InsufficientFunds { purse, needed, available, blocked }) => {
                let pays_fees = purse == Purse::native(source.payer);
                let later = total(batches.map(|intent| {
                    let fee = if pays_fees { intent.plain_fee(&holdings, terms) } else { Amount::ZERO };
                    intent.withdrawn_from(purse).saturating_add(fee)
                }));
                let whole = total(purse.amounts_in(&at_first.owned));
                let needed = total([whole.saturating_sub(available), needed, later]);
                return Err(WalletError::InsufficientFunds { purse, needed, available: whole, blocked });
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
