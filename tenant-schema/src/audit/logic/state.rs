//! What is known at one point in a function's body.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::case::{Case, MAX_CASES, Outcomes, Value};
use crate::audit::syntax::{Name, Statement, Step};
use crate::catalog::Function;

/// One path through a body, so far.
#[derive(Clone, Default)]
pub(super) struct State {
    pub(super) case: Case,
    pub(super) variables: Rc<BTreeMap<Name, Value>>,
}

impl State {
    pub(super) fn with(&self, name: &Name, value: Value) -> Self {
        let mut next = self.clone();
        Rc::make_mut(&mut next.variables).insert(name.clone(), value);
        next
    }

    pub(super) fn and(&self, case: &Case) -> Option<Self> {
        Some(Self {
            case: self.case.and(case)?,
            variables: Rc::clone(&self.variables),
        })
    }

    pub(super) fn forgetting(&self, names: &[Name]) -> Self {
        let mut next = self.clone();
        Rc::make_mut(&mut next.variables).retain(|name, _| !names.contains(name));
        next
    }
}

/// The states in which `function` starts, called in each of `cases` with these arguments.
pub(super) fn entering(function: &Function, cases: &[Case], arguments: &[Outcomes]) -> Vec<State> {
    let mut states = starting(cases);
    let variadic = function.arguments.contains("VARIADIC ");
    let named = function.argument_names.iter().zip(arguments).zip(1..);
    for ((name, outcomes), position) in named.filter(|_| !variadic) {
        let name: Name = match name.as_str() {
            "" => format!("${position}").into(),
            name => name.into(),
        };
        states = fewer(
            states
                .iter()
                .flat_map(|s| assign(s, &name, outcomes))
                .collect(),
        );
    }
    states
}

pub(super) fn starting(cases: &[Case]) -> Vec<State> {
    let start = |case: &Case| State {
        case: case.clone(),
        ..State::default()
    };
    cases.iter().map(start).collect()
}

pub(super) fn assign(state: &State, name: &Name, outcomes: &Outcomes) -> Vec<State> {
    let each =
        (outcomes.iter()).filter_map(|(v, case)| Some(state.and(case)?.with(name, v.clone())));
    each.collect()
}

/// Joins states that are alike, and past the limit all of them.
pub(super) fn fewer(states: Vec<State>) -> Vec<State> {
    let mut kept: Vec<State> = Vec::new();
    for state in &states {
        let alike = |s: &State| s.case.facts == state.case.facts && s.variables == state.variables;
        if !kept.iter().any(alike) {
            kept.push(state.clone());
        }
        if kept.len() > MAX_CASES {
            let mut variables = (*state.variables).clone();
            variables.retain(|name, v| states.iter().all(|s| s.variables.get(name) == Some(v)));
            return vec![State {
                case: Case::common(states.iter().map(|state| &state.case)),
                variables: Rc::new(variables),
            }];
        }
    }
    kept
}

/// The variables that `steps` may change.
pub(super) fn assigned(steps: &[Step]) -> Vec<Name> {
    let of_step = |step: &Step| match step {
        Step::Assign(name, _) => vec![name.clone()],
        Step::Run(statement, into) => changed_by(statement, into),
        Step::If(arms, otherwise) => (arms.iter().map(|(_, steps)| steps))
            .chain([otherwise])
            .flat_map(|steps| assigned(steps))
            .collect(),
        Step::Loop(body) => assigned(body),
        Step::Block {
            steps, handlers, ..
        } => (handlers.iter().chain([steps]).flat_map(|s| assigned(s))).collect(),
        Step::Evaluate(_) | Step::Return(_) | Step::Raise => Vec::new(),
    };
    steps.iter().flat_map(of_step).collect()
}

pub(super) fn changed_by(statement: &Statement, into: &[Name]) -> Vec<Name> {
    let mut names = [into, &["found".into()]].concat();
    if let Statement::Unread(mentions) = statement {
        names.extend(mentions.names.iter().flatten().cloned());
    }
    names
}
