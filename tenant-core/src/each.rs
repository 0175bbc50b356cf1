use futures_util::{StreamExt, stream};

use crate::{Scope, TenantId};

/// Runs `work` for each tenant, at most `concurrency` at a time, and returns every result in the
/// order of `tenants`.
///
/// Each call is given its tenant's scope, which is also the [current](Scope::current) one inside
/// it. One tenant's `Err` does not stop the others. A `concurrency` of 0 counts as 1.
pub async fn for_each_tenant<F, Work>(
    tenants: impl IntoIterator<Item: Into<TenantId>>,
    concurrency: usize,
    work: F,
) -> Vec<(TenantId, Work::Output)>
where
    F: Fn(Scope) -> Work,
    Work: Future,
{
    let tenants: Vec<TenantId> = tenants.into_iter().map(Into::into).collect();
    let work = &work;
    let run = |(position, id): (usize, TenantId)| async move {
        let scope = Scope::tenant(&id);
        let output = scope.clone().run(async { work(scope).await }).await;
        (position, (id, output))
    };
    // Unordered, so that one slow tenant does not hold up those behind it.
    let running = stream::iter(tenants.into_iter().enumerate()).map(run);
    let mut results: Vec<_> = running.buffer_unordered(concurrency.max(1)).collect().await;
    results.sort_by_key(|(position, _)| *position);
    results.into_iter().map(|(_, result)| result).collect()
}
