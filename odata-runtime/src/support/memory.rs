//! Shares one budget of memory among all requests.
//!
//! A request estimates what it holds, and takes that from the budget as it goes. When the budget is
//! used up, one request at a time may go on outside it, bounded only by its own limits. So there is
//! always a request that can finish, and requests that hold memory never all wait for each other.
//! The others wait until enough is given back, or fail with a 503.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Notify;

use super::sync::lock;
use crate::error::{Code, ODataError, Result};

/// The unit in which memory is taken from the budget. A request's first unit is free, so that small
/// requests never wait.
const UNIT: usize = 256 << 10;

tokio::task_local! {
    static CURRENT_ACCOUNT: Arc<MemoryAccount>;
}

/// The memory that all requests may hold together.
#[derive(Debug)]
pub(crate) struct MemoryBudget {
    bytes: usize,
    usage: Mutex<BudgetUsage>,
    given_back: Notify,
}

#[derive(Debug, Default)]
struct BudgetUsage {
    taken: usize,
    /// Whether a request is running outside the budget.
    is_overdrawn: bool,
}

/// The memory that one request holds.
pub(crate) struct MemoryAccount {
    budget: Arc<MemoryBudget>,
    /// How long the request waits for memory before it fails.
    patience: Duration,
    balance: Mutex<Balance>,
}

#[derive(Default)]
struct Balance {
    /// The bytes of all [`MemoryClaim`]s.
    claimed: usize,
    /// The bytes that are held until the innermost [`MemoryScope`] ends.
    scoped: usize,
    /// What the request has taken from the budget.
    taken: usize,
    /// Whether this is the request that runs outside the budget.
    overdraws: bool,
}

/// Memory that the current request holds until this value is dropped. Outside a request, a claim
/// counts nothing.
#[derive(Default)]
pub(crate) struct MemoryClaim {
    /// The account, which is looked up when the claim first grows.
    account: Option<Arc<MemoryAccount>>,
    bytes: usize,
}

/// Gives back, when it is dropped, all that has been [held](hold) since it was made.
pub(crate) struct MemoryScope {
    account: Option<Arc<MemoryAccount>>,
    scoped_before: usize,
}

impl MemoryBudget {
    pub(crate) fn new(bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            bytes,
            usage: Mutex::default(),
            given_back: Notify::new(),
        })
    }

    /// Runs a request with an account of its own.
    pub(crate) fn meter<F: Future>(
        self: &Arc<Self>,
        patience: Duration,
        request: F,
    ) -> impl Future<Output = F::Output> + use<F> {
        let account = MemoryAccount {
            budget: self.clone(),
            patience,
            balance: Mutex::default(),
        };
        CURRENT_ACCOUNT.scope(Arc::new(account), request)
    }

    fn exhausted(&self) -> ODataError {
        let message = format!(
            "Other requests have used up the limit memory of {} bytes; try again later",
            self.bytes
        );
        let error = Code::Unavailable.error(message);
        error.with_header("Retry-After", "5")
    }
}

impl Balance {
    /// What the request must have taken from the budget if it holds `more` bytes.
    fn needed(&self, more: usize) -> usize {
        let held = self
            .claimed
            .saturating_add(self.scoped)
            .saturating_add(more);
        held - held % UNIT
    }
}

impl MemoryAccount {
    fn current() -> Option<Arc<Self>> {
        CURRENT_ACCOUNT.try_with(Arc::clone).ok()
    }

    /// Adds to the claimed bytes, unless the request would have to wait.
    fn try_claim(&self, bytes: usize) -> bool {
        let mut balance = lock(&self.balance);
        let lacking = balance.needed(bytes).saturating_sub(balance.taken);
        if lacking > 0 && !balance.overdraws {
            let mut usage = lock(&self.budget.usage);
            if lacking <= self.budget.bytes - usage.taken {
                usage.taken += lacking;
                balance.taken += lacking;
            } else if usage.is_overdrawn {
                return false;
            } else {
                usage.is_overdrawn = true;
                usage.taken -= std::mem::take(&mut balance.taken);
                balance.overdraws = true;
                self.budget.given_back.notify_waiters();
            }
        }
        balance.claimed = balance.claimed.saturating_add(bytes);
        true
    }

    async fn claim(&self, bytes: usize) -> Result<()> {
        if self.try_claim(bytes) {
            return Ok(());
        }
        let wait = async {
            loop {
                // The future is made first, so that it notices what is given back from now on.
                let given_back = pin!(self.budget.given_back.notified());
                if self.try_claim(bytes) {
                    return;
                }
                given_back.await;
            }
        };
        let waited = Box::pin(tokio::time::timeout(self.patience, wait)).await;
        waited.map_err(|_| self.budget.exhausted())
    }

    /// Lowers the balance, and returns to the budget what the request no longer needs.
    fn give_back(&self, lower: impl FnOnce(&mut Balance)) {
        let mut balance = lock(&self.balance);
        lower(&mut balance);
        let needed = balance.needed(0);
        if !balance.overdraws && needed >= balance.taken {
            return;
        }
        let mut usage = lock(&self.budget.usage);
        if !balance.overdraws {
            usage.taken -= balance.taken - needed;
        } else if needed <= self.budget.bytes - usage.taken {
            usage.taken += needed;
            usage.is_overdrawn = false;
            balance.overdraws = false;
        } else {
            return;
        }
        balance.taken = needed;
        self.budget.given_back.notify_waiters();
    }
}

impl Drop for MemoryAccount {
    fn drop(&mut self) {
        self.give_back(|balance| balance.scoped = 0);
    }
}

impl MemoryClaim {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Changes the size of the claim, and waits for the memory if that is needed.
    pub(crate) async fn resize(&mut self, bytes: usize) -> Result<()> {
        if !self.try_resize(bytes)
            && let Some(account) = &self.account
        {
            account.claim(bytes - self.bytes).await?;
            self.bytes = bytes;
        }
        Ok(())
    }

    /// Changes the size of the claim, unless the request would have to wait.
    pub(crate) fn try_resize(&mut self, bytes: usize) -> bool {
        if self.account.is_none() && bytes > 0 {
            self.account = MemoryAccount::current();
        }
        let Some(account) = &self.account else {
            return true;
        };
        if bytes < self.bytes {
            let freed = self.bytes - bytes;
            account.give_back(|balance| balance.claimed = balance.claimed.saturating_sub(freed));
        } else if !account.try_claim(bytes - self.bytes) {
            return false;
        }
        self.bytes = bytes;
        true
    }
}

impl Drop for MemoryClaim {
    fn drop(&mut self) {
        self.try_resize(0);
    }
}

/// Counts memory as held until the innermost [`MemoryScope`] or the request ends, and waits for it
/// if that is needed.
pub(crate) async fn hold(bytes: usize) -> Result<()> {
    let Some(account) = MemoryAccount::current() else {
        return Ok(());
    };
    account.claim(bytes).await?;
    let mut balance = lock(&account.balance);
    balance.claimed = balance.claimed.saturating_sub(bytes);
    balance.scoped = balance.scoped.saturating_add(bytes);
    Ok(())
}

impl MemoryScope {
    pub(crate) fn begin() -> Self {
        let account = MemoryAccount::current();
        let scoped = account.iter().map(|account| lock(&account.balance).scoped);
        Self {
            scoped_before: scoped.sum(),
            account,
        }
    }
}

impl Drop for MemoryScope {
    fn drop(&mut self) {
        if let Some(account) = &self.account {
            account.give_back(|balance| balance.scoped = balance.scoped.min(self.scoped_before));
        }
    }
}
