//! Runs the bodies of functions and rules on symbols, along every path.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::case::{Case, Doubt, Outcomes, Value, always, just, opaque, then, tidy};
use super::context::{Env, Eval};
use super::state::{State, assign, assigned, changed_by, entering, fewer};
use super::value::{FALSE, TRUE};
use crate::audit::syntax::{Expr, Name, RESULT, Statement, Step};
use crate::catalog::Function;

pub(super) struct Frame<'a> {
    env: Env<'a>,
    /// Whether to look at the tables that the steps reach.
    scanning: bool,
    types: BTreeMap<Name, Name>,
    results: Outcomes,
}

impl<'a> Eval<'_, 'a> {
    /// What `function` may return.
    pub(super) fn result_of(
        &mut self,
        function: &'a Function,
        arguments: &[Outcomes],
        env: &Env<'a>,
    ) -> Outcomes {
        let body = self.db.library.body(function);
        let name = format!("the function {}.{}", function.schema, function.name);
        let Some(body) = body.filter(|_| !self.running.contains(&function.oid)) else {
            return opaque(&name);
        };
        self.running.push(function.oid);
        let states = entering(function, &always(), arguments);
        let mut results = self.run(&body, states, self.inside_function(function, env), false);
        self.running.pop();
        for (_, case) in &mut results {
            if matches!(case.doubt, Doubt::Opaque(_)) {
                case.doubt = Doubt::Opaque(name.as_str().into());
            }
        }
        if function.strict && !arguments.is_empty() {
            results.extend(just(Value::Null));
        }
        let returns = function.returns.as_deref().unwrap_or_default();
        then(&results, |v| {
            self.cast(v, returns.trim_start_matches("SETOF "))
        })
    }

    pub(super) fn run(
        &mut self,
        body: &[Step],
        states: Vec<State>,
        env: Env<'a>,
        scanning: bool,
    ) -> Outcomes {
        let mut frame = Frame {
            env,
            scanning,
            types: BTreeMap::new(),
            results: Vec::new(),
        };
        // A body that ends without `RETURN` gives whatever its `OUT` arguments hold.
        let end = Step::Return(Expr::Name(vec![RESULT.into()]));
        for state in self.steps(body, states, &mut frame) {
            self.take(&end, &state, &mut frame);
        }
        tidy(frame.results)
    }

    /// Gives the states that go on after the last step.
    fn steps(
        &mut self,
        steps: &[Step],
        mut states: Vec<State>,
        frame: &mut Frame<'a>,
    ) -> Vec<State> {
        for step in steps {
            let mut after = Vec::new();
            for state in &states {
                match self.step(|eval| eval.take(step, state, frame)) {
                    Some(next) => after.extend(next),
                    None => {
                        frame.results.extend(opaque("a body that is too large"));
                        self.too_large(&frame.env);
                    }
                }
            }
            states = fewer(after);
        }
        states
    }

    fn take(&mut self, step: &Step, state: &State, frame: &mut Frame<'a>) -> Vec<State> {
        match step {
            Step::Assign(name, value) => {
                let outcomes = self.evaluate(value, state, frame);
                self.store(name, &outcomes, state, frame)
            }
            Step::Evaluate(value) => {
                self.evaluate(value, state, frame);
                vec![state.clone()]
            }
            Step::Run(statement, into) => self.execute(statement, into, state, frame),
            Step::Return(value) => {
                let outcomes = self.evaluate(value, state, frame);
                finish(&outcomes, state, frame)
            }
            Step::Raise => finish(&just(Value::Raise), state, frame),
            Step::If(arms, otherwise) => self.branch(arms, otherwise, state, frame),
            Step::Loop(body) => {
                // This state covers the start of any round, and the end of the last.
                let anywhere = vec![state.forgetting(&assigned(body))];
                self.steps(body, anywhere.clone(), frame);
                anywhere
            }
            Step::Block {
                variables,
                steps,
                handlers,
            } => {
                let mut states = vec![state.clone()];
                for (name, kind, value) in variables {
                    frame.types.remove(name);
                    frame
                        .types
                        .extend(kind.clone().map(|kind| (name.clone(), kind)));
                    let each = states.iter().flat_map(|state| {
                        let outcomes = self.evaluate(value, state, frame);
                        self.store(name, &outcomes, state, frame)
                    });
                    states = fewer(each.collect());
                }
                let (changed, cast_empty) = (assigned(steps), self.cast_empty);
                let failed: Vec<_> = states.iter().map(|s| s.forgetting(&changed)).collect();
                let mut after = self.steps(steps, states, frame);
                for handler in handlers {
                    self.cast_empty = cast_empty;
                    after.extend(self.steps(handler, failed.clone(), frame));
                }
                let local: Vec<_> = variables.iter().map(|(name, ..)| name.clone()).collect();
                after.iter().map(|s| s.forgetting(&local)).collect()
            }
        }
    }

    fn branch(
        &mut self,
        arms: &[(Expr, Vec<Step>)],
        otherwise: &[Step],
        state: &State,
        frame: &mut Frame<'a>,
    ) -> Vec<State> {
        let (mut waiting, mut after) = (vec![state.clone()], Vec::new());
        for (test, steps) in arms {
            let mut taken = Vec::new();
            for state in std::mem::take(&mut waiting) {
                for (value, case) in self.evaluate(test, &state, frame) {
                    let Some(next) = state.and(&case) else {
                        continue;
                    };
                    match value {
                        Value::Raise => frame.results.push((value, next.case)),
                        Value::Bool(true) => taken.push(next),
                        Value::Bool(false) | Value::Null => waiting.push(next),
                        Value::Term(_) | Value::Unknown => {
                            taken.push(next.clone());
                            waiting.push(next);
                        }
                    }
                }
            }
            waiting = fewer(waiting);
            after.extend(self.steps(steps, fewer(taken), frame));
        }
        after.extend(self.steps(otherwise, waiting, frame));
        after
    }

    fn evaluate(&mut self, expr: &Expr, state: &State, frame: &mut Frame<'a>) -> Outcomes {
        frame.env.variables = Rc::clone(&state.variables);
        if frame.scanning {
            self.scan_expr(expr, &frame.env, std::slice::from_ref(&state.case));
        }
        self.value(expr, &frame.env)
    }

    fn store(
        &mut self,
        name: &Name,
        new: &Outcomes,
        state: &State,
        frame: &mut Frame,
    ) -> Vec<State> {
        let typed = match frame.types.get(name) {
            Some(kind) => then(new, |value| self.cast(value, kind)),
            None => new.clone(),
        };
        let (failed, stored) = typed.into_iter().partition(|(v, _)| *v == Value::Raise);
        finish(&failed, state, frame);
        assign(state, name, &stored)
    }

    fn execute(
        &mut self,
        statement: &Statement,
        into: &[Name],
        state: &State,
        frame: &mut Frame<'a>,
    ) -> Vec<State> {
        frame.env.variables = Rc::clone(&state.variables);
        if frame.scanning {
            self.scan_statement(statement, &frame.env, std::slice::from_ref(&state.case));
        }
        let Statement::Query(query) = statement else {
            return vec![state.forgetting(&changed_by(statement, into))];
        };
        let mut rows = self.results(query, &frame.env);
        let found = rows.len();
        if query.lone_value().is_none() {
            rows.push((vec![Value::Null; into.len()], Case::default()));
        }
        let mut after = Vec::new();
        for (at, (values, case)) in rows.into_iter().enumerate() {
            let found = if at < found { TRUE } else { FALSE };
            let mut states =
                Vec::from_iter(state.and(&case).map(|s| s.with(&"found".into(), found)));
            for (position, name) in into.iter().enumerate() {
                let value = values.get(position).filter(|_| values.len() == into.len());
                let value = just(value.cloned().unwrap_or(Value::Unknown));
                let each = states
                    .iter()
                    .flat_map(|s| self.store(name, &value, s, frame));
                states = each.collect();
            }
            after.extend(states);
        }
        after
    }
}

/// Ends a path with these results.
fn finish(outcomes: &Outcomes, state: &State, frame: &mut Frame) -> Vec<State> {
    let each = (outcomes.iter()).filter_map(|(v, case)| Some((v.clone(), state.case.and(case)?)));
    frame.results.extend(each);
    Vec::new()
}
