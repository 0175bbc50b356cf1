//! The scope of the request or job that is running.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::pin;

use crate::{Error, ErrorKind, Scope, TenantId, names};

thread_local! {
    static CURRENT: RefCell<Option<Scope>> = const { RefCell::new(None) };
}

impl Scope {
    /// The scope of the innermost [`run`](Self::run) that this code is inside.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NoTenant`] outside any. A spawned task does not inherit its parent's.
    pub fn current() -> Result<Self, Error> {
        let current = CURRENT.try_with(|current| current.borrow().clone());
        current.ok().flatten().ok_or_else(no_tenant)
    }

    /// Makes this the current scope while `work` is polled, on any runtime.
    ///
    /// ```
    /// # use tenant_core::{Scope, TenantId};
    /// # pollster::block_on(async {
    /// let seen = Scope::tenant(7).run(async { TenantId::current() }).await?;
    /// assert_eq!(seen, 7.into());
    /// assert!(TenantId::current().is_err());
    /// # Ok::<(), tenant_core::Error>(()) }).unwrap();
    /// ```
    pub async fn run<F: Future>(self, work: F) -> F::Output {
        let (mut scope, mut work) = (Some(self), pin!(work));
        poll_fn(|context| {
            let _entered = Entered::new(&mut scope);
            work.as_mut().poll(context)
        })
        .await
    }

    /// Makes this the current scope while `work` runs. It does not reach a future that `work`
    /// returns.
    pub fn run_blocking<T>(self, work: impl FnOnce() -> T) -> T {
        let mut scope = Some(self);
        let _entered = Entered::new(&mut scope);
        work()
    }
}

impl TenantId {
    /// The tenant of the [current scope](Scope::current).
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NoTenant`] if there is no such scope, or it is shared or system.
    pub fn current() -> Result<Self, Error> {
        Scope::current()?.tenant_id().cloned().ok_or_else(no_tenant)
    }
}

fn no_tenant() -> Error {
    let message = format!(
        "{}: this code runs outside any request or job; carry the scope into it with `Scope::run`",
        names::NO_TENANT
    );
    Error::new(ErrorKind::NoTenant, message)
}

/// Swaps a scope with the thread's, and swaps them back when dropped, also in a panic.
struct Entered<'a>(&'a mut Option<Scope>);

impl<'a> Entered<'a> {
    fn new(scope: &'a mut Option<Scope>) -> Self {
        let mut entered = Self(scope);
        entered.swap();
        entered
    }

    fn swap(&mut self) {
        let _ = CURRENT.try_with(|current| std::mem::swap(&mut *current.borrow_mut(), self.0));
    }
}

impl Drop for Entered<'_> {
    fn drop(&mut self) {
        self.swap();
    }
}

#[cfg(test)]
mod tests {
    use std::task::Poll;

    use super::*;

    async fn yield_now() {
        let mut yielded = false;
        poll_fn(|context| {
            context.waker().wake_by_ref();
            match std::mem::replace(&mut yielded, true) {
                true => Poll::Ready(()),
                false => Poll::Pending,
            }
        })
        .await;
    }

    #[test]
    fn futures_that_share_a_thread_keep_their_own_scopes() {
        let read = |id: i64| {
            Scope::tenant(id).run(async {
                yield_now().await;
                let inner = Scope::shared().run(async { TenantId::current().is_err() });
                (inner.await, TenantId::current().unwrap())
            })
        };
        let seen = pollster::block_on(futures_util::future::join(read(1), read(2)));
        assert_eq!(seen, ((true, 1.into()), (true, 2.into())));
    }

    #[test]
    fn a_panic_leaves_no_scope_on_the_thread() {
        let work = || Scope::tenant(1).run_blocking(|| std::panic::resume_unwind(Box::new(())));
        assert!(std::panic::catch_unwind(work).is_err());
        assert_eq!(Scope::current().unwrap_err().kind(), ErrorKind::NoTenant);
    }
}
