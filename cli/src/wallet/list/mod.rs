//! `pay --file`: one payment for each row of a CSV file.

mod amount;
mod sheet;

use super::{acting::Job, explain::with_next_step};
use crate::{
    context::shown,
    error::{code, failure, message},
    files::read_at_most,
    output::Report,
};
use anyhow::Result;
use cuttlefish_client::{
    ErrorCode,
    wallet::{PaymentList, PaymentResult, Purse, WalletError},
};
use cuttlefish_crypto::Digest;
use cuttlefish_protocol::{Address, Amount};
use serde_json::{Value, json};
use sheet::{Fault, Row};
use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    sync::Arc,
};

const MAX_FILE_BYTES: u64 = 64 << 20;
const FAULTS_SHOWN: usize = 10;

/// A file that has been read, and has no bad row.
pub struct PaymentFile {
    path: PathBuf,
    digest: Digest,
    rows: Vec<Row>,
}

impl PaymentFile {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = read_at_most(path, MAX_FILE_BYTES)?;
        let rows = sheet::rows(&bytes).map_err(|faults| refusal(path, ErrorCode::BadFile, &faults))?;
        Ok(Self { path: path.to_owned(), digest: Digest::of_bytes("payment-file", &bytes), rows })
    }

    pub async fn pay(&self, job: &Job<'_>, from: Purse, amends: bool) -> Result<Report> {
        let (rows, key) = (self.resolve(job).await?, job.intent().key);
        // With no key, the same bytes from the same purse are the same order, wherever the file is.
        let derived = Digest::of("payment-file-key", &(self.digest, from)).to_string();
        let mut list = PaymentList::new(key.clone().unwrap_or(derived), rows);
        list.is_key_derived = key.is_none();
        list.amends = amends;
        let paid = job.desk.spender.pay_list_unreported(from, job.intent().payer, &list).await;
        let (results, unreported) = paid.map_err(|error| self.explained(error, job, key.is_some()))?;
        Ok(self.report(job, &list, results).settling(unreported))
    }

    async fn resolve(&self, job: &Job<'_>) -> Result<Vec<(Address, Amount)>> {
        let (mut rows, mut faults, mut first_code) = (Vec::new(), Vec::new(), None);
        let accounts: Vec<_> = self.rows.iter().map(|row| row.to.as_str()).collect();
        for (row, recipient) in self.rows.iter().zip(job.desk.recipients(&accounts, None).await?) {
            match recipient {
                Ok(to) => rows.push((to, row.amount)),
                Err(error) => {
                    first_code.get_or_insert(code(&error));
                    faults.push(Fault { line: Some(row.line), cause: message(&error) });
                }
            }
        }
        first_code.map_or(Ok(rows), |code| Err(refusal(&self.path, code, &faults)))
    }

    fn explained(&self, error: WalletError, job: &Job<'_>, has_key: bool) -> anyhow::Error {
        let file = shown(&self.path);
        let advice = "add --amend if it is a corrected version, to pay only the other rows; or pay every row anew with a new --key";
        let text = match &error {
            WalletError::UnfinishedList { rows } => {
                format!("{rows} rows of {file} were already sent from another file, which was never finished; {advice}")
            }
            WalletError::NothingToAmend { candidates: 0 } => format!(
                "there is no unfinished file, and none with this --key, for {file} to amend; nothing was sent; give the \
                earlier file's --key, or leave out --amend to pay every row"
            ),
            WalletError::NothingToAmend { candidates } => {
                format!(
                    "{candidates} unfinished files share rows with {file}; nothing was sent; finish the others first"
                )
            }
            WalletError::KeyReused if has_key => format!("{error}; nothing was sent from {file}; {advice}"),
            WalletError::KeyReused => {
                format!(
                    "{file} was begun as another order; repeat it with the same --sponsor. If its names now stand for other accounts, {advice}"
                )
            }
            _ => return job.explained(error),
        };
        failure(error.code(), text)
    }

    fn report(&self, job: &Job<'_>, list: &PaymentList, results: Vec<PaymentResult>) -> Report {
        let (mut payments, mut failed) = (Vec::new(), Vec::new());
        let (mut sum, mut fee, mut paid, mut repeated) = (Amount::ZERO, Amount::ZERO, 0, 0);
        let mut transactions = BTreeSet::new();
        for ((row, (to, amount)), result) in self.rows.iter().zip(&list.rows).zip(results) {
            let mut entry = json!({"line": row.line, "to": to, "amount": amount, "digest": Value::Null});
            match result {
                Ok(payment) => {
                    entry["digest"] = json!(payment.transaction);
                    entry["coin"] = json!(payment.coin.id);
                    entry["repeated"] = json!(payment.is_repeat);
                    if payment.is_repeat {
                        repeated += 1;
                    } else {
                        paid += 1;
                        sum = sum.saturating_add(*amount);
                        fee = fee.saturating_add(payment.fee);
                        transactions.insert(payment.transaction);
                    }
                }
                Err(error) => {
                    entry["error"] = json!({"code": error.code(), "message": error.to_string()});
                    failed.push((row.line, error));
                }
            }
            payments.push(entry);
        }
        let (from, count) = (job.desk.book.name(job.from), transactions.len());
        let mut lines = vec![format!(
            "{from} paid {}, {sum} in all, in {}: fee {fee}",
            counted(paid, "row"),
            counted(count, "transaction")
        )];
        if repeated > 0 {
            lines.push(format!(
                "{} had been paid before; to pay a file anew, give it a new --key",
                counted(repeated, "row")
            ));
        }
        let json = json!({"payments": payments, "paid": paid, "repeated": repeated, "failed": failed.len(), "fee": fee, "recovered": job.desk.recovered()});
        self.with_failures(Report::new(json, lines.join("\n")), job, failed)
    }

    fn with_failures(&self, report: Report, job: &Job<'_>, mut failed: Vec<(u64, Arc<WalletError>)>) -> Report {
        let (count, Some(code)) = (failed.len(), failed.first().map(|(_, error)| error.code())) else { return report };
        // The rows of one transaction share an error.
        failed.dedup_by(|(_, later), (_, earlier)| Arc::ptr_eq(later, earlier));
        let (rows, file) = (counted(count, "row"), shown(&self.path));
        let mut lines =
            vec![format!("{rows} of {file} may be unpaid; run the same command again, which pays no row twice")];
        for (line, error) in failed.into_iter().take(FAULTS_SHOWN) {
            let cause = match Arc::try_unwrap(error) {
                Ok(error) => message(&with_next_step(error.into(), job.desk.context)),
                Err(shared) => shared.to_string(),
            };
            lines.push(format!("  from line {line}: {cause}"));
        }
        report.with_error(code, lines.join("\n"))
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn refusal(path: &Path, code: ErrorCode, faults: &[Fault]) -> anyhow::Error {
    let mut text = format!("nothing was sent, because of {}:", shown(path));
    for Fault { line, cause } in faults.iter().take(FAULTS_SHOWN) {
        text += &line.map_or_else(|| format!("\n  {cause}"), |line| format!("\n  line {line}: {cause}"));
    }
    if faults.len() > FAULTS_SHOWN {
        text += &format!("\n  and {} more", faults.len() - FAULTS_SHOWN);
    }
    failure(code, text)
}
