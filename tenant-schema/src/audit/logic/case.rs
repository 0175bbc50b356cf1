//! What is known along one way through an expression.

use crate::audit::syntax::Name;

/// Past this many ways, only what all have in common is kept. That loses proofs, never holes.
pub(super) const MAX_CASES: usize = 64;

/// One row of one source in a `FROM`, by its place in `Eval::rows`.
pub(super) type Row = usize;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Term {
    /// The current tenant, when one is set.
    Tenant,
    Text(Name),
    Column(Row, Name),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Value {
    Null,
    Bool(bool),
    Term(Term),
    Unknown,
    /// Evaluating it is an error.
    Raise,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fact {
    /// Equal, or both NULL.
    Same(Term, Term),
    Null(Term),
    NotNull(Term),
    /// The row is the current tenant's.
    Own(Row),
    /// The row is no tenant's.
    Shared(Row),
    /// An outer join found no row.
    Absent(Row),
}

/// The least certain thing that a way depends on. It words a finding and proves nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Doubt {
    #[default]
    None,
    Setting(Name),
    /// What was not understood, as a phrase.
    Opaque(Name),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Case {
    /// In order, each once.
    pub(super) facts: Vec<Fact>,
    pub(super) doubt: Doubt,
}

/// Every value that an expression may have, each with a way to it.
pub(super) type Outcomes = Vec<(Value, Case)>;

impl Case {
    pub(super) fn of(facts: impl IntoIterator<Item = Fact>) -> Self {
        let mut facts: Vec<Fact> = facts.into_iter().collect();
        facts.sort();
        facts.dedup();
        Self {
            facts,
            doubt: Doubt::None,
        }
    }

    pub(super) fn doubting(doubt: Doubt) -> Self {
        Self {
            facts: Vec::new(),
            doubt,
        }
    }

    pub(super) fn has(&self, fact: &Fact) -> bool {
        self.facts.binary_search(fact).is_ok()
    }

    /// Both at once, unless they contradict each other.
    pub(super) fn and(&self, other: &Self) -> Option<Self> {
        let mut both = Self::of(self.facts.iter().chain(&other.facts).cloned());
        both.doubt = (&self.doubt).max(&other.doubt).clone();
        let contradicted = |fact: &Fact| match fact {
            Fact::NotNull(term @ Term::Column(row, _)) => {
                both.has(&Fact::Null(term.clone())) || both.has(&Fact::Absent(*row))
            }
            _ => false,
        };
        (!both.facts.iter().any(contradicted)).then_some(both)
    }

    /// What holds in every one of `cases`.
    pub(super) fn common<'c>(mut cases: impl Iterator<Item = &'c Self>) -> Self {
        let mut common = cases.next().cloned().unwrap_or_default();
        cases.for_each(|case| common.facts.retain(|fact| case.has(fact)));
        common.doubt = Doubt::Opaque("an expression with too many branches".into());
        common
    }
}

/// The one way in which nothing is known.
pub(super) fn always() -> Vec<Case> {
    vec![Case::default()]
}

pub(super) fn just(value: Value) -> Outcomes {
    vec![(value, Case::default())]
}

pub(super) fn opaque(what: &str) -> Outcomes {
    vec![(Value::Unknown, Case::doubting(Doubt::Opaque(what.into())))]
}

/// The ways in which one of `left` and one of `right` hold together.
pub(super) fn product(left: &[Case], right: &[Case]) -> Vec<Case> {
    let pairs = (left.iter()).flat_map(|a| right.iter().filter_map(move |b| a.and(b)));
    fewest(pairs.collect())
}

/// Drops each way that says all that another does: whatever the weaker proves, it proves too.
pub(super) fn fewest(mut cases: Vec<Case>) -> Vec<Case> {
    if cases.len() < 2 {
        return cases;
    }
    cases.sort_by(|a, b| (a.facts.len(), &a.doubt).cmp(&(b.facts.len(), &b.doubt)));
    let mut kept: Vec<Case> = Vec::new();
    for case in &cases {
        if !(kept.iter()).any(|weaker| weaker.facts.iter().all(|fact| case.has(fact))) {
            kept.push(case.clone());
        }
        if kept.len() > MAX_CASES {
            return vec![Case::common(cases.iter())];
        }
    }
    kept
}

pub(super) fn tidy(mut outcomes: Outcomes) -> Outcomes {
    outcomes.sort_by(|a, b| a.0.cmp(&b.0));
    if outcomes.windows(2).any(|pair| pair[0].0 == pair[1].0) {
        let groups = outcomes.chunk_by(|a, b| a.0 == b.0).flat_map(|group| {
            let cases = fewest(group.iter().map(|(_, case)| case.clone()).collect());
            cases.into_iter().map(|case| (group[0].0.clone(), case))
        });
        outcomes = groups.collect();
    }
    if outcomes.len() > 2 * MAX_CASES {
        let common = Case::common(outcomes.iter().map(|(_, case)| case));
        return vec![(Value::Raise, common.clone()), (Value::Unknown, common)];
    }
    outcomes
}

/// Goes on from each outcome to those that `next` gives for its value.
pub(super) fn then(outcomes: &Outcomes, mut next: impl FnMut(&Value) -> Outcomes) -> Outcomes {
    let mut all = Vec::new();
    for (value, before) in outcomes {
        let after = next(value).into_iter();
        all.extend(after.filter_map(|(value, case)| Some((value, before.and(&case)?))));
    }
    tidy(all)
}

/// The ways to `wanted`.
pub(super) fn ways(outcomes: &Outcomes, wanted: &Value) -> Vec<Case> {
    let matching = outcomes.iter().filter(|(value, _)| value == wanted);
    matching.map(|(_, case)| case.clone()).collect()
}

/// `value`, by each of `cases`.
pub(super) fn by(value: &Value, cases: Vec<Case>) -> impl Iterator<Item = (Value, Case)> {
    cases.into_iter().map(|case| (value.clone(), case))
}
